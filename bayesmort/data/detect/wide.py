"""Finding the counts of a table that has no usual name for them, or has them in many columns."""

import re

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort._core.text import words
from bayesmort.data.apply.numbering import year_in_titles
from bayesmort.data.apply.stacking import DELAY_HEADER, has_form
from bayesmort.data.cells import column_names, periods
from bayesmort.data.cells.ages import with_ends_written
from bayesmort.data.cells.column_names import TIME_ROLES
from bayesmort.data.cells.dates import (
    DATE_AS_NUMBER,
    PERIOD_AS_NUMBER,
    are_dates_as_numbers,
    are_periods_as_numbers,
    is_date,
)
from bayesmort.data.detect.columns import Named
from bayesmort.data.detect.contents import (
    holds_ages,
    holds_identifiers,
    holds_written_dates,
    holds_years_in_a_row,
    is_numeric,
    is_serial,
    lack_years,
    may_be_counts,
    repeats,
)
from bayesmort.data.detect.finer_periods import (
    ask_about_months,
    parts_offered,
    refuse_parts_of_years,
)
from bayesmort.data.detect.guess import GIVEN, Guess
from bayesmort.data.layout import Role
from bayesmort.data.table import Table
from bayesmort.errors import InputError, option, shortlist
from bayesmort.strata.dimensions import dimension_of

# A role that the headers can have, and the headers that have it.
_Across = tuple[Role, list[str]]
_FEWEST_DAYS = 28
# By the month's number. A row that names no month, such as a total, may have any day.
_LONGEST_MONTHS = (31, 31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)
# Numbered series are blank just where the months end no more often than this.
_BY_CHANCE = 0.05


def find_counts(table: Table, named: Named, guess: Guess) -> None:
    """Settle which columns hold the deaths. If none does, each row may be a death."""
    options = guess.options
    if header := named.get("deaths"):
        is_vague = "deaths" not in named.given and column_names.is_named(
            header, column_names.ANY_COUNT
        )
        if not (is_vague and options.wide and len(_figures(table, _free(table, named, guess))) > 1):
            guess.doubts_deaths = is_vague
            guess.give(GIVEN if "deaths" in named.given else "by its name", "deaths", header)
            return
    free = _free(table, named, guess)
    if across := _periods_across(table, free, named, guess):
        _take_periods(table, named, guess, *across)
        return
    numeric = _without_years(table, named, _figures(table, free))
    labels = [it for it in named.others if it not in numeric]
    is_listing = named.get("death") and repeats(table, labels, named.stamps)
    is_register = is_listing and named.get("as_of") and not options.wide
    if numeric and not is_register and options.counts != "records":
        _take_figures(table, named, guess, numeric, bool(is_listing))


def no_counts(table: Table, headers: list[str]) -> InputError:
    """Return the error for a table in which none of some columns is plainly the deaths."""
    free = [it for it in headers if not column_names.is_named(it, column_names.STRATUM)]
    counted = _without_measures(_figures(table, free[:50]))
    counted = [it for it in counted if not holds_years_in_a_row(table, it)] or counted
    whole = [header for header in counted if may_be_counts(table, header)]
    remedy = f"Add one, or if each row is one death, use {option('counts', 'records')}."
    if counted:
        remedy = f"Name it, as in {option('deaths', *(whole[:3] or counted[:1]))}."
    if len(counted) > 1:
        remedy += f" If each column is a series, use {option('wide', 'series')}."
    among = shortlist(map(repr, table.own_headers), 12)
    return InputError(f"{table.name} has no column of deaths among {among}. {remedy}")


def drop_population(table: Table, named: Named, of_what: str) -> None:
    """Leave out a column of population that several columns of deaths would have to share."""
    if named.headers.pop("population", None):
        table.tell(
            "population-ignored",
            f"one column of population cannot serve several {of_what} and was ignored.",
            "Give the populations in a table of their own.",
            warn=True,
        )


def _free(table: Table, named: Named, guess: Guess) -> list[str]:
    """Return the columns that are neither named as strata, nor selected by."""
    selected = list(map(table.find, guess.options.where or ()))
    return [
        header
        for header in named.others
        if not column_names.is_named(header, column_names.STRATUM) and header not in selected
    ]


def _figures(table: Table, headers: list[str]) -> list[str]:
    """Return the columns of numbers that are no remarks, identifiers or labels of ages."""
    return [
        header
        for at, header in enumerate(headers)
        if not column_names.is_named(header, column_names.REMARK)
        and not holds_identifiers(table, header)
        and is_numeric(table, header)
        and not table.is_blank(header)
        and not holds_ages(table, header)
        and not holds_written_dates(table, header)
        # A column that numbers the rows stands among the first.
        and not (at < 50 and is_serial(table, header))
    ]


