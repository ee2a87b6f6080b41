"""Numbers as people write them."""

import re
from collections.abc import Sequence
from numbers import Number
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesmort._core.arrays import Array
from bayesmort._core.frames import TEXT, fully_match
from bayesmort._core.ranges import stated_range
from bayesmort.data.cells import BadValue
from bayesmort.errors import option

# Stands where stacking makes a cell that the file never had.
NO_CELL = "\N{ZERO WIDTH SPACE}"
# Blanks, and the marks for unavailable or suppressed cells. A lone dash means zero to some
# offices and unavailable to others, so it is not among them.
SYMBOL = (
    r"|\.{1,3}|:(?: ?[a-z]{0,4}(?:[@|][a-z])?)|x|f|na|n/a|n\.a\.?|n\.?d\.?|nan|null|none|<na>|"
    r"#n/a|\*+|suppressed|missing|not available|not applicable|unavailable|"
    r"(?:insufficient|no) data|\[[a-z]\]|<lod|(?:<|<=|≤) ?\d+|" + NO_CELL
)
# Without m, which may be millions, and which Eurostat gives only to blanks.
FLAGS = r" [bcdefinprsuz]{1,4}(?:[@|][a-z])?| ?[@|][a-z]|[eprs*]"
_PLAIN = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"
_GROUPED = r"[+-]?[1-9]\d{{0,2}}(?:[{0}]\d{{2}})*(?:[{0}]\d{{3}})+(?:[{1}]\d*)?"
NAME_THE_MARK = f"Name the decimal mark with {option('decimal', 'point', 'comma')}."
_EITHER = r"[+-]?[1-9]\d{0,2}[.,]\d{3}"


class Numbers(NamedTuple):
    """Cells as floats, with a doubt about their separator and the decimal mark, if one mattered."""

    values: Array
    doubt: str | None
    decimal: str | None


def is_symbol(cell: object) -> bool:
    """Tell whether a cell is blank or stands for a missing number."""
    return cell is None or bool(re.fullmatch(SYMBOL, str(cell).strip().lower()))


def parse_numbers(
    values: pd.Index,
    decimal: str | None = None,
    missing: Sequence[str] = (),
    counts: bool = False,
    european: bool = False,
    lenient: bool = False,
    may_guess: bool = True,
) -> Numbers:
    """Convert distinct cells to floats, and say how a separator was taken if that was in doubt.

    `decimal` is ``"point"``, ``"comma"`` or None to tell from the cells. `counts` are usually
    whole, so ``1.077`` is in doubt. In a `european` file, with semicolons, ``1,077`` is too.
    If `lenient`, a cell that is no number is blank, and a separator in doubt marks thousands.
    Unless it `may_guess`, a separator that no cell settles is refused.

    Examples
    --------
    >>> parse_numbers(pd.Index(["1,077", "987", "<10"]))[0]
    array([1077.,  987.,   nan])
    """
    numbers = np.full(len(values), np.nan)
    typed = np.zeros(len(values), bool)
    if values.dtype == object:
        typed[:] = [isinstance(cell, Number) and not isinstance(cell, bool) for cell in values]
        numbers[typed] = values[typed].astype(float)
        codes = [float(mark) for mark in missing if re.fullmatch(_PLAIN, mark)]
        numbers[np.isin(numbers, codes)] = np.nan
    text = pd.Series(values.astype(TEXT))[~typed].fillna("")
    if text.str.contains(r"[^\x00-\x7f]").any():
        text = text.str.normalize("NFKC").str.replace("−", "-")
        text = text.map(lambda cell: re.sub(r"\d", lambda digit: str(int(digit[0])), cell))
    text = text.str.strip().str.lower()
    text = text[~(fully_match(text, SYMBOL) | text.isin([mark.lower() for mark in missing]))]
    remark, given, has_marks = None, decimal, False
    if not fully_match(text, r"-?\d+").all():
        # Quality flags follow the number: Eurostat's "25 p", Statistics Canada's "25E" and "0s".
        text = text.str.replace(rf"^'|(\d)(?:{FLAGS})$", r"\1", regex=True)
        spaced = fully_match(text, _GROUPED.format(" '’", ".,"))
        text = text.mask(spaced, text.str.replace("[ '’]", "", regex=True))
        has_marks = bool(text.str.contains(r"\d[.,]|[.,]\d").any())
        if decimal is None:
            decimal = _proven_mark(text, counts)
        if decimal is None:
            decimal, remark = _likely_mark(text, counts, european, lenient, may_guess)
        group, mark = ",." if decimal == "point" else ".,"
        grouped = fully_match(text, _GROUPED.format(group, mark))
        text = text.mask(grouped, text.str.replace(group, ""))
        valid = ~text.str.contains(group, regex=False)
        text = text.str.replace(mark, ".")
        valid &= fully_match(text, _PLAIN)
        if lenient:
            text = text[valid]
        elif not valid.all():
            position = int(valid.idxmin())
            raise BadValue(position, _not_a_number(str(values[position]).strip(), decimal))
    numbers[text.index] = text.astype("float64[pyarrow]").to_numpy(float)
    return Numbers(numbers, remark, decimal if has_marks else given)


