"""Reports on their way into a panel: which of them count, and what they replace."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmort._core.arrays import Array
from bayesmort._core.counts import UNMISSABLE
from bayesmort.data import account
from bayesmort.data.account import Entry, deaths_in
from bayesmort.data.apply.labels import respelled_codes
from bayesmort.data.calendars import (
    DAY,
    Frequency,
    day_number,
    days_into_period,
    periods_per_year,
    weekday,
    whole_periods,
)
from bayesmort.data.rows import named_series
from bayesmort.errors import InputError, count, counted, shortlist
from bayesmort.messages import Message, message
from bayesmort.strata.matching import relabelled


def _longest_gap(frequency: Frequency) -> int:
    return round(periods_per_year(frequency) / 4)


@dataclass
class Log:
    """The messages of a join, and the account of one of its two tables."""

    notes: list[Message]
    entries: list[Entry]

    def enter(self, item: str, counts: Array) -> None:
        """Enter counts that a rule takes out."""
        source = account.joint_source(self.entries)
        self.entries.append(account.entry("out", item, deaths_in(counts), source))


@dataclass(frozen=True)
class Reports:
    """The cells of all triangles, sorted by series and snapshot. `period` indexes the dates.

    `moved` is the days by which a count was taken after the snapshot that stands for it.
    """

    series: Array
    period: Array
    as_of: Array
    deaths: Array
    moved: Array

    def rows(self, series: int) -> slice:
        """Return the cells of one series."""
        return slice(*np.searchsorted(self.series, [series, series + 1]))


def aligned(reports: pd.DataFrame, deaths: pd.DataFrame, notes: list[Message]) -> pd.DataFrame:
    """Give the reports the column names and labels of the deaths, or say how they differ."""
    ours, theirs = deaths.attrs["bayesmort"], reports.attrs["bayesmort"]
    strata = relabelled(
        reports[theirs["strata"]], deaths[ours["strata"]], ("the reports", "the deaths")
    )
    for name in strata:
        own = list(deaths[name].unique())
        best = respelled_codes([own, list(strata[name].unique())])
        ours_of = {best.get(label, label): label for label in own}
        pairs = {it: ours_of.get(best.get(it, it), it) for it in strata[name].unique()}
        if joined := {old: new for old, new in pairs.items() if old != new}:
            strata[name] = strata[name].replace(joined)
            told = shortlist(f"{old!r} as {new!r}" for old, new in joined.items())
            cause = f"The reports spell codes of {name!r} otherwise, and were read so: {told}."
            remedy = "If they differ in meaning, rename one."
            notes.append(message("spellings-joined", cause, remedy, warn=True))
    days = [table["date"].to_numpy()[:1].astype(DAY) for table in (deaths, reports)]
    if ours["frequency"] != theirs["frequency"] or (
        ours["frequency"] == "weekly"
        and weekday(day_number(days[0])) != weekday(day_number(days[1]))
    ):
        first, second = (f"{day[0].item():%A %Y-%m-%d}" for day in days)
        raise InputError(
            f"The deaths are {ours['frequency']} and end on days like {first}, but the reports are "
            f"{theirs['frequency']} and end on days like {second}. Date both by the same periods."
        )
    return reports.drop(columns=theirs["strata"]).assign(**strata)


def known_reports(
    reports: pd.DataFrame, as_of: np.datetime64 | None, log: Log
) -> tuple[pd.DataFrame, np.datetime64]:
    """Return the reports known on the as-of day, and that day."""
    about, notes = reports.attrs["bayesmort"], log.notes
    snapshots = reports["as_of"].to_numpy().astype(DAY)
    as_of = snapshots.max() if as_of is None else as_of
    known = snapshots <= as_of
    unfinished = known & (reports["date"].to_numpy() > snapshots)
    if not (known & ~unfinished).any():
        raise InputError(
            f"No report of a finished period is dated on or before {as_of}; the first report is "
            f"of {snapshots.min()}. Give a later as-of date."
        )
    if unfinished.any():
        text = "reports were left out, being dated before the end of their period."
        dates = reports["date"].to_numpy()[unfinished]
        cause = counted(unfinished.sum(), text)
        notes.append(message("unfinished-reports", cause, periods=(dates.min(), dates.max())))
    last = snapshots[known].max()
    if as_of - last >= np.timedelta64(7, "D"):
        text = f"The last report is of {last}, before the as-of date {as_of}; delays run to {last}."
        remedy = "Add any later reports, or give that day as the as-of date."
        notes.append(message("reports-end-before-as-of", text, remedy, warn=True))
    adjusted = [
        source
        for source in about["sources"]
        if source.get("adjusted", about.get("adjusted"))
        and np.datetime64(source.get("release") or as_of) <= as_of
    ]
    if adjusted or (about.get("adjusted") and not about["sources"]):
        names = ", ".join(source["name"] for source in adjusted) or "The reports"
        text = (
            f"{names}: the metadata declares these counts ALREADY ADJUSTED for delay, and they are "
            "now adjusted again."
        )
        remedy = "Use raw releases as reports, or run without reports."
        notes.append(message("adjusted-twice", text, remedy, warn=True))
    counts = reports["deaths"].to_numpy(float)
    log.enter(account.AFTER_AS_OF, counts[~known])
    log.enter(account.PARTIAL_PERIOD, counts[unfinished])
    return reports[known & ~unfinished], as_of


def reports_begin(
    series: Array, period: Array, labels: pd.DataFrame, frequency: Frequency, notes: list[Message]
) -> Array:
    """Return the period from which reports replace the deaths, for each series by itself.

    A stray old row must not blank the history after it. A series without reports gets none of
    the deaths that the others' reports cover, which would be later knowledge.
    """
    width = int(period.max()) + 1
    owner, shown = np.divmod(np.unique(series * width + period), width)
    is_first = np.diff(owner, prepend=-1) > 0
    resumes = is_first | (np.diff(shown, prepend=0) > _longest_gap(frequency))
    begin = np.full(len(labels), -1)
    np.maximum.at(begin, owner[resumes], shown[resumes])
    if (stray := period < begin[series]).any():
        text = "reports were set aside: they lie months before the others of their series."
        cause = f"{counted(stray.sum(), text)} The deaths supply those periods."
        remedy = "Check their dates, or add the reports of the periods between."
        names = named_series(labels, series[stray])
        notes.append(message("stray-reports", cause, remedy, warn=True, series=names))
    return np.where(begin < 0, begin[begin >= 0].min(), begin)


def earlier_counts(reports: pd.DataFrame, series: Array, period: Array) -> Array:
    """Return the counts for whose series and period a later snapshot has a count too."""
    counts = reports["deaths"].to_numpy(float)
    shown = ~np.isnan(counts)
    cell = (series * (period.max() + 1) + period)[shown]
    days = day_number(reports["as_of"].to_numpy())[shown]
    latest = np.full(cell.max(initial=0) + 1, days.min(initial=0))
    np.maximum.at(latest, cell, days)
    return np.asarray(counts[shown][days < latest[cell]])


def take_over(
    counts: Array,
    cells: Reports,
    begin: Array,
    labels: pd.DataFrame,
    frequency: Frequency,
    log: Log,
) -> None:
    """Replace the counts from `begin` on by the latest report of each period, if it has one."""
    covered = np.arange(counts.shape[1]) >= begin[:, None]
    given = covered & np.isfinite(counts)
    log.enter(account.REPLACED, counts[covered])
    counts[covered] = np.nan
    newest_first = np.arange(len(cells.deaths))[::-1]
    keys = (cells.series * counts.shape[1] + cells.period)[newest_first]
    latest = newest_first[np.unique(keys, return_index=True)[1]]
    counts[cells.series[latest], cells.period[latest]] = cells.deaths[latest]
    before_a_report = np.isfinite(counts)[:, ::-1].cumsum(axis=1)[:, ::-1] > 0
    lost = (given & np.isnan(counts) & before_a_report).sum(axis=1)
    if (many := lost > _longest_gap(frequency)).any():
        text = (
            f"In {int(many.sum()):,} series, {count(int(lost[many].sum()), 'period')} with a count "
            "in the deaths are blank in the reports, which take precedence once they begin."
        )
        remedy = (
            "If the deaths should supply them, remove those rows and all earlier ones from the "
            "reports."
        )
        names = named_series(labels, np.flatnonzero(many))
        log.notes.append(message("blank-in-reports", text, remedy, warn=True, series=names))


def _without_last_copies(
    cells: pd.DataFrame, labels: pd.DataFrame, notes: list[Message]
) -> pd.DataFrame:
    """Drop a series' last snapshots where they copy an earlier one, which gives the true ages."""
    step = cells.groupby(["series", "period"])["deaths"].diff()
    seen = cells.assign(size=step.fillna(cells["deaths"]).abs(), is_news=step != 0)
    snapshots = seen.groupby(["series", "as_of"]).agg({"size": "sum", "is_news": "any"})
    last = snapshots[snapshots["is_news"]].reset_index().groupby("series").last()
    until = last["as_of"].where(last["size"] >= UNMISSABLE).reindex(cells["series"])
    is_copy = cells["as_of"].to_numpy() > until.to_numpy()
    # Two snapshots that agree are all there is to show that the counts are final.
    is_copy &= (snapshots["is_news"].groupby("series").sum() > 1)[cells["series"]].to_numpy()
    if is_copy.any():
        text = "series end in snapshots that only repeat an earlier one, and are dated by that."
        series = cells["series"][is_copy].unique()
        names = named_series(labels, series)
        notes.append(message("repeated-snapshots", counted(len(series), text), series=names))
    return cells[~is_copy].copy()


