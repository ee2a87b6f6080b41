"""From the posterior of a regression to counts: of the targets, and of the reference for checks."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from bayesmort._core.arrays import Array
from bayesmort.data.calendars import periods_per_week
from bayesmort.models.baseline import residuals
from bayesmort.models.baseline.regression.fitting import Fitted
from bayesmort.parts import Block, Replication, Step


def steps(fitted: Fitted, means: Array, has_trend: bool) -> list[Step]:
    """Return the steps from the model's variables to `expected`.

    The first step gives the forecast's relative error, and the rest are `residuals.Sandwich`.

    Parameters
    ----------
    fitted
        The regression at its posterior mode.
    means
        Draws of `regression_mean`, shaped (draw, target). A step treats each draw by itself, so
        the mean of the posterior is taken from these beforehand.
    has_trend
        Without a trend, the level also follows a line, of either sign, about as steep as the one
        left in the residuals. The forecast stays the method's own, and its interval admits the
        error.
    """
    design, expected = fitted.design, fitted.expected
    history, is_normal = design.history, design.family == "normal"

    def estimation_error(regression_mean: Array) -> Array:
        ratio = np.nan_to_num(regression_mean / expected, nan=1.0)
        return ratio - 1 if is_normal else np.log(np.maximum(ratio, 1e-300))

    # The smoother is in deaths per death, and the influence is relative on both sides.
    influence = np.zeros((len(expected), len(history.dates)))
    influence[:, design.reference] = fitted.smoother * np.maximum(fitted.solution.fitted, 0)
    per_week = periods_per_week(history.frequency)
    sandwich = residuals.Sandwich(
        history=history,
        split=residuals.DispersionSplit(expected, periods_per_week=per_week),
        has_baseline=fitted.has_baseline,
        influence=influence / expected[:, None],
        mean_error=estimation_error(means).mean(axis=0),
        target_dispersion=fitted.target_dispersion,
        slope_sd=0.0 if has_trend else abs(_residual_trend(fitted)),
        least_mean=design.least_mean if is_normal else None,
    )
    return [Step.of(estimation_error, date=history.dates[history.targets]), *sandwich.steps()]


def replication(fitted: Fitted, block: Block) -> Replication:
    """Return how the regression would repeat its reference periods."""
    design, problem = fitted.design, fitted.design.problem
    periods, history = design.reference, design.history

    def replicated_deaths(
        rng: Generator, coefficient: Array, dispersion: Array, *process: Array
    ) -> Array:
        mean = problem.mean(coefficient @ problem.design.T, problem.exposure)
        mean = np.maximum(mean, design.least_mean)
        variance = problem.variance(mean, problem.exposure, dispersion[:, None])
        per_week = periods_per_week(history.frequency)
        split = residuals.DispersionSplit(mean, periods_per_week=per_week)
        return split.replicate(rng, periods, history.years[periods], variance / mean, process)

    def log_likelihood(coefficient: Array, dispersion: Array) -> Array:
        return problem.log_densities(coefficient, dispersion)

    variables = ("coefficient", "dispersion", *residuals.KEEP)
    coords = {"reference_date": history.dates[periods]}
    has_density = problem.family != "quasi-poisson"
    return Replication(
        block=replace(block, keep=variables),
        periods=periods,
        deaths=Step("replicated_deaths", replicated_deaths, ("rng", *variables), coords),
        log_likelihood=Step.of(log_likelihood, **coords) if has_density else None,
    )


def _residual_trend(fitted: Fitted) -> float:
    """Return the yearly slope of the residuals, as a share of the typical count.

    It is the coefficient that time would get as a further column, by the Frisch–Waugh theorem.
    """
    design, problem = fitted.design, fitted.design.problem
    years = design.history.years[design.reference]
    unexplained_years = years - problem.design @ np.linalg.lstsq(problem.design, years)[0]
    residual_rates = (problem.counts - fitted.solution.fitted) / problem.exposure
    # The floor keeps the slope finite where the other columns already explain time.
    sum_of_squares = max(unexplained_years @ unexplained_years, 1.0)
    return float(unexplained_years @ residual_rates / sum_of_squares / problem.typical_deaths)
