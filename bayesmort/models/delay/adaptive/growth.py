"""What a triangle says about delay: the growth of its counts from one snapshot to the next."""

from dataclasses import dataclass

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.data.calendars import Frequency, period_days, periods_per_week
from bayesmort.data.series import Triangle

# On the scale log(1 + age in weeks): it keeps the first six weeks apart, where growth is fast.
_FINEST_BAND = 0.14
# Keeps one late death from looking like an outlier where none is expected.
_COUNT_VARIANCE_FLOOR = 0.3


def time_unit(frequency: Frequency) -> float:
    """Return the days in the model's unit of time: a week, but a day for daily counts."""
    return 7 / periods_per_week(frequency)


def ages(dates: Array, days: Array, frequency: Frequency) -> Array:
    """Return the time from the middle of each period to so many days after its end."""
    return np.maximum(days + period_days(dates, frequency) / 2, 0) / time_unit(frequency)


@dataclass(frozen=True)
class PooledGrowth:
    """Pairs of successive counts of a period, pooled into cells.

    A cell holds the pairs that share both snapshots and are of similar age. Pooling lets
    downward revisions and rounding cancel, where clipping each at zero would invent deaths.

    Attributes
    ----------
    pooling
        The weight of each pair in each cell, shaped (cell, pair). Rows sum to 1.
    period
        The index of each pair's period in the triangle.
    age_before, age_after
        The age of each pair's period at its two snapshots.
    before, after
        The indices of each cell's two snapshots.
    pairs
        The number of pairs in each cell.
    total
        Each cell's count at the later snapshot.
    added
        The part of `total` that is new. It is negative after a net downward revision.
    noise
        The variance of `added` that comes from rounding and corrections.
    falls
        How many pairs went down.
    """

    pooling: Array
    period: Array
    age_before: Array
    age_after: Array
    before: Array
    after: Array
    pairs: Array
    total: Array
    added: Array
    noise: Array
    falls: int


def pool_growth(
    triangle: Triangle, age: Array, first_snapshot: int, horizon: float, most: int
) -> PooledGrowth:
    """Pool the growth seen after `first_snapshot` into at most `most` cells.

    `age` is that of every count. A blank cell is bridged: its period's pair spans the snapshots on
    either side.
    """
    counts = triangle.counts[:, first_snapshot:]
    row, column = np.nonzero(np.isfinite(counts))
    paired = row[1:] == row[:-1]
    row = row[1:][paired]
    before, after = column[:-1][paired] + first_snapshot, column[1:][paired] + first_snapshot

    young = age[row, before] < horizon
    row, before, after = row[young], before[young], after[young]
    earlier, later = triangle.counts[row, before], triangle.counts[row, after]

    member = _membership(before, after, age[row, before], most)
    # A cell that ends with no deaths has no share to observe.
    member = member[member @ later > 0]
    pairs = member.sum(axis=1)
    first = member.argmax(axis=1) if member.size else np.zeros(0, int)
    weights = member * (later + 0.5)
    return PooledGrowth(
        pooling=weights / weights.sum(axis=1, keepdims=True),
        period=row,
        age_before=age[row, before],
        age_after=age[row, after],
        before=before[first],
        after=after[first],
        pairs=pairs,
        total=member @ later,
        added=member @ (later - earlier),
        noise=_COUNT_VARIANCE_FLOOR + pairs * _revision_variance(earlier, later),
        falls=int((later < earlier).sum()),
    )


def _membership(before: Array, after: Array, age: Array, most: int) -> Array:
    """Mark each cell's pairs, with the narrowest bands of age that give at most `most` cells."""
    width = _FINEST_BAND
    while True:
        band = np.floor(np.log1p(age) / width)
        cells, cell = np.unique(np.c_[after, before, band], axis=0, return_inverse=True)
        if len(cells) <= most or not band.any():
            return (np.arange(len(cells))[:, None] == cell.ravel())[-most:].astype(float)
        width *= 1.05


def _revision_variance(earlier: Array, later: Array) -> float:
    """Return the variance that rounding or corrections add to the growth of one count."""
    if not len(later):
        return 0.0
    counts = np.r_[earlier, later]
    unit = next((unit for unit in (10, 5, 3) if not (counts % unit).any()), 1)
    # Corrections are taken to go up as often as down. Large ones are left to the heavy tails.
    falls = np.clip(earlier - later, 0, 3 * unit)
    return float(max((unit**2 - 1) / 6, 2 * np.mean(falls**2)))
