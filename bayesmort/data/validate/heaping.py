"""A warning of days that hold far too many deaths, as when unknown dates are entered as one day."""

import numpy as np
import pandas as pd

from bayesmort._core.arrays import Array
from bayesmort.data import calendars
from bayesmort.data.rows import Rows
from bayesmort.errors import shortlist

# A heap is at least this many times the days around it, and as many standard deviations above them.
_LEAST_RATIO, _LEAST_Z = 2, 6
# The days of a month on which clerks put what they do not know: its first, middle and last.
_MIDDLE = 15


def note_heaps(rows: Rows) -> None:
    """Warn where the first, the middle or the last day of a month stands out of all the series."""
    if "received" in rows and rows.kind == "cumulative":
        latest = np.append(np.diff((rows["series"] << 18) + rows["day"]) != 0, True)
        rows = rows.take(latest)
    first = rows["day"].min()
    deaths = np.bincount(rows["day"] - first, np.nan_to_num(rows["deaths"]).clip(0))
    days = first + np.arange(len(deaths))
    is_round = np.isin(calendars.day_of_month(days), [1, _MIDDLE]) | (
        calendars.month_end(days) == days
    )
    usual = _around(deaths, is_round)
    is_heap = (
        is_round
        & (deaths > _LEAST_RATIO * usual)
        & (deaths > usual + _LEAST_Z * np.sqrt(usual + 1))
    )
    if is_heap.any():
        at = np.flatnonzero(is_heap)[np.argsort((usual - deaths)[is_heap])]
        told = (
            f"{calendars.written(days[it])} has {deaths[it]:,.0f} against {usual[it]:,.0f}"
            for it in at
        )
        rows.tell(
            "date-heaping",
            "some days have far more deaths than any near them, as if unknown dates had been "
            f"entered as those days: {shortlist(told, 3, '; ')}.",
            "If so, remove those deaths or spread them over their month or year, or estimate by "
            "periods that long.",
            warn=True,
            about=np.isin(rows["day"], days[is_heap]),
        )


def _around(deaths: Array, is_round: Array) -> Array:
    """Return the largest count within a week on either side, so that a real peak is no heap."""
    others = pd.Series(np.where(is_round, np.nan, deaths))
    return others.rolling(15, center=True, min_periods=5).max().to_numpy()
