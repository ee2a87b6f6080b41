"""Which labels of a column include others, going by the labels alone."""

import re
from collections.abc import Collection, Iterable
from typing import NamedTuple

from bayesmort._core.text import bare, fold, words
from bayesmort.strata.ages import ALL_AGES, age_range, is_unknown, tiling
from bayesmort.strata.causes import is_all_causes
from bayesmort.strata.labels import canonical, sex_of
from bayesmort.strata.places import PARTS, is_american, place_of

# Among countries, Georgia is not a state, nor NL a province.
_ALSO_COUNTRIES = {"georgia", "nl", "pe", "sk", "nu", "yt", "nf"}
_EVERYBODY = (
    r"national|all (?:(?:cause|region|province|state|area|district|nation|place|location|setting|"
    r"race|origin|group|age|gender|person|resident|death|type|kind|level)s|sexes|classes|"
    r"(?:countr|count|cit|territor|municipalit|ethnicit|nationalit|categor)ies)(?: of death)?"
)
# "All cancers" is one cause among others, so only their counts can tell what it holds.
_GROUPINGS = (
    r"all (?!others|saints)\w+s|total .*|.* total|"
    r"(?:eu|ea|efta) ?\d\d(?: \d{4})?|european union.*|euro area.*"
)


class Inside(NamedTuple):
    """The labels that a total includes, and those that it may."""

    sure: frozenset[str] = frozenset()
    maybe: frozenset[str] = frozenset()


def means_all(label: str) -> bool:
    """Tell whether a label stands for everybody, or for every cause."""
    is_named = re.fullmatch(_EVERYBODY, words(bare(label)))
    return bool(is_named) or canonical(label) == "total" or is_all_causes(label)


def inside(label: str, siblings: Collection[str]) -> Inside | None:
    """Return what a label includes if it names a total. Age groups go by `ages.tiling` instead."""
    text = words(bare(label))
    is_nuts = re.fullmatch(r"[A-Z]{2}[A-Z0-9]{0,2}", label)
    is_grouping = re.fullmatch(_GROUPINGS, text)
    if not (means_all(label) or is_grouping or is_nuts or place_of(label) in PARTS):
        return None
    others = frozenset(siblings) - {label}
    # T and B mean both sexes only among sexes, but SDMX's _T is the total of any dimension.
    is_letter = text in ("t", "b") and fold(label) != "_t"
    if is_letter and not all(sex_of(it) or is_unknown(it) or it in "Uu" for it in others):
        return None
    if means_all(label):
        return Inside(others)
    if is_grouping:
        return Inside(maybe=others)
    if is_nuts and (regions := _nuts_regions_in(label, others)):
        return Inside(regions)
    return _places_in(label, siblings) if place_of(label) in PARTS else None


def _nuts_regions_in(code: str, others: frozenset[str]) -> frozenset[str]:
    """Return the NUTS codes that lie within one.

    A NUTS code is a country's two letters and up to three more characters, each naming a part. The
    country must be present, since codes such as R1 and R10, or CD1 and CD10, are only numbered.
    """
    if code[:2] not in (code, *others):
        return frozenset()
    nested = frozenset(it for it in others if re.fullmatch(rf"{code}[A-Z0-9]{{1,3}}", it))
    return nested if any(re.search(r"\d", it) for it in nested) else frozenset()


def _places_in(country: str, siblings: Collection[str]) -> Inside | None:
    """Return the labels that are known parts of a country. Any that are not known may be."""
    others, american = frozenset(siblings) - {country}, is_american(siblings)
    places = {other: place_of(other, american) for other in others}
    parts = PARTS.get(place_of(country, american) or "", set())
    sure = frozenset(other for other in others if (places[other] or other) in parts)
    could_all_be_countries = {fold(label) for label in sure} <= _ALSO_COUNTRIES
    if not sure or (could_all_be_countries and sure != others):
        return None
    return Inside(sure, maybe=frozenset(it for it in others - sure if places[it] is None))


def is_total(label: str, siblings: Iterable[str]) -> bool:
    """Tell whether a label names the total of others in its column.

    Examples
    --------
    >>> is_total("Canada", ["Canada", "Ontario"]), is_total("Canada", ["Canada", "France"])
    (True, False)
    >>> is_total("65+", ["65+", "65-84", "85+"]), is_total("65+", ["65+", "85+"])
    (True, False)
    """
    siblings = list(siblings)
    span = age_range(label)
    if span and span != ALL_AGES:
        return bool(tiling(set(filter(None, map(age_range, siblings))) - {span}, span))
    return inside(label, siblings) is not None
