"""What the labels of regions, ages and sexes mean, however a source spells them."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache

import pandas as pd

from bayesmort._core.text import fold, words
from bayesmort.strata import places

_SEXES = {
    "female": "f|female|females|woman|women|femme|femmes|feminin|sexe feminin",
    "male": "m|male|males|man|men|homme|hommes|masculin|sexe masculin",
}
_BOTH = (
    "t|b|both|both sexes|all sexes|les deux sexes|deux sexes|persons|all persons|all people|"
    "total sex|total gender|total genre"
)
_ALL = r"total|tot|all|overall|ensemble|tous|insgesamt|dtotal"
_ALL_AGES = r"all ages?(?: groups)?|tous (?:les )?ages|total,? (?:- )?(?:all )?ages?"
_PREFIX = r"^age (?:at time of death|au moment du deces), |, (?:place of|lieu d).*$"
_YEARS = r"\b(?:years?|yrs?|ans?|aged?s?|old|of age|from|de)\b"


@lru_cache(maxsize=2**16)
def age_range(label: str) -> tuple[float, float] | None:
    """Return the ages that a label covers, the upper one excluded, or None if it names none.

    Examples
    --------
    >>> age_range("0 to 44 years"), age_range("Y_GE85"), age_range("Ontario")
    ((0, 45), (85, inf), None)
    """
    text = re.sub(_PREFIX, "", fold(str(label)))
    if re.fullmatch(f"{_ALL}|{_ALL_AGES}", text.replace("_", " ")):
        return 0, math.inf
    text = re.sub(r"^(?:y_?|d(?=\d)|age_?(?=\d))|(?<=\d)y$", "", text).replace("_", " ")
    text = " ".join(re.sub(_YEARS, " ", text).split())
    if found := re.fullmatch(r"(\d{1,3}) ?(?:-|–|—|to|a| ) ?(\d{1,3})", text):
        return (int(found[1]), int(found[2]) + 1) if int(found[1]) <= int(found[2]) else None
    older = r"(?:\+|p|plus|(?:and|or|et|ou|&) (?:over|older|more|above|up|plus))"
    if found := re.fullmatch(rf"(\d{{1,3}}) ?{older}|(?:ge|>=|≥) ?(\d{{1,3}})", text):
        return int(found[1] or found[2]), math.inf
    if found := re.fullmatch(r"(?:under|less than|below|moins(?: d')?|lt|<) ?(\d{1,3}|un)", text):
        return 0, 1 if found[1] == "un" else int(found[1])
    if found := re.fullmatch(r"(\d{1,3}) (?:and|or) (?:under|younger)|(?:<=|≤) ?(\d{1,3})", text):
        return 0, int(found[1] or found[2]) + 1
    if re.fullmatch(r"\d{1,3}", text) and int(text) <= 130:
        return int(text), int(text) + 1
    return None


def sex_of(label: str) -> str | None:
    """Return ``"female"``, ``"male"``, ``"total"`` or None."""
    text = words(fold(label))
    if re.fullmatch(f"{_BOTH}|{_ALL}", text):
        return "total"
    return next((sex for sex, names in _SEXES.items() if re.fullmatch(names, text)), None)


def place_of(label: str, american: bool = False) -> str | None:
    """Return the English name of a known place. States' codes count only if `american`."""
    text = words(re.sub(_PREFIX, "", fold(label)))
    state = places.STATES.get(text) if american or len(text) > 2 else None
    return state or places.PROVINCES.get(text) or places.COUNTRIES.get(text)


@lru_cache(maxsize=2**16)
def canonical(label: str, american: bool = False) -> str:
    """Return a key that the spellings of one region, age group or sex share.

    Alone, ``CA`` is Canada. `match_labels` tells it from California by the other labels.

    Examples
    --------
    >>> canonical("QC") == canonical("Québec"), canonical("T") == canonical("Both sexes")
    (True, True)
    """
    label = str(label)
    text = re.sub(_PREFIX, "", fold(label))
    if sex := sex_of(text):
        return sex
    if place := place_of(text, american):
        return fold(place)
    # A bare number may be a code, in which leading zeros matter.
    if not text.isdigit() and (ages := age_range(text)):
        if ages[1] == math.inf:
            return f"{ages[0]}+" if ages[0] else "total"
        return str(ages[0]) if ages[1] == ages[0] + 1 else f"{ages[0]}-{ages[1] - 1}"
    return text


