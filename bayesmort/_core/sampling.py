"""Independent draws from posteriors of one to a few dimensions, without NUTS."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from bayesmort._core.arrays import Array

# Of the proposals. Tails heavier than the posterior's keep the moves from sticking in its own.
_TAIL_FREEDOM = 5
# Metropolis moves at the posterior separate the copies that resampling leaves.
_LEAST_MOVES, _MOST_MOVES, _UNMOVED_SHARE = 10, 100, 0.03


class Drawn(dict[str, Array]):
    """Direct draws by name, with what can go wrong in making them.

    Attributes
    ----------
    edge_mass
        The largest probability in a cell at which a grid, and not the parameter, ends.
    unmoved
        The share of draws that no Metropolis move has changed.
    """

    def __init__(
        self, draws: Mapping[str, Array], edge_mass: float = 0, unmoved: float = 0
    ) -> None:
        super().__init__(draws)
        self.edge_mass, self.unmoved = edge_mass, unmoved

    def joined(self, other: "Drawn") -> "Drawn":
        """Return the draws of both, with the worse of their faults."""
        worst = max(self.edge_mass, other.edge_mass), max(self.unmoved, other.unmoved)
        return Drawn(self | other, *worst)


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
    places = (index.take(cells) for index in np.indices(log_density.shape[1:], float))
    return [
        axis[:, :1] + (axis[:, 1:2] - axis[:, :1]) * (place + rng.random(place.shape) - 0.5)
        for axis, place in zip(axes, places, strict=True)
    ]


def edge_masses(log_density: Array, axis: int) -> Array:
    """Return each density's probability in the first and the last cell along an axis."""
    others = tuple(range(1, log_density.ndim))
    mass = np.exp(log_density - log_density.max(axis=others, keepdims=True))
    margin = mass.sum(axis=tuple(it for it in others if it != axis))
    return margin[:, [0, -1]] / margin.sum(axis=1, keepdims=True)


def draw_by_tempering(
    rng: np.random.Generator,
    particles: Array,
    log_densities: Callable[[Array], tuple[Array, Array]],
) -> tuple[Array, float]:
    """Carry draws of a prior to the posterior by sequential Monte Carlo.

    Return them, and the share that has not moved since the last resampling. Each step of the
    tempering keeps an effective 40% of the particles. That and the size of the moves decide only
    how long it takes, and whether the draws end up distinct, which a run checks.

    Parameters
    ----------
    rng
        The source of randomness.
    particles
        Draws of the prior, shaped (parameter, draw), on an unconstrained scale.
    log_densities
        Returns the log prior and the log likelihood of such an array.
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
        resampled = state[0]
        centre = state[:size].mean(axis=1, keepdims=True)
        root = np.linalg.cholesky(np.cov(state[:size]) + 1e-12 * np.eye(size))
        whiten = np.linalg.inv(root)
        for move in range(_MOST_MOVES if heat == 1 else 2):
            if move >= _LEAST_MOVES and (state[0] == resampled).mean() < _UNMOVED_SHARE:
                break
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
    return state[:size], float((state[0] == resampled).mean())


def _log_student(points: Array) -> Array:
    distance = (points**2).sum(axis=0)
    return -0.5 * (_TAIL_FREEDOM + len(points)) * np.log1p(distance / _TAIL_FREEDOM)


def matrix_root(correlation: Array) -> Array:
    """Return the symmetric square root, which mixes each variable with as few others as it can."""
    values, vectors = np.linalg.eigh(correlation)
    return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
