"""Keeping the rows that the layout and the user want. The others go on record for the account."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesmort._core.arrays import Array
from bayesmort._core.frames import TEXT, fully_match
from bayesmort._core.text import fold
from bayesmort.data import account
from bayesmort.data.apply.counting import NO_DEATHS
from bayesmort.data.apply.labels import clean_labels
from bayesmort.data.cells import column_names
from bayesmort.data.cells.column_names import TOTAL
from bayesmort.data.formats.grids import as_text
from bayesmort.data.layout import DATING_ROLES, REPORTING_ROLES, Layout
from bayesmort.data.rows import combine
from bayesmort.data.table import Table
from bayesmort.data.validate.age_bands import with_finer
from bayesmort.errors import InputError, count, shortlist
from bayesmort.strata.selection import chosen_rows, find_stratum

Where = Mapping[str, Any]
# The code of the message and the item of the account, by the role of a column in `keep`.
_NOT_KEPT = {
    "frequency": ("other-frequency-left-out", account.OTHER_FREQUENCY),
    "version": ("other-versions-left-out", account.OTHER_VERSION),
}


def split_where(table: Table, layout: Layout, where: Where | None) -> tuple[Where, Where]:
    """Name a selection's columns as the table does, and set apart those that it does not have.

    Those may yet be the stratum whose labels head the columns.
    """
    headers = {name: header for header, name in layout.names.items()}
    own: dict[str, Any] = {}
    others: dict[str, Any] = {}
    for key, labels in (where or {}).items():
        renamed = find_stratum(key, list(headers))
        key = key if table.find(key) or not renamed else headers[renamed]
        (own if table.find(key) else others)[key] = labels
    return own, others


def wanted_rows(table: Table, layout: Layout, where: Where) -> Table:
    """Keep the rows of the layout's `keep` and of `where`, which overrules it for a column."""
    selected = set(map(table.find, where))
    kept = [header for header in layout.keep if header not in selected]
    # Which frequency a series has is asked only of the series that are selected.
    last = [header for header in kept if header == layout.column("frequency")]
    for header in kept:
        table = table if header in last else _keep(table, layout, header)
    stamps = layout.with_role(*DATING_ROLES, *REPORTING_ROLES)
    table = select(table, layout, where, table.headers, stamps)
    return _keep(table, layout, last[0]) if last else table


def _keep(table: Table, layout: Layout, header: str) -> Table:
    if header not in table.cells:
        raise table.misfit(f"it lacks the column {header!r}")
    codes, labels = table.coded(header)
    is_kept = np.isin(labels, layout.keep[header])
    if not is_kept.any():
        wanted = shortlist(map(repr, layout.keep[header]))
        raise table.misfit(f"no row that is selected has {wanted} in {header!r}")
    code, item = _NOT_KEPT.get(
        layout.columns.get(header, ""), ("other-measures-left-out", NO_DEATHS)
    )
    if others := [repr(it) for it, keep in zip(labels, is_kept, strict=True) if not keep]:
        rows = count(int((~is_kept[codes]).sum()), "row")
        table.tell(code, f"left out the {rows} whose {header!r} is {shortlist(others)}.")
    return table.drop(~is_kept[codes], item)


def select(
    table: Table, layout: Layout, where: Where, headers: list[str], stamps: list[str]
) -> Table:
    """Keep the rows that `where` selects by some `headers`. `stamps` are those that date them."""
    if not where:
        return table
    times = combine([table.distinct(it)[0] for it in stamps], len(table.cells))[0]
    labels, where = {}, dict(where)
    for key, header in {key: it for key in where if (it := find_stratum(key, headers))}.items():
        # Labels that are written in two ways must be joined before rows go.
        codes, written = clean_labels(table, header, times)
        labels[header] = pd.Categorical.from_codes(codes, pd.Index(written))
        if where[key] == "Total" and "Total" not in written:
            where[key] = layout.totals.get(header, "Total")
        if layout.holds != "reports":
            where[key] = with_finer(header, where[key], written)
    try:
        keep = chosen_rows(pd.DataFrame(labels), where, headers)
    except InputError as error:
        raise type(error)(f"{table.name}: {error}") from None
    other_measures = _of_other_measures(pd.DataFrame(labels), keep)
    table = table.entering(other_measures, NO_DEATHS)
    table = table.entering(~keep & ~other_measures, account.FILTERED)
    return replace(table, cells=table.cells.assign(**labels)).take(keep)


def _of_other_measures(labels: pd.DataFrame, chosen: Array) -> Array:
    """Tell which rows hold rates, expected deaths or the like, of a measure that is not chosen."""
    found = np.zeros(len(labels), bool)
    for header, column in labels.items():
        if column_names.is_named(str(header), column_names.OF_MEASURES):
            codes, names = column.cat.codes.to_numpy(), column.cat.categories
            is_other = np.array(list(map(column_names.is_other_measure, names)))
            is_other[codes[chosen]] = False
            found |= is_other[codes]
    return found


def without_totals(table: Table, stamps: list[str]) -> Table:
    """Drop the rows that say "Total" or repeat the header where the columns `stamps` date them."""
    totals, undated = np.zeros((2, len(table.cells)), bool)
    for header in stamps:
        cells = table.cells[header]
        if cells.dtype.kind not in "iufM" and not as_text(cells.iloc[0]).count(":"):
            codes, written = table.distinct(header)
            text = written.astype(TEXT).fillna("").str.lower()
            pattern = rf"\s*(?:{TOTAL}|{re.escape(header.lower())})\s*"
            totals |= np.asarray(fully_match(text, pattern), bool)[codes]
            undated |= np.asarray(fully_match(text, r"\s*"), bool)[codes]
    if table.sha256:
        totals |= _called_totals(table, stamps, undated)
    if totals.all():
        raise InputError(f"{table.name} holds only totals. Give counts by day, week or month.")
    if totals.any():
        first = table.cells.index[totals.argmax()]
        left = f"({count(totals.sum(), 'row')}, from {first})"
        table.tell("total-rows-left-out", f"left out totals or repeated headers {left}.")
    return table.drop(totals, account.TOTAL_OF_OTHERS)


def _called_totals(table: Table, stamps: list[str], undated: Array) -> Array:
    """Mark the rows without a date that say "Total": in a column of notes, or in the last row."""
    called = np.zeros(len(undated), bool)
    for header in table.headers if undated.any() else ():
        if column_names.is_named(header, column_names.REMARK):
            called |= undated & fully_match(table.labels(header).str.lower(), TOTAL).to_numpy()
    last = dict(zip(table.headers, map(as_text, table.cells.iloc[-1]), strict=True))
    if any(re.fullmatch(TOTAL, fold(cell)) for cell in last.values()):
        called[-1] |= not all(re.search(r"\d|^[^\W\d]{3}", last[it]) for it in stamps)
    return called
