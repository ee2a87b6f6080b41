"""Choosing the reference periods that a baseline learns from, and the keys that baselines share.

`Excluding` has the key `exclude`. `RegressionSettings` adds the population offset and the
covariates, for the baselines that are fitted once rather than for each target period.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from pydantic import field_validator

from bayesmort._core.arrays import Array
from bayesmort.data.calendars import mean_days, period_name
from bayesmort.data.series import History
from bayesmort.errors import InputError, UnusableSeries, count
from bayesmort.parts import Baseline, BaselineTraits, Date, Note

_NOT_COVARIATES = ("date", "deaths", "population", "as_of")
# How far a reference may fall short of a whole number of years. Calendar years hold 52 or 53 weeks,
# and tables seldom begin on the first of them.
SPARE_DAYS = 14
# With less history than this, a trend cannot be told from the season.
LEAST_YEARS = 2


class Excluding(Baseline):
    """A baseline that can leave periods out of its reference.

    Attributes
    ----------
    exclude
        Dates, or ``[first, last]`` pairs of dates. Periods that touch them are not learnt from.
    """

    exclude: tuple[tuple[Date, Date], ...] = ()

    @field_validator("exclude", mode="before")
    @classmethod
    def _as_pairs(cls, spans: Any) -> Any:
        pairs = []
        for span in spans if isinstance(spans, list | tuple) else [spans]:
            days = span if isinstance(span, list | tuple) else [span]
            if len(days) not in (1, 2):
                raise ValueError("write each span as a date, or as [first date, last date]")
            pairs.append((days[0], days[-1]))
        return pairs

    @field_validator("exclude")
    @classmethod
    def _in_order(cls, spans: Any) -> Any:
        for first, last in spans:
            if first > last:
                raise ValueError(f"[{first}, {last}] ends before it begins; swap the dates")
        return spans

    def excluded(self, history: History) -> Array:
        """Return a mask of the periods that have a day in one of the excluded spans."""
        touched = np.zeros(len(history.dates), bool)
        for first, last in self.exclude:
            first_days = history.dates - (history.days.astype(int) - 1)
            touched |= (history.dates >= np.datetime64(first)) & (first_days <= np.datetime64(last))
        return touched

    def exclusion_notes(self, excluded: Array) -> list[Note]:
        """Return notes on what `exclude` did, given the dates of the periods that it left out."""
        return [
            Note(
                "series have no reference period that baseline.exclude touches.",
                int(bool(self.exclude) and not len(excluded)),
                code="nothing-excluded",
            ),
            Note.on(
                excluded,
                "reference periods were left out by baseline.exclude.",
                code="excluded-reference",
            ),
        ]

    def window_notes(self, is_short: bool, blank: Array, warn: bool = True) -> list[Note]:
        """Return notes on the reference of a baseline that is fitted once.

        `blank` has the dates without a count, and `warn` says whether a short history matters.
        """
        return [
            Note(
                "series have a shorter history than baseline.years, and were fitted on what they "
                "have.",
                int(is_short),
                warn=warn,
                code="short-history",
                remedy="Give a longer history, or lower baseline.years.",
            ),
            Note(
                'series have baseline.cutoff = "none", but this baseline has no window to roll '
                "on. It was fitted once, on the periods before the start.",
                int(self.cutoff == "none"),
                code="nothing-to-roll",
            ),
            Note.on(
                blank, "blank reference periods were left out of the fit.", code="blank-reference"
            ),
        ]

    def describe_exclusions(self) -> str:
        """Say which periods are left out, in a sentence with a leading space."""
        if not self.exclude:
            return ""
        spans = [str(a) if a == b else f"{a} to {b}" for a, b in self.exclude]
        return f" Periods that touch {', '.join(spans)} are left out of the fit."


class RegressionSettings(Excluding):
    """A baseline that is fitted once, on the years before the cutoff.

    Attributes
    ----------
    population_offset
        Whether to model deaths per head.
    covariates
        Columns of the deaths table that enter as linear terms.
    """

    # False where `years` is only an upper bound, so that a shorter history is no cause to warn.
    years_are_wanted: ClassVar[bool] = True

    population_offset: bool = False
    covariates: tuple[str, ...] = ()

    @field_validator("covariates", mode="before")
    @classmethod
    def _one_or_more_names(cls, names: Any) -> Any:
        return (names,) if isinstance(names, str) else names

    @field_validator("covariates")
    @classmethod
    def _distinct_columns(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        for name in names:
            if name in _NOT_COVARIATES:
                hint = "set population_offset = true" if name == "population" else "remove it"
                raise ValueError(f"{name!r} cannot be a covariate; {hint}")
            if names.count(name) > 1:
                raise ValueError(f"{name!r} is named twice; remove one")
        return names

    def traits(self) -> BaselineTraits:
        """State which covariates it reads from the table of deaths."""
        return replace(super().traits(), covariates=self.covariates)

    def reference_end(self, history: History) -> int:
        """Return the index after the last period that may be learnt from."""
        if self.cutoff in (None, "none"):
            return min(history.cutoff, history.first_target)
        return history.cutoff

    def reference_periods(
        self, history: History, years: float, least_years: float = LEAST_YEARS
    ) -> tuple[Array, list[Note]]:
        """Choose the periods to fit on.

        Parameters
        ----------
        history
            The series.
        years
            How far to look back from the cutoff, or from the first target if there is none.
        least_years
            The series is unusable if its counts cover less time than both this and `years`.

        Returns
        -------
        indices
            The periods that have a count and every covariate, and are not excluded.
        notes
            What was left out, and which targets lack a covariate.
        """
        end = self.reference_end(history)
        wanted = round(years * history.periods_per_year)
        return self.usable_periods(history, end - wanted, min(years, least_years))

    def usable_periods(
        self, history: History, begin: int, least_years: float
    ) -> tuple[Array, list[Note]]:
        """Choose the periods to fit on, as `reference_periods` does, from the index `begin`.

        A negative `begin` means that more periods were wanted than the history has.
        """
        end = self.reference_end(history)
        spare = int(SPARE_DAYS / mean_days(history.frequency))
        window = np.arange(max(begin, 0), end)
        values = self.covariate_values(history)
        # The first mask covers the whole history, and the other two the window.
        has_covariates = np.isfinite(values).all(axis=1)
        has_count = np.isfinite(history.deaths[window])
        is_included = ~self.excluded(history)[window]
        is_empty = history.has_nobody[window] & self.population_offset
        indices = window[has_count & is_included & has_covariates[window] & ~is_empty]

        needed = round(least_years * history.periods_per_year) - spare
        if len(indices) < needed:
            raise _too_short(history, end, len(indices), needed, int((has_count & ~is_empty).sum()))
        if not has_covariates[history.targets].any():
            raise UnusableSeries(
                "no period to estimate has a value for every covariate "
                f"({', '.join(self.covariates)}).",
                remedy="Give their values for these periods too.",
            )
        dates = history.dates[window]
        notes = [
            *self.window_notes(
                begin < -spare, dates[~has_count & is_included], warn=self.years_are_wanted
            ),
            nobody_note(dates[is_empty & is_included]),
            *self.exclusion_notes(dates[~is_included]),
            Note.on(
                dates[has_count & is_included & ~has_covariates[window]],
                "reference periods were left out of the fit, because a covariate is blank.",
                warn=True,
                code="blank-reference-covariate",
                remedy="Give its values.",
            ),
            Note.on(
                history.dates[history.targets][~has_covariates[history.targets]],
                "periods have no baseline, because a covariate is blank.",
                warn=True,
                code="no-baseline",
                remedy="Give its values.",
            ),
        ]
        notes += [
            Note(
                f"series have a constant {name!r} in their reference periods, so its effect is "
                "unknown and was taken as zero.",
                warn=True,
                code="constant-covariate",
                remedy="Check its values, or take it out of baseline.covariates.",
            )
            for name in self.constant_covariates(values[indices])
        ]
        return indices, [note for note in notes if note.cases]

    def constant_covariates(self, values: Array) -> Sequence[str]:
        """Name the covariates that do not vary in `values`, shaped (period, covariate)."""
        return [
            name for name, own in zip(self.covariates, values.T, strict=True) if not np.ptp(own)
        ]

    def covariate_matrix(self, history: History, indices: Array) -> Array:
        """Return the covariates of all periods, standardised on `indices`, and NaN where blank.

        Shaped (period, covariate). One that is constant on `indices` becomes zero.
        """
        values = self.covariate_values(history)
        return (values - values[indices].mean(axis=0)) / self.covariate_scales(history, indices)

    def covariate_scales(self, history: History, indices: Array) -> Array:
        """Return what `covariate_matrix` divides by, to put effects back in their own units.

        That is each covariate's standard deviation on `indices`, or infinity if it is constant.
        """
        values = self.covariate_values(history)[indices]
        return np.where(np.ptp(values, axis=0) > 0, values.std(axis=0), np.inf)

    def describe_terms(self) -> str:
        """Say which offset, covariates and exclusions apply, in sentences with a leading space."""
        text = ""
        if self.population_offset:
            text += " Deaths are modelled per head of population."
        if self.covariates:
            text += f" The covariates are {', '.join(self.covariates)}."
        return text + self.describe_exclusions()

    def covariate_values(self, history: History) -> Array:
        """Return the covariates as they are given, shaped (period, covariate)."""
        values = np.empty((len(history.dates), len(self.covariates)))
        for column, name in enumerate(self.covariates):
            if name not in history.covariates:
                raise InputError(
                    f"baseline.covariates names {name!r}, which was not read as a covariate of "
                    "the deaths table. Add that column, or remove the name."
                )
            values[:, column] = history.covariates[name]
        return np.where(np.isfinite(values), values, np.nan)


def nobody_note(dates: Array) -> Note:
    """Return the note on the reference periods whose population is zero."""
    return Note.on(
        dates,
        "reference periods have a population of zero, and were left out of the fit.",
        code="nobody-in-reference",
    )


def _too_short(
    history: History, end: int, usable: int, needed: int, counted: int
) -> UnusableSeries:
    have = count(usable, f"usable {period_name(history.frequency)}")
    until = f"up to {history.dates[end - 1]}" if end else "before the cutoff"
    remedy = "Give a longer history, or start later."
    if counted >= needed:
        remedy = "Exclude fewer periods, fill in the covariates, or raise baseline.years."
    return UnusableSeries(
        f"its history is too short: it has {have} "
        f"({usable / history.periods_per_year:.1f} years) in the reference period {until}, and "
        f"{needed} are needed.",
        remedy=remedy,
    )
