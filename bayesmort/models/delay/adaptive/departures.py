"""The ways in which reporting departs from the pilot, as covariances: section 4 of `model.py`.

Every matrix here has the same rows and columns: first g, the departure of each cell's growth, and
then d, that of the log backlog of each modelled period's latest count. Growth is the log backlog
at one snapshot less that at the next, so an effect that moves a backlog moves both g and d. That
is how past growth tells of the present backlog.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.models.delay.adaptive.cells import LEAST_KNOWN_SHARE, Cells
from bayesmort.models.delay.adaptive.pilot import Pilot
from bayesmort.models.delay.adaptive.settings import AdaptiveDelaySettings
from bayesmort.models.delay.pace import sum_beyond_age
from bayesmort.models.delay.pace_design import linear_spline
from bayesmort.models.delay.unforeseen import revision_variance
from bayesmort.models.paths import fading

# These shapes were chosen on the development registers that docs/validation.md names.
# The memory of stalls in weeks, over which their correlation falls by a factor of e. A stall is
# mostly made up for by the next weekly snapshot.
_STALL_WEEKS = 1.2
# The standard deviation of the effect of a weekday of death on the log odds of being unreported.
_WEEKDAY_DELAY_SD = 0.35
# That effect lasts this many times the key `memory`.
_WEEKDAY_MEMORIES = 4
# The standard deviation of the pilot's error, relative to its rate of reporting.
_RELATIVE_ERROR = 0.22
# The scale of a further error that does not vanish where the pilot's rate does.
_ADDED_ERROR = 0.007
# The memory of both errors, in log age.
_ERROR_MEMORY = 0.3
# The knots of both errors, evenly spaced in log age.
_ERROR_KNOTS = 20
# The share of the scatter's variance that periods of similar age have in common at one snapshot.
_COMMON_SCATTER = 0.6
# The standard deviation of future scatter over that of past scatter. The pilot was fitted to the
# past growth, so the residuals understate its error on growth that it has not seen.
_FUTURE_SCATTER_INFLATION = 1.35
# So many steps between snapshots show how stragglers arrive. With fewer, whole batches may have
# been missed, and `straggler_future_sd` is scaled up.
_ENOUGH_STEPS = 14
# The relative standard deviation of passing changes in the rates of reporting.
_RATE_CHANGE = 0.2
# Their memory in weeks.
_RATE_CHANGE_WEEKS = 4
# Their memory in log age.
_RATE_CHANGE_AGES = 1

# These were set by judgement, and not tuned on record.
# A count younger than one period has no earlier age to compare with, so a stall moves it by this
# multiple of its unreported share, up to 1.
_YOUNG_STALL_FACTOR = 2
# The memory of the common scatter, in log age.
_SCATTER_MEMORY = 1
# The future is cut into up to this many steps of growing length, each with fresh scatter.
_FUTURE_STEPS = 12
# The memory of the error in the stragglers to come, in log age.
_STRAGGLER_MEMORY = 2
# The scatter to come is integrated up to this log backlog, and is constant beyond it.
_LARGEST_SCATTERED = 8
# The changes in the rates have this many knots in past time, beside one for each future step.
_RATE_TIME_KNOTS = 15
# They have this many in log age.
_RATE_AGE_KNOTS = 8

# The log backlogs at which that integral is tabulated.
_BACKLOG_GRID = np.r_[0, np.geomspace(1e-7, _LARGEST_SCATTERED, 400)]

# Takes indices of periods and ages in days, and returns a value for each such count.
Profile = Callable[[Array, Array], Array]


@dataclass(frozen=True)
class Departures:
    """The covariances of (g, d).

    Attributes
    ----------
    cells
        The cells of growth, one for each g.
    periods
        The indices of the modelled periods, one for each d, oldest first.
    keys
        The settings.
    """

    cells: Cells
    periods: Array
    keys: AdaptiveDelaySettings

    def __len__(self) -> int:
        return len(self.cells) + len(self.periods)

    @property
    def pilot(self) -> Pilot:
        """The curve that is departed from."""
        return self.cells.pilot

    @cached_property
    def ages(self) -> Array:
        """The ages of the modelled periods' latest counts."""
        return self.pilot.latest_age[self.periods]

    @cached_property
    def pilot_backlog(self) -> Array:
        """The pilot's log backlog b of those counts."""
        return self.pilot.log_backlog(self.periods, self.ages)

    def unit_covariances(self) -> dict[str, Array]:
        """Return the covariance of each component that has a learnt scale, at a scale of 1."""
        memory = self.keys.memory
        weeks, stalls = self._snapshot_loadings(self._stall_profile)
        _, drifts = self._snapshot_loadings(self._drift_profile)
        days, cohorts = self._period_loadings
        return {
            "stall_sd": stalls @ fading(weeks, _STALL_WEEKS) @ stalls.T,
            # Holidays make a few stalls far larger than the rest, and only the last one matters.
            "last_stall_sd": np.outer(stalls[:, -1], stalls[:, -1]),
            "drift_sd": drifts @ fading(weeks, memory) @ drifts.T,
            "cohort_sd": cohorts @ fading(days / 7, memory) @ cohorts.T,
            "scatter": self._scatter(self._variance_to_come(self._bulk_weight)),
            "straggler_scatter": self._scatter(self._variance_to_come(self._straggler_weight)),
            "revision_scatter": self._scatter(self._revisions_to_come),
            "extra_counting": self._counting(),
        }

    def fixed_covariance(self) -> Array:
        """Return the summed covariance of the components whose size is not learnt."""
        pilot = self.pilot
        curves = pilot.pace.curves
        revisable = revision_variance(np.arange(pilot.horizon + 1), pilot.horizon)
        total = self._counting()
        total += self._pilot_error(_RELATIVE_ERROR * curves)
        total += self._pilot_error(np.broadcast_to(_ADDED_ERROR * revisable, curves.shape))
        total += _RATE_CHANGE**2 * self._changing_rates()
        if pilot.is_daily:
            total += self._weekdays()
        backlogs = slice(len(self.cells), None)
        total[backlogs, backlogs] += self._future_stragglers()
        return total

    # Effects of a snapshot or of a period on the log backlog.

    def _bulk_weight(self, log_backlog: Array) -> Array:
        """Return h, near 1 while the bulk of the reports is arriving and near 0 in their tail."""
        unreported_odds = np.expm1(np.minimum(log_backlog, 30))  # The cap prevents overflow.
        share = self.keys.straggler_share
        return unreported_odds / (unreported_odds + share / (1 - share))

    def _straggler_weight(self, log_backlog: Array) -> Array:
        return 1 - self._bulk_weight(log_backlog)

    def _stall_profile(self, periods: Array, ages: Array) -> Array:
        """Return f, the share of a count that came in the last L days: what a stall holds back."""
        pilot = self.pilot
        now = pilot.log_backlog(periods, ages)
        one_period_earlier = pilot.log_backlog(periods, ages - pilot.period_days)
        if_young = np.minimum(_YOUNG_STALL_FACTOR * pilot.unreported_share(periods, ages), 1)
        return np.where(ages < pilot.period_days, if_young, -np.expm1(now - one_period_earlier))

    def _drift_profile(self, periods: Array, ages: Array) -> Array:
        """Return u h. A unit change in the log odds of being unreported moves b by about u."""
        bulk = self._bulk_weight(self.pilot.log_backlog(periods, ages))
        return self.pilot.unreported_share(periods, ages) * bulk

    def _snapshot_loadings(self, profile: Profile) -> tuple[Array, Array]:
        """Return the times in weeks of the snapshots in use, and the loadings on their effects."""
        growth, triangle = self.cells.growth, self.pilot.triangle
        latest = triangle.latest_snapshot[self.periods]
        used, loadings = self._loadings(profile, growth.snapshot, growth.next_snapshot, latest)
        return triangle.snapshots[used].astype(float) / 7, loadings

    @cached_property
    def _period_loadings(self) -> tuple[Array, Array]:
        """The times in days of the periods in use, and the loadings on their log odds."""
        of_pairs = self.cells.growth.period
        profile = self.pilot.unreported_share
        used, loadings = self._loadings(profile, of_pairs, of_pairs, self.periods)
        return self.pilot.triangle.dates[used].astype(float), loadings

    def _loadings(
        self, profile: Profile, before: Array, after: Array, latest: Array
    ) -> tuple[Array, Array]:
        """Express (g, d) as a matrix times effects, each of which moves a count by `profile`.

        Parameters
        ----------
        profile
            How far a unit effect moves the log backlog of a count.
        before, after, latest
            The label of the effect that acts on each pair's earlier count, on its later count,
            and on each modelled period's latest count.

        Returns
        -------
        labels, loadings
            The distinct labels in ascending order, and the matrix, shaped (row, label).
        """
        cells, growth = self.cells, self.cells.growth
        labels, columns = np.unique(np.r_[before, after, latest], return_inverse=True)
        rows = np.r_[cells.cell_of, cells.cell_of, len(cells) + np.arange(len(latest))]
        values = np.r_[
            cells.weights * profile(growth.period, growth.age_before),
            -cells.weights * profile(growth.period, growth.age_after),
            profile(self.periods, self.ages),
        ]
        loadings = np.zeros((len(self), len(labels)))
        np.add.at(loadings, (rows, columns), values)
        return labels, loadings

    def _weekdays(self) -> Array:
        """Return the covariance of an effect that the days of one weekday have in common."""
        days, loadings = self._period_loadings
        same_weekday = (days[:, None] - days) % 7 == 0
        lasting = fading(days / 7, _WEEKDAY_MEMORIES * self.keys.memory)
        correlation = np.where(same_weekday, lasting, 0)
        return np.asarray(_WEEKDAY_DELAY_SD**2 * (loadings @ correlation @ loadings.T))

    def _pilot_error(self, curves: Array) -> Array:
        """Return the covariance of an error in each day's rate of reporting.

        The error is a unit process in log age, times that day's fall in `curves`, which are
        shaped (curve, age).
        """
        pace, growth = self.pilot.pace, self.cells.growth
        log_ages = self.pilot.log_age(np.arange(pace.horizon))
        knots = np.linspace(log_ages[0], log_ages[-1], _ERROR_KNOTS)
        daily_falls = -np.diff(curves)
        # How far the process at each knot moves the log backlog, shaped (curve, age, knot).
        effects = sum_beyond_age(daily_falls[..., None] * linear_spline(log_ages, knots))
        before = pace.look_up(effects, growth.period, growth.age_before)
        after = pace.look_up(effects, growth.period, growth.age_after)
        latest = pace.look_up(effects, self.periods, self.ages)
        loadings = np.r_[self.cells.mean(before - after), latest]
        return np.asarray(loadings @ fading(knots, _ERROR_MEMORY) @ loadings.T)

    def _changing_rates(self) -> Array:
        """Return the covariance of a relative change in the rates, by time of report and by age.

        Unlike a stall, which is made up for, it goes on: unusually many late reports in the last
        weeks foretell many in the next.
        """
        cells, growth, pilot = self.cells, self.cells.growth, self.pilot
        # A stretch is a cell's growth, or a modelled period's over one future step.
        days = (pilot.triangle.snapshots - pilot.triangle.snapshots[-1]).astype(float)
        ahead = self._days_ahead
        middles = (ahead[1:] + ahead[:-1]) / 2
        past_growth = -np.log(pilot.known_share(growth).clip(LEAST_KNOWN_SHARE))
        future_growth = -np.diff(
            pilot.log_backlog(self.periods[:, None], self.ages[:, None] + ahead)
        )
        usual_growth = np.r_[cells.mean(past_growth), future_growth.ravel()]
        times = np.r_[
            cells.mean((days[growth.snapshot] + days[growth.next_snapshot]) / 2),
            np.tile(middles, len(self.periods)),
        ]
        log_ages = np.r_[self._cell_log_ages, pilot.log_age(self.ages[:, None] + middles).ravel()]

        time_knots = np.unique(np.r_[np.linspace(min(times.min(), 0), 0, _RATE_TIME_KNOTS), ahead])
        age_knots = np.unique(np.linspace(log_ages.min(), log_ages.max(), _RATE_AGE_KNOTS))
        by_stretch = np.einsum(
            "s,st,sa->sta",
            usual_growth,
            linear_spline(times, time_knots),
            linear_spline(log_ages, age_knots),
        ).reshape(len(times), -1)
        future = by_stretch[len(cells) :].reshape(*future_growth.shape, -1)
        loadings = np.r_[by_stretch[: len(cells)], future.sum(axis=1)]
        at_knots = np.kron(
            fading(time_knots / 7, _RATE_CHANGE_WEEKS), fading(age_knots, _RATE_CHANGE_AGES)
        )
        return np.asarray(loadings @ at_knots @ loadings.T)

    @cached_property
    def _days_ahead(self) -> Array:
        """The limits of the steps into which the future is cut, in days from the latest counts."""
        step_ends = np.geomspace(self.pilot.period_days, self.pilot.horizon, _FUTURE_STEPS)
        return np.unique(np.r_[0, step_ends].round().astype(int))

    @cached_property
    def _cell_log_ages(self) -> Array:
        """The mean of tau at the middle ages of each cell's pairs."""
        growth = self.cells.growth
        return self.cells.mean(self.pilot.log_age((growth.age_before + growth.age_after) / 2))

    # Noise that is fresh at every snapshot, so that its past says nothing of its future but its
    # size. It gives g and d no covariance with each other.

    def _variance_to_come(self, weight: Callable[[Array], Array]) -> Profile:
        """Return V, the integral of ``weight(x) d(x ** scatter_power)`` from 0 to a count's b."""
        midpoints = (_BACKLOG_GRID[1:] + _BACKLOG_GRID[:-1]) / 2
        increments = np.diff(_BACKLOG_GRID**self.keys.scatter_power) * weight(midpoints)
        integral = np.r_[0, increments.cumsum()]

        def variance(periods: Array, ages: Array) -> Array:
            return np.interp(self.pilot.log_backlog(periods, ages), _BACKLOG_GRID, integral)

        return variance

    def _revisions_to_come(self, periods: Array, ages: Array) -> Array:
        """Return V for revisions, which is R and the same for every period."""
        return revision_variance(ages, self.pilot.horizon)

    def _scatter(self, to_come: Profile) -> Array:
        """Return the covariance of noise whose variance between two ages is the fall in V."""
        size = len(self.cells)
        total = np.zeros((len(self), len(self)))
        total[:size, :size] = self._past_scatter(to_come)
        total[size:, size:] = self._future_scatter(to_come)
        return total

    def _past_scatter(self, to_come: Profile) -> Array:
        """Return the covariance of the noise in the cells."""
        cells, growth = self.cells, self.cells.growth
        sd = cells.weights * _step_sd(to_come, growth.period, growth.age_before, growth.age_after)
        snapshots, snapshot_of = np.unique(growth.next_snapshot, return_inverse=True)
        sd_by_snapshot = np.zeros((len(cells), len(snapshots)))
        np.add.at(sd_by_snapshot, (cells.cell_of, snapshot_of), sd)
        return _partly_common(sd_by_snapshot, cells.sum(sd**2), self._cell_log_ages)

    def _future_scatter(self, to_come: Profile) -> Array:
        """Return the covariance of all the noise that the modelled periods have yet to meet."""
        pilot = self.pilot
        total = np.zeros((len(self.periods), len(self.periods)))
        for start, end in pairwise(self._days_ahead):
            sd = _FUTURE_SCATTER_INFLATION * _step_sd(
                to_come, self.periods, self.ages + start, self.ages + end
            )
            log_ages = pilot.log_age(self.ages + (start + end) / 2)
            total += _partly_common(sd[:, None], sd**2, log_ages)
        return total

    def _counting(self) -> Array:
        """Return the covariance of counting and rounding, which only the cells have."""
        return np.diag(np.r_[self.cells.counting_variance, np.zeros(len(self.periods))])

    def _future_stragglers(self) -> Array:
        """Return the covariance, for d alone, of batches of late reports that no history shows."""
        pilot = self.pilot
        steps_seen = len(pilot.triangle.snapshots) - 1
        inflation = np.sqrt(max(_ENOUGH_STEPS / steps_seen, 1))
        unreported = pilot.unreported_share(self.periods, self.ages)
        sd = unreported * self._straggler_weight(self.pilot_backlog)
        sd *= self.keys.straggler_future_sd * inflation
        return np.outer(sd, sd) * fading(pilot.log_age(self.ages), _STRAGGLER_MEMORY)


def _step_sd(to_come: Profile, periods: Array, age_before: Array, age_after: Array) -> Array:
    """Return the standard deviation of the scatter that periods meet between two ages."""
    return np.sqrt(np.maximum(to_come(periods, age_before) - to_come(periods, age_after), 0))


def _partly_common(sd_by_snapshot: Array, own_variance: Array, log_ages: Array) -> Array:
    """Return the covariance of scatter, part of which is common to similar ages in one snapshot.

    `sd_by_snapshot` is shaped (row, snapshot), and the others (row,).
    """
    common = _COMMON_SCATTER * sd_by_snapshot @ sd_by_snapshot.T
    common = common * fading(log_ages, _SCATTER_MEMORY)
    return np.asarray(common + np.diag((1 - _COMMON_SCATTER) * own_variance))
