"""A Bayesian regression: its equations, and its PyMC model.

The reference period t has the count y_t (`deaths`), the row x_t of the `design`, and the `exposure`
E_t, which averages 1. With m the mean count (`typical_deaths`), the families are::

    family              mean μ_t           variance
    normal              E_t x_t·β          φ m E_t²
    quasi-poisson       E_t exp(x_t·β)     φ μ_t
    negative-binomial   E_t exp(x_t·β)     μ_t + (φ - 1) μ_t² / m

So φ is always the variance over the mean at the mean count. Priors::

    β_j   ~ Normal(prior_coefficient_mean_j, prior_coefficient_sd_j)    β  coefficient
    log φ ~ HalfNormal(prior_log_dispersion_sd)                         φ  dispersion

The prior mean of a level is log m, and that of any other coefficient is zero. The sds are those of
the kind's `Terms`; a smooth term's stays at its REML estimate unless it is given. In the normal
family a level's prior mean is m, and every sd is multiplied by m.

The normal and the negative binomial likelihoods are the usual ones. A quasi-Poisson model gives
only a mean and a variance, so the extended quasi-likelihood of its n periods stands in::

    log likelihood = (Σ_t (y_t log μ_t - μ_t) - saturated_fit) / φ - n / 2 × log φ

The constant `saturated_fit` makes the numerator minus half of Pearson's statistic at the mode.
In both count families a suppressed count enters by the probability of its bounds, under the
negative binomial with the family's mean and variance.

`regression_mean` is μ for the targets, and no less than zero. The residual process of
`residuals.model` is a second, independent part of the model, and `prediction` joins the two.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort._core.censoring import log_mass_between
from bayesmort.models.baseline import residuals
from bayesmort.models.baseline.regression.design import Design
from bayesmort.models.baseline.regression.fast import RegressionPosterior
from bayesmort.models.baseline.regression.fitting import Fitted
from bayesmort.models.baseline.regression.problem import Family, count_shape, log_likelihoods
from bayesmort.parts import Block, Draws, Labelled

KEEP = ("coefficient", "dispersion", "regression_mean")


def define_coefficients(data: Mapping[str, Any]) -> Any:
    """Add the prior of the coefficients to the model in context, and return them."""
    import pymc as pm

    # The prior of the coefficients, shifted by their `mode` and scaled by their standard errors,
    # `spread`. That changes nothing but to put the posterior near N(0, 1), where NUTS starts.
    scaled = pm.Normal(
        "scaled_coefficient",
        (data["prior_coefficient_mean"] - data["mode"]) / data["spread"],
        data["prior_coefficient_sd"] / data["spread"],
        dims="term",
    )
    return pm.Deterministic("coefficient", data["mode"] + data["spread"] * scaled, dims="term")


def define(data: Mapping[str, Any], family: Family, is_censored: bool) -> None:
    """Add the regression and its residual process to the model in context."""
    import pymc as pm
    import pytensor.tensor as pt

    coefficient = define_coefficients(data)
    log_dispersion = pm.HalfNormal("log_dispersion", data["prior_log_dispersion_sd"])
    dispersion = pm.Deterministic("dispersion", pt.exp(log_dispersion))

    by_period = log_likelihoods(
        pt,
        family,
        counts=data["deaths"],
        exposure=data["exposure"],
        typical_deaths=data["typical_deaths"],
        predictor=(data["design"] * coefficient).sum(axis=1),
        dispersion=dispersion,
    )
    # `used` is 1 for a period with a known count, and 0 for one that only keeps its row.
    by_period -= data["saturated_fit"] / pt.maximum(data["used"].sum(), 1) / dispersion
    pm.Potential("reference_deaths", data["used"] * by_period, dims="reference")
    if is_censored:
        mean = data["suppressed_exposure"] * pt.exp(data["suppressed_design"] @ coefficient)
        shape = count_shape(family, mean, data["typical_deaths"], dispersion)
        bounds = data["suppressed_values"], data["suppressed_most"]
        within_bounds = log_mass_between(pt, *bounds, pt.log(mean), shape)
        pm.Potential("suppressed_deaths", within_bounds, dims="suppressed")

    predictor = (data["target_design"] * coefficient).sum(axis=1)
    rate = pt.maximum(predictor, 0) if family == "normal" else pt.exp(predictor)
    pm.Deterministic("regression_mean", data["target_exposure"] * rate, dims="date")

    residuals.define(data)


def build_block(
    posterior: RegressionPosterior, spectrum: residuals.Spectrum, priors: residuals.ResidualPriors
) -> Block:
    """Return the model with its data."""
    design = posterior.fitted.design
    history, problem = design.history, design.problem
    # Left-out periods keep their rows, so series with different gaps share a compiled model.
    rows = np.arange(design.reference[0], design.reference[-1] + 1)
    data = _model_data(posterior.fitted, rows)
    coords = {
        "term": design.names,
        "reference": history.dates[rows],
        "date": history.dates[history.targets],
        "band": range(residuals.BANDS),
    }
    is_censored = bool(problem.is_suppressed.any())
    if is_censored:
        suppressed = design.reference[problem.is_suppressed]
        data |= _suppressed_data(design, suppressed)
        coords["suppressed"] = history.dates[suppressed]
        coords["value"] = range(len(problem.censored.values))

    def direct(rng: np.random.Generator, draws: int) -> Draws:
        regression = posterior.draw(draws, rng)
        return regression.joined(residuals.draw(spectrum, priors, draws, rng))

    return Block(
        define=define,
        data=data | residuals.model_data(spectrum, priors),
        coords=coords,
        keep=KEEP + residuals.KEEP,
        options={"family": design.family, "is_censored": is_censored},
        direct=direct,
    )


def _model_data(fitted: Fitted, rows: Array) -> dict[str, Labelled]:
    design, solution = fitted.design, fitted.solution
    used = np.isin(rows, design.reference[~design.problem.is_suppressed])
    return {
        "design": Labelled(("reference", "term"), np.where(used[:, None], design.matrix[rows], 0)),
        "deaths": Labelled(("reference",), np.where(used, design.history.deaths[rows], 0)),
        "exposure": Labelled(("reference",), design.exposure[rows]),
        "used": Labelled(("reference",), used.astype(float)),
        "target_design": Labelled(("date", "term"), design.target_design),
        "target_exposure": Labelled(("date",), fitted.blanked(design.target_exposure)),
        "typical_deaths": Labelled((), design.problem.typical_deaths),
        "saturated_fit": Labelled((), solution.saturated_fit),
        "mode": Labelled(("term",), solution.coefficients),
        "spread": Labelled(("term",), solution.standard_errors),
        "prior_coefficient_mean": Labelled(("term",), design.prior_mean),
        "prior_coefficient_sd": Labelled(("term",), solution.prior_precision**-0.5),
    }


def _suppressed_data(design: Design, periods: Array) -> dict[str, Labelled]:
    censored = design.problem.censored
    return {
        "suppressed_design": Labelled(("suppressed", "term"), design.matrix[periods]),
        "suppressed_exposure": Labelled(("suppressed",), design.exposure[periods]),
        "suppressed_values": Labelled(("value", "suppressed"), censored.values),
        "suppressed_most": Labelled(("suppressed",), censored.most),
    }
