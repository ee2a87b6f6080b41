"""R's data frames, saved by `saveRDS` or `save`.

The library rdata parses the file. We convert the columns ourselves, because it leaves a Date as a
bare number, and expands a sequence such as `1:n` before its length can be checked.
"""

import re
import warnings
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesmort._core import limits
from bayesmort.data.formats.archives import Content
from bayesmort.data.formats.faults import damage_reported, library
from bayesmort.data.formats.named_columns import (
    Frame,
    check_bytes,
    check_shape,
    choose_table,
    column_of,
    distinct_labels,
    table_of,
)
from bayesmort.errors import InputError, option

# Classes that leave the meaning of the stored numbers as it is.
_PLAIN = {"AsIs", "labelled", "haven_labelled", "haven_labelled_spss", "vctrs_vctr", "table"} | {
    *("numeric", "double", "integer", "logical", "ts", "units")
}
_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86400, "weeks": 604800}
_LATIN1, _UTF8 = 1 << 2, 1 << 3


def read(content: Content, member: str | None, encoding: str | None) -> Frame:
    """Read the file's data frame, or the one that `member` names in a workspace or a list."""
    check_bytes(content)
    name = content.name
    parser = library("rdata.parser", name)
    with damage_reported(name, "R file", "Save it again with saveRDS() or write.csv()."):
        with warnings.catch_warnings():
            # These concern the file's suffix, and parts of objects that hold no data.
            warnings.filterwarnings("ignore", module="rdata")
            parsed = parser.parse_data(content.data, expand_altrep=False)
        reader = _Reader(name, encoding or parsed.extra.encoding)
        tables = reader.data_frames(parsed.object, ())
        if not tables:
            raise InputError(
                f"{name} holds no data frame. In R, save one, as with "
                "saveRDS(as.data.frame(x), file)."
            )
        return Frame(reader.table(choose_table(tables, content, member)))


def _type(node: Any) -> str:
    return str(node.info.type.name)


