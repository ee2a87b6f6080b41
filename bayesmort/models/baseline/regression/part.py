"""The regression as a part, and the methods by which a kind says what it is."""

from dataclasses import replace

import numpy as np
from pydantic import Field

from bayesmort._core.arrays import Array
from bayesmort.data.calendars import Frequency, period_name
from bayesmort.data.series import History
from bayesmort.errors import OtherFrequency
from bayesmort.models.baseline import residuals
from bayesmort.models.baseline.reference import RegressionSettings
from bayesmort.models.baseline.regression import frequentist
from bayesmort.models.baseline.regression.bayesian import BayesianFit
from bayesmort.models.baseline.regression.design import Design, Terms
from bayesmort.models.baseline.regression.fitting import Fitted, fit
from bayesmort.models.baseline.regression.problem import Family
from bayesmort.models.baseline.regression.settings import RegressionPriors
from bayesmort.models.baseline.seasonal import exposure
from bayesmort.parts import BaselineTraits, Forecast, Labelled, Mode, Note, PartModel, Run


class Regression(RegressionSettings):
    """One regression on the last `years` before the cutoff."""

    years: int = Field(5, ge=2, le=50)
    priors: RegressionPriors = Field(default_factory=RegressionPriors)

    def forecast(self, history: History, run: Run) -> Forecast:
        """Forecast the target periods of one series."""
        if run.mode == "bayesian":
            bayesian = self.bayesian_fit(history)
            fitted, forecast = bayesian.fitted, bayesian.forecast(run)
        else:
            fitted = self._frequentist_fit(self._design(history))
            forecast = frequentist.forecast(fitted, run, self._variance_groups(history))
        return replace(
            forecast,
            details={**forecast.details, **self._more_details(fitted)},
            notes=[*forecast.notes, *self._more_notes(fitted)],
        )

    def pymc_model(self, history: History) -> PartModel:
        """Return the regression and its residual process, and the steps to counts."""
        return self.bayesian_fit(history).pymc_model()

    def bayesian_fit(self, history: History) -> BayesianFit:
        """Find the posterior mode, and prepare all else that the Bayesian mode needs."""
        fitted = fit(self._design(history), with_priors=True)
        spectrum = residuals.Spectrum.from_history(
            self._unexplained(fitted), self.priors.residual_years, self.population_offset
        )
        return BayesianFit(fitted, spectrum, self.priors, self._has_trend())

    def traits(self) -> BaselineTraits:
        """State that a model of counts takes suppressed ones, and least squares does not."""
        return replace(super().traits(), uses_bounds=self._family() != "normal")

    def describe(self, mode: Mode) -> str:
        """Say what this baseline does."""
        limits = self._bayesian_limits() if mode == "bayesian" else self._frequentist_limits()
        return f"{self._method()}{self.describe_terms()} {limits}"

    # A kind must define the next three methods.

    def _family(self) -> Family:
        """Name the likelihood, which also sets the link."""
        raise NotImplementedError

    def _terms(self, history: History, reference: Array) -> list[Terms]:
        """Return the columns, given the reference periods. Weekdays and covariates are added."""
        raise NotImplementedError

    def _method(self) -> str:
        """Say in a sentence where the expected deaths come from."""
        raise NotImplementedError

    # It may override these.

    def _reference(self, history: History) -> tuple[Array, list[Note]]:
        """Return the indices of the periods to fit on, and notes on those left out."""
        return self.reference_periods(history, self.years)

    def _ordinary(self, history: History) -> Array:
        """Tell which periods show the variation that the Bayesian intervals should cover."""
        return ~self.excluded(history)

    def _exposure(self, history: History) -> Array:
        """Return what the mean of each period is proportional to."""
        return exposure(history, self.population_offset)

    def _has_trend(self) -> bool:
        """Tell whether the columns hold a trend. If not, Bayesian intervals allow for one."""
        return True

    def _frequentist_fit(self, design: Design) -> Fitted:
        """Estimate the coefficients in the frequentist mode."""
        return fit(design, with_priors=False)

    def _variance_groups(self, history: History) -> Array | None:
        """Label the periods that share a residual variance in frequentist least squares."""
        return None

    def _more_details(self, fitted: Fitted) -> dict[str, Labelled]:
        """Return point values to keep beside the coefficients."""
        return {}

    def _more_notes(self, fitted: Fitted) -> list[Note]:
        """Return the notes that only this kind has."""
        return []

    def _frequentist_limits(self) -> str:
        """Say in a sentence what the frequentist limits are."""
        if self._family() == "normal":
            return "Its limits are Student's t prediction limits."
        return "Its limits are negative binomial quantiles that include the forecast's error."

    def _bayesian_limits(self) -> str:
        """Say what the Bayesian intervals include."""
        text = (
            "Its intervals include the uncertainty of the coefficients and the dispersion, "
            "autocorrelated shocks and a drifting level."
        )
        if not self._has_trend():
            text += " They are widened for the trend that it leaves out."
        return text

    # The rest serves every kind.

    def _require_frequency(self, history: History, frequency: Frequency) -> None:
        if history.frequency != frequency:
            raise OtherFrequency(
                f"The baseline {self.kind!r} takes {period_name(frequency)}s here, and these "
                f"counts are {history.frequency}. Choose serfling, or give {frequency} counts."
            )

    def _design(self, history: History) -> Design:
        """Lay out one series, with the kind's own columns and then weekdays and covariates."""
        reference, notes = self._reference(history)
        terms = self._terms(history, reference)
        weekday_names, weekday_columns = history.weekdays
        terms.append(Terms(weekday_names, weekday_columns, self.priors.weekday_sd))
        taken = {name for group in terms for name in group.names}
        terms.append(
            Terms(
                [f"covariate {name}" if name in taken else name for name in self.covariates],
                self.covariate_matrix(history, reference),
                self.priors.covariate_sd,
                role="covariate",
                units=self.covariate_scales(history, reference),
            )
        )
        unscaled = self._exposure(history)
        relative_exposure = unscaled / unscaled[reference].mean()
        return Design(history, self._family(), terms, relative_exposure, reference, notes)

    def _unexplained(self, fitted: Fitted) -> History:
        """Return the ordinary periods of the history, less the effects of the covariates."""
        design, history = fitted.design, fitted.design.history
        columns = design.has_role("covariate")
        effect = design.matrix[:, columns] @ fitted.solution.coefficients[columns]
        if design.family == "normal":
            deaths = np.maximum(history.deaths - design.exposure * effect, 0)
        else:
            deaths = history.deaths / design.problem.mean(effect, exposure=np.ones(1))
        return replace(history, deaths=np.where(self._ordinary(history), deaths, np.nan))
