"""The observed growth, pooled into cells and compared with the pilot: section 3 of `model.py`."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort._core.counts import HALF_DEATH
from bayesmort.data.series import Triangle
from bayesmort.models.delay.adaptive.pilot import Pilot
from bayesmort.models.delay.growth import Growth

# All of these were set by judgement, and not tuned on record.
# This many first periods of age, where growth is fast, have a band each.
_SINGLE_AGES = 4
# Each later band of ages ends at this multiple of its start.
_BAND_RATIO = 1.75
# `log_ratio` compares counts well above this by their logs, and those well below by differences.
_SMALL_COUNT = 3
# Added to the variance of a cell's new deaths, so that one late death is no outlier where none
# is expected.
_LEAST_COUNT_VARIANCE = 0.3
# The units to which publishers round. Counts that are all multiples of one are taken as rounded.
_ROUNDING_UNITS = (10, 5, 3)
# The floor under the share of a cell's later count that was known earlier, which is a divisor.
LEAST_KNOWN_SHARE = 1e-4


def log_ratio(counts: Array, mean: Array, dispersion: Array | float = 1.0) -> Array:
    """Return a stand-in for log(counts / mean) that allows zeros, and is nearly unbiased.

    It is a shifted log, rescaled to the slope of the plain log at the mean. The second-order
    bias of the log is removed, for counts whose variance is ``dispersion * mean``.

    Examples
    --------
    >>> log_ratio(np.array([0, 2000]), np.array([0.01, 1000])).round(1)
    array([-0.8,  0.7])
    """
    shifted = mean + _SMALL_COUNT
    bias = dispersion * mean / shifted**2 / 2
    return shifted / mean * (np.log((counts + _SMALL_COUNT) / shifted) + bias)


def rounding_unit(triangle: Triangle) -> int:
    """Return the unit of which all the published counts are multiples, or 1."""
    counts = triangle.counts[np.isfinite(triangle.counts)]
    return next((unit for unit in _ROUNDING_UNITS if (counts % unit == 0).all()), 1)


@dataclass(frozen=True)
class Cells:
    """Recent pairs of counts, pooled where they share both snapshots and are of similar age.

    Pooling lets falls and rounding cancel, where clipping each at zero would invent deaths.

    Attributes
    ----------
    pilot
        The curve that growth is measured against.
    growth
        The pairs that are used.
    cell_of
        The index of each pair's cell.
    rounding_unit
        The unit to which the counts were rounded before publication, or 1.
    """

    pilot: Pilot
    growth: Growth
    cell_of: Array
    rounding_unit: int

    @classmethod
    def of(cls, pilot: Pilot, snapshots: int, rounding_unit: int) -> "Cells":
        """Pool the pairs that end in so many of the latest snapshots."""
        growth = pilot.growth
        is_recent = growth.next_snapshot >= len(pilot.triangle.snapshots) - snapshots
        growth = growth.take(is_recent & (growth.age_before < pilot.horizon))
        cell_of = np.unique(_cell_keys(pilot, growth), axis=0, return_inverse=True)[1].ravel()
        # A cell that ends with no deaths has no share to observe.
        used = np.bincount(cell_of, growth.count_after)[cell_of] > 0
        renumbered = np.unique(cell_of[used], return_inverse=True)[1]
        return cls(pilot, growth.take(used), renumbered, rounding_unit)

    def __len__(self) -> int:
        return int(self.cell_of.max(initial=-1)) + 1

    @cached_property
    def weights(self) -> Array:
        """The weight w of each pair within its cell, in proportion to its later count."""
        sizes = self.growth.count_after + HALF_DEATH
        return sizes / self.sum(sizes)[self.cell_of]

    def sum(self, values: Array) -> Array:
        """Add up values of the pairs within each cell."""
        return np.bincount(self.cell_of, values, len(self))

    def mean(self, values: Array) -> Array:
        """Average values shaped (pair, ...) within each cell, by the `weights`."""
        return np.asarray(self._averaging @ values)

    @cached_property
    def known_share(self) -> Array:
        """The share p of each cell's later count that the pilot puts in the earlier one."""
        return np.maximum(self.mean(self.pilot.known_share(self.growth)), LEAST_KNOWN_SHARE)

    @cached_property
    def extra_growth(self) -> Array:
        """The observation y of each cell: its log growth, less that which the pilot expects."""
        before, after = self.sum(self.growth.count_before), self.sum(self.growth.count_after)
        # Given the later count, the earlier one is binomial, with dispersion 1 - p.
        return -log_ratio(before, after * self.known_share, 1 - self.known_share)

    @cached_property
    def counting_variance(self) -> Array:
        """The variance n that binomial counting and rounding give `extra_growth`."""
        total, share = self.sum(self.growth.count_after), self.known_share
        # Each of a pair's two counts has a rounding error of variance (unit² - 1) / 12.
        rounding = self.sum(self.growth.count_after > 0) * (self.rounding_unit**2 - 1) / 6
        return ((1 - share) * total + rounding + _LEAST_COUNT_VARIANCE) / (total**2 * share)

    @cached_property
    def _averaging(self) -> Any:
        """The `weights` as a sparse matrix, shaped (cell, pair)."""
        from scipy.sparse import csr_array

        pairs = np.arange(len(self.cell_of))
        return csr_array((self.weights, (self.cell_of, pairs)), (len(self), len(pairs)))


def _cell_keys(pilot: Pilot, growth: Growth) -> Array:
    """Return for each pair the three integers that the pairs of one cell have in common."""
    snapshots_ago = len(pilot.triangle.snapshots) - 1 - growth.next_snapshot
    snapshots_spanned = growth.next_snapshot - growth.snapshot
    if pilot.is_daily:
        # Past its first week a day grows too little to say anything of a single snapshot, so
        # seven snapshots are pooled.
        is_old = growth.age_before >= 7
        snapshots_ago = np.where(is_old, snapshots_ago // 7, snapshots_ago)
        snapshots_spanned = np.where(is_old, 0, snapshots_spanned)
    periods_old = growth.age_before / pilot.period_days
    wide_bands = np.log(np.maximum(periods_old / _SINGLE_AGES, 1)) / np.log(_BAND_RATIO)
    age_band = np.minimum(periods_old, _SINGLE_AGES) + wide_bands
    return np.asarray(np.c_[snapshots_ago, snapshots_spanned, age_band].astype(int))
