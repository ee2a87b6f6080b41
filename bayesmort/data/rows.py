"""Parsed rows as plain arrays, between the reading of a table and its tidy form."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from bayesmort._core.arrays import Array
from bayesmort.data import account, calendars, interim, set_aside
from bayesmort.data.account import Entry, Side
from bayesmort.errors import InputError, shortlist
from bayesmort.messages import Message, message
from bayesmort.strata.labels import series_names

Kind = Literal["cumulative", "increments", "records"]
Marks = Literal["day", "week", "month", "year"]

# The columns of a tidy table, blank but where a count is suppressed.
BOUNDS = ("deaths_lower", "deaths_upper")

# pandas copies a table's messages at every step, so they must stay small.
MOST_NAMED_SERIES = 20


@dataclass
class Rows:
    """Counts with their series and days, and a way back to the rows of the source.

    Attributes
    ----------
    labels
        One row for each series, and one column for each stratum.
    values
        Arrays with an entry for each row: `series` (a position in `labels`), `day`, `deaths` and
        `origin` (for `locate`). Optionally `received` or `delay`, `length` (the days covered) and
        `piece` (true where a row is known to be part of a week). With suppressed counts, the
        `least` and the `most` deaths of every row. Where counts draw on later deaths, the
        `FIELDS` of `bayesmort.data.interim`.
    extras
        The population and covariates, likewise.
    marks
        What the table writes for `day`: a day, or a numbered week, month or year, which stands
        at its last day.
    finer_strata
        The headers of the strata and of one more column, if one tells repeated rows apart.
    entries
        The account of deaths so far. Like `notes`, it is shared with the rows made from these.
    aside
        Tables of the deaths set aside so far, as `bayesmort.data.set_aside` has them. Shared too.
    """

    name: str
    labels: pd.DataFrame
    values: dict[str, Array]
    locate: Callable[[int], str]
    notes: list[Message]
    extras: dict[str, Array] = field(default_factory=dict)
    kind: Kind = "cumulative"
    marks: Marks = "day"
    finer_strata: Sequence[str] = ()
    entries: list[Entry] = field(default_factory=list)
    aside: list[Array] = field(default_factory=list)
    is_from_wide_file: bool = False

    def __len__(self) -> int:
        return len(self.values["day"])

    def __getitem__(self, name: str) -> Array:
        return self.values[name]

    def __contains__(self, name: str) -> bool:
        return name in self.values

    @property
    def suppressed(self) -> Array:
        """Which rows have bounds in place of a count."""
        return self["most"] > self["least"] if "most" in self else np.zeros(len(self), bool)

    def blanked(self, rows: Array) -> "Rows":
        """Forget the counts of some rows, and any bounds and interim counts."""
        names = [it for it in (*interim.COUNTS, *interim.COUNTS.values()) if it in self]
        return self.set(**{name: np.where(rows, np.nan, self[name]) for name in names})

    def set(self, **values: Array) -> "Rows":
        """Replace or add arrays."""
        return replace(self, values=self.values | values)

    def without(self, *names: str) -> "Rows":
        """Leave out arrays."""
        return replace(
            self, values={key: it for key, it in self.values.items() if key not in names}
        )

    def take(self, rows: Array) -> "Rows":
        """Keep the rows of a mask or a list of positions. Some must remain."""
        if rows.dtype == bool and rows.all():
            return self
        kept = replace(
            self,
            values={name: array[rows] for name, array in self.values.items()},
            extras={name: array[rows] for name, array in self.extras.items()},
        )
        if not len(kept):
            last = f" {self.notes[-1]['text']}" if self.notes else ""
            raise InputError(f"{self.name} has no whole period left to read.{last}")
        return kept

    def enter(self, item: str, counts: Array, side: Side = "out") -> None:
        """Enter in the account the counts that a rule takes out, or adds."""
        if deaths := account.deaths_in(counts):
            source = account.joint_source(self.entries)
            self.entries.append(account.entry(side, item, deaths, source))

    def drop(self, rows: Array, item: str) -> "Rows":
        """Leave out the rows of a mask, and enter their deaths in the account."""
        self.enter(item, self["deaths"][rows])
        return self.take(~rows)

    def drop_partial(self, rows: Array) -> "Rows":
        """Leave out the rows of a mask, which cover only a part of their period."""
        self.set_aside(rows, account.PARTIAL_PERIOD)
        return self.take(~rows)

    def set_aside(self, rows: Array, item: str, first: Array | None = None) -> None:
        """Enter the deaths of a mask, whose period is left without a count, and keep their dates.

        They died in the period of their `day`, or else between the days `first` and `day`.
        """
        at = np.flatnonzero(rows)
        self.enter(item, self["deaths"][at])
        at = at[np.nan_to_num(self["deaths"][at]) != 0]
        if len(at):
            first = self["day"] if first is None else first
            series, last, deaths = (self[name][at] for name in ("series", "day", "deaths"))
            self.aside.append(set_aside.dated(series, first[at], last, self.snapshots(at), deaths))

    def keep_undated(self, rows: Array, years: Array) -> None:
        """Keep the series and year of the deaths of a mask, which have no usable date."""
        at = np.flatnonzero(rows)
        series, deaths = self["series"][at], self["deaths"][at]
        table = set_aside.undated(series, years[at], self.snapshots(at), deaths)
        if len(table):
            self.aside.append(table)

    def snapshots(self, positions: Array) -> Array:
        """Tell apart, in their order, the snapshots in which some rows repeat the same deaths."""
        for name in ("received", "delay"):
            if name in self and self.kind == "cumulative":
                return self[name][positions]
        return np.full(len(positions), set_aside.NO_DAY)

    def added_up(self, starts: Array) -> "Rows":
        """Join runs as `merged` does, and enter the deaths of those that a blank part blanks."""
        if (blank := np.isnan(self["deaths"])).any():
            sizes = np.diff(starts, append=len(self))
            lost, unbounded = (
                np.logical_or.reduceat(mask, starts).repeat(sizes)
                for mask in (blank, blank & ~self.suppressed)
            )
            self.set_aside(unbounded, account.BLANK_PART)
            self.set_aside(lost & ~unbounded, account.SUPPRESSED_PART)
        return self.merged(starts)

    def key(self, day: Array | None = None) -> Array:
        """Return numbers that order the rows by series, day and receipt, and equate duplicates."""
        day = self["day"] if day is None else day
        # 2**18 days span every year that is accepted.
        key = (self["series"] << 18) + day + 2**17
        return (key << 18) + self["received"] + 2**17 if "received" in self else key

    def sorted(self) -> "Rows":
        """Order the rows by series, day and receipt, keeping duplicates as they come."""
        key = self.key()
        return self if (key[1:] >= key[:-1]).all() else self.take(np.argsort(key, kind="stable"))

    def merged(self, starts: Array) -> "Rows":
        """Join each run of rows that begins at `starts`: counts add, and extras are averaged."""
        merged = self.take(starts)
        sums = {
            name: np.add.reduceat(self[name], starts)
            for name in ("length", *interim.COUNTS, *interim.COUNTS.values())
            if name in self
        }
        if "reach" in self:
            merged = merged.set(reach=np.maximum.reduceat(self["reach"], starts))
        sizes = np.diff(starts, append=len(self))
        means = {name: np.add.reduceat(row, starts) / sizes for name, row in self.extras.items()}
        return replace(merged.set(**sums), extras=means)

    def place(self, position: int | np.integer) -> str:
        """Name the file and row that a row came from."""
        return self.locate(int(self["origin"][position]))

    def describe(self, position: int | np.integer) -> str:
        """Name a row's series and day."""
        labels = self.labels.iloc[self["series"][position]].tolist()
        return ", ".join([*labels, calendars.written(self["day"][position])])

    def examples(self, mask: Array) -> str:
        """Name the first few of some rows."""
        positions = np.flatnonzero(mask)
        more = f" and {len(positions) - 3:,} more" if len(positions) > 3 else ""
        return shortlist(map(self.describe, positions[:3]), separator="; ") + more

    def tell(
        self,
        code: str,
        cause: str,
        remedy: str = "",
        *,
        warn: bool = False,
        about: Array | None = None,
    ) -> None:
        """Record a rule that was applied to the rows that `about` selects, or to the whole table.

        `cause` continues a sentence that names the file.
        """
        series, periods = [], []
        if about is not None and len(days := self["day"][about]):
            series = named_series(self.labels, self["series"][about])
            periods = [calendars.written(days.min()), calendars.written(days.max())]
        cause = f"{self.name}: {cause}"
        self.notes.append(message(code, cause, remedy, warn=warn, series=series, periods=periods))

    def to_frame(self) -> pd.DataFrame:
        """Attach the labels."""
        columns: dict[str, Any] = {
            name: labels.array.take(self["series"]) for name, labels in self.labels.items()
        }
        for name, source in (("date", "day"), ("as_of", "received")):
            if source in self:
                columns[name] = (self[source] * 86_400_000_000).view("datetime64[us]")
        columns["deaths"] = self["deaths"]
        if self.suppressed.any():
            bounds = np.where(self.suppressed, [self["least"], self["most"]], np.nan)
            columns |= dict(zip(BOUNDS, bounds, strict=True))
        return pd.DataFrame(columns | self.extras, copy=False)


def named_series(labels: pd.DataFrame, series: Array) -> list[str]:
    """Name for a message the first of some series. All of very many are the whole input."""
    concerned = np.flatnonzero(np.bincount(series))
    if len(concerned) == len(labels) > MOST_NAMED_SERIES:
        return []
    return series_names(labels.iloc[concerned[:MOST_NAMED_SERIES]])


def run_starts(key: Array) -> Array:
    """Return where each run of equal values begins."""
    return np.flatnonzero(np.concatenate([[True], key[1:] != key[:-1]]))


def combine(codes: Sequence[Array], size: int) -> tuple[Array, int]:
    """Give each combination of codes a number, in order of first appearance, and count them."""
    key, span = np.zeros(size, np.int64), 1
    for column in codes:
        width = int(column.max()) + 1
        if span * width >= 2**62:
            key, seen = pd.factorize(key)
            span = len(seen)
        key, span = key * width + column, span * width
    key, seen = pd.factorize(key)
    return key, len(seen)


def first_positions(codes: Array, size: int) -> Array:
    """Return the position at which each code first appears."""
    first = np.zeros(size, np.int64)
    first[codes[::-1]] = np.arange(len(codes) - 1, -1, -1)
    return first
