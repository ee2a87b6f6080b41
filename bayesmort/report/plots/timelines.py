"""Figures of one fit through time: excess, observed against expected, and cumulative excess."""

import numpy as np
from matplotlib.axes import Axes

from bayesmort._core.arrays import Array
from bayesmort.data.calendars import as_day
from bayesmort.report import wording
from bayesmort.report.plots import marks
from bayesmort.report.plots.canvas import Canvas
from bayesmort.report.plots.style import BLUE, GREY, INK
from bayesmort.report.view import Status


def excess(canvas: Canvas) -> None:
    """Draw the excess of each period with its interval."""
    for series, ax in canvas.facets():
        values = canvas.values("excess", series), *canvas.limits("excess", series)
        _about_zero(canvas, ax, "Excess deaths", canvas.status(series), *values)
    canvas.through_time(canvas.dates, f"Excess deaths per {canvas.fit.unit}")


def expected(canvas: Canvas) -> None:
    """Draw the deaths against the baseline. A `start` before the fit's adds the earlier counts."""
    fit, dates, observed = canvas.fit, canvas.dates, canvas.fit.groups["observed_data"]
    periods = observed["period"]
    first = dates[0] if canvas.start is None else as_day(canvas.start, "start")
    earlier = (periods >= first) & (periods < dates[0])
    for series, ax in canvas.facets():
        status = canvas.status(series)
        marks.estimate(ax, fit, dates, canvas.values("adjusted", series), status, "Deaths")
        if fit.is_adjusted:
            limits = canvas.limits("adjusted", series)
            marks.band(ax, dates, *limits, BLUE, f"{canvas.interval} of deaths")
        baseline = canvas.values("expected", series)
        marks.line(ax, dates, baseline, "Expected", color=INK, linestyle="--", linewidth=1.1)
        limits = canvas.limits("expected", series)
        marks.band(ax, dates, *limits, GREY, f"{canvas.interval} of expected")
        if earlier.any():
            counts = observed["deaths"][series, earlier]
            marks.line(ax, periods[earlier], counts, "Earlier counts", color=GREY, linewidth=0.9)
        marks.shade(ax, fit, dates, status)
    canvas.through_time(np.r_[periods[earlier], dates], f"Deaths per {fit.unit}")


def cumulative(canvas: Canvas) -> None:
    """Draw the running total of the excess or, of a nowcast, of the deaths."""
    fit = canvas.fit
    counted, status = fit.counted[:, canvas.inside], fit.status[:, canvas.inside]
    table = fit.tables.cumulative(canvas.start, canvas.end, level=canvas.level)
    # The table carries a total across the periods that it skips, which would draw as no excess.
    values = table[[fit.outcome + end for end in ("", "_lower", "_upper")]].to_numpy().T
    values = np.where(counted, values.reshape(3, *counted.shape), np.nan)
    # A running total is as unsettled as the least settled period in it.
    worst = np.maximum.accumulate(np.where(counted, status, Status.FINAL), axis=-1)
    status = np.where(counted, worst, status)
    for series, ax in canvas.facets():
        _about_zero(canvas, ax, f"Cumulative {fit.outcome}", status[series], *values[:, series])
    if not counted.all():
        canvas.remarks.append(f"Totals skip the {fit.unit}s without an estimate.")
    canvas.remarks += wording.independence(fit)
    canvas.through_time(canvas.dates, f"Cumulative {fit.outcome} deaths")


def _about_zero(
    canvas: Canvas, ax: Axes, label: str, status: Array, values: Array, lower: Array, upper: Array
) -> None:
    marks.estimate(ax, canvas.fit, canvas.dates, values, status, label)
    marks.band(ax, canvas.dates, lower, upper, BLUE, canvas.interval)
    marks.shade(ax, canvas.fit, canvas.dates, status)
    if np.isfinite(values).any():
        ax.axhline(0, color=INK, linewidth=0.7, zorder=2)
    else:
        marks.say(ax, "No estimate")
