"""The map of the excess across places."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import PathCollection
from matplotlib.patches import Rectangle
from matplotlib.path import Path

from bayesmort.errors import InputError
from bayesmort.report import maps
from bayesmort.report.plots import style
from bayesmort.report.plots.canvas import Canvas

_HATCH = "////"


def places_map(
    canvas: Canvas,
    boundaries: Any = None,
    places: pd.DataFrame | None = None,
    value: str = "smoothed_smr",
) -> None:
    """Colour the outlines of a GeoJSON by a column of `Fit.places`, and hatch what is predicted."""
    if boundaries is None:
        raise InputError('A map needs outlines. Give a GeoJSON file: boundaries="areas.geojson".')
    if places is None:
        places = canvas.fit.tables.places(canvas.start, canvas.end)
    elif canvas.start or canvas.end:
        raise InputError(
            "The table of places has its own span. Give start and end to fit.places()."
        )
    maps.about_places(places)
    found = maps.lay_out(places, boundaries, value)
    points = np.concatenate([ring for rings in found.rings for ring in rings])
    width, height = np.ptp(points, axis=0)
    size = (8.0, float(np.clip(8 * height / width, 2.5, 7)) + 1.2)
    (panel,) = canvas.panels = style.facets(
        [f"{maps.VALUES[value]}, {maps.span_of(places)}"], canvas.ax, size
    )
    drawn = np.flatnonzero([bool(rings) for rings in found.rings])
    paths = [
        Path.make_compound_path(*(Path(np.r_[it, it[:1]], closed=True) for it in found.rings[at]))
        for at in drawn
    ]
    border = min(0.5, 8 / np.sqrt(len(paths)))
    fills = [found.colours[at] for at in drawn]
    panel.add_collection(
        PathCollection(paths, facecolors=fills, edgecolors=style.GREY, linewidths=border)
    )
    for colour, name in found.legend.items():
        panel.add_patch(
            Rectangle(
                points[0], 0, 0, facecolor=colour, edgecolor=style.GREY, linewidth=0.3, label=name
            )
        )
    is_predicted = np.r_[places["predicted"], False][found.rows[drawn]]
    if is_predicted.any():
        look: dict[str, Any] = {
            "facecolor": "none",
            "edgecolor": style.INK,
            "linewidth": 0,
            "hatch": _HATCH,
        }
        panel.add_collection(
            PathCollection([paths[at] for at in np.flatnonzero(is_predicted)], **look)
        )
        panel.add_patch(Rectangle(points[0], 0, 0, label="Predicted: no counts", **look))
    panel.update_datalim(points)
    panel.autoscale_view()
    panel.set_aspect("equal", "datalim")
    panel.set_axis_off()
    canvas.remarks += found.remarks
