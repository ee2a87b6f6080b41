"""From what the user names, one source or several, to the parsed rows of each table."""

import datetime as dt
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesmort.data import account, calendars, interim, releases, set_aside
from bayesmort.data.account import Entry
from bayesmort.data.apply.dated import NothingYet, nothing_yet
from bayesmort.data.layout import Holds
from bayesmort.data.layout_files import read_layouts
from bayesmort.data.loading import Opened, matching, open_all, open_one
from bayesmort.data.options import PLACE_OPTIONS, ReadOptions
from bayesmort.data.steps import Parsed, parse, unread
from bayesmort.errors import InputError, NoSuchSeries
from bayesmort.messages import message


def parse_history(source: Any, settings: ReadOptions) -> list[Parsed]:
    """Parse each table of deaths. Of several, one may lack the selected series."""
    listed = source if isinstance(source, list | tuple) else [source]
    if not listed:
        raise InputError("The list of deaths is empty. Give at least one table.")
    tables: list[tuple[Opened, dict[str, Any]]] = []
    for it in listed:
        opened = open_all(*_own_options(it, settings), len(tables))
        tables += [(table, earlier_reading(it)) for table in opened]
    _check_sheets([table for table, _ in tables], settings)
    parts, unselected, accounts = [], [], []
    for table, earlier in tables:
        try:
            part = parse_table(table, earlier, settings, "deaths", is_part=len(tables) > 1)
        except NoSuchSeries as error:
            unselected.append(error)
            if len(tables) > 1:
                accounts.append(
                    (_unread(table, earlier, settings, "deaths"), earlier.get("account"))
                )
            continue
        accounts.append((part.rows.entries, earlier.get("account")))
        if "received" in part.rows and not np.ptp(part.rows["received"]):
            part.source["release"] = calendars.written(part.rows["received"][0])
            part = replace(part, rows=part.rows.without("received"))
        parts.append(part)
    if not parts:
        raise unselected[0]
    remedy = "If it has the series under another label, select that too."
    parts[0].rows.notes.extend(
        message("table-left-out", f"{it} That table was left out.", remedy, warn=True)
        for it in unselected
    )
    return _with_account(parts, account.continued(accounts))


def _check_sheets(tables: list[Opened], settings: ReadOptions) -> None:
    """Refuse one of several names of sheets that no file has."""
    named = settings.sheet or tables[0].layout.sheet or ()
    wanted = matching(filter(None, (it.grid.sheet for it in tables)), named)
    if any(wanted.values()) and (lacking := [name for name in wanted if not wanted[name]]):
        raise InputError(
            f"{tables[0].grid.name}: there is no sheet {lacking[0]!r}. Check its name."
        )


def parse_known_reports(
    listed: list[tuple[Any, dt.date | None]], settings: ReadOptions
) -> list[Parsed]:
    """Parse the tables of reports, leaving out those released after the as-of date."""
    parts, later, accounts = [], [], []
    for number, (source, given) in enumerate(listed):
        if given and settings.as_of and given > settings.as_of:
            # It is never opened, so the account does not have it.
            later.append(nothing_yet("The list of releases", given, settings))
            continue
        table, earlier = open_one(*_own_options(source, settings), number), earlier_reading(source)
        try:
            part = releases.dated(parse_table(table, earlier, settings, "reports"), given)
            first = part.rows["received"].min() if "received" in part.rows else None
            if settings.as_of and first and first > calendars.day_number(settings.as_of):
                raise nothing_yet(part.rows.name, calendars.written(first), settings)
        except NothingYet as error:
            # Its traceback would keep the cells in memory.
            later.append(NothingYet(*error.args))
            accounts.append((_unread(table, earlier, settings, "reports"), earlier.get("account")))
            continue
        parts.append(part)
        accounts.append((part.rows.entries, earlier.get("account")))
    if not parts:
        raise later[0]
    return _with_account(parts, account.continued(accounts))


def _unread(
    table: Opened, earlier: dict[str, Any], settings: ReadOptions, holds: Holds
) -> list[Entry]:
    """Count a release that came too late, or a table of deaths without the selected series."""
    item = account.AFTER_AS_OF if holds == "reports" else account.FILTERED
    # The run does not need this table, so it is no fault if its deaths cannot be found.
    with suppress(InputError):
        return unread(table, unused_options(settings, earlier), holds, item)
    return [account.entry("in", account.INPUT, 0, table.grid.name)]


def _with_account(parts: list[Parsed], entries: list[Entry]) -> list[Parsed]:
    """Give the first part the account of all the tables."""
    return [
        replace(part, rows=replace(part.rows, entries=[] if at else entries))
        for at, part in enumerate(parts)
    ]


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
    update: dict[str, Any] = {}
    if earlier := earlier_reading(source):
        update = dict.fromkeys(PLACE_OPTIONS, ())
        # A layout that did not make this table is meant for it as it is now.
        applied = read_layouts([earlier.get("layout_toml") or {}] if settings.layout else [])
        spent = [set(it.columns) for it in applied]
        update["layout"] = tuple(
            it for it in read_layouts(settings.layout) if set(it.columns) not in spent
        )
    settings = unused_options(settings, earlier).model_copy(update=update)
    return downloaded(source, settings), settings


def parse_table(
    table: Opened,
    earlier: dict[str, Any],
    settings: ReadOptions,
    holds: Holds,
    is_part: bool = False,
) -> Parsed:
    """Parse one table, with what an `earlier` reading knew."""
    settings, frame = unused_options(settings, earlier), table.grid.frame
    if kept := [
        name for name in earlier.get("covariates", ()) if frame is not None and name in frame
    ]:
        covariates = tuple(dict.fromkeys([*settings.covariates, *kept]))
        settings = settings.model_copy(update={"covariates": covariates})
    parsed = parse(table, settings, holds, earlier.get("strata", []), is_part)
    if text := earlier.get("set_aside"):
        parsed.rows.aside.append(set_aside.from_text(text, parsed.rows.labels))
    if text := earlier.get("interim"):
        rows = parsed.rows
        parsed = replace(parsed, rows=rows.set(**interim.from_text(text, rows.values, rows.labels)))
    if earlier.get("sources"):
        parsed = replace(parsed, source=dict(earlier["sources"][0]))
    return replace(parsed, adjusted=parsed.adjusted or bool(earlier.get("adjusted")))
