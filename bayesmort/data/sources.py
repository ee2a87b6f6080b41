"""From what the user names, one source or several, to the parsed rows of each table."""

import datetime as dt
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesmort.data import calendars, releases
from bayesmort.data.formats import workbooks
from bayesmort.data.formats.loading import read_table, read_tables
from bayesmort.data.formats.tables import Table
from bayesmort.data.options import PLACE_OPTIONS, ReadOptions
from bayesmort.data.parsing.parse import NothingYet, Parsed, nothing_yet, parse
from bayesmort.data.publishers.recognition import recognise
from bayesmort.errors import InputError, NoSuchSeries, note


def parse_history(source: Any, settings: ReadOptions) -> list[Parsed]:
    """Parse each table of deaths. Of several, one may lack the selected series."""
    listed = source if isinstance(source, list | tuple) else [source]
    if not listed:
        raise InputError("The list of deaths is empty. Give at least one table.")
    tables = [(table, earlier_reading(it)) for it in listed for table in _tables(it, settings)]
    sheets = [table.sheet for table, _ in tables if table.sheet]
    wanted = workbooks.matching(sheets, settings.sheet or ())
    if any(wanted.values()) and (lacking := [name for name in wanted if not wanted[name]]):
        raise InputError(f"{tables[0][0].name}: there is no sheet {lacking[0]!r}. Check its name.")
    parts, unselected = [], []
    for table, earlier in tables:
        try:
            part = parse_table(table, earlier, settings, reports=False, is_part=len(tables) > 1)
        except NoSuchSeries as error:
            unselected.append(error)
            continue
        if "received" in part.rows and not np.ptp(part.rows["received"]):
            part.source["release"] = calendars.written(part.rows["received"][0])
            part = replace(part, rows=part.rows.without("received"))
        parts.append(part)
    if not parts:
        raise unselected[0]
    parts[0].rows.notes.extend(note(f"{it} That table was left out.", True) for it in unselected)
    return parts


def parse_known_reports(
    listed: list[tuple[Any, dt.date | None]], settings: ReadOptions
) -> list[Parsed]:
    """Parse the tables of reports, leaving out those released after the as-of date."""
    parts, later = [], []
    for source, given in listed:
        try:
            if given and settings.as_of and given > settings.as_of:
                raise nothing_yet("The list of releases", given, settings)
            table = read_table(*_own_options(source, settings))
            part = releases.dated(
                parse_table(table, earlier_reading(source), settings, reports=True), given
            )
            first = part.rows["received"].min() if "received" in part.rows else None
            if settings.as_of and first and first > calendars.day_number(settings.as_of):
                raise nothing_yet(part.rows.name, calendars.written(first), settings)
            parts.append(part)
        except NothingYet as error:
            later.append(error)
    if not parts:
        raise later[0]
    return parts


def earlier_reading(source: Any) -> dict[str, Any]:
    """Return what an earlier reading recorded on a table."""
    if isinstance(source, list | tuple) and len(source) == 1:
        source = source[0]
    about = source.attrs.get("bayesmort") if isinstance(source, pd.DataFrame) else None
    return about if isinstance(about, dict) else {}


def unused_options(settings: ReadOptions, earlier: dict[str, Any]) -> ReadOptions:
    """Leave out the options that an earlier reading has applied already."""
    applied = earlier.get("options", {})
    update: dict[str, Any] = {
        key: None for key, it in applied.items() if getattr(settings, key) == it
    }
    if applied.get("counts") == "cumulative" and settings.counts in (None, "cumulative"):
        update["counts"] = "cumulative"
    return settings.model_copy(update=update)


def downloaded(source: Any, settings: ReadOptions) -> Any:
    """Download a table that is named by its number, and return any other source as it is."""
    if not releases.is_remote(source):
        return source
    from bayesmort.data.publishers.downloads import current_releases, release_of

    cached = current_releases(source)
    known = [it for it in cached if not settings.as_of or release_of(it) <= str(settings.as_of)]
    return (known or cached)[-1]


def _own_options(source: Any, settings: ReadOptions) -> tuple[Any, ReadOptions]:
    """Return a source and its options, less those that name rows if it was read before."""
    update = dict.fromkeys(PLACE_OPTIONS, ()) if earlier_reading(source) else {}
    return downloaded(source, settings), settings.model_copy(update=update)


def _tables(source: Any, settings: ReadOptions) -> list[Table]:
    return read_tables(*_own_options(source, settings))


@contextmanager
def showing_first_rows(table: Table) -> Iterator[None]:
    """Add to an error the first rows as they were understood, which shows a wrong header."""
    try:
        yield
    except InputError as error:
        if type(error) is not InputError:
            raise
        raise InputError(f"{error}\nThe first rows, as understood:\n{table.first_rows()}") from None


def parse_table(
    table: Table,
    earlier: dict[str, Any],
    settings: ReadOptions,
    reports: bool,
    is_part: bool = False,
) -> Parsed:
    """Parse one table, by its publisher's conventions and what an `earlier` reading knew."""
    settings = unused_options(settings, earlier)
    if kept := [name for name in earlier.get("covariates", ()) if name in table.cells]:
        covariates = tuple(dict.fromkeys([*settings.covariates, *kept]))
        settings = settings.model_copy(update={"covariates": covariates})
    with showing_first_rows(table):
        layout = recognise(replace(table, options=settings))
        parsed = parse(layout, settings, reports, earlier.get("strata", []), is_part)
    parsed = replace(parsed, table=replace(table, cells=table.cells.iloc[:2, :20].copy()))
    if earlier.get("sources"):
        parsed = replace(parsed, source=dict(earlier["sources"][0]))
    return replace(parsed, adjusted=parsed.adjusted or bool(earlier.get("adjusted")))
