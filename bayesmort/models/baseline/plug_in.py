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
    the log mean, Salmon's take each count quantile at the same quantile of the mean.
    """
    tails = ((1 - run.level) / 2, (1 + run.level) / 2)
    if salmon_error is None:
        distributions = [CountDistribution(expected, dispersion)] * 2
    else:
        shifts = (np.exp(NormalDist().inv_cdf(tail) * salmon_error) for tail in tails)
        distributions = [CountDistribution(expected * shift, dispersion) for shift in shifts]
    lower, upper = (each.quantile(tail) for each, tail in zip(distributions, tails, strict=True))
    seed = int(run.rng.integers(2**63))
    return partial(_draw, expected, dispersion, salmon_error, run.draws, seed), (lower, upper)


def _draw(expected: Array, dispersion: Array, error: Array | None, draws: int, seed: int) -> Array:
    counts = CountDistribution(expected, dispersion).draw(np.random.default_rng(seed), draws)
    if error is None:
        return counts
    from scipy.special import ndtri

    # Each draw moves with the mean at its own rank, which reproduces Salmon's limits.
    ranks = counts.argsort(axis=0, kind="stable").argsort(axis=0)
    ratio = np.exp(ndtri((ranks + 0.5) / draws) * error)
    return np.maximum(np.round(expected * ratio + (counts - expected) * np.sqrt(ratio)), 0)
