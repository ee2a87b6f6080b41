"""What a regression leaves behind: count noise, autocorrelated shocks and a drifting level.

A regression takes its periods to be independent, which would make a total look far too certain.
In the Bayesian mode, the Farrington baseline and the other regressions therefore estimate this
residual process beside their own parameters, and carry it into their forecasts.

- `settings`: the priors.
- `spectrum`: from a history to the spectrum of its residuals, which is all that the model sees.
- `model`: the equations and the PyMC. Start here.
- `fast`: the same posterior by sequential Monte Carlo.
- `dispersion`: how a regression's dispersion divides between noise, shocks and drift.
- `prediction`: the sandwich adjustment, from the draws of a regression and this process to counts.
- `centring`: the factor that makes the point forecast the mean of those counts.
"""

from bayesmort.models.baseline.residuals.centring import centred_draws, centred_steps
from bayesmort.models.baseline.residuals.dispersion import DispersionSplit
from bayesmort.models.baseline.residuals.fast import draw
from bayesmort.models.baseline.residuals.model import KEEP, define, model_data
from bayesmort.models.baseline.residuals.prediction import Sandwich
from bayesmort.models.baseline.residuals.settings import ResidualPriors
from bayesmort.models.baseline.residuals.spectrum import BANDS, Spectrum

__all__ = [
    "BANDS",
    "KEEP",
    "DispersionSplit",
    "ResidualPriors",
    "Sandwich",
    "Spectrum",
    "centred_draws",
    "centred_steps",
    "define",
    "draw",
    "model_data",
]
