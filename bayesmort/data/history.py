"""The rows of one table or of several, on one calendar and with one row for each period."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from bayesmort.data import absent_rows, account, releases
from bayesmort.data.apply import running_totals
from bayesmort.data.apply.calendar import on_calendar
from bayesmort.data.calendars import Calendar
from bayesmort.data.detect import calendar as detect
from bayesmort.data.detect.guess import Guess
from bayesmort.data.layout import Layout, misfit
from bayesmort.data.options import ReadOptions
from bayesmort.data.rows import Rows
from bayesmort.data.steps import Parsed
from bayesmort.data.validate import cleaning, heaping, omissions, spacing, triangles
from bayesmort.errors import InputError, option

# The keys of a layout that are settled on the rows of all the tables together.
_CALENDAR = ("periods", "frequency", "week_date", "running")
# The keys that say what to do with rows, which the checks take as options.
_RULES = ("frequency", "absent", "duplicates", "invalid", "counts")


def on_one_calendar(
    parts: Sequence[Parsed], name: str, options: ReadOptions, earlier: dict[str, Any]
) -> tuple[Rows, Calendar]:
    """Join the parts and date their rows. Their layouts are completed on the way.

    One row is left for each period, unless the rows have yet to be added up.
    """
    lengths = [it.guess.layout.periods or detect.plain_spacing(it.rows) for it in parts]
    if len(set(lengths) - {None}) > 1:
        rows, calendar = _of_mixed_periods(parts, lengths, name, options)
    else:
        rows, calendar = _of_like_periods(parts, name, options, earlier)
        rows = absent_rows.filled_apart(rows, calendar, parts)
    absent_rows.warn_if_unknown(rows, calendar, parts)
    return rows, calendar


def _of_like_periods(
    parts: Sequence[Parsed], name: str, options: ReadOptions, earlier: dict[str, Any]
) -> tuple[Rows, Calendar]:
    rows, guess = releases.join([it.rows for it in parts], name), _joint_guess(parts)
    spacing.refuse_strays(rows)
    rows = spacing.of_one_frequency(rows, guess.layout.frequency)
    if parts[0].is_given:
        spacing.check_periods(rows, guess.layout)
    else:
        is_whole = not any(it["item"] == account.CHANGED for it in rows.entries)
        detect.find_calendar(rows, guess, earlier.get("frequency"), is_whole)
    rows, calendar = on_calendar(rows, guess.layout)
    _share_calendar(guess.layout, parts[0].guess)
    rules = with_rules(options, parts)
    rows = _one_row_each(rows, calendar, rules)
    if rows.kind == "cumulative" and "received" not in rows:
        if not (parts[0].is_given or earlier):
            detect.find_running_totals(rows, calendar, guess)
        if guess.layout.running == "year":
            if parts[0].is_given and not options.running and running_totals.often_fall(rows):
                raise misfit(rows.name, "its counts often fall, and so are no running totals")
            rows = running_totals.differenced(rows, calendar)
    for part in parts:
        _share_calendar(guess.layout, part.guess)
    return _checked(rows, calendar, rules, is_new=not earlier), calendar


def with_rules(options: ReadOptions, parts: Sequence[Parsed]) -> ReadOptions:
    """Add to the options what the layouts say about the rows of all the tables."""
    layout = parts[0].guess.layout
    update = {key: getattr(layout, key) for key in _RULES if getattr(layout, key)}
    if absent_rows.differ(parts):
        update["absent"] = None
    return options.model_copy(update=update)


def _joint_guess(parts: Sequence[Parsed]) -> Guess:
    """Return the first part's layout, with what the others say of the dates."""
    guess = replace(parts[0].guess)
    for part in parts[1:]:
        first, own = parts[0].guess.layout, part.guess.layout
        if (own.week_date == "start") != (first.week_date == "start"):
            raise InputError(
                f"Only one of {part.rows.name} and {parts[0].rows.name} dates weeks by their start."
            )
        _refuse_other_rules(parts[0], part)
        guess.has_plain_dates &= part.guess.has_plain_dates
        if own.periods and not guess.layout.periods:
            guess.choose(own.reasons.get("periods", ""), periods=own.periods)
    if len({part.rows.marks for part in parts}) > 1 and not guess.layout.week_date:
        guess.choose("another table numbers the same weeks", week_date="end")
    return guess


