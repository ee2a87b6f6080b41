"""From hazards to draws of the deaths still to be reported. `model.py` has the equations."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator

from bayesmort._core.arrays import Array
from bayesmort._core.counts import draw_counts
from bayesmort.models.delay.brookmeyer.hazards import completeness
from bayesmort.models.delay.brookmeyer.priors import BrookmeyerPriors
from bayesmort.models.delay.brookmeyer.regimes import LEAST_COMPLETE_DRAW, Regimes
from bayesmort.models.delay.unforeseen import draw_moved, draw_unforeseen
from bayesmort.models.paths import autoregression, shocked_counts
from bayesmort.parts import Draws, Step

# All of these were set by judgement, and not tuned on record.
# Past backlogs are weighted by 1 / (size + this): under about five deaths, as in any chi-square
# test, Pearson's residuals are too skewed to be trusted.
_SMALL_BACKLOG = 5
# Their misfit is pooled with this many deaths that fitted exactly, so that two small backlogs
# cannot set the spread of all. Beside the hundreds of a usual triangle it moves nothing.
_FITTING_DEATHS = 10
# The Student-t degrees of freedom of the error `future_sd`. A holiday can double a backlog that
# had been steady for months.
_FUTURE_TAILS = 3


def bootstrap_backlog(rng: Generator, regimes: Regimes, cdf: Array, draws: int) -> Array:
    """Draw the unreported deaths as the paper does, shaped (draw, date). `cdf` is the fitted F."""
    hazards = np.stack([fit.bootstrap(rng, draws) for fit in regimes.fits], axis=1)
    share = regimes.completeness(np.maximum(completeness(hazards), LEAST_COMPLETE_DRAW))
    missing = regimes.missing(share)
    # The refits' backlogs are too high on average, since they divide by a noisy completeness.
    fitted = regimes.missing(regimes.completeness(np.maximum(cdf, LEAST_COMPLETE_DRAW)))
    missing *= fitted / np.maximum(missing.mean(axis=0), 1e-300)
    if regimes.schedules:
        # The curve's error is common to all periods.
        log_sd, shock = np.sqrt(regimes.schedule_variance), rng.standard_normal((draws, 1))
        backlog = shocked_counts(rng, missing, log_sd, shock, dispersion=1 / share)
    else:
        backlog = draw_counts(rng, missing, dispersion=1 / share)
    return _with_earlier_periods(backlog, regimes)


def prediction_steps(regimes: Regimes, priors: BrookmeyerPriors) -> list[Step]:
    """Return the Bayesian mode's steps from the hazards to ``delay_backlog``."""
    prediction, dates = _Prediction(regimes, priors), regimes.triangle.dates
    return [
        Step.of(prediction.delay_completeness, delay_date=dates[regimes.first :]),
        Step.of(prediction.delay_backlog_spread, delay_date=dates[regimes.first :]),
        Step.of(prediction.delay_growth, delay_reported_date=dates),
        Step.of(prediction.delay_backlog, delay_reported_date=dates),
    ]


def allowance(regimes: Regimes, share: Array, predictions: Draws | None = None) -> Array:
    """Return the deaths by which the mean of each date's draws exceeds the paper's estimate.

    Some errors can only raise a count, so no draws that allow for them can be centred on it: late
    reports where none have come yet, and unforeseen revisions where counts only ever grow.
    `share` is each date's completeness, and `predictions` are those of the Bayesian steps.
    """
    stand_ins = np.pad(regimes.stand_ins, (regimes.first, 0))
    deaths = stand_ins * (1 / np.where(share > 0, share, np.nan) - 1)
    if predictions is not None and regimes.only_adds:
        deaths += (predictions["delay_backlog"] - predictions["delay_growth"]).mean(axis=0)
    return np.asarray(np.maximum(deaths, 0))


