"""The keys of the structural baseline."""

from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field, PositiveFloat

from bayesmort._core.settings import Settings
from bayesmort.models.baseline.adaptive import model
from bayesmort.models.baseline.reference import RegressionSettings
from bayesmort.parts import Labelled

LogNormal = tuple[PositiveFloat, PositiveFloat]
Correlation = Annotated[float, Field(gt=0, lt=1)]


class AdaptivePriors(Settings):
    """Priors of the structural baseline.

    Attributes
    ----------
    trend
        The centre and scale of the yearly change of the log mean. Like every coefficient it is
        Student-t with 4 degrees of freedom.
    season_sd
        The scale of the first harmonic; the k-th has this over k².
    covariate_sd, weekday_sd
        The scale of a covariate's effect for one standard deviation, and of a weekday's.
    drift_sd, slope_drift_sd
        The median and log-scale spread of how far the level, and the trend, wander in a year.
    shock_sd
        Likewise for the relative size of shocks in spring and autumn.
    extra_dispersion
        Likewise for the variance of count noise over Poisson's, less 1.
    shock_autocorrelation
        The median and logit-scale spread of the correlation of shocks one week apart.
    winter_shocks
        The mean and standard deviation of the log of how much larger shocks are in midwinter.
    """

    trend: tuple[float, PositiveFloat] = (0.005, 0.015)
    season_sd: PositiveFloat = 0.12
    covariate_sd: PositiveFloat = 0.1
    weekday_sd: PositiveFloat = 0.1
    drift_sd: LogNormal = (0.008, 1.0)
    slope_drift_sd: LogNormal = (0.003, 1.0)
    shock_sd: LogNormal = (0.015, 0.8)
    extra_dispersion: LogNormal = (0.1, 1.5)
    shock_autocorrelation: tuple[Correlation, PositiveFloat] = (0.8, 0.7)
    winter_shocks: tuple[float, PositiveFloat] = (0.7, 0.35)

    def data(self) -> dict[str, Labelled]:
        """Return the mean and standard deviation of each hyperparameter on its sampling scale."""
        rho, width = self.shock_autocorrelation
        pairs = {
            name: (np.log(getattr(self, name)[0]), getattr(self, name)[1]) for name in model.SCALES
        }
        pairs |= {"shock_autocorrelation": (np.log(rho / (1 - rho)), width)}
        pairs |= {"winter_shocks": self.winter_shocks}
        return {
            f"prior_{name}": Labelled(("moment",), np.array(pair)) for name, pair in pairs.items()
        }


class AdaptiveSettings(RegressionSettings):
    """One generative model of the years before the cutoff.

    Attributes
    ----------
    years
        The most years of history to use; at least two are needed.
    harmonics
        The yearly cycles that make up the season.
    """

    years_are_wanted: ClassVar[bool] = False

    kind: Literal["adaptive"] = "adaptive"
    years: int = Field(8, ge=2, le=15)
    harmonics: int = Field(4, ge=1, le=5)
    priors: AdaptivePriors = Field(default_factory=AdaptivePriors)
