"""How the dates are written: the order of day and month, the year, seasons, and the weeks."""

import re

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.data import calendars
from bayesmort.data.apply import numbering, timing
from bayesmort.data.apply.stacking import Roles
from bayesmort.data.cells import column_names, periods
from bayesmort.data.cells.dates import may_be_in_either_order
from bayesmort.data.detect.contents import holds_years_in_a_row, is_numeric
from bayesmort.data.detect.guess import GIVEN, Guess
from bayesmort.data.table import Table
from bayesmort.errors import InputError, option, shortlist


def find_conventions(table: Table, roles: Roles, guess: Guess) -> None:
    """Settle all that the dates of a table, with its counts in one column, leave unsaid."""
    _find_order(table, roles, guess)
    if "date" in roles and not guess.layout.utc_times:
        _find_midnights(table, roles["date"], guess)
    if "year and week" in roles:
        years, weeks, _ = timing.week_codes(table, roles["year and week"])
        _find_weeks(table, years, weeks, roles["year and week"], guess)
    if (numbered := _numbers_in_year(table, roles, guess)) is None:
        return
    header, numbers = numbered
    if "year" in roles:
        _find_season_start(table, roles["year"], header, numbers, guess)
    else:
        _find_year(table, header, numbers, guess)
    if "week" in roles:
        years = numbering.read_years(table.on_trial(), roles, guess.layout, numbers)
        _find_weeks(table, years, numbers, f"{roles.get('year', '')} {header}", guess)


def _find_order(table: Table, roles: Roles, guess: Guess) -> None:
    trial, orders = table.on_trial(), set()
    for role in ("date", "received") if not guess.layout.date_order else ():
        if role in roles and _has_no_order(trial, roles[role]):
            trial = timing.without_longer_periods(trial, roles[role])[0]
            orders.add(trial.parsed_dates(roles[role]).order)
    table.notes.extend(it for it in trial.notes if it["code"] == "date-format")
    if len(found := orders - {None}) == 1:
        why = "only this order gives possible dates, or a regular calendar"
        guess.choose(why, date_order=found.pop())


