"""All the checks of one series' counts, once its baseline has said what it learnt from."""

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.inference.adjusting import SETTLED
from bayesmort.inference.checks.giant_counts import giant_counts
from bayesmort.inference.checks.past_excess import past_excess
from bayesmort.inference.checks.zero_runs import zero_runs
from bayesmort.inference.reference_periods import learnt_periods
from bayesmort.inference.series_data import SeriesData
from bayesmort.models.baseline.suppressed import stand_ins_note
from bayesmort.parts import Baseline, Forecast, Note, Nowcast

# A zero is no surprise where most reports are still to come, so a target is checked for one only
# from this completeness on. By judgement.
LEAST_COMPLETENESS_FOR_ZEROS = 0.5


def suspect_counts(
    baseline: Baseline, series: SeriesData, forecast: Forecast, completeness: Array
) -> list[Note]:
    """Look for counts that mislead any baseline, or the excess.

    `completeness` is the reported share of each target's deaths.
    """
    history = series.history
    learnt = learnt_periods(baseline, history, forecast)
    zeros = _implausible_zeros(baseline, series, learnt, completeness)
    reference_giants, estimated_giants = giant_counts(baseline, series, learnt)
    notes = [reference_giants, estimated_giants, _stand_ins(baseline, series, learnt)]
    # Faulty counts in the reference would pass for a sustained excess, so none is sought then.
    if zeros.cases or reference_giants.cases or not len(learnt):
        return [*notes, zeros]
    return [*notes, past_excess(history, learnt, baseline.traits().needs_population)]


def _implausible_zeros(
    baseline: Baseline, series: SeriesData, learnt: Array, completeness: Array
) -> Note:
    """Warn of runs of zeros in the reference, and in the targets that are mostly reported."""
    history = series.history
    reported = np.where(completeness >= LEAST_COMPLETENESS_FOR_ZEROS, series.reported, np.nan)
    at_least = reported
    if series.bounds is not None:
        # A hidden count of 1 or more ends a run. As a blank it would join all the zeros into one.
        at_least = np.where(series.bounds[0] > 0, series.bounds[0], reported)
    counts = np.concatenate([history.deaths[: history.first_target], at_least])
    # Where nobody lived, a zero is certain.
    counts[history.has_nobody] = np.nan
    wanted = np.concatenate([learnt, history.targets])
    if not baseline.traits().needs_history:
        # A new cause begins with zeros, and no baseline learns from them. So the targets are
        # checked from the first count that reaches their mean.
        rise = np.argmax(reported >= np.nanmean(series.reported))
        wanted = wanted[rise:]
    return zero_runs(history, counts, wanted)


def _stand_ins(baseline: Baseline, series: SeriesData, learnt: Array) -> Note:
    """Warn if the baseline took the stand-ins of suppressed counts for true counts."""
    history = series.history
    if baseline.traits().uses_bounds:
        filled = np.array([], int)
    else:
        filled = learnt[history.suppressed[learnt]]
    if history.has_seasons:
        return stand_ins_note(history.dates[filled], "Use adaptive, pooled, serfling or spline.")
    return stand_ins_note(history.dates[filled], "Ask for coarser strata.")


def incomplete_reference(baseline: Baseline, series: SeriesData, nowcast: Nowcast) -> Note:
    """Count the periods that the baseline learnt from although their reports were still coming."""
    assert series.triangle is not None
    reference_end = baseline.traits().learns_until(series.history)
    # The rows of the triangle that lie in the reference.
    used = slice(0, max(reference_end - series.offset, 0))
    return Note.on(
        series.triangle.dates[used][nowcast.completeness[used] < SETTLED],
        "periods before the cutoff are under 95% complete, which lowers the baseline.",
        warn=True,
        code="incomplete-reference",
        remedy="Set an earlier baseline.cutoff.",
    )
