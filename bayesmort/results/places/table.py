"""The totals of places before smoothing, and the table of them after it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayesmort._core.arrays import Array
from bayesmort._core.intervals import central_limits, with_limits
from bayesmort.parts import Draws
from bayesmort.results.account import Overhang, left_out
from bayesmort.results.account.unfitted_rows import EXPECTED_UNKNOWN, with_unfitted
from bayesmort.results.record import Record
from bayesmort.results.totals import joined, window_spans, window_totals


@dataclass(frozen=True)
class PlaceTotals:
    """The totals over one `span` of a `record` that has one series for each place."""

    record: Record
    span: Array
    overhang: Overhang
    level: float

    @cached_property
    def counted(self) -> Array:
        """The periods of the span in which each place has an excess, shaped (place, date)."""
        return self.record.counted & self.span

    @cached_property
    def has_counts(self) -> Array:
        """Which places have any such period. The deaths of the others are to be predicted."""
        return self.counted.any(axis=1)

    @cached_property
    def used(self) -> Array:
        """The periods of each place's ratio: those counted, or else all that have a baseline."""
        has_baseline = np.isfinite(self.record.column("expected")) & self.span
        return np.where(self.has_counts[:, None], self.counted, has_baseline)

    @cached_property
    def columns(self) -> dict[str, Array]:
        """Each place's adjusted, expected and excess deaths in those periods, with their limits."""
        return joined(
            window_totals(self.record, place, periods[None], self.level)
            for place, periods in enumerate(self.used)
        )

    @cached_property
    def modelled(self) -> Array:
        """The places that have expected deaths, and so a ratio. The others only keep a row."""
        return np.flatnonzero(self.columns["expected"] > 0)


def places_table(totals: PlaceTotals, draws: Draws) -> pd.DataFrame:
    """Tabulate the fitted places and then the unfitted ones, given draws of the modelled ones."""
    record, own, modelled, level = totals.record, totals.columns, totals.modelled, totals.level

    def of_all_places(columns: dict[str, Array]) -> dict[str, Array]:
        padded = {name: np.full(len(record.strata), np.nan) for name in columns}
        for name, values in columns.items():
            padded[name][modelled] = values
        return padded

    predicted = of_all_places(
        mean_with_limits("adjusted", draws["deaths"], level)
        | mean_with_limits("excess", draws["excess"], level)
    )
    # Monte Carlo error would keep the mean excess from being exactly this difference.
    predicted["excess"] = predicted["adjusted"] - own["expected"]
    is_predicted = ~totals.has_counts & (own["expected"] > 0)

    columns = window_spans(record, totals.span[None], totals.used[:, None])
    columns["predicted"] = is_predicted
    for name, values in own.items():
        if name != "probability_positive":
            columns[name] = np.where(is_predicted, predicted.get(name, values), values)
    columns |= of_all_places(
        {
            "smr": own["adjusted"][modelled] / own["expected"][modelled],
            **mean_with_limits("smoothed_smr", draws["ratio"], level),
            "probability_excess": (draws["ratio"] > 1).mean(axis=0),
        }
    )
    return with_unfitted(
        record, totals.span[None], totals.overhang, columns | _lacking(totals, is_predicted)
    )


def _lacking(totals: PlaceTotals, is_predicted: Array) -> dict[str, Array]:
    """Say what the row of each fitted place lacks."""
    spans, overhang = totals.span[None], totals.overhang
    columns = left_out.columns(totals.record, spans, totals.counted[:, None], overhang)
    columns["periods_left_out"] = (totals.span & ~totals.used).sum(axis=1) + overhang.periods(spans)
    # A prediction stands for the periods without counts, so it lacks only counts that it ignores.
    is_whole = (columns["periods_left_out"] == 0) & (columns["deaths_left_out"] == 0)
    columns["left_out"][is_predicted & is_whole] = ""
    for place in np.flatnonzero(~totals.used.any(axis=1)):
        columns["left_out"][place] += f"; {EXPECTED_UNKNOWN}"
    return columns


def mean_with_limits(name: str, draws: Array, level: float) -> dict[str, Array]:
    """Summarise draws, whose first axis is the draw, as three columns."""
    return with_limits(name, draws.mean(axis=0), central_limits(draws, level))
