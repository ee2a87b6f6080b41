"""What a column holds, judged by a sample of its cells."""

import re
from collections.abc import Sequence

import numpy as np

from bayesmort._core.text import fold
from bayesmort.data.apply.headers import is_whole
from bayesmort.data.apply.timing import first_cells
from bayesmort.data.cells import column_names, periods
from bayesmort.data.cells.column_names import TIME_ROLES
from bayesmort.data.cells.dates import DATE_AS_NUMBER, is_date
from bayesmort.data.cells.numbers import FLAGS, is_symbol, readable_numbers
from bayesmort.data.formats import grids
from bayesmort.data.rows import combine, run_starts
from bayesmort.data.table import Table, distinct_cells
from bayesmort.errors import InputError
from bayesmort.strata.ages import age_range


def holds_days(table: Table, header: str) -> bool:
    """Tell whether a column mostly holds days without their year."""
    cells = [grids.as_text(cell) for cell in table.cells[header].iloc[:800].unique()]
    return sum(map(bool, periods.days_and_months(cells))) > len(cells) / 2


def holds_years(table: Table, header: str) -> bool:
    """Tell whether a column holds a few years or seasons, and hardly anything else."""
    cells = [grids.as_text(cell) for cell in _sample(table, header)]
    years = [it for it in cells if periods.is_year_or_season(it)]
    return (
        bool(years)
        and len(years) >= len(cells) - 1
        and (len(cells) <= 60 or len(cells) > 99 or _are_in_a_row(years))
    )


def _are_in_a_row(years: list[str]) -> bool:
    return int(max(years)[:4]) - int(min(years)[:4]) < 4 * len(years)


