"""What the function of a delay model is given."""

from dataclasses import replace

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort._core.counts import HALF_DEATH
from bayesmort.data.calendars import mean_days
from bayesmort.data.series import Triangle
from bayesmort.models.delay.growth import Growth
from bayesmort.models.pymc_parts.supplied import Supplied
from bayesmort.parts import Labelled

# Where pairs are thinned, the later count is at least this many times as old as the earlier.
THINNED_AGE_RATIO = 1.25


class DelayData(Supplied):
    """The argument `data` of a function under `pymc_delay`: the reports of one series.

    Each array is a ``pm.Data``, named ``delay_data_reported`` and so on in the model. There are two
    labelled dimensions, for use as `dims`. ``"date"`` holds the periods that have a count and are
    younger than the horizon. ``"pair"`` holds two successive counts of one period, which show how
    counts grow. An *age* is the time since a period began, in periods: a count that is taken on
    its period's last day has the age 1.

    Attributes
    ----------
    reported, age
        The latest count of each date, and its age.
    expected
        The baseline's point forecast of each date. It is a constant, so that the crisis cannot
        flow back into the baseline. Without a baseline it is the mean of the counts.
    earlier, later
        The two counts of each pair. Deaths that a later snapshot removed are taken off all earlier
        counts, so `later` is never the smaller.
    earlier_age, later_age
        Their ages.
    period, snapshot
        The position in ``"date"`` of each pair's period, or -1 if it is now past the horizon, and
        the index in ``triangle.snapshots`` of its later count.
    horizon : float
        The age at which a count is final.
    triangle : bayesmort.parts.Triangle
        All the reports in NumPy, as they were given, for anything else.

    Examples
    --------
    >>> import bayesmort as bm
    >>> import pymc as pm
    >>> @bm.pymc_delay
    ... def exponential(data: bm.DelayData):
    ...     rate = pm.LogNormal("rate", -1, 1)
    ...     known = lambda age: 1 - pm.math.exp(-rate * age)
    ...     share = known(data.earlier_age) / known(data.later_age)
    ...     pm.Binomial("earlier", data.later, share, observed=data.earlier)
    ...     pm.Poisson("unreported", data.reported * (1 / known(data.age) - 1))
    """

    def __init__(
        self, triangle: Triangle, expected: Array, pairs: Growth, rows: Array, horizon: float
    ) -> None:
        reported = triangle.reported[rows]
        expected = expected[rows]
        if not np.isfinite(expected).all():
            expected = np.full(len(rows), reported.mean() + HALF_DEATH)
        position = np.full(len(triangle.dates), -1)
        position[rows] = np.arange(len(rows))
        by_date = {
            "reported": reported.round(),
            "age": latest_ages(triangle)[rows],
            "expected": expected.astype(float),
        }
        by_pair = {
            "earlier": pairs.count_before.round(),
            # As a binomial's number of trials, it must be of an integer type.
            "later": pairs.count_after.round().astype(int),
            "earlier_age": pairs.age_before,
            "later_age": pairs.age_after,
            "period": position[pairs.period],
            "snapshot": pairs.next_snapshot,
        }
        super().__init__(
            {name: Labelled(("date",), values) for name, values in by_date.items()}
            | {name: Labelled(("pair",), values) for name, values in by_pair.items()},
            {"date": triangle.dates[rows], "pair": range(len(pairs.period))},
            fixed=("reported", "period", "snapshot"),
        )
        self.horizon, self.triangle = horizon, triangle


def ages_in_periods(triangle: Triangle) -> Array:
    """Return the time from the beginning of each period to each of its counts, in periods."""
    days = mean_days(triangle.frequency)
    return np.maximum(1 + triangle.ages / days, 1 / days)


def latest_ages(triangle: Triangle) -> Array:
    """Return the age of each period's latest count."""
    return ages_in_periods(triangle)[np.arange(len(triangle.dates)), triangle.latest_snapshot]


def growing_pairs(triangle: Triangle, window: int | None, thin_after: float | None) -> Growth:
    """Pair the counts of each period, net of the deaths that were removed later.

    Parameters
    ----------
    window
        The pairs end in this many of the latest snapshots.
    thin_after
        A count that is older is paired with the first that is `THINNED_AGE_RATIO` times as old, or
        else with the latest. No growth is lost by that, and there are far fewer pairs.
    """
    is_seen, ages = np.isfinite(triangle.counts), ages_in_periods(triangle)
    least_to_come = np.fmin.accumulate(triangle.counts[:, ::-1], axis=1)[:, ::-1]
    first = 0 if window is None else max(len(triangle.snapshots) - 1 - window, 0)
    is_kept, next_age = np.zeros_like(is_seen), np.zeros(len(triangle.dates))
    for snapshot in range(first, len(triangle.snapshots)):
        age, is_latest = ages[:, snapshot], triangle.latest_snapshot == snapshot
        is_kept[:, snapshot] = is_seen[:, snapshot] & ((age >= next_age) | is_latest)
        if thin_after is not None:
            waits = is_kept[:, snapshot] & (age > thin_after)
            next_age[waits] = THINNED_AGE_RATIO * age[waits]
    kept = replace(triangle, counts=np.where(is_kept, least_to_come, np.nan))
    return Growth.across_blanks(kept, ages)
