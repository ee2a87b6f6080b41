"""Counts that are known only to lie between two bounds, as suppressed ones are.

The count is negative binomial with a `mean` and a `shape`, so its variance is
``mean + mean**2 / shape``. Both broadcast against the cells, which are the last axis.
"""

from dataclasses import dataclass
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np

from bayesmort._core.arrays import Array


def numpy_math() -> Any:
    """Return NumPy under PyTensor's names, for densities that are written once for both."""
    from scipy.special import gammaln

    names = ("exp", "log", "log1p", "sqrt", "where", "maximum")
    return SimpleNamespace(gammaln=gammaln, **{name: getattr(np, name) for name in names})


def log_mass(math: Any, counts: Any, log_mean: Any, shape: Any) -> Any:
    """Return the log probability of counts, which may be fractional."""
    return (
        math.gammaln(counts + shape)
        - math.gammaln(shape)
        - math.gammaln(counts + 1)
        + counts * (log_mean - math.log(shape))
        - (counts + shape) * math.log1p(math.exp(log_mean) / shape)
    )


def log_mass_between(pt: Any, values: Any, most: Any, log_mean: Any, shape: Any) -> Any:
    """Return `Censored.log_probability` in PyTensor, given its `values` and upper bounds."""
    return log_sum_up_to(pt, values, most, log_mass(pt, values, log_mean, shape))


def log_sum_up_to(pt: Any, values: Any, most: Any, masses: Any) -> Any:
    """Add up the log masses of each cell's values, shaped (value, cell), as far as its bound."""
    # Values beyond a cell's bound get a finite log mass, since −inf would make the gradient NaN.
    return pt.logsumexp(pt.where(values <= most, masses, -1e30), axis=0)


@dataclass(frozen=True)
class Censored:
    """Cells with whole bounds, of which both are possible values.

    Examples
    --------
    >>> cells = Censored(np.array([0.0, 1.0]), np.array([9.0, 9.0]))
    >>> cells.moments(np.array([0.5, 20.0]), 1e6)[0].round(1)
    array([0.5, 8.4])
    """

    least: Array
    most: Array

    def __len__(self) -> int:
        return len(self.least)

    @cached_property
    def values(self) -> Array:
        """The possible counts, shaped (value, cell). Those of a narrow cell run on past `most`."""
        return self.least + np.arange(np.max(self.most - self.least, initial=0) + 1)[:, None]

    def log_probability(self, mean: Array, shape: Any) -> Array:
        """Return the log probability that each count lies between its bounds."""
        first = log_mass(numpy_math(), self.least, np.log(mean), shape)
        return first + np.log(self._masses(mean, shape).sum(axis=0))

    def moments(self, mean: Array, shape: Any) -> tuple[Array, Array]:
        """Return the mean and the variance of each count, given its bounds."""
        masses = self._masses(mean, shape)
        masses /= masses.sum(axis=0)
        steps = np.arange(len(masses))
        above = np.tensordot(steps, masses, 1)
        return self.least + above, np.maximum(np.tensordot(steps**2, masses, 1) - above**2, 0)

    def cumulants(self, mean: Array, shape: Any) -> tuple[Array, Array, Array]:
        """Return `moments` and the third central moment, for means shaped (cell,)."""
        masses = self._masses(mean, shape)
        masses /= masses.sum(axis=0)
        centre = (masses * self.values).sum(axis=0)
        deviations = self.values - centre
        squares = masses * deviations**2
        return centre, squares.sum(axis=0), (squares * deviations).sum(axis=0)

    def draw(self, rng: np.random.Generator, mean: Array, shape: Any) -> Array:
        """Draw one count for each mean, given its bounds."""
        reached = self._masses(mean, shape).cumsum(axis=0)
        return self.least + (reached < rng.random(reached.shape[1:]) * reached[-1]).sum(axis=0)

    def _masses(self, mean: Array, shape: Any) -> Array:
        """Return the mass of each possible value over that of the first, with the values first."""
        probability = mean / (mean + shape)
        masses = np.ones((len(self.values), *np.broadcast(probability, self.least).shape))
        for step, value in enumerate(self.values[1:], 1):
            # The ratio of successive masses, which is zero beyond a cell's upper bound.
            ratio = (value - 1 + shape) * ((value <= self.most) / value) * probability
            # A mean far above the bounds must not overflow; its probability is nil either way.
            masses[step] = np.minimum(masses[step - 1] * ratio, 1e250)
        return masses
