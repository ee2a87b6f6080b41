"""Which marks stand for suppressed counts, and the range of those that do not state one.

All is judged on the whole table, so that a selection changes nothing.
"""

from typing import Any

import numpy as np
import pandas as pd

from bayesmort._core.arrays import Array
from bayesmort._core.frames import fully_match
from bayesmort.data.apply.dated import Dated
from bayesmort.data.apply.series import has_bounds
from bayesmort.data.apply.stacking import stacked
from bayesmort.data.apply.suppression import (
    STATE_THE_RANGE,
    Marks,
    among,
    hides_rows,
    may_be_hidden,
    read_marks,
)
from bayesmort.data.cells.numbers import SYMBOL
from bayesmort.data.detect.guess import Guess
from bayesmort.data.layout import Layout
from bayesmort.data.table import Table
from bayesmort.errors import count

_WONDER = (0, 9)
_UNAVAILABLE = r"|\.+|:.*|n\W?[ad]\.?|nan|null|none|missing|not a\w+"
# Also with a decimal comma, or a quality flag.
_ZERO = r"'?0+(?:[.,]0*)?[ a-z@|*]*"
# No office is known to hide counts above this.
_HIGHEST_THRESHOLD = 20


def find_suppression(whole: Table, dated: Dated, guess: Guess) -> None:
    """Settle the suppressed counts of the rows `dated`, which were selected from the `whole`."""
    layout, header = guess.layout, dated.roles.get("deaths")
    if not header or not has_bounds(dated, layout):
        return
    if not layout.absent and (keys := _hidden_rows(dated.table)):
        rows = "rows of zeros" if keys["absent"] == "zero" else "suppressed rows"
        guess.choose(f"the footer says that {rows} are hidden", **keys)
    asked = may_be_hidden(dated.values["deaths"], layout)
    if not asked.any():
        return
    own = read_marks(dated.table.take(asked), header, layout)
    if not (layout.suppressed or own.is_marked.any()):
        return
    shown, every, is_zero = _published(stacked(whole, layout)[0], header, layout)
    if layout.suppressed:
        if not every.is_marked.any() and np.isnan(dated.values["deaths"]).any():
            _find_marks(dated.table, every, is_zero, guess)
        return
    if (unstated := own.is_marked & ~own.is_missing & np.isnan(own.stated[0])).any():
        _find_range(dated.table, int(unstated.sum()), shown, every, guess)
    if (shown == 0).any() and not (is_zero & every.is_marked).any():
        guess.choose("the table has zeros, so it does not hide them", zeros_shown=True)


def doubt_layout(whole: Table, dated: Dated, layout: Layout) -> None:
    """Warn where a table no longer bears out what a saved layout took from an earlier one."""
    header = dated.roles.get("deaths")
    if not header or not has_bounds(dated, layout) or layout.suppressed:
        return
    if not (layout.unstated_range or layout.zeros_shown or _hidden_rows(dated.table)):
        return
    shown, every, _ = _published(stacked(whole, layout)[0], header, layout)
    is_marked = every.is_marked & ~every.is_missing
    said, doubts = _hidden_rows(dated.table), []
    if said.get("absent") == "suppressed" and not layout.absent:
        doubts.append("`absent` is not set, but the footer says that suppressed rows are hidden")
    elif layout.absent == "suppressed" and "Show Suppressed" in dated.table.about:
        if said.get("unstated_range") != layout.unstated_range:
            doubts.append("`absent` and `unstated_range` are those of an export with other rows")
    elif layout.unstated_range and (is_marked & np.isnan(every.stated[0])).any():
        (low, high), found = layout.unstated_range, _likely_range(shown, every)
        if found is None or found[1] != high:
            smallest = f"the smallest count that is shown is {_smallest(shown):g}"
            doubts.append(f"`unstated_range` is {low} to {high}, but {smallest}")
    if layout.zeros_shown and is_marked.any() and not (shown == 0).any():
        doubts.append("`zeros_shown` is true, but the table shows no zero")
    for doubt in doubts:
        remedy = f"Edit that key, or state the range, as in {STATE_THE_RANGE}."
        cause = f"the layout was followed. Its {doubt}."
        dated.table.tell("layout-in-doubt", cause, remedy, warn=True)


