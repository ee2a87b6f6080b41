"""Counts far below the baseline, whose deaths may be held back: section 8 of `model.py`.

Deaths that wait in a stalled office leave no trace in the growth until their batch arrives. The
only sign of them is a count that is far too low for its age, and a real fall in deaths looks the
same. So both explanations are kept, and the series' own past batches say how likely each is.
"""

from dataclasses import dataclass

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort._core.counts import HALF_DEATH
from bayesmort.models.delay.adaptive.cells import LEAST_KNOWN_SHARE
from bayesmort.models.delay.adaptive.excess import LEAST_MEAN
from bayesmort.models.delay.adaptive.pilot import Pilot
from bayesmort.parts import Note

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
# It has also halted if a recent period lacks over this share, and earlier ones have lately gained
# under this share of what was due to them.
_STALLED_SHARE = 0.5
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
    is_taken_as_real
        Marks those that would be short, but that the register gives no reason to doubt.
    """

    is_short: Array
    chance: float
    is_taken_as_real: Array

    @classmethod
    def none(cls, linked: int) -> "Shortfalls":
        """Mark none of so many linked periods."""
        return cls(np.zeros(linked, bool), 0.0, np.zeros(linked, bool))

    def note(self, dates: Array) -> Note:
        """Name the shortfalls among the linked `dates`, and say what was made of them."""
        if self.is_taken_as_real.any():
            return Note.on(
                dates[self.is_taken_as_real],
                "periods have far fewer deaths than usual at their delay. No batch was "
                "allowed for, because the reports show no past batch and no halt.",
                warn=True,
                code="held-back",
                remedy="If reports may be held back, do not publish these periods. If you know "
                "the fall to be real, set delay.held_back=0.",
            )
        return Note.on(
            dates[self.is_short],
            "periods have far fewer deaths than usual at their delay, and may be held back. "
            "Their intervals allow both for a batch and for a real fall.",
            warn=True,
            detail=f"A batch was given a probability of {self.chance:.0%}.",
            code="held-back",
            remedy="If you know the fall to be real, set delay.held_back=0.",
        )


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


def _has_stopped_growing(pilot: Pilot, since: np.datetime64) -> bool:
    """Tell whether, from some snapshot after `since` on, earlier periods got few of their reports.

    That sets a halt of the whole office apart from a fall in deaths, after which the earlier
    periods go on growing as usual.
    """
    growth, triangle = pilot.growth, pilot.triangle
    due = growth.count_before * (1 / np.maximum(pilot.known_share(growth), LEAST_KNOWN_SHARE) - 1)
    for last_usual in np.flatnonzero(triangle.snapshots[1:] >= since):
        is_earlier = triangle.dates[growth.period] <= triangle.snapshots[last_usual]
        used = is_earlier & (growth.next_snapshot > last_usual)
        if _largest_mean(growth.added[used].clip(0).sum()) < _STALLED_SHARE * due[used].sum():
            return True
    return False


def _largest_mean(counts: Array) -> Array:
    """Return the largest Poisson mean from which each count could well have come."""
    return np.asarray(counts + _COUNT_ERRORS * (np.sqrt(counts) + 1))


def find_shortfalls(
    pilot: Pilot, expected: Array, linked: Array, fitted: Array, largest_chance: float
) -> Shortfalls:
    """Find the shortfalls, given the baseline of every period.

    `fitted` holds the estimates of d and of x in the `linked` periods, shaped (2, linked period).
    """
    expected, counts = np.maximum(expected, LEAST_MEAN), pilot.triangle.reported
    usual_backlog = pilot.log_backlog(linked, pilot.latest_age[linked])
    # The normal form of a count near zero is too vague to pull the fit down to it.
    most = _largest_mean(counts[linked])
    log_excess = np.minimum(fitted[1], np.log(most / expected[linked]) + usual_backlog + fitted[0])

    ratios = np.log((counts + HALF_DEATH) / (expected + HALF_DEATH))
    ratios[linked] = log_excess
    usual = _usual_low(ratios[np.isfinite(ratios)])
    margin = np.maximum(_LEAST_SHORTFALL, _SHORTFALL_ERRORS / np.sqrt(expected[linked]))
    is_short = log_excess < usual - margin
    if not is_short.any() or largest_chance == 0:
        return Shortfalls.none(len(linked))

    missing = -np.expm1(log_excess[is_short] - usual)
    missing_share = missing.mean()
    is_recent = usual_backlog[is_short] > _RECENT_BACKLOG
    has_halted = missing_share > _HALTED_SHARE and is_recent.all()
    if not has_halted and (is_recent & (missing > _STALLED_SHARE)).any():
        has_halted = _has_stopped_growing(pilot, since=pilot.triangle.dates[linked][is_short][0])
    batch = 1.0 if has_halted else _largest_batch(pilot)
    nowhere = np.zeros(len(linked), bool)
    if batch < _LEAST_BATCH:
        return Shortfalls(nowhere, 0.0, is_taken_as_real=is_short)
    return Shortfalls(is_short, min(batch / missing_share, largest_chance), nowhere)


def _usual_low(log_ratios: Array) -> float:
    """Return the lower quartile, up to 0. A long stall cannot lower that of the older half."""
    older = log_ratios[: (len(log_ratios) + 1) // 2]
    return float(min(max(np.quantile(log_ratios, 0.25), np.quantile(older, 0.25)), 0))
