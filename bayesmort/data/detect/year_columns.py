"""Tables with a column of counts for each year."""

from collections import defaultdict

import numpy as np

from bayesmort._core.text import words
from bayesmort.data import calendars
from bayesmort.data.apply.numbering import year_in_titles
from bayesmort.data.apply.stacking import has_form
from bayesmort.data.apply.timing import BLANK
from bayesmort.data.cells import column_names, periods
from bayesmort.data.cells.dates import is_date
from bayesmort.data.detect.columns import Named, by_name
from bayesmort.data.detect.contents import (
    holds_dates,
    holds_small_numbers,
    is_numeric,
    lack_years,
    may_be_counts,
    time_columns,
)
from bayesmort.data.detect.finer_periods import parts_numbered
from bayesmort.data.detect.guess import Guess
from bayesmort.data.detect.wide import drop_population
from bayesmort.data.options import ReadOptions
from bayesmort.data.table import Table
from bayesmort.errors import InputError, option, shortlist
from bayesmort.strata.dimensions import dimension_of

# The columns that name a year, by what else they say.
_Measures = dict[str, list[str]]


def find_years_across(table: Table, free: list[str], guess: Guess) -> Named | None:
    """Take the years of one measure as the deaths, and return the other columns.

    Return None, and change nothing, if years do not head the columns.
    """
    options, measures = guess.options, _measures(table, free)
    headers = [header for group in measures.values() for header in group]
    asked = options.deaths and table.find(options.deaths)
    if not _may_date(table, headers, options) or (asked and asked not in headers):
        return None
    trial, others = table.on_trial(), [it for it in free if it not in headers]
    unnamed = options.model_copy(update={"deaths": None})
    named = by_name(trial, others, unnamed, guess.layout.holds == "reports")
    has_deaths = named.get("deaths") and not options.deaths
    if has_deaths or not _years_date_them(trial, named, measures, options):
        return None
    table.notes.extend(it for it in trial.notes if it["warn"])
    chosen = _chosen(table, measures, options)
    own = {it: stem for stem in chosen for it in measures[stem] if asked in (None, it)}
    _take(table, named, guess, own, [*headers, *filter(periods.years_in, named.others)])
    if len(chosen) > 1:
        name = options.wide or dimension_of(chosen) or "series"
        guess.choose("the headers name a series beside the year", wide=name)
        guess.add("its header, less the year", "labels", own)
        guess.give("its header names a year", "deaths", *own)
    return named


def _take(table: Table, named: Named, guess: Guess, own: dict[str, str], dated: list[str]) -> None:
    """Stack the columns `own`, and ignore the others whose headers are `dated`."""
    if left := [header for header in dated if header not in own]:
        cause = f"other measures were ignored: {shortlist(map(repr, left))}."
        named_as_counts = (it for it in left if not column_names.is_named(it, column_names.MEASURE))
        is_doubtful = not guess.options.deaths and any(
            may_be_counts(table, it) for it in named_as_counts
        )
        remedy = "Confirm the deaths with the option deaths." if is_doubtful else ""
        table.tell("other-measures-ignored", cause, remedy, warn=is_doubtful)
        guess.give("another measure", "ignored", *left)
    drop_population(table, named, "years")
    for kind in ("deaths", "year"):
        named.headers.pop(kind, None)
    named.others = [it for it in named.others if it not in left]
    cause = f"each of the columns {shortlist(map(repr, own))} holds the year that it names."
    table.tell("columns-as-years", cause)
    guess.choose(f"the headers name years, from {next(iter(own))!r} on", across="year")
    guess.give("its header names a year", "deaths", *(it for it in own if not has_form(it, "year")))


def _measures(table: Table, free: list[str]) -> _Measures:
    """Group the columns of numbers that name one year, or one season, by what else they say."""
    groups = defaultdict(list)
    spelled: dict[str, str] = {}
    # 2011-12 may be a month, but not beside 2012-13 alone.
    are_seasons = all(periods.season_of(it) for it in table.headers if it[:4].isdigit())
    for header in free:
        stem = periods.without_year(header)
        if are_seasons and periods.season_of(header):
            stem = ""
        elif (
            len(periods.years_in(header)) != 1 or is_date(header) or stem.replace("-", "").isdigit()
        ):
            continue
        if is_numeric(table, header):
            groups[spelled.setdefault(words(stem), stem)].append(header)
    return dict(groups)


def _may_date(table: Table, headers: list[str], options: ReadOptions) -> bool:
    """Tell whether several headers name years, or one does and nothing else gives the year."""
    has_year = options.year or time_columns(table, ["year"]) or year_in_titles(table).year
    return len(headers) > bool(has_year)


def _is_the_year(table: Table, named: Named, measures: _Measures, options: ReadOptions) -> bool:
    """Tell whether the one header that names a year dates rows which have only weeks or months."""
    (stem,) = measures
    if (stem and not column_names.with_role([stem], "deaths")) or options.wide:
        return False
    # Without a header, the first row has a period and a count that may look like a year.
    readers = (periods.period_number, periods.month_number, periods.day_and_month)
    if any(read(it) for it in table.headers[:50] for read in readers if it not in measures[stem]):
        return False
    parts = [it for it in named.others[:50] if parts_numbered(table, it)]
    if any(_may_be_deaths(table, it) for it in named.others[:50] if it not in parts):
        return False
    return lack_years(table, named.stamps) if named.stamps else bool(parts)


def _may_be_deaths(table: Table, header: str) -> bool:
    is_other = column_names.is_named(header, f"{column_names.MEASURE}|{column_names.STRATUM}")
    # Months without a name for their column may be just two or three numbers.
    is_few = holds_small_numbers(table, header) and len(table.coded(header)[1]) < 3
    return not (is_other or is_few) and is_numeric(table, header) and may_be_counts(table, header)


def _years_date_them(table: Table, named: Named, measures: _Measures, options: ReadOptions) -> bool:
    """Tell years from the codes of places, and from the editions of a measure."""
    if sum(map(len, measures.values())) == 1:
        return _is_the_year(table, named, measures, options)
    times = [it for kind, it in named.headers.items() if kind in column_names.TIME_ROLES]
    if max(map(len, measures.values())) < 2 or named.get("as_of"):
        return False
    if any(column_names.with_role([stem], "deaths") for stem in measures):
        return True
    full = [header for header in times if holds_dates(table, header, True)]
    if not full:
        return not named.get("year")
    if any(map(str.isdigit, named.others)) or (options.wide and "" in measures):
        return False
    days = calendars.day_number(table.dates(full[0]))
    return bool(np.ptp(days[days > BLANK]) < 372)


def _chosen(table: Table, measures: _Measures, options: ReadOptions) -> list[str]:
    """Return the measure that is the deaths, or the measures that are labels of a stratum."""
    counted = [it for it in measures if not column_names.is_named(it, column_names.MEASURE)]
    counted = [it for it in counted if not column_names.with_role([it], "population")]
    if options.deaths:
        header = table.find(options.deaths)
        found = [
            it for it in measures if words(it) == words(options.deaths) or header in measures[it]
        ]
    else:
        found = [""] if "" in measures else column_names.with_role(counted, "deaths")
        if not found and (len(counted) == 1 or options.wide or dimension_of(counted)):
            return counted
    if len(found) != 1:
        example = (found or counted or list(measures))[0] or measures[""][0]
        raise InputError(
            f"{table.name} has a column for each year of {shortlist(map(repr, measures), 6)}. Name "
            f"the deaths among them, as in {option('deaths', example)}."
        )
    return found
