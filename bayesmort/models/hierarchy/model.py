"""The hierarchical model of many series: its equations, and then its PyMC.

Normal(m, s) has the standard deviation s. Names in backticks are those in the code: of the fields
of `Hierarchy` and `Level` for what is given, and of the PyMC variables for what is unknown. The
indices are:

=  ======================================================================================
i  a series, such as one age group in one area
t  a period
k  a *term*: one shape in time, such as a constant or a cosine. There are as many as periods
l  a *level* of the hierarchy, and r one of its *rows*, such as one age group
c  a *component* of variation, such as the trend or the shocks
q  a covariate
=  ======================================================================================

The general model
-----------------
**Likelihood.** Given their means, the counts are independent and negative binomial::

    y[i,t] ~ NegativeBinomial(mean μ[i,t], shape a[i]),   so that the variance is μ + μ² / a
    a[i]   = m[i] / φ[i]

m (`counts.typical`) is a constant: the mean of the series' counts, with stand-ins for suppressed
ones, and at least 1. φ is the `extra_dispersion`: where μ = m, the variance is 1 + φ times
Poisson's. A missing count adds nothing to the likelihood. A suppressed count, known only to lie
between two bounds, adds P(least ≤ y ≤ most), which is the sum of the probabilities of those values.

**Mean.** The log mean is a known `offset` o plus a combination of the terms, which are the columns
of the orthogonal matrix B (`basis`)::

    log μ[i,t] = o[i,t] + Σ_k B[t,k] θ[i,k]

    θ[i,k] = Σ_q X[i,k,q] γ[q]                      covariates
           + w[i,k] e[shared,0,k]                   the one row that all series share
           + Σ_{group levels l} e[l,g(l,i),k]       g(l,i) is the group of series i
           + Σ_{smooth levels l} Σ_r U[l,i,r] e[l,r,k]
           + e[own,i,k]                             its own row

    w[i,k] = λ[i] if the term k is `loaded`, else 1

θ are the *coefficients*, X the `covariates` and γ the `covariate_effect`; λ is the `loading`, and e
the effects (``<level>_effect``). g and U are the levels' `members`. There is a group level for each
stratum, such as age or state, that has several labels but fewer than there are series; strata that
group the series alike count once. Smooth levels exist only if a map is given.

**Effects.** Given the scales, all effects are independent::

    e[l,r,k] ~ Normal(0, √v[l,r,k]),   v[l,r,k] = Σ_c s[l,r,c]² S[l,c,k]

The `spectra` S are fixed: the variance that a component gives a term at a scale of 1. A level lacks
a component if that spectrum is all 0, and has no effect on a term whose variance is 0. In the PyMC
model only smooth levels may lack terms.

**Scales.** Each level has a `scale` σ for each of its components, and each row's scale s
(``<level>_scale``) varies about it, which gives the effects heavy tails::

    log s[l,r,c] ~ Normal(log σ[l,c], spread[l])
    log σ[l,c]   ~ Normal(prior[l][0,c], prior[l][1,c])        but see BYM2

The `spread` is one number for the group levels and the own level. It is 0, so that s = σ, for the
shared level and the smooth levels.

**Neighbours (BYM2).** The columns of U are the eigenvectors of the map's graph Laplacian, each over
the root of its eigenvalue, and scaled so that the areas' variances have a geometric mean of 1. So
Σ_r U[i,r] z[r], with standard normal z, is a scaled intrinsic conditional autoregression (see
`smooth_level` for islands and for large maps). It is the structured part of BYM2. The unstructured
part is the smooth level's `partner` p: the group level whose rows are the areas or, if each series
is an area, the own level. For each component of the smooth level l, the two priors of σ above are
replaced by priors on the total scale τ and on the share ρ of the variance that follows the map::

    log τ[c]   ~ Normal(prior[p][0,c], prior[p][1,c])
    logit ρ[c] ~ Normal(prior[l][0,c], prior[l][1,c])
    σ[l,c] = τ[c] √ρ[c],   σ[p,c] = τ[c] √(1 − ρ[c])

The partner's rows vary about its σ as before, so τ and ρ describe a row with s = σ. Two smooth
levels have no component in common. One that keeps only the `broadest` patterns is rescaled so that
the series' variances have an arithmetic mean of 1.

**Loadings, covariates and dispersion.** ::

    λ[i] ~ Normal(1, loading_sd), independent but conditioned on Σ_i m[i] (λ[i] − 1) = 0
    γ[q] ~ Normal(0, covariate_sd)
    log φ[i] ~ Normal(ψ, dispersion_spread),   ψ ~ Normal(mean, sd)

The condition fixes the size of the shared effects, which λ could otherwise trade with. The last
line's three numbers are the `extra_dispersion_prior`. Without one, φ is known.

As the pooled baseline uses it
------------------------------
The periods are the weeks or months before the cutoff, and x[t] is their time in years. The numbers
are the defaults of the keys in brackets. ``models/baseline/pooled/`` builds this, and forecasts.

- **Offset.** o[i,t] = log(R · exposure[i,t]) + b · (x[t] − mean of x). The exposure is the days in
  the period, times the population if `population_offset` is set, and R is all deaths over all
  exposure. The prior trend b is −0.01 for deaths per head by age, and else 0.006 (`trend_mean`).
- **Terms.** The first are *regular*: a constant, the cosine and sine of 4 yearly `harmonics`, and
  x, made orthonormal in this order by a QR decomposition, whose triangle has the diagonal d. The
  rest are *waves*, orthogonal to those: 16 slow eigenvectors of the drift's covariance, and then
  the eigenvectors of the shocks' covariance in what is left. All waves are `loaded`, and no regular
  term is.
- **Spectra.** There are six components. The first three each have variance only on their own terms.
  The others are Gaussian processes with a covariance K, of which the model keeps the diagonal in
  this basis: S[c,k] = (B' K B)[k,k]. ::

    level    S = d[k]² on the constant
    season   S = (d[k] / h²)² on the two terms of the harmonic h
    trend    S = d[k]² on x
    drift    K of a random walk plus 0.3 (`slope_drift`) times an integrated one, both from the
             first period; S = 0 on the regular terms
    shock    K of a Matérn 3/2 process, (1 + u) exp(−u) at a lag of u times 2.5 weeks
             (`shock_weeks`). It is multiplied by exp(κ cos(angle from midwinter)) with κ = 1
             (`winter_shocks`). A share of 0.8 (`displacement`) of each value is then taken
             from later periods, with weights that decay exponentially over half a year
    spike    K = I, so S = 1

- **Levels.** The shared level and the group levels have all six components. The own level has no
  spike, since φ plays that part. A map adds two smooth levels: *neighbours*, with the level, the
  trend, and the season on its first harmonic only; and *surroundings*, with the drift and the
  shocks, on the 12 broadest patterns only.
- **Priors** (`baseline.priors`). The median of σ (or τ), and the standard deviation of its log::

                    level      season       trend        drift        shock        spike
    shared          1, 0.5     0.1, 0.5     0.004, 0.7   0.002, 0.8   0.015, 0.8   0.01, 1
    groups and own  0.3, 1.2   0.015, 1     0.005, 1     0.004, 1     0.006, 1     0.004, 1

  The rows' spread is 0.5 (`scale_spread`), and logit ρ ~ Normal(0, 1.5) (`spatial_share`).
  `loading_sd` is 0.3. ψ ~ Normal(log 0.05, 1.5) (`extra_dispersion`), and log φ ~ Normal(ψ, 1)
  (`dispersion_spread`). Each covariate is standardised over all known counts, X[i] is B' times its
  values in series i, and `covariate_sd` is 0.1.

As `places` uses it
-------------------
A series is a place, with one count D: its deaths over a whole span, of which E were expected. There
is one period, term and component, with B = S = 1. Nothing is suppressed, there are no loadings, and
the dispersion is known: 1 / a[i] is the relative variance V[i] that the place has of its own. ::

    D[i] ~ NegativeBinomial(mean E[i] exp(θ[i]), shape 1 / V[i])
    θ[i] = Σ_q X[i,q] γ[q] + e[shared] + Σ_l e[l,g(l,i)] + Σ_r U[i,r] e[neighbours,r] + e[own,i]

    log σ ~ Normal(log 0.5, 0.5) for the shared level
    log σ (or log τ) ~ Normal(log 0.07, 1), with a spread of 0.5, for the groups and the own level
    logit ρ ~ Normal(0, 1.5),   γ[q] ~ Normal(0, 0.1) for standardised covariates

`ratios.py` says where V comes from, and how the reported ratio follows from θ.

The PyMC
--------
Each variable named ``standard_…`` is an unknown above, shifted and scaled (and for λ projected) so
that NUTS meets no funnel. It need not be standard normal, and it changes no prior.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort._core.censoring import log_mass, log_mass_between
from bayesmort._core.counts import draw_counts
from bayesmort.models.hierarchy.levels import SHARED, Outline
from bayesmort.models.hierarchy.pilot import pilot_likelihood

# The model's ``pm.Data`` containers by name, as `block.py` lays them out.
Data = Mapping[str, Any]


def define(data: Data, levels: Sequence[Outline]) -> Any:
    """Add the hierarchy to the model in context. Return the coefficients θ: (series, term)."""
    import pymc as pm
    import pytensor.tensor as pt

    loading = _loadings(data)
    reach = 1 + (loading[:, None] - 1) * data["loaded"]

    coefficients = pt.zeros_like(data["pilot_coefficient"])
    if "covariates" in data:
        slopes = pm.Normal("covariate_effect", 0, data["prior_covariate_sd"], dims="covariate")
        coefficients += (data["covariates"] * slopes).sum(axis=2)

    scales = _scales(data, levels)
    variances = {
        level: _effect_variance(data, level, scales[at]) for at, level in enumerate(levels)
    }
    for level in levels:
        effects = _effects(data, level, variances, coefficients)
        members = data[f"{level.name}_members"]
        if level.is_smooth:
            coefficients += members @ effects
        elif level.name == SHARED:
            coefficients += effects[members] * reach
        else:
            coefficients += effects[members]

    shape = data["typical_deaths"] / _extra_dispersion(data)
    _likelihood(data, data["offset"] + coefficients @ data["basis"].T, shape)
    return coefficients


def _loadings(data: Data) -> Any:
    """Add the loadings λ. Projecting standard normals onto a plane conditions them on it."""
    import pymc as pm

    typical = data["typical_deaths"]
    free = pm.Normal("standard_loading", dims="series")
    projected = free - typical * (typical @ free) / (typical @ typical)
    return pm.Deterministic("loading", 1 + data["prior_loading_sd"] * projected, dims="series")


def _scales(data: Data, levels: Sequence[Outline]) -> Any:
    """Add the levels' scales σ, and return them shaped (level, component)."""
    import pymc as pm
    import pytensor.tensor as pt

    # Until the loop for BYM2 below, a smooth level's entry is logit ρ and its partner's is log τ.
    log_scales = []
    for level in levels:
        prior = data[f"prior_{level.name}"]
        standard = pm.Normal(f"standard_{level.name}_scale", dims=f"{level.name}_component")
        log_scales.append((prior[0] + prior[1] * standard) @ _component_selector(level))
    has_component = np.array([_component_selector(level).sum(axis=0) for level in levels])

    for at, level in enumerate(levels):
        if level.partner is not None:
            # BYM2: these two priors were those of logit ρ and log τ. With x = logit ρ,
            # log ρ = −softplus(−x) and log(1 − ρ) = −softplus(x). Smooth levels share no component,
            # so each changes its own entries of the partner.
            logit_share, log_total = log_scales[at], log_scales[level.partner]
            log_scales[at] = log_total - pt.softplus(-logit_share) / 2
            log_scales[level.partner] = log_total - has_component[at] * pt.softplus(logit_share) / 2

    scales = pt.exp(pt.stack(log_scales)) * has_component
    return pm.Deterministic("scale", scales, dims=("level", "component"))


