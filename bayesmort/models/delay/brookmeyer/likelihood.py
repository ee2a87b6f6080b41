"""The statistics on which the quasi-likelihood in `model.py` depends."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.models.delay.brookmeyer.hazards import Hazards, hazard

# This was set by judgement, and not tuned on record.
# A delay without any deaths keeps its place in the model, as if this many were known before it and
# none came at it. Predictions then set its hazard to zero.
_EMPTY_DELAY_DEATHS = 1e6


@dataclass(frozen=True)
class HazardStatistics:
    """What the reports say of each hazard. Arrays are shaped (regime, delay from 1).

    Attributes
    ----------
    new, known
        The deaths reported at the delay, n, and before it, k, with Chapman's correction.
    chi_square, cells
        Pearson's statistic of single periods about the pooled hazard, X, and their number, m.
    best_fit
        The largest binomial log likelihood, l(n / (n + k)).
    """

    new: Array
    known: Array
    chi_square: Array
    cells: Array
    best_fit: Array

    @classmethod
    def of(cls, fits: Sequence[Hazards]) -> "HazardStatistics":
        """Stack the fits of the regimes."""
        from scipy.special import xlog1py, xlogy

        new = np.array([fit.new for fit in fits])
        known = np.array([fit.corrected_known for fit in fits])
        known = np.where(new + known > 0, known, _EMPTY_DELAY_DEATHS)
        best = hazard(new, known)
        return cls(
            new=new,
            known=known,
            chi_square=np.array([fit.misfit.chi_square for fit in fits]),
            cells=np.array([fit.misfit.cells for fit in fits]),
            best_fit=xlogy(new, best) + xlog1py(known, -np.minimum(best, 1 - 1e-15)),
        )
