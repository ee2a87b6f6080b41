"""Point estimates by least squares, quasi-likelihood or REML, and the forecast that they give.

The limits below were set by judgement, and were not tuned on record.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.errors import UnusableSeries, count
from bayesmort.models.baseline.censored_curve import fit_censored, ridge
from bayesmort.models.baseline.regression.design import Design
from bayesmort.models.baseline.regression.reml import fit_by_reml
from bayesmort.models.baseline.regression.scoring import Solution, solve

# Fewer residual degrees of freedom than this say next to nothing about the dispersion.
_LEAST_FREEDOM = 3
# With fewer non-zero counts for each free coefficient, a log-linear fit runs off to extremes.
_LEAST_COUNTS_PER_TERM = 3
# A forecast of this many times the largest reference count is withheld. No trend multiplies deaths
# by so much, but a covariate far outside its reference range does.
IMPLAUSIBLE_RATIO = 100
# How far suppressed counts scatter depends on the dispersion that they help to estimate, so the
# two are updated in turn, this many times.
_DISPERSION_ROUNDS = 8
# Columns are collinear if their least singular value is below this share of the greatest.
_COLLINEAR = 1e-6


@dataclass(frozen=True)
class Fitted:
    """A fit and its point forecast.

    Attributes
    ----------
    prior_sds
        The prior sd of each group of terms, as given or as REML found it.
    needed_penalty
        Whether a frequentist fit had no finite estimate, and so took the priors as a penalty.
    """

    design: Design
    solution: Solution
    prior_sds: list[float]
    needed_penalty: bool

    @cached_property
    def raw_forecast(self) -> Array:
        """The regression's mean for each target, which least squares can make negative."""
        design = self.design
        predictor = design.target_design @ self.solution.coefficients
        return design.problem.mean(predictor, design.target_exposure)

    @cached_property
    def is_implausible(self) -> Array:
        """Which forecasts are far above every reference count."""
        problem = self.design.problem
        highest_rate = (problem.counts / problem.exposure).max() + 1
        return self.raw_forecast > IMPLAUSIBLE_RATIO * highest_rate * self.design.target_exposure

    @cached_property
    def has_baseline(self) -> Array:
        """Which targets have a forecast to report."""
        return self.design.can_forecast & ~self.is_implausible

    def blanked(self, values: Array) -> Array:
        """Return values shaped (..., target), with NaN where there is no baseline."""
        return np.where(self.has_baseline, values, np.nan)

    @cached_property
    def expected(self) -> Array:
        """The point forecast, with a harmless stand-in where there is no baseline."""
        floored = np.maximum(self.raw_forecast, self.design.least_mean)
        return np.where(self.has_baseline, floored, self.design.problem.typical_deaths)

    @cached_property
    def _gradient(self) -> Array:
        """The derivative of each expected count by each coefficient, shaped (target, term)."""
        design = self.design
        derivative = design.problem.mean_derivative(self.expected, design.target_exposure)
        return design.target_design * np.nan_to_num(self.blanked(derivative))[:, None]

    @cached_property
    def forecast_variance(self) -> Array:
        """The variance that the coefficients give each expected count, by the delta method."""
        return (self._gradient @ self.solution.covariance * self._gradient).sum(axis=1)

    @cached_property
    def smoother(self) -> Array:
        """How each reference count moves each expected count, shaped (target, reference)."""
        return self._gradient @ self.solution.covariance @ self.solution.score_weights

    def target_variance(self, dispersion: Array | float) -> Array:
        """Return the variance of each target's count about a known mean."""
        return self.design.problem.variance(self.expected, self.design.target_exposure, dispersion)

    def target_dispersion(self, dispersion: Array) -> Array:
        """Turn draws of the dispersion into each target's variance over mean: (draw, target)."""
        if self.design.family != "negative-binomial":
            return np.broadcast_to(dispersion[:, None], (len(dispersion), len(self.expected)))
        return self.target_variance(dispersion[:, None]) / self.expected


