"""Sums through time, from the draws."""

from typing import Any, Literal

import numpy as np
import pandas as pd

from bayesmort._core.arrays import Array
from bayesmort._core.intervals import check_level, limits, widened
from bayesmort.data.calendars import DateLike, as_day
from bayesmort.errors import InputError, suggest
from bayesmort.results.record import QUANTITIES, Record

By = Literal["year", "quarter", "month", "period"]
_MONTHS = {"year": 12, "quarter": 3, "month": 1}


def windows(record: Record, start: DateLike | None, end: DateLike | None, by: str | None) -> Array:
    """Say which dates each sum spans, shaped (window, date). A period belongs where it ends."""
    dates = record.dates
    first = dates[0] if start is None else as_day(start, "start")
    last = dates[-1] if end is None else as_day(end, "end")
    inside = (dates >= first) & (dates <= last)
    if not inside.any():
        raise InputError(
            f"No period ends between {first} and {last}; the fit runs from {dates[0]} to "
            f"{dates[-1]}. Choose dates within it."
        )
    if by is None:
        return inside[None]
    if by == "period":
        return np.eye(len(dates), dtype=bool)[inside]
    if by not in _MONTHS:
        raise InputError(f"Cannot total by {by!r}. {suggest(str(by), [*_MONTHS, 'period'])}")
    keys = dates.astype("datetime64[M]").astype(int) // _MONTHS[by]
    return inside & (keys == np.unique(keys[inside])[:, None])


def window_draws(record: Record, series: int, counted: Array) -> dict[str, Array]:
    """Sum one series' draws over windows, NaN for an empty one. Each is shaped (draw, window)."""
    used = counted.any(axis=0)
    weights = counted[:, used].T.astype(float)
    blank = np.where(counted.any(axis=1), 0, np.nan)
    expected = record.stored("expected", series)[:, used] @ weights + blank
    if record.has("adjusted", series):
        adjusted = record.draws("adjusted", series)[:, used] @ weights + blank
    else:
        certain = record.column("adjusted")[series, used] @ weights + blank
        adjusted = np.broadcast_to(certain, expected.shape)
    return {"adjusted": adjusted, "expected": expected, "excess": adjusted - expected}


def window_points(values: Array, counted: Array) -> Array:
    """Sum values shaped (series, date) over windows shaped (series, window, date)."""
    # One small product for each series keeps its digits independent of the others.
    sums = [np.where(mask, row, 0).sum(axis=1) for row, mask in zip(values, counted, strict=True)]
    return np.where(counted.any(axis=2), sums, np.nan)


def window_spans(record: Record, spans: Array, counted: Array) -> dict[str, Array]:
    """Return the first and last period that each sum covers, and how many it covers."""
    shown = np.where(counted.any(axis=2, keepdims=True), counted, spans)
    return {
        "start": record.dates[shown.argmax(axis=2)].ravel(),
        "end": record.dates[::-1][shown[..., ::-1].argmax(axis=2)].ravel(),
        "periods": counted.sum(axis=2).ravel(),
    }


def summarise(record: Record, spans: Array, level: float | None) -> pd.DataFrame:
    """Tabulate the sums over each window's released periods, with their limits."""
    level = record.about["level"] if level is None else check_level(level)
    counted = record.counted[:, None] & spans
    bounds = np.empty((len(QUANTITIES), 2, *counted.shape[:2]))
    positive = np.empty(counted.shape[:2])
    for series, mask in enumerate(counted):
        draws = window_draws(record, series, mask)
        stacked = np.stack([draws[name] for name in QUANTITIES], axis=1)
        bounds[:, :, series] = limits(stacked, level).swapaxes(0, 1)
        positive[series] = np.where(mask.any(axis=1), (draws["excess"] > 0).mean(axis=0), np.nan)

    columns: dict[str, Any] = window_spans(record, spans, counted)
    for name, (lower, upper) in zip(QUANTITIES, bounds, strict=True):
        point = window_points(record.column(name), counted)
        if name == "adjusted":
            lower, upper = widened(lower, upper, point)
        columns |= {
            name: point.ravel(),
            f"{name}_lower": lower.ravel(),
            f"{name}_upper": upper.ravel(),
        }
    columns["probability_positive"] = positive.ravel()
    columns["assumes_independent_periods"] = record.about["mode"] == "frequentist"
    return record.labelled(columns, len(spans))


def period_limits(record: Record, level: float) -> dict[str, Array]:
    """Return the limits of every period at another level, as flat columns of the table."""
    level = check_level(level)
    columns: dict[str, Array] = {}
    for name in QUANTITIES:
        each = [limits(record.draws(name, series), level) for series in range(len(record.strata))]
        lower, upper = np.hstack(each)
        if name == "adjusted":
            lower, upper = widened(lower, upper, record.column(name).ravel())
        columns |= {f"{name}_lower": lower, f"{name}_upper": upper}
    return columns


def readable(table: pd.DataFrame, strata: list[str], names: tuple[str, ...]) -> pd.DataFrame:
    """Round totals for display, with the interval beside the excess."""

    def whole(value: float) -> str:
        return "" if np.isnan(value) else f"{round(value):,}"

    shown = table.iloc[:, : len(strata)].assign(periods=table["periods"])
    shown = shown.assign(**{name: table[name].map(whole) for name in names})
    bounds = zip(table["excess_lower"].map(whole), table["excess_upper"].map(whole), strict=True)
    return shown.assign(
        interval=[f"{lower} to {upper}" if lower else "" for lower, upper in bounds]
    )