def _is_american(labels: Iterable[str]) -> bool:
    """Tell whether labels are mostly states, so that CA is California and DE is not Germany."""
    texts = {words(fold(label)) for label in labels} - {"ca", "us", "usa", "united states"}
    return sum(text in places.STATES for text in texts) > 0.7 * len(texts)


def match_labels(ours: Iterable[str], theirs: Iterable[str]) -> dict[str, str]:
    """Map each of our labels to the one label of theirs that means the same, if there is one.

    Examples
    --------
    >>> match_labels(["CA", "ON"], ["Ontario", "Canada"])
    {'CA': 'Canada', 'ON': 'Ontario'}
    >>> match_labels(["CA", "TX"], ["Texas", "California"])
    {'CA': 'California', 'TX': 'Texas'}
    """
    ours, theirs = list(dict.fromkeys(ours)), list(dict.fromkeys(theirs))
    exact = set(theirs)
    if exact.issuperset(ours):
        return {label: label for label in ours}
    american = _is_american(map(str, [*ours, *theirs]))
    spelled, meant = defaultdict(list), defaultdict(list)
    for label in theirs:
        spelled[fold(str(label))].append(label)
        meant[canonical(label, american)].append(label)
    matches = {}
    for label in ours:
        found = [label] if label in exact else spelled[fold(str(label))]
        found = found or meant[canonical(label, american)]
        if len(found) == 1:
            matches[label] = found[0]
    return matches


def is_total(label: str, siblings: Iterable[str]) -> bool:
    """Tell whether a label includes others of its column, so that a sum would count twice.

    Examples
    --------
    >>> is_total("Canada", ["Canada", "Ontario"]), is_total("Canada", ["Canada", "France"])
    (True, False)
    """
    label = str(label)
    others = [str(other) for other in siblings if other != label]
    text = words(re.sub(_PREFIX, "", fold(label)))
    if text in ("t", "b"):
        return all(sex_of(other) or fold(other) in ("u", "unk", "unknown") for other in others)
    if canonical(label) == "total" or re.fullmatch(r"total .*|.* total|national", text):
        return True
    if re.fullmatch(r"all (?:causes?|\w+s)(?: of death)?|toutes (?:les )?causes.*", text):
        return text not in ("all others", "all saints")
    if ages := age_range(label):
        inner = (age_range(other) for other in others)
        return any(
            part is not None and part != ages and ages[0] <= part[0] and part[1] <= ages[1]
            for part in inner
        )
    if re.fullmatch(r"(?:eu|ea|efta) ?\d\d(?: \d{4})?|european union.*|euro area.*", text):
        return bool(others)
    # A NUTS code is a country's two letters and up to three more, each naming a part. Codes
    # such as R1 and R10, or CD1 and CD10 without CD, are only numbered.
    if re.fullmatch(r"[A-Z]{2}[A-Z0-9]{0,2}", label) and label[:2] in (label, *others):
        nested = [other for other in others if re.fullmatch(rf"{label}[A-Z0-9]{{1,3}}", other)]
        if any(re.search(r"\d", other) for other in nested):
            return True
    if place_of(label) in places.PARTS:
        american = _is_american([label, *others])
        parts = places.PARTS.get(place_of(label, american) or "", set())
        inside = sum((place_of(other, american) or other) in parts for other in others)
        # Among countries, Georgia is not a state, nor NL a province.
        doubtful = {"georgia", "nl", "pe", "sk", "nu", "yt", "nf"}
        sure = any(
            (place_of(other, american) or other) in parts and fold(other) not in doubtful
            for other in others
        )
        return sure or 0 < inside == len(others)
    return False


def dimension_of(labels: list[str]) -> str | None:
    """Return ``"sex"``, ``"age"``, ``"region"`` or ``"cause"`` if the labels are plainly such."""
    parts = [label for label in labels if not re.fullmatch(_ALL, fold(label))]
    if not parts:
        return None
    if all(map(sex_of, parts)):
        return "sex"
    if all(age_range(label) for label in parts) and not all(map(str.isdigit, parts)):
        return "age"
    american = _is_american(parts)
    if sum(bool(place_of(label, american)) for label in parts) > len(parts) / 2:
        return "region"
    return "cause" if any("all causes" in fold(label) for label in parts) else None


def series_names(strata: pd.DataFrame) -> list[str]:
    """Name each series by its labels."""
    if strata.columns.empty:
        return ["all deaths"] * len(strata)
    return [" / ".join(row) for row in strata.to_numpy(object).tolist()]
