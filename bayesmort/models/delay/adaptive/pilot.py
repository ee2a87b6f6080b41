"""The pilot: one fixed curve of the usual backlog, about which the model is laid out.

A *backlog* is minus the log of a count's completeness. A count's age is measured by the calendar,
by its place behind the newest period that its snapshot shows, or halfway between: a register that
sends its weeks late and in batches has its newest ones incomplete however old they are.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.data.calendars import mean_days, periods_per_week
from bayesmort.data.series import Triangle
from bayesmort.models.delay.adaptive.settings import AdaptiveDelaySettings
from bayesmort.models.delay.growth import Growth
from bayesmort.models.delay.pace import Layout, Pace

# The model corrects the pilot, so these only have to make it a fair first guess.
# The weight of past growth halves in this many periods.
_HALF_LIFE = 30
# Ages by place must fit this much better than the calendar's to be preferred.
_BETTER = 0.1
# A late publisher's newest counts are given this age in days, where the knots are dense.
_NEWEST_AGE = 6
# What a register's curve is worth to one of its series, in deaths a period.
_REGISTER_DEATHS = 30


@dataclass(frozen=True)
class Pilot:
    """A triangle, the age in days of each of its counts, and the curve in those ages."""

    triangle: Triangle
    ages: Array
    pace: Pace

    @classmethod
    def fit(
        cls, triangle: Triangle, keys: AdaptiveDelaySettings, register: "Pilot | None"
    ) -> "Pilot":
        """Fit the curve by each measure of age, and keep the one that explains recent growth."""
        if register is not None:
            return cls._by(triangle, register.ages, keys, register)
        if periods_per_week(triangle.frequency) > 1:
            return cls._by(triangle, triangle.ages, keys)
        lags = np.nanmin(np.where(np.isfinite(triangle.counts), triangle.ages, np.nan), axis=0)
        late, fits = lags - np.median(lags[-keys.window :]), []
        for weight in (0, 0.5, 1) if late.any() else (0,):
            shifts = np.round(weight * late)
            shifts += max((lags - shifts)[-keys.window :].min() - _NEWEST_AGE, 0)
            pilot = cls._by(triangle, (triangle.ages - shifts).astype(int), keys)
            recent = pilot.growth.take(pilot.growth.next_snapshot >= len(lags) - keys.window)
            misfit = np.abs(recent.count_before - recent.count_after * pilot.known_share(recent))
            fits.append((misfit.sum() * (1 + _BETTER * weight), weight, pilot))
        return min(fits)[2]

    @classmethod
    def _by(
        cls,
        triangle: Triangle,
        ages: Array,
        keys: AdaptiveDelaySettings,
        register: "Pilot | None" = None,
    ) -> "Pilot":
        ages, oldest = np.maximum(ages, 0), int(7 * keys.horizon)
        growth = Growth.across_blanks(triangle, ages)
        since = (triangle.snapshots[-1] - triangle.snapshots[growth.next_snapshot]).astype(float)
        weights = 0.5 ** (since / mean_days(triangle.frequency) / _HALF_LIFE)
        if register is not None:
            worth = _REGISTER_DEATHS / max(register.growth.count_after.mean(), _REGISTER_DEATHS)
            both = zip(vars(growth).values(), vars(register.growth).values(), strict=True)
            growth, weights = Growth(*map(np.concatenate, both)), np.r_[weights, worth * weights]
        used = (growth.age_after > growth.age_before) & (weights > weights.max() / 1e4)
        growth, weights = growth.take(used), weights[used]
        if periods_per_week(triangle.frequency) > 1:
            # Days have many coefficients, which ages that never change would only slow down.
            oldest = min(oldest, 2 * int(growth.age_after[growth.added != 0].max(initial=14)))
            layout = Layout.by_day(triangle, oldest)
        else:
            layout = Layout.coarse(triangle, oldest, keys.roughness, keys.decay)
        return cls(triangle, ages, Pace.fit(layout, growth, weights, robust=True))

    @cached_property
    def growth(self) -> Growth:
        """Every pair of successive counts."""
        return Growth.across_blanks(self.triangle, self.ages)

    @cached_property
    def latest_age(self) -> Array:
        """The age of each period's latest count."""
        return self.ages[np.arange(len(self.ages)), self.triangle.latest_snapshot]

    @property
    def open_periods(self) -> Array:
        """The indices of those with a count that may yet change."""
        is_young = self.latest_age < self.horizon
        return np.flatnonzero(np.isfinite(self.triangle.reported) & is_young)

    @property
    def horizon(self) -> int:
        """The age from which a count is final."""
        return int(self.pace.design.shape[1])

    @property
    def length(self) -> int:
        """The days of a period."""
        return round(mean_days(self.triangle.frequency))

    def log_age(self, ages: Array) -> Array:
        """Return the log of the time from a period's middle."""
        return np.log(ages + (self.length + 1) / 2)

    def known_share(self, growth: Growth) -> Array:
        """Return the share of each later count that the curve puts in the earlier one."""
        before, after = (
            self.pace.at(growth.period, it) for it in (growth.age_before, growth.age_after)
        )
        return np.exp(np.minimum(after - before, 0))
