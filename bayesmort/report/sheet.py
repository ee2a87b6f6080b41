"""One figure in the making: its series, its panels, its legend and the remarks beneath."""

import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bayesmort.data.series import Array
from bayesmort.report import marks, reading, style
from bayesmort.results.fit import Fit
from bayesmort.results.record import Record

_REMARK_SIZE = 8
_LETTERS_PER_INCH = 16
_LONGEST_TITLE = 44


@dataclass
class Sheet:
    """What every kind of figure draws from and on.

    Attributes
    ----------
    fit
        The series to draw.
    order
        Their indices in `fit`, in the order of the panels.
    ax
        The caller's axes, or None.
    """

    fit: Fit
    order: Array
    ax: Any
    remarks: list[str] = field(default_factory=list)
    panels: list[Axes] = field(default_factory=list)

    @property
    def record(self) -> Record:
        """The arrays of the series to draw."""
        return self.fit._record

    @cached_property
    def status(self) -> Array:
        """The status of every period, shaped (series, date)."""
        return reading.statuses(self.record)

    def titles(self) -> list[str]:
        """Name each series by the labels that tell it apart, and remark on those that all share."""
        record, strata = self.record, self.record.strata
        if strata.columns.empty:
            over = record.about["summed_over"]
            return [f"Sum over {', '.join(over)}" if over else "All deaths"]
        own = [column for column in strata if strata[column].nunique() > 1]
        if not own:
            return [record.names[series] for series in self.order]
        if shared := [f"{name}: {strata[name].iloc[0]}" for name in strata if name not in own]:
            self.remarks.insert(0, f"Shown for {'; '.join(shared)}.")
        return [" / ".join(row) for row in strata[own].to_numpy(object)[self.order]]

    def facets(self) -> Iterator[tuple[int, Axes]]:
        """Make the panels, and pair each with its series."""
        width = _LONGEST_TITLE * (2 if len(self.order) == 1 else 1)
        titles = [wrapped(title, width) for title in self.titles()]
        self.panels = style.facets(titles, self.ax)
        return zip(self.order.tolist(), self.panels, strict=True)

    def through_time(self, dates: Array, quantity: str) -> None:
        """Finish panels that have dates along and deaths up."""
        for panel in self.panels:
            marks.time_axis(panel, self.record, dates)
            if len(panel.get_yticks()):
                marks.number_axis(panel.yaxis)
        self.label(y=quantity)

    def label(self, x: str = "", y: str = "") -> None:
        """Name the axes, once for all panels if the figure is ours."""
        look: dict[str, Any] = {"fontsize": 9.5, "color": style.INK}
        is_grid = self.ax is None and len(self.panels) > 1
        if y and is_grid:
            self.panels[0].figure.supylabel(y, **look)
        for panel in self.panels:
            if y and not is_grid:
                panel.set_ylabel(y, **look)
            if x:
                panel.set_xlabel(x, **look)

    def finish(self) -> Any:
        """Add the legend and the remarks, and return one Axes or an array of them."""
        first = self.panels[0]
        entries: dict[str, Any] = {}
        for panel in self.panels:
            for handle, name in zip(*panel.get_legend_handles_labels(), strict=True):
                entries.setdefault(name, handle)
        statuses = list(reading.status_labels(self.record).values())
        names = sorted(entries, key=lambda name: statuses.index(name) if name in statuses else -1)
        key: dict[str, Any] = {"handles": [entries[name] for name in names], "labels": names}
        key |= {"frameon": False, "fontsize": 8.5, "labelcolor": style.INK, "columnspacing": 1.4}
        look: dict[str, Any] = {"fontsize": _REMARK_SIZE, "color": "#555555", "ha": "left"}
        figure = first.figure
        inches = (figure if self.ax is None else first).bbox.width / figure.dpi
        remarks = style.literal(
            textwrap.fill(" ".join(self.remarks), max(int(inches * _LETTERS_PER_INCH), 30))
        )
        if self.ax is None:
            if names:
                across = max(int(inches / (0.55 + 0.063 * max(map(len, names)))), 1)
                figure.legend(loc="outside upper left", ncols=across, **key)
            if remarks:
                figure.supxlabel(remarks, x=0.008, **look)
        else:
            if names:
                first.legend(**key)
            if remarks:
                last = self.panels[-1]
                below = {"xycoords": ("axes fraction", last.xaxis), "textcoords": "offset points"}
                last.annotate(remarks, (0, 0), (0, -6), va="top", **below, **look)  # type: ignore[arg-type]
        return first if len(self.panels) == 1 else np.array(self.panels, dtype=object)


def wrapped(label: str, width: int) -> str:
    """Fit a user's label in two lines."""
    printable = "".join(letter if letter.isprintable() else " " for letter in label)
    return textwrap.fill(printable, width, max_lines=2, placeholder=" …")
