"""The adaptive delay model: its equations, and then the PyMC model of its scales.

A fixed *pilot* curve says how complete a count usually is at its age. Actual reporting departs
from the pilot by a sum of Gaussian components, and actual deaths depart from the baseline by
another. Both show in the data: the first in how counts grew between snapshots, and both in the
latest counts. Given ten scales all of this is jointly normal, so only the scales are sampled.

The model is conditional on things that are first estimated from the same data, and then held
fixed: the cleaning (1), the pilot (2), the cells' weights (3), the working means and preliminary
excess (5), the register's fit (6), the outliers' variances and the shortfalls (8).

Names in `backticks` are those of the code; most are keys, with defaults in `settings.py`. Tuned
numbers are named constants in the file of their section, or in one that the other delay model uses
too: ``../pace.py`` and ``../pace_design.py`` fit the pilot, ``../slips.py`` and ``../revisions.py``
clean the counts, ``../falls.py`` has D, and ``../unforeseen.py`` has R and the revisions of 9.
N(m, v) has variance v.

Notation
--------
::

    t, s        a period of death (day, week or month), and a snapshot (a release of the counts)
    C[t,s]      the deaths of period t known at snapshot s; C[t] is the latest, `reported`
    a[t,s]      the age of that count in days, `Pilot.ages`; a[t] is that of the latest
    B[t,s]      its log backlog: minus the log of its completeness, its share of the final count
    L           the days in a period, `period_days`
    H           the age in days at which a count is final, `Pilot.horizon`; the key is in weeks
    tau(a)      log(a + (L + 1) / 2), `log_age`
    K(.; m)     the correlation exp(-distance / m) between two points of the axis named, `fading`
    R(a)        the relative variance of revisions after age a, `revision_variance`:
                (Q(a) - Q(H)) / max(Q(28) - Q(H), Q(28) / 4), with Q(a) = (a + 60)^-0.7; 0 past H
    D           the largest share of a count that the series has lost for good, `deepest_fall`
    lr(n, m, V) log(n / m) made safe for zeros and nearly unbiased at dispersion V, `log_ratio`:
                (m + 3) / m * (log((n + 3) / (m + 3)) + V m / (2 (m + 3)^2))

A period is *open* if it has a count and a[t] < H. The latest `linked_periods` open ones (twice as
many for days) are *linked* to the baseline, and the latest three times that number are *modelled*.

1. Cleaning (`prepared.py`)
---------------------------
Snapshots with under 1% of the usual changes are dropped as copies. Counts over twice their
period's latest plus 20 are blanked as slips, if that is rare at their delay. Net falls that recur
at an age, by a t-test over the snapshots at 0.1%, are taken out in advance: each count is
multiplied by the share that they will leave of it, `Revisions.kept`. From here on C is cleaned.

2. The pilot (`pilot.py`)
-------------------------
With r(j) the rate of reporting on the day that leads to age j, in reverse time::

    b(a) = sum of r(j) over a < j <= H          the usual log backlog, `log_backlog`
    u(a) = 1 - exp(-b(a))                       the usual unreported share, `unreported_share`

For weeks and months, log r is a linear spline in tau with 16 evenly spaced knots. Its prior has
independent terms: the first value is N(-tau(0), 5^2), the first slope N(-1, 0.7^2), each change of
slope N(0, `roughness`^2 * the knots' spacing), and each slope in the older half N(-`decay`, 1).
For days the spline has a knot at each of the first 42 days and then at every 8%. Its first slope
is N(-1, 0.3^2), its changes of slope are Student-t, and `decay` and `roughness` play no part. log r
then also has N(0, 0.7^2) effects of the weekday of report, and N(0, 0.3^2) effects of the weekday
of death (one on all ages, and one on each of the first ten days), so that b depends on t. For days
H is at most twice the oldest age at which a fitted count changed, or twice 14 days if that is more.

A *pair* i is two successive counts of one period: C_i at snapshot s_i and age a_i, and then C'_i
at s'_i and a'_i. The pilot is the posterior mode under::

    C_i | C'_i ~ quasi-binomial(C'_i, p_i),     p_i = exp(b(a'_i) - b(a_i))

A pair's weight halves with every 30 periods since s'_i. If it gained G deaths more than the fitted
number n, its weight is also divided by 1 + G^2 / (9 (2 + 2 n + n^2 / 10)), so that batches do not
bend the curve. For weeks and months, ages are those of the calendar less 0, 1/2 or all of the
snapshot's lateness (the age of its newest count, less the recent median of that), whichever fits
best once their misfits are multiplied by 1, 1.05 and 1.1. All are then lowered alike if even the
youngest recent count would be over 6 days old.

3. The observed growth (`cells.py`)
-----------------------------------
The pairs that end in the last `window` snapshots (four times as many for days) are pooled into
*cells* c, of the same two snapshots and one band of ages. Daily pairs aged 7 days or more are
pooled over seven snapshots. Pairs that start at age H or more, and cells that end with no deaths,
are dropped. With sums over the pairs of a cell::

    w_i     = (C'_i + 1/2) / sum of (C'_i + 1/2)                        `weights`
    p_c     = sum of w_i p_i                                            `known_share`
    total_c = sum of C'_i
    y_c     = -lr(sum of C_i, p_c total_c, 1 - p_c)                     `extra_growth`
    n_c     = ((1 - p_c) total_c + rounding + 0.3) / (p_c total_c^2)    `counting_variance`

So y_c is the cell's log growth less the pilot's, and n_c is its binomial variance. If all counts
are multiples of U = 10, 5 or 3, rounding is (U^2 - 1) / 6 for each pair with deaths, and else 0.

4. Departures from the pilot (`departures.py`)
----------------------------------------------
Two vectors depart from the pilot: g_c, the extra growth of a cell, which is observed as y_c, and
d_t = B - b at the latest count of each modelled period, which is wanted. (g, d) is the sum of the
independent normal components below, all of mean zero. Names of learnt scales are starred. Let::

    h(b) = o / (o + q / (1 - q)),   o = exp(b) - 1,   q = `straggler_share`       `_bulk_weight`
    f(a) = 1 - exp(b(a) - b(a - L)), or min(2 u(a), 1) if a < L                  `_stall_profile`

so that h is near 1 while the bulk of the reports arrives and near 0 for the stragglers, and f is
the share of a count that came in the last L days.

*Effects on the backlog.* Each adds e[t,s] to B[t,s]. It thus adds e at the latest count to d_t,
and sum of w_i (e[t_i,s_i] - e[t_i,s'_i]) to g_c. Times of snapshots and periods are in weeks::

    component       e[t,s], with a = a[t,s]         covariance of the effect
    stall           f(a) stall_s                    stall_sd*^2 K(time of s; 1.2)
    last stall      f(a) last_stall, if s is last   last_stall_sd*^2
    drift           u(a) h(b(a)) drift_s            drift_sd*^2 K(time of s; `memory`)
    cohort          u(a) cohort_t                   cohort_sd*^2 K(time of t; `memory`)
    weekday         u(a) slow_day_t, only for days  0.35^2 K(time of t; 4 `memory`) between days
                                                    of the same weekday, and else 0
    pilot's error   sum over a < j <= H of 0.22 r(j) e1(j) + 0.007 (R(j - 1) - R(j)) e2(j)

e1 and e2 are independent linear splines in tau, the same for all periods and snapshots. Each has
20 evenly spaced knots, whose values have the covariance K(tau; 0.3).

*Changing rates* go on where a stall is made up for. The rate of reporting at time s and age a is
r(a) (1 + eta(s, tau(a))), with::

    cov(eta) = 0.2^2 K(time; 4 weeks) K(tau; 1)                                 `_changing_rates`

eta is a bilinear spline, with 15 knots in the past, one at the end of each future step (see below),
and 8 in tau. It adds eta times the pilot's log growth, the sum of -w_i log p_i, to g_c, at the
cell's mean time and tau. To d_t it adds the like over each future step.

*Scatter* is noise that is fresh at every snapshot, so it is independent between g and d. There
are three kinds, each with its own variance V(a) still to come at age a. With P = `scatter_power`::

    scatter*^2            times  V(a) = integral from 0 to b(a) of h(b) d(b^P)
    straggler_scatter*^2  times  V(a) = integral from 0 to b(a) of (1 - h(b)) d(b^P)
    revision_scatter*^2   times  V(a) = R(a)

In those integrals b is capped at 8.
Between two ages the noise has standard deviation sd = sqrt(V(a) - V(a')). Within a snapshot, 60%
of its variance is common to similar ages. With m_cs the sum of w_i sd_i over the pairs of cell c
that end at snapshot s, and tau_c the cell's weighted mean of tau at its pairs' middle ages, each
kind has, times its squared scale::

    cov(g_c, g_c') = 0.6 K(tau_c; 1) sum over s of m_cs m_c's + 0.4 [c = c'] sum of (w_i sd_i)^2

The future is cut into at most 12 steps k, ending L to H days ahead in geometric progression. With
sd_tk the sd of period t over step k, and tau_tk its tau in the middle of that step::

    cov(d_t, d_t') = 1.35^2 sum over k of sd_tk sd_t'k (0.6 K(tau_tk; 1) + 0.4 [t = t'])

*Counting* adds the variance (1 + extra_counting*^2) n_c to each g_c, independently.

*Future stragglers* add to d alone, with correlation K(tau(a[t]); 2) and standard deviation::

    `straggler_future_sd` u (1 - h) sqrt(max(14 / (number of snapshots - 1), 1))      at a[t]

5. The link to the baseline (`excess.py`, `link.py`)
----------------------------------------------------
E_t, `Excess.baseline`, is the baseline's point forecast. It is a constant, so the reports cannot
move the baseline. A linked period has the mean final count E_t exp(x_t), and::

    C[t] ~ Poisson(E_t exp(x_t - b(a[t]) - d_t))
    x_t  = level + shape (log E_t - mean of log E) + weekday_t + v_t + noise_t     the log excess

    level ~ N(0, `level_sd`^2),   shape ~ N(0, 0.3^2),   noise_t ~ N(0, noise_sd*^2)
    weekday_t ~ N(0, 0.15^2), one for each day of the week, and only for days
    v ~ N(0, excess_sd*^2 A diag(1 + 4 `surge` max(x0_t, x0_(t-1), 0)) A')         the waves

A is the lower Cholesky factor of the correlation of a continuous-time AR(2) process::

    (slow K(time; slow) - fast K(time; fast)) / (slow - fast)

with slow = `excess_memory` and fast = `excess_momentum`, in weeks. x0 is a preliminary estimate of
x, `fitted_excess`. x is independent of (g, d). If there is no baseline, or the linked counts are
over five times (what it implies plus 3 deaths), E is a flat line through the counts, `level_sd` is
replaced by 1, and `surge` by 0.

The Poisson likelihood is replaced by a normal one about the `working_means` M_t::

    z_t = log(M_t / (E_t exp(-b(a[t])))) + lr(C[t], M_t, 1),     z_t ~ N(x_t - d_t, 1 / M_t)

M and x0 come from three refits with the scales at their prior medians. M_t is kept within about
two Poisson standard errors of C[t], and b is capped at 12 here.

6. Sharing a register (`sharing.py`), only with `shared`
--------------------------------------------------------
The counts of all the run's series are pooled on this series' snapshots, growing between two of them
as the sum of the series that show both. This *register* is fitted first, by this same model with no
baseline, and with its scales at their posterior mode.
Each series then borrows in two ways, and learns its own scales.
Its pilot takes the register's ages, and is fitted to the register's pairs as well as its own,
weighted to be worth at most 30 deaths a period. And (g, d) gains one more component::

    weight * rho * (y_reg, mean of d_reg) + rho * (0, error of d_reg),     weight ~ N(0.7, 0.4^2)

Products are by element. y_reg is the register's y in the series' cells, and the mean and error of
d_reg are from its posterior. rho, `lag_ratio`, is the series' 1 - p_c over the register's for a
cell, and its b over the register's for a period, and at most 2. This is the only component whose
mean is not zero. The code subtracts that mean from the vector in 8, and adds it back to d in 9.

7. The prior of the scales (`scales.py`)
----------------------------------------
The logs of the ten scales are jointly normal. A scale's median is the key of its name, and its log
has the standard deviation `scale_spread` times a factor::

    scale                                       median              factor
    stall_sd, drift_sd, cohort_sd, scatter      their keys          1
    last_stall_sd                               `stall_sd`          1
    straggler_scatter                           its key             1.3
    revision_scatter                            0.001               1.6
    extra_counting                              0.27                0.7
    excess_sd                                   its key             0.27
    excess_sd, with a flat line for E           max(its key, 0.3)   1
    noise_sd                                    its key             0.7

The seven from stall_sd to revision_scatter have correlation 0.4, and the others are independent.
They are sampled as ``delay_scales = median * exp(root @ delay_scales_raw)``, with the last
standard normal.

8. The likelihood (`normal.py`, `mode.py`, `held_back.py`, and `define` below)
------------------------------------------------------------------------------
Given the scales, (y, z, d, x) is normal, with y = g and z = x - d + Poisson noise. Less its mean::

    (y, z) ~ N(0, fixed_covariance + sum over the scales of scale^2 unit_covariance)

is the likelihood, ``delay_departures``, with every effect integrated out exactly. A cell whose
leave-one-out residual, near the scales' mode, is over 6 standard errors has enough added to its
fixed variance to bring it back to 6. The likelihood is otherwise normal: heavy tails enter in 9.

With a baseline, let x'_t be the lesser of x_t at that mode and the most that the count allows,
log((C[t] + 3 sqrt(C[t]) + 3) / E_t) + b + d_t. A linked period has a *shortfall* if x'_t is below
usual - max(0.12, 2 / sqrt(E_t)). Here usual is the lower quartile of x' in the linked periods and
log(C / E) in the others, over all periods or their older half, whichever is higher, and at most 0.
The missing deaths may be held back, or may not
have happened, and the data are the same either way. So the variance of its z gains 1, the mode is
found again, and 9 draws the explanation. That they are held back has the probability::

    chance = min(batch / mean over the shortfalls of (1 - exp(x'_t - usual)), `held_back`)

batch is the most that a pair aged max(L, 7) days or more has gained beyond the pilot's number
n and 3 sqrt(n + 1), as a share of its period's latest count (or the median count, if that is more).
It is 1 if all the shortfalls lack over 90% on average, and are in periods with b > 0.05. It is
also 1 if one such period lacks over half, and the periods shown by some snapshot have since gained
clearly under half of what the pilot expects. If batch is under 0.03, the shortfalls are only named
in a warning. If `held_back` is 0, no period has one.

9. Draws of the final counts (`prediction.py`)
----------------------------------------------
For each draw of the scales:

a. (d, x) is drawn given (y, z), as its conditional mean plus an error. The whole error is
   multiplied by one draw of sqrt(max(nu - 2, nu / 2) / chi-square(nu)), nu = `tails`, which makes
   it multivariate Student-t.
b. The error of d is skewed upwards. centre_t is b + the conditional mean of d_t, but at least
   log(1 - the share that counts of its age have gone on to lose on average, or D if that is less).
   With sigma_t the conditional standard deviation of d_t at the scales' mode, and F the deaths
   that counts have ever lost over those that they gained::

       B_t    = centre_t + sigma_t psi(error_t / sigma_t)
       psi(e) = (exp(skew_t e) - 1) / skew_t up to e = 1.5, and its tangent beyond
       skew_t = min(sigma_t / centre_t, 0.43 max(1 - F / 0.05, 0.01)); the latter if centre_t <= 0

c. An open period that is not modelled takes B of the oldest modelled one, times the ratio of their
   b, which is capped at 1. Every B_t is then raised to log(1 - D), if it is less. With probability
   `chance`, those of all shortfalls are raised to log(E_t exp(x_t) / (C[t] + 1/2)).
d. Unforeseen revisions add `revision_sd` sqrt(U_t) T_t to B_t. U_t = R(a[t]) / (1 + years of
   snapshots), and T is multivariate Student-t with 3 degrees of freedom and correlation 0.8. A
   series *only adds* if F = 0 and its counts have gained a quarter of their median; there the
   addition is kept within -B_t and B_t. B_t is then kept between -1 and 12, and
   ``delay_completeness`` is exp(-B_t).
e. The mean final count is C[t] exp(B_t), or (C[t] + 1/2) exp(B_t) for a shortfall. For any other
   linked period, with d and x as drawn in a, it is::

       E_t exp(x_t + (B_t - min(b + d_t, 12)) M_t / (M_t + 1))

   A value m above a limit l becomes l (1 + log(m / l)), which gives it a finite mean. l is twice
   the larger of C[t] and, for a linked period, E_t exp(conditional mean of x_t), or else C[t]
   exp(b).
f. With mu_t that mean times 1 - exp(-B_t), the final count is C[t] + sign(mu_t) Poisson(|mu_t|).
   Unless the series only adds, it gains one Poisson count and loses another, each with the mean
   2 `revision_sd` U_t times itself.
   A period that is not open keeps C[t].
g. On an irregular schedule it is multiplied by 1 + `recurring_sd`[t] Z, with one standard normal Z
   for all periods, since a recurring fall may or may not have happened yet. It is rounded and kept
   from going below 0. ``delay_backlog`` is that, less the latest count as it was published.

The point estimate is the mean of the final count. The completeness that a fit reports is the
mean of exp(-B_t), divided by the share of the published count that recurring falls will leave.
For a shortfall it is (C[t] + 1/2) / (point estimate + 1/2).
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.models.delay.adaptive.fast import as_density
from bayesmort.models.delay.adaptive.prepared import Prepared
from bayesmort.models.delay.adaptive.scales import SCALES
from bayesmort.parts import Block, Labelled

# Rows are padded to a multiple of this, so that similar series share one compiled model under NUTS.
_ROW_MULTIPLE = 64


def define(data: Mapping[str, Any]) -> None:
    """Add the prior of section 7 and the likelihood of section 8 to the current model."""
    import pymc as pm
    import pytensor.tensor as pt

    standard = pm.Normal("delay_scales_raw", dims="delay_other_scale")
    scales = pm.Deterministic(
        "delay_scales",
        data["delay_scale_median"] * pt.exp(data["delay_scale_root"] @ standard),
        dims="delay_scale",
    )
    scaled_covariance = (scales[:, None, None] ** 2 * data["delay_unit_covariance"]).sum(axis=0)
    observations = pm.MvNormal(
        "delay_departures",
        mu=pt.zeros_like(data["delay_fixed_covariance"][0]),
        cov=data["delay_fixed_covariance"] + scaled_covariance,
        observed=data["delay_departures_data"],
        dims="delay_row",
    )
    if "delay_known_share" in data:
        _restate_as_reports(observations, data)


def _restate_as_reports(observations: Any, data: Mapping[str, Any]) -> None:
    """Show (y, z) in the units of the reports, for predictive checks. This adds no density.

    ``delay_new_share`` is the share of each cell's later count that was new, and
    ``delay_reported`` is each linked count. Both rows are nearly logs, less so for small counts, so
    a simulated value is the actual one times the exponential of the simulated less the actual row.
    """
    import pytensor.tensor as pt

    known_share, counts = data["delay_known_share"], data["delay_latest_count"]
    cells = known_share.shape[0]
    ratio = pt.exp(observations - data["delay_departures_data"])
    _observe_without_density(
        "delay_new_share",
        simulated=1 - known_share / ratio[:cells],
        actual=1 - known_share.get_value(),
        dim="delay_cell",
    )
    _observe_without_density(
        "delay_reported",
        simulated=pt.floor(counts * ratio[cells:]),
        actual=np.floor(counts.get_value()),
        dim="delay_date",
    )


def _observe_without_density(name: str, simulated: Any, actual: Array, dim: str) -> None:
    """Add a deterministic quantity as an observed variable, which PyMC's predictive groups hold."""
    import pymc as pm
    import pytensor.tensor as pt

    pm.CustomDist(
        name,
        simulated,
        logp=lambda value, simulated: pt.zeros_like(value),
        dist=lambda simulated, size: pm.DiracDelta.dist(simulated, size=size),
        observed=actual,
        dims=dim,
    )


