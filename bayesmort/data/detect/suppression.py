"""Which marks stand for suppressed counts, and the range of those that do not state one.

All is judged on the whole table, so that a selection changes nothing.
"""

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
    _find_hidden_rows(dated.table, guess)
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
    smallest = np.min(shown[shown > 0], initial=np.inf)
    subject = f"the range of {count(rows, 'suppressed count')} is not stated"
    if (marks.cells == "suppressed").any() and smallest > _WONDER[1]:
        if "wonder" not in table.about.lower():
            cause = f"{subject}. CDC WONDER's, under 10, was taken."
            remedy = f"Otherwise use {STATE_THE_RANGE}."
            table.tell("suppressed-range-assumed", cause, remedy, warn=True)
        guess.choose("CDC WONDER's, which writes 'Suppressed'", unstated_range=_WONDER)
    elif 2 < smallest <= _HIGHEST_THRESHOLD and smallest + 1 in shown:
        reason = f"They were taken to be under {smallest:g}, the smallest that is shown"
        remedy = f"Confirm or change that with {STATE_THE_RANGE}."
        table.tell("suppressed-range-assumed", f"{subject}. {reason}.", remedy, warn=True)
        guess.choose(
            "assumed: below every count that is shown",
            unstated_range=(0, int(np.ceil(smallest)) - 1),
        )


def _find_hidden_rows(table: Table, guess: Guess) -> None:
    """Read in CDC WONDER's footer whether it has left out the suppressed rows, or the zeros."""
    hides_small, hides_zeros = (hides_rows(table, what) for what in ("Suppressed", "Zero Values"))
    if guess.layout.absent:
        return
    if hides_small:
        why = "the footer says that suppressed rows are hidden"
        guess.choose(why, absent="suppressed", unstated_range=(int(not hides_zeros), _WONDER[1]))
    elif hides_zeros:
        guess.choose("the footer says that rows of zeros are hidden", absent="zero")
