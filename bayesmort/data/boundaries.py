"""Reading the outlines of places from GeoJSON."""

import json
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.data.formats.archives import open_content
from bayesmort.errors import InputError

_REMEDY = "Give a GeoJSON FeatureCollection of polygons, as QGIS or mapshaper export."


@dataclass(frozen=True)
class Boundaries:
    """The rings of each feature, shaped (point, 2), and each property's text for every feature.

    Outer rings run anticlockwise and holes clockwise.
    """

    name: str
    rings: list[list[Array]]
    properties: dict[str, list[str]]


def read_boundaries(source: Any) -> Boundaries:
    """Read a file, a mapping, or an object with a ``__geo_interface__`` such as a GeoDataFrame."""
    if isinstance(source, Boundaries):
        return source
    name, content = "The map", getattr(source, "__geo_interface__", source)
    if isinstance(source, str | os.PathLike):
        file = open_content(source, None)
        name = file.name
        try:
            content = json.loads(file.data)
        except (ValueError, RecursionError) as error:
            raise InputError(f"{name} is not JSON ({error}). {_REMEDY}") from None
    features = content.get("features") if isinstance(content, Mapping) else None
    if not isinstance(features, list | tuple):
        raise InputError(f"{name} has no list of features. {_REMEDY}")
    rings, facts = [], []
    for number, feature in enumerate(features, 1):
        try:
            rings.append(list(_rings(feature["geometry"] or {"type": None})))
            facts.append({"id": feature.get("id"), **(feature.get("properties") or {})})
        except (KeyError, TypeError, ValueError, IndexError):
            raise InputError(
                f"{name}, feature {number}: its geometry is damaged. {_REMEDY}"
            ) from None
    if not any(rings):
        raise InputError(f"{name} has no polygon. {_REMEDY}")
    keys = dict.fromkeys(key for own in facts for key in own)
    return Boundaries(name, rings, {key: [_text(own.get(key)) for own in facts] for key in keys})


def _rings(geometry: Mapping[str, Any]) -> Iterator[Array]:
    if geometry["type"] == "GeometryCollection":
        for member in geometry["geometries"]:
            yield from _rings(member)
    elif geometry["type"] in ("Polygon", "MultiPolygon"):
        polygons = geometry["coordinates"]
        for polygon in [polygons] if geometry["type"] == "Polygon" else polygons:
            for position, ring in enumerate(polygon):
                points = np.array([point[:2] for point in ring], float).reshape(-1, 2)
                if not np.isfinite(points).all():
                    raise ValueError
                x, y = points.T
                is_anticlockwise = x @ np.roll(y, -1) > y @ np.roll(x, -1)
                if len(points) > 2:
                    yield points if is_anticlockwise == (position == 0) else points[::-1]


def _text(value: Any) -> str:
    is_whole = isinstance(value, float) and value.is_integer()
    return "" if value is None else str(int(value) if is_whole else value).strip()
