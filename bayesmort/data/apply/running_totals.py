"""Counts that add up through each year and start again, turned into those of single periods."""

import numpy as np
import pandas as pd

from bayesmort._core.arrays import Array
from bayesmort.data import account, calendars, interim
from bayesmort.data.calendars import Calendar
from bayesmort.data.rows import Rows


def steps_in_year(rows: Rows, calendar: Calendar) -> tuple[Array, Array, Array]:
    """Return each row's year, its place in it from 1, and its rise since the place before."""
    years, places = calendars.year_and_number(
        rows["day"], "daily" if calendar.daily else calendar.frequency
    )
    if calendar.daily:
        places = rows["day"] - calendars.new_year(years) + 1
    follows = _follows(rows, years) & (np.diff(places, prepend=0) == 1)
    return years, places, np.where(follows, np.diff(rows["deaths"], prepend=np.nan), np.nan)


def often_fall(rows: Rows) -> bool:
    """Tell counts that fall more often than at New Year and between series, at most one in six."""
    changes = np.diff(rows["deaths"])
    return bool((changes < 0).sum() > (changes > 0).sum() / 3)


def _follows(rows: Rows, years: Array) -> Array:
    return np.r_[False, (np.diff(rows["series"]) == 0) & (np.diff(years) == 0)]


def differenced(rows: Rows, calendar: Calendar) -> Rows:
    """Take differences within each year. The rows are sorted."""
    frequency = "daily" if calendar.daily else calendar.frequency
    years, places, steps = steps_in_year(rows, calendar)
    counts = np.where(places == 1, rows["deaths"], steps)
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
    _enter_totals(
        rows, ~_follows(rows, years) | (places == 1), np.isnan(counts) | falls, year_starts
    )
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
