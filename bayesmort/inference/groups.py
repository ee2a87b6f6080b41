"""Fitting what the series of a group have in common, before each is fitted by itself.

The pooled baseline's group is all series, the ONS's is the sexes and ages that share a trend, and
a shared delay model's is the series of a register. Nothing here knows which of them it serves.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress, islice, repeat
from typing import Any

import numpy as np
import pandas as pd

from bayesmort.errors import InputError
from bayesmort.inference.failures import SERIES_ERRORS, reason_for
from bayesmort.inference.part_runs import BASELINE, DELAY, PartRun, start_run
from bayesmort.inference.plan import Plan
from bayesmort.inference.recipe import Recipe
from bayesmort.inference.series_data import GroupSampling, SeriesData
from bayesmort.inference.workers.runner import run_all, usable_cores
from bayesmort.parts import Baseline, Delay, Group, History, Share, Triangle
from bayesmort.strata.neighbours import Graph

# What one series takes from its group: the fields of its `SeriesData` that change.
_Changes = dict[str, Any]
_ONE_SHARE_EACH = (
    "Return one Share or UnusableSeries for each member, in the order of group.members."
)


@dataclass(frozen=True)
class GroupTask:
    """One group of one part, with all that a worker needs to fit it.

    Attributes
    ----------
    part
        `BASELINE` or `DELAY`.
    members
        Its series, by their numbers in the plan.
    given_runs
        Runs to use for some members in place of new ones, as `from_trace` has.
    """

    recipe: Recipe
    part: int
    members: Mapping[int, SeriesData]
    strata: pd.DataFrame
    graph: Graph | None
    label: str | None = None
    given_runs: Mapping[int, PartRun] | None = None

    def group(self, runs: dict[int, PartRun] | None = None) -> Group[Any]:
        """Return the group as its part sees it. `runs` collects, by series, those it asks for."""
        numbers, started = list(self.members), {} if runs is None else runs

        def run_of(position: int) -> PartRun:
            number = numbers[position]
            if number not in started:
                own = replace(
                    start_run(self.recipe, self.members[number], self.part), label=self.label
                )
                started[number] = (self.given_runs or {}).get(number, own)
            return started[number]

        data: list[Any] = [
            series.history if self.part == BASELINE else series.reports
            for series in self.members.values()
        ]
        return Group(data, self.strata, run_of, self.graph)


def grouped_series(
    plan: Plan,
    jobs: int | None = 1,
    scheduler: Any = None,
    label: str | None = None,
    *,
    numbers: Sequence[int] | None = None,
    parts: Sequence[int] = (BASELINE, DELAY),
    given_runs: Mapping[int, PartRun] | None = None,
) -> Iterator[SeriesData]:
    """Fit the groups of a plan, and return its series in order, each with its share of them.

    Parameters
    ----------
    plan, jobs, scheduler, label
        The plan, and where its groups run, as for `run_all`.
    numbers, parts
        The series that are wanted, in ascending order, and the parts whose groups are fitted.
    given_runs
        By series, the baseline's runs that are to serve a trace's draws.
    """
    wanted = range(len(plan.labels)) if numbers is None else numbers
    cut_out: dict[int, SeriesData] = {}
    pending: list[dict[int, Iterator[tuple[int, _Changes]]]] = []
    for part in parts:
        tasks = group_tasks(plan, part, wanted, cut_out)
        if part == BASELINE:
            tasks = [replace(task, given_runs=given_runs) for task in tasks]
        fitted = zip(tasks, _run(tasks, jobs, scheduler, label), strict=True)
        pending.append({number: shares for task, shares in fitted for number in task.members})

    def with_shares(number: int) -> SeriesData:
        series = cut_out.pop(number, None) or plan.series(number)
        for shares_of in pending:
            if number in shares_of:
                # The members of a group draw on one iterator, so a share is made when it is due.
                changes = next(own for member, own in shares_of[number] if member == number)
                lent_seeds = (*series.lent_seeds, *changes.pop("lent_seeds", ()))
                series = replace(series, **changes, lent_seeds=lent_seeds)
        return series

    return map(with_shares, wanted)


def group_tasks(
    plan: Plan, part: int, wanted: Iterable[int], cut_out: dict[int, SeriesData]
) -> list[GroupTask]:
    """Return a part's groups that hold any wanted series. `cut_out` collects their members."""
    if part == DELAY and plan.panel.reports is None:
        return []
    if plan.chosen_from is not None:
        return _within_wider_plan(plan, plan.chosen_from, part)
    tasks, wanted = [], set(wanted)
    for numbers in plan.groups(_part_of(plan.recipe, part)):
        if not wanted.isdisjoint(numbers):
            cut_out |= {number: plan.series(number) for number in numbers if number not in cut_out}
            members = {number: cut_out[number] for number in numbers}
            tasks += _task(plan, part, members, plan.panel.strata.take(numbers))
    return tasks


def _within_wider_plan(plan: Plan, wider: Plan, part: int) -> list[GroupTask]:
    """Return the group of a plan's only series, with its fellows from a wider plan."""
    key_of, labels = _part_of(plan.recipe, part).traits().group_key, plan.labels[0]
    if key_of is None or (key := key_of(labels)) is None:
        return []
    numbers = [at for at, other in enumerate(wider.labels) if key_of(other) == key]
    strata = wider.panel.strata.take(numbers)
    # The chosen series is number 0 in its own plan, so the others are numbered below that.
    members = {0 if wider.labels[at] == labels else -1 - at: wider.series(at) for at in numbers}
    if 0 not in members:
        strata = pd.concat([strata, plan.panel.strata])
    return _task(plan, part, members | {0: plan.series(0)}, strata)