def _has_no_order(table: Table, header: str) -> bool:
    is_text = table.cells[header].dtype.kind not in "iufM"
    cells = table.cells[header].iloc[:: max(len(table.cells) // 199, 1)].unique() if is_text else ()
    return any(map(may_be_in_either_order, cells))


def _find_midnights(table: Table, header: str, guess: Guess) -> None:
    """Notice times in UTC that are all one zone's midnight, with or without its summer time."""
    if (minutes := table.utc_minutes(header)) is None or np.isnan(minutes).all():
        return
    times = np.unique(minutes[~np.isnan(minutes)])
    ahead = -times % (24 * 60)
    is_one_zone = len(times) <= 2 and np.ptp(ahead) in (0, 60) and not (times % 15).any()
    # A stamp at noon alone only keeps a date from slipping.
    if is_one_zone and 0 < ahead.max() <= 24 * 60 - timing.EARLIEST_EVE and list(times) != [720]:
        written = " or ".join(f"{it // 60:02.0f}:{it % 60:02.0f}" for it in times)
        guess.choose(f"assumed: every time is {written} UTC", utc_times="midnights")
        table.tell(
            "utc-midnights",
            f"every time in {table.called(header)} is {written} UTC, as local midnights east of "
            "Greenwich are. Each was read as the day that then began.",
            f"To keep the dates as written, add {option('utc_times', 'exact')}.",
            warn=True,
        )


def _numbers_in_year(table: Table, roles: Roles, guess: Guess) -> tuple[str, Array] | None:
    """Return the column that needs a year, if one does, and its weeks or months."""
    trial = table.on_trial()
    if header := roles.get("date") or roles.get("year and week"):
        if "year" not in roles:
            return None
        own: Roles = {role: it for role, it in roles.items() if role != "year"}
        found = timing.read_timing(trial.following(guess.layout), own, guess.layout)
        return header, timing.places_in_year(found, guess.layout)[1]
    if header := roles.get("day and month"):
        return header, timing.days_and_months(trial, header)[1]
    if header := roles.get("week"):
        return header, numbering.read_numbers(trial, header, 53, "a week number")
    if header := roles.get("month"):
        return header, numbering.read_numbers(trial, header, 12, "a month")
    return roles.get("year", "year"), np.ones(len(table.cells), int)


def _find_season_start(table: Table, year: str, header: str, numbers: Array, guess: Guess) -> None:
    codes, labels = table.coded(year)
    if not any(map(periods.season_of, labels)):
        if guess.layout.across == "year" and len(labels) == 1 and _first_of_seasons(codes, numbers):
            raise InputError(
                f"{table.name} has the one year {labels[0]!r} in its header, but its rows pass New "
                "Year. Give the year of the first row with the option year, or if they are all "
                "of one year, sort them."
            )
        return
    if header == year:
        raise InputError(
            f"{table.name}: {table.called(year)} holds seasons, with no weeks or months. Give "
            "calendar years, or the weeks or months of each season."
        )
    start = guess.layout.season_start or _first_of_seasons(codes, numbers)
    if not start:
        raise InputError(
            f"{table.name}: {table.called(year)} holds seasons, and the order of the rows does "
            f"not show at which number of {table.called(header)} they begin. Say so, as in "
            f"{option('season_start', '40' if numbers.max() > 12 else '7')}."
        )
    cause = f"each season was taken to begin at number {start} of {table.called(header)}."
    table.tell("season-start", cause)
    if not guess.layout.season_start:
        guess.choose("each season's rows begin there", season_start=start)


def _first_of_seasons(seasons: Array, numbers: Array) -> int | None:
    """Tell where seasons begin from the order of the rows, which passes New Year once in each."""
    starts = set()
    for season in np.unique(seasons):
        own = numbers[(seasons == season) & (numbers > 0) & (numbers != periods.UNKNOWN)]
        own = own[np.sort(np.unique(own, return_index=True)[1])]
        # A week 53 that only later series have would seem to come last.
        own = own[own != 53]
        for order in (own, own[::-1]) if len(own) > 3 else ():
            if (np.diff(order) < 0).sum() == 1 and order[-1] < order[0]:
                starts.add(int(order[0]))
    return min(starts, default=None)


def _find_year(table: Table, header: str, numbers: Array, guess: Guess) -> None:
    """Take the one year, or season, that the option or the table's titles name."""
    start = guess.layout.season_start or _first_of_seasons(np.zeros(len(numbers)), numbers)
    if start and not guess.layout.season_start:
        guess.choose("the rows begin there, and pass New Year", season_start=start)
    if (given := guess.options.year or "").isdigit():
        if not periods.years_in(given):
            raise InputError(f"The option year is {given}. Give a year such as 2020, or a column.")
        if start and not guess.options.season_start:
            cause = f"the rows pass New Year, and were taken to begin in {given}."
            remedy = f"If they begin in the year before, use {option('year', str(int(given) - 1))}."
            table.tell("season-start", cause, remedy, warn=True)
        guess.choose(GIVEN, year=int(given))
        return
    titles, year, is_season = numbering.year_in_titles(table)
    # A column of the title's year and others may be the one that dates the rows.
    others = [it for it in _spare_years(table, guess) if holds_years_in_a_row(table, it)]
    is_disputed = any({str(year)} < set(table.coded(it)[1]) for it in others)
    if year is None or is_season != bool(start) or is_disputed:
        raise _no_year(table, header, guess)
    cause = f"the year {year} was taken from {shortlist(map(repr, titles), 2)}."
    table.tell("year-from-title", cause, "If that is wrong, use the option year.", warn=True)
    guess.choose(f"no column has the year, and a title says {year}", year="title")


def _spare_years(table: Table, guess: Guess) -> list[str]:
    spare = [it for it in guess.undecided(table.headers)[:50] if is_numeric(table, it)]
    yearly = [it for it in spare if all(map(periods.years_in, table.coded(it)[1][:50]))]
    return [it for it in yearly if not column_names.is_named(it, f"deaths|{column_names.MEASURE}")]


def _no_year(table: Table, header: str, guess: Guess) -> InputError:
    remedy = "Add a column of years, or give the table's first year with the option year."
    if yearly := _spare_years(table, guess):
        remedy = f"Name the column of years, as in {option('year', yearly[0])}."
    return InputError(
        f"{table.name} dates its rows by {table.called(header)}, but names no one year. {remedy}"
    )


def _find_weeks(table: Table, years: Array, weeks: Array, names: str, guess: Guess) -> None:
    """Settle whose week numbers these are. The numbers themselves never decide it."""
    known = (years > 0) & (weeks >= 0)
    years, weeks, said = years[known], weeks[known], f"{names} {guess.axis}".lower()
    declared = "mmwr" if re.search("mmwr|cdc", said) else "iso" if "iso" in said else None
    if not guess.layout.weeks and (declared or guess.is_iso):
        why = "the header says so" if declared else "such codes, or this publisher's, are ISO's"
        guess.choose(why, weeks=declared or "iso")
    if not guess.layout.weeks:
        raise InputError(
            f"{table.name} numbers its weeks, but does not say whether they are MMWR weeks (Sunday "
            f"to Saturday) or ISO weeks (Monday to Sunday).{_hint(years[weeks == 53])} "
            f"Say which with {option('weeks', 'mmwr', 'iso')}."
        )
    if guess.layout.weeks == "mmwr" and _have_iso_numbers(years, weeks, guess.is_iso):
        guess.choose("a year has a week 53 that only ISO has", iso_numbers=True)
        table.tell(
            "mmwr-weeks-with-iso-numbers",
            "weeks were read as MMWR weeks that carry the number of the ISO week in which they "
            "end, since a year has a week 53 that only ISO has.",
            f"If they run from Monday to Sunday, use {option('weeks', 'iso')}.",
            warn=True,
        )


def _have_iso_numbers(years: Array, weeks: Array, by_publisher: bool) -> bool:
    """Tell whether the weeks 53 are ISO's, and the publisher or a year without week 1 agrees."""
    long = np.unique(years[weeks == 53])
    is_mmwr, is_iso = (calendars.weeks_in_year(long, it) == 53 for it in ("mmwr", "iso"))
    if is_mmwr.all() or not is_iso.all():
        return False
    return by_publisher or not (np.isin(years, long[~is_mmwr]) & (weeks == 1)).any()


def _hint(long_years: Array) -> str:
    years = np.unique(long_years)
    systems: tuple[calendars.Weeks, ...] = ("mmwr", "iso")
    fits = [it.upper() for it in systems if (calendars.weeks_in_year(years, it) == 53).all()]
    return f" Its week 53 in {shortlist(years)} suits {fits[0]}." if len(fits) == 1 else ""
