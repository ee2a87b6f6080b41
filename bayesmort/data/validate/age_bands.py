"""Age groups that change within a table: a group is carried on as the sum of finer ones."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesmort._core.arrays import Array
from bayesmort.data import set_aside
from bayesmort.data.account import WIDER_AGES
from bayesmort.data.rows import Rows, combine, run_starts
from bayesmort.errors import shortlist
from bayesmort.strata.ages import ALL_AGES, Span, age_range, contains, tiling
from bayesmort.strata.dimensions import dimension
from bayesmort.strata.selection import listed


def with_finer(header: str, wanted: Any, present: list[str]) -> list[str]:
    """Add to some chosen age groups the finer ones that may carry them on."""
    chosen = listed(wanted)
    spans = [span for it in chosen if not it.isdigit() and (span := age_range(it))]
    if not spans or ALL_AGES in spans or dimension(header, present) != "age":
        return chosen
    own = {label: span for label in present if (span := age_range(label))}
    finer = [it for it in own if any(own[it] != span and contains(span, own[it]) for span in spans)]
    return [*finer, *(it for it in chosen if not finer or age_range(it) in own.values())]


def carried_on(rows: Rows) -> Rows:
    """Where finer groups replace a group, or it replaces them, fill it in with their sum."""
    labels = rows.labels
    name = next((it for it in labels if dimension(it, labels[it].unique()) == "age"), None)
    spans = [age_range(label) or ALL_AGES for label in labels[name]] if name else []
    added: list[Rows] = []
    filled: dict[str, None] = {}
    aside: list[Array] = []
    for series, found, tiles in _replacements(rows, name, spans):
        added.append(found.set(series=np.full(len(found), series)))
        filled[labels[name].iloc[series]] = None
        aside += _set_aside_of_parts(rows, tiles, found["day"], series)
    if not added:
        return rows
    kept = rows.take(~np.isin(rows.key(), np.concatenate([it.key() for it in added])))
    values = {it: np.concatenate([part[it] for part in (kept, *added)]) for it in rows.values}
    extras = {
        it: np.concatenate([part.extras[it] for part in (kept, *added)]) for it in rows.extras
    }
    joined = replace(rows, values=values, extras=extras, aside=[*rows.aside, *aside])
    is_added = np.arange(len(joined)) >= len(kept)
    joined.enter(WIDER_AGES, joined["deaths"][is_added], "in")
    joined.tell(
        "age-groups-change",
        f"age groups change within the table. Where finer ones take their place, "
        f"{shortlist(map(repr, filled), 8)} are the sums of those.",
        "Select the wider groups or the finer ones, since they overlap.",
        warn=True,
        about=is_added,
    )
    return joined.sorted()


def _replacements(
    rows: Rows, name: str | None, spans: list[Span]
) -> Iterator[tuple[int, Rows, Array]]:
    """Yield each series of a wide age group with a sum that carries it on, and that sum's parts.

    `spans` are the ages of each series, by the stratum `name`.
    """
    labels, distinct = rows.labels, set(spans) - {ALL_AGES}
    wide = {one for one in distinct if any(it != one and contains(one, it) for it in distinct)}
    if not wide:
        return
    groups = combine([pd.factorize(labels[it])[0] for it in labels if it != name], len(labels))[0]
    order = np.flatnonzero(~np.isnan(rows["deaths"]) | rows.suppressed)
    own = np.split(order, np.searchsorted(rows["series"][order], np.arange(1, len(labels))))
    for series in (it for it, span in enumerate(spans) if span in wide and len(own[it])):
        peers = np.flatnonzero(groups == groups[series])
        parts = {spans[it]: own[it] for it in peers if it != series and len(own[it])}
        for found, tiles in _sums_of_parts(rows, rows["day"][own[series]], spans[series], parts):
            yield series, found, tiles


def _set_aside_of_parts(rows: Rows, parts: Array, days: Array, whole: int) -> list[Array]:
    """Copy for the series `whole` what was set aside of its `parts` during some days."""
    copies = []
    for table in rows.aside:
        is_then = (table["last"] >= days.min()) & (table["first"] <= days.max())
        own = table[is_then & np.isin(table["series"], parts)]
        copies.append(set_aside.changed(own, series=whole))
    return copies


def _sums_of_parts(
    rows: Rows, days: Array, span: Span, parts: dict[Span, Array]
) -> list[tuple[Rows, Array]]:
    """Add up, before and after a group's own days, the groups that then tile it.

    Each sum comes with the series of its parts.
    """
    found: list[tuple[Rows, Array]] = []
    day = rows["day"]
    for sign, edge in ((-1, -days[0]), (1, days[-1])):
        while True:
            beyond = {
                it: at[sign * day[at] > edge] for it, at in parts.items() if contains(span, it)
            }
            nearest = {it: (sign * day[at]).min() for it, at in beyond.items() if len(at)}
            first = min(nearest.values(), default=math.inf)
            tiles = tiling([it for it in nearest if nearest[it] == first], span, fewest=True)
            # Parts that always stood beside the group do not replace it.
            if all(len(beyond[it]) < len(parts[it]) for it in tiles) and not (found and tiles):
                break
            positions = np.concatenate([beyond[it] for it in tiles])
            _, where, sizes = np.unique(day[positions], return_inverse=True, return_counts=True)
            positions = positions[sizes[where] == len(tiles)]
            whole = rows.take(positions[np.argsort(day[positions], kind="stable")])
            whole = whole.merged(run_starts(whole["day"]))
            if "population" in whole.extras:
                whole.extras["population"] *= len(tiles)
            found.append((whole, np.unique(rows["series"][positions])))
            edge = (sign * whole["day"]).max()
    return found