def _without_years(table: Table, named: Named, numeric: list[str]) -> list[str]:
    """Leave out a column that may be the years which the weeks or months still lack."""
    if len(numeric) < 2 or named.get("year") or not lack_years(table, named.stamps):
        return numeric
    repeated = [it for it in numeric[:20] if 2 * len(table.coded(it)[1]) <= len(table.cells)]
    years = [it for it in repeated if holds_years_in_a_row(table, it)]
    return [it for it in numeric if it not in years] or numeric


def _without_measures(headers: list[str]) -> list[str]:
    return [it for it in headers if not column_names.is_named(it, column_names.MEASURE)]


def _take_figures(
    table: Table, named: Named, guess: Guess, numeric: list[str], is_listing: bool
) -> None:
    """Take columns of numbers as the labels of a stratum, or the only one as the deaths."""
    stems = dict(zip(numeric, _without_deaths(numeric), strict=True))
    if not set(named.headers) & set(TIME_ROLES) - {"year"} and guess.options.frequency != "yearly":
        refuse_parts_of_years(table, "the header", numeric)
    counted = _without_measures(numeric)
    if name := guess.options.wide or dimension_of(with_ends_written(list(stems.values()))):
        why = GIVEN if guess.options.wide else f"the headers are labels of {name}"
        _take_strata(table, named, guess, {it: stems[it] for it in counted or numeric}, name, why)
    elif counted != numeric or not all(may_be_counts(table, it) for it in numeric[:50]):
        raise no_counts(table, named.others)
    elif len(numeric) > 1:
        table.tell(
            "columns-as-series",
            f"each of the columns {shortlist(map(repr, numeric))} was read as a series of deaths.",
            f"Confirm with {option('wide', 'series')}, or name one column, as in "
            f"{option('deaths', numeric[0])}.",
            warn=True,
        )
        _take_strata(table, named, guess, stems, "series", "assumed: each holds whole numbers")
    elif is_listing:
        raise no_counts(table, named.others)
    else:
        cause, remedy = f"{numeric[0]!r} was read as deaths.", option("deaths", numeric[0])
        table.tell("deaths-column-assumed", cause, f"Confirm with {remedy}.", warn=True)
        guess.give("assumed: the only column of counts", "deaths", numeric[0])


def _take_strata(
    table: Table, named: Named, guess: Guess, labels: dict[str, str], name: str, why: str
) -> None:
    if twice := [it for it in labels if f"{it} (2)" in labels]:
        raise InputError(
            f"{table.name} has several columns called {twice[0]!r}. If a row above tells them "
            "apart, give all the header's rows in the option header. Otherwise rename them."
        )
    if len(labels) > 1:
        drop_population(table, named, "series")
    guess.choose(why, across="stratum", wide=name)
    guess.give(why, "deaths", *labels)
    guess.add(
        "its header, less the word deaths", "labels", {k: it for k, it in labels.items() if k != it}
    )


def _without_deaths(headers: list[str]) -> list[str]:
    """Turn deaths_ontario and deaths_quebec into their labels."""
    stems = [re.sub(r"(?i)^deaths?[ _.-]+|[ _.-]+deaths?$", "", header) for header in headers]
    return stems if all(stem not in headers for stem in stems) else headers


def _periods_across(table: Table, free: list[str], named: Named, guess: Guess) -> _Across | None:
    """Return the headers that are periods or delays, if there are any, and their role."""
    present, reports = set(named.headers) & set(TIME_ROLES), guess.layout.holds == "reports"
    found = _named_periods(table, free, named, reports) if present <= {"year"} else None
    if not (found or present or guess.options.wide):
        found = _coded_periods(table, free, guess)
    if not found and present <= {"year", "month", "date"}:
        found = _numbered_periods(table, free, named, guess)
    if not found and not named.get("as_of"):
        dates = list(filter(is_date, free))
        delays = [it for it in free if reports and re.fullmatch(DELAY_HEADER, it)]
        found = ("received", dates) if len(dates) > 1 else ("delay in periods", delays)
    is_dated = found and found[0] in ("date", "year and week", "day and month")
    return found if found and len(found[1]) > (not is_dated) else None


def _named_periods(table: Table, free: list[str], named: Named, reports: bool) -> _Across | None:
    """Find dates, days without a year or the names of months among the headers."""
    dates = list(filter(is_date, free)) or _dates_as_numbers(free)
    days = list(filter(periods.day_and_month, free))
    year = named.get("year")
    if dates and not (year and reports) and not set(dates) & set(days):
        return ("year and week" if any(map(periods.year_and_week, dates)) else "date"), dates
    if days:
        # A spreadsheet shows the months of one year as Jan-20, Feb-20 and so on.
        has_years = year and table.cells[year].nunique() > 1
        return ("date" if all(map(is_date, days)) and not has_years else "day and month"), days
    if months := list(filter(periods.month_number, free)):
        return "month", [it for it in free if it in months or periods.is_unknown(it)]
    return None


