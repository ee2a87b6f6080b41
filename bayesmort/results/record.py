"""Everything that a fit holds, as plain arrays. `Fit` puts the labels on."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesmort._core.arrays import Array
from bayesmort._core.intervals import check_level
from bayesmort.data.calendars import DateLike, windows
from bayesmort.errors import InputError
from bayesmort.parts import Labelled
from bayesmort.results.draws import DrawStore
from bayesmort.strata.dimensions import code_columns
from bayesmort.strata.labels import label_rows, series_names, with_strata

Group = dict[str, Labelled]


@dataclass(frozen=True)
class Record:
    """The content of a fit.

    Attributes
    ----------
    about
        The specification, seed, versions, sources and notes, as plain values.
    groups
        Named arrays by group, laid out as in the saved file. A dimension's labels are the array of
        the same name.
    store, slots
        The draws, and the number under which each series is kept there.
    """

    about: dict[str, Any]
    strata: pd.DataFrame
    groups: dict[str, Group]
    store: DrawStore
    slots: Array

    @cached_property
    def names(self) -> list[str]:
        """A distinct name for each series."""
        names = pd.Series(series_names(self.strata))
        repeat = names.groupby(names).cumcount()
        return [
            name if not n else f"{name} ({n + 1})" for name, n in zip(names, repeat, strict=True)
        ]

    @property
    def dates(self) -> Array:
        """The last day of each estimated period."""
        return self.column("date")

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of chains and of draws in each."""
        return self.about["chains"], self.about["draws"]

    @property
    def counted(self) -> Array:
        """Which periods enter totals, shaped (series, date): released, and with any baseline."""
        return np.isfinite(self.column(self.outcome))

    @property
    def outcome(self) -> str:
        """The quantity that the fit is about: the excess or, of a nowcast, the adjusted count."""
        return "excess" if self.about.get("has_baseline", True) else "adjusted"

    def require_baseline(self, what: str) -> None:
        """Refuse to give something of a nowcast that needs expected deaths."""
        if self.outcome != "excess":
            raise InputError(f"{what} a baseline, and a nowcast has none. Use estimate.")

    def windows(self, start: DateLike | None, end: DateLike | None, by: str | None = None) -> Array:
        """Say which dates each sum spans, shaped (window, date)."""
        return windows(self.dates, start, end, by, self.about.get("weeks", "mmwr"))

    def column(self, name: str) -> Array:
        """Return a column of the table, shaped (series, date)."""
        return self.groups["estimates"][name].values

    def arrays(self, group: str) -> dict[str, Array]:
        """Return the arrays of a group by name, or none."""
        return {name: array.values for name, array in self.groups.get(group, {}).items()}

    def filled_counts(self) -> Array:
        """Return the counts of all periods, with an estimate for each suppressed one."""
        observed = self.arrays("observed_data")
        return observed.get("deaths_filled", observed["deaths"])

    def level(self, asked: float | None) -> float:
        """Return the level asked for, or else the fit's."""
        return self.about["level"] if asked is None else check_level(asked)

    def all_strata(self) -> pd.DataFrame:
        """Return the labels of the fitted series, then of those that were left out."""
        rows = [*label_rows(self.strata), *(it["labels"] for it in self.about["failures"])]
        return pd.DataFrame(rows, range(len(rows)), self.strata.columns, dtype=str)

    def codes(self) -> dict[str, list[str]]:
        """Return the columns that repeat others in code, as judged before any selection."""
        if "codes" not in self.about:
            return code_columns(self.all_strata())
        held = set(self.strata)
        return {it: owners for it, owners in self.about["codes"].items() if {it, *owners} <= held}

    def has(self, name: str, series: int) -> bool:
        """Tell whether draws of a quantity were stored for a series."""
        return self.store.has(name, int(self.slots[series]))

    def stored(self, name: str, series: int) -> Array:
        """Return single-precision draws of any quantity, shaped (draw, date)."""
        if self.has(name, series):
            return self.store.get(name, int(self.slots[series]))
        if name == "excess":
            return self.stored("adjusted", series) - self.stored("expected", series)
        # Without draws of its own, an adjusted count is certain and a mean is taken as known.
        point = self.column(name.removesuffix("_mean"))[series].astype(np.float32)
        return np.broadcast_to(point, (int(np.prod(self.shape)), len(point)))

    def draws(self, name: str, series: int) -> Array:
        """Return draws in double precision, in which a certain count is exact."""
        if name == "excess":
            return self.draws("adjusted", series) - self.draws("expected", series)
        if name == "adjusted":
            reported = np.nan_to_num(self.column("reported")[series])
            return reported + (self.stored(name, series) - reported.astype(np.float32))
        return self.stored(name, series).astype(float)

    def labelled(self, columns: dict[str, Any], repeats: int | Array) -> pd.DataFrame:
        """Put the strata before columns that hold `repeats` rows for each series."""
        return with_strata(self.strata, np.repeat(np.arange(len(self.strata)), repeats), columns)

    def take(self, series: Array) -> "Record":
        """Return some of the series, given in ascending order."""
        groups = {
            name: {
                key: Labelled(dims, values.take(series, dims.index("series")))
                if "series" in dims
                else Labelled(dims, values)
                for key, (dims, values) in group.items()
            }
            for name, group in self.groups.items()
        }
        for name, dim in (("reports", "cell"), ("notes", "note")):
            if name in groups:
                owner = groups[name]["series_index"].values
                kept = np.isin(owner, series)
                groups[name] = {
                    key: Labelled((dim,), values[kept]) for key, (_, values) in groups[name].items()
                }
                groups[name]["series_index"] = Labelled(
                    (dim,), np.searchsorted(series, owner[kept])
                )
        strata = self.strata.take(series).reset_index(drop=True)
        return replace(self, strata=strata, groups=groups, slots=self.slots[series])
