"""The PyMC model of the structural baseline.

The weekly shocks are integrated out by a Kalman filter, which leaves a sampler some thirty
parameters in place of several hundred.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.models.paths import autoregression, shocked_counts

# Lets a series whose trend or season is unusual overrule the prior's scale.
TAILS = 4
SCALES = ("drift_sd", "slope_drift_sd", "shock_sd", "extra_dispersion")
PARAMETERS = (*SCALES, "shock_autocorrelation", "winter_shocks")
KEEP = (
    *PARAMETERS,
    "coefficient",
    "drift",
    "trend_and_season",
    "last_shock",
    "last_shock_variance",
)


def define(data: Mapping[str, Any]) -> None:
    """Add the baseline to the model in context."""
    import pymc as pm
    import pytensor.tensor as pt

    from bayesmort.models.baseline.adaptive.operation import filtered

    def scaled(name: str, link: Any) -> Any:
        location, width = data[f"prior_{name}"][0], data[f"prior_{name}"][1]
        return pm.Deterministic(name, link(location + width * pm.Normal(f"standard_{name}")))

    drift_sd, slope_sd, shock_sd, extra = (scaled(name, pt.exp) for name in SCALES)
    rho = scaled("shock_autocorrelation", pt.sigmoid)
    winter = scaled("winter_shocks", lambda value: value)

    # Coefficients are sampled as steps from a pilot fit, in units of its standard errors.
    start, unit = data["pilot_coefficient"], data["pilot_error"]
    step = pm.StudentT(
        "standard_coefficient",
        nu=TAILS,
        mu=(data["prior_coefficient_mean"] - start) / unit,
        sigma=data["prior_coefficient_sd"] / unit,
        dims="term",
    )
    coefficient = pm.Deterministic("coefficient", start + unit * step, dims="term")

    # Each wave of the drift is centred as far as the data determine it, which avoids a funnel
    # both in large series and in small ones.
    variance = drift_sd**2 * data["walk_variance"] + slope_sd**2 * data["bend_variance"]
    sharpness = pt.sqrt(1 + variance / data["wave_noise"])
    wave = pm.Normal("standard_drift", 0, sharpness, dims="wave")
    drift = pm.Deterministic("drift", wave * pt.sqrt(variance) / sharpness, dims="wave")

    log_mean = data["offset"] + data["design"] @ coefficient + data["waves"] @ drift
    mean = pm.Deterministic("fitted_mean", pt.exp(log_mean), dims="reference")
    pm.Deterministic(
        "trend_and_season",
        pt.exp(data["target_offset"] + data["target_design"] @ coefficient),
        dims="date",
    )
    shock_size = shock_sd * pt.exp(winter * data["winter"])
    arguments = (mean, shock_size, rho, extra, data["weeks_since"], data["least"], data["most"])
    pm.CustomDist(
        "deaths",
        *arguments,
        random=lambda *given, rng, size: simulate(*given[:5], rng=rng, size=size),
        logp=lambda counts, *given: filtered(counts, *given)[0],
        signature="(t),(t),(),(),(t),(t),(t)->(t)",
        observed=data["counts"],
        dims="reference",
    )
    _, shock, shock_variance = filtered(data["counts"], *arguments)
    pm.Deterministic("last_shock", shock)
    pm.Deterministic("last_shock_variance", shock_variance)


def draw_shocks(rng: np.random.Generator, start: Array, rho: Array, gaps: Array) -> Array:
    """Continue unit AR(1) shocks over gaps in weeks; the last axis of the result is time."""
    noise = rng.standard_normal((len(gaps), *np.shape(start)))
    carried = rho ** np.expand_dims(gaps, tuple(range(1, noise.ndim)))
    return np.moveaxis(autoregression(noise, carried, start), 0, -1)


def simulate(
    mean: Array, shock_size: Array, rho: Any, extra: Any, weeks_since: Array, *, rng: Any, size: Any
) -> Array:
    """Draw the counts of the reference periods."""
    shape = mean.shape[:-1] if size is None else tuple(size)
    gaps = weeks_since.reshape(-1, mean.shape[-1])[0]
    shocks = draw_shocks(rng, rng.standard_normal(shape), np.asarray(rho), gaps)
    return shocked_counts(rng, mean, shock_size, shocks, 1 + np.asarray(extra)[..., None])
