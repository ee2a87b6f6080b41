"""The columns that hold the figures of a population, of a life table, or of deaths by age."""

import re
from contextlib import suppress

import numpy as np

from bayesmort._core.text import fold, words
from bayesmort.data.apply.headers import is_whole
from bayesmort.data.apply.stacking import has_form
from bayesmort.data.cells import captions, column_names, periods
from bayesmort.data.cells.ages import with_ends_written
from bayesmort.data.cells.dates import is_date
from bayesmort.data.detect.columns import count_column
from bayesmort.data.detect.contents import is_numeric, may_be_counts
from bayesmort.data.detect.guess import GIVEN, Guess
from bayesmort.data.detect.subject import title_of_rates, titles_of
from bayesmort.data.layout import DATING_ROLES, LIFE_TABLE_ROLES, Role
from bayesmort.data.table import Table
from bayesmort.errors import InputError, option, shortlist
from bayesmort.strata.ages import ALL_AGES, WHOLE, age_range, is_unknown, tiling
from bayesmort.strata.dimensions import dimension, dimension_of
from bayesmort.strata.labels import sex_of

_ELEMENTS: dict[Role, str] = {
    "qx": r"n?q ?x",
    "mx": r"n?m ?x",
    "ax": r"n?a ?x",
    "ex": r"n?e ?x",
    "qx_moe": r"qx (?:moe|margin|m e)|m e qx",
    "ex_moe": r"ex (?:moe|margin|m e)|m e ex",
    "qx_se": r"qx se|se qx",
    "ex_se": r"ex se|se ex",
    "cause_deaths": r"cause deaths",
}
# The words of a header that say what is counted, and not whom.
_COUNTED = (
    rf"{captions.PEOPLE}|residents?|deaths?|number|estimates?|of|on|at|au|al|am|in|thousands|"
    r"millions"
)
_CHANGES = r"\b(?:(?:in|de)crease|change|growth)\b"
# Beside those, the words that leave a column of people the whole population.
_PLAIN = (
    rf"{WHOLE}|estimated|usual(?:ly)?|permanent[e]?|residente|standige|annual|average|mean|mid|"
    r"year|size|count|persons?|people|in|en|x|\d+s?|thousands?|millions?|tausend|milliers|mio"
)


def find_figures(table: Table, guess: Guess) -> None:
    """Give the columns of figures their roles. A life table is allowed to have none."""
    role = guess.layout.counted
    if role == "deaths":
        _find_elements(table, guess)
    asked = getattr(guess.options, role)
    if isinstance(asked, str):
        guess.give(GIVEN, role, table.column(asked))
    elif not (_take_ages(table, guess) or _take_named(table, guess)):
        _take_unnamed(table, guess)
    if role == "population" and not (guess.layout.across or guess.layout.column(role)):
        raise _no_population(table, guess)
    if not isinstance(asked, str):
        _check_titles(table, guess)


def _check_titles(table: Table, guess: Guess) -> None:
    """Doubt figures whose headers do not say what they are, under a title that names others."""
    layout = guess.layout
    says = captions.names_people if layout.holds == "population" else captions.names_deaths
    taken = layout.with_role(layout.counted)
    if not (taken or layout.across) or any(map(says, taken)) or layout.with_role(*LIFE_TABLE_ROLES):
        return
    title = title_of_rates(table)
    if layout.holds == "population" and not any(map(says, table.captions)):
        title = title or next(filter(captions.names_deaths, table.captions), None)
    if title is None:
        return
    wanted = "people" if layout.holds == "population" else "deaths"
    cause = f"it is titled {title[:60].strip()!r}, and no header says that it counts {wanted}."
    remedy = f"If it does, add the word {layout.counted} to the title."
    if layout.holds == "life table":
        remedy += " Give rates in a column called mx, and probabilities in one called qx."
    if layout.across:
        raise InputError(f"{table.name}: {cause} {remedy}")
    table.tell("figures-in-doubt", cause, remedy, warn=True)


