"""The arrays that tie one triangle to the model's effects."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit, logit

from bayesmort._core.arrays import Array
from bayesmort.data.calendars import day_number, mean_days, periods_per_week, shift
from bayesmort.data.series import Triangle
from bayesmort.models.delay.adaptive.clock import ReportingClock
from bayesmort.models.delay.adaptive.curve import Curve, log_odds_at_knots
from bayesmort.models.delay.adaptive.growth import PooledGrowth, ages, pool_growth, time_unit
from bayesmort.models.delay.adaptive.settings import AdaptiveDelaySettings
from bayesmort.models.paths import fading

# About one for each knot of the curve: finer cells would tell it no more, and slow the sampler.
CELLS_PER_SNAPSHOT = 10


@dataclass(frozen=True)
class EffectMaps:
    """Linear maps from the effects to the log odds that a death is still unreported.

    The effects are, in order: the curve at its knots, a stall and a drift innovation for each of
    ``keys.window`` snapshots (those beyond the last go unused), a cohort innovation for each
    knot, and a batch for each snapshot.
    """

    triangle: Triangle
    keys: AdaptiveDelaySettings

    @cached_property
    def snapshots(self) -> Array:
        """The indices of the latest snapshots that show this series."""
        return np.flatnonzero(np.isfinite(self.triangle.counts).any(axis=0))[-self.keys.window :]

    @cached_property
    def most_cells(self) -> int:
        """The number of cells to which the growth is pooled, and padded."""
        return CELLS_PER_SNAPSHOT * max(self.keys.window, 8)

    @cached_property
    def growth(self) -> PooledGrowth:
        """The growth between the snapshots."""
        first = self.snapshots[0] if len(self.snapshots) else 0
        return pool_growth(self.triangle, self._ages, first, self.keys.horizon, self.most_cells)

    @cached_property
    def curve(self) -> Curve:
        """The knots and prior of the usual backlog."""
        return Curve(self.keys.horizon, self.keys.decay, self.keys.roughness)

    @cached_property
    def pilot(self) -> Array:
        """The log masses of the pilot curve."""
        return self.curve.pilot(self.growth)

    @cached_property
    def open_periods(self) -> Array:
        """The indices of the periods whose latest count may still grow."""
        return np.flatnonzero(
            np.isfinite(self.triangle.reported) & (self._latest_age < self.keys.horizon)
        )

    @cached_property
    def linked(self) -> Array:
        """The indices of the periods that are linked to the baseline."""
        return self.open_periods[-self.keys.linked_periods :]

    def weeks(self, periods: Array) -> Array:
        """Return the dates of these periods in the model's unit of time."""
        return self.triangle.dates[periods].astype(float) / time_unit(self.triangle.frequency)

    def cell_rows(self) -> tuple[Array, Array]:
        """Return the maps for each cell's earlier and later snapshot."""
        growth = self.growth
        before, after = self._cell_bases
        cohort = growth.pooling @ self._cohort(self._age_now[growth.period])
        earlier = self._rows(before, growth.before, cohort)
        # A batch scales the stragglers' growth and says nothing of their backlog. Without it, the
        # only way to explain a burst would be a large backlog, of which the burst is a small part.
        cleared = -np.expm1((after - before) @ log_odds_at_knots(self.pilot))
        at = growth.after[:, None] == self.snapshots
        batches = earlier[:, -self.keys.window :]
        batches[:, : len(self.snapshots)] = at * (cleared * self._split(before)[:, 1])[:, None]
        return earlier, self._rows(after, growth.after, cohort)

    def cell_variance(self) -> tuple[Array, Array]:
        """Return the variance of each cell's new share.

        Returns
        -------
        counting
            The part that counting, rounding and corrections add.
        scatter
            The part for each unit of squared scatter, of the bulk and of the stragglers.
        """
        growth = self.growth
        before, after = (self._backlog(basis) for basis in self._cell_bases)
        share = np.maximum(-np.expm1(after - before), 0)
        counting = share * (1 - share) / growth.total + growth.noise / growth.total**2
        scatter = np.maximum(before**self.keys.scatter_power - after**self.keys.scatter_power, 0)
        scatter *= (1 - share) ** 2 / growth.pairs**self.keys.pooling_power
        return counting, scatter[:, None] * self._split(self._cell_bases[0])

    def period_rows(self, periods: Array) -> tuple[Array, Array]:
        """Return the map and the offset for the latest counts of these periods."""
        basis = self.curve.basis(self._latest_age[periods])
        cohort = self._cohort(self._age_now[periods])
        rows = self._rows(basis, self.triangle.latest_snapshot[periods], cohort)
        return rows, self._allowance(basis)

    def period_variance(self, periods: Array) -> tuple[Array, Array]:
        """Return what is uncertain about these periods' backlogs once the effects are known.

        Returns
        -------
        future
            The variance of the log odds that comes from changes in reporting yet to happen.
        scatter
            The relative variance of the odds for each unit of squared scatter: the scatter of
            all the growth to come.
        """
        basis = self.curve.basis(self._latest_age[periods])
        backlog, split = self._backlog(basis), self._split(basis)
        future = (split @ [self.keys.future_sd, self.keys.straggler_future_sd]) ** 2
        return future, (backlog**self.keys.scatter_power / np.expm1(-backlog) ** 2)[:, None] * split

    def completeness_by_delay(self, effects: Array) -> Array:
        """Return the share reported at each snapshot, shaped (snapshot, delay)."""
        triangle = self.triangle
        frequency = triangle.frequency
        delay = np.arange(int(self.keys.horizon * time_unit(frequency) / mean_days(frequency)) + 1)
        shares = []
        for snapshot in self.snapshots:
            dates = shift(
                day_number(triangle.dates[0]), triangle.delays[0, snapshot] - delay, frequency
            )
            then, now = (
                ages(dates, day_number(triangle.snapshots[it]) - dates, frequency)
                for it in (snapshot, -1)
            )
            then = then if self._clock is None else self._clock.mean_age(then)
            basis = self.curve.basis(then)
            rows = self._rows(basis, np.full(len(delay), snapshot), self._cohort(now))
            share = expit(-(rows @ effects + self._allowance(basis)))
            shares.append(np.where(then < self.keys.horizon, share, 1.0))
        # An older period can lag behind a younger one, which a distribution cannot show.
        return np.maximum.accumulate(shares, axis=1)

    def rough_completeness(self, periods: Array) -> Array:
        """Return the share of these periods' deaths that the pilot curve takes to be reported."""
        return np.exp(-self._backlog(self.curve.basis(self._latest_age[periods])))

    @cached_property
    def _clock(self) -> ReportingClock | None:
        is_daily = periods_per_week(self.triangle.frequency) > 1
        return ReportingClock.of(self.triangle, self.keys.horizon) if is_daily else None

    @cached_property
    def _ages(self) -> Array:
        triangle = self.triangle
        days = triangle.ages if self._clock is None else self._clock.working_ages(triangle)
        return ages(triangle.dates[:, None], days, triangle.frequency)

    @cached_property
    def _latest_age(self) -> Array:
        return self._ages[np.arange(len(self._ages)), self.triangle.latest_snapshot]

    @cached_property
    def _age_now(self) -> Array:
        triangle = self.triangle
        days = (triangle.snapshots[-1] - triangle.dates).astype(int)
        return ages(triangle.dates, days, triangle.frequency)

    @cached_property
    def _cell_bases(self) -> tuple[Array, Array]:
        growth, basis = self.growth, self.curve.basis
        return growth.pooling @ basis(growth.age_before), growth.pooling @ basis(growth.age_after)

    def _rows(self, basis: Array, snapshot: Array, cohort: Array) -> Array:
        # A count from before the window matches no snapshot, and so follows the usual curve.
        stall = (snapshot[:, None] == self.snapshots) * self._split(basis)[:, :1]
        weeks = self.triangle.snapshots[self.snapshots].astype(float) / time_unit(
            self.triangle.frequency
        )
        drift = stall @ fading(weeks, self.keys.memory)
        unused = np.zeros((len(basis), self.keys.window - len(weeks)))
        batches = np.zeros((len(basis), self.keys.window))
        return np.hstack([basis, stall, unused, drift, unused, cohort, batches])

    def _cohort(self, age_now: Array) -> Array:
        """Reuse the curve's knots, which resolve recent periods finely and old ones coarsely."""
        knots = np.expm1(self.curve.positions)
        return self.curve.basis(age_now) @ fading(knots, self.keys.memory)

    def _allowance(self, basis: Array) -> Array:
        return self.keys.straggler_allowance * self._split(basis)[:, 1]

    def _backlog(self, basis: Array) -> Array:
        """Return -log(completeness) on the pilot curve."""
        return np.logaddexp(0, basis @ log_odds_at_knots(self.pilot))

    def _split(self, basis: Array) -> Array:
        """Return the weights of the bulk and of the stragglers, by the pilot curve."""
        bulk = expit(basis @ log_odds_at_knots(self.pilot) - logit(self.keys.straggler_share))
        return np.c_[bulk, 1 - bulk]
