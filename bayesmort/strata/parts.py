"""Choosing, among the labels of one stratum, those that count every death once."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.errors import InputError
from bayesmort.strata.ages import (
    ALL_AGES,
    Span,
    age_name,
    are_starts,
    contains,
    crossing,
    gap,
    tiling,
)
from bayesmort.strata.labels import sex_of
from bayesmort.strata.totals import Inside

# A total may exceed its parts by this share, for deaths of unknown age, sex or place.
MOST_UNPLACED = 0.05
_NOTABLE_SHARE = 0.005
_REMEDY = "Select the series to sum with select() or --where."

# The counts in every period, by label.
CountsByLabel = Mapping[str, Array]


@dataclass
class Parts:
    """The labels to add up.

    Attributes
    ----------
    stand_ins
        Those among them that are totals, each with what the others lack to make it up.
    shares
        For each total that was left out though its parts differ from it, their share of it.
    """

    used: list[str]
    stand_ins: dict[str, str] = field(default_factory=dict)
    shares: dict[str, float] = field(default_factory=dict)


def age_parts(counts: CountsByLabel, spans: Mapping[str, Span], within: Span, place: str) -> Parts:
    """Choose the finest groups that tile a range of ages. `spans` holds unfitted groups too."""
    labels: dict[Span, str] = {}
    for label in filter(spans.__contains__, counts):
        if (twin := labels.setdefault(spans[label], label)) != label:
            raise InputError(f"{place}: the age groups {twin!r} and {label!r} overlap. {_REMEDY}")
    whole = labels.pop(within, None)
    chosen = {labels[span] for span in tiling(labels, within)}
    if not chosen and (pair := crossing(labels)):
        named = " and ".join(repr(labels[span]) for span in pair)
        raise InputError(f"{place}: the age groups {named} overlap. {_REMEDY}")
    used = [label for label in counts if label in chosen or label not in spans]
    missing = gap(labels, within)
    if whole is None:
        if missing:
            unfitted = any(contains(missing, spans[it]) for it in spans if it not in counts)
            why = "could not be fitted" if unfitted else "no series covers"
            raise InputError(
                f"{place}: there is a gap at {age_name(missing)}, which {why}. Join it to another "
                "age group in the data, or select the series or ages that have no gap."
            )
        return Parts(used)
    # Bare numbers do not say where they stop, so their counts must.
    if chosen and not (are_starts(spans) and _differs(counts, whole, used, MOST_UNPLACED)):
        share = _differs(counts, whole, used, _NOTABLE_SHARE)
        return Parts(used, shares={whole: share} if share else {})
    # A group of some ages does not hold the deaths of unknown age.
    unknown = [label for label in counts if label not in spans and within != ALL_AGES]
    lack = age_name(missing) if missing else "some of its deaths"
    return Parts([whole, *unknown], {whole: lack} if len(spans) > 1 else {})


def other_parts(counts: CountsByLabel, totals: Mapping[str, Inside], place: str) -> Parts:
    """Leave out each total that the others make up, and else the others. `totals` go from small."""
    parts = Parts(list(counts))
    for total in totals:
        if total not in parts.used:
            continue
        sure, maybe = ([it for it in parts.used if it in among] for among in totals[total])
        maybe = [label for label in maybe if label not in totals or label in parts.stand_ins]
        sexes = {sex_of(label) for label in sure} >= {"female", "male"}
        inner = sure
        if not sexes and _differs(counts, total, sure, _NOTABLE_SHARE) and maybe:
            inner = _making_up(counts, total, sure, maybe)
        share = _differs(counts, total, inner, MOST_UNPLACED)
        if inner and (sexes or not share):
            parts.used.remove(total)
            if share := _differs(counts, total, inner, _NOTABLE_SHARE):
                parts.shares[total] = share
        elif maybe or (share and share > 1):
            raise InputError(
                f"{place}: {total!r} is named like a total, but the other series do not add up to "
                f"it{f' (they make {share:.0%})' if sure else ''}, so some may overlap. {_REMEDY} "
                "If it is no total, rename it."
            )
        elif totals[total].sure or totals[total].maybe:
            parts.used = [label for label in parts.used if label not in sure]
            parts.stand_ins[total] = f"{1 - (share or 0):.0%} of its deaths"
    parts.stand_ins = {it: lack for it, lack in parts.stand_ins.items() if it in parts.used}
    return parts


def refuse_unnamed_total(counts: CountsByLabel, used: list[str], place: str) -> None:
    """Refuse a total whose name is not recognised, which still gives itself away by its counts."""
    largest = max(used, key=lambda label: np.nansum(counts[label]), default="")
    if len(used) > 2 and _is_sum(counts, largest, [it for it in used if it != largest]):
        raise InputError(
            f"{place}: the counts of {largest!r} match the sum of the other series, so it seems to "
            f"be their total. {_REMEDY}"
        )


def _side_by_side(counts: CountsByLabel, total: str, labels: list[str]) -> tuple[Array, Array]:
    """Return the counts of a total and of its parts where all have one, if that is anywhere."""
    values = np.array([counts[label] for label in (total, *labels)])
    shared = np.isfinite(values).all(axis=0)
    values = np.nan_to_num(values[:, shared if shared.any() else np.isfinite(values[0])])
    return values[0], values[1:]


def _differs(counts: CountsByLabel, total: str, labels: list[str], by: float) -> float | None:
    """Return the parts' share of a total if it is off by more than `by`, rounding apart."""
    whole, parts = _side_by_side(counts, total, labels)
    gaps = parts.sum(axis=0) - whole
    rounding = 3 * np.sqrt((np.diff(gaps) ** 2).sum() / 2)
    if abs(gaps.sum()) <= by * whole.sum() + rounding:
        return None
    return max(float(parts.sum() / max(whole.sum(), 1)), 1e-9)


def _is_sum(counts: CountsByLabel, total: str, labels: list[str]) -> bool:
    whole, parts = _side_by_side(counts, total, labels)
    gaps = whole - parts.sum(axis=0)
    # Separate populations would differ by at least their Poisson noise.
    return bool(
        len(whole) >= 20
        and gaps.var() < 0.4 * (2 * whole - gaps).mean()
        and abs(gaps.mean()) < 0.1 * whole.mean()
    )


def _making_up(counts: CountsByLabel, total: str, sure: list[str], maybe: list[str]) -> list[str]:
    """Find by their counts which of the labels that may lie within a total do."""
    labels = [*sure, *maybe]
    whole, parts = _side_by_side(counts, total, labels)
    found = list(compress(labels, np.linalg.lstsq(parts.T, whole)[0] > 0.5))
    return next((it for it in (found, labels) if it and _is_sum(counts, total, it)), sure)
