"""What a column of labels describes, and which columns only repeat others in code."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import Literal, NamedTuple

import pandas as pd

from bayesmort._core.text import fold, words
from bayesmort.strata.ages import WHOLE, Span, age_range, is_unknown
from bayesmort.strata.labels import sex_of
from bayesmort.strata.places import is_american, place_of

# What the dimensions are called in other European languages than English and French.
OTHER_NAMES = {
    "age": r"alter(?:sgruppen?|sklassen?|sjahre?)?|edad|leeftijd|eta|idade|wiek|alder|ika|vek",
    "sex": r"geschlecht|sexo|sesso|geslacht|p[lł]ec|kon|kjønn|køn|sukupuoli|pohlavi",
    "region": r"region[ey]|regio|regiao|provinci[ae]|[ck]anton|comune|municipio|gemeinde|gemeente|"
    r"kommune?|fylke|wojewodztwo|powiat|podregiony?|comunidad(?:es)? autonomas?",
}
# The headers that readers replace by the name of their dimension.
_EXACT_NAMES = {
    "age": r"ages?(?: ?(?:group|grp|band|class|start|at time of death|at death|x|in years))?|"
    r"start ?age|groupes? d age|age au moment du deces|x|" + OTHER_NAMES["age"],
    "region": r"region|geo|geograph(?:y|ie)(?: .*)?|province|state|jurisdiction",
    "sex": r"sexe?|gender|genre",
    "cause": r"(?:leading |principales |underlying )?causes?(?: (?:of death|de deces).*| name)?",
}
# The words that give away a dimension anywhere in a header. The first that fits decides.
_WORDS = {
    "age": r"ages?|age(?:group|grp|band|class)s?|" + OTHER_NAMES["age"],
    "sex": r"sexe?|gender|" + OTHER_NAMES["sex"],
    "cause": r"causes?|outcome|manner|icd ?\d*|diagnosis|disease|todesursache|causa",
    "setting": r"setting|(?:place|location|site|lieu) (?:of |d[eu] )?(?:death|deces)|sterbeort",
    "region": r"regions?|province|state|country|nation|territory|county|district|city|area|geo|"
    r"geograph(?:y|ie)|jurisdiction|location|municipality|pays|departement|bundesland|nuts ?\d?|"
    r"fips|iso3c?|residence|" + OTHER_NAMES["region"],
    "ethnicity": r"race|ethnicity|ethnic|hispanic|nationality|citizenship|staatsangehorigkeit",
    "class": r"education|income|deprivation|occupation|marital",
}
_SETTINGS = (
    r"(?:(?:at|in|own|care|nursing|private|decedent s) )?"
    r"(?:home|hospital|hospice|inpatient|outpatient|community|elsewhere|domicile)s?"
)
# With these a header may as well mean where people died as where they lived, or what they lived
# with as what they died of.
_VAGUE_WORDS = {"region": r"\b(?:location|occurrence|death)\b", "cause": r"\b(?:status|prior)\b"}
# The labels of these dimensions share one population. Those of the others have their own.
DIVIDING_DEATHS = ("cause", "setting")
_CODE_WORDS = (
    r"\b(?:codes?|codice|codigo|kod|cd|id|abbr\w*|key|fips|geoid|iso ?\d?[cn]?|nuts ?\d?)\b"
)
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
    """Say whether a stratum's labels have people of their own or share them, if it is clear."""
    kind = dimension(header, labels)
    if kind in _VAGUE_WORDS and re.search(_VAGUE_WORDS[kind], words(header)):
        kind = dimension_of(labels)
    if kind in DIVIDING_DEATHS:
        return None if populations_differ else "deaths"
    return "people" if populations_differ or kind is not None else None


def lies_within(strata: pd.DataFrame, inner: str, outer: str) -> bool:
    """Tell whether one stratum subdivides another, as counties do states, and does not cross it."""
    kinds = {dimension(name, strata[name].unique()) for name in (inner, outer)}
    if len(kinds - {None}) > 1 or kinds & {"sex", "age"}:
        return False
    # Each inner label has one outer label, except that a county's name may recur in other states.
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
    columns = [_Column.of(strata, name) for name in strata]
    codes: dict[str, list[str]] = {}
    for code in sorted(columns, key=lambda column: column.looks, reverse=True):
        others = [
            it
            for it in columns
            if it is not code and it.name not in codes and it.looks <= code.looks
        ]
        others.sort(key=lambda column: column.size)
        # Those with the same header come first, as "county" does for "county code".
        candidates = [[it] for it in sorted(others, key=lambda it: it.stem != code.stem)]
        if code.looks.is_called_code:
            # A county's name needs its state to say what its code does.
            candidates += map(list, combinations(others, 2))
        for owners in candidates:
            if _is_code_of(strata, code, owners):
                codes[code.name] = [owner.name for owner in owners]
                break
    # A code of a code belongs to the labels at the end of the chain.
    while chained := [name for name, owners in codes.items() if owners[-1] in codes]:
        codes[chained[0]] = codes[codes[chained[0]][-1]]
    return codes


class _Looks(NamedTuple):
    """The signs that a column holds codes, from the strongest, so that they sort as a tuple."""

    is_called_code: bool
    is_not_called_name: bool
    has_terse_labels: bool


@dataclass(frozen=True)
class _Column:
    """A column's header, its `stem` without words like "code", and its number of labels."""

    name: str
    stem: list[str]
    size: int
    kind: str | None
    looks: _Looks

    @classmethod
    def of(cls, strata: pd.DataFrame, name: str) -> "_Column":
        labels, header = list(strata[name].unique()), words(name)
        looks = _Looks(
            is_called_code=bool(re.search(_CODE_WORDS, header)),
            is_not_called_name=not re.search(_NAME_WORDS, header),
            has_terse_labels=all(re.fullmatch(r"[A-Z\d_.+-]+", label) for label in labels),
        )
        stem = re.sub(f"{_CODE_WORDS}|{_NAME_WORDS}", "", header).split()
        return cls(name, stem, len(labels), dimension(name, labels), looks)


def _is_code_of(strata: pd.DataFrame, code: _Column, owners: list[_Column]) -> bool:
    """Tell whether a column pairs one to one with some others, and not by chance."""
    names, finest = [owner.name for owner in owners], owners[-1]
    sizes = {len(strata[it].drop_duplicates()) for it in (names, [code.name], [*names, code.name])}
    if len(sizes) > 1:
        return False
    if code.stem == finest.stem:
        return True
    if code.size < 2:
        return False
    # A column that is only called "name" is the name of another.
    if not finest.stem and code.kind in (None, "region"):
        return True
    # A few series can pair any two columns by chance, so the columns must be akin as well.
    is_unknown_kind = code.kind is None or finest.kind is None
    are_akin = code.size > 2 if is_unknown_kind else code.kind == finest.kind
    is_terser = code.looks.has_terse_labels and not finest.looks.has_terse_labels
    return are_akin and (code.looks.is_called_code or code.kind == "age" or is_terser)


def ages_of(labels: Mapping[str, str]) -> Span | None:
    """Return the ages of a series, given its label in each stratum, if they say."""
    aged = (label for header, label in labels.items() if dimension(header, [label]) == "age")
    return next(filter(None, map(age_range, aged)), None)
