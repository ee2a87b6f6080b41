"""Fitting every series of a plan: their groups, then each one's baseline, delay and excess."""

from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import groupby, islice
from typing import Any

import numpy as np

from bayesmort._core import limits
from bayesmort.errors import InputError, UnusableSeries
from bayesmort.inference.checks.giant_counts import giant_counts
from bayesmort.inference.failures import attempted, raise_if_failed
from bayesmort.inference.groups import grouped_series
from bayesmort.inference.link import link
from bayesmort.inference.new_causes import fit_new_cause
from bayesmort.inference.part_runs import BASELINE, DELAY, PartRun, start_run
from bayesmort.inference.plan import Plan
from bayesmort.inference.recipe import Recipe
from bayesmort.inference.series_data import SeriesData
from bayesmort.inference.series_fit import SeriesFit, fit_series
from bayesmort.inference.workers.local import local_workers
from bayesmort.inference.workers.pool import Pool
from bayesmort.inference.workers.runner import run_all, usable_cores
from bayesmort.parts import Baseline, Forecast, Run
from bayesmort.sampling.nuts import compiled_with_data, has_compiled

# Frequentist fits are solved this many series at a time, which keeps their arrays in the cache.
_BATCH = 16
# This many Bayesian series get workers without being timed first: the built-in models need them.
_SURE_TO_NEED_WORKERS = 128


