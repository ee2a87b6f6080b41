"""The fit of one series: adjusted less expected deaths, with draws, notes and diagnostics."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort._core.intervals import central_limits, with_limits
from bayesmort.errors import count
from bayesmort.inference.adjusting import Adjustment, adjust
from bayesmort.inference.checks.below_reported import below_reported
from bayesmort.inference.checks.suspect_counts import incomplete_reference, suspect_counts
from bayesmort.inference.part_runs import PartRun
from bayesmort.inference.recipe import Recipe
from bayesmort.inference.series_data import GroupSampling, SeriesData
from bayesmort.models.delay.growth import growing_tail
from bayesmort.models.delay.slips import slips_note
from bayesmort.parts import Delay, Estimate, Forecast, Labelled, Note, check_shape
from bayesmort.sampling import Sample
from bayesmort.sampling.diagnostics import Diagnostics, diagnose

# Draws, or a function that makes them when they are first wanted.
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
    fitted: tuple[Array, Array] | None


def fit_series(
    recipe: Recipe,
    series: SeriesData,
    forecast: Forecast,
    run: PartRun,
    delay_run: PartRun,
    linked_to: Array | None = None,
) -> SeriesFit:
    """Adjust for delay and subtract the baseline, which `run` forecast.

    The delay model is linked to the point forecast, unless it was sampled `linked_to` another.
    """
    baseline, delay = recipe.model.baseline, recipe.model.delay
    size, kept = len(series.reported), recipe.kept_draws
    check_shape(baseline, "expected", forecast.expected, size)
    if baseline.traits().needs_population:
        forecast = _without_deaths(forecast, series.history.has_nobody[series.history.targets])
    found = adjust(delay, series, forecast.expected if linked_to is None else linked_to, delay_run)

    notes = [*series.notes, *forecast.notes]
    parts = {"baseline": _record(forecast, kept, None)}
    if series.sampled_with is not None:
        # Sums know by this number which series have joint draws.
        number = Labelled((), np.asarray(series.sampled_with.number))
        parts["baseline"].details.setdefault("pool_number", number)
    if found.nowcast is not None and series.triangle is not None:
        notes += [*found.nowcast.notes, incomplete_reference(baseline, series, found.nowcast)]
        notes += [growing_tail(series.triangle), slips_note(series.triangle)]
        dates = series.history.dates[series.history.targets]
        notes.append(below_reported(dates, series.reported, found.adjusted, series.triangle))
        parts["delay"] = _record(found.nowcast, kept, series.triangle_rows)
    notes += _release_notes(delay, series, found)
    notes += suspect_counts(baseline, series, forecast, found.completeness)

    expected_draws: Deferred = forecast.counts
    # A forecast with exact limits may put off its draws, unless they are to be paired with others.
    if callable(expected_draws) and (found.counts is not None or forecast.limits is None):
        expected_draws = expected_draws()
    if not callable(expected_draws):
        check_shape(baseline, "counts", expected_draws, run.draws, size)
    columns = {
        "reported": series.reported,
        "completeness": found.completeness,
        "released": np.isfinite(found.adjusted),
        "low_completeness": found.completeness < delay.flag_completeness,
        "dispersion": np.full(size, np.nan) if forecast.dispersion is None else forecast.dispersion,
        **_intervals(recipe.level, found.adjusted, found.counts, forecast, expected_draws),
    }
    draws = _kept_draws(expected_draws, found.counts, forecast.mean, kept)

    diagnostics = None
    if recipe.mode == "bayesian":
        samples = [*_of_group(series.sampled_with), *run.samples]
        samples += [*_of_group(series.delay_sampled_with), *delay_run.samples]
        reported = {name: it() if callable(it) else it for name, it in draws.items()}
        diagnostics = diagnose(recipe.model.sampler.chains, reported, samples)
        notes += _sampling_notes(diagnostics)
    notes = [note for note in notes if note.cases]
    return SeriesFit(columns, draws, parts, notes, diagnostics, forecast.fitted)


def _without_deaths(forecast: Forecast, has_nobody: Array) -> Forecast:
    """Expect no deaths in the targets whose population is zero, whatever floor a baseline has."""
    if not has_nobody.any():
        return forecast

    def zeroed(values: Any) -> Any:
        return None if values is None else np.where(has_nobody, 0.0, values)

    limits = forecast.limits
    return replace(
        forecast,
        expected=zeroed(forecast.expected),
        counts=zeroed(forecast.draws()),
        mean=zeroed(forecast.mean),
        limits=None if limits is None else (zeroed(limits[0]), zeroed(limits[1])),
    )


def _sampling_notes(found: Diagnostics) -> list[Note]:
    """Give a series' own figures if its chains had any fault. The fit warns of doubtful series."""
    if found.sampler == "direct":
        return []
    divergences = int(found.statistics["diverging"].sum())
    figures = (
        f"R-hat is up to {found.r_hat:.3f} for the counts and {found.r_hat_parameters:.3f} for the "
        f"parameters, and ESS down to {found.ess_bulk:.0f} and {found.ess_parameters:.0f}, with "
        f"{count(divergences, 'divergence')}."
    )
    return [
        Note(
            "series have chains that mixed poorly or diverged.",
            int(not found.healthy),
            detail=figures,
            code="poor-chains",
        ),
        Note(
            "series have parameters that mixed poorly, though their reported quantities did well.",
            int(found.healthy and not found.parameters_mixed),
            detail=figures,
            code="parameters-mixed-poorly",
            remedy="Raise sampler.draws before interpreting those parameters.",
        ),
        Note(
            "series had a few divergent transitions.",
            int(found.healthy and divergences > 0),
            detail=figures,
            code="few-divergences",
            remedy="Raise sampler.target_accept to see whether they matter.",
        ),
    ]


