"""Choosing age groups that cover every age once, from a table whose groups overlap."""

import math
import re
import warnings
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort._core.text import fold
from bayesmort.errors import DataWarning, InputError, shortlist
from bayesmort.strata.labels import age_range

Span = tuple[float, float]
ALL: Span = (0, math.inf)
_UNKNOWN = r".*(?:unknown|not stated|unspecified|inconnu|non declare).*|unk|ns"
_SUMMARY = r"(?:median|average|mean) age|age (?:median|moyen)"
_MOST_UNPLACED = 0.05


@dataclass(frozen=True)
class Counts:
    """Counts in age groups that cover every age once. `edges` runs from 0 to infinity."""

    edges: Array
    values: Array

    def merged(self, edges: Array) -> Array:
        """Sum into the groups that some of the edges bound."""
        return np.add.reduceat(self.values, np.searchsorted(self.edges, edges[:-1]))


def name(span: Span) -> str:
    """Write an age group.

    Examples
    --------
    >>> name((0, 1)), name((1, 5)), name((90, math.inf))
    ('0 years', '1 to 4 years', '90 years and over')
    """
    low, high = span
    if high == math.inf:
        return f"{low:.0f} years and over" if low else "all ages"
    if high == low + 1:
        return f"{low:.0f} year{'s' * (low != 1)}"
    return f"{low:.0f} to {high - 1:.0f} years"


def names(edges: Array) -> list[str]:
    """Write the age groups between edges."""
    return [name(span) for span in pairwise(edges.tolist())]


def is_summary(label: str) -> bool:
    """Tell a row such as "Median age", which counts nobody."""
    return bool(re.fullmatch(_SUMMARY, fold(label)))


def is_unknown(label: str) -> bool:
    """Tell the row of those whose age was not stated."""
    return bool(re.fullmatch(_UNKNOWN, fold(label)))


def spans_of(labels: Collection[str], place: str) -> dict[str, Span]:
    """Return the ages that each label covers. Bare numbers start groups, and the last is open."""
    spans = {}
    for label in labels:
        if span := age_range(label):
            spans[label] = span
        elif not is_unknown(label):
            raise InputError(
                f"{place}: {label!r} is not an age group. Write it as 5-9, 85+ or 'not stated'."
            )
    closed = {label: span for label, span in spans.items() if span[1] < math.inf}
    if not closed or not all(label.isdigit() for label in closed):
        return spans
    starts = sorted({span[0] for span in spans.values() if span != ALL})
    ends = dict(pairwise([*starts, math.inf]))
    steps = np.diff(starts)
    if len(steps) >= 8:
        usual, times = Counter(steps.tolist()).most_common(1)[0]
        if 3 * times >= 2 * len(steps) and steps.max() > usual:
            low = starts[steps.argmax()]
            raise InputError(
                f"{place}: there is a gap at {name((low + usual, ends[low]))}. Add the row, or "
                f"if age {low} starts a wider group, write the ages as ranges such as 5-9."
            )
    if len(closed) == len(starts) and starts[-1] < 80:
        warn(
            f"{place}: the last age, {starts[-1]}, was read as {starts[-1]} and over. "
            f"Check that no rows are missing, and write {starts[-1]}+ to confirm it."
        )
    return spans | {label: (low, ends[low]) for label, (low, _) in closed.items()}


def by_span(labels: Sequence[str], place: str) -> dict[Span, int]:
    """Return the position of each age group's row, refusing a group that has two."""
    spans, rows = spans_of(dict.fromkeys(labels), place), {}
    for row, label in enumerate(labels):
        if label in spans:
            if spans[label] in rows:
                raise InputError(
                    f"{place}: {name(spans[label])} has two rows, a double count. Remove one, or "
                    "add the column that tells them apart."
                )
            rows[spans[label]] = row
    return rows


def finest(spans: Collection[Span], place: str, start: float = 0) -> list[Span]:
    """Return the most groups that cover each age from `start` once, or name the fault.

    Examples
    --------
    >>> finest([(0, 65), (0, 45), (45, 65), (65, math.inf), ALL], "deaths.csv")
    [(0, 45), (45, 65), (65, inf)]
    """
    groups = sorted(span for span in spans if span != ALL and span[0] >= start)
    if not groups:
        raise InputError(f"{place}: there are no counts by age group. Give a table that has them.")
    paths: dict[float, list[Span]] = {start: []}
    for low, high in groups:
        if low in paths and len(paths[low]) + 1 > len(paths.get(high, [])):
            paths[high] = [*paths[low], (low, high)]
    if math.inf in paths:
        return paths[math.inf]
    covered = start
    for low, high in [*groups, (math.inf, math.inf)]:
        if low > covered:
            raise InputError(
                f"{place}: there is a gap at {name((covered, low))}, which is missing or blank. "
                "Add its count, with 0 if there was nobody."
            )
        covered = max(covered, high)
    reached = max(paths)
    across = max(span for span in groups if span[0] < reached < span[1])
    if any(span[1] == across[1] and span != across for span in groups) or any(
        across[0] <= low and high <= across[1] for low, high in paths[reached]
    ):
        following = min((low for low, _ in groups if low > reached), default=math.inf)
        remedy = f"Add the count for {name((reached, following))}, or correct the groups."
    else:
        remedy = "Correct one of them."
    raise InputError(
        f"{place}: {name(paths[reached][-1])} and {name(across)} overlap, a double count, and no "
        f"other groups cover those ages once. {remedy}"
    )


