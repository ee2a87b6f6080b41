"""Which areas of a run are neighbours, and the smooth patterns that their graph allows."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesmort._core import limits
from bayesmort._core.arrays import Array
from bayesmort.errors import InputError, count, note, shortlist
from bayesmort.strata.matching import labelled_column

# On a larger map, the rougher patterns are left to the areas' independent effects.
MOST_PATTERNS = 250


@dataclass(frozen=True)
class Neighbours:
    """Pairs of labels as they were read. The `header` is a pair too if it names areas."""

    name: str
    sha256: str | None
    header: tuple[str, str]
    pairs: tuple[tuple[str, str], ...]

    def among(self, strata: pd.DataFrame) -> "Graph":
        """Find the stratum that the pairs are of, and say what was odd about them."""
        written = {label for pair in self.pairs for label in pair} - {""}
        column, ours = labelled_column(strata, [*written, *self.header], self.name)
        pairs = [*self.pairs, *[self.header] * all(label in ours for label in self.header)]
        areas = list(strata[column].unique())
        place = {area: at for at, area in enumerate(areas)}
        edges = {
            (place[ours[one]], place[ours[other]])
            for one, other in pairs
            if one in ours and other in ours and ours[one] != ours[other]
        }
        if not edges:
            raise InputError(
                f"{self.name} pairs no two of the fitted areas ({shortlist(areas)}). Select areas "
                "that border on each other, or leave the neighbours out."
            )
        notes = []
        if unknown := sorted(written - set(ours)):
            text = f"pairs were left out with {count(len(unknown), 'label')} of no fitted series"
            notes.append(note(f"{self.name}: {text}: {shortlist(unknown, 5)}.", warn=True))
        # A list that gives every pair once is as usual as one that gives it both ways.
        if 0 < len(lone := sorted(it for it in edges if it[::-1] not in edges)) < len(edges):
            named = shortlist((f"{areas[one]} to {areas[other]}" for one, other in lone), 3, "; ")
            text = f"pairs that are listed one way only were made mutual: {named}."
            notes.append(note(f"{self.name}: {text}", warn=True))
        graph = Graph(column, areas, np.array(sorted(edges)), notes)
        sizes = np.bincount(graph.components)
        if islands := [
            it for it, own in zip(areas, graph.components, strict=True) if sizes[own] < 2
        ]:
            text = f"areas without a neighbour borrow only from the whole: {shortlist(islands, 5)}."
            listed = {ours.get(label) for pair in pairs for label in pair}
            notes.append(note(f"{self.name}: {text}", warn=not listed.issuperset(islands)))
        apart = [at for at in np.flatnonzero(sizes > 1) if at != sizes.argmax()]
        if groups := [
            f"{sizes[at]} with {areas[(graph.components == at).argmax()]}" for at in apart
        ]:
            text = "groups of areas that are apart from the rest borrow among themselves"
            notes.append(note(f"{self.name}: {text}: {shortlist(groups, 3, '; ')}."))
        return graph


@dataclass(frozen=True)
class Graph:
    """The `areas` of one stratum, and the positions of those that are neighbours."""

    column: str
    areas: list[str]
    edges: Array
    notes: list[dict[str, Any]]

    @cached_property
    def _adjacency(self) -> Any:
        from scipy.sparse import csr_array

        shape = (len(self.areas),) * 2
        one_way = csr_array((np.ones(len(self.edges)), tuple(self.edges.T)), shape)
        return one_way.maximum(one_way.T)

    @cached_property
    def components(self) -> Array:
        """The number of the connected group that each area is in."""
        from scipy.sparse.csgraph import connected_components

        return connected_components(self._adjacency, directed=False)[1]

    @cached_property
    def patterns(self) -> Array:
        """Columns whose sum, with standard normal weights, is a scaled intrinsic autoregression.

        Each connected group is scaled to a typical variance of 1 and sums to zero, as in BYM2.
        All but the largest also get a level of their own, which is all that an island has. The
        columns are shaped (area, pattern), from the most variance to the least.
        """
        sizes = np.bincount(self.components)
        remedy = "Select a part of the map, or leave the neighbours out."
        limits.check(int(sizes.max()), limits.AREAS, "The map", "connected areas", remedy)
        smooth, levels = [], []
        for component, size in enumerate(sizes.tolist()):
            inside = np.flatnonzero(self.components == component)
            links = self._adjacency[inside][:, inside].toarray()
            roughness, shapes = np.linalg.eigh(np.diag(links.sum(axis=1)) - links)
            shapes = shapes[:, 1:] / np.sqrt(roughness[1:])
            if size > 1:
                shapes /= np.exp(np.log((shapes**2).sum(axis=1)).mean() / 2)
            columns = np.zeros((len(self.areas), min(size, MOST_PATTERNS + 1)))
            columns[inside] = np.c_[np.ones(size), shapes[:, :MOST_PATTERNS]]
            levels += [columns[:, 0]] * bool(component != sizes.argmax())
            smooth += list(columns.T[1:])

        def broadest(columns: list[Array]) -> list[Array]:
            return sorted(columns, key=lambda column: -column @ column)

        return np.transpose(broadest([*broadest(smooth)[:MOST_PATTERNS], *levels]))
