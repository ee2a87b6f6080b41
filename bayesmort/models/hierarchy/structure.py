"""The model that the pooled baseline and the ratios of places share.

Time is described by as many orthonormal *terms* as there are periods. A series' coefficient of a
term is a sum of *effects*: one from a row of each *level*, such as all series, its age group, and
itself. Effects are independent and normal. Their variance is a sum over *components*, such as the
trend or the shocks, of a squared scale times a fixed spectrum.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.models.hierarchy.counts import Counts
from bayesmort.models.hierarchy.levels import Level


@dataclass(frozen=True)
class Hierarchy:
    """The data and the priors of one model.

    Attributes
    ----------
    offset
        What the log mean is without any effect, shaped (series, period).
    basis
        The terms as orthonormal columns, shaped (period, term). The slow ones come first.
    levels
        The first has one row for all series, and the last a row for each. A second level of a
        map's patterns holds the first few of the first's, all stretched alike.
    covariates
        Their coefficients on the terms, shaped (series, term, covariate).
    loaded
        Which terms of the shared level reach a series in proportion to its *loading*. Loadings
        have the standard deviation `loading_sd` about 1, which is their mean weighted by deaths.
    extra_dispersion
        Each series' variance over Poisson's, less 1, at its typical count. With an
        `extra_dispersion_prior` it is only a start: that gives the mean and the standard deviation
        of the centre of their logs, and the standard deviation of each about it.
    """

    counts: Counts
    offset: Array
    basis: Array
    levels: Sequence[Level]
    covariates: Array
    covariate_sd: float
    loaded: Array
    loading_sd: float
    extra_dispersion: Array
    extra_dispersion_prior: tuple[float, float, float] | None = None

    @cached_property
    def prior(self) -> Array:
        """The priors of all levels, shaped (2, level, component)."""
        return np.stack([level.prior for level in self.levels], axis=1)

    @cached_property
    def _splits(self) -> Array:
        """The flat positions of the scales that take a part of another's, and of those others."""
        places = np.arange(self.prior[0].size).reshape(self.prior[0].shape)
        pairs = [
            places[[at, level.splits]][:, level.components]
            for at, level in enumerate(self.levels)
            if level.splits is not None
        ]
        return np.hstack([np.zeros((2, 0), int), *pairs])

    def log_prior(self, log_scales: Array) -> float:
        """Return the log prior of the levels' log scales, shaped (level, component)."""
        values, (parts, rests) = log_scales.flatten(), self._splits
        # The Jacobian of this change is constant.
        part, rest = 2 * values[parts], 2 * values[rests]
        values[parts], values[rests] = part - rest, np.logaddexp(part, rest) / 2
        mean, sd = self.prior.reshape(2, -1)
        return float(-(((values - mean) / sd) ** 2).sum() / 2)

    def loadings(self, loading: Any) -> Any:
        """Return how much of each shared term reaches each series."""
        return 1 + (loading[:, None] - 1) * self.loaded
