"""Each series' forecast, cut out of the draws of its pool."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.data.series import History
from bayesmort.models.baseline.pooled.prediction import Prediction
from bayesmort.models.baseline.pooled.prepared import Pool
from bayesmort.models.baseline.pooled.settings import COMPONENTS
from bayesmort.parts import Draws, Forecast, Labelled, Note


@dataclass(frozen=True)
class PoolDraws:
    """The draws of one pool, with `target_means`. `entropy` seeds the count noise."""

    pool: Pool
    draws: Draws
    entropy: tuple[int, ...]

    def forecast(self, row: int, history: History, notes: Sequence[Note]) -> Forecast:
        """Return the forecast of one of the pool's series."""
        pool, draws, terms = self.pool, self.draws, self.pool.terms
        expected, mean, counts = self._paths(row)
        coefficients = draws["coefficient"][:, row] @ terms.natural.T
        coefficients[:, -1] += pool.trend
        if pool.covariates:
            # What a covariate has of a line or a season is its own effect, not the series'.
            shapes = terms.natural @ pool.model.covariates[row, : terms.regular]
            slopes = draws["covariate_effect"]
            coefficients = np.c_[coefficients - slopes @ shapes.T, slopes / pool.covariate_scales]
        own = {
            "trend": coefficients[:, terms.regular - 1],
            "extra_dispersion": draws["extra_dispersion"][:, row],
            "loading": draws["loading"][:, row],
        }
        return Forecast(
            expected=expected,
            counts=counts,
            mean=mean,
            dispersion=(counts - mean).var(axis=0) / expected,
            fitted=self._fitted(self._reference_mean(row), history),
            parameters={name: Labelled((), values) for name, values in own.items()},
            details={
                "coefficient": Labelled(("term",), coefficients.mean(axis=0)[1:]),
                "standard_error": Labelled(("term",), coefficients.std(axis=0)[1:]),
                "scale": Labelled(("level", "component"), self._scales),
            },
            coords={
                "term": np.array([*terms.names[1 : terms.regular], *pool.covariates], object),
                "level": np.array(self._levels, object)[np.argsort(self._levels)],
                "component": np.array(COMPONENTS, object),
            },
            notes=notes,
        )

    def total(self, rows: Array, ratio: float, history: History, notes: Sequence[Note]) -> Forecast:
        """Return the forecast of a series that is `ratio` times the sum of some of the pool's."""
        sums = list(self._paths(rows[0]))
        for row in rows[1:]:
            sums = [it + more for it, more in zip(sums, self._paths(row), strict=True)]
        expected, mean, counts = (ratio * it for it in sums)
        dispersion = (counts - mean).var(axis=0) / expected
        fitted = self._fitted(ratio * sum(map(self._reference_mean, rows)), history)
        return Forecast(
            expected=expected,
            counts=counts,
            mean=mean,
            dispersion=dispersion,
            fitted=fitted,
            notes=notes,
        )

    def _paths(self, row: int) -> tuple[Array, Array, Array]:
        """Return the point forecast, a mean so that it adds up, and both kinds of draws."""
        mean, shocked = self.draws["target_means"][:, :, row].astype(float).swapaxes(0, 1)
        if "expected" in self.draws:
            # The user has replaced a step of the PyMC model.
            counts = self.draws["expected"][:, row]
            return counts.mean(axis=0), mean, counts
        rng, extra = np.random.default_rng((*self.entropy, row)), self.draws["extra_dispersion"]
        return (
            shocked.mean(axis=0),
            mean,
            Prediction(self.pool).counts(rng, shocked, extra[:, row], row),
        )

    @property
    def _levels(self) -> list[str]:
        return [level.name for level in self.pool.model.levels]

    @cached_property
    def _scales(self) -> Array:
        medians = np.median(self.draws["scale"], axis=0)[np.argsort(self._levels)]
        return np.where(medians > 0, medians, np.nan)

    def _reference_mean(self, row: int) -> Array:
        """Return the mean of each count that is learnt from, without drift and shocks."""
        pool, model, count = self.pool, self.pool.model, self.pool.terms.regular
        coefficients = np.zeros(len(pool.reference))
        if pool.covariates:
            coefficients = model.covariates[row] @ self.draws["covariate_effect"].mean(axis=0)
        coefficients[:count] = self.draws["coefficient"][:, row].mean(axis=0)
        return np.exp(model.offset[row] + model.basis @ coefficients) + 0 * model.counts.deaths[row]

    def _fitted(self, reference_mean: Any, history: History) -> tuple[Array, Array]:
        """Lay a mean on a series' own periods, with the variance of its counts about it."""
        mean = np.full(len(self.pool.dates), np.nan)
        mean[self.pool.reference] = reference_mean
        mean = mean[-len(history.dates) :]
        squares = (history.deaths - mean) ** 2 / mean
        return mean, mean * max(np.nansum(squares) / max(np.isfinite(squares).sum(), 1), 1)
