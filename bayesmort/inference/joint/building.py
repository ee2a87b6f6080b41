"""Building the users' PyMC model: the baseline of a series or a pool, and each series' delay."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.errors import InputError, UnusableSeries
from bayesmort.inference.adjusting import adjust
from bayesmort.inference.failures import raise_if_failed
from bayesmort.inference.fitting import forecast_series
from bayesmort.inference.groups import group_tasks, grouped_series
from bayesmort.inference.joint.origin import Origin, delay_name, marked
from bayesmort.inference.link import link
from bayesmort.inference.part_runs import BASELINE, DELAY, PartRun, start_run
from bayesmort.inference.plan import Plan
from bayesmort.inference.series_data import SeriesData
from bayesmort.inference.suppressed import fitted_for_suppressed, suppressed_draws
from bayesmort.models.baseline.ensemble.joint import joint_block, prefix_of, prefixed_steps
from bayesmort.parts import Block, PartModel, Step
from bayesmort.parts.pymc_model import (
    forecast_as_step,
    no_pymc_model,
    nowcast_as_step,
    replication_of,
)
from bayesmort.sampling import assemble


@dataclass(frozen=True)
class _Piece:
    """A block of the joint model, with the steps that become variables beside it."""

    block: Block
    steps: Sequence[Step]


def build(plan: Plan, predictions: bool) -> Any:
    """Return the model of a plan's only series, or of its pool. Raise `UnusableSeries` if none."""
    from bayesmort.inference.joint.predictions import add_excess, add_reference_counts, add_steps

    baseline, series = _baseline_model(plan)
    is_pool = baseline.members is not None
    numbers = baseline.members or [0]
    # Suppressed counts are drawn from a whole fit, which has the points and the released periods.
    fitted = fitted_for_suppressed(plan) if predictions else {}
    columns = [fitted.get(number, {}) for number in numbers]
    points = _point_forecasts(plan, baseline, series, columns)

    delays: dict[str, _Piece] = {}
    released = np.zeros((len(series), len(plan.dates)), bool)
    for row, (own, point) in enumerate(zip(series, points, strict=True)):
        try:
            delay = _delay_piece(plan, own, point, predictions)
            if columns[row]:
                released[row] = columns[row]["released"]
            elif predictions:
                released[row] = _released(plan, own, delay, point)
        except UnusableSeries:
            if not is_pool:
                raise
            # A series whose reports are unusable still lends its history. A fit names it.
            continue
        if delay is not None:
            delays[delay_name(row)] = delay

    pieces = [_baseline_piece(plan, baseline, series[0], predictions)]
    pieces += [_side_by_side(delays)] if is_pool and delays else delays.values()
    model = assemble([piece.block for piece in pieces], predictions)
    add_steps(model, [step for piece in pieces for step in piece.steps])
    if predictions:
        prefixes = [prefix_of(delay_name(row)) if is_pool else "" for row in range(len(series))]
        drawn = suppressed_draws(plan, fitted)
        filled = {row: drawn[number] for row, number in enumerate(numbers) if number in drawn}
        add_excess(model, dict(zip(prefixes, series, strict=True)), released, filled)
        replication = replication_of(baseline)
        if replication is not None:
            counts = series[0].history.deaths[replication.periods]
            add_reference_counts(model, replication.deaths, counts)
    blocks = [piece.block for piece in pieces]
    step_names = [[step.name for step in piece.steps] for piece in pieces]
    return marked(model, Origin(plan, blocks, step_names, baseline.members, points))


def prediction_steps(origin: Origin) -> list[Step]:
    """Return the steps that ``predictions=True`` would have given a model."""
    plan = origin.plan
    baseline, series = _baseline_model(plan)
    steps = list(_baseline_piece(plan, baseline, series[0], True).steps)
    for row, (own, point) in enumerate(zip(series, origin.linked_to, strict=True)):
        # The model holds no delay for a series of a pool whose reports are unusable.
        with suppress(UnusableSeries):
            if (delay := _delay_piece(plan, own, point, True)) is not None:
                alone = baseline.members is None
                steps += delay.steps if alone else prefixed_steps({delay_name(row): delay.steps})
    return steps


