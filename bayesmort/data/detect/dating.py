"""Which columns date the rows, of those whose names or cells suggest it."""

import re

import numpy as np

from bayesmort.data import calendars
from bayesmort.data.apply.timing import first_cells
from bayesmort.data.cells import column_names, periods
from bayesmort.data.cells.dates import is_date
from bayesmort.data.detect.columns import Named
from bayesmort.data.detect.contents import (
    holds_dates,
    holds_days,
    holds_months,
    holds_small_numbers,
    holds_years_in_a_row,
    is_numeric,
    spaced_as_dates,
)
from bayesmort.data.detect.finer_periods import (
    ask_about_days,
    ask_about_parts_of_years,
    months_beside_days,
    offered_as_months,
    parts_offered,
)
from bayesmort.data.detect.guess import GIVEN, Guess
from bayesmort.data.layout import Role
from bayesmort.data.table import Table
from bayesmort.errors import InputError, option, shortlist

# The kinds of name whose columns complete the periods that run across, and their roles.
_BESIDE: dict[Role | None, dict[str, Role]] = {
    "week": {"year": "year"},
    "month": {"year": "year", "date": "day"},
    "day": {"year": "year", "month": "month"},
    "day and month": {"year": "year"},
}


def find_dating(table: Table, named: Named, guess: Guess) -> None:
    """Give their roles to the most exact columns that say when the deaths happened."""
    across, year = guess.layout.across, named.get("year")
    if across in _BESIDE:
        for kind, role in _BESIDE[across].items():
            _give(named, guess, kind, role)
    elif across in ("date", "year and week"):
        # Only codes with a letter, such as 2020-W01, are ISO's.
        guess.is_iso |= across == "year and week" and any(map(periods.year_and_week, table.headers))
        if column_names.is_named(guess.axis, column_names.FIRST_DAY):
            guess.choose(f"the header calls them {guess.axis!r}", week_date="start")
        if year and table.cells[year].nunique() > 1:
            guess.give("the dates across stand for their likes in this year", "year", year)
    else:
        if not _by_dates(table, named, guess) and not _by_numbers(table, named, guess):
            _by_years(table, named, guess)
        if not guess.layout.with_role("date", "year and week"):
            _give(named, guess, "year", "year")
    roles = {across, *guess.layout.columns.values()}
    if "month" in roles and "day" not in roles and guess.options.frequency != "monthly":
        # Where days are wanted, even a column that was taken for counts may be they.
        wants_days, spare = guess.options.frequency == "daily", named.others[:50]
        ask_about_days(table, spare if wants_days else guess.undecided(spare), wants_days)


def _give(named: Named, guess: Guess, kind: str, role: Role) -> None:
    if header := named.get(kind):
        why = "by its name" if column_names.is_usual(header) else "by its cells"
        guess.give(GIVEN if kind in named.given else why, role, header)


def _by_dates(table: Table, named: Named, guess: Guess) -> bool:
    """Take a column of dates, or one of days beside a column of months."""
    kinds = [kind for kind in ("death", "end", "date", "start") if named.get(kind)]
    if not kinds:
        return False
    if kinds[:2] == ["end", "date"]:
        # Daily counts may carry their week's end beside them.
        ends, days = (table.cells[named.headers[kind]].nunique() for kind in kinds[:2])
        kinds = kinds[days > 3 * ends :]
    are_days = holds_small_numbers(table, named.headers[kinds[0]])
    if named.get("month") and are_days:
        _give(named, guess, "month", "month")
        _give(named, guess, kinds[0], "day")
    elif are_days and (months := offered_as_months(table, named.others)):
        raise InputError(f"{table.name} has days, but no months. Name their column with {months}.")
    else:
        _take_written(table, named, guess, kinds[0])
    return True


def _by_numbers(table: Table, named: Named, guess: Guess) -> bool:
    """Take a column of weeks or months, whether it numbers them or spells them out."""
    if week := named.get("week"):
        if not holds_small_numbers(table, week):
            _take_written(table, named, guess, "week")
        elif kind := _dates_beside(table, named, week):
            _take_written(table, named, guess, kind)
        else:
            _give(named, guess, "week", "week")
        return True
    month, period = named.get("month"), named.get("period")
    if month:
        kind = "month"
    elif period and not holds_small_numbers(table, period) and not _holds_only_years(table, period):
        kind = "period"
    else:
        return _by_months_in_labels(table, named, guess)
    is_roman = any(map(periods.roman_month, first_cells(table, named.headers[kind])))
    if is_roman or holds_months(table, named.headers[kind]):
        _give(named, guess, kind, "month")
    else:
        _take_written(table, named, guess, kind)
    return True


def _by_months_in_labels(table: Table, named: Named, guess: Guess) -> bool:
    """Take a column of labels that name the twelve months once each, as "Deaths in May" does."""
    for header in (it for it in named.others[:50] if not is_numeric(table, it)):
        labels = table.coded(header)[1]
        months = {it: periods.month_number(it) or periods.month_in(it) for it in labels[:100]}
        if sorted(filter(None, months.values())) == list(range(1, 13)):
            guess.give("its labels name months", "month", header)
            if len(kept := [it for it in labels if months.get(it) or periods.is_unknown(it)]) < len(
                labels
            ):
                guess.keep("the other labels name no month", table, header, kept)
            return True
    return False


