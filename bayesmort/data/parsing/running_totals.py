"""Counts that add up through each year and start again, turned into those of single periods."""

import numpy as np
import pandas as pd

from bayesmort._core.arrays import Array
from bayesmort.data import account, calendars, interim
from bayesmort.data.options import ReadOptions
from bayesmort.data.parsing.rows import Rows, run_starts
from bayesmort.data.parsing.spacing import Calendar
from bayesmort.errors import option

# Revisions make a running total fall now and then. Ordinary counts fall half the time.
_MOST_FALLS = 0.03
_LEAST_STEPS = 5


def differenced(rows: Rows, calendar: Calendar, options: ReadOptions) -> Rows:
    """Take differences within each year if told to, or if the counts plainly are running totals."""
    deaths = rows["deaths"]
    with np.errstate(invalid="ignore"):
        changes = np.diff(deaths, prepend=np.nan)
    # The falls at New Year and between series are at most one in six.
    if options.running == "no" or (
        not options.running and (changes < 0).sum() > (changes > 0).sum() / 3
    ):
        return rows
    frequency = "daily" if calendar.daily else calendar.frequency
    years, places = calendars.year_and_number(rows["day"], frequency)
    if calendar.daily:
        places = rows["day"] - calendars.new_year(years) + 1
    follows = np.r_[False, (np.diff(rows["series"]) == 0) & (np.diff(years) == 0)]
    steps = np.where(follows & (np.diff(places, prepend=0) == 1), changes, np.nan)
    if not options.running:
        if not _run_up(deaths, steps, places, run_starts(rows["series"] * 10_000 + years)):
            return rows
        rows.tell(
            "running-totals",
            "the counts are running totals within each year, so their differences were taken.",
            f"If they are not, add {option('running', 'no')}.",
            warn=True,
        )
    counts = np.where(places == 1, deaths, steps)
    if frequency == "weekly" and rows.marks != "week":
        # Dated totals may start again on 1 January, within a week.
        split = (places == 1) & (rows["day"] - 6 != calendars.new_year(years))
        counts[split] = np.nan
        if split.any():
            cause = f"a total's first week of the year is blank: {rows.examples(split)}."
            remedy = "To keep it, give the counts of single weeks."
            rows.tell("running-total-split-week", cause, remedy, warn=True, about=split)
    if (falls := counts < 0).any():
        cause = f"where a running total falls, the count is blank: {rows.examples(falls)}."
        remedy = "Correct the totals, or give the counts of single periods."
        rows.tell("running-total-falls", cause, remedy, warn=True, about=falls)
    # Week 1 is the one that holds 4 January.
    year_starts = calendars.new_year(years) + (3 if frequency == "weekly" else 0)
    _enter_totals(rows, ~follows | (places == 1), np.isnan(counts) | falls, year_starts)
    # A total on a day that the calendar lacks is no count of its own: the next total holds it.
    rows.aside[:] = [table[table["is_dated"]] for table in rows.aside]
    differences = np.where(falls, np.nan, counts)
    return rows.set(deaths=differences).without("least", "most", *interim.FIELDS)


def _enter_totals(rows: Rows, restarts: Array, blank: Array, year_starts: Array) -> None:
    """Enter what each total repeats of the one before, and the changes that no period gets."""
    deaths, year = rows["deaths"], np.cumsum(restarts)
    latest = pd.Series(deaths).groupby(year).ffill().fillna(0).to_numpy()
    before = np.where(restarts, 0, np.roll(latest, 1))
    rows.enter(account.EARLIER_COUNT, before[~np.isnan(deaths)])
    changes = np.where(blank, deaths - before, 0)
    # The deaths of a rise across a gap lie anywhere after the total before it.
    shown_on = pd.Series(np.where(np.isnan(deaths), np.nan, rows["day"]))
    since = shown_on.groupby(year).ffill().groupby(year).shift().to_numpy() + 1
    first = np.minimum(np.where(np.isnan(since), year_starts, since).astype(np.int64), rows["day"])
    rows.set(deaths=changes).set_aside(changes > 0, account.UNKNOWN_DATE, first)
    rows.enter(account.FALLING_TOTAL, -changes[changes < 0], "in")


def _run_up(totals: Array, steps: Array, places: Array, starts: Array) -> bool:
    """Tell whether counts hardly fall, and are about their place in the year times their step.

    The deaths of a new epidemic rise too, but not along a line from New Year.
    """
    known = np.isfinite(steps)
    if (steps > 0).sum() < _LEAST_STEPS or (steps < 0).sum() > _MOST_FALLS * (steps > 0).sum():
        return False
    sizes = np.diff(starts, append=len(steps))
    usual = np.add.reduceat(np.where(known, steps, 0), starts) / np.maximum(
        np.add.reduceat(known, starts, dtype=int), 1
    )
    share = totals[known].sum() / max((places * np.repeat(usual, sizes))[known].sum(), 1e-9)
    return bool(0.7 < share < 1.4 and np.ptp(steps[known]))
