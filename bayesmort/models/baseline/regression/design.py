"""The columns of a regression, and one series laid out for it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort._core.counts import HALF_DEATH
from bayesmort.data.series import History
from bayesmort.models.baseline.regression.problem import Family, Problem
from bayesmort.parts import Note


@dataclass(frozen=True)
class Terms:
    """Columns that share a prior.

    Attributes
    ----------
    columns
        Their values in every period of the history, shaped (period, term).
    prior_sd
        Relative to the typical count. None has it estimated by REML.
    role
        The prior of a ``"level"`` is centred on the typical count, and any other on zero. That of
        a ``"smooth"`` is a penalty, which holds in the frequentist mode too. A ``"trend"`` is
        shrunk more than other slopes where suppressed counts are filled in.
    units
        What the columns were divided by.
    """

    names: Sequence[str]
    columns: Array
    prior_sd: float | None
    role: str = "slope"
    units: Array | float = 1.0

    @classmethod
    def level(cls, periods: int, prior_sd: float) -> "Terms":
        """Return one level for all periods."""
        return cls(["level"], np.ones((periods, 1)), prior_sd, "level")

    @classmethod
    def trend(cls, years: Array, centre: float, prior_sd: float) -> "Terms":
        """Return a linear trend."""
        return cls(["trend"], (years - centre)[:, None], prior_sd, "trend")

    @classmethod
    def smooth(cls, name: str, columns: Array, prior_sd: float | None) -> "Terms":
        """Return the numbered columns of a penalised spline."""
        names = [f"{name} {number + 1}" for number in range(columns.shape[1])]
        return cls(names, columns, prior_sd, "smooth")


@dataclass(frozen=True)
class Design:
    """One series ready to be fitted.

    Attributes
    ----------
    terms
        The groups of columns.
    exposure
        What the mean of every period is proportional to. It averages 1 over the reference.
    reference, notes
        The indices of the periods to fit on, and notes on how they were chosen.
    """

    history: History
    family: Family
    terms: Sequence[Terms]
    exposure: Array
    reference: Array
    notes: Sequence[Note]

    def by_column(self, values: Sequence[object]) -> Array:
        """Repeat one value for each group of terms over its columns."""
        repeated = [
            np.broadcast_to(np.asarray(value), len(terms.names))
            for value, terms in zip(values, self.terms, strict=True)
        ]
        return np.concatenate(repeated)

    def has_role(self, role: str) -> Array:
        """Tell which columns have a role."""
        return self.by_column([terms.role == role for terms in self.terms])

    @cached_property
    def names(self) -> list[str]:
        """The name of every column."""
        return [name for terms in self.terms for name in terms.names]

    @cached_property
    def matrix(self) -> Array:
        """All columns in all periods, NaN where a covariate is blank."""
        return np.hstack([terms.columns for terms in self.terms])

    @cached_property
    def problem(self) -> Problem:
        """The reference periods. Least squares takes a suppressed count at its stand-in."""
        rows, history = self.reference, self.history
        is_suppressed = history.suppressed[rows] & (self.family != "normal")
        return Problem(
            family=self.family,
            design=self.matrix[rows],
            counts=history.deaths[rows],
            exposure=self.exposure[rows],
            is_suppressed=is_suppressed,
            censored=history.censored(rows[is_suppressed]),
        )

    @cached_property
    def is_empty(self) -> Array:
        """Which columns are zero in all reference periods."""
        return ~self.problem.design.any(axis=0)

    @cached_property
    def target_design(self) -> Array:
        """The rows of the targets, with zero for a blank covariate; see `can_forecast`."""
        return np.nan_to_num(self.matrix[self.history.targets])

    @cached_property
    def target_exposure(self) -> Array:
        """The exposure of the targets."""
        return self.exposure[self.history.targets]

    @cached_property
    def needs_empty_column(self) -> Array:
        """Which targets need a coefficient that no reference period informs."""
        return self.target_design[:, self.is_empty].any(axis=1)

    @cached_property
    def can_forecast(self) -> Array:
        """Which targets have every covariate, and an estimate of every coefficient they need."""
        has_covariates = np.isfinite(self.matrix[self.history.targets]).all(axis=1)
        return has_covariates & ~self.needs_empty_column

    @property
    def least_mean(self) -> float:
        """The floor of an expected count: half a death in the whole reference period."""
        return HALF_DEATH / len(self.reference)

    @cached_property
    def prior_mean(self) -> Array:
        """The mean of each coefficient's prior."""
        typical = self.problem.typical_deaths
        of_level = typical if self.family == "normal" else np.log(typical)
        return np.where(self.has_role("level"), of_level, 0.0)

    def prior_precision(self, sds: Sequence[float]) -> Array:
        """Return the precision of each coefficient's prior, given each group's relative sd."""
        scale = self.problem.typical_deaths if self.family == "normal" else 1.0
        return (self.by_column(sds) * scale) ** -2.0
