"""Figures of one fit through time: excess, observed against expected, and cumulative excess."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmort._core.arrays import Array
from bayesmort.data.calendars import DateLike, as_day
from bayesmort.report import view, wording
from bayesmort.report.plots import marks
from bayesmort.report.plots.canvas import Sheet
from bayesmort.report.plots.style import BLUE, GREY, INK
from bayesmort.results.fit import Fit
from bayesmort.results.totals import windows


@dataclass(frozen=True)
class Stretch:
    """A fit's table between two days, to be read one series at a time."""

    table: pd.DataFrame
    inside: Array
    dates: Array
    interval: str

    @classmethod
    def of(
        cls, fit: Fit, start: DateLike | None, end: DateLike | None, level: float | None
    ) -> "Stretch":
        """Cut out the periods that end between `start` and `end`."""
        record = fit._record
        inside = windows(record, start, end, None)[0]
        return cls(fit.table(level), inside, record.dates[inside], wording.interval(record, level))

    def values(self, name: str, series: int) -> Array:
        """Return one column of one series."""
        return self.table[name].to_numpy().reshape(-1, len(self.inside))[series, self.inside]

    def limits(self, name: str, series: int) -> tuple[Array, Array]:
        """Return the lower and upper limits of a quantity."""
        return self.values(f"{name}_lower", series), self.values(f"{name}_upper", series)


def excess(
    sheet: Sheet,
    start: DateLike | None = None,
    end: DateLike | None = None,
    level: float | None = None,
) -> None:
    """Draw the excess of each period with its interval."""
    record, stretch = sheet.record, Stretch.of(sheet.fit, start, end, level)
    dates = stretch.dates
    for series, ax in sheet.facets():
        status, values = sheet.status[series, stretch.inside], stretch.values("excess", series)
        marks.estimate(ax, record, dates, values, status, "Excess deaths")
        marks.band(ax, dates, *stretch.limits("excess", series), BLUE, stretch.interval)
        marks.shade(ax, record, dates, status)
        if np.isfinite(values).any():
            marks.zero_line(ax)
        else:
            marks.say(ax, "No estimate")
    sheet.through_time(dates, f"Excess deaths per {view.unit(record)}")


def expected(
    sheet: Sheet,
    start: DateLike | None = None,
    end: DateLike | None = None,
    level: float | None = None,
) -> None:
    """Draw the deaths against the baseline. A `start` before the fit's adds the earlier counts."""
    record, stretch = sheet.record, Stretch.of(sheet.fit, start, end, level)
    dates, observed = stretch.dates, record.groups["observed_data"]
    periods = observed["period"].values
    first = dates[0] if start is None else as_day(start, "start")
    earlier = (periods >= first) & (periods < dates[0])
    for series, ax in sheet.facets():
        status = sheet.status[series, stretch.inside]
        marks.estimate(ax, record, dates, stretch.values("adjusted", series), status, "Deaths")
        if view.has_delay(record):
            limits = stretch.limits("adjusted", series)
            marks.band(ax, dates, *limits, BLUE, f"{stretch.interval} of deaths")
        baseline = stretch.values("expected", series)
        marks.line(ax, dates, baseline, "Expected", color=INK, linestyle="--", linewidth=1.1)
        limits = stretch.limits("expected", series)
        marks.band(ax, dates, *limits, GREY, f"{stretch.interval} of expected")
        if earlier.any():
            counts = observed["deaths"].values[series, earlier]
            marks.line(ax, periods[earlier], counts, "Earlier counts", color=GREY, linewidth=0.9)
        marks.shade(ax, record, dates, status)
    sheet.through_time(np.r_[periods[earlier], dates], f"Deaths per {view.unit(record)}")


def cumulative(
    sheet: Sheet,
    start: DateLike | None = None,
    end: DateLike | None = None,
    level: float | None = None,
) -> None:
    """Draw the running total of the excess."""
    record = sheet.record
    inside = windows(record, start, end, None)[0]
    dates, counted = record.dates[inside], record.counted[:, inside]
    table = sheet.fit.cumulative(start, end, level=level)
    # The table carries a total across the periods that it skips, which would draw as no excess.
    values, lower, upper = (
        np.where(counted, table[name].to_numpy().reshape(counted.shape), np.nan)
        for name in ("excess", "excess_lower", "excess_upper")
    )
    status = view.running_statuses(sheet.status[:, inside], counted)
    for series, ax in sheet.facets():
        marks.estimate(ax, record, dates, values[series], status[series], "Cumulative excess")
        marks.band(ax, dates, lower[series], upper[series], BLUE, wording.interval(record, level))
        marks.shade(ax, record, dates, status[series])
        if counted[series].any():
            marks.zero_line(ax)
        else:
            marks.say(ax, "No estimate")
    if not counted.all():
        sheet.remarks.append(f"Totals skip the {view.unit(record)}s without an estimate.")
    sheet.remarks += wording.independence(record)
    sheet.through_time(dates, "Cumulative excess deaths")
