"""Stand-ins for suppressed counts, and warnings where their bounds mislead or say too little."""

from dataclasses import replace

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.data.series import History
from bayesmort.models.baseline.seasonal import seasonal_mean
from bayesmort.parts import Note

# The EM algorithm stops once no stand-in moves by the tolerance, in deaths. The limit on its rounds
# is for series in which every count is suppressed, where it need not converge.
MOST_ROUNDS = 12
TOLERANCE = 0.01
# The negative binomial's shape. For counts small enough to be suppressed, it is nearly Poisson.
NEARLY_POISSON_SHAPE = 1e3
# A suppressed count is suspect if the counts shown on both sides of it are over this many times
# its upper bound plus 1. No season falls so far within a period.
SUDDEN_FALL = 5
# A series that shows a smaller share of its counts before the cutoff gets a warning.
LEAST_SHOWN_SHARE = 0.1


def with_stand_ins(history: History) -> History:
    """Give each suppressed count its mean within its bounds, under a plain seasonal curve.

    This is the EM algorithm for censored counts. From the middle of the bounds, it alternates
    between fitting the curve to the filled-in counts and filling them in from the curve. The curve
    is fitted before the cutoff only, unless the history has no count there.
    """
    if not history.suppressed.any():
        return history
    suppressed = np.flatnonzero(history.suppressed)
    cells = history.censored(suppressed)
    deaths = history.deaths.copy()
    deaths[suppressed] = (cells.least + cells.most) / 2
    # The new history holds `deaths` itself, so it sees each round's stand-ins.
    filled = replace(history, deaths=deaths)
    has_count = np.flatnonzero(np.isfinite(deaths))
    if has_count[0] < history.cutoff:
        has_count = has_count[has_count < history.cutoff]
    for _ in range(MOST_ROUNDS):
        previous = deaths[suppressed]
        mean = seasonal_mean(filled, has_count)[suppressed]
        deaths[suppressed], _ = cells.moments(mean, NEARLY_POISSON_SHAPE)
        if np.abs(deaths[suppressed] - previous).max() < TOLERANCE:
            break
    return filled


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
