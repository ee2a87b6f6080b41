"""Figures of reporting: the triangle and the delay distribution."""

from collections.abc import Mapping
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.colors import BoundaryNorm
from matplotlib.ticker import MaxNLocator, PercentFormatter

from bayesmort._core.arrays import Array
from bayesmort.data.calendars import whole_periods
from bayesmort.errors import InputError, check_whole, count
from bayesmort.report import wording
from bayesmort.report.plots import marks, style
from bayesmort.report.plots.canvas import Canvas
from bayesmort.report.view import FitView, Status

_SHARE_STEPS = (0, 25, 50, 75, 90, 95, 99, 101)
_MOST_CURVES = 4
_DELAYS_THROUGH_TIME = (0, 1, 2, 4, 8, 16)
_UNSEEN = "#DDDDDD"


def needed_group(fit: FitView, name: str, kind: str, otherwise: str = "") -> Mapping[str, Array]:
    """Return the reports or the delay model's details, or say why the fit has none."""
    if name in fit.groups and not fit.about["summed_over"]:
        return fit.groups[name]
    if not fit.has_delay:
        cause, remedy = "this fit was given none", "Estimate with reports="
    elif fit.about["summed_over"]:
        cause, remedy = "a sum across strata keeps none", "Plot the fit of the parts"
    else:
        cause, remedy = "no delay distribution came of this fit's", "Plot the triangle"
    raise InputError(f"The {kind} plot needs reports, and {cause}. {remedy}{otherwise}.")


def snapshot_counts(fit: FitView, series: int, dates: Array, snapshots: Array) -> Array:
    """Return one series' cumulative counts, shaped (date, snapshot), NaN where not observed."""
    cells = fit.groups["reports"]
    own = np.flatnonzero(cells["series_index"] == series)
    own = own[np.isin(cells["date"][own], dates) & np.isin(cells["as_of"][own], snapshots)]
    counts = np.full((len(dates), len(snapshots)), np.nan)
    place = np.searchsorted(dates, cells["date"][own]), snapshots.searchsorted(cells["as_of"][own])
    counts[place] = cells["deaths"][own]
    return counts


def triangle(canvas: Canvas, max_delay: int | None = None) -> None:
    """Colour each period and delay by the share of its deaths that had been reported."""
    fit, unit = canvas.fit, canvas.fit.unit
    snapshots = np.unique(needed_group(fit, "reports", "triangle")["as_of"])
    inside = canvas.inside
    dates = fit.dates[inside]
    delays = whole_periods(dates[:, None], snapshots, fit.about["frequency"])
    longest = _longest(max_delay, int(delays.max(initial=0)))
    edges = marks.edges(fit, dates), np.arange(longest + 2) - 0.5
    has_passed = np.arange(longest + 1)[:, None] <= delays.max(axis=1, initial=-1)
    with np.errstate(divide="ignore", invalid="ignore"):
        final = (fit.column("reported") / fit.column("completeness"))[:, inside]
    final[~np.isfinite(final) | (final == 0)] = np.nan

    colours = mpl.colormaps["viridis_r"].with_extremes(over=style.VERMILION)
    norm = BoundaryNorm(_SHARE_STEPS, colours.N)
    for series, ax in canvas.facets():
        counts = snapshot_counts(fit, series, dates, snapshots)
        seen = np.isfinite(counts) & (delays >= 0) & (delays <= longest)
        share = np.full(has_passed.shape, np.nan)
        share[delays[seen], seen.nonzero()[0]] = (100 * counts / final[series, :, None])[seen]
        unseen = np.where(has_passed & np.isnan(share), 0, np.nan)
        ax.pcolormesh(*edges, unseen, cmap=mpl.colors.ListedColormap([_UNSEEN]), rasterized=True)
        mesh = ax.pcolormesh(*edges, share, cmap=colours, norm=norm, rasterized=True)
        if np.isfinite(unseen).any():
            ax.fill([], [], color=_UNSEEN, label="Not observed, or no final count")
        names = fit.status_labels
        looks: dict[Status, dict[str, Any]] = {
            Status.LOW: marks.MARKERS[Status.LOW] | {"markersize": 4.5},
            Status.WITHHELD: {"marker": "x", "markersize": 4, "color": style.INK},
        }
        margin = 0.06 * (longest + 1)
        for kind, look in looks.items():
            if len(own := dates[canvas.fit.status[series, inside] == kind]):
                ax.plot(own, np.full(len(own), -0.5 - margin / 2), ls="", label=names[kind], **look)
        ax.set_ylim(-0.5 - margin, longest + 0.5)
        ax.grid(False)
        ax.yaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
        marks.time_axis(ax, fit, dates)
    canvas.label(y=f"Delay in whole {unit}s")
    shrink = min(1, 3.2 / canvas.panels[0].figure.bbox.height * canvas.panels[0].figure.dpi)
    bar = ax.figure.colorbar(mesh, ax=canvas.panels, extend="max", shrink=shrink, pad=0.02)
    bar.set_label("Reported, % of the estimated final count", fontsize=9, color=style.INK)
    bar.ax.tick_params(labelsize=8.5, labelcolor=style.INK)
    canvas.remarks.append(
        f"Columns are {unit}s of death. Counts above 101% were revised down later."
    )


