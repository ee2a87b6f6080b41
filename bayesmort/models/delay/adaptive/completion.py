"""From draws of the scales to the deaths still to be reported."""

import numpy as np
from numpy.random import Generator

from bayesmort._core.arrays import Array
from bayesmort._core.counts import draw_counts
from bayesmort.data.series import Triangle
from bayesmort.models.delay.adaptive.prepared import LARGEST_BACKLOG, Prepared
from bayesmort.models.delay.revisions import unforeseen
from bayesmort.parts import Step

# Batches skew a backlog upwards, by at most this log spread. Where a twentieth as many deaths go
# as come, it is symmetric.
_MOST_SKEW, _SYMMETRIC_FALLS = 0.43, 0.05
# Beyond this many standard deviations the skew adds no more, so that no draw is absurd.
_SKEW_REACH = 1.5
# Keeps the extremes of a vague prior within what a count can hold.
_MOST_DEATHS = 1e9


def steps(series: Prepared, published: Triangle) -> list[Step]:
    """Return the steps to the deaths still to be reported, beyond those `published`."""
    reporting, excess, triangle = series.reporting, series.excess, series.triangle
    pilot, keys, size, linked = (
        reporting.cells.pilot,
        reporting.keys,
        len(reporting.periods),
        len(excess.dates),
    )
    periods = pilot.open_periods
    older, ages = periods[:-size], pilot.latest_age[periods]
    added = pilot.growth.added
    falls = -added[added < 0].sum() / max(added[added > 0].sum(), 1)
    sd = np.sqrt(np.maximum(series.likely[1].diagonal(), 1e-20))

    def delay_departure(rng: Generator, delay_scales: Array) -> Array:
        mean, error = series.normal.draw(rng, delay_scales)
        # The future may be wilder than the window. From four degrees of freedom the variance stays.
        error *= np.sqrt(
            max(keys.tails - 2, keys.tails / 2) / rng.chisquare(keys.tails, (len(mean), 1))
        )
        return np.stack([mean, error], axis=1)

    def delay_log_excess(delay_departure: Array) -> Array:
        return np.asarray(delay_departure.sum(axis=1)[:, size:])

    def delay_completeness(rng: Generator, delay_departure: Array) -> Array:
        centre = reporting.backlog + series.shift + delay_departure[:, 0, :size]
        most = _MOST_SKEW * max(1 - falls / _SYMMETRIC_FALLS, 0.01)
        skew, errors = (
            np.minimum(sd / np.maximum(centre, 1e-9), most),
            delay_departure[:, 1, :size] / sd,
        )
        near = np.minimum(errors, _SKEW_REACH)
        backlog = centre + sd * (
            np.expm1(skew * near) / skew + np.exp(skew * near) * (errors - near)
        )
        following = pilot.pace.at(older, ages[:-size]) / max(reporting.backlog[0], 1e-9)
        backlog = np.c_[backlog[:, :1] * np.minimum(following, 1), backlog]
        backlog += unforeseen(rng, len(backlog), triangle, ages, keys.revision_sd, pilot.horizon)
        # Where no count has ever fallen, none is expected to.
        return np.exp(-np.clip(backlog, -1 if falls else 0, LARGEST_BACKLOG))

    def delay_log_odds(delay_completeness: Array) -> Array:
        return np.log(np.maximum(1 / delay_completeness[:, -linked:] - 1, 1 / _MOST_DEATHS))

    def delay_backlog(
        rng: Generator, delay_departure: Array, delay_log_excess: Array, delay_completeness: Array
    ) -> Array:
        means = triangle.reported[periods] / delay_completeness
        # A small count hardly shows its mean, so a linked period starts from the baseline. What
        # was added to its normal backlog matters only as far as the count says anything.
        normal = reporting.backlog + series.shift + delay_departure.sum(axis=1)[:, :size]
        added = -np.log(delay_completeness[:, -linked:]) - normal[:, -linked:].clip(
            max=LARGEST_BACKLOG
        )
        logs = (
            np.log(excess.baseline) + delay_log_excess + added * (series.means / (series.means + 1))
        )
        means[:, -linked:] = np.exp(np.minimum(logs, np.log(_MOST_DEATHS)))
        growth = means * (1 - delay_completeness)
        final = np.tile(triangle.reported, (len(means), 1))
        final[:, periods] += np.sign(growth) * draw_counts(
            rng, np.minimum(np.abs(growth), _MOST_DEATHS), 1.0
        )
        final *= 1 + series.revisions.doubt * rng.standard_normal((len(final), 1))
        return np.where(np.isnan(published.reported), 0, final.round().clip(0) - published.reported)

    wanted = range(size + linked)
    return [
        Step.of(delay_departure, delay_moment=("mean", "error"), delay_wanted=wanted),
        Step.of(delay_log_excess, delay_date=excess.dates),
        Step.of(delay_completeness, delay_open_date=triangle.dates[periods]),
        Step.of(delay_log_odds, delay_date=excess.dates),
        Step.of(delay_backlog, delay_reported_date=triangle.dates),
    ]
