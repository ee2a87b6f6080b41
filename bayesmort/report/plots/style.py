"""The one look of every figure. It is applied to axes, so users' Matplotlib settings stay."""

import math
from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from bayesmort._core.arrays import Array
from bayesmort.errors import InputError

# Okabe and Ito's palette, which stays distinct under the common colour-vision deficiencies.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY = PALETTE = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#E69F00",
    "#CC79A7",
    "#56B4E9",
)
INK, GREY, FAINT = "#222222", "#777777", "#E6E6E6"


def literal(label: object) -> str:
    """Keep a user's label from being read as mathematics."""
    return str(label).replace("$", r"\$")


def dress(ax: Axes) -> Axes:
    """Give axes the project's look."""
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.tick_params(colors=GREY, labelcolor=INK, labelsize=9)
    ax.grid(axis="y", color=FAINT, linewidth=0.8)
    ax.set_axisbelow(True)
    return ax


def facets(
    titles: Sequence[str], ax: Any = None, size: tuple[float, float] = (7.5, 4.0)
) -> list[Axes]:
    """Return one titled panel for each title, on the caller's axes if there are any."""
    count = len(titles)
    if ax is None:
        columns = min(count, 2 if count in (2, 4) else 3)
        rows = math.ceil(count / columns)
        width, height = size if count == 1 else (4.2 * columns, 2.7 * rows + 0.6)
        _, grid = plt.subplots(
            rows, columns, figsize=(width, height), layout="constrained", squeeze=False
        )
        panels = list(grid.flat)
        for spare in panels[count:]:
            spare.remove()
    else:
        panels = list(np.ravel(ax))
        if len(panels) < count:
            raise InputError(
                f"The plot has {count} panels but {len(panels)} axes were given. "
                "Pass more axes, or select fewer series."
            )
    for panel, title in zip(panels, titles, strict=False):
        dress(panel).set_title(literal(title), loc="left", fontsize=10, color=INK)
    return panels[:count]


def name_rows(panel: Axes, labels: Sequence[str], most: int = 60) -> Array:
    """Name the rows of a horizontal chart from the top down, and return their places."""
    rows = np.arange(len(labels))
    panel.set_yticks(rows, [shortened(label, most) for label in labels], fontsize=8.5)
    panel.set_ylim(len(rows) - 0.4, -0.6)
    return rows


def shortened(label: object, most: int) -> str:
    """Cut the middle out of a long label."""
    text = str(label)
    return literal(text if len(text) <= most else f"{text[: most // 2]}…{text[-most // 2 :]}")
