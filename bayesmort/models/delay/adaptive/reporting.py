"""The ways in which reporting departs from the pilot, each as a covariance.

Its rows are the growth of the cells, and then the backlog of the open periods' latest counts.
Growth is the backlog at one snapshot less that at the next, so whatever moves a backlog moves both.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.models.delay.adaptive.cells import Cells
from bayesmort.models.delay.adaptive.settings import AdaptiveDelaySettings
from bayesmort.models.delay.pace import from_age, knots_along
from bayesmort.models.delay.revisions import revisable
from bayesmort.models.paths import fading

# The shapes below were chosen on the registers named in docs/validation.md. Their sizes are learnt.
# A stall is mostly made up for within this many weeks.
_STALL_WEEKS = 1.2
# This share of the scatter is common to one snapshot's periods within a factor e in age.
_COMMON_SCATTER = 0.6
# Growth still to come scatters more than that which the fit has already followed.
_OUT_OF_SAMPLE = 1.35
# The pilot's error: relative to its rate, and added to it. It fades over this much log age.
_RELATIVE_ERROR, _ADDED_ERROR, _ERROR_MEMORY, _ERROR_KNOTS = 0.22, 0.007, 0.3, 20
# How far the periods of one weekday stray together, in log odds. That lasts four memories.
_WEEKDAY_SD = 0.35
# So many steps between snapshots show how stragglers arrive.
_ENOUGH_STEPS = 14

# A function of periods and their ages.
Profile = Callable[[Array, Array], Array]


@dataclass(frozen=True)
class Reporting:
    """The cells, and the open periods whose backlogs are wanted."""

    cells: Cells
    periods: Array
    keys: AdaptiveDelaySettings

    @cached_property
    def ages(self) -> Array:
        """Those of the latest counts."""
        return self.cells.pilot.latest_age[self.periods]

    @cached_property
    def backlog(self) -> Array:
        """The pilot's, of the latest counts."""
        return self.cells.pilot.pace.at(self.periods, self.ages)

    def learnt(self) -> dict[str, Array]:
        """Return the covariance for a unit of each learnt scale."""
        weeks = self.cells.pilot.triangle.snapshots.astype(float) / 7
        used, stalls = self._by_snapshot(self._from_last_period)
        drifts = self._by_snapshot(lambda *at: self._missing(*at) * self._bulk(self._at(*at)))[1]
        return {
            "stall_sd": stalls @ fading(weeks[used], _STALL_WEEKS) @ stalls.T,
            # Holidays make a few stalls far larger than the rest, and only the last matters.
            "last_stall_sd": np.outer(stalls[:, -1], stalls[:, -1]),
            "drift_sd": drifts @ fading(weeks[used], self.keys.memory) @ drifts.T,
            "cohort_sd": self._by_period(lambda days: fading(days / 7, self.keys.memory)),
            "scatter": self._scatter(self._variance_to_come(self._bulk)),
            "straggler_scatter": self._scatter(
                self._variance_to_come(lambda it: 1 - self._bulk(it))
            ),
            "revision_scatter": self._scatter(
                lambda _, ages: revisable(ages, self.cells.pilot.horizon)
            ),
            "extra_counting": np.diag(np.r_[self.cells.counting_variance, 0 * self.backlog]),
        }

    def fixed(self) -> Array:
        """Return the covariance of counting, of the pilot's error, and of stragglers to come."""
        pilot, size = self.cells.pilot, len(self.cells)
        total = np.diag(np.r_[self.cells.counting_variance, 0 * self.backlog])
        ages = np.arange(pilot.horizon + 1)
        place, knots = knots_along(pilot.log_age(ages[:-1]), _ERROR_KNOTS)
        added = np.broadcast_to(
            _ADDED_ERROR * revisable(ages, pilot.horizon), pilot.pace.to_come.shape
        )
        for to_come in (_RELATIVE_ERROR * pilot.pace.to_come, added):
            table, growth = from_age(-np.diff(to_come)[..., None] * knots), self.cells.growth
            before, after, latest = (
                table[pilot.pace.cohorts[periods], np.minimum(age, pilot.horizon)]
                for periods, age in (
                    (growth.period, growth.age_before),
                    (growth.period, growth.age_after),
                    (self.periods, self.ages),
                )
            )
            rows = np.r_[self.cells.mean(before - after), latest]
            total += rows @ fading(place, _ERROR_MEMORY) @ rows.T
        if pilot.length == 1:
            total += _WEEKDAY_SD**2 * self._by_period(
                lambda days: (
                    fading(days / 7, 4 * self.keys.memory) * ((days[:, None] - days) % 7 == 0)
                )
            )
        # Stragglers come in batches, which a few snapshots may all have missed.
        unseen = np.sqrt(max(_ENOUGH_STEPS / (len(pilot.triangle.snapshots) - 1), 1))
        late = -np.expm1(-self.backlog) * (1 - self._bulk(self.backlog))
        late *= self.keys.straggler_future_sd * unseen
        total[size:, size:] += np.outer(late, late) * fading(pilot.log_age(self.ages), 2)
        return total

    def _at(self, periods: Array, ages: Array) -> Array:
        return self.cells.pilot.pace.at(periods, ages)

    def _missing(self, periods: Array, ages: Array) -> Array:
        return -np.expm1(-self._at(periods, ages))

    def _bulk(self, backlog: Array) -> Array:
        """Return a weight near 1 for the bulk of the reports, and near 0 for the stragglers."""
        odds, share = np.expm1(np.minimum(backlog, 30)), self.keys.straggler_share
        return odds / (odds + share / (1 - share))

    def _from_last_period(self, periods: Array, ages: Array) -> Array:
        """Return the share of a count that came within a period's length: what a stall takes."""
        length = self.cells.pilot.length
        share = -np.expm1(self._at(periods, ages) - self._at(periods, ages - length))
        return np.where(ages < length, np.minimum(2 * self._missing(periods, ages), 1), share)

    def _loadings(
        self, profile: Profile, before: Array, after: Array, latest: Array
    ) -> tuple[Array, Array]:
        """Return the effects that any row has, and how far each row follows each."""
        cells, growth = self.cells, self.cells.growth
        used, column = np.unique(np.r_[before, after, latest], return_inverse=True)
        ends = [
            cells.weights * profile(growth.period, it)
            for it in (growth.age_before, growth.age_after)
        ]
        rows = np.r_[cells.cell, cells.cell, len(cells) + np.arange(len(latest))]
        loadings = np.zeros((len(cells) + len(latest), len(used)))
        np.add.at(
            loadings, (rows, column), np.r_[ends[0], -ends[1], profile(self.periods, self.ages)]
        )
        return used, loadings

    def _by_snapshot(self, profile: Profile) -> tuple[Array, Array]:
        growth, latest = self.cells.growth, self.cells.pilot.triangle.latest_snapshot
        return self._loadings(profile, growth.snapshot, growth.next_snapshot, latest[self.periods])

    def _by_period(self, correlation: Callable[[Array], Array]) -> Array:
        """Return the covariance of an effect on each period's log odds of being unreported."""
        periods = self.cells.growth.period
        used, loadings = self._loadings(self._missing, periods, periods, self.periods)
        days = self.cells.pilot.triangle.dates[used].astype(float)
        return np.asarray(loadings @ correlation(days) @ loadings.T)

    def _variance_to_come(self, weight: Callable[[Array], Array]) -> Profile:
        """Return the weighted part of a variance that grows as a power of the backlog."""
        grid = np.r_[0, np.geomspace(1e-7, 8, 400)]
        added = np.diff(grid**self.keys.scatter_power) * weight((grid[1:] + grid[:-1]) / 2)
        return lambda periods, ages: np.interp(
            self._at(periods, ages), grid, np.r_[0, added.cumsum()]
        )

    def _scatter(self, to_come: Profile) -> Array:
        """Return the covariance of noise that is fresh at every snapshot, past and future."""
        cells, growth, pilot, size = (
            self.cells,
            self.cells.growth,
            self.cells.pilot,
            len(self.cells),
        )

        def spread(periods: Array, before: Array, after: Array) -> Array:
            return np.sqrt(np.maximum(to_come(periods, before) - to_come(periods, after), 0))

        def covariance(common: Array, own: Array, log_age: Array) -> Array:
            together = _COMMON_SCATTER * common @ common.T * fading(log_age, 1)
            return np.asarray(together + np.diag((1 - _COMMON_SCATTER) * own))

        total = np.zeros((size + len(self.periods),) * 2)
        sd = cells.weights * spread(growth.period, growth.age_before, growth.age_after)
        used, snapshot = np.unique(growth.next_snapshot, return_inverse=True)
        common = np.zeros((size, len(used)))
        np.add.at(common, (cells.cell, snapshot), sd)
        log_age = cells.mean(pilot.log_age((growth.age_before + growth.age_after) / 2))
        total[:size, :size] = covariance(common, cells.sum(sd**2), log_age)
        ahead = np.unique(
            np.r_[0, np.geomspace(pilot.length, pilot.horizon, 12)].round().astype(int)
        )
        for now, then in pairwise(ahead):
            sd = _OUT_OF_SAMPLE * spread(self.periods, self.ages + now, self.ages + then)
            total[size:, size:] += covariance(
                sd[:, None], sd**2, pilot.log_age(self.ages + (now + then) / 2)
            )
        return total
