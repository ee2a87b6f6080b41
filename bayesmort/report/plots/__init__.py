"""The figures of a fit: choosing the kind and the series."""

import inspect
from collections.abc import Callable
from numbers import Integral
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from bayesmort.errors import InputError, suggest
from bayesmort.report import view
from bayesmort.report.plots import delays, forest, overlays, timelines
from bayesmort.report.plots.canvas import Sheet
from bayesmort.results.fit import Fit
from bayesmort.strata.selection import Where

_KINDS: dict[str, Callable[..., None]] = {
    "excess": timelines.excess,
    "expected": timelines.expected,
    "adjusted": overlays.adjusted,
    "releases": overlays.releases,
    "cumulative": timelines.cumulative,
    "totals": forest.totals,
    "triangle": delays.triangle,
    "delay": delays.delay,
}
_MOST_PANELS = 15
_MOST_ROWS = 60


def plot(
    fit: Fit,
    kind: str = "excess",
    ax: Any = None,
    *,
    where: Where | None = None,
    max_series: int | None = None,
    remarks: bool = True,
    **options: Any,
) -> Any:
    """Draw a fit and return the axes: one Axes for one panel, otherwise a flat array.

    Parameters
    ----------
    fit, kind, ax
        As for `Fit.plot`.
    where
        The labels of the series to draw, as for `Fit.select`.
    max_series
        Beyond this many, draw the broadest and say so. By default 15 panels, as many as there are
        axes, or 60 rows of totals.
    remarks
        Print beneath the figure what it leaves out and assumes. Turn it off to write a caption.
    **options
        Those of the kind.

    Examples
    --------
    >>> plot(fit, "expected").shape
    (3,)
    """
    draw = _checked_kind(kind, options)
    if ax is not None and not all(isinstance(one, plt.Axes) for one in np.ravel(ax)):
        raise InputError("ax must be Matplotlib axes, one or several, as plt.subplots returns.")
    if where is not None and not hasattr(where, "items"):
        raise InputError(f"where is {where!r}. Give labels by stratum: {{'region': 'Ontario'}}.")
    if max_series is None:
        panels = _MOST_PANELS if ax is None else max(np.size(ax), 1)
        max_series = _MOST_ROWS if kind == "totals" else panels
    elif not isinstance(max_series, Integral) or max_series < 1:
        raise InputError(f"max_series is {max_series!r}. Give a whole number, 1 or more.")

    record = (fit.select(where) if where else fit)._record
    count, said = len(record.strata), []
    chosen = view.broadest(record, max_series) if count > max_series else np.arange(count)
    if len(chosen) < count:
        column = record.strata.nunique().idxmax()
        said.append(
            f"The broadest {len(chosen)} of {count:,} series. Choose others with "
            f"where={{{column!r}: …}}, or more with max_series=."
        )
    if record.about["summed_over"] and record.strata.shape[1]:
        said.append(f"Sums over {', '.join(record.about['summed_over'])}.")
    kept = np.sort(chosen)
    sheet = Sheet(Fit(record.take(kept)), np.searchsorted(kept, chosen), ax, said)
    draw(sheet, **options)
    if not remarks:
        sheet.remarks.clear()
    return sheet.finish()


def _checked_kind(kind: str, options: dict[str, Any]) -> Callable[..., None]:
    if not isinstance(kind, str) or kind not in _KINDS:
        raise InputError(f"There is no plot of kind {kind!r}. {suggest(str(kind), _KINDS)}")
    own = list(inspect.signature(_KINDS[kind]).parameters)[1:]
    known = [*own, "where", "max_series", "remarks"]
    for name in options:
        if name not in known:
            raise InputError(f"The {kind} plot has no option {name!r}. {suggest(name, known)}")
    return _KINDS[kind]
