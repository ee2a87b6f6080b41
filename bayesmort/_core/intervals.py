"""Intervals from draws."""

from typing import Any

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.errors import InputError


def check_level(level: Any) -> float:
    """Validate the level of an interval."""
    if isinstance(level, bool) or not isinstance(level, int | float) or not 0 < level < 1:
        raise InputError(f"The level is {level!r}. Give a number between 0 and 1, such as 0.95.")
    return float(level)


def limits(draws: Array, level: float) -> Array:
    """Return the central interval of draws along their first axis."""
    return np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0)


def widened(lower: Array, upper: Array, adjusted: Array) -> tuple[Array, Array]:
    """Widen the limits of an adjusted count to hold it.

    A count that is all but complete is estimated a fraction of a death above nearly every draw.
    """
    return np.minimum(lower, adjusted), np.maximum(upper, adjusted)
