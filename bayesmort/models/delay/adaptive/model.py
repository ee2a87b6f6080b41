"""The PyMC model of the scales, with all else integrated out."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.models.delay.adaptive.prepared import SCALES, Prepared
from bayesmort.parts import Block, Density, Labelled

# Rows are padded to a multiple of this, so that similar series share one model under NUTS.
_ROWS = 64


def make_block(series: Prepared, *, padded: bool) -> Block:
    """Describe the model of one series. Padded rows are unit normals, which tell it nothing."""
    normal, cells = series.normal, series.reporting.cells
    seen = len(normal.observed)
    spare = -seen % _ROWS * padded
    covariances = np.pad(normal.covariances[:, :seen, :seen], ((0, 0), (0, spare), (0, spare)))
    covariances[0, seen:, seen:] = np.eye(spare)
    rows = ("delay_row", "delay_other_row")
    data = {
        "scale_median": Labelled(("delay_scale",), normal.medians),
        "scale_root": Labelled(("delay_scale", "delay_other_scale"), normal.root),
        "fixed_covariance": Labelled(rows, covariances[0]),
        "unit_covariance": Labelled(("delay_scale", *rows), covariances[1:]),
        "departures_data": Labelled(rows[:1], np.pad(normal.observed, (0, spare))),
    }
    coords: dict[str, Any] = dict.fromkeys(rows, range(seen + spare))
    coords |= dict.fromkeys(("delay_scale", "delay_other_scale"), SCALES)
    if not padded:
        growth, counts = cells.growth, series.triangle.reported[series.reporting.periods]
        known = cells.sum(growth.count_before) / cells.sum(growth.count_after)
        data["known_share"] = Labelled(("delay_cell",), known)
        data["latest_count"] = Labelled(("delay_date",), counts[len(cells) - seen :] + 0.5)
        coords |= {"delay_cell": range(len(cells)), "delay_date": series.excess.dates}
    return Block(
        define,
        {f"delay_{name}": values for name, values in data.items()},
        coords,
        keep=("delay_scales",),
        density=Density(
            {"delay_scales_raw": len(SCALES)},
            normal.with_gradient,
            lambda points: {"delay_scales": normal.scales(points)},
            normal.log_density,
            series.mode,
        ),
    )


def define(data: Mapping[str, Any]) -> None:
    """Add the variables to the current model."""
    import pymc as pm
    import pytensor.tensor as pt

    standard = pm.Normal("delay_scales_raw", dims="delay_other_scale")
    scales = data["delay_scale_median"] * pt.exp(data["delay_scale_root"] @ standard)
    scales = pm.Deterministic("delay_scales", scales, dims="delay_scale")
    covariance = (scales[:, None, None] ** 2 * data["delay_unit_covariance"]).sum(axis=0)
    given = data["delay_departures_data"]
    departures = pm.MvNormal(
        "delay_departures",
        pt.zeros_like(data["delay_fixed_covariance"][0]),
        data["delay_fixed_covariance"] + covariance,
        observed=given,
        dims="delay_row",
    )
    if "delay_known_share" in data:
        share, counts = data["delay_known_share"], data["delay_latest_count"]
        ratio, cells = pt.exp(departures - given), share.shape[0]
        _restate("delay_new_share", 1 - share / ratio[:cells], 1 - share.get_value(), "delay_cell")
        drawn = pt.floor(counts * ratio[cells:])
        _restate("delay_reported", drawn, np.floor(counts.get_value()), "delay_date")


def _restate(name: str, drawn: Any, observed: Array, dim: str) -> None:
    """Add the same observations in the units of the reports, for checks. They add no density."""
    import pymc as pm

    pm.CustomDist(
        name,
        drawn,
        logp=lambda value, drawn: 0 * value,
        dist=lambda drawn, size: pm.DiracDelta.dist(drawn, size=size),
        observed=observed,
        dims=dim,
    )
