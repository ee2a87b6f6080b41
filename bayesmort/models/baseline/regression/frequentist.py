"""The textbook prediction intervals of the frequentist mode, with periods independent."""

from collections.abc import Callable
from functools import partial

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort._core.counts import draw_counts
from bayesmort.models.baseline.plug_in import plug_in
from bayesmort.models.baseline.regression.fitting import Fitted
from bayesmort.models.baseline.regression.reporting import as_forecast
from bayesmort.parts import Forecast, Run

# A group needs two degrees of freedom for a variance of its own, since with one Student's t has
# tails that swamp any total. The limit lies between the two, so that rounding cannot matter.
_LEAST_GROUP_FREEDOM = 1.5
# With a mean nearer to zero than this many scales, over 2% of a t distribution would be cut off.
# Set by judgement.
_LEAST_SCALES_ABOVE_ZERO = 2


def forecast(fitted: Fitted, run: Run, variance_groups: Array | None) -> Forecast:
    """Return Student's t limits for least squares, and negative binomial ones for counts.

    Both include the error of the forecast itself. For least squares, `variance_groups` may label
    every period of the history, and each group then has a residual variance of its own.
    """
    solution, expected = fitted.solution, fitted.expected
    if fitted.design.family == "normal":
        dispersion, freedom = _residual_dispersion(fitted, variance_groups)
        variance = fitted.target_variance(dispersion)
        forecast_variance = fitted.forecast_variance * dispersion / solution.dispersion
        scale = fitted.blanked(np.sqrt(variance + forecast_variance))
        counts, limits = _student_intervals(expected, scale, freedom, run)
    else:
        variance = fitted.target_variance(solution.dispersion)
        inflated = (variance + fitted.forecast_variance) / expected
        counts, limits = plug_in(fitted.blanked(expected), inflated, run)
    return as_forecast(
        fitted,
        expected=expected,
        dispersion=variance / expected,
        coefficients=solution.coefficients,
        standard_errors=solution.standard_errors,
        counts=counts,
        limits=limits,
    )


def _residual_dispersion(fitted: Fitted, groups: Array | None) -> tuple[Array, Array]:
    """Return each target's dispersion under least squares, and its degrees of freedom.

    A group with too few periods, or with no scatter, takes those of all periods together.
    """
    design, solution, targets = fitted.design, fitted.solution, len(fitted.expected)
    dispersion = np.full(targets, solution.dispersion)
    freedom = np.full(targets, solution.residual_freedom.sum())
    if groups is not None:
        same_group = groups[design.history.targets, None] == groups[design.reference]
        group_freedom = same_group @ solution.residual_freedom
        group_squares = same_group @ solution.squared_residuals
        has_own = (group_freedom > _LEAST_GROUP_FREEDOM) & (group_squares > 1e-12)
        dispersion[has_own] = group_squares[has_own] / group_freedom[has_own]
        freedom[has_own] = group_freedom[has_own]
    return dispersion, freedom


def _student_intervals(
    expected: Array, scale: Array, freedom: Array, run: Run
) -> tuple[Callable[[], Array], tuple[Array, Array]]:
    """Return deferred draws of Student's t and their limits, both cut off at zero."""
    from scipy.special import stdtrit

    half_width = stdtrit(freedom, (1 + run.level) / 2) * scale
    limits = np.maximum(expected - half_width, 0), expected + half_width
    seed = int(run.rng.integers(2**63))
    return partial(_draw, expected, scale, freedom, run.draws, seed), limits


def _draw(expected: Array, scale: Array, freedom: Array, draws: int, seed: int) -> Array:
    rng = np.random.default_rng(seed)
    uncut = expected + scale * rng.standard_t(freedom, (draws, len(expected)))
    counts = np.maximum(uncut, 0)
    # The cut raises a period's mean, which would carry totals and sums off their estimates. So
    # what it added is taken from all draws in proportion.
    added = (counts - uncut).mean(axis=0)
    counts *= expected / (expected + added)
    # Near zero that would distort them, so such periods are drawn as counts, with the same mean
    # and variance.
    is_small = expected < _LEAST_SCALES_ABOVE_ZERO * scale
    means = np.tile(expected[is_small], (draws, 1))
    counts[:, is_small] = draw_counts(rng, means, scale[is_small] ** 2 / expected[is_small])
    return counts
