"""The roles of the remaining columns: the strata, their names and totals, and the flags."""

import re

from bayesmort.data.apply.dated import Dated
from bayesmort.data.apply.labels import is_reserved
from bayesmort.data.apply.series import kind_of
from bayesmort.data.apply.suppression import WORDS
from bayesmort.data.cells import column_names
from bayesmort.data.cells.captions import names_deaths, says_thousands
from bayesmort.data.detect.contents import holds_identifiers, holds_years, is_numeric, may_be_counts
from bayesmort.data.detect.guess import Guess
from bayesmort.data.detect.strata import Verdict, judge
from bayesmort.data.table import Table
from bayesmort.errors import InputError, option, shortlist, where_option
from bayesmort.strata.dimensions import dimension, dimension_of
from bayesmort.strata.places import short_region
from bayesmort.strata.totals import is_total, means_all


def find_series(dated: Dated, guess: Guess) -> None:
    """Give every column that is still undecided its role."""
    table, made = dated.table, {*dated.roles.values(), *dated.wide}
    free = [it for it in guess.undecided(table.headers) if it not in made]
    asked = map(table.find, (*guess.known_strata, *(guess.options.where or ())))
    sure = [header for header in dict.fromkeys(asked) if header and header in free]
    if guess.only_known:
        order = [*sure, *dated.wide]
        guess.give(
            "not among the strata that were named",
            "ignored",
            *(it for it in free if it not in sure and not _is_flag(it)),
        )
    else:
        order = [*free, *dated.wide]
    times = None if kind_of(dated, guess.layout) == "records" else dated.times
    verdicts, spare = judge(table, order, [*sure, *dated.wide], times)
    strata = [it for it, verdict in verdicts.items() if verdict.is_stratum]
    guess.finer_strata = [*strata, spare[0]] if spare and not table.written else []
    for header in guess.undecided([*order, *free]):
        if header not in dated.wide:
            _give_role(table, header, verdicts.get(header, Verdict.ASIDE), guess)
    _report_ignored(dated, verdicts, strata, guess)
    if guess.layout.holds in ("deaths", "reports"):
        _warn_unless_counts(table, strata, guess)
    _find_names(table, strata, guess)
    _find_totals(table, strata, guess)


def _is_flag(header: str) -> bool:
    return column_names.is_named(header, column_names.REMARK) or bool(
        re.search(WORDS, header.lower())
    )


def _give_role(table: Table, header: str, verdict: Verdict, guess: Guess) -> None:
    if verdict.is_stratum:
        guess.give(verdict.value, "stratum", header)
    elif re.fullmatch(r"column \d+", header) and table.is_blank(header):
        guess.give(Verdict.EMPTY.value, "ignored", header)
    elif _is_flag(header):
        guess.give("by its name", "flag", header)
    else:
        guess.give(verdict.value, "ignored", header)


def _report_ignored(
    dated: Dated, verdicts: dict[str, Verdict], strata: list[str], guess: Guess
) -> None:
    table = dated.table
    aside = [it for it, verdict in verdicts.items() if verdict is Verdict.ASIDE]
    if "deaths" in dated.roles and guess.layout.counts != "records":
        _ask_about_counts(
            table, dated.roles["deaths"], [it for it in aside if not _is_flag(it)], guess
        )
    if aside:
        cause = f"notes and other measures were ignored: {shortlist(map(repr, aside), 8)}."
        table.tell("columns-ignored", cause)
    if loud := [it for it, verdict in verdicts.items() if verdict is Verdict.CHANGES]:
        table.tell(
            "changing-columns-ignored",
            f"ignored, since they change within a series: {shortlist(map(repr, loud), 8)}.",
            f"To split by them, use {option('strata', [*strata, *loud[:8]])}.",
            warn=True,
        )


