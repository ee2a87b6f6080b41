"""How the latest periods depart from the baseline, or without one from a flat line."""

from dataclasses import dataclass

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.models.delay.adaptive.settings import AdaptiveDelaySettings
from bayesmort.models.paths import fading

# The baseline's own rises and falls count with a weight of 1 give or take this, which data settle.
_WEIGHT_SD = 0.3
# The baseline may lack the weekdays, or have them wrong.
_WEEKDAY_SD = 0.15
# Without a baseline the level is unknown, and the waves may be an epidemic's.
_FREE_LEVEL_SD, _FREE_WAVE_SD = 1.0, 0.3
# The spread of the log size of waves about a baseline is this share of the other scales'. One past
# surge would otherwise loosen the link for months, though `surge` has allowed for it.
_WAVE_SPREAD = 0.27


@dataclass(frozen=True)
class Excess:
    """The log of the linked periods' deaths over `baseline`. `is_free` marks a stand-in."""

    dates: Array
    baseline: Array
    is_free: bool
    keys: AdaptiveDelaySettings

    @property
    def wave_prior(self) -> tuple[float, float]:
        """The median size of the waves, and the spread of its log over `scale_spread`."""
        if self.is_free:
            return max(_FREE_WAVE_SD, self.keys.excess_sd), 1.0
        return self.keys.excess_sd, _WAVE_SPREAD

    def fixed(self) -> Array:
        """Return the covariance of the baseline's lasting errors."""
        shape, days = np.log(self.baseline), self.dates.astype(int)
        shape = _WEIGHT_SD * (shape - shape.mean())
        level = _FREE_LEVEL_SD if self.is_free else self.keys.level_sd
        is_daily = (np.diff(days) < 7).any()
        weekdays = is_daily * _WEEKDAY_SD**2 * ((days[:, None] - days) % 7 == 0)
        return np.asarray(level**2 + np.outer(shape, shape) + weekdays)

    def waves(self, rough: Array) -> Array:
        """Return the covariance of unit waves, which are faster where `rough` excess is high."""
        weeks, slow, fast = (
            self.dates.astype(float) / 7,
            self.keys.excess_memory,
            self.keys.excess_momentum,
        )
        usual = (slow * fading(weeks, slow) - fast * fading(weeks, fast)) / (slow - fast)
        high = np.maximum(rough, np.r_[rough[0], rough[:-1]]).clip(0) * (not self.is_free)
        root = np.linalg.cholesky(usual + 1e-10 * np.eye(len(weeks)))
        root *= np.sqrt(1 + 4 * self.keys.surge * high)
        return np.asarray(root @ root.T)
