"""What figures and the report both read from a fit: how settled a period is, and what to show."""

from enum import IntEnum

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.results.record import Record
from bayesmort.strata.labels import is_total

# A delay model leaves nearly every week a trace short of complete.
_FINAL_WITHIN = 0.01


class Status(IntEnum):
    """How settled the count of a period is, from the most to the least."""

    FINAL = 0
    ADJUSTED = 1
    LOW = 2
    WITHHELD = 3
    BLANK = 4


def statuses(record: Record) -> Array:
    """Return the status of every period, shaped (series, date)."""
    released = record.column("released")
    conditions = {
        Status.BLANK: ~released & np.isnan(record.column("reported")),
        Status.WITHHELD: ~released,
        Status.LOW: record.column("low_completeness"),
        Status.ADJUSTED: np.abs(1 - record.column("completeness")) > _FINAL_WITHIN,
    }
    return np.select(list(conditions.values()), list(conditions), Status.FINAL)


def running_statuses(status: Array, counted: Array) -> Array:
    """Give each running total the status of the least settled period in it."""
    worst = np.maximum.accumulate(np.where(counted, status, Status.FINAL), axis=-1)
    return np.where(counted, worst, status)


def status_labels(record: Record) -> dict[Status, str]:
    """Name each status as a legend does."""
    final = f"Final (≥{1 - _FINAL_WITHIN:.0%} complete)"
    return {
        Status.FINAL: final if has_delay(record) else "Taken as complete",
        Status.ADJUSTED: "Adjusted for delay",
        Status.LOW: "Adjusted, low completeness",
        Status.WITHHELD: "Withheld as incomplete",
        Status.BLANK: "No count",
    }


def has_delay(record: Record) -> bool:
    """Tell whether counts were adjusted for delay. A sum was, although it keeps no reports."""
    return record.about["delay_method"] is not None


def unit(record: Record) -> str:
    """Return ``"week"`` or ``"month"``."""
    return "month" if record.about["frequency"] == "monthly" else "week"


def by_breadth(record: Record) -> Array:
    """Order the series from the most deaths expected to the fewest, those without a total last.

    A total expects more deaths than its parts, so this finds it whatever it is called.
    """
    expected = record.column("expected")
    size = np.nansum(expected, axis=1) / np.maximum(np.isfinite(expected).sum(axis=1), 1)
    return np.lexsort((-size, ~record.counted.any(axis=1)))


def is_total_in(record: Record, series: int, column: str) -> bool:
    """Tell whether a series' label includes others of its column."""
    labels = record.strata[column]
    return is_total(labels.iloc[series], labels.unique())


def broadest(record: Record, most: int) -> Array:
    """Choose at most `most` series, the broadest first.

    Strata with few labels give way to their totals first, so that a table by region, age and sex
    yields its regions.
    """
    order, strata = by_breadth(record), record.strata
    top = order[0]
    for column in sorted(strata, key=lambda name: strata[name].nunique())[:-1]:
        if len(order) > most and is_total_in(record, top, column):
            labels = strata[column].to_numpy(object)
            order = order[labels[order] == labels[top]]
    return order[:most]
