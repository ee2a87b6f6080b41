"""Relative measures of the excess, from the draws. A ratio for a span is the ratio of its sums."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from bayesmort._core.arrays import Array
from bayesmort._core.intervals import check_level
from bayesmort.data.panel import build_panel
from bayesmort.data.read import read_deaths
from bayesmort.errors import DataWarning, InputError, shortlist
from bayesmort.results.record import QUANTITIES, Record
from bayesmort.results.totals import window_draws, window_points, window_spans
from bayesmort.strata.labels import match_labels
from bayesmort.strata.selection import find_stratum

PER = 100_000


def population(record: Record) -> Array | None:
    """Return the population in each estimated period, shaped (series, date)."""
    held = record.groups["observed_data"].get("population")
    return None if held is None else held.values[:, -len(record.dates) :]


def measures(record: Record, spans: Array, cause_deaths: Any, level: float | None) -> pd.DataFrame:
    """Tabulate every measure that the inputs allow."""
    level = record.about["level"] if level is None else check_level(level)
    counted = record.counted[:, None] & spans
    points = {name: window_points(record.column(name), counted) for name in QUANTITIES}
    given = {}
    if (people := population(record)) is not None:
        given["people"] = window_points(people, counted) / np.maximum(counted.sum(axis=2), 1)
    if cause_deaths is not None:
        given["cause"] = window_points(_cause_counts(record, cause_deaths), counted)

    rows: dict[str, list[Array]] = {}
    for series, mask in enumerate(counted):
        draws = window_draws(record, series, mask)
        known = {name: values[series] for name, values in given.items()}
        known["spread"] = draws["expected"].std(axis=0)
        with np.errstate(divide="ignore", invalid="ignore"):
            point = _ratios(**{name: points[name][series] for name in QUANTITIES}, **known)
            drawn = _ratios(**draws, **known)
        # The baseline's own noise is the z-score's unit, so only the delay makes it uncertain.
        with np.errstate(divide="ignore", invalid="ignore"):
            drawn["z_score"] = (draws["adjusted"] - points["expected"][series]) / known["spread"]
        for name, values in drawn.items():
            # An expected count of zero makes a ratio infinite, which no interpolation survives.
            tails = [(1 - level) / 2, (1 + level) / 2]
            lower, upper = np.quantile(values, tails, axis=0, method="nearest")
            if name == "z_score":
                lower, upper = np.minimum(lower, point[name]), np.maximum(upper, point[name])
            for suffix, column in (("", point[name]), ("_lower", lower), ("_upper", upper)):
                rows.setdefault(name + suffix, []).append(column)
    columns = window_spans(record, spans, counted)
    return record.labelled(
        columns | {name: np.concatenate(each) for name, each in rows.items()}, len(spans)
    )


def _ratios(
    adjusted: Array,
    expected: Array,
    excess: Array,
    spread: Array,
    people: Array | None = None,
    cause: Array | None = None,
) -> dict[str, Array]:
    # No deaths where none were expected is no excess.
    nothing = (adjusted == 0) & (expected == 0)
    ratios = {
        "p_score": np.where(nothing, 0, 100 * excess / expected),
        "attributable_percent": np.where(nothing, 0, 100 * excess / adjusted),
        "smr": np.where(nothing, 1, adjusted / expected),
        "z_score": excess / spread,
    }
    if people is not None:
        ratios["excess_per_100k"] = PER * excess / people
    if cause is not None:
        # As the excess falls to zero the share grows without bound; below zero it means nothing.
        unbounded = np.where(np.isnan(excess + cause), np.nan, np.inf)
        ratios["cause_percent"] = np.where(excess > 0, 100 * cause / excess, unbounded)
    return ratios


def _cause_counts(record: Record, source: Any) -> Array:
    """Return a cause's deaths on the fit's series and dates, NaN where it has none."""
    panel = build_panel(read_deaths(source))
    names = {column: find_stratum(column, list(panel.strata)) for column in record.strata}
    if None in names.values() or len(names) != panel.strata.shape[1]:
        raise InputError(
            f"The cause's deaths have the strata {list(panel.strata)} and the fit has "
            f"{list(record.strata)}. Give both the same stratum columns."
        )
    ours = record.strata.copy()
    for column, theirs in names.items():
        ours[column] = ours[column].map(match_labels(ours[column], panel.strata[theirs]))
    theirs_rows = panel.strata[list(names.values())].to_numpy(object)
    index = {tuple(labels): row for row, labels in enumerate(theirs_rows)}
    counts = np.full(record.counted.shape, np.nan)
    _, here, there = np.intersect1d(record.dates, panel.dates, return_indices=True)
    for series, labels in enumerate(ours.to_numpy(object)):
        if tuple(labels) in index:
            counts[series, here] = panel.deaths[index[tuple(labels)], there]
    lacking = np.isnan(counts) & record.counted
    if lacking.all(where=record.counted):
        raise InputError(
            "The cause's deaths share no series and date with the fit "
            f"({shortlist(record.names, 2, '; ')}; {record.dates[0]} to {record.dates[-1]}). Check "
            "their labels and the day weeks end on."
        )
    if lacking.any():
        series, date = np.argwhere(lacking)[0]
        warnings.warn(
            f"The cause has no count in {lacking.sum():,} released periods, such as "
            f"{record.dates[date]} in {record.names[series]}; spans that hold one have no "
            "cause_percent. Write zeros where there were no deaths.",
            DataWarning,
            stacklevel=4,
        )
    return counts
