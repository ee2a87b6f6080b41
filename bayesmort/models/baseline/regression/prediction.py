"""From the posterior of a regression to counts: of the targets, and of the reference for checks."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from bayesmort._core.arrays import Array
from bayesmort.data.calendars import periods_per_week
from bayesmort.models.baseline import residuals
from bayesmort.models.baseline.prediction import Sandwich, Scatter
from bayesmort.models.baseline.regression.fitting import Fitted
from bayesmort.parts import Block, Replication, Step


def steps(fitted: Fitted, means: Array, has_trend: bool, rival: Array | None) -> list[Step]:
    """Return the steps to `expected`, laid out about these draws of `regression_mean`.

    Without `has_trend` the level also follows a line, of either sign, about as steep as the one
    left in the residuals: the forecast stays the method's own, and its interval admits the error.
    """
    design, expected = fitted.design, fitted.expected
    history, is_normal = design.history, design.family == "normal"

    def estimation_error(regression_mean: Array) -> Array:
        ratio = np.nan_to_num(regression_mean / expected, nan=1.0)
        return ratio - 1 if is_normal else np.log(np.maximum(ratio, 1e-300))

    influence = np.zeros((len(expected), len(history.dates)))
    influence[:, design.reference] = fitted.smoother * np.maximum(fitted.solution.fitted, 0)
    sandwich = Sandwich(
        history,
        Scatter(expected, per_week=periods_per_week(history.frequency)),
        fitted.blank,
        influence / expected[:, None],
        estimation_error(means).mean(axis=0),
        per_target=fitted.target_dispersion,
        slope_sd=0.0 if has_trend else abs(_residual_trend(fitted)),
        least_mean=design.least_mean if is_normal else None,
        rival=rival,
    )
    return [Step.of(estimation_error, date=history.dates[history.targets]), *sandwich.steps()]


def replication(fitted: Fitted, block: Block) -> Replication:
    """Return how the regression would repeat its reference periods."""
    design, problem = fitted.design, fitted.design.problem
    periods, history = design.reference, design.history

    def deaths(rng: Generator, coefficient: Array, dispersion: Array, *process: Array) -> Array:
        mean = problem.mean(coefficient @ problem.design.T, problem.size)
        mean = np.maximum(mean, design.least_mean)
        whole = problem.variance(mean, problem.size, dispersion[:, None]) / mean
        gaps = np.diff(periods, prepend=periods[0])
        scatter = Scatter(mean, per_week=periods_per_week(history.frequency))
        return scatter.replicate(rng, history.years[periods], gaps, whole, list(process))

    def log_likelihood(coefficient: Array, dispersion: Array) -> Array:
        return problem.log_densities(coefficient, dispersion)

    dates, inputs = history.dates[periods], ("coefficient", "dispersion", *residuals.KEEP)
    pointwise = Step.of(log_likelihood, reference_date=dates)
    return Replication(
        replace(block, keep=inputs),
        periods,
        Step("replicated_deaths", deaths, ("rng", *inputs), {"reference_date": dates}),
        None if problem.family == "quasi-poisson" else pointwise,
    )


def _residual_trend(fitted: Fitted) -> float:
    """Return the yearly slope of the residuals, as a share of the typical count."""
    design, problem = fitted.design, fitted.design.problem
    time = design.history.years[design.reference]
    time = time - problem.design @ np.linalg.lstsq(problem.design, time)[0]
    left = (problem.counts - fitted.solution.fitted) / problem.size
    return float(time @ left / max(time @ time, 1.0) / problem.typical)