def fit_all(
    plan: Plan, jobs: int | None, scheduler: Any, label: str | None
) -> Generator[list[SeriesFit | str], None, None]:
    """Fit every series of a plan, in batches. One that cannot be fitted gives the reason."""
    _require_room_for_draws(plan)
    series = grouped_series(plan, jobs, scheduler, label)
    recipe = plan.recipe
    if scheduler is None and recipe.mode == "bayesian" and jobs != 1:
        recipe, jobs = _share_cores(plan, jobs)
    size = _BATCH if recipe.mode == "frequentist" else 1
    batches = -(-len(plan.labels) // size)
    work = (list(islice(series, size)) for _ in range(batches))
    with _delay_worker(plan, recipe) as worker:
        yield from run_all(
            partial(_fit_batch, recipe, worker), work, batches, jobs, scheduler, label
        )


@contextmanager
def _delay_worker(plan: Plan, recipe: Recipe) -> Iterator[Pool | None]:
    """Start a process that compiles the delay model while this one compiles the baseline.

    That is most of the time that a few series take. A process that has compiled before, as a
    notebook's has, does better to compile both itself and keep them.
    """
    both_compile = recipe.model.baseline.traits().compiles and recipe.model.delay.traits().compiles
    if recipe.cores == 1 or not both_compile or plan.panel.reports is None or has_compiled():
        yield None
        return
    with local_workers(1) as worker:
        worker.submit(_compile_delay, recipe, plan.series(0))
        yield worker


def _compile_delay(recipe: Recipe, series: SeriesData) -> None:
    """Compile a series' delay model. Any fault is raised again when the series is fitted."""
    if series.triangle is not None and series.is_delayed:
        found = recipe.model.delay.pymc_model(series.triangle, link(series, None))
        if found is not None:
            compiled_with_data(found.block)


def _require_room_for_draws(plan: Plan) -> None:
    recipe, periods = plan.recipe, len(plan.dates)
    remedy = "Lower sampler.draws or sampler.paired_draws, or estimate fewer periods or series."
    of_a_series = recipe.draws(plan.panel.reports is not None) * periods
    limits.check(of_a_series, limits.DRAWS_OF_A_SERIES, "Each series", "drawn values", remedy)
    of_the_run = recipe.kept_draws * periods * len(plan.labels)
    limits.check(of_the_run, limits.DRAWS, "The run", "drawn values", remedy)


def _share_cores(plan: Plan, jobs: int | None) -> tuple[Recipe, int | None]:
    """Give the cores to the chains of one series at a time, or to several series at once."""
    recipe, count, cores = plan.recipe, len(plan.labels), usable_cores(jobs)
    baseline, delay = recipe.model.baseline.traits(), recipe.model.delay.traits()
    if count < 2 * cores:
        # Too few series to fill the cores: run their chains in parallel, and compile only once.
        return replace(recipe, cores=min(cores, recipe.model.sampler.chains)), 1
    is_slow = baseline.is_slow or (plan.panel.reports is not None and delay.is_slow)
    # Little is left to do for a series once its pool has been sampled.
    is_many = count >= _SURE_TO_NEED_WORKERS and not baseline.pools_series
    if is_many or (is_slow and count >= 4 * cores):
        return recipe, cores
    return recipe, jobs


def _fit_batch(
    recipe: Recipe, worker: Pool | None, batch: Sequence[SeriesData]
) -> list[SeriesFit | str]:
    results = []
    for series, run, forecast in _forecast_together(recipe, batch):
        result: SeriesFit | str = attempted(
            partial(_fit_one, recipe, series, forecast, run, worker)
        )
        if series.is_new_cause and _has_no_baseline(result):
            result = attempted(partial(fit_new_cause, recipe, series))
        results.append(result)
    return results


def _has_no_baseline(result: SeriesFit | str) -> bool:
    return isinstance(result, str) or bool(np.isnan(result.columns["expected"]).all())


def _forecast_together(
    recipe: Recipe, batch: Sequence[SeriesData]
) -> Iterator[tuple[SeriesData, PartRun, Forecast | None]]:
    """Offer the baseline each stretch of series that share their dates, for `forecast_many`."""
    baseline = recipe.model.baseline
    needs_population = baseline.traits().needs_population

    def length_and_fitness(series: SeriesData) -> tuple[int, bool, bool]:
        history = series.history
        return len(history.dates), history.population is None, series.baseline_failure is not None

    for (_, lacks_population, has_failed), stretch in groupby(batch, length_and_fitness):
        alike = list(stretch)
        runs = [start_run(recipe, series, BASELINE) for series in alike]
        forecasts: Sequence[Forecast | None] = [None] * len(alike)
        if (
            _has_own_batch(type(baseline))
            and not has_failed
            and not (lacks_population and needs_population)
        ):
            forecasts = baseline.forecast_many([series.history for series in alike], runs)
        yield from zip(alike, runs, forecasts, strict=True)


def _has_own_batch(kind: type) -> bool:
    """Tell whether `forecast_many` is as new as `forecast`. An older one is a parent's model."""
    newest = next(it for it in kind.__mro__ if {"forecast", "forecast_many"} & set(vars(it)))
    return "forecast_many" in vars(newest)


def _fit_one(
    recipe: Recipe, series: SeriesData, forecast: Forecast | None, run: PartRun, worker: Pool | None
) -> SeriesFit:
    baseline = recipe.model.baseline
    try:
        forecast = forecast or forecast_series(baseline, series, run)
    except (ValueError, ArithmeticError) as error:
        # A giant count can break a fit in many ways, and is the likelier thing to mend.
        giant, _ = giant_counts(baseline, series, learnt=series.history.targets[:0])
        is_of_all_series = isinstance(error, InputError) and not isinstance(error, UnusableSeries)
        if is_of_all_series or not giant.cases:
            raise
        fault = error.reason.cause if isinstance(error, UnusableSeries) else f"{error}."
        raise UnusableSeries(
            f"its reference has an implausibly high count. {giant.detail} The fit failed: {fault}",
            remedy=giant.remedy,
        ) from error
    finish = partial(fit_series, recipe, series, forecast, run, start_run(recipe, series, DELAY))
    return finish() if worker is None else worker.submit(finish).result()


def forecast_series(baseline: Baseline, series: SeriesData, run: Run) -> Forecast:
    """Forecast the target periods, or raise `UnusableSeries`."""
    raise_if_failed(series.baseline_failure)
    if baseline.traits().needs_population:
        series.history.required_population()
    return baseline.forecast(series.history, run)
