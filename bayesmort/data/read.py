"""Reading deaths and reports into tidy tables."""

import datetime as dt
import re
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesmort._core.text import words
from bayesmort.data import calendars, population, releases
from bayesmort.data.formats.tables import Table, read_table
from bayesmort.data.options import ReadOptions, read_options
from bayesmort.data.parsing import cleaning, omissions, spacing, triangles
from bayesmort.data.parsing.parse import NothingYet, Parsed, nothing_yet, parse
from bayesmort.data.parsing.rows import Rows, run_starts
from bayesmort.data.parsing.spacing import Calendar
from bayesmort.data.publishers.recognition import recognise
from bayesmort.errors import DataWarning, InputError

# These describe the file as it was, so a table that they produced must not get them again.
_ONCE = ("date", "year", "week", "month", "deaths", "received", "week_date", "counts", "wide")


def read_deaths(source: Any, **options: Any) -> pd.DataFrame:
    """Read counts of deaths as a tidy table by day, week or month.

    Parameters
    ----------
    source
        A CSV, TSV, gzip, zip, xlsx or Parquet file, a DataFrame, an xarray object, or
        ``"statcan:13-10-0768"`` to download that table.
    **options
        What the table does not say about itself, such as ``weeks="mmwr"``, ``deaths="count"`` or
        ``population="17100005-eng.zip"``. ``bayesmort inspect --help`` lists them all.

    Returns
    -------
    DataFrame
        The strata as text, `date` (the period's last day), `deaths` (NaN where blank), and any
        population and covariates. Suppressed counts are blank too, and lie between `deaths_lower`
        and `deaths_upper`. ``attrs["bayesmort"]`` holds the `frequency`, `strata`, `layout`,
        `sources`, whether the counts are declared `adjusted` for delay, and `notes` on every rule
        that was applied.

    Examples
    --------
    >>> table = pd.DataFrame({"year": 2014, "week": [52, 53], "deaths": ["1,077", "987"]})
    >>> read_deaths(table, weeks="mmwr")
            date  deaths
    0 2014-12-27  1077.0
    1 2015-01-03   987.0
    """
    settings, earlier = read_options(options), _earlier(source)
    parsed = _parse(source, settings, reports=False)
    rows = parsed.rows
    if "received" in rows and not np.ptp(rows["received"]):
        parsed.source["release"] = calendars.written(rows["received"][0])
        rows = _without(rows, "received")
    rows, calendar = _on_calendar(rows, parsed, _fresh(settings, earlier), earlier)
    if "received" in rows or rows.kind != "cumulative":
        rows = _latest_counts(rows, calendar, settings)
    elif settings.absent == "zero":
        rows = cleaning.fill_with_zeros(rows, calendar)
    if not earlier and rows.kind == "cumulative":
        rows = cleaning.blank_partial_edges(rows, calendar)
    if np.isnan(rows["deaths"]).all() and not earlier and not settings.where:
        raise InputError(f"{rows.name} has no counts: every one is blank. Check its export.")
    cleaning.note_gaps(rows, calendar)
    sources, shared = [parsed.source], earlier.get("share_population", [])
    if settings.population is not None and not _is_column(settings.population, parsed, earlier):
        table = _table(settings.population, settings.model_copy(update={"delimiter": None}))
        rows, shared = population.attach(rows, table, calendar.frequency, settings)
        sources.append({"name": table.name, "sha256": table.sha256, "release": table.release})
    about = {"layout": parsed.layout, "sources": sources, "adjusted": parsed.adjusted}
    about |= {"columns": parsed.columns} | ({"share_population": shared} if shared else {})
    return _finish(rows, calendar, about, settings, earlier)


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
    earlier = _earlier(listed[0][0]) if len(listed) == 1 else {}
    parts = _known_parts(listed, settings)
    fresh = _fresh(settings, earlier)
    rows, calendar = _on_calendar(
        releases.join([it.rows for it in parts]), parts[0], fresh, earlier
    )
    layout, longest = parts[0].layout, earlier.get("longest_delay")
    if rows.kind != "cumulative":
        layout = rows.kind
        rows, longest = triangles.accumulate(rows, calendar, settings)
    elif not earlier:
        rows = cleaning.blank_partial_edges(rows, calendar)
    if longest and settings.as_of and str(settings.as_of) < earlier.get("last_snapshot", ""):
        rows.note(
            f"this table keeps reports more than {longest} snapshots late only at its end. For an "
            "exact replay, read the records again with that as-of date.",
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
    return _finish(rows, calendar, about, settings, earlier)


def read_either(files: list[str], reports: bool, options: dict[str, Any]) -> pd.DataFrame:
    """Read files as reports if told to, or if they plainly are reports, and else as deaths."""
    listed = releases.list_sources(files) if not releases.is_remote(files[0]) else []
    if reports or len(files) > 1 or (listed and listed[0][1]):
        return read_reports(files, **options)
    table = _table(files[0], settings := read_options(options))
    rows = parse(recognise(replace(table, notes=[])), settings, True, []).rows
    dated = "delay" in rows or ("received" in rows and np.ptp(rows["received"]))
    return (read_reports if dated else read_deaths)(table, **options)


def _known_parts(listed: list[tuple[Any, dt.date | None]], settings: ReadOptions) -> list[Parsed]:
    """Parse the tables of reports, leaving out those released after the as-of date."""
    parts, later = [], []
    for source, given in listed:
        try:
            if given and settings.as_of and given > settings.as_of:
                raise nothing_yet("The list of releases", given, settings)
            part = releases.dated(_parse(source, settings, reports=True), given)
            first = part.rows["received"].min() if "received" in part.rows else None
            if settings.as_of and first and first > calendars.day_number(settings.as_of):
                raise nothing_yet(part.rows.name, calendars.written(first), settings)
            parts.append(part)
        except NothingYet as error:
            later.append(error)
    if not parts:
        raise later[0]
    return parts


def _earlier(source: Any) -> dict[str, Any]:
    """Return what an earlier reading recorded on a table."""
    about = source.attrs.get("bayesmort") if isinstance(source, pd.DataFrame) else None
    return about if isinstance(about, dict) else {}


def _fresh(settings: ReadOptions, earlier: dict[str, Any]) -> ReadOptions:
    applied = earlier.get("options", {})
    update: dict[str, Any] = {
        key: None for key, it in applied.items() if getattr(settings, key) == it
    }
    if applied.get("counts") == "cumulative" and settings.counts in (None, "cumulative"):
        update["counts"] = "cumulative"
    return settings.model_copy(update=update)


def _table(source: Any, settings: ReadOptions) -> Table:
    if releases.is_remote(source):
        from bayesmort.data.publishers.downloads import current_releases

        cached = current_releases(source)
        known = [it for it in cached if not settings.as_of or it.stem[-10:] <= str(settings.as_of)]
        source = (known or cached)[-1]
    return read_table(source, settings)


def _parse(source: Any, settings: ReadOptions, reports: bool) -> Parsed:
    earlier, table = _earlier(source), _table(source, settings)
    settings = _fresh(settings, earlier)
    if kept := [name for name in earlier.get("covariates", ()) if name in table.cells]:
        covariates = tuple(dict.fromkeys([*settings.covariates, *kept]))
        settings = settings.model_copy(update={"covariates": covariates})
    parsed = parse(recognise(table), settings, reports, earlier.get("strata", []))
    if earlier.get("sources"):
        parsed = replace(parsed, source=dict(earlier["sources"][0]))
    return replace(parsed, adjusted=parsed.adjusted or bool(earlier.get("adjusted")))


def _is_column(source: Any, parsed: Parsed, earlier: dict[str, Any]) -> bool:
    headers = (it.get("population", "") for it in (parsed.columns, earlier.get("columns", {})))
    return isinstance(source, str) and words(source) in map(words, headers)


def _without(rows: Rows, name: str) -> Rows:
    return replace(rows, values={key: it for key, it in rows.values.items() if key != name})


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
    if rows.kind == "cumulative" and "received" in rows and settings.counts != "cumulative":
        triangles.refuse_increments(rows)
    if rows.kind == "cumulative" and "received" in rows:
        # A table that was read before has had its omissions settled, and any gaps are the user's.
        rows = omissions.settle(rows, calendar, settings, guess=not earlier)
    if rows.kind == "cumulative" and calendar.daily and calendar.frequency != "daily":
        rows = cleaning.sum_days(rows, calendar, settings)
    return rows, calendar


def _latest_counts(rows: Rows, calendar: Calendar, settings: ReadOptions) -> Rows:
    """Reduce reports or records to the deaths known at the end."""
    ends = None if rows.kind == "cumulative" else triangles.covered_periods(rows, calendar)
    if "received" in rows:
        last = calendars.written(rows["received"].max())
        rows.note(f"each count is the latest reported; the last report is of {last}.")
        rows = _without(rows, "received")
    if ends is None:
        # A count outranks a later blank.
        order = np.lexsort((~np.isnan(rows["deaths"]), rows.key()))
        rows = rows.take(order)
        return rows.take(np.append(run_starts(rows.key())[1:], len(rows)) - 1)
    rows = rows.set(day=calendar.end_of(rows["day"]))
    rows = rows.take((rows["day"] >= ends[0]) & (rows["day"] <= ends[-1])).sorted()
    rows = rows.merged(run_starts(rows.key()))
    if (below := rows["deaths"] < 0).any():
        raise InputError(
            f"{rows.name}: the increments of {rows.describe(below.argmax())} add up to less than "
            "zero. Give all of them, from the first report on."
        )
    return triangles.without_late_starts(cleaning.fill_with_zeros(rows, calendar), rows, calendar)


def _topic(text: str) -> str:
    """Reduce a note to its rule, so that a second reading does not repeat it with other counts."""
    rule = re.sub(r"[\d,]+|s\b", "", text.partition(": ")[2])
    return " ".join(rule.split()[:5])


def _finish(
    rows: Rows,
    calendar: Calendar,
    about: dict[str, Any],
    settings: ReadOptions,
    earlier: dict[str, Any],
) -> pd.DataFrame:
    carried = [dict(note) for note in earlier.get("notes", ())]
    topics = {_topic(note["text"]) for note in carried}
    new = {it["text"]: it for it in rows.notes if _topic(it["text"]) not in topics}.values()
    used = {key: getattr(settings, key) for key in _ONCE if getattr(settings, key)}
    if earlier.get("layout") and ("last_snapshot" in about) == ("last_snapshot" in earlier):
        sources = [dict(source) for source in earlier.get("sources", ())]
        about["sources"] = sources + [it for it in about["sources"][1:] if it not in sources]
        about |= {key: earlier[key] for key in ("layout", "columns") if key in earlier}
    frame = rows.to_frame()
    frame.attrs["bayesmort"] = about | {
        "frequency": calendar.frequency,
        "weeks": settings.weeks or earlier.get("weeks"),
        "strata": list(rows.labels),
        "covariates": [name for name in rows.extras if name != "population"],
        "options": earlier.get("options", {}) | used,
        "notes": [*carried, *new],
    }
    for note in new:
        if note["warn"]:
            warnings.warn(note["text"], DataWarning, stacklevel=3)
    return frame
