"""Least squares with one level for each numbered week or month of the year."""

from dataclasses import replace
from typing import Literal

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.data import calendars
from bayesmort.data.calendars import year_and_number
from bayesmort.data.series import History
from bayesmort.models.baseline.regression.design import Terms
from bayesmort.models.baseline.regression.part import Regression
from bayesmort.models.baseline.regression.problem import Family
from bayesmort.parts import BaselineTraits, Note


class PeriodEffects(Regression):
    """A level for each week or month. Week 53 is not learnt from, and takes week 52's value.

    Days share the level of their week of the year. Years have one level.

    Attributes
    ----------
    variance
        In frequentist mode: one residual variance for all, or one for each week or month.
    adjust_leap_day
        Whether monthly counts are taken per day, which gives a leap February its 29th.
    as_months
        Whether days and weeks are first turned into months.
    """

    variance: Literal["pooled", "by-period"] = "pooled"
    adjust_leap_day: bool = False
    as_months: bool = False

    def traits(self) -> BaselineTraits:
        """State whether days and weeks are to be turned into months, or else years will do."""
        traits = super().traits()
        return replace(traits, takes_months=self.as_months, takes_years=not self.as_months)

    def _family(self) -> Family:
        return "normal"

    def _reference(self, history: History) -> tuple[Array, list[Note]]:
        if self.as_months:
            self._require_frequency(history, "monthly")
        begin = self._reference_begin(history)
        reference, notes = self.usable_periods(history, begin, least_years=2)

        numbers, targets = year_and_number(history.dates, history.frequency)[1], history.targets
        dates, is_leap = history.dates, history.days[targets] == 29
        notes += [
            Note.on(
                dates[reference][numbers[reference] == 53],
                "weeks 53 were left out of the fit.",
                code="week-53-left-out",
            ),
            Note.on(
                dates[targets][numbers[targets] == 53],
                "weeks 53 take the level of week 52.",
                code="week-53-as-52",
            ),
            Note.on(
                dates[targets][is_leap & (not self.adjust_leap_day)],
                "leap Februaries are treated as any other.",
                code="leap-february",
                remedy="Set baseline.adjust_leap_day = true to allow for the extra day.",
            ),
        ]
        return reference[numbers[reference] != 53], notes

    def _reference_begin(self, history: History) -> int:
        """Return the index of the same numbered period, `years` before the reference ends.

        Going back by numbers gives every level the same number of years, whether or not some have
        a week 53. The index is negative if the history begins later.
        """
        end, frequency = self.reference_end(history), history.frequency
        # Any stretch that is sure to reach back far enough will do.
        longest = int(history.periods_per_year + 1) * self.years + 8
        indices = np.arange(end - longest, end + 1)
        days = calendars.shift(calendars.day_number(history.dates[:1]), indices, frequency)
        years, numbers = year_and_number(days, frequency)
        # Written as YYYYNN, periods sort by date, and the same one of the year before is 100 less.
        numbered = 100 * years + numbers
        return int(indices[np.searchsorted(numbered, numbered[-1] - 100 * self.years)])

    def _exposure(self, history: History) -> Array:
        # Each month has a level of its own, which already holds its length.
        exposure = super()._exposure(history) / history.days
        if self.adjust_leap_day:
            exposure = exposure * np.where(history.days == 29, 29 / 28, 1)
        return exposure

    def _terms(self, history: History, reference: Array) -> list[Terms]:
        if not history.has_seasons:
            return [Terms.level(len(history.dates), self.priors.level_sd)]
        weeks = history.in_weeks()
        numbers = np.arange(round(weeks.periods_per_year)) + 1
        unit = calendars.period_name(weeks.frequency)
        columns = (_level_numbers(history)[:, None] == numbers).astype(float)
        return [Terms([f"{unit} {n}" for n in numbers], columns, self.priors.level_sd, "level")]

    def _variance_groups(self, history: History) -> Array | None:
        return _level_numbers(history) if self.variance == "by-period" else None


def _level_numbers(history: History) -> Array:
    """Return the number of each period's level, which for week 53 is 52."""
    return np.minimum(year_and_number(history.dates, history.frequency)[1], 52)
