"""Counts far below the baseline, whose deaths may be held back: section 8 of `model.py`.

Deaths that wait in a stalled office leave no trace in the growth until their batch arrives. The
only sign of them is a count that is far too low for its age, and a real fall in deaths looks the
same. So both explanations are kept, and the series' own past batches say how likely each is.
"""

from dataclasses import dataclass

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort._core.counts import HALF_DEATH
from bayesmort.models.delay.adaptive.excess import LEAST_MEAN
from bayesmort.models.delay.adaptive.pilot import Pilot

# These were set by judgement, with the US states' weekly snapshots in view.
# A shortfall is a log excess at least this far below the series' lower quartile.
_LEAST_SHORTFALL = 0.12
# It is also this many Poisson standard errors below it.
_SHORTFALL_ERRORS = 2
# Only growth beyond the pilot's by this many Poisson standard errors counts towards a batch.
_BATCH_ERRORS = 3
# A register whose largest batch was under this share of a period's deaths holds none back.
_LEAST_BATCH = 0.03
# But in any register, reporting has halted if periods lack this share of their usual reports,
_HALTED_SHARE = 0.9
# and all of them are so recent that the pilot gives them a log backlog of over this.
_RECENT_BACKLOG = 0.05
# The mean behind a count is at most this many Poisson standard errors, and as many deaths, higher.
_COUNT_ERRORS = 3


@dataclass(frozen=True)
class Shortfalls:
    """The linked periods whose counts are too low to be explained by the usual delay.

    Attributes
    ----------
    is_short
        Marks them, shaped (linked period,).
    chance
        The probability that their missing deaths are held back, and so will be reported.
    """

    is_short: Array
    chance: float

    @classmethod
    def none(cls, linked: int) -> "Shortfalls":
        """Mark none of so many linked periods."""
        return cls(np.zeros(linked, bool), 0.0)


def _largest_batch(pilot: Pilot) -> float:
    """Return the most that a count has gained beyond its usual growth, as a share of its latest.

    The gains of a period's first week or month are left out, as they vary in every register.
    """
    growth = pilot.growth.take(pilot.growth.age_before >= max(pilot.period_days, 7))
    usual = growth.count_after * (1 - pilot.known_share(growth))
    beyond = growth.added - usual - _BATCH_ERRORS * np.sqrt(usual + 1)
    latest = pilot.triangle.reported
    sizes = np.maximum(latest[growth.period], max(np.nanmedian(latest), 1))
    return float((beyond / sizes).max(initial=0))


def find_shortfalls(
    pilot: Pilot, expected: Array, linked: Array, fitted: Array, largest_chance: float
) -> Shortfalls:
    """Find the shortfalls, given the baseline of every period.

    `fitted` holds the estimates of d and of x in the `linked` periods, shaped (2, linked period).
    """
    expected, counts = np.maximum(expected, LEAST_MEAN), pilot.triangle.reported
    usual_backlog = pilot.log_backlog(linked, pilot.latest_age[linked])
    # The normal form of a count near zero is too vague to pull the fit down to it.
    most = counts[linked] + _COUNT_ERRORS * (np.sqrt(counts[linked]) + 1)
    log_excess = np.minimum(fitted[1], np.log(most / expected[linked]) + usual_backlog + fitted[0])

    ratios = np.log((counts + HALF_DEATH) / (expected + HALF_DEATH))
    ratios[linked] = log_excess
    usual = _usual_low(ratios[np.isfinite(ratios)])
    margin = np.maximum(_LEAST_SHORTFALL, _SHORTFALL_ERRORS / np.sqrt(expected[linked]))
    is_short = log_excess < usual - margin
    if not is_short.any() or largest_chance == 0:
        return Shortfalls.none(len(linked))

    missing_share = -np.expm1(log_excess[is_short] - usual).mean()
    has_halted = missing_share > _HALTED_SHARE and usual_backlog[is_short].min() > _RECENT_BACKLOG
    batch = 1.0 if has_halted else _largest_batch(pilot)
    if batch < _LEAST_BATCH:
        return Shortfalls.none(len(linked))
    return Shortfalls(is_short, min(batch / missing_share, largest_chance))


def _usual_low(log_ratios: Array) -> float:
    """Return the lower quartile, up to 0. A long stall cannot lower that of the older half."""
    older = log_ratios[: (len(log_ratios) + 1) // 2]
    return float(min(max(np.quantile(log_ratios, 0.25), np.quantile(older, 0.25)), 0))
