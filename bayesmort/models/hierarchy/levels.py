"""The levels of a hierarchy: all series, a stratum's labels, patterns on a map, each series."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesmort._core.arrays import Array
from bayesmort.strata.neighbours import Graph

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


def group_levels(like: Level, strata: pd.DataFrame) -> list[Level]:
    """Return a level for each stratum that groups the series in a way of its own."""
    return [
        replace(like, name=f"by {column}", labels=list(strata[column].unique()), members=members)
        for column, members in _groupings(strata).items()
    ]


def smooth_level(
    name: str,
    graph: Graph,
    strata: pd.DataFrame,
    spectra: Array,
    share: tuple[float, float],
    most: int | None = None,
) -> Level:
    """Return the level of a map's patterns, or of the `most` broadest.

    `share` is the median and logit-scale spread of its part of the areas' variance. The shared
    level and the `group_levels` must come first in the hierarchy, and the series' own last.
    """
    patterns = graph.patterns[pd.Index(graph.areas).get_indexer(strata[graph.column]), :most]
    if most:
        patterns = patterns / np.sqrt((patterns**2).sum(axis=1).mean())
    areas = pd.factorize(strata[graph.column])[0]
    same = [np.array_equal(areas, members) for members in _groupings(strata).values()]
    prior = np.outer([np.log(share[0] / (1 - share[0])), share[1]], np.ones(len(spectra)))
    labels = [f"pattern {number + 1}" for number in range(patterns.shape[1])]
    return Level(
        name, labels, patterns, spectra, prior, splits=same.index(True) + 1 if any(same) else -1
    )


def _groupings(strata: pd.DataFrame) -> dict[str, Array]:
    found: dict[bytes, tuple[str, Array]] = {}
    for column in strata:
        members, labels = pd.factorize(strata[column])
        if 1 < len(labels) < len(strata):
            found.setdefault(members.tobytes(), (column, members))
    return dict(found.values())