def one_snapshot_a_period(
    reports: pd.DataFrame,
    series: Array,
    period: Array,
    first: Array,
    labels: pd.DataFrame,
    frequency: Frequency,
    notes: list[Message],
) -> Reports:
    """Of a series' snapshots at one delay, keep the nearest in its day of the period to the last.

    Daily snapshots so become a regular triangle at the ages that the nowcast needs. A cell that
    the kept snapshot lacks comes from the next nearest, and a period's latest count always stays.
    """
    cells = pd.DataFrame(
        {
            "series": series,
            "period": period,
            "as_of": reports["as_of"].to_numpy(),
            "deaths": reports["deaths"].to_numpy(float),
        }
    )
    days = cells["as_of"].to_numpy().astype(DAY)
    cells["slot"] = whole_periods(first, days, frequency)
    cells["phase"] = days_into_period(first, days, frequency)
    cells = cells.dropna().sort_values("as_of", kind="stable")
    if cells.empty:
        raise InputError("Every count in the reports is blank. Check their deaths column.")
    cells = _without_last_copies(cells, labels, notes)
    cells["snapshot"] = cells["as_of"]
    slots = cells.drop_duplicates(["series", "as_of"])
    if superseded := slots["as_of"][slots.duplicated(["series", "slot"], keep="last")].nunique():
        text = "superseded by others at the same delay in whole periods."
        notes.append(message("snapshots-superseded", f"{count(superseded, 'snapshot')} {text}"))
        last = cells.groupby("series")["phase"].transform("last")
        cells = cells.iloc[np.argsort(-(cells["phase"] - last).abs().to_numpy(), kind="stable")]
        cells["snapshot"] = cells.groupby(["series", "slot"])["as_of"].transform("last")
        is_latest = cells["as_of"] == cells.groupby(["series", "period"])["as_of"].transform("max")
        cells = cells.iloc[np.argsort(is_latest.to_numpy(), kind="stable")]
        cells = cells.drop_duplicates(["series", "slot", "period"], keep="last")
    cells = cells.sort_values(["series", "slot", "period"])
    snapshots, taken = (cells[it].to_numpy().astype(DAY) for it in ("snapshot", "as_of"))
    return Reports(
        series=cells["series"].to_numpy(),
        period=cells["period"].to_numpy(),
        as_of=snapshots,
        deaths=cells["deaths"].to_numpy(),
        moved=(taken - snapshots).astype(np.int8),
    )
