"""Stata's .dta files, read by pandas.

We apply the value labels and the formats of dates ourselves. pandas refuses a file in which two
codes share a label, and makes 1 January of a column that is formatted as a year.
"""

import io
import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from bayesmort.data.formats.archives import Content
from bayesmort.data.formats.faults import damage_reported
from bayesmort.data.formats.named_columns import (
    Frame,
    check_shape,
    column_of,
    distinct_labels,
    table_of,
)

_MONTHS = {"m": 1, "q": 3, "h": 6}
_FIRST_IN_UNICODE = 118


class _WholeReads(io.BytesIO):
    """Bytes that fail when they run out, where pandas would go on with a shorter label."""

    def read(self, size: int | None = -1) -> bytes:
        data = super().read(size)
        # In older files, pandas finds the end by asking for the length of one more set of labels.
        if size and len(data) < size and (data or size > 4):
            raise EOFError("it ends too early")
        return data


def read(content: Content, encoding: str | None) -> Frame:
    """Read the variables, with labels in place of their codes, and with dates as dates."""
    data = content.data
    with damage_reported(content.name, "Stata file"):
        if data.startswith(b"<stata_dta>") and b"</stata_dta>" not in data[-1024:]:
            raise EOFError("its closing tag is missing")
        reader: Any = pd.read_stata(
            _WholeReads(data), convert_dates=False, convert_categoricals=False, iterator=True
        )
        with reader:
            descriptions = reader.variable_labels()
            # pandas has no public way to the number of rows, or to a variable's format and labels.
            check_shape(reader._nobs, len(descriptions), content.name)
            stored, label_sets = reader.read(), reader.value_labels()
            is_unicode = reader._format_version >= _FIRST_IN_UNICODE

        def text(raw: str) -> str:
            return raw if is_unicode or raw.isascii() else _recoded(raw, encoding)

        columns = []
        for at, (style, label_set) in enumerate(zip(reader._fmtlist, reader._lbllist, strict=True)):
            column = stored.iloc[:, at].reset_index(drop=True)
            if column.dtype.kind not in "iuf":
                columns.append(column_of([text(cell) or None for cell in column]))
            elif unit := re.match(r"%-?t?([cCdwmqh])", style):
                columns.append(_dates(column.to_numpy(float), unit[1]))
            else:
                labels = {int(code): text(it) for code, it in label_sets.get(label_set, {}).items()}
                columns.append(_labelled(column, labels))
        names = list(map(text, stored.columns))
        notes = [text(f"{key}: {it}") for key, it in descriptions.items() if it]
        titles = [text(reader.data_label)] if reader.data_label else []
        return Frame(table_of(names, columns), titles, notes)


def _recoded(text: str, encoding: str | None) -> str:
    """Decode again what pandas took for Latin-1. Before Stata 14 a file names no code page."""
    raw = text.encode("latin-1")
    if encoding:
        return raw.decode(encoding)
    for codec in ("utf-8", "cp1252"):
        with suppress(UnicodeDecodeError):
            return raw.decode(codec)
    return text


def _labelled(column: pd.Series, labels: dict[int, str]) -> pd.Series:
    """Put labels in place of the codes that have one. The others stay numbers."""
    # Stata stores counts in as little as a byte, in which their sum would overflow.
    column = column.astype(float if column.dtype.kind == "f" else np.int64)
    used = [code for code in column.dropna().unique() if labels.get(code)] if labels else []
    if not used:
        return column
    names = distinct_labels([labels[code] for code in used], list(map(int, used)))
    named = column.map(dict(zip(used, names, strict=True))).astype(object)
    return column_of(named.where(named.notna(), column))


def _dates(elapsed: Any, unit: str) -> pd.Series:
    """Return the end of each week, or the start of another period, as Stata counts from 1960."""
    is_known = ~np.isnan(elapsed)
    steps = np.floor(np.where(is_known, elapsed, 0)).astype(np.int64)
    if unit in "cC":
        # "C" also counts leap seconds, which come to less than half a minute.
        dates = np.datetime64("1960", "ms") + steps.astype("m8[ms]")
    elif unit == "d":
        dates = np.datetime64("1960", "D") + steps.astype("m8[D]")
    elif unit == "w":
        # Stata's year has 52 weeks from 1 January, and the last has eight or nine days.
        years = np.datetime64("1960", "Y") + (steps // 52).astype("m8[Y]")
        following = years.astype("M8[D]") + (steps % 52 * 7 + 7).astype("m8[D]")
        new_year = (years + np.timedelta64(1, "Y")).astype("M8[D]")
        dates = np.where(steps % 52 == 51, new_year, following) - np.timedelta64(1, "D")
    else:
        dates = np.datetime64("1960", "M") + (steps * _MONTHS[unit]).astype("m8[M]")
    return pd.Series(dates.astype("M8[ms]")).where(is_known)
