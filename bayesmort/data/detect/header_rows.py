"""Headers of several rows: which rows they are, and what each says about the columns."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median_high

from bayesmort.data.apply.bodies import is_comment
from bayesmort.data.apply.headers import (
    SAMPLE,
    has_values,
    is_count,
    is_whole,
    names_periods,
    names_years,
    period_kind,
    spread_labels,
)
from bayesmort.data.cells import column_names, periods
from bayesmort.data.cells.dates import is_date
from bayesmort.data.cells.numbers import is_symbol
from bayesmort.data.formats.grids import HEAD_ROWS, Row, as_text, filled
from bayesmort.data.layout import NAMES, UNUSED
from bayesmort.strata.ages import age_range
from bayesmort.strata.dimensions import dimension, dimension_of
from bayesmort.strata.totals import means_all

# A level of the header with these periods stays across the columns; the first kind is preferred.
_PERIOD_KINDS = ("date", "number", "year")
# For each row of a header, its label over each column of values.
_Labels = dict[int, dict[int, str]]


@dataclass(frozen=True)
class Crossing:
    """The header of a table whose first `width` columns label the rows.

    Attributes
    ----------
    levels
        What each of its rows holds, by position, as `Layout.header_levels` says it.
    axis
        What it calls the periods that run across, if it says.
    is_plain
        Whether it is a single row of names, with no flags between the values.
    """

    levels: dict[int, str]
    width: int
    axis: str
    is_plain: bool


def find_crossing(
    rows: Sequence[Row], given: Sequence[int] = (), least_width: int = 0
) -> Crossing | None:
    """Describe the header above the first row of counts, or that at the `given` positions.

    The first `least_width` columns are labels, whatever they hold.
    """
    first = _first_counts(rows, given[-1] + 1 if given else 0)
    if not first:
        return None
    body = _sample(rows, first)
    above = list(given) or _rows_above(rows, first)
    timed = [at for at in above if period_kind(rows[at])]
    if any(is_date(rows[at][0]) for at in timed):
        # Its header lacks the corner.
        return None
    width = _periods_begin(rows[timed[-1]]) if timed else _counts_begin(rows, above, body)
    width = max(width, least_width)
    spanning = _spanning_rows(rows, above, timed, width)
    if not (spanning and width):
        return None
    used, labels = _telling_rows(rows, spanning, timed, width, body)
    if not used:
        return None
    kept = _level_across(rows, labels)
    header = _with_names_of_stubs(rows, above, used, width, bool(timed))
    levels = dict.fromkeys(header, UNUSED) | _named_levels(rows, labels, kept, timed)
    is_flagged = kept in timed and _has_flags(body, width, labels[kept])
    axis = (
        _axis(rows, [kept, *above], width) if period_kind(rows[kept]) in ("date", "number") else ""
    )
    return Crossing(levels, width, axis, header == [kept] and not is_flagged)


def labels_first(rows: Sequence[Row], crossing: Crossing) -> list[int] | None:
    """Return an order of the columns that puts labels before values, if they are not so."""
    header, width = list(crossing.levels), crossing.width
    body = _sample(rows, header[-1] + 1)
    places = range(max(map(len, body), default=0))
    late = [
        it for it in places[width:] if not crossing.axis and _holds_labels(rows, header, body, it)
    ]
    if not late:
        return None
    is_named = any(0 in filled(rows[at]) for at in header)
    early = places[is_named and not _holds_labels(rows, header, body, 0) : width]
    return [*early, *late, *(it for it in places if it not in (*early, *late))]


def _sample(rows: Sequence[Row], start: int) -> list[Row]:
    return [row for row in rows[start : start + SAMPLE] if len(filled(row)) > 1]


def _holds_labels(rows: Sequence[Row], header: list[int], body: list[Row], place: int) -> bool:
    cells = [as_text(row[place]) for row in body if place < len(row)]
    names = _names_over(rows, header, place)
    worded = sum(not (is_count(it) or is_symbol(it)) and len(it) > 3 for it in cells)
    return bool(names) and (2 * worded > len(body) or names_periods(names[0]))


def _names_over(rows: Sequence[Row], header: list[int], place: int) -> list[str]:
    names = (as_text(rows[at][place]) for at in header if place < len(rows[at]))
    return [name for name in names if name]


def _first_counts(rows: Sequence[Row], start: int) -> int | None:
    sizes = {at: len(filled(rows[at])) for at in range(start, min(len(rows), start + HEAD_ROWS))}
    wide = [size for size in sizes.values() if size > 1]
    for at, size in sizes.items():
        if size > 1 and (2 * size >= median_high(wide) or _is_short_first_row(rows, at)):
            row, places = rows[at], filled(rows[at])
            kind = period_kind(row)
            if kind == "date" and _dates_go_on(row, _sample(rows, at + 1)):
                return at
            is_header = _is_labels(row, places) or (kind and not _is_named(rows[:at], places, kind))
            is_header = is_header or _heads_one_year(row, places, rows[at + 1 : at + 20])
            if has_values(row, places[1:]) and not is_header:
                return at
    return None


def _is_short_first_row(rows: Sequence[Row], at: int) -> bool:
    """Tell a few counts right under a row of periods, as of a year that begins in October."""
    places = filled(rows[at])
    if not at or places[0] or not period_kind(rows[at - 1]):
        return False
    first, last = (as_text(rows[at][place]) for place in (0, places[-1]))
    # Such a row may also give the periods above it their year or their month.
    return is_count(last) and not names_periods(first) and not periods.is_year_or_season(last)


def _heads_one_year(row: Row, places: list[int], below: Sequence[Row]) -> bool:
    """Tell a header such as "Week, 2019" from a row of counts: it has words above the periods."""
    years = [at for at in places if periods.is_year_or_season(as_text(row[at]))]
    names = [at for at in places if at not in years]
    if len({as_text(row[at]) for at in years}) != 1 or not names or years[0] < names[-1]:
        return False
    following = next((it for it in below if len(filled(it)) > 1), ())

    def are_periods(cells: Row) -> bool:
        texts = [as_text(cells[at]) for at in names if at < len(cells)]
        readers = (periods.period_number, periods.month_number, periods.day_and_month, is_date)
        return any(read(it) for it in texts for read in readers)

    return are_periods(following) and not are_periods(row) and not is_whole(as_text(row[names[0]]))


def _dates_go_on(row: Row, below: list[Row]) -> bool:
    """Tell a row of data with several dates from a header of dates, which has counts below it."""
    place = next((at for at in reversed(filled(row)) if is_date(row[at])), len(row))
    return 2 * sum(place < len(it) and is_date(it[place]) for it in below[:20]) > len(below[:20])


def _is_named(above: Sequence[Row], places: list[int], kind: str) -> bool:
    """Tell whether counts that look like years or numbered periods have their own header above."""
    last = next((row for row in reversed(above) if filled(row)), ())
    names = {as_text(last[place]) for place in places[1:] if place < len(last)} - {""}
    is_complete = len(names) == len(places) - 1
    return is_complete and (kind == "year" or (kind == "number" and period_kind(last) != "date"))


def _is_labels(row: Row, places: list[int]) -> bool:
    """Tell a row of labels, such as ages or sexes, in which a few look like counts or symbols."""
    cells = [as_text(row[place]) for place in places[1:SAMPLE]]
    if places[0]:
        return dimension_of(cells) in ("age", "sex")
    # F is also the symbol for an unreliable count, but then no M stands beside it.
    return "F" in cells and "M" in cells and not any(map(is_count, cells))


def _rows_above(rows: Sequence[Row], first: int) -> list[int]:
    """Return the run of rows before the counts, passing over blanks and headings."""
    end = first
    while end and len(filled(rows[end - 1])) < 2:
        end -= 1
    begin = end
    while begin and filled(rows[begin - 1]) and not is_comment(rows[begin - 1]):
        begin -= 1
    return [*range(max(begin, end - 5), end), *[end] * bool(end < first and filled(rows[end]))]


def _periods_begin(row: Row) -> int:
    """Return the position of the first period in a row of periods."""
    readers = (
        periods.season_of,
        periods.period_number,
        periods.month_number,
        periods.day_and_month,
    )
    for place in filled(row):
        if place and any(read(as_text(row[place])) for read in (is_count, is_date, *readers)):
            return place
    return 0


def _counts_begin(rows: Sequence[Row], header: list[int], body: list[Row]) -> int:
    """Return the position of the first column of counts that is not named as labels are."""
    for place in range(1, max(map(len, body), default=0)):
        is_named = any(map(_names_a_stub, _names_over(rows, header, place)))
        if 2 * sum(has_values(row, [place]) for row in body) > len(body) and not is_named:
            return place
    return 0


def _names_a_stub(name: str) -> bool:
    """Tell the name of a column of labels, as "Age", from a label, as "All ages" or "Age 0-14"."""
    is_label = means_all(name) or age_range(name)
    return names_periods(name) or bool(dimension(name, []) and not is_label)


def _spanning_rows(
    rows: Sequence[Row], above: list[int], timed: list[int], width: int
) -> list[int]:
    """Return the rows that say something over the columns of values."""
    spanning = [at for at in above if any(place >= width for place in filled(rows[at]))]
    # A lone label under the header is the heading of a block, or a unit.
    while len(spanning) > 1 and len(filled(rows[spanning[-1]])) == 1 and spanning[-1] not in timed:
        spanning.pop()
    return spanning


def _telling_rows(
    rows: Sequence[Row], spanning: list[int], timed: list[int], width: int, body: list[Row]
) -> tuple[list[int], _Labels]:
    """Return the fewest rows that tell the columns of values apart, and their labels that vary."""
    if not timed and (alone := _row_naming_all(rows, spanning, width, body)) is not None:
        return [alone], spread_labels(rows, [alone], width)
    dated = [at for at in spanning[1:][-1:] if _is_one_year(rows[at], width)]
    while len(spanning) > 1 and len(set(map(as_text, rows[spanning[-1]][width:])) - {""}) < 2:
        if dated:
            break
        spanning = spanning[:-1]
    spread = spread_labels(rows, spanning, width)
    for size in range(1, len(spanning) + 1):
        used = spanning[-size:]
        keys = list(zip(*(spread[at].values() for at in used), strict=True))
        # An upper row may be the only one that names a total.
        keeps_totals = spread_labels(rows, used, width)[used[-1]] == spread[used[-1]]
        if len(set(keys)) == len(keys) and keeps_totals and used[0] <= min(timed, default=used[0]):
            telling = [at for at in used if at in dated or len(set(spread[at].values())) > 1]
            varying = {at: spread[at] for at in telling[::-1]}
            return (used, varying) if varying else ([], {})
    return [], {}


def _is_one_year(row: Row, width: int) -> bool:
    """Tell a row that names the columns of labels, and has the same year over all the counts."""
    labels = set(map(as_text, row[width:])) - {""}
    is_year = len(labels) == 1 and periods.is_year_or_season(min(labels))
    return is_year and bool(filled(row[:width]))


def _row_naming_all(
    rows: Sequence[Row], spanning: list[int], width: int, body: list[Row]
) -> int | None:
    """Return a row that gives each column of counts its own name. What lies below it are units."""
    size = max(len(rows[at]) for at in spanning)
    counted = [place for place in range(width, size) if any(has_values(it, [place]) for it in body)]
    for at in spanning:
        names = {name for place in counted for name in _names_over(rows, [at], place)}
        if len(names) == len(counted) and (at == spanning[-1] or filled(rows[at][:width])):
            return at
    return None


def _level_across(rows: Sequence[Row], labels: _Labels) -> int:
    """Choose the level that stays in the header: periods, else measures, else the lowest."""

    def rank(at: int) -> tuple[int, bool, int]:
        kind, names = period_kind(rows[at]), list(dict.fromkeys(labels[at].values()))
        is_measure = column_names.with_role(names, "deaths") or any(
            column_names.is_named(name, column_names.MEASURE) for name in names
        )
        # "All causes" beside other causes is a label, and not the name of the counts.
        return (*_PERIOD_KINDS, None).index(kind), not is_measure or bool(dimension_of(names)), -at

    return min(labels, key=rank)


def _named_levels(
    rows: Sequence[Row], labels: _Labels, kept: int, timed: list[int]
) -> dict[int, str]:
    """Say what each row with varying labels holds: the names, or a stratum."""
    across = list(labels[kept].values())
    # A full date beats the week's number and the year.
    has_dates = period_kind(rows[kept]) == "date" and sum(map(is_date, across)) > len(across) / 2
    levels = {kept: NAMES}
    for at, level in labels.items():
        if at != kept and not (has_dates and at in timed):
            name = "year" if period_kind(rows[at]) == "year" else dimension_of(list(level.values()))
            levels[at] = name if name and name not in levels.values() else f"group {len(levels)}"
    return levels


def _has_flags(body: list[Row], width: int, across: dict[int, str]) -> bool:
    unnamed = (place >= width and place not in across for row in body for place in filled(row))
    return len(across) > 2 and any(unnamed)


def _axis(rows: Sequence[Row], header: list[int], width: int) -> str:
    names = [as_text(cell) for at in header for cell in rows[at][: width + 1]]
    return next((it for it in names if names_periods(it) and not names_years(it)), "")


def _with_names_of_stubs(
    rows: Sequence[Row], above: list[int], used: list[int], width: int, has_periods: bool
) -> list[int]:
    """Add to the rows that are `used` any next to them that name the columns of labels."""
    # Under names, a row of words holds their units.
    if not has_periods and any(filled(rows[at][:width]) for at in used):
        return used
    return [at for at in above if at in used or _names_stubs(rows[at], width, at, used)]


def _names_stubs(row: Row, width: int, at: int, used: list[int]) -> bool:
    """Tell whether a row next to the header names the columns of labels, and is no title."""
    names = [as_text(cell) for cell in row[:width] if as_text(cell)]
    if not used[0] - 1 <= at <= used[-1] + 1:
        return False
    is_title = any(re.search(r"(?i)\bby\b|:$", it) for it in names)
    is_usual = any(map(_names_a_stub, names))
    # The row that says what the periods below it are, names the labels beside them too.
    is_usual |= bool(names) and any(names_periods(as_text(it)) for it in row[width : width + 1])
    return (
        is_usual and not is_title and (len(filled(row)) > 1 or at > used[-1] or len(names[0]) < 20)
    )
