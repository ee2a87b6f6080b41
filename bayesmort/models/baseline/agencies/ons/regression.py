"""The rolling regressions of the series that share a coarse age.

Each target week has a quasi-Poisson regression on the counts of all the series i in its window::

    log μ_it = log exposure_it + week[w(t)] + trend × t + age[i] + sex[i] + covariates_it · b
    variance of a count = φ μ_it

w(t) is the number of the week, with 53 as 52. The exposure is the population, or else constant.
The dispersion φ is Pearson's, and at least 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort._core.censoring import Censored
from bayesmort._core.counts import HALF_DEATH
from bayesmort.data.calendars import published_week
from bayesmort.data.series import History
from bayesmort.models.baseline.regression.problem import Problem
from bayesmort.models.baseline.regression.scoring import Solution, solve

# A series with fewer counts in a window, about two years of them, is left out of that regression.
# Set by judgement.
LEAST_WEEKS = 100
# A penalty that keeps the effect of a week without any deaths finite, and is too small to move
# any other. Set by judgement.
_RIDGE = 1e-6
_WEEK_COLUMNS = 52


class Predictions(NamedTuple):
    """What the regressions say of one series.

    Attributes
    ----------
    expected, variance, dispersion
        Each target's mean count, its variance with the forecast's own error, and the dispersion.
    covariance
        Of the logs of the forecasts, shaped (target, target). Zero where there is none.
    influence
        How a relative change in one period's counts, in all series of the group, moves each
        forecast. Shaped (target, period).
    window_middle
        The mean time, in years, of the counts in each target's window.
    fitted, variance_ratio
        By the first regression that has the series: its mean count in each period from the start of
        that window, and the `Errors.variance_ratio` of that. NaN where it has none.
    """

    expected: Array
    variance: Array
    dispersion: Array
    covariance: Array
    influence: Array
    window_middle: Array
    fitted: Array
    variance_ratio: Array


class _WindowFit(NamedTuple):
    """One target's regression, at a dispersion of 1.

    `used` tells which counts it has, shaped (series, period). `exposure` is scaled as in the fit.
    """

    solution: Solution
    used: Array
    exposure: Array
    is_empty: Array


@dataclass(frozen=True)
class GroupRegression:
    """Series that share a regression, on the dates of the longest.

    Attributes
    ----------
    deaths, exposure
        Shaped (series, period). Deaths are NaN where they are not to be learnt from.
    design
        Shaped (series, period, term). The weeks come first.
    windows
        Which periods each target is fitted on, shaped (target, period).
    targets
        The indices of the targets among the periods.
    years
        The time of each period.
    """

    deaths: Array
    exposure: Array
    design: Array
    windows: Array
    targets: Array
    years: Array

    def predict(self) -> list[Predictions | None]:
        """Fit every window. Return each series' predictions, or None if it has none."""
        series, periods = self.deaths.shape
        targets = len(self.targets)
        forecasts = np.full((3, series, targets), np.nan)
        first_fits = np.full((2, series, periods), np.nan)
        # The derivative of each log forecast by the score, and the mean of each count that is used.
        by_score = np.zeros((series, targets, self.design.shape[2]))
        means = np.zeros((targets, series, periods))
        window_middle = np.zeros(targets)

        for at, (window, target) in enumerate(zip(self.windows, self.targets, strict=True)):
            fit = self._fit(window)
            if fit is None:
                continue
            had_none = np.isnan(forecasts[0]).all(axis=1)
            forecasts[:, :, at] = self._forecast(fit, window, target)
            has_forecast = np.isfinite(forecasts[0, :, at])
            by_score[has_forecast, at] = self.design[has_forecast, target] @ fit.solution.covariance
            means[at][fit.used] = fit.solution.fitted
            window_middle[at] = self.years[np.nonzero(fit.used)[1]].mean()
            for own in np.flatnonzero(had_none & has_forecast).tolist():
                first_fits[:, own] = self._curve(fit, window, own)

        found: list[Predictions | None] = []
        for own in range(series):
            expected, variance, dispersion = forecasts[:, own]
            if np.isnan(expected).all():
                found.append(None)
                continue
            errors = self._error_structure(by_score[own], means, dispersion)
            found.append(
                Predictions(
                    expected, variance, dispersion, *errors, window_middle, *first_fits[:, own]
                )
            )
        return found

    def _fit(self, window: Array) -> _WindowFit | None:
        """Fit the series that have enough counts in a window, if any has."""
        used = window & np.isfinite(self.deaths + self.design.sum(axis=2))
        used &= used.sum(axis=1, keepdims=True) >= LEAST_WEEKS
        if not used.any():
            return None

        design, exposure = self.design[used], self.exposure / self.exposure[used].mean()
        problem = Problem(
            family="quasi-poisson",
            design=design,
            counts=self.deaths[used],
            exposure=exposure[used],
            is_suppressed=np.zeros(len(design), bool),
            censored=Censored(np.zeros(0), np.zeros(0)),
        )
        prior_mean = np.zeros(design.shape[1])
        prior_mean[:_WEEK_COLUMNS] = np.log(problem.typical_deaths)
        solution = solve(problem, prior_mean, np.full(len(prior_mean), _RIDGE), dispersion=1.0)
        return _WindowFit(solution, used, exposure, ~design.any(axis=0))

    def _forecast(self, fit: _WindowFit, window: Array, target: int) -> Array:
        """Return the first three fields of `Predictions` for one target, shaped (3, series)."""
        solution, rows = fit.solution, self.design[:, target]
        dispersion = max(solution.pearson, 1.0)
        mean = solution.problem.mean(rows @ solution.coefficients, fit.exposure[:, target])
        # By the delta method, from a covariance that was found at a dispersion of 1.
        forecast_variance = dispersion * mean**2 * (rows @ solution.covariance * rows).sum(axis=1)
        mean = np.maximum(mean, HALF_DEATH / window.sum())
        found = [mean, dispersion * mean + forecast_variance, np.full(len(mean), dispersion)]
        needs_empty_column = rows[:, fit.is_empty].any(axis=1)
        return np.where(fit.used.any(axis=1) & ~needs_empty_column, found, np.nan)

    def _curve(self, fit: _WindowFit, window: Array, series: int) -> Array:
        """Return the last two fields of `Predictions`, shaped (2, period)."""
        solution, rows = fit.solution, self.design[series]
        mean = solution.problem.mean(rows @ solution.coefficients, fit.exposure[series])
        leverage = mean * (rows @ solution.covariance * rows).sum(axis=1)
        ratio = np.where(fit.used[series], 1 - leverage, 1 + leverage)
        can_predict = (np.cumsum(window) > 0) & ~rows[:, fit.is_empty].any(axis=1)
        return np.where(can_predict, [np.maximum(mean, HALF_DEATH / window.sum()), ratio], np.nan)

    def _error_structure(
        self, by_score: Array, means: Array, dispersion: Array
    ) -> tuple[Array, Array]:
        """Return one series' `Predictions.covariance` and `Predictions.influence`."""
        in_any = self.windows.any(axis=0)
        design, means = np.nan_to_num(self.design[:, in_any]), means[:, :, in_any]
        # The derivative of each log forecast by each count: (target, series, period).
        by_count = np.tensordot(by_score, design, (1, 2))
        influence = np.zeros(self.windows.shape)
        influence[:, in_any] = (by_count * means).sum(axis=1)
        loadings = (by_count * np.sqrt(means)).reshape(len(by_score), -1)
        loadings *= np.sqrt(np.nan_to_num(dispersion))[:, None]
        return loadings @ loadings.T, influence