def _by_years(table: Table, named: Named, guess: Guess) -> None:
    """Take the rows for whole years, unless a column may say which part of the year they are."""
    period, is_told = named.get("period"), guess.options.frequency == "yearly"
    if period and not named.get("year") and _holds_only_years(table, period):
        named.headers["year"] = named.headers.pop("period")
    spare = [*filter(None, [named.get("period")]), *named.others[:50]]
    has_years = named.get("year") or guess.layout.across == "year"
    if not is_told and (has_years or guess.options.year):
        ask_about_parts_of_years(table, spare)
    if has_years or is_told:
        return
    raise InputError(
        f"{table.name} has no dates, weeks, months or years among its columns "
        f"{shortlist(map(repr, table.own_headers), 12)}. {_how_to_date(table, spare)}"
    )


def _how_to_date(table: Table, spare: list[str]) -> str:
    """Return the advice for a table in which no column has a usual name for a date."""
    if dated := [header for header in spare if spaced_as_dates(table, header)]:
        # Of a week's first and last day, it is the last that dates it.
        last = (
            max(dated[:2], key=lambda it: _first_day(table, it))
            if _span_weeks(table, dated)
            else dated[0]
        )
        return f"Name the column of dates, as in {option('date', last)}."
    if years := [header for header in spare if holds_years_in_a_row(table, header)]:
        return f"Name the column of years, as in {option('year', years[0])}."
    if advice := months_beside_days(table, spare):
        return advice
    if readings := parts_offered(table, spare):
        return f"Name the column that dates the rows, with {readings}."
    return "Add a column of dates, or name the header's row with the option header."


def _first_day(table: Table, header: str) -> float:
    try:
        return float(calendars.day_number(table.on_trial().dates(header)[:1])[0])
    except InputError:
        return np.nan


def _span_weeks(table: Table, dated: list[str]) -> bool:
    return len(dated) > 1 and abs(_first_day(table, dated[0]) - _first_day(table, dated[1])) == 6


def _holds_only_years(table: Table, header: str) -> bool:
    labels = [label for label in table.coded(header)[1] if label]
    return bool(labels) and all(re.fullmatch(r"\d{4}", label) for label in labels)


def _dates_beside(table: Table, named: Named, week: str) -> str | None:
    """Find a column of dates that begin or end the numbered weeks, whatever it is called."""
    codes, labels = table.coded(week)
    weeks = np.array([periods.period_number(label) or -1 for label in labels])[codes]
    spare = [*filter(None, [named.get("period")]), *named.others[:50]]
    for header in (it for it in spare if "week" not in named.given and holds_dates(table, it)):
        try:
            dates = table.on_trial().parsed_dates(header)
        except InputError:
            continue
        if dates.unit != "day" or np.isnat(dates.days).any():
            continue
        days = calendars.day_number(dates.days)
        end, start = (
            ((calendars.published_week(it)[1] == weeks) & (calendars.weekday(it) >= 4)).mean()
            for it in (days, days + 6)
        )
        if max(end, start) > 0.8 and min(end, start) < 0.5:
            named.take(kind := "end" if end > start else "start", header)
            return kind
    return None


def _take_written(table: Table, named: Named, guess: Guess, kind: str) -> None:
    """Take a column that names each period in full, or each day without its year."""
    header = named.headers[kind]
    first = first_cells(table, header) if table.cells[header].dtype.kind != "M" else []
    # Beside months, Statistics Netherlands' KW is a quarter.
    is_lettered = any(map(periods.year_and_week, first)) and not any(map(_is_dutch_month, first))
    # A spreadsheet shows months as Jan-20, which is no day unless the years run across.
    lack_years = not all(map(is_date, first)) or guess.layout.across == "year"
    if is_lettered or (kind == "week" and first and all(map(_is_year_week, first))):
        guess.is_iso |= is_lettered
        _give(named, guess, kind, "year and week")
    elif first and lack_years and holds_days(table, header):
        _give(named, guess, kind, "day and month")
    else:
        _refuse_seasons(table, header, first)
        if first and _holds_only_years(table, header) and guess.options.frequency != "yearly":
            ask_about_parts_of_years(table, named.others[:50])
        _give(named, guess, kind, "date")
        _find_day_of_week(named, guess, kind)
        _find_lengths(table, named, guess, kind)


def _refuse_seasons(table: Table, header: str, cells: list[str]) -> None:
    """Refuse 2005-06, 2006-07 and so on, which would pass for one month of each year."""
    if len(cells) > 2 and all(map(periods.season_of, cells)):
        raise InputError(
            f"{table.name}: {header!r} holds years such as {cells[0]!r}, which are not the "
            "calendar's. Give calendar years, or the weeks or months of each."
        )


def _is_dutch_month(cell: str) -> bool:
    return bool(re.fullmatch(r"(?i)\d{4}mm\d\d", cell))


def _is_year_week(cell: str) -> bool:
    return bool(re.fullmatch(r"\d{4}(?:[-_/ ]\d\d?|\d\d)|\d\d?[-/ ]\d{4}", cell))


def _find_day_of_week(named: Named, guess: Guess, kind: str) -> None:
    """Note whether the dates begin or end their weeks, where their column says."""
    header = named.headers[kind]
    guess.has_plain_dates = kind in ("date", "death") and column_names.is_usual(header)
    # What a header says outranks the option, which may be meant for another table.
    if kind == "start" or column_names.is_named(header, column_names.FIRST_DAY):
        guess.choose(f"{header!r} holds first days", week_date="start")
    elif kind == "end" or column_names.is_named(header, column_names.LAST_DAY):
        guess.choose(f"{header!r} holds last days", week_date="end")


def _find_lengths(table: Table, named: Named, guess: Guess, kind: str) -> None:
    """Find a second column that shows which weeks are cut short."""
    header = table.find("days", "n_days", "number of days")
    if kind == "end" and named.get("start"):
        _give(named, guess, "start", "first day")
    elif header in named.others and header and (table.labels(header) == "7").mean() > 0.5:
        guess.give("by its name, and it is mostly 7", "days covered", header)
