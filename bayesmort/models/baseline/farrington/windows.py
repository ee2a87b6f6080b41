"""Which earlier weeks each target week is fitted on, and their seasonal levels."""

import datetime as dt
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from bayesmort._core.arrays import Array


@dataclass(frozen=True)
class Windows:
    """The reference weeks of consecutive targets, as weeks before each target.

    Attributes
    ----------
    lags
        Shaped (member, level, target), with 0 as padding. Level 0 is the target's own.
    anchors
        The lag of the same date in each earlier year, shaped (year, target).
    """

    lags: Array
    anchors: Array

    def by_lag(self, values: Array) -> Array:
        """Rearrange values shaped like `lags` as (target, lag from 1), with 0 where unused."""
        padded = np.zeros(values.size + 1, np.float32)
        padded[:-1].reshape(values.shape)[...] = values
        return padded.take(self._cells)

    @cached_property
    def _cells(self) -> Array:
        cells = np.full((self.lags.shape[-1], self.lags.max() + 1), self.lags.size)
        cells[np.arange(len(cells)), self.lags] = np.arange(self.lags.size).reshape(self.lags.shape)
        return cells[:, 1:].copy()


@lru_cache(maxsize=64)
def reference_windows(
    first: dt.date, count: int, years: int, half_window: int, seasons: int, skip_recent: int
) -> Windows:
    """Lay out the windows of `count` weekly targets from the week ending `first`."""
    dates = [first + dt.timedelta(weeks=week) for week in range(count)]
    anchors = [tuple(_anchor(date, back) for back in range(1, years + 1)) for date in dates]
    layouts = {key: _levels(key, half_window, seasons, skip_recent) for key in set(anchors)}
    members = max(len(level) for layout in layouts.values() for level in layout)
    lags = np.zeros((max(members, 1), seasons, count), dtype=int)
    for target, key in enumerate(anchors):
        for level, level_lags in enumerate(layouts[key]):
            lags[: len(level_lags), level, target] = level_lags
    return Windows(lags, np.array(anchors).T)


def _anchor(date: dt.date, years_back: int) -> int:
    # Counting from the first of the month turns 29 February into 1 March in a common year.
    earlier = dt.date(date.year - years_back, date.month, 1) + dt.timedelta(date.day - 1)
    return round((date - earlier).days / 7)


def _levels(
    anchors: tuple[int, ...], half_window: int, seasons: int, skip_recent: int
) -> list[list[int]]:
    levels: list[list[int]] = [[] for _ in range(seasons)]
    for older, newer in zip(anchors, (0, *anchors), strict=False):
        levels[0] += range(older + half_window, older - half_window - 1, -1)
        between = np.arange(older - half_window - 1, newer + half_window, -1)
        blocks = np.array_split(between, seasons - 1) if seasons > 1 else []
        for level, block in zip(levels[1:], blocks, strict=True):
            level += block.tolist()
    levels[0] += range(half_window, 0, -1)
    return [[lag for lag in level if lag > skip_recent] for level in levels]
