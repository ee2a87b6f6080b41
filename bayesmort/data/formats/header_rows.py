"""Headers of several rows: which rows they are, and what they say about each column."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from numbers import Number
from statistics import median_high

from bayesmort._core.text import fold
from bayesmort.data.cells import column_names, periods
from bayesmort.data.cells.dates import is_date
from bayesmort.data.cells.numbers import is_symbol
from bayesmort.data.formats.grids import COMMENT, HEAD_ROWS, Row, as_text, filled
from bayesmort.strata.ages import WHOLE
from bayesmort.strata.dimensions import dimension, dimension_of

# A level of the header with these periods stays across the columns; the first kind is preferred.
_PERIOD_KINDS = ("date", "number", "year")
# So many columns or rows show what the rest are like.
_SAMPLE = 60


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
    axis
        What the header calls the periods that run across, if it says.
    """

    rows: list[int]
    stubs: list[str]
    across: dict[int, str]
    levels: dict[str, dict[int, str]]
    axis: str | None
    is_plain: bool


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
    cells = [as_text(row[place]) for place in filled(row)[:_SAMPLE] if place]
    figures = [it for it in cells if re.search(r"\d", it) or periods.month_number(it)]
    # A name may have a footnote's number, and a total may follow.
    figures = [it for it in figures if not re.fullmatch(r"\D{12,}[\d,]+", it) or is_date(it)]
    if len(figures) < max(2, len(cells) / 2):
        return None
    years = [periods.season_of(it) or int(it.isdigit() and it) for it in figures]
    if 1900 <= min(years) <= max(years) < 2100:
        return "year" if 1 < len(set(years)) > max(years) - min(years) else None
    if sum(map(is_date, figures)) > 0.9 * len(figures) or all(map(periods.day_and_month, figures)):
        return "date"
    return "number" if periods.are_numbered(figures) else None


def find_head(rows: Sequence[Row], given: Sequence[int] = ()) -> Head | None:
    """Describe the header above the first row of counts, or that at the `given` positions."""
    first = _first_counts(rows, given[-1] + 1 if given else 0)
    if not first:
        return None
    body = [row for row in rows[first : first + _SAMPLE] if len(filled(row)) > 1]
    above = list(given) or _rows_above(rows, first)
    timed = [at for at in above if period_kind(rows[at])]
    if any(is_date(cell) for at in timed for cell in rows[at][:1]):
        # Its header lacks the corner.
        return None
    width = _stub_width([rows[at] for at in above], body, [rows[at] for at in timed])
    spanning = [at for at in above if any(place >= width for place in filled(rows[at]))]
    # A lone label under the header is the heading of a block, or a unit.
    while len(spanning) > 1 and len(filled(rows[spanning[-1]])) == 1 and spanning[-1] not in timed:
        spanning.pop()
    if not spanning or not width:
        return None
    used, labels = _telling_rows(rows, spanning, timed, width, body)
    if not used:
        return None
    kept = _level_across(rows, labels)
    across = labels.pop(kept)
    # A full date beats the week's number and the year.
    if period_kind(rows[kept]) == "date" and sum(map(is_date, across.values())) > len(across) / 2:
        for at in timed:
            labels.pop(at, None)
    # Under names, a row of words holds their units.
    is_named = not timed and any(filled(rows[at][:width]) for at in used)
    head = [
        at
        for at in above
        if at in used or (not is_named and _names_stubs(rows[at], width, at, used))
    ]
    levels: dict[str, dict[int, str]] = {}
    for at, level in labels.items():
        name = "year" if period_kind(rows[at]) == "year" else dimension_of(list(level.values()))
        levels[name if name and name not in levels else f"group {len(levels) + 1}"] = level
    named = [as_text(cell) for at in (kept, *above) for cell in rows[at][: width + 1]]
    has_axis = kept in timed and period_kind(rows[kept]) != "year"
    axis = (
        next((it for it in named if _names_periods(it) and not _names_years(it)), None)
        if has_axis
        else None
    )
    stubs = [_stub_name([rows[at] for at in head], place, has_axis) for place in range(width)]
    is_flagged = any(
        place >= width and place not in across for row in body for place in filled(row)
    )
    is_plain = head == [kept] and not (kept in timed and is_flagged and len(across) > 2)
    return Head(head, stubs, across, levels, axis, is_plain)


