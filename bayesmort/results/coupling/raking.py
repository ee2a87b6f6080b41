"""Moving a correlation matrix until the sums of some groups of series have given variances.

Like the raking of a survey's weights, it meets one group's margin after another, in sweeps. A step
turns the group's rows of the factor towards the direction of their sum, or away from it, so the
matrix stays a correlation matrix.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.results.coupling.correlations import unit_rows

# How closely a margin is known, as a share of its sum's variance. It is about the Monte Carlo error
# of a variance from the default draws. Without it a village would become perfectly correlated with
# its city, to mend a gap that is only noise.
MARGIN_ERROR = 0.03
# Steps are Gauss-Newton's, and are kept short enough for their linearisation to hold.
_LONGEST_STEP = 0.5
_SWEEPS = 15


class Margin(NamedTuple):
    """What the correlations within one group should come to.

    Attributes
    ----------
    members
        The group's rows of the factor.
    sds
        Their standard deviations, in units of the wanted standard deviation of their sum.
    covariance
        The wanted sum of the covariances of all ordered pairs of members, in the same units.
    """

    members: Array
    sds: Array
    covariance: float


def raked(factor: Array, margins: Sequence[Margin]) -> Array:
    """Return the factor of a nearby correlation matrix that meets the margins.

    Each group's whole move m minimises (gap / `MARGIN_ERROR`)² + m², so a margin that no
    correlation can meet is approached as far as it can be.

    Examples
    --------
    >>> factor = raked(np.eye(2), [Margin(np.arange(2), np.full(2, 0.5), 0.25)])
    >>> round(float(factor[0] @ factor[1]), 1)
    0.5
    """
    factor, moves = unit_rows(factor), np.zeros(len(margins))
    for _ in range(_SWEEPS):
        for at, (members, sds, covariance) in enumerate(margins):
            if not sds.any():
                continue
            rows = factor[members]
            total = sds @ rows
            direction = unit_rows(total[None])[0]
            cosines = rows @ direction
            gap = covariance - (total @ total - sds**2 @ (rows**2).sum(axis=1))
            # Small members can do little for this margin, so they move less, and keep their others.
            pulls = np.sqrt(sds / sds.max())
            if (moves[at] or gap) < 0:
                # A row loses only a share of its part along the sum. Equal losses would make
                # those that have little such part move against all the others.
                pulls *= cosines
            slope = 2 * (total @ direction) * (sds @ (pulls * (1 - cosines**2)))
            step = (slope * gap - MARGIN_ERROR**2 * moves[at]) / (slope**2 + MARGIN_ERROR**2)
            step = np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
            moves[at] += step
            factor[members] = unit_rows(rows + np.outer(step * pulls, direction))
    return factor
