"""The reports of all series together, which show what their register has in common."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.data.series import Triangle


@dataclass(frozen=True)
class Register:
    """The triangles of a run's series. Most have the same axes, and so are pooled only once."""

    triangles: Sequence[Triangle]
    _by_axes: dict[tuple[bytes, bytes], Array | None] = field(default_factory=dict)

    def joined_to(self, own: Triangle) -> Triangle:
        """Give a triangle its `register`, unless no other series has two of its snapshots."""
        axes = own.dates.tobytes(), own.snapshots.tobytes()
        if axes not in self._by_axes:
            self._by_axes[axes] = self._pooled(own)
        return replace(own, register=self._by_axes[axes])

    def _pooled(self, own: Triangle) -> Array | None:
        """Return counts that grow, from each snapshot to the next, as the series that show both.

        A plain sum would grow whenever another series joins.
        """
        before, after = np.zeros((2, len(own.dates), len(own.snapshots) - 1))
        latest, present = np.zeros((2, len(own.dates)))
        members = 0
        for other in self.triangles:
            rows, columns = (
                np.intersect1d(*both, return_indices=True)[1:]
                for both in ((own.dates, other.dates), (own.snapshots, other.snapshots))
            )
            counts = np.full(own.counts.shape, np.nan)
            counts[np.ix_(rows[0], columns[0])] = other.counts[np.ix_(rows[1], columns[1])]
            if (is_pair := np.isfinite(counts[:, 1:] + counts[:, :-1])).any():
                members += 1
                before += np.where(is_pair, counts[:, :-1], 0)
                after += np.where(is_pair, counts[:, 1:], 0)
                reported = replace(own, counts=counts).reported
                latest += np.nan_to_num(reported)
                present += np.isfinite(reported) * (np.nanmean(reported) + 0.5)
        if members < 2:
            return None
        known = np.c_[(before + 0.5) / (after + 0.5), np.ones(len(own.dates))]
        latest *= present.max() / np.maximum(present, 1e-9)
        return np.asarray(latest[:, None] * known[:, ::-1].cumprod(axis=1)[:, ::-1])
