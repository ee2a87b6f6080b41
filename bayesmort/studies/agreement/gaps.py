"""Two sets of estimates side by side: the arithmetic that parity and comparison share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesmort._core.arrays import Array
from bayesmort._core.intervals import limits, widened
from bayesmort.results.record import QUANTITIES, Record
from bayesmort.results.totals import window_draws

COLUMNS = tuple(f"{name}{end}" for name in QUANTITIES for end in ("", "_lower", "_upper"))
Suffixes = tuple[str, str]


def ratio(top: Any, bottom: Any) -> Array:
    """Divide, giving NaN where the divisor is zero."""
    top, bottom = np.asarray(top, float), np.asarray(bottom, float)
    return top / np.where(bottom == 0, np.nan, bottom)


def total_over(
    record: Record, series: int, periods: Array, level: float | None = None
) -> dict[str, float]:
    """Sum one series over a mask of periods that all have an excess, with limits."""
    if not periods.any():
        return dict.fromkeys(COLUMNS, np.nan)
    total: dict[str, float] = {}
    draws = window_draws(record, series, periods[None])
    bounds = limits(np.hstack(list(draws.values())), level or record.about["level"])
    for name, (lower, upper) in zip(draws, bounds.T, strict=True):
        point = record.column(name)[series, periods].sum()
        if name == "adjusted":
            lower, upper = widened(lower, upper, point)
        total |= {name: float(point), f"{name}_lower": float(lower), f"{name}_upper": float(upper)}
    return total


def side_by_side(first: pd.DataFrame, second: pd.DataFrame, suffixes: Suffixes) -> pd.DataFrame:
    """Hold two aligned tables of estimates against each other. A gap is first minus second."""
    columns: dict[str, Any] = {}
    for name in QUANTITIES:
        points = [table[name].to_numpy(float) for table in (first, second)]
        widths = [
            (table[f"{name}_upper"] - table[f"{name}_lower"]).to_numpy(float)
            for table in (first, second)
        ]
        columns |= {f"{name}{end}": point for end, point in zip(suffixes, points, strict=True)}
        gap = columns[f"{name}_gap"] = points[0] - points[1]
        # An excess passes through zero, so a relative gap would mean nothing.
        if name != "excess":
            columns[f"{name}_gap_percent"] = np.where(gap == 0, 0, 100 * ratio(gap, points[1]))
        columns |= {f"{name}_width{end}": it for end, it in zip(suffixes, widths, strict=True)}
        columns[f"{name}_width_ratio"] = ratio(*widths)
    columns["gap_from_adjusted"] = columns["adjusted_gap"]
    columns["gap_from_expected"] = -columns["expected_gap"]
    return pd.DataFrame(columns)


def span(dates: Array) -> dict[str, Any]:
    """Say which periods a total covers."""
    first, last = (dates.min(), dates.max()) if len(dates) else (pd.NaT, pd.NaT)
    return {"start": first, "end": last, "periods": len(dates)}


def typical_gaps(periods: pd.DataFrame) -> dict[str, float]:
    """Average the rows of `side_by_side` of one series."""
    return {
        "mean_expected_gap_percent": periods["expected_gap_percent"].abs().mean(),
        "mean_adjusted_gap_percent": periods["adjusted_gap_percent"].abs().mean(),
        **{
            f"mean_{name}_width_ratio": periods[f"{name}_width_ratio"].mean() for name in QUANTITIES
        },
    }


def with_strata(strata: pd.DataFrame, rows: Sequence[int] | Array, table: pd.DataFrame) -> Any:
    """Put the labels of each row's series first, without letting a stratum hide a column."""
    labels = strata.rename(columns={name: f"{name}_stratum" for name in table})
    labels = labels.take(np.asarray(rows, int)).reset_index(drop=True)
    return pd.concat([labels, table.reset_index(drop=True)], axis=1)
