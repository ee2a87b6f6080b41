"""A baseline and a delay model in plain PyMC. Change a copy, and run it with --model FILE.py."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt

import bayesmort as bm


@bm.pymc_baseline(years=3.5)
def plain_baseline(
    data: bm.BaselineData,
    seasons: PositiveInt = 10,
    trend_sd: PositiveFloat = 0.05,
    autocorrelation: float = 0.4,
    drift_sd: NonNegativeFloat = 0.01,
) -> None:
    """Model deaths by a trend, seasons and correlated shocks, with overdispersion."""
    model = pm.modelcontext(None)
    model.add_coord("season", range(seasons))
    log_mean = pm.Normal("level", 5, 3) + pm.Normal("trend", 0, trend_sd) * data.time
    # A period takes the levels of the two nearest seasons, in proportion to their nearness.
    distance = abs(data.phase[:, None] * seasons - np.arange(seasons))
    nearness = pt.maximum(1 - pt.minimum(distance, seasons - distance), 0)
    log_mean += nearness @ pm.ZeroSumNormal("seasonal", 0.2, dims="season")
    if model.coords["covariate"]:
        log_mean += data.covariates @ pm.Normal("effect", 0, 0.1, dims="covariate")

    # Each month has a shock, of which a share lasts into the next: an AR(1) process.
    months = np.arange(len(model.coords["month"]))
    root = np.linalg.cholesky(autocorrelation ** abs(months[:, None] - months))
    shock_sd = pm.LogNormal("shock_sd", np.log(0.025), 0.6)
    shock = shock_sd * (root @ pm.Normal("innovation", dims="month"))
    mean = data.exposure * pt.exp(log_mean + shock[data.month])

    alpha = pm.LogNormal("noise_sd", np.log(0.025), 0.8) ** -2
    pm.NegativeBinomial("deaths", mu=mean[data.reference], alpha=alpha, observed=data.deaths)

    # After the cutoff the level may leave its trend, as a random walk.
    years_passed = pt.diff(pt.concatenate([[0], pt.maximum(data.time[data.targets], 0)]))
    drift = pt.cumsum(pm.Normal("drift_step", dims="date") * drift_sd * pt.sqrt(years_passed))
    pm.NegativeBinomial("expected", mu=mean[data.targets] * pt.exp(drift), alpha=alpha)


@bm.pymc_delay(window=12, thin_after=8)
def plain_delay(
    data: bm.DelayData,
    bands: PositiveInt = 12,
    linked: PositiveInt = 10,
    own_sd: PositiveFloat = 0.03,
) -> None:
    """Model how counts grow with their age, and the latest excess as a random walk."""
    model = pm.modelcontext(None)
    model.add_coords({"band": range(bands), "linked_date": model.coords["date"][-linked:]})
    # Counts grow by a factor within each band of log age, and less so in each later band.
    first = pm.Normal.dist(-0.5, 1.5)
    log_growth = pm.GaussianRandomWalk("log_growth", -0.7, 0.7, init_dist=first, dims="band")

    def growth_to_come(age: Any) -> Any:
        position = bands * pt.log(age) / np.log(data.horizon)
        return pt.clip(np.arange(1, bands + 1) - position[:, None], 0, 1) @ pt.exp(log_growth)

    # The share of a later count that was known earlier has the mean exp(-growth), and its log odds
    # have the sd `scatter`. The least growth keeps the beta's shapes finite.
    scatter = pm.LogNormal("scatter", np.log(0.4), 0.5)
    growth = growth_to_come(data.earlier_age) - growth_to_come(data.later_age) + 1e-7
    a, b = 1 / (scatter**2 * -pt.expm1(-growth)), 1 / (scatter**2 * pt.exp(-growth))
    pm.BetaBinomial("earlier", n=data.later, alpha=a, beta=b, observed=data.earlier)

    # The latest counts scatter likewise, and half of that variance is common to all of them.
    common_lag = pm.Normal("common_lag")

    def share_reported(age: Any, lag: Any) -> Any:
        factor = pt.exp(scatter * (common_lag + lag) / np.sqrt(2) - scatter**2 / 2)  # Mean 1.
        return 1 / (1 + factor * pt.expm1(growth_to_come(age)))

    # The baseline and the periods before say what a barely reported period should look like.
    old, new = slice(None, -linked), slice(-linked, None)
    new_share = share_reported(data.age[new], pm.Normal("lag", dims="linked_date"))
    step = pm.LogNormal("step_sd", np.log(0.05), 0.5) * pm.Normal("step", dims="linked_date")
    mean = data.expected[new] * pt.exp(pm.Normal("log_excess", 0, 1) + pt.cumsum(step))
    alpha, counts = own_sd**-2, data.reported[new]
    pm.NegativeBinomial("reported", mean * new_share, alpha, observed=counts, dims="linked_date")

    # A negative binomial is a Poisson count with a gamma mean, which given the count is gamma too.
    # An older period's count is scaled up as it is.
    new_mean = pm.Gamma("own_mean", alpha + counts, alpha / mean + new_share, dims="linked_date")
    old_share = share_reported(data.age[old], pm.Normal("old_lag", shape=data.age[old].shape))
    completeness = pm.Deterministic("completeness", pt.concatenate([old_share, new_share]))
    final = pt.concatenate([data.reported[old] / old_share, new_mean])
    pm.Poisson("unreported", final * (1 - completeness))
