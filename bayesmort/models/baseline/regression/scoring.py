"""The coefficients of a regression at a given dispersion, by penalised Fisher scoring."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.models.baseline.regression.problem import Problem

# The limit of steps. Scoring stops once no linear predictor moves by more than the first tolerance,
# and at the limit it has still converged if none moves by more than the second.
_MOST_STEPS, _TOLERANCE, _LOOSE_TOLERANCE = 60, 1e-9, 1e-6
# A suppressed count keeps at least this share of a count's information. That keeps a step finite
# where bounds say nothing, and the information invertible. Set by judgement.
_LEAST_INFORMATION_SHARE = 1e-3


@dataclass(frozen=True)
class Solution:
    """The best coefficients under independent normal priors, at a given dispersion.

    Attributes
    ----------
    prior_precision
        Of each coefficient's prior; zero for none.
    fitted
        The mean of each reference period.
    information
        Fisher's, without the priors. Shaped (term, term).
    score_weights
        The derivative of the score by each count, shaped (term, period).
    """

    problem: Problem
    dispersion: float
    prior_precision: Array
    coefficients: Array
    fitted: Array
    information: Array
    score_weights: Array
    converged: bool

    @cached_property
    def covariance(self) -> Array:
        """The covariance of the coefficients."""
        return np.linalg.inv(self.information + np.diag(self.prior_precision))

    @property
    def standard_errors(self) -> Array:
        """The standard error of each coefficient."""
        return np.sqrt(np.diag(self.covariance))

    @cached_property
    def residual_freedom(self) -> Array:
        """One less the leverage of each period. They add up to the residual degrees of freedom."""
        problem = self.problem
        on_predictor = (problem.design @ self.covariance * self.score_weights.T).sum(axis=1)
        return 1 - on_predictor * problem.mean_derivative(self.fitted, problem.exposure)

    @cached_property
    def squared_residuals(self) -> Array:
        """The squared Pearson residuals at a dispersion of 1, or their expectation if unknown."""
        problem = self.problem
        counts, variance_in_bounds = problem.conditional_moments(self.fitted, self.dispersion)
        squares = (counts - self.fitted) ** 2 + variance_in_bounds
        return squares / problem.variance(self.fitted, problem.exposure, 1)

    @property
    def pearson(self) -> float:
        """Pearson's estimate of the dispersion."""
        parameters = (1 - self.residual_freedom).sum()
        # The variance within bounds is the model's own, and so loses no degrees of freedom.
        freedom = self.residual_freedom.sum() + parameters * self.problem.is_suppressed.mean()
        return float(self.squared_residuals.sum() / max(freedom, 1))

    @cached_property
    def saturated_fit(self) -> float:
        """The constant of the extended quasi-likelihood, and zero in the other families.

        Less this, the Poisson log likelihood here is minus half of Pearson's statistic.
        """
        if self.problem.family != "quasi-poisson":
            return 0.0
        by_period = self.problem.log_kernels(self.coefficients, 1.0) + self.squared_residuals / 2
        return float(by_period[~self.problem.is_suppressed].sum())


def solve(
    problem: Problem,
    prior_mean: Array,
    prior_precision: Array,
    dispersion: float,
    start: Array | None = None,
    stay: bool = False,
) -> Solution:
    """Fit by Fisher scoring, from `start` or else from the prior's mean.

    With `stay`, a model of counts takes no step, and is only evaluated there.
    """
    design, exposure = problem.design, problem.exposure
    coefficients = prior_mean if start is None else start
    for _ in range(_MOST_STEPS):
        fitted = problem.mean(design @ coefficients, exposure)
        derivative = problem.mean_derivative(fitted, exposure)
        variance = problem.variance(fitted, exposure, dispersion)
        counts, variance_in_bounds = problem.conditional_moments(fitted, dispersion)
        score_weights = design.T * (derivative / variance)
        score = score_weights @ (counts - fitted) - prior_precision * (coefficients - prior_mean)
        # Bounds tell less than a count, by the variance that is left within them.
        score_weights *= np.maximum(1 - variance_in_bounds / variance, _LEAST_INFORMATION_SHARE)
        information = (score_weights * derivative) @ design
        step = np.linalg.solve(information + np.diag(prior_precision), score)

        if problem.family == "normal":
            # Least squares is solved by its first step.
            coefficients = coefficients + step
            fitted = problem.mean(design @ coefficients, exposure)
            largest_move = 0.0
            break
        largest_move = np.abs(design @ step).max()
        if stay or largest_move < _TOLERANCE:
            break
        # The step is shortened so that no log mean moves by more than 1.
        coefficients = coefficients + step / max(1.0, largest_move)
    return Solution(
        problem=problem,
        dispersion=dispersion,
        prior_precision=prior_precision,
        coefficients=coefficients,
        fitted=fitted,
        information=information,
        score_weights=score_weights,
        converged=bool(largest_move < _LOOSE_TOLERANCE),
    )