def labels_first(rows: Sequence[Row], head: Head) -> list[int] | None:
    """Return an order of the columns that puts labels before values, if they are not so."""
    body = [row for row in rows[head.rows[-1] + 1 :][:_SAMPLE] if len(filled(row)) > 1]
    places = range(max(map(len, body), default=0))

    def holds_labels(place: int) -> bool:
        cells = [row[place] for row in body if place in filled(row)]
        names = [as_text(rows[at][place]) for at in head.rows if place in filled(rows[at])]
        worded = sum(not (is_count(it) or is_symbol(it)) and len(as_text(it)) > 3 for it in cells)
        return bool(names) and (2 * worded > len(body) or _names_periods(names[0]))

    late = [place for place in places[len(head.stubs) :] if not head.axis and holds_labels(place)]
    early = [it for it in places[: len(head.stubs)] if it or holds_labels(0) or not head.stubs[0]]
    return [*early, *late, *(it for it in places if it not in (*early, *late))] if late else None


def without_footnotes(text: str) -> str:
    """Cut the numbers of footnotes from a name or a heading."""
    bare = re.sub(r"(?<=[^\W\d]{4}|..[^\W\d]\)) ?\d\)?(?:, ?\d)*$", "", text)
    return text if column_names.is_usual(text) else bare


def _first_counts(rows: Sequence[Row], start: int) -> int | None:
    sizes = {at: len(filled(rows[at])) for at in range(start, min(len(rows), start + HEAD_ROWS))}
    wide = [size for size in sizes.values() if size > 1]
    for at, size in sizes.items():
        if size > 1 and 2 * size >= median_high(wide):
            row, places = rows[at], filled(rows[at])
            kind = period_kind(row)
            is_header = _is_labels(row, places) or (kind and not _is_named(rows[:at], places, kind))
            if has_values(row, places[1:]) and not is_header:
                return at
    return None


def _is_named(above: Sequence[Row], places: list[int], kind: str) -> bool:
    """Tell whether counts that look like years or numbered periods have their own header above."""
    last = next((row for row in reversed(above) if filled(row)), ())
    names = {as_text(last[place]) for place in places[1:] if place < len(last)} - {""}
    is_complete = len(names) == len(places) - 1
    return is_complete and (kind == "year" or (kind == "number" and period_kind(last) != "date"))


def _is_labels(row: Row, places: list[int]) -> bool:
    """Tell a row of labels, such as ages or sexes, in which a few look like counts or symbols."""
    cells = [as_text(row[place]) for place in places[1:_SAMPLE]]
    return bool(places[0]) and dimension_of(cells) in ("age", "sex")


def _rows_above(rows: Sequence[Row], first: int) -> list[int]:
    """Return the run of rows before the counts, passing over blanks and headings."""
    end = first
    while end and len(filled(rows[end - 1])) < 2:
        end -= 1
    begin = end
    while begin and filled(rows[begin - 1]) and not re.match(COMMENT, str(rows[begin - 1][0])):
        begin -= 1
    return [*range(max(begin, end - 5), end), *[end] * bool(end < first and filled(rows[end]))]


def _stub_width(header: list[Row], body: list[Row], timed: list[Row]) -> int:
    def is_period(cell: object) -> bool:
        text = as_text(cell)
        found = is_count(cell) or is_date(cell) or periods.season_of(text)
        return bool(found or periods.period_number(text) or periods.month_number(text)) or bool(
            periods.day_and_month(text)
        )

    if timed:
        return next((at for at in filled(timed[-1]) if at and is_period(timed[-1][at])), 0)
    for place in range(max(map(len, body), default=0)):
        names = [as_text(row[place]) for row in header if place < len(row)]
        is_named = any(_names_periods(it) or (it and dimension(it, [])) for it in names)
        counts = sum(has_values(row, [place]) for row in body)
        if place and 2 * counts > len(body) and not is_named:
            return place
    return 0