def make_block(series: Prepared, *, padded: bool) -> Block:
    """Return the model of one series with its data.

    A `padded` block is for sampling alone. Its extra rows are independent standard normals
    observed at zero, which say nothing of the scales. The other kind is the users' model, which
    has only real rows, and also shows them in the units of the reports.
    """
    normal = series.normal
    size = len(normal.observed)
    padding = -size % _ROW_MULTIPLE if padded else 0
    covariances = np.pad(normal.covariances[:, :size, :size], ((0, 0), (0, padding), (0, padding)))
    covariances[0, size:, size:] = np.eye(padding)
    square = ("delay_row", "delay_other_row")
    data = {
        "delay_scale_median": Labelled(("delay_scale",), normal.medians),
        "delay_scale_root": Labelled(("delay_scale", "delay_other_scale"), normal.root),
        "delay_fixed_covariance": Labelled(square, covariances[0]),
        "delay_unit_covariance": Labelled(("delay_scale", *square), covariances[1:]),
        "delay_departures_data": Labelled(("delay_row",), np.pad(normal.observed, (0, padding))),
    }
    coords: dict[str, Any] = {
        "delay_row": range(size + padding),
        "delay_other_row": range(size + padding),
        "delay_scale": SCALES,
        "delay_other_scale": SCALES,
    }
    if not padded:
        cells, linked = series.cells, series.departures.periods[-len(series.excess.dates) :]
        # This is the share that was observed, where `Cells.known_share` is the pilot's.
        known_share = cells.sum(cells.growth.count_before) / cells.sum(cells.growth.count_after)
        data["delay_known_share"] = Labelled(("delay_cell",), known_share)
        # The half lets a count of zero be scaled up, and makes the floor round to the nearest.
        counts = series.triangle.reported[linked] + 0.5
        data["delay_latest_count"] = Labelled(("delay_date",), counts)
        coords |= {"delay_cell": range(len(cells)), "delay_date": series.excess.dates}
    density = as_density(normal, start=series.mode)
    return Block(define, data, coords, keep=("delay_scales",), density=density)
