"""The likelihood of counts with autocorrelated shocks, and the model's density, for Numba.

A Kalman filter integrates the shocks out: each count is negative binomial about its prediction
from the counts before it. Written with PyTensor's own operations, the filter takes several times
as long to compile and to run, so its gradient is derived here by hand.
"""

import math
from typing import Any

import numba
import numpy as np

from bayesmort._core.arrays import Array


@numba.njit(error_model="numpy")
def _log_gamma(value: float) -> tuple[float, float]:
    """Return it, less a constant, and its derivative: Stirling's series share one logarithm."""
    product, slope = 1.0, 0.0
    while value < 7:
        product, slope, value = product * value, slope - 1 / value, value + 1
    log, inverse = math.log(value), 1 / value
    square = inverse * inverse
    result = (value - 0.5) * log - value + inverse * (1 / 12 - square * (1 / 360 - square / 1260))
    slope += log - inverse / 2 - square * (1 / 12 - square * (1 / 120 - square / 252))
    return (result if product == 1 else result - math.log(product)), slope


@numba.njit(error_model="numpy")
def _prediction(mean: float, size: float, guess: float, doubt: float, extra: float) -> Any:
    """Return a count's negative binomial shape, its dispersion less 1, and the shape's softness."""
    # The factor is 1 + size * guess for any shock of realistic size, and never negative.
    root = math.sqrt((1 + size * guess) ** 2 + 1e-4)
    surplus = extra + size * size * doubt * mean
    return mean * (1 + size * guess + root) / 2 / surplus, surplus, root


@numba.njit(error_model="numpy")
def _sum_within(least: float, most: float, shape: float, surplus: float) -> Any:
    """Return the log of the mass between bounds over the first's, and two means within them.

    Those are of the count, and of how far its digamma function exceeds the first's.
    """
    mass = total = 1.0
    value, slope, mean, mean_slope = least, 0.0, least, 0.0
    while value < most:
        mass = min(mass * (value + shape) / (value + 1) * surplus / (1 + surplus), 1e250)
        slope, value = slope + 1 / (value + shape), value + 1
        total, mean, mean_slope = total + mass, mean + mass * value, mean_slope + mass * slope
    return math.log(total), mean / total, mean_slope / total


@numba.njit(error_model="numpy")
def run_filter(
    counts: Array, mean: Array, size: Array, scalars: Array, weeks_since: Array, bounds: Array
) -> tuple[Array, Array]:
    """Filter forwards.

    Parameters
    ----------
    counts, mean, size
        The counts, their means, and the relative size of a unit shock.
    scalars
        The weekly autocorrelation of the shocks, and the dispersion of count noise less 1.
    weeks_since
        The weeks since the count before. Zero marks padding, which is skipped.
    bounds
        Rows of the least and the most of suppressed counts, and zeros for the others. The term
        is that of the bounds; the shock, of which so few deaths say little, follows the stand-in.

    Returns
    -------
    terms
        The log density of each count given those before it, plus the log of its factorial.
    trail
        Before each count and after the last: the shock's mean, its variance, the share of it that
        is carried on to that count, the term's derivative by the log of its shape, and the count
        or its mean within its bounds.
    """
    rho, extra = scalars[0], scalars[1]
    terms, trail = np.zeros(len(mean)), np.zeros((len(mean) + 1, 5))
    shock = gap = carried = 0.0
    variance = 1.0
    for t in range(len(mean)):
        if weeks_since[t] == 0:
            continue
        if weeks_since[t] != gap:
            gap = weeks_since[t]
            carried = rho**gap
        trail[t, 0], trail[t, 1], trail[t, 2] = shock, variance, carried
        y, m, s = counts[t], mean[t], size[t]
        guess, doubt = carried * shock, 1 + carried * carried * (variance - 1)
        shape, surplus, _ = _prediction(m, s, guess, doubt, extra)
        is_hidden, log_dispersion = bounds[1, t] > 0, math.log(1 + surplus)
        k = bounds[0, t] if is_hidden else y
        above, below = _log_gamma(k + shape), _log_gamma(shape)
        terms[t] = above[0] - below[0] + k * math.log(surplus) - (k + shape) * log_dispersion
        trail[t, 3], trail[t, 4] = shape * (above[1] - below[1] - log_dispersion), y
        if is_hidden:
            others, trail[t, 4], slope = _sum_within(k, bounds[1, t], shape, surplus)
            terms[t] += others + math.lgamma(y + 1) - math.lgamma(k + 1)
            trail[t, 3] += shape * slope
        variance = doubt * (1 + extra) / (1 + surplus)
        shock = guess + doubt * s * (y - m - m * s * guess) / (1 + surplus)
    trail[-1, 0], trail[-1, 1] = shock, variance
    return terms, trail


