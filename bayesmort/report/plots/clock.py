"""The mortality clock's regression plots."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.ticker import EngFormatter, MaxNLocator

from bayesmort.report.plots import style
from bayesmort.strata.selection import Where, select

if TYPE_CHECKING:
    from bayesmort.demography import MortalityClock


def plot_regressions(clock: "MortalityClock", where: Where | None = None, ax: Any = None) -> Any:
    """Draw deaths against population for each cause of the first series selected."""
    strata = list(clock.strata)
    key = select(clock.totals(), where, strata).iloc[0][strata]
    table, history = (
        frame[(frame[strata] == key).all(axis=1)] for frame in (clock.table(), clock.history())
    )
    titles = [
        row.cause + ("" if row.method == "regression" else f" ({row.method})")
        for row in table.itertuples()
    ]
    panels = style.facets(titles, ax)
    for panel, row in zip(panels, table.itertuples(), strict=True):
        past = history[history["cause"] == row.cause]
        sizes = [*past["population"], row.population]
        ends = np.array([min(sizes), max(sizes)])
        years = f"{clock.first_year}–{clock.last_year}"
        panel.plot(past["population"], past["deaths"], "o", ms=4, color=style.BLUE, label=years)
        panel.plot(ends, row.intercept + row.slope * ends, color=style.GREY, label="Least squares")
        limits = (row.projected_lower, row.projected_upper)
        panel.vlines(row.population, *limits, color=style.VERMILION)
        label = f"Projection, {100 * clock.level:g}% interval"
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
        panels[0].figure.suptitle(style.literal(", ".join(key)), fontsize=12)
    return panels
