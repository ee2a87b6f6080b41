"""The Poisson Lee–Carter model: its equations, its PyMC model, and the steps to counts.

The age x has the deaths D and the exposure E in the year t::

    D[x,t] ~ Poisson(E[x,t] exp(a[x] + b[x] k[t]))      a  level,  b  response
    k[t]   ~ Normal(k[t-1] + δ, σ)                      k  mortality_index,  δ  drift,  σ  step_sd

Priors::

    a[x] ~ Normal(log of the age's mean rate, prior_level_sd)
    b[x] ~ Normal(1, prior_response_sd)
    δ    ~ Normal(0, prior_drift_sd)
    σ    ~ LogNormal(log prior_step_median, prior_step_spread)

The rates stay the same if k is shifted and a makes up for it, or if k is scaled and b makes up for
it. So the mean of k is held at 0, and the mean of b, weighted by deaths, at 1. Then k is about the
log of the standardised death rate, and δ its yearly change, whatever the ages are. Both are soft
constraints, as tight as the counts are in other directions, which is the shape that suits NUTS.

The index runs to the last year of the reference, through any that are left out. The step
`target_index` walks it on from there, and `expected` adds Poisson noise.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.random import Generator
from pydantic import Field

from bayesmort._core.arrays import Array
from bayesmort._core.counts import draw_counts
from bayesmort._core.settings import Settings
from bayesmort.models.baseline.lee_carter.surface import Projection, Surface
from bayesmort.parts import Block, Labelled, Run, Step, take_steps

KEEP = ("level", "response", "drift", "step_sd", "mortality_index")
# The prior sd of the first year's index. The constraint on its mean decides where it lies.
_FIRST_INDEX_SD = 1.0
# The unit in which the drift is sampled. PyMC starts the walk along a jittered drift, and this
# keeps that start nearly flat. From a steep one that runs the wrong way, chains get stuck.
_DRIFT_UNIT = 1e-4


class LeeCarterPriors(Settings):
    """The priors of the Bayesian mode.

    Attributes
    ----------
    level_sd
        Of each age's log rate, about the log of its mean rate in the reference.
    response_sd
        Of each age's response, about 1. An age with a response of 0 does not follow the index.
    drift_sd
        Of the yearly change of the index, about 0.
    step_median, step_spread
        The median and the log-scale spread of the sd of the index's yearly step.
    """

    level_sd: float = Field(1.0, gt=0)
    response_sd: float = Field(1.0, gt=0)
    drift_sd: float = Field(0.05, gt=0)
    step_median: float = Field(0.02, gt=0)
    step_spread: float = Field(0.7, gt=0)


def define(data: Mapping[str, Any]) -> None:
    """Add the model to the one in context."""
    import pymc as pm

    # The levels and the index are sampled in units of about their standard errors, which changes no
    # prior. Samplers start within 1 of each variable, which on the log scale would be hundreds of
    # standard errors from the counts.
    level_unit, index_unit = data["level_unit"], data["index_unit"]
    scaled_level = pm.Normal("scaled_level", 0, data["prior_level_sd"] / level_unit, dims="series")
    level = pm.Deterministic(
        "level", data["prior_level_mean"] + level_unit * scaled_level, dims="series"
    )
    response = pm.Normal("response", 1, data["prior_response_sd"], dims="series")
    scaled_drift = pm.Normal("scaled_drift", 0, data["prior_drift_sd"] / _DRIFT_UNIT)
    drift = pm.Deterministic("drift", _DRIFT_UNIT * scaled_drift)
    log_median = pm.math.log(data["prior_step_median"])
    step_sd = pm.LogNormal("step_sd", log_median, data["prior_step_spread"])
    walk = pm.GaussianRandomWalk(
        "scaled_index",
        mu=drift / index_unit,
        sigma=step_sd / index_unit,
        init_dist=pm.Normal.dist(0, _FIRST_INDEX_SD / index_unit),
        dims="reference_date",
    )
    index = pm.Deterministic("mortality_index", index_unit * walk, dims="reference_date")

    pm.Normal("mean_index", index.mean(), data["index_tolerance"], observed=0.0)
    # The log rules out a negative mean. Otherwise the fit has a mirror image, with the signs of
    # both b and k reversed, which is a second mode.
    log_mean = pm.math.log((data["death_shares"] * response).sum())
    pm.Normal("log_mean_response", log_mean, data["response_tolerance"], observed=0.0)

    # pm.Poisson would cut fractional deaths to whole numbers.
    pm.CustomDist(
        "deaths",
        level[:, None] + response[:, None] * index,
        data["exposure"],
        data["poisson_constant"],
        logp=_poisson_log_density,
        random=_poisson_counts,
        observed=data["reference_deaths"],
        dims=("series", "reference_date"),
    )


def _poisson_log_density(deaths: Any, log_rate: Any, exposure: Any, constant: Any) -> Any:
    """Return Poisson's log density, which is 0 in a cell without deaths or exposure."""
    import pytensor.tensor as pt

    return deaths * log_rate - exposure * pt.exp(log_rate) + constant


