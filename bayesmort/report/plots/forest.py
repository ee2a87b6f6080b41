"""The forest plot of totals."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from bayesmort._core.arrays import Array
from bayesmort.data.calendars import DateLike
from bayesmort.errors import InputError, count, suggest
from bayesmort.report import view, wording
from bayesmort.report.plots import marks, style
from bayesmort.report.plots.canvas import Sheet, wrapped
from bayesmort.report.view import Status
from bayesmort.results.totals import windows

# The axis label, the value that means no excess, and the decimals to print.
_MEASURES = {
    "excess": ("Excess deaths", 0, 0),
    "p_score": ("Excess, % of expected deaths (P-score)", 0, 1),
    "attributable_percent": ("Excess, % of all deaths", 0, 1),
    "smr": ("Deaths over expected deaths (SMR)", 1, 3),
    "z_score": ("Excess in standard deviations of the baseline (z-score)", 0, 1),
    "excess_per_100k": ("Excess deaths per 100,000 people", 0, 1),
}


def totals(
    sheet: Sheet,
    measure: str = "excess",
    sort: bool = True,
    start: DateLike | None = None,
    end: DateLike | None = None,
    level: float | None = None,
) -> None:
    """Draw each series' total with its interval, one to a row."""
    if measure not in _MEASURES:
        raise InputError(f"Cannot plot the measure {measure!r}. {suggest(str(measure), _MEASURES)}")
    fit, record, unit = sheet.fit, sheet.record, view.unit(sheet.record)
    table = (fit.totals if measure == "excess" else fit.measures)(start, end, level=level)
    if measure not in table:
        raise InputError(f"{measure} needs a population. Estimate with one, or plot p_score.")
    quantity, null, decimals = _MEASURES[measure]
    if sort:
        sheet.order = np.argsort(-table[measure].to_numpy(), kind="stable")
    point, lower, upper, periods = (
        table[name].to_numpy()[sheet.order]
        for name in (measure, f"{measure}_lower", f"{measure}_upper", "periods")
    )
    inside = windows(record, start, end, None)[0]
    status = np.where(record.counted & inside, sheet.status, Status.FINAL).max(axis=1)[sheet.order]

    names = [wrapped(title, 48) for title in sheet.titles()]
    height = 1.6 + len(names) * (0.32 if any("\n" in name for name in names) else 0.23)
    own = plt.subplots(figsize=(9, height), layout="constrained")[1] if sheet.ax is None else None
    (ax,) = sheet.panels = style.facets([""], sheet.ax if own is None else own)
    rows = np.arange(len(names))
    ax.axvline(null, color=style.INK, linewidth=0.7)
    _intervals(ax, null, point, lower, upper)
    legend = view.status_labels(record) | {
        Status.ADJUSTED: f"Includes adjusted {unit}s",
        Status.LOW: f"Includes {unit}s of low completeness",
    }
    for kind, look in marks.MARKERS.items():
        if (shown := (status == kind) & np.isfinite(point)).any():
            look = look | {"markersize": 5.5, "color": style.BLUE, "label": legend[kind]}
            ax.plot(point[shown], rows[shown], linestyle="", **look)
    ax.set_yticks(rows, map(style.literal, names))
    ax.set_ylim(len(rows) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    marks.number_axis(ax.xaxis)

    is_uneven = bool((periods[periods > 0] < inside.sum()).any())
    for row, values, used in zip(rows, np.c_[point, lower, upper], periods, strict=True):
        text = "{} ({} to {})".format(*(wording.number(value, decimals) for value in values))
        text += f", {count(used, unit)}" if is_uneven else ""
        ax.annotate(
            text if used else "no estimate",
            (1, row),
            (8, 0),
            xycoords=ax.get_yaxis_transform(),
            textcoords="offset points",
            va="center",
            fontsize=8.5,
            color=style.INK,
        )
    sheet.label(x=quantity)
    span = wording.span(record, record.dates[inside], int(inside.sum()))
    sheet.remarks.append(f"Totals with {wording.interval(record, level)}s, over {span}.")
    if is_uneven:
        sheet.remarks.append(f"Each skips its own {unit}s without an estimate.")
    sheet.remarks += wording.independence(record)


def _intervals(ax: Axes, null: float, point: Array, lower: Array, upper: Array) -> None:
    """Draw the limits. A ratio's can be infinite, and then ends in an arrow at the edge."""
    values, rows = np.r_[null, point, lower, upper], np.arange(len(point))
    least, most = values[np.isfinite(values)].min(), values[np.isfinite(values)].max()
    margin = 0.04 * (most - least) or 1
    left, right = least - margin, most + margin
    ax.hlines(rows, lower.clip(left, right), upper.clip(left, right), color=style.BLUE, lw=1.6)
    for limit, edge, arrow in ((lower, left, "<"), (upper, right, ">")):
        if len(beyond := rows[np.isinf(limit)]):
            ax.plot(np.full(len(beyond), edge), beyond, arrow, color=style.BLUE, clip_on=False)
    ax.set_xlim(left, right)
