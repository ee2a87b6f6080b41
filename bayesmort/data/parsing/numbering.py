"""Reading the years and the numbers that date rows: from columns, seasons or a title."""

import re

import numpy as np

from bayesmort._core import limits
from bayesmort._core.arrays import Array
from bayesmort._core.text import fold
from bayesmort.data.cells import column_names, periods
from bayesmort.data.cells.numbers import is_symbol
from bayesmort.data.formats.tables import Table
from bayesmort.data.parsing.columns import Columns, is_numeric
from bayesmort.errors import InputError, option

# The year of a row that is an average of years, as the World Mortality Dataset writes it.
NO_YEAR = 0


def read_numbers(table: Table, header: str, high: int, what: str) -> Array:
    """Read a column of weeks, months or days, with -1 for a blank and 99 for "unknown"."""
    codes, labels = table.coded(header)
    numbers, low = np.full(len(labels), -1), int(high != 53)
    for position, label in enumerate(labels):
        number = periods.period_number(label)
        if number is None and high == 12:
            number = periods.month_number(label)
        if periods.is_unknown(label) and high != 31:
            numbers[position] = periods.UNKNOWN
        elif number is not None and low <= number <= high:
            numbers[position] = number
        elif not is_symbol(label):
            cause = f"is not {what} from {low} to {high}. Correct it."
            raise table.fault(header, int((codes == position).argmax()), cause)
    return numbers[codes]


def read_years(table: Table, columns: Columns, header: str, numbers: Array) -> Array:
    """Return the year of each row, whose week or month in the column `header` is `numbers`."""
    if not (column := columns.get("year")):
        return np.full(len(numbers), _year_of_table(table, columns, header))
    codes, labels = table.coded(column)
    years, is_season = np.full(len(labels), -1), np.zeros(len(labels), bool)
    for position, label in enumerate(labels):
        named = re.fullmatch(r"(\d{1,4})(?:\.0+)?\**(?: ?\([^)]*\))?", label)
        if first := periods.season_of(label):
            years[position], is_season[position] = first, True
        elif columns.get("year_across"):
            years[position] = periods.years_in(label)[0]
        elif named and limits.FIRST_YEAR <= int(named[1]) <= limits.LAST_YEAR:
            years[position] = int(named[1])
        elif (named and not int(named[1])) or _is_average(label):
            years[position] = NO_YEAR
        elif not is_symbol(label):
            cause = f"is not a year from {limits.FIRST_YEAR} to {limits.LAST_YEAR}. Correct it."
            raise table.fault(column, int((codes == position).argmax()), cause)
    if not is_season.any():
        return years[codes]
    start = table.options.season_start or _season_start(table, column, header, codes, numbers)
    table.note(f"each season was taken to begin at number {start} of {table.called(header)}.")
    return years[codes] + (is_season[codes] & (numbers < start))


def _is_average(label: str) -> bool:
    several = re.fullmatch(r"\d{4} ?[-–] ?(?:\d\d|\d{4})", label)
    return bool(several or re.search(rf"\b(?:{column_names.DERIVED})\b", fold(label)))


def _season_start(table: Table, column: str, header: str, seasons: Array, numbers: Array) -> int:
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
    if not starts:
        usual = "40" if numbers.max() > 12 else "7"
        raise InputError(
            f"{table.name}: {table.called(column)} holds seasons, and the order of the rows does "
            f"not show at which number of {table.called(header)} they begin. Say so, as in "
            f"{option('season_start', usual)}."
        )
    return min(starts)


def _year_of_table(table: Table, columns: Columns, header: str) -> int:
    """Return the one year that the sheet's name, the titles or the file's name give."""
    if (given := table.options.year) and given.isdigit():
        return int(given)
    for title in table.titles:
        if len(years := periods.years_in(title)) == 1:
            table.note(
                f"the year {years[0]} was taken from {title[:80]!r}. Confirm with "
                f"{option('year', str(years[0]))}.",
                warn=True,
            )
            return years[0]
    spare = [it for it in columns.others[:50] if is_numeric(table, it)]
    yearly = [it for it in spare if all(map(periods.years_in, table.coded(it)[1][:50]))]
    remedy = "Add a column of years, or give the table's year with the option year."
    if yearly:
        remedy = f"Name the column of years, as in {option('year', yearly[0])}."
    raise InputError(
        f"{table.name} dates its rows by {table.called(header)}, but has no year. {remedy}"
    )
