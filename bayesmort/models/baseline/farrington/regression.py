"""Many quasi-Poisson regressions on seasonal levels and a trend, solved together.

Arrays are shaped (member, level, fit). Given the trend, each level has a closed form, so a fit is
a one-dimensional Newton solve. Nothing here calls BLAS and each fit stops on its own, so its
digits do not depend on which other fits share the arrays.
"""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort._core.counts import HALF_DEATH

# A yearly trend past this (a factor of 7 a year) means that the few deaths of a sparse series
# all lie at one end of the window, where the likelihood has no maximum.
_STEEPEST_TREND = 2.0
_TINY = 1e-300


class _PerFit:
    """Fields whose last axis runs over fits."""

    __dataclass_fields__: ClassVar[dict[str, Any]]

    def take(self, index: Array | slice) -> Self:
        """Return some of the fits."""
        if isinstance(index, slice) and index == slice(0, None):
            return self
        return type(self)(*(_of(getattr(self, name), index) for name in self.__dataclass_fields__))

    def put(self, index: Array | slice, other: Self) -> None:
        """Overwrite some of the fits."""
        for field in fields(self):
            getattr(self, field.name)[..., index] = getattr(other, field.name)


@dataclass(frozen=True)
class Reference(_PerFit):
    """The reference weeks of each fit.

    Attributes
    ----------
    counts
        Zero where unused.
    used, observed
        Whether a cell is in the fit, and whether it is also a real count and not an imputed one.
    time
        Years from the target, so negative.
    exposure
        The population over the target's, or ones.
    least_dispersion
        A floor on the dispersion of each fit, at least 1.
    """

    counts: Array
    used: Array
    observed: Array
    time: Array
    exposure: Array
    least_dispersion: Array

    @cached_property
    def powers(self) -> list[Array]:
        """`time` and its square."""
        return [self.time, self.time * self.time]

    @cached_property
    def sizes(self) -> tuple[Array, Array, Array]:
        """The levels, the weeks and the imputed weeks that each fit uses."""
        by_level = self.used.sum(axis=0, dtype=np.uint16)
        weeks = by_level.sum(axis=0, dtype=int)
        real = self.observed.sum(axis=0, dtype=np.uint16).sum(axis=0, dtype=int)
        return (by_level > 0).sum(axis=0), weeks, weeks - real


@dataclass(frozen=True)
class Regressions(_PerFit):
    """The estimates of each fit.

    Attributes
    ----------
    levels
        The mean of each level at the target's date and population; level 0 is the prediction.
    fitted
        The mean of every cell, used or not.
    level_deaths, level_time
        The weighted deaths of each level and their fitted mean time.
    too_high
        Whether the trend was dropped for predicting more than any reference count.
    information
        The information about the trend at dispersion 1; infinite where there is no trend.
    pearson, freedom
        The dispersion before any floor, and its degrees of freedom.
    imputed
        How many imputed weeks it holds.
    """

    levels: Array
    level_deaths: Array
    level_time: Array
    trend: Array
    has_trend: Array
    too_high: Array
    information: Array
    pearson: Array
    freedom: Array
    imputed: Array
    dispersion: Array
    weights: Array
    fitted: Array

    @property
    def standard_error(self) -> Array:
        """The standard error of the log of the prediction."""
        own_level = 1 / np.maximum(self.level_deaths[0], HALF_DEATH)
        return np.sqrt(self.dispersion * (own_level + self.level_time[0] ** 2 / self.information))


def fit_regressions(
    reference: Reference, trend: bool, threshold: float | None, drop_high: bool
) -> Regressions:
    """Fit, down-weight Anscombe residuals above `threshold`, refit, and drop unsound trends."""
    fits = _fit_reweighted(reference, trend, threshold)
    if trend:
        too_high = drop_high & fits.has_trend & (fits.levels[0] > reference.counts.max(axis=(0, 1)))
        dropped = np.flatnonzero(too_high | ~fits.has_trend)
        if len(dropped):
            fits.put(dropped, _fit_reweighted(reference.take(dropped), False, threshold))
        fits.too_high[:] = too_high
    return fits


def _fit_reweighted(reference: Reference, trend: bool, threshold: float | None) -> Regressions:
    size = reference.counts.shape[-1]
    shape = np.ones(reference.counts.shape)
    first = _fit(
        reference, reference.used.astype(float), np.zeros(size), np.full(size, trend), shape
    )
    if threshold is None:
        return first
    weights = _outbreak_weights(reference, first, threshold)
    return _fit(reference, weights, first.trend, first.has_trend, shape)


