"""The excess draws of a fit as the deaths whose effect is measured, and what they lack."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesmort._core.arrays import Array
from bayesmort.data import calendars
from bayesmort.data.calendars import DAYS_PER_YEAR
from bayesmort.demography import age_counts, joining
from bayesmort.demography.inputs import ByAge
from bayesmort.demography.lacking import Lack, lack
from bayesmort.demography.loss.burden import Burden
from bayesmort.errors import InputError, count, warn_of
from bayesmort.messages import message
from bayesmort.results.fit import Fit, load
from bayesmort.results.year_counts import YearCounts, year_counts
from bayesmort.strata.ages import ALL_AGES, age_name, edges_of, is_unknown
from bayesmort.strata.dimensions import usual_name
from bayesmort.strata.labels import Labels


@dataclass(frozen=True)
class Excess:
    """A fit's excess in one year. `table` has each series' `position` among the draws.

    Series that could not be fitted come after the last of them, as they do among the `counts`.
    `full` is the number of periods that end in the year, and `years` is their length.
    """

    table: ByAge
    draws: Array
    full: int
    years: float
    unit: str
    counts: YearCounts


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
    if fit.about["mode"] == "frequentist" and not fit.about.get("draws_paths"):
        cause = (
            f"{name} is frequentist, so it takes periods as independent and the limits of the "
            "reduction are too narrow."
        )
        remedy = "Use the Bayesian mode for a credible interval."
        warn_of([message("frequentist-limits", cause, remedy, warn=True)])
    frequency, days = fit.about["frequency"], np.arange(*calendars.new_year(year + np.arange(2)))
    ends = days[calendars.period_end(days, frequency, dates[0].day_of_week) == days]
    counts = year_counts(fit, ends.astype("datetime64[D]"))
    labels = {usual_name(column): values.to_numpy() for column, values in counts.strata.items()}
    if "age" not in labels or len(labels) < len(fit.strata.columns):
        raise InputError(f"{name} needs one stratum of ages. Estimate deaths by age group.")
    first, last = f"{year}-01-01", f"{year}-12-31"
    totals = fit.totals(first, last)
    frame = pd.DataFrame(labels, dtype=str).assign(
        position=np.arange(len(counts.strata)),
        periods=counts.counted.sum(axis=1),
        baseline=totals["expected"],
        excess=totals["excess"],
    )
    table = ByAge(name, frame, tuple(column for column in labels if column != "age"))
    draws = (
        fit.total_draws(first, last)["excess"].transpose("draw", "series").to_numpy().astype(float)
    )
    # Only weeks do not add up to the calendar year.
    span = 7 * len(ends) / DAYS_PER_YEAR if frequency == "weekly" else 1.0
    return Excess(table, draws, len(ends), span, calendars.period_name(frequency), counts)


def from_fit(
    excess: Excess, table: ByAge, keys: Sequence[Labels], partial_year: bool
) -> dict[Labels, Burden]:
    """Return the excess of each series whose age groups cover every age and the whole year."""
    rows, found, faults = joining.series(table), {}, {}
    for key in keys:
        try:
            found[key] = _excess_of(excess, rows[key], table.place(*key), partial_year)
        except InputError as error:
            faults[joining.describe(key)] = str(error)
    if not found:
        raise InputError(next(iter(faults.values())))
    remedy = "Until then it has no row."
    warn_of(
        message("series-incomplete", f"Left out {fault}", remedy, warn=True, series=[name])
        for name, fault in faults.items()
    )
    return found


def _excess_of(excess: Excess, every: pd.DataFrame, place: str, partial_year: bool) -> Burden:
    is_fitted = every["position"] < excess.draws.shape[1]
    # All labels are read together, so that a bare number does not reach over an unfitted group.
    groups = age_counts.by_span(list(every["age"]), place)
    spans = {span: row for span, row in groups.items() if is_fitted.iloc[row]}
    try:
        chosen = age_counts.finest(spans, place)
    except InputError:
        if not (unfitted := sorted(groups.keys() - spans.keys() - {ALL_AGES})):
            raise
        raise InputError(
            f"{place}: there is a gap at {age_name(unfitted[0])}, which could not be fitted. Join "
            "it to another age group in the data."
        ) from None
    edges = edges_of(chosen)
    if loose := [span for span in spans if not np.isin(span, edges).all()]:
        warn_of([age_counts.overlapped(place, loose)])
    used = every.iloc[[spans[span] for span in chosen]]
    draws = excess.draws[:, used["position"]]
    periods = np.where(np.isfinite(draws).all(axis=0), used["periods"], 0)
    fewest = int(periods.min())
    if fewest < (1 if partial_year else excess.full):
        remedy = "Estimate the whole year, or take the others as having none with --partial-year."
        raise InputError(
            f"{place}: {age_name(chosen[periods.argmin()])} has an excess in {fewest} of the "
            f"year's {excess.full} {excess.unit}s. {remedy if fewest else 'Its notes say why.'}"
        )
    baseline = float((used["baseline"] * excess.full / periods).sum())
    whole = fewest == excess.full
    unknown = every["position"][every["age"].map(is_unknown).to_numpy(bool)].to_numpy()
    lacks = _of_no_age_group(
        excess.counts.counts,
        used["position"].to_numpy(),
        unknown,
        every["position"].iloc[groups[ALL_AGES]] if ALL_AGES in groups else None,
    )
    if len(unknown):
        cause = f"{place}: the excess of unknown age was left out."
        remedy = "See `left_out`. To include it, spread those deaths over the ages in the data."
        warn_of([message("unknown-ages-left-out", cause, remedy, warn=True)])
    return Burden(
        edges,
        used["excess"].to_numpy(float),
        draws=draws,
        # A cause that did not yet exist has no baseline to hold against the life table.
        baseline=baseline if whole and baseline else None,
        periods=fewest,
        years=excess.years,
        lacks=tuple(lacks),
        lacks_by_age=tuple(_of_series(excess, at) for at in used["position"]),
    )


def _of_no_age_group(counts: Array, parts: Array, unknown: Array, total: int | None) -> list[Lack]:
    """Return the deaths of unknown age, and those that only the series of all ages has."""
    lacks, stated = [], np.nansum(counts[unknown], axis=0)
    if np.isnan(counts[unknown]).all(axis=1).any():
        lacks.append(lack("unknown age"))
    elif stated.any():
        lacks.append(lack("unknown age", stated.sum()))
    if total is not None:
        rest = counts[total] - counts[parts].sum(axis=0) - stated
        rounding = age_counts.rounding_of(counts[[total, *parts]])
        terms = len(parts) * int(np.isfinite(rest).sum())
        if np.nansum(rest) >= age_counts.beyond_rounding(terms, rounding):
            lacks.append(lack("what all ages have beyond the age groups", np.nansum(rest)))
    return lacks


def _of_series(excess: Excess, series: int) -> list[Lack]:
    """Return what the total of one series lacks of the year, within the fit's dates and outside."""
    year, lacks = excess.counts, []
    counts = year.counts[series]
    if text := year.left_out[series]:
        has_blank = np.isnan(counts[year.estimated & ~year.counted[series]]).any()
        lacks.append(Lack(text, np.nan if has_blank else year.deaths_left_out[series]))
    if len(outside := counts[~year.estimated]):
        what = f"{count(len(outside), excess.unit)} outside the fit's dates"
        lacks.append(lack(what, outside.sum()))
    return lacks
