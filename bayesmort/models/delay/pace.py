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


@dataclass(frozen=True)
class Pace:
    """A fitted curve. A *cohort* is the periods that end on one weekday.

    Attributes
    ----------
    cohorts
        That of each date of the triangle.
    design
        Of the log rate on the way to each age from 1, shaped (cohort, age, coefficient).
    covariance, dispersion
        Of the coefficients, and of single pairs about the fit; the second at least 1.
    """

    cohorts: Array
    design: Array
    coefficients: Array
    covariance: Array
    dispersion: float

    @classmethod
    def fit(cls, triangle: Triangle, growth: Growth, oldest: int) -> "Pace":
        """Fit ages up to `oldest` by penalised quasi-likelihood."""
        weekdays = calendars.weekday(calendars.day_number(triangle.dates))
        if calendars.mean_days(triangle.frequency) > 7:
            weekdays[:] = 0
        ends, cohorts = np.unique(weekdays, return_inverse=True)
        design, penalty, centre, bends = _layout(ends, oldest, triangle.frequency)
        cells = np.c_[cohorts[growth.period], growth.age_before, growth.age_after]
        cells, cell = np.unique(cells.clip(0, max(oldest, 6)), axis=0, return_inverse=True)
        cohort, before, after = cells[:, 0], *cells[:, 1:].clip(0, oldest).T
        cell = cell.ravel()
        total, added = (
            np.bincount(cell, it, len(cells)) for it in (growth.count_after, growth.added)
        )

        def shares(coefficients: Array) -> tuple[Array, Array]:
            rates = np.exp(np.minimum(design @ coefficients, 3))
            sums, slopes = (_from_age(it) for it in (rates, rates[..., None] * design))
            kept = np.exp(sums[cohort, after] - sums[cohort, before])
            slope = kept[:, None] * (slopes[cohort, before] - slopes[cohort, after])
            return np.clip(1 - kept, 1e-12, 1 - 1e-9), slope

        coefficients, dispersion = np.linalg.lstsq(penalty, centre)[0], 3.0
        for _ in range(_ROUNDS):
            for _ in range(_STEPS):
                share, slope = shares(coefficients)
                # The floor keeps a revision from ruling an age at which next to nothing is due.
                weight = total / (share * (1 - share) + 0.1 / np.maximum(total, 1)) / dispersion
                strain = penalty @ coefficients - centre
                # Heavy tails let the rate fall off a cliff where reporting ends.
                firmness = np.where(bends, 1.5 / (0.5 + strain**2), 1)
                prior, data = (penalty.T * firmness) @ penalty, (slope.T * weight) @ slope
                score = slope.T @ (weight * (added / np.maximum(total, 1e-9) - share))
                step = np.linalg.solve(data + prior, score - penalty.T @ (firmness * strain))
                coefficients = coefficients + step / max(1, np.abs(design @ step).max())
                if np.abs(slope @ step).max(initial=0) < 1e-5:
                    break
            fitted = growth.count_after * share[cell]
            variance = fitted * (1 - share[cell]) + 0.1
            freedom = (1 - 0.1 / variance).sum() - np.trace(np.linalg.solve(data + prior, data))
            squares = ((growth.added - fitted) ** 2 / variance).sum()
            found = max((squares + 1) / (max(freedom, 0) + 1), _LEAST_DISPERSION)
            data, dispersion = data * dispersion / max(found, 1), found
        return cls(cohorts, design, coefficients, np.linalg.inv(data + prior), max(dispersion, 1))

    @cached_property
    def to_come(self) -> Array:
        """Minus the log of the completeness at each age from 0, shaped (cohort, age)."""
        return _from_age(self._rates)

    def at(self, periods: Array, ages: Array) -> Array:
        """Return `to_come` of some periods' counts."""
        return self.to_come[self.cohorts[periods], self._clipped(ages)]

    def variance(self, periods: Array, ages: Array) -> Array:
        """Return the variance of `at`."""
        slopes = _from_age(self._rates[..., None] * self.design)
        slopes = slopes[self.cohorts[periods], self._clipped(ages)]
        return (slopes @ self.covariance * slopes).sum(axis=-1)

    def _clipped(self, ages: Array) -> Array:
        return np.clip(ages, 0, self.design.shape[1])

    @cached_property
    def _rates(self) -> Array:
        return np.exp(np.minimum(self.design @ self.coefficients, 3))


def _from_age(values: Array) -> Array:
    """Sum what lies beyond each age from 0, along the second axis."""
    sums = values[:, ::-1].cumsum(axis=1)[:, ::-1]
    return np.concatenate([sums, np.zeros_like(sums[:, :1])], axis=1)


def _layout(ends: Array, oldest: int, frequency: calendars.Frequency) -> tuple[Array, ...]:
    """Return the design, and the prior as ``penalty @ coefficients - centre`` standard normal.

    The last array marks the rows of the penalty that are bends of the curve.
    """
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
