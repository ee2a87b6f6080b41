"""The reports of all series together, which show what their register has in common."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayesmort.data.series import Triangle


def pooled(triangles: Sequence[Triangle]) -> Triangle:
    """Return a triangle that grows, from each snapshot to the next, as the series that show both.

    A plain sum would grow whenever another series joins.
    """
    dates, snapshots = (
        np.unique(np.concatenate(it))
        for it in zip(*((it.dates, it.snapshots) for it in triangles), strict=True)
    )
    before, after = np.zeros((2, len(dates), len(snapshots)))
    latest, present = np.zeros((2, len(dates)))
    for own in triangles:
        rows, columns = np.searchsorted(dates, own.dates), np.searchsorted(snapshots, own.snapshots)
        both = np.isfinite(own.counts[:, 1:] + own.counts[:, :-1])
        before[np.ix_(rows, columns[1:])] += np.where(both, own.counts[:, :-1], 0)
        after[np.ix_(rows, columns[1:])] += np.where(both, own.counts[:, 1:], 0)
        latest[rows] += np.nan_to_num(own.reported)
        present[rows] += np.isfinite(own.reported) * (np.nanmean(own.reported) + 0.5)
    known = np.c_[((before + 0.5) / (after + 0.5))[:, 1:], np.ones(len(dates))]
    latest *= present.max() / np.maximum(present, 1e-9)
    counts = latest[:, None] * known[:, ::-1].cumprod(axis=1)[:, ::-1]
    return Triangle(dates, snapshots, counts, frequency=triangles[0].frequency)


def with_register(triangle: Triangle, register: Triangle) -> Triangle:
    """Give a triangle the register's counts on its own dates and snapshots."""
    rows = np.searchsorted(register.dates, triangle.dates)
    columns = np.searchsorted(register.snapshots, triangle.snapshots)
    return replace(triangle, register=register.counts[np.ix_(rows, columns)])
