"""Finding runs of zeros that the level of a series makes implausible: blanks written as 0.

A negative binomial count with mean m and variance d * m is zero with the probability
exp(-m * log(d) / (d - 1)). The *surprise* of a run of n zeros is minus the log of its probability,
n * m * log(d) / (d - 1). The level m and the dispersion d come from the counts around the run, and
m is the lowest of several estimates, so that doubtful runs pass.

All the constants here are set by judgement. `make validate` measures the rate of false alarms.
"""

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.data.series import History
from bayesmort.errors import shortlist
from bayesmort.parts import Note

# A run is named if its surprise is above this. The margin is wide, since agencies round small
# counts to zero and a release may hold a million counts.
LEAST_SURPRISE = 30
# A stray count up to this share of the median positive count neither ends a run nor sets the
# level beside it.
STRAY_SHARE = 0.05
# The level and the dispersion come from this many years of counts on each side of a run.
SIDE_YEARS = 0.25
# Between two waves of an epidemic, the level next to a run is far below that of a whole side. So
# it is also taken from as many counts as the run is long, and at least this many.
LEAST_NEAREST_COUNTS = 4
# A seasonal cause is absent at the same time in other years too. These are the years looked at.
OTHER_YEARS = np.array([-3, -2, -1, 1, 2, 3])
# Just above Poisson's 1, at which the formula is 0 / 0.
LEAST_DISPERSION = 1.001
# Dispersions beyond this come from outbreaks, which say nothing of how low a count can fall.
MOST_DISPERSION = 30


def zero_runs(history: History, counts: Array, wanted: Array) -> Note:
    """Warn of the implausible runs among `counts`, one for each period, that touch `wanted`."""
    runs = _implausible_runs(counts, wanted, history.periods_per_year)
    return Note.on(
        history.dates[[period for run in runs for period in run]],
        "periods have no deaths at all where the series' level makes that implausible.",
        warn=True,
        detail=f"The zeros are of {shortlist(_dates_of(history, run) for run in runs)}.",
        code="implausible-zeros",
        remedy="If zeros stand for missing counts, make those cells blank.",
    )


def _implausible_runs(counts: Array, wanted: Array, periods_per_year: float) -> list[Array]:
    """Return the periods of the zeros in each implausible run. A blank does not end a run."""
    seen = np.flatnonzero(np.isfinite(counts))
    values = counts[seen]
    if values.all() or not values.any():
        return []
    runs = []
    for first, stop in _candidates(values):
        periods = seen[first:stop]
        zeros = periods[values[first:stop] == 0]
        if not len(zeros):
            continue
        surprise = _surprise(counts, periods, seen[:first], seen[stop:], periods_per_year)
        if surprise > LEAST_SURPRISE and np.isin(periods, wanted).any():
            runs.append(zeros)
    return runs


def _candidates(values: Array) -> list[list[int]]:
    """Return the first index and the stop of each run of zeros and strays that could surprise."""
    is_low = values <= STRAY_SHARE * np.median(values[values > 0])
    changes = np.flatnonzero(np.diff(is_low, prepend=False, append=False))
    runs = changes.reshape(-1, 2)
    lengths = runs[:, 1] - runs[:, 0]
    # No run can be more surprising than at the highest level with Poisson noise.
    return list(runs[lengths * values.max() > LEAST_SURPRISE].tolist())


def _surprise(
    counts: Array, run: Array, earlier: Array, later: Array, periods_per_year: float
) -> float:
    """Return minus the log probability that all of a run is zero, or 0 if that is plainly small.

    `run`, `earlier` and `later` are the periods with counts in the run, before it and after it.
    """
    # Where the periods are years, a side would round to no count at all.
    side = round(SIDE_YEARS * periods_per_year) or LEAST_NEAREST_COUNTS
    before, after = counts[earlier[-side:]], counts[later[:side]]
    nearest = max(len(run), LEAST_NEAREST_COUNTS)
    stretches = (before, after, before[-nearest:], after[:nearest])
    level = min(stretch.sum() / len(stretch) for stretch in stretches if len(stretch))
    # This is the surprise under Poisson noise, which the steps below can only lower.
    if level * len(run) <= LEAST_SURPRISE:
        return 0.0

    shifts = np.round(periods_per_year * OTHER_YEARS).astype(int)
    same_season = np.intersect1d((run[:, None] + shifts).ravel(), np.r_[earlier, later])
    if len(same_season):
        level = min(level, np.median(counts[same_season]))
    overdispersion = _dispersion(before, after) - 1
    return float(len(run) * level * np.log1p(overdispersion) / overdispersion)


def _dispersion(before: Array, after: Array) -> float:
    """Estimate the variance over the mean from successive differences, which ignore a season."""
    differences = np.concatenate([np.diff(before), np.diff(after)])
    variance = (differences**2).sum() / max(2 * len(differences), 1)
    mean = np.concatenate([before, after]).mean()
    return float(np.clip(variance / mean, LEAST_DISPERSION, MOST_DISPERSION))


def _dates_of(history: History, run: Array) -> str:
    first, last = history.dates[run[[0, -1]]]
    return str(first) if first == last else f"{first} to {last}"
