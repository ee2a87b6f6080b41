"""Reading deaths and reports into tidy tables."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesmort._core.text import words
from bayesmort.data import account, calendars, interim, population, releases, set_aside
from bayesmort.data.formats.loading import read_table, read_tables
from bayesmort.data.formats.tables import BLANK_SYMBOLS
from bayesmort.data.options import PLACE_OPTIONS, ReadOptions, read_options
from bayesmort.data.parsing import (
    age_bands,
    cleaning,
    level_jumps,
    months,
    omissions,
    running_totals,
    spacing,
    triangles,
)
from bayesmort.data.parsing.parse import Parsed
from bayesmort.data.parsing.rows import Rows, run_starts
from bayesmort.data.parsing.spacing import Calendar
from bayesmort.data.sources import (
    downloaded,
    earlier_reading,
    parse_history,
    parse_known_reports,
    parse_table,
    showing_first_rows,
    unused_options,
)
from bayesmort.errors import InputError, warn_of
from bayesmort.messages import Message, as_message
from bayesmort.strata.selection import chosen_rows, find_stratum
from bayesmort.strata.selection import listed as listed_labels

# These describe the file as it was, so a table that they produced must not get them again.
_ONCE = (
    "date",
    "year",
    "week",
    "month",
    "deaths",
    "received",
    "week_date",
    "counts",
    "wide",
    "running",
)


def read_deaths(source: Any, **options: Any) -> pd.DataFrame:
    """Read counts of deaths as a tidy table by day, week or month.

    Parameters
    ----------
    source
        A CSV, TSV, gzip, zip, xlsx or Parquet file, a DataFrame, an xarray object, or
        ``"statcan:13-10-0768"`` to download that table. A list of them, such as one file for each
        year, is read as one history, and so are several sheets: ``sheet="Weekly figures *"``.
    **options
        What the table does not say about itself, such as ``weeks="mmwr"``, ``deaths="count"`` or
        ``population="17100005-eng.zip"``. ``bayesmort inspect --help`` lists them all.

    Returns
    -------
    DataFrame
        The strata as text, `date` (the period's last day), `deaths` (NaN where blank), and any
        population and covariates. Suppressed counts are blank too, and lie between `deaths_lower`
        and `deaths_upper`. ``attrs["bayesmort"]`` holds the `frequency`, `strata`, `layout`,
        `sources`, whether the counts are declared `adjusted` for delay, `notes` on every rule
        that was applied, and the `account` that leads from the deaths of the input to the table's.
        `set_aside` keeps, for the totals, any deaths of partial periods or without a usable date.
        `interim` keeps, for baselines, an estimate of each count that draws on later deaths.

    Examples
    --------
    >>> table = pd.DataFrame({"year": 2014, "week": [52, 53], "deaths": ["1,077", "987"]})
    >>> read_deaths(table, weeks="mmwr")
            date  deaths
    0 2014-12-27  1077.0
    1 2015-01-03   987.0
    """
    settings, earlier = read_options(options), earlier_reading(source)
    parts = parse_history(source, settings)
    parsed, sources = parts[0], [part.source for part in parts]
    rows = releases.join([it.rows for it in parts], f"{parsed.rows.name} and {len(parts) - 1} more")
    with showing_first_rows(parsed.table):
        rows, calendar = _on_calendar(rows, parsed, unused_options(settings, earlier), earlier)
        if "received" in rows or rows.kind != "cumulative":
            rows = _latest_counts(rows, calendar, settings)
        elif not earlier:
            rows = age_bands.carried_on(rows)
        rows = _chosen_ages(rows, settings)
    if rows.kind == "cumulative" and settings.absent == "zero" and "received" not in parsed.rows:
        rows = cleaning.fill_with_zeros(rows, calendar)
    if not earlier and rows.kind == "cumulative":
        rows = cleaning.blank_partial_edges(rows, calendar)
    rows, calendar = _at_frequency(rows, calendar, settings)
    if np.isnan(rows["deaths"]).all() and not earlier and not settings.where:
        raise InputError(f"{rows.name} has no counts: every one is blank. Check its export.")
    cleaning.note_gaps(rows, calendar)
    if not earlier:
        level_jumps.note_jumps(rows, calendar)
    notes = _unsaid(rows.notes, earlier)
    shared = earlier.get("share_population", [])
    if settings.population is not None and not _is_column(settings.population, parsed, earlier):
        own = settings.model_copy(update={"delimiter": None} | dict.fromkeys(PLACE_OPTIONS, ()))
        table = read_table(downloaded(settings.population, own), own)
        rows, shared = population.attach(
            replace(rows, notes=[]), table, calendar.frequency, settings
        )
        # What was said of other populations does not stand for these.
        notes += _unsaid(rows.notes, earlier if table.source in earlier.get("sources", ()) else {})
        sources.append(table.source)
    about: dict[str, Any] = {"layout": parsed.layout, "sources": sources}
    about["adjusted"] = any(part.adjusted for part in parts)
    about |= {"columns": parsed.columns} | ({"share_population": shared} if shared else {})
    return _finish(replace(rows, notes=notes), calendar, about, settings, earlier)


def read_reports(source: Any, **options: Any) -> pd.DataFrame:
    """Read what was known of each period's deaths on past dates.

    Parameters
    ----------
    source
        A table of cumulative snapshots, of increments, or of one row per death with its dates of
        death and receipt. Or several releases: a list of files (dated by their zip stamps or as
        ``"FILE@DATE"``), a mapping of dates to tables, or ``"statcan:13-10-0768"`` for every
        release that has been downloaded.
    **options
        As for `read_deaths`. With ``as_of``, nothing received after that day is read.

    Returns
    -------
    DataFrame
        The strata, `date`, `as_of` and the cumulative `deaths`, with the same ``attrs``.

    Examples
    --------
    >>> table = pd.DataFrame({"date": "2020-01-04", "as_of": ["2020-01-10", "2020-01-17"]})
    >>> read_reports(table.assign(deaths=[40, 25]), counts="increments").head(2)
            date      as_of  deaths
    0 2020-01-04 2020-01-10    40.0
    1 2020-01-04 2020-01-17    65.0
    """
    settings = read_options(options)
    listed = releases.list_sources(source)
    earlier = earlier_reading(listed[0][0]) if len(listed) == 1 else {}
    parts = parse_known_reports(listed, settings)
    fresh = unused_options(settings, earlier)
    rows, calendar = _on_calendar(
        releases.join([it.rows for it in parts]), parts[0], fresh, earlier
    )
    layout, longest = parts[0].layout, earlier.get("longest_delay")
    if rows.kind != "cumulative":
        layout = rows.kind
        rows, longest = triangles.accumulate(rows, calendar, settings)
        rows = replace(rows, kind="cumulative")
    elif not earlier:
        rows = cleaning.blank_partial_edges(rows, calendar)
    rows, calendar = _at_frequency(rows, calendar, settings)
    if longest and settings.as_of and str(settings.as_of) < earlier.get("last_snapshot", ""):
        rows.tell(
            "inexact-replay",
            f"this table keeps reports more than {longest} snapshots late only at its end.",
            "For an exact replay, read the records again with that as-of date.",
            warn=True,
        )
    about = {
        "layout": "snapshots" if layout == "tidy" else layout,
        "sources": [part.source | {"adjusted": part.adjusted} for part in parts],
        "adjusted": any(part.adjusted for part in parts),
        "columns": parts[0].columns,
        "longest_delay": longest,
        "last_snapshot": calendars.written(rows["received"].max()),
    }
    rows = replace(rows, notes=_unsaid(rows.notes, earlier))
    return _finish(rows, calendar, about, settings, earlier)


def read_either(files: list[str], reports: bool, options: dict[str, Any]) -> pd.DataFrame:
    """Read files as reports if told to, or if they plainly are reports, and else as deaths."""
    listed = releases.list_sources(files) if not releases.is_remote(files[0]) else []
    if reports or any(date for _, date in listed):
        return read_reports(files, **options)
    settings = read_options(options)
    tables = [it for file in files for it in read_tables(downloaded(file, settings), settings)]
    parts = [parse_table(replace(it, notes=[]), {}, settings, True).rows for it in tables[:2]]
    dated = "delay" in parts[0] or ("received" in parts[0] and np.ptp(parts[0]["received"]))
    # Releases repeat each other's periods, and the parts of a history do not.
    repeat = (
        len(files) > 1
        and len(tables) == len(files)
        and np.isin(parts[0]["day"], parts[1]["day"]).mean() > 0.5
    )
    return (read_reports if dated or repeat else read_deaths)(tables, **options)


def _chosen_ages(rows: Rows, settings: ReadOptions) -> Rows:
    """Leave out the finer age groups that were read only to carry on the selected ones."""
    labels = rows.labels
    for key, wanted in (settings.where or {}).items():
        name = find_stratum(key, list(labels))
        if name and age_bands.with_finer(name, wanted, list(labels[name])) != listed_labels(wanted):
            chosen = chosen_rows(labels, {name: wanted}, [name])[rows["series"]]
            rows = rows.drop(~chosen, account.FILTERED)
    return rows


def _is_column(source: Any, parsed: Parsed, earlier: dict[str, Any]) -> bool:
    headers = (it.get("population", "") for it in (parsed.columns, earlier.get("columns", {})))
    return isinstance(source, str) and words(source) in map(words, headers)


def _on_calendar(
    rows: Rows, parsed: Parsed, settings: ReadOptions, earlier: dict[str, Any]
) -> tuple[Rows, Calendar]:
    """Date the rows, and leave one for each period unless they have yet to be added up."""
    rows, calendar = spacing.settle(rows, settings, parsed.frequency or earlier.get("frequency"))
    cleaning.check_size(rows, calendar)
    if "delay" in rows:
        rows = triangles.date_delays(rows, calendar, settings)
    if "received" in rows:
        rows = triangles.without_early_reports(rows, calendar, settings)
    if rows.kind != "records":
        rows = cleaning.one_row_each(rows, calendar, settings)
    if rows.kind == "cumulative" and "received" not in rows and (settings.running or not earlier):
        rows = running_totals.differenced(rows, calendar, settings)
    if rows.kind == "cumulative" and "received" in rows and settings.counts != "cumulative":
        triangles.refuse_increments(rows)
    if rows.kind == "cumulative" and "received" in rows:
        # A table that was read before has had its omissions settled, and any gaps are the user's.
        rows = omissions.settle(rows, calendar, settings, guess=not earlier)
    if rows.kind == "cumulative" and calendar.daily and calendar.frequency != "daily":
        rows = cleaning.sum_days(rows, calendar, settings)
    return rows, calendar


def _at_frequency(rows: Rows, calendar: Calendar, settings: ReadOptions) -> tuple[Rows, Calendar]:
    cleaning.settle_set_aside(rows, calendar)
    if (calendar.frequency, settings.frequency) == ("weekly", "monthly"):
        rows, calendar = months.spread_to_months(rows)
        cleaning.settle_set_aside(rows, calendar)
    return rows, calendar


def in_months(read: Callable[..., pd.DataFrame], source: Any, **options: Any) -> pd.DataFrame:
    """Read deaths or reports as the options say, and turn any days or weeks into months."""
    table = read(source, **options)
    about = table.attrs["bayesmort"]
    if about["frequency"] == "monthly":
        return table
    if about["from_days"]:
        return read(source, **options | {"frequency": "monthly"})
    return read(table, frequency="monthly")


def _latest_counts(rows: Rows, calendar: Calendar, settings: ReadOptions) -> Rows:
    """Reduce reports or records to the deaths known at the end."""
    ends = None if rows.kind == "cumulative" else triangles.covered_periods(rows, calendar)
    if "received" in rows:
        last = calendars.written(rows["received"].max())
        cause = f"each count is the latest reported; the last report is of {last}."
        rows.tell("latest-counts", cause)
        rows = rows.without("received")
    if ends is None:
        # A count outranks a later blank.
        order = np.lexsort((~np.isnan(rows["deaths"]), rows.key()))
        rows = rows.take(order)
        key = rows.key()
        return rows.drop(np.append(key[:-1] == key[1:], False), account.EARLIER_COUNT)
    rows = rows.set(day=calendar.end_of(rows["day"]))
    outside = (rows["day"] < ends[0]) | (rows["day"] > ends[-1])
    rows = rows.drop_partial(outside).sorted()
    rows = rows.added_up(run_starts(rows.key()))
    triangles.refuse_negative_sums(rows, rows["deaths"])
    return triangles.without_late_starts(cleaning.fill_with_zeros(rows, calendar), rows, calendar)


def _carried(earlier: dict[str, Any]) -> list[Message]:
    """Return the messages of an earlier reading. Those of release 0.2.0 are given codes."""
    notes = []
    for note in earlier.get("notes", ()):
        notes.append(as_message(note).copy())
        for flag, code in (("recent", cleaning.LOW_LAST_PERIOD), ("of_blanks", BLANK_SYMBOLS)):
            if note.get(flag):
                notes[-1]["code"] = code
    return notes


def _unsaid(notes: list[Message], earlier: dict[str, Any]) -> list[Message]:
    """Leave out the kinds of message that an earlier reading gave, with other counts perhaps."""
    said = {note["code"] for note in _carried(earlier)}
    return [note for note in notes if note["code"] not in said]


def _finish(
    rows: Rows,
    calendar: Calendar,
    about: dict[str, Any],
    settings: ReadOptions,
    earlier: dict[str, Any],
) -> pd.DataFrame:
    new = {it["text"]: it for it in rows.notes}.values()
    used = {key: getattr(settings, key) for key in _ONCE if getattr(settings, key)}
    if earlier.get("layout") and ("last_snapshot" in about) == ("last_snapshot" in earlier):
        sources = [dict(source) for source in earlier.get("sources", ())]
        about["sources"] = sources + [it for it in about["sources"][1:] if it not in sources]
        about |= {key: earlier[key] for key in ("layout", "columns") if key in earlier}
    frame, entries = rows.to_frame(), account.merged(rows.entries)
    remaining = account.deaths_in(frame["deaths"].to_numpy())
    account.check_balance(entries, remaining, f"reading {account.joint_source(entries)}")
    frame.attrs["bayesmort"] = about | {
        "frequency": calendar.frequency,
        "from_days": calendar.daily,
        "weeks": settings.weeks or earlier.get("weeks"),
        "strata": list(rows.labels),
        "covariates": [name for name in rows.extras if name != "population"],
        "options": earlier.get("options", {}) | used,
        "notes": [*_carried(earlier), *new],
        "account": entries,
    }
    if rows.aside:
        frame.attrs["bayesmort"]["set_aside"] = set_aside.as_text(rows.aside[0], rows.labels)
    if "reach" in rows:
        frame.attrs["bayesmort"]["interim"] = interim.as_text(rows.values, rows.labels)
    warn_of(new, 3)
    return frame
