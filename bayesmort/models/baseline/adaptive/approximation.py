"""The covariance of the adaptive baseline's forecast, without sampling.

Sums use it to learn how uncertain the baseline would be of their total. With the symbols of
`model.py`, the model is linearised about the pilot fit's mean m_t::

    y_t / m_t − 1 = x_t·δ + Σ_j W_tj f_j + s_t u_t + ε_t,    ε_t ~ N(0, (1 + ψ) / m_t)

Here δ is the coefficients' distance from the pilot's, and its prior is made normal. The *effects*
are δ and f together. Given the six hyperparameters this is a linear Gaussian model, whose marginal
likelihood and forecast are exact. The two scales of the drift, of which a history says little, are
integrated over a grid, with the other four at their posterior mode. What the uncertainty of those
four adds is found with the drift at its mode, by Laplace's approximation and eight sigma points.

A *point* is a row of the hyperparameters in the order of `model.PARAMETERS`, each in standard
deviations from its prior's centre. So its first two values are the drift's.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.data.series import History
from bayesmort.models.baseline.adaptive import model
from bayesmort.models.baseline.adaptive.drift import WAVES
from bayesmort.models.baseline.adaptive.preparation import PreparedSeries, prepare
from bayesmort.models.baseline.adaptive.settings import AdaptivePriors, AdaptiveSettings

# The grid of each scale of the drift, about its mode. Its step is finer than most posteriors'
# standard deviation, and it spans the prior.
_GRID = np.linspace(-3, 3, 11)
# Points of the grid with less of the posterior than this are left out of the forecast.
_LEAST_WEIGHT = 1e-4
# The search for the mode: how far from the priors' centres it may go, the steps of its first and
# second differences, and the slope of the log posterior at which it stops.
_FARTHEST = 6.0
_STEP = 1e-5
_CURVATURE_STEP = 0.05
_FLAT_SLOPE = 0.05
# The search begins at the best of these points. Where summers are hot there are two modes: shocks
# in summer, or shocks in winter with more noise. So the points span σ, ψ and κ.
_STARTS = np.array(list(product([0], [0], [0, 1, 1.8], [0, 1.5], [0], [-2.5, 1])))
# Rough posterior standard deviations, which only scale the search.
_ROUGH_SDS = np.array([0.8, 0.9, 0.3, 0.5, 0.6, 0.5])


def forecast_covariance(settings: AdaptiveSettings, history: History) -> Array:
    """Return the covariance of the targets' counts over their means, shaped (target, target).

    It is NaN where a target lacks a covariate.
    """
    linear = _LinearModel(prepare(settings, history), settings.priors)
    mode = linear.mode()
    at_mode = linear.regression(mode[None])
    spread = linear.sigma_points(mode)
    return (
        linear.covariance(linear.grid(mode, at_mode), at_mode)
        + linear.covariance(spread, linear.regression(spread))
        - linear.covariance(mode[None], at_mode)
    )


class _Shocks(NamedTuple):
    """The hyperparameters of the shocks and the noise, at some points.

    `size` is shaped (point, period), and the others (point, 1).
    """

    size: Array
    dispersion: Array
    autocorrelation: Array


class _Regression(NamedTuple):
    """The generalised least squares of the effects, with the shocks integrated out, at some points.

    Attributes
    ----------
    products
        C'V⁻¹C, shaped (point, column, column). V is the covariance of the shocks and the noise,
        and C has a column for each effect and a last one for the response.
    log_determinant
        That of V.
    last_shock
        The posterior mean of the last shock if each column were the residuals, (point, column).
    last_shock_variance
        Its posterior variance.
    """

    products: Array
    log_determinant: Array
    last_shock: Array
    last_shock_variance: Array


@dataclass(frozen=True)
class _LinearModel:
    """The linearised model of one series."""

    series: PreparedSeries
    priors: AdaptivePriors

    def mode(self) -> Array:
        """Return the point at which the hyperparameters' marginal posterior is highest."""
        from scipy.optimize import minimize

        def scaled(position: Array) -> tuple[float, Array]:
            value, gradient = self._cost_and_gradient(position * _ROUGH_SDS)
            return value, gradient * _ROUGH_SDS

        start = _STARTS[self._log_posterior(_STARTS, self.regression(_STARTS)).argmax()]
        found = minimize(
            scaled,
            start / _ROUGH_SDS,
            jac=True,
            method="L-BFGS-B",
            bounds=np.outer(_FARTHEST / _ROUGH_SDS, [-1, 1]),
            options={"gtol": _FLAT_SLOPE},
        )
        return found.x * _ROUGH_SDS

    def sigma_points(self, mode: Array) -> Array:
        """Return eight points with the posterior covariance of the shocks' and the noise's four."""
        steps = _CURVATURE_STEP * np.eye(len(mode))[2:]
        # The log posterior after no step, and after every one or two steps.
        first, second = np.triu_indices(len(steps))
        points = mode + np.vstack([np.zeros(len(mode)), steps, steps[first] + steps[second]])
        values = self._log_posterior(points, self.regression(points))
        centre, single, double = np.split(values, [1, 1 + len(steps)])
        hessian = np.zeros((len(steps), len(steps)))
        hessian[first, second] = single[first] + single[second] - double - centre
        curvatures, axes = np.linalg.eigh(hessian / _CURVATURE_STEP**2, "U")
        # No direction is taken to be less certain than it was under the prior.
        offsets = (axes * np.sqrt(len(steps) / curvatures.clip(1))).T @ np.eye(len(mode))[2:]
        return mode + np.vstack([offsets, -offsets])

    def covariance(self, points: Array, regression: _Regression) -> Array:
        """Return the covariance of the targets' relative errors, under a mixture of points.

        The points are weighted by their posterior density. `regression` is either that of each
        point, or one for all.
        """
        weights = self._weights(points, regression)
        series, targets = self.series, self.series.history.targets
        products = regression.products[:, :-1]
        precisions = np.eye(products.shape[1]) / self._prior_variances(points)[:, None]
        covariances = np.linalg.inv(products[..., :-1] + precisions)
        effects = covariances @ products[..., -1:]

        # The targets' drift is a regression on the waves' sizes, and a remainder.
        walks, scales = np.array(series.drift.covariances), self._walk_variances(points)
        with_waves = np.tensordot(scales, walks[:, :WAVES], 1)
        slopes = np.linalg.solve(with_waves[..., :WAVES], with_waves[..., WAVES:])
        of_drift = np.tensordot(weights @ scales, walks[:, WAVES:, WAVES:], 1)
        of_drift -= _mean_product(weights, slopes, with_waves[..., WAVES:])

        shares = weights if len(products) > 1 else np.ones(1)
        size, dispersion, autocorrelation = self._shocks(points[: len(shares)], targets)
        weeks = series.target_gaps.cumsum()
        lingering = size * autocorrelation**weeks
        known = lingering * (shares * (1 - regression.last_shock_variance))[:, None]
        of_shocks, apart = -known.T @ lingering, np.abs(weeks[:, None] - weeks)
        for share, sizes, log_rho in zip(shares, size, np.log(autocorrelation), strict=True):
            of_shocks += share * np.outer(sizes, sizes) * np.exp(log_rho * apart)
        of_noise = np.diag(shares @ dispersion / self._mean[targets])

        # The effects move a forecast directly, and through the last shock that they imply.
        design = np.tile(series.design[targets].T, (len(points), 1, 1))
        loadings = np.concatenate([design, slopes], axis=1)
        loadings -= regression.last_shock[:, :-1, None] * lingering[:, None]
        means = effects.transpose(0, 2, 1) @ loadings
        means += regression.last_shock[:, -1:, None] * lingering[:, None]
        means -= np.tensordot(weights, means, 1)
        of_effects = _mean_product(weights, loadings, covariances @ loadings)
        of_effects += _mean_product(weights, means, means)
        return of_effects + of_drift + of_shocks + of_noise

    def grid(self, mode: Array, regression: _Regression) -> Array:
        """Return evenly spaced points that differ from the mode in the drift."""
        points = np.tile(mode, (len(_GRID) ** 2, 1))
        points[:, :2] += np.stack(np.meshgrid(_GRID, _GRID), axis=-1).reshape(-1, 2)
        return points[self._weights(points, regression) > _LEAST_WEIGHT]

    def _weights(self, points: Array, regression: _Regression) -> Array:
        log_posterior = self._log_posterior(points, regression)
        return np.exp(log_posterior - np.logaddexp.reduce(log_posterior))

    def _cost_and_gradient(self, point: Array) -> tuple[float, Array]:
        """Return minus the log posterior, and its gradient by forward differences."""
        points = point + _STEP * np.vstack([np.zeros(len(point)), np.eye(len(point))])
        # A step in a scale of the drift leaves the regression as it is.
        distinct = self.regression(points[[0, 3, 4, 5, 6]])
        regression = _Regression(*(it[[0, 0, 0, 1, 2, 3, 4]] for it in distinct))
        costs = -self._log_posterior(points, regression)
        return costs[0], (costs[1:] - costs[0]) / _STEP

    def _log_posterior(self, points: Array, regression: _Regression) -> Array:
        """Return the marginal log posterior of each point, up to a constant."""
        variances = self._prior_variances(points)
        # The response's own 1 keeps the matrix positive definite, and adds only a constant.
        precisions = np.c_[1 / variances, np.ones(len(points))]
        matrices = regression.products + np.eye(precisions.shape[1]) * precisions[:, None]
        # The last pivot is the penalised sum of squares, and the others give the determinant.
        pivots = np.diagonal(np.linalg.cholesky(matrices), axis1=1, axis2=2) ** 2
        log_determinant = regression.log_determinant + np.log(variances * pivots[:, :-1]).sum(1)
        return -(log_determinant + pivots[:, -1] + (points**2).sum(axis=1)) / 2

    def regression(self, points: Array) -> _Regression:
        """Integrate the shocks out, by Woodbury's identity. Their precision is tridiagonal."""
        from scipy.linalg.lapack import dptsv

        reference, columns = self.series.reference, self._columns
        size, dispersion, autocorrelation = self._shocks(points, reference)
        precision = self._mean[reference] / dispersion
        carried = autocorrelation**self._gaps
        fresh = 1 - carried**2
        diagonal = size**2 * precision
        diagonal[:, 0] += 1
        diagonal[:, 1:] += 1 / fresh
        diagonal[:, :-1] += carried**2 / fresh

        products, last_shock, pivots = [], [], np.empty(size.shape)
        for at in range(len(points)):
            weighted = columns * precision[at, :, None]
            scaled = weighted * size[at, :, None]
            pivots[at], _, shocks, _ = dptsv(diagonal[at], -carried[at] / fresh[at], scaled)
            products.append(weighted.T @ columns - scaled.T @ shocks)
            last_shock.append(shocks[-1])
        log_determinant = np.log(pivots / precision).sum(axis=1) + np.log(fresh).sum(axis=1)
        return _Regression(
            np.array(products), log_determinant, np.array(last_shock), 1 / pivots[:, -1]
        )

    def _shocks(self, points: Array, periods: Array) -> _Shocks:
        log_sd, log_extra, logit, winter_shocks = self._on_link_scale(points).T[2:, :, None]
        size = np.exp(log_sd + winter_shocks * self.series.winter[periods])
        return _Shocks(size, 1 + np.exp(log_extra), 1 / (1 + np.exp(-logit)))

    def _walk_variances(self, points: Array) -> Array:
        """Return τ² and υ², shaped (point, 2)."""
        return np.exp(2 * self._on_link_scale(points)[:, :2])

    def _prior_variances(self, points: Array) -> Array:
        """Return those of the effects, shaped (point, effect)."""
        freedom = model.COEFFICIENT_DEGREES_OF_FREEDOM
        of_coefficients = self.series.prior_scale**2 * freedom / (freedom - 2)
        of_waves = self._walk_variances(points) @ self.series.drift.wave_variances
        return np.c_[np.tile(of_coefficients, (len(points), 1)), of_waves]

    def _on_link_scale(self, points: Array) -> Array:
        centres, sds = self._hyperpriors
        return centres + sds * points

    @cached_property
    def _hyperpriors(self) -> Array:
        data = self.priors.data()
        return np.array([data[f"prior_{name}"].values for name in model.PARAMETERS]).T

    @cached_property
    def _gaps(self) -> Array:
        return self.series.weeks_since[1:]

    @cached_property
    def _mean(self) -> Array:
        return np.exp(self.series.offset + self.series.design @ self.series.pilot.coefficients)

    @cached_property
    def _columns(self) -> Array:
        """The effects' columns and the response, which is shifted so that their prior mean is 0."""
        series, reference = self.series, self.series.reference
        design = series.design[reference]
        residuals = series.history.deaths[reference] / self._mean[reference] - 1
        response = residuals + design @ (series.pilot.coefficients - series.prior_mean)
        return np.asfortranarray(np.c_[design, series.drift.waves, response])


def _mean_product(weights: Array, left: Array, right: Array) -> Array:
    """Return the weighted mean over points of left' right. Both are (point, row, target)."""
    return np.tensordot(weights[:, None, None] * left, right, ((0, 1), (0, 1)))
