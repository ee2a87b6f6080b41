"""The bounds of counts that a publisher has suppressed."""

import re

import numpy as np
import pandas as pd

from bayesmort._core.arrays import Array
from bayesmort._core.ranges import WIDEST, stated_range
from bayesmort.data.cells import column_names
from bayesmort.data.formats.tables import Table
from bayesmort.errors import count, option

# The columns of a tidy table, blank but where a count is suppressed.
BOUNDS = ("deaths_lower", "deaths_upper")
_WONDER = (0, 9)
_WORDS = r"suppress|censor|confidential|masked|redacted"
_YES = r"1(?:\.0)?|true|t|yes|y|x|s|c|\*|suppressed"
# No office is known to hide counts above this.
_HIGHEST_THRESHOLD = 20
_REMEDY = option("suppressed", "1-9")


def read_bounds(table: Table, header: str, deaths: Array, whole: Table) -> dict[str, Array]:
    """Return the `least` and the `most` deaths of every row, or nothing if none is suppressed.

    What the publisher shows is judged on the `whole` table, so that a selection changes nothing.
    """
    blank = np.isnan(deaths)
    if not blank.any():
        return {}
    bounds = np.full((2, len(deaths)), np.nan)
    hidden, whole = table.take(blank), whole if header in whole.cells else table
    marked = _marked(hidden, header, whole)
    bounds[:, blank] = np.where(np.isfinite(given := _in_columns(hidden)), given, marked)
    if not (suppressed := np.isfinite(bounds).all(axis=0)).any():
        return {}
    cause = f"is suppressed within over {WIDEST} deaths. Give narrower bounds, or none."
    table.refuse(bounds[1] - bounds[0] > WIDEST, header, cause)
    ranges = (
        f"{low:g} to {high:g}" for low, high in np.unique(bounds[:, suppressed], axis=1).T[:4]
    )
    table.note(f"suppressed counts lie within {' or '.join(ranges)} ({suppressed.sum():,} rows).")
    least, most = np.where(suppressed, bounds, deaths)
    return {"least": least, "most": most}


def _in_columns(hidden: Table) -> Array:
    """Read the bounds that an earlier reading, or the user, has written beside the counts."""
    headers = [header for name in BOUNDS if (header := hidden.find(name))]
    if len(headers) < 2 or set(BOUNDS) & set(hidden.options.ignore):
        return np.full((2, len(hidden.cells)), np.nan)
    least, most = bounds = np.array([hidden.numbers(header, counts=True) for header in headers])
    wrong = (least < 0) | (most <= least) | (bounds % 1 > 0).any(axis=0)
    wrong |= np.isnan(least) != np.isnan(most)
    cause = (
        f"does not bound a count with {headers[0]!r}. Give two whole numbers, the smaller first."
    )
    hidden.refuse(wrong, headers[1], cause)
    return bounds


def _marked(hidden: Table, header: str, whole: Table) -> Array:
    """Read the bounds of blank counts from their cells, their flags or the option."""
    options, cells = hidden.options, hidden.labels(header).str.lower()
    stated, flagged = _ranges(cells), (cells == "suppressed").to_numpy(copy=True)
    is_wonder = flagged.any()
    for flag in _flag_columns(hidden):
        texts, is_named = hidden.labels(flag).str.lower(), re.search(_WORDS, flag.lower())
        about = texts if is_named else texts.where(texts.str.contains(_WORDS), "")
        stated = np.where(np.isnan(stated), _ranges(about), stated)
        if is_named:
            flagged |= (said := texts.str.fullmatch(_YES).to_numpy())
            in_header = _ranges(pd.Series([flag.lower()]))
            stated = np.where(np.isnan(stated) & said, in_header, stated)
    known = np.isfinite(stated[0])
    if options.suppressed and not (flagged | known).any():
        flagged = (cells != "").to_numpy() if (cells != "").any() else ~flagged
    kept = ~cells.isin([mark.lower() for mark in options.missing]).to_numpy()
    flagged = flagged & ~known & kept
    if not (flagged | known).any():
        return stated

    shown = pd.to_numeric(pd.Series(whole.coded(header)[1]), errors="coerce").to_numpy()
    if flagged.any() and not options.suppressed:
        stated[:, flagged] = _guess(hidden, int(flagged.sum()), shown, is_wonder)[:, None]
    # A table that shows zeros does not hide them.
    stated[0, (stated[0] == 0) & (stated[1] > 1) & (shown == 0).any()] = 1
    if options.suppressed:
        stated[:, flagged | known] = np.array(options.suppressed)[:, None]
    return np.where(kept, stated, np.nan)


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
