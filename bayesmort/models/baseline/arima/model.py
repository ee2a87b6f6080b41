"""The ARIMA baseline's equations, and their fit by statsmodels.

The square root makes the variance of a count nearly independent of its mean. In each period t::

    z_t = √(y_t / E_t)                        ``roots``
    z_t = x_t·β + η_t
    φ(B) (1 − B)^d η_t = θ(B) ε_t             ε_t ~ N(0, σ²), independent

====  ============================================================================================
y_t   the deaths
E_t   ``exposures``: the period's days, times its population if asked for, relative to the mean of
      that over the reference
x_t   ``design``: a level (unless d = 1), years from the reference's centre, the cosine and sine of
      each yearly harmonic, weekday effects for days, and standardised covariates
B     the lag operator, B η_t = η_(t−1)
φ(B)  1 − φ_1 B − … − φ_p B^p, whose coefficients are ``ar.L1`` and so on
θ(B)  1 + θ_1 B + … + θ_q B^q, whose coefficients are ``ma.L1`` and so on
σ²    ``sigma2``
====  ============================================================================================

The key `order` is (p, d, q). In state-space form, β is a part of the state with a nearly diffuse
start, so the Kalman filter estimates it and its uncertainty passes into the forecasts. Periods
outside the reference are missing values, so the filter's predictions for the target periods are the
forecasts. In the frequentist mode φ, θ and σ² maximise the Gaussian likelihood, and are then taken
as known. In the Bayesian mode they are drawn from their `posterior`.
"""

import warnings
from typing import Any

import numpy as np

from bayesmort._core.arrays import Array

# The initial variance of the diffuse states, over the square of the largest root. It is large
# enough to be vague, and tied to the data so as to be equally so in series of any size.
DIFFUSE_VARIANCE_RATIO = 100.0
# Where the optimiser starts: the sum of the autoregressive coefficients, and the first moving
# average of a differenced model. White noise, differenced, has a moving average of −1.
START_AUTOREGRESSION = 0.3
START_MOVING_AVERAGE = -0.8
# A fit that has not converged by then is used as it stands, with a warning.
MOST_ITERATIONS = 200


def state_space(roots: Array, design: Array, order: tuple[int, int, int]) -> Any:
    """Return statsmodels' model of `roots`, which are NaN where they are not to be learnt from.

    `design` is shaped (period, term). It may have no columns, and must have no NaN.
    """
    from statsmodels.tsa.statespace.sarimax import SARIMAX

    return SARIMAX(
        roots,
        design if design.size else None,
        order=order,
        # Makes the regression's coefficients states, rather than parameters of the likelihood.
        mle_regression=False,
        initial_variance=DIFFUSE_VARIANCE_RATIO * np.nanmax(roots) ** 2,
    )


def maximum_likelihood(state_space: Any) -> tuple[Array, bool]:
    """Return the estimates of φ, θ and σ², and whether the search converged."""
    with warnings.catch_warnings():
        # The part reports a failure to converge in a note of its own.
        warnings.simplefilter("ignore")
        start = starting_values(state_space)
        fitted = state_space.fit(start, disp=False, maxiter=MOST_ITERATIONS, cov_type="none")
    return fitted.params, fitted.mle_retvals["converged"]


def estimates(state_space: Any, parameters: Array, terms: int) -> Array:
    """Return the regression's coefficients, which are the last states, and then φ, θ and σ²."""
    last_state = state_space.filter(parameters, return_ssm=True).filtered_state[:, -1]
    return np.r_[last_state[len(last_state) - terms :], parameters]


def starting_values(state_space: Any) -> Array:
    """Return φ, θ and σ² for an optimiser to start from."""
    roots = state_space.endog[:, 0]
    autoregressions, differences, moving_averages = state_space.order
    phi = [START_AUTOREGRESSION / autoregressions for _ in range(autoregressions)]
    theta = [0.0] * moving_averages
    if differences and moving_averages:
        theta[0] = START_MOVING_AVERAGE
    # The differences of white noise have twice its variance.
    variance = np.diff(roots[np.isfinite(roots)]).var() / 2
    return np.array([*phi, *theta, variance])
