"""Choosing series by their labels."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesmort._core.arrays import Array
from bayesmort._core.text import tidy, words
from bayesmort.errors import InputError, NoSuchSeries, suggest
from bayesmort.strata.labels import match_labels

Where = Mapping[str, Any]


def select(frame: pd.DataFrame, where: Where | None, strata: Sequence[str]) -> pd.DataFrame:
    """Keep the rows that have, in every column of `where`, its label or any of its labels.

    Examples
    --------
    >>> frame = pd.DataFrame({"region": ["Ontario", "Quebec"], "deaths": [9, 7]})
    >>> select(frame, {"Region": "QC"}, ["region"])["deaths"].tolist()
    [7]
    """
    return frame[chosen_rows(frame, where, strata)] if where else frame


def chosen_rows(frame: pd.DataFrame, where: Where, strata: Sequence[str]) -> Array:
    """Return the mask of the rows that `select` keeps."""
    wanted: dict[str, list[str]] = {}
    for name, labels in where.items():
        wanted.setdefault(stratum(name, strata), []).extend(map(tidy, listed(labels)))
    keep = np.ones(len(frame), bool)
    for column, labels in wanted.items():
        codes, values = pd.factorize(frame[column], use_na_sentinel=False)
        present = [str(value) for value in values]
        matches = match_labels(labels, present)
        for label in labels:
            if label not in matches:
                raise NoSuchSeries(f"No series has {column} {label!r}. {suggest(label, present)}")
        found = set(matches.values())
        keep &= np.array([label in found for label in present], bool)[codes]
    if not keep.any():
        asked = " and ".join(f"{name} {' or '.join(labels)}" for name, labels in wanted.items())
        raise NoSuchSeries(f"No series has {asked}. `bayesmort inspect` lists the series.")
    return keep


def find_stratum(name: str, strata: Sequence[str]) -> str | None:
    """Return the stratum called `name`, whatever its letter case."""
    if name in strata:
        return name
    return next((column for column in strata if words(column) == words(str(name))), None)


def stratum(name: str, strata: Sequence[str], action: str = "select by") -> str:
    """Return the stratum called `name`, or refuse the `action` and list the strata."""
    if column := find_stratum(name, strata):
        return column
    choices = suggest(str(name), strata) if strata else "There is a single series."
    raise InputError(f"Cannot {action} {name!r}, which is not a stratum. {choices}")


def listed(labels: Any) -> list[str]:
    """Return one label or several as a list."""
    several = isinstance(labels, Iterable) and not isinstance(labels, str)
    return [str(label) for label in (labels if several else [labels])]