def _effect_variance(data: Data, level: Outline, scale: Any) -> Any:
    """Add the scales s of a level's rows. Return its effects' variance v: (row, level's term)."""
    import pymc as pm
    import pytensor.tensor as pt

    name, selector = level.name, _component_selector(level)
    row_scales = pt.ones((_size(level.row), 1)) * (selector @ scale)
    if level.has_spread:
        departure = pm.Normal(f"standard_{name}_departure", dims=(level.row, f"{name}_component"))
        row_scales *= pt.exp(data["prior_scale_spread"] * departure)
    named = pm.Deterministic(f"{name}_scale", row_scales @ selector, dims=(level.row, "component"))
    # The variance follows from the named variable, so that `pm.do` on it reaches the effects.
    return (named @ selector.T) ** 2 @ data[f"{name}_spectra"]


def _effects(data: Data, level: Outline, variances: Mapping[Outline, Any], earlier: Any) -> Any:
    """Add a level's effects e ~ Normal(0, √v), and return them shaped (row, term).

    A centred parameterisation has a funnel in small series, and a non-centred one in large series.
    So NUTS samples an effect's distance from a rough posterior mean, in rough posterior standard
    deviations. Both come from a pilot fit, given what the `earlier` levels add to the coefficients.
    They cancel in the prior: `effects` below has the mean 0 and the standard deviation √v.
    """
    import pymc as pm
    import pytensor.tensor as pt

    name, variance = level.name, variances[level]
    estimate, precision = pilot_likelihood(data, level, variances, earlier)
    # The prior's standard deviation is `prior_width` units, and the rough mean `centre` units.
    prior_width = pt.sqrt(1 + precision * variance)
    unit = pt.sqrt(variance) / prior_width
    centre = estimate * precision * unit
    distance = pm.Normal(
        f"standard_{name}_effect", -centre, prior_width, dims=(level.row, f"{name}_term")
    )
    effects = unit * (centre + distance)

    zeros = pt.zeros((variance.shape[0], earlier.shape[1]))
    on_all_terms = pt.set_subtensor(zeros[:, data[f"{name}_terms"]], effects)
    return pm.Deterministic(f"{name}_effect", on_all_terms, dims=(level.row, "term"))


