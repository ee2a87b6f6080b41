"""The baseline whose model is a function of PyMC."""

from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
from pydantic import Field, field_validator

from bayesmort._core.arrays import Array
from bayesmort._core.settings import is_none
from bayesmort.data.series import History
from bayesmort.models.baseline.reference import LEAST_YEARS, RegressionSettings
from bayesmort.models.baseline.suppressed import stand_ins_note
from bayesmort.models.pymc_parts.baseline_data import BaselineData
from bayesmort.models.pymc_parts.evaluation import log_density
from bayesmort.models.pymc_parts.graph import Graph, built_for
from bayesmort.models.pymc_parts.keys import FunctionPart
from bayesmort.models.pymc_parts.mistakes import Role
from bayesmort.models.pymc_parts.supplied import DATA_PREFIX, nodes_of
from bayesmort.models.pymc_parts.suppressed import (
    SUPPRESSED_DEATHS,
    add_bounds,
    likelihood_of_deaths,
)
from bayesmort.parts import (
    BaselineTraits,
    Draws,
    Forecast,
    Mode,
    Note,
    PartModel,
    Replication,
    Run,
    Step,
    require_bayesian,
)

_ROLE = Role(
    prediction="expected",
    meaning="the count of each of data.targets",
    example='pm.Poisson("deaths", mean[data.reference], observed=data.deaths)',
    prefix="",
    by_date=("expected", "expected_mean"),
    reserved=("reported", "adjusted", "excess", "replicated_deaths", "suppressed_targets"),
    target_accept=0.95,
)
# The residual plot's means and variances rest on this many replications of the reference.
_FITTED_DRAWS = 500
# A mean forecast this many times below or above all the reference's counts gets a warning.
_OFF_SCALE = 2


class FunctionBaseline(FunctionPart, RegressionSettings):
    """The base of every part that `pymc_baseline` makes.

    Attributes
    ----------
    years
        How many years before the cutoff to learn from. By default all.
    """

    takes_years: ClassVar[bool] = True

    years: int | float | None = Field(None, gt=0)

    @field_validator("years", mode="before")
    @classmethod
    def _all_years(cls, years: Any) -> Any:
        return None if is_none(years) else years

    def traits(self) -> BaselineTraits:
        """State that it samples by NUTS, and says itself if it cannot use bounds."""
        source = self.user_function.source
        traits = replace(super().traits(), takes_years=self.takes_years)
        return replace(traits, is_slow=True, uses_bounds=True, compiles=True, source=source)

    def describe(self, mode: Mode) -> str:
        """Name the function and its keys, for a methods section."""
        years = "all periods" if self.years is None else f"the {self.years} years"
        return (
            f"Expected deaths are the posterior predictive mean of the PyMC model "
            f"{self.user_function.name!r}{self.described_keys()}, fitted by NUTS to {years} before "
            f"the cutoff.{self.describe_terms()}"
        )

    def forecast(self, history: History, run: Run) -> Forecast:
        """Sample the posterior, and draw ``expected`` for each of its draws."""
        name = f"PyMC baseline {self.user_function.name!r}"
        require_bayesian(run.mode, name, "baseline.kind=serfling")
        graph, reference, notes = self._graph(history, built_for(run))
        posterior = run.sample(graph.block)
        draws = graph.predict(posterior, self._steps(graph, history), run.rng)
        parameters, coords = graph.parameters(posterior)
        counts, mean = draws["expected"], draws.get("expected_mean")
        parameters.pop("expected_mean", None)
        graph.require_within("expected", counts[:, ~self._blank_targets(history)], -np.inf, np.inf)
        notes.append(_off_scale(history, reference, np.nanmean(counts)))
        return Forecast(
            expected=counts.mean(axis=0),
            counts=counts,
            mean=None if mean is None else np.where(np.isnan(counts), np.nan, mean),
            fitted=_fitted(graph, posterior, history, reference, run.rng),
            parameters=parameters,
            coords=coords,
            notes=notes,
        )

    def pymc_model(self, history: History) -> PartModel:
        """Return the function's model, with its predictions as steps."""
        graph, reference, _ = self._graph(history)
        return PartModel(
            graph.block,
            steps=lambda run: self._steps(graph, history),
            replication=partial(_replication, graph, reference),
        )

    def _graph(
        self, history: History, built: Graph | None = None
    ) -> tuple[Graph, Array, list[Note]]:
        """Return the function's model, the periods that it learns from, and notes on them."""
        whole = max(self.reference_end(history) / history.periods_per_year, LEAST_YEARS)
        reference, notes = self.reference_periods(history, self.years or whole)
        is_suppressed = history.suppressed[reference]
        finish = add_bounds if is_suppressed.any() else None
        graph = built or Graph(
            self.user_function,
            _ROLE,
            BaselineData(history, reference, self),
            self.arguments(),
            finish,
        )
        self._require_used(graph)
        dates = history.dates[reference]
        notes += [
            Note.on(
                dates[(history.deaths[reference] % 1 != 0) & ~is_suppressed],
                "reference counts are fractional, and were rounded for the PyMC model.",
                code="rounded-counts",
            ),
            stand_ins_note(
                dates[is_suppressed & (SUPPRESSED_DEATHS not in graph.model.named_vars)],
                "Give it one discrete likelihood with observed=data.deaths.",
            ),
            graph.note_if_not_random(),
        ]
        return graph, reference, notes

    def _require_used(self, graph: Graph) -> None:
        """Refuse a key that asks for data which the function never reads."""
        read = {name.removeprefix(DATA_PREFIX) for name in nodes_of(graph.data)}
        if self.population_offset and read.isdisjoint({"exposure", "population"}):
            raise self.user_function.mistake(
                "baseline.population_offset is on, but the function reads no population, so it "
                "would change nothing. Multiply the mean by data.exposure."
            )
        for name in self.covariates:
            if read.isdisjoint({name, "covariates"}):
                raise self.user_function.mistake(
                    f"baseline.covariates names {name!r}, but the function does not read it, so "
                    f"it would change nothing. Use data[{name!r}] or data.covariates."
                )

    def _blank_targets(self, history: History) -> Array:
        return np.asarray(np.isnan(self.covariate_values(history)[history.targets]).any(axis=1))

    def _steps(self, graph: Graph, history: History) -> list[Step]:
        """Return the graph's steps, with no expected deaths where a covariate is blank."""
        is_blank = self._blank_targets(history)
        return [
            replace(step, function=partial(_blanked, step.function, is_blank))
            if step.name == "expected"
            else step
            for step in graph.steps
        ]


