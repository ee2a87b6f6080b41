"""The columns that the options name, and those that have a usual name."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field

from bayesmort._core.text import fold, words
from bayesmort.data.cells import column_names
from bayesmort.data.cells.column_names import TIME_ROLES
from bayesmort.data.cells.dates import is_date
from bayesmort.data.detect.contents import (
    holds_dates,
    holds_days,
    holds_month_names,
    holds_small_numbers,
    holds_years,
    is_numeric,
    is_serial,
    may_be_people,
    repeats,
)
from bayesmort.data.options import ReadOptions
from bayesmort.data.table import Table
from bayesmort.errors import InputError, option, shortlist

_SURE_YEAR = re.compile("year|yr|annee|jahr|ano")
# A full date in any of these makes a column of years, weeks or months a spare one.
_FULL_DATES = ("end", "death", "date", "start")
_OPTION_OF = {"as_of": "received"} | dict.fromkeys((*_FULL_DATES, "period"), "date")


@dataclass
class Named:
    """The header that has each kind of name in `column_names.ROLES`, and the headers with none.

    `given` are the kinds that an option has settled.
    """

    headers: dict[str, str]
    others: list[str]
    given: set[str] = field(default_factory=set)

    def get(self, kind: str) -> str | None:
        """Return the header of a kind, if the table has one."""
        return self.headers.get(kind)

    @property
    def stamps(self) -> list[str]:
        """The columns that say when deaths happened, or were reported."""
        return [it for kind, it in self.headers.items() if kind in (*TIME_ROLES, "as_of", "delay")]

    def take(self, kind: str, header: str) -> None:
        """Give a kind to a column."""
        self.headers[kind] = header
        self.others = [it for it in self.others if it != header]


def by_name(table: Table, free: list[str], options: ReadOptions, reports: bool) -> Named:
    """Sort the columns that are `free`, by the options first and then by their usual names."""
    asked = _asked_for(table, options)
    found = {kind: header for kind, name in asked.items() if (header := table.find(name))}
    named = Named(found, [it for it in free if it not in found.values()], set(found))
    for kind in column_names.ROLES:
        _look_for(table, named, kind)
    named.others = [it for it in named.others if not _is_code_of_time(it, named)]
    if not set(named.headers) & set(TIME_ROLES) - {"year"}:
        _find_unnamed_dates(table, named)
    if options.day or not set(named.headers) & set(TIME_ROLES) - {"year"}:
        _find_unnamed_months(table, named)
    if reports and not options.received and not {"as_of", "delay"} & set(named.headers):
        _find_receipt(table, named)
    for kind, name in asked.items():
        if kind not in named.given and (reports or kind != "as_of"):
            _fall_back(table, kind, name, named)
    return named


def _asked_for(table: Table, options: ReadOptions) -> dict[str, str]:
    """Return the name that the options give for each kind of column."""
    asked = {kind: getattr(options, kind) for kind in ("year", "week", "month", "deaths")}
    asked |= {"date": options.date or options.day, "as_of": options.received}
    if options.year and options.year.isdigit():
        # It is the table's own year, and no column.
        del asked["year"]
    if isinstance(options.population, str) and table.find(options.population):
        asked["population"] = options.population
    return {kind: name for kind, name in asked.items() if name}


def _look_for(table: Table, named: Named, kind: str) -> None:
    """Give a kind to the free column that has a usual name for it, and the right contents."""
    fitting = _FITTING.get(kind, _as_named)(table, named.others, kind)
    is_overruled = kind in (*_FULL_DATES, "period") and named.given & {"date", "week", "month"}
    if fitting and kind not in named.headers and not is_overruled:
        _choose(table, named, kind, fitting)
    if kind not in ("deaths", "as_of"):
        # Its namesakes, such as a column of weekdays called "day", are no strata either.
        spare = (
            fitting
            if kind in ("year", "population")
            else column_names.with_role(named.others, kind)
        )
        named.others = [it for it in named.others if it not in (*spare, *fitting)]


def _choose(table: Table, named: Named, kind: str, fitting: list[str]) -> None:
    if kind == "population" and len(fitting) > 1:
        remedy = f"Choose one, as in {option('population', fitting[0])}."
        cause = f"several populations were ignored: {shortlist(fitting)}."
        table.tell("several-populations", cause, remedy, warn=True)
        return
    is_spare = kind in TIME_ROLES[3:] and set(named.headers) & set(_FULL_DATES) - {kind}
    named.take(kind, fitting[0] if is_spare else only(table, kind, fitting))


def _as_named(table: Table, free: list[str], kind: str) -> list[str]:
    return column_names.with_role(free, kind)


def _of_deaths(table: Table, free: list[str], kind: str) -> list[str]:
    *plain, vague = column_names.tiers(free, kind)
    for headers in (*plain, [it for it in vague if not is_serial(table, it)]):
        if numeric := [header for header in headers if is_numeric(table, header)]:
            return numeric
    # The error for one of its cells says more than one for the table would.
    named = column_names.with_role(free, kind)
    return [it for it in named if not holds_dates(table, it) and not is_numeric(table, it)]


def _of_years(table: Table, free: list[str], kind: str) -> list[str]:
    # AR may be Arkansas, and a season may be "winter".
    named = column_names.with_role(free, kind)
    found = [it for it in named if _SURE_YEAR.search(fold(it)) or holds_years(table, it)]
    return found or [it for it in free[:3] if it.startswith("column ") and holds_years(table, it)]


def _of_days(table: Table, free: list[str], kind: str) -> list[str]:
    named = column_names.with_role(free, kind)
    if len(named) == 1 and column_names.with_role(table.headers, "month"):
        return named
    # "Day" may hold the names of weekdays, or their numbers.
    dated = [it for it in named if holds_dates(table, it, True) or holds_days(table, it)]
    return dated or [it for it in named if not column_names.is_named(it, column_names.DAY)]


def _of_weeks(table: Table, free: list[str], kind: str) -> list[str]:
    named = column_names.with_role(free, kind)
    dated = [it for it in named if holds_dates(table, it)] if len(named) > 1 else []
    # Beside their numbers, another column may spell the weeks out with their dates.
    is_spelled_out = len(dated) == 1 and all(
        holds_small_numbers(table, it) for it in named if it not in dated
    )
    return dated if is_spelled_out else named


def _of_people(table: Table, free: list[str], kind: str) -> list[str]:
    """Take an exposure for the population unless it is a label, or a pollutant's level."""
    named = column_names.with_role(free, kind)
    doubtful = [it for it in named if column_names.is_named(it, column_names.PERHAPS_PEOPLE)]
    return [it for it in named if it not in doubtful or may_be_people(table, it)]