def _extra_dispersion(data: Data) -> Any:
    """Add each series' extra dispersion φ."""
    import pymc as pm
    import pytensor.tensor as pt

    if "known_extra_dispersion" in data:
        extra = data["known_extra_dispersion"]
    else:
        mean, sd, spread = (data["prior_extra_dispersion"][at] for at in range(3))
        centre = mean + sd * pm.Normal("standard_typical_dispersion")
        extra = pt.exp(centre + spread * pm.Normal("standard_dispersion", dims="series"))
    return pm.Deterministic("extra_dispersion", extra, dims="series")


def _likelihood(data: Data, log_mean: Any, shape: Any) -> None:
    """Add the counts y, given log μ shaped (series, period) and each series' shape a."""
    import pymc as pm
    import pytensor.tensor as pt

    # A cell is a position in the flattened table of series and periods.
    cell_log_mean = log_mean.ravel()
    cell_shape = (pt.zeros_like(log_mean) + shape[:, None]).ravel()

    # PyMC's own negative binomial would not take counts with fractions.
    def logp_exact(counts: Any, log_mean: Any, shape: Any) -> Any:
        return log_mass(pt, counts, log_mean, shape)

    def logp_suppressed(least: Any, log_mean: Any, shape: Any) -> Any:
        possible, most = data["suppressed_values"], data["suppressed_most"]
        return log_mass_between(pt, possible, most, log_mean, shape)

    pm.CustomDist(
        "deaths",
        cell_log_mean[data["cells"]],
        cell_shape[data["cells"]],
        logp=logp_exact,
        random=_simulate,
        observed=data["counts"],
        dims="cell",
    )
    if "suppressed_cells" in data:
        pm.CustomDist(
            "suppressed_deaths",
            cell_log_mean[data["suppressed_cells"]],
            cell_shape[data["suppressed_cells"]],
            logp=logp_suppressed,
            random=_simulate,
            observed=data["suppressed_least"],
            dims="suppressed",
        )


def _simulate(log_mean: Array, shape: Array, rng: Any = None, size: Any = None) -> Array:
    """Draw negative binomial counts, for PyMC's predictive sampling."""
    mean = np.exp(np.broadcast_to(log_mean, np.shape(log_mean) if size is None else size))
    return draw_counts(rng, mean, 1 + mean / shape)


def _component_selector(level: Outline) -> Array:
    """Return the 0/1 matrix whose rows pick the components that a level has."""
    return np.eye(_size("component"))[list(level.components)]


def _size(dimension: str) -> int:
    """Return the length of a dimension of the model in context."""
    import pymc as pm

    return len(pm.modelcontext(None).coords[dimension])
