"""Interim counts: what a baseline gets in place of a count that draws on deaths after its cutoff.

Two rules of the readers give a period deaths that were counted over a span which ends after it. A
month gets a share of the week in which it ends, and with ``unknown=spread`` a period gets a share
of its year's undated deaths. The last day of that span is the count's *reach*. Each rule also
makes an *interim count*, from the periods that had ended by then.

Totals and the account always have the full counts. A baseline gets the interim count wherever the
reach is after its cutoff.
"""

import base64
import json
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmort._core.arrays import Array
from bayesmort.data import set_aside
from bayesmort.data.calendars import day_number
from bayesmort.data.series import History
from bayesmort.strata.labels import label_rows

# The arrays of parsed rows that hold a count and its bounds, and their interim counterparts.
COUNTS = {"deaths": "interim", "least": "interim_least", "most": "interim_most"}
FIELDS = ("reach", *COUNTS.values())
# The reach of a count that holds only its own period's deaths.
NO_REACH = -np.inf

_KEYS = ("series", "day", "received", *COUNTS)

# Arrays with an entry for each row, under the names that `Rows.values` has.
Values = Mapping[str, Array]


def completed(values: Values) -> dict[str, Array]:
    """Return the `FIELDS` of some rows. Without interim counts, the counts serve as their own."""
    if "reach" in values:
        return {name: values[name] for name in FIELDS}
    own = {name: values.get(count, values["deaths"]) for count, name in COUNTS.items()}
    return {"reach": np.full(len(values["deaths"]), NO_REACH), **own}


def as_text(values: Values, labels: pd.DataFrame) -> str:
    """Write the interim counts of the rows that reach beyond their period, for a table's ``attrs``.

    pandas copies ``attrs`` in depth at every step, which for one string costs nothing.
    """
    table = _keys(values).assign(**completed(values))
    cells = table[table["reach"] > table["day"]].to_numpy("<f8").tobytes()
    content = {"strata": list(labels), "labels": label_rows(labels), "columns": list(table)}
    return json.dumps(content | {"cells": base64.b64encode(cells).decode()})


def from_text(text: str, values: Values, labels: pd.DataFrame) -> dict[str, Array]:
    """Return the `FIELDS` of some rows, from what `as_text` wrote at an earlier reading.

    A count that the user has changed since is theirs, and serves as its own interim count.
    """
    content = json.loads(text)
    cells = np.frombuffer(base64.b64decode(content["cells"]), "<f8")
    written = pd.DataFrame(cells.reshape(-1, len(content["columns"])), columns=content["columns"])
    own_labels = pd.DataFrame(content["labels"], columns=content["strata"])
    positions = set_aside.positions_among(own_labels, labels).astype(float)
    written = written.assign(series=positions[written["series"].to_numpy(int)])
    rows = _keys(values)
    keys = [name for name in rows if name in written]
    found = rows[keys].merge(written.drop_duplicates(keys, keep="last"), "left", keys)
    if (positions < 0).any():
        # The counts of a series that the user has relabelled are known by their dates and values.
        others = [name for name in keys if name != "series"]
        orphans = written[written["series"] < 0].drop_duplicates(others, keep="last")
        is_new = ~np.isin(values["series"], positions)
        again = rows[others].merge(orphans, "left", others)
        found.loc[is_new, list(FIELDS)] = again.loc[is_new, list(FIELDS)]
    is_found = found["reach"].notna().to_numpy()
    return {name: np.where(is_found, found[name], own) for name, own in completed(values).items()}


def _keys(values: Values) -> pd.DataFrame:
    """Return what identifies each count: its series, period, snapshot, value and bounds."""
    keys = dict.fromkeys(COUNTS, values["deaths"]) | dict(values)
    return pd.DataFrame({name: keys[name].astype(float) for name in _KEYS if name in keys})


def at_cutoff(history: History, fields: Array, cutoff: np.datetime64) -> tuple[History, Array]:
    """Give a history its interim counts where a count up to the day `cutoff` reaches beyond it.

    `fields` has the `FIELDS` of each period. The dates of the replaced counts are returned too.
    """
    reach, deaths, least, most = fields
    is_replaced = (history.dates <= cutoff) & (reach > day_number(cutoff))
    bounds = np.where(most > least, [least, most], np.nan)
    bounds = np.where(is_replaced, bounds, np.nan if history.bounds is None else history.bounds)
    deaths = np.where(is_replaced, deaths, history.deaths)
    return replace(history, deaths=deaths, bounds=bounds), history.dates[is_replaced]
