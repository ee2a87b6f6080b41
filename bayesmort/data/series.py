"""One series as plain arrays: what baselines and delay models receive."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.data.calendars import (
    DAYS_PER_YEAR,
    Frequency,
    period_days,
    periods_per_year,
    whole_periods,
)
from bayesmort.errors import UnusableSeries


@dataclass(frozen=True)
class History:
    """What a baseline may know about one series.

    Attributes
    ----------
    dates
        The last day of every period, without gaps, from the first count to the last target.
    deaths
        Counts. NaN where blank, and after the cutoff: a baseline cannot see the crisis.
    first_target
        The periods to forecast are ``dates[first_target:]``.
    cutoff
        Periods from this index on are after the cutoff. It is ``len(dates)`` when there is none.
    frequency
        ``"weekly"`` or ``"monthly"``.
    population
        The population in every period, or None.
    covariates
        Covariates by name, in every period.
    """

    dates: Array
    deaths: Array
    first_target: int
    cutoff: int
    frequency: Frequency = "weekly"
    population: Array | None = None
    covariates: Mapping[str, Array] = field(default_factory=dict)

    @property
    def targets(self) -> Array:
        """The indices of the periods to forecast."""
        return np.arange(self.first_target, len(self.dates))

    @property
    def periods_per_year(self) -> float:
        """12 for months and about 52.18 for weeks."""
        return periods_per_year(self.frequency)

    def required_population(self) -> Array:
        """Return the population, or raise `UnusableSeries`."""
        if self.population is None:
            raise UnusableSeries("it has no population. Give one, or turn population_offset off.")
        return self.population

    @cached_property
    def days(self) -> Array:
        """The length of every period in days."""
        return period_days(self.dates, self.frequency)

    @cached_property
    def years(self) -> Array:
        """The middle of every period in years since 1970, so 1 January is a whole number."""
        return (self.dates.astype(float) + 1 - self.days / 2) / DAYS_PER_YEAR


@dataclass(frozen=True)
class Triangle:
    """The counts of one series as they were known at each snapshot.

    Attributes
    ----------
    dates
        The last day of every period, without gaps, from the first report to the last snapshot.
    snapshots
        The dates of the snapshots, ascending and at most one in a period.
    counts
        Cumulative counts, shaped (date, snapshot). NaN where not observed. They may go down.
    first_target
        The index in `dates` of the first period to estimate, or 0 if that precedes the reports.
    frequency
        ``"weekly"`` or ``"monthly"``.
    """

    dates: Array
    snapshots: Array
    counts: Array
    first_target: int = 0
    frequency: Frequency = "weekly"

    @cached_property
    def delays(self) -> Array:
        """Whole periods from each date to each snapshot, negative before the period ends."""
        return whole_periods(self.dates[:, None], self.snapshots[None, :], self.frequency)

    @cached_property
    def latest_snapshot(self) -> Array:
        """The index of the last snapshot that shows each date, or -1 if none does."""
        seen = np.isfinite(self.counts)
        return np.where(seen, np.arange(len(self.snapshots)), -1).max(axis=1, initial=-1)

    @cached_property
    def reported(self) -> Array:
        """The latest count of each date, NaN if it has none."""
        return self.counts[np.arange(len(self.dates)), self.latest_snapshot]

    @cached_property
    def reported_delay(self) -> Array:
        """The delay at which `reported` was observed, or -1."""
        delay = self.delays[np.arange(len(self.dates)), self.latest_snapshot]
        return np.where(self.latest_snapshot >= 0, delay, -1)