def _outbreak_weights(reference: Reference, fits: Regressions, threshold: float) -> Array:
    # An Anscombe residual is never above Pearson's, and leverage raises it by a bounded factor,
    # so only a few cells need a closer look.
    reach = np.maximum(
        reference.time.max(axis=0) - fits.level_time, fits.level_time - reference.time.min(axis=0)
    )
    most_leverage = fits.fitted.max(axis=0) * _leverage(reach, fits.information, fits.level_deaths)
    least_variance = fits.dispersion * np.maximum(1 - most_leverage, 0) * fits.fitted.min(axis=0)
    is_high = reference.counts - fits.fitted > threshold * np.sqrt(least_variance)
    high = np.unravel_index(np.flatnonzero(is_high), is_high.shape)
    level, fit = high[1:], high[2]
    counts, fitted = reference.counts[high], fits.fitted[high]
    distance = reference.time[high] - fits.level_time[level]
    leverage = fitted * _leverage(distance, fits.information[fit], fits.level_deaths[level])
    variance = fits.dispersion[fit] * np.where(leverage < 1 - 1e-9, 1 - leverage, np.inf)
    residual = 1.5 * (counts ** (2 / 3) * fitted ** (-1 / 6) - fitted**0.5) / variance**0.5
    weights = reference.used.astype(float)
    weights[high] = np.where(residual > threshold, np.maximum(residual, 1e-9) ** -2.0, 1.0)
    weights *= reference.sizes[1] / np.maximum(_total(_total(weights)), _TINY)
    return weights


def _leverage(distance: Array, information: Array, level_deaths: Array) -> Array:
    """Return the leverage of one expected death at a distance in time from its level's middle."""
    return distance**2 / information + 1 / np.maximum(level_deaths, 1e-100)


def _fit(
    reference: Reference, weights: Array, trend: Array, has_trend: Array, shape: Array
) -> Regressions:
    """Fit from a starting trend. `shape` holds exp(trend * time), and is kept up to date."""
    time = reference.time
    deaths = weights * reference.counts
    level_deaths, death_time = _total(deaths), _total(_dot(deaths, time))
    size = weights * reference.exposure
    trend, has_trend = trend.copy(), has_trend.copy()
    level_size, level_time = np.empty((2, *level_deaths.shape))
    information = np.empty(len(trend))
    fits: Any = slice(None)
    for attempt in range(50):
        is_whole = isinstance(fits, slice)
        weighted = np.multiply(_of(size, fits), _of(shape, fits), out=deaths if is_whole else None)
        level_size[:, fits] = own_size = np.maximum(_total(weighted), _TINY)
        mean, square = (_dot(weighted, _of(it, fits)) / own_size for it in reference.powers)
        level_time[:, fits], own_deaths = mean, _of(level_deaths, fits)
        information[fits] = _total(own_deaths * (square - mean**2))
        has_trend[fits] &= (information[fits] > 1e-9) & (np.abs(trend[fits]) < _STEEPEST_TREND)
        score = death_time[fits] - _total(own_deaths * mean)
        step = np.divide(score, information[fits], out=np.zeros_like(score), where=has_trend[fits])
        moving = np.abs(step) > 1e-7
        if not moving.any():
            break
        trend[fits] += np.where(moving, np.clip(step, -0.5, 0.5), 0)
        # Exponentials are most of the cost, so once few fits still move, only those go on.
        if is_whole and moving.mean() > 0.3:
            np.exp(np.multiply(trend, time, out=shape), out=shape)
        else:
            fits = np.arange(len(trend))[fits][moving]
            shape[..., fits] = np.exp(trend[fits] * _of(time, fits))
        if attempt == 48:
            has_trend[fits] &= ~moving if isinstance(fits, slice) else False

    levels = level_deaths / level_size
    # The work arrays are reused: allocating them costs as much as the arithmetic.
    fitted = np.multiply(shape, levels, out=deaths)
    fitted *= reference.exposure
    squares = np.square(np.subtract(reference.counts, fitted, out=size), out=size)
    squares /= np.maximum(fitted, _TINY)
    squares *= reference.observed
    seasons, weeks, imputed = reference.sizes
    freedom = weeks - seasons - has_trend
    # An imputed week sits on the curve, so it counts with the misfit that real ones had.
    chi_square = _total(_dot(squares, weights)) + imputed * reference.least_dispersion
    pearson = np.where(freedom > 0, chi_square / np.maximum(freedom, 1), 0)
    levels[0] = np.where(level_deaths[0] > 0, levels[0], HALF_DEATH / level_size[0])
    return Regressions(
        levels=levels,
        level_deaths=level_deaths,
        level_time=level_time,
        trend=trend,
        has_trend=has_trend,
        too_high=np.zeros(len(trend), bool),
        information=np.where(has_trend, information, np.inf),
        pearson=pearson,
        freedom=freedom,
        imputed=imputed.copy(),
        dispersion=np.maximum(pearson, reference.least_dispersion),
        weights=weights,
        fitted=fitted,
    )


def _of(values: Array, fits: Array | slice) -> Array:
    # Indexing by an array would move the fits first in memory, which changes the order of sums.
    return values[..., fits] if isinstance(fits, slice) else values.take(fits, axis=-1)


def _dot(first: Array, second: Array) -> Array:
    if first[0].size == 1:
        return _total(first * second)
    return np.einsum("mlf,mlf->lf", first, second)


def _total(values: Array) -> Array:
    """Add along the first axis. For a single result, sum would add in another order."""
    return values.sum(axis=0) if values[0].size > 1 else values.cumsum(axis=0)[-1]
