"""The level of each count before any excess: its baseline, with the noise taken out.

The forecast of a series that is mostly hidden errs by 10 to 30%, chiefly in its trend and season.
Such errors would not cancel in the filled counts. A forecast that is too high is soon corrected,
since too few counts pass the upper bound, but one that is too low meets no such evidence. So the
ratios would come out too low, as a slope does when its covariate is measured with error.

The change from a baseline's mean in the reference to its forecast is therefore shrunk towards that
of its peers, as in Fay and Herriot's model for small areas::

    log(forecast[i, t] / reference mean[i]) = sum over the groups g of i of u[g, t] + own + noise

The noise is the part that is removed. Nearly all that the series of one label or size have in
common stays. So does the mean in the reference, whose error enters the draws instead. The baseline
itself is not changed.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort._core.censoring import Censored
from bayesmort.inference.suppressed.mixed_model import Groups
from bayesmort.inference.suppressed.ratios import SHAPE, SIZE_BORDERS

# These constants are listed, with how they were chosen, in docs/explanation/suppressed-counts.md.

# The least level in deaths, which keeps its log finite.
SMALLEST_LEVEL = 0.01
# The sd of the true log change of a group, and of a series about those of its groups.
CHANGE_SD = 0.1
# The noise has this variance, over the information that the reference holds on its log mean.
NOISE_FACTOR = 6.0
# A series keeps as its own whatever it differs by beyond so many sds of its noise.
MOST_NOISE = 2.0
# The error of a log mean in the reference has this sd if the counts there say nothing.
LARGEST_MEAN_SD = 0.3
_SWEEPS = 10


def forecast_levels(expected: Array, bounds: Array) -> tuple[Array, Array]:
    """Return the level of each count, and which series take it from a baseline.

    A baseline is interpolated where it has no positive value. A series that has none at all takes
    the mean of its counts and of the middles of its bounds.
    """
    level, periods = np.ones(expected.shape), np.arange(expected.shape[1])
    for own, forecast, middles in zip(level, expected, bounds.mean(axis=0), strict=True):
        if (is_known := forecast > 0).any():
            own[:] = np.interp(periods, periods[is_known], forecast[is_known])
        elif np.isfinite(middles).any():
            own[:] = np.nanmean(middles)
    return np.maximum(level, SMALLEST_LEVEL), (expected > 0).any(axis=1)


class Reference(NamedTuple):
    """Each baseline's `mean` where it was fitted, and the `information` there on the log of that.

    Both are NaN for a baseline that gives no fitted means.
    """

    mean: Array
    information: Array

    @classmethod
    def of(cls, fitted: Array, bounds: Array) -> "Reference":
        """Sum up means shaped (series, period), NaN where not fitted, and their counts' bounds."""
        mean, information = np.full((2, len(fitted)), np.nan)
        for series in np.flatnonzero((fitted > 0).any(axis=1)):
            own, (least, most) = fitted[series], bounds[:, series]
            is_hidden = (own > 0) & (least < most)
            # Bounds tell less than a Poisson count, by the variance that is left within them.
            _, unknown = Censored(least[is_hidden], most[is_hidden]).moments(own[is_hidden], SHAPE)
            mean[series], information[series] = np.nanmean(own), np.nansum(own) - unknown.sum()
        return cls(*np.maximum([mean, information], SMALLEST_LEVEL))

    def draw_errors(self, series: int, draws: int, rng: np.random.Generator) -> Array:
        """Draw the log error of a series' mean, shaped (draw, 1). Its exponential averages 1."""
        variance = np.nan_to_num(1 / (self.information[series] + LARGEST_MEAN_SD**-2))
        return rng.normal(-variance / 2, np.sqrt(variance), (draws, 1))


def without_noise(level: Array, reference: Reference, labels: Sequence[Array]) -> Array:
    """Shrink positive levels, shaped (series, period), as this module describes.

    `labels` has the label of every series in each stratum. A series without a reference is left.
    """
    rows = np.flatnonzero(np.isfinite(reference.mean))
    if len(rows) < 2:
        return level
    mean, noise = reference.mean[rows], NOISE_FACTOR / reference.information[rows]
    groups = Groups.of([np.digitize(mean, SIZE_BORDERS), *(it[rows] for it in labels)])
    errors = _errors(np.log(level[rows] / mean[:, None]), noise, groups)
    shrunk = level.copy()
    shrunk[rows] = np.maximum(level[rows] * np.exp(-errors), SMALLEST_LEVEL)
    return shrunk


def _errors(changes: Array, noise: Array, groups: Groups) -> Array:
    """Return the posterior mean of the noise in changes that are shaped (series, period).

    The effects are found by backfitting, one grouping at a time. That of all series is not shrunk.
    """
    residuals, variances = changes.copy(), CHANGE_SD**2 + noise
    effects = np.zeros((len(groups.grouping), changes.shape[1]))
    prior_precision = np.where(groups.grouping == 0, 0, CHANGE_SD**-2)[:, None]
    for _ in range(_SWEEPS):
        weights = 1 / variances[:, None]
        precision = groups.of_groups(groups.by_cell(weights)) + prior_precision
        for grouping in np.unique(groups.grouping):
            score = groups.of_groups(groups.by_cell(weights * residuals))
            steps = (score - prior_precision * effects) / precision
            effects[groups.grouping == grouping] += steps[groups.grouping == grouping]
            residuals = changes - groups.of_cells(effects)[groups.cell]
        # A series that is plainly unlike its peers, as influenza is among causes, keeps its shape.
        beyond_noise = (residuals**2).mean(axis=1) - MOST_NOISE**2 * noise
        variances = np.maximum(CHANGE_SD**2, beyond_noise) + noise
    return (noise / variances)[:, None] * residuals