@dataclass(frozen=True)
class _Prediction:
    """Each public method is a step. Its name and those of its arguments are variables' names."""

    regimes: Regimes
    priors: BrookmeyerPriors

    def delay_completeness(self, delay_hazard: Array) -> Array:
        """Return P, shaped (draw, period from the first)."""
        return self.regimes.completeness(self._cdf(delay_hazard))

    def delay_backlog_spread(
        self, delay_hazard: Array, delay_dispersion: Array, delay_completeness: Array
    ) -> Array:
        """Return s, the standard deviation of the log of each backlog's Poisson rate."""
        # What is still to come has the dispersion of the later delays, weighted by what each adds.
        weights = -np.diff(1 / self._cdf(delay_hazard)) + 1e-12
        to_come = _sum_from_each(weights * delay_dispersion) / _sum_from_each(weights)
        to_come = np.concatenate([to_come, np.ones((*weights.shape[:-1], 1))], axis=-1)
        extra_dispersion = self.regimes.at_reported_delay(to_come) / delay_completeness - 1
        missing = np.maximum(self.regimes.missing(delay_completeness), 1e-12)
        return np.sqrt(np.log1p(extra_dispersion / missing) + self._other_log_variance)

    def delay_growth(
        self, rng: Generator, delay_completeness: Array, delay_backlog_spread: Array
    ) -> Array:
        """Draw the late reports and the unforeseen revisions, in deaths, shaped (draw, date)."""
        regimes, triangle = self.regimes, self.regimes.triangle
        missing = regimes.missing(delay_completeness)
        draws, periods = missing.shape
        # A stall or a batch reaches neighbouring periods together.
        correlation = regimes.fits[-1].misfit.correlation
        shocks = autoregression(rng.standard_normal((periods, draws)), correlation).T
        common_error = self.priors.future_sd * rng.standard_t(_FUTURE_TAILS, (draws, 1))
        missing *= np.maximum(1 + common_error, 0)
        late = shocked_counts(rng, missing, delay_backlog_spread, shocks, dispersion=1.0)

        reported = triangle.reported[regimes.first :]
        ages = triangle.ages[regimes.periods, triangle.latest_snapshot[regimes.periods]].clip(0)
        # The first period is taken as complete, so its age is the horizon.
        revised = draw_unforeseen(rng, draws, triangle, ages, self.priors.revision_sd, ages[0])
        growth = late + np.round(revised * (reported + late))
        if not regimes.only_adds:
            counts = np.broadcast_to(np.nan_to_num(reported), growth.shape)
            growth += draw_moved(rng, counts, triangle, ages, self.priors.revision_sd, ages[0])
        return _with_earlier_periods(np.maximum(growth, -reported), regimes)

    def delay_backlog(self, rng: Generator, delay_growth: Array) -> Array:
        """Add falls at their past rate and size to the growth, which may take it below zero."""
        revisions = self.regimes.revisions
        if self.regimes.only_adds:
            return np.maximum(delay_growth, 0)
        reported = np.nan_to_num(self.regimes.triangle.reported)
        may_fall = revisions.falls > 0
        falls, recurring = revisions.falls[may_fall], revisions.recurring[may_fall]
        grown = reported[may_fall] + np.nan_to_num(delay_growth[:, may_fall])
        # The growth is net of the falls that do not recur, so as many deaths come in as they take.
        offsetting = draw_counts(rng, grown * (falls - recurring), dispersion=1.0)
        dispersion = np.maximum(revisions.squared_falls[may_fall] / falls, 1)
        removed = draw_counts(rng, grown * falls, dispersion)
        backlog = delay_growth.copy()
        backlog[:, may_fall] += offsetting - removed
        if revisions.recurring_sd.any():
            error = rng.standard_normal((len(backlog), 1))
            backlog += np.round(reported * revisions.recurring_sd * error)
        return np.maximum(backlog, -reported)

    def _cdf(self, hazards: Array) -> Array:
        """Return F, with no hazard at the delays that no death informs."""
        hazards = np.where(self.regimes.has_data, hazards, 0)
        return np.maximum(completeness(hazards), LEAST_COMPLETE_DRAW)

    @cached_property
    def _other_log_variance(self) -> Array:
        return np.asarray(np.log1p(backlog_variance(self.regimes)) + self.regimes.schedule_variance)


def backlog_variance(regimes: Regimes) -> float:
    """Measure the relative variance, beyond the binomial, of past backlogs about the fitted ones.

    A slow spell lifts all the later delays of a period together, which a dispersion for each
    delay cannot see. A past backlog is a period's latest count less one of its earlier counts.
    """
    triangle, cdf = regimes.triangle, regimes.fits[0].completeness()
    is_earlier = np.isfinite(triangle.counts) & (triangle.delays < triangle.reported_delay[:, None])
    is_earlier[: regimes.first] = False
    period, snapshot = np.nonzero(is_earlier)
    last_snapshot = triangle.latest_snapshot[period]

    def fitted_completeness(snapshots: Array) -> Array:
        at_delay: Array = cdf[np.minimum(triangle.delays[period, snapshots], len(cdf) - 1)]
        if regimes.schedules:
            return at_delay ** regimes.schedules[0].completeness_power(period, snapshots)
        return at_delay

    last_completeness = np.maximum(fitted_completeness(last_snapshot), LEAST_COMPLETE_DRAW)
    known_share = np.minimum(fitted_completeness(snapshot) / last_completeness, 1)
    # Falls that recur are no misfit.
    counts = triangle.counts * regimes.revisions.kept[np.maximum(triangle.ages, 0)]
    latest = counts[period, last_snapshot]
    fitted, actual = latest * (1 - known_share), latest - counts[period, snapshot]
    weight = 1 / (fitted + _SMALL_BACKLOG)
    beyond_binomial = np.nansum(weight * ((actual - fitted) ** 2 - fitted * known_share))
    return max(float(beyond_binomial / (np.nansum(weight * fitted**2) + _FITTING_DEATHS)), 0.0)


def _sum_from_each(values: Array) -> Array:
    """Sum each entry and all after it, along the last axis."""
    return values[..., ::-1].cumsum(axis=-1)[..., ::-1]


def _with_earlier_periods(backlog: Array, regimes: Regimes) -> Array:
    """Put zeros in front for the periods before the first, which are taken as complete."""
    return np.pad(backlog, ((0, 0), (regimes.first, 0)))
