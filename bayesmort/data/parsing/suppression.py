"""The bounds of counts that a publisher has suppressed."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesmort._core.arrays import Array
from bayesmort._core.frames import fully_match
from bayesmort._core.ranges import WIDEST, stated_range
from bayesmort.data.cells import column_names
from bayesmort.data.formats.tables import Table
from bayesmort.errors import count, option

# The columns of a tidy table, blank but where a count is suppressed.
BOUNDS = ("deaths_lower", "deaths_upper")
_WONDER = (0, 9)
_WORDS = r"suppress|censor|confidential|masked|redacted"
_UNAVAILABLE = r"|\.+|:.*|n\W?[ad]\.?|nan|null|none|missing|not a\w+"
_YES = r"1(?:\.0*)?(?:e\+?0+)?|true|t|yes|y|x|s|c|\*|suppressed"
# No office is known to hide counts above this.
_HIGHEST_THRESHOLD = 20
_REMEDY = option("suppressed", "1-9")


def read_bounds(table: Table, header: str, deaths: Array, whole: Table) -> dict[str, Array]:
    """Return the `deaths`, `least` and `most` of every row, or nothing if none is suppressed.

    What the publisher shows is judged on the `whole` table, so that a selection changes nothing.
    """
    options, is_plain = table.options, table.cells[header].dtype.kind in "iuf"
    hints = (options.suppressed, options.suppressed_as, _flag_columns(table), table.find(BOUNDS[0]))
    if is_plain and not any(hints):
        return {}
    # Some exports write a zero beside the flag.
    blank, zero = np.isnan(deaths), deaths == 0
    if not (asked := blank | (zero & bool(_flag_columns(table)))).any():
        return {}
    bounds = np.full((2, len(deaths)), np.nan)
    hidden, whole = table.take(asked), whole if header in whole.cells else table
    bounds[:, asked] = _marked(hidden, header, zero[asked], whole)
    if blank.any():
        given = _in_columns(table.take(blank))
        bounds[:, blank] = np.where(np.isfinite(given), given, bounds[:, blank])
    if not (suppressed := np.isfinite(bounds).all(axis=0)).any():
        return {}
    cause = f"is suppressed within over {WIDEST} deaths. Give narrower bounds, or none."
    table.refuse(bounds[1] - bounds[0] > WIDEST, header, cause)
    ranges = (
        f"{low:g} to {high:g}" for low, high in np.unique(bounds[:, suppressed], axis=1).T[:4]
    )
    table.note(f"suppressed counts lie within {' or '.join(ranges)} ({suppressed.sum():,} rows).")
    least, most = np.where(suppressed, bounds, deaths)
    return {"deaths": np.where(suppressed, np.nan, deaths), "least": least, "most": most}


def note_suppressed_reports(table: Table, header: str) -> None:
    """Warn that reports have no place for bounds."""
    if table.cells[header].dtype.kind in "iuf":
        return
    marks = [it.lower() for it in table.coded(header)[1] if not it.isdigit()]
    if any(stated_range(it) or it == "suppressed" for it in marks):
        table.note(
            "suppressed reports are blanks. Totals keep such periods only if they are complete and "
            "the deaths bound them. Without the smallest counts, an excess is overstated.",
            warn=True,
        )


def _in_columns(hidden: Table) -> Array:
    """Read the bounds that an earlier reading, or the user, has written beside the counts."""
    headers = [header for name in BOUNDS if (header := hidden.find(name))]
    if len(headers) < 2 or set(BOUNDS) & set(hidden.options.ignore):
        return np.full((2, len(hidden.cells)), np.nan)
    least, most = bounds = np.array([hidden.numbers(header, counts=True) for header in headers])
    wrong = (least < 0) | (most <= least) | (bounds % 1 > 0).any(axis=0)
    wrong |= np.isnan(least) != np.isnan(most)
    cause = (
        f"does not bound a count with {headers[0]!r}. Give two whole numbers, the smaller first, "
        f"or use {option('ignore', [headers[1]])}."
    )
    hidden.refuse(wrong, headers[1], cause)
    return bounds


def _marked(hidden: Table, header: str, is_zero: Array, whole: Table) -> Array:
    """Read the bounds of blank or zero counts from their cells, their flags or the options."""
    options, cells = hidden.options, _texts(hidden, header)
    stated, flagged = _flagged(hidden)
    stated = np.where(np.isnan(in_cells := _ranges(cells)), stated, in_cells)
    is_wonder = (cells == "suppressed").to_numpy()
    flagged = flagged | is_wonder | _among(cells, options.suppressed_as)
    known, kept = np.isfinite(stated[0]), ~_among(cells, options.missing)
    if options.suppressed and not (flagged | known).any():
        # Of the blanks, take those least likely to mean that a count is not available.
        is_mark = ~fully_match(cells, _UNAVAILABLE).to_numpy()
        kinds = (it & kept & ~is_zero for it in (is_mark, (cells != "").to_numpy(), kept))
        flagged = next((it for it in kinds if it.any()), flagged)
        if not (flagged | is_zero).all() and not flagged.any():
            hidden.note("no count is taken as suppressed. Name their mark in suppressed_as.", True)
    flagged = flagged & ~known & kept
    if not (flagged | known).any():
        return stated

    shown = pd.to_numeric(pd.Series(whole.coded(header)[1]), errors="coerce").to_numpy()
    if flagged.any() and not options.suppressed:
        stated[:, flagged] = _guess(hidden, int(flagged.sum()), shown, is_wonder.any())[:, None]
    # A table that shows zeros does not hide them.
    if (shown == 0).any() and not (is_zero & (flagged | known)).any():
        stated[0, (stated[0] == 0) & (stated[1] > 1)] = 1
    if options.suppressed:
        stated[:, flagged | known] = np.array(options.suppressed)[:, None]
    return np.where(kept, stated, np.nan)


def _flagged(table: Table) -> tuple[Array, Array]:
    """Return the ranges that flags and footnotes state, and the rows that they say yes to."""
    stated, flagged = np.full((2, len(table.cells)), np.nan), np.zeros(len(table.cells), bool)
    for flag in _flag_columns(table):
        texts, is_named = _texts(table, flag), re.search(_WORDS, flag.lower())
        about = texts if is_named else texts.where(texts.str.contains(_WORDS), "")
        stated = np.where(np.isnan(stated), _ranges(about), stated)
        if is_named:
            flagged |= (said := fully_match(texts, _YES).to_numpy())
            in_header = _ranges(pd.Series([flag.lower()]))
            stated = np.where(np.isnan(stated) & said, in_header, stated)
    return stated, flagged


def _texts(table: Table, header: str) -> pd.Series:
    return table.labels(header).str.normalize("NFKC").str.lower()


def _among(cells: pd.Series, marks: Sequence[str]) -> Array:
    # A column of floats spells -1 as -1.0.
    return cells.str.removesuffix(".0").isin([mark.lower() for mark in marks]).to_numpy()


def _flag_columns(table: Table) -> list[str]:
    ignored = set(map(table.find, table.options.ignore))
    return [
        header
        for header in table.headers
        if header not in ignored
        and (
            column_names.is_named(header, column_names.REMARK) or re.search(_WORDS, header.lower())
        )
    ]


def _ranges(texts: pd.Series) -> Array:
    codes, distinct = pd.factorize(texts)
    return np.array([stated_range(text) or (np.nan, np.nan) for text in distinct], float)[codes].T


def _guess(table: Table, rows: int, shown: Array, is_wonder: bool) -> Array:
    """Bound counts whose range is not stated by the smallest that the table shows."""
    smallest = np.min(shown[shown > 0], initial=np.inf)
    subject = f"the range of {count(rows, 'suppressed count')} is not stated"
    if is_wonder and smallest > _WONDER[1]:
        if "wonder" not in table.about.lower():
            table.note(f"{subject}. CDC WONDER's, under 10, was taken; else use {_REMEDY}.", True)
        return np.array(_WONDER)
    if 2 < smallest <= _HIGHEST_THRESHOLD and smallest + 1 in shown:
        reason = f"They were taken to be under {smallest:g}, the smallest that is shown"
        table.note(f"{subject}. {reason}. Confirm or change that with {_REMEDY}.", warn=True)
        return np.array([0, np.ceil(smallest) - 1])
    bias = "They were left blank, which raises a baseline if they are the smallest"
    table.note(f"{subject}. {bias}. State it, as in {_REMEDY}.", warn=True)
    return np.full(2, np.nan)
