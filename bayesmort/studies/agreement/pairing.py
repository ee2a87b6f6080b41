"""Which series of one source is which of another. In doubt, a series stays unmatched."""

from dataclasses import dataclass, field

import pandas as pd

from bayesmort.data.official import Estimates
from bayesmort.errors import InputError, shortlist, where_option
from bayesmort.messages import Message, message
from bayesmort.strata.causes import is_all_causes
from bayesmort.strata.dimensions import dimension
from bayesmort.strata.labels import canonical, respelled
from bayesmort.strata.matching import pair_columns, unpaired
from bayesmort.strata.selection import Where, chosen_rows, stratum


@dataclass
class Matching:
    """Pairs of series by position; for each side, the others and why; and what was assumed."""

    pairs: list[tuple[int, int]] = field(default_factory=list)
    unmatched: tuple[dict[int, str], dict[int, str]] = field(default_factory=lambda: ({}, {}))
    notes: list[Message] = field(default_factory=list)


def match_series(first: Estimates, second: Estimates, where: Where | None = None) -> Matching:
    """Pair the series of two sources, after `where` has selected on either."""
    sides, found = (first, second), Matching()
    paired = pair_columns(first.strata, second.strata)
    shared = (list(paired), list(paired.values()))
    spellings = {
        ours: respelled(first.strata[ours], second.strata[theirs])
        for ours, theirs in paired.items()
    }
    tables, chosen = _selected(sides, paired, spellings, where or {})

    # Where only one side is split by a column, one of its labels must stand for the other side.
    guessed = []
    for side, source in enumerate(sides):
        for column in unpaired(source.strata, shared[side]):
            table, other = tables[side], sides[1 - side].name
            present = list(table[column].unique())
            label = present[0] if len(present) == 1 and column in chosen else None
            label = label or _whole(column, present)
            if label is None:
                label = _only_label(source.name, column, present, other)
                guessed.append((side, f"{column} {label!r} in {source.name}"))
            cause = f"{other} has no {column}, and was held against {label!r}."
            found.notes.append(message("stratum-on-one-side", cause))
            for series in table.index[table[column] != label]:
                found.unmatched[side][series] = f"{other} is not split by {column}"
            tables[side] = table[table[column] == label]
    if len({side for side, _ in guessed}) == 2:
        raise InputError(
            f"Cannot tell whether {' and '.join(text for _, text in guessed)} are the same series. "
            "Give both the same columns and labels."
        )

    # The series of the second side that have no partner yet, by their labels.
    waiting = {
        tuple(row): series
        for series, row in zip(tables[1].index, tables[1][shared[1]].to_numpy(object), strict=True)
    }
    for series, row in zip(tables[0].index, tables[0][shared[0]].to_numpy(object), strict=True):
        key = tuple(spellings[column].get(it) for column, it in zip(paired, row, strict=True))
        if key in waiting:
            found.pairs.append((series, waiting.pop(key)))
        else:
            found.unmatched[0][series] = f"{second.name} has no such series"
    found.unmatched[1].update(dict.fromkeys(waiting.values(), f"{first.name} has no such series"))
    return found


def _selected(
    sides: tuple[Estimates, Estimates],
    paired: dict[str, str],
    spellings: dict[str, dict[str, str]],
    where: Where,
) -> tuple[list[pd.DataFrame], set[str]]:
    """Select on the side that has each column, and carry the choice over to the other.

    Returns the series that are left on each side, and the columns by which they were selected.
    """
    tables, chosen = [side.strata for side in sides], set()
    for name, wanted in where.items():
        column = stratum(name, list(dict.fromkeys([*tables[0], *tables[1]])))
        side = 0 if column in tables[0] else 1
        chosen.add(column)
        tables[side] = tables[side][chosen_rows(tables[side], {column: wanted}, [column])]
        for ours, theirs in paired.items():
            if (ours, theirs)[side] == column:
                translated = tables[0][ours].map(spellings[ours])
                if side == 0:
                    tables[1] = tables[1][tables[1][theirs].isin(translated)]
                else:
                    tables[0] = tables[0][translated.isin(tables[1][theirs])]
    if not all(len(table) for table in tables):
        raise InputError("Only one of the two has the series that you selected. Select others.")
    return tables, chosen


def _whole(column: str, present: list[str]) -> str | None:
    """Return the label that covers everyone. A place never does: the other side may be anywhere."""
    if dimension(column, present) == "region":
        return None
    wholes = [it for it in present if canonical(it) == "total" or is_all_causes(it)]
    return wholes[0] if len(wholes) == 1 else None


def _only_label(name: str, column: str, present: list[str], other: str) -> str:
    if len(present) == 1 and dimension(column, present) in (None, "region"):
        return present[0]
    raise InputError(
        f"{name} has the {column} {shortlist(map(repr, present))}, and {other} does not say which "
        f"it covers. Choose it, as in {where_option(column, present[0])}, "
        "or compare a total."
    )
