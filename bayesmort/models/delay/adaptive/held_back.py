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
    pilot: Pilot, expected: Array, linked: Array, log_excess: Array, largest_chance: float
) -> Shortfalls:
    """Find the shortfalls, given every period's baseline and a fit of x in the `linked` ones."""
    expected = np.maximum(expected, LEAST_MEAN)
    ratios = np.log((pilot.triangle.reported + HALF_DEATH) / (expected + HALF_DEATH))
    ratios[linked] = log_excess
    usual = min(np.nanquantile(ratios, 0.25), 0)
    margin = np.maximum(_LEAST_SHORTFALL, _SHORTFALL_ERRORS / np.sqrt(expected[linked]))
    is_short = log_excess < usual - margin
    batch = _largest_batch(pilot)
    if not is_short.any() or batch < _LEAST_BATCH or largest_chance == 0:
        return Shortfalls.none(len(linked))
    missing_share = -np.expm1(log_excess[is_short] - usual).mean()
    return Shortfalls(is_short, min(batch / missing_share, largest_chance))
