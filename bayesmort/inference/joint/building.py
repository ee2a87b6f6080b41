"""Building the joint model, and marking it with what a fit will need beside its draws."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.errors import InputError
from bayesmort.inference import nuts
from bayesmort.inference.fitting import adjust, forecast_series
from bayesmort.inference.joint.alterations import fingerprints
from bayesmort.inference.link import link
from bayesmort.inference.part_runs import PartRun, start_run
from bayesmort.inference.plan import Plan, SeriesData
from bayesmort.parts import Block, Step


@dataclass(frozen=True)
class Origin:
    """What a model was built from.

    Attributes
    ----------
    blocks, steps
        The baseline's and, with reports, the delay model's. Steps are listed only by name, and
        only if they are variables of the model.
    linked_to
        The point forecast that the delay model holds as a constant.
    fingerprints
        Those of the variables as they were built.
    """

    plan: Plan
    blocks: Sequence[Block]
    steps: Sequence[Sequence[str]]
    linked_to: Array | None
    fingerprints: Mapping[str, str]

    def __deepcopy__(self, memo: Any) -> "Origin":
        return self


def build(plan: Plan, predictions: bool) -> Any:
    """Return the model of a plan's only series, or raise `UnusableSeries`."""
    from bayesmort.inference.joint.predictions import add_excess, add_reference_counts, add_steps

    series, spec = plan.series(0), plan.recipe.model
    history, triangle = series.history, series.triangle
    if spec.baseline.needs_population():
        history.required_population()
    blocks, expected = [spec.baseline.block(history)], spec.baseline.point(history)
    steps: list[Sequence[Step]] = [blocks[0].recorded]
    if predictions:
        steps[0] = spec.baseline.steps(history, _pilot(plan, series, 0))
    if triangle is not None and np.isfinite(series.reported[series.triangle_rows >= 0]).any():
        if expected is None and spec.delay.uses_baseline():
            run = start_run(plan.recipe, series, 0)
            expected = forecast_series(spec.baseline, series, run).expected
        blocks.append(spec.delay.block(triangle, link(series, expected)))
        steps.append(
            spec.delay.steps(triangle, link(series, expected))
            if predictions
            else blocks[1].recorded
        )
    model = nuts.assemble(blocks, predictions)
    add_steps(model, [step for own in steps for step in own])
    if predictions:
        replication = spec.baseline.replication(history)
        add_excess(model, series, _released(plan, series, blocks[1:], expected))
        if replication is not None:
            add_reference_counts(model, replication.deaths, history.deaths[replication.periods])
    names = [[step.name for step in own] for own in steps]
    origin = Origin(plan, blocks, names, expected, fingerprints(model))
    # `pm.do` and its kin build a new model, into which only the variables and their tags pass.
    for variable in model.named_vars.values():
        variable.tag.bayesmort = origin
    return model


def origin_of(model: Any) -> Origin:
    """Return what a model, or any that was derived from it, was built from."""
    variables = getattr(model, "named_vars", {}).values()
    origins = {
        id(it.tag.bayesmort): it.tag.bayesmort for it in variables if hasattr(it.tag, "bayesmort")
    }
    if len(origins) != 1:
        raise InputError(
            f"from_trace takes a model from bm.build_model, or one derived from it, and then a "
            f"trace. This {type(model).__name__} is not such a model."
        )
    return next(iter(origins.values()))


def _pilot(plan: Plan, series: SeriesData, part: int) -> PartRun:
    """Return a run that is as quick as the part allows."""
    run = start_run(plan.recipe, series, part)
    return replace(run, sampler=run.sampler.model_copy(update={"method": "auto"}))


def _released(
    plan: Plan, series: SeriesData, blocks: Sequence[Block], expected: Array | None
) -> Array:
    """Tell which periods have an adjusted count. Only a threshold is worth a run of NUTS."""
    delay = plan.recipe.model.delay
    if blocks and (blocks[0].direct is not None or delay.min_completeness > 0):
        return np.isfinite(adjust(delay, series, expected, _pilot(plan, series, 1)).adjusted)
    return np.isfinite(series.reported)
