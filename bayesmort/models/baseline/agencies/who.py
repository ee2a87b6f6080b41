"""WHO's baseline of 2022: splines of the whole year and of the month."""

from typing import Literal

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.data.calendars import year_and_number
from bayesmort.data.series import History
from bayesmort.models.baseline.agencies import Agency
from bayesmort.models.baseline.regression.design import Design, Terms
from bayesmort.models.baseline.regression.problem import Family
from bayesmort.models.baseline.spline import smooth_basis


class Who(Agency):
    """A negative binomial regression of monthly counts, smoothed by REML.

    Attributes
    ----------
    trend
        ``"spline"`` has a knot at each year. WHO later gave Germany and Sweden the ``"line"``.

    Examples
    --------
    >>> Who().takes_months()
    True
    """

    kind: Literal["who"] = "who"
    trend: Literal["spline", "line"] = "spline"

    def takes_months(self) -> bool:
        """Tell that it does."""
        return True

    def _family(self) -> Family:
        return "negative-binomial"

    def _design(self, history: History) -> Design:
        self._require(history, "monthly")
        return super()._design(history)

    def _exposure(self, history: History) -> Array:
        return super()._exposure(history) / history.days

    def _terms(self, history: History, reference: Array) -> list[Terms]:
        years, months = year_and_number(history.dates, "monthly")
        seen = np.unique(years[reference])
        # January and December are the two ends of the cycle, so they have the same effect.
        smooths = {"season": smooth_basis((months - 1) / 11, 11, cyclic=True)}
        if self.trend == "spline" and len(seen) > 2:
            smooths["bend"] = smooth_basis((years - seen[0]) / np.ptp(seen), len(seen), False)
        terms = [
            Terms(["level"], np.ones((len(years), 1)), self.priors.level_sd, "level"),
            Terms(["trend"], (years - seen.mean())[:, None], self.priors.trend_sd),
        ]
        for name, columns in smooths.items():
            names = [f"{name} {number + 1}" for number in range(columns.shape[1])]
            terms.append(Terms(names, columns, None, "smooth"))
        return terms

    def _method(self) -> str:
        trend = "a penalised cubic spline of" if self.trend == "spline" else "a line in"
        return (
            f"Expected deaths come from WHO's negative binomial regression on {trend} the year and "
            f"a cyclic spline of the month, fitted to the {self.years} years before the cutoff."
        )
