"""A fit's deaths, person-years and joint draws by calendar year, for life tables."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmort._core.arrays import Array
from bayesmort.data import calendars
from bayesmort.errors import InputError
from bayesmort.results.account import left_out, unfitted_counts
from bayesmort.results.coupling import joint_draws
from bayesmort.results.fit import Fit
from bayesmort.results.record import Record
from bayesmort.results.totals import window_sums

_QUANTITIES = ("adjusted", "expected")


@dataclass(frozen=True)
class CalendarYears:
    """The years in which a fit's periods end. A period belongs to the year of its last day.

    Attributes
    ----------
    spans
        Which of the fit's dates each year has, shaped (year, date).
    is_whole
        Whether the fit's dates hold all the periods of each year.
    """

    record: Record
    years: Array
    spans: Array
    is_whole: Array

    @classmethod
    def of(cls, fit: Fit) -> "CalendarYears":
        """Lay out a fit that has a baseline and populations, or refuse."""
        record = fit._record
        record.require_baseline("A deficit of life expectancy needs")
        if record.population is None:
            raise InputError(
                record.about.get("population_question")
                or "The fit has no populations. Estimate again with a population column or "
                "--population FILE, or give a --life-table and a --population here."
            )
        ends, frequency = calendars.day_number(record.dates), record.about["frequency"]
        years = np.unique(calendars.year_of(ends))
        before, after = calendars.year_of(calendars.shift(ends[[0, -1]], np.r_[-1, 1], frequency))
        spans = calendars.year_of(ends) == years[:, None]
        return cls(record, years, spans, (before < years) & (years < after))

    @property
    def strata(self) -> pd.DataFrame:
        """The labels of the fitted series, and then of those that could not be fitted."""
        return self.record.all_strata()

    @property
    def fitted(self) -> int:
        """How many series were fitted."""
        return len(self.record.strata)

    def is_counted(self, rows: Array) -> Array:
        """Tell whether each series has an excess in all of a year, shaped (year, series)."""
        return np.asarray((self.record.counted[rows] | ~self.spans[:, None]).all(axis=2))

    def has_counts(self, rows: Array) -> Array:
        """Tell in which years any of some series has a count."""
        return np.asarray(self.spans @ self.record.has_count[rows].any(axis=0))

    def person_years(self, rows: Array) -> Array:
        """Return the years lived, shaped (year, series), and NaN without a population."""
        assert self.record.population is not None
        lengths = calendars.period_years(self.record.dates, self.record.about["frequency"])
        return self.spans @ (self.record.population[rows] * lengths).T

    def points(self, name: str, rows: Array) -> Array:
        """Return the sums of a column over the periods that have it, shaped (year, series)."""
        return self.spans @ np.nan_to_num(self.record.column(name)[rows]).T

    def draws(self, rows: Array) -> dict[str, Array]:
        """Return joint draws of adjusted and expected deaths, shaped (year, draw, series)."""
        found = {}
        for name in _QUANTITIES:
            draws_of = joint_draws(self.record, name, rows)
            each = [window_sums(np.nan_to_num(draws_of(it)), self.spans) for it in rows.tolist()]
            found[name] = np.array(each).T
        return found

    def lacks(self) -> dict[str, Array]:
        """Return the columns that say what each total lacks, shaped (series, year)."""
        counted = self.record.counted[:, None] & self.spans
        columns = left_out.columns(self.record, self.spans, counted)
        return {name: np.reshape(it, counted.shape[:2]) for name, it in columns.items()}

    def reported(self) -> Array:
        """Return the counts of all `strata`, shaped (series, year), and NaN for an unknown one."""
        counts = np.vstack([self.record.column("reported"), unfitted_counts(self.record)])
        return np.array([counts[:, span].sum(axis=1) for span in self.spans]).T
