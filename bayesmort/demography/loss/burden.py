"""The deaths whose effect is measured: their common form, and a cause's counts in that form."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from bayesmort._core.arrays import Array
from bayesmort.demography import age_counts, inputs, joining
from bayesmort.demography.inputs import ByAge
from bayesmort.demography.lacking import Lack
from bayesmort.errors import InputError, shortlist, suggest, warn_of
from bayesmort.messages import message
from bayesmort.strata import causes
from bayesmort.strata.ages import is_unknown
from bayesmort.strata.labels import Labels, match_labels, sex_of
from bayesmort.strata.totals import is_total

Totals = float | Mapping[str, float]
# Scaling deaths up or down by more than this factor gets a warning.
LARGEST_PLAIN_SCALING = 2


@dataclass(frozen=True)
class Burden:
    """One series' deaths by age group.

    Attributes
    ----------
    edges, deaths
        The groups and their deaths. From a fit, these are the `excess` of its totals.
    scale
        The factor by which the deaths counted were scaled.
    draws, baseline, periods
        From a fit: the excess by draw and group, the deaths that it expected in all, and the
        fewest periods summed in a group.
    years
        The length of time that the deaths cover.
    lacks, lacks_by_age
        What the deaths do not hold: of no one age group, and of each.
    """

    edges: Array
    deaths: Array
    scale: float = 1.0
    draws: Array | None = None
    baseline: float | None = None
    periods: int | None = None
    years: float = 1.0
    lacks: tuple[Lack, ...] = ()
    lacks_by_age: tuple[list[Lack], ...] = ()


def read_cause(source: Any, year: int, wanted: Sequence[str], read: inputs.Options | None) -> ByAge:
    """Read the deaths of a year from the causes wanted, summing any days or weeks."""
    table = inputs.read_counts(source, "deaths", read).in_year(year)
    if wanted:
        chosen = joining.choose_causes(table, wanted)
        table = table.keep(table.frame["cause"].isin(chosen))
    present = list(table.frame["cause"].unique()) if "cause" in table.frame else []
    if len(present) > 1 and (not wanted or any(map(causes.is_all_causes, present))):
        examples = [causes.split(label)[0] for label in present if not causes.is_all_causes(label)]
        raise InputError(
            f"{table.name} has several causes, such as {shortlist(examples[::-1], 3, '; ')}. "
            "Choose with --where cause=NAME, leaving out the total."
        )
    cell = [*table.strata, "age"]
    apart = [name for name in ("day", "cause") if name in table.frame]
    if not apart:
        return table
    if (twice := table.frame.duplicated([*cell, *apart])).any():
        row = table.frame[twice].iloc[0]
        when = f" on {row['day']:%Y-%m-%d}" if "day" in apart else ""
        raise InputError(
            f"{table.place(*row[list(table.strata)])}: {row['age']} has two rows{when}, a double "
            "count. Remove one, or add the column that tells them apart."
        )
    groups = table.frame.groupby(cell, sort=False)["deaths"]
    sums = groups.sum().where(groups.count() == groups.size())
    # Of unknown age, the counts that are there are kept, beside the blank that marks the others.
    partial = groups.sum()[sums.isna()].reset_index()
    partial = partial[partial["age"].map(is_unknown).to_numpy(bool)]
    frame = sums.reset_index()
    return replace(table, frame=pd.concat([frame, partial]) if len(partial) else frame)


def from_cause(table: ByAge, keys: Sequence[Labels], totals: Totals | None) -> dict[Labels, Burden]:
    """Return the deaths of some series, scaled by a factor that selecting a sex leaves alone."""
    rows = joining.series(table)
    counts = {}
    for key in keys:
        if rows[key]["deaths"].isna().all():
            joining.warn_blank(table, key)
        else:
            counts[key] = _counts(rows[key], table.place(*key))
    factors = _factors(table, list(counts), totals)
    return {
        # Scaling brings the deaths to their total, whatever the age groups lacked.
        key: Burden(
            found.edges,
            found.values * factors[key],
            factors[key],
            lacks=found.lacks if totals is None else (),
        )
        for key, found in counts.items()
    }


def _counts(rows: pd.DataFrame, place: str) -> age_counts.Counts:
    return age_counts.partition(
        list(rows["age"]), rows["deaths"].to_numpy(float), place, deaths=True
    )


def _factors(table: ByAge, keys: list[Labels], totals: Totals | None) -> dict[Labels, float]:
    """Return the factor that brings each region, both sexes together, to its total."""
    if totals is None or not keys:
        return dict.fromkeys(keys, 1.0)
    shown = [at for at, column in enumerate(table.strata) if column != "sex"]
    region_of = {key: tuple(key[at] for at in shown) for key in keys}
    regions = {joining.describe(region): region for region in region_of.values()}
    if isinstance(totals, Mapping):
        same = match_labels(map(str, totals), regions)
        for label in totals:
            if str(label) not in same:
                raise InputError(f"Cannot scale {label!r}. {suggest(str(label), regions)}")
        given = {same[str(label)]: total for label, total in totals.items()}
        if unscaled := [label for label in regions if label not in given]:
            raise InputError(
                f"--scale-to has no total for {shortlist(unscaled)}. Give one for each, or select "
                "with --where."
            )
        anchors = {label: label for label in regions}
    else:
        wholes = [label for label in regions if len(regions) == 1 or is_total(label, regions)]
        if len(wholes) != 1:
            raise InputError(
                f"--scale-to {totals:g} may be the total of any of {shortlist(regions)}. Give "
                f'each its own, as in --scale-to "{next(iter(regions))}=N", or select one.'
            )
        if len(regions) > 1:
            cause = f"Every series was scaled by the factor that gives {wholes[0]} {totals:,g}."
            remedy = "To scale each region by itself, give --scale-to REGION=N for each."
            warn_of([message("scaled-alike", cause, remedy, warn=True)])
        given, anchors = {wholes[0]: totals}, dict.fromkeys(regions, wholes[0])
    factors = {}
    for label, total in given.items():
        if not 0 < total < math.inf:
            raise InputError(f"--scale-to must be a positive number of deaths, not {total}.")
        rows = table.frame
        for at, wanted in zip(shown, regions[label], strict=True):
            rows = rows[rows[table.strata[at]] == wanted]
        counted = _both_sexes(rows, table.place(label))
        if not counted:
            raise InputError(f"{table.place(label)} has no deaths to scale. Drop --scale-to.")
        if not 1 / LARGEST_PLAIN_SCALING <= total / counted <= LARGEST_PLAIN_SCALING:
            cause = f"{table.place(label)}: {counted:,.0f} deaths were scaled to {total:,g}."
            remedy = "Check that both are of the same place and year."
            warn_of([message("scaled-far", cause, remedy, warn=True, series=[label])])
        factors[label] = total / counted
    return {key: factors[anchors[joining.describe(region_of[key])]] for key in keys}


def _both_sexes(rows: pd.DataFrame, place: str) -> float:
    sexes = dict(iter(rows.groupby("sex"))) if "sex" in rows else {"total": rows}
    both = {sex: part for sex, part in sexes.items() if sex_of(sex) == "total"}
    return sum(_counts(part, place).values.sum() for part in (both or sexes).values())
