"""Fitting series: the baseline, then the delay given the baseline, then the excess."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort._core.intervals import limits, widened
from bayesmort.errors import InputError, UnusableSeries
from bayesmort.inference.diagnostics import Diagnostics
from bayesmort.inference.link import link
from bayesmort.inference.part_runs import Job, PartRun, diagnose, start_run
from bayesmort.inference.plan import Task
from bayesmort.parts import Estimate, Forecast, Labelled, Note, Nowcast

_IMPLAUSIBLE_ABSENCE = 20
Deferred = Array | Callable[[], Array]


@dataclass(frozen=True)
class PartRecord:
    """What is kept of a part beside its draws."""

    parameters: dict[str, Labelled]
    details: dict[str, Labelled]
    coords: dict[str, Any]


@dataclass(frozen=True)
class SeriesFit:
    """The results of one series: the columns of its table, and draws shaped (draw, date)."""

    columns: dict[str, Array]
    draws: dict[str, Deferred]
    parts: dict[str, PartRecord]
    notes: list[Note]
    diagnostics: Diagnostics | None


def fit_batch(job: Job, tasks: Sequence[Task]) -> list[SeriesFit | str]:
    """Fit series. One that cannot be fitted gives the reason in place of its results."""
    results: list[SeriesFit | str] = []
    for _, group in groupby(tasks, key=lambda task: len(task.history.dates)):
        together = list(group)
        usable = [task for task in together if _has_population(job, task)]
        runs = {id(task): start_run(job, task, 0) for task in together}
        forecasts = (
            job.model.baseline.forecast_many(
                [task.history for task in usable], [runs[id(task)] for task in usable]
            )
            if usable
            else []
        )
        ready = dict(zip(map(id, usable), forecasts, strict=True))
        for task in together:
            try:
                results.append(_fit_series(job, task, runs[id(task)], ready.get(id(task))))
            except UnusableSeries as reason:
                results.append(str(reason))
            except np.linalg.LinAlgError as error:
                results.append(f"its fit failed numerically ({error}). Try a simpler model.")
    return results


def _has_population(job: Job, task: Task) -> bool:
    wanted = getattr(job.model.baseline, "population_offset", False)
    return not wanted or task.history.population is not None


def _fit_series(job: Job, task: Task, run: PartRun, forecast: Forecast | None) -> SeriesFit:
    baseline, delay, sampler = job.model.baseline, job.model.delay, job.model.sampler
    if not _has_population(job, task):
        raise UnusableSeries("it has no population. Give one, or turn population_offset off.")
    forecast = forecast or baseline.forecast(task.history, run)
    size, kept = len(task.reported), sampler.chains * sampler.draws
    _check_shape(baseline, "expected", forecast.expected, (size,))
    notes, runs = [*task.notes, *forecast.notes], [run]
    parts = {"baseline": _record(forecast, kept, None)}

    adjusted = task.reported
    completeness = np.where(np.isnan(adjusted), np.nan, 1.0)
    adjusted_draws = None
    if task.triangle is not None:
        rows = task.history.targets - task.offset
        inside = (rows >= 0) & (rows < len(task.triangle.dates))
        if np.isfinite(task.reported[inside]).any():
            runs.append(start_run(job, task, 1))
            nowcast = delay.nowcast(task.triangle, link(task, forecast.expected), runs[-1])
            _check_shape(delay, "counts", nowcast.counts, (run.draws, len(task.triangle.dates)))
            rows = np.where(inside, rows, 0)
            adjusted = np.where(inside, nowcast.adjusted[rows], adjusted)
            completeness = np.where(inside, nowcast.completeness[rows], completeness)
            adjusted_draws = np.where(inside, np.asarray(nowcast.counts)[:, rows], task.reported)
            notes += [*nowcast.notes, _incomplete_reference(job, task, nowcast)]
            parts["delay"] = _record(nowcast, kept, np.where(inside, rows, -1))

    released = np.isfinite(adjusted) & (completeness >= delay.min_completeness)
    low = completeness < delay.flag_completeness
    notes += [
        Note(
            f"periods are withheld, being less than {delay.min_completeness:.0%} complete.",
            int((completeness < delay.min_completeness).sum()),
        ),
        Note(
            f"periods are estimated though less than {delay.flag_completeness:.0%} complete, and "
            "are marked low_completeness.",
            int((released & low).sum()),
        ),
    ]
    both = released & np.isfinite(forecast.expected)
    notes.append(
        Note(
            f"series have no deaths at all where over {_IMPLAUSIBLE_ABSENCE} were expected. If "
            "their zeros stand for missing counts, make them blank.",
            int(not adjusted[both].any() and forecast.expected[both].sum() > _IMPLAUSIBLE_ABSENCE),
            warn=True,
        )
    )
    blank = np.where(released, 1.0, np.nan)
    counts: Deferred = forecast.counts
    if callable(counts) and (adjusted_draws is not None or forecast.limits is None):
        counts = counts()
    if not callable(counts):
        _check_shape(baseline, "counts", counts, (run.draws, size))
    if adjusted_draws is not None:
        adjusted_draws *= blank

    columns = {
        "reported": task.reported,
        "completeness": completeness,
        "released": released,
        "low_completeness": low,
        "dispersion": np.full(size, np.nan) if forecast.dispersion is None else forecast.dispersion,
        **_intervals(job.level, adjusted * blank, adjusted_draws, forecast, counts),
    }
    draws: dict[str, Deferred] = {
        "expected": partial(_compact, counts, kept) if callable(counts) else _compact(counts, kept)
    }
    if adjusted_draws is not None:
        draws["adjusted"] = _compact(adjusted_draws, kept)
    if forecast.mean is not None:
        draws["expected_mean"] = _rounded(_compact(forecast.mean, kept))
    diagnostics = diagnose(sampler.chains, draws, runs) if job.mode == "bayesian" else None
    if diagnostics is not None and diagnostics.healthy and not diagnostics.parameters_mixed:
        text = (
            "series have parameters that mixed poorly, though their reported quantities did well. "
        )
        notes.append(Note(f"{text}Raise sampler.draws before interpreting those parameters."))
    return SeriesFit(columns, draws, parts, [note for note in notes if note.cases], diagnostics)


def _intervals(
    level: float, adjusted: Array, adjusted_draws: Array | None, forecast: Forecast, counts: Any
) -> dict[str, Array]:
    expected_limits = forecast.limits or limits(counts, level)
    adjusted_limits = np.array([adjusted, adjusted])
    # Against a count that is certain, the limits of the excess need no draws.
    excess_limits = adjusted - np.array(expected_limits)[::-1]
    if adjusted_draws is not None:
        bounds = np.array([adjusted_draws.min(axis=0), adjusted_draws.max(axis=0)])
        vary = bounds[1] > bounds[0]
        bounds[:, vary] = limits(adjusted_draws[:, vary], level)
        adjusted_limits = np.array(widened(bounds[0], bounds[1], adjusted))
        excess_limits[:, vary] = limits((adjusted_draws - counts)[:, vary], level)
    return {
        f"{name}{suffix}": np.asarray(values, float)
        for name, point, bounds in (
            ("adjusted", adjusted, adjusted_limits),
            ("expected", forecast.expected, expected_limits),
            ("excess", adjusted - forecast.expected, excess_limits),
        )
        for suffix, values in zip(("", "_lower", "_upper"), (point, *bounds), strict=True)
    }


def _incomplete_reference(job: Job, task: Task, nowcast: Nowcast) -> Note:
    """Count the periods that the baseline learnt from although their reports were still coming."""
    history, triangle = task.history, task.triangle
    assert triangle is not None
    skipped = getattr(job.model.baseline, "skip_recent", None)
    stop = (
        history.cutoff if skipped is None else min(history.cutoff, len(history.dates) - 1 - skipped)
    )
    used = slice(0, max(stop - task.offset, 0))
    return Note(
        "periods before the cutoff are under 95% complete, which lowers the baseline. Set an "
        "earlier baseline.cutoff.",
        int((nowcast.completeness[used] < 0.95).sum()),
        warn=True,
    )


def _check_shape(part: Any, name: str, values: Any, shape: tuple[int, ...]) -> None:
    if np.shape(values) != shape:
        raise InputError(
            f"{type(part).__name__} returned {name} shaped {np.shape(values)}, where {shape} is "
            "needed. See bayesmort.parts for the protocol."
        )


def _record(estimate: Estimate, kept: int, rows: Array | None) -> PartRecord:
    """Keep a part's extras. `rows` moves a triangle's dates to the targets; -1 is outside it."""

    def on_targets(dims: tuple[str, ...], values: Any, leading: int) -> Labelled:
        if rows is not None and "date" in dims:
            axis = leading + dims.index("date")
            padded = np.insert(np.asarray(values, float), np.shape(values)[axis], np.nan, axis)
            values = padded.take(rows, axis)
        return Labelled(dims, np.asarray(values))

    return PartRecord(
        {
            name: on_targets(dims, values[:kept], 1)
            for name, (dims, values) in estimate.parameters.items()
        },
        {name: on_targets(dims, values, 0) for name, (dims, values) in estimate.details.items()},
        {dim: np.asarray(labels) for dim, labels in estimate.coords.items() if dim != "date"},
    )


def _compact(draws: Deferred, kept: int) -> Array:
    return np.ascontiguousarray((draws() if callable(draws) else draws)[:kept], np.float32)


def _rounded(values: Array) -> Array:
    """Round to 13 binary digits, far inside the Monte Carlo error, which halves the saved size."""
    fraction, exponent = np.frexp(values)
    return np.ldexp(np.round(fraction * 8192) / 8192, exponent)