def _dates_as_numbers(headers: list[str]) -> list[str]:
    """Return the headers such as 43834 if they are evenly spaced dates, which codes are not."""
    numbers = [it for it in headers if re.fullmatch(DATE_AS_NUMBER, it)]
    return numbers if are_dates_as_numbers(numbers) else []


def _coded_periods(table: Table, free: list[str], guess: Guess) -> _Across | None:
    """Find headers such as 202001, which are weeks or months if one follows another."""
    codes = [it for it in free if re.fullmatch(PERIOD_AS_NUMBER, it)]
    if not are_periods_as_numbers(codes):
        return None
    if max(int(it[4:]) for it in codes) > 12:
        return "year and week", codes
    if guess.options.frequency == "monthly":
        return "date", codes
    if guess.options.weeks:
        return "year and week", codes
    # The first weeks of several years look like months, even if they are twelve.
    last = max(codes)[:4]
    ends_years = {f"{it[:4]}12" for it in codes if it[:4] != last}
    names = words(" ".join([guess.axis, *table.captions])).split()
    names_weeks = "weekly" in names or column_names.with_role(names, "week")
    if ends_years and ends_years <= set(codes) and not names_weeks:
        return "date", codes
    raise InputError(
        f"{table.name} has the columns {shortlist(codes, 4)}. If they are weeks, add "
        f"{option('weeks', 'mmwr', 'iso')}. If they are months, add "
        f"{option('frequency', 'monthly')}."
    )


def _numbered_periods(table: Table, free: list[str], named: Named, guess: Guess) -> _Across | None:
    present = set(named.headers) & set(TIME_ROLES)
    numbered = [it for it in free if periods.period_number(it) or periods.is_unknown(it)]
    numbers = [it for it in numbered if not periods.is_unknown(it)]
    if "date" in present or len(numbers) < 2:
        return None
    if month := named.get("month"):
        is_age = "0" in table.headers
        role = None if is_age else _what_runs_across_months(table, numbers, month, guess)
        return (role, numbered) if role else None
    if not periods.are_numbered(numbers):
        role = _what_is_loosely_numbered(table, numbers, present, guess)
        return (role, numbered) if role else None
    kinds: list[Role] = ["week", "month"] if len(numbers) <= 12 else ["week"]
    said = [it for it in kinds if column_names.with_role([guess.axis], it)]
    role = said[0] if said else _what_is_numbered(table, numbers, present, guess)
    return (role, numbered) if role else None


def _what_is_loosely_numbered(
    table: Table, headers: list[str], present: set[str], guess: Guess
) -> Role | None:
    """Judge numbers that are few or have gaps, and so may as well be the labels of series."""
    last, options = max(periods.period_number(it) or 0 for it in headers), guess.options
    if (
        not (present or options.year or year_in_titles(table).year)
        or last > 53
        or options.wide
        or options.frequency == "yearly"
        or "0" in table.headers
    ):
        return None
    others = [it for it in guess.undecided(table.headers)[:50] if it not in headers]
    if not present and parts_offered(table, others):
        # The weeks or months may as well run down, and a later question names their column.
        return None
    if options.weeks or (options.frequency == "monthly" and last <= 12):
        return "week" if options.weeks else "month"
    months = f" If they are months, add {option('frequency', 'monthly')}." * (last <= 12)
    raise InputError(
        f"{table.name} is dated by year, and has the columns {shortlist(headers, 4)}. If they "
        f"are weeks, add {option('weeks', 'mmwr', 'iso')}.{months} If they are series of yearly "
        f"counts, add {option('wide', 'series')}."
    )


def _what_is_numbered(
    table: Table, headers: list[str], present: set[str], guess: Guess
) -> Role | None:
    last, is_bare = max(periods.period_number(it) or 0 for it in headers), headers[0].isdigit()
    options = guess.options
    if headers[0].lower().startswith("m"):
        return "month"
    if is_bare and last == 12 and not options.weeks:
        remedy = f"If they are weeks, add {option('weeks', 'mmwr', 'iso')}."
        cause = f"the columns {headers[0]} to 12 were read as months."
        table.tell("columns-as-months", cause, remedy, warn=True)
        return "month"
    if _FEWEST_DAYS <= last <= 31 and not options.weeks:
        ask_about_months(table, [it for it in guess.undecided(table.headers) if it not in headers])
    if last > 12 or options.weeks or not is_bare:
        return "week"
    return _what_is_loosely_numbered(table, headers, present, guess)


