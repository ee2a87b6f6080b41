"""The negative binomial likelihood of many series, with blank and suppressed counts."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort._core.censoring import Censored

# Far from any count; it keeps a wild proposal finite, to be refused.
_LARGEST_LOG_MEAN = 30.0


@dataclass(frozen=True)
class Counts:
    """Counts shaped (series, period), NaN where unknown.

    Those that are `hidden` only stand in for the bounds in `censored`, which go row by row.
    A `shape` has one value for each series.
    """

    deaths: Array
    hidden: Array
    censored: Censored

    @cached_property
    def shown(self) -> Array:
        """Which counts are known exactly."""
        return np.isfinite(self.deaths) & ~self.hidden

    @cached_property
    def typical(self) -> Array:
        """The mean count of each series, or 1 if that is more.

        Shapes are in proportion to it, and a tiny shape would make zeros likely at any mean.
        """
        periods = np.maximum(np.isfinite(self.deaths).sum(axis=1), 1)
        return np.maximum(np.nansum(self.deaths, axis=1) / periods, 1)

    @cached_property
    def _exact(self) -> Array:
        return np.where(self.shown, self.deaths, 0)

    @cached_property
    def _cells(self) -> tuple[Array, ...]:
        return np.nonzero(self.hidden)

    def log_likelihood(self, log_mean: Array, shape: Array) -> Array:
        """Return that of each series, less its `constant`."""
        mean = np.exp(np.clip(log_mean, -_LARGEST_LOG_MEAN, _LARGEST_LOG_MEAN))
        terms = np.log1p(mean / shape[:, None])
        terms *= self._exact + shape[:, None] * self.shown
        terms -= self._exact * np.minimum(log_mean, _LARGEST_LOG_MEAN)
        cells = self._cells
        terms[cells] = -self.censored.log_probability(mean[cells], shape[cells[0]])
        return -terms.sum(axis=1)

    def constant(self, shape: Array) -> Array:
        """Return the part of each series' log likelihood that holds the shape and not the mean."""
        from scipy.special import gammaln

        rises = gammaln(self._exact + shape[:, None]) - gammaln(shape)[:, None]
        return rises.sum(axis=1) - self._exact.sum(axis=1) * np.log(shape)

    def slopes(self, log_mean: Array, shape: Array) -> tuple[Array, Array]:
        """Return the slope and the downward curvature of each count's term in its log mean."""
        mean, counts, cells = np.exp(log_mean), self._exact.copy(), self._cells
        counts[cells], doubt = self.censored.moments(mean[cells], shape[cells[0]])
        damping = (self.shown | self.hidden) / (1 + mean / shape[:, None])
        curvature = mean * (1 + counts / shape[:, None])
        curvature[cells] = np.maximum(curvature[cells] - doubt, 0)
        return (counts - mean) * damping, curvature * damping**2