def _of_group(sampling: GroupSampling | None) -> tuple[Sample, ...]:
    return () if sampling is None else sampling.samples


def _release_notes(delay: Delay, series: SeriesData, found: Adjustment) -> list[Note]:
    """Say which periods are withheld, and which are released though incomplete or suppressed."""
    dates, completeness = series.history.dates[series.history.targets], found.completeness
    released, low = np.isfinite(found.adjusted), completeness < delay.flag_completeness
    return [
        Note.on(
            dates[completeness < delay.min_completeness],
            f"periods are withheld, being less than {delay.min_completeness:.0%} complete.",
            code="withheld",
        ),
        Note.on(
            dates[released & low],
            f"periods are estimated though less than {delay.flag_completeness:.0%} complete, and "
            "are marked low_completeness.",
            code="low-completeness",
        ),
        Note.on(
            dates[series.suppressed & released],
            "periods are suppressed; they were estimated within their bounds, which widens the "
            "interval of the excess.",
            code="suppressed-estimated",
        ),
        Note.on(
            dates[series.suppressed & ~released],
            "periods are suppressed and may be incomplete, so totals skip them. That keeps only "
            "the larger counts of those dates.",
            warn=True,
            code="suppressed-incomplete",
            remedy="End earlier.",
        ),
    ]


def _kept_draws(
    expected: Deferred, adjusted: Array | None, mean: Array | None, kept: int
) -> dict[str, Deferred]:
    """Return the first `kept` draws of each quantity, in single precision."""
    draws: dict[str, Deferred] = {}
    if callable(expected):
        draws["expected"] = partial(_compact, expected, kept)
    else:
        draws["expected"] = _compact(expected, kept)
    if adjusted is not None:
        draws["adjusted"] = _compact(adjusted, kept)
    if mean is not None:
        draws["expected_mean"] = _rounded(_compact(mean, kept))
    return draws


def _intervals(
    level: float, adjusted: Array, adjusted_draws: Array | None, forecast: Forecast, counts: Any
) -> dict[str, Array]:
    """Return the columns of adjusted, expected and excess deaths. `counts` draws the expected."""
    expected_limits = np.array(forecast.limits or central_limits(counts, level), float)
    adjusted_limits = np.array([adjusted, adjusted])
    # Against a count that is certain, the limits of the excess need no draws.
    excess_limits = adjusted - expected_limits[::-1]
    if adjusted_draws is not None:
        adjusted_limits = np.array([adjusted_draws.min(axis=0), adjusted_draws.max(axis=0)])
        vary = adjusted_limits[1] > adjusted_limits[0]
        adjusted_limits[:, vary] = central_limits(adjusted_draws[:, vary], level)
        excess_limits[:, vary] = central_limits((adjusted_draws - counts)[:, vary], level)
    return (
        with_limits("adjusted", adjusted, adjusted_limits)
        | with_limits("expected", np.asarray(forecast.expected, float), expected_limits)
        | with_limits("excess", adjusted - forecast.expected, excess_limits)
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