def delay(canvas: Canvas, max_delay: int | None = None) -> None:
    """Draw the share reported by each delay: a curve for each regime or, of many, through time."""
    group = needed_group(canvas.fit, "delay", "delay")
    if "delay_cdf" not in group:
        raise InputError("This fit's delay model keeps no delay distribution. Plot the triangle.")
    used = np.isfinite(group["delay_cdf"]).any(axis=(0, 2))
    cdf, since = group["delay_cdf"][:, used], group["delay_period"][used]
    delays = group["delay"]
    unfinished = delays[(cdf < 0.99).any(axis=(0, 1))]
    longest = _longest(max_delay, int(delays[-1]))
    if max_delay is None:
        longest = min(longest, max(int(unfinished.max(initial=0)) + 1, 4))
    draw = _through_time if len(since) > _MOST_CURVES else _curves
    draw(canvas, since, delays[delays <= longest], cdf[..., delays <= longest])
    for series, ax in zip(canvas.order, canvas.panels, strict=True):
        ax.set_ylim(0, 1.04 * np.nanmax(cdf[series], initial=1))
        ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        if np.isnan(cdf[series]).all():
            marks.say(ax, "No reports")
    canvas.label(y="Share of deaths reported")
    if canvas.fit.kind("delay") == "brookmeyer":
        canvas.remarks.append("Shares are of the count at the longest delay that a period shows.")


def _curves(canvas: Canvas, since: Array, delays: Array, cdf: Array) -> None:
    for series, ax in canvas.facets():
        for day, curve, colour, marker in zip(
            since, cdf[series], style.PALETTE, "os^D", strict=False
        ):
            if np.isfinite(curve).any():
                label = f"From {wording.day(day, True)}"
                ax.plot(delays, curve, color=colour, marker=marker, ms=3.2, lw=1.3, label=label)
        ax.set_xlim(delays[0] - 0.4, delays[-1] + 0.4)
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    canvas.label(x=f"Delay in whole {canvas.fit.unit}s")


def _through_time(canvas: Canvas, since: Array, delays: Array, cdf: Array) -> None:
    shown = np.flatnonzero(np.isin(delays, _DELAYS_THROUGH_TIME))
    colours = mpl.colormaps["viridis"](np.linspace(0.85, 0, len(shown)))
    for series, ax in canvas.facets():
        own = np.isfinite(cdf[series]).any(axis=1)
        for index, colour in zip(shown, colours, strict=True):
            label = f"Delay of {count(delays[index], canvas.fit.unit)}"
            values = cdf[series, own, index]
            ax.plot(since[own], values, color=colour, marker="o", ms=2.4, lw=1.3, label=label)
        marks.time_axis(ax, canvas.fit, since)
    canvas.remarks.append("Each point is of the delay distribution that holds from its date.")


def _longest(max_delay: int | None, available: int) -> int:
    return available if max_delay is None else min(check_whole("max_delay", max_delay), available)