def rolling_windows(history: History, years: int, lag_years: int) -> Array:
    """Tell which periods lie in the `years` that end `lag_years` before each target's week."""
    year, week = published_week(history.dates)
    # Written as YYYYWW, weeks sort by date, and the same week of the year before is 100 less.
    numbered = 100 * year + week
    last = numbered[history.targets, None] - 100 * lag_years
    return (numbered > last - 100 * years) & (numbered <= last)


def group_design(
    histories: Sequence[History], longest: History, covariates: Sequence[Array]
) -> Array:
    """Return the columns of the weeks, the trend, the series' labels and their covariates."""
    length = len(longest.dates)
    _, week = published_week(longest.dates)
    weeks = np.minimum(week, _WEEK_COLUMNS)[:, None] == np.arange(1, _WEEK_COLUMNS + 1)
    trend = longest.years - longest.years[-1]

    # In each stratum, every label but the first has an indicator. Shaped (series, indicator).
    indicators = np.zeros((len(histories), 0))
    for header in longest.labels:
        labels = np.array([history.labels[header] for history in histories])
        indicators = np.c_[indicators, labels[:, None] == np.unique(labels)[1:]]

    return np.array(
        [
            np.c_[weeks, trend, np.tile(own_indicators, (length, 1)), own_covariates]
            for own_indicators, own_covariates in zip(
                indicators, aligned(covariates, length), strict=True
            )
        ]
    )


def aligned(series: Sequence[Array], length: int) -> Array:
    """Stack series that end together, with NaN before the shorter ones begin."""
    stacked = np.full((len(series), length, *series[0].shape[1:]), np.nan)
    for row, values in zip(stacked, series, strict=True):
        row[length - len(values) :] = values
    return stacked
