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
from bayesmort.messages import Message
from bayesmort.parts import Labelled
from bayesmort.results.draws import DrawStore
from bayesmort.strata.dimensions import code_columns
from bayesmort.strata.labels import label_rows, series_names, with_strata

Group = dict[str, Labelled]

# These groups are long lists, on the dimension given here, whose `series_index` says which series
# each element belongs to.
_LISTS = {"reports": "cell", "notes": "note"}


@dataclass(frozen=True)
class Record:
    """The content of a fit.

    Attributes
    ----------
    about
        The specification, seed, versions, sources and notes, as plain values.
    strata
        The labels of the fitted series. Those of the others are in ``about["failures"]``.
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
    def has_count(self) -> Array:
        """Which periods have a count, shaped (series, date), even a withheld or suppressed one."""
        return self.column("released") | np.isfinite(self.column("reported"))

    @property
    def population(self) -> Array | None:
        """The population in each estimated period, shaped (series, date), if it is known."""
        people = self.arrays("observed_data").get("population")
        return None if people is None else people[:, -len(self.dates) :]

    @property
    def allowances(self) -> Array:
        """By how much the mean of the draws exceeds each adjusted count, shaped (series, date).

        A delay model may widen an interval for errors that can only be upwards, and leave its point
        alone. It then says so in its detail `allowance`.
        """
        stated = self.arrays("delay").get("allowance", np.nan)
        # The draws of a suppressed count do not come from the delay model.
        return np.where(np.isnan(self.column("reported") + stated), 0, stated)

    @property
    def outcome(self) -> str:
        """The quantity that the fit is about: the excess or, of a nowcast, the adjusted count."""
        return "excess" if self.about.get("has_baseline", True) else "adjusted"

    @property
    def assumes_independent_periods(self) -> bool:
        """Whether the draws of one period owe nothing to those of the others."""
        return self.about["mode"] == "frequentist" and not self.about.get("draws_paths")

    def require_baseline(self, what: str) -> None:
        """Refuse if the fit is a nowcast. `what` opens the error, as in "Ratios need"."""
        if self.outcome != "excess":
            raise InputError(f"{what} a baseline, and a nowcast has none. Use estimate.")

    def windows(self, start: DateLike | None, end: DateLike | None, by: str | None = None) -> Array:
        """Say which dates each sum spans, shaped (window, date)."""
        if self.about["frequency"] == "yearly" and by in ("week", "month", "quarter"):
            raise InputError(f"Years cannot be totalled by {by}. Total by year.")
        return windows(self.dates, start, end, by, self.about.get("weeks", "mmwr"))

    def column(self, name: str) -> Array:
        """Return a column of the table, shaped (series, date)."""
        return self.groups["estimates"][name].values

    def arrays(self, group: str) -> dict[str, Array]:
        """Return the arrays of a group by name. A group that the fit lacks is empty."""
        return {name: array.values for name, array in self.groups.get(group, {}).items()}

    def filled_counts(self) -> Array:
        """Return the counts of all periods, with an estimate for each suppressed one."""
        observed = self.arrays("observed_data")
        return observed.get("deaths_filled", observed["deaths"])

    def reference_counts(self) -> Array:
        """Return the filled counts as the baselines had them, owing nothing to later deaths."""
        return self.arrays("observed_data").get("deaths_reference", self.filled_counts())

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

    def notes_since(self, earlier: "Record") -> list[Message]:
        """Return the notes of the whole run that were added in making this record from another."""
        return self.about["notes"][len(earlier.about["notes"]) :]

    def has(self, name: str, series: int) -> bool:
        """Tell whether draws of a quantity were stored for a series."""
        return self.store.has(name, int(self.slots[series]))

    def is_made(self, name: str, series: int) -> bool:
        """Tell whether such draws were stored, and not put off until they are wanted."""
        return self.store.is_made(name, int(self.slots[series]))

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
            # Only what the draws add to the reported count is taken from single precision.
            reported = np.nan_to_num(self.column("reported")[series])
            return reported + (self.stored(name, series) - reported.astype(np.float32))
        return self.stored(name, series).astype(float)

    def labelled(self, columns: dict[str, Any], repeats: int | Array) -> pd.DataFrame:
        """Put the strata before columns that hold `repeats` rows for each series."""
        return with_strata(self.strata, np.repeat(np.arange(len(self.strata)), repeats), columns)

    def take(self, series: Array) -> "Record":
        """Return some of the series, given in ascending order."""
        groups = {
            name: _list_of(group, _LISTS[name], series)
            if name in _LISTS
            else _rows_of(group, series)
            for name, group in self.groups.items()
        }
        strata = self.strata.take(series).reset_index(drop=True)
        return replace(self, strata=strata, groups=groups, slots=self.slots[series])


def _rows_of(group: Group, series: Array) -> Group:
    """Keep some series in each array that has the dimension "series"."""
    kept = {}
    for name, (dims, values) in group.items():
        if "series" in dims:
            values = values.take(series, dims.index("series"))
        kept[name] = Labelled(dims, values)
    return kept


def _list_of(group: Group, dim: str, series: Array) -> Group:
    """Keep the elements of a list that belong to some series, and number those series anew."""
    owners = group["series_index"].values
    is_kept = np.isin(owners, series)
    kept = {name: Labelled((dim,), values[is_kept]) for name, (_, values) in group.items()}
    kept["series_index"] = Labelled((dim,), np.searchsorted(series, owners[is_kept]))
    return kept