def _off_scale(history: History, reference: Array, expected: float) -> Note:
    """Warn if the mean forecast is far from every count that the model learnt from."""
    least, most = history.deaths[reference].min(), history.deaths[reference].max()
    return Note(
        "series have expected deaths far outside the range of the counts in their reference.",
        int(not least / _OFF_SCALE - 1 <= expected <= most * _OFF_SCALE + 1),
        warn=True,
        detail=f"They average {expected:,.1f}; the counts run from {least:,.0f} to {most:,.0f}.",
        code="expected-off-scale",
        remedy="Check that `expected` is a count, and not its log or a rate.",
    )


def _blanked(function: Any, is_blank: Array, *inputs: Any) -> Array:
    return np.where(is_blank, np.nan, function(*inputs))


def _replication(graph: Graph, reference: Array) -> Replication | None:
    """Return how to draw the reference again. A user's potential is a density with no draws."""
    model = graph.model
    deaths = likelihood_of_deaths(model, graph.data)
    if deaths is None or any(term.name != SUPPRESSED_DEATHS for term in model.potentials):
        return None
    density = log_density(model, deaths, model.rvs_to_values[deaths])
    density += model.named_vars.get(SUPPRESSED_DEATHS, 0)
    coords = {"reference_date": model.coords["reference_date"]}
    return Replication(
        graph.block,
        reference,
        graph.step("replicated_deaths", deaths, coords, reads_data=False),
        graph.step("log_likelihood", density, coords, reads_data=False),
    )


def _fitted(
    graph: Graph, posterior: Draws, history: History, reference: Array, rng: np.random.Generator
) -> tuple[Array, Array] | None:
    """Return the predictive mean and variance of the reference's counts, in every period."""
    deaths = likelihood_of_deaths(graph.model, graph.data)
    if deaths is None:
        return None
    size = len(next(iter(posterior.values())))
    thinned = {name: it[:: -(-size // _FITTED_DRAWS)] for name, it in posterior.items()}
    step = graph.step("replicated_deaths", deaths, {})
    try:
        counts = graph.predict(thinned, [step], rng)[step.name]
    except NotImplementedError:
        # A pm.CustomDist may have a density and no way to draw from it.
        return None
    mean, variance = np.full((2, len(history.dates)), np.nan)
    mean[reference], variance[reference] = counts.mean(axis=0), counts.var(axis=0)
    return mean, variance
