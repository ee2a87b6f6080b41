"""The priors of the residual process."""

from typing import Annotated

from pydantic import Field

from bayesmort._core.settings import Settings

_Shape = Annotated[float, Field(ge=0.5, le=1e4)]


class ResidualPriors(Settings):
    """Priors of the residual process.

    Attributes
    ----------
    log_dispersion_sd
        The log of a dispersion, which is at least 1, is HalfNormal with this scale.
    shock_sd
        The scale of the half-Student-t (3 degrees of freedom) prior on the relative size of shocks.
    shock_autocorrelation
        The two shapes of the Beta prior on the correlation of one period's shock with the next.
        For days it is that of weeks.
    drift_sd
        The scale of the half-Student-t prior on the level's relative drift in one year.
    residual_years
        The years of history from which these are estimated.
    """

    log_dispersion_sd: float = Field(2.0, gt=0, le=10)
    shock_sd: float = Field(0.03, gt=0)
    shock_autocorrelation: tuple[_Shape, _Shape] = (6.0, 2.0)
    drift_sd: float = Field(0.01, gt=0)
    residual_years: int = Field(8, ge=2, le=30)
