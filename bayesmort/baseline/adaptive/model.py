"""The PyMC model of the structural baseline.

The weekly shocks are integrated out by a Kalman recursion, which leaves NUTS some thirty
parameters in place of several hundred.
"""

import math
from collections.abc import Mapping
from typing import Any

TAILS = 4
SCALES = ("drift_sd", "slope_drift_sd", "shock_sd", "extra_dispersion")
PARAMETERS = (*SCALES, "shock_autocorrelation", "winter_shocks")
KEEP = (*PARAMETERS, "coefficient", "drift", "last_shock", "last_shock_variance")
# The recursion multiplies and divides by a running product, whose log must stay within this.
_LOG_RANGE = 1200.0
_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2


def define(data: Mapping[str, Any]) -> None:
    """Add the baseline to the model in context."""
    import pymc as pm
    import pytensor.tensor as pt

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
    arguments = (mean, shock_size, rho, extra, data["weeks_since"], data["is_real"])
    pm.CustomDist(
        "deaths",
        *arguments,
        dist=_simulate,
        logp=_log_likelihood,
        observed=data["counts"],
        dims="reference",
    )

    *_, state, state_variance = _filter(data["counts"], *arguments)
    pm.Deterministic("last_shock", state[-1])
    pm.Deterministic("last_shock_variance", state_variance[-1])


def _recursion(log_carry: Any, inflow: Any) -> Any:
    """Solve x[t] = carry[t] * x[t - 1] + inflow[t] with two running sums instead of a loop."""
    import pytensor.tensor as pt

    level = pt.cumsum(pt.maximum(log_carry, -_LOG_RANGE / log_carry.shape[0]))
    level = level - level[-1] / 2
    return pt.exp(level) * pt.cumsum(inflow * pt.exp(-level))


def _filter(
    counts: Any, mean: Any, shock_size: Any, rho: Any, extra: Any, weeks_since: Any, is_real: Any
) -> tuple[Any, Any, Any, Any]:
    """Return the mean and variance of each unit shock, before its count is seen and after.

    The variance is the filter's steady state at each week's ratio of signal to noise, which
    changes slowly enough through the year for the filter to keep up.
    """
    import pytensor.tensor as pt

    log_rho = pt.log(rho) * weeks_since
    carried = pt.exp(log_rho)
    renewed = 1 - carried**2
    signal = shock_size**2 * mean / (1 + extra)
    slack = renewed * (1 - signal)
    before = 2 * renewed / (slack + pt.sqrt(slack**2 + 4 * signal * renewed))
    kept = 1 / (1 + signal * before)
    inflow = is_real * (1 - kept) * (counts / mean - 1) / shock_size
    state = _recursion(log_rho + pt.log(kept), inflow)
    predicted = carried * pt.concatenate([[0.0], state[:-1]])
    return predicted, before, state, before * kept


def _log_likelihood(
    counts: Any, mean: Any, shock_size: Any, rho: Any, extra: Any, weeks_since: Any, is_real: Any
) -> Any:
    """Each count is negative binomial about its prediction from the counts before it."""
    import pytensor.tensor as pt

    shock, variance, _, _ = _filter(counts, mean, shock_size, rho, extra, weeks_since, is_real)
    # This is 1 + shock for any shock of realistic size, and never negative.
    factor = 1 + shock_size * shock
    predicted = mean * (factor + pt.sqrt(factor**2 + 1e-4)) / 2
    surplus = extra + shock_size**2 * variance * mean
    size = predicted / surplus
    return is_real * (
        _log_factorial(counts + size)
        - _log_factorial(size)
        - _log_factorial(counts)
        - pt.log1p(counts / size)
        + counts * pt.log(surplus)
        - (counts + size) * pt.log1p(surplus)
    )


def _log_factorial(value: Any) -> Any:
    """Use Stirling's series, within 0.001; the exact function would double the gradient's cost."""
    import pytensor.tensor as pt

    inverse = 1 / (value + 1)
    series = inverse * (1 / 12 - inverse * inverse / 360)
    return (value + 0.5) * pt.log(value + 1) - (value + 1) + _LOG_ROOT_TWO_PI + series


def _simulate(
    mean: Any, shock_size: Any, rho: Any, extra: Any, weeks_since: Any, is_real: Any, size: Any
) -> Any:
    import pymc as pm
    import pytensor.tensor as pt

    log_rho = pt.log(rho) * weeks_since
    news = pm.Normal.dist(0, pt.sqrt(-pt.expm1(2 * log_rho)), size=size)
    shocked = mean * pt.exp(shock_size * _recursion(log_rho, news) - shock_size**2 / 2)
    shocked = pt.minimum(shocked, 1e15)
    return pm.NegativeBinomial.dist(mu=shocked, alpha=shocked / extra, size=size).astype("float64")
