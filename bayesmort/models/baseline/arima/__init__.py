"""The ARIMA baseline: a regression on a trend and harmonics, with autocorrelated errors.

- `model.py` gives the equations, and fits them with statsmodels. Read it first.
- `part.py` is the baseline that a run calls, with its keys and its design.
- `posterior.py` has the Bayesian mode's priors, and its draws of the ARIMA parameters.
- `prediction.py` goes from the fit to counts.

Its likelihood is statsmodels' in both modes, so it has no PyMC model.
"""

from bayesmort.models.baseline.arima.part import Arima

__all__ = ["Arima"]
