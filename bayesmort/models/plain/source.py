"""A baseline and a delay model in plain PyMC. Change a copy, and run it with --model FILE.py."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

import bayesmort as bm


@bm.pymc_baseline(years=4)
def plain_baseline(
    data: bm.BaselineData,
    seasons: int = 10,
    trend_sd: float = 0.05,
    typical_shock: float = 0.025,
    yearly_drift: float = 0.01,
) -> None:
    """Model deaths by a seasonal level, a trend and correlated shocks, with overdispersion."""
    pm.modelcontext(None).add_coord("season", range(seasons))
    level = pm.Normal("level", 5, 3)
    trend = pm.Normal("trend", 0, trend_sd)
    seasonal = pm.ZeroSumNormal("seasonal", 0.2, dims="season")
    # The levels of the seasons are joined by straight lines.
    season, past = (data.phase * seasons).astype(int), data.phase * seasons % 1
    log_mean = level + trend * data.time
    log_mean += (1 - past) * seasonal[season] + past * seasonal[(season + 1) % seasons]
    if len(pm.modelcontext(None).coords["covariate"]):
        log_mean += data.covariates @ pm.Normal("effect", 0, 0.1, dims="covariate")
    mean = data.exposure * pm.math.exp(log_mean)

    # Each month has a shock, which fades over the next ones: an AR(1) process.
    shock_sd = pm.LogNormal("shock_sd", np.log(typical_shock), 0.7)
    rho = pm.Beta("shock_autocorrelation", 3, 3)
    innovation = pm.Normal("innovation", dims="month")
    months = pt.arange(innovation.shape[0])
    shock = pt.signal.convolve1d(innovation, rho**months)[months] * shock_sd * (1 - rho**2) ** 0.5
    mean_with_shocks = mean * pm.math.exp(shock[data.month])

    alpha = pm.LogNormal("noise_sd", np.log(0.025), 0.8) ** -2
    pm.NegativeBinomial(
        "deaths", mu=mean_with_shocks[data.reference], alpha=alpha, observed=data.deaths
    )

    # After the cutoff the level may leave its trend, as a random walk.
    years_between = pt.diff(pt.concatenate([[0], data.time[data.targets].clip(0, np.inf)]))
    step = pm.Normal("drift_step", dims="date") * yearly_drift * years_between**0.5
    drift = pm.math.exp(step.cumsum())
    pm.Deterministic("expected_mean", mean[data.targets] * drift, dims="date")
    pm.NegativeBinomial("expected", mu=mean_with_shocks[data.targets] * drift, alpha=alpha)


@bm.pymc_delay(window=12, thin_after=8)
def plain_delay(data: bm.DelayData, bands: int = 12, excess_step: float = 0.07) -> None:
    """Model how counts grow with their age, and the excess as a random walk about the baseline."""
    pm.modelcontext(None).add_coord("band", range(bands))
    # The rate of reporting in each band of log age tends to fall from one band to the next.
    start = pm.Normal.dist(0, 2)
    log_rate = pm.GaussianRandomWalk("log_rate", -0.7, 0.7, init_dist=start, dims="band")
    growth_to_come = pt.concatenate([pm.math.exp(log_rate)[::-1].cumsum()[::-1], [0]])

    def log_completeness(age: Any) -> Any:
        position = (bands * pm.math.log(age) / np.log(data.horizon)).clip(0, bands - 1e-6)
        band = position.astype(int)
        return -(growth_to_come[band] - (position - band) * pm.math.exp(log_rate)[band])

    # How much of each later count was known earlier. Its log odds have the sd `scatter`.
    scatter = pm.LogNormal("scatter", np.log(0.4), 1)
    growth = log_completeness(data.later_age) - log_completeness(data.earlier_age) + 1e-9
    known, new = pm.math.exp(-growth), -pt.expm1(-growth)
    a, b = 1 / (scatter**2 * new), 1 / (scatter**2 * known)
    pm.BetaBinomial("earlier", n=data.later, alpha=a, beta=b, observed=data.earlier)

    # The latest counts have such scatter too, half of it common to all of them.
    lag = pm.Normal("common_lag") + pm.Normal("lag", dims="date")
    odds = pt.expm1(-log_completeness(data.age)) * pm.math.exp(scatter * lag / np.sqrt(2))
    completeness = pm.Deterministic("completeness", 1 / (1 + odds), dims="date")

    # The baseline says what a barely reported period should look like.
    step_sd = pm.LogNormal("excess_step_sd", np.log(excess_step), 0.4)
    start = pm.Normal.dist(0, 1)
    log_excess = pm.GaussianRandomWalk("log_excess", 0, step_sd, init_dist=start, dims="date")
    final = data.expected * pm.math.exp(log_excess)
    pm.Poisson("reported", final * completeness, observed=data.reported)
    pm.Poisson("unreported", final * (1 - completeness))
