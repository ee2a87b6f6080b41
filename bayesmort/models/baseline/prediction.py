"""From the posterior of a regression to paths whose sums can be trusted: a sandwich adjustment.

A regression takes all scatter for independent noise. The residual process says which share of it
is autocorrelated shocks, and how far the level drifts. Both are simulated through the reference
periods, where they bend the fit, and on through the targets.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.random import Generator

from bayesmort._core.arrays import Array
from bayesmort.data.series import History
from bayesmort.models.paths import autoregression, shocked_counts
from bayesmort.parts import Step

# Keeps the extremes of a vague prior within what a count can hold.
_LARGEST_LOG_ERROR = 10.0
# A random walk's variance about a fitted line, over its variance across the whole span.
_WALK_ABOUT_A_LINE = 1 / 15


@dataclass(frozen=True)
class Scatter:
    """How the dispersion of counts about `mean` divides between noise, shocks and drift.

    `drift_years` is the span of a window whose dispersion holds the drift about its trend. Days
    have several periods `per_week`. Their dispersion says too little of the shocks, which then keep
    the size that the weeks gave them.
    """

    mean: Array
    drift_years: float = 0.0
    per_week: int = 1

    def of_counts(self, dispersion: Array, noise: Array, shock_sd: Array, drift_sd: Array) -> Array:
        """Return the share of the dispersion that is count noise, and at least Poisson's."""
        moving = sum(self._variances(shock_sd, drift_sd))
        if self.per_week > 1:
            return np.maximum(dispersion - moving, 1)
        return np.maximum(dispersion / (1 + moving / noise[:, None]), 1)

    def of_shocks(self, beyond_counts: Array, shock_sd: Array, drift_sd: Array) -> Array:
        """Return the relative size of the shocks that explain their share of the rest."""
        shock, drift = self._variances(shock_sd, drift_sd)
        if self.per_week > 1:
            return np.sqrt(np.log1p(shock / self.mean))
        variance = np.maximum(beyond_counts, 0) * shock / np.maximum(shock + drift, 1e-300)
        return np.sqrt(np.log1p(variance / self.mean))

    def _variances(self, shock_sd: Array, drift_sd: Array) -> tuple[Array, Array]:
        drift = drift_sd[:, None] ** 2 * self.drift_years * _WALK_ABOUT_A_LINE
        return shock_sd[:, None] ** 2 * self.mean, drift * self.mean

    def replicate(
        self, rng: Generator, years: Array, gaps: Array, dispersion: Array, process: list[Array]
    ) -> Array:
        """Draw reference counts, `gaps` periods apart, with the residual process about them."""
        noise, shock_sd, rho, drift_sd = process
        of_counts = self.of_counts(dispersion, noise, shock_sd, drift_sd)
        size = self.of_shocks(dispersion - of_counts, shock_sd, drift_sd)
        shocks, walk = rng.standard_normal((2, len(years), len(noise)))
        shocks = autoregression(shocks, rho ** (gaps[:, None] / self.per_week))
        walk = (walk * np.sqrt(np.diff(years, prepend=years[0]))[:, None]).cumsum(axis=0)
        # The fitted level and trend have taken up the rest of the drift.
        line = np.column_stack([np.ones(len(years)), years - years[0]])
        walk -= line @ np.linalg.lstsq(line, walk)[0]
        drift = np.minimum(drift_sd * walk * bool(self.drift_years), _LARGEST_LOG_ERROR)
        return shocked_counts(rng, self.mean * np.exp(drift.T), size, shocks.T, of_counts)