def _sample(table: Table, header: str) -> list[object]:
    cells = table.cells[header]
    spread = cells.iloc[:: max(len(cells) // 100, 1)].dropna().unique()[:100]
    return [cell for cell in spread if not is_symbol(cell)]


def holds_dates(table: Table, header: str, serial: bool = False) -> bool:
    """Tell whether a column mostly holds dates; with `serial`, also those written as numbers."""
    if table.cells[header].dtype.kind == "M":
        return True
    cells = _sample(table, header)
    numbered = DATE_AS_NUMBER if serial else "(?!)"
    dated = sum(
        is_date(cell) or bool(re.fullmatch(numbered, grids.as_text(cell))) for cell in cells
    )
    return dated > len(cells) / 2


def is_numeric(table: Table, header: str) -> bool:
    """Tell whether a column mostly holds numbers, or only symbols for missing ones."""
    if table.cells[header].dtype.kind in "iuf":
        return True
    cells = _sample(table, header)
    pattern = rf"[-+]?[\d\s.,']+(?:[eE][-+]?\d+|(?<=\d)(?i:{FLAGS}))?|[-–—]"
    numbers = sum(bool(re.fullmatch(pattern, grids.as_text(cell))) for cell in cells)
    return numbers > len(cells) / 2 or not (
        cells or column_names.is_named(header, column_names.STRATUM)
    )


def holds_small_numbers(table: Table, header: str) -> bool:
    """Tell whether a column mostly holds numbers that weeks, months or days may have."""
    numbers = list(map(periods.period_number, first_cells(table, header)))
    return sum(it is not None and it < 100 for it in numbers) > len(numbers) / 2


def holds_month_names(table: Table, header: str) -> bool:
    """Tell whether a column holds the names of two or more months, and at most their total."""
    cells = [it for it in first_cells(table, header) if not is_whole(it)]
    return bool(cells) and all(map(periods.month_number, cells)) and _has_several(table, header)


def _has_several(table: Table, header: str) -> bool:
    return sum(not is_whole(it) for it in table.coded(header)[1][:20]) > 1


def holds_months(table: Table, header: str) -> bool:
    """Tell whether a column holds the numbers or the names of months."""
    is_named = any(map(periods.month_number, first_cells(table, header)))
    return is_named or holds_small_numbers(table, header)


def lack_years(table: Table, stamps: Sequence[str]) -> bool:
    """Tell whether some columns give only places in a year: its weeks, months or days."""
    return all(
        not holds_dates(table, it) and (holds_months(table, it) or holds_days(table, it))
        for it in stamps
    )


def holds_ages(table: Table, header: str) -> bool:
    """Tell whether a column holds ages, of which one is open-ended."""
    if table.cells[header].dtype.kind in "iuf" or len(labels := table.coded(header)[1]) > 135:
        return False
    spans = {label: age_range(label) for label in labels if label}
    # "4 p" is a provisional count, and not the ages from 4 on.
    ends = [it for it, span in spans.items() if span and span[1] == np.inf]
    return all(spans.values()) and not all(re.fullmatch(r"\d+ p", it) for it in ends)


def _first_numbers(table: Table, header: str) -> np.ndarray:
    cells = table.cells[header].iloc[:2000]
    if cells.dtype.kind in "iuf":
        numbers = cells.to_numpy(float, na_value=np.nan)
    else:
        codes, values = distinct_cells(cells)
        numbers = readable_numbers(values, table.options.decimal, table.options.missing)[0][codes]
    return numbers[~np.isnan(numbers)]


def is_serial(table: Table, header: str) -> bool:
    """Tell a column that counts 1, 2, 3, as the numbers of rows, weeks and days do.

    Each number may repeat, as often as the others do. The count may start again, or run down.
    """
    numbers = _first_numbers(table, header)
    starts = run_starts(numbers) if len(numbers) else np.zeros(0, int)
    steps, lengths = np.diff(numbers[starts]), np.diff(starts)[1:]
    if len(steps) < 2 or (len(lengths) and (lengths == np.median(lengths)).mean() < 0.9):
        return False
    restarts = steps != np.sign(np.median(steps))
    if not restarts.any() and len(starts) == len(numbers) and numbers.min() <= 1:
        return True
    # Small counts also move by one, but by chance and not for long. Weeks may begin anywhere.
    begins = numbers[starts][1:][restarts]
    is_cycle = restarts.mean() <= 1 / 3 and len(set(begins)) <= 1 + (np.ptp(numbers) > 20) * 3
    return bool(len(steps) >= 8 and is_cycle and (numbers.min() <= 1 or numbers.max() <= 53))


def holds_identifiers(table: Table, header: str) -> bool:
    """Tell a column such as "id" or "zip code" from the deaths of Idaho or Norway."""
    if not column_names.is_named(header, f"{column_names.PERSONAL}|{column_names.CODE}"):
        return False
    if len(header) > 2 or not header.isupper() or not is_numeric(table, header):
        return True
    steps = np.diff(_first_numbers(table, header))
    return bool((steps >= 0).all() or (steps == 0).mean() > 0.9) and table.headers.index(header) < 2


def holds_written_dates(table: Table, header: str) -> bool:
    """Tell whether a column holds dates, which may look like numbers, as 20140504 does."""
    is_compact = (
        holds_dates(table, header, True) and len(grids.as_text(_sample(table, header)[0])) == 8
    )
    return is_compact or holds_dates(table, header)


def holds_years_in_a_row(table: Table, header: str) -> bool:
    """Tell a column of years from one of counts near 2,000, which leave gaps."""
    years = sorted(int(it) for it in table.coded(header)[1] if it.isdecimal())
    return holds_years(table, header) and bool(years) and years[-1] - years[0] < len(years) + 1


def spaced_as_dates(table: Table, header: str) -> bool:
    """Tell whether a column holds dates, or numbers that as Excel's dates are evenly spaced."""
    if holds_written_dates(table, header) or not holds_dates(table, header, True):
        return holds_written_dates(table, header)
    steps = np.diff(np.unique(_first_numbers(table, header)))
    return bool(steps.size and np.isin(steps, [1, 7, 28, 29, 30, 31]).mean() > 0.9)


def may_be_counts(table: Table, header: str) -> bool:
    """Tell whether a column has whole numbers from 0 that do not merely number its rows."""
    numbers = _first_numbers(table, header)
    is_whole = len(numbers) > 0 and (numbers >= 0).all() and (numbers % 1 == 0).all()
    return bool(is_whole and not is_serial(table, header))


def may_be_people(table: Table, header: str) -> bool:
    """Tell whether a column's numbers exceed the deaths beside them, as a population does."""
    if not is_numeric(table, header) or not len(numbers := _first_numbers(table, header)):
        return False
    beside = [it for it in column_names.with_role(table.headers, "deaths") if is_numeric(table, it)]
    deaths = _first_numbers(table, beside[0]) if beside else np.zeros(1)
    # Half of the oldest may die in a year, but not a twentieth of any group in a month.
    least = max(np.mean(deaths) if len(deaths) else 0, 5) * (1 if _is_yearly(table) else 20)
    return bool(np.mean(numbers) > least)


def _is_yearly(table: Table) -> bool:
    """Tell whether no column dates the rows by less than a year."""
    if table.options.frequency == "yearly":
        return True
    finer = time_columns(table, [it for it in TIME_ROLES if it not in ("year", "period")])
    return all(_are_years_apart(table, header) for header in finer)


def _are_years_apart(table: Table, header: str) -> bool:
    try:
        days = table.on_trial().dates(header)
    except InputError:
        return False
    steps = np.diff(np.unique(days[~np.isnat(days)])).astype(int)
    return bool(steps.size and steps.min() >= 365)


def holds_fractions(table: Table, header: str) -> bool:
    """Tell whether a column mostly holds numbers that are not whole, which no labels are."""
    numbers = _first_numbers(table, header) if is_numeric(table, header) else np.zeros(0)
    return bool(len(np.unique(numbers)) > 5 and (numbers % 1 > 0).mean() > 0.6)


def repeats(table: Table, labels: Sequence[str], stamps: Sequence[str]) -> bool:
    """Tell whether many rows share their `labels` and dates, as deaths do and counts do not."""
    skipped = f"{column_names.PERSONAL}|{column_names.REMARK}"
    keys = [*(it for it in labels if not column_names.is_named(it, skipped)), *stamps]
    size = len(table.cells)
    return size > 20 and combine([table.distinct(it)[0] for it in keys], size)[1] < 0.95 * size


def time_columns(table: Table, roles: Sequence[str] = TIME_ROLES) -> list[str]:
    """Return the columns whose names say that they date the rows, the most exact first."""
    return [header for role in roles for header in column_names.with_role(table.headers, role)]


def holds_labels(table: Table, header: str) -> bool:
    """Tell a stratum from notes and measures, by what a column is called and holds."""
    if column_names.is_named(header, column_names.REMARK):
        return False
    cells = [label for label in table.coded(header)[1] if not is_symbol(label)]
    figures = [re.fullmatch(r"[-+\d\s.,e%]+|inf", fold(label)) for label in cells]
    worded = figures.count(None) >= len(cells) / 2 > 0
    return worded or (bool(cells) and column_names.is_named(header, column_names.STRATUM))
