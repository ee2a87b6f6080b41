"""One regression as plain arrays, its three likelihoods, and its penalised fit."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort._core.censoring import Censored, numpy_math
from bayesmort._core.counts import HALF_DEATH

Family = Literal["normal", "quasi-poisson", "negative-binomial"]
# Keeps the negative binomial's size finite where counts are Poisson.
_LEAST_EXTRA_DISPERSION = 1e-4
# Guards against overflow and endless iteration, far from any fit that is reported.
_LARGEST_LOG_RATE = 50.0
_MOST_STEPS = 60
_CELLS_AT_ONCE = 100_000
# Keeps a step finite where bounds say nothing, and the information invertible.
_LEAST_SHARE = 1e-3


@dataclass(frozen=True)
class Problem:
    """The reference periods of one series.

    The mean is ``size * (design @ coefficients)`` in the normal family, and
    ``size * exp(design @ coefficients)`` in the others. `size` averages 1. In every family the
    dispersion is the variance over the mean in a period with the `typical` count.

    The periods `hidden` have stand-ins for counts, and enter the likelihood by their bounds. A
    quasi-likelihood gives no probabilities, so there the negative binomial of its variance does.
    """

    family: Family
    design: Array
    counts: Array
    size: Array
    hidden: Array
    censored: Censored

    @cached_property
    def typical(self) -> float:
        """The mean count, with half a death in all where there are none."""
        return max(float(self.counts.sum()), HALF_DEATH) / len(self.counts)

    def mean(self, predictor: Array, size: Array) -> Array:
        """Return the mean count at a linear predictor."""
        if self.family == "normal":
            return size * predictor
        return size * np.exp(np.clip(predictor, -_LARGEST_LOG_RATE, _LARGEST_LOG_RATE))

    def slope(self, mean: Array, size: Array) -> Array:
        """Return the derivative of the mean by the linear predictor."""
        return size if self.family == "normal" else mean

    def variance(self, mean: Array, size: Array, dispersion: Any) -> Array:
        """Return the variance of a count."""
        if self.family == "normal":
            return dispersion * self.typical * size**2
        if self.family == "quasi-poisson":
            return dispersion * mean
        return mean + (dispersion - 1 + _LEAST_EXTRA_DISPERSION) * mean**2 / self.typical

    def completed(self, mean: Array, dispersion: float) -> tuple[Array, Array]:
        """Return the mean and the variance of each count, given what is known of it."""
        counts, doubt, own = self.counts.astype(float), np.zeros(len(mean)), mean[self.hidden]
        if len(own):
            shape = count_shape(self.family, own, self.typical, dispersion)
            counts[self.hidden], doubt[self.hidden] = self.censored.moments(own, shape)
        return counts, doubt

    def log_likelihood(self, coefficients: Array, dispersion: Any) -> Array:
        """Add up `log_likelihoods` for coefficients shaped (..., term)."""
        if coefficients.ndim == 1:
            return self.kernels(coefficients, dispersion).sum(axis=-1)
        # All draws of decades of days at once would take gigabytes.
        pieces = 1 + len(coefficients) * len(self.counts) // _CELLS_AT_ONCE
        dispersion = np.broadcast_to(dispersion, coefficients.shape[:-1])
        both = (np.array_split(it, pieces) for it in (coefficients, dispersion))
        return np.concatenate([self.kernels(*it).sum(axis=-1) for it in zip(*both, strict=True)])

    def log_densities(self, coefficients: Array, dispersion: Any) -> Array:
        """Return the log density of each count. The quasi-Poisson family has none."""
        from scipy.special import gammaln

        if self.family == "normal":
            constant = np.log(2 * np.pi * self.typical * self.size**2) / 2
        else:
            constant = np.where(self.hidden, 0, gammaln(self.counts + 1))
        return self.kernels(coefficients, dispersion) - constant

    def kernels(self, coefficients: Array, dispersion: Any) -> Array:
        """Return `log_likelihoods`, or for a hidden count the log probability of its bounds."""
        predictor, dispersion = coefficients @ self.design.T, np.asarray(dispersion)[..., None]
        kernels = log_likelihoods(
            numpy_math(),
            self.family,
            counts=self.counts,
            size=self.size,
            typical=self.typical,
            predictor=predictor,
            dispersion=dispersion,
        )
        if self.hidden.any():
            mean = self.mean(predictor[..., self.hidden], self.size[self.hidden])
            shape = count_shape(self.family, mean, self.typical, dispersion)
            kernels[..., self.hidden] = self.censored.log_probability(mean, shape)
        return kernels


def count_shape(family: Family, mean: Any, typical: Any, dispersion: Any) -> Any:
    """Return the shape of the negative binomial that has a count family's variance."""
    scale = mean if family == "quasi-poisson" else typical
    return scale / (dispersion - 1 + _LEAST_EXTRA_DISPERSION)


