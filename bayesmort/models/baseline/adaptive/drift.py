"""The drift of the level: a random walk plus a random walk of its slope, as a few slow waves."""

from dataclasses import dataclass

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort._core.sampling import matrix_root

WAVES = 12


@dataclass(frozen=True)
class Drift:
    """The drift about a straight line through the reference periods.

    Attributes
    ----------
    waves
        Orthonormal shapes, (reference period, wave), in which a random walk is uncorrelated.
    covariances
        For the walk and then the walk of the slope, each with unit yearly variance: the joint
        covariance of the waves' sizes followed by the drift in the target periods.
    """

    waves: Array
    covariances: tuple[Array, Array]

    @classmethod
    def between(cls, reference: Array, targets: Array) -> "Drift":
        """Lay out the drift for periods given in years."""
        size = len(reference)
        time = np.r_[reference, targets] - min(reference[0], targets[0])
        earlier, later = np.minimum.outer(time, time), np.maximum.outer(time, time)
        line = np.column_stack([np.ones(len(time)), time])
        detrend = np.eye(len(time))
        detrend[:, :size] -= line @ np.linalg.pinv(line[:size])
        walk = detrend[:size] @ earlier @ detrend[:size].T
        waves = np.linalg.eigh(walk)[1][:, : -WAVES - 1 : -1]
        keep = np.vstack([waves.T @ detrend[:size], detrend[size:]])
        bend = earlier**2 * (3 * later - earlier) / 6
        return cls(waves, (keep @ earlier @ keep.T, keep @ bend @ keep.T))

    @property
    def variances(self) -> list[Array]:
        """The variance of each wave's size under either walk."""
        return [np.diag(covariance)[:WAVES] for covariance in self.covariances]

    def extend(
        self, rng: np.random.Generator, sizes: Array, walk_sd: Array, bend_sd: Array
    ) -> tuple[Array, Array]:
        """Return the drift of the targets given each draw of the waves: its mean, and a draw."""
        scales = (walk_sd[:, None], bend_sd[:, None])
        pairs = list(zip(scales, self.covariances, strict=True))
        free = sum(
            scale * rng.standard_normal((len(sizes), len(whole))) @ matrix_root(whole)
            for scale, whole in pairs
        )
        among = sum(scale[..., None] ** 2 * whole[:WAVES, :WAVES] for scale, whole in pairs)

        def regress(values: Array) -> Array:
            solved = np.linalg.solve(among, values[..., None])[..., 0]
            return np.sum([scale**2 * solved @ whole[:WAVES, WAVES:] for scale, whole in pairs], 0)

        # A free path, corrected by what it implies about the waves, is a conditional draw.
        free, mean = np.asarray(free), regress(sizes)
        return mean, mean + free[:, WAVES:] - regress(free[:, :WAVES])