def fit(design: Design, with_priors: bool) -> Fitted:
    """Fit by the method's own rule, or `with_priors` go on from there to the posterior mode.

    By that rule only smooth terms are penalised, and columns of zeros, which would otherwise have
    no estimate. Where counts are too few for it, every column is. Suppressed counts enter the
    dispersion and the information by their bounds, and the coefficients by stand-ins.
    """
    is_free = ~design.has_role("smooth") & ~design.is_empty
    _require_identified(design, is_free)
    found = _fit_freely(design, is_free)
    sds, solution = found or _fit_with_penalty(design, np.ones_like(is_free))
    if with_priors:
        solution = solve(
            design.problem,
            design.prior_mean,
            design.prior_precision(sds),
            dispersion=max(solution.dispersion, 1.0),
            start=solution.coefficients,
        )
    if design.problem.is_suppressed.any():
        solution = _on_stand_ins(design, sds, solution)
    if not solution.converged:
        raise UnusableSeries(
            "its regression does not converge.", remedy="Check its counts and covariates."
        )
    return Fitted(design, solution, sds, needed_penalty=found is None and not with_priors)


def _on_stand_ins(design: Design, sds: list[float], by_bounds: Solution) -> Solution:
    """Move a fit to where its own rule puts it, given stand-ins for the suppressed counts.

    The maximum of the bounds' likelihood is biased, as `censored_curve` explains. The dispersion
    stays, and the information is still only that of the bounds.
    """
    problem = design.problem
    shrinking = ridge(design.has_role("level"), design.has_role("trend"))
    smoothing = np.where(design.has_role("smooth"), design.prior_precision(sds), 0)
    curve = fit_censored(
        problem.design,
        problem.counts,
        problem.exposure,
        problem.is_suppressed,
        problem.censored,
        precision=np.maximum(np.maximum(shrinking, smoothing), by_bounds.prior_precision),
    )
    filled = replace(problem, counts=curve.counts, is_suppressed=np.zeros(len(curve.counts), bool))
    settings = design.prior_mean, by_bounds.prior_precision, by_bounds.dispersion
    point = solve(filled, *settings, start=curve.coefficients)
    at_point = solve(problem, *settings, start=point.coefficients, stay=True)
    return replace(at_point, converged=point.converged)


def _require_identified(design: Design, is_free: Array) -> None:
    """Refuse a series with too few periods for the free columns, or in which they are collinear."""
    columns = design.problem.design[:, is_free]
    periods, terms = columns.shape
    if periods < terms + _LEAST_FREEDOM:
        raise UnusableSeries(
            f"it has {count(periods, 'reference period')} for {count(terms, 'coefficient')}, and "
            f"needs {terms + _LEAST_FREEDOM}.",
            remedy="Give a longer history, exclude less, or drop terms.",
        )
    unit_columns = columns / np.linalg.norm(columns, axis=0)
    _, singular_values, directions = np.linalg.svd(unit_columns, full_matrices=False)
    if singular_values[-1] < _COLLINEAR * singular_values[0]:
        is_involved = np.abs(directions[-1]) > 1e-3
        last = np.array(design.names)[is_free][is_involved][-1]
        raise UnusableSeries(
            f"in its reference periods the term {str(last)!r} cannot be told from the others.",
            remedy="Drop that term, or give a longer history.",
        )


def _fit_freely(design: Design, is_free: Array) -> tuple[list[float], Solution] | None:
    """Fit with no penalty on the free columns, or return None if there is no finite estimate."""
    is_sparse = np.count_nonzero(design.problem.counts) < _LEAST_COUNTS_PER_TERM * is_free.sum()
    if is_sparse and design.family != "normal":
        return None
    try:
        sds, solution = _fit_with_penalty(design, ~is_free)
    except np.linalg.LinAlgError:
        return None
    return (sds, solution) if solution.converged else None


def _fit_with_penalty(design: Design, is_penalised: Array) -> tuple[list[float], Solution]:
    """Estimate the dispersion and any unknown prior sds, with priors on some columns only."""
    if design.family == "negative-binomial":
        return fit_by_reml(design, is_penalised)
    problem, prior_mean = design.problem, design.prior_mean
    # Only REML estimates an sd, and no kind of these families leaves one unknown.
    sds = [1.0 if terms.prior_sd is None else terms.prior_sd for terms in design.terms]
    precision = np.where(is_penalised, design.prior_precision(sds), 0)
    pilot = solve(problem, prior_mean, precision, dispersion=1.0)
    if problem.is_suppressed.any():
        for _ in range(_DISPERSION_ROUNDS):
            dispersion = max(pilot.pearson, 1.0)
            pilot = solve(problem, prior_mean, precision, dispersion, pilot.coefficients)
    dispersion = pilot.pearson
    # Least squares may find less scatter than Poisson's, but none at all says nothing.
    if design.family != "normal" or dispersion < 1e-12:
        dispersion = max(dispersion, 1.0)
    return sds, solve(problem, prior_mean, precision, dispersion, pilot.coefficients)
