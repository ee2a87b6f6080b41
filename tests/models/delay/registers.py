"""Simulated registers with known delays, seen on any schedule and written in any layout."""

import numpy as np
import pandas as pd
from scipy import stats

FIRST = pd.Timestamp("2020-01-05")
DELAYS = {
    "uniform": stats.uniform(0, 24),
    "exponential": stats.expon(0, 9),
    "gamma": stats.gamma(2.5, 0, 5),
    "lognormal": stats.lognorm(0.8, 0, 7),
}


def arrivals(delay, per_day, days=210, rng=None, weekend=1.0, weekdays=0.0):
    """Return the deaths by day and day of receipt; without `rng`, their expected values.

    Of the reports due on a weekend only the share `weekend` come, and the rest on Monday.
    """
    died, received = np.indices((days, days + 150))
    cdf = DELAYS[delay].cdf(np.arange(-days, days + 152))
    mean = np.diff(cdf)[received - died + days] * per_day
    mean *= 1 + weekdays * np.cos(2 * np.pi * died / 7)
    for day in range(days + 149):
        if (FIRST + pd.Timedelta(days=day)).day_of_week >= 5:
            mean[:, day + 1] += (1 - weekend) * mean[:, day]
            mean[:, day] *= weekend
    return mean if rng is None else rng.poisson(mean)


def schedule(name, rng=None, days=210):
    """Return the days of the snapshots, counted from a Sunday."""
    fridays, every = np.arange(12, days, 7), np.arange(days)
    if name == "month's last working day":
        dates = pd.date_range(FIRST, periods=days, freq="D")
        return np.flatnonzero(dates.isin(pd.date_range(FIRST, dates[-1], freq="BME")))
    if name == "random":
        return every[7:][rng.random(days - 7) < 0.2]
    return {
        "fridays": fridays,
        "last on Monday": np.r_[fridays[:-1], fridays[-2] + 3],
        "a day late": np.r_[fridays[:-1], fridays[-1] + 1],
        "daily": every,
        "working days": every[(every + 6) % 7 < 5],
    }[name]


def snapshots(new, taken, length=7):
    """Return the full cumulative table of periods of `length` days, and their final counts."""
    known = new.cumsum(axis=1).reshape(-1, length, new.shape[1]).sum(axis=1)
    ends = np.arange(length - 1, len(new), length)
    period, snapshot = np.nonzero(ends[:, None] <= taken)
    days = {"date": ends[period], "as_of": taken[snapshot]}
    table = pd.DataFrame({name: FIRST + pd.to_timedelta(it, "D") for name, it in days.items()})
    return table.assign(deaths=known[period, taken[snapshot]] * 1.0), known[: period.max() + 1, -1]


def written(table, layout):
    """Leave out of a full table what a layout does not show."""
    counts = table.groupby("date")["deaths"]
    before, last = counts.shift(fill_value=0), counts.transform("last")
    if layout == "increments":
        return table.assign(new_deaths=table.pop("deaths") - before).query("new_deaths != 0")
    shown = {
        "full": table["deaths"] >= 0,
        "changes": table["deaths"] != before,
        "no zeros": table["deaths"] > 0,
        "until complete": (before != last) | counts.shift().isna(),
    }
    return table[shown[layout]]
