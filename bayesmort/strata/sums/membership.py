"""The sums of a table over some strata, and which series each of them holds."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from hashlib import sha256
from typing import Any

import numpy as np
import pandas as pd

from bayesmort._core.arrays import Array
from bayesmort.errors import InputError, suggest
from bayesmort.messages import Message
from bayesmort.strata.dimensions import lies_within
from bayesmort.strata.labels import Labels, label_rows, series_names
from bayesmort.strata.selection import listed, stratum
from bayesmort.strata.sums import notes
from bayesmort.strata.sums.partition import Partition, Sum
from bayesmort.strata.sums.stratification import Stratification

# By the name of each sum: a digest of its cells, its `stand_ins` and its `lacks`. A fit saves this.
Contents = Mapping[str, Sequence[Any]]


@dataclass(frozen=True)
class Membership:
    """The sums of a table over some strata.

    Attributes
    ----------
    table
        The labels of the series: the `fitted` ones, and then those that could not be fitted.
    over
        The strata that are summed, none of them a code.
    sums
        The sums that have at least one fitted part.
    lost
        The sums of which no part was fitted.
    findings
        What was left out, or could not be checked, in choosing the parts.
    """

    table: Stratification
    fitted: int
    over: list[str]
    sums: list[Sum]
    lost: list[Sum]
    findings: notes.Findings

    @cached_property
    def rows(self) -> list[Array]:
        """The series that each sum adds up."""
        return [np.array(one.rows) for one in self.sums]

    @cached_property
    def labels(self) -> pd.DataFrame:
        """The labels of each sum."""
        return self._labels_of([one.rows[0] for one in self.sums])

    @cached_property
    def lost_labels(self) -> pd.DataFrame:
        """The labels of each sum that is lost."""
        names = series_names(self.table.strata)
        return self._labels_of([names.index(one.lacks[0]) for one in self.lost])

    def _labels_of(self, rows: list[int]) -> pd.DataFrame:
        kept = self.table.columns_besides(self.over)
        return self.table.strata[kept].take(rows).reset_index(drop=True)

    def contents(self) -> dict[str, list[Any]]:
        """Describe what each sum holds, so that a later sum can tell whether they are alike."""
        described = {}
        for name, one in zip(series_names(self.labels), self.sums, strict=True):
            digest = sha256(repr(sorted(one.cells)).encode()).hexdigest()[:8]
            described[name] = [digest, list(one.stand_ins), list(one.lacks)]
        return described

    @cached_property
    def missing_cells(self) -> dict[str, list[str]]:
        """For each sum that lacks some, the parts that comparable sums have.

        A state does not lack the counties of another. So where a summed stratum lies within one
        that remains, only the sums with the same label in that one are compared.
        """
        strata = self.table.strata
        enclosing = [
            outer
            for outer in self.labels
            if any(lies_within(strata, inner, outer) for inner in self.over)
        ]
        areas, names = label_rows(self.labels[enclosing]), series_names(self.labels)
        # A cell opens with the digest of any earlier sum, which is no label. A sum in which a total
        # stands in has the total for a cell, and so is not compared.
        compared = [
            (name, area, {cell[1:] for cell in one.cells})
            for name, area, one in zip(names, areas, self.sums, strict=True)
            if not one.stand_ins
        ]
        possible: dict[Labels, set[Labels]] = defaultdict(set)
        for _, area, cells in compared:
            possible[area] |= cells
        return {
            name: [" / ".join(reversed(cell)) for cell in sorted(possible[area] - cells)]
            for name, area, cells in compared
            if cells != possible[area]
        }

    def messages(self, counted: Array, names: Sequence[str]) -> list[Message]:
        """Say what the sums leave out, given the periods and the name of each fitted series."""
        return [
            *self.findings.messages(),
            *notes.absent_parts(list(self.missing_cells)),
            *notes.lost_periods(self.rows, counted, names),
            *notes.unfitted_parts([name for one in self.sums for name in one.lacks]),
        ]


def choose_members(
    table: Stratification,
    counts: Array,
    over: str | Sequence[str],
    estimated: int = 0,
    earlier: Contents | None = None,
    is_filled: Array | None = None,
) -> Membership:
    """Choose the series that count every death once in sums over some strata, or refuse.

    Parameters
    ----------
    table
        The labels of the fitted series, and then of any that could not be fitted.
    counts
        The counts of the fitted series, shaped (series, period).
    over
        The strata to sum over, as the user named them.
    estimated
        How many periods, at the end, the sums report on.
    earlier
        If the series are sums themselves, their `Membership.contents`.
    is_filled
        Which of the counts stand in for suppressed ones, if any do.

    Examples
    --------
    >>> table = Stratification(pd.DataFrame({"age": ["0-64", "65+", "85+"]}))
    >>> choose_members(table, np.array([[20.0], [80.0], [30.0]]), "age").rows
    [array([0, 1])]
    """
    asked = [stratum(name, list(table.strata), "sum over") for name in listed(over)]
    if not asked:
        raise InputError(f"Name a stratum to sum over. {suggest('', table.strata)}")
    columns = list(dict.fromkeys(map(table.coded_by, asked)))
    partition = Partition(table, counts, estimated, is_filled)
    found = partition.sums(_single_series(table, len(counts), earlier or {}), columns)
    return Membership(
        table=table,
        fitted=len(counts),
        over=columns,
        sums=[one for one in found if one.rows],
        lost=[one for one in found if not one.rows],
        findings=partition.findings,
    )


def _single_series(table: Stratification, fitted: int, earlier: Contents) -> list[Sum]:
    """Return each series as a sum of itself."""
    names = series_names(table.strata)
    labels_by_row = table.strata.drop(columns=list(table.codes)).to_dict("index").values()
    series = []
    for row, labels in enumerate(labels_by_row):
        if row < fitted:
            digest, stand_ins, lacks = earlier.get(names[row], ("", (), ()))
            cells = frozenset({(digest,)})
            series.append(Sum(labels, (row,), cells, tuple(stand_ins), tuple(lacks)))
        else:
            series.append(Sum(labels, (), frozenset(), lacks=(names[row],), unfitted=(row,)))
    return series
