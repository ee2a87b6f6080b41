"""The delay model that is a function of PyMC."""

from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import Field, field_validator

from bayesmort._core.arrays import Array
from bayesmort._core.counts import HALF_DEATH
from bayesmort._core.settings import is_none
from bayesmort.data.calendars import mean_days
from bayesmort.data.series import Triangle
from bayesmort.errors import UnusableSeries
from bayesmort.models.delay.growth import Growth
from bayesmort.models.pymc_parts.delay_data import DelayData, growing_pairs, latest_ages
from bayesmort.models.pymc_parts.graph import Graph, built_for
from bayesmort.models.pymc_parts.keys import FunctionPart
from bayesmort.models.pymc_parts.mistakes import Role
from bayesmort.parts import (
    Delay,
    DelayTraits,
    Labelled,
    Mode,
    Note,
    Nowcast,
    PartModel,
    Run,
    Step,
    require_bayesian,
)

_ROLE = Role(
    prediction="unreported",
    meaning="the deaths that each of data.reported still lacks",
    example='pm.Binomial("earlier", data.later, share, observed=data.earlier)',
    prefix="delay_",
    by_date=("unreported", "completeness"),
    reserved=("delay_backlog", "delay_date", "delay_pair", "delay_reported_date"),
    # Completeness and excess explain the same latest counts, which bends the posterior.
    target_accept=0.98,
)
# A count that will be revised down is over 1 complete. Far more than that is a percentage.
_MOST_COMPLETE = 2