def edges_of(spans: Sequence[Span]) -> Array:
    """Return the ages that bound consecutive groups."""
    return np.array([spans[0][0], *(high for _, high in spans)], float)


def partition(labels: Sequence[str], values: Array, place: str, deaths: bool = False) -> Counts:
    """Return the finest counts that cover every age once, checked against the other rows.

    In a table of `deaths`, a missing first year is what the total has left. Counts of unknown
    age are spread in proportion.
    """
    known = {span: values[row] for span, row in by_span(labels, place).items()}
    known = {span: count for span, count in known.items() if not np.isnan(count)}
    unknown = np.nansum(
        [count for label, count in zip(labels, values, strict=True) if is_unknown(label)]
    )
    rounding = 5.0 if all(count % 5 == 0 for count in known.values()) else 0.0
    starts = {low for low, high in known if (low, high) != ALL}
    if deaths and ALL in known and min(starts, default=0) == 1:
        left = known[ALL] - unknown - sum(known[span] for span in finest(known, place, start=1))
        known[0, 1] = max(left, 0.0)
        if left > _MOST_UNPLACED * known[ALL]:
            raise InputError(
                f"{place}: there is a gap at 0 years, and the {left:,.0f} deaths that all ages "
                "have beyond the groups are too many to take as infants'. Add the row for age 0."
            )
        if left > 0:
            warn(
                f"{place.split(', ')[0]} has no row for age 0, so the deaths that all ages have "
                "beyond the groups were taken as infants'. They include any of unknown age."
            )
    chosen = finest(known, place)
    counts = Counts(edges_of(chosen), np.array([known[span] for span in chosen], float))
    _check_others(counts, {span: known[span] for span in known.keys() - chosen}, rounding, place)
    placed = counts.values.sum()
    beyond = known.get(ALL, 0.0) - placed
    unplaced = max(unknown, beyond if beyond > slack(placed, len(chosen), rounding) else 0.0)
    if unplaced > unknown + _MOST_UNPLACED * (placed + unplaced) or (unplaced and not placed):
        raise InputError(
            f"{place}: the age groups hold {placed:,.0f} of {placed + unplaced:,.0f} in all, "
            "a gap too large to spread. Correct the counts, or add a row 'not stated'."
        )
    if unplaced:
        warn(f"{place}: {unplaced:,.0f} of unknown age were spread in proportion to the others.")
        return Counts(counts.edges, counts.values * (1 + unplaced / placed))
    return counts


def slack(total: Any, terms: int, rounding: float) -> Any:
    """Return how far rounding alone may put a sum from its published total."""
    return 1e-3 * total + 2 * rounding * math.sqrt(terms + 1)


def _check_others(
    counts: Counts, others: Mapping[Span, float], rounding: float, place: str
) -> None:
    """Refuse a group left out of the partition unless it only repeats what is in there."""
    running = dict(zip(counts.edges.tolist(), np.r_[0, counts.values.cumsum()], strict=True))
    loose = []
    for (low, high), count in sorted(others.items(), key=lambda item: item[0][1] - item[0][0]):
        if low not in running or high not in running:
            loose.append((low, high))
            continue
        parts = running[high] - running[low]
        room = slack(parts, int(((counts.edges >= low) & (counts.edges < high)).sum()), rounding)
        if parts - count > room or (count - parts > room and (low, high) != ALL):
            fault = "a double count" if parts > count else "a gap"
            raise InputError(
                f"{place}: {name((low, high))} has {count:,.0f}, but the groups within it add up "
                f"to {parts:,.0f}, which means {fault}. Correct the counts."
            )
    if loose and ALL not in others:
        low, high = loose[0]
        rival = next(span for span in pairwise(running) if span[0] < high and low < span[1])
        raise InputError(
            f"{place}: {name(rival)} and {name(loose[0])} overlap, a double count. Remove one, or "
            "add a row for all ages to confirm the others."
        )
    if loose:
        warn(f"{place}: left out {shortlist(map(name, loose))}, which other groups overlap.")


def warn(text: str) -> None:
    """Tell the user of a rule that was applied."""
    warnings.warn(text, DataWarning, stacklevel=3)