def _task(
    plan: Plan, part: int, members: Mapping[int, SeriesData], strata: pd.DataFrame
) -> list[GroupTask]:
    """Return the task of those members that have what the part needs, unless none has."""
    if part == DELAY:
        has_data = [series.reports is not None for series in members.values()]
    else:
        is_needed = plan.recipe.model.baseline.traits().needs_population
        has_data = [not is_needed or it.history.population is not None for it in members.values()]
    kept = dict(compress(members.items(), has_data))
    strata = strata[has_data].reset_index(drop=True)
    return [GroupTask(plan.recipe, part, kept, strata, plan.graph)] if kept else []


def _part_of(recipe: Recipe, part: int) -> Baseline | Delay:
    return recipe.model.baseline if part == BASELINE else recipe.model.delay


def _run(
    tasks: list[GroupTask], jobs: int | None, scheduler: Any, label: str | None
) -> list[Iterator[tuple[int, _Changes]]]:
    """Fit the groups, and return the changes to the members of each."""
    if len(tasks) != 1:
        label = label if label is None else "Fitting groups"
        found = run_all(_fit_whole, tasks, len(tasks), jobs, scheduler, label) if tasks else []
        return [iter(changes) for changes in found]
    # A lone group has the cores for its chains. It stays in this process, even with a scheduler,
    # so that its draws are held once and the shares are cut from them one at a time.
    recipe = tasks[0].recipe
    cores = 1 if jobs == 1 else min(usable_cores(jobs), recipe.model.sampler.chains)
    alone = replace(tasks[0], recipe=replace(recipe, cores=cores), label=label)
    return list(run_all(_fit, [alone], 1, jobs=1))


def _fit_whole(task: GroupTask) -> list[tuple[int, _Changes]]:
    return list(_fit(task))


def _fit(task: GroupTask) -> Iterator[tuple[int, _Changes]]:
    """Fit a group now, and return an iterator over what changes for each of its members."""
    shares: Iterator[Any]
    runs: dict[int, PartRun] = {}
    try:
        shares = iter(_part_of(task.recipe, task.part).fit_group(task.group(runs)))
    except SERIES_ERRORS as error:
        shares = repeat(error, len(task.members))
    return _checked_changes(task, shares, runs)


def _checked_changes(
    task: GroupTask, shares: Iterator[Any], runs: Mapping[int, PartRun]
) -> Iterator[tuple[int, _Changes]]:
    """Pair the shares with the members. A mismatch would give one series another's numbers."""
    name = type(_part_of(task.recipe, task.part)).__name__
    for position, (number, series) in enumerate(task.members.items()):
        share: Any
        try:
            share = next(shares, None)
        except SERIES_ERRORS as error:
            # A `fit_group` that yields its shares has ended, for this member and the rest.
            share, shares = error, repeat(error, len(task.members) - position - 1)
        is_own = isinstance(share, Share) and _is_of(share.data, series)
        if not is_own and not isinstance(share, SERIES_ERRORS):
            raise InputError(
                f"{name}.fit_group did not return the share of member {position + 1} of "
                f"{len(task.members)} in its place. {_ONE_SHARE_EACH}"
            )
        if is_own and number in (task.given_runs or {}) and number not in runs:
            raise InputError(
                f"{name}.fit_group did not sample in group.run_of({position}), so it would ignore "
                "the trace. Use the run of the first of the members that its group_model names."
            )
        if position == len(task.members) - 1:
            # This comes before the last share is handed on, since nobody asks for one after it.
            _require_end(name, shares)
        yield number, _changes(task.part, number, share, runs)


def _require_end(name: str, shares: Iterator[Any]) -> None:
    """Refuse a `fit_group` that goes on, or fails, once every member has had its share."""
    try:
        surplus = list(islice(shares, 1))
    except SERIES_ERRORS as error:
        raise InputError(
            f"{name}.fit_group failed after its last share: {reason_for(error).cause} "
            "To leave a group out, raise before the first share."
        ) from error
    if surplus:
        raise InputError(f"{name}.fit_group returned more shares than members. {_ONE_SHARE_EACH}")


def _is_of(data: History | Triangle, series: SeriesData) -> bool:
    if isinstance(data, History):
        return data.labels == series.history.labels
    own = series.reports
    return own is not None and np.array_equal(data.counts, own.counts, equal_nan=True)


def _changes(
    part: int, number: int, share: Share[Any] | Exception, runs: Mapping[int, PartRun]
) -> _Changes:
    """Say what changes for one member. `runs` are those that its group has used, by series."""
    if isinstance(share, Exception):
        return {"baseline_failure" if part == BASELINE else "delay_failure": reason_for(share)}
    changes: _Changes = {"history" if part == BASELINE else "reports": share.data}
    if number in runs:
        changes["lent_seeds"] = (part,)
    for lender, run in runs.items():
        if run is share.sampled_in:
            samples = tuple(run.samples)
            if share.parameters is not None:
                samples = tuple(replace(it, draws=share.parameters) for it in samples)
            name = "sampled_with" if part == BASELINE else "delay_sampled_with"
            changes[name] = GroupSampling(abs(lender) + 1, samples)
    return changes
