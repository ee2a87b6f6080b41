"""Where the innovations lie in their vector, and the axes along which NUTS moves them."""

from collections.abc import Mapping

import numpy as np
from scipy.special import expit

from bayesmort._core.arrays import Array
from bayesmort.models.delay.adaptive.curve import KNOTS, log_odds_at_knots

# The scales that are learnt, each named after the key that holds its prior median.
SCALES = (
    "stall_sd",
    "drift_sd",
    "cohort_sd",
    "batch_sd",
    "excess_sd",
    "scatter",
    "straggler_scatter",
    "noise_sd",
)


def layout(window: int, periods: int) -> dict[str, slice]:
    """Return the place of each process in the vector of innovations."""
    sizes = {
        "curve": KNOTS,
        "stall": window,
        "drift": window,
        "cohort": KNOTS,
        "batch": window,
        "departure": periods,
        "level": 1,
        "excess": periods,
    }
    stops = np.cumsum(list(sizes.values())).tolist()
    return {name: slice(stop - sizes[name], stop) for name, stop in zip(sizes, stops, strict=True)}


def scale_membership(part: Mapping[str, slice]) -> Array:
    """Mark the learnt scale of each innovation that has one, shaped (innovation, scale)."""
    membership = np.zeros((part["excess"].stop, len(SCALES)))
    for name in ("stall", "drift", "cohort", "batch", "excess"):
        membership[part[name], SCALES.index(f"{name}_sd")] = 1
    return membership


def whiten(
    data: Mapping[str, Array], part: Mapping[str, slice], pilot: Array
) -> tuple[Array, Array]:
    """Return a rough centre of the innovations' posterior and a root of its covariance.

    Both come from linearising the model about the pilot curve. They only set the sampler's
    coordinates: a poor guess costs time, and cannot change the posterior.
    """
    sd = data["innovation_sd"]
    size, effects = len(sd), data["before_map"].shape[1]
    origin = np.zeros(size)
    origin[:KNOTS] = (np.diff(pilot, prepend=0) - data["innovation_mean"][:KNOTS]) / sd[:KNOTS]
    curve = log_odds_at_knots(pilot)
    summing = np.triu(np.ones((KNOTS, KNOTS)))
    effect_slopes = np.eye(effects, size)
    effect_slopes[:KNOTS, :KNOTS] = np.triu(np.exp(pilot - curve[:, None])) @ summing.T
    scales = dict(zip(SCALES, data["scale_median"], strict=True))
    scatter = np.square([scales["scatter"], scales["straggler_scatter"]])

    before, after = (np.exp(data[f"{end}_map"][:, :KNOTS] @ curve) for end in ("before", "after"))
    share_slopes = (before * (1 + after) / (1 + before) ** 2)[:, None] * data["before_map"]
    share_slopes -= (after / (1 + before))[:, None] * data["after_map"]
    share_sd = np.sqrt(data["counting_variance"] + data["cell_scatter"] @ scatter)
    cells = share_slopes @ effect_slopes * sd / share_sd[:, None]

    log_odds = data["latest_map"][:, :KNOTS] @ curve + data["allowance"]
    spread = np.sqrt(data["future_variance"] + np.log1p(data["date_scatter"] @ scatter))
    odds_slopes = data["latest_map"] @ effect_slopes
    odds_slopes[:, part["departure"]] = spread[:, None] * data["departure_map"]
    counts = data["reported_data"] + 0.5
    excess = np.log(counts / (data["baseline"] * expit(-log_odds) + 0.5))
    steepness = np.sqrt(1 + 4 * data["surge"] * np.maximum(excess, 0))
    count_slopes = -expit(log_odds)[:, None] * odds_slopes
    count_slopes[:, part["level"]] = 1
    count_slopes[:, part["excess"]] = steepness[:, None] * data["excess_map"]
    weight = (1 - data["is_padding"]) / np.sqrt(1 / counts + scales["noise_sd"] ** 2)
    periods = count_slopes * sd * weight[:, None]

    covariance = np.linalg.inv(np.eye(size) + cells.T @ cells + periods.T @ periods)
    wave = 2 * excess / (1 + steepness)
    origin += covariance @ periods.T @ (weight * steepness * wave)
    return origin, np.linalg.cholesky((covariance + covariance.T) / 2)
