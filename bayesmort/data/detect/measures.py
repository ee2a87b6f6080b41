"""Rows that are not the wanted counts: other measures, and periods of another length."""

import re

from bayesmort._core.text import fold, words
from bayesmort.data.apply.selection import select, split_where
from bayesmort.data.cells import column_names
from bayesmort.data.cells.captions import names_deaths
from bayesmort.data.detect.contents import time_columns
from bayesmort.data.detect.guess import Guess
from bayesmort.data.formats.grids import as_text
from bayesmort.data.table import Table
from bayesmort.data.validate.spacing import mixed_frequencies
from bayesmort.errors import InputError, count, option, shortlist, where_option

_UNITS = {"week": "weekly", "month": "monthly", "year": "yearly", "annual": "yearly"}
_NO_FREQUENCY = ("quarter", "total")
_OTHER_EVENTS = (
    r"(?:live |still ?)?births|marriages|divorces|naissances|mariages|(?:lebend)?geborene|"
    r"eheschliessungen|nacimientos|matrimonios|natural (?:increase|change)|(?:net |im|e)migration|"
    r"fodda|fødte|levendefødte|elavana syntyneet|nati|urodzenia.*|geboorten"
)
_ALL_DEATHS = (
    r"deaths?|died|dod[ae]|døde|morti|deces|decessi|gestorbene|sterbefalle|todesfalle|zgony|"
    r"defunciones|obitos|overledenen|kuolleet|zemreli"
)
_FILLERS = (
    r"numbers?|of|total|all|causes?|counts?|registered|nombre|de|anzahl|personen|antal|insgesamt|"
    r"ogo[lł]em"
)
# A column of measures has no more labels than this.
_MOST_MEASURES = 100


def find_measures(table: Table, guess: Guess) -> None:
    """Keep the counts, where a column says that other rows hold rates, averages or the like."""
    settled = (*guess.layout.keep, *map(table.find, guess.options.where or ()))
    for header in guess.undecided(table.headers[:50]):
        if header in settled or not (labels := _labels_of_measures(table, header)):
            continue
        counts = _of_deaths(labels)
        if 0 < len(counts) < len(labels) <= _MOST_MEASURES and not _is_selected(
            table, header, guess
        ):
            guess.keep("the other labels name no counts", table, header, counts)
            _warn_unless_derived(table, header, [it for it in labels if it not in counts])


def _labels_of_measures(table: Table, header: str) -> list[str]:
    """Return a column's labels if it is named for measures, or they are vital events."""
    if column_names.is_named(header, column_names.JUST_MEASURES):
        return table.coded(header)[1]
    cells = table.cells[header]
    if cells.dtype.kind in "iufM" or column_names.is_usual(header):
        return []
    sample = map(as_text, cells.iloc[:: max(len(cells) // 97, 1)].unique()[:20])
    labels = table.coded(header)[1] if any(map(_is_other_event, sample)) else []
    return labels if any(map(names_deaths, labels[:_MOST_MEASURES])) else []


def _of_deaths(labels: list[str]) -> tuple[str, ...]:
    """Return the measures that count deaths. Beside births, that is "Deaths" if there is one."""
    counts = [label for label in labels if not _is_no_death(label)]
    plain = list(filter(_is_all_deaths, counts)) if any(map(_is_other_event, labels)) else []
    return tuple(plain or counts)


def _is_all_deaths(label: str) -> bool:
    """Tell "Number of deaths" from "Infant deaths" and "Surplus of births over deaths"."""
    rest = [it for it in words(label).split() if not re.fullmatch(_FILLERS, it)]
    return len(rest) == 1 and bool(re.fullmatch(_ALL_DEATHS, rest[0]))


def _is_other_event(label: str) -> bool:
    return column_names.is_named(label, _OTHER_EVENTS)


def _is_no_death(label: str) -> bool:
    return column_names.is_other_measure(label) or _is_other_event(label)


def _warn_unless_derived(table: Table, header: str, labels: list[str]) -> None:
    """Warn of labels such as "Coroner's cases", which only may be another measure."""
    derived = rf".*\b(?:{column_names.DERIVED}|per|population|{_OTHER_EVENTS})\b.*"
    if doubtful := [
        it for it in labels if "%" not in it and not column_names.is_named(it, derived)
    ]:
        cause = f"the rows of {shortlist(map(repr, doubtful))} were taken to hold no deaths."
        remedy = f"To read them, select them, as in {where_option(header, doubtful[0])}."
        table.tell("other-measures-assumed", cause, remedy, warn=True)


def _is_selected(table: Table, header: str, guess: Guess) -> bool:
    """Tell whether the user selects by a column that repeats this one, as a code does."""
    codes = table.coded(header)[0]
    others = filter(None, map(table.find, guess.options.where or ()))
    return any((table.coded(other)[0] == codes).all() for other in others)


def selected_rows(table: Table, guess: Guess) -> Table:
    """Return the rows that are wanted, and settle their frequency if a column states it."""
    layout = guess.layout
    for header, labels in layout.keep.items():
        table = table.take(table.labels(header).isin(labels).to_numpy())
    where = split_where(table, layout, guess.options.where)[0]
    stamps = time_columns(table, (*column_names.TIME_ROLES, "as_of", "delay"))
    notes = table.notes
    table = select(table.on_trial(), layout, where, table.headers, stamps)
    table.notes = notes
    return _of_one_frequency(table, guess)


def _of_one_frequency(table: Table, guess: Guess) -> Table:
    """Keep one frequency where a column such as `time_unit` tells weeks from months."""
    header = table.find("time_unit", "frequency", "freq", "Group")
    if header is None:
        return table
    written = table.coded(header)[1]
    units = {label: re.sub(r"^by |ly$", "", fold(label)) for label in written}
    if not set(units.values()) <= {*_UNITS, *_NO_FREQUENCY}:
        return table
    frequency = _choose_frequency(table, written, {_UNITS.get(it) for it in units.values()}, guess)
    kept = tuple(label for label, unit in units.items() if _UNITS.get(unit) == frequency)
    guess.give("it states the length of each row's period", "frequency", header)
    guess.add(f"these are {frequency}", "keep", {header: kept})
    guess.choose(f"{header!r} says so", periods=frequency)
    rows = table.labels(header).isin(kept).to_numpy()
    if not rows.all() and not guess.options.frequency:
        cause = f"left out what is not {frequency}: {count(int((~rows).sum()), 'row')}."
        remedy = f"Confirm with {option('frequency', frequency)}."
        table.tell("other-frequency-left-out", cause, remedy, warn=True)
    return table.take(rows)


def _choose_frequency(
    table: Table, written: list[str], offered: set[str | None], guess: Guess
) -> str:
    asked = guess.options.frequency
    present = sorted(offered & {"weekly", "monthly"} or offered & {"yearly"}, key=str)
    if asked in offered - {None}:
        return str(asked)
    if asked or not present:
        raise InputError(
            f"{table.name} has no {asked or 'weekly, monthly or yearly'} rows in this selection, "
            f"only {shortlist(written)}. Select other series, or leave out the option frequency."
        )
    if len(present) > 1:
        raise mixed_frequencies(table.name)
    return str(present[0])
