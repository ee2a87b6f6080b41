"""EuroMOMO's baseline: a line and a yearly cycle through spring and autumn, and its z-score."""

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from bayesmort._core.arrays import Array
from bayesmort._core.intervals import normal_reach
from bayesmort.data.calendars import published_week
from bayesmort.data.series import History
from bayesmort.errors import UnusableSeries
from bayesmort.models.baseline.agencies.part import Agency
from bayesmort.models.baseline.regression.design import Terms
from bayesmort.models.baseline.regression.fitting import Fitted
from bayesmort.models.baseline.regression.problem import Family
from bayesmort.models.baseline.seasonal import is_southern
from bayesmort.parts import Forecast, Labelled, Note, Run
from bayesmort.strata.dimensions import ages_of

_Week = Annotated[int, Field(ge=1, le=53)]
# EuroMOMO's own choices: the weeks that it fits on, and the age from which it fits a season.
_MILD_WEEKS = ((16, 25), (37, 44))
_SEASON_FROM_AGE = 15
# On this power of a count, the Poisson distribution is nearly symmetric.
_POWER = 2 / 3


class EuroMomo(Agency):
    """A quasi-Poisson regression on the weeks that are least often hit by influenza or heat.

    Attributes
    ----------
    years
        The default is 290 weeks.
    weeks
        The first and last number of each run of weeks to fit on.
    season
        Whether to fit the yearly cycle. ``"by-age"`` leaves it out for ages under 15.

    Examples
    --------
    >>> EuroMomo().weeks
    ((16, 25), (37, 44))
    """

    kind: Literal["euromomo"] = "euromomo"
    years: float = Field(5.56, ge=2, le=50)  # type: ignore[assignment]
    weeks: tuple[tuple[_Week, _Week], ...] = _MILD_WEEKS
    season: bool | Literal["by-age"] = "by-age"

    def _family(self) -> Family:
        return "quasi-poisson"

    def _reference(self, history: History) -> tuple[Array, list[Note]]:
        self._require_frequency(history, "weekly")
        reference, notes = super()._reference(history)
        _, numbers = published_week(history.dates[reference])
        wanted = [week for first, last in self.weeks for week in range(first, last + 1)]
        kept = np.isin(numbers, wanted)
        if not kept.any():
            raise UnusableSeries(
                "it has no counts in baseline.weeks.", remedy="Fit on other weeks."
            )
        southern = Note(
            "series have their winter in mid-year, and EuroMOMO's weeks are meant for the north.",
            int(self.weeks == _MILD_WEEKS and is_southern(history, reference)),
            warn=True,
            code="southern-winter",
            remedy="Set baseline.weeks = [[11, 18], [42, 51]].",
        )
        young = Note(
            "series are of ages under 15, and have no yearly cycle.",
            int(self._is_young(history)),
            code="no-yearly-cycle",
        )
        return reference[kept], [*notes, southern, young]

    def _is_young(self, history: History) -> bool:
        ages = ages_of(history.labels)
        return self.season == "by-age" and ages is not None and ages[1] <= _SEASON_FROM_AGE

    def _terms(self, history: History, reference: Array) -> list[Terms]:
        cycles = 1 if self.season and not self._is_young(history) else 0
        return self._line_and_cycle(history, reference, cycles)

    def _more_details(self, fitted: Fitted) -> dict[str, Labelled]:
        """Keep `z_unit`, the sd of a count to the power 2/3, by the delta method."""
        mean = fitted.blanked(fitted.expected)
        variance = fitted.solution.dispersion * mean + fitted.forecast_variance
        return {"z_unit": Labelled(("date",), _POWER * mean ** (_POWER - 1) * np.sqrt(variance))}

    def forecast(self, history: History, run: Run) -> Forecast:
        """Forecast the target periods. The frequentist limits are those of the z-score."""
        found = super().forecast(history, run)
        if run.mode == "bayesian":
            return found
        expected, unit = found.expected, found.details["z_unit"].values
        z = normal_reach(run.level)
        # Only the limits follow the z-score. Draws of it would be too high on average, which adds
        # up in totals.
        return replace(found, limits=(_count_at(-z, expected, unit), _count_at(z, expected, unit)))

    def _frequentist_limits(self) -> str:
        return "Its limits are the counts at which EuroMOMO's z-score reaches the normal quantile."

    def _method(self) -> str:
        weeks = " and ".join(f"{first} to {last}" for first, last in self.weeks)
        if self.season == "by-age":
            season = " and, from age 15, a yearly harmonic"
        else:
            season = " and a yearly harmonic" if self.season else ""
        return (
            f"Expected deaths come from EuroMOMO's quasi-Poisson regression on a linear trend"
            f"{season}, fitted to weeks {weeks} of the {self.years:g} years before the cutoff."
        )


def z_score(deaths: Array, expected: Array, unit: Array) -> Array:
    """Return EuroMOMO's z-score of a week, given the baseline's `z_unit`."""
    return (deaths**_POWER - expected**_POWER) / unit


def _count_at(z: float, expected: Array, unit: Array) -> Array:
    """Return the count that has a given z-score."""
    return np.maximum(expected**_POWER + z * unit, 0) ** (1 / _POWER)
