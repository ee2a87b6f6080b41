"""The roles of the columns that hold the counts and the dates, and how those are written."""

from dataclasses import replace

from bayesmort.data.apply.dated import one_column_of_counts
from bayesmort.data.apply.selection import split_where, without_totals
from bayesmort.data.apply.stacking import headers_across
from bayesmort.data.cells import column_names
from bayesmort.data.detect import dates, dating, measures, numbers, wide, year_columns
from bayesmort.data.detect.columns import Named, by_name
from bayesmort.data.detect.contents import holds_dates, repeats
from bayesmort.data.detect.guess import GIVEN, Guess
from bayesmort.data.formats.grids import as_text
from bayesmort.data.rows import BOUNDS
from bayesmort.data.table import Table


def find_roles(table: Table, guess: Guess) -> None:
    """Settle what `apply.dated` needs. The columns that may be strata stay undecided."""
    table = replace(table, may_guess=True)
    take_options(table, guess)
    measures.find_measures(table, guess)
    table = measures.selected_rows(table, guess)
    named = _find_counts(table, guess)
    notes = table.notes
    stamps = [it for kind, it in named.headers.items() if kind in column_names.TIME_ROLES]
    table = replace(without_totals(table.on_trial(), stamps), notes=notes)
    dating.find_dating(table, named, guess)
    _find_reporting(table, named, guess)
    _find_kind(table, named, guess)
    _find_other_numbers(table, named, guess)
    across = set(headers_across(table, guess.layout))
    undecided = [it for it in guess.undecided(table.headers) if it not in across]
    spare = [it for it in undecided if it not in (*named.others, *guess.known_strata)]
    guess.give("other columns give the dates and the counts", "ignored", *spare)

    where = split_where(table, guess.layout, guess.options.where)[1]
    trial, roles, _ = one_column_of_counts(table.on_trial(), guess.layout, where)
    trial = replace(trial, notes=notes)
    dates.find_conventions(trial, roles, guess)
    numbers.find_decimal(trial, roles.get("deaths"), guess)


def take_options(table: Table, guess: Guess) -> None:
    """Give their roles to the columns that the options ignore, or name as covariates or strata."""
    options = guess.options
    guess.give(GIVEN, "ignored", *filter(None, map(table.find, options.ignore)))
    guess.give(GIVEN, "covariate", *map(table.column, options.covariates))
    if options.strata is not None:
        made = [options.wide] if options.wide and not table.find(options.wide) else []
        guess.known_strata = [table.column(it) for it in options.strata if it not in made]
        guess.only_known = True


def _find_counts(table: Table, guess: Guess) -> Named:
    """Sort the columns by their names, and settle which hold the deaths."""
    options, layout = guess.options, guess.layout
    reserved = guess.known_strata if guess.only_known else []
    free = [it for it in guess.undecided(table.headers) if it not in reserved]
    if layout.across:
        return by_name(table, free, options, layout.holds == "reports")
    if layout.periods and table.find("year") and (time := table.find("time")):
        # The World Mortality Dataset numbers weeks and months in one column.
        kind = layout.periods.removesuffix("ly")
        named = by_name(
            table, [it for it in free if it != time], options, layout.holds == "reports"
        )
        named.headers.setdefault(kind, time)
    elif found := year_columns.find_years_across(table, free, guess):
        return found
    else:
        named = by_name(table, free, options, layout.holds == "reports")
    wide.find_counts(table, named, guess)
    return named


def _find_reporting(table: Table, named: Named, guess: Guess) -> None:
    if header := named.get("as_of"):
        # One label for all rows, such as "latest", tells nothing that the counts need.
        if len(labels := table.distinct(header)[1]) > 1 or holds_dates(table, header, True):
            guess.give(
                GIVEN if "as_of" in named.given else "by its name or its dates", "received", header
            )
        else:
            cause = f"{header!r} is {as_text(labels[0])!r} in every row, and was ignored."
            table.tell("constant-as-of", cause)
    elif (header := named.get("delay")) and guess.layout.across != "received":
        in_days = "day" in header.lower() and not _names_first_days(guess)
        guess.give("by its name", "delay in days" if in_days else "delay in periods", header)


def _names_first_days(guess: Guess) -> bool:
    return guess.layout.week_date == "start" and guess.layout.reasons["week_date"] != GIVEN


def _find_kind(table: Table, named: Named, guess: Guess) -> None:
    """Tell whether each row is one death, or adds to an earlier count."""
    layout = guess.layout
    if layout.across or layout.counts == "records":
        return
    header, labels = layout.column("deaths"), guess.undecided([*named.others, *guess.known_strata])
    is_reported = bool(named.get("as_of") or named.get("delay"))
    if header is None:
        if not (named.get("death") or (is_reported and repeats(table, labels, named.stamps))):
            raise wide.no_counts(table, named.others)
        guess.choose("no column holds counts, and the rows have dates of death", counts="records")
    elif is_reported and layout.counts:
        return
    elif is_reported and column_names.is_named(header, column_names.INCREMENTS):
        guess.choose(f"the counts are called {header!r}", counts="increments")
    elif _holds_ones(table, header) and repeats(table, labels, named.stamps):
        guess.choose("every count is 1, and the rows repeat", counts="records")


def _holds_ones(table: Table, header: str) -> bool:
    return len(table.distinct(header)[1]) <= 2 and set(table.coded(header)[1]) <= {"1", "1.0"}


def _find_other_numbers(table: Table, named: Named, guess: Guess) -> None:
    if header := named.get("population"):
        guess.give(GIVEN if "population" in named.given else "by its name", "population", header)
    bounds = guess.undecided(list(filter(None, map(table.find, BOUNDS))))
    if len(bounds) == 2:
        guess.give("by its name", "least deaths", bounds[0])
        guess.give("by its name", "most deaths", bounds[1])
