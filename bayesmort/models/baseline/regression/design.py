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
        a ``"smooth"`` is a penalty, which holds in the frequentist mode too.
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
        return cls(["trend"], (years - centre)[:, None], prior_sd)

    @classmethod
    def smooth(cls, name: str, columns: Array, prior_sd: float | None) -> "Terms":
        """Return the numbered columns of a penalised spline."""
        names = [f"{name} {number + 1}" for number in range(columns.shape[1])]
        return cls(names, columns, prior_sd, "smooth")


@dataclass(frozen=True)
class Design:
    """One series ready to be fitted on the periods `reference`."""

    history: History
    family: Family
    terms: Sequence[Terms]
    size: Array
    reference: Array
    notes: Sequence[Note]

    def each_term(self, values: Sequence[object]) -> Array:
        """Repeat one value for each group of terms over its columns."""
        pairs = zip(values, self.terms, strict=True)
        return np.concatenate([np.broadcast_to(np.asarray(v), len(t.names)) for v, t in pairs])

    def has_role(self, role: str) -> Array:
        """Tell which columns have a role."""
        return self.each_term([terms.role == role for terms in self.terms])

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
        """The reference periods."""
        rows, history = self.reference, self.history
        hidden = history.suppressed[rows] & (self.family != "normal")
        counts, bounds = history.deaths[rows], history.censored(rows[hidden])
        return Problem(self.family, self.matrix[rows], counts, self.size[rows], hidden, bounds)

    @cached_property
    def empty(self) -> Array:
        """Which columns are zero in all reference periods."""
        return ~self.problem.design.any(axis=0)

    @cached_property
    def ahead(self) -> Array:
        """The rows of the targets, with zero for a blank covariate; see `known`."""
        return np.nan_to_num(self.matrix[self.history.targets])

    @cached_property
    def unseen(self) -> Array:
        """Which targets need a coefficient that no reference period informs."""
        return self.ahead[:, self.empty].any(axis=1)

    @cached_property
    def known(self) -> Array:
        """Which targets can be forecast."""
        return np.isfinite(self.matrix[self.history.targets]).all(axis=1) & ~self.unseen

    @property
    def least_mean(self) -> float:
        """The floor of an expected count: half a death in the whole reference period."""
        return HALF_DEATH / len(self.reference)

    @cached_property
    def prior_centre(self) -> Array:
        """The mean of each coefficient's prior."""
        typical = self.problem.typical
        return self.has_role("level") * (typical if self.family == "normal" else np.log(typical))

    def prior_precision(self, sds: Sequence[float]) -> Array:
        """Return the precision of each coefficient's prior, given each group's relative sd."""
        scale = self.problem.typical if self.family == "normal" else 1.0
        return (self.each_term(sds) * scale) ** -2.0
