"""Matrices that turn independent innovations into processes of unit variance, at any times."""

import numpy as np

from bayesmort._core.arrays import Array

_MOMENTUM_WEEKS = 1.1


def fading(weeks: Array, memory: float) -> Array:
    """Return the map to a process whose correlation is ``exp(-lag / memory)``.

    Examples
    --------
    >>> matrix = fading(np.array([0.0, 1.0, 5.0]), memory=4)
    >>> (matrix @ matrix.T)[0].round(2)
    array([1.  , 0.78, 0.29])
    """
    fresh = np.sqrt(-np.expm1(-2 * np.diff(weeks, prepend=-np.inf) / memory))
    return np.tril(np.exp(-np.abs(weeks[:, None] - weeks) / memory)) * fresh


def fading_with_momentum(weeks: Array, memory: float) -> Array:
    """Return the map to a second-order process, in which a rise tends to go on for a while."""
    lag = np.abs(weeks[:, None] - weeks)
    slow, fast = (time * np.exp(-lag / time) for time in (memory, _MOMENTUM_WEEKS))
    return np.linalg.cholesky((slow - fast) / (memory - _MOMENTUM_WEEKS))
