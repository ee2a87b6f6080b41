"""Checks that the dates of some rows are as far apart as their periods are long."""

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.data import account, calendars
from bayesmort.data.calendars import written
from bayesmort.data.layout import Layout, misfit
from bayesmort.data.rows import Rows
from bayesmort.errors import InputError, option

_STRAY_GAP = 5 * 365
# With fewer dates than this, their spacing may be chance.
FEWEST_DATES = 8


def refuse_strays(rows: Rows) -> None:
    """Refuse a date years away from all others, which would stretch every series to reach it."""
    for name in ("day", "received"):
        if name in rows and not (name == "day" and rows.marks == "year"):
            _refuse_stray(rows, name)


def _refuse_stray(rows: Rows, name: str) -> None:
    days = calendars.distinct(rows[name])
    if len(days) < 12:
        return
    for stray, rest in ((days[0], days[1:]), (days[-1], days[:-1])):
        if np.abs(rest - stray).min() > _STRAY_GAP:
            cut = option("since", written(rest[0]))
            remedy = f", or leave it out with {cut}" if name == "day" and stray < rest[0] else ""
            raise InputError(
                f"{rows.place((rows[name] == stray).argmax())}: {written(stray)} is years away "
                f"from the other dates, {written(rest[0])} to {written(rest[-1])}. "
                f"Correct the year{remedy}."
            )


def steps_within_series(rows: Rows) -> tuple[Array, Array]:
    """Return the days between each series' successive dates, and the series of each step."""
    cells = np.unique((rows["series"] << 18) + rows["day"] + 2**17)
    series, steps = cells[1:] >> 18, np.diff(cells)
    return steps[steps < 2**17], series[steps < 2**17]


def weekly_and_monthly(rows: Rows) -> tuple[Array, Array, Array]:
    """Tell which series mostly step by a week, and which by a month. Count their steps too."""
    (steps, series), size = steps_within_series(rows), len(rows.labels)
    total = np.bincount(series, minlength=size)
    weekly = np.bincount(series, steps == 7, size) > total / 2
    return weekly, np.bincount(series, (steps >= 28) & (steps <= 31), size) > total / 2, total


def is_even(days: Array) -> tuple[bool, bool]:
    """Tell whether some days all fall on one day of the week, and on one of the month."""
    at_ends = bool((calendars.month_end(days) == days).all())
    return not np.ptp(calendars.weekday(days)), at_ends or not np.ptp(calendars.day_of_month(days))


def of_one_frequency(rows: Rows, frequency: str | None) -> Rows:
    """Where some series are weekly and others monthly, keep those of the `frequency` asked for."""
    if (
        rows.marks != "day"
        or rows.kind == "records"
        or any(is_even(calendars.distinct(rows["day"])))
    ):
        return rows
    weekly, monthly, total = weekly_and_monthly(rows)
    if weekly.any() and monthly.any() and not has_daily_steps(rows):
        if frequency not in ("weekly", "monthly"):
            raise mixed_frequencies(rows.name)
        others = monthly if frequency == "weekly" else weekly
        cause = f"left out what is not {frequency}: {others.sum():,} series."
        rows.tell("other-frequency-left-out", cause, about=others[rows["series"]])
        return rows.drop(others[rows["series"]], account.OTHER_FREQUENCY)
    if (coarse := (weekly | monthly) & (total > FEWEST_DATES)).any() and has_daily_steps(rows):
        raise InputError(
            f"{rows.place(coarse[rows['series']].argmax())}: this series is not daily, as "
            "the others are. Select series of one kind."
        )
    return rows


def has_daily_steps(rows: Rows) -> bool:
    """Tell whether the dates of a series often follow each other by a day."""
    steps = steps_within_series(rows)[0]
    return bool(len(steps) and (steps == 1).mean() > 0.1 and (steps % 7 == 0).mean() < 0.5)


def check_periods(rows: Rows, layout: Layout) -> None:
    """Refuse dates that are plainly further apart, or closer, than the layout's periods."""
    days = calendars.distinct(rows["day"])
    if (
        rows.marks != "day"
        or rows.kind == "records"
        or len(days) < FEWEST_DATES / 2
        or not layout.periods
    ):
        return
    step, length = np.median(np.diff(days)), calendars.mean_days(layout.periods)
    # With the key frequency, the user has said that rows are only missing.
    is_said = layout.frequency == layout.periods != "daily"
    is_coarser = any(is_even(days)) and np.diff(days).min() > 1.8 * length and not is_said
    if is_coarser or np.median(steps_within_series(rows)[0]) < length / 2:
        raise misfit(
            rows.name, f"its dates are {step:g} days apart, and periods is {layout.periods}"
        )


def mixed_frequencies(name: str) -> InputError:
    """Return the error for a table of weekly and monthly series."""
    return InputError(
        f"{name} mixes weekly and monthly series, which are estimated apart. Select series of "
        f"one kind, or keep one kind with {option('frequency', 'weekly', 'monthly')}."
    )