def _telling_rows(
    rows: Sequence[Row], spanning: list[int], timed: list[int], width: int, body: list[Row]
) -> tuple[list[int], dict[int, dict[int, str]]]:
    """Return the fewest rows that tell the columns of values apart, and their labels that vary."""
    size = max(len(rows[at]) for at in spanning)
    cells = {at: [*map(as_text, rows[at]), *[""] * size][width:size] for at in spanning}
    counted = [place for place in range(width, size) if any(has_values(it, [place]) for it in body)]
    for at in spanning if not timed else ():
        own = [cells[at][place - width] for place in counted]
        if all(own) and len(set(own)) == len(own):
            # One row names them all. What lies below it are units.
            names = {place: it for place, it in enumerate(cells[at], width) if it}
            if at == spanning[-1] or any(filled(rows[at][:width])):
                return [at], {at: names}
    while len(spanning) > 1 and len({it for it in cells[spanning[-1]] if it}) < 2:
        spanning = spanning[:-1]
    lowest = cells[spanning[-1]]
    if not timed and len(spanning) > 1:
        _mark_grand_total(cells[spanning[-2]], lowest)
    columns = [place for place, it in enumerate(lowest, width) if it]
    # A label that spans columns stands over the first of them.
    spread = {at: list(accumulate(it, _last_written)) for at, it in cells.items()}
    labels: dict[int, dict[int, str]] = {}
    for at in reversed(spanning):
        labels[at] = {place: spread[at][place - width] for place in columns}
        keys = set(zip(*(level.values() for level in labels.values()), strict=True))
        if len(keys) == len(columns) and all(it >= at for it in timed):
            varying = {it: level for it, level in labels.items() if len(set(level.values())) > 1}
            return (sorted(labels), varying) if varying else ([], {})
    return [], {}


def _mark_grand_total(upper: list[str], lowest: list[str]) -> None:
    """Label in both rows a total that only one names, and that no group has its like of."""
    totals = [at for at, it in enumerate(lowest) if is_whole(it or upper[at])]
    for at in totals if len(totals) == 1 and len({it for it in upper if it}) > 1 else ():
        upper[at], lowest[at] = upper[at] or lowest[at], lowest[at] or upper[at]


def is_whole(label: str) -> bool:
    """Tell the label of a total."""
    return bool(re.fullmatch(rf"(?:grand )?(?:{WHOLE})", fold(label)))


def _last_written(old: str, new: str) -> str:
    return new or old


def _level_across(rows: Sequence[Row], labels: dict[int, dict[int, str]]) -> int:
    """Choose the level that stays in the header: periods, else measures, else the lowest."""

    def rank(at: int) -> tuple[int, bool, int]:
        kind, names = period_kind(rows[at]), list(dict.fromkeys(labels[at].values()))
        is_measure = column_names.with_role(names, "deaths") or any(
            column_names.is_named(name, column_names.MEASURE) for name in names
        )
        return (*_PERIOD_KINDS, None).index(kind), not is_measure, -at

    return min(labels, key=rank)


def _names_periods(text: str) -> bool:
    name = _without_asides(text)
    return any(column_names.with_role([name], role) for role in column_names.TIME_ROLES)


def _names_years(text: str) -> bool:
    return bool(column_names.with_role([text], "year"))


def _without_asides(text: str) -> str:
    return re.sub(r" ?\([^)]*\)", "", without_footnotes(text))


def _names_stubs(row: Row, width: int, at: int, used: list[int]) -> bool:
    """Tell whether a row next to the header names the columns of labels, and is no title."""
    names = [as_text(cell) for cell in row[:width] if as_text(cell)]
    if not used[0] - 1 <= at <= used[-1] + 1:
        return False
    is_title = any(re.search(r"(?i)\bby\b|:$", it) for it in names)
    is_usual = any(_names_periods(it) or dimension(it, []) for it in names)
    return (
        is_usual and not is_title and (len(filled(row)) > 1 or at > used[-1] or len(names[0]) < 20)
    )


def _stub_name(header: list[Row], place: int, periods_across: bool) -> str:
    parts = [as_text(row[place]) for row in header if place < len(row) and as_text(row[place])]
    if periods_across:
        parts = [it for it in parts if not _names_periods(it) or _names_years(it)]
    name = without_footnotes(" ".join(dict.fromkeys(parts)))
    return "age" if len(name.split()) > 4 and dimension(name, []) == "age" else name
