"""Reading the years and the numbers that date rows: from columns, seasons or a title."""

import re
from typing import NamedTuple

import numpy as np

from bayesmort._core import limits
from bayesmort._core.arrays import Array
from bayesmort._core.text import fold
from bayesmort.data.apply.stacking import Roles
from bayesmort.data.cells import column_names, periods
from bayesmort.data.cells.captions import OF_THE_FILE
from bayesmort.data.cells.numbers import is_symbol
from bayesmort.data.layout import Layout
from bayesmort.data.table import Table
from bayesmort.errors import shortlist

# The year of a row that is an average of years, as the World Mortality Dataset writes it.
NO_YEAR = 0


def read_numbers(table: Table, header: str, high: int, what: str) -> Array:
    """Read a column of weeks, months or days, with -1 for a blank and 99 for "unknown"."""
    codes, labels = table.coded(header)
    numbers, low = np.full(len(labels), -1), int(high != 53)
    for position, label in enumerate(labels):
        number = periods.period_number(label)
        if number is None and high == 12:
            number = periods.month_number(label) or periods.month_in(label)
            number = number or periods.roman_month(label)
        if periods.is_unknown(label) and high != 31:
            numbers[position] = periods.UNKNOWN
        elif number is not None and low <= number <= high:
            numbers[position] = number
        elif not is_symbol(label):
            cause = f"is not {what} from {low} to {high}. Correct it."
            raise table.fault(header, int((codes == position).argmax()), cause)
    return numbers[codes]


def read_years(table: Table, roles: Roles, layout: Layout, numbers: Array) -> Array:
    """Return the year of each row, whose week or month is in `numbers`."""
    if "year" in roles:
        years, is_season = written_years(table, roles["year"], layout.across == "year")
    else:
        first, is_one_season = _year_of_table(table, layout)
        years = np.full(len(numbers), first)
        is_season = np.full(len(numbers), is_one_season or bool(layout.season_start))
    if not is_season.any():
        return years
    if not layout.season_start:
        raise table.misfit("its years are seasons, and season_start does not say when they begin")
    return years + (is_season & (numbers < layout.season_start))


def written_years(table: Table, column: str, are_headers: bool) -> tuple[Array, Array]:
    """Read a column of years, with -1 for a blank. Tell also which are the first of a season."""
    codes, labels = table.coded(column)
    years, is_season = np.full(len(labels), -1), np.zeros(len(labels), bool)
    for position, label in enumerate(labels):
        named = re.fullmatch(r"(\d{1,4})(?:\.0+)?\**(?: ?\([^)]*\))?", label)
        if first := periods.season_of(label):
            years[position], is_season[position] = first, True
        elif are_headers and len(periods.years_in(label)) == 1:
            years[position] = periods.years_in(label)[0]
        elif named and limits.FIRST_YEAR <= int(named[1]) <= limits.LAST_YEAR:
            years[position] = int(named[1])
        elif (named and not int(named[1])) or _is_average(label):
            years[position] = NO_YEAR
        elif not is_symbol(label):
            cause = f"is not a year from {limits.FIRST_YEAR} to {limits.LAST_YEAR}. Correct it."
            raise table.fault(column, int((codes == position).argmax()), cause)
    return years[codes], is_season[codes]


def _is_average(label: str) -> bool:
    several = re.fullmatch(r"\d{4} ?[-–] ?(?:\d\d|\d{4})", label)
    return bool(several or re.search(rf"\b(?:{column_names.DERIVED})\b", fold(label)))


class TitleYear(NamedTuple):
    """The titles that name years, and the one year, or first year of a season, that they name."""

    titles: list[str]
    year: int | None
    is_season: bool


def year_in_titles(table: Table) -> TitleYear:
    """Read the year in the sheet's name, or else the one on which titles and file name agree."""
    titles = [it for it in table.titles if periods.years_in(it)]
    titles = titles[:1] if titles[:1] == [table.sheet] else titles
    seasons = map(periods.season_of, re.findall(r"\d{4}[-/–]\d+", " ".join(titles)))
    if season := next(filter(None, seasons), None):
        return TitleYear(titles, season, True)
    own = [periods.years_in(re.sub(OF_THE_FILE, "", fold(it))) for it in titles]
    years = {it[0] for it in own if len(it) == 1}
    return TitleYear(titles, years.pop() if len(years) == 1 else None, False)


def _year_of_table(table: Table, layout: Layout) -> tuple[int, bool]:
    if isinstance(layout.year, int):
        return layout.year, False
    if layout.year is None:
        raise table.misfit("no column has the role 'year', and the key year is not given")
    titles, year, is_season = year_in_titles(table)
    if year is None:
        raise table.misfit(f"its titles name no one year ({shortlist(map(repr, table.titles))})")
    table.tell("table-year", f"the year is {year}, as in {shortlist(map(repr, titles), 2)}.")
    return year, is_season
