"""Intervals from draws."""

from statistics import NormalDist
from typing import Any

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.errors import InputError

QUANTITIES = ("adjusted", "expected", "excess")
COLUMNS = tuple(name + end for name in QUANTITIES for end in ("", "_lower", "_upper"))


def check_level(level: Any) -> float:
    """Validate the level of an interval."""
    if isinstance(level, bool) or not isinstance(level, int | float) or not 0 < level < 1:
        raise InputError(f"The level is {level!r}. Give a number between 0 and 1, such as 0.95.")
    return float(level)


def normal_reach(level: float) -> float:
    """Return the two-sided normal critical value, which is 1.96 at a level of 0.95."""
    return NormalDist().inv_cdf((1 + check_level(level)) / 2)


def central_limits(draws: Array, level: float) -> Array:
    """Return the central interval of draws along their first axis."""
    return np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0)


def with_limits(name: str, point: Any, bounds: Any) -> dict[str, Any]:
    """Return the three columns of a quantity.

    The limits of an adjusted count are stretched to hold its point, because the mean of a count
    that is all but complete lies above nearly every draw. That would also hide a point that is not
    the mean, so `results.contradictions` holds each point against the draws themselves.
    """
    lower, upper = bounds
    if name == "adjusted":
        lower, upper = np.minimum(lower, point), np.maximum(upper, point)
    return {name: point, f"{name}_lower": lower, f"{name}_upper": upper}
