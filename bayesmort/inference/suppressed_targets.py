"""One draw of a series' suppressed targets, for the users' PyMC model."""

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.inference.series_data import SeriesData


def draw_suppressed(
    series: SeriesData, draws: Array | None, rng: np.random.Generator, shared: Array
) -> tuple[Array, Array]:
    """Return the mean of `draws`, which `suppressed_draws` made, and the row that `shared` picks.

    `shared` is standard normal. It is the same in all series, so they take one joint draw.
    """
    from scipy.special import ndtr

    assert draws is not None
    return draws.mean(axis=0), draws[(ndtr(shared) * len(draws)).astype(int) % len(draws)]
