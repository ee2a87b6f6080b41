"""The options as edits to a layout that the user has given."""

from collections.abc import Sequence

from bayesmort.data.cells import column_names
from bayesmort.data.layout import DATING_ROLES, REPORTING_ROLES, Layout, Role
from bayesmort.data.options import ReadOptions
from bayesmort.data.table import Table
from bayesmort.errors import InputError, shortlist

_WHOLE_DATES: tuple[Role, ...] = ("date", "year and week", "day and month")
# For each option that names a column: its role, and the roles that it takes the place of.
_ROLE_OF: dict[str, tuple[Role, tuple[Role, ...]]] = {
    "date": ("date", DATING_ROLES),
    "year": ("year", ("year",)),
    "month": ("month", (*_WHOLE_DATES, "week", "month")),
    "week": ("week", (*_WHOLE_DATES, "month", "week", "day")),
    "day": ("day", (*_WHOLE_DATES, "week", "day")),
    "received": ("received", REPORTING_ROLES),
    "deaths": ("deaths", ("deaths",)),
    "population": ("population", ("population",)),
}


def with_conventions(layout: Layout, options: ReadOptions) -> Layout:
    """Give a layout the values of the options that are keys of it too."""
    keys = layout.model_dump(exclude_defaults=True) | options.conventions()
    names = f"{column_names.FIRST_DAY}|{column_names.LAST_DAY}"
    if layout.week_date and column_names.is_named(layout.column("date") or "", names):
        # What a header says outranks the option, which may be meant for another table.
        keys["week_date"] = layout.week_date
    if options.year and options.year.isdigit():
        keys["year"] = int(options.year)
        keys["columns"] = _reassigned(layout.columns, ("year",), {})
    return Layout.parse(keys, "The layout, with the options")


def with_roles(layout: Layout, table: Table, options: ReadOptions) -> Layout:
    """Give their roles to the columns that the options name."""
    columns, across = dict(layout.columns), layout.across
    for key, (role, replaced) in _ROLE_OF.items():
        name = getattr(options, key)
        if not isinstance(name, str) or (key == "year" and name.isdigit()):
            continue
        # The option population may name a file, and the option received a column of the reports.
        if key in ("population", "received") and not table.find(name):
            continue
        header = table.column(name)
        if columns.get(header) in _WHOLE_DATES and key in ("date", "week", "month"):
            continue
        columns = _reassigned(columns, replaced, {header: role})
        if key == "deaths" and layout.across == "stratum":
            across = None
    if options.strata is not None:
        strata = [it for it in options.strata if it != layout.wide]
        columns = _reassigned(
            columns, ("stratum",), dict.fromkeys(map(table.column, strata), "stratum")
        )
    columns |= dict.fromkeys(map(table.column, options.covariates), "covariate")
    columns |= dict.fromkeys(filter(None, map(table.find, options.ignore)), "ignored")
    keys = layout.model_dump(exclude_defaults=True) | {"columns": columns, "across": across}
    return Layout.parse(keys, "The layout, with the options")


def _reassigned(
    columns: dict[str, Role], replaced: tuple[Role, ...], new: dict[str, Role]
) -> dict[str, Role]:
    others = {
        it: "ignored" if role in replaced else role for it, role in columns.items() if it not in new
    }
    return others | new  # type: ignore[return-value]


def layout_of(layouts: Sequence[Layout], file: str, sheet: str | None, number: int) -> Layout:
    """Choose among several layouts by a table's file and sheet, or else by its `number` from 0."""
    if len(layouts) == 1:
        return layouts[0]
    of_sheet = [it for it in layouts if (it.file or "").endswith(f" [{sheet}]")] or list(layouts)
    for found in (
        [it for it in of_sheet if (it.file or "").removesuffix(f" [{sheet}]") == file],
        of_sheet,
    ):
        if len(found) == 1:
            return found[0]
    if number < len(layouts):
        return layouts[number]
    name = f"{file} [{sheet}]" if sheet else file
    known = shortlist(dict.fromkeys(str(it.file) for it in layouts))
    raise InputError(
        f"{name} is not among the files of the layout ({known}). Add a [[table]] for it, or save "
        "the layout again with all the files."
    )
