"""Reading what is known of each place, to explain or predict its excess."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesmort._core.arrays import Array
from bayesmort.data.detect.contents import holds_dates, is_numeric, time_columns
from bayesmort.data.loading import read_table
from bayesmort.data.table import Table
from bayesmort.errors import InputError, shortlist
from bayesmort.strata.namesakes import match_places, told_apart


def read_place_facts(
    source: Any, columns: Sequence[str] | None, strata: pd.DataFrame, days: tuple[Array, Array]
) -> pd.DataFrame:
    """Return numbers and labels with a row for each of `strata`. Dated rows are averaged.

    Only those between the first and the last of `days` count.
    """
    table = read_table(source)
    found = match_places(
        {it: table.labels(it).tolist() for it in table.headers}, strata, table.name
    )
    key, timing = found.keys[0], time_columns(table)
    if found.doubtful:
        raise InputError(
            f"{table.name} has rows for {shortlist(found.doubtful, 3, '; ')} in several larger "
            "areas, and the deaths do not say which is theirs. Remove the rows of the others, or "
            "name the larger areas alike in both."
        )
    wanted = [it for it in table.headers if it not in (*found.keys, *timing)]
    wanted = [it for it in wanted if not table.is_blank(it)]
    wanted = wanted if columns is None else list(dict.fromkeys(map(table.column, columns)))
    if not wanted:
        raise InputError(f"{table.name} has no covariate beside {key!r}. Add a column for each.")
    places, ours = pd.Series(found.places, dtype=object), told_apart(strata, found.column)
    kept = places.notna().to_numpy()
    table, places = table.take(kept), places[kept]
    if dated := next((it for it in timing if holds_dates(table, it)), None):
        dates = table.dates(dated)
        kept = (dates >= days[0]) & (dates <= days[1])
        table, places = table.take(kept), places[kept]
    if lacking := sorted(set(ours) - set(places)):
        span = f" from {days[0]} to {days[1]}" if dated else ""
        raise InputError(
            f"{table.name} has no row{span} for {shortlist(lacking, 3, '; ')}. Add them, or "
            "select the other places."
        )
    if not dated:
        cause = "is repeated. Give one row for each place, or a column of dates."
        table.refuse(places.duplicated().to_numpy(), key, cause)
    facts = pd.DataFrame({header: _by_place(table, header, places) for header in wanted})
    return facts.loc[ours].reset_index(drop=True)


def _by_place(table: Table, header: str, places: pd.Series) -> pd.Series:
    remedy = "Fill it in, or name the columns to use with --column (Python: columns=)."
    if is_numeric(table, header):
        numbers = table.numbers(header)
        table.refuse(np.isnan(numbers), header, f"is blank. {remedy}")
        return pd.Series(numbers).groupby(places.to_numpy()).mean()
    labels = table.labels(header)
    table.refuse(labels == "", header, f"is blank. {remedy}")
    groups = labels.groupby(places.to_numpy())
    cause = "differs from the place's other rows. Give each place one label."
    table.refuse(labels != groups.transform("first"), header, cause)
    return groups.first()
