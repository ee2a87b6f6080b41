"""The textbook prediction intervals of the frequentist mode, with periods independent."""

from collections.abc import Callable
from functools import partial

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort._core.counts import draw_counts
from bayesmort.models.baseline.plug_in import plug_in
from bayesmort.models.baseline.regression.fitting import Fitted
from bayesmort.parts import Run

Intervals = tuple[Callable[[], Array], tuple[Array, Array], Array]
# Student's t with fewer degrees of freedom than 2 has tails that swamp any total.
_LEAST_FREEDOM = 1.5
# Nearer to zero than this, over 2% of a t distribution would be cut off.
_LEAST_SCALES_ABOVE_ZERO = 2


def count_intervals(fitted: Fitted, run: Run) -> Intervals:
    """Return negative binomial draws, limits and dispersions that include the forecast's error."""
    expected = fitted.expected
    variance = fitted.design.problem.variance(expected, fitted.size, fitted.solution.dispersion)
    inflated = (variance + fitted.forecast_variance) / expected
    return *plug_in(expected * fitted.blank, inflated, run), variance / expected


def student_intervals(fitted: Fitted, run: Run, groups: Array | None) -> Intervals:
    """Return the draws, limits and dispersions of least squares, cut off at zero.

    `groups` labels every period of the history. Each group then has its own residual variance,
    unless it has too few periods or no scatter.
    """
    from scipy.special import stdtrit

    design, solution, expected = fitted.design, fitted.solution, fitted.expected
    freedom = np.full(len(expected), solution.spare.sum())
    dispersion = np.full(len(expected), solution.dispersion)
    if groups is not None:
        shared = groups[design.history.targets, None] == groups[design.reference]
        spare, squares = shared @ solution.spare, shared @ solution.squares
        own = (spare > _LEAST_FREEDOM) & (squares > 1e-12)
        freedom[own], dispersion[own] = spare[own], squares[own] / spare[own]
    variance = design.problem.variance(expected, fitted.size, dispersion)
    error = fitted.forecast_variance * dispersion / solution.dispersion
    scale = np.sqrt(variance + error) * fitted.blank
    reach = stdtrit(freedom, (1 + run.level) / 2) * scale
    draws = partial(_draw, expected, scale, freedom, run.draws, int(run.rng.integers(2**63)))
    return draws, (np.maximum(expected - reach, 0), expected + reach), variance / expected


def _draw(expected: Array, scale: Array, freedom: Array, draws: int, seed: int) -> Array:
    rng = np.random.default_rng(seed)
    counts = np.maximum(expected + scale * rng.standard_t(freedom, (draws, len(expected))), 0)
    # Near zero, the cut would raise every period's mean and carry a total off its estimate.
    small = expected < _LEAST_SCALES_ABOVE_ZERO * scale
    means = np.tile(expected[small], (draws, 1))
    counts[:, small] = draw_counts(rng, means, scale[small] ** 2 / expected[small])
    return counts
