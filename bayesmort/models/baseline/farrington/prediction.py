"""From the weekly posteriors to counts: of the targets, and of the reference for checks."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from bayesmort._core.arrays import Array
from bayesmort.models.baseline import residuals
from bayesmort.models.baseline.farrington.regression import TINY
from bayesmort.models.baseline.farrington.weekly_fits import WeeklyFits
from bayesmort.parts import Block, Replication, Step

# The chance that a trend which the paper's rule dropped was right. The rule's forecast then errs by
# the whole gap between the two, which gives its mean squared error. Set by judgement: nothing says
# which of the two is right.
_TREND_WAS_RIGHT = 0.5


def steps(fitted: WeeklyFits, log_means: Array, largest_sd: Array | float = np.inf) -> list[Step]:
    """Return the steps from the model's variables to `expected`.

    The first step correlates the targets' errors, and the rest are `residuals.Sandwich`.

    Parameters
    ----------
    fitted
        The series' fits.
    log_means
        Draws of `log_expected`, shaped (draw, target). A step treats each draw by itself, so the
        mean and the sd of the posterior are taken from these beforehand.
    largest_sd
        Any sd beyond this is a user's own addition to the model, and no error of the regressions.
    """
    history, point = fitted.history, fitted.posterior.expected
    log_mean = log_means.mean(axis=0)
    log_sd = np.minimum(log_means.std(axis=0), largest_sd)
    mean_error = log_mean - np.log(point)
    trend_precision = fitted.settings.priors.trend_sd**-2
    influence = fitted.with_every_trend.influence(trend_precision)[fitted.targets]

    # The model's targets are independent. But they are fitted on nearly the same counts, so their
    # errors have the correlation of their rows of influence. These are its principal components.
    unit_rows = influence / np.maximum(np.linalg.norm(influence, axis=1, keepdims=True), TINY)
    variances, axes = np.linalg.eigh(unit_rows @ unit_rows.T)

    def estimation_error(rng: Generator, log_expected: Array) -> Array:
        components = (log_expected - log_mean) / np.maximum(log_sd, 1e-9) @ axes
        # Each has a variance of 1. One that should have less is scaled down. One that should have
        # more gains fresh noise, because scaling it up would also magnify any shift that a user's
        # change to the model has made.
        components *= np.sqrt(np.clip(variances, 0, 1))
        components += np.sqrt(np.maximum(variances - 1, 0)) * rng.standard_normal(components.shape)
        return mean_error + components @ axes.T * log_sd

    supported = fitted.with_every_trend.supported[fitted.targets]
    window_weeks = np.median((influence[supported] != 0).sum(axis=1))
    rule_gap = np.log(fitted.rule_ratio)
    sandwich = residuals.Sandwich(
        history=history,
        split=residuals.DispersionSplit(point, drift_years=window_weeks / history.periods_per_year),
        has_baseline=supported,
        influence=influence,
        mean_error=mean_error,
        further_sd=np.sqrt(_TREND_WAS_RIGHT) * rule_gap if rule_gap.any() else None,
    )
    return [Step.of(estimation_error, date=history.dates[history.targets]), *sandwich.steps()]


def replication(fitted: WeeklyFits, block: Block) -> Replication:
    """Return how the first target with a baseline would repeat the counts of its window.

    Each target has its own regression, so only one window can be repeated at a time. The direct
    draws of `block` must hold every level.
    """
    history, rolling = fitted.history, fitted.with_every_trend
    statistics = fitted.posterior.statistics
    reference, lags = rolling.reference, rolling.windows.lags
    target = int(rolling.supported[fitted.targets].argmax())
    fit = fitted.targets.start + target

    member, season = np.nonzero(reference.observed[..., fit])
    oldest_first = np.argsort(-lags[member, season, fit])
    member, season = member[oldest_first], season[oldest_first]
    weeks = rolling.first + fit - lags[member, season, fit]
    time = reference.time[member, season, fit] + statistics.target_time[target]
    exposure = np.broadcast_to(reference.exposure, reference.time.shape)[member, season, fit]
    scale = exposure * np.exp(statistics.log_scale[target])

    def replicated_deaths(
        rng: Generator, level: Array, trend: Array, dispersion: Array, *process: Array
    ) -> Array:
        mean = scale * level[:, target, season] * np.exp(trend[:, [target]] * time)
        window_years = len(weeks) / history.periods_per_year
        split = residuals.DispersionSplit(np.maximum(mean, 1e-12), drift_years=window_years)
        return split.replicate(rng, weeks, history.years[weeks], dispersion[:, [target]], process)

    variables = ("level", "trend", "dispersion", *residuals.KEEP)
    coords = {"reference_date": history.dates[weeks]}
    step = Step("replicated_deaths", replicated_deaths, ("rng", *variables), coords)
    return Replication(replace(block, keep=variables), weeks, step)
