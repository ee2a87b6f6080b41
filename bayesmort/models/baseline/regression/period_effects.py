"""Least squares with one level for each numbered week or month of the year."""

from typing import Literal

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.data import calendars
from bayesmort.data.calendars import Frequency, period_name
from bayesmort.data.series import History
from bayesmort.models.baseline.regression import Regression
from bayesmort.models.baseline.regression.design import Terms
from bayesmort.models.baseline.regression.problem import Family
from bayesmort.parts import Note


def year_and_number(dates: Array, frequency: Frequency) -> tuple[Array, Array]:
    """Return the year of each period and its number within that year, from 1.

    A week belongs to the year of its fourth day. That gives ISO numbers to weeks that end on
    Sunday, and MMWR numbers to those that end on Saturday.

    Examples
    --------
    >>> year_and_number(np.array(["2021-01-03", "2021-01-10"], "datetime64[D]"), "weekly")
    (array([2020, 2021]), array([53,  1]))
    """
    days = calendars.day_number(dates)
    if frequency == "monthly":
        return calendars.year_of(days), calendars.month_of(days) % 12 + 1
    years = calendars.year_of(days - 3)
    return years, (days - 3 - calendars.new_year(years)) // 7 + 1


class PeriodEffects(Regression):
    """A level for each week or month. Week 53 is not learnt from, and takes week 52's value.

    Attributes
    ----------
    variance
        In frequentist mode: one residual variance for all, or one for each week or month.
    adjust_leap_day
        Whether monthly counts are taken per day, which gives a leap February its 29th.
    """

    variance: Literal["pooled", "by-period"] = "pooled"
    adjust_leap_day: bool = False

    def _family(self) -> Family:
        return "normal"

    def _reference(self, history: History) -> tuple[Array, list[Note]]:
        # Going back by week numbers gives every level the same number of years.
        end, frequency = self.reference_end(history), history.frequency
        indices = np.arange(end - 53 * self.years - 1, end + 1)
        days = calendars.shift(calendars.day_number(history.dates[:1]), indices, frequency)
        years, numbers = year_and_number(days, frequency)
        order = 100 * years + numbers
        begin = int(indices[np.searchsorted(order, order[-1] - 100 * self.years)])
        reference, notes = self.usable_periods(history, begin, 2)

        numbers, targets = year_and_number(history.dates, frequency)[1], history.targets
        notes += [
            Note("weeks 53 were left out of the fit.", int((numbers[reference] == 53).sum())),
            Note("weeks 53 take the level of week 52.", int((numbers[targets] == 53).sum())),
            Note(
                "leap Februaries are treated as any other. Set baseline.adjust_leap_day = true to "
                "allow for the extra day.",
                0 if self.adjust_leap_day else int((history.days[targets] == 29).sum()),
            ),
        ]
        return reference[numbers[reference] != 53], notes

    def _exposure(self, history: History) -> Array:
        size = super()._exposure(history) / history.days
        if self.adjust_leap_day:
            size = size * np.where(history.days == 29, 29 / 28, 1)
        return size

    def _terms(self, history: History, reference: Array) -> list[Terms]:
        numbers = np.arange(round(history.periods_per_year)) + 1
        unit = period_name(history.frequency)
        columns = (_level_numbers(history)[:, None] == numbers).astype(float)
        return [Terms([f"{unit} {n}" for n in numbers], columns, self.priors.level_sd, "level")]

    def _variance_groups(self, history: History) -> Array | None:
        return _level_numbers(history) if self.variance == "by-period" else None


def _level_numbers(history: History) -> Array:
    return np.minimum(year_and_number(history.dates, history.frequency)[1], 52)