def _refuse_other_rules(first: Parsed, other: Parsed) -> None:
    """Refuse tables whose layouts differ in a rule that is applied to all their rows at once."""
    for key in ("running", "duplicates", "invalid", "align"):
        one, two = (getattr(it.guess.layout, key) for it in (first, other))
        if one != two:
            raise InputError(
                f"{first.rows.name} has {key} {one or 'unset'}, and {other.rows.name} has "
                f"{two or 'unset'}. Give both the same, or read each with read_deaths and give "
                "the list of those tables."
            )


def _share_calendar(joint: Layout, own: Guess) -> None:
    for key in _CALENDAR:
        if getattr(joint, key) and not getattr(own.layout, key):
            own.choose(joint.reasons.get(key, ""), **{key: getattr(joint, key)})


def _one_row_each(rows: Rows, calendar: Calendar, rules: ReadOptions) -> Rows:
    cleaning.check_size(rows, calendar)
    if "delay" in rows:
        rows = triangles.date_delays(rows, calendar, rules)
    if "received" in rows:
        rows = triangles.without_early_reports(rows, calendar, rules)
    return rows if rows.kind == "records" else cleaning.one_row_each(rows, calendar, rules)


def _checked(rows: Rows, calendar: Calendar, rules: ReadOptions, is_new: bool) -> Rows:
    if calendar.daily:
        heaping.note_heaps(rows)
    if rows.kind == "increments":
        triangles.note_rising_increments(rows)
    if rows.kind != "cumulative":
        return rows
    if "received" in rows:
        if rules.counts != "cumulative":
            triangles.refuse_increments(rows)
        # A table that was read before has had its omissions settled, and any gaps are the user's.
        rows = omissions.settle(rows, calendar, rules, guess=is_new)
    if calendar.daily and calendar.frequency != "daily":
        rows = cleaning.sum_days(rows, calendar, rules)
    return rows


def _of_mixed_periods(
    parts: Sequence[Parsed], lengths: list[Any], name: str, options: ReadOptions
) -> tuple[Rows, Calendar]:
    """Sum the tables of days to the periods of the others. Refuse any other mixture."""
    days = [part for part, length in zip(parts, lengths, strict=True) if length == "daily"]
    others = [part for part, length in zip(parts, lengths, strict=True) if length != "daily"]
    longer = set(lengths) - {None, "daily"}
    are_counts = all(it.rows.kind == "cumulative" and "received" not in it.rows for it in parts)
    wanted = parts[0].guess.layout.frequency
    if len(longer) > 1 or not are_counts or wanted == "daily":
        named = {
            length: part.rows.name for part, length in zip(parts, lengths, strict=True) if length
        }
        remedy = "Read them apart, or bring them to the same periods first."
        if wanted == "daily" and are_counts and len(longer) == 1:
            remedy = (
                f"Leave out {option('frequency', 'daily')} to sum the days, or read them apart."
            )
        told = " and ".join(f"{file} is {length}" for length, file in named.items())
        raise InputError(f"The tables differ in frequency: {told}. {remedy}")
    rows, calendar = _of_like_periods(others, name, options, {})
    guess = _joint_guess(days)
    guess.choose("by the days between the dates", periods="daily")
    of_days, rules = releases.join([it.rows for it in days], name), with_rules(options, days)
    summed = replace(calendar, daily=True)
    of_days.tell("days-summed", f"days were summed to the {calendar.period}s of the other tables.")
    of_days = _checked(_one_row_each(of_days, summed, rules), summed, rules, is_new=True)
    for part in days:
        _share_calendar(guess.layout, part.guess)
    joined = releases.join([rows.without("length", "piece"), of_days.without("length")], name)
    joined.entries = _named_alike(joined.entries)
    return cleaning.one_row_each(joined, calendar, rules), calendar


def _named_alike(entries: list[account.Entry]) -> list[account.Entry]:
    """Give their source to the entries of rows that did not carry the account."""
    source = account.joint_source(entries)
    return [
        account.entry(it["side"], it["item"], it["deaths"], it["source"] or source)
        for it in entries
    ]
