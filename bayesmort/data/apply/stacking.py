"""Putting the counts of a wide table in one column."""

import re
from collections.abc import Callable
from dataclasses import replace

from bayesmort.data.cells import periods
from bayesmort.data.cells.dates import DATE_AS_NUMBER, PERIOD_AS_NUMBER, is_date
from bayesmort.data.layout import Layout, Role
from bayesmort.data.table import Table

DELAY_HEADER = r"(?i)(?:d|x|lag|delay)?[ _]?(\d{1,3})"
_DATE_OR_MONTH = f"{DATE_AS_NUMBER}|{PERIOD_AS_NUMBER}"
# The header of the column that plays each role, in a table whose counts are in one.
Roles = dict[Role, str]


def _is_numbered(header: str) -> bool:
    return bool(periods.period_number(header) or periods.is_unknown(header))


def _is_bare_year(header: str) -> bool:
    is_year = len(periods.years_in(header)) == 1 and not periods.without_year(header)
    return is_year or bool(periods.season_of(header))


# Next week's file has one more period, so a layout takes the periods across by their form.
_FORMS: dict[Role, Callable[[str], object]] = {
    "date": lambda header: is_date(header) or re.fullmatch(_DATE_OR_MONTH, header),
    "year and week": lambda header: is_date(header) or re.fullmatch(PERIOD_AS_NUMBER, header),
    "received": is_date,
    "day and month": periods.day_and_month,
    "year": _is_bare_year,
    "month": lambda header: periods.month_number(header) or _is_numbered(header),
    "week": _is_numbered,
    "day": _is_numbered,
    "delay in periods": lambda header: re.fullmatch(DELAY_HEADER, header),
    "delay in days": lambda header: re.fullmatch(DELAY_HEADER, header),
}


def has_form(header: str, across: Role | None) -> bool:
    """Tell whether a header is a period or a delay of the kind that runs across."""
    return across in _FORMS and bool(_FORMS[across](header))


def headers_across(table: Table, layout: Layout) -> list[str]:
    """Return the columns of counts of a wide table: those listed, and any further periods."""
    if not layout.across:
        return []
    # A header that also names a series cannot be known by its form.
    roles, across = layout.columns, None if layout.labels else layout.across
    return [
        header
        for header in table.headers
        if (roles[header] == layout.counted if header in roles else has_form(header, across))
    ]


def stacked(table: Table, layout: Layout) -> tuple[Table, Roles, list[str]]:
    """Return the table with its counts in one column, the columns' roles, and any new stratum."""
    roles: Roles = {role: header for header, role in layout.columns.items()}
    if not layout.across:
        return table, roles, []
    if not (headers := headers_across(table, layout)):
        raise table.misfit(f"no column is headed by a {layout.across}")
    table = table.without(*(it for it in layout.with_role("ignored") if it in table.cells))
    wide, labels = layout.wide or "series", {it: layout.labels.get(it, it) for it in headers}
    if layout.across == "stratum" and layout.further_labels:
        return _stacked_by_several(table, layout, roles, {wide: labels} | layout.further_labels)
    if layout.across == "stratum":
        table = table.melt(labels, wide, layout.counted)
        return table, roles | {layout.counted: layout.counted}, [table.headers[-2]]
    is_delay = layout.across.startswith("delay")
    heads = {it: re.sub(DELAY_HEADER, r"\1", it) if is_delay else it for it in headers}
    table = table.melt(heads, layout.across, layout.counted)
    roles |= {layout.counted: layout.counted, layout.across: table.headers[-2]}
    if not layout.labels:
        return table, roles, []
    # The headers name a series beside their year, as in "Males 2019".
    series = table.cells[roles[layout.across]].map(labels)
    return replace(table, cells=table.cells.assign(**{wide: series})), roles, [wide]


def _stacked_by_several(
    table: Table, layout: Layout, roles: Roles, strata: dict[str, dict[str, str]]
) -> tuple[Table, Roles, list[str]]:
    """Stack columns whose headers name several strata, as "Males 0-64" does."""
    headers = headers_across(table, layout)
    for name, labels in strata.items():
        if lacking := [it for it in headers if it not in labels]:
            raise table.misfit(f"further_labels gives the column {lacking[0]!r} no {name}")
        if name in table.cells:
            raise table.misfit(f"{name!r} is both a column and a stratum of the headers")
    table = table.melt({it: it for it in headers}, "header", layout.counted)
    heads = table.cells[table.headers[-2]]
    cells = table.cells.assign(**{name: heads.map(labels) for name, labels in strata.items()})
    return replace(table, cells=cells), roles | {layout.counted: layout.counted}, list(strata)
