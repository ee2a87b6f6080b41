"""The bounds of counts that a publisher has suppressed."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmort._core.arrays import Array
from bayesmort._core.frames import fully_match
from bayesmort._core.ranges import WIDEST, stated_range
from bayesmort.data.layout import Layout
from bayesmort.data.table import Table
from bayesmort.errors import count, option

WORDS = r"suppress|censor|confidential|masked|redacted"
STATE_THE_RANGE = option("suppressed", "1-9")
_YES = r"1(?:\.0*)?(?:e\+?0+)?|true|t|yes|y|x|s|c|\*|suppressed"


@dataclass(frozen=True)
class Marks:
    """What blank or zero counts say of themselves: a range, or only that they are suppressed.

    `is_missing` marks those that the user has declared to be plain blanks.
    """

    cells: pd.Series
    stated: Array
    is_marked: Array
    is_missing: Array


def read_marks(hidden: Table, header: str, layout: Layout) -> Marks:
    """Read the cells of some blank or zero counts, and their flags."""
    cells = _texts(hidden, header)
    stated, flagged = _flagged(hidden, layout.with_role("flag"))
    stated = np.where(np.isnan(in_cells := _ranges(cells)), stated, in_cells)
    is_marked = flagged | among(cells, ["suppressed", *layout.suppressed_as])
    return Marks(cells, stated, is_marked | np.isfinite(stated[0]), among(cells, layout.missing))


def may_be_hidden(deaths: Array, layout: Layout) -> Array:
    """Mark the blank counts, and the zeros too if a flag may say that they are suppressed."""
    return np.isnan(deaths) | ((deaths == 0) & bool(layout.with_role("flag")))


def hides_rows(table: Table, kind: str) -> bool:
    """Tell whether CDC WONDER's footer says that a kind of row is not shown."""
    return bool(re.search(rf"Show {kind}: *False", table.about))


def read_bounds(table: Table, header: str, deaths: Array, layout: Layout) -> dict[str, Array]:
    """Return the `deaths`, `least` and `most` of every row, or nothing if none is suppressed."""
    if layout.absent == "zero" and hides_rows(table, "Suppressed"):
        cause = "its footer says that suppressed rows are hidden, but absent rows were taken as 0."
        remedy = f"That lowers the baseline. Use {option('absent', 'suppressed')}."
        table.tell("hidden-rows-as-zero", cause, remedy, warn=True)
    if not (asked := may_be_hidden(deaths, layout)).any():
        return {}
    bounds, blank = np.full((2, len(deaths)), np.nan), np.isnan(deaths)
    if table.cells[header].dtype.kind not in "iuf" or layout.suppressed_as or layout.column("flag"):
        bounds[:, asked] = _from_marks(table.take(asked), header, layout)
    if blank.any() and layout.column("least deaths") and layout.column("most deaths"):
        given = _from_columns(table.take(blank), layout)
        bounds[:, blank] = np.where(np.isfinite(given), given, bounds[:, blank])
    if not (suppressed := np.isfinite(bounds).all(axis=0)).any():
        return {}
    cause = f"is suppressed within over {WIDEST} deaths. Give narrower bounds, or none."
    table.refuse(bounds[1] - bounds[0] > WIDEST, header, cause)
    ranges = (
        f"{low:g} to {high:g}" for low, high in np.unique(bounds[:, suppressed], axis=1).T[:4]
    )
    cause = f"suppressed counts lie within {' or '.join(ranges)} ({suppressed.sum():,} rows)."
    table.tell("suppressed-counts", cause)
    least, most = np.where(suppressed, bounds, deaths)
    return {"deaths": np.where(suppressed, np.nan, deaths), "least": least, "most": most}


def note_suppressed_reports(table: Table, header: str) -> None:
    """Warn that reports have no place for bounds."""
    if table.cells[header].dtype.kind in "iuf":
        return
    marks = [it.lower() for it in table.coded(header)[1] if not it.isdigit()]
    if any(stated_range(it) or it == "suppressed" for it in marks):
        table.tell(
            "suppressed-reports",
            "suppressed reports are blanks. Totals keep such periods only if they are complete and "
            "the deaths bound them. Without the smallest counts, an excess is overstated.",
            "Give the deaths with their suppressed counts, or reports of larger groups.",
            warn=True,
        )


def _from_columns(hidden: Table, layout: Layout) -> Array:
    """Read the bounds that an earlier reading, or the user, has written beside the counts."""
    headers = [*layout.with_role("least deaths"), *layout.with_role("most deaths")]
    least, most = bounds = np.array([hidden.numbers(header, counts=True) for header in headers])
    wrong = (least < 0) | (most <= least) | (bounds % 1 > 0).any(axis=0)
    wrong |= np.isnan(least) != np.isnan(most)
    cause = (
        f"does not bound a count with {headers[0]!r}. Give two whole numbers, the smaller first, "
        f"or use {option('ignore', [headers[1]])}."
    )
    hidden.refuse(wrong, headers[1], cause)
    return bounds


def _from_marks(hidden: Table, header: str, layout: Layout) -> Array:
    """Read the bounds of blank or zero counts from their cells, their flags or the layout."""
    marks = read_marks(hidden, header, layout)
    is_marked = marks.is_marked & ~marks.is_missing
    if layout.suppressed:
        return np.where(is_marked, np.array(layout.suppressed)[:, None], np.nan)
    bounds = np.where(is_marked, marks.stated, np.nan)
    unstated = is_marked & np.isnan(bounds[0])
    if layout.unstated_range:
        bounds[:, unstated] = np.array(layout.unstated_range)[:, None]
    elif unstated.any():
        hidden.tell(
            "suppressed-range-unknown",
            f"the range of {count(unstated.sum(), 'suppressed count')} is not stated. They were "
            "left blank, which raises a baseline if they are the smallest.",
            f"State it, as in {STATE_THE_RANGE}.",
            warn=True,
        )
    if layout.zeros_shown:
        bounds[0, (bounds[0] == 0) & (bounds[1] > 1)] = 1
    return bounds


def _flagged(table: Table, flags: list[str]) -> tuple[Array, Array]:
    """Return the ranges that flags and footnotes state, and the rows that they say yes to."""
    stated, flagged = np.full((2, len(table.cells)), np.nan), np.zeros(len(table.cells), bool)
    for flag in flags:
        texts, is_named = _texts(table, flag), re.search(WORDS, flag.lower())
        about = texts if is_named else texts.where(texts.str.contains(WORDS), "")
        stated = np.where(np.isnan(stated), _ranges(about), stated)
        if is_named:
            flagged |= (said := fully_match(texts, _YES).to_numpy())
            in_header = _ranges(pd.Series([flag.lower()]))
            stated = np.where(np.isnan(stated) & said, in_header, stated)
    return stated, flagged


def _texts(table: Table, header: str) -> pd.Series:
    return table.labels(header).str.normalize("NFKC").str.lower()


def among(cells: pd.Series, marks: Sequence[str]) -> Array:
    """Tell which cells, in lower case, are among some marks."""
    # A column of floats spells -1 as -1.0.
    return cells.str.removesuffix(".0").isin([mark.lower() for mark in marks]).to_numpy()


def _ranges(texts: pd.Series) -> Array:
    codes, distinct = pd.factorize(texts)
    return np.array([stated_range(text) or (np.nan, np.nan) for text in distinct], float)[codes].T
