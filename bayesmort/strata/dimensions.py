"""What a column of labels describes, and which columns only repeat others in code."""

import re
from collections.abc import Iterable, Mapping
from itertools import combinations
from typing import Literal

import pandas as pd

from bayesmort._core.text import fold, words
from bayesmort.strata.ages import WHOLE, Span, age_range, is_unknown
from bayesmort.strata.labels import sex_of
from bayesmort.strata.places import is_american, place_of

# The headers that readers replace by the name of their dimension.
_EXACT_NAMES = {
    "age": r"ages?(?: ?(?:group|grp|band|class|start|at time of death|at death|x|in years))?|"
    r"start ?age|groupes? d age|age au moment du deces|x",
    "region": r"region|geo|geograph(?:y|ie)(?: .*)?|province|state|jurisdiction",
    "sex": r"sexe?|gender|genre",
    "cause": r"(?:leading |principales |underlying )?causes?(?: (?:of death|de deces).*| name)?",
}
# The words that give away a dimension anywhere in a header. The first that fits decides.
_WORDS = {
    "age": r"ages?|age(?:group|grp|band|class)s?|alter(?:sgruppe)?|edad|leeftijd",
    "sex": r"sex[eo]?|gender|geschlecht",
    "cause": r"causes?|outcome|manner|icd ?\d*|diagnosis|disease|todesursache|causa",
    "setting": r"setting|(?:place|location|site|lieu) (?:of |d[eu] )?(?:death|deces)|sterbeort",
    "region": r"regions?|province|state|country|nation|territory|county|district|city|area|geo|"
    r"geograph(?:y|ie)|jurisdiction|location|municipality|pays|departement|bundesland|nuts ?\d?|"
    r"fips|iso3c?|residence",
    "ethnicity": r"race|ethnicity|ethnic|hispanic|nationality|citizenship",
    "class": r"education|income|deprivation|occupation|marital",
}
_SETTINGS = (
    r"(?:(?:at|in|own|care|nursing|private|decedent s) )?"
    r"(?:home|hospital|hospice|inpatient|outpatient|community|elsewhere|domicile)s?"
)
# With these a header may as well mean where people died as where they lived, or what they lived
# with as what they died of.
_VAGUE_WORDS = {"region": r"\b(?:location|occurrence|death)\b", "cause": r"\b(?:status|prior)\b"}
DIVIDING_DEATHS = ("cause", "setting")
_CODE_WORDS = r"\b(?:codes?|cd|id|abbr\w*|key|fips|geoid|iso ?\d?[cn]?|nuts ?\d?)\b"
_NAME_WORDS = r"\b(?:name|label)\b"

Divides = Literal["people", "deaths"]


def usual_name(header: str) -> str:
    """Return `age`, `region`, `sex` or `cause` for a header that only says so, or the header."""
    found = (name for name, it in _EXACT_NAMES.items() if re.fullmatch(it, words(header)))
    return next(found, header)


def dimension(header: str, labels: Iterable[str]) -> str | None:
    """Say what a column describes, by its header or else by its labels.

    Examples
    --------
    >>> dimension("Five-Year Age Groups", []), dimension("location", ["Home", "Hospital"])
    ('age', 'setting')
    """
    text, labels = words(header), list(labels)
    named = next((name for name, it in _WORDS.items() if re.search(rf"\b(?:{it})\b", text)), None)
    settings = sum(bool(re.fullmatch(_SETTINGS, words(label))) for label in labels)
    if named in (None, "region") and 2 * settings >= len(labels) > 0:
        return "setting"
    return named or dimension_of(labels)


def dimension_of(labels: list[str]) -> str | None:
    """Return ``"sex"``, ``"age"``, ``"region"`` or ``"cause"`` if the labels are plainly such."""
    parts = [label for label in labels if not re.fullmatch(WHOLE, fold(label))]
    if not parts:
        return None
    if all(map(sex_of, parts)):
        return "sex"
    aged = [label for label in parts if not is_unknown(label)]
    if all(map(age_range, aged)) and not all(map(str.isdigit, aged)):
        return "age"
    american = is_american(parts)
    if sum(bool(place_of(label, american)) for label in parts) > len(parts) / 2:
        return "region"
    return "cause" if any("all causes" in fold(label) for label in parts) else None


