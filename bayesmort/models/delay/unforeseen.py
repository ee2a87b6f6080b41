"""An allowance for revisions of a kind that the snapshots have not shown, such as a yearly one."""

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.data.calendars import DAYS_PER_YEAR
from bayesmort.data.series import Triangle

# The default of the key `revision_sd`, in both delay models.
REVISION_SD = 0.007

# All of these were set by judgement, and not tuned on record.
# The age in days of the count to which `revision_sd` applies.
_REFERENCE_AGE = 28.0
# The variance of the revisions still to come falls as this power of a count's age.
_REVISION_DECAY = 0.7
# Days added to the age there, so that the variance is finite at age 0.
_REVISION_DAYS = 60
# The variance at the reference age is taken as at least this share of what it would be with no
# horizon, so that a near horizon does not inflate that of younger counts.
_LEAST_REFERENCE = 0.25
# The correlation of unforeseen revisions between periods: one clean-up reaches most of them.
_REVISION_CORRELATION = 0.8
# Their Student-t degrees of freedom, the fewest whole ones that leave them a variance.
_REVISION_TAILS = 3
# A revision also moves single deaths between periods. The share of a count that leaves it, and
# again that joins it, is this multiple of `revision_sd`. It fits the small Eurostat countries.
_MOVED_SHARE = 2


def revision_variance(ages: Array, horizon: float) -> Array:
    """Return the variance of the revisions to come at ages in days, over that at four weeks.

    Examples
    --------
    >>> revision_variance(np.array([0, 28, 365, 728]), horizon=728).round(2)
    array([1.39, 1.  , 0.15, 0.  ])
    """

    def without_horizon(age: Array | float) -> Array | float:
        return (age + _REVISION_DAYS) ** -_REVISION_DECAY

    at_reference, at_horizon = without_horizon(_REFERENCE_AGE), without_horizon(horizon)
    to_come = np.maximum(without_horizon(ages) - at_horizon, 0)
    return np.asarray(to_come / max(at_reference - at_horizon, _LEAST_REFERENCE * at_reference))


def draw_unforeseen(
    rng: np.random.Generator,
    draws: int,
    triangle: Triangle,
    ages: Array,
    revision_sd: float,
    horizon: float,
) -> Array:
    """Draw relative revisions of counts of these ages, shaped (draw, count).

    They are multivariate Student-t, and shrink as the triangle's snapshots cover more years.
    """
    common = rng.standard_normal((draws, 1))
    own = rng.standard_normal((draws, len(ages)))
    errors = np.sqrt(_REVISION_CORRELATION) * common + np.sqrt(1 - _REVISION_CORRELATION) * own
    errors /= np.sqrt(rng.chisquare(_REVISION_TAILS, (draws, 1)) / _REVISION_TAILS)
    return revision_sd * np.sqrt(_unseen_variance(triangle, ages, horizon)) * errors


def draw_moved(
    rng: np.random.Generator,
    counts: Array,
    triangle: Triangle,
    ages: Array,
    revision_sd: float,
    horizon: float,
) -> Array:
    """Draw the net number of deaths that corrected dates move into counts shaped (draw, count).

    The mean is zero. In a small count this matters more than a relative revision.
    """
    moved = counts * _MOVED_SHARE * revision_sd * _unseen_variance(triangle, ages, horizon)
    return np.asarray(rng.poisson(moved) - rng.poisson(moved))


def _unseen_variance(triangle: Triangle, ages: Array, horizon: float) -> Array:
    years = (triangle.snapshots[-1] - triangle.snapshots[0]).astype(int) / DAYS_PER_YEAR
    return np.asarray(revision_variance(ages, horizon) / (1 + years))