def _published(whole: Table, header: str, layout: Layout) -> tuple[Array, Marks, Array]:
    """Return the distinct counts that a table shows, the marks of the others, and their zeros."""
    codes, labels = whole.coded(header)
    texts = pd.Series(labels).str.normalize("NFKC").str.lower()
    # Not read as numbers, since a selection may have been made to avoid a cell that is none.
    is_blank = fully_match(texts, SYMBOL).to_numpy()
    is_blank = is_blank | among(texts, [*layout.missing, *layout.suppressed_as])
    shown = pd.to_numeric(texts.mask(is_blank), errors="coerce").to_numpy(float, na_value=np.nan)
    shown = np.where(fully_match(texts, _ZERO).to_numpy() & ~is_blank, 0, shown)
    is_zero = (shown == 0)[codes]
    asked = is_blank[codes] | (is_zero & bool(layout.column("flag")))
    return shown, read_marks(whole.take(asked), header, layout), is_zero[asked]


def _find_marks(table: Table, marks: Marks, is_zero: Array, guess: Guess) -> None:
    """Take for suppressed the blanks that are least likely to mean that a count is unavailable."""
    cells = marks.cells[~marks.is_missing & ~is_zero].drop_duplicates()
    kinds = (cells[~fully_match(cells, _UNAVAILABLE)], cells[cells != ""], cells)
    if len(cells) and not guess.layout.suppressed_as:
        found = next(kind for kind in kinds if len(kind))
        guess.choose("the table has no other mark of suppression", suppressed_as=tuple(found))
    else:
        cause, remedy = "no count is taken as suppressed.", "Name their mark in suppressed_as."
        table.tell("nothing-suppressed", cause, remedy, warn=True)


def _find_range(table: Table, rows: int, shown: Array, marks: Marks, guess: Guess) -> None:
    """Bound counts whose range is not stated by the smallest that the table shows."""
    if (found := _likely_range(shown, marks)) is None:
        return
    subject = f"the range of {count(rows, 'suppressed count')} is not stated"
    if _is_like_wonder(shown, marks):
        if "wonder" not in table.about.lower():
            cause = f"{subject}. CDC WONDER's, under 10, was taken."
            remedy = f"Otherwise use {STATE_THE_RANGE}."
            table.tell("suppressed-range-assumed", cause, remedy, warn=True)
        guess.choose("CDC WONDER's, which writes 'Suppressed'", unstated_range=found)
    else:
        reason = f"They were taken to be under {_smallest(shown):g}, the smallest that is shown"
        remedy = f"Confirm or change that with {STATE_THE_RANGE}."
        table.tell("suppressed-range-assumed", f"{subject}. {reason}.", remedy, warn=True)
        guess.choose("assumed: below every count that is shown", unstated_range=found)


def _likely_range(shown: Array, marks: Marks) -> tuple[int, int] | None:
    """Return the range that the counts which are shown suggest for the others, if any."""
    if _is_like_wonder(shown, marks):
        return _WONDER
    smallest = _smallest(shown)
    is_threshold = 2 < smallest <= _HIGHEST_THRESHOLD and smallest + 1 in shown
    return (0, int(np.ceil(smallest)) - 1) if is_threshold else None


def _is_like_wonder(shown: Array, marks: Marks) -> bool:
    return bool((marks.cells == "suppressed").any()) and _smallest(shown) > _WONDER[1]


def _smallest(shown: Array) -> float:
    return float(np.min(shown[shown > 0], initial=np.inf))


def _hidden_rows(table: Table) -> dict[str, Any]:
    """Return the keys of a layout for the rows that CDC WONDER's footer says are left out."""
    hides_small, hides_zeros = (hides_rows(table, what) for what in ("Suppressed", "Zero Values"))
    if hides_small:
        return {"absent": "suppressed", "unstated_range": (int(not hides_zeros), _WONDER[1])}
    return {"absent": "zero"} if hides_zeros else {}
