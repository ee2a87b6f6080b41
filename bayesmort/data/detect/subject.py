"""Whether a table holds deaths at all, or populations, or a life table."""

import re

from bayesmort.data.cells import captions, column_names
from bayesmort.data.detect.contents import is_numeric, time_columns
from bayesmort.data.formats.grids import as_text
from bayesmort.data.layout import Holds
from bayesmort.data.options import ReadOptions
from bayesmort.data.publishers import statcan
from bayesmort.data.table import Table
from bayesmort.errors import InputError, option
from bayesmort.strata.dimensions import dimension, dimension_of

_SAMPLE = 200


def titles_of(table: Table) -> list[str]:
    """Return what a table is called: above its header, by its sheet, and by its file."""
    titles = [*table.captions, table.sheet or "", table.name if table.sha256 else ""]
    if statcan.is_statcan(table):
        # The metadata begin with a header and the table's title.
        titles += table.about.strip().splitlines()[:2]
    if flow := table.find("DATAFLOW", "STRUCTURE_ID", "STRUCTURE_NAME"):
        titles.append(as_text(table.cells[flow].iloc[0]))
    return list(filter(None, titles))


def what_it_holds(table: Table, options: ReadOptions) -> Holds:
    """Tell a population and a published life table from deaths, which any other table holds."""
    if _names_the_deaths(options):
        return "deaths"
    if is_life_table(table):
        return "life table"
    return "population" if sign_of_population(table) else "deaths"


def _names_the_deaths(options: ReadOptions) -> bool:
    return bool(options.deaths) or options.counts == "records"


def is_life_table(table: Table) -> bool:
    """Tell a published life table by its columns."""
    has_elements = any(column_names.is_named(it, "n?[qlm] ?x") for it in table.headers[:50])
    return has_elements or bool(table.find("Element", "Élément") and statcan.is_statcan(table))


def sign_of_population(table: Table) -> str | None:
    """Return the title or header that says so, if a table holds people and never names deaths."""
    titles, headers = titles_of(table), table.headers[:_SAMPLE]
    signs = [it for it in titles if captions.names_people(it)] or _only_people(table, headers)
    if not signs or column_names.with_role(headers, "as_of"):
        return None
    named = [
        it
        for it in column_names.with_role(headers, "deaths")
        if not column_names.is_named(it, column_names.ANY_COUNT)
    ]
    # A column of measures may say that its rows are deaths.
    first = table.cells.iloc[:_SAMPLE]
    labels = {as_text(it) for own in headers[:20] if not dimension(own, []) for it in first[own]}
    texts = (*titles, *headers, *(it for it in labels if not it[:1].isdigit()))
    return None if named or any(map(captions.names_deaths, texts)) else signs[0]


def _only_people(table: Table, headers: list[str]) -> list[str]:
    """Return the columns of people, if no other column of figures could be their deaths."""
    people = [it for it in headers if captions.names_people(it) and is_numeric(table, it)]
    rest = [it for it in headers if it not in (*people, *time_columns(table))] if people else []
    others = [
        it
        for it in rest
        if not (dimension(it, []) or column_names.is_named(it, column_names.CODE))
        and not re.fullmatch(r"column \d+", it)
        and is_numeric(table, it)
    ]
    kind = dimension_of(others)
    # Beside one column of people any figures may be deaths; beside several, those that look so.
    may_be_deaths = len(people) == 1 or kind or column_names.with_role(others, "deaths")
    return [] if others and kind != "sex" and may_be_deaths else people


def refuse_population(table: Table, options: ReadOptions) -> None:
    """Refuse as deaths a table that says it holds people, unless the user names the deaths."""
    if _names_the_deaths(options) or not (sign := sign_of_population(table)):
        return
    figures = [
        it
        for it in table.headers[:50]
        if it not in time_columns(table) and not dimension(it, []) and is_numeric(table, it)
    ]
    remedy = "add the word deaths to its title or its file's name"
    if len(figures) == 1 and not statcan.is_statcan(table):
        remedy = f"name them with {option('deaths', figures[0])}"
    raise InputError(
        f"{table.name} has no column of deaths, and {sign[:60].strip()!r} says that it holds "
        f"populations. Give it beside a table of deaths, with {option('population', 'FILE')}. "
        f"If its figures are deaths, {remedy}."
    )
