"""Telling the columns that define a series from notes and measures."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import Enum

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort._core.text import words
from bayesmort.data.apply.labels import clean_labels, is_reserved
from bayesmort.data.cells import column_names
from bayesmort.data.detect.contents import holds_fractions, is_numeric
from bayesmort.data.rows import combine
from bayesmort.data.table import Table
from bayesmort.errors import option


class Verdict(Enum):
    """Why a column is a stratum, or is none."""

    KNOWN = "an option, the publisher or an earlier reading says so"
    NAMED = "by its name"
    TELLS_APART = "it tells apart rows of one period"
    CONSTANT = "it never changes within a series"
    QUALIFIES = "it says what the labels of a stratum mean"
    OF_RECORDS = "it has few labels"
    EMPTY = "it is empty"
    ASIDE = "a note or another measure"
    CHANGES = "it changes within a series"

    @property
    def is_stratum(self) -> bool:
        """Whether the column is a stratum."""
        return self not in (Verdict.EMPTY, Verdict.ASIDE, Verdict.CHANGES)


def judge(
    table: Table, headers: list[str], sure: list[str], times: Array | None
) -> tuple[dict[str, Verdict], list[str]]:
    """Return a verdict on each column, and those beside the strata that tell repeats apart.

    Those in `sure` are strata whatever they hold. `times` tells the periods of the rows apart, and
    is None where each row is a death.
    """
    verdicts = dict.fromkeys(sure, Verdict.KNOWN)
    for header in headers:
        if header not in sure and _is_named_stratum(table, header):
            verdicts[header] = Verdict.NAMED if any(table.coded(header)[1]) else Verdict.EMPTY
    doubtful = [header for header in headers if header not in verdicts]
    if not doubtful:
        return {it: verdicts[it] for it in headers}, []
    search = _Search(table, times, np.zeros(len(table.cells), np.int64))
    search.add([it for it, verdict in verdicts.items() if verdict.is_stratum])
    numeric = {header: is_numeric(table, header) for header in doubtful}
    # Words come first, so that a column of numbers is a stratum only where no other will do.
    for header in sorted(doubtful, key=numeric.__getitem__):
        verdicts[header] = search.verdict(header, numeric[header])
        if verdicts[header].is_stratum:
            search.add([header])
    return {it: verdicts[it] for it in headers}, search.spare


@dataclass
class _Search:
    """The series that the strata found so far make, and the `cells` of series and period."""

    table: Table
    times: Array | None
    series: Array
    strata: list[str] = field(default_factory=list)
    spare: list[str] = field(default_factory=list)
    number: int = 1
    cells: int = 0

    def add(self, headers: list[str]) -> None:
        size, trial = len(self.series), self.table.on_trial()
        codes = [clean_labels(trial, header, self.times)[0] for header in headers]
        self.series, self.number = combine([self.series, *codes], size)
        if self.cells < size:
            self.cells = size if self.times is None else combine([self.series, self.times], size)[1]
        self.strata += headers

    def verdict(self, header: str, is_number: bool) -> Verdict:
        if self.times is None:
            return self._among_records(header, is_number)
        qualifies, is_unique = _qualifies(header, self.strata), self.cells == len(self.series)
        if (
            is_number
            and is_unique
            and not (qualifies or column_names.is_named(header, r".*(?:code|id)"))
        ):
            return Verdict.ASIDE
        codes, labels = self.table.coded(header)
        if labels == [""]:
            return Verdict.EMPTY
        split, pieces = combine([self.series, codes], len(codes))
        if pieces == self.number:
            # A name of the results is no reason to stop for a column that tells nothing apart.
            is_aside = _is_remark(header) or "" in labels or is_reserved(header)
            is_aside |= _is_sdmx_frequency(header, labels)
            return Verdict.ASIDE if is_aside or (qualifies and is_number) else Verdict.CONSTANT
        if qualifies:
            cause = f"{header!r} changes within a series, so each of its values is another."
            remedy = f"If they are one series, add {option('ignore', [header])}."
            self.table.tell("series-split-by-definition", cause, remedy, warn=True)
            return Verdict.QUALIFIES
        return self._where_it_changes(header, is_number, split, pieces, self.times)

    def _among_records(self, header: str, is_number: bool) -> Verdict:
        if is_number or _is_remark(header) or column_names.is_named(header, column_names.PERSONAL):
            return Verdict.ASIDE
        labels = self.table.coded(header)[1]
        if len(labels) > max(len(self.series) / 20, 2):
            return Verdict.ASIDE
        return Verdict.OF_RECORDS if any(labels) else Verdict.EMPTY

    def _where_it_changes(
        self, header: str, is_number: bool, split: Array, pieces: int, times: Array
    ) -> Verdict:
        size = len(split)
        gained = combine([split, times], size)[1] - self.cells if self.cells < size else 0
        if is_number:
            is_aside = column_names.is_named(header, column_names.MEASURE)
        else:
            is_aside = _is_remark(header) and "" in self.table.coded(header)[1]
        if gained and not is_aside and _is_partition(split, pieces, self.series, times, gained):
            return Verdict.TELLS_APART
        if gained and not is_number:
            self.spare.append(header)
        return Verdict.ASIDE if is_number or _is_remark(header) else Verdict.CHANGES


def _is_named_stratum(table: Table, header: str) -> bool:
    """Tell a stratum by its name. Another language's word, such as "eta", may be a measure's."""
    if not column_names.is_named(header, column_names.STRATUM):
        return False
    return column_names.is_named(header, column_names.COMMON_STRATUM) or not holds_fractions(
        table, header
    )


def _is_sdmx_frequency(header: str, labels: list[str]) -> bool:
    # Some servers write a label after each code, as in "FREQ: Frequency" and "W: Weekly".
    is_code = len(labels) == 1 and re.fullmatch(r"[DWMA](?::.*)?", labels[0])
    return bool(is_code) and column_names.is_named(header, r"freq(?: frequency.*)?")


def _is_remark(header: str) -> bool:
    return column_names.is_named(header, f"{column_names.MEASURE}|{column_names.REMARK}")


def _qualifies(header: str, strata: Iterable[str]) -> bool:
    stems = "|".join(re.escape(words(it).split()[0]) for it in strata if words(it))
    return bool(stems) and column_names.is_named(
        header, f"(?:{stems}) (?:group )?(?:{column_names.QUALIFIER})"
    )


def _is_partition(split: Array, pieces: int, series: Array, times: Array, gained: int) -> bool:
    """Tell a stratum, whose parts run side by side, from a column that only cuts series up."""
    periods = combine([times], len(times))[1]
    lengths = np.bincount(split)
    added = pieces - int(series.max()) - 1
    return bool(np.median(lengths) >= min(periods / 2, 8) and gained >= added * min(periods / 2, 4))
