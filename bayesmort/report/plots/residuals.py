"""The residuals of the periods that the baseline learnt from."""

import numpy as np

from bayesmort._core.intervals import normal_reach
from bayesmort.data.calendars import periods_per_year
from bayesmort.errors import InputError
from bayesmort.report.plots import marks
from bayesmort.report.plots.canvas import Canvas
from bayesmort.report.plots.style import BLUE, GREY, INK, VERMILION


def residuals(canvas: Canvas) -> None:
    """Draw Pearson's residuals, and their running mean, which shows slow misfit."""
    fit = canvas.fit
    if "reference" not in fit.groups:
        why = "A sum has none: plot its parts." if fit.about["summed_over"] else ""
        if not why and fit.about.get("altered"):
            why = 'Check an altered model with fit.to_arviz("posterior_predictive").'
        raise InputError(
            "This fit keeps no fitted values of its reference periods. "
            + (why or "Estimate it again; your own baseline must return Forecast.fitted.")
        )
    reference, deaths = fit.groups["reference"], fit.groups["observed_data"]["deaths"]
    with np.errstate(invalid="ignore", divide="ignore"):
        values = (deaths - reference["fitted"]) / np.sqrt(reference["variance"])
    # Where a mean of zero was fitted to no deaths, the residual is zero.
    values[(deaths == 0) & (reference["fitted"] == 0)] = 0
    learnt = np.flatnonzero(np.isfinite(values).any(axis=0))
    if not len(learnt):
        raise InputError("These series have no count with a fitted value. Plot others.")
    span = slice(learnt[0], learnt[-1] + 1)
    dates, level = reference["period"][span], canvas.level or fit.about["level"]
    z = normal_reach(level)
    window = np.ones(round(periods_per_year(fit.about["frequency"]) / 4))
    for series, ax in canvas.facets():
        own = values[series, span]
        label = f"Range of {level * 100:g}% of normal residuals"
        ax.axhspan(-z, z, color=GREY, alpha=0.15, linewidth=0, label=label)
        ax.axhline(0, color=INK, linewidth=0.7)
        ax.plot(dates, own, ".", color=BLUE, markersize=3, label="Residual")
        if not len(window):
            # Years are longer than the window, and few enough to be read one by one.
            marks.line(ax, dates, own, "_joined", color=BLUE, linewidth=0.7)
            continue
        sums, sizes = (
            np.convolve(it, window, "same") for it in (np.nan_to_num(own), np.isfinite(own))
        )
        running = np.where(np.isfinite(own), sums / np.maximum(sizes, 1), np.nan)
        marks.line(ax, dates, running, "Mean over three months", color=VERMILION, linewidth=1.3)
    canvas.remarks.append(
        "Counts less their fitted mean, in standard deviations. Runs on one side are shocks or "
        "drift."
    )
    canvas.through_time(dates, "Residual of the baseline")
