"""The estimates by period, and their sums through time from the draws.

A *window* is the set of dates that one sum is asked for. Masks of them come in two kinds:

``spans``, shaped (window, date)
    The dates asked for, the same for every series.
``counted``, shaped (series, window, date), or (window, date) for one series
    Those of them that a series' sum holds: the released periods that have a baseline.

An `Overhang` counts the periods that were asked for beyond the fit's dates.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesmort._core.arrays import Array
from bayesmort._core.intervals import COLUMNS, QUANTITIES, central_limits, check_level, with_limits
from bayesmort.models.baseline.agencies.euromomo import z_score
from bayesmort.results import account
from bayesmort.results.account import Overhang, left_out
from bayesmort.results.coupling import joint_draws, reordered
from bayesmort.results.record import Record


def window_draws(record: Record, series: int, counted: Array) -> dict[str, Array]:
    """Sum one series' draws over windows, NaN for an empty one. Each is shaped (draw, window)."""
    expected = window_sums(record.stored("expected", series), counted)
    if record.has("adjusted", series):
        adjusted = window_sums(record.draws("adjusted", series), counted)
    else:
        certain = window_sums(record.column("adjusted")[series], counted)
        adjusted = np.broadcast_to(certain, expected.shape)
    return {"adjusted": adjusted, "expected": expected, "excess": adjusted - expected}


def window_sums(values: Array, counted: Array) -> Array:
    """Sum values, whose last axis is the date, over windows. An empty window gives NaN.

    This is one matrix product, for speed with draws. Unlike in `window_points`, a NaN in any
    window spoils them all.
    """
    used = counted.any(axis=0)
    sums = values[..., used] @ counted[:, used].T.astype(float)
    sums[..., ~counted.any(axis=1)] = np.nan
    return sums


def joint_totals(record: Record, counted: Array, correlated: bool = True) -> dict[str, Array]:
    """Return every series' totals over its periods `counted`, each shaped (draw, series).

    Here `counted` is shaped (series, date). The totals are those of the series' own draws. If
    `correlated`, they are put in the order of the totals of the joint draws.
    """
    rows, totals = np.arange(len(counted)), {}
    each = [window_draws(record, series, mask[None]) for series, mask in enumerate(counted)]
    for name in ("adjusted", "expected"):
        totals[name] = np.hstack([own[name] for own in each])
        if correlated:
            draws_of = joint_draws(record, name, rows)
            joint = np.hstack([window_sums(draws_of(it), counted[[it]]) for it in rows.tolist()])
            totals[name] = reordered(totals[name], joint)
    return totals | {"excess": totals["adjusted"] - totals["expected"]}


def window_points(values: Array, counted: Array) -> Array:
    """Sum one series' values over windows shaped (window, date), NaN for an empty one."""
    return np.where(counted.any(axis=1), np.where(counted, values, 0).sum(axis=1), np.nan)


def window_spans(record: Record, spans: Array, counted: Array) -> dict[str, Array]:
    """Return the first and last period that each sum covers, and how many it covers."""
    # A sum that holds no period shows the dates that were asked for.
    shown = np.where(counted.any(axis=2, keepdims=True), counted, spans)
    return {
        "start": record.dates[shown.argmax(axis=2)].ravel(),
        "end": record.dates[::-1][shown[..., ::-1].argmax(axis=2)].ravel(),
        "periods": counted.sum(axis=2).ravel(),
    }


def window_totals(record: Record, series: int, counted: Array, level: float) -> dict[str, Array]:
    """Sum one series over windows of its counted periods, shaped (window, date), with limits."""
    draws = window_draws(record, series, counted)
    columns: dict[str, Array] = {}
    for name in QUANTITIES:
        point = window_points(record.column(name)[series], counted)
        columns |= with_limits(name, point, central_limits(draws[name], level))
    positive = np.where(np.isnan(columns["excess"]), np.nan, (draws["excess"] > 0).mean(axis=0))
    return columns | {"probability_positive": positive}


def total_over(
    record: Record, series: int, counted: Array, level: float | None = None
) -> dict[str, float]:
    """Sum one series over a mask of periods that all have an excess, with limits."""
    totals = window_totals(record, series, counted[None], record.level(level))
    return {name: totals[name].item() for name in COLUMNS}


def joined(rows: Iterable[Mapping[str, Array]]) -> dict[str, Array]:
    """Join the columns of one series after another."""
    rows = list(rows)
    return {name: np.concatenate([row[name] for row in rows]) for name in rows[0]}


def summarise(
    record: Record, spans: Array, overhang: Overhang, level: float | None
) -> pd.DataFrame:
    """Tabulate the sums over each window's released periods, with their limits."""
    level, counted = record.level(level), record.counted[:, None] & spans
    columns: dict[str, Any] = window_spans(record, spans, counted)
    columns |= joined(
        window_totals(record, series, windows, level) for series, windows in enumerate(counted)
    )
    account.check_headline(record, spans, columns["adjusted"], "taking its totals")
    _add_forecasts(record, spans, level, columns)
    columns["assumes_independent_periods"] = record.assumes_independent_periods
    return record.labelled(columns | left_out.columns(record, spans, counted, overhang), len(spans))


def _add_forecasts(record: Record, spans: Array, level: float, columns: dict[str, Array]) -> None:
    """Fill in the expected deaths of the windows that lie wholly after a series' last count."""
    if record.about.get("is_weighted"):
        # Weights are worked out only for the periods that have counts.
        return
    is_forecast = left_out.after_last_count(record) & np.isfinite(record.column("expected"))
    is_ahead = (is_forecast[:, None] | ~spans).all(axis=2)
    for series in np.flatnonzero(is_ahead.any(axis=1)).tolist():
        windows = spans[is_ahead[series]]
        draws = window_sums(record.stored("expected", series), windows)
        point = window_points(record.column("expected")[series], windows)
        rows = series * len(spans) + np.flatnonzero(is_ahead[series])
        for name, values in with_limits("expected", point, central_limits(draws, level)).items():
            columns[name][rows] = values


def running(
    record: Record, periods: Array, overhang: Overhang, level: float | None
) -> pd.DataFrame:
    """Tabulate the running totals over some `periods`, each given as a window of one date."""
    table = summarise(record, periods.cumsum(axis=0) > 0, overhang, level)
    dates = np.tile(record.dates[periods.any(axis=0)], len(record.strata))
    table.insert(record.strata.shape[1], "date", dates)
    return table


def by_period(record: Record, level: float | None) -> pd.DataFrame:
    """Tabulate every series and period."""
    columns = {name: values.ravel() for name, values in record.arrays("estimates").items()}
    columns["date"] = np.tile(record.dates, len(record.strata))
    if level is not None and level != record.about["level"]:
        columns |= _period_limits(record, level)
    unit = record.arrays("baseline").get("z_unit")
    if unit is not None:
        columns["z_score"] = z_score(columns["adjusted"], columns["expected"], unit.ravel())
    if record.about["summed_over"]:
        columns |= left_out.by_period(record)
    return record.labelled(columns, len(record.dates))


def _period_limits(record: Record, level: float) -> dict[str, Array]:
    """Return the limits of every period at another level, as flat columns of the table."""
    level = check_level(level)
    columns: dict[str, Array] = {}
    for name in QUANTITIES:
        each = [central_limits(record.draws(name, it), level) for it in range(len(record.strata))]
        columns |= with_limits(name, record.column(name).ravel(), np.hstack(each))
    return columns
