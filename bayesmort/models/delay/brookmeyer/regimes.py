"""A triangle cut into regimes of reporting, the fit of each, and their completeness chained.

A regime is a run of periods with one delay distribution: a "reporting period" in the paper and in
the keys.
"""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort._core.counts import HALF_DEATH
from bayesmort.data.calendars import periods_per_week
from bayesmort.data.series import Triangle
from bayesmort.errors import UnusableSeries
from bayesmort.models.delay.brookmeyer.hazards import Hazards
from bayesmort.models.delay.brookmeyer.schedule import Schedule
from bayesmort.models.delay.falls import has_hardly_changed
from bayesmort.models.delay.growth import Growth
from bayesmort.models.delay.revisions import Revisions

# Both were set by judgement, and not tuned on record.
# Daily hazards stop at this delay, which bounds their memory. A note counts what comes later.
LONGEST_DAYS = 730
# The floor under a draw of the completeness, which keeps the backlog finite.
LEAST_COMPLETE_DRAW = 1e-6


@dataclass(frozen=True)
class Regimes:
    """The regimes of one triangle. Arrays over periods run from `first` to the last date.

    Attributes
    ----------
    triangle
        The counts.
    starts
        The index in its dates at which each regime starts.
    fits
        The hazards of each, fitted to all periods from its start on.
    schedules
        One for each regime, or none if the triangle is regular.
    """

    triangle: Triangle
    starts: Array
    fits: list[Hazards]
    schedules: list[Schedule]

    @property
    def first(self) -> int:
        """The index of the period that is taken as complete."""
        return int(self.starts[0])

    @property
    def periods(self) -> Array:
        """The indices of the periods from `first` on."""
        return np.arange(self.first, len(self.triangle.dates))

    @cached_property
    def only_adds(self) -> bool:
        """Whether the counts have changed often enough, and always upwards, to rule out a fall."""
        return not self.revisions.falls.any() and not has_hardly_changed(self.triangle)

    @cached_property
    def has_data(self) -> Array:
        """Whether any death informs each hazard, shaped (regime, delay)."""
        return np.array([fit.new + fit.known > 0 for fit in self.fits])

    @cached_property
    def revisions(self) -> Revisions:
        """The falls that the hazards leave out."""
        return Revisions.of(self.triangle, self.first)

    @cached_property
    def schedule_variance(self) -> Array:
        """The log variance that an irregular schedule adds to the backlog of each period."""
        variance = np.zeros(len(self.periods))
        for number, schedule in enumerate(self.schedules):
            is_own = self._regime_of == number
            variance[is_own] = schedule.curve_variance(self.periods[is_own], self.fits[number])
        return np.log1p(variance)

    def at_reported_delay(self, by_delay: Array) -> Array:
        """Look each period up in its own regime, in an array shaped (..., regime, delay from 0)."""
        delays = np.minimum(self.triangle.reported_delay[self.first :], by_delay.shape[-1] - 1)
        return by_delay[..., self._regime_of, delays]

    def completeness(self, cdf: Array) -> Array:
        """Return P of each period's latest count, from F shaped (..., regime, delay from 0)."""
        share = self.at_reported_delay(cdf)
        if self.schedules:
            share = np.where(share > LEAST_COMPLETE_DRAW, share**self._powers, share)
        # A regime's own fit takes its first period as complete. The paper's continuity factor is
        # the completeness that the regime before gives that period.
        for number in range(1, len(self.starts)):
            start = self.starts[number] - self.first
            share[..., self._regime_of == number] *= share[..., start, None]
        return share

    def missing(self, share: Array) -> Array:
        """Return lambda, the deaths still expected in each period at this completeness."""
        return (self.triangle.reported[self.first :] + self.stand_ins) * (1 / share - 1)

    @cached_property
    def stand_ins(self) -> Array:
        """The deaths credited to each period with nothing reported, which may yet have some.

        That is half a death, or what an average period would show by then if that is less.
        """
        reported = self.triangle.reported[self.first :]
        share = self.completeness(np.array([fit.completeness() for fit in self.fits]))
        is_known = np.isfinite(reported + share)
        average = (reported[is_known].sum() + HALF_DEATH) / max(share[is_known].sum(), 1)
        return np.where(reported == 0, np.fmin(HALF_DEATH, average * share), 0)

    @cached_property
    def _regime_of(self) -> Array:
        # The period in which a regime starts still belongs to the one before.
        return np.maximum(np.searchsorted(self.starts, self.periods) - 1, 0)

    @cached_property
    def _powers(self) -> Array:
        """`Schedule.completeness_power` of each period's latest count."""
        powers = np.ones(len(self.periods))
        for number, schedule in enumerate(self.schedules):
            is_own = self._regime_of == number
            own = self.periods[is_own]
            powers[is_own] = schedule.completeness_power(own, self.triangle.latest_snapshot[own])
        return powers


def fit_regimes(
    triangle: Triangle, first_week: dt.date | None, period_starts: Sequence[dt.date]
) -> Regimes:
    """Fit the hazards of each regime by maximum likelihood, or raise `UnusableSeries`."""
    starts = _starts(triangle, first_week, period_starts)
    growths = [Growth.from_triangle(triangle, start) for start in starts]
    if not len(growths[0].period):
        raise UnusableSeries(
            "no period from the delay model's first week on appears in two consecutive "
            "snapshots, so its delays cannot be estimated.",
            remedy="Give more snapshots, or set an earlier delay.first_week.",
        )
    longest = max(int(triangle.delays[starts[0], -1]), 1)
    if triangle.is_regular(starts[0]):
        fits = [Hazards.fit(growth, longest) for growth in growths]
        return Regimes(triangle, starts, fits, schedules=[])
    if periods_per_week(triangle.frequency) > 1:
        delays_with_changes = growths[0].delay_after[growths[0].added != 0]
        longest = min(longest, int(delays_with_changes.max(initial=0)) + 1, LONGEST_DAYS)
    schedules = [Schedule.of(triangle, growth, longest) for growth in growths]
    return Regimes(triangle, starts, [schedule.hazards() for schedule in schedules], schedules)


def _starts(
    triangle: Triangle, first_week: dt.date | None, period_starts: Sequence[dt.date]
) -> Array:
    """Return the index at which each regime starts: the first with a count from its date on.

    A regime needs a count in its first period, which carries the continuity factor.
    """
    first = triangle.first_target
    if first_week is not None:
        first = int(np.searchsorted(triangle.dates, np.datetime64(first_week)))
    shown = np.flatnonzero(np.isfinite(triangle.reported))
    shown = shown[shown >= first]
    if not len(shown):
        raise UnusableSeries(
            "its reports hold no count from the delay model's first week on.",
            remedy="Give later reports, or set an earlier start or delay.first_week.",
        )
    later = np.searchsorted(triangle.dates[shown], np.array(period_starts, dtype="datetime64[D]"))
    return np.unique(np.r_[shown[0], shown[later[later < len(shown)]]])
