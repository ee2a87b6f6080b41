"""Age groups: what their labels mean, and which of them cover a range of ages once."""

import math
import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import lru_cache
from itertools import pairwise

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort._core.text import bare, fold
from bayesmort.errors import InputError, warn_of
from bayesmort.messages import message

# The ages that a group covers, the upper one excluded.
Span = tuple[float, float]
ALL_AGES: Span = (0, math.inf)
# These patterns are for folded labels. The codes that begin with an underscore are SDMX's.
WHOLE = (
    r"total|tot|all|overall|ensemble|tous|insgesamt|dtotal|_t|total(?:e|es|i|t)|totaal|gesamt|"
    r"zusammen|ogo[lł]em|razem|i alt|yhteensa|celkem|spolu|osszesen|ukupno|skupaj"
)
_ALL_AGES = (
    r"all ages?(?: groups)?|tous (?:les )?ages|total,? (?:- )?(?:all )?ages?|todas las edades|"
    r"tutte le eta|alle (?:altersgruppen|leeftijden)|alter(?: -)? total|totaal leeftijd"
)
_YEARS = (
    r"\b(?:years?|yrs?|ans?|aged?s?|old|of age|from|de|da|von|jahr(?:en?)?|anos?|ann[io]|jaar|ar|"
    r"lata?|let|vuotta)\b"
)
_UNKNOWN = (
    r".*(?:unknown|not (?:stated|known)|unspecified|missing|inconnu|non declare|unbekannt|onbekend|"
    r"desconocid|ignorad|no consta|non indicat|sconosciut|nieznan|nieustalon|okand|ukjent|uoplyst|"
    r"tuntematon).*|_[uxz]|(?:y_)?unk|ns|nk|n/?a|999|other|\(blank\)"
)
_YOUNGEST = r"\b(?:infants?|child(?:ren)?|neonatal|postneonatal|newborns?|days?|weeks?|months?)\b"
_SUMMARY = r"(?:median|average|mean) age|age (?:median|moyen)"
_AND_OVER = (
    r"(?:\+|p|plus|(?:and|or|et|ou|&|u\.|und|oder|en|of|y|e|o|i|a|og|och|eller) ?"
    r"(?:over|older|more|above|up|plus|mehr|alter|ouder|meer|mas|mais|oltre|piu|wiecej|vice|"
    r"derover|mer|[ae]ldre))"
)
_UNDER = r"under|unter|less than|below|moins(?: d')?|menos|meno di|jonger dan|ponizej|lt|<"

# A bare number above this is a code, and no age.
_OLDEST_AGE = 130
# A last group that is written as a bare number below this may hide missing rows.
_YOUNGEST_OPEN_GROUP = 80
# Among bare numbers a missing row is noticed only if there are at least this many steps between
# them, of which at least this share are the same.
_LEAST_STEPS = 8
_REGULAR_SHARE = 2 / 3


@lru_cache(maxsize=2**16)
def age_range(label: str) -> Span | None:
    """Return the ages that a label covers, the upper one excluded, or None if it names none.

    Examples
    --------
    >>> age_range("0 to 44 years"), age_range("Y_GE85"), age_range("Ontario")
    ((0, 45), (85, inf), None)
    """
    text = bare(label)
    if re.fullmatch(WHOLE, text) or re.fullmatch(_ALL_AGES, text.replace("_", " ")):
        return 0, math.inf
    # Strip the letters of codes such as Y_GE85 and D65_74, and then words such as "years".
    text = re.sub(r"^(?:y_?|d(?=\d)|age_?(?=\d))|(?<=\d)(?:y|-jahrige)$", "", text).replace(
        "_", " "
    )
    text = " ".join(re.sub(_YEARS, " ", text).split())
    if found := re.fullmatch(
        r"(\d{1,3}) ?(?:(?:bis|-|to) ?(?:unter|under|<)|tot) ?(\d{1,3})", text
    ):
        low, high = int(found[1]), int(found[2])
        # The Dutch "65 tot 85" excludes its end, but the Belgian "65 tot 84" may include it.
        return (low, high) if low < high and not ("tot" in text and high % 5 == 4) else None
    # SDMX writes Y0T4, and some write the last age as 64.99.
    if found := re.fullmatch(r"(\d{1,3}) ?(?:-|–|—|to?|a|bis| ) ?(\d{1,3})(?:[.,]9+)?", text):
        return (int(found[1]), int(found[2]) + 1) if int(found[1]) <= int(found[2]) else None
    if found := re.fullmatch(rf"(\d{{1,3}}) ?{_AND_OVER}|(?:ge|>=|≥) ?(\d{{1,3}})", text):
        return int(found[1] or found[2]), math.inf
    if found := re.fullmatch(rf"(?:{_UNDER}) ?(\d{{1,3}}|un)", text):
        return 0, 1 if found[1] == "un" else int(found[1])
    if found := re.fullmatch(r"(\d{1,3}) (?:and|or) (?:under|younger)|(?:<=|≤) ?(\d{1,3})", text):
        return 0, int(found[1] or found[2]) + 1
    if re.fullmatch(r"\d{1,3}", text) and int(text) <= _OLDEST_AGE:
        return int(text), int(text) + 1
    return None


def age_name(span: Span) -> str:
    """Write an age group.

    Examples
    --------
    >>> age_name((0, 1)), age_name((1, 5)), age_name((90, math.inf))
    ('0 years', '1 to 4 years', '90 years and over')
    """
    low, high = span
    if high == math.inf:
        return f"{low:.0f} years and over" if low else "all ages"
    if high == low + 1:
        return "1 year" if low == 1 else f"{low:.0f} years"
    return f"{low:.0f} to {high - 1:.0f} years"