def log_likelihoods(
    math: Any,
    family: Family,
    *,
    counts: Any,
    size: Any,
    typical: Any,
    predictor: Any,
    dispersion: Any,
) -> Any:
    """Return each period's log likelihood, in NumPy or PyTensor as `math` says.

    Counts may be fractional. The quasi-Poisson form lacks the terms that hold only the counts
    and the dispersion; the posterior adds them.
    """
    if family == "normal":
        squares = (counts / size - predictor) ** 2 / typical
        return -0.5 * (squares / dispersion + math.log(dispersion))
    log_mean = predictor + math.log(size)
    if family == "quasi-poisson":
        return (counts * log_mean - math.exp(log_mean)) / dispersion - 0.5 * math.log(dispersion)
    shape = count_shape(family, None, typical, dispersion)
    return (
        math.gammaln(counts + shape)
        - math.gammaln(shape)
        + counts * (log_mean - math.log(shape))
        - (counts + shape) * math.log1p(math.exp(log_mean) / shape)
    )


@dataclass(frozen=True)
class Solution:
    """The best coefficients under independent normal priors, at a given dispersion.

    Attributes
    ----------
    precision
        Of each coefficient's prior; zero for none.
    information
        Fisher's, without the priors.
    gain
        How the score moves with each count, shaped (term, period).
    """

    problem: Problem
    dispersion: float
    precision: Array
    coefficients: Array
    fitted: Array
    information: Array
    gain: Array
    converged: bool

    @cached_property
    def covariance(self) -> Array:
        """The covariance of the coefficients."""
        return np.linalg.inv(self.information + np.diag(self.precision))

    @cached_property
    def spare(self) -> Array:
        """One less the leverage of each period. They add up to the residual degrees of freedom."""
        problem = self.problem
        own = (problem.design @ self.covariance * self.gain.T).sum(axis=1)
        return 1 - own * problem.slope(self.fitted, problem.size)

    @cached_property
    def squares(self) -> Array:
        """The squared Pearson residuals at a dispersion of 1."""
        problem = self.problem
        counts, doubt = problem.completed(self.fitted, self.dispersion)
        return ((counts - self.fitted) ** 2 + doubt) / problem.variance(
            self.fitted, problem.size, 1
        )

    @property
    def pearson(self) -> float:
        """Pearson's estimate of the dispersion."""
        # The scatter within bounds is the model's own, and owes no degrees of freedom.
        freedom = self.spare.sum() + (1 - self.spare).sum() * self.problem.hidden.mean()
        return float(self.squares.sum() / max(freedom, 1))


def solve(
    problem: Problem, centre: Array, precision: Array, dispersion: float, start: Array | None = None
) -> Solution:
    """Fit by Fisher scoring, from `start` or else from the priors' `centre`."""
    design, size = problem.design, problem.size
    coefficients = centre if start is None else start
    for _ in range(_MOST_STEPS):
        fitted = problem.mean(design @ coefficients, size)
        slope = problem.slope(fitted, size)
        variance = problem.variance(fitted, size, dispersion)
        gain, (counts, doubt) = design.T * (slope / variance), problem.completed(fitted, dispersion)
        score = gain @ (counts - fitted) - precision * (coefficients - centre)
        # Bounds tell less than a count, by the variance that is left within them.
        gain *= np.maximum(1 - doubt / variance, _LEAST_SHARE)
        information = (gain * slope) @ design
        step = np.linalg.solve(information + np.diag(precision), score)
        move = np.abs(design @ step).max()
        if problem.family == "normal":
            coefficients = coefficients + step
            fitted, move = problem.mean(design @ coefficients, size), 0.0
        if move < 1e-9:
            break
        coefficients = coefficients + step / max(1.0, move)
    return Solution(
        problem, dispersion, precision, coefficients, fitted, information, gain, bool(move < 1e-6)
    )
