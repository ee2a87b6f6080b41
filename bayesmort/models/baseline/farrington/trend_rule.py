"""One series' weekly fits with the paper's rule that drops a high trend, and without it.

The rule is a guard against wild extrapolation that also fires on steady growth under a mild
season. The point estimate keeps it. The posterior is that of the fits with every trend, and half
of its draws are then moved to the rule's forecast, so that the interval covers both.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.data.series import History
from bayesmort.models.baseline.farrington import checks, prediction
from bayesmort.models.baseline.farrington.posterior import WeeklyPosterior
from bayesmort.models.baseline.farrington.rolling import Rolling, fit_rolling
from bayesmort.models.baseline.farrington.settings import FarringtonSettings
from bayesmort.parts import Step


@dataclass(frozen=True)
class WeeklyFits:
    """The fits `rolling` as the settings have them, of which some must be supported."""

    settings: FarringtonSettings
    history: History
    rolling: Rolling

    def __post_init__(self) -> None:
        checks.require_support(self.settings, self.history, self.rolling)

    @cached_property
    def blank(self) -> Array:
        """NaN for the targets that have no baseline and 1 for the others, to multiply by."""
        return np.where(self.rolling.supported[self.rolling.targets(self.history)], 1.0, np.nan)

    @cached_property
    def kept(self) -> Rolling:
        """The fits with every finite trend kept."""
        if not (self.rolling.fits.too_high & self.rolling.supported).any():
            return self.rolling
        settings = self.settings.model_copy(update={"drop_high_trend": False})
        return fit_rolling(settings, [self.history])[0]

    @property
    def lowered(self) -> Array:
        """The deaths that the rule takes from each target's baseline."""
        targets = self.rolling.targets(self.history)
        return (self.kept.fits.levels[0] - self.rolling.fits.levels[0])[targets] * self.blank

    @cached_property
    def weekly(self) -> WeeklyPosterior:
        """The posterior that is sampled."""
        return self._posterior(self.kept)

    @cached_property
    def by_the_rule(self) -> WeeklyPosterior:
        """The posterior whose mode is the point estimate."""
        return self.weekly if self.kept is self.rolling else self._posterior(self.rolling)

    @cached_property
    def rule_ratio(self) -> Array:
        """The point estimate of each target over the mode of what is sampled."""
        return self.by_the_rule.seasonal_levels()[:, 0] / self.weekly.seasonal_levels()[:, 0]

    def steps(self, log_means: Array, most_spread: Array | float = np.inf) -> list[Step]:
        """Return the steps to `expected`, laid out about these draws of `log_expected`.

        Any spread beyond `most_spread` is a user's own addition, and no error of the regressions.
        """
        layout = log_means.mean(axis=0), np.minimum(log_means.std(axis=0), most_spread)
        return prediction.steps(self.history, self.kept, self.weekly, *layout, self.rule_ratio)

    def _posterior(self, rolling: Rolling) -> WeeklyPosterior:
        targets = rolling.targets(self.history)
        return WeeklyPosterior.from_fits(rolling, targets, self.settings.priors)
