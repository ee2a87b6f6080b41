"""`Brookmeyer`, the part that the core calls, and its keys. The equations are in `model.py`."""

import datetime as dt
from dataclasses import replace
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from bayesmort._core.arrays import Array
from bayesmort._core.settings import is_none
from bayesmort.data.series import Triangle
from bayesmort.models.delay.brookmeyer.fast import HazardPosterior
from bayesmort.models.delay.brookmeyer.hazards import completeness
from bayesmort.models.delay.brookmeyer.likelihood import HazardStatistics
from bayesmort.models.delay.brookmeyer.model import make_block
from bayesmort.models.delay.brookmeyer.notes import rules_applied, warnings_of_fit
from bayesmort.models.delay.brookmeyer.prediction import (
    allowance,
    bootstrap_backlog,
    prediction_steps,
)
from bayesmort.models.delay.brookmeyer.priors import BrookmeyerPriors
from bayesmort.models.delay.brookmeyer.regimes import Regimes, fit_regimes
from bayesmort.parts import (
    Block,
    Date,
    Delay,
    DelayTraits,
    Draws,
    Labelled,
    Mode,
    Nowcast,
    PartModel,
    Run,
    take_steps,
)

# This was set by judgement, and not tuned on record.
# A completeness below this is taken as zero, which expectation-maximisation only approaches.
_ZERO_COMPLETENESS = 1e-5

# Saved fits know a regime as `delay_period`.
_BY_DELAY = ("delay_period", "delay")


class _Estimates(NamedTuple):
    """What the two modes find in different ways.

    Attributes
    ----------
    cdf
        The point estimate of the completeness, shaped (regime, delay from 0).
    backlog
        Draws of the deaths still to be reported, shaped (draw, date).
    details
        Other values to keep with the fit.
    predictions
        The results of the Bayesian mode's steps.
    """

    cdf: Array
    backlog: Array
    details: dict[str, Labelled]
    predictions: Draws | None = None


class Brookmeyer(Delay):
    """One delay distribution for each reporting period, with the first week taken as complete.

    Attributes
    ----------
    first_week
        The first week, day or month of the triangle that is used. By default `start`.
    period_starts
        The weeks in which further reporting periods begin.
    """

    kind: Literal["brookmeyer"] = "brookmeyer"
    first_week: Date | None = None
    period_starts: tuple[Date, ...] = ()
    priors: BrookmeyerPriors = Field(default_factory=BrookmeyerPriors)

    @field_validator("first_week", mode="before")
    @classmethod
    def _unset(cls, week: Any) -> Any:
        return None if is_none(week) else week

    @field_validator("period_starts", mode="before")
    @classmethod
    def _as_list(cls, starts: Any) -> Any:
        if isinstance(starts, str):
            return () if is_none(starts) else [start.strip() for start in starts.split(",")]
        return [starts] if isinstance(starts, dt.date) else starts

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if list(self.period_starts) != sorted(set(self.period_starts)):
            raise ValueError("period_starts must be in order of time, with no date twice")
        return self

    def nowcast(self, triangle: Triangle, expected: Array, run: Run) -> Nowcast:
        """Divide each count by its estimated completeness."""
        regimes = fit_regimes(triangle, self.first_week, self.period_starts)
        is_bayesian = run.mode == "bayesian"
        found = self._bayesian(regimes, run) if is_bayesian else _frequentist(regimes, run)

        reported = triangle.reported
        share = np.r_[np.ones(regimes.first), regimes.completeness(found.cdf)]
        share[np.isnan(reported)] = np.nan
        share[share < _ZERO_COMPLETENESS] = 0
        if is_bayesian:
            share /= 1 - regimes.revisions.recurring
        adjusted = reported / np.where(share > 0, share, np.nan)
        details = {"delay_cdf": Labelled(_BY_DELAY, found.cdf), **found.details}
        # An altered model's point is the mean of its draws, which leaves nothing beyond it.
        if not run.altered:
            details["allowance"] = Labelled(("date",), allowance(regimes, share, found.predictions))
        return Nowcast(
            adjusted=adjusted,
            completeness=share,
            counts=np.where(np.isnan(adjusted), np.nan, reported) + found.backlog,
            details=details,
            coords={
                "delay_period": triangle.dates[regimes.starts],
                "delay": np.arange(found.cdf.shape[1]),
            },
            notes=[
                *rules_applied(regimes, regimes_asked_for=len(self.period_starts) + 1),
                *warnings_of_fit(regimes, share),
                regimes.revisions.note(triangle, modelled=is_bayesian),
            ],
        )

    def pymc_model(self, triangle: Triangle, expected: Array) -> PartModel:
        """Return the model of the hazards, and the steps to the deaths still to be reported."""
        regimes = fit_regimes(triangle, self.first_week, self.period_starts)
        _, block = self._posterior(regimes)
        return PartModel(block, steps=lambda run: prediction_steps(regimes, self.priors))

    def traits(self) -> DelayTraits:
        """State that it needs no baseline: the paper adjusts counts by their reports alone."""
        return replace(super().traits(), uses_baseline=False)

    def describe(self, mode: Mode) -> str:
        """Say what this part does, for a methods section."""
        first = f"the period of {self.first_week}" if self.first_week else "the first period"
        starts = ", ".join(map(str, self.period_starts))
        regimes = f", with new reporting periods from {starts}" if starts else ""
        if mode == "frequentist":
            intervals = "The intervals come from a parametric bootstrap."
        else:
            intervals = "The intervals include the delay distribution and its overdispersion."
        return (
            "Counts are adjusted for reporting delay by Brookmeyer and Damiano's method, taking "
            f"{first} as complete{regimes}. {intervals}"
        )

    def _posterior(self, regimes: Regimes) -> tuple[HazardPosterior, Block]:
        posterior = HazardPosterior(HazardStatistics.of(regimes.fits), self.priors)
        return posterior, make_block(posterior, regimes.triangle.dates[regimes.starts])

    def _bayesian(self, regimes: Regimes, run: Run) -> _Estimates:
        posterior, block = self._posterior(regimes)
        draws = run.sample(block)
        dispersion = draws["delay_dispersion"]
        # With these prior deaths added, reported / completeness is the posterior mean.
        extra = posterior.prior_deaths * dispersion.mean(axis=0)
        cdf = np.array(
            [fit.bayesian_completeness(row) for fit, row in zip(regimes.fits, extra, strict=True)]
        )
        if run.altered:
            # That closed form does not hold for a model that the user has changed.
            hazards = np.where(regimes.has_data, draws["delay_hazard"].mean(axis=0), 0)
            cdf = np.where(cdf > 0, completeness(hazards), cdf)
        predictions = take_steps(prediction_steps(regimes, self.priors), draws, run.rng)

        median = np.where(regimes.has_data, np.median(dispersion, axis=0), np.nan)
        from_delay_zero = np.pad(median, ((0, 0), (1, 0)), constant_values=np.nan)
        details = {"delay_dispersion": Labelled(_BY_DELAY, from_delay_zero)}
        return _Estimates(cdf, predictions["delay_backlog"], details, predictions)


def _frequentist(regimes: Regimes, run: Run) -> _Estimates:
    cdf = np.array([fit.completeness() for fit in regimes.fits])
    return _Estimates(cdf, bootstrap_backlog(run.rng, regimes, cdf, run.draws), details={})
