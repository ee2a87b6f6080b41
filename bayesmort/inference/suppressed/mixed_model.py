"""A linear mixed model of many series' coefficients, with effects of crossed groups.

    b[i] ~ Normal(sum over the groups g of i of u[g], diag(own[i]))
    u[g] ~ Normal(0, diag(shared[g]))

The log likelihood of b[i] is ``scores[i] @ b - b @ information[i] @ b / 2``. Each b is integrated
out exactly. The u may be too many for a dense solution, so they are found by conjugate gradients.
Their errors solve the same equations for a random right side, whose covariance is the precision.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bayesmort._core.arrays import Array

# The relative residual at which conjugate gradients stop. Each solution starts from the last.
_TOLERANCE = 1e-2
# Makes the information of a term that no count informs positive.
_JITTER = 1e-6


class Groups(NamedTuple):
    """The groups that share effects. Series that are in all the same groups form a *cell*.

    Attributes
    ----------
    design
        A sparse matrix, shaped (cell, group), which marks the groups of each cell.
    grouping
        Of each group. Grouping 0 has one group, of all series.
    cell
        Of each series.
    """

    design: Any
    grouping: Array
    cell: Array

    @classmethod
    def of(cls, groupings: Sequence[Array]) -> "Groups":
        """Make the groups, from every series' label in each grouping."""
        from scipy.sparse import csr_array

        codes = [np.zeros(len(groupings[0]), int)]
        for labels in groupings:
            distinct, code = np.unique(labels, return_inverse=True)
            # One label would repeat the common effect, and one for each series their own.
            if 1 < len(distinct) < len(labels):
                codes.append(code)
        cells, cell = np.unique(np.transpose(codes), axis=0, return_inverse=True)
        sizes = cells.max(axis=0) + 1
        rows, columns = np.arange(len(cells)).repeat(len(sizes)), cells + sizes.cumsum() - sizes
        design = csr_array((np.ones(cells.size), (rows, columns.ravel())))
        return cls(design, np.arange(len(sizes)).repeat(sizes), cell.ravel())

    def of_cells(self, of_groups: Array) -> Array:
        """Add up the values of each cell's groups."""
        return _times(self.design, of_groups)

    def of_groups(self, of_cells: Array) -> Array:
        """Add up the values of each group's cells."""
        return _times(self.design.T, of_cells)

    def by_cell(self, of_series: Array) -> Array:
        """Add up the values of each cell's series."""
        from scipy.sparse import csr_array

        count = len(self.cell)
        return _times(csr_array((np.ones(count), (self.cell, np.arange(count)))), of_series)


def _times(matrix: Any, values: Array) -> Array:
    return (matrix @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])


class Posterior(NamedTuple):
    """The posterior of the coefficients.

    Attributes
    ----------
    means, deviations
        Of b, and of b less the effects of its groups, shaped (series, term).
    covariances, passed_on
        The covariance of b given u, and the derivative of its mean by those effects. Both are
        shaped (series, term, term).
    errors, cell
        Draws of the errors of each cell's effects, shaped (cell, term, perturbation), and the cell
        of each series.
    mean_square_effects
        Of u, shaped (group, term).
    """

    means: Array
    deviations: Array
    covariances: Array
    passed_on: Array
    errors: Array
    cell: Array
    mean_square_effects: Array

    def shared_errors(self, series: int | slice) -> Array:
        """Return the errors of some series' b that are due to u, with the perturbations last."""
        return self.passed_on[series] @ self.errors[self.cell[series]]


class MixedModel:
    """The model of some groups, which is solved again as its likelihoods and variances change."""

    def __init__(
        self, groups: Groups, terms: int, perturbations: int, rng: np.random.Generator
    ) -> None:
        self._groups = groups
        self._noise = [
            rng.standard_normal((it, terms, perturbations)) for it in groups.design.shape
        ]
        # The last solution: the mean of u, and then its errors.
        self._effects = np.zeros((len(groups.grouping), terms, 1 + perturbations))

    def solve(
        self, information: Array, scores: Array, own: Array, shared: Array, perturbations: int
    ) -> Posterior:
        """Return the posterior. Each series' matrix of `information` is flattened."""
        groups, identity = self._groups, np.eye(own.shape[1])
        precisions = information.reshape(-1, *identity.shape) + identity / own[:, None]
        covariances = np.linalg.inv(precisions)
        passed_on = covariances / own[:, None]
        without_effects = np.einsum("ijk,ik->ij", covariances, scores)
        effects = self._effects[..., : 1 + perturbations]
        effects[:] = self._solved(
            groups.by_cell((identity - passed_on) / own[..., None]),
            groups.by_cell(without_effects / own),
            shared,
            effects,
        )
        of_cells = groups.of_cells(effects)
        centres = of_cells[groups.cell, :, 0]
        means = without_effects + np.einsum("ijk,ik->ij", passed_on, centres)
        squares = effects[..., 0] ** 2 + (effects[..., 1:] ** 2).mean(axis=-1)
        errors = of_cells[..., 1:]
        return Posterior(
            means, means - centres, covariances, passed_on, errors, groups.cell, squares
        )

    def _solved(self, information: Array, scores: Array, variances: Array, start: Array) -> Array:
        """Solve for u and its errors, given what each cell says of the sum of its effects."""
        from scipy.sparse.linalg import LinearOperator, cg

        groups, identity, variances = self._groups, np.eye(start.shape[1]), variances[..., None]
        of_cells, of_groups = (it[..., : start.shape[2] - 1] for it in self._noise)
        roots = np.linalg.cholesky(information + _JITTER * identity)
        perturbed = groups.of_groups(roots @ of_cells) + of_groups / np.sqrt(variances)
        right = np.dstack([groups.of_groups(scores), perturbed])
        # The preconditioner solves for each group as if the others were known.
        blocks = np.linalg.inv(groups.of_groups(information) + identity / variances)

        def times_precision(flat: Array) -> Array:
            effects = flat.reshape(start.shape)
            from_counts = groups.of_groups(information @ groups.of_cells(effects))
            return (from_counts + effects / variances).ravel()

        def preconditioned(flat: Array) -> Array:
            return (blocks @ flat.reshape(start.shape)).ravel()

        precision, preconditioner = (
            LinearOperator((start.size, start.size), it, dtype=float)
            for it in (times_precision, preconditioned)
        )
        # Only the change is solved for, so that the tolerance tightens as the rounds converge.
        residual = right.ravel() - times_precision(start)
        change, _ = cg(precision, residual, rtol=_TOLERANCE, M=preconditioner)
        return start + change.reshape(start.shape)