def _find_elements(table: Table, guess: Guess) -> None:
    """Find the columns of a life table, and the population beside deaths."""
    # Only their case, which a spreadsheet may change, tells survivors from years lived.
    alike = [it for it in table.headers if re.fullmatch(r"(?i)n?lx(?: \(2\))?", it)]
    by_order = any("(2)" in it for it in alike)
    found: dict[Role, str] = {}
    for at, header in enumerate(alike[:2]):
        found["Lx" if (at if by_order else header in ("Lx", "nLx")) else "lx"] = header
    for role, pattern in _ELEMENTS.items():
        if named := [it for it in table.headers if column_names.is_named(it, pattern)]:
            found[role] = table.find(role) or named[0]
    if people := count_column(table, "population", guess.undecided(table.headers)):
        found["population"] = people
    for role, header in found.items():
        guess.give("by its name", role, *guess.undecided([header]))


def _free(table: Table, guess: Guess) -> list[str]:
    """Return the columns of numbers that have no role, and are not named as labels or remarks."""
    skipped = f"{column_names.STRATUM}|{column_names.CODE}|{column_names.REMARK}"
    return [
        it
        for it in guess.undecided(table.headers)
        if it not in guess.known_strata
        and not column_names.is_named(it, skipped)
        and is_numeric(table, it)
        and not table.is_blank(it)
    ]


def _label(header: str) -> str:
    """Return whom a header counts: "maschi" for "Totale maschi", and nothing for "Pop 2020"."""
    if age_range(header) or is_unknown(header):
        return header
    text = captions.without_unit(periods.without_year(header))
    if age_range(text):
        return text
    parts = re.split(r"[\s_,()]+|(?<=[a-z])(?=[A-Z])", text)
    if stated := captions.stated_day(header):
        said = re.findall(r"\w+", stated.written)
        parts = [it for it in parts if not set(re.findall(r"\w+", fold(it))) <= set(said)]
    own = [it for it in parts if it and not re.fullmatch(_COUNTED, fold(it))]
    return " ".join([it for it in own if not re.fullmatch(WHOLE, fold(it))] or own)


def _take_ages(table: Table, guess: Guess) -> bool:
    """Take a column for each age group, if the table has no column of ages."""
    if any(dimension(it, []) == "age" and not age_range(_label(it)) for it in table.headers):
        return False
    # A column called just "Number" may number the rows, and is no total.
    free = guess.undecided(table.headers)
    free = [it for it in free if not column_names.is_named(it, column_names.ANY_COUNT)]
    written = dict(zip(free, with_ends_written(free), strict=True))
    labels = {it: _label(written[it]) or "Total" for it in free}
    if _take_sexes_by_age(table, guess, labels):
        return True
    groups = {
        header: label
        for header, label in labels.items()
        if (age_range(label) or is_unknown(label)) and not periods.years_in(header)
    }
    if len(groups) < 3:
        return False
    _take_stratum(table, guess, groups, "age")
    return True


def _take_sexes_by_age(table: Table, guess: Guess, labels: dict[str, str]) -> bool:
    """Take a column for each age group of each sex, such as "Males 0-64"."""
    pairs = _sexes_and_ages(labels)
    ages: dict[str | None, set[str]] = {"female": set(), "male": set(), "total": set()}
    for sex, age in pairs.values():
        ages[sex_of(sex)].add(age)
    shared = ages["female"] & ages["male"]
    if len(shared - {"Total"}) < 2 or guess.options.wide:
        return False
    if len(set(pairs.values())) < len(pairs):
        raise _several_columns(table, "sex and age", list(pairs))
    # A total would be taken for the whole of its sex or age, so one that lacks parts is left out.
    lacks_ages = not shared <= ages["total"]
    partial = [
        header
        for header, (sex, age) in pairs.items()
        if (sex == "Total" and lacks_ages) or (age == "Total" and age not in shared)
    ]
    # Groups that leave ages out cannot stand in for a column that is named as the whole.
    is_named = column_names.with_role(partial, guess.layout.counted)
    if is_named and not tiling(filter(None, map(age_range, shared - {"Total"})), ALL_AGES):
        return False
    # People of unknown sex and age are no total. They are left out with the other counts below.
    totals = [it for it in partial if not is_unknown(pairs[it][1])]
    guess.give("a total of other columns", "ignored", *totals)
    pairs = {header: pair for header, pair in pairs.items() if header not in partial}
    why = "the headers name a sex and an age"
    guess.choose(why, across="stratum", wide="sex")
    guess.give(why, guess.layout.counted, *pairs)
    guess.add("whom it counts", "labels", {it: sex for it, (sex, _) in pairs.items()})
    guess.add(why, "further_labels", {"age": {it: age for it, (_, age) in pairs.items()}})
    _ignore_others(table, guess, _free(table, guess))
    return True


