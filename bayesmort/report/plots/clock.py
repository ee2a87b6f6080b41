"""The mortality clock's regression plots."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import EngFormatter, MaxNLocator

from bayesmort.report.plots import style


def plot_regressions(
    table: pd.DataFrame, history: pd.DataFrame, title: str, level: float, ax: Any
) -> Any:
    """Draw deaths against population for each cause of one series."""
    titles = [
        row.cause + ("" if row.method == "regression" else f" ({row.method})")
        for row in table.itertuples()
    ]
    panels = style.facets(titles, ax)
    for panel, row in zip(panels, table.itertuples(), strict=True):
        past = history[history["cause"] == row.cause]
        sizes = [*past["population"], row.population]
        ends = np.array([min(sizes), max(sizes)])
        years = f"{history['year'].min()}–{history['year'].max()}"
        panel.plot(past["population"], past["deaths"], "o", ms=4, color=style.BLUE, label=years)
        panel.plot(ends, row.intercept + row.slope * ends, color=style.GREY, label="Least squares")
        limits = (row.projected_lower, row.projected_upper)
        panel.vlines(row.population, *limits, color=style.VERMILION)
        label = f"Projection, {100 * level:g}% interval"
        panel.plot(row.population, row.projected, "D", color=style.VERMILION, label=label)
        margin = 0.05 * (ends[1] - ends[0]) or 1
        panel.set_xlim(ends[0] - margin, ends[1] + margin)
        if np.isnan(row.projected_upper):
            panel.set_ylim(0, 1.1 * max(row.projected, past["deaths"].max()))
        panel.xaxis.set_major_locator(MaxNLocator(4))
        panel.xaxis.set_major_formatter(EngFormatter(sep=""))
        panel.set_xlabel("Population", fontsize=9)
        panel.set_ylabel("Deaths a year", fontsize=9)
    panels[0].legend(frameon=False, fontsize=8)
    if ax is None:
        panels[0].figure.suptitle(style.literal(title), fontsize=12)
    return panels
