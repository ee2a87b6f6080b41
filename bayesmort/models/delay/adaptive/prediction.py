"""From draws of the scales to the deaths still to be reported: section 9 of `model.py`."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator

from bayesmort._core.arrays import Array
from bayesmort._core.counts import HALF_DEATH, draw_counts
from bayesmort.data.series import Triangle
from bayesmort.models.delay.adaptive.excess import LEAST_MEAN
from bayesmort.models.delay.adaptive.prepared import LARGEST_BACKLOG, Prepared
from bayesmort.models.delay.falls import deepest_fall, has_hardly_changed
from bayesmort.models.delay.unforeseen import draw_moved, draw_unforeseen
from bayesmort.parts import Step

# All of these were set by judgement, and not tuned on record.
# Batches skew a backlog upwards, as a log-normal whose log has at most this standard deviation.
_MOST_SKEW = 0.43
# The skew fades as counts fall more often, and is gone where they lose this share of their gains.
_SYMMETRIC_FALLS = 0.05
# This share of the largest skew always remains, because the skew is a divisor.
_LEAST_SKEW_SHARE = 0.01
# Beyond this many standard deviations the skew continues in a straight line, so that no draw from
# the heavy tails is absurd.
_SKEW_REACH = 1.5
# The floor under a log backlog, whatever the revisions: a count may be e times its final value.
_LEAST_BACKLOG = -1
# Beyond this multiple of its central value a final count grows with the log of what it would be.
# The exponential of a Student-t has no mean, so one draw could otherwise decide the point.
_PROPORTIONAL_REACH = 2

# Keeps the extremes of a vague prior within what a count can hold.
_MOST_DEATHS = 1e9


def prediction_steps(series: Prepared, published: Triangle) -> list[Step]:
    """Return the steps from ``delay_scales`` to the deaths beyond those `published`."""
    prediction = _Prediction(series, published)
    dates, linked_dates = series.triangle.dates, series.excess.dates
    wanted = range(len(series.departures.periods) + len(linked_dates))
    return [
        Step.of(prediction.delay_departure, delay_moment=("mean", "error"), delay_wanted=wanted),
        Step.of(prediction.delay_log_excess, delay_date=linked_dates),
        Step.of(prediction.delay_completeness, delay_open_date=dates[series.pilot.open_periods]),
        Step.of(prediction.delay_log_odds, delay_date=linked_dates),
        Step.of(prediction.delay_backlog, delay_reported_date=dates),
    ]


@dataclass(frozen=True)
class _Prediction:
    """Each public method is a step. Its name and those of its arguments are the variables' names.

    The linked periods are the latest of the modelled ones, and those the latest of the open ones.
    """

    series: Prepared
    published: Triangle

    def delay_departure(self, rng: Generator, delay_scales: Array) -> Array:
        """Draw (d, x) less its prior mean, shaped (draw, 2, row): a mean, and an error about it."""
        mean, error = self.series.normal.draw(rng, delay_scales)
        # The future may be wilder than the window, so the error is made multivariate Student-t.
        # With four or more degrees of freedom it is scaled to keep its variance.
        tails = self.series.departures.keys.tails
        error *= np.sqrt(max(tails - 2, tails / 2) / rng.chisquare(tails, (len(mean), 1)))
        return np.stack([mean, error], axis=1)

    def delay_log_excess(self, delay_departure: Array) -> Array:
        """Return x, shaped (draw, linked period)."""
        return np.asarray(delay_departure.sum(axis=1)[:, self._modelled :])

    def delay_completeness(self, rng: Generator, delay_departure: Array) -> Array:
        """Return exp(-B) of the latest cleaned counts, shaped (draw, open period)."""
        pilot, departures = self.series.pilot, self.series.departures
        ages = pilot.latest_age[pilot.open_periods]
        modelled = self._skewed_backlog(delay_departure)

        # Older periods follow the oldest modelled one, in proportion to the pilot's log backlog.
        older = slice(-self._modelled)
        ratio = pilot.log_backlog(pilot.open_periods[older], ages[older])
        ratio = ratio / max(departures.pilot_backlog[0], 1e-9)
        log_backlog = np.c_[modelled[:, :1] * np.minimum(ratio, 1), modelled]

        log_backlog = np.maximum(log_backlog, self._least_backlog)
        if self.series.shortfalls.is_short.any():
            linked = slice(-self._linked, None)
            log_backlog[:, linked] = self._with_held_back(
                rng, log_backlog[:, linked], delay_departure
            )

        unforeseen = draw_unforeseen(
            rng, len(modelled), pilot.triangle, ages, departures.keys.revision_sd, pilot.horizon
        )
        if not self._may_fall:
            # Cut off on both sides alike, so that the revisions add no deaths on average.
            unforeseen = unforeseen.clip(-log_backlog, log_backlog)
        return np.exp(-np.clip(log_backlog + unforeseen, _LEAST_BACKLOG, LARGEST_BACKLOG))

    def delay_log_odds(self, delay_completeness: Array) -> Array:
        """Return the linked periods' log odds of being unreported. No later step uses them."""
        odds = 1 / delay_completeness[:, -self._linked :] - 1
        return np.log(np.maximum(odds, 1 / _MOST_DEATHS))

    def delay_backlog(
        self,
        rng: Generator,
        delay_departure: Array,
        delay_log_excess: Array,
        delay_completeness: Array,
    ) -> Array:
        """Draw the final count less the published one, in deaths, shaped (draw, date)."""
        series, open_periods = self.series, self.series.pilot.open_periods
        latest = series.triangle.reported
        final_mean = self._final_mean(delay_departure, delay_log_excess, delay_completeness)
        to_come = final_mean * (1 - delay_completeness)
        # A dispersion of 1 makes these Poisson counts.
        changes = draw_counts(rng, np.minimum(np.abs(to_come), _MOST_DEATHS), dispersion=1.0)
        final = np.tile(latest, (len(to_come), 1))
        final[:, open_periods] += np.sign(to_come) * changes
        if self._may_fall:
            pilot, revision_sd = series.pilot, series.departures.keys.revision_sd
            counts, ages = final[:, open_periods].clip(0), pilot.latest_age[open_periods]
            final[:, open_periods] += draw_moved(
                rng, counts, pilot.triangle, ages, revision_sd, pilot.horizon
            )
        final *= 1 + series.revisions.recurring_sd * rng.standard_normal((len(final), 1))
        published = self.published.reported
        return np.where(np.isnan(published), 0, final.round().clip(0) - published)

    def _skewed_backlog(self, delay_departure: Array) -> Array:
        """Return the modelled periods' log backlog, with its error skewed upwards."""
        mean, error = delay_departure[:, 0], delay_departure[:, 1]
        sd = self._backlog_sd
        # The normal model knows no bound, and may explain a peak of deaths by a negative backlog.
        centre = np.maximum(self._prior_backlog + mean[:, : self._modelled], self._least_centre)
        most = _MOST_SKEW * max(1 - self._fall_ratio / _SYMMETRIC_FALLS, _LEAST_SKEW_SHARE)
        # Below its cap, this skew makes the log backlog log-normal about its centre.
        skew = np.minimum(sd / np.maximum(centre, 1e-9), most)
        standardised = error[:, : self._modelled] / sd
        within_reach = np.minimum(standardised, _SKEW_REACH)
        curved = np.expm1(skew * within_reach) / skew
        straight = np.exp(skew * within_reach) * (standardised - within_reach)
        return np.asarray(centre + sd * (curved + straight))

    def _with_held_back(self, rng: Generator, log_backlog: Array, delay_departure: Array) -> Array:
        """In some draws, raise the linked periods' backlog by all that their shortfalls lack."""
        series, shortfalls = self.series, self.series.shortfalls
        log_final = np.log(series.excess.baseline) + self.delay_log_excess(delay_departure)
        lacking = log_final - np.log(self._linked_counts + HALF_DEATH)
        is_held_back = rng.random((len(log_backlog), 1)) < shortfalls.chance
        return np.where(is_held_back & shortfalls.is_short, lacking.clip(log_backlog), log_backlog)

    def _final_mean(
        self, delay_departure: Array, delay_log_excess: Array, delay_completeness: Array
    ) -> Array:
        """Return the mean final count of the open periods, shaped (draw, open period)."""
        pilot, excess = self.series.pilot, self.series.excess
        periods, linked = pilot.open_periods, slice(-self._linked, None)
        latest = pilot.triangle.reported[periods]
        final_mean = latest / delay_completeness
        final_mean[:, linked] = np.where(
            self.series.shortfalls.is_short,
            (self._linked_counts + HALF_DEATH) / delay_completeness[:, linked],
            self._linked_final_mean(delay_departure, delay_log_excess, delay_completeness),
        )

        usual_backlog = pilot.log_backlog(periods, pilot.latest_age[periods])
        central = np.tile(
            latest * np.exp(usual_backlog.clip(max=LARGEST_BACKLOG)), (len(final_mean), 1)
        )
        central_excess = delay_departure[:, 0, self._modelled :].clip(max=np.log(_MOST_DEATHS))
        central[:, linked] = excess.baseline * np.exp(central_excess)
        reach = _PROPORTIONAL_REACH * np.maximum(central, latest).clip(LEAST_MEAN)
        return np.minimum(final_mean, reach * (1 + np.log(np.maximum(final_mean / reach, 1))))

    def _linked_final_mean(
        self, delay_departure: Array, delay_log_excess: Array, delay_completeness: Array
    ) -> Array:
        """Return the mean final count of the linked periods.

        A small count hardly shows its mean, so this starts from the baseline and the excess. Those
        were drawn with b + d, before the skew and the revisions changed it to B. The change
        raises the mean only as far as the count says anything about it.
        """
        linked, means = slice(-self._linked, None), self.series.working_means
        unskewed = self._prior_backlog + delay_departure.sum(axis=1)[:, : self._modelled]
        log_backlog = -np.log(delay_completeness[:, linked])
        change = log_backlog - unskewed[:, linked].clip(max=LARGEST_BACKLOG)
        weight_of_count = means / (means + 1)
        log_mean = np.log(self.series.excess.baseline) + delay_log_excess + change * weight_of_count
        return np.exp(np.minimum(log_mean, np.log(_MOST_DEATHS)))

    @property
    def _modelled(self) -> int:
        return len(self.series.departures.periods)

    @property
    def _linked(self) -> int:
        return len(self.series.excess.dates)

    @property
    def _prior_backlog(self) -> Array:
        """The prior mean of the modelled periods' log backlog."""
        return self.series.departures.pilot_backlog + self.series.shared_mean

    @property
    def _linked_counts(self) -> Array:
        return self.series.triangle.reported[self.series.departures.periods[-self._linked :]]

    @cached_property
    def _least_centre(self) -> Array:
        """The modelled periods' log backlog if the usual falls came, and no report at all."""
        revisions = self.series.revisions
        # The falls that recur have been taken out of the counts already.
        falls = (revisions.falls - revisions.recurring)[self.series.departures.periods]
        return np.log(np.maximum(1 - falls, np.exp(self._least_backlog)))

    @cached_property
    def _least_backlog(self) -> float:
        """The log backlog of a count that is to fall as far as any of the series ever has."""
        return float(np.log(max(1 - deepest_fall(self.series.triangle), np.exp(_LEAST_BACKLOG))))

    @cached_property
    def _may_fall(self) -> bool:
        """Whether unforeseen revisions may lower a count."""
        return self._fall_ratio > 0 or has_hardly_changed(self.series.triangle)

    @cached_property
    def _backlog_sd(self) -> Array:
        """The posterior standard deviation of d, with the scales at their mode."""
        return np.sqrt(np.maximum(self.series.departures_at_mode.covariance.diagonal(), 1e-20))

    @cached_property
    def _fall_ratio(self) -> float:
        """F, the deaths that counts have lost between snapshots, over those that they gained."""
        added = self.series.pilot.growth.added
        return float(-added[added < 0].sum() / max(added[added > 0].sum(), 1))
