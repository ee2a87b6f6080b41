"""The Bayesian mode's posterior of φ, θ and σ, by Laplace's approximation.

The likelihood is that of `model`, from which the Kalman filter has integrated the regression out.
The priors are uniform on the partial autocorrelations r of both polynomials, which keeps the
errors stationary and invertible, and flat on log σ. The posterior is taken as normal about its
mode, in the coordinates of a *point*::

    artanh r of φ,  artanh r of θ,  log σ
"""

from typing import Any, NamedTuple

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.models.baseline.arima import model

# Each draw of the parameters needs a pass of the Kalman filter, so the paths share this many. They
# come in opposite pairs, which keeps most of their Monte Carlo error out of the point forecast.
PARAMETER_DRAWS = 40
# No direction gets a standard deviation above 1, which is about the prior's. One can seem flatter
# where the search stopped short of the mode.
_LEAST_CURVATURE = 1.0
# The search stays where |r| < 0.9999, and the filter is accurate.
_LARGEST_ARTANH = 5.0
# The steps of the finite differences, which are well above the filter's rounding errors, and the
# relative change in the cost at which the search stops.
_GRADIENT_STEP, _CURVATURE_STEP, _TOLERANCE = 1e-5, 1e-2, 1e-6


class Posterior(NamedTuple):
    """Values of φ, θ and σ²: at the `mode`, and `draws` shaped (draw, parameter)."""

    mode: Array
    draws: Array
    converged: bool


def approximate(state_space: Any, rng: np.random.Generator) -> Posterior:
    """Find the mode, and draw from the normal distribution that has the curvature there."""
    from scipy.optimize import minimize
    from statsmodels.tools.numdiff import approx_hess3

    def parameters_at(point: Array) -> Array:
        # The unconstrained values of statsmodels are r / √(1 - r²), and σ.
        return state_space.transform_params(np.r_[np.sinh(point[:-1]), np.exp(point[-1])])

    def cost(point: Array) -> float:
        # A uniform r gives its artanh the density 1 / cosh².
        log_prior = -2 * np.log(np.cosh(point[:-1])).sum()
        return -float(state_space.loglike(parameters_at(point)) + log_prior)

    unconstrained = state_space.untransform_params(model.starting_values(state_space))
    start = np.r_[np.arcsinh(unconstrained[:-1]), np.log(unconstrained[-1])]
    centres = np.r_[np.zeros(len(start) - 1), start[-1]]
    bounds = np.c_[centres - _LARGEST_ARTANH, centres + _LARGEST_ARTANH]
    options = {"eps": _GRADIENT_STEP, "ftol": _TOLERANCE, "maxiter": model.MOST_ITERATIONS}
    found = minimize(cost, start, method="L-BFGS-B", bounds=bounds, options=options)

    curvatures, axes = np.linalg.eigh(approx_hess3(found.x, cost, _CURVATURE_STEP))
    normal = rng.standard_normal((PARAMETER_DRAWS // 2, len(start)))
    # So few draws would otherwise have a variance that is off by a third.
    normal /= np.sqrt((normal**2).mean(axis=0))
    offsets = normal / np.sqrt(np.maximum(curvatures, _LEAST_CURVATURE)) @ axes.T
    points = np.clip(found.x + np.r_[offsets, -offsets], *bounds.T)
    draws = np.array([parameters_at(point) for point in points])
    return Posterior(parameters_at(found.x), draws, bool(found.success))
