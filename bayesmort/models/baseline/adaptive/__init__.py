"""The adaptive baseline: a trend, a smooth season, a drifting level and winter shocks.

Read `model.py` first. It gives the equations, and then the same model in PyMC.

- `part.py` is the baseline that a run calls, and `settings.py` has its keys and priors.
- `preparation.py` turns a history into a design and a pilot fit. `drift.py` finds the basis
  functions of the drift. `block.py` hands both to the model as named arrays.
- `kalman.py` is the likelihood, a Kalman filter compiled by Numba. `kalman_op.py` wraps it for
  PyMC.
- `fast.py` is the same posterior without PyMC, which is the default route.
- `prediction.py` goes from posterior draws to counts.
- `approximation.py` gives the covariance of a forecast without sampling, for sums.
"""

from bayesmort.models.baseline.adaptive.part import AdaptiveBaseline

__all__ = ["AdaptiveBaseline"]
