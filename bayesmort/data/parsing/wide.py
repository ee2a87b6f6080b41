"""Finding the counts of a table that has no usual name for them, and stacking a wide one."""

import re
from dataclasses import replace

import numpy as np

from bayesmort.data.cells import column_names
from bayesmort.data.cells.dates import is_date, month_number
from bayesmort.data.formats.tables import Table
from bayesmort.data.options import ReadOptions
from bayesmort.data.parsing.columns import TIME_ROLES, Columns, is_blank, is_numeric, repeats
from bayesmort.errors import InputError, option, shortlist
from bayesmort.strata.dimensions import dimension_of

_DELAY_HEADER = r"(?i)(?:d|x|lag|delay)?[ _]?(\d{1,3})"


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
    dimension = options.wide or dimension_of(list(stems.values()))
    counted = [
        header for header in numeric if not column_names.is_named(header, column_names.MEASURE)
    ]
    if dimension:
        headers = {header: stems[header] for header in counted or numeric}
        return *_stack(table, columns, headers, dimension), True
    if counted == numeric and all(_is_whole(table, header) for header in numeric[:50]):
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
    table = table.melt(headers, name)
    name = table.headers[-2]
    others = [header for header in columns.others if header not in headers]
    roles = columns.roles | {"deaths": "deaths"} | ({role: name} if role else {"wide": name})
    return table, Columns(roles, others if role else [*others, name])


def _without_deaths(headers: list[str]) -> list[str]:
    """Turn deaths_ontario and deaths_quebec into their labels."""
    stems = [re.sub(r"(?i)^deaths?[ _.-]+|[ _.-]+deaths?$", "", header) for header in headers]
    return stems if all(stem not in headers for stem in stems) else headers


def _is_whole(table: Table, header: str) -> bool:
    quiet = replace(table, notes=[])
    numbers = quiet.numbers(header, counts=True)
    numbers = numbers[~np.isnan(numbers)]
    return bool((numbers >= 0).all() and (numbers % 1 == 0).all())
