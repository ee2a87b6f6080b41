"""Brookmeyer and Damiano's delay model: its equations, and then its Bayesian form in PyMC.

Names in `backticks` are those of the code. N(m, v) has variance v.

Completeness (`hazards.py`, `regimes.py`)
-----------------------------------------
A count's *delay* d is the whole periods from its period's end to its snapshot. Summed over the
periods that show both d - 1 and d, n_d deaths were `new` at delay d and k_d were `known` before.
The *reverse hazard* g_d is the chance that a death reported by delay d was reported at d::

    F(d) = product over j > d of (1 - g_j)          the `completeness` at delay d

The maximum-likelihood estimate is n_d / (n_d + k_d). Snapshots several delays apart show only sums,
which are shared out by expectation-maximisation. Where counts of one delay differ in age,
`schedule.py` supplies n and k, and a power that turns F(d) into a count's own completeness.

The first period is taken as complete. Each *regime* has its own hazards, fitted to all periods from
its start on. A period t with the latest count C_t has the completeness P_t: F of its regime at its
delay, times P of the period in which that regime starts. The estimate is C_t / P_t.

The Bayesian model (`define` below)
-----------------------------------
For each regime, independently, with the keys of `BrookmeyerPriors`::

    mu    ~ N(`dispersion_mean`, `dispersion_sd`^2)         delay_typical_dispersion
    eta_d ~ N(mu, `dispersion_spread`^2)                    delay_extra_dispersion
    phi_d = 1 + exp(eta_d)                                  delay_dispersion
    g_d   ~ Beta(alpha_d, 1)                                delay_hazard
    alpha_d = `late_deaths` / d^2                           delay_prior_deaths

Each delay has an extended quasi-likelihood, ``delay_quasi_likelihood``::

    log L_d = (l(g_d) - l(n_d / (n_d + k_d)) - X_d / 2) / phi_d - m_d log(phi_d) / 2
    l(g)    = n_d log(g) + k_d log(1 - g)

Here k_d is one death more than was counted, `corrected_known`, because n_d / k_d is too high on
average in a small series. X_d, `chi_square`, is Pearson's statistic of the m_d `cells` of single
periods about the pooled hazard. So erratic reports count as fewer, by the factor phi_d.

The Bayesian estimate takes (n_d + alpha_d mean(phi_d)) / (n_d + alpha_d mean(phi_d) + k_d) for g_d,
which makes C_t / P_t the posterior mean, and then lowers that by the share `Revisions.recurring`.

The deaths still to be reported (`prediction.py`)
-------------------------------------------------
For each draw of the hazards, lambda_t = C_t (1 / P_t - 1) deaths are `missing`. A C_t of 0 is
replaced by its `stand_ins`: 1/2, or P_t times the mean final count if that is less. The frequentist
mode draws the hazards by a parametric bootstrap, scales lambda_t so that its mean is the fitted
one, and draws the deaths as negative binomial with mean lambda_t and variance lambda_t / P_t. The
Bayesian mode draws::

    deaths_t ~ Poisson(lambda_t max(1 + `future_sd` T, 0) exp(s_t Z_t - s_t^2 / 2))
    s_t^2    = log(1 + (phi_t / P_t - 1) / lambda_t) + log(1 + `backlog_variance`)

T is one Student-t variable with 3 degrees of freedom for all periods. Z is a standard AR(1) process
with the correlation of neighbouring periods' past residuals. phi_t is the mean dispersion of the
delays that t has yet to pass, weighted by what each adds. On an irregular schedule both modes have
the further log variance `schedule_variance`. Last, the Bayesian mode adds unforeseen revisions of
size `revision_sd`, which also move single deaths (`unforeseen.py`), and falls at their past rate
and size (`revisions.py`). If counts have grown and never fallen, no draw lies below the latest.

So the draws have the estimate as their mean, but for an `allowance` that can only be upwards: the
stand-ins' backlog, and the unforeseen revisions of a series whose counts only ever grow.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.models.delay.brookmeyer.fast import HazardPosterior
from bayesmort.parts import Block, Labelled

# Saved fits and users' PyMC models know a regime as `delay_period`, and a delay as `delay_step`.
_DIMS = ("delay_period", "delay_step")


def define(data: Mapping[str, Any]) -> None:
    """Add the priors and the quasi-likelihood to the current model."""
    import pymc as pm
    import pytensor.tensor as pt

    typical = pm.Normal(
        "delay_typical_dispersion",
        data["delay_prior_dispersion_mean"],
        data["delay_prior_dispersion_sd"],
        dims="delay_period",
    )
    extra = pm.Normal(
        "delay_extra_dispersion",
        typical[:, None],
        data["delay_prior_dispersion_spread"],
        dims=_DIMS,
    )
    dispersion = pm.Deterministic("delay_dispersion", 1 + pt.exp(extra), dims=_DIMS)

    logit, log_jacobian = _reparameterised_logit(data, dispersion)
    pm.Deterministic("delay_hazard", pt.sigmoid(logit), dims=_DIMS)
    log_hazard, log_complement = -pt.softplus(-logit), -pt.softplus(logit)
    # The density of Beta(alpha, 1) on the logit scale.
    prior = data["delay_prior_deaths"] * log_hazard + log_complement
    pm.Potential("delay_hazard_prior", prior, dims=_DIMS)
    # Kept apart, because power-scaling must raise the prior alone.
    pm.Potential("delay_hazard_jacobian", log_jacobian, dims=_DIMS)

    binomial = data["delay_new"] * log_hazard + data["delay_known"] * log_complement
    pm.Potential(
        "delay_quasi_likelihood",
        (binomial - data["delay_best_fit"] - data["delay_chi_square"] / 2) / dispersion
        - data["delay_cells"] * pt.log(dispersion) / 2,
        dims=_DIMS,
    )


def _reparameterised_logit(data: Mapping[str, Any], dispersion: Any) -> tuple[Any, Any]:
    """Add the variable that NUTS samples. Return the hazards' logit, and the log Jacobian.

    The hazard of an empty delay spans thousands of units on the logit scale, and then drops off
    abruptly. This change of variables gives every hazard a posterior of about unit width:

        logit(g) = middle + width * logit(sigmoid(standard) ** stretch)

    It changes nothing in the model.
    """
    import pymc as pm
    import pytensor.tensor as pt

    # Given its dispersion, a hazard's posterior is Beta(late, early).
    late = data["delay_prior_deaths"] + data["delay_new"] / dispersion
    early = 1 + data["delay_known"] / dispersion
    middle = pt.log((1 + late) / early)
    width = pt.sqrt(1 / (1 + late) + 1 / early)
    stretch = (1 + late) / late
    # Its own density is flat: the potentials in `define` are its prior.
    standard = pm.CustomDist(
        "delay_standard_hazard",
        data["delay_prior_deaths"],
        middle,
        width,
        stretch,
        logp=lambda value, *_: pt.zeros_like(value),
        random=_draw_standard_hazard,
        support_point=lambda value, *_: pt.zeros_like(value),
        dims=_DIMS,
    )
    log_power = -pt.softplus(-standard) * stretch
    log_one_minus_power = pt.log(-pt.expm1(log_power))
    logit = middle + width * (log_power - log_one_minus_power)
    return logit, pt.log(width * stretch) - log_one_minus_power - pt.softplus(standard)


def _draw_standard_hazard(
    prior_deaths: Array, middle: Array, width: Array, stretch: Array, rng: Any, size: Any
) -> Array:
    """Draw hazards from their prior, and undo the change of variables in the function above."""
    log_hazard = -rng.standard_exponential(size or middle.shape) / prior_deaths
    logit = log_hazard - np.log(-np.expm1(log_hazard))
    log_sigmoid = -np.maximum(np.logaddexp(0, (middle - logit) / width) / stretch, 1e-300)
    return log_sigmoid - np.log(-np.expm1(log_sigmoid))


def make_block(posterior: HazardPosterior, regime_starts: Array) -> Block:
    """Return the model of all regimes with its data. `regime_starts` are their dates."""
    statistics, priors = posterior.statistics, posterior.priors
    return Block(
        define=define,
        data={
            "delay_new": Labelled(_DIMS, statistics.new),
            "delay_known": Labelled(_DIMS, statistics.known),
            "delay_chi_square": Labelled(_DIMS, statistics.chi_square),
            "delay_cells": Labelled(_DIMS, statistics.cells),
            "delay_best_fit": Labelled(_DIMS, statistics.best_fit),
            "delay_prior_dispersion_mean": Labelled((), priors.dispersion_mean),
            "delay_prior_dispersion_sd": Labelled((), priors.dispersion_sd),
            "delay_prior_dispersion_spread": Labelled((), priors.dispersion_spread),
            "delay_prior_deaths": Labelled(("delay_step",), posterior.prior_deaths),
        },
        coords={
            "delay_period": regime_starts,
            "delay_step": range(1, statistics.new.shape[1] + 1),
        },
        keep=("delay_hazard", "delay_dispersion"),
        direct=posterior.draw,
        target_accept=0.95,
        # They are independent only given their typical dispersion, which they barely inform.
        factors=_DIMS,
    )
