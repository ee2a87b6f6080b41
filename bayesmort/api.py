"""From data and a model to a fit, or to the PyMC model of one series."""

from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from bayesmort._core import limits
from bayesmort._core.intervals import check_level
from bayesmort.data.calendars import DateLike
from bayesmort.data.inputs import read_panel
from bayesmort.data.panel import Panel
from bayesmort.errors import InputError, UnusableSeries, shortlist, suggest
from bayesmort.inference import nuts
from bayesmort.inference.fitting import fit_batch
from bayesmort.inference.link import link
from bayesmort.inference.part_runs import Job
from bayesmort.inference.plan import Plan, make_plan
from bayesmort.inference.runner import run_all, usable_cores
from bayesmort.models.specification import Model, ModelLike, load_model
from bayesmort.parts import Mode
from bayesmort.results import notes
from bayesmort.results.collect import collect
from bayesmort.results.fit import Fit
from bayesmort.strata.labels import series_names
from bayesmort.strata.selection import Where

MODES = ("bayesian", "frequentist")
MOST_DRAWS_OF_A_SERIES = 50_000_000
MOST_DRAWS = 20_000_000_000
# Frequentist fits are solved this many series at a time, which keeps their arrays in the cache.
_BATCH = 8


def estimate(
    deaths: Any,
    model: ModelLike = "farrington",
    *,
    reports: Any = None,
    as_of: DateLike | None = None,
    start: DateLike | None = None,
    end: DateLike | None = None,
    overrides: Mapping[str, Any] | None = None,
    mode: Mode = "bayesian",
    where: Where | None = None,
    read: Mapping[str, Any] | None = None,
    level: float = 0.95,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: Any = None,
) -> Fit:
    """Estimate expected, adjusted and excess deaths for every series.

    Parameters
    ----------
    deaths
        A file or a table of deaths; see `read_deaths`.
    model
        A preset's name, a TOML file, a `Model`, or your own baseline or delay model.
    reports
        Counts as known on past dates; see `read_reports`. With them, `deaths` supplies only the
        periods before they begin. Without them the counts are taken as complete.
    as_of
        Nothing dated after this day is used. By default the last report.
    start, end
        Estimate the periods that end between these days. `end` defaults to the last period with
        a count; `start` to the model's first week, else its cutoff, else a year before `end`.
    overrides
        Keys of the model, such as ``{"baseline.years": 5}``.
    mode
        ``"bayesian"``, or ``"frequentist"`` for the paper's own intervals.
    where
        The series to keep, such as ``{"region": ["Ontario", "Quebec"]}``.
    read
        Options for the readers, such as ``{"weeks": "iso"}``.
    level
        The level of the intervals.
    seed
        For the same dates, a seed gives a series the same numbers whatever `jobs` is and
        whichever other series are in the run.
    jobs
        Processes to use. By default all cores, if the work is long enough to gain from them.
    scheduler
        The address of a Dask scheduler, or a ``distributed.Client``, to run the series on.

    Returns
    -------
    Fit

    Raises
    ------
    InputError
        For a fault in the input, or if no series is usable.

    Examples
    --------
    >>> import bayesmort as bm
    >>> data = bm.simulate(seed=1)
    >>> fit = bm.estimate(data.deaths, reports=data.reports, start=data.start)
    >>> fit.totals()["probability_positive"].iloc[-1] > 0.95
    np.True_
    """
    job = make_job(load_model(model, overrides), mode, level, seed)
    needs = job.model.baseline.needs()
    panel, last = read_panel(deaths, reports, as_of, where, read, needs, end=end)
    plan = make_plan(panel, job.model, start, last)
    fit = run_plan(plan, job, jobs=jobs, scheduler=scheduler, label="Estimating")
    notes.emit(fit._record)
    return fit