def _poisson_counts(
    log_rate: Array, exposure: Array, constant: Array, rng: Generator, size: Any = None
) -> Array:
    mean = exposure * np.exp(log_rate)
    return draw_counts(rng, mean if size is None else np.broadcast_to(mean, size), 1.0)


def as_block(surface: Surface, priors: LeeCarterPriors) -> Block:
    """Return the model with its data."""
    from scipy.special import gammaln, xlogy

    years = slice(surface.learnt[-1] + 1)
    deaths, exposure = surface.deaths[:, years], surface.exposure[:, years]
    index, cells = surface.crude_index[years], ("series", "reference_date")
    index_unit = (deaths.sum(axis=0).mean() + priors.step_median**-2) ** -0.5
    # About the precision that the counts and the prior give the mean response.
    precision = deaths.sum(axis=0) @ index**2 + priors.response_sd**-2
    data = {
        "reference_deaths": Labelled(cells, deaths),
        "exposure": Labelled(cells, exposure),
        "poisson_constant": Labelled(cells, xlogy(deaths, exposure) - gammaln(deaths + 1)),
        "death_shares": Labelled(("series",), surface.shares),
        "level_unit": Labelled(("series",), (deaths.sum(axis=1) + 1) ** -0.5),
        "index_unit": Labelled((), index_unit),
        "index_tolerance": Labelled((), deaths.sum() ** -0.5),
        "response_tolerance": Labelled((), precision**-0.5),
        "prior_level_mean": Labelled(("series",), surface.crude_levels),
        **{f"prior_{name}": Labelled((), value) for name, value in priors},
    }
    coords = {
        "series": surface.names,
        "reference_date": surface.dates[years],
        "date": surface.dates[surface.targets],
    }
    # In the order in which `define` makes the variables.
    ones = np.ones(len(deaths))
    start = np.r_[0 * ones, ones, 0, np.log(priors.step_median), index / index_unit]
    return Block(define, data, coords, KEEP, start=start)


def steps(surface: Surface) -> list[Step]:
    """Return the steps from the model's variables to `expected`."""
    years_ahead = len(surface.dates) - surface.learnt[-1] - 1

    def target_index(rng: Generator, mortality_index: Array, drift: Array, step_sd: Array) -> Array:
        noise = rng.standard_normal((len(drift), years_ahead))
        ahead = mortality_index[:, -1:] + (drift[:, None] + step_sd[:, None] * noise).cumsum(axis=1)
        return np.hstack([mortality_index, ahead])[:, surface.targets]

    def expected_mean(level: Array, response: Array, target_index: Array) -> Array:
        log_rates = level[:, :, None] + response[:, :, None] * target_index[:, None, :]
        return surface.target_exposure * np.exp(log_rates)

    def expected(rng: Generator, expected_mean: Array) -> Array:
        return draw_counts(rng, expected_mean, 1.0)

    dates = surface.dates[surface.targets]
    return [
        Step.of(target_index, date=dates),
        Step.of(expected_mean, series=surface.names, date=dates),
        Step.of(expected, series=surface.names, date=dates),
    ]


def project(surface: Surface, priors: LeeCarterPriors, run: Run) -> Projection:
    """Sample the posterior, and simulate the targets from each of its draws."""
    draws = take_steps(steps(surface), run.sample(as_block(surface, priors)), run.rng)
    parameters = {name: draws[name] for name in KEEP if name != "mortality_index"}
    estimates = {name: values.mean(axis=0) for name, values in parameters.items()}
    estimates["trend"] = draws["drift"] @ draws["response"] / len(draws["drift"])
    changes = draws["response"].T @ draws["mortality_index"] / len(draws["drift"])
    log_rates = np.zeros(surface.deaths.shape)
    log_rates[:, : changes.shape[1]] = estimates["level"][:, None] + changes
    # A user may have replaced the last step, so the point of an altered model is from its counts.
    point_draws = draws["expected" if run.altered else "expected_mean"]
    return Projection(
        expected=point_draws.mean(axis=0),
        means=draws["expected_mean"],
        counts=draws["expected"],
        fitted=surface.exposure * np.exp(log_rates),
        estimates=estimates,
        parameters=parameters | {"last_index": draws["mortality_index"][:, -1]},
        is_borrowed=np.zeros(len(log_rates), bool),
    )
