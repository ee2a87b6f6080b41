"""Fitting a series from a user's trace: the parts run as in `estimate`, handed its draws."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.errors import InputError, count
from bayesmort.inference.failures import attempted
from bayesmort.inference.fitting import forecast_series
from bayesmort.inference.groups import grouped_series
from bayesmort.inference.joint.alterations import Alterations
from bayesmort.inference.joint.belonging import Belonging, is_same, needs_a_new_sample
from bayesmort.inference.joint.origin import Origin, delay_name, origin_of
from bayesmort.inference.joint.reach import Reach
from bayesmort.inference.joint.structure import Structure, built_name
from bayesmort.inference.joint.traces import Trace
from bayesmort.inference.part_runs import BASELINE, DELAY, PartRun, start_run
from bayesmort.inference.plan import Plan
from bayesmort.inference.series_data import SeriesData
from bayesmort.inference.series_fit import SeriesFit, fit_series
from bayesmort.messages import Message, message
from bayesmort.models.baseline.ensemble.joint import prefix_of
from bayesmort.models.specification import Sampler
from bayesmort.parts import Block, Draws, Forecast, Labelled
from bayesmort.parts.pymc_model import replication_of
from bayesmort.sampling.sample import Sample


@dataclass
class _Traced(PartRun):
    """A run that serves a trace's draws, of the block that was `built` into the user's model."""

    given: Draws = field(default_factory=dict)
    built: Block | None = None

    def sample(self, block: Block) -> Draws:
        if lacking := [name for name in block.keep if name not in self.given]:
            raise InputError(
                f"The part samples {lacking[0]!r}, which the block of its PyMC model does not "
                "keep. Have both use the same block."
            )
        return dict(self.given)

    def member(self, prefix: str) -> PartRun:
        own = {
            it.removeprefix(prefix): self.given[it] for it in self.given if it.startswith(prefix)
        }
        entropy = (*self.entropy, *prefix.encode())
        if not own:
            # An ensemble also forecasts held-out years, of which the trace knows nothing.
            return PartRun(self.mode, self.draws, self.level, entropy, self.sampler)
        members: Any = () if self.built is None else self.built.options.get("members", ())
        return replace(self, given=own, entropy=entropy, built=dict(members).get(prefix))


def fit_trace(
    model: Any, sample: Any, level: float, seed: int
) -> tuple[Plan, Iterable[SeriesFit | str], list[str]]:
    """Return the plan of a model as it was sampled, its series' fits, and how it was altered."""
    origin = origin_of(model)
    # Under PyMC 5, a predictive check of nutpie's trace leaves each likelihood in the list twice.
    while len(model.observed_RVs) > len(set(model.observed_RVs)):
        model.observed_RVs.pop()
    assert origin.structure is not None
    changes = Alterations(origin.structure, Structure.of(model))
    reach = Reach(origin, changes)
    reach.require_usable()
    trace = Trace.read(model, sample, changes)
    belonging = Belonging(trace, reach)
    keep = [name for block in origin.blocks for name in block.keep]
    belonging.require(name for name in keep if name in model.named_vars)

    unknown = _unexplained(trace)
    altered = [*changes.described(), *unknown]
    notes = [*_altered_notes(trace, altered), *reach.messages(), *belonging.messages()]
    plan = _as_sampled(origin.plan, trace, level, seed, notes)
    first = plan.series(0)

    def fits_of(draws: Draws) -> Iterator[SeriesFit | str]:
        runs = [start_run(plan.recipe, first, part) for part in (BASELINE, DELAY)]
        # Without reports the model has no delay's block, and that run stays as it is.
        for part in range(len(origin.blocks)):
            is_altered = bool(unknown) or reach.is_altered(part)
            runs[part] = _traced(runs[part], part, reach, trace, draws, is_altered)
        return _fits(plan, origin, trace, *runs)

    # Both parts' variables are drawn at once, since a change may have tied them together.
    rng = np.random.default_rng((*start_run(plan.recipe, first, BASELINE).entropy, 1))
    steps = sorted(reach.steps_to_take())
    replaced = set(map(built_name, changes.replaced))
    data = [
        name
        for part in range(len(origin.blocks))
        for name in reach.followed(part)
        if name in replaced
    ]
    draws = trace.draws([*keep, *steps, *data], rng)
    fits = fits_of(draws)
    late = [it for it in belonging.after_sampling if _has_other_values(it, trace)]
    if late and not steps and set(keep) <= set(trace.names):
        as_sampled = fits_of({name: trace.recorded(name) for name in keep})
        fits = _unless_unmoved(fits, as_sampled, late[0])
    return plan, fits, altered


def _has_other_values(change: str, trace: Trace) -> bool:
    """Tell whether an intervention departs from the draws of the variable that it replaced."""
    name = built_name(change)
    if name not in trace.names:
        return False
    return not is_same(trace.recorded(name), trace.draws([name], np.random.default_rng(0))[name])


def _unless_unmoved(
    fits: Iterable[SeriesFit | str], as_sampled: Iterator[SeriesFit | str], change: str
) -> Iterator[SeriesFit | str]:
    """Pass the fits on, and then refuse an intervention after sampling that has moved none.

    The graph shows that a step takes a variable, but not that it uses the elements which were
    changed. They may still bear on other parameters, so "no effect" could be wrong.
    """
    has_moved = False
    for fit in fits:
        has_moved = has_moved or _differ(fit, next(as_sampled))
        yield fit
    if not has_moved:
        raise needs_a_new_sample(change, "what follows from the new values is the same as before")


