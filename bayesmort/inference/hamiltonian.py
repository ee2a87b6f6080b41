"""Hamiltonian Monte Carlo for a posterior of some dozens of dimensions that is nearly normal.

In coordinates that make it about standard normal, a quarter turn gives an independent draw in
three or four steps, where NUTS takes two or three times as many to find that out.
"""

from dataclasses import dataclass

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort._core.sampling import matrix_root
from bayesmort.inference.diagnostics import MOST_DIVERGENT_SHARE, worst_case
from bayesmort.models.specification import Sampler
from bayesmort.parts import Density, Draws

# These decide only how long sampling takes: every move is corrected against the exact density.
# The acceptance rate and the length of a move at the first try, and at those after poor mixing.
_TRIES = ((0.8, 1.6), (0.93, 2.4), (0.98, 4.0))
_WANTED_R_HAT, _WANTED_ESS_SHARE = 1.03, 0.1
_MOST_STEPS = 100
# Warm-up starts from the curvature at the mode, and so needs only this share of NUTS's.
_WARM_UP_SHARE = 0.25
# The scale of the flattest direction is at most that of a prior twice as wide as standard.
_LEAST_CURVATURE = 0.25
# Stan's and PyMC's limit on the error in energy.
_DIVERGENT = 1000


def sample(density: Density, sampler: Sampler, rng: np.random.Generator) -> tuple[Draws, Draws]:
    """Return draws of the kept variables and the sampler's statistics, chain after chain."""
    with np.errstate(all="ignore"):
        mode, axes = _mode(density)
        start = mode + rng.standard_normal((sampler.chains, len(mode))) @ axes
        start[~np.isfinite(density.evaluate(start)[0])] = mode
        chains = _Chains(density, rng, axes, start, *density.evaluate(start))
        for number, (target, length) in enumerate(_TRIES, 1):
            target = max(target, sampler.target_accept or 0)
            chains.warm_up(int(number * _WARM_UP_SHARE * sampler.tune), target, length)
            moves = [chains.move(length) for _ in range(sampler.draws)]
            found = {
                name: np.concatenate(np.stack([it[name] for it in moves], 1)) for name in moves[0]
            }
            points, _ = found.pop("point"), found.pop("gradient")
            r_hat, ess = worst_case(points, sampler.chains)
            # Short chains pass any limit on R-hat by chance.
            mixed = r_hat < _WANTED_R_HAT + 10 / sampler.draws and ess > _WANTED_ESS_SHARE * len(
                points
            )
            if mixed and found["diverging"].mean() <= MOST_DIVERGENT_SHARE:
                break
    return density.kept(points), found


def _mode(density: Density) -> tuple[Array, Array]:
    """Return the mode, and a root of the covariance that its curvature implies."""
    from scipy.optimize import minimize

    def loss(point: Array) -> tuple[float, Array]:
        value, gradient = (it[0] for it in density.evaluate(point[None]))
        return (-value, -gradient) if np.isfinite(value + gradient.sum()) else (1e300, point)

    size = sum(density.variables.values())
    mode = minimize(loss, np.zeros(size), jac=True, method="L-BFGS-B", tol=1e-13).x
    steps = 1e-3 * np.eye(size)
    curvature = (density.evaluate(mode - steps)[1] - density.evaluate(mode + steps)[1]) / 2e-3
    values, vectors = np.linalg.eigh(np.nan_to_num(curvature + curvature.T) / 2)
    return mode, (vectors / np.sqrt(np.maximum(np.abs(values), _LEAST_CURVATURE))).T


@dataclass
class _Chains:
    """All chains at once, each a row. A momentum moves them along the rows of `axes`."""

    density: Density
    rng: np.random.Generator
    axes: Array
    points: Array
    values: Array
    gradients: Array
    step: float = 0.3

    def move(self, length: float) -> Draws:
        """Make one move, of a random length so that no direction resonates with it."""
        steps = (
            min(
                int(length * self.rng.uniform(0.6, 1.4) / self.step + self.rng.random()),
                _MOST_STEPS,
            )
            or 1
        )
        step = self.step * self.rng.uniform(0.75, 1.15)
        axes, points, gradients = step * self.axes, self.points, self.gradients
        momenta = self.rng.standard_normal(points.shape)
        before = (momenta**2).sum(axis=1) / 2 - self.values
        momenta -= gradients @ axes.T / 2
        for _ in range(steps):
            momenta += gradients @ axes.T
            points = points + momenta @ axes
            values, gradients = self.density.evaluate(points)
        after = ((momenta + gradients @ axes.T / 2) ** 2).sum(axis=1) / 2 - values
        error = np.where(np.isfinite(after), after - before, np.inf)
        taken = error < self.rng.standard_exponential(len(points))
        self.points = np.where(taken[:, None], points, self.points)
        self.gradients = np.where(taken[:, None], gradients, self.gradients)
        self.values = np.where(taken, values, self.values)
        return {
            "point": self.points,
            "gradient": self.gradients,
            "diverging": error > _DIVERGENT,
            "energy": np.where(taken, after, before),
            "energy_error": np.where(taken, error, 0),
            "acceptance_rate": np.exp(-np.maximum(error, 0)),
            "n_steps": np.full(len(points), steps),
            "step_size": np.full(len(points), step),
        }

    def warm_up(self, moves: int, target: float, length: float) -> None:
        """Tune the step throughout, and the axes after the first two stretches."""
        for stretch, share in enumerate((0.25, 0.5, 0.25)):
            made = []
            for number in range(max(int(share * moves), 3)):
                made.append(self.move(length))
                self.step *= np.exp(
                    (made[-1]["acceptance_rate"].mean() - target) / (1 + number / 4)
                )
            if stretch < 2:
                self._turn(
                    *(
                        np.concatenate([it[name] for it in made[2:]])
                        for name in ("point", "gradient")
                    )
                )

    def _turn(self, points: Array, gradients: Array) -> None:
        """Choose axes on which points and gradients scatter alike, as for a standard normal."""

        def scatter(rows: Array) -> Array:
            rows, size = rows - rows.mean(axis=0), rows.shape[1]
            return (rows.T @ rows + size / 2 * np.eye(size)) / (len(rows) + size / 2)

        spread = scatter(np.linalg.solve(self.axes.T, points.T).T)
        root = matrix_root(scatter(gradients @ self.axes.T))
        inverse = np.linalg.inv(root)
        self.axes = matrix_root(inverse @ matrix_root(root @ spread @ root) @ inverse) @ self.axes
