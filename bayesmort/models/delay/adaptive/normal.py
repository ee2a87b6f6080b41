"""A normal vector whose covariance is a sum of known matrices with unknown scales.

Its first rows are observed and the others wanted. All that is random in it is integrated out
exactly, which leaves a sampler only the scales.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from bayesmort._core.arrays import Array

_MOST_STEPS = 14
# Covariances are formed this many at a time: one matrix product serves all, within the cache.
_AT_ONCE = 8


@dataclass(frozen=True)
class ScaledNormal:
    """The observed rows and the covariances of all rows.

    Attributes
    ----------
    covariances
        First the part that has no scale, then that of a unit of each scale.
    medians, root
        The scales are ``medians * exp(root @ z)``, with z standard normal.
    """

    observed: Array
    covariances: Array
    medians: Array
    root: Array

    def scales(self, points: Array) -> Array:
        """Return the scales at rows of z."""
        return self.medians * np.exp(points @ self.root.T)

    def log_density(self, points: Array) -> Array:
        """Return the log posterior of rows of z, up to a constant."""
        values = -(points**2).sum(axis=1) / 2
        for row, factor in enumerate(self._factors(self.scales(points))):
            if factor is None:
                values[row] = -np.inf
                continue
            white = lapack.dtrtrs(factor, self.observed, lower=True)[0]
            values[row] -= white @ white / 2 + np.log(factor.diagonal()).sum()
        return values

    def with_gradient(self, points: Array) -> tuple[Array, Array]:
        """Return `log_density` and its gradient."""
        values, gradients = -(points**2).sum(axis=1) / 2, -points
        scales = self.scales(points)
        for row, factor in enumerate(self._factors(scales)):
            if factor is None:
                values[row] = -np.inf
                continue
            precision = _inverse(factor)
            weights = precision @ self.observed
            values[row] -= weights @ self.observed / 2 + np.log(factor.diagonal()).sum()
            by_variance = self._seen[1:] @ (np.outer(weights, weights) - precision).ravel()
            gradients[row] += (by_variance * scales[row] ** 2) @ self.root
        return values, gradients

    def discounted(self, rows: int, errors: float) -> tuple["ScaledNormal", Array]:
        """Add variance to any of the first rows that lies so many standard errors from the others.

        Return the result, and its likeliest z. Scoring with the average information finds it.
        """
        size, point = len(self.observed), np.zeros(len(self.medians))
        parts, added = self._seen.reshape(-1, size, size), np.zeros(size)
        for number in range(_MOST_STEPS):
            variances = self.scales(point) ** 2
            whole = np.tensordot(np.r_[1, variances], parts, 1) + np.diag(added)
            precision = _inverse(lapack.dpotrf(whole, lower=True)[0])
            weights, own = precision @ self.observed, precision.diagonal()
            moved = parts[1:] @ weights
            gradient = (
                (moved @ weights - self._seen[1:] @ precision.ravel()) * variances
            ) @ self.root
            slopes = self.root.T @ (moved * variances[:, None])
            step = np.linalg.solve(
                2 * slopes @ precision @ slopes.T + np.eye(len(point)), gradient - point
            )
            is_early = 2 * number < _MOST_STEPS
            point = point + step / max(1, np.abs(step).max()) / (1 if is_early else 2)
            if is_early:
                added[:rows] = np.maximum((weights / own / errors) ** 2 - 1 / own + added, 0)[:rows]
            if number > 3 and np.abs(step).max() < 0.03:
                break
        covariances = self.covariances.copy()
        covariances[0, :size, :size] += np.diag(added)
        return replace(self, covariances=covariances), point

    def conditional(self, scales: Array) -> tuple[Array, Array]:
        """Return the mean and the covariance of the wanted rows at one set of scales."""
        size, whole = len(self.observed), np.tensordot(np.r_[1, scales**2], self.covariances, 1)
        gain = np.linalg.solve(whole[:size, :size], whole[:size, size:]).T
        return gain @ self.observed, whole[size:, size:] - gain @ whole[:size, size:]

    def draw(self, rng: np.random.Generator, scales: Array) -> tuple[Array, Array]:
        """Return the mean of the wanted rows for each row of scales, and a draw about it.

        A free draw of all rows, less what its observed rows imply, is a conditional one.
        """
        size, sizes = len(self.observed), np.c_[np.ones(len(scales)), scales]
        free = np.zeros((len(scales), self.covariances.shape[1]))
        for scale, root in zip(sizes.T, self._roots, strict=True):
            free += (scale[:, None] * rng.standard_normal((len(scales), len(root)))) @ root
        distinct, which = np.unique(scales, axis=0, return_inverse=True)
        weights = np.full((2, len(scales), size), np.nan)
        for number, factor in enumerate(self._factors(distinct)):
            if factor is not None:
                own = np.flatnonzero(which.ravel() == number)
                solved = lapack.dpotrs(
                    factor, np.r_[[self.observed], free[own, :size]].T, lower=True
                )[0]
                weights[0, own], weights[1, own] = solved[:, 0], solved[:, 1:].T
        mean, implied = np.zeros((2, len(scales), free.shape[1] - size))
        for scale, part in zip(sizes.T[..., None], self.covariances[:, :size, size:], strict=True):
            if part.any():
                mean += scale**2 * (weights[0] @ part)
                implied += scale**2 * (weights[1] @ part)
        return mean, free[:, size:] - implied

    def _factors(self, scales: Array) -> Iterator[Array | None]:
        """Yield the Cholesky factor of the observed rows at each, or None where it fails."""
        size, variances = len(self.observed), np.c_[np.ones(len(scales)), scales**2]
        for first in range(0, len(scales), _AT_ONCE):
            for flat in variances[first : first + _AT_ONCE] @ self._seen:
                whole = flat.reshape(size, size).T
                factor, failed = lapack.dpotrf(whole, lower=True, overwrite_a=True, clean=False)
                yield None if failed else factor

    @cached_property
    def _seen(self) -> Array:
        size = len(self.observed)
        return np.ascontiguousarray(self.covariances[:, :size, :size]).reshape(-1, size * size)

    @cached_property
    def _roots(self) -> list[Array]:
        """Roots with no more rows than each covariance's rank."""
        roots = []
        for covariance in self.covariances:
            sd = np.sqrt(np.maximum(covariance.diagonal(), 1e-100))
            factor, order, rank, _ = lapack.dpstrf(covariance / np.outer(sd, sd), tol=1e-9)
            roots.append(np.triu(factor)[:rank, np.argsort(order)] * sd)
        return roots


def _inverse(factor: Array) -> Array:
    lower = np.tril(lapack.dpotri(factor, lower=True)[0])
    return lower + np.tril(lower, -1).T
