"""Replaying past nowcasts against the counts that came later."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayesmort._core.arrays import Array
from bayesmort.data.calendars import ONE_DAY, DateLike, as_day, whole_periods
from bayesmort.data.panel import Panel, build_panel
from bayesmort.errors import InputError, check_whole, count, warn_of
from bayesmort.inference.plan import make_plan
from bayesmort.inference.request import Request
from bayesmort.messages import message
from bayesmort.parts import Labelled, Mode
from bayesmort.results.draws import DrawStore
from bayesmort.results.record import Record
from bayesmort.strata.selection import Where
from bayesmort.studies.backtest.replays import (
    DISPENSABLE,
    Replay,
    by_label,
    run_replays,
    scored_cases,
    shared_request,
)
from bayesmort.studies.backtest.result import OLDER, RAW, Backtest

_NAMES = ("the deaths", "the reports")
_WEEK = 7 * ONE_DAY
# These are all set by judgement. By default this many snapshots are replayed.
DEFAULT_SNAPSHOTS = 4
# A report can serve as the truth for a nowcast that was made this much earlier.
SETTLING_TIME = 12 * _WEEK
# The first snapshots show too little of the delays to be a fair test, so this share is passed over.
EARLY_SHARE = 1 / 3
# By default the estimates start this long before the first day that is replayed.
DEFAULT_LEAD = 26 * _WEEK
# Later revisions can leave final counts a little under the last report. They are still the truth
# if they have this share of its deaths.
LEAST_FULLNESS = 0.995


class _Unstated(int):
    """The value of an argument that the caller left out."""


DEFAULT_MAX_DELAY = _Unstated(7)


def backtest_delay(
    deaths: Any,
    reports: Any,
    models: Any = "farrington",
    *,
    as_of: DateLike | Sequence[DateLike] | None = None,
    start: DateLike | None = None,
    max_delay: int = DEFAULT_MAX_DELAY,
    older: bool | None = None,
    overrides: Mapping[str, Any] | None = None,
    mode: Mode = "bayesian",
    where: Where | None = None,
    read: Mapping[str, Any] | None = None,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: Any = None,
    neighbours: Any = None,
) -> Backtest:
    """Nowcast as of past dates, and score the nowcasts against later counts.

    No threshold of completeness is applied, and the raw counts are scored beside the models.

    Parameters
    ----------
    deaths
        A file or a table of deaths. Its counts are the truth, unless the last report is fuller.
        With None there is no baseline, as in `nowcast`.
    reports
        Counts as known on past dates.
    models
        As for `backtest_baseline`.
    as_of
        The days to replay. By default up to four snapshots, at least 12 weeks before the last.
    start
        As for `estimate`. By default the model's first week, else half a year before the first day.
    max_delay
        Score the periods from delay 0 to this, and their total.
    older
        Also score every earlier period from `start` on that any model changes or leaves uncertain,
        as the target ``"older period"``. By default that is done unless `max_delay` is given.
    overrides, mode, where, read, seed, jobs, scheduler, neighbours
        As for `estimate`; they apply to every model.

    Returns
    -------
    Backtest
        With `summary()`, `worst()`, `table()` and `plot()`.

    Examples
    --------
    >>> import bayesmort as bm
    >>> data = bm.simulate()
    >>> dates = {"as_of": ["2020-06-05"], "start": data.start}
    >>> backtest = bm.backtest_delay(data.deaths, data.reports, **dates)
    >>> backtest.summary()["model"].tolist()[:2]
    ['farrington', 'raw counts']
    """
    overrides = {**(overrides or {}), "delay.min_completeness": 0.0}
    requests = by_label(models, replace(Request.among(locals()), as_of=None))
    shared = shared_request(requests)
    check_whole("max_delay", max_delay)
    if older is None:
        older = isinstance(max_delay, _Unstated)
    counts, cells = shared.tables(where)
    if cells is None:
        raise InputError("A backtest of the delay needs reports. Give them with --reports.")
    latest = build_panel(counts, cells)
    assert latest.reports is not None
    snapshots = np.unique(latest.reports.as_of)
    if as_of is None:
        days = _default_days(snapshots)
    else:
        days = sorted({as_day(day, "as_of") for day in np.atleast_1d(np.array(as_of, object))})
    if not days:
        raise InputError("No as-of date was given. Name at least one.")
    truth, source = _truth(None if counts is None else build_panel(counts), latest, days, max_delay)

    replays = []
    for day in days:
        # Read again as of that day: records of single deaths are grouped into snapshots up to it.
        panel, last = replace(shared, as_of=day).panel()
        for position, (label, request) in enumerate(requests.items()):
            default_start = request.recipe.model.delay.traits().default_start
            begin = start or default_start or days[0] - DEFAULT_LEAD
            plan = make_plan(panel, request.recipe, begin, last)
            # A cutoff after the first scored period would show the baseline incomplete counts.
            own_cutoff = plan.stop if plan.cutoff is None else plan.cutoff
            cutoff = min(own_cutoff, plan.stop - max_delay - 1)
            # The raw counts are scored once for each day, beside the last model.
            with_raw = position == len(requests) - 1
            cases = partial(_cases, truth, day, max_delay, older, with_raw)
            replays.append(Replay(label, day, replace(plan, cutoff=cutoff), cases))
    design = f"Delays 0 to {max_delay} as of {', '.join(map(str, days))}; the truth is {source}."
    notes = [message("backtest-design", design)]
    if older:
        cause = "An older period is scored if any model changed its count or left it uncertain."
        notes.append(message("older-periods", cause))
    else:
        cause = "Older periods were not scored, though a model may have changed them."
        notes.append(message("older-not-scored", cause, "Add --older (Python: older=True)."))
    lag = max(
        int(whole_periods(replay.plan.dates[-1], np.asarray(replay.origin), latest.frequency))
        for replay in replays
    )
    if lag:
        cause = f"The reports show nothing before delay {lag}."
        notes.append(message("no-short-delays", cause, "Raise max_delay to score more."))
    return run_replays("delay", replays, notes, shared)


def _default_days(snapshots: Array) -> list[np.datetime64]:
    """Choose snapshots to replay, evenly spread over those whose truth has settled."""
    settled = snapshots[1:][snapshots[1:] <= snapshots[-1] - SETTLING_TIME]
    usable = settled[int(EARLY_SHARE * len(settled)) :]
    if not len(settled):
        # The second snapshot is the first that can be nowcast. Its truth needs a later one.
        usable = snapshots[1:-1][:1]
    if not len(usable):
        raise InputError(
            f"The reports hold {count(len(snapshots), 'snapshot')}: a nowcast needs two, and its "
            "truth a later one. Give more, or give final counts as DEATHS and name the as-of dates."
        )
    positions = np.linspace(0, len(usable) - 1, DEFAULT_SNAPSHOTS).round().astype(int)
    return list(np.unique(usable[positions]))


def _truth(
    final: Panel | None, latest: Panel, days: list[np.datetime64], max_delay: int
) -> tuple[Panel, str]:
    """Choose whichever of the deaths and the last report knows more of the scored periods."""
    delays = whole_periods(latest.dates[:, None], np.array(days), latest.frequency)
    scored = ((delays >= 0) & (delays <= max_delay)).any(axis=1)
    reported = latest.deaths[:, scored]
    given = final.counts_of(latest.strata, latest.dates[scored], _NAMES) if final else 0
    # The final deaths over those of the last report, in the cells that it has.
    fullness = np.nansum(np.where(np.isnan(reported), 0, given)) / max(np.nansum(reported), 1)
    if final and fullness > 1:
        return final, "the table of deaths"
    assert latest.as_of is not None
    weeks = (latest.as_of - days[-1]).astype(int) // 7
    if weeks < 1:
        raise InputError(
            f"Nothing is known later than {days[-1]} to score against: the reports end on "
            f"{latest.as_of}, and no deaths are fuller than they are. Give earlier as-of "
            "dates, or final counts as DEATHS."
        )
    source = f"the report of {latest.as_of}, {count(weeks, 'week')} after the last of them"
    if latest.as_of - days[-1] < SETTLING_TIME:
        source += ". That is soon, so it is itself incomplete and nowcasts will seem too high"
        remedy = "Give earlier as-of dates, or final counts as DEATHS."
        warn_of([message("early-truth", f"The truth is {source}.", remedy, warn=True)], 3)
    elif final and fullness > LEAST_FULLNESS:
        return final, "the table of deaths"
    return latest, source


def _cases(
    truth: Panel, day: np.datetime64, max_delay: int, older: bool, with_raw: bool, record: Record
) -> pd.DataFrame:
    """Score the nowcasts of one fit as of `day`, and with `with_raw` its unadjusted counts."""
    delays = whole_periods(record.dates, np.asarray(day), truth.frequency)
    # A period that precedes the reports has its final count, and is no nowcast.
    observed = np.where(
        _in_reports(record), truth.counts_of(record.strata, record.dates, _NAMES), np.nan
    )
    tables = []
    for own in (record, _unadjusted(record)) if with_raw else (record,):
        newest = _scored(own, np.where(delays <= max_delay, observed, np.nan), delays)
        parts = [newest.assign(**{DISPENSABLE: False})]
        if older:
            parts.append(_older_cases(own, np.where(delays > max_delay, observed, np.nan), delays))
        tables += [part if own is record else part.assign(model=RAW) for part in parts]
    return pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)


def _scored(record: Record, observed: Array, delays: Array) -> pd.DataFrame:
    return scored_cases(record, "adjusted", observed, {"delay": delays}, own_scale=True)


def _older_cases(record: Record, observed: Array, delays: Array) -> pd.DataFrame:
    """Score single periods. Those that this fit leaves alone matter only if another does not."""
    table = _scored(record, observed, delays)
    if table.empty:
        return table
    adjusted = record.column("adjusted")
    spreads = [np.ptp(record.stored("adjusted", it), axis=0) for it in range(len(adjusted))]
    is_left_alone = np.isclose(adjusted, record.column("reported")) & (np.array(spreads) == 0)
    is_scored = np.isfinite(adjusted + observed)
    periods = table[table["target"] == "period"]
    return periods.assign(target=OLDER, **{DISPENSABLE: is_left_alone[is_scored]})


def _in_reports(record: Record) -> Array:
    """Tell which estimated periods any report shows, shaped (series, date)."""
    cells, is_shown = record.groups["reports"], np.zeros(record.column("adjusted").shape, bool)
    inside = np.isin(cells["date"].values, record.dates)
    columns = np.searchsorted(record.dates, cells["date"].values[inside])
    is_shown[cells["series_index"].values[inside], columns] = True
    return is_shown


def _unadjusted(record: Record) -> Record:
    """Return a fit in which the reported counts stand for the adjusted ones, with no draws."""
    reported = np.where(np.isnan(record.column("adjusted")), np.nan, record.column("reported"))
    estimates = record.groups["estimates"] | {"adjusted": Labelled(("series", "date"), reported)}
    return replace(record, groups={"estimates": estimates}, store=DrawStore())
