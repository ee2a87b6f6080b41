"""Whether a table holds deaths at all, or populations, or a life table."""

import re
from contextlib import suppress

import numpy as np

from bayesmort.data.cells import captions, column_names
from bayesmort.data.cells.dates import is_date
from bayesmort.data.detect.contents import is_numeric, time_columns
from bayesmort.data.formats.grids import as_text
from bayesmort.data.layout import Holds, Layout
from bayesmort.data.options import ReadOptions
from bayesmort.data.publishers import statcan
from bayesmort.data.table import Table
from bayesmort.errors import InputError, option
from bayesmort.strata.dimensions import dimension, dimension_of
from bayesmort.strata.labels import sex_of

_SAMPLE = 200
_RETITLE = "add the word deaths to its title or its file's name"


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
    sign = sign_of_population(table)
    return "population" if sign and not _is_weak(sign, table) else "deaths"


def _is_weak(sign: str, table: Table) -> bool:
    """Tell a file's name beside days, weeks or months, by which people are seldom counted."""
    if sign != table.name or _only_people(table, table.headers[:_SAMPLE]):
        return False
    if any(column_names.with_role(table.headers, it) for it in ("week", "month")):
        return True
    for header in time_columns(table):
        with suppress(InputError):
            days = table.on_trial().dates(header)
            steps = np.diff(np.unique(days[~np.isnat(days)])).astype(int)
            if len(steps) and np.median(steps) <= 31:
                return True
    # Periods may run across, and there are more of them than a population has years.
    return sum(is_date(it) and not it.isdigit() for it in table.headers[:_SAMPLE]) >= 12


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
    named = _named_deaths(headers)
    # A column of measures may say that its rows are deaths.
    first = table.cells.iloc[:_SAMPLE]
    labels = {as_text(it) for own in headers[:20] if not dimension(own, []) for it in first[own]}
    texts = (*titles, *headers, *(it for it in labels if not it[:1].isdigit()))
    return None if named or any(map(captions.names_deaths, texts)) else signs[0]


def _named_deaths(headers: list[str]) -> list[str]:
    found = column_names.with_role(headers, "deaths")
    return [it for it in found if not column_names.is_named(it, column_names.ANY_COUNT)]


def _only_people(table: Table, headers: list[str]) -> list[str]:
    """Return the columns of people, if no other column of figures could be their deaths."""
    people = [it for it in headers if captions.names_people(it) and is_numeric(table, it)]
    rest = [it for it in headers if it not in (*people, *time_columns(table))] if people else []
    others = [it for it in rest if _may_be_counts(table, it)]
    kind = dimension_of(others)
    if kind == "sex" and len(people) == 1 and _far_exceeds(table, people[0], others):
        return []
    # Beside one column of people any figures may be deaths; beside several, those that look so.
    may_be_deaths = len(people) == 1 or kind or column_names.with_role(others, "deaths")
    return [] if others and kind != "sex" and may_be_deaths else people


def _may_be_counts(table: Table, header: str) -> bool:
    is_label = dimension(header, []) or column_names.is_named(header, column_names.CODE)
    return not (is_label or re.search(r"^column \d+$|%", header)) and is_numeric(table, header)


def _far_exceeds(table: Table, people: str, sexes: list[str]) -> bool:
    """Tell whether a column of people is far more than the sum of the sexes beside it."""
    trial = table.on_trial()
    with suppress(InputError):
        parts = sum(np.nansum(trial.numbers(it)) for it in sexes if sex_of(it) != "total")
        return bool(np.nansum(trial.numbers(people)) > 2 * parts)
    return False


def refuse_population(table: Table, options: ReadOptions) -> None:
    """Refuse as deaths a table that says it holds people, unless the user names the deaths."""
    if _names_the_deaths(options):
        return
    if (title := title_of_rates(table)) and not _named_deaths(table.headers[:_SAMPLE]):
        cause = f"it is titled {title!r}, and its figures were read as deaths."
        table.tell("no-counts", cause, "Give counts of deaths, and not rates.", warn=True)
    if not (sign := sign_of_population(table)):
        return
    if options.wide or _is_weak(sign, table):
        _warn_of_population(table, sign)
        return
    figures = [
        it
        for it in table.headers[:50]
        if it not in time_columns(table) and not dimension(it, []) and is_numeric(table, it)
    ]
    remedy = _RETITLE
    if len(figures) == 1 and not statcan.is_statcan(table):
        remedy = f"name them with {option('deaths', figures[0])}"
    elif not table.sha256 or not any(map(captions.names_people, titles_of(table))):
        remedy = "put the word deaths in a header"
    raise _holds_people(table, sign, remedy)


def refuse_population_by_age(table: Table, options: ReadOptions, layout: Layout) -> None:
    """Refuse people as deaths by age, or only warn if a column was found that may be deaths."""
    if _names_the_deaths(options) or not (sign := sign_of_population(table)):
        return
    is_likely = sign == table.name or (layout.column("deaths") and not layout.across)
    if not is_likely or statcan.is_statcan(table):
        raise _holds_people(table, sign, _RETITLE)
    _warn_of_population(table, sign)


def title_of_rates(table: Table) -> str | None:
    """Return the title that says so, if the titles name rates or the like and no counts."""
    if not captions.names_no_counts(" ; ".join(table.captions)):
        return None
    return next((it[:60].strip() for it in table.captions if captions.names_no_counts(it)), None)


def _warn_of_population(table: Table, sign: str) -> None:
    cause = f"{sign[:60].strip()!r} speaks of a population, and the figures were read as deaths."
    table.tell("deaths-may-be-people", cause, "If they are deaths, say so in a header.", warn=True)


def _holds_people(table: Table, sign: str, remedy: str) -> InputError:
    return InputError(
        f"{table.name} has no column of deaths, and {sign[:60].strip()!r} says that it holds "
        f"populations. Give it beside a table of deaths, with {option('population', 'FILE')}. "
        f"If its figures are deaths, {remedy}."
    )
