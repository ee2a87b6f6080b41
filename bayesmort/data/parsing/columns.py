"""Deciding what each column of a table is, and stacking a wide table."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayesmort.data.cells import column_names
from bayesmort.data.cells.dates import is_date, month_number
from bayesmort.data.cells.numbers import is_symbol
from bayesmort.data.formats import grids
from bayesmort.data.formats.tables import Table
from bayesmort.data.options import ReadOptions
from bayesmort.data.parsing.rows import combine
from bayesmort.data.publishers import melt
from bayesmort.errors import InputError, option, shortlist
from bayesmort.strata import labels

TIME_ROLES = ("end", "death", "date", "start", "period", "year", "week", "month")
_DELAY_HEADER = r"(?i)(?:d|x|lag|delay)?[ _]?(\d{1,3})"


@dataclass(frozen=True)
class Columns:
    """The header that plays each role, and the headers that play none."""

    roles: dict[str, str]
    others: list[str]

    def get(self, role: str) -> str | None:
        """Return the header for a role, if the table has one."""
        return self.roles.get(role)


def assign(table: Table, options: ReadOptions, reports: bool) -> Columns:
    """Give roles to columns, by the options first and then by their usual names."""
    named = {role: getattr(options, role) for role in ("date", "year", "week", "month", "deaths")}
    named["as_of"] = options.received
    if isinstance(options.population, str) and table.find(options.population):
        named["population"] = options.population
    roles = {role: header for role, name in named.items() if name and (header := table.find(name))}
    reserved = (*options.ignore, *options.covariates, *(options.strata or ()))
    taken = {*roles.values(), *map(table.find, reserved)}
    free = [header for header in table.headers if header not in taken]
    if "date" in roles or "week" in roles or "month" in roles:
        overruled = {"end", "death", "date", "start", "period"}
    else:
        overruled = set()
    for role in column_names.ROLES:
        found = column_names.with_role(free, role)
        if role == "deaths":
            found = [header for header in found if is_numeric(table, header)] or [
                header for header in found if not _holds_dates(table, header)
            ]
        if role == "as_of":
            found = [header for header in found if _holds_dates(table, header, True)] or [
                header for header in found if column_names.is_named(header, "as ?of")
            ]
        if role == "date" and (len(found) > 1 or not column_names.with_role(free, "month")):
            # "Day" may hold the names of weekdays, or their numbers.
            dated = [it for it in found if _holds_dates(table, it, True)]
            usable = dated or [it for it in found if not column_names.is_named(it, "day|jour")]
        else:
            usable = found
        spare = role in ("period", "year", "week", "month") and set(roles) & set(TIME_ROLES[:4])
        if usable and role not in roles and role not in overruled:
            roles[role] = usable[0] if spare else _only(table, role, usable)
        if role not in ("deaths", "as_of"):
            free = [header for header in free if header not in found]
    free = [header for header in free if header not in roles.values()]
    if not set(roles) & set(TIME_ROLES):
        dated = [header for header in free[:50] if _holds_dates(table, header)]
        if any(map(is_date, dated)):
            raise InputError(f"{table.name} has no header. Add a first row such as date,deaths.")
        if len(dated) == 1:
            roles["period"] = free.pop(free.index(dated[0]))
    if reports and not options.received and not {"as_of", "delay"} & set(roles):
        free = _find_receipt(table, roles, free)
    for role, name in named.items():
        if name and not table.find(name) and (reports or role != "as_of"):
            _fall_back(table, role, name, roles)
    strata = [table.column(name) for name in options.strata or ()]
    return Columns(roles, [*strata, *free])


def _find_receipt(table: Table, roles: dict[str, str], free: list[str]) -> list[str]:
    """Give the role `as_of` to the one spare column of dates, if rows repeat without it."""
    spare = [it for it in free[:50] if not column_names.is_named(it, column_names.PERSONAL)]
    dated = [header for header in spare if _holds_dates(table, header)]
    if len(dated) != 1 or not repeats(table, Columns(roles, free), dated):
        return free
    roles["as_of"] = dated[0]
    remedy = option("received", dated[0])
    table.note(f"{dated[0]!r} was read as the date of receipt. Confirm with {remedy}.", warn=True)
    return [header for header in free if header != dated[0]]


def _fall_back(table: Table, role: str, name: str, roles: dict[str, str]) -> None:
    """Let a name that is meant for the other of two tables pass, but not silently."""
    stand_ins = TIME_ROLES if role in TIME_ROLES else (role,)
    used = next((roles[other] for other in stand_ins if other in roles), None)
    if used is None:
        table.column(name)
    table.note(f"there is no column {name!r}, so {used!r} was read.", warn=True)


def _only(table: Table, role: str, found: list[str]) -> str:
    if role == "month" and len(found) > 1:
        return found[0]
    if all(table.cells[other].equals(table.cells[found[0]]) for other in found[1:]):
        return found[0]
    if role == "end" and (weekly := [header for header in found if "week" in header.lower()]):
        found = weekly
    if len(found) == 1:
        return found[0]
    key = {"as_of": "received", "end": "date", "death": "date", "start": "date", "period": "date"}
    remedy = (
        option(key.get(role, role), found[0]) if role != "delay" else option("ignore", found[1])
    )
    raise InputError(
        f"{table.name} has several columns that could hold the {key.get(role, role)}: "
        f"{shortlist(map(repr, found), 6)}. Choose with {remedy}."
    )


def _sample(table: Table, header: str) -> list[object]:
    cells = table.cells[header]
    spread = cells.iloc[:: max(len(cells) // 100, 1)].dropna().unique()[:100]
    return [cell for cell in spread if not is_symbol(cell)]


def _holds_dates(table: Table, header: str, serial: bool = False) -> bool:
    if table.cells[header].dtype.kind == "M":
        return True
    cells = _sample(table, header)
    numbered = r"[2-5]\d{4}|(?:19|20)\d{6}" if serial else "(?!)"
    dated = sum(
        is_date(cell) or bool(re.fullmatch(numbered, grids.as_text(cell))) for cell in cells
    )
    return dated > len(cells) / 2


def is_numeric(table: Table, header: str) -> bool:
    """Tell whether a column mostly holds numbers, or only symbols for missing ones."""
    if table.cells[header].dtype.kind in "iuf":
        return True
    cells = _sample(table, header)
    pattern = r"[-+]?[\d\s.,']+(?:[eE][-+]?\d+)?|[-–—]"
    numbers = sum(bool(re.fullmatch(pattern, grids.as_text(cell))) for cell in cells)
    return numbers > len(cells) / 2 or not (
        cells or column_names.is_named(header, column_names.STRATUM)
    )


def is_blank(table: Table, header: str) -> bool:
    """Tell whether a column has no values."""
    cells = table.cells[header]
    return not grids.as_text(cells.iloc[0]) and not any(table.coded(header)[1])


def find_counts(
    table: Table, columns: Columns, options: ReadOptions, reports: bool
) -> tuple[Table, Columns, bool]:
    """Find the counts of a table that has no usual name for them. Say if it was wide."""
    free = [header for header in columns.others if not _is_stratum(table, header, options)]
    for role, headers in _time_headers(free, columns, reports).items():
        if len(headers) > 1 or (headers and role == "date"):
            return *_stack(table, columns, headers, role, role), True
    numeric = [
        header
        for header in free
        if not column_names.is_named(header, f"{column_names.REMARK}|{column_names.PERSONAL}")
        and is_numeric(table, header)
        and not is_blank(table, header)
    ]
    is_register = columns.get("death") and columns.get("as_of") and not options.wide
    if (
        options.counts == "records"
        or not numeric
        or (is_register and repeats(table, columns, numeric))
    ):
        return table, columns, False
    stems = dict(zip(numeric, _without_deaths(numeric), strict=True))
    dimension = options.wide or labels.dimension_of(list(stems.values()))
    counted = [
        header for header in numeric if not column_names.is_named(header, column_names.MEASURE)
    ]
    if dimension:
        headers = {header: stems[header] for header in counted or numeric}
        return *_stack(table, columns, headers, dimension), True
    if counted == numeric and all(_is_whole(table, header, options) for header in numeric[:50]):
        if len(numeric) > 1:
            table.note(
                f"each of the columns {shortlist(map(repr, numeric))} was read as a series of "
                f"deaths. Confirm with {option('wide', 'region')}, or name one column with "
                f"{option('deaths', 'COLUMN')}.",
                warn=True,
            )
            return *_stack(table, columns, stems, "series"), True
        if not columns.get("death") or not repeats(table, columns, numeric):
            remedy = option("deaths", numeric[0])
            table.note(f"{numeric[0]!r} was read as deaths. Confirm with {remedy}.", warn=True)
            others = [header for header in columns.others if header != numeric[0]]
            return table, Columns(columns.roles | {"deaths": numeric[0]}, others), False
    raise no_counts(table)


def repeats(table: Table, columns: Columns, measures: Sequence[str] = ()) -> bool:
    """Tell whether many rows share their dates and labels, as deaths do and counts do not."""
    skipped = f"{column_names.PERSONAL}|{column_names.REMARK}"
    keys = [
        it for it in columns.others if it not in measures and not column_names.is_named(it, skipped)
    ]
    keys += [it for role, it in columns.roles.items() if role in (*TIME_ROLES, "as_of", "delay")]
    size = len(table.cells)
    return size > 20 and combine([table.distinct(it)[0] for it in keys], size)[1] < 0.95 * size


def no_counts(table: Table) -> InputError:
    """Return the error for a table in which no column is plainly the deaths."""
    return InputError(
        f"{table.name} has no column of deaths among {shortlist(map(repr, table.headers), 12)}. "
        f"Name it with {option('deaths', 'COLUMN')}. If each column is a series, add "
        f"{option('wide', 'region')}; if each row is one death, {option('counts', 'records')}."
    )


def _is_stratum(table: Table, header: str, options: ReadOptions) -> bool:
    asked = (*(options.strata or ()), *(options.where or ()))
    return column_names.is_named(header, column_names.STRATUM) or header in map(table.find, asked)


def _time_headers(free: list[str], columns: Columns, reports: bool) -> dict[str, dict[str, str]]:
    """Return the headers that are dates, years, months or delays, by the role that they fill."""
    present = set(columns.roles) & set(TIME_ROLES)
    dates = {header: header for header in free if is_date(header)}
    if not present:
        return {"date": dates}
    if present in ({"week"}, {"month"}) and not dates:
        years = {header: header for header in free if re.fullmatch(r"[12]\d{3}", header)}
        if years:
            return {"year": years}
    if present == {"year"}:
        return {"month": {header: header for header in free if month_number(header)}}
    delays = {it: found[1] for it in free if reports and (found := re.fullmatch(_DELAY_HEADER, it))}
    return {} if columns.get("as_of") else {"as_of": dates, "delay": delays}


def _stack(
    table: Table, columns: Columns, headers: dict[str, str], name: str, role: str | None = None
) -> tuple[Table, Columns]:
    if columns.get("population") and not role and len(headers) > 1:
        table.note("one column of population cannot serve several series and was ignored.", True)
        roles = {key: header for key, header in columns.roles.items() if key != "population"}
        columns = replace(columns, roles=roles)
    table = melt(table, headers, name)
    name = table.headers[-2]
    others = [header for header in columns.others if header not in headers]
    roles = columns.roles | {"deaths": "deaths"} | ({role: name} if role else {"wide": name})
    return table, Columns(roles, others if role else [*others, name])


def _without_deaths(headers: list[str]) -> list[str]:
    """Turn deaths_ontario and deaths_quebec into their labels."""
    stems = [re.sub(r"(?i)^deaths?[ _.-]+|[ _.-]+deaths?$", "", header) for header in headers]
    return stems if all(stem not in headers for stem in stems) else headers


def _is_whole(table: Table, header: str, options: ReadOptions) -> bool:
    quiet = replace(table, notes=[])
    numbers = quiet.numbers(header, decimal=options.decimal, missing=options.missing, counts=True)
    numbers = numbers[~np.isnan(numbers)]
    return bool((numbers >= 0).all() and (numbers % 1 == 0).all())
