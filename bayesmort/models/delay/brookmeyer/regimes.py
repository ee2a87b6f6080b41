"""Regimes of reporting chained together, and draws of the deaths still to be reported.

A regime is a run of weeks with one delay distribution: a "reporting period" in the paper and in
the keys.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort._core.counts import HALF_DEATH, draw_counts
from bayesmort.data.calendars import periods_per_year
from bayesmort.data.series import Triangle
from bayesmort.models.delay.brookmeyer.hazards import Hazards, completeness
from bayesmort.models.delay.brookmeyer.posterior import BrookmeyerPriors
from bayesmort.models.delay.brookmeyer.schedule import Schedule
from bayesmort.models.delay.growth import Growth
from bayesmort.models.delay.revisions import Revisions, unforeseen
from bayesmort.models.paths import autoregression, shocked_counts
from bayesmort.parts import Step

# Keeps a draw of the backlog finite where next to nothing has been reported.
_LEAST_COMPLETE_DRAW = 1e-6
# Past backlogs are weighted by 1 / (size + this): under about five deaths, as in any chi-square
# test, Pearson's residuals are too skewed to be trusted.
_SMALL_BACKLOG = 5
# Their misfit is pooled with this many deaths that fitted exactly, so that two small backlogs
# cannot set the spread of all. Beside the hundreds of a usual triangle it moves nothing.
_FITTING_DEATHS = 10
# A holiday can double a backlog that had been steady for months.
_FUTURE_TAILS = 3


@dataclass(frozen=True)
class Regimes:
    """The regimes of one triangle: the index at which each starts, and its fit.

    `schedules` has one for each regime, unless the triangle is regular.
    """

    triangle: Triangle
    starts: Array
    fits: list[Hazards]
    schedules: list[Schedule]

    @property
    def first(self) -> int:
        """The index of the week that is taken as complete."""
        return int(self.starts[0])

    @property
    def has_data(self) -> Array:
        """Whether any death informs each hazard, shaped (regime, delay)."""
        return np.array([fit.new + fit.known > 0 for fit in self.fits])

    @cached_property
    def revisions(self) -> Revisions:
        """The falls that the hazards leave out."""
        return Revisions.of(self.triangle, self.first)

    def at_reported_delay(self, by_delay: Array) -> Array:
        """Look each week up in its own regime, in an array that ends in (regime, delay)."""
        delays = np.minimum(self.triangle.reported_delay[self.first :], by_delay.shape[-1] - 1)
        return by_delay[..., self._regime, delays]

    @cached_property
    def _regime(self) -> Array:
        # The week in which a regime starts still belongs to the one before.
        return np.maximum(np.searchsorted(self.starts, self._weeks) - 1, 0)

    @property
    def _weeks(self) -> Array:
        return np.arange(self.first, len(self.triangle.dates))

    @cached_property
    def _stretch(self) -> Array:
        weeks, powers = self._weeks, np.ones(len(self._weeks))
        for number, schedule in enumerate(self.schedules):
            own = weeks[self._regime == number]
            powers[own - self.first] = schedule.stretch(own, self.triangle.latest_snapshot[own])
        return powers

    @cached_property
    def schedule_variance(self) -> Array:
        """The log variance that an irregular schedule adds to the backlog of each week."""
        weeks, variance = self._weeks, np.zeros(len(self._weeks))
        for number, (schedule, fit) in enumerate(zip(self.schedules, self.fits, strict=False)):
            own = weeks[self._regime == number]
            variance[own - self.first] = schedule.hidden_variance(own, fit)
        return np.log1p(variance)

    def chain(self, cdf: Array) -> Array:
        """Return the completeness of the weeks from the first, with the continuity factors."""
        share = self.at_reported_delay(cdf)
        if self.schedules:
            share = np.where(share > _LEAST_COMPLETE_DRAW, share**self._stretch, share)
        offsets = self.starts - self.first
        for start, stop in zip(offsets[1:], [*offsets[2:], share.shape[-1]], strict=False):
            share[..., start + 1 : stop + 1] *= share[..., start : start + 1]
        return share

    def missing(self, share: Array) -> Array:
        """Return the deaths still expected in the weeks from the first, at this completeness."""
        # A week with nothing reported may still have deaths to come.
        return np.maximum(self.triangle.reported[self.first :], HALF_DEATH) * (1 / share - 1)

    def backlog_variance(self) -> float:
        """Measure the relative variance, beyond Poisson's, of past backlogs about the fitted ones.

        A slow spell lifts all the later delays of a week together, which a dispersion for each
        delay cannot see.
        """
        triangle, cdf = self.triangle, self.fits[0].completeness()
        latest = triangle.reported_delay[self.first :]
        counts, delays = triangle.counts[self.first :], triangle.delays[self.first :]
        week, snapshot = np.nonzero(np.isfinite(counts) & (delays < latest[:, None]))
        # Falls that recur are no misfit.
        counts = counts * self.revisions.kept[np.maximum(triangle.ages[self.first :], 0)]
        last = triangle.latest_snapshot[self.first :][week]
        reported = counts[week, last]

        def share(snapshots: Array) -> Array:
            at_delay = cdf[np.minimum(delays[week, snapshots], len(cdf) - 1)]
            powers = [it.stretch(week + self.first, snapshots) for it in self.schedules[:1]]
            return at_delay ** powers[0] if powers else at_delay

        shown = np.minimum(share(snapshot) / np.maximum(share(last), _LEAST_COMPLETE_DRAW), 1)
        fitted, actual = reported * (1 - shown), reported - counts[week, snapshot]
        weight = 1 / (fitted + _SMALL_BACKLOG)
        excess = np.nansum(weight * ((actual - fitted) ** 2 - fitted * shown))
        return max(float(excess / (np.nansum(weight * fitted**2) + _FITTING_DEATHS)), 0.0)

    def growth_past_first_week(self) -> float:
        """Estimate from up to a year of earlier weeks how much the first week will still grow."""
        triangle = self.triangle
        oldest = max(self.first - round(periods_per_year(triangle.frequency)), 0)
        growth = Growth.from_triangle(triangle, oldest)
        late = growth.delay_before >= triangle.reported_delay[self.first]
        if not late.any():
            return 1.0
        delay, span = growth.delay_before[late], (growth.delay_after - growth.delay_before)[late]
        before = np.bincount(delay, growth.count_before[late] * span)
        added = np.bincount(delay, (growth.count_after - growth.count_before)[late])
        # A late death in a much smaller week would otherwise stand for many.
        return float(1 + np.sum(added / np.maximum(before, triangle.reported[self.first] / 2 + 1)))


def bootstrapped(rng: np.random.Generator, regimes: Regimes, draws: int) -> Array:
    """Draw the unreported deaths as the paper does, shaped (draw, week from the first)."""
    hazards = np.stack([fit.bootstrap(rng, draws) for fit in regimes.fits], axis=1)
    share = regimes.chain(np.maximum(completeness(hazards), _LEAST_COMPLETE_DRAW))
    missing = regimes.missing(share)
    if regimes.schedules:
        size = np.sqrt(regimes.schedule_variance)
        return shocked_counts(rng, missing, size, rng.standard_normal((draws, 1)), 1 / share)
    return draw_counts(rng, missing, 1 / share)


def steps(regimes: Regimes, priors: BrookmeyerPriors) -> list[Step]:
    """Return the steps from the hazards to the deaths still to be reported."""
    triangle, has_data = regimes.triangle, regimes.has_data
    misfit = np.log1p(regimes.backlog_variance()) + regimes.schedule_variance
    correlation = regimes.fits[-1].misfit()[2]

    weeks, reported = (
        np.arange(regimes.first, len(triangle.dates)),
        triangle.reported[regimes.first :],
    )
    ages = triangle.ages[weeks, triangle.latest_snapshot[weeks]].clip(0)
    # Where no count has ever fallen, none is expected to.
    least = -reported * regimes.revisions.falls.any()

    def cdf(hazards: Array) -> Array:
        return np.maximum(completeness(hazards * has_data), _LEAST_COMPLETE_DRAW)

    def delay_completeness(delay_hazard: Array) -> Array:
        return regimes.chain(cdf(delay_hazard))

    def delay_backlog_spread(
        delay_hazard: Array, delay_dispersion: Array, delay_completeness: Array
    ) -> Array:
        # What is still to come has the dispersion of the later delays, weighted by what each adds.
        added = -np.diff(1 / cdf(delay_hazard)) + 1e-12
        later = [it[..., ::-1].cumsum(-1)[..., ::-1] for it in (added * delay_dispersion, added)]
        by_delay = np.concatenate([later[0] / later[1], np.ones((*added.shape[:-1], 1))], axis=-1)
        extra_variance = regimes.at_reported_delay(by_delay) / delay_completeness - 1
        missing = np.maximum(regimes.missing(delay_completeness), 1e-12)
        return np.sqrt(np.log1p(extra_variance / missing) + misfit)

    def delay_backlog(
        rng: np.random.Generator, delay_completeness: Array, delay_backlog_spread: Array
    ) -> Array:
        # A stall or a batch reaches neighbouring weeks together.
        missing = regimes.missing(delay_completeness)
        shocks = autoregression(rng.standard_normal(missing.shape[::-1]), correlation)
        missing *= np.maximum(
            1 + priors.future_sd * rng.standard_t(_FUTURE_TAILS, (len(missing), 1)), 0
        )
        backlog = shocked_counts(rng, missing, delay_backlog_spread, shocks.T, 1.0)
        revised = unforeseen(rng, len(backlog), triangle, ages, priors.revision_sd, ages[0])
        backlog = np.maximum(backlog + np.round(revised * (reported + backlog)), least)
        return np.pad(backlog, ((0, 0), (regimes.first, 0)))

    unfinished = triangle.dates[regimes.first :]
    growing = [
        *(Step.of(it, delay_date=unfinished) for it in (delay_completeness, delay_backlog_spread)),
        Step.of(delay_backlog, delay_reported_date=triangle.dates),
    ]
    return regimes.revisions.applied(growing, triangle)
