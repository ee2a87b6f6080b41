"""Stand-ins for suppressed counts, and warnings where their bounds mislead or say too little."""

from dataclasses import replace

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.data.series import History
from bayesmort.models.baseline.censored_curve import fit_censored, ridge, shape_at
from bayesmort.models.baseline.seasonal import exposure, plain_design
from bayesmort.parts import Note

# The few counts that a small series shows cannot support a third, with which simulated stand-ins
# came out too high.
STAND_IN_HARMONICS = 2
# A suppressed count is suspect if the counts shown on both sides of it are over this many times
# its upper bound plus 1. No season falls so far within a period.
SUDDEN_FALL = 5
# A series that shows a smaller share of its counts before the cutoff gets a warning.
LEAST_SHOWN_SHARE = 0.1


def with_stand_ins(history: History) -> History:
    """Give each suppressed count a stand-in within its bounds, from a plain seasonal curve.

    The curve is fitted before the cutoff only, unless the history has no count there.
    """
    is_suppressed = history.suppressed
    if not is_suppressed.any():
        return history
    counted = np.flatnonzero(np.isfinite(history.deaths) | is_suppressed)
    fitted_on = counted[counted < history.cutoff] if counted[0] < history.cutoff else counted
    design = plain_design(history, fitted_on, STAND_IN_HARMONICS)
    size = exposure(history, population=False)
    columns = np.arange(design.shape[1])
    curve = fit_censored(
        design[fitted_on],
        history.deaths[fitted_on],
        size[fitted_on],
        is_suppressed[fitted_on],
        history.censored(fitted_on),
        precision=ridge(is_level=columns == 0, is_trend=columns == 1),
    )
    deaths = history.deaths.copy()
    deaths[fitted_on] = curve.counts
    later = np.setdiff1d(np.flatnonzero(is_suppressed), fitted_on)
    mean = size[later] * np.exp(design[later] @ curve.coefficients)
    deaths[later], _ = history.censored(later).moments(mean, shape_at(mean, curve.dispersion))
    return replace(history, deaths=deaths)


def stand_ins_note(dates: Array, remedy: str) -> Note:
    """Warn that a baseline took the stand-ins of these dates for true counts."""
    return Note.on(
        dates,
        "reference periods are suppressed and were filled in within their bounds. This baseline "
        "takes those values for counts, so it may be biased and too certain.",
        warn=True,
        code="suppressed-reference",
        remedy=remedy,
    )


def doubtful_bounds(whole: History) -> list[Note]:
    """Warn of suppressed counts that are unlikely to be small, and of mostly suppressed series.

    `whole` is the history with its counts after the cutoff, and without stand-ins.
    """
    if whole.bounds is None:
        return []
    suppressed, shown = np.flatnonzero(whole.suppressed), np.flatnonzero(np.isfinite(whole.deaths))
    upper_bounds = whole.bounds[1, suppressed]
    neighbours = _smaller_neighbour(whole.deaths, shown, suppressed)
    sudden = whole.dates[suppressed[neighbours > SUDDEN_FALL * (upper_bounds + 1)]]
    shown_before = (shown < whole.cutoff).sum()
    suppressed_before = (suppressed < whole.cutoff).sum()
    return [
        Note.on(
            sudden,
            "suppressed periods lie among far larger counts, and were taken to be small.",
            warn=True,
            detail=f"The first ends on {sudden[0]}." if len(sudden) else "",
            code="suppressed-among-large",
            remedy="If they are incomplete, or hidden for another reason, remove their rows.",
        ),
        Note(
            "series show under a tenth of their counts before the cutoff, so their baseline "
            "rests on bounds and priors. Its errors need not cancel in a sum.",
            int(shown_before < LEAST_SHOWN_SHARE * (shown_before + suppressed_before)),
            warn=True,
            code="mostly-suppressed",
            remedy="Ask for coarser strata.",
        ),
    ]


def _smaller_neighbour(deaths: Array, shown: Array, suppressed: Array) -> Array:
    """Return the smaller of the nearest counts shown before and after each suppressed period."""
    following = np.searchsorted(shown, suppressed)
    # A period with no count on one side indexes the NaN, from either end, and `fmin` ignores it.
    counts = np.r_[deaths[shown], np.nan]
    return np.fmin(counts[following - 1], counts[following])
