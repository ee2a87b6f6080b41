"""The pace of reporting by a count's age in days, for snapshots that keep to no regular schedule.

Going back from a late snapshot, each day of age removes a share of the count. Its rate is smooth
in the log of the age, times a factor for the weekday of the report. Daily counts also have
factors for the weekday of the event. A pair of snapshots shows the sum of the rates between its
ages, so the curve gives the completeness at ages that no snapshot has shown.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.data import calendars
from bayesmort.data.series import Triangle
from bayesmort.models.delay.growth import Growth

# These priors fill in what the snapshots leave open, and are vague beside what they show. A run's
# intervals include the error that is left, so they have no keys.
# The slope of the log rate in the log age starts at -1, as under any delay with a density.
_FIRST_SLOPE_SD, _BEND_SD, _LEVEL_SD = 0.3, 1.0, 5.0
# A weekend can all but stop the reports. The weekday of an event matters less.
_REPORT_DAY_SD, _EVENT_DAY_SD = 0.7, 0.3
# Ages have a knot each up to this many days, and then at this ratio.
_DAILY_KNOTS, _KNOT_RATIO = 42, 1.08
# Each weekday of event has its own rate in these first days, when its reports meet a weekend.
_OWN_DAYS = 10
# Counts without any noise are fitted as if they were a hundred times as many.
_LEAST_DISPERSION = 0.01
_ROUNDS, _STEPS = 3, 25
_COARSE_KNOTS, _COARSE_SLOPE_SD = 16, 0.7
# Growth this many generous standard errors above the curve is a batch, and counts for half.
_BATCH_ERRORS = 3


@dataclass(frozen=True)
class Layout:
    """The form of a curve. A *cohort* is the periods that end on one weekday.

    Attributes
    ----------
    cohorts
        That of each date of the triangle.
    design
        Of the log rate on the way to each age from 1, shaped (cohort, age, coefficient).
    penalty, centre, bends
        The prior makes ``penalty @ coefficients - centre`` standard normal, but with heavy tails
        in the rows that `bends` marks.
    """

    cohorts: Array
    design: Array
    penalty: Array
    centre: Array
    bends: Array

    @classmethod
    def by_day(cls, triangle: Triangle, oldest: int) -> "Layout":
        """Resolve single days of age up to `oldest`, and the weekdays."""
        weekdays = calendars.weekday(calendars.day_number(triangle.dates))
        if calendars.mean_days(triangle.frequency) > 7:
            weekdays[:] = 0
        ends, cohorts = np.unique(weekdays, return_inverse=True)
        return cls(cohorts, *_by_day(ends, oldest, triangle.frequency))

    @classmethod
    def coarse(cls, triangle: Triangle, oldest: int, roughness: float, decay: float) -> "Layout":
        """Use few knots and no weekdays. Without data, late rates fall as age to ``-decay``."""
        times = np.log(np.arange(oldest) + (calendars.mean_days(triangle.frequency) + 1) / 2)
        place, curve = knots_along(times, _COARSE_KNOTS)
        slopes = np.diff(np.eye(len(place)), axis=0) / (width := place[1] - place[0])
        level, late = np.eye(1, len(place)) / _LEVEL_SD, slopes[len(place) // 2 :]
        bends = np.diff(slopes, axis=0) / (roughness * np.sqrt(width))
        penalty = np.r_[level, slopes[:1] / _COARSE_SLOPE_SD, bends, late]
        centre = np.r_[-place[0] / _LEVEL_SD, -1 / _COARSE_SLOPE_SD, 0 * bends[:, 0]]
        centre = np.r_[centre, np.full(len(late), -decay)]
        cohorts = np.zeros(len(triangle.dates), int)
        return cls(cohorts, curve[None], penalty, centre, np.zeros(len(centre), bool))


def knots_along(times: Array, count: int) -> tuple[Array, Array]:
    """Return evenly spaced knots, and the weights that interpolate between them at each time."""
    place = np.linspace(times[0], times[-1], count)
    return place, np.transpose([np.interp(times, place, it) for it in np.eye(count)])


@dataclass(frozen=True)
class Pace:
    """A fitted curve.

    Attributes
    ----------
    cohorts, design
        Those of its `Layout`.
    covariance, dispersion
        Of the coefficients, and of single pairs about the fit; the second at least 1.
    """

    cohorts: Array
    design: Array
    coefficients: Array
    covariance: Array
    dispersion: float

    @classmethod
    def fit(
        cls, layout: Layout, growth: Growth, weights: Array | float = 1.0, robust: bool = False
    ) -> "Pace":
        """Fit by penalised quasi-likelihood. `robust` discounts growth far above the curve."""
        design, penalty, centre = layout.design, layout.penalty, layout.centre
        shape = (len(design), design.shape[1] + 1, design.shape[1] + 1)
        places = (layout.cohorts[growth.period], growth.age_before, growth.age_after)
        cells, cell = np.unique(np.ravel_multi_index(places, shape, "clip"), return_inverse=True)
        cohort, before, after = np.unravel_index(cells, shape)

        def shares(coefficients: Array) -> tuple[Array, Array]:
            rates = np.exp(np.minimum(design @ coefficients, 3))
            sums, slopes = (from_age(it) for it in (rates, rates[..., None] * design))
            kept = np.exp(sums[cohort, after] - sums[cohort, before])
            slope = kept[:, None] * (slopes[cohort, before] - slopes[cohort, after])
            return np.clip(1 - kept, 1e-12, 1 - 1e-9), slope

        coefficients, dispersion, trust = np.linalg.lstsq(penalty, centre)[0], 3.0, weights
        for _ in range(_ROUNDS + 2 * robust):
            total, added = (
                np.bincount(cell, trust * it, len(cells))
                for it in (growth.count_after, growth.added)
            )
            for _ in range(_STEPS):
                share, slope = shares(coefficients)
                # The floor keeps a revision from ruling an age at which next to nothing is due.
                weight = total / (share * (1 - share) + 0.1 / np.maximum(total, 1)) / dispersion
                strain = penalty @ coefficients - centre
                # Heavy tails let the rate fall off a cliff where reporting ends.
                firmness = np.where(layout.bends, 1.5 / (0.5 + strain**2), 1)
                prior, data = (penalty.T * firmness) @ penalty, (slope.T * weight) @ slope
                score = slope.T @ (weight * (added / np.maximum(total, 1e-9) - share))
                step = np.linalg.solve(data + prior, score - penalty.T @ (firmness * strain))
                coefficients = coefficients + step / max(1, np.abs(design @ step).max())
                if np.abs(slope @ step).max(initial=0) < 1e-5:
                    break
            fitted = growth.count_after * share[cell]
            if robust:
                above = np.maximum(growth.added - fitted, 0) ** 2 / (
                    2 + 2 * fitted + fitted**2 / 10
                )
                trust = weights / (1 + above / _BATCH_ERRORS**2)
            variance = fitted * (1 - share[cell]) + 0.1
            freedom = (trust * (1 - 0.1 / variance)).sum()
            freedom -= np.trace(np.linalg.solve(data + prior, data))
            squares = (trust * (growth.added - fitted) ** 2 / variance).sum()
            found = max((squares + 1) / (max(freedom, 0) + 1), _LEAST_DISPERSION)
            data, dispersion = data * dispersion / max(found, 1), found
        covariance = np.linalg.inv(data + prior)
        return cls(layout.cohorts, design, coefficients, covariance, max(dispersion, 1))

    @cached_property
    def to_come(self) -> Array:
        """Minus the log of the completeness at each age from 0, shaped (cohort, age)."""
        return from_age(self._rates)

    def at(self, periods: Array, ages: Array) -> Array:
        """Return `to_come` of some periods' counts."""
        return self.to_come[self.cohorts[periods], self._clipped(ages)]

    def variance(self, periods: Array, ages: Array) -> Array:
        """Return the variance of `at`."""
        slopes = from_age(self._rates[..., None] * self.design)
        slopes = slopes[self.cohorts[periods], self._clipped(ages)]
        return (slopes @ self.covariance * slopes).sum(axis=-1)

    def _clipped(self, ages: Array) -> Array:
        return np.clip(ages, 0, self.design.shape[1])

    @cached_property
    def _rates(self) -> Array:
        return np.exp(np.minimum(self.design @ self.coefficients, 3))