def what_it_divides(header: str, labels: list[str], populations_differ: bool) -> Divides | None:
    """Tell a stratum whose labels have people of their own from one whose labels share them."""
    kind = dimension(header, labels)
    if kind in _VAGUE_WORDS and re.search(_VAGUE_WORDS[kind], words(header)):
        kind = dimension_of(labels)
    if populations_differ:
        return None if kind in DIVIDING_DEATHS else "people"
    return None if kind is None else "deaths" if kind in DIVIDING_DEATHS else "people"


def lies_within(strata: pd.DataFrame, inner: str, outer: str) -> bool:
    """Tell whether one stratum subdivides another, as counties do states, and does not cross it."""
    kinds = {dimension(name, strata[name].unique()) for name in (inner, outer)}
    if len(kinds - {None}) > 1 or kinds & {"sex", "age"}:
        return False
    # The name of a county recurs in other states.
    pairs = len(strata[[inner, outer]].drop_duplicates())
    is_finer = strata[inner].nunique() >= strata[outer].nunique()
    return pairs == strata[inner].nunique() or (kinds == {"region"} and is_finer)


def code_columns(strata: pd.DataFrame) -> dict[str, list[str]]:
    """Return each column that only repeats others in code, with those others, the finest last.

    Examples
    --------
    >>> code_columns(pd.DataFrame({"county": ["Kings", "Queens"], "fips": ["36047", "36081"]}))
    {'fips': ['county']}
    """
    if strata.shape[1] < 2:
        return {}
    strata = strata.drop_duplicates()
    labels = {name: list(strata[name].unique()) for name in strata}
    kinds = {name: dimension(name, labels[name]) for name in strata}
    stems = {it: re.sub(f"{_CODE_WORDS}|{_NAME_WORDS}", "", words(it)).split() for it in strata}

    def rank(name: str) -> tuple[bool, bool, bool]:
        is_terse = all(re.fullmatch(r"[A-Z\d_.+-]+", label) for label in labels[name])
        is_named = bool(re.search(_NAME_WORDS, words(name)))
        return bool(re.search(_CODE_WORDS, words(name))), not is_named, is_terse

    def repeats(code: str, others: list[str]) -> bool:
        sizes = {len(strata[it].drop_duplicates()) for it in (others, [code], [*others, code])}
        # A column that is only called "name" is the name of another.
        same_stem = stems[code] == stems[others[-1]] or (
            not stems[others[-1]] and kinds[code] in (None, "region") and len(labels[code]) > 1
        )
        # A few series can pair any two columns by chance, so the columns must be akin as well.
        akin = kinds[code] == kinds[others[-1]] is not None or (
            len(labels[code]) > 2 and None in (kinds[code], kinds[others[-1]])
        )
        looks = rank(code)[0] or kinds[code] == "age" or rank(code)[2] > rank(others[-1])[2]
        return len(sizes) == 1 and (same_stem or (akin and looks and len(labels[code]) > 1))

    codes: dict[str, list[str]] = {}
    for code in sorted(strata, key=rank, reverse=True):
        others = [it for it in strata if it != code and it not in codes and rank(it) <= rank(code)]
        others.sort(key=lambda name: len(labels[name]))
        singles = sorted(([it] for it in others), key=lambda it: stems[it[0]] != stems[code])
        # A county's name needs its state to say what its code does.
        pairs = map(list, combinations(others, 2)) if rank(code)[0] else ()
        if found := next((it for it in (*singles, *pairs) if repeats(code, it)), None):
            codes[code] = found
    while chained := [code for code, owners in codes.items() if owners[-1] in codes]:
        codes[chained[0]] = codes[codes[chained[0]][-1]]
    return codes


def ages_of(labels: Mapping[str, str]) -> Span | None:
    """Return the ages of a series, given its label in each stratum, if they say."""
    aged = (label for header, label in labels.items() if dimension(header, [label]) == "age")
    return next(filter(None, map(age_range, aged)), None)
