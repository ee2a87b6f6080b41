"""The usual backlog by age: log odds that a death is still unreported, linear between knots."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import minimize

from bayesmort._core.arrays import Array
from bayesmort.models.delay.adaptive.growth import PooledGrowth

# About one for each week of the first month. How far the curve bends is the key `roughness`.
KNOTS = 13
# A week that has just ended is this old at its middle.
_YOUNGEST = 0.5
# The first log mass is vague enough for reports that take hours or months.
_FIRST_MEAN, _FIRST_SD = 2.0, 3.0
# Only weighs the pilot's fit against its prior, which the counts of a triangle far outweigh.
_PILOT_DISPERSION = 3.0


@dataclass(frozen=True)
class Curve:
    """The knots of the curve and the prior of its masses.

    The odds at a knot are the sum of the masses from that knot on, so they fall with age. The
    log masses are a random walk that drifts down, which keeps empty delays from adding deaths.
    """

    horizon: float
    decay: float
    roughness: float

    @cached_property
    def positions(self) -> Array:
        """The knots on the scale log(1 + age in weeks)."""
        return np.linspace(np.log1p(_YOUNGEST), np.log1p(self.horizon), KNOTS)

    @cached_property
    def step_mean(self) -> Array:
        """The prior mean of the first log mass, and of each step to the next."""
        return np.r_[_FIRST_MEAN, -self.decay * np.diff(self.positions)]

    @cached_property
    def step_sd(self) -> Array:
        """The prior scale of the first log mass, and of each step to the next."""
        return np.r_[_FIRST_SD, self.roughness * np.sqrt(np.diff(self.positions))]

    def basis(self, age: Array) -> Array:
        """Return the weights that interpolate between the knots, shaped (age, knot)."""
        return np.stack([np.interp(np.log1p(age), self.positions, k) for k in np.eye(KNOTS)], -1)

    def pilot(self, growth: PooledGrowth) -> Array:
        """Return the log masses of one fixed curve, by penalised quasi-likelihood.

        The pilot sets the scales of the noise and the sampler's origin. Were the scales to follow
        the sampled curve, a large batch would raise the curve merely to widen its own noise.
        """
        before = growth.pooling @ self.basis(growth.age_before)
        after = growth.pooling @ self.basis(growth.age_after)
        # Shifting a Poisson count by the variance of its noise lets it fall below zero.
        shifted = np.maximum(growth.added + growth.noise, 0)
        kept = np.maximum(growth.total - growth.added, 0)

        def loss(steps: Array) -> float:
            log_odds = log_odds_at_knots(np.cumsum(self.step_mean + self.step_sd * steps))
            log_growth = np.logaddexp(0, before @ log_odds) - np.logaddexp(0, after @ log_odds)
            added = -growth.total * np.expm1(-log_growth)
            fit = shifted @ np.log(added + growth.noise) - kept @ log_growth
            return float(steps @ steps / 2 - fit / _PILOT_DISPERSION)

        best = minimize(loss, np.zeros(KNOTS), method="L-BFGS-B", bounds=[(-8, 8)] * KNOTS)
        return np.cumsum(self.step_mean + self.step_sd * best.x)


def log_odds_at_knots(log_masses: Array) -> Array:
    """Sum the masses from each knot on."""
    return np.logaddexp.accumulate(log_masses[::-1])[::-1]