@numba.njit(error_model="numpy")
def filter_gradient(
    counts: Array,
    mean: Array,
    size: Array,
    scalars: Array,
    weeks_since: Array,
    trail: Array,
    by_terms: Array,
    by_trail: Array,
) -> tuple[Array, Array, Array]:
    """Carry derivatives by the terms and the last shock back to `mean`, `size` and `scalars`."""
    rho, extra = scalars[0], scalars[1]
    by_mean, by_size = np.zeros(len(mean)), np.zeros(len(mean))
    by_rho = by_extra = 0.0
    by_shock, by_variance = by_trail[-1, 0], by_trail[-1, 1]
    for t in range(len(mean) - 1, -1, -1):
        if weeks_since[t] == 0:
            continue
        y, m, s, carried = counts[t], mean[t], size[t], trail[t, 2]
        guess, doubt = carried * trail[t, 0], 1 + carried * carried * (trail[t, 1] - 1)
        shape, surplus, root = _prediction(m, s, guess, doubt, extra)
        inverse, miss = 1 / (1 + surplus), y - m - m * s * guess
        by_log_shape, k = trail[t, 3], trail[t, 4]
        by_surplus = by_terms[t] * ((k - by_log_shape) / surplus - (k + shape) * inverse)
        by_log_shape *= by_terms[t]

        by_doubt = (by_variance * (1 + extra) + by_shock * s * miss) * inverse
        by_surplus -= by_doubt * doubt * inverse
        by_miss = by_shock * doubt * s * inverse
        by_extra += by_surplus + by_variance * doubt * inverse
        by_mean[t] = by_log_shape / m + by_surplus * s * s * doubt - by_miss * (1 + s * guess)
        by_size[t] = (by_log_shape / root - by_miss * m) * guess + by_surplus * 2 * s * doubt * m
        by_size[t] += by_shock * doubt * miss * inverse
        by_guess = by_log_shape * s / root + by_shock - by_miss * m * s
        by_doubt += by_surplus * s * s * m
        by_carried = by_guess * trail[t, 0] + by_doubt * 2 * carried * (trail[t, 1] - 1)
        by_rho += by_carried * weeks_since[t] * carried / rho
        by_shock, by_variance = by_guess * carried, by_doubt * carried * carried
    return by_mean, by_size, np.array([by_rho, by_extra])


def whole_density(
    points: Array, periods: Array, columns: Array, priors: Array, waves: Array, tails: float
) -> tuple[Array, Array, Array]:
    """Return the log density of `model.define` at each point, its gradient, and the last shock.

    Parameters
    ----------
    points
        Rows of the six standard parameters, the coefficients' steps, and the standard waves.
    periods
        Rows of the counts, the weeks since the last, the pilot's log mean, the winter and the
        two bounds.
    columns
        How each step and each wave moves the log mean, shaped (step or wave, period).
    priors
        The location and the scale of the six parameters and of the steps.
    waves
        The variance of each under a unit walk and a unit bend, and that of the noise.
    """
    counts, weeks_since, pilot, winter = periods[0], periods[1], periods[2], periods[3]
    first_wave, length = priors.shape[1], len(counts)
    values, gradients, last = (
        np.zeros(len(points)),
        np.zeros_like(points),
        np.zeros((len(points), 2)),
    )
    by_terms, by_trail = np.ones(length), np.zeros((1, 4))
    sizes, mean, size = np.zeros(len(columns)), np.zeros(length), np.zeros(length)
    for row in range(len(points)):
        z, by, value = points[row], gradients[row], 0.0
        free = [priors[0, i] + priors[1, i] * z[i] for i in range(6)]
        walk, bend, extra = math.exp(2 * free[0]), math.exp(2 * free[1]), math.exp(free[3])
        rho = 1 / (1 + math.exp(-free[4]))
        for i in range(6, len(z)):
            sizes[i - 6] = z[i]
            if i >= first_wave:
                variance = walk * waves[0, i - first_wave] + bend * waves[1, i - first_wave]
                sizes[i - 6] *= math.sqrt(variance / (1 + variance / waves[2, 0]))
        moved = sizes @ columns
        for t in range(length):
            mean[t] = math.exp(pilot[t] + moved[t])
            size[t] = math.exp(free[2] + free[5] * winter[t])

        scalars = np.array([rho, extra])
        terms, trail = run_filter(counts, mean, size, scalars, weeks_since, periods[4:])
        by_mean, by_size, by_scalars = filter_gradient(
            counts, mean, size, scalars, weeks_since, trail, by_terms, by_trail
        )
        last[row, 0], last[row, 1] = trail[-1, 0], trail[-1, 1]
        by[3], by[4] = by_scalars[1] * extra, by_scalars[0] * rho * (1 - rho)
        for t in range(length):
            value += terms[t]
            by_mean[t] *= mean[t]
            by[2] += by_size[t] * size[t]
            by[5] += by_size[t] * size[t] * winter[t]

        by_sizes = columns @ by_mean
        for i in range(6, first_wave):
            away = (z[i] - priors[0, i]) / priors[1, i]
            value -= (tails + 1) / 2 * math.log1p(away * away / tails)
            by[i] = by_sizes[i - 6] - (tails + 1) * away / (tails + away * away) / priors[1, i]
        for i in range(first_wave, len(z)):
            parts = walk * waves[0, i - first_wave], bend * waves[1, i - first_wave]
            variance = parts[0] + parts[1]
            spread = 1 + variance / waves[2, 0]
            value -= (z[i] ** 2 / spread + math.log(spread)) / 2
            by[i] = by_sizes[i - 6] * math.sqrt(variance / spread) - z[i] / spread
            by_variance = by_sizes[i - 6] * sizes[i - 6] / (variance * spread)
            by_variance += (z[i] ** 2 / spread - 1) / (spread * waves[2, 0])
            by[0] += by_variance * parts[0]
            by[1] += by_variance * parts[1]
        for i in range(6):
            value -= z[i] ** 2 / 2
            by[i] = by[i] * priors[1, i] - z[i]
        values[row] = value
    return values, gradients, last