@dataclass(frozen=True)
class _Reader:
    """Converts the objects of one file. `encoding` is that of text which is not marked."""

    name: str
    encoding: str | None

    def data_frames(self, node: Any, path: tuple[str, ...]) -> dict[str, Any]:
        """Find the data frames in an object, under their names joined by points."""
        remedy = "Save the data frame alone."
        limits.check(len(path), limits.NESTING, self.name, "or more levels of lists", remedy)
        if _type(node) == "LIST":
            inner = self.pairs(node)
        elif _type(self.unwrapped(node)) != "VEC":
            return {}
        elif "data.frame" in self.attribute(node, "class"):
            return {".".join(path): node}
        else:
            items = self.unwrapped(node).value
            names = self.attribute(node, "names") or [""] * len(items)
            places = [str(number) for number in range(1, len(items) + 1)]
            keys = distinct_labels([it or at for it, at in zip(names, places, strict=True)], places)
            inner = dict(zip(keys, items, strict=True))
        found = (self.data_frames(item, (*path, key)) for key, item in inner.items())
        return {key: table for tables in found for key, table in tables.items()}

    def table(self, node: Any) -> pd.DataFrame:
        """Convert a data frame. Row names that are text become its first column."""
        vectors, names = self.unwrapped(node).value, self.attribute(node, "names")
        check_shape(max(map(self.length, vectors), default=0), len(vectors), self.name)
        columns = [self.column(it, name) for it, name in zip(vectors, names, strict=True)]
        rows = self.attributes(node).get("row.names")
        if rows is not None and _type(self.unwrapped(rows)) == "STR":
            names, columns = ["", *names], [column_of(self.values(rows)), *columns]
        return table_of(names, columns)

    def column(self, node: Any, name: str) -> pd.Series:
        """Convert a vector by its class."""
        classes = set(self.attribute(node, "class"))
        is_vector = _type(self.unwrapped(node)) in ("LGL", "INT", "REAL", "STR", "ALTREP")
        if not is_vector or np.prod(self.attribute(node, "dim")[1:]) > 1:
            raise self.refusal(name, "holds a list or a matrix", "Drop it or make it a vector")
        values = self.values(node)
        if "factor" in classes:
            levels = [None, *self.attribute(node, "levels")]
            return column_of(np.array(levels, object)[np.ma.filled(values, 0)])
        if values.dtype.kind in "Ob":
            return column_of(values.tolist())
        if "integer64" in classes:
            whole = np.ma.getdata(values).view(np.int64)
            values = np.ma.masked_equal(whole, np.iinfo(np.int64).min)
        floats = np.ma.filled(values.astype(float), np.nan)
        # R's NA is a signalling NaN, at which NumPy would warn in any later arithmetic.
        numbers = pd.Series(np.where(np.isnan(floats), np.nan, floats))
        if values.dtype.kind == "i" and not numbers.hasnans:
            numbers = pd.Series(np.ma.getdata(values).astype(np.int64))
        if classes - _PLAIN - {"integer64"}:
            return self.times(node, name, numbers, classes)
        return self.labelled(node, numbers)

    def times(self, node: Any, name: str, numbers: pd.Series, classes: set[str]) -> pd.Series:
        """Convert the classes whose numbers stand for dates, times or durations."""
        if "Date" in classes:
            return _since_1970(np.floor(numbers) * 86400)
        if "difftime" in classes:
            return pd.to_timedelta(numbers * _SECONDS[self.attribute(node, "units")[0]], unit="s")
        if "POSIXct" not in classes:
            cause = f"has the class {', '.join(sorted(classes))}, whose numbers cannot be read"
            raise self.refusal(name, cause, "Convert it with as.Date() or format()")
        times = _since_1970(numbers)
        if zone := next(iter(self.attribute(node, "tzone")), None):
            return times.dt.tz_localize("UTC").dt.tz_convert(zone).dt.tz_localize(None)
        # Midnight east of Greenwich is the day before in UTC, so the zone decides the date.
        if (numbers.dropna() % 86400).any():
            cause = "has times without a time zone, so their dates depend on where it was saved"
            raise self.refusal(name, cause, "Convert it with as.Date(format(x))")
        return times

    def labelled(self, node: Any, numbers: pd.Series) -> pd.Series:
        """Apply the value labels that the package haven brings from Stata and SPSS."""
        codes = self.attributes(node).get("labels")
        if codes is None:
            return numbers
        pairs = zip(self.values(codes).tolist(), self.attribute(codes, "names"), strict=True)
        present = set(numbers.dropna().unique())
        labels = {code: label for code, label in pairs if code in present}
        names = distinct_labels(list(labels.values()), [f"{code:.15g}" for code in labels])
        named = numbers.map(dict(zip(labels, names, strict=True))).astype(object)
        return column_of(named.where(named.notna(), numbers))

    def refusal(self, column: str, cause: str, remedy: str) -> InputError:
        """Return the error for a column that cannot be converted."""
        return InputError(f"{self.name}: column {column!r} {cause}. {remedy} in R, and save again.")

    def values(self, node: Any) -> Any:
        """Return the stored values of a vector, masked where they are NA."""
        node = self.unwrapped(node)
        if _type(node) == "STR":
            return np.array([self.text(it) for it in node.value], object)
        if _type(node) != "ALTREP":
            return np.ma.asarray(node.value)
        state = node.value[1]
        if self.compact_form(node) == "deferred_string":
            numbers = self.values(state.value[0]).tolist()
            texts = [None if it is None or it != it else f"{it:.15g}" for it in numbers]
            return np.array(texts, object)
        check_shape(self.length(node), 1, self.name)
        length, start, step = map(int, state.value)
        return start + step * np.arange(length)

    def length(self, node: Any) -> int:
        """Return the length of a vector without expanding it."""
        node = self.unwrapped(node)
        if _type(node) != "ALTREP":
            return len(node.value) if isinstance(node.value, list | np.ndarray) else 0
        form, state = self.compact_form(node), node.value[1]
        if form == "deferred_string":
            return self.length(state.value[0])
        if not re.fullmatch("compact_(int|real)seq", form):
            raise ValueError(f"a vector is stored in the unknown form {form!r}")
        return int(state.value[0])

    def compact_form(self, node: Any) -> str:
        """Name the way in which R has stored a vector, such as by its start and length."""
        return self.symbol(node.value[0].value[0])

    def unwrapped(self, node: Any) -> Any:
        """Take off the wrappers in which R notes that a vector is sorted."""
        while _type(node) == "ALTREP" and self.compact_form(node).startswith("wrap_"):
            node = node.value[1].value[0]
        return node

    def attributes(self, node: Any) -> dict[str, Any]:
        """Return an object's attributes, unconverted."""
        return self.pairs(node.value[2] if _type(node) == "ALTREP" else node.attributes)

    def attribute(self, node: Any, key: str) -> list[Any]:
        """Return the values of one attribute, or none if it is absent."""
        found = self.attributes(node).get(key)
        return [] if found is None else list(self.values(found).tolist())

    def pairs(self, node: Any) -> dict[str, Any]:
        """Return the items of a linked list by name."""
        items = {}
        while node is not None and _type(node) == "LIST":
            if node.tag is not None:
                items[self.symbol(node.tag)] = node.value[0]
            node = node.value[1]
        return items

    def symbol(self, node: Any) -> str:
        """Return a name, which R writes once and then refers to."""
        return self.text((node.referenced_object or node).value) or ""

    def text(self, node: Any) -> str | None:
        """Decode one string, by its own mark if it has one."""
        if node.value is None:
            return None
        marks = node.info.gp
        # R itself reads its mark "latin1" as Windows-1252.
        codec = "utf-8" if marks & _UTF8 else "cp1252" if marks & _LATIN1 else self.encoding
        for attempt in (codec or "utf-8", "utf-8"):
            with suppress(UnicodeDecodeError, LookupError):
                return str(node.value.decode(attempt))
        raise InputError(
            f"{self.name} has text of an unknown encoding, {node.value[:40]!r}. "
            f"Name its code page, such as {option('encoding', 'cp1252')}."
        )


def _since_1970(seconds: pd.Series) -> pd.Series:
    is_known = np.isfinite(seconds)
    whole = np.floor(seconds.where(is_known, 0)).to_numpy(np.int64)
    return pd.Series(whole.astype("M8[s]")).where(is_known)