def _baseline_model(plan: Plan) -> tuple[PartModel, list[SeriesData]]:
    """Return the baseline's model, and the series that it holds."""
    baseline = plan.recipe.model.baseline
    traits = baseline.traits()
    if traits.pools_series:
        tasks = group_tasks(plan, BASELINE, range(len(plan.labels)), {})
        if len(tasks) != 1:
            raise InputError(
                f"build_model takes one group of series, and the baseline {baseline.kind!r} has "
                f"{len(tasks)} here that it can fit. Choose one with where=."
            )
        found = baseline.group_model(tasks[0].group())
        if found is None or found.members is None:
            raise no_pymc_model(baseline)
        # From here on the members go by their numbers in the plan.
        in_group = list(tasks[0].members)
        numbers = [in_group[position] for position in found.members]
        # The pool is not sampled here, but its series need their shares of the delay's groups.
        series_of_pool = list(grouped_series(plan, numbers=numbers, parts=[DELAY]))
        return replace(found, members=numbers), series_of_pool
    (series,) = grouped_series(plan)
    raise_if_failed(series.baseline_failure)
    if traits.needs_population:
        series.history.required_population()
    found = baseline.pymc_model(series.history)
    if found is None:
        raise no_pymc_model(baseline)
    return found, [series]


def _point_forecasts(
    plan: Plan,
    baseline: PartModel,
    series: Sequence[SeriesData],
    columns: Sequence[Mapping[str, Array]],
) -> list[Array | None]:
    """Return each series' point forecast. It is sampled only if the delay model needs it.

    `columns` are those of each series' fit, and empty where it has not been fitted.
    """
    if baseline.point is not None:
        return list(np.atleast_2d(baseline.point))
    is_linked = plan.recipe.model.delay.traits().uses_baseline and any(
        own.is_delayed for own in series
    )
    if not is_linked:
        return [None] * len(series)
    if all(columns):
        return [own["expected"] for own in columns]
    recipe = plan.recipe
    if baseline.sample_point is not None:
        # A pool is sampled in the run of its first series, as in `estimate`.
        return list(np.atleast_2d(baseline.sample_point(start_run(recipe, series[0], BASELINE))))
    if baseline.members is not None:
        series = list(grouped_series(plan, numbers=baseline.members, parts=[BASELINE]))
    return [
        forecast_series(recipe.model.baseline, own, start_run(recipe, own, BASELINE)).expected
        for own in series
    ]


def _baseline_piece(plan: Plan, found: PartModel, series: SeriesData, predictions: bool) -> _Piece:
    if not predictions:
        return _Piece(found.block, found.block.recorded)
    if found.steps is None:
        forecast = plan.recipe.model.baseline.forecast
        return _Piece(found.block, [forecast_as_step(found.block, forecast, series.history)])
    return _Piece(found.block, found.steps(_pilot_run(plan, series, BASELINE)))


def _delay_piece(
    plan: Plan, series: SeriesData, point: Array | None, predictions: bool
) -> _Piece | None:
    """Return a series' delay model and its steps, if it has reports of its targets."""
    delay, triangle = plan.recipe.model.delay, series.triangle
    if triangle is None or not series.is_delayed:
        return None
    raise_if_failed(series.delay_failure)
    expected = link(series, point)
    found = delay.pymc_model(triangle, expected)
    if found is None:
        raise no_pymc_model(delay)
    if not predictions:
        return _Piece(found.block, found.block.recorded)
    if found.steps is None:
        step = nowcast_as_step(found.block, delay.nowcast, triangle, expected)
        return _Piece(found.block, [step])
    return _Piece(found.block, found.steps(_pilot_run(plan, series, DELAY)))


def _side_by_side(pieces: Mapping[str, _Piece]) -> _Piece:
    """Make one piece of several, each under its name."""
    return _Piece(
        joint_block({name: piece.block for name, piece in pieces.items()}),
        prefixed_steps({name: piece.steps for name, piece in pieces.items()}),
    )


def _pilot_run(plan: Plan, series: SeriesData, part: int) -> PartRun:
    """Return a run that is as quick as the part allows."""
    run = start_run(plan.recipe, series, part)
    return replace(run, sampler=run.sampler.model_copy(update={"method": "auto"}))


def _released(plan: Plan, series: SeriesData, piece: _Piece | None, point: Array | None) -> Array:
    """Tell which periods have an adjusted count.

    The delay model is run to find out if that is quick, or if it may withhold a period.
    """
    delay = plan.recipe.model.delay
    may_withhold = delay.min_completeness > 0 or series.suppressed.any()
    if piece is not None and (piece.block.direct is not None or may_withhold):
        found = adjust(delay, series, point, _pilot_run(plan, series, DELAY))
        return np.isfinite(found.adjusted)
    return np.isfinite(series.reported) | (series.suppressed & ~series.in_reports)
