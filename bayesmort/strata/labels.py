"""What the labels of regions, ages and sexes mean, however a source spells them."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from bayesmort._core.arrays import Array
from bayesmort._core.text import bare, fold, words
from bayesmort.strata.ages import WHOLE, age_range
from bayesmort.strata.places import is_american, place_of

_SEXES = {
    "female": "f|female|females|woman|women|femme|femmes|feminin|sexe feminin|frau|frauen|weiblich|"
    "femmin[ae]|donne|mujer|mujeres|mulheres|fem[ei]nino|vrouw|vrouwen|kvinnor|kvinner|kvinder|"
    "naiset|kobiety|zeny",
    "male": "m|male|males|man|men|homme|hommes|masculin|sexe masculin|mann|mae?nner|mae?nnlich|"
    "maschio?|uomini|hombres?|varones|homens|masculino|mannen|menn|mænd|miehet|mezczyzni|muzi",
}
_EITHER = "|".join(_SEXES.values())
_BOTH = (
    "t|b|both|both sexes|all sexes|les deux sexes|deux sexes|persons|all persons|all people|"
    "total sex|total gender|total genre|ambos (?:os )?sexos|beide geschlechter|geschlecht total|"
    "bada konen|begge kjønn|"
    f"(?:(?:{WHOLE}) )?(?:{_EITHER}) (?:and|und|et|e|y|en|och|og|i) (?:{_EITHER})"
)
# In these languages M stands for women as often as for men.
_IBERIAN = {"mujer", "mujeres", "mulheres", "hombre", "hombres", "varones", "homens"}

# The labels of one series.
Labels = tuple[str, ...]


def sex_of(label: str) -> str | None:
    """Return ``"female"``, ``"male"``, ``"total"`` or None."""
    text = words(fold(label))
    if re.fullmatch(f"{_BOTH}|{WHOLE}", text):
        return "total"
    return next((sex for sex, names in _SEXES.items() if re.fullmatch(names, text)), None)


@lru_cache(maxsize=2**16)
def canonical(label: str, american: bool = False) -> str:
    """Return a key that the spellings of one region, age group or sex share.

    Alone, ``CA`` is Canada. `match_labels` tells it from California by the other labels.

    Examples
    --------
    >>> canonical("QC") == canonical("Québec"), canonical("T") == canonical("Both sexes")
    (True, True)
    """
    text = bare(label)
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
    american = is_american(map(str, [*ours, *theirs]))
    written = {fold(str(label)) for label in (*ours, *theirs)}
    doubtful = "m" if written & _IBERIAN and "f" not in written else None
    spelled, meant = defaultdict(list), defaultdict(list)
    for label in theirs:
        spelled[fold(str(label))].append(label)
        if fold(str(label)) != doubtful:
            meant[canonical(label, american)].append(label)
    # A label is matched as it is written, else whatever its case and accents, else by its meaning.
    matches = {}
    for label in ours:
        found = [label] if label in exact else spelled[fold(str(label))]
        if not found and fold(str(label)) != doubtful:
            found = meant[canonical(label, american)]
        if len(found) == 1:
            matches[label] = found[0]
    return matches


def series_names(strata: pd.DataFrame) -> list[str]:
    """Name each series by its labels."""
    if strata.columns.empty:
        return ["all deaths"] * len(strata)
    return [" / ".join(row) for row in label_rows(strata)]


def respelled(labels: Iterable[str], like: Iterable[str]) -> dict[str, str]:
    """Spell each label as `like` does, unless it lacks the label or two would become one."""
    labels = list(dict.fromkeys(labels))
    matches = match_labels(labels, like)
    claims = Counter(matches.values())
    unique = {label: match for label, match in matches.items() if claims[match] == 1}
    return {label: unique.get(label, label) for label in labels}


def label_rows(strata: pd.DataFrame) -> list[Labels]:
    """Return the labels of each series."""
    return list(map(tuple, strata.to_numpy(object).tolist()))


def label_numbers(strata: pd.DataFrame) -> Array:
    """Return for each series a number, from 0 up, that those with the same labels share."""
    return pd.factorize(pd.Series(label_rows(strata)))[0]


def with_strata(strata: pd.DataFrame, rows: Any, table: Any) -> pd.DataFrame:
    """Put labels before the columns of a table. `rows` gives the series of each of its rows.

    A stratum with the name of a column gets the suffix ``_stratum``.
    """
    table = pd.DataFrame(table).reset_index(drop=True)
    labels = strata.rename(columns={name: f"{name}_stratum" for name in table})
    return pd.concat([labels.take(np.asarray(rows, int)).reset_index(drop=True), table], axis=1)
