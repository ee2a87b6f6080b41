"""The random paths that baselines and delay models share. Time is the first axis."""

from typing import Any

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort._core.counts import draw_counts


def autoregression(noise: Array, correlation: Any, start: Array | None = None) -> Array:
    """Turn standard normal noise, in place, into AR(1) paths of unit variance.

    `correlation` is that of each step with the one before, and broadcasts against `noise`. The
    paths go on from `start`, and without it are stationary.

    Examples
    --------
    >>> autoregression(np.array([1.0, 0.0, 0.0]), 0.5)
    array([1.  , 0.5 , 0.25])
    """
    carried = np.broadcast_to(correlation, noise.shape)
    renewed = np.broadcast_to(np.sqrt(1 - np.square(correlation)), noise.shape)
    for step in range(len(noise)):
        if start is not None:
            noise[step] *= renewed[step]
            noise[step] += carried[step] * start
        start = noise[step]
    return noise


def shocked_counts(
    rng: np.random.Generator, mean: Array, size: Array, shocks: Array, dispersion: Array | float
) -> Array:
    """Draw counts about a mean that unit shocks move by a relative size, leaving it unbiased."""
    return draw_counts(rng, mean * np.exp(size * shocks - size**2 / 2), dispersion)


def walks(times: Array) -> tuple[Array, Array]:
    """Return the covariances of a unit random walk from time 0, and of its integral."""
    earlier, later = np.minimum.outer(times, times), np.maximum.outer(times, times)
    return earlier, earlier**2 * (3 * later - earlier) / 6


def fading(times: Array, memory: float) -> Array:
    """Return the correlations of a process that fades by a factor of e in the time `memory`.

    Examples
    --------
    >>> fading(np.array([0.0, 1.0, 5.0]), memory=4)[0].round(2)
    array([1.  , 0.78, 0.29])
    """
    return np.exp(-np.abs(times[:, None] - times) / memory)
