"""The deaths whose effect is measured: a cause's counts, or the excess draws of a fit."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesmort._core.arrays import Array
from bayesmort.data import calendars
from bayesmort.data.calendars import DAYS_PER_YEAR
from bayesmort.demography import age_counts, inputs, joining
from bayesmort.demography.inputs import ByAge
from bayesmort.errors import InputError, shortlist, suggest, warn
from bayesmort.results.fit import Fit, load
from bayesmort.strata import causes
from bayesmort.strata.ages import age_name, edges_of, is_unknown
from bayesmort.strata.dimensions import usual_name
from bayesmort.strata.labels import Labels, match_labels, sex_of
from bayesmort.strata.totals import is_total

Totals = float | Mapping[str, float]


@dataclass(frozen=True)
class Burden:
    """One series' deaths by age group.

    Attributes
    ----------
    edges, deaths
        The groups and their deaths: the mean if there are draws.
    scale
        The factor by which the deaths counted were scaled.
    draws, baseline, periods
        From a fit: the excess by draw and group, the deaths that it expected in all, and the
        fewest periods summed in a group.
    years
        The length of time that the deaths cover.
    """

    edges: Array
    deaths: Array
    scale: float = 1.0
    draws: Array | None = None
    baseline: float | None = None
    periods: int | None = None
    years: float = 1.0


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
    return replace(table, frame=sums.reset_index())


def from_cause(table: ByAge, keys: Sequence[Labels], totals: Totals | None) -> dict[Labels, Burden]:
    """Return the deaths of some series, scaled by a factor that selecting a sex leaves alone."""
    rows = joining.series(table)
    counts = {}
    for key in keys:
        if rows[key]["deaths"].isna().all():
            warn(f"{table.place(*key)} is blank throughout and was left out.")
        else:
            counts[key] = _counts(rows[key], table.place(*key))
    factors = _factors(table, list(counts), totals)
    return {
        key: Burden(found.edges, found.values * factors[key], factors[key])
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
            warn(f"Every series was scaled by the factor that gives {wholes[0]} {totals:,g}.")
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
        if not 0.5 <= total / counted <= 2:
            warn(
                f"{table.place(label)}: {counted:,.0f} deaths were scaled to {total:,g}. "
                "Check that both are of the same place and year."
            )
        factors[label] = total / counted
    return {key: factors[anchors[joining.describe(region_of[key])]] for key in keys}


def _both_sexes(rows: pd.DataFrame, place: str) -> float:
    sexes = dict(iter(rows.groupby("sex"))) if "sex" in rows else {"total": rows}
    both = {sex: part for sex, part in sexes.items() if sex_of(sex) == "total"}
    return sum(_counts(part, place).values.sum() for part in (both or sexes).values())


@dataclass(frozen=True)
class Excess:
    """A fit's excess in one year. `table` has each series' `position` among the draws."""

    table: ByAge
    draws: Array
    full: int
    years: float
    unit: str


def read_fit(source: Any, year: int) -> Excess:
    """Sum the draws of a fit, or of its file, over the periods that end in a year."""
    is_file = isinstance(source, str | os.PathLike)
    fit = load(source) if is_file else source
    if not isinstance(fit, Fit):
        raise InputError("fit must be the result of bayesmort.estimate, or the name of its file.")
    name = Path(source).name if is_file else "The fit"
    if not fit.about.get("has_baseline", True):
        raise InputError(f"{name} is a nowcast, which has no excess. Use estimate.")
    dates = pd.DatetimeIndex(fit.table()["date"].unique()).sort_values()
    if year not in dates.year:
        raise InputError(
            f"{name} runs from {dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}, outside {year}. "
            "Choose another year."
        )
    if fit.about["mode"] == "frequentist":
        warn(
            f"{name} is frequentist, so it takes periods as independent and the limits of the "
            "reduction are too narrow. Use the Bayesian mode for a credible interval."
        )
    totals = fit.total_draws(start=f"{year}-01-01", end=f"{year}-12-31")
    labels = {usual_name(column): totals[column].to_numpy() for column in fit.strata}
    if "age" not in labels or len(labels) < len(fit.strata.columns):
        raise InputError(f"{name} needs one stratum of ages. Estimate deaths by age group.")
    frame = pd.DataFrame(labels, dtype=str).assign(
        position=np.arange(totals.sizes["series"]),
        periods=totals["periods"].to_numpy(),
        baseline=totals["expected"].mean("draw").to_numpy(),
    )
    table = ByAge(name, frame, tuple(column for column in labels if column != "age"))
    draws = totals["excess"].transpose("draw", "series").to_numpy().astype(float)
    frequency, days = fit.about["frequency"], np.arange(*calendars.new_year(year + np.arange(2)))
    ends = days[calendars.period_end(days, frequency, dates[0].day_of_week) == days]
    # Only weeks do not add up to the calendar year.
    span = 7 * len(ends) / DAYS_PER_YEAR if frequency == "weekly" else 1.0
    return Excess(table, draws, len(ends), span, f"{calendars.period_name(frequency)}s")


def from_fit(
    excess: Excess, table: ByAge, keys: Sequence[Labels], partial_year: bool
) -> dict[Labels, Burden]:
    """Return the excess of each series whose age groups cover every age and the whole year."""
    rows, found, faults = joining.series(table), {}, []
    for key in keys:
        try:
            found[key] = _excess_of(excess, rows[key], table.place(*key), partial_year)
        except InputError as error:
            faults.append(str(error))
    if not found:
        raise InputError(faults[0])
    for fault in faults:
        warn(f"Left out {fault}")
    return found


def _excess_of(excess: Excess, rows: pd.DataFrame, place: str, partial_year: bool) -> Burden:
    spans = age_counts.by_span(list(rows["age"]), place)
    chosen = age_counts.finest(spans, place)
    edges = edges_of(chosen)
    if loose := [span for span in spans if not np.isin(span, edges).all()]:
        warn(f"{place}: left out {shortlist(map(age_name, loose))}, which others overlap.")
    if any(map(is_unknown, rows["age"])):
        warn(f"{place}: the excess of unknown age was left out.")
    used = rows.iloc[[spans[span] for span in chosen]]
    draws = excess.draws[:, used["position"]]
    periods = np.where(np.isfinite(draws).all(axis=0), used["periods"], 0)
    fewest = int(periods.min())
    if fewest < (1 if partial_year else excess.full):
        remedy = "Estimate the whole year, or take the others as having none with --partial-year."
        raise InputError(
            f"{place}: {age_name(chosen[periods.argmin()])} has an excess in {fewest} of the "
            f"year's {excess.full} {excess.unit}. {remedy if fewest else 'Its notes say why.'}"
        )
    baseline = float((used["baseline"] * excess.full / periods).sum())
    whole = fewest == excess.full
    return Burden(
        edges, draws.mean(axis=0), 1.0, draws, baseline if whole else None, fewest, excess.years
    )