def _of_receipts(table: Table, free: list[str], kind: str) -> list[str]:
    named = column_names.with_role(free, kind)
    dated = [header for header in named if holds_dates(table, header, True)]
    return dated or [header for header in named if column_names.is_named(header, "as ?of")]


_FITTING: dict[str, Callable[[Table, list[str], str], list[str]]] = {
    "deaths": _of_deaths,
    "year": _of_years,
    "date": _of_days,
    "week": _of_weeks,
    "as_of": _of_receipts,
    "population": _of_people,
}


def _is_code_of_time(header: str, named: Named) -> bool:
    stem = re.sub(r" (?:code|id|name|label)$", "", words(header))
    return any(words(named.headers[kind]) == stem for kind in TIME_ROLES if kind in named.headers)


def _find_unnamed_dates(table: Table, named: Named) -> None:
    dated = [it for it in named.others[:50] if holds_dates(table, it) or holds_days(table, it)]
    if any(map(is_date, dated)):
        raise InputError(f"{table.name} has no header. Add a first row such as date,deaths.")
    if len(dated) == 1:
        named.take("period", dated[0])


def _find_unnamed_months(table: Table, named: Named) -> None:
    months = [it for it in named.others[:50] if holds_month_names(table, it)]
    if months and not named.get("month"):
        named.take("month", months[0])


def _find_receipt(table: Table, named: Named) -> None:
    """Take the one spare column of dates for those of receipt, if rows repeat without it."""
    spare = [it for it in named.others[:50] if not column_names.is_named(it, column_names.PERSONAL)]
    dated = [header for header in spare if holds_dates(table, header)]
    labels = [it for it in named.others if it not in dated]
    if len(dated) == 1 and repeats(table, labels, named.stamps):
        named.take("as_of", dated[0])
        cause, remedy = (
            f"{dated[0]!r} was read as the date of receipt.",
            option("received", dated[0]),
        )
        table.tell("receipt-column-assumed", cause, f"Confirm with {remedy}.", warn=True)


def _fall_back(table: Table, kind: str, name: str, named: Named) -> None:
    """Let a name that is meant for the other of two tables pass, but not silently."""
    stand_ins = TIME_ROLES if kind in TIME_ROLES else (kind,)
    used = next(filter(None, map(named.get, stand_ins)), None)
    if used is None:
        table.column(name)
    cause = f"there is no column {name!r}, so {used!r} was read."
    table.tell("named-column-absent", cause, "If that is wrong, correct the name.", warn=True)


def only(table: Table, kind: str, found: list[str]) -> str:
    """Return the one column of a kind, or ask which is meant."""
    if kind == "month" or all(table.cells[it].equals(table.cells[found[0]]) for it in found[1:]):
        return found[0]
    if kind == "end":
        found = [header for header in found if "week" in header.lower()] or found
    if len(found) == 1:
        return found[0]
    key = _OPTION_OF.get(kind, kind)
    remedy = option(key, *found[:2]) if kind != "delay" else option("ignore", found[1:], found[:-1])
    raise InputError(
        f"{table.name} has several columns that could hold the {key}: "
        f"{shortlist(map(repr, found), 6)}. Choose with {remedy}."
    )


def count_column(table: Table, role: str, headers: list[str], *otherwise: str) -> str | None:
    """Return the one column of a role among some, by its usual names or by further patterns."""
    found = column_names.with_role(headers, role)
    for pattern in otherwise:
        found = found or [header for header in headers if column_names.is_named(header, pattern)]
    if len(found) > 1:
        raise InputError(f"{table.name} has {role} in {shortlist(found)}. Keep one column.")
    return found[0] if found else None


def date_column(table: Table) -> str:
    """Return the one column that names each row's period, in a table that needs no other."""
    for role in ("end", "date", "death", "period", "week", "month"):
        if found := column_names.with_role(table.headers, role):
            return only(table, role, found)
    dated = [header for header in table.headers[:50] if holds_dates(table, header, True)]
    remedy = f"Name it, as in {option('date', dated[0])}." if dated else "Add one."
    raise InputError(
        f"{table.name} has no column of the periods' last days among "
        f"{shortlist(table.headers, 8)}. {remedy}"
    )
