"""From the weekly posteriors to counts: of the targets, and of the reference for checks."""

import numpy as np
from numpy.random import Generator

from bayesmort._core.arrays import Array
from bayesmort.data.series import History
from bayesmort.models.baseline import residuals
from bayesmort.models.baseline.farrington.posterior import WeeklyPosterior
from bayesmort.models.baseline.farrington.rolling import Rolling
from bayesmort.models.baseline.prediction import Sandwich, Scatter
from bayesmort.parts import Step


def steps(
    history: History,
    rolling: Rolling,
    weekly: WeeklyPosterior,
    centre: Array,
    spread: Array,
    rival: Array,
) -> list[Step]:
    """Return the steps to `expected`, laid out about this mean and sd of `log_expected`.

    `rival` is the ratio of the paper's point forecast to the one that keeps every trend.
    """
    targets, point = rolling.targets(history), weekly.seasonal_levels()[:, 0]
    influence = rolling.influence(weekly.priors.trend_sd**-2)[targets]
    # Targets are fitted on nearly the same counts, so their errors are nearly the same.
    unit = influence / np.maximum(np.linalg.norm(influence, axis=1, keepdims=True), 1e-300)
    variances, axes = np.linalg.eigh(unit @ unit.T)

    def estimation_error(rng: Generator, log_expected: Array) -> Array:
        # Along the slow axes the missing variance is added. Stretching the draws to it would also
        # stretch any shift that a user's change to the model has made.
        along = (log_expected - centre) / np.maximum(spread, 1e-9) @ axes
        along *= np.sqrt(np.clip(variances, 0, 1))
        along += np.sqrt(np.maximum(variances - 1, 0)) * rng.standard_normal(along.shape)
        return centre - np.log(point) + along @ axes.T * spread

    supported = rolling.supported[targets]
    years = np.median((influence[supported] != 0).sum(axis=1)) / history.periods_per_year
    sandwich = Sandwich(
        history,
        Scatter(point, years),
        np.where(supported, 1.0, np.nan),
        influence,
        centre - np.log(point),
        rival=rival if (rival != 1).any() else None,
    )
    return [Step.of(estimation_error, date=history.dates[history.targets]), *sandwich.steps()]


def replicate(history: History, rolling: Rolling, weekly: WeeklyPosterior) -> tuple[Array, Step]:
    """Return the weeks of the first target's window, and the step that repeats their counts.

    Each target has its own regression, so only one window can be repeated at a time.
    """
    targets = rolling.targets(history)
    target = int(rolling.supported[targets].argmax())
    row = targets.start + target
    member, season = np.nonzero(rolling.reference.observed[..., row])
    order = np.argsort(-rolling.windows.lags[member, season, row])
    cells = member[order], season[order], row
    weeks = rolling.first + row - rolling.windows.lags[cells]
    time = rolling.reference.time[cells] + weekly.target_time[target]
    exposure = np.broadcast_to(rolling.reference.exposure, rolling.reference.time.shape)[cells]
    size, years = exposure * np.exp(weekly.log_scale[target]), history.years[weeks]

    def function(
        rng: Generator, level: Array, trend: Array, dispersion: Array, *process: Array
    ) -> Array:
        mean = size * level[:, target, cells[1]] * np.exp(trend[:, [target]] * time)
        scatter = Scatter(np.maximum(mean, 1e-12), len(weeks) / history.periods_per_year)
        gaps = np.diff(weeks, prepend=weeks[0])
        return scatter.replicate(rng, years, gaps, dispersion[:, [target]], list(process))

    inputs = ("rng", "level", "trend", "dispersion", *residuals.KEEP)
    dates = {"reference_date": history.dates[weeks]}
    return weeks, Step("replicated_deaths", function, inputs, dates)
