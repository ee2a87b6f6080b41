"""The ONS baseline as a part: which series are fitted together, and each one's forecast."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from bayesmort._core.arrays import Array
from bayesmort.data.series import History
from bayesmort.errors import UnusableSeries
from bayesmort.models.baseline.agencies.bayesian import CentredModel
from bayesmort.models.baseline.agencies.errors import Errors
from bayesmort.models.baseline.agencies.ons.model import SeriesModel
from bayesmort.models.baseline.agencies.ons.regression import (
    LEAST_WEEKS,
    GroupRegression,
    Predictions,
    aligned,
    group_design,
    rolling_windows,
)
from bayesmort.models.baseline.agencies.part import Agency, point_run
from bayesmort.models.baseline.plug_in import plug_in
from bayesmort.models.baseline.regression.problem import Family
from bayesmort.parts import BaselineTraits, Forecast, Group, Note, Run, Share
from bayesmort.strata.ages import age_range, contains
from bayesmort.strata.dimensions import dimension
from bayesmort.strata.labels import sex_of


@dataclass(frozen=True)
class _FromGroup:
    """What one series takes from the regressions of its group, as its `History.shared`.

    Attributes
    ----------
    predictions
        Its own, for each target.
    window_weeks
        How many weeks of each target's window the group's longest series has, or excludes.
    group_size
        How many series were fitted together.
    fitted_by
        The baseline that fitted them.
    """

    predictions: Predictions
    window_weeks: Array
    group_size: int
    fitted_by: "Ons"


class Ons(Agency):
    """A quasi-Poisson regression on age, sex, a trend and the week, on a window that rolls.

    Attributes
    ----------
    lag_years
        The window of `years` ends so long before the week that it is for.
    coarse_ages
        The ages that begin a group with its own trend, weeks and difference between the sexes.

    Examples
    --------
    >>> Ons().group_key({"region": "Wales", "age": "35-39", "sex": "F"})
    ('Wales', (30, 70), None)
    """

    kind: Literal["ons"] = "ons"
    lag_years: int = Field(1, ge=1, le=10)
    coarse_ages: tuple[Annotated[int, Field(ge=1)], ...] = (30, 70, 75, 80, 85, 90)

    def group_key(self, labels: Mapping[str, str]) -> Hashable:
        """Group the sexes, and the ages of one coarse group. Totals are not mixed with parts."""
        return tuple(self._coarse_label(header, label) for header, label in labels.items())

    def traits(self) -> BaselineTraits:
        """State that it fits sexes and ages together, and warns where it has no populations."""
        return replace(
            super().traits(),
            needs_population=False,
            uses_bounds=False,
            lag=52 * self.lag_years,
            group_key=self.group_key,
        )

    def fit_group(self, group: Group[History]) -> list[Share[History] | UnusableSeries]:
        """Fit the regressions of a group once, and give each series its own predictions."""
        members = group.members
        # Rates and counts cannot share a regression.
        positions_by_kind: dict[bool, list[int]] = {}
        for position, history in enumerate(members):
            positions_by_kind.setdefault(self._is_per_head(history), []).append(position)

        shares: dict[int, Share[History] | UnusableSeries] = {}
        for positions in positions_by_kind.values():
            results = self._fit_together([members[position] for position in positions])
            for position, result in zip(positions, results, strict=True):
                if isinstance(result, UnusableSeries):
                    shares[position] = result
                else:
                    history = replace(members[position], shared=result, peers=members)
                    shares[position] = Share(history)
        return [shares[position] for position in range(len(members))]

    def _coarse_label(self, header: str, label: str) -> Hashable:
        """Return what a label has in common with those that share its regression."""
        kind = dimension(header, [label])
        if kind == "sex" and sex_of(label) != "total":
            return None
        ages = age_range(label) if kind == "age" else None
        if ages:
            for coarse in pairwise([0, *sorted(self.coarse_ages), np.inf]):
                if contains(coarse, ages):
                    return coarse
        return label

    def _is_per_head(self, history: History) -> bool:
        return self.population_offset and history.population is not None

    def _family(self) -> Family:
        return "quasi-poisson"

    def _fit_together(self, histories: Sequence[History]) -> list[_FromGroup | UnusableSeries]:
        """Fit series that all have populations, or all have none."""
        self._require_frequency(histories[0], "weekly")
        longest = max(histories, key=lambda history: len(history.dates))
        regression = self._group_regression(histories, longest)
        is_accounted_for = np.isfinite(longest.deaths) | self.excluded(longest)
        window_weeks = (regression.windows & is_accounted_for).sum(axis=1)
        results: list[_FromGroup | UnusableSeries] = []
        for predictions in regression.predict():
            if predictions is None:
                results.append(self._too_short())
            else:
                results.append(_FromGroup(predictions, window_weeks, len(histories), self))
        return results

    def _group_regression(self, histories: Sequence[History], longest: History) -> GroupRegression:
        deaths, exposures, covariates = [], [], []
        for history in histories:
            deaths.append(np.where(self.excluded(history), np.nan, history.deaths))
            is_per_head = self._is_per_head(history)
            exposures.append(history.required_population() if is_per_head else history.days)
            covariates.append(self.covariate_values(history))
        return GroupRegression(
            deaths=aligned(deaths, len(longest.dates)),
            exposure=aligned(exposures, len(longest.dates)),
            design=group_design(histories, longest, covariates),
            windows=rolling_windows(longest, self.years, self.lag_years),
            targets=longest.targets,
            years=longest.years,
        )

    def _too_short(self) -> UnusableSeries:
        return UnusableSeries(
            f"its history is too short: no week has {LEAST_WEEKS} counts in the {self.years} "
            "years of its window.",
            remedy="Give a longer history, or start later.",
        )

    def forecast(self, history: History, run: Run) -> Forecast:
        """Forecast the target periods of one series, from its share of its group's fit."""
        if run.mode == "bayesian":
            return super().forecast(history, run)
        return self._official(history, self._share(history), run)

    def _share(self, history: History) -> _FromGroup:
        shared = history.shared
        if isinstance(shared, _FromGroup) and shared.fitted_by == self:
            return shared
        return self._fit_now(history)

    def _official(self, history: History, shared: _FromGroup, run: Run) -> Forecast:
        expected, variance, dispersion, *_ = shared.predictions
        counts, limits = plug_in(expected, variance / expected, run)
        notes = self._notes(history, shared)
        return Forecast(
            expected=expected, counts=counts, limits=limits, dispersion=dispersion, notes=notes
        )

    def _centred_model(self, history: History) -> CentredModel:
        shared = self._share(history)
        # Refuses a series whose counts before the start are too few to show its errors.
        self.reference_periods(history, self.years)
        # A series may begin later than its group.
        own = slice(-len(history.dates), None)
        predictions = shared.predictions
        fitted, ratio = predictions.fitted[own], predictions.variance_ratio[own]
        is_wanted = self._ordinary(history)
        is_wanted[self.reference_end(history) :] = False
        errors = Errors.among(history, is_wanted, fitted, fitted, ratio)
        influence = predictions.influence[:, own]
        model = SeriesModel(predictions._replace(influence=influence), errors, self.priors)
        official = self._official(history, shared, point_run())
        return CentredModel(official, model.block, model.steps, model.replication)

    def _fit_now(self, history: History) -> _FromGroup:
        """Fit a series that another baseline hands on: with its peers, or alone if it has none."""
        is_per_head = self._is_per_head(history)
        peers = [it for it in history.peers if self._is_per_head(it) == is_per_head] or [history]
        own = next(at for at, peer in enumerate(peers) if peer.labels == history.labels)
        result = self._fit_together(peers)[own]
        if isinstance(result, UnusableSeries):
            raise result
        return result

    def _notes(self, history: History, shared: _FromGroup) -> list[Note]:
        dates = history.dates[history.targets]
        return [
            Note(
                "series have no population, so their counts were modelled where the ONS models "
                "rates.",
                int(self.population_offset and not self._is_per_head(history)),
                warn=True,
                code="no-population",
                remedy="Give populations to follow it.",
            ),
            Note.on(
                dates[np.isnan(shared.predictions.expected)],
                "periods have no baseline, because their window has too few counts, or none of "
                "their week.",
                warn=True,
                code="no-baseline",
                remedy="Give a longer history, or exclude less.",
            ),
            Note.on(
                dates[shared.window_weeks <= 52 * (self.years - 1)],
                "periods have a year or more less than baseline.years of counts in their window.",
                warn=True,
                code="thin-window",
                remedy="Give a longer or more complete history, or lower baseline.years.",
            ),
            Note(
                "series share their trend and weeks with no other sex or age of this run, and "
                "were fitted alone.",
                int(shared.group_size == 1),
                code="no-peers",
            ),
        ]

    def describe_terms(self) -> str:
        """Say which offset, covariates and exclusions apply."""
        return super().describe_terms().replace("of population.", "where there are populations.")

    def _method(self) -> str:
        return (
            "Expected deaths come from the Office for National Statistics' quasi-Poisson "
            "regression on age, sex, a trend and the week, the last three by coarse age. It is "
            f"refitted for each week on the {self.years} years that end {self.lag_years * 52} "
            "weeks before it."
        )
