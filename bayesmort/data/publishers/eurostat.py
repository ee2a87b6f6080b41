"""Eurostat's tables."""

import re
from dataclasses import replace

import pandas as pd

from bayesmort._core.text import words
from bayesmort.data.cells.dates import is_date
from bayesmort.data.formats.tables import Table
from bayesmort.data.parsing.parse import Layout
from bayesmort.errors import InputError


def wide(table: Table) -> Layout:
    """Read the TSV layout, with the dimensions in one column and a column for each period."""
    key = table.headers[0]
    names = key.split("\\")[0].split(",")
    parts = table.labels(key).str.split(",", expand=True)
    if parts.shape[1] != len(names) or parts.isna().any(axis=None):
        raise InputError(
            f"{table.name}: the first column should hold {', '.join(names)} in every row. "
            "Download it again."
        )
    periods = {header: header for header in table.headers[1:] if is_date(header)}
    if not periods:
        raise InputError(f"{table.name} has no weeks or months. Use a table such as demo_r_mwk_ts.")
    cells = pd.concat([parts.set_axis(names, axis=1), table.cells[list(periods)]], axis=1)
    table = replace(table, cells=cells).melt(periods, "date")
    strata = [name for name in names if name not in ("freq", "unit")]
    return Layout(table, "Eurostat", strata, iso_weeks=True)


def long(table: Table) -> Layout:
    """Read SDMX-CSV, with a row for each observation."""
    time = table.find("TIME_PERIOD") or table.column("TIME")
    value = table.find("OBS_VALUE", "Value", "values") or table.column("OBS_VALUE")
    bookkeeping = r"dataflow|structure.*|last update|freq|unit|time.*|.*values?|.*flag.*|.*status.*"
    strata = [header for header in table.headers if not re.fullmatch(bookkeeping, words(header))]
    if table.find("STRUCTURE_NAME"):
        # Here a column of labels follows each column of codes.
        strata = [header for header in strata if header.islower()]
    cells = table.cells[[*strata, time, value]].set_axis([*strata, "date", "deaths"], axis=1)
    table = replace(table, cells=cells, written={"date": time, "deaths": value})
    return Layout(table, "Eurostat", strata, iso_weeks=True)
