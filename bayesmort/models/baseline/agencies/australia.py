"""The Australian Bureau of Statistics' baseline of 2022: a robust parabola and a yearly cycle."""

from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field

from bayesmort._core.arrays import Array
from bayesmort.data.series import History
from bayesmort.models.baseline.agencies.part import Agency
from bayesmort.models.baseline.regression.design import Design, Terms
from bayesmort.models.baseline.regression.fitting import Fitted, fit
from bayesmort.models.baseline.regression.problem import Family, Problem
from bayesmort.parts import Note

# Below this, counts are so skewed that the weights cut the baseline by about 1% or more. It
# decides only on a warning.
_LEAST_DEATHS = 10
# The limit of iteratively reweighted least squares.
_MOST_ITERATIONS = 200


class Robust(Agency):
    """Least squares with Tukey's bisquare weights, which discount epidemics.

    Attributes
    ----------
    years
        Each has 52 weeks.
    quadratic
        Whether the trend has a squared term.
    tuning
        Residuals of this many robust standard deviations get no weight.

    Examples
    --------
    >>> Robust().tuning
    4.685
    """

    kind: Literal["abs"] = "abs"
    years: int = Field(4, ge=2, le=50)
    quadratic: bool = True
    tuning: float = Field(4.685, ge=2)

    def _family(self) -> Family:
        return "normal"

    def _reference(self, history: History) -> tuple[Array, list[Note]]:
        self._require_frequency(history, "weekly")
        begin = self.reference_end(history) - 52 * self.years
        return self.usable_periods(history, begin, least_years=2)

    def _terms(self, history: History, reference: Array) -> list[Terms]:
        level, trend, cycle = self._line_and_cycle(history, reference, cycles=1)
        terms = [level, trend, cycle]
        if self.quadratic:
            terms.append(Terms(["trend squared"], trend.columns**2, self.priors.trend_sd))
        return terms

    def _frequentist_fit(self, design: Design) -> Fitted:
        """Fit by least squares, and put the robust coefficients and scale in place of its own."""
        from statsmodels.robust.norms import TukeyBiweight
        from statsmodels.robust.robust_linear_model import RLM

        least_squares, problem = fit(design, with_priors=False), design.problem
        if _has_no_scale(problem):
            return least_squares
        rates, is_free = problem.counts / problem.exposure, ~design.is_empty
        model = RLM(rates, problem.design[:, is_free], TukeyBiweight(self.tuning))
        robust = model.fit(maxiter=_MOST_ITERATIONS)
        coefficients = np.zeros(len(is_free))
        coefficients[is_free] = robust.params

        dispersion = robust.scale**2 / problem.typical_deaths
        # The information is inversely proportional to the dispersion.
        ratio = least_squares.solution.dispersion / dispersion
        solution = replace(
            least_squares.solution,
            coefficients=coefficients,
            fitted=problem.mean(problem.design @ coefficients, problem.exposure),
            dispersion=dispersion,
            information=least_squares.solution.information * ratio,
            score_weights=least_squares.solution.score_weights * ratio,
        )
        return replace(least_squares, solution=solution)

    def _likelihood_design(self, own: Fitted) -> Design:
        """Replace the counts by Huber's pseudo-observations.

        With u a residual over the robust scale s, they are ``fitted + s ψ(u) / mean ψ′(u)``. Least
        squares on them gives the robust coefficients, and the usual estimate of their covariance.
        """
        from statsmodels.robust.norms import TukeyBiweight

        design, solution, problem = own.design, own.solution, own.design.problem
        if _has_no_scale(problem):
            return design
        scale = np.sqrt(problem.variance(solution.fitted, problem.exposure, solution.dispersion))
        residuals, norm = (problem.counts - solution.fitted) / scale, TukeyBiweight(self.tuning)
        bounded = scale * norm.psi(residuals) / norm.psi_deriv(residuals).mean()
        deaths = design.history.deaths.copy()
        deaths[design.reference] = solution.fitted + bounded
        return replace(design, history=replace(design.history, deaths=deaths))

    def _more_notes(self, fitted: Fitted) -> list[Note]:
        text = (
            f"series have under {_LEAST_DEATHS} deaths a week. Robust weights then lower the "
            "baseline, which adds up in sums."
        )
        is_small = int(fitted.design.problem.typical_deaths < _LEAST_DEATHS)
        remedy = "Sum the counts first, or use serfling."
        return [Note(text, is_small, warn=True, code="robust-small-counts", remedy=remedy)]

    def _frequentist_limits(self) -> str:
        return "Its limits are Student's t prediction limits with the robust scale."

    def _method(self) -> str:
        return (
            "Expected deaths come from the Australian Bureau of Statistics' robust regression on a "
            f"{'quadratic' if self.quadratic else 'linear'} trend and a yearly harmonic, fitted to "
            f"the {52 * self.years} weeks before the cutoff."
        )


def _has_no_scale(problem: Problem) -> bool:
    """Tell whether most counts are equal, as zeros are, so that nothing marks an outlier."""
    rates = problem.counts / problem.exposure
    return bool(np.median(np.abs(rates - np.median(rates))) < 1e-9)
