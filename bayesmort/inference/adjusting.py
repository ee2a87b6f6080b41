"""Completing the delayed counts of the target periods, and holding a place for suppressed ones."""

from dataclasses import dataclass, replace

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.inference.failures import raise_if_failed
from bayesmort.inference.link import link
from bayesmort.inference.series_data import SeriesData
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
        Draws of the final counts, shaped (draw, date). None if no count is delayed.
    nowcast
        What the delay model returned. None if no target period is in the reports.
    """

    adjusted: Array
    completeness: Array
    counts: Array | None = None
    nowcast: Nowcast | None = None


def adjust(delay: Delay, series: SeriesData, expected: Array | None, run: Run) -> Adjustment:
    """Complete the counts that are delayed, given the baseline's point forecast."""
    found = _adjust_for_delay(delay, series, expected, run)
    return _with_stand_ins(found, series) if series.suppressed.any() else found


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


def _with_stand_ins(found: Adjustment, series: SeriesData) -> Adjustment:
    """Release each suppressed count, unless its reports may still be coming.

    The middle of its bounds stands in until `bayesmort.inference.suppressed` estimates it, which
    takes the fits of all series.
    """
    assert series.bounds is not None
    suppressed = series.suppressed
    # Bounds hold for the reports so far. A period is at least as complete as a later one.
    is_settled = np.logical_or.accumulate(found.completeness[::-1] >= SETTLED)[::-1]
    one_or_blank = np.where(~is_settled & series.in_reports, np.nan, 1)
    stand_ins = series.bounds.mean(axis=0) * one_or_blank
    return Adjustment(
        np.where(suppressed, stand_ins, found.adjusted),
        np.where(suppressed, one_or_blank, found.completeness),
        None if found.counts is None else np.where(suppressed, stand_ins, found.counts),
        found.nowcast,
    )
