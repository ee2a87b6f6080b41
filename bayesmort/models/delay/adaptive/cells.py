"""Recent growth, pooled into cells and measured against the pilot."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.models.delay.adaptive.pilot import Pilot
from bayesmort.models.delay.growth import Growth

# The first ages, where growth is fast, have a cell each. Later bands widen by this ratio.
_SINGLE_AGES, _BAND_RATIO = 4, 1.75
# Keeps one late death from looking like an outlier where none is expected.
_LEAST_COUNT_VARIANCE = 0.3
# Counts well above this are compared by their logs, and those well below it by their differences.
_SMALL_COUNT = 3


def log_ratio(counts: Array, mean: Array, dispersion: Array | float = 1.0) -> Array:
    """Return a log of counts over their mean that allows zeros, and is nearly unbiased.

    Examples
    --------
    >>> log_ratio(np.array([0, 2000]), np.array([0.01, 1000])).round(1)
    array([-0.8,  0.7])
    """
    shifted = mean + _SMALL_COUNT
    bias = dispersion * mean / shifted**2 / 2
    return shifted / mean * (np.log((counts + _SMALL_COUNT) / shifted) + bias)


@dataclass(frozen=True)
class Cells:
    """Pairs of counts, pooled where they share both snapshots and are of similar age.

    Pooling lets falls and rounding cancel, where clipping each at zero would invent deaths.

    Attributes
    ----------
    cell
        That of each pair.
    """

    pilot: Pilot
    growth: Growth
    cell: Array

    @classmethod
    def of(cls, pilot: Pilot, snapshots: int) -> "Cells":
        """Pool the growth into so many of the latest snapshots."""
        growth = pilot.growth
        is_recent = growth.next_snapshot >= len(pilot.triangle.snapshots) - snapshots
        growth = growth.take(is_recent & (growth.age_before < pilot.horizon))
        age = growth.age_before / pilot.length
        wide = np.log(np.maximum(age / _SINGLE_AGES, 1)) / np.log(_BAND_RATIO)
        # Past its first week a day grows too little to say anything of a single snapshot.
        lumped = (pilot.length == 1) & (growth.age_before >= 7)
        back = len(pilot.triangle.snapshots) - 1 - growth.next_snapshot
        span = np.where(lumped, 0, growth.next_snapshot - growth.snapshot)
        keys = np.c_[np.where(lumped, back // 7, back), span, np.minimum(age, _SINGLE_AGES) + wide]
        cell = np.unique(keys.astype(int), axis=0, return_inverse=True)[1].ravel()
        # A cell that ends with no deaths has no share to observe.
        used = np.bincount(cell, growth.count_after)[cell] > 0
        return cls(pilot, growth.take(used), np.unique(cell[used], return_inverse=True)[1])

    def __len__(self) -> int:
        return int(self.cell.max(initial=-1)) + 1

    @cached_property
    def weights(self) -> Array:
        """Each pair's share of its cell."""
        sizes = self.growth.count_after + 0.5
        return sizes / self.sum(sizes)[self.cell]

    @cached_property
    def _pooling(self) -> Any:
        from scipy.sparse import csr_array

        pairs = np.arange(len(self.cell))
        return csr_array((self.weights, (self.cell, pairs)), (len(self), len(pairs)))

    def sum(self, values: Array) -> Array:
        """Add up values of the pairs."""
        return np.bincount(self.cell, values, len(self))

    def mean(self, values: Array) -> Array:
        """Average values of the pairs, along the first axis."""
        return np.asarray(self._pooling @ values)

    @cached_property
    def known_share(self) -> Array:
        """The share of the later count that the pilot puts in the earlier one."""
        return np.maximum(self.mean(self.pilot.known_share(self.growth)), 1e-4)

    @cached_property
    def departures(self) -> Array:
        """The log growth, less the pilot's."""
        before, after = self.sum(self.growth.count_before), self.sum(self.growth.count_after)
        return -log_ratio(before, after * self.known_share, 1 - self.known_share)

    @cached_property
    def counting_variance(self) -> Array:
        """What counting and rounding add to the variance of `departures`."""
        total, share = self.sum(self.growth.count_after), self.known_share
        counts = np.r_[self.growth.count_before, self.growth.count_after]
        unit = next((unit for unit in (10, 5, 3) if not (counts % unit).any()), 1)
        rounding = self.sum(self.growth.count_after > 0) * (unit**2 - 1) / 6
        return ((1 - share) * total + rounding + _LEAST_COUNT_VARIANCE) / (total**2 * share)
