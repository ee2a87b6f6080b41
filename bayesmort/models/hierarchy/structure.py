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
import pandas as pd

from bayesmort._core.arrays import Array
from bayesmort.models.hierarchy.counts import Counts

SHARED, OWN = "shared", "own"


@dataclass(frozen=True)
class Level:
    """Effects that are pooled with each other.

    Attributes
    ----------
    members
        The row of each series or, for patterns across a map, its weights on all rows.
    spectra
        The variance of each term at a scale of 1, shaped (component, term).
    prior
        The mean and the standard deviation of each log scale, shaped (2, component).
    spread
        The standard deviation of each row's log scales about the level's.
    splits
        The level whose variance this one takes a part of, as in BYM2. That level's prior is then
        on the scale of both together, and this one's on the log odds of its part.
    """

    name: str
    labels: Sequence[str]
    members: Array
    spectra: Array
    prior: Array
    spread: float = 0.0
    splits: int | None = None

    @cached_property
    def components(self) -> Array:
        """The components that it has."""
        return np.flatnonzero(self.spectra.any(axis=1))

    @cached_property
    def terms(self) -> Array:
        """The terms on which it has effects."""
        return np.flatnonzero(self.spectra.any(axis=0))

    @property
    def is_smooth(self) -> bool:
        """Whether its rows are patterns across a map."""
        return self.members.ndim == 2

    def variance(self, log_scales: Array, terms: Any = slice(None)) -> Array:
        """Return the variance of the effects, given log scales shaped (row, component)."""
        return np.exp(2 * log_scales) @ self.spectra[:, terms]

    def to_series(self, rows: Any) -> Any:
        """Give each series the values of its row."""
        return self.members @ rows if self.is_smooth else rows[self.members]

    def to_rows(self, values: Array) -> Array:
        """Add up the values of each row's series."""
        return self._transposed @ values

    @cached_property
    def _transposed(self) -> Any:
        from scipy.sparse import csr_array

        size = len(self.members)
        entries = (np.ones(size), (self.members, np.arange(size)))
        return self.members.T if self.is_smooth else csr_array(entries)


def groupings(strata: pd.DataFrame) -> dict[str, tuple[Array, list[str]]]:
    """Return each series' group, and the groups, of the strata that group them in distinct ways."""
    found: dict[bytes, tuple[str, tuple[Array, list[str]]]] = {}
    for column in strata:
        members, labels = pd.factorize(strata[column])
        if 1 < len(labels) < len(strata):
            found.setdefault(members.tobytes(), (column, (members, list(labels))))
    return dict(found.values())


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
        The first has one row for all series, and the last a row for each.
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

    def log_prior(self, log_scales: Array) -> float:
        """Return the log prior of the levels' log scales, shaped (level, component)."""
        values = log_scales.copy()
        for at, level in enumerate(self.levels):
            if level.splits is not None:
                # The Jacobian of this change is constant.
                part, rest = 2 * log_scales[np.ix_([at, level.splits], level.components)]
                values[level.splits, level.components] = np.logaddexp(part, rest) / 2
                values[at, level.components] = part - rest
        return float(-(((values - self.prior[0]) / self.prior[1]) ** 2).sum() / 2)

    def loadings(self, loading: Any) -> Any:
        """Return how much of each shared term reaches each series."""
        return 1 + (loading[:, None] - 1) * self.loaded


def area_level(strata: pd.DataFrame, column: str) -> int:
    """Return the position, among the shared level and those of `groupings`, of a stratum's."""
    members = pd.factorize(strata[column])[0]
    same = [np.array_equal(members, own) for own, _ in groupings(strata).values()]
    return 1 + same.index(True) if any(same) else -1
