"""Independent draws from posteriors of one to a few dimensions, without NUTS."""

from collections.abc import Callable, Sequence

import numpy as np

from bayesmort._core.arrays import Array

_TAIL_FREEDOM = 5


def draw_from_grid(
    rng: np.random.Generator, log_density: Array, axes: Sequence[Array], draws: int
) -> list[Array]:
    """Draw from many densities, each tabulated at the centres of equal cells.

    Parameters
    ----------
    rng
        The source of randomness.
    log_density
        Shaped (density, cells of the first axis, cells of the second, ...), up to a constant.
    axes
        The centres of the cells along each axis, each shaped (density, cell).
    draws
        How many draws of each density.

    Returns
    -------
    list of arrays
        The draws along each axis, shaped (density, draw).
    """
    flat = log_density.reshape(len(log_density), -1)
    mass = np.exp(flat - flat.max(axis=1, keepdims=True))
    times = rng.multinomial(draws, mass / mass.sum(axis=1, keepdims=True))
    cells = np.repeat(np.tile(np.arange(flat.shape[1]), len(flat)), times.ravel())
    cells = rng.permuted(cells.reshape(len(flat), draws), axis=1)
    return [
        axis[:, :1] + (axis[:, 1:2] - axis[:, :1]) * (index + rng.random(index.shape) - 0.5)
        for axis, index in zip(axes, np.unravel_index(cells, log_density.shape[1:]), strict=True)
    ]


def draw_by_tempering(
    rng: np.random.Generator,
    particles: Array,
    log_densities: Callable[[Array], tuple[Array, Array]],
    final_moves: int = 10,
) -> Array:
    """Carry draws of a prior to the posterior by sequential Monte Carlo.

    Parameters
    ----------
    rng
        The source of randomness.
    particles
        Draws of the prior, shaped (parameter, draw), on an unconstrained scale.
    log_densities
        Returns the log prior and the log likelihood of such an array.
    final_moves
        Metropolis moves at the posterior, which separate the copies that resampling leaves.
    """
    size, count = particles.shape
    state = np.vstack([particles, *log_densities(particles)])
    heat = 0.0
    while heat < 1:
        likelihood = state[-1] - state[-1].max()
        step = 1 - heat
        while (weights := np.exp(step * likelihood)).sum() ** 2 < 0.4 * count * (weights**2).sum():
            step *= 0.7
        heat = 1.0 if step == 1 - heat else heat + step
        state = state[:, rng.choice(count, count, p=weights / weights.sum())]
        centre = state[:size].mean(axis=1, keepdims=True)
        root = np.linalg.cholesky(np.cov(state[:size]) + 1e-12 * np.eye(size))
        whiten = np.linalg.inv(root)
        for move in range(final_moves if heat == 1 else 2):
            noise = rng.standard_normal((size, count))
            if move % 3 == 2:
                # Local moves reach what an elliptical proposal covers badly.
                proposal, correction = state[:size] + 0.6 * root @ noise, np.zeros(count)
            else:
                noise /= np.sqrt(rng.chisquare(_TAIL_FREEDOM, count) / _TAIL_FREEDOM)
                proposal = centre + root @ noise
                correction = _log_student(whiten @ (state[:size] - centre)) - _log_student(noise)
            with np.errstate(all="ignore"):
                prior, fit = log_densities(proposal)
                gain = prior - state[-2] + heat * (fit - state[-1]) + correction
            state = np.where(
                -rng.standard_exponential(count) < gain, np.vstack([proposal, prior, fit]), state
            )
    return state[:size]


def _log_student(points: Array) -> Array:
    distance = (points**2).sum(axis=0)
    return -0.5 * (_TAIL_FREEDOM + len(points)) * np.log1p(distance / _TAIL_FREEDOM)


def matrix_root(correlation: Array) -> Array:
    """Return the symmetric square root, which mixes each variable with as few others as it can."""
    values, vectors = np.linalg.eigh(correlation)
    return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