def _sexes_and_ages(labels: dict[str, str]) -> dict[str, tuple[str, str]]:
    """Return the sex and the age of each header that counts people, with one spelling of a sex."""
    split = {it: _sex_and_age(label) for it, label in labels.items() if not periods.years_in(it)}
    pairs = {header: pair for header, pair in split.items() if pair and not _is_derived(header)}
    spelled = {sex_of(sex): sex for sex, _ in reversed(pairs.values())}
    return {header: (spelled[sex_of(sex)], age) for header, (sex, age) in pairs.items()}


def _sex_and_age(label: str) -> tuple[str, str] | None:
    """Split a label into its sex and its age. Whichever it does not name is the total."""
    parts = re.sub(r"^([^\W\d]+)(?=\d)", r"\1 ", label).split()
    sexes = [it for it in parts if it.isalpha() and sex_of(it) in ("female", "male")]
    age = " ".join(it for it in parts if it not in sexes).strip(" -:") if sexes else label
    age = "Total" if not age or age_range(age) == ALL_AGES or sex_of(age) == "total" else age
    is_age = age_range(age) or is_unknown(age)
    return ((*sexes, "Total")[0], age) if is_age and len(sexes) < 2 else None


def _several_columns(table: Table, name: str, headers: list[str]) -> InputError:
    return InputError(
        f"{table.name} has several columns for one {name} among "
        f"{shortlist(map(repr, headers), 8)}. Keep one for each."
    )


def _take_named(table: Table, guess: Guess) -> bool:
    if guess.options.wide:
        return False
    role, free = guess.layout.counted, guess.undecided(table.headers)
    header = count_column(table, role, free, column_names.ANY_COUNT)
    if header is None:
        return False
    values = [it for it in free if column_names.is_named(it, "value|valeur")]
    is_doubtful = column_names.is_named(header, column_names.PERHAPS_PEOPLE)
    if role == "population" and values and is_doubtful:
        cause = f"the people were taken from {values[0]!r}, but could be in {header!r}."
        table.tell("figures-in-doubt", cause, "Call the right column population.", warn=True)
        header = values[0]
    # "Total population" is one of three columns, if each sex has its own.
    if role == "population" and is_whole(_label(header)) and _take_sexes(table, guess):
        return True
    guess.give("by its name", role, header)
    return True


def _is_derived(header: str) -> bool:
    return "%" in header or column_names.is_named(header, column_names.MEASURE)


def _of_one_sex(header: str) -> bool:
    return len({"female", "male"} & set(map(sex_of, words(header).split()))) == 1


def _take_sexes(table: Table, guess: Guess) -> bool:
    """Take a column for each sex, and any for their total."""
    labels = {it: _label(it) or "Total" for it in _free(table, guess) if not _is_derived(it)}
    sexes = {header: label for header, label in labels.items() if sex_of(label)}
    has_both = {"female", "male"} <= set(map(sex_of, sexes.values()))
    if has_both:
        _take_stratum(table, guess, sexes, guess.options.wide or "sex")
    return has_both


def _take_unnamed(table: Table, guess: Guess) -> None:
    """Take figures whose headers are years, dates or labels, or the one column of people."""
    layout = guess.layout
    if layout.with_role(*LIFE_TABLE_ROLES):
        return
    free = [it for it in _free(table, guess) if not _is_derived(it)]
    if not layout.with_role(*DATING_ROLES) and _take_times(table, guess, free):
        return
    if _take_sexes(table, guess):
        return
    labels = {it: _label(it) or "Total" for it in free}
    if len(free) > 1 and (name := guess.options.wide or dimension_of(list(labels.values()))):
        _take_stratum(table, guess, labels, name)
    elif layout.holds == "population":
        _take_people(table, guess, free)


