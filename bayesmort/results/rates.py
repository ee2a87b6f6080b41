"""Directly standardised rates."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesmort._core.arrays import Array
from bayesmort.data.calendars import day_number, period_start
from bayesmort.data.formats.tables import read_table
from bayesmort.data.series import DAYS_PER_YEAR
from bayesmort.errors import InputError, suggest
from bayesmort.results.measures import PER, population
from bayesmort.results.record import QUANTITIES, Record
from bayesmort.results.sums import partition, sum_strata
from bayesmort.results.totals import summarise
from bayesmort.strata.labels import age_range, is_total, match_labels

# Percentages in five-year groups from 0-4 to 90 and over: the WHO World Standard of 2000-2025,
# and Eurostat's European Standard Population of 2013.
_STANDARDS = {
    "who-2000": "8.86 8.69 8.60 8.47 8.22 7.93 7.61 7.15 6.59 6.04 5.37 4.55 3.72 2.96 2.21 1.52 "
    "0.91 0.44 0.195",
    "europe-2013": "5 5.5 5.5 5.5 6 6 6.5 7 7 7 7 6.5 6 5.5 5 4 2.5 1.5 1",
}


def standardised_rates(
    record: Record, standard: Any, over: list[str], spans: Array, level: float | None
) -> pd.DataFrame:
    """Weight each part's deaths per person-year, over windows that do not overlap."""
    people = population(record)
    if people is None:
        raise InputError(
            "Standardised rates need a population. Estimate again with a population column, or "
            'with --population FILE (Python: read={"population": FILE}).'
        )
    table = _standard_table(standard, record, over)
    dates = day_number(record.dates)
    days = (dates - period_start(dates, record.about["frequency"])) + 1
    scale = np.zeros(people.shape)
    for rows in partition(record, over)[1]:
        if len(lacking := rows[np.isnan(people[rows]).any(axis=1)]):
            raise InputError(f"{record.names[lacking[0]]} has no population. Give it one.")
        weights = _weights(table, record.strata[over].take(rows))
        for window in spans & record.counted[rows].all(axis=0):
            person_years = (people[rows] * days)[:, window].sum(axis=1) / DAYS_PER_YEAR
            if window.any():
                scale[np.ix_(rows, window)] = (PER * weights / person_years)[:, None]
    rates = summarise(sum_strata(record, over, scale), spans, level)
    return rates.rename(
        columns={
            f"{name}{suffix}": f"{name}_rate{suffix}"
            for name in QUANTITIES
            for suffix in ("", "_lower", "_upper")
        }
    )


def _standard_table(standard: Any, record: Record, over: list[str]) -> pd.Series:
    """Return the standard's weights, indexed by those strata of `over` that it has."""
    if isinstance(standard, str) and standard in _STANDARDS:
        ages = [column for column in over if any(map(age_range, record.strata[column]))]
        if len(ages) != 1:
            raise InputError(f"The standard {standard!r} is by age. Name the age stratum in over.")
        labels = [*(f"{age} to {age + 4} years" for age in range(0, 90, 5)), "90 years and over"]
        weights = np.array(_STANDARDS[standard].split(), float)
        return pd.Series(weights, pd.MultiIndex.from_arrays([labels], names=ages))
    if isinstance(standard, Mapping):
        keys = [key if isinstance(key, tuple) else (key,) for key in standard]
        standard = pd.DataFrame(keys, columns=over[: len(keys[0])]).assign(
            population=standard.values()
        )
    elif isinstance(standard, str | os.PathLike) and not Path(standard).exists():
        raise InputError(
            f"There is no standard or file {standard!r}. {suggest(str(standard), _STANDARDS)}"
        )
    table = read_table(standard)
    headers = {column: header for column in over if (header := table.find(column))}
    if not headers:
        raise InputError(f"{table.name} has none of the columns {over}. Name its groups by them.")
    column = table.find("population", "weight") or table.column("population")
    weights = table.numbers(column)
    if not (weights >= 0).all():
        raise table.fault(column, int((weights >= 0).argmin()), "is no weight. Give 0 or more.")
    labels = pd.DataFrame({name: table.labels(header) for name, header in headers.items()})
    if labels.duplicated().any():
        row = table.place(int(labels.duplicated().to_numpy().argmax()))
        raise InputError(f"{row} repeats a group. Give one standard, with one row for each group.")
    totals = [
        labels[name].map(lambda label, name=name: is_total(label, labels[name])) for name in labels
    ]
    return pd.Series(weights, pd.MultiIndex.from_frame(labels))[~np.any(totals, axis=0)]


def _weights(standard: pd.Series, parts: pd.DataFrame) -> Array:
    """Give each part the standard's groups within it; parts that share a group split it."""
    within = np.ones((len(parts), len(standard)), bool)
    for column in standard.index.names:
        theirs = list(standard.index.get_level_values(column))
        matches = match_labels(parts[column], theirs)
        within &= [
            [other == matches.get(label) or _contains(label, other) for other in theirs]
            for label in parts[column]
        ]
    if len(unmatched := np.flatnonzero(~within.any(axis=1))):
        raise InputError(
            f"The standard has no group for {' / '.join(parts.iloc[unmatched[0]])}. Give a "
            "standard whose groups match the fit's or fall within them."
        )
    if len(unused := np.flatnonzero(~within.any(axis=0))):
        raise InputError(
            f"No fitted series holds the standard's group {' / '.join(standard.index[unused[0]])}. "
            "Give a standard that spans just the fitted groups."
        )
    weights = (within / within.sum(axis=0)) @ standard.to_numpy()
    return weights / weights.sum()


def _contains(label: str, other: str) -> bool:
    outer, inner = age_range(label), age_range(other)
    return bool(outer and inner and outer[0] <= inner[0] and inner[1] <= outer[1])
