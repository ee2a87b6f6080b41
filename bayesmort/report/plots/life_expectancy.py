"""Plots of a reduction in life expectancy."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayesmort.errors import warn_of
from bayesmort.messages import message
from bayesmort.report.plots.style import BLUE, GREY, INK, VERMILION, facets
from bayesmort.strata.labels import canonical

MOST_PANELS = 48


def plot_by_age(
    strata: list[str], table: pd.DataFrame, by_age: pd.DataFrame, level: float, ax: Any
) -> Any:
    """Draw each age group's part of the reduction. Return the axes, or a list of several."""
    panels = []
    for panel, row, groups in _panels(strata, table, by_age, ax):
        spans = [canonical(label).replace("-", "–") for label in groups["age"]]
        _bars(panel, np.arange(len(groups)), groups, "reduction", VERMILION)
        step = math.ceil(len(spans) / 10)
        ticks = range(len(spans) - 1, -1, -step)
        panel.set_xticks(ticks, [spans[at] for at in ticks], rotation=45 if len(ticks) > 6 else 0)
        panel.set_ylabel("Reduction, years", fontsize=9)
        panel.set_xlabel("Age at death", fontsize=9)
        panel.set_title(
            f"{panel.get_title('left')}\n{row['reduction']:.2f} years in all "
            f"({100 * level:g}%: {row['reduction_lower']:.2f} to "
            f"{row['reduction_upper']:.2f})".strip(),
            loc="left",
            fontsize=10,
        )
        panels.append(panel)
    _share_scale(panels if ax is None else [])
    return panels[0] if len(panels) == 1 else panels


def plot_by_year(strata: list[str], table: pd.DataFrame, level: float, ax: Any) -> Any:
    """Draw the reduction in each year. Return the axes, or a list of several."""
    series = table.drop_duplicates(strata) if strata else table.head(1)
    years = np.arange(table["year"].min(), table["year"].max() + 1)
    panels = []
    for panel, _, own in _panels(strata, series, table, ax):
        _bars(panel, own["year"], own, "reduction", VERMILION)
        panel.set_xticks(years[:: math.ceil(len(years) / 6)])
        panel.set_xlim(years[0] - 0.7, years[-1] + 0.7)
        panel.set_ylabel(f"Reduction, years ({100 * level:g}% interval)", fontsize=9)
        panels.append(panel)
    _share_scale(panels if ax is None else [])
    return panels[0] if len(panels) == 1 else panels


def plot_changes(
    strata: list[str], table: pd.DataFrame, history: pd.DataFrame, year: int, ax: Any
) -> Any:
    """Draw the changes between earlier periods, then the effect of the deaths, as Dion does."""
    panels = []
    for panel, row, changes in _panels(strata, table, history, ax):
        count = len(changes)
        _bars(panel, np.arange(count), changes, "change", BLUE)
        effect = -row[["reduction", "reduction_upper", "reduction_lower"]].to_numpy(float)
        effects = pd.DataFrame([effect], columns=["change", "change_lower", "change_upper"])
        _bars(panel, np.array([count]), effects, "change", VERMILION)
        labels = [*(years[-4:] for years in changes["period"]), f"Deaths\nof {year}"]
        ticks = range(count, -1, -(count // 5 + 1))
        panel.set_xticks(ticks, [labels[at] for at in ticks])
        panel.set_xlim(min(-0.7, count - 5), count + 0.7)
        panel.set_ylabel("Change at birth, years", fontsize=9)
        panel.set_xlabel("Last year of the period", fontsize=9)
        panels.append(panel)
    _share_scale(panels if ax is None else [])
    return panels[0] if len(panels) == 1 else panels


def _panels(
    strata: list[str], table: pd.DataFrame, details: pd.DataFrame, ax: Any
) -> Iterator[tuple[Axes, pd.Series, pd.DataFrame]]:
    rows = [row for _, row in table.head(MOST_PANELS).iterrows()]
    panels = facets([", ".join(row[strata]) for row in rows], ax)
    if len(rows) < len(table):
        cause = f"The plot shows the first {len(rows)} of {len(table):,} series."
        warn_of([message("plot-truncated", cause, "Select fewer.", warn=True)])
    for panel, row in zip(panels, rows, strict=True):
        yield panel, row, details[(details[strata] == row[strata]).all(axis=1)]


def _bars(panel: Axes, places: Any, rows: pd.DataFrame, column: str, colour: str) -> None:
    panel.bar(places, rows[column], width=0.75, color=colour)
    panel.vlines(places, rows[f"{column}_lower"], rows[f"{column}_upper"], color=INK, linewidth=1)
    panel.axhline(0, color=GREY, linewidth=0.8)


def _share_scale(panels: list[Axes]) -> None:
    limits = np.array([panel.get_ylim() for panel in panels])
    for panel in panels:
        panel.set_ylim(limits.min(), limits.max())
