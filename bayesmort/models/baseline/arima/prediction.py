"""From the fitted ARIMA model to counts.

Given φ, θ and σ², the root z_t of a target period is normal, and its count is E_t max(z_t, 0)². The
point forecast is the mean of that, in the Bayesian mode over their draws too. The frequentist
limits are its exact quantiles. Draws are whole paths of z, so their sums carry the autocorrelation
of the errors and the uncertainty of the regression.
"""

from typing import Any

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort._core.counts import HALF_DEATH
from bayesmort._core.intervals import normal_reach
from bayesmort.parts import Forecast, Run


def predict(
    state_space: Any,
    parameters: Array,
    first: int,
    exposures: Array,
    reference_length: int,
    run: Run,
) -> Forecast:
    """Forecast a series from its index `first` to its end.

    `parameters` has a row for each value of φ, θ and σ², and the paths take the rows in turn.
    `exposures` are those of the target periods, and NaN where there is to be no forecast.
    """

    def as_counts(roots: Array) -> Array:
        return np.maximum(roots, 0) ** 2 * exposures

    parameters = parameters[: run.draws]
    roots = np.empty((run.draws, len(exposures)))
    mean, sd = np.empty((2, len(parameters), len(exposures)))
    for row, values in enumerate(parameters):
        system = state_space.filter(values, return_ssm=True)
        mean[row] = system.forecasts[0, first:]
        sd[row] = np.sqrt(system.forecasts_error_cov[0, 0, first:])
        own = roots[row :: len(parameters)]
        own[:] = _draw_paths(system, first, len(own), run.rng)
    counts = as_counts(roots)

    limits = None
    if run.mode == "frequentist":
        half_width = normal_reach(run.level) * sd[0]
        limits = as_counts(mean[0] - half_width), as_counts(mean[0] + half_width)
    # The floor, half a death in the whole reference, keeps ratios to the forecast finite.
    mean_square = np.maximum(_mean_square(mean, sd).mean(axis=0), HALF_DEATH / reference_length)
    expected = mean_square * exposures
    return Forecast(
        expected=expected, counts=counts, limits=limits, dispersion=counts.var(axis=0) / expected
    )


def _draw_paths(system: Any, first: int, draws: int, rng: np.random.Generator) -> Array:
    """Simulate the state-space model from the index `first`. Return roots shaped (draw, target)."""
    mean, covariance = system.predicted_state[:, first], system.predicted_state_cov[:, :, first]
    # Shaped (draw, state). The covariance can be singular, which an eigendecomposition allows.
    state = rng.multivariate_normal(mean, covariance, draws, check_valid="ignore", method="eigh")
    transition = system.transition[:, :, 0]
    # How an innovation of one standard deviation moves each state.
    loading = system.selection[:, 0, 0] * np.sqrt(system.state_cov[0, 0, 0])
    # Shaped (state, target). Without a regression, statsmodels stores one column for all periods.
    observation = np.broadcast_to(system.design[0], (len(mean), system.nobs))[:, first:]
    paths = np.empty((draws, observation.shape[1]))
    for period, weights in enumerate(observation.T):
        paths[:, period] = state @ weights
        state = state @ transition.T + np.outer(rng.normal(size=draws), loading)
    return paths


def _mean_square(mean: Array, sd: Array) -> Array:
    """Return the mean of max(z, 0)², where z is normal."""
    from scipy.stats import norm

    ratio = mean / sd
    return (mean**2 + sd**2) * norm.cdf(ratio) + mean * sd * norm.pdf(ratio)
