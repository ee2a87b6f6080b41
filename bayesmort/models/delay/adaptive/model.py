"""The PyMC model of a changing delay, and the data that it takes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.models.delay.adaptive.curve import KNOTS
from bayesmort.models.delay.adaptive.effects import EffectMaps
from bayesmort.models.delay.adaptive.geometry import SCALES, layout, scale_membership, whiten
from bayesmort.models.paths import fading, fading_with_momentum
from bayesmort.parts import Block, Labelled

# Data fix some innovations well and others hardly at all, so neither the centred form (1) nor the
# non-centred form (0) suits them all. This changes the sampler's path, not the posterior.
_CENTRING = (0.8, 0.8, 0.5, 0.7, 0.7)
# Keeps the rare extremes of the prior within what a count can hold.
_LARGEST_LOG_EXCESS = 10.0


def make_block(maps: EffectMaps, expected: Array, *, padded: bool) -> Block:
    """Describe the model of one series.

    Padding gives every series the same shapes, so that they share one compiled model. Padded
    cells and periods are observations of fixed distributions, which tell the model nothing.
    """
    keys, growth, curve, linked = maps.keys, maps.growth, maps.curve, maps.linked
    cells = maps.most_cells if padded else max(len(growth.total), 1)
    periods = keys.linked_periods if padded else len(linked)
    part = layout(keys.window, periods)
    coords = {
        "delay_scale": SCALES,
        "delay_effect": range(part["batch"].stop),
        "delay_innovation": [
            f"{name} {i}" for name, at in part.items() for i in range(at.stop - at.start)
        ],
        "delay_axis": range(part["excess"].stop),
        "delay_cell": range(cells),
        "delay_date": range(periods) if padded else maps.triangle.dates[linked],
        "delay_step": range(periods),
        "delay_phase": ("bulk", "stragglers"),
    }

    def entry(values: Any, *dims: str, fill: float = 0) -> Labelled:
        names = tuple(f"delay_{dim}" for dim in dims)
        values = np.asarray(values)
        full = np.full([len(coords[name]) for name in names], fill, values.dtype)
        full[tuple(map(slice, values.shape))] = values
        return Labelled(names, full)

    before, after = maps.cell_rows()
    counting, cell_scatter = maps.cell_variance()
    latest, allowance = maps.period_rows(linked)
    future, period_scatter = maps.period_variance(linked)
    weeks = maps.weeks(linked)
    waves = fading_with_momentum(weeks, keys.excess_memory, keys.excess_momentum)
    mean, sd = np.zeros(len(coords["delay_innovation"])), np.ones(len(coords["delay_innovation"]))
    mean[part["curve"]], sd[part["curve"]] = curve.step_mean, curve.step_sd
    for name in ("stall", "drift", "cohort", "batch", "level", "excess"):
        sd[part[name]] = getattr(keys, f"{name}_sd")
    data = {
        "scale_median": entry([float(getattr(keys, name)) for name in SCALES], "scale"),
        "scale_spread": entry(keys.scale_spread),
        "centring": entry(np.r_[_CENTRING, 0, 0, 0], "scale"),
        "innovation_mean": entry(mean, "innovation"),
        "innovation_sd": entry(sd, "innovation"),
        "surge": entry(keys.surge),
        "before_map": entry(before, "cell", "effect"),
        "after_map": entry(after, "cell", "effect"),
        "counting_variance": entry(counting, "cell", fill=1),
        "cell_scatter": entry(cell_scatter, "cell", "phase"),
        "new_share_data": entry(growth.added / growth.total, "cell"),
        "latest_map": entry(latest, "date", "effect"),
        "allowance": entry(allowance, "date"),
        "future_variance": entry(future, "date", fill=1),
        "date_scatter": entry(period_scatter, "date", "phase"),
        "departure_map": entry(fading(weeks, keys.departure_memory), "date", "step"),
        "excess_map": entry(waves, "date", "step"),
        "baseline": entry(expected[linked].astype(float), "date"),
        "is_padding": entry(np.zeros(len(linked)), "date", fill=1),
        "reported_data": entry(maps.triangle.reported[linked].round().astype(np.int64), "date"),
    }
    origin, axes = whiten({name: item.values for name, item in data.items()}, part, maps.pilot)
    data |= {"origin": entry(origin, "innovation"), "axes": entry(axes, "innovation", "axis")}
    return Block(
        define,
        {f"delay_{name}": values for name, values in data.items()},
        coords,
        keep=("delay_scales", "delay_effects", "delay_log_odds", "delay_log_excess"),
        options={"tails": keys.tails, "window": keys.window, "periods": periods},
        target_accept=0.94,
    )


def define(data: Mapping[str, Any], *, tails: float, window: int, periods: int) -> None:
    """Add the variables to the current model."""
    import pymc as pm
    import pytensor.tensor as pt

    # Known shapes make the compiled gradient faster.
    given = {
        name.removeprefix("delay_"): pt.specify_shape(values, values.get_value().shape)
        for name, values in data.items()
    }
    log_ratio = given["scale_spread"] * pm.Normal("delay_scales_raw", dims="delay_scale")
    scales = given["scale_median"] * pt.exp(log_ratio)
    pm.Deterministic("delay_scales", scales, dims="delay_scale")
    scatter = scales[SCALES.index("scatter") :][:2] ** 2

    # One vector holds all innovations, so that the sampler can move along their joint axes.
    part = layout(window, periods)
    membership = scale_membership(part)
    inside = pt.exp(membership @ (given["centring"] * log_ratio))
    raw = _student_t_along(given["origin"], given["axes"], inside, tails)
    innovations = raw * pt.exp(membership @ ((1 - given["centring"]) * log_ratio))
    innovations = given["innovation_mean"] + given["innovation_sd"] * innovations

    # How the backlog depends on age, snapshot and period.
    summing = np.triu(np.ones((KNOTS, KNOTS)))
    curve = pt.log(summing @ pt.exp(summing.T @ innovations[part["curve"]]))
    effects = pt.concatenate([curve, innovations[KNOTS : part["batch"].stop]])
    pm.Deterministic("delay_effects", effects, dims="delay_effect")

    # The earlier counts, given the later ones.
    before, after = pt.exp(given["before_map"] @ effects), pt.exp(given["after_map"] @ effects)
    pm.StudentT(
        "delay_new_share",
        nu=tails,
        mu=(before - after) / (1 + before),
        sigma=pt.sqrt(given["counting_variance"] + given["cell_scatter"] @ scatter),
        observed=given["new_share_data"],
        dims="delay_cell",
    )

    # The backlog of the latest counts.
    spread = pt.sqrt(given["future_variance"] + pt.log1p(given["date_scatter"] @ scatter))
    log_odds = given["latest_map"] @ effects + given["allowance"]
    log_odds += spread * (given["departure_map"] @ innovations[part["departure"]])
    pm.Deterministic("delay_log_odds", log_odds, dims="delay_date")

    # The excess over the baseline, which can surge much further than it can dip.
    level = innovations[part["level"].start]
    wave = given["excess_map"] @ innovations[part["excess"]]
    log_excess = level + wave + given["surge"] * pt.maximum(wave, 0) ** 2
    log_excess = pt.minimum(log_excess, _LARGEST_LOG_EXCESS)
    pm.Deterministic("delay_log_excess", log_excess, dims="delay_date")

    # The latest counts.
    padding = given["is_padding"]
    pm.NegativeBinomial(
        "delay_reported",
        mu=given["baseline"] * pt.exp(log_excess) / (1 + pt.exp(log_odds)) + padding,
        alpha=(1 - padding) / scales[SCALES.index("noise_sd")] ** 2 + padding,
        observed=given["reported_data"],
        dims="delay_date",
    )


def _student_t_along(origin: Any, axes: Any, sigma: Any, tails: float) -> Any:
    """Return independent Student-t variables, sampled as `z` in ``origin + axes @ z``."""
    import pymc as pm
    import pytensor.tensor as pt

    def draw(origin: Any, axes: Any, sigma: Any, size: Any) -> Any:
        value = sigma * pm.StudentT.dist(nu=tails, shape=origin.shape)
        return pt.linalg.solve_triangular(axes, value - origin, lower=True, b_ndim=1)

    def logp(z: Any, origin: Any, axes: Any, sigma: Any) -> Any:
        density = pm.logp(pm.StudentT.dist(nu=tails, sigma=sigma), origin + axes @ z)
        return density.sum() + pt.log(pt.diagonal(axes)).sum()

    z = pm.CustomDist(
        "delay_innovations_raw",
        origin,
        axes,
        sigma,
        dist=draw,
        logp=logp,
        support_point=lambda z, size, origin, *_: pt.zeros_like(origin),
        signature="(n),(n,n),(n)->(n)",
        dims="delay_axis",
    )
    return origin + axes @ z
