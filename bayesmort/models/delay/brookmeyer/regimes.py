"""Regimes of reporting chained together, and draws of the deaths still to be reported.

A regime is a run of weeks with one delay distribution: a "reporting period" in the paper and in
the keys.
"""

from dataclasses import dataclass

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort._core.counts import HALF_DEATH, draw_counts
from bayesmort.data.series import Triangle
from bayesmort.models.delay.brookmeyer.hazards import Growth, Hazards, completeness
from bayesmort.models.paths import autoregression, shocked_counts

_LEAST_COMPLETE_DRAW = 1e-6


@dataclass(frozen=True)
class Regimes:
    """The regimes of one triangle: the index at which each starts, and its fit."""

    triangle: Triangle
    starts: Array
    fits: list[Hazards]

    @property
    def first(self) -> int:
        """The index of the week that is taken as complete."""
        return int(self.starts[0])

    def at_reported_delay(self, by_delay: Array) -> Array:
        """Look each week up in its own regime, in an array that ends in (regime, delay)."""
        weeks = np.arange(self.first, len(self.triangle.dates))
        # The week in which a regime starts still belongs to the one before.
        regime = np.maximum(np.searchsorted(self.starts, weeks) - 1, 0)
        return by_delay[..., regime, self.triangle.reported_delay[weeks]]

    def chain(self, cdf: Array) -> Array:
        """Return the completeness of the weeks from the first, with the continuity factors."""
        share = self.at_reported_delay(cdf)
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
        reported = triangle.reported[self.first :][week]
        shown = cdf[delays[week, snapshot]] / np.maximum(cdf[latest[week]], _LEAST_COMPLETE_DRAW)
        fitted, actual = reported * (1 - shown), reported - counts[week, snapshot]
        # Weighted as Pearson's residuals are, but for backlogs of just a few deaths.
        weight = 1 / (fitted + 5)
        excess = np.nansum(weight * ((actual - fitted) ** 2 - fitted * shown))
        return max(float(excess / (np.nansum(weight * fitted**2) + 10)), 0.0)

    def growth_past_first_week(self) -> float:
        """Estimate from up to a year of earlier weeks how much the first week will still grow."""
        triangle = self.triangle
        oldest = max(self.first - 52, 0)
        growth = Growth.from_triangle(triangle, oldest)
        late = growth.delay_before >= triangle.reported_delay[self.first]
        if not late.any():
            return 1.0
        delay, span = growth.delay_before[late], (growth.delay_after - growth.delay_before)[late]
        before = np.bincount(delay, growth.count_before[late] * span)
        added = np.bincount(delay, (growth.count_after - growth.count_before)[late])
        return float(1 + np.sum(added / np.maximum(before, 1)))


def bootstrapped(rng: np.random.Generator, regimes: Regimes, draws: int) -> Array:
    """Draw the unreported deaths as the paper does, shaped (draw, week from the first)."""
    hazards = np.stack([fit.bootstrap(rng, draws) for fit in regimes.fits], axis=1)
    share = regimes.chain(np.maximum(completeness(hazards), _LEAST_COMPLETE_DRAW))
    return draw_counts(rng, regimes.missing(share), 1 / share)


def overdispersed(
    rng: np.random.Generator, regimes: Regimes, hazards: Array, dispersion: Array
) -> Array:
    """Draw the deaths still to be reported, shaped (draw, week from the first)."""
    cdf = np.maximum(completeness(hazards), _LEAST_COMPLETE_DRAW)
    share = regimes.chain(cdf)
    missing = regimes.missing(share)

    # What is still to come has the dispersion of the later delays, weighted by what each adds.
    added = -np.diff(1 / cdf) + 1e-12
    later = [values[..., ::-1].cumsum(axis=-1)[..., ::-1] for values in (added * dispersion, added)]
    by_delay = np.concatenate([later[0] / later[1], np.ones((*cdf.shape[:-1], 1))], axis=-1)
    extra_variance = regimes.at_reported_delay(by_delay) / share - 1
    spread = np.sqrt(
        np.log1p(extra_variance / np.maximum(missing, 1e-12)) + np.log1p(regimes.backlog_variance())
    )

    # A stall or a batch reaches neighbouring weeks together.
    correlation = regimes.fits[-1].misfit()[2]
    shocks = autoregression(rng.standard_normal(missing.shape[::-1]), correlation)
    return shocked_counts(rng, missing, spread, shocks.T, 1.0)