def build_model(
    deaths: Any,
    model: ModelLike = "farrington",
    *,
    reports: Any = None,
    as_of: DateLike | None = None,
    start: DateLike | None = None,
    end: DateLike | None = None,
    overrides: Mapping[str, Any] | None = None,
    where: Where | None = None,
    read: Mapping[str, Any] | None = None,
) -> Any:
    """Return the joint PyMC model of one series, to inspect, extend or sample.

    Parameters
    ----------
    deaths, model, reports, as_of, start, end, overrides, where, read
        As for `estimate`. They must leave exactly one series.

    Returns
    -------
    pymc.Model
        The baseline and, with reports, the delay model, whose names start with ``delay``.

    Examples
    --------
    >>> import bayesmort as bm
    >>> data = bm.simulate(regions={"Simulated town": 80})
    >>> model = bm.build_model(data.deaths, reports=data.reports, start=data.start)
    >>> model.named_vars_to_dims["level"]
    ('date', 'season')
    """
    spec = load_model(model, overrides)
    panel, last = read_panel(deaths, reports, as_of, where, read, spec.baseline.needs(), end=end)
    names = series_names(panel.strata)
    if len(names) > 1:
        raise InputError(
            f"build_model takes one series, and the data hold {len(names):,}: "
            f"{shortlist(names, 3, '; ')}. Choose one with where={panel.strata.iloc[0].to_dict()}."
        )
    _check_population(panel, spec)
    task = make_plan(panel, spec, start, last).task(0)
    try:
        blocks = [spec.baseline.block(task.history)]
        if task.triangle is not None:
            expected = link(task, spec.baseline.point(task.history))
            blocks.append(spec.delay.block(task.triangle, expected))
    except UnusableSeries as reason:
        raise InputError(f"Cannot build the model of {names[0]}: {reason}") from None
    return nuts.assemble(blocks)


def make_job(model: Model, mode: Any, level: Any, seed: Any) -> Job:
    """Validate what all series of a run share."""
    if mode not in MODES:
        raise InputError(f"Unknown mode {mode!r}. {suggest(str(mode), MODES)}")
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or not 0 <= seed < 2**63:
        raise InputError(f"The seed is {seed!r}. Give a whole number, 0 or more.")
    return Job(model, MODES[MODES.index(mode)], check_level(level), int(seed))  # type: ignore[arg-type]


def run_plan(
    plan: Plan, job: Job, *, jobs: int | None = 1, scheduler: Any = None, label: str | None = None
) -> Fit:
    """Fit every series of a plan, without raising its notes as warnings."""
    _check_population(plan.panel, job.model)
    sampler, count = job.model.sampler, len(plan.panel.strata)
    kept = sampler.chains * sampler.draws
    made = (
        max(kept, sampler.paired_draws)
        if job.mode == "frequentist" and plan.panel.reports
        else kept
    )
    remedy = "Lower sampler.draws or sampler.paired_draws, or estimate fewer periods or series."
    limits.check(
        made * len(plan.dates), MOST_DRAWS_OF_A_SERIES, "Each series", "drawn values", remedy
    )
    limits.check(kept * len(plan.dates) * count, MOST_DRAWS, "The run", "drawn values", remedy)

    if scheduler is None and job.mode == "bayesian" and jobs != 1:
        cores = usable_cores(jobs)
        # Too few series to fill the cores: run their chains in parallel, and compile only once.
        if count < 2 * cores:
            job, jobs = replace(job, cores=min(cores, sampler.chains)), 1
    size = _BATCH if job.mode == "frequentist" else 1
    firsts = range(0, count, size)
    batches = ([plan.task(i) for i in range(first, min(first + size, count))] for first in firsts)
    results = run_all(
        partial(fit_batch, job), batches, len(firsts), jobs=jobs, scheduler=scheduler, label=label
    )
    with closing(results):
        return Fit(collect(plan, job, chain.from_iterable(results)))


def _check_population(panel: Panel, model: Model) -> None:
    if getattr(model.baseline, "population_offset", False) and "population" not in panel.columns:
        raise InputError(
            "baseline.population_offset is on, but the deaths have no population. Add a population "
            'column, or give --population FILE (Python: read={"population": FILE}).'
        )
