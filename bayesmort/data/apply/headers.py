"""What a header of several rows says about each column of a table laid out for the eye."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from numbers import Number

from bayesmort._core import limits
from bayesmort._core.text import fold
from bayesmort.data.cells import column_names, periods
from bayesmort.data.cells.dates import are_dates_as_numbers, are_periods_as_numbers, is_date
from bayesmort.data.cells.numbers import is_symbol
from bayesmort.data.formats.grids import Row, as_text, filled
from bayesmort.data.layout import NAMES, UNUSED, Layout
from bayesmort.data.options import as_positions
from bayesmort.strata.ages import WHOLE
from bayesmort.strata.dimensions import dimension

# So many columns or rows show what the rest are like.
SAMPLE = 60


@dataclass(frozen=True)
class Head:
    """The header of a table whose first columns label the rows, and whose others hold values.

    Attributes
    ----------
    rows
        The positions of the header's rows.
    stubs
        The name of each column of labels, or ``""``.
    across, levels
        For each column of values, by position: the label that stays its name, and those that
        become strata.
    """

    rows: list[int]
    stubs: list[str]
    across: dict[int, str]
    levels: dict[str, dict[int, str]]


def read_head(rows: Sequence[Row], layout: Layout) -> Head:
    """Read the header of rows whose columns of labels come first."""
    header, width = as_positions(layout.header), len(layout.label_columns)
    levels = dict(zip(header, layout.header_levels, strict=True))
    used = [at for at in header if levels[at] != UNUSED]
    labels = spread_labels(rows, [at for at in header if at <= used[-1]], width)
    of_names = header[layout.header_levels.index(NAMES)]
    has_periods = period_kind(rows[of_names]) in ("date", "number")
    # Beside more than twelve numbers, "Month" heads its own column and not those across.
    is_past_months = period_kind(rows[of_names]) == "number" and any(
        (periods.period_number(it) or 0) in range(13, 32) for it in labels[of_names].values()
    )
    down = ("year", "month") if is_past_months else ("year",) if has_periods else None
    stubs = [_stub_name([rows[at] for at in header], place, down) for place in range(width)]
    if len(header) > 1:
        # A name that spans a code and its label stands over the first of them.
        stubs = list(accumulate(stubs, _last_written))
    strata = {levels[at]: labels[at] for at in reversed(used) if at != of_names}
    return Head(header, stubs, labels[of_names], strata)


def spread_labels(rows: Sequence[Row], header: list[int], width: int) -> dict[int, dict[int, str]]:
    """Return each header row's label over every column of values that the last row names."""
    size = max(len(rows[at]) for at in header)
    cells = {at: [*map(as_text, rows[at]), *[""] * size][width:size] for at in header}
    lowest = cells[header[-1]]
    if len(header) > 1 and not any(period_kind(rows[at]) for at in header):
        _mark_grand_total(cells[header[-2]], lowest)
    columns = [place for place, it in enumerate(lowest, width) if it]
    # A label that spans columns stands over the first of them.
    spread = {at: list(accumulate(it, _last_written)) for at, it in cells.items()}
    return {at: {place: spread[at][place - width] for place in columns} for at in header}


def _last_written(old: str, new: str) -> str:
    return new or old


def _mark_grand_total(upper: list[str], lowest: list[str]) -> None:
    """Label in both rows a total that only one names, and that no group has its like of."""
    totals = [at for at, it in enumerate(lowest) if is_whole(it or upper[at])]
    for at in totals if len(totals) == 1 and len({it for it in upper if it}) > 1 else ():
        upper[at], lowest[at] = upper[at] or lowest[at], lowest[at] or upper[at]


def is_whole(label: str) -> bool:
    """Tell the label of a total."""
    return bool(re.fullmatch(rf"(?:grand )?(?:{WHOLE})", fold(label)))


def is_count(cell: object) -> bool:
    """Tell a number, flagged or not, from a date or a range of ages."""
    if isinstance(cell, Number):
        return True
    text = str(cell)
    return bool(re.fullmatch(r"\s*-?\d[\d\s.,']*(?: [a-z]{1,3})?\s*", text)) and not (
        text.count(".") == 2 and is_date(text)
    )


def has_values(row: Row, columns: Sequence[int]) -> bool:
    """Tell whether a row has a count, or the symbol for one, in some columns."""
    cells = (row[place] for place in columns if place < len(row))
    return any(is_count(cell) or (as_text(cell) and is_symbol(cell)) for cell in cells)


def period_kind(row: Row) -> str | None:
    """Say whether a row's cells, after any words, are dates, numbered periods or years."""
    cells = [as_text(row[place]) for place in filled(row)[:SAMPLE] if place]
    figures = list(filter(_may_be_period, cells))
    if len(figures) < max(2, len(cells) / 2):
        return None
    years = [periods.season_of(it) or int(it.isdecimal() and it) for it in figures]
    if limits.FIRST_YEAR <= min(years) <= max(years) < 2100:
        return "year" if 1 < len(set(years)) > max(years) - min(years) else None
    if sum(map(is_date, figures)) > 0.9 * len(figures) or all(map(periods.day_and_month, figures)):
        return "date"
    # Counts may pass for Excel's dates by chance, but not for dates of eight digits.
    if (len(figures[0]) == 8 and are_dates_as_numbers(figures)) or are_periods_as_numbers(figures):
        return "date"
    return "number" if periods.are_numbered(figures) else None


def _may_be_period(text: str) -> bool:
    if re.fullmatch(r"\D{12,}[\d,]+", text):
        # This is a name with a footnote's number.
        return is_date(text)
    return bool(re.search(r"\d", text) or periods.month_number(text))


def without_footnotes(text: str) -> str:
    """Cut the numbers of footnotes from a name or a heading."""
    bare = re.sub(r"(?<=[^\W\d]{4}|..[^\W\d]\)) ?\d\)?(?:, ?\d)*$", "", text)
    return text if column_names.is_usual(text) else bare


def names_periods(text: str) -> bool:
    """Tell a name such as "Week ending (Friday)"."""
    name = _without_asides(text)
    return any(column_names.with_role([name], role) for role in column_names.TIME_ROLES)


def names_years(text: str) -> bool:
    """Tell a name such as "Year"."""
    return bool(column_names.with_role([text], "year"))


def _without_asides(text: str) -> str:
    return re.sub(r" ?\([^)]*\)", "", without_footnotes(text))


def _stub_name(header: list[Row], place: int, down: Sequence[str] | None) -> str:
    """Name a column of labels. If periods run across, `down` lists those that may run down."""
    parts = [as_text(row[place]) for row in header if place < len(row) and as_text(row[place])]
    if down:
        own = [it for role in down for it in column_names.with_role(parts, role)]
        parts = [it for it in parts if not names_periods(it) or it in own]
    name = without_footnotes(" ".join(dict.fromkeys(parts)))
    return "age" if len(name.split()) > 4 and dimension(name, []) == "age" else name
