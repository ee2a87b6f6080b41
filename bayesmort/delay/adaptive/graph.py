"""The PyMC model of a changing delay, and the data that it takes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesmort.data.series import Array
from bayesmort.delay.adaptive.curve import KNOTS
from bayesmort.delay.adaptive.design import Design
from bayesmort.delay.adaptive.processes import fading, fading_with_momentum
from bayesmort.parts import Block, Labelled

# The scales that are learnt, each named after the key that holds its prior median.
SCALES = (
    "stall_sd",
    "drift_sd",
    "cohort_sd",
    "excess_sd",
    "scatter",
    "straggler_scatter",
    "noise_sd",
)
# The weeks over which neighbouring periods share their departures from the fitted backlog.
DEPARTURE_MEMORY = 5.0
# Data fix some innovations well and others hardly at all, so neither the centred form (1) nor the
# non-centred form (0) suits them all. This changes the sampler's path, not the posterior.
_CENTRING = (0.5, 0.5, 0.3, 0.5)
# The curve is sampled as departures from the pilot, in this unit.
_CURVE_UNIT = 0.3
# Keeps the rare extremes of the prior within what a count can hold.
_LARGEST_LOG_EXCESS = 10.0


def make_block(design: Design, expected: Array, *, padded: bool) -> Block:
    """Describe the model of one series.

    Padding gives every series the same shapes, so that they share one compiled model. Padded
    cells and periods are observations of fixed distributions, which tell the model nothing.
    """
    keys, growth, curve, linked = design.keys, design.growth, design.curve, design.linked
    cells = design.most_cells if padded else max(len(growth.total), 1)
    periods = keys.linked_periods if padded else len(linked)
    coords = {
        "delay_scale": SCALES,
        "delay_knot": np.expm1(curve.positions).round(3),
        "delay_effect": range(2 * KNOTS + 2 * keys.window),
        "delay_innovation": range(KNOTS + 2 * keys.window),
        "delay_cell": range(cells),
        "delay_date": range(periods) if padded else design.triangle.dates[linked],
        "delay_step": range(periods),
        "delay_phase": ("bulk", "stragglers"),
    }

    def entry(values: Any, *dims: str, fill: float = 0) -> Labelled:
        names = tuple(f"delay_{dim}" for dim in dims)
        values = np.asarray(values)
        full = np.full([len(coords[name]) for name in names], fill, values.dtype)
        full[tuple(map(slice, values.shape))] = values
        return Labelled(names, full)

    before, after = design.cell_rows()
    counting, cell_scatter = design.cell_variance()
    latest, allowance = design.period_rows(linked)
    future, period_scatter = design.period_variance(linked)
    weeks = design.weeks(linked)
    pilot_steps = np.diff(design.pilot, prepend=0)
    data = {
        "scale_median": entry([float(getattr(keys, name)) for name in SCALES], "scale"),
        "scale_spread": entry(keys.scale_spread),
        "centring": entry(np.r_[_CENTRING, 0, 0, 0], "scale"),
        "level_sd": entry(keys.level_sd),
        "surge": entry(keys.surge),
        "pilot": entry(design.pilot, "knot"),
        "curve_mean": entry((curve.step_mean - pilot_steps) / _CURVE_UNIT, "knot"),
        "curve_sd": entry(curve.step_sd / _CURVE_UNIT, "knot"),
        "before_map": entry(before, "cell", "effect"),
        "after_map": entry(after, "cell", "effect"),
        "counting_variance": entry(counting, "cell", fill=1),
        "cell_scatter": entry(cell_scatter, "cell", "phase"),
        "new_share_data": entry(growth.added / growth.total, "cell"),
        "latest_map": entry(latest, "date", "effect"),
        "allowance": entry(allowance, "date"),
        "future_variance": entry(future, "date", fill=1),
        "date_scatter": entry(period_scatter, "date", "phase"),
        "departure_map": entry(fading(weeks, DEPARTURE_MEMORY), "date", "step"),
        "excess_map": entry(fading_with_momentum(weeks, keys.excess_memory), "date", "step"),
        "baseline": entry(expected[linked].astype(float), "date"),
        "is_padding": entry(np.zeros(len(linked)), "date", fill=1),
        "reported_data": entry(design.triangle.reported[linked].round().astype(np.int64), "date"),
    }
    return Block(
        define,
        {f"delay_{name}": values for name, values in data.items()},
        coords,
        keep=("delay_scales", "delay_effects", "delay_log_odds", "delay_log_excess"),
        options={"tails": keys.tails, "window": keys.window},
        low_rank=True,
    )


def define(data: Mapping[str, Any], *, tails: float, window: int) -> None:
    """Add the variables to the current model."""
    import pymc as pm
    import pytensor.tensor as pt

    given = {name.removeprefix("delay_"): values for name, values in data.items()}
    log_ratio = given["scale_spread"] * pm.Normal("delay_scales_raw", dims="delay_scale")
    scales = given["scale_median"] * pt.exp(log_ratio)
    pm.Deterministic("delay_scales", scales, dims="delay_scale")
    inside = pt.exp(given["centring"] * log_ratio)
    outside = scales / inside
    scatter = scales[4:6] ** 2

    # How the backlog depends on age, snapshot and period.
    steps = pm.StudentT(
        "delay_curve_raw",
        nu=tails,
        mu=given["curve_mean"],
        sigma=given["curve_sd"],
        dims="delay_knot",
    )
    summing = np.triu(np.ones((KNOTS, KNOTS)))
    curve = pt.log(summing @ pt.exp(given["pilot"] + (_CURVE_UNIT * summing.T) @ steps))
    process = np.repeat(np.eye(len(SCALES))[:3], [window, window, KNOTS], axis=0)
    innovations = pm.StudentT(
        "delay_effects_raw", nu=tails, sigma=process @ inside, dims="delay_innovation"
    )
    effects = pt.concatenate([curve, (process @ outside) * innovations])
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
    departures = pm.StudentT("delay_departure_raw", nu=tails, dims="delay_step")
    spread = pt.sqrt(given["future_variance"] + pt.log1p(given["date_scatter"] @ scatter))
    log_odds = given["latest_map"] @ effects + given["allowance"]
    log_odds += spread * (given["departure_map"] @ departures)
    pm.Deterministic("delay_log_odds", log_odds, dims="delay_date")

    # The excess over the baseline, which can surge much further than it can dip.
    level = given["level_sd"] * pm.StudentT("delay_level_raw", nu=tails)
    shocks = pm.StudentT("delay_excess_raw", nu=tails, sigma=inside[3], dims="delay_step")
    wave = outside[3] * (given["excess_map"] @ shocks)
    log_excess = level + wave + given["surge"] * pt.maximum(wave, 0) ** 2
    log_excess = pt.minimum(log_excess, _LARGEST_LOG_EXCESS)
    pm.Deterministic("delay_log_excess", log_excess, dims="delay_date")

    # The latest counts.
    padding = given["is_padding"]
    pm.NegativeBinomial(
        "delay_reported",
        mu=given["baseline"] * pt.exp(log_excess) / (1 + pt.exp(log_odds)) + padding,
        alpha=(1 - padding) / scales[6] ** 2 + padding,
        observed=given["reported_data"],
        dims="delay_date",
    )