def age_names(edges: Array) -> list[str]:
    """Write the age groups between edges."""
    return [age_name(span) for span in pairwise(edges.tolist())]


def is_summary(label: str) -> bool:
    """Tell whether a label is one such as "Median age", whose row counts nobody."""
    return bool(re.fullmatch(_SUMMARY, fold(label)))


def is_unknown(label: str) -> bool:
    """Tell whether a label says that the age, or anything else, was not stated."""
    return bool(re.fullmatch(_UNKNOWN, fold(label)))


def is_childhood(label: str) -> bool:
    """Tell whether a label is for the youngest but names no years, as "children" does."""
    return age_range(label) is None and bool(re.search(_YOUNGEST, fold(label)))


def edges_of(spans: Sequence[Span]) -> Array:
    """Return the ages that bound consecutive groups."""
    return np.array([spans[0][0], *(high for _, high in spans)], float)


def spans_of(labels: Collection[str], place: str) -> dict[str, Span]:
    """Return the ages of each group of one series, but for those of unknown age.

    Bare numbers start groups, and the last is open. `place` opens the message of any refusal.

    Examples
    --------
    >>> spans_of(["0", "15", "65", "unknown"], "deaths.csv")
    {'0': (0, 15), '15': (15, 65), '65': (65, inf)}
    """
    spans = {label: span for label in labels if (span := age_range(label))}
    edges = sorted({age for span in spans.values() if span != ALL_AGES for age in span})
    for label in [label for label in labels if label not in spans and not is_unknown(label)]:
        spans[label] = _remaining_ages(label, edges, place)
    if not are_starts(spans):
        return spans
    starts = sorted({span[0] for span in spans.values() if span != ALL_AGES})
    ends = dict(pairwise([*starts, math.inf]))
    _refuse_missing_start(starts, place)
    return spans | {it: (low, ends[low]) for it, (low, _) in spans.items() if it.isdigit()}


def _remaining_ages(label: str, edges: list[float], place: str) -> Span:
    """Read a label, in whatever language, that has just the age at which the others stop."""
    numbers = [int(digits) for digits in re.findall(r"\d+", label)]
    if edges and numbers in ([edges[-1]], [edges[-1] - 1]):
        return edges[-1], math.inf
    if edges and edges[0] and numbers == [edges[0]]:
        return 0, edges[0]
    raise InputError(
        f"{place}: {label!r} is not an age group. Write it as 5-9, 85+ or 'not stated'."
    )


def _refuse_missing_start(starts: list[float], place: str) -> None:
    """Refuse a wide step among ages that are otherwise regular, as in 0, 5, 10, 20, 25."""
    steps = np.diff(starts)
    if len(steps) < _LEAST_STEPS:
        return
    usual, times = Counter(steps.tolist()).most_common(1)[0]
    is_regular = times / len(steps) >= _REGULAR_SHARE
    # Tables often have wider groups at the oldest ages.
    widens_for_good = steps[-2] > usual and (np.diff(steps) >= 0).all()
    if is_regular and steps.max() > usual and not widens_for_good:
        low, high = starts[steps.argmax()], starts[steps.argmax() + 1]
        raise InputError(
            f"{place}: there is a gap at {age_name((low + usual, high))}. Add the row, or "
            f"if age {low} starts a wider group, write the ages as ranges such as 5-9."
        )


def doubt_last_age(spans: Mapping[str, Span], place: str) -> None:
    """Warn if the open group was read from a bare number that is too young to be the last."""
    last = max(spans, key=spans.__getitem__, default="")
    if last.isdigit() and int(last) < _YOUNGEST_OPEN_GROUP and are_starts(spans):
        cause = f"{place}: the last age, {last}, was read as {last} and over."
        remedy = f"Check that no rows are missing, and write {last}+ to confirm it."
        warn_of([message("open-last-age", cause, remedy, warn=True)])


def are_starts(labels: Iterable[str]) -> bool:
    """Tell whether every closed group is written as a bare number, which is its first age."""
    closed = [label for label in labels if (age_range(label) or ALL_AGES)[1] < math.inf]
    return bool(closed) and all(map(str.isdigit, closed))


def contains(outer: Span, inner: Span) -> bool:
    """Tell whether one group holds all the ages of another."""
    return outer[0] <= inner[0] and inner[1] <= outer[1]


def tiling(spans: Iterable[Span], within: Span, *, fewest: bool = False) -> list[Span]:
    """Return the most groups, or the `fewest`, that cover each age of a range once. Else none.

    Examples
    --------
    >>> tiling([(0, 65), (0, 45), (45, 65), (65, math.inf), (85, math.inf)], ALL_AGES)
    [(0, 45), (45, 65), (65, inf)]
    """
    # Dynamic programming: for each age reached, the best run of groups that ends just before it.
    best = min if fewest else max
    paths: dict[float, list[Span]] = {within[0]: []}
    for low, high in sorted(spans):
        if low in paths:
            path = [*paths[low], (low, high)]
            paths[high] = best(paths.get(high, path), path, key=len)
    return paths.get(within[1], [])


def gap(spans: Iterable[Span], within: Span) -> Span | None:
    """Return the first ages of a range that no group covers."""
    covered = within[0]
    for low, high in [*sorted(spans), (within[1], within[1])]:
        if low > covered:
            return covered, low
        covered = max(covered, high)
    return None


def crossing(spans: Collection[Span]) -> tuple[Span, Span] | None:
    """Return two groups that share some of their ages, and that no other holds.

    Groups that leave no gap and still do not tile their range always have such a pair.
    """
    widest = sorted(one for one in spans if sum(contains(other, one) for other in spans) == 1)
    return next(((one, other) for one, other in pairwise(widest) if other[0] < one[1]), None)
