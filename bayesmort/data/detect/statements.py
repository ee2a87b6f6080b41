"""What a table of populations says of its unit, and of the day on which it counts people."""

import re
from collections.abc import Collection

from bayesmort._core.text import fold
from bayesmort.data.apply.demographic import MID_YEAR
from bayesmort.data.cells import captions, column_names
from bayesmort.data.cells.captions import StatedDay
from bayesmort.data.detect.subject import titles_of
from bayesmort.data.formats.grids import as_text
from bayesmort.data.layout import Layout
from bayesmort.data.table import Table
from bayesmort.errors import InputError, shortlist

_UNIT_COLUMN = r"units?(?: of measure| measure| mult| multiplier)?|uom|einheit"
# In "Population (persons) and GDP (millions)", the other unit is that of other figures.
_PERSONS_AND_MORE = r"\(persons\),? (?:and|&) |\),? (?:and|&) .*\(persons\)"
_TURN_OF_YEAR = ("01-01", "12-31")
MIDDLE_DAYS = ("06-30", MID_YEAR)
# The remedy for a guess, given the key of the layout that holds it.
CONFIRM = (
    "Confirm or correct `{}` in the layout from `bayesmort inspect FILE --holds population "
    "--save-layout people.toml`."
)


def units_in_columns(table: Table) -> dict[int, str]:
    """Return the units that columns such as SDMX's UNIT_MULT give, each with the words for it."""
    for header in (it for it in table.headers[:50] if column_names.is_named(it, _UNIT_COLUMN)):
        labels = filter(None, table.coded(header)[1])
        units = {_unit_of(header, it): f"{header} = {it}" for it in labels}
        if set(units) - {1}:
            return units
    return {}


def _unit_of(header: str, label: str) -> int:
    code = fold(label).split(":")[0]
    if "mult" in fold(header) and len(code) == 1 and code.isdecimal():
        return int(10 ** int(code))
    return {"ths": 1000, "mio": 1_000_000}.get(code.split("_")[0], captions.stated_unit(label) or 1)


def unit_of(table: Table, layout: Layout) -> tuple[int, str] | None:
    """Return the unit of the figures and the words for it, unless they count single people."""
    if (layout.publisher or "").startswith("Statistics Canada"):
        return None
    if len(units := units_in_columns(table)) > 1:
        raise InputError(
            f"{table.name} has figures in several units: {shortlist(units.values())}. Keep the "
            "rows of one."
        )
    if units:
        return units.popitem()
    titles = [it for it in table.captions if not re.search(_PERSONS_AND_MORE, fold(it))]
    titled = next(((unit, it[:60]) for it in titles if (unit := captions.stated_unit(it))), None)
    headers = layout.with_role("population")
    own = {captions.stated_unit(it): it for it in reversed(headers)}
    if len({unit or (titled and titled[0]) for unit in own}) > 1:
        raise InputError(
            f"{table.name} has columns in several units: {shortlist(map(repr, own.values()))}. "
            "Keep the columns of one, and write it in each header or only in a title."
        )
    return next(((unit, it[:60]) for unit, it in own.items() if unit), titled)


def _texts(table: Table, layout: Layout) -> list[str]:
    """Return what may describe the figures: headers, a column's only label, and titles."""
    used = [it for it in table.headers if layout.columns.get(it) != "ignored"]
    first = {it: as_text(table.cells[it].iloc[0]) for it in table.headers[:20]}
    labels = [
        label
        for it, label in first.items()
        if captions.names_people(label) and len(table.coded(it)[1]) == 1
    ]
    return [*used, *labels, *titles_of(table)]


def _days_written(table: Table, layout: Layout) -> list[StatedDay]:
    return [
        it
        for text in _texts(table, layout)
        for it in captions.stated_days(text)
        # A date in a file's name is that of its download as often as not.
        if it.year is None or text != table.name
    ]


def days_stated(
    table: Table, layout: Layout, years: Collection[int]
) -> tuple[list[StatedDay], list[StatedDay]]:
    """Return the stated days that hold for all of some years, and those that only may."""
    written = _days_written(table, layout)
    # A date in a year that the table lacks may be that of its release, or of a census.
    stated = [it for it in written if it.year is None or it.year in years]
    covered = {it.day: {own.year for own in stated if own.day == it.day} for it in stated}
    sure = [it for it in stated if it.year is None or covered[it.day] >= set(years)]
    if not sure and len(covered) == 1:
        sure = [it for it in stated if it.day in (*_TURN_OF_YEAR, *MIDDLE_DAYS)]
    if sure and all(is_same_day(it.day, sure[0].day) for it in sure):
        return sure, []
    return [], stated or [it for it in written if it.day in _TURN_OF_YEAR]


def is_same_day(one: str, other: str) -> bool:
    """Tell whether two days of the year are the same, or both its middle."""
    return one == other or {one, other} == set(MIDDLE_DAYS)
