"""How long the periods are, which day of a week its date names, and whether counts run on."""

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.data import calendars
from bayesmort.data.apply.calendar import usual_weekday
from bayesmort.data.apply.running_totals import often_fall, steps_in_year
from bayesmort.data.calendars import WEEKDAYS, Calendar, Frequency
from bayesmort.data.cells.column_names import EXPOSURE, is_named
from bayesmort.data.detect.guess import Guess
from bayesmort.data.rows import Rows, run_starts
from bayesmort.data.validate import spacing
from bayesmort.data.validate.spacing import FEWEST_DATES
from bayesmort.errors import InputError, option

# Revisions make a running total fall now and then. Ordinary counts fall half the time.
_MOST_FALLS = 0.03
_LEAST_STEPS = 5


def find_calendar(rows: Rows, guess: Guess, earlier: Frequency | None, is_whole: bool) -> None:
    """Settle the periods. A table that was read before had `earlier` ones.

    If it `is_whole`, it still has all the deaths that it had then.
    """
    if rows.marks != "day":
        guess.choose(f"the rows are dated by {rows.marks}", periods=f"{rows.marks}ly")
    elif not guess.layout.periods:
        known = _still_valid(rows, guess, earlier, is_whole)
        if known == "daily" and not guess.layout.frequency:
            guess.choose("as when the table was last read", frequency=known)
        guess.choose("by the days between the dates", periods=_spacing(rows, guess, known))
    if guess.layout.periods == "weekly" and rows.marks == "day" and not guess.layout.week_date:
        _find_week_date(rows, guess)
    if guess.layout.periods != "yearly" and not earlier and guess.options.population is None:
        _ask_about_exposure(rows, guess)


def _ask_about_exposure(rows: Rows, guess: Guess) -> None:
    """Warn of an exposure in periods under a year, whose person-years are no number of people."""
    for header in guess.layout.with_role("population"):
        if is_named(header, EXPOSURE):
            cause = f"{header!r} was taken for a number of people."
            remedy = (
                f"If it is, confirm with {option('population', header)}. If it holds each "
                "period's person-years, divide it by the period's length in years."
            )
            rows.tell("exposure-as-people", cause, remedy, warn=True)


def plain_spacing(rows: Rows) -> Frequency | None:
    """Return the length of the periods if the dates alone leave no doubt of it."""
    if rows.marks != "day":
        return calendars.frequency_of(rows.marks)
    days = calendars.distinct(rows["day"])
    if rows.kind == "records" or len(days) < 3:
        return None
    steps, (one_weekday, one_monthday) = np.diff(days), spacing.is_even(days)
    if one_weekday and steps.min() == 7:
        return "weekly"
    if one_monthday:
        return "monthly" if steps.min() <= 31 else "yearly" if set(steps) <= {365, 366} else None
    return "daily" if (steps == 1).mean() > 0.5 else None


def _still_valid(
    rows: Rows, guess: Guess, earlier: Frequency | None, is_whole: bool
) -> Frequency | None:
    """Return the periods of a table that was read before, which the user may since have summed."""
    now = plain_spacing(rows) if earlier else None
    if earlier and not (now or guess.options.frequency) and _is_coarser(rows, earlier):
        return None
    if not (now and earlier) or calendars.mean_days(now) <= calendars.mean_days(earlier):
        return earlier
    if guess.options.frequency:
        return earlier if guess.options.frequency == earlier else now
    cause = f"it was {earlier} when it was last read, and is now taken to be {now}."
    period = calendars.period_name(earlier)
    remedy = f"If you only picked some {period}s, add {option('frequency', earlier)}."
    rows.tell("frequency-changed", cause, "" if is_whole else remedy, warn=not is_whole)
    return now


def _is_coarser(rows: Rows, earlier: Frequency) -> bool:
    """Tell dates that are evenly spaced but never neighbours, as after summing to quarters."""
    days = calendars.distinct(rows["day"])
    if len(days) < 4 or not any(spacing.is_even(days)):
        return False
    return bool(np.diff(days).min() > 1.8 * calendars.mean_days(earlier))


