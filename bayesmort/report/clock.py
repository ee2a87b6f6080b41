"""The mortality clock's regression plots, and its page."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.ticker import EngFormatter, MaxNLocator

from bayesmort.data.selection import Where, select
from bayesmort.demography.projection import SECONDS_PER_YEAR
from bayesmort.files import PathLike
from bayesmort.report import style
from bayesmort.report.templating import asset, write_page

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


def write_clock(clock: "MortalityClock", path: PathLike) -> None:
    """Write the clock as one HTML page, with its data, style and script inside."""
    assets = {"css": asset("clock.css"), "script": asset("clock.js")}
    write_page("clock.html", path, clock=clock, data=_data(clock), style=style, **assets)


def _data(clock: "MortalityClock") -> dict[str, Any]:
    strata = list(clock.strata)
    table, history, backtest = (
        dict(iter(frame.groupby(strata, sort=False)))
        for frame in (clock.table(), clock.history(), clock.backtest())
    )
    figures = ["projected", "projected_lower", "projected_upper"]
    series = []
    for total in _records(clock.totals(), [*strata, "population", *figures]):
        key = tuple(total.pop(name) for name in strata)
        described = ["cause", "icd10", "official_name", "method", "reason", "slope", "intercept"]
        causes = _records(table[key], [*described, *figures])
        deaths = history[key]["deaths"].to_numpy().reshape(len(causes), -1)
        for cause, counts in zip(causes, deaths, strict=True):
            cause["deaths"] = [None if np.isnan(count) else count for count in counts.tolist()]
        checked = ["cause", "projected", "observed", "error_percent", "covered"]
        series.append(
            {
                "labels": key,
                "total": total,
                "populations": history[key]["population"].head(deaths.shape[1]).tolist(),
                "causes": causes,
                "backtest": _records(backtest[key], checked) if key in backtest else [],
            }
        )
    return {"secondsPerYear": SECONDS_PER_YEAR, "firstYear": clock.first_year, "series": series}


def _records(frame: pd.DataFrame, columns: list[str]) -> list[dict[str, Any]]:
    """Return rows with None for a blank, since JSON has no NaN."""
    return [
        {name: None if pd.isna(cell) else cell for name, cell in zip(columns, row, strict=True)}
        for row in zip(*(frame[name].tolist() for name in columns), strict=True)
    ]
