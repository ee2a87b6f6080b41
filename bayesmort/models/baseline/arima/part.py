"""The ARIMA baseline as a part: its keys, its design and its notes."""

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from bayesmort._core.arrays import Array
from bayesmort.data.series import History
from bayesmort.errors import InputError, UnusableSeries, count
from bayesmort.models.baseline.arima import model, posterior
from bayesmort.models.baseline.arima.prediction import predict
from bayesmort.models.baseline.reference import RegressionSettings
from bayesmort.models.baseline.seasonal import exposure, harmonic_names, harmonics
from bayesmort.parts import BaselineTraits, Forecast, Labelled, Mode, Note, PartModel, Run
from bayesmort.parts.pymc_model import NoPyMCModel

_Order = Annotated[int, Field(ge=0, le=7, strict=True)]


class Arima(RegressionSettings):
    """A regression for the square root of the counts, with ARIMA errors.

    Attributes
    ----------
    years
        How many years before the cutoff to fit on.
    order
        How many autoregressive terms, differences (0 or 1) and moving averages.
    harmonics
        How many yearly cycles.
    trend
        Whether to fit a linear trend. With a difference, it is the drift.

    Examples
    --------
    >>> Arima(order=[2, 0, 0]).order
    (2, 0, 0)
    """

    kind: Literal["arima"] = "arima"
    years: int = Field(5, ge=2, le=50)
    order: tuple[_Order, Annotated[int, Field(ge=0, le=1)], _Order] = (1, 0, 1)
    harmonics: int = Field(2, ge=0, le=5)
    trend: bool = True

    def forecast(self, history: History, run: Run) -> Forecast:
        """Forecast the target periods, with paths that follow the errors' autocorrelation."""
        if self.reference_end(history) > history.first_target:
            raise InputError(
                "The arima baseline forecasts from its last count, so baseline.cutoff must precede "
                "the start. Leave it out, or start later."
            )
        reference, notes = self.reference_periods(history, self.years)
        names, design = self._design(history, reference)
        exposures = exposure(history, self.population_offset)
        exposures /= exposures[reference].mean()
        roots = np.full(len(exposures), np.nan)
        roots[reference] = np.sqrt(history.deaths[reference] / exposures[reference])
        if np.ptp(roots[reference]) == 0:
            raise UnusableSeries("its reference counts are all equal.", remedy="Choose serfling.")

        # The fitted series runs from the first reference period to the last target. A blank
        # covariate is given to statsmodels as zero, and its period's forecast is blanked.
        first = reference[0]
        state_space = model.state_space(roots[first:], np.nan_to_num(design[first:]), self.order)
        if run.mode == "bayesian":
            best, parameters, converged = posterior.approximate(state_space, run.rng)
        else:
            best, converged = model.maximum_likelihood(state_space)
            parameters = best[None]
        has_covariates = np.isfinite(design).all(axis=1)
        target_exposures = np.where(has_covariates, exposures, np.nan)[history.targets]
        first_target = history.first_target - first
        forecast = predict(
            state_space, parameters, first_target, target_exposures, len(reference), run
        )
        notes.append(
            Note(
                "series have an ARIMA fit that did not converge.",
                int(not converged),
                warn=True,
                code="not-converged",
                remedy="Lower baseline.order.",
            )
        )
        estimates = model.estimates(state_space, best, len(names))
        return replace(
            forecast,
            details={"coefficient": Labelled(("term",), estimates)},
            coords={"term": np.array([*names, *state_space.param_names], object)},
            notes=notes,
        )

    def pymc_model(self, history: History) -> PartModel:
        """Raise an error that names a similar baseline which has a PyMC model."""
        raise NoPyMCModel(
            "The arima baseline has no PyMC model. Use adaptive, which is akin to it."
        )

    def traits(self) -> BaselineTraits:
        """State that it is slow, since it maximises a likelihood numerically."""
        return replace(super().traits(), is_slow=True)

    def describe(self, mode: Mode) -> str:
        """Describe the model for a methods section."""
        trend = "a linear trend and " if self.trend else ""
        limits = "Its limits include the error of the regression"
        if mode == "bayesian":
            limits += " and, by Laplace's approximation, that of the ARIMA parameters"
        return (
            "Expected deaths come from a regression of the square root of the counts on "
            f"{trend}{count(self.harmonics, 'yearly harmonic')} with "
            f"ARIMA{self.order} errors, fitted to the {self.years} years before the cutoff."
            f"{self.describe_terms()} {limits}."
        )

    def _design(self, history: History, reference: Array) -> tuple[list[str], Array]:
        """Return the names of the regression's terms, and its design shaped (period, term)."""
        names, columns = [], []
        # Differencing removes a constant, so a differenced model has no level.
        _, differences, _ = self.order
        if differences == 0:
            names.append("level")
            columns.append(np.ones(len(history.dates)))
        if self.trend:
            names.append("trend")
            columns.append(history.years - history.years[reference].mean())

        weekday_names, weekday_columns = history.weekdays
        names += [*harmonic_names(self.harmonics), *weekday_names]
        columns += [harmonics(history.years, self.harmonics), weekday_columns]

        # With no prior to hold it, the coefficient of a constant covariate could not be estimated.
        covariates = self.covariate_matrix(history, reference)
        varies = np.ptp(covariates[reference], axis=0) > 0
        names += [name for name, is_used in zip(self.covariates, varies, strict=True) if is_used]
        columns.append(covariates[:, varies])
        return names, np.column_stack(columns)
