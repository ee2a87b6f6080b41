"""Rows for the series that could not be fitted, so that a table lacks no place silently."""

import numpy as np
import pandas as pd

from bayesmort._core.arrays import Array
from bayesmort.results.account import beyond_periods
from bayesmort.results.account.beyond_periods import Lack, Overhang
from bayesmort.results.account.ledger import unfitted_counts
from bayesmort.results.account.left_out import in_brackets, tabulated
from bayesmort.results.account.set_aside import SetAside
from bayesmort.results.record import Record
from bayesmort.strata.labels import with_strata

EXPECTED_UNKNOWN = "its expected deaths are unknown"


def with_unfitted(
    record: Record, spans: Array, overhang: Overhang, columns: dict[str, Array]
) -> pd.DataFrame:
    """Label the rows of each fitted series and window, and add those of the other series.

    In the added rows, any column that needs a fit is NaN.
    """
    fitted = len(record.strata)
    counts = unfitted_counts(record) + SetAside.of(record).dated[fitted:, -len(record.dates) :]
    deaths = (counts @ spans.T.astype(float)).ravel()
    further = tabulated(_of_unfitted(record, spans, overhang), (len(counts), len(spans)))
    texts = [
        "; ".join(filter(None, [f"every period{in_brackets(own)}", more, EXPECTED_UNKNOWN]))
        for own, more in zip(deaths, further["left_out"], strict=True)
    ]
    known = {
        "start": np.tile([record.dates[span][0] for span in spans], len(counts)),
        "end": np.tile([record.dates[span][-1] for span in spans], len(counts)),
        "periods": 0,
        "predicted": False,
        "assumes_independent_periods": record.assumes_independent_periods,
        "periods_left_out": np.tile(spans.sum(axis=1) + overhang.periods(spans), len(counts)),
        "deaths_left_out": deaths + further["deaths_left_out"],
        "left_out": np.array(texts, object),
    }
    table = {}
    for name, values in columns.items():
        added = np.broadcast_to(known.get(name, np.nan), len(deaths))
        table[name] = np.concatenate([values, added.astype(values.dtype)])
    strata = record.all_strata()
    return with_strata(strata, np.repeat(np.arange(len(strata)), len(spans)), table)


def _of_unfitted(record: Record, spans: Array, overhang: Overhang) -> list[Lack]:
    """Return what the unfitted series lack beyond the fit's periods, numbering them from 0."""
    fitted, lacks = len(record.strata), beyond_periods.lacks(record, spans, overhang)
    return [it._replace(series=it.series - fitted) for it in lacks if it.series >= fitted]
