"""Frequentist limits and draws of counts whose mean and dispersion were estimated."""

from collections.abc import Callable
from functools import partial
from statistics import NormalDist

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort._core.counts import CountDistribution
from bayesmort.parts import Run


def plug_in(
    expected: Array, dispersion: Array, run: Run, salmon_error: Array | None = None
) -> tuple[Callable[[], Array], tuple[Array, Array]]:
    """Return deferred draws, independent between periods, and their exact limits.

    Noufaily's limits treat the estimates as known. Given `salmon_error`, the standard error of
    the log mean, Salmon's take each count quantile at the same quantile of the mean. The draws
    are Noufaily's in either case.
    """
    lower_tail, upper_tail = (1 - run.level) / 2, (1 + run.level) / 2
    if salmon_error is None:
        lower = upper = CountDistribution(expected, dispersion)
    else:
        lower = CountDistribution(_mean_at(lower_tail, expected, salmon_error), dispersion)
        upper = CountDistribution(_mean_at(upper_tail, expected, salmon_error), dispersion)
    limits = lower.quantile(lower_tail), upper.quantile(upper_tail)
    # With a seed of their own, the draws are the same whenever they are asked for.
    seed = int(run.rng.integers(2**63))
    return partial(_draw, expected, dispersion, run.draws, seed), limits


def _mean_at(probability: float, expected: Array, log_error: Array) -> Array:
    """Return a quantile of the estimated mean, whose log is taken to be normal."""
    return expected * np.exp(NormalDist().inv_cdf(probability) * log_error)


def _draw(expected: Array, dispersion: Array, draws: int, seed: int) -> Array:
    return CountDistribution(expected, dispersion).draw(np.random.default_rng(seed), draws)
