"""From the structural model's posterior to counts: of the targets, and of the reference."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.random import Generator

from bayesmort._core.arrays import Array
from bayesmort.data.calendars import WEEKS_PER_YEAR
from bayesmort.models.baseline.adaptive import model
from bayesmort.models.baseline.adaptive.prepared import (
    LONG_AGO_WEEKS,
    PreparedSeries,
)
from bayesmort.models.paths import shocked_counts
from bayesmort.parts import Block, Draws, Replication, Step

# What the counts of the reference depend on.
_GENERATING = (
    "coefficient",
    "drift",
    "shock_sd",
    "winter_shocks",
    "shock_autocorrelation",
    "extra_dispersion",
)


@dataclass(frozen=True)
class Prediction:
    """What follows from draws of one series' parameters."""

    series: PreparedSeries

    def steps(self) -> list[Step]:
        """Return the steps to `expected`, each named as its variable in the PyMC model."""
        series, gaps = self.series, self._gaps
        targets = series.history.targets

        def level_drift(
            rng: Generator, drift: Array, drift_sd: Array, slope_drift_sd: Array
        ) -> Array:
            return series.drift.extend(rng, drift, drift_sd, slope_drift_sd)

        def shock_size(shock_sd: Array, winter_shocks: Array) -> Array:
            return self._shock_size(shock_sd, winter_shocks, targets)

        def lingering_shock(
            shock_size: Array, last_shock: Array, shock_autocorrelation: Array
        ) -> Array:
            # The shock in progress at the cutoff fades into the first targets.
            fading = shock_autocorrelation[:, None] ** gaps.cumsum()
            return shock_size * last_shock[:, None] * fading

        def shocks(
            rng: Generator, last_shock_variance: Array, shock_autocorrelation: Array
        ) -> Array:
            start = rng.normal(0, np.sqrt(last_shock_variance))
            return model.draw_shocks(rng, start, shock_autocorrelation, gaps)

        def expected_mean(
            trend_and_season: Array, level_drift: Array, lingering_shock: Array
        ) -> Array:
            return trend_and_season * np.exp(level_drift + lingering_shock)

        def expected(
            rng: Generator,
            expected_mean: Array,
            shock_size: Array,
            shocks: Array,
            extra_dispersion: Array,
        ) -> Array:
            dispersion = 1 + extra_dispersion[:, None]
            return shocked_counts(rng, expected_mean, shock_size, shocks, dispersion)

        functions = (level_drift, shock_size, lingering_shock, shocks, expected_mean, expected)
        return [Step.of(it, date=series.history.dates[targets]) for it in functions]

    def point(self, draws: Draws) -> Array:
        """Return the exponential of the mean log forecast, free of the steps' own noise."""
        drift = self.series.drift.likely(draws["drift"], draws["drift_sd"], draws["slope_drift_sd"])
        logs = np.log(draws["trend_and_season"]) + drift + draws["lingering_shock"]
        return np.exp(logs.mean(axis=0))

    def reference_fit(self, draws: Draws) -> tuple[Array, Array]:
        """Return the mean and the variance of each count that was learnt from."""
        typical = (np.median(draws[name], axis=0, keepdims=True) for name in _GENERATING)
        mean, size, _, extra = self._reference(*typical)
        fitted = np.full((2, len(self.series.offset)), np.nan)
        fitted[:, self.series.reference] = np.r_[mean, mean * (1 + extra + mean * size**2)]
        return fitted[0], fitted[1]

    def replication(self, block: Block) -> Replication:
        """Return how the model would repeat its reference periods."""
        series, gaps = self.series, self.series.weeks_since

        def deaths(rng: Generator, *parameters: Array) -> Array:
            return model.simulate(*self._reference(*parameters), gaps, rng=rng, size=None)

        def log_likelihood(*parameters: Array) -> Array:
            from scipy.special import gammaln

            from bayesmort.models.baseline.adaptive.kalman import run_filter

            counts, bounds = series.history.deaths[series.reference], series.bounds
            draws = zip(*self._reference(*parameters), strict=True)
            return np.array(
                [
                    run_filter(counts, mean, size, np.array(it), gaps, bounds)[0]
                    for mean, size, *it in draws
                ]
            ) - gammaln(counts + 1)

        dates = {"reference_date": series.history.dates[series.reference]}
        return Replication(
            replace(block, keep=_GENERATING),
            series.reference,
            Step("replicated_deaths", deaths, ("rng", *_GENERATING), dates),
            Step("log_likelihood", log_likelihood, _GENERATING, dates),
        )

    def _reference(self, *parameters: Array) -> tuple[Array, Array, Array, Array]:
        """Return the mean and shock size of each period, the autocorrelation and the dispersion."""
        coefficient, drift, shock_sd, winter_shocks, rho, extra = parameters
        series, rows = self.series, self.series.reference
        regular = series.offset[rows] + coefficient @ series.design[rows].T
        mean = np.exp(regular + drift @ series.drift.waves.T)
        return mean, self._shock_size(shock_sd, winter_shocks, rows), rho, extra

    def _shock_size(self, shock_sd: Array, winter_shocks: Array, periods: Array) -> Array:
        return shock_sd[:, None] * np.exp(winter_shocks[:, None] * self.series.winter[periods])

    @cached_property
    def _gaps(self) -> Array:
        """The weeks from the last count to the first target, and between the targets."""
        history, last = self.series.history, self.series.reference[-1]
        weeks = (history.years[history.targets] - history.years[last]) * WEEKS_PER_YEAR
        # Targets among the reference periods start afresh.
        return np.r_[weeks[0] if weeks[0] > 0 else LONG_AGO_WEEKS, np.diff(weeks)]
