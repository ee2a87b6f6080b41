"""From the posterior of a regression to paths whose sums can be trusted."""

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.models.baseline.regression.fitting import Fitted
from bayesmort.models.paths import autoregression, shocked_counts
from bayesmort.parts import Draws

_LARGEST_LOG_ERROR = 10.0


def draw_paths(
    rng: np.random.Generator, fitted: Fitted, draws: Draws, has_trend: bool
) -> tuple[Array, Array, Array]:
    """Return draws of the mean, the count and the dispersion, each shaped (draw, target).

    The regression takes all scatter for independent noise. The residual process says which share
    of it is autocorrelated shocks, and how far the level drifts. Both are simulated through the
    reference periods, where they bend the fit, and on through the targets.

    Without `has_trend` the level also follows a line, of either sign, about as steep as the one
    left in the residuals: the forecast stays the method's own, and its interval admits the error.
    """
    design, expected = fitted.design, fitted.expected
    history, problem = design.history, design.problem
    dispersion = draws["dispersion"][:, None]
    if problem.family == "negative-binomial":
        dispersion = problem.variance(expected, fitted.size, dispersion) / expected
    shock_variance = draws["shock_sd"][:, None] ** 2 * expected
    noise_share = 1 / (1 + shock_variance / draws["noise_dispersion"][:, None])
    noise = np.maximum(dispersion * noise_share, 1)
    shock_size = np.sqrt(np.log1p(np.maximum(dispersion - noise, 0) / expected))

    first = min(design.reference[0], history.first_target)
    past, ahead = design.reference - first, history.targets - first
    shocks, steps = rng.standard_normal((2, len(history.dates) - first, len(dispersion)))
    shocks = autoregression(shocks, draws["shock_autocorrelation"])
    level = steps.cumsum(axis=0)
    level *= draws["drift_sd"] / np.sqrt(history.periods_per_year)
    if not has_trend:
        slopes = _residual_trend(fitted) * rng.standard_normal(shocks.shape[1])
        level += np.outer(history.years[first:], slopes)
    level -= level[past].mean(axis=0)

    # Errors are in deaths until the end: a least-squares mean may be all but zero.
    bend = fitted.smoother * np.maximum(fitted.solution.fitted, 0)
    error = (expected[:, None] * level[ahead] - bend @ level[past]).T
    error -= shock_size * (bend @ shocks[past]).T
    departure = (draws["coefficient"] - fitted.solution.coefficients) @ design.ahead.T
    error += departure * problem.slope(expected, fitted.size) * np.sqrt(noise / dispersion)
    if problem.family == "normal":
        mean = np.maximum(expected + error, design.least_mean)
    else:
        mean = expected * np.exp(np.minimum(error / expected, _LARGEST_LOG_ERROR))

    counts = shocked_counts(rng, mean, shock_size, shocks[ahead].T, noise)
    return mean, counts, np.broadcast_to(dispersion, mean.shape)


def _residual_trend(fitted: Fitted) -> float:
    """Return the yearly slope of the residuals, as a share of the typical count."""
    design, problem = fitted.design, fitted.design.problem
    time = design.history.years[design.reference]
    time = time - problem.design @ np.linalg.lstsq(problem.design, time)[0]
    left = (problem.counts - fitted.solution.fitted) / problem.size
    return float(time @ left / max(time @ time, 1.0) / problem.typical)
