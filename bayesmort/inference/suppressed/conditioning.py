"""Drawing the suppressed counts of one period so that they add up to its published totals.

The counts y are independent negative binomials within their bounds, given that

    coefficients @ y = wanted + error,   error ~ Normal(0, variances)

where an exact equation has no error. They are drawn one after another, as tables with fixed margins
usually are. Each takes its own distribution, times the probability that the counts still to come
can make up the rest. For that probability those are taken as normal, with the moments that
expectation propagation finds, and it is zero where their bounds rule the rest out. The last
count of an exact equation needs no approximation, so two parts of a total are drawn exactly.

With one total, every draw can be completed. With totals that cross, as those over ages and over
sexes do, a draw may reach a dead end, and then continues as a copy of another.
"""

from typing import NamedTuple

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort._core.censoring import Censored, log_mass, numpy_math
from bayesmort.inference.suppressed.published_totals import NEGLIGIBLE
from bayesmort.inference.suppressed.ratios import SHAPE

# These keep the normal approximations finite, and hardly move the draws. An exact equation has
# this variance in them.
_TINY_VARIANCE = 1e-4
# Whole numbers cannot follow a normal distribution that is narrower than this.
_LEAST_VARIANCE = 0.25
# A count's normal distribution has at most this many times the variance of its bounds' range.
_WIDEST = 10
_ROUNDS = 6
_STEP = 0.6


class System(NamedTuple):
    """Some equations, with `coefficients` shaped (equation, count)."""

    coefficients: Array
    wanted: Array
    variances: Array


def draw_given(
    system: System, cells: Censored, log_means: Array, rng: np.random.Generator
) -> Array | None:
    """Draw counts that meet the equations, shaped (draw, count), or return None if none was found.

    `log_means` has the same shape. A total has no distribution but that of its parts, so where it
    is itself suppressed, all the values within its bounds have the same weight.
    """
    coefficients, values = system.coefficients, cells.values
    is_part = ~(coefficients > 0).any(axis=0)
    centres = log_means.mean(axis=0)
    log_masses = is_part * log_mass(numpy_math(), values, centres, SHAPE)
    log_masses[values > cells.most] = -np.inf
    # Shaped (draw, count). A draw's own mean adds this times a count to its log mass.
    tilts = is_part * (
        np.logaddexp(-centres, -np.log(SHAPE)) - np.logaddexp(-log_means, -np.log(SHAPE))
    )
    means, variances = _normal_counts(system, cells, log_masses)
    # Shaped (value, count): each count's true log mass, less that of its normal distribution.
    corrections = log_masses + (values - means) ** 2 / (2 * variances)
    settled_by = _settled_by(system)
    means = means + variances * tilts
    gains = _gains(system, variances)

    # Shaped (draw, equation): what the counts still to come must make up, and their mean.
    rest, rest_mean = np.tile(system.wanted, (len(means), 1)), means @ coefficients.T
    ends = np.sort([coefficients * cells.least, coefficients * cells.most], axis=0)
    least_after, most_after = ends.sum(axis=2, keepdims=True) - ends.cumsum(axis=2)
    counts = np.zeros(means.shape)
    for cell, (column, gain) in enumerate(zip(coefficients.T, gains, strict=True)):
        own, value = np.flatnonzero(column), values[:, cell, None]
        rest_mean[:, own] -= means[:, cell, None] * column[own]
        # Shaped (value, draw).
        log_weights = log_masses[:, cell, None] + value * (
            tilts[:, cell] + (rest - rest_mean) @ gain - value * (gain @ column) / 2
        )
        for equation in own[system.variances[own] == 0]:
            left = rest[:, equation] - column[equation] * value
            log_weights[left < least_after[equation, cell] - NEGLIGIBLE] = -np.inf
            log_weights[left > most_after[equation, cell] + NEGLIGIBLE] = -np.inf
        for last, equation in settled_by.get(cell, ()):
            left = (rest[:, equation] - column[equation] * value) / coefficients[equation, last]
            steps = np.rint(left - cells.least[last]).astype(int)
            log_weights += corrections[:, last].take(steps, mode="clip")
        is_dead = np.isinf(log_weights).all(axis=0)
        if is_dead.all():
            return None
        if is_dead.any():
            copied = rng.choice(np.flatnonzero(~is_dead), is_dead.sum())
            for state in (log_weights.T, counts, rest):
                state[is_dead] = state[copied]
        reached = np.exp(log_weights - log_weights.max(axis=0)).cumsum(axis=0)
        steps = (reached <= rng.random(len(counts)) * reached[-1]).sum(axis=0)
        counts[:, cell] = cells.least[cell] + steps
        rest[:, own] -= counts[:, cell, None] * column[own]
    return counts


def _settled_by(system: System) -> dict[int, list[tuple[int, int]]]:
    """Return, for a count, the later ones that it settles, each with the equation that says how."""
    first: dict[int, tuple[int, int]] = {}
    for equation in np.flatnonzero(system.variances == 0).tolist():
        *earlier, last = np.flatnonzero(system.coefficients[equation]).tolist()
        if earlier:
            first[last] = min(first.get(last, (last, 0)), (earlier[-1], equation))
    settled: dict[int, list[tuple[int, int]]] = {}
    for last, (cell, equation) in first.items():
        settled.setdefault(cell, []).append((last, equation))
    return settled


def _normal_counts(system: System, cells: Censored, log_masses: Array) -> tuple[Array, Array]:
    """Return a normal distribution for each count that gives it the right moments in the system."""
    coefficients, values = system.coefficients, cells.values
    least_precision = 12 / (_WIDEST * (cells.most - cells.least + 1) ** 2)
    # The natural parameters of what the other counts and the equations say of each count.
    outer_precision = outer_shift = precision = shift = np.zeros(len(cells))
    for step in (1, *[_STEP] * _ROUNDS):
        log_weights = log_masses + values * (outer_shift - values * outer_precision / 2)
        weights = np.exp(log_weights - log_weights.max(axis=0))
        weights /= weights.sum(axis=0)
        mean = (weights * values).sum(axis=0)
        variance = np.maximum((weights * (values - mean) ** 2).sum(axis=0), _LEAST_VARIANCE / 4)
        new_precision = np.maximum(1 / variance - outer_precision, least_precision)
        new_shift = mean * (new_precision + outer_precision) - outer_shift
        precision = precision + step * (new_precision - precision)
        shift = shift + step * (new_shift - shift)

        covariance = (coefficients / precision) @ coefficients.T
        covariance += np.diag(system.variances + _TINY_VARIANCE)
        solved = np.linalg.solve(covariance, coefficients)
        reach = (coefficients * solved).sum(axis=0)
        pull = (system.wanted - coefficients @ (shift / precision)) @ solved
        outer_precision = 1 / np.maximum(1 / reach - 1 / precision, _LEAST_VARIANCE)
        outer_shift = outer_precision * (shift / precision + pull / reach)
    return shift / precision, 1 / precision


def _gains(system: System, variances: Array) -> Array:
    """Return each count's coefficients times the precision of the sums of those that follow it."""
    precision, gains = np.diag(1 / (system.variances + _TINY_VARIANCE)), []
    for column, variance in zip(system.coefficients.T[::-1], variances[::-1], strict=True):
        gains.append(gain := precision @ column)
        # The Sherman-Morrison formula adds this count to those that follow.
        precision -= np.outer(gain, gain) / (1 / variance + gain @ column)
    return np.array(gains[::-1])
