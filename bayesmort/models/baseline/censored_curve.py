"""A log-linear curve through counts of which some are suppressed, and the stand-ins that it gives.

Where most counts are hidden, maximum likelihood is biased. The curve bends to meet the few counts
that are shown, and elsewhere sinks or rises to the mean at which a count is likeliest to be hidden.
With 1 to 9 hidden in 60 months, its forecast is over 10% too high at a mean of 2 and 7% too low at
5. Such errors do not cancel in a sum of series.

So the score is adjusted, in the manner of Firth (1993), by the part of the first-order bias that
the bounds cause. A count has the mean μ and the variance φμ. Given its bounds it has the mean M,
the variance V and the third central moment K, and h is the variance of its fitted log mean. Its
stand-in in the Poisson score is::

    M + h / 2 × (V / φ - (K + 2 (M - μ) V) / φ²)

Shown counts enter as they are. A ridge penalty steadies the curve, which matters for a forecast
since the exponential of a noisy trend is too high on average. A baseline takes only the stand-ins,
so the penalty never shrinks what the shown counts say.
"""

from typing import NamedTuple

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort._core.censoring import Censored
from bayesmort._core.counts import HALF_DEATH

# The sds of the ridge penalty on the log scale: of the level about the middle of the bounds, of
# the yearly trend, and of any other term. Wider ones raise the forecasts of the smallest series,
# and narrower ones flatten their season. The last two were chosen on simulations and on counties.
LEVEL_SD, TREND_SD, TERM_SD = 1.5, 0.1, 0.3
# The dispersion is shrunk towards Poisson's, as if by so many more periods. Bounds hardly tell it
# from the level, and small counts are seldom far from Poisson. The number is divided by the
# squared dispersion, so that plain overdispersion overrules it. Chosen likewise.
POISSON_PERIODS = 60
# Scoring stops once no log mean, nor the dispersion, moves by the tolerance.
MOST_STEPS, TOLERANCE = 60, 1e-3
# The adjustment moves with the curve, so whole steps can overshoot. No log mean moves by more than
# the second figure in one step.
_STEP_SHARE, _LARGEST_MOVE = 0.7, 0.5
# Keeps the negative binomial's shape finite where counts are Poisson.
_OVERDISPERSION_FLOOR = 1e-4


class CensoredCurve(NamedTuple):
    """The `coefficients` and `dispersion` of a curve, and the `counts` with their stand-ins."""

    coefficients: Array
    dispersion: float
    counts: Array


def ridge(is_level: Array, is_trend: Array) -> Array:
    """Return the precision of the penalty on each column."""
    return np.select([is_level, is_trend], [LEVEL_SD, TREND_SD], TERM_SD) ** -2.0


def shape_at(mean: Array, dispersion: float) -> Array:
    """Return the shape of the negative binomial whose variance is `dispersion` times its mean."""
    return mean / (dispersion - 1 + _OVERDISPERSION_FLOOR)


def fit_censored(
    design: Array,
    counts: Array,
    size: Array,
    is_suppressed: Array,
    cells: Censored,
    precision: Array,
) -> CensoredCurve:
    """Fit the curve by scoring, from the middle of the bounds.

    Parameters
    ----------
    design
        Shaped (period, term). Its first column is the intercept.
    counts, size
        The counts, of which the suppressed ones are not read, and their exposures.
    is_suppressed, cells
        Which counts are suppressed, and their bounds.
    precision
        The penalty on each coefficient's distance from its start.
    """
    counts, within_bounds = counts.astype(float), np.zeros(len(counts))
    counts[is_suppressed] = (cells.least + cells.most) / 2
    middle = counts[is_suppressed].mean() if len(cells) else 0.0
    start = np.zeros(design.shape[1])
    start[0] = np.log(max(counts.sum(), HALF_DEATH) / size.sum())
    coefficients, dispersion = start.copy(), 1.0
    for _ in range(MOST_STEPS):
        mean = size * np.exp(design @ coefficients)
        own = mean[is_suppressed]
        centre, variance, third = cells.cumulants(own, shape_at(own, dispersion))
        counts[is_suppressed], within_bounds[is_suppressed] = centre, variance
        # Bounds tell less than a count, by the variance that is left within them.
        weights = np.maximum(mean - within_bounds / dispersion, 0) / dispersion
        information = (design.T * weights) @ design
        inverse = np.linalg.inv(information + np.diag(precision))
        log_variance = (design @ (inverse @ information @ inverse) * design).sum(axis=1)

        squares = ((counts - mean) ** 2 + within_bounds) / mean
        # The curve takes degrees of freedom only where it lies above the middle of the bounds.
        # Below, it rests on the share of zeros, which any dispersion can match equally well.
        freedom = len(counts) - (weights * log_variance)[mean > middle].sum()
        prior_periods = POISSON_PERIODS / dispersion**2
        pearson = max((squares.sum() + prior_periods) / (freedom + prior_periods), 1.0)

        bias = variance / dispersion - (third + 2 * (centre - own) * variance) / dispersion**2
        adjusted = centre + log_variance[is_suppressed] * bias / 2
        counts[is_suppressed] = np.clip(adjusted, cells.least, cells.most)
        score = design.T @ (counts - mean) / dispersion - precision * (coefficients - start)
        step = _STEP_SHARE * inverse @ score
        move = np.abs(design @ step).max()
        if max(move, abs(pearson / dispersion - 1)) < TOLERANCE:
            break
        coefficients += step / max(1.0, move / _LARGEST_MOVE)
        dispersion = pearson
    return CensoredCurve(coefficients, dispersion, counts)
