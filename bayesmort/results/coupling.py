"""The correlation between series, which are fitted apart but share their bad winters.

It is estimated from their past residuals when a sum is asked for, so the draws of a series never
depend on which others were in the run. Slow swings are shared far more than weekly noise, so each
band of frequency has its own correlation.
"""

from collections.abc import Sequence

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.data.calendars import periods_per_year
from bayesmort.data.series import History
from bayesmort.models.baseline.seasonal import recent_counts, seasonal_mean
from bayesmort.results.record import Record

# The years from which the baselines estimate their own shocks by default.
_YEARS = 8
# The fastest cycle of each band, in cycles a year.
_BANDS = (0.0, 1.5, 6.0, np.inf)
# With fewer steps between snapshots than this, reporting errors are taken as fully shared.
_LEAST_SNAPSHOTS = 6


def sum_of_expected(record: Record, rows: Array, scale: Array) -> Array:
    """Return draws of several series' expected deaths, scaled and summed, shaped (draw, date)."""
    if record.outcome != "excess":
        return record.draws("expected", rows[0])
    basis, cycles = _cosines(len(record.dates), record)
    band = np.digitize(cycles, _BANDS) - 1
    projections = [basis[:, band == index] @ basis[:, band == index].T for index in range(3)]
    return _mixed_sum(record, "expected", rows, scale, residual_bands(record, rows), projections)


def sum_of_adjusted(record: Record, rows: Array, scale: Array) -> Array:
    """Return draws of several series' adjusted deaths, scaled and summed, shaped (draw, date)."""
    total = _mixed_sum(record, "adjusted", rows, scale, [_reporting_pace(record, rows)], [None])
    # A sum can fall below what is reported only as far as its parts can.
    least = [
        np.minimum(record.draws("adjusted", it).min(axis=0), record.column("reported")[it])
        for it in rows
    ]
    return np.maximum(total, (np.array(least) * scale).sum(axis=0))


def couple_totals(record: Record, totals: Array, name: str) -> Array:
    """Reorder each series' draws of a total, shaped (draw, series), to share their shocks."""
    rows = np.arange(totals.shape[1])
    if np.isnan(totals).all():
        return totals
    signals = (
        residual_bands(record, rows)[0] if name == "expected" else _reporting_pace(record, rows)
    )
    scores = np.nan_to_num(totals - totals.mean(axis=0)) / np.maximum(
        np.nan_to_num(totals.std(axis=0)), 1e-9
    )
    ranks = _apply_root(signals, scores.T).T.argsort(axis=0, kind="stable").argsort(axis=0)
    return np.take_along_axis(np.sort(totals, axis=0), ranks, axis=0)


def residual_bands(record: Record, rows: Array) -> list[Array]:
    """Return the past residuals of each series in three bands, each shaped (series, cycle)."""
    observed = record.groups["observed_data"]
    dates, deaths = observed["period"].values, observed["deaths"].values
    first_target = len(dates) - len(record.dates)
    stop = first_target
    if record.about["cutoff"] is not None:
        stop = int(np.searchsorted(dates, np.datetime64(record.about["cutoff"]), side="right"))
    start = max(stop - _YEARS * _per_year(record), 0)
    residuals = np.zeros((len(rows), stop - start))
    for residual, series in zip(residuals, rows, strict=True):
        history = History(
            dates[start:stop],
            deaths[series, start:stop],
            stop - start,
            stop - start,
            record.about["frequency"],
        )
        seen = recent_counts(history, _YEARS)
        if len(seen) >= _per_year(record) and history.deaths[seen].any():
            mean = seasonal_mean(history, seen)[seen]
            residual[seen] = history.deaths[seen] / mean - 1
    basis, cycles = _cosines(stop - start, record)
    band = np.digitize(cycles, _BANDS) - 1
    return [residuals @ basis[:, band == index] for index in range(3)]


def _per_year(record: Record) -> int:
    return round(periods_per_year(record.about["frequency"]))


def _cosines(size: int, record: Record) -> tuple[Array, Array]:
    """Return the orthonormal cosine basis as columns, and each column's cycles a year."""
    order = np.arange(size)
    basis = np.cos(np.pi * np.outer(order + 0.5, order) / size)
    return basis / np.linalg.norm(basis, axis=0), order / (2 * size) * _per_year(record)


def _reporting_pace(record: Record, rows: Array) -> Array:
    """Return how far the deaths reported between snapshots strayed from their local average."""
    together = np.ones((len(rows), 1))
    if "reports" not in record.groups:
        return together
    cells = record.arrays("reports")
    snapshots = np.unique(cells["as_of"])
    if len(snapshots) <= _LEAST_SNAPSHOTS:
        return together
    pace = np.zeros((len(rows), len(snapshots) - 2))
    for own, series in zip(pace, rows, strict=True):
        mine = slice(*np.searchsorted(cells["series_index"], [series, series + 1]))
        dates, row = np.unique(cells["date"][mine], return_inverse=True)
        counts = np.zeros((len(dates), len(snapshots)))
        counts[row, np.searchsorted(snapshots, cells["as_of"][mine])] = cells["deaths"][mine]
        known = np.maximum.accumulate(counts, axis=1).sum(axis=0)
        own[:] = np.diff(np.diff(known) / np.diff(snapshots).astype(float))
    return pace


def _apply_root(signals: Array, values: Array) -> Array:
    """Multiply by the square root of the signals' correlation, without forming that matrix."""
    norms = np.linalg.norm(signals, axis=1, keepdims=True)
    silent = norms < 1e-12
    vectors, sizes, _ = np.linalg.svd(signals / np.where(silent, 1, norms), full_matrices=False)
    return np.where(silent, values, (vectors * sizes) @ (vectors.T @ values))


def _mixed_sum(
    record: Record,
    name: str,
    rows: Array,
    scale: Array,
    signals: Sequence[Array],
    projections: Sequence[Array | None],
) -> Array:
    """Sum independent draws as if, within each band, they had the correlation of its signals."""
    spread = np.nan_to_num([record.draws(name, series).std(axis=0) for series in rows])
    loadings = [_apply_root(signal, spread * scale) for signal in signals]
    total = np.zeros((int(np.prod(record.shape)), len(record.dates)))
    for position, series in enumerate(rows):
        draws = record.draws(name, series)
        centre = draws.mean(axis=0)
        scores = np.nan_to_num(draws - centre) / np.maximum(spread[position], 1e-6)
        total += centre * scale[position]
        for loading, projection in zip(loadings, projections, strict=True):
            total += loading[position] * (scores if projection is None else scores @ projection)
    return np.maximum(total, 0)