def _what_runs_across_months(
    table: Table, headers: list[str], month: str, guess: Guess
) -> Role | None:
    """Tell the days of each month from numbered series, or ask which they are."""
    if guess.options.wide or max(periods.period_number(it) or 0 for it in headers) > 31:
        return None
    frequency = guess.options.frequency
    months = _months_of_rows(table, month)
    if frequency == "daily":
        return "day"
    # The first few days of each month would make no run of weeks.
    is_whole = len(headers) >= _FEWEST_DAYS
    if frequency == "weekly":
        return "day" if is_whole or not np.ptp(months) else None
    fits = _fit_the_calendar(table, headers, months) if is_whole else False
    if fits or (fits is None and column_names.is_named(guess.axis, column_names.DAY)):
        return "day"
    if fits is None and not frequency:
        raise InputError(
            f"{table.name} has months down its side, and the columns {shortlist(headers, 4)}. If "
            f"they are days, add {option('frequency', 'daily', 'weekly')}. If they are series of "
            f"monthly counts, add {option('wide', 'series')}."
        )
    if len(headers) > 12 and not frequency:
        # The warning about columns that are read as series does not name this other reading.
        cause = f"the columns {shortlist(headers, 4)} were not taken for the days of each month."
        remedy = f"If they are, add {option('frequency', 'daily')}."
        table.tell("columns-as-series", cause, remedy, warn=True)
    return None


def _months_of_rows(table: Table, header: str) -> Array:
    """Return the number of each row's month, or 0 if it names none."""
    codes, labels = table.coded(header)
    readers = (periods.period_number, periods.month_number, periods.month_in, periods.roman_month)
    numbers = [next(filter(None, (read(it) for read in readers)), 0) for it in labels]
    return np.array([it if it <= 12 else 0 for it in numbers])[codes]


def _fit_the_calendar(table: Table, headers: list[str], months: Array) -> bool | None:
    """Tell days from numbered series by the cells of days that do not exist, such as 31 April.

    Return None if those cells do not settle it, as when no month is short.
    """
    lengths, trial = np.array(_LONGEST_MONTHS)[months], table.on_trial()
    numbers = {it: periods.period_number(it) or 0 for it in headers}
    late = [it for it in headers if numbers[it] > _FEWEST_DAYS]
    if max(numbers.values()) < lengths[months > 0].max(initial=0):
        return False
    if not late:
        return None
    counts = np.array([trial.numbers(it) for it in late])
    exists = np.array([numbers[it] for it in late])[:, None] <= lengths
    absent, real = counts[~exists], counts[exists & (months > 0)]
    if not absent.size:
        return None
    if (absent > 0).any():
        return False if (absent > 0).mean() > 0.5 else None
    # Blanks and zeros show nothing in columns that have many of them anyway.
    alike = np.isnan(real) if np.isnan(absent).all() else ~(real > 0)
    share = (alike.sum() + 1) / (alike.size + 2)
    return True if share**absent.size < _BY_CHANCE else None


def _take_periods(table: Table, named: Named, guess: Guess, role: Role, headers: list[str]) -> None:
    guess.choose(f"by the form of the headers, from {headers[0]!r} on", across=role)
    taken = set(headers)
    after = table.headers[table.headers.index(headers[0]) :]
    # Beside the periods, a column of numbers is their total or their flags.
    beside = [
        it for it in named.others if it not in taken and it in after and _sums_or_flags(table, it)
    ]
    if beside:
        cause = f"totals or flags beside the periods were ignored: {shortlist(beside)}."
        counts = [it for it in beside if _may_be_a_period(table, it)]
        remedy = "If they are periods, write their headers as the others are." if counts else ""
        table.tell("total-columns-ignored", cause, remedy, warn=bool(counts))
        guess.give("a total or a flag beside the periods", "ignored", *beside)
    # A header that only looks like one of these periods must be told from them by its role.
    alike = [it for it in guess.undecided(table.headers) if it not in taken and has_form(it, role)]
    guess.give("unlike the other periods", "ignored", *alike)
    named.others = [it for it in named.others if it not in taken]
    if role == "month" and (days := column_names.with_role(guess.undecided(table.headers), "date")):
        named.take("date", days[0])


def _sums_or_flags(table: Table, header: str) -> bool:
    if column_names.is_named(header, column_names.STRATUM):
        return False
    return bool(re.fullmatch(r"column \d+", header)) or is_numeric(table, header)


def _may_be_a_period(table: Table, header: str) -> bool:
    """Tell counts under a header that is mistyped, or missing, from a total or another measure."""
    is_total = column_names.is_named(header, column_names.YEAR_TOTAL) or periods.is_longer(header)
    is_other = is_total or column_names.is_named(header, column_names.MEASURE)
    return not is_other and may_be_counts(table, header)