def _take_people(table: Table, guess: Guess, free: list[str]) -> None:
    """Take the one column that is said to hold people, by its header or by the table's title."""
    is_titled = any(map(captions.names_people, titles_of(table)))
    named = list(filter(captions.names_people, free))
    # "Urban population" and "Population density" are not the population.
    found = [
        it for it in named if all(re.fullmatch(_PLAIN, at) for at in words(_label(it)).split())
    ]
    if not named and len(free) == 1 and (is_titled or sex_of(free[0]) == "total"):
        found = [it for it in free if not re.search(_CHANGES, words(it))]
    if len(found) == 1:
        guess.give("the only figures that can be people", "population", *found)


def _take_times(table: Table, guess: Guess, free: list[str]) -> bool:
    """Take a column for each date or year, and for each series that is named beside the year."""
    dated = [it for it in free if len(periods.years_in(it)) == 1]
    if not dated:
        return False
    if all(map(is_date, dated)):
        guess.choose(f"the headers are dates, from {dated[0]!r} on", across="date")
        return True
    labels = {it: _label(it) for it in dated}
    if len(set(labels.values())) > 1:
        series = {header: label or "Total" for header, label in labels.items()}
        if name := guess.options.wide or dimension_of(list(series.values())):
            guess.choose("the headers name a series beside the year", wide=name)
            guess.add("its header, less the year", "labels", series)
        else:
            # Beside a run of plain years, "Change 2020" and "BIRTHS2020" are other figures.
            dated = [it for it in dated if not labels[it]]
            if len(dated) < 2 or guess.layout.holds != "population":
                return False
    guess.choose(f"the headers name years, from {dated[0]!r} on", across="year")
    listed = [it for it in dated if guess.layout.labels or not has_form(it, "year")]
    guess.give("its header names a year", guess.layout.counted, *listed)
    _ignore_others(table, guess, [it for it in free if it not in dated])
    return True


def _take_stratum(table: Table, guess: Guess, labels: dict[str, str], name: str) -> None:
    if len(set(labels.values())) < len(labels):
        raise _several_columns(table, name, list(labels))
    why = GIVEN if guess.options.wide else f"the headers are labels of {name}"
    guess.choose(why, across="stratum", wide=name)
    guess.give(why, guess.layout.counted, *labels)
    guess.add("whom it counts", "labels", {key: it for key, it in labels.items() if key != it})
    _ignore_others(table, guess, _free(table, guess))


def _ignore_others(table: Table, guess: Guess, others: list[str]) -> None:
    """Leave out the figures beside those that run across, with a warning if they are counts."""
    others = [it for it in others if not dimension(it, [])]
    guess.give("unlike the headers of the other figures", "ignored", *others)
    named = f"{column_names.MEASURE}|{column_names.PERSONAL}"
    counts = [it for it in others if not column_names.is_named(it, named)]
    if counts := [it for it in counts[:50] if may_be_counts(table, it)]:
        table.tell(
            "counts-ignored",
            f"other columns of counts were ignored: {shortlist(map(repr, counts), 6)}.",
            "Confirm or correct that in the layout from `bayesmort inspect FILE --save-layout`.",
            warn=True,
        )


def _size(table: Table, header: str) -> float:
    with suppress(InputError):
        return float(np.nansum(table.on_trial().numbers(header)))
    return 0


def _no_population(table: Table, guess: Guess) -> InputError:
    remedy = "Add one."
    if free := [it for it in _free(table, guess)[:50] if not (_is_derived(it) or _of_one_sex(it))]:
        largest = max(free, key=lambda header: _size(table, header))
        remedy = (
            f"If {largest!r} counts all the people, rename it, or name it with "
            f"{option('population', largest)} in `bayesmort inspect FILE --holds population "
            "--save-layout people.toml`, and give that layout."
        )
    among = shortlist(map(repr, table.headers), 12)
    return InputError(f"{table.name} has no column called population among {among}. {remedy}")