@dataclass(frozen=True)
class Sandwich:
    """The steps from a regression's `estimation_error` and `dispersion` to counts.

    The first is the relative error of each target's forecast as the posterior has it.

    Attributes
    ----------
    scatter
        Its mean is the point forecast, with any positive stand-in where `blank` is NaN.
    influence
        How a relative change in each period's count moves each forecast, shaped (target, period).
    centre
        The posterior mean of `estimation_error`, about which it is narrowed.
    per_target
        Turns draws of `dispersion` into the variance over the mean of each target.
    slope_sd
        The size of a yearly trend that the regression leaves out, of either sign.
    least_mean
        For least squares, whose errors add and need this floor. Otherwise they multiply.
    rival
        The ratio to the forecast of a rival one, which half of the draws follow.
    """

    history: History
    scatter: Scatter
    blank: Array
    influence: Array
    centre: Array
    per_target: Callable[[Array], Array] = np.asarray
    slope_sd: float = 0.0
    least_mean: float | None = None
    rival: Array | None = None

    def steps(self) -> list[Step]:
        """Return the steps, each named as its variable in the PyMC model."""
        history, scatter, first = self.history, self.scatter, self._first
        ahead, length = history.targets - first, len(history.dates) - first
        bend = self.influence[:, first:]

        def count_dispersion(
            dispersion: Array, noise_dispersion: Array, shock_sd: Array, drift_sd: Array
        ) -> Array:
            whole = self.per_target(dispersion)
            return scatter.of_counts(whole, noise_dispersion, shock_sd, drift_sd)

        def shock_size(
            dispersion: Array, count_dispersion: Array, shock_sd: Array, drift_sd: Array
        ) -> Array:
            rest = self.per_target(dispersion) - count_dispersion
            return scatter.of_shocks(rest, shock_sd, drift_sd)

        def shocks(rng: Generator, shock_autocorrelation: Array) -> Array:
            noise = rng.standard_normal((length, len(shock_autocorrelation)))
            return autoregression(noise, shock_autocorrelation ** (1 / scatter.per_week)).T

        def level_drift(rng: Generator, drift_sd: Array) -> Array:
            walk = rng.standard_normal((length, len(drift_sd)))
            # Several times as fast as cumsum, which would go down one draw after another.
            for before, row in pairwise(walk):
                row += before
            walk *= drift_sd / np.sqrt(history.periods_per_year)
            if self.slope_sd:
                years = history.years[first:] - history.years[first]
                slope = self.slope_sd * rng.standard_normal(len(drift_sd))
                for row, year in zip(walk, years, strict=True):
                    row += year * slope
            return walk.T

        def sandwich_error(
            estimation_error: Array,
            dispersion: Array,
            count_dispersion: Array,
            shock_size: Array,
            shocks: Array,
            shock_autocorrelation: Array,
        ) -> Array:
            narrowing = np.sqrt(count_dispersion / self.per_target(dispersion))
            error, bent = estimation_error - self.centre, shock_size * (shocks @ bend.T)
            # The posterior has counted the shocks as independent. So it is narrowed to the count
            # noise, and they are added with their autocorrelation. For the total it is left whole
            # and only what the autocorrelation adds is added, which gives the same variance, and
            # passes on in full a shift that a user's change to the model has made.
            level, bent_level = (it @ self._shares for it in (error, bent))
            carried = shock_autocorrelation ** (1 / scatter.per_week)
            gain = np.polynomial.polynomial.polyval(carried, self._lagged_influence)
            total = level - bent_level * np.sqrt(1 - 1 / np.maximum(gain, 1))
            pattern = (error - level[:, None]) * narrowing - bent
            return self.centre + pattern + (total - pattern @ self._shares)[:, None]

        def expected_mean(rng: Generator, sandwich_error: Array, level_drift: Array) -> Array:
            error = sandwich_error + level_drift[:, ahead] - level_drift @ bend.T
            if self.least_mean is None:
                mean = scatter.mean * np.exp(np.minimum(error, _LARGEST_LOG_ERROR))
            else:
                mean = np.maximum(scatter.mean * (1 + error), self.least_mean)
            if self.rival is not None:
                mean *= np.where(rng.random((len(mean), 1)) < 0.5, self.rival, 1)
            return mean * self.blank

        def expected(
            rng: Generator,
            expected_mean: Array,
            shock_size: Array,
            shocks: Array,
            count_dispersion: Array,
        ) -> Array:
            own = shocks[:, ahead]
            return shocked_counts(rng, expected_mean, shock_size, own, count_dispersion)

        dates, path = history.dates[history.targets], history.dates[first:]
        return [
            *(Step.of(it, date=dates) for it in (count_dispersion, shock_size)),
            *(Step.of(it, path=path) for it in (shocks, level_drift)),
            *(Step.of(it, date=dates) for it in (sandwich_error, expected_mean, expected)),
        ]

    @cached_property
    def _first(self) -> int:
        return min(int(np.argmax(self.influence.any(axis=0))), self.history.first_target)

    @cached_property
    def _shares(self) -> Array:
        """Each target's share of the total."""
        expected = np.nan_to_num(self.scatter.mean * self.blank)
        return expected / max(expected.sum(), 1e-300)

    @cached_property
    def _lagged_influence(self) -> Array:
        """The factor by which autocorrelation raises the total's error, as a polynomial in it."""
        on_total = (self._shares @ self.influence)[self._first :]
        lagged = np.correlate(on_total, on_total, "full")[len(on_total) - 1 :]
        return np.r_[1, 2 * lagged[1:] / max(lagged[0], 1e-300)]
