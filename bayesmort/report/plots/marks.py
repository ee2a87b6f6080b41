"""The marks that figures through time share, so that a status looks the same in all of them."""

import math
from typing import Any

import matplotlib.dates as mdates
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, MaxNLocator

from bayesmort._core.arrays import Array
from bayesmort.data.calendars import day_number, mean_days, year_of
from bayesmort.report.plots.style import BLUE, INK, ORANGE
from bayesmort.report.view import FitView, Status

# Shape carries the status as well as colour does, for print in grey.
MARKERS: dict[Status, dict[str, Any]] = {
    Status.FINAL: {"marker": "o", "markersize": 2.6},
    Status.ADJUSTED: {"marker": "o", "markersize": 4.2, "markerfacecolor": "white"},
    Status.LOW: {
        "marker": "^",
        "markersize": 6.5,
        "markerfacecolor": ORANGE,
        "markeredgecolor": INK,
        "markeredgewidth": 0.5,
    },
}
_SHADES: dict[Status, dict[str, Any]] = {
    Status.WITHHELD: {"facecolor": "none", "edgecolor": "#B5B5B5", "hatch": "////"},
    Status.BLANK: {"facecolor": "none", "edgecolor": "#C8C8C8", "hatch": "..."},
}
_MOST_DOTS = 120


def edges(fit: FitView, dates: Array) -> Array:
    """Return the limits of the strip that each period takes on the time axis."""
    days = mdates.date2num(dates)
    half = mean_days(fit.about["frequency"]) / 2
    return np.r_[days[0] - half, (days[1:] + days[:-1]) / 2, days[-1] + half]


def band(ax: Axes, dates: Array, lower: Array, upper: Array, colour: str, label: str) -> None:
    """Draw an interval, as a bar where a period has no neighbour to span to."""
    ax.fill_between(dates, lower, upper, color=colour, alpha=0.2, linewidth=0, label=label)
    if (alone := _alone(lower)).any():
        ax.vlines(dates[alone], lower[alone], upper[alone], color=colour, alpha=0.3, linewidth=4)


def line(ax: Axes, dates: Array, values: Array, label: str, **look: Any) -> None:
    """Draw a line, with a dot where a period has no neighbour to join."""
    alone = _alone(values)
    dots: dict[str, Any] = {"marker": ".", "markevery": alone.tolist()} if alone.any() else {}
    look.setdefault("linewidth", 1.3)
    ax.plot(dates, values, label=label, **dots, **look)


def estimate(
    ax: Axes,
    fit: FitView,
    dates: Array,
    values: Array,
    status: Array,
    label: str,
    colour: str = BLUE,
) -> None:
    """Draw an estimate, marking each period by its status."""
    line(ax, dates, values, label, color=colour, zorder=3)
    names = fit.status_labels
    shown = np.isfinite(values)
    for kind, look in MARKERS.items():
        own = shown & (status == kind)
        if own.any() and (kind != Status.FINAL or len(dates) <= _MOST_DOTS):
            ax.plot(
                dates[own], values[own], ls="", color=colour, label=names[kind], zorder=4, **look
            )


def shade(ax: Axes, fit: FitView, dates: Array, status: Array) -> None:
    """Hatch the periods that are withheld and dot those without a count."""
    limits, names = edges(fit, dates), fit.status_labels
    for kind, look in _SHADES.items():
        changes = np.flatnonzero(np.diff(np.r_[False, status == kind, False]))
        for first, stop in changes.reshape(-1, 2):
            ax.axvspan(limits[first], limits[stop], lw=0, zorder=0.6, label=names[kind], **look)


def time_axis(ax: Axes, fit: FitView, dates: Array) -> None:
    """Span the periods, with dates that do not crowd however narrow the panel."""
    limits = edges(fit, dates)
    ax.set_xlim(limits[0], limits[-1])
    room = max(int(ax.bbox.width / ax.figure.dpi / 0.62), 3)
    if fit.about["frequency"] == "yearly":
        _year_ticks(ax, dates, room)
        return
    months = (limits[-1] - limits[0]) / 30.4
    step = next((n for n in (1, 2, 3, 4, 6) if months / n <= room), None)
    is_monthly = fit.about["frequency"] == "monthly"
    if is_monthly:
        # A month is drawn at its last day, where a tick on the next first would misname it.
        stride = step or 12 * (int(months / 12 / room) + 1)
        ax.set_xticks(
            mdates.date2num(dates[dates.astype("datetime64[M]").astype(int) % stride == 0])
        )
    elif months < 3:
        ax.set_xticks(mdates.date2num(dates[:: math.ceil(len(dates) / room)]))
    elif step:
        ax.xaxis.set_major_locator(mdates.MonthLocator(range(1, 13, step)))
    else:
        ax.xaxis.set_major_locator(mdates.YearLocator(int(months / 12 / room) + 1))
    ax.xaxis.set_major_formatter(_Dates(is_monthly))


def _year_ticks(ax: Axes, dates: Array, room: int) -> None:
    """Name years at their last days, where they are drawn. A tick on 1 January would mislead."""
    stride = next((n for n in (1, 2, 5, 10, 20, 50) if len(dates) / n <= room), 100)
    ax.set_xticks(mdates.date2num(dates[year_of(day_number(dates)) % stride == 0]))
    ax.xaxis.set_major_formatter(mdates.DateFormatter("%Y"))


class _Dates(FuncFormatter):
    """Months or days, with the year under the first tick and wherever it changes."""

    def __init__(self, is_monthly: bool) -> None:
        super().__init__(lambda value, _: f"{mdates.num2date(value):%Y-%m-%d}")
        self._is_monthly = is_monthly

    def format_ticks(self, values: Any) -> list[str]:
        days = [mdates.num2date(value) for value in values]
        if all((day.month, day.day) == (1, 1) for day in days) and len(days) > 1:
            return [str(day.year) for day in days]
        firsts = self._is_monthly or all(day.day == 1 for day in days)
        return [
            (f"{day:%b}" if firsts else f"{day.day} {day:%b}")
            + (f"\n{day.year}" if not index or day.year != days[index - 1].year else "")
            for index, day in enumerate(days)
        ]


def number_axis(axis: Axis) -> None:
    """Write numbers in full, with separators and a true minus."""
    axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], min_n_ticks=3))
    # Adding zero turns −0.0 into 0.0.
    axis.set_major_formatter(
        FuncFormatter(lambda value, _: f"{round(value, 9) + 0:,.12g}".replace("-", "−"))
    )


def say(ax: Axes, text: str) -> None:
    """Explain an empty panel."""
    ax.text(0.5, 0.6, text, transform=ax.transAxes, ha="center", color=INK, backgroundcolor="white")
    ax.set_yticks([])


def _alone(values: Array) -> Array:
    known = np.r_[False, np.isfinite(values), False]
    return known[1:-1] & ~known[:-2] & ~known[2:]
