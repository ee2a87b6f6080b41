"""Completing the counts of the target periods that are delayed or suppressed."""

from dataclasses import dataclass, replace

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.inference.failures import raise_if_failed
from bayesmort.inference.link import link
from bayesmort.inference.part_runs import PartRun
from bayesmort.inference.series_data import SeriesData
from bayesmort.inference.suppressed_targets import draw_suppressed
from bayesmort.parts import Delay, Nowcast, Run, check_shape

# From this share of its final count on, a period is taken as complete. Set by judgement: what is
# still to come is then small beside the bounds of a suppressed count, or a baseline's own error.
SETTLED = 0.95


@dataclass(frozen=True)
class Adjustment:
    """One series' counts in the target periods, blank where withheld.

    Attributes
    ----------
    adjusted, completeness
        The point estimate of each final count, and the share of it that has been reported.
    counts
        Draws of the final counts, shaped (draw, date). None if no count is uncertain.
    nowcast
        What the delay model returned. None if no target period is in the reports.
    """

    adjusted: Array
    completeness: Array
    counts: Array | None = None
    nowcast: Nowcast | None = None


def adjust(delay: Delay, series: SeriesData, expected: Array | None, run: PartRun) -> Adjustment:
    """Complete the counts that are delayed or suppressed, given the baseline's point forecast."""
    found = _adjust_for_delay(delay, series, expected, run)
    return _with_suppressed(found, series, expected, run) if series.suppressed.any() else found


def _adjust_for_delay(
    delay: Delay, series: SeriesData, expected: Array | None, run: Run
) -> Adjustment:
    reported, triangle = series.reported, series.triangle
    completeness = np.where(np.isnan(reported), np.nan, 1.0)
    if triangle is None or not series.is_delayed:
        return Adjustment(reported, completeness)
    raise_if_failed(series.delay_failure)
    nowcast = delay.nowcast(triangle, link(series, expected), run)
    check_shape(delay, "counts", nowcast.counts, run.draws, len(triangle.dates))
    if run.altered:
        nowcast = _read_from_draws(nowcast, triangle.reported)

    rows = series.triangle_rows
    in_triangle = rows >= 0
    completeness = np.where(in_triangle, nowcast.completeness[rows], completeness)
    adjusted = np.where(in_triangle, nowcast.adjusted[rows], reported)
    counts = np.where(in_triangle, nowcast.draws()[:, rows], reported)
    is_withheld = ~(np.isfinite(adjusted) & (completeness >= delay.min_completeness))
    adjusted[is_withheld] = counts[:, is_withheld] = np.nan
    return Adjustment(adjusted, completeness, counts, nowcast)


def _read_from_draws(nowcast: Nowcast, reported: Array) -> Nowcast:
    """Take the points from the draws: the user may have replaced any step that gave them."""
    mean = nowcast.draws().mean(axis=0)
    completeness = nowcast.completeness.astype(float)
    np.divide(reported, mean, out=completeness, where=reported * mean > 0)
    return replace(nowcast, adjusted=mean, completeness=completeness)


def _with_suppressed(
    found: Adjustment, series: SeriesData, expected: Array | None, run: PartRun
) -> Adjustment:
    """Draw each suppressed count within its bounds, unless its reports may still be coming."""
    suppressed, adjusted = series.suppressed, found.adjusted.copy()
    counts = np.tile(adjusted, (run.draws, 1)) if found.counts is None else found.counts
    # Seeded by the run alone, so that every series gets the same numbers.
    common = np.random.default_rng(run.entropy[0]).standard_normal(run.draws)
    adjusted[suppressed], counts[:, suppressed] = draw_suppressed(series, expected, run.rng, common)
    # Bounds hold for the reports so far. A period is at least as complete as a later one.
    is_settled = np.logical_or.accumulate(found.completeness[::-1] >= SETTLED)[::-1]
    is_too_early = suppressed & ~is_settled & series.in_reports
    adjusted[is_too_early] = counts[:, is_too_early] = np.nan
    completeness = np.where(suppressed, np.where(is_too_early, np.nan, 1), found.completeness)
    return Adjustment(adjusted, completeness, counts, found.nowcast)
