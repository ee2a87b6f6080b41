"""The data that the report's script draws from."""

import base64
from typing import Any

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort._core.intervals import COLUMNS, central_limits
from bayesmort.data.calendars import mean_days
from bayesmort.report import wording
from bayesmort.report.view import FitView

# Limits of running totals need a pass over a series' draws, so a large fit has them only for the
# series that lead its table.
_MOST_BANDS = 60
_COLUMNS = ("reported", "completeness", *COLUMNS)


def for_script(
    fit: FitView, status: Array, leading: Array, findings: list[str], cautions: list[list[str]]
) -> dict[str, Any]:
    """Gather what the page needs of every series. Equal columns are stored once."""
    blocks: dict[str, int] = {}
    columns = {name: blocks.setdefault(_packed(fit.column(name)), len(blocks)) for name in _COLUMNS}
    count = len(fit.strata)
    banded = range(count) if count <= _MOST_BANDS else leading.tolist()
    sentences: dict[str, int] = {}
    remarks = [[sentences.setdefault(text, len(sentences)) for text in own] for own in cautions]
    return {
        "first": int(leading[0]),
        "dates": fit.dates.astype(str).tolist(),
        "unit": fit.unit,
        "periodDays": mean_days(fit.about["frequency"]),
        "outcome": fit.outcome,
        "interval": wording.interval(fit),
        "isAdjusted": fit.is_adjusted,
        "statusLabels": list(fit.status_labels.values()),
        "strata": list(fit.strata),
        "labels": fit.strata.to_numpy(object).tolist(),
        "findings": findings,
        "sentences": list(sentences),
        "remarks": remarks,
        "status": ["".join(map(str, row)) for row in status.tolist()],
        "columns": columns,
        "blocks": list(blocks),
        "runningLimits": {series: _packed(_running_limits(fit, series)) for series in banded},
    }


def _packed(values: Array) -> str:
    return base64.b64encode(values.astype("<f4").tobytes()).decode()


def _running_limits(fit: FitView, series: int) -> Array:
    """Return the limits of the running total, shaped (2, date), NaN in skipped periods."""
    used = fit.counted[series]
    bounds = np.full((2, len(used)), np.nan)
    if used.any():
        running = fit.outcome_draws(series)[:, used].cumsum(axis=1)
        bounds[:, used] = central_limits(running, fit.about["level"])
    return bounds