def readable_numbers(
    values: pd.Index, decimal: str | None, missing: Sequence[str]
) -> tuple[Array, str | None]:
    """Convert the counts that can be read and blank the others. Return also the decimal mark.

    Examples
    --------
    >>> readable_numbers(pd.Index(["1.077", "ask Ann"]), None, ())
    (array([1077.,   nan]), 'comma')
    """
    if values.dtype == object:
        values = pd.Index([cell if _converts(cell) else None for cell in values], dtype=object)
    numbers = parse_numbers(values, decimal, missing, counts=True, lenient=True)
    return numbers.values, numbers.decimal


def _converts(cell: Any) -> bool:
    """Tell whether an object becomes a float if it is a number, and else text."""
    try:
        if isinstance(cell, Number):
            float(cell)  # type: ignore[arg-type]
        else:
            (cell.decode() if isinstance(cell, bytes) else str(cell)).encode()
    except (TypeError, ValueError, OverflowError):
        return False
    return True


def _not_a_number(cell: str, decimal: str) -> str:
    if re.fullmatch(r"[-–—]+", cell):
        return (
            "may mean zero or unavailable. Write 0 for zero, or read it as unavailable with "
            f"{option('missing', [cell])}."
        )
    if re.match(r"\d{1,4}([-/])\d\d?\1\d{1,4}", cell):
        return "is a date among numbers. If its row is part of the header, use the option header."
    if re.fullmatch(r"[\d.,]+", cell):
        return (
            f"is not a number in a column with a decimal {decimal}. Correct it, or name the "
            f"decimal mark with {option('decimal', 'point', 'comma')}."
        )
    remedy = f"Correct it, or read it as blank with {option('missing', [cell])}."
    if len(cell) == 1 or stated_range(cell.lower()):
        remedy += f" If it hides a small count, use {option('suppressed_as', [cell])}."
    return f"is not a number. {remedy}"


def _proven_mark(text: pd.Series, counts: bool) -> str | None:
    """Return the decimal mark, unless only numbers such as 1.077 have a separator."""
    doubtful = fully_match(text, _EITHER)
    clear = text[~doubtful]
    point = fully_match(clear, r"[^.]*\.[^.,]*|[^.]*,\d+,\d{3}").sum()
    comma = fully_match(clear, r"[^,]*,[^.,]*|[^,]*\.\d+\.\d{3}").sum()
    if doubtful.any() and not (point or comma):
        return None
    # One stray "12,5" must not turn a column of thousands into fractions.
    thousands = text[doubtful].str.contains(",").sum()
    if counts and comma and thousands > 3 * comma and _holds_thousands(text, doubtful):
        return "point"
    return "comma" if comma > point else "point"


def _likely_mark(
    text: pd.Series, counts: bool, european: bool, lenient: bool, may_guess: bool
) -> tuple[str, str | None]:
    """Return the decimal mark of numbers such as 1.077, with a remark if that is a guess."""
    doubtful = fully_match(text, _EITHER)
    commas = text[doubtful].str.contains(",")
    is_english = (commas.all() and not european) or not (commas.any() or counts)
    if may_guess and is_english:
        return "point", None
    if lenient or (may_guess and commas.nunique() == 1 and _holds_thousands(text, doubtful)):
        example = text[doubtful].iloc[0]
        remark = f"{example!r} was read as {re.sub('[.,]', '', example)}."
        return ("point" if commas.all() else "comma"), remark
    raise BadValue(int(doubtful.idxmax()), f"may hold thousands or decimals. {NAME_THE_MARK}")


def _holds_thousands(text: pd.Series, doubtful: pd.Series) -> bool:
    """Tell whether 987 stands beside 1.077, or 87 beside 1.070, and nothing like 1077 does."""
    marked = text[doubtful]
    crosses = fully_match(text, r"[5-9]\d\d").any() and marked.str.match(r"1[.,]").any()
    # A format that pads decimals with zeros would pad whole numbers too.
    padded = fully_match(text, r"[1-9]\d{0,2}").any() and marked.str.endswith("0").any()
    return bool((crosses or padded) and not fully_match(text, r"\d{4,}").any())
