"""The paper's fit where counts are not all of the same age at a delay.

That is so when snapshots move within the period, and for days, whose weekdays matter. The hazards
are then those of the ages that the last snapshot shows. A smooth curve says how much of each a
pair of snapshots saw, and how a period's own age and weekday set it apart.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.data import calendars
from bayesmort.data.series import Triangle
from bayesmort.models.delay.brookmeyer.hazards import Hazards, steadied
from bayesmort.models.delay.growth import Growth
from bayesmort.models.delay.pace import Layout, Pace


@dataclass(frozen=True)
class Schedule:
    """One regime's pairs of snapshots, and the age in days that stands for each delay from 0."""

    triangle: Triangle
    growth: Growth
    ages: Array

    @classmethod
    def of(cls, triangle: Triangle, growth: Growth, longest: int) -> "Schedule":
        """Lay out the delays up to `longest`."""
        frequency = triangle.frequency
        phase = calendars.days_into_period(triangle.dates[0], triangle.snapshots[-1:], frequency)
        steps = np.arange(longest + 1) * calendars.mean_days(frequency)
        return cls(triangle, growth, phase + steps.round().astype(int))

    @cached_property
    def pace(self) -> Pace:
        """The smooth curve."""
        return Pace.fit(Layout.by_day(self.triangle, int(self.ages[-1])), self.growth)

    def hazards(self) -> Hazards:
        """Share each pair's new deaths among its delays as the curve expects, and pool them."""
        growth, pace = self.growth, self.pace
        pairs = np.c_[pace.cohorts[growth.period], growth.age_before, growth.age_after]
        _, one, kind = np.unique(pairs, axis=0, return_index=True, return_inverse=True)
        kind, kinds = kind.ravel(), growth.take(one)
        edges = np.clip(self.ages, kinds.age_before[:, None], kinds.age_after[:, None])
        seen = -np.diff(pace.at(kinds.period[:, None], edges))
        rate = pace.at(kinds.period, kinds.age_before) - pace.at(kinds.period, kinds.age_after)
        added, total = (
            np.bincount(kind, it, len(one)) for it in (growth.added, growth.count_after)
        )
        portion = seen / np.maximum(rate, 1e-300)[:, None]
        usual = np.maximum(-np.diff(self._typical), 1e-300)
        # As many deaths at risk as would give the expected new ones at the typical hazard.
        at_risk = (total * -np.expm1(-rate)) @ portion / -np.expm1(-usual)
        new = np.clip(added @ portion, 0, at_risk)
        new = steadied(new, at_risk - new)
        # Where no earlier count held a death, the completeness is zero and not merely small.
        none_known = ((total - added) @ portion <= 0) & (new > 0)
        known = np.where(none_known, 0, at_risk - new)
        spans = np.eye(len(usual))[seen.any(axis=0)]
        by_pair = (spans, spans @ new, spans @ known)
        return Hazards(growth, new, known, *by_pair, seen / usual, kind, rate - seen.sum(axis=1))

    def stretch(self, periods: Array, snapshots: Array) -> Array:
        """Return the powers that turn the completeness at some counts' delays into their own."""
        delays = np.minimum(self.triangle.delays[periods, snapshots], len(self.ages) - 1)
        own, usual = (
            self.pace.at(periods, self.triangle.ages[periods, snapshots]),
            self._typical[delays],
        )
        return np.divide(own, usual, np.ones(len(own)), where=usual > 1e-9)

    def hidden_variance(self, periods: Array, fit: Hazards) -> Array:
        """Return the relative variance of these periods' backlogs that the hazards do not have.

        It comes from ages at which no earlier snapshot was taken, and from the weekdays' factors.
        """
        triangle, latest = self.triangle, self.triangle.latest_snapshot[periods]
        ages, delays = (
            triangle.ages[periods, latest],
            np.minimum(triangle.reported_delay[periods], len(fit.new)),
        )
        each = self.pace.dispersion * fit.new / np.maximum((fit.new + fit.known) * fit.known, 1)
        counted = np.r_[each[::-1].cumsum()[::-1], 0][delays]
        hidden = np.maximum(self.pace.variance(periods, ages) - counted, 0)
        # A backlog that is nearly nothing has no relative size to speak of.
        return np.minimum(hidden / (np.expm1(-self.pace.at(periods, ages)) ** 2 + 1e-4), 1)

    @cached_property
    def _typical(self) -> Array:
        return self.pace.to_come[:, self.ages].mean(axis=0)