def _ask_about_counts(table: Table, deaths: str, ignored: list[str], guess: Guess) -> None:
    """Refuse, or warn, if a column that would be ignored may hold the deaths."""
    if guess.options.deaths or guess.layout.publisher:
        return
    rivals = [
        header
        for header in ignored[:50]
        if not (column_names.is_named(header, column_names.MEASURE) or dimension(header, []))
        and not holds_identifiers(table, header)
        and not (re.search("year|ann[eéo]|jahr|año", header.lower()) and holds_years(table, header))
        and is_numeric(table, header)
        and may_be_counts(table, header)
        and not set(table.coded(header)[1]) <= {"", "0", "1"}
    ]
    if not rivals:
        return
    names = shortlist(map(repr, rivals), 6)
    if guess.doubts_deaths:
        other = option("deaths", rivals[0])
        if len(rivals) > 1:
            other = option("wide", dimension_of(rivals) or "series")
        raise InputError(
            f"{table.name}: the deaths could be in {deaths!r}, or in {names}. For the first, use "
            f"{option('deaths', deaths)}; for the second, {other}."
        )
    remedy = (
        f"Confirm with {option('ignore', rivals[:8])}, or name the deaths with the option deaths."
    )
    table.tell(
        "counts-ignored", f"other columns of counts were ignored: {names}.", remedy, warn=True
    )


def _warn_unless_counts(table: Table, strata: list[str], guess: Guess) -> None:
    """Warn where the table says that all its figures are rates, or thousands."""
    selected = list(map(table.find, guess.options.where or ()))
    for header in strata:
        names_measures = column_names.is_named(header, column_names.JUST_MEASURES)
        labels = table.coded(header)[1] if names_measures and header not in selected else []
        if labels and all(map(column_names.is_other_measure, labels)):
            cause = f"{header!r} says {shortlist(map(repr, labels))}, and that was read as deaths."
            table.tell("no-counts", cause, "Give counts of deaths, and not rates.", warn=True)
    for header in filter(lambda it: guess.doubts_deaths and it not in selected, strata):
        _warn_of_mixed_measures(table, header)
    captions = (
        [] if guess.layout.publisher else [*table.titles, *guess.layout.with_role("deaths")[:3]]
    )
    if said := next(filter(says_thousands, captions), None):
        cause = f"it says {said!r}, but its figures were read as they stand."
        table.tell("scale-ignored", cause, "If deaths are in thousands, multiply them.", warn=True)


def _warn_of_mixed_measures(table: Table, header: str) -> None:
    """Warn where some labels name deaths and others do not, and the counts' name is vague."""
    labels = table.coded(header)[1]
    counts = [
        it for it in labels[:100] if names_deaths(it) and not column_names.is_other_measure(it)
    ]
    if 0 < len(counts) < len(labels) <= 100 and not dimension(header, labels):
        others = shortlist(repr(it) for it in labels if it not in counts)
        cause = f"{header!r} has {counts[0]!r}, but also {others}, which were read as deaths too."
        remedy = f"If they are not, select with {where_option(header, counts[0])}."
        table.tell("measures-mixed", cause, remedy, warn=True)


def _find_names(table: Table, strata: list[str], guess: Guess) -> None:
    """Write a file's usual names in lower case, and name a column without one by its labels."""
    for header in strata if table.sha256 else filter(_is_unnamed, strata):
        if _is_unnamed(header):
            name = dimension_of([short_region(label) for label in table.coded(header)[1]])
        elif is_reserved(header) and column_names.with_role([header], "deaths"):
            name = "measure"
        else:
            is_usual = " " not in header and column_names.is_named(
                header, column_names.COMMON_STRATUM
            )
            name = header.lower() if is_usual else None
        if name and name not in (*strata, *guess.layout.names.values()):
            guess.add("its usual name", "names", {header: name})


def _is_unnamed(header: str) -> bool:
    return bool(re.fullmatch(r"column \d+", header))


def _find_totals(table: Table, strata: list[str], guess: Guess) -> None:
    for header in strata:
        labels = table.coded(header)[1]
        totals = (
            [it for it in labels if means_all(it) and is_total(it, labels)]
            if 1 < len(labels) < 500
            else []
        )
        if len(totals) == 1:
            guess.add("by its wording", "totals", {header: totals[0]})