class FunctionDelay(FunctionPart, Delay):
    """The base of every part that `pymc_delay` makes.

    Attributes
    ----------
    horizon
        The age in weeks from which a count is taken as final.
    window
        How many of the latest snapshots to learn from. By default all.
    thin_after
        The age in periods from which a count is paired with one a quarter older, and not with the
        next. By default none is.
    """

    horizon: float = Field(104.0, gt=1)
    window: int | None = Field(None, ge=1)
    thin_after: float | None = Field(None, ge=0)

    @field_validator("window", "thin_after", mode="before")
    @classmethod
    def _unset(cls, value: Any) -> Any:
        return None if is_none(value) else value

    def traits(self) -> DelayTraits:
        """State that it samples by NUTS."""
        return replace(
            super().traits(), is_slow=True, compiles=True, source=self.user_function.source
        )

    def describe(self, mode: Mode) -> str:
        """Name the function and its keys, for a methods section."""
        return (
            f"Counts are adjusted for reporting delay by the PyMC model {self.user_function.name!r}"
            f"{self.described_keys()}, fitted by NUTS. Nothing in it feeds back into the baseline."
        )

    def nowcast(self, triangle: Triangle, expected: Array, run: Run) -> Nowcast:
        """Sample the posterior, and draw ``unreported`` for each of its draws."""
        name = f"PyMC delay model {self.user_function.name!r}"
        require_bayesian(run.mode, name, "delay.kind=brookmeyer")
        reported, rows = triangle.reported, self._open_rows(triangle)
        completeness = np.where(np.isnan(reported), np.nan, 1.0)
        if not len(rows):
            counts = np.tile(reported, (run.draws, 1))
            notes = self._notes(triangle)
            return Nowcast(adjusted=reported, completeness=completeness, counts=counts, notes=notes)
        graph = built_for(run) or self._graph(triangle, expected, rows)
        posterior = run.sample(graph.block)
        draws = graph.predict(posterior, _steps(graph, triangle, rows), run.rng)
        graph.require_within("unreported", draws["delay_unreported"], -np.inf, np.inf)
        counts = reported + draws["delay_backlog"]
        adjusted = counts.mean(axis=0)
        if "delay_completeness" in draws:
            graph.require_within("completeness", draws["delay_completeness"], 0, _MOST_COMPLETE)
            completeness[rows] = draws["delay_completeness"].mean(axis=0)
        else:
            # A period is at least as complete as a later one, whatever chance did to its count.
            shares = ((reported + HALF_DEATH) / (adjusted + HALF_DEATH))[rows]
            completeness[rows] = np.maximum.accumulate(shares[::-1])[::-1]
        parameters, coords = graph.parameters(posterior)
        cdf = _delay_distribution(triangle, completeness)
        return Nowcast(
            adjusted=adjusted,
            completeness=completeness,
            counts=counts,
            parameters=parameters,
            details={"delay_cdf": Labelled(("delay_period", "delay"), cdf[None])},
            coords=coords | {"delay_period": triangle.snapshots[-1:], "delay": np.arange(len(cdf))},
            notes=[*self._notes(triangle), graph.note_if_not_random()],
        )

    def pymc_model(self, triangle: Triangle, expected: Array) -> PartModel:
        """Return the function's model, with its predictions as steps."""
        rows = self._open_rows(triangle)
        if not len(rows):
            raise UnusableSeries(
                "all its counts are older than delay.horizon.", remedy="Leave out the reports."
            )
        graph = self._graph(triangle, expected, rows)
        return PartModel(graph.block, steps=lambda run: _steps(graph, triangle, rows))

    def _final_age(self, triangle: Triangle) -> float:
        return 1 + self.horizon * 7 / mean_days(triangle.frequency)

    def _open_rows(self, triangle: Triangle) -> Array:
        """Return the indices of the dates whose count may still grow."""
        is_young = latest_ages(triangle) < self._final_age(triangle)
        return np.flatnonzero(np.isfinite(triangle.reported) & is_young)

    def _graph(self, triangle: Triangle, expected: Array, rows: Array) -> Graph:
        final_age = self._final_age(triangle)
        pairs = growing_pairs(triangle, self.window, self.thin_after)
        pairs = pairs.take(pairs.age_before < final_age)
        if not len(pairs.period):
            raise UnusableSeries(
                "no two of its snapshots show the same period, so nothing shows how counts grow.",
                remedy="Give more snapshots, or raise delay.window.",
            )
        data = DelayData(triangle, expected, pairs, rows, final_age)
        return Graph(self.user_function, _ROLE, data, self.arguments())

    def _notes(self, triangle: Triangle) -> list[Note]:
        growth = Growth.across_blanks(triangle, triangle.ages)
        shown = triangle.counts[np.isfinite(triangle.counts)]
        return [
            Note(
                "downward revisions were taken off the earlier counts of their periods, and no "
                "further one is expected.",
                int((growth.added < 0).sum()),
                code="downward-revisions",
            ),
            Note(
                "deaths reported after delay.horizon are not expected again.",
                int(max(growth.added[growth.age_before >= 7 * self.horizon].sum(), 0)),
                code="very-late-deaths",
            ),
            Note(
                "counts of the reports are fractional, and were rounded for the PyMC model.",
                int((shown % 1 != 0).sum()),
                code="rounded-counts",
            ),
        ]


def _steps(graph: Graph, triangle: Triangle, rows: Array) -> list[Step]:
    """Return the graph's steps, and a last one that puts their result on all the dates."""
    of_final_counts = np.where(np.isnan(triangle.reported), np.nan, 0)

    def delay_backlog(delay_unreported: Array) -> Array:
        backlog = np.tile(of_final_counts, (len(delay_unreported), 1))
        backlog[:, rows] = delay_unreported
        return backlog

    return [*graph.steps, Step.of(delay_backlog, delay_reported_date=triangle.dates)]


def _delay_distribution(triangle: Triangle, completeness: Array) -> Array:
    """Return the completeness by delay that the latest counts have, NaN where none shows it."""
    shown = np.flatnonzero(triangle.reported_delay >= 0)
    cdf = np.full(triangle.reported_delay.max() + 1, np.nan)
    cdf[triangle.reported_delay[shown]] = completeness[shown]
    # An older period can lag behind a younger one, which a distribution cannot show.
    return np.fmax.accumulate(cdf).clip(0, 1)