def from_age(values: Array) -> Array:
    """Sum what lies beyond each age from 0, along the second axis."""
    sums = values[:, ::-1].cumsum(axis=1)[:, ::-1]
    return np.concatenate([sums, np.zeros_like(sums[:, :1])], axis=1)


def _by_day(ends: Array, oldest: int, frequency: calendars.Frequency) -> tuple[Array, ...]:
    length, ages = calendars.mean_days(frequency), np.arange(1, oldest + 1)
    steps = np.arange(np.log(max(oldest / _DAILY_KNOTS, 1)) / np.log(_KNOT_RATIO) + 1)
    knots = np.r_[1:_DAILY_KNOTS, _DAILY_KNOTS * _KNOT_RATIO**steps]
    knots = knots[: max(np.searchsorted(knots, oldest) + 1, 3)]
    # From the middle of the period to the middle of the day.
    place, times = (np.log(it + max(length / 2 - 1, 0.5)) for it in (knots, ages))
    curve = np.transpose([np.interp(times, place, it) for it in np.eye(len(knots))])
    groups = [np.broadcast_to(curve, (len(ends), *curve.shape))]
    sds = []
    if length <= 7:
        groups.append(np.eye(7)[(ends[:, None] + ages) % 7])
        sds += [_REPORT_DAY_SD] * 7
    if len(ends) > 1:
        early = np.c_[np.ones(oldest), ages[:, None] == np.arange(1, _OWN_DAYS + 1)]
        own = np.einsum("cd,ae->cade", np.eye(len(ends)), early).reshape(len(ends), oldest, -1)
        groups.append(own)
        sds += [_EVENT_DAY_SD] * own.shape[2]

    slopes = np.diff(np.eye(len(knots)), axis=0) / np.diff(place)[:, None]
    bends = np.diff(slopes, axis=0) / (_BEND_SD * np.sqrt(np.diff(place)[1:]))[:, None]
    smooth = np.r_[np.eye(1, len(knots)) / _LEVEL_SD, slopes[:1] / _FIRST_SLOPE_SD, bends]
    penalty = np.diag(1 / np.r_[np.ones(len(knots)), sds])
    penalty[: len(knots), : len(knots)] = smooth
    centre, is_bend = np.zeros(len(penalty)), np.zeros(len(penalty), bool)
    centre[:2], is_bend[2 : len(knots)] = (-place[0] / _LEVEL_SD, -1 / _FIRST_SLOPE_SD), True
    return np.concatenate(groups, axis=2), penalty, centre, is_bend
