"""Standard populations, and the weight that one gives to each series of a fit.

A standard is a `pandas.Series` of weights, whose index has a level for each stratum that it is by.
"""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesmort._core.arrays import Array
from bayesmort.data.loading import read_table
from bayesmort.errors import InputError, suggest
from bayesmort.strata.ages import (
    ALL_AGES,
    Span,
    age_name,
    age_names,
    age_range,
    contains,
    spans_of,
    tiling,
)
from bayesmort.strata.labels import match_labels
from bayesmort.strata.sums.stratification import Stratification
from bayesmort.strata.totals import is_total

# The finest groups that each standard is published in: the age at which each begins, and its
# percentage. They are the WHO World Standard of 2000-2025 and Eurostat's standard of 2013.
_PUBLISHED = {
    "who-2000": (
        range(0, 105, 5),
        "8.86 8.69 8.60 8.47 8.22 7.93 7.61 7.15 6.59 6.04 5.37 4.55 3.72 2.96 2.21 1.52 0.91 0.44 "
        "0.15 0.04 0.005",
    ),
    "europe-2013": (
        (0, 1, *range(5, 100, 5)),
        "1 4 5.5 5.5 5.5 6 6 6.5 7 7 7 7 6.5 6 5.5 5 4 2.5 1.5 0.8 0.2",
    ),
}


def read_standard(source: Any, over: list[str], fit: Stratification) -> pd.Series:
    """Return a standard by those strata of `over` that it has.

    `source` is the name of a published standard, weights by label, a file or a table.
    """
    if isinstance(source, str) and source in _PUBLISHED:
        return _published(source, [column for column in over if fit.is_age(column)])
    if isinstance(source, Mapping):
        keys = [key if isinstance(key, tuple) else (key,) for key in source]
        source = pd.DataFrame(keys, columns=over[: len(keys[0])]).assign(population=source.values())
    elif isinstance(source, str | os.PathLike) and not Path(source).exists():
        raise InputError(
            f"There is no standard or file {source!r}. {suggest(str(source), _PUBLISHED)}"
        )
    labels, weights = _read_groups(source, over)
    return pd.Series(weights, pd.MultiIndex.from_frame(labels))[~_repeats_others(labels, fit)]


def _published(name: str, age_columns: list[str]) -> pd.Series:
    if len(age_columns) != 1:
        raise InputError(f"The standard {name!r} is by age. Name the age stratum in over.")
    starts, percentages = _PUBLISHED[name]
    labels = age_names(np.array([*starts, np.inf]))
    weights = np.array(percentages.split(), float)
    return pd.Series(weights, pd.MultiIndex.from_arrays([labels], names=age_columns))


def _read_groups(source: Any, over: list[str]) -> tuple[pd.DataFrame, Array]:
    """Return the labels and the weight of each row of a user's standard."""
    table = read_table(source)
    headers = {column: header for column in over if (header := table.find(column))}
    if not headers:
        raise InputError(f"{table.name} has none of the columns {over}. Name its groups by them.")
    column = table.find("population", "weight") or table.column("population")
    weights = table.numbers(column)
    table.refuse(~(weights >= 0), column, "is no weight. Give 0 or more.")
    labels = pd.DataFrame({name: table.labels(header) for name, header in headers.items()})
    if labels.duplicated().any():
        row = table.place(int(labels.duplicated().to_numpy().argmax()))
        raise InputError(f"{row} repeats a group. Give one standard, with one row for each group.")
    return labels, weights


def _repeats_others(labels: pd.DataFrame, fit: Stratification) -> Array:
    """Mark the rows of a standard whose people other rows hold already."""
    repeats = np.zeros(len(labels), bool)
    for column, values in labels.items():
        totals = [label for label in values.unique() if is_total(label, values)]
        repeats |= values.isin(totals).to_numpy()
        if fit.is_age(column):
            # 65+ is no total of 85+ alone, but it still holds those people.
            spans = set(filter(None, map(age_range, values)))
            if tiles := tiling(spans, ALL_AGES):
                repeats |= values.map(age_range).isin(spans - set(tiles)).to_numpy()
    return repeats


def with_joined_ages(
    parts: pd.DataFrame, standard: pd.Series, fit: Stratification
) -> tuple[pd.DataFrame, dict[str, dict[str, Span]]]:
    """Give ages that make up one of the standard's groups, as single years do, that group's name.

    Return also the ages that each label then covers, by column.
    """
    spans = {}
    for column in filter(fit.is_age, standard.index.names):
        ours = spans[column] = fit.spans(column, parts[column], "The fit")
        theirs = set(standard.index.get_level_values(column))
        for group in sorted(set(spans_of(theirs, "The standard").values()) - {ALL_AGES}):
            if len(inside := tiling(ours.values(), group)) > 1:
                names = {it: age_name(group) for it, span in ours.items() if span in inside}
                parts = parts.assign(**{column: [names.get(it, it) for it in parts[column]]})
                spans[column] = spans[column] | {age_name(group): group}
    return parts, spans


def weights_of(parts: pd.DataFrame, standard: pd.Series, ages: dict[str, dict[str, Span]]) -> Array:
    """Return the weight of each row of `parts`, adding up to 1.

    A part gets the standard's groups that lie within it. Parts that share a group, as the sexes do
    in a standard by age alone, split it equally. `ages` has the spans of the labels of each age
    column.
    """
    holds = np.ones((len(parts), len(standard)), bool)
    # Ages come last, to be checked among the groups that the other strata leave.
    for column in sorted(standard.index.names, key=ages.__contains__):
        theirs = np.array(standard.index.get_level_values(column), object)
        matches = match_labels(parts[column], theirs)
        spans = ages.get(column, {})
        for part, label in enumerate(parts[column]):
            if label in spans:
                holds[part] &= _ages_within(theirs, holds[part], spans[label])
            else:
                holds[part] &= theirs == matches.get(label)
    unmatched, unused = np.flatnonzero(~holds.any(axis=1)), np.flatnonzero(~holds.any(axis=0))
    if len(unmatched):
        raise InputError(
            f"The standard has no group for {' / '.join(parts.iloc[unmatched[0]])}. Give a "
            "standard whose groups match the fit's or fall within them."
        )
    if len(unused):
        raise InputError(
            f"No fitted series holds the standard's group {' / '.join(standard.index[unused[0]])}. "
            "Give a standard that spans just the fitted groups."
        )
    weights = (holds / holds.sum(axis=0)) @ standard.to_numpy()
    return weights / weights.sum()


def _ages_within(labels: Array, eligible: Array, span: Span) -> Array:
    """Mark the standard's groups that cover a part's ages, which they must do exactly once."""
    spans = spans_of(set(labels[eligible]), "The standard")
    inside = {label: own for label, own in spans.items() if contains(span, own)}
    if inside and len(tiling(inside.values(), span)) != len(inside):
        raise InputError(
            f"The standard's groups within {age_name(span)} do not cover each of its ages once. "
            "Give a standard whose groups match the fit's or fall within them."
        )
    return np.isin(labels, list(inside))
