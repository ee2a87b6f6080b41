"""Ages of daily counts on a clock that slows down when the register does, as at weekends."""

from dataclasses import dataclass

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.data.series import Triangle
from bayesmort.models.delay.growth import Growth
from bayesmort.models.delay.pace import Pace

# Weekdays are learnt from this many of the latest snapshots: eight of each.
_SNAPSHOTS = 56


@dataclass(frozen=True)
class ReportingClock:
    """For each weekday of event and age in days, the age at which the slowest is as complete."""

    pace: Pace
    table: Array

    @classmethod
    def of(cls, triangle: Triangle, horizon: float) -> "ReportingClock":
        """Learn the weekdays of events and of reports."""
        growth = Growth.from_triangle(triangle, 0)
        growth = growth.take(growth.snapshot >= len(triangle.snapshots) - _SNAPSHOTS)
        pace = Pace.fit(triangle, growth, int(min(growth.age_after.max(initial=1), horizon)))
        # The curve reaches zero at its oldest age, about which it says nothing.
        logs = np.log(pace.to_come[:, :-1] + 1e-300)
        ages = np.arange(logs.shape[1])
        return cls(pace, np.array([np.interp(-it, -logs.max(axis=0), ages) for it in logs]))

    def working_ages(self, triangle: Triangle) -> Array:
        """Return the age of every count on this clock."""
        known = np.clip(triangle.ages, 0, self.table.shape[1] - 1)
        return self.table[self.pace.cohorts[:, None], known] + triangle.ages - known

    def mean_age(self, ages: Array) -> Array:
        """Return what these ages are on this clock, on average over the weekdays."""
        days = np.arange(self.table.shape[1])
        return ages + np.interp(ages - 0.5, days, self.table.mean(axis=0) - days)