def _spacing(rows: Rows, guess: Guess, earlier: Frequency | None) -> Frequency:
    days, asked = calendars.distinct(rows["day"]), guess.layout.frequency
    known = asked or earlier
    if known == "daily" and (earlier == known or len(days) == 1 or (np.diff(days) < 7).any()):
        # Sparse records may fall on one day of the week or month by chance.
        is_sure = rows.kind == "records" or len(days) < FEWEST_DATES or earlier == known
        return known if is_sure else _uneven_spacing(rows, guess)
    if any(spacing.is_even(days)):
        # A few months, or those with any deaths, may lie a quarter apart by chance.
        is_sparse = len(days) < 4 or guess.layout.absent or rows.kind == "records"
        if asked and not (earlier or is_sparse):
            _refuse_quarters(rows, days)
        return _even_spacing(rows, days, known)
    if rows.kind == "records":
        usual = np.bincount(calendars.weekday(rows["day"])).max() / len(rows)
        return "weekly" if usual > 0.9 else "daily"
    return _uneven_spacing(rows, guess)


def _even_spacing(rows: Rows, days: Array, known: Frequency | None) -> Frequency:
    """Judge dates that all fall on one day of the week, or of the month."""
    one_weekday, one_monthday = spacing.is_even(days)
    if one_weekday and one_monthday:
        at_ends = len(days) > 1 and (calendars.month_end(days) == days).all()
        return known or ("monthly" if at_ends else "weekly")
    step = int(np.diff(days).min())
    is_new_year = not np.ptp(calendars.month_of(days) % 12) and calendars.spans_new_year(
        days[0] + 3
    )
    if step >= 365 and (known == "yearly" or (is_new_year and step <= 366 and not known)):
        return "yearly"
    if step > (7 if one_weekday else 31) and not known and rows.kind != "records":
        _refuse_quarters(rows, days)
        choices = ["weekly"] if one_weekday else ["monthly", "yearly"][: 1 + (step >= 365)]
        raise InputError(
            f"{rows.name} has dates at least {step} days apart, so its counts are not daily, "
            "weekly or monthly. If rows are only missing, say what they are with "
            f"{option('frequency', *choices)}."
        )
    return "weekly" if one_weekday else "monthly"


def _refuse_quarters(rows: Rows, days: Array) -> None:
    """Refuse dates that step by quarters or half years, which no option would read rightly."""
    steps = np.diff(calendars.month_of(days))
    if spacing.is_even(days)[1] and steps.min() in (3, 6) and not (steps % steps.min()).any():
        raise InputError(
            f"{rows.name} has dates {steps.min()} months apart, so its counts are not daily, "
            "weekly or monthly. Give counts by one of those, or sum them to calendar years. If "
            "each is the count of one month, write the months between them too, with blank counts."
        )


def _uneven_spacing(rows: Rows, guess: Guess) -> Frequency:
    """Judge by the steps within each series, since series may differ."""
    if spacing.has_daily_steps(rows):
        return "daily"
    weekly, monthly, _ = spacing.weekly_and_monthly(rows)
    is_sparse = guess.layout.absent in ("zero", "unchanged") or guess.layout.frequency == "daily"
    if is_sparse and not (weekly.any() or monthly.any()):
        return "daily"
    return "monthly" if monthly.any() else "weekly"


def _find_week_date(rows: Rows, guess: Guess) -> None:
    """Take the dates for the last days of weeks, but Mondays under "week" for the first."""
    weekday, is_plain = usual_weekday(rows), guess.has_plain_dates
    starts, is_doubtful = (
        weekday == 0 and not is_plain,
        weekday == 0 or (weekday == 6 and not is_plain),
    )
    why = f"{'assumed: ' * is_doubtful}the dates are {WEEKDAYS[weekday]}s"
    guess.choose(why, week_date="start" if starts else "end")
    if is_doubtful:
        taken, other = ("first", "end") if starts else ("last", "start")
        rows.tell(
            "week-date-assumed",
            f"the dates are {WEEKDAYS[weekday]}s and were read as the {taken} day of each week.",
            f"If they are not, add {option('week_date', other)}.",
            warn=True,
        )


def find_running_totals(rows: Rows, calendar: Calendar, guess: Guess) -> None:
    """Notice counts that plainly add up through each year. The rows are sorted."""
    if guess.layout.running or often_fall(rows):
        return
    years, places, steps = steps_in_year(rows, calendar)
    if _run_up(rows["deaths"], steps, places, run_starts(rows["series"] * 10_000 + years)):
        guess.choose("assumed: the counts rise steadily from each New Year", running="year")
        rows.tell(
            "running-totals",
            "the counts are running totals within each year, so their differences were taken.",
            f"If they are not, add {option('running', 'no')}.",
            warn=True,
        )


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