def _differ(one: SeriesFit | str, other: SeriesFit | str) -> bool:
    if isinstance(one, str) or isinstance(other, str):
        return isinstance(one, str) != isinstance(other, str)
    ours, theirs = one.columns | one.draws, other.columns | other.draws
    # Draws that a part has put off are left out. Its exact limits stand for them.
    return not all(callable(ours[name]) or is_same(ours[name], theirs[name]) for name in ours)


def _traced(
    run: PartRun, part: int, reach: Reach, trace: Trace, draws: Draws, is_altered: bool
) -> PartRun:
    """Hand a part's run the draws of its own variables."""
    keep = reach.origin.blocks[part].keep
    names = (*keep, *reach.origin.steps[part], *reach.followed(part))
    given = {name: draws[name] for name in names if name in draws}
    # Both parts were sampled together, so their divergences are counted once.
    statistics = trace.statistics() if part == BASELINE else {}
    sample = Sample({name: given[name] for name in keep}, "trace", statistics)
    fields: dict[str, Any] = vars(run) | {"altered": is_altered, "samples": [sample]}
    return _Traced(**fields, given=given, built=reach.origin.blocks[part])


def _fits(
    plan: Plan, origin: Origin, trace: Trace, run: PartRun, delay_run: PartRun
) -> Iterator[SeriesFit | str]:
    """Fit every series as `estimate` does. What the model does not hold is sampled afresh."""
    if origin.members is None:
        (series,) = grouped_series(plan)
        yield _fit(plan, series, trace, run, delay_run, origin.linked_to[0])
        return
    rows = {number: row for row, number in enumerate(origin.members)}
    for number, series in enumerate(grouped_series(plan, given_runs={origin.members[0]: run})):
        # The pool has taken the baseline's draws, and each series has its share of them.
        own_run = start_run(plan.recipe, series, BASELINE)
        own_delay_run, linked_to = start_run(plan.recipe, series, DELAY), None
        if number in rows and isinstance(delay_run, _Traced):
            own_delay_run = delay_run.member(prefix_of(delay_name(rows[number])))
            linked_to = origin.linked_to[rows[number]]
        yield attempted(partial(_fit, plan, series, trace, own_run, own_delay_run, linked_to))


def _fit(
    plan: Plan,
    series: SeriesData,
    trace: Trace,
    run: PartRun,
    delay_run: PartRun,
    linked_to: Array | None,
) -> SeriesFit:
    forecast = forecast_series(plan.recipe.model.baseline, series, run)
    if isinstance(run, _Traced):
        # A block that draws `expected` itself has made its own forecast of those draws.
        if "expected" in run.given and "expected" not in run.samples[0].draws:
            counts = run.given["expected"]
            forecast = replace(forecast, expected=counts.mean(axis=0), counts=counts, limits=None)
        # A function of PyMC keeps all its parameters by itself.
        if not plan.recipe.model.baseline.traits().compiles:
            forecast = _with_replicable(forecast, plan, series, trace)
    return fit_series(plan.recipe, series, forecast, run, delay_run, linked_to)


def _unexplained(trace: Trace) -> list[str]:
    """Say what in a trace shows that it is not of the model's own posterior."""
    model = trace.model
    if trace.source == "prior":
        return ["drawn from the prior"]
    known = {*model.named_vars, *trace.alterations.removed, *(it.name for it in model.value_vars)}
    unknown = [name for name in trace.names if name not in known and not name.endswith("__")]
    # The trace of the model with predictions serves the one without.
    return [] if not unknown or "excess" in unknown else [f"sampled with {', '.join(unknown[:8])}"]


def _altered_notes(trace: Trace, altered: list[str]) -> list[Message]:
    cause = f"The PyMC model was altered: {'; '.join(altered)}."
    if trace.source == "prior":
        remedy = "Use it to check the priors only; for an estimate, give a trace of the posterior."
        return [message("prior-draws", cause, remedy, warn=True)]
    return [message("altered-model", cause)] if altered else []


def _as_sampled(plan: Plan, trace: Trace, level: float, seed: int, notes: list[Message]) -> Plan:
    chains, draws = trace.shape
    keys = plan.recipe.model.sampler.model_dump() | {"chains": chains, "draws": draws}
    origin = f"The trace has {count(chains, 'chain')} of {count(draws, 'draw')}"
    spec = replace(plan.recipe.model, sampler=Sampler.parse(keys, origin))
    recipe = replace(plan.recipe, model=spec, level=level, seed=seed)
    return replace(plan, recipe=recipe, notes=(*plan.notes, *notes))


def _with_replicable(forecast: Forecast, plan: Plan, series: SeriesData, trace: Trace) -> Forecast:
    """Keep the draws that predictive checks need, since they cannot be drawn again."""
    replication = replication_of(plan.recipe.model.baseline.pymc_model(series.history))
    try:
        draws = trace.draws(replication.block.keep if replication else (), np.random.default_rng(0))
    except InputError:
        # A trace of only some variables still gives the excess.
        return forecast
    dims = trace.model.named_vars_to_dims
    kept = {name: Labelled(tuple(dims.get(name, ())), values) for name, values in draws.items()}
    return replace(forecast, parameters={**kept, **forecast.parameters})
