"""Figures of reported and adjusted counts: between fits, and from release to release."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes

from bayesmort._core.arrays import Array
from bayesmort.data.calendars import DateLike, as_day
from bayesmort.errors import InputError, shortlist
from bayesmort.report import view, wording
from bayesmort.report.plots import marks, style
from bayesmort.report.plots.canvas import Sheet, wrapped
from bayesmort.report.plots.delays import needed_group, snapshot_counts
from bayesmort.report.plots.timelines import Stretch
from bayesmort.results.fit import Fit
from bayesmort.results.record import Record
from bayesmort.strata.labels import match_labels

Others = Fit | Sequence[Fit] | Mapping[str, Fit]
_SNAPSHOTS = 6


@dataclass(frozen=True)
class _Layer:
    """One fit of a figure. `rows` gives its series for each of the figure's that it has."""

    name: str
    colour: str
    record: Record
    rows: dict[int, int]
    stretch: Stretch

    def reported(self, series: int) -> Array:
        return self.stretch.values("reported", self.rows[series])

    def draw_adjusted(self, ax: Axes, series: int, is_first: bool, is_alone: bool) -> None:
        row, stretch, record = self.rows[series], self.stretch, self.record
        status = view.statuses(record)[row, stretch.inside]
        if view.has_delay(record):
            values, label = stretch.values("adjusted", row), self.label("Adjusted", is_alone)
            marks.estimate(ax, record, stretch.dates, values, status, label, self.colour)
            limits = stretch.limits("adjusted", row)
            marks.band(
                ax, stretch.dates, *limits, self.colour, stretch.interval if is_first else ""
            )
        if is_first:
            marks.shade(ax, record, stretch.dates, status)

    def label(self, quantity: str, is_alone: bool) -> str:
        return quantity if is_alone else f"{quantity}: {style.literal(self.name)}"


def adjusted(
    sheet: Sheet,
    compare: Others | None = None,
    label: str | None = None,
    start: DateLike | None = None,
    end: DateLike | None = None,
    level: float | None = None,
) -> None:
    """Draw reported against adjusted counts, with those of other fits laid over."""
    _draw(sheet, _layers(sheet, compare, label, start, end, level), np.array([], "datetime64[D]"))


def releases(
    sheet: Sheet,
    snapshots: int | Sequence[DateLike] | None = None,
    compare: Others | None = None,
    label: str | None = None,
    start: DateLike | None = None,
    end: DateLike | None = None,
    level: float | None = None,
) -> None:
    """Draw the counts as successive snapshots of the reports, or other fits, gave them."""
    layers = _layers(sheet, compare, label, start, end, level)
    days = np.array([], "datetime64[D]")
    if snapshots is not None or compare is None:
        reports = needed_group(
            sheet.record, "reports", "releases", ", or pass other fits as compare="
        )
        dates = layers[0].stretch.dates
        useful = np.isin(reports["date"].values, dates) & np.isfinite(reports["deaths"].values)
        held = np.unique(reports["as_of"].values[useful])
        days = _chosen_snapshots(held, _SNAPSHOTS if snapshots is None else snapshots)
        if len(days) < len(held):
            sheet.remarks.append(f"{len(days)} of {len(held)} snapshots; choose with snapshots=.")
    _draw(sheet, layers, days)


def _draw(sheet: Sheet, layers: list[_Layer], snapshots: Array) -> None:
    record, is_alone, own_dates = sheet.record, len(layers) == 1, layers[0].stretch.dates
    shades = mpl.colormaps["YlOrBr"](np.linspace(1, 0.4, len(snapshots))[::-1])
    # Fits that differ only in their model have one reported line between them.
    same_reports = all(
        np.array_equal(layer.stretch.dates, own_dates)
        and np.array_equal(layer.reported(series), layers[0].reported(series), equal_nan=True)
        for layer in layers
        for series in layer.rows
    )
    for series, ax in sheet.facets():
        if len(snapshots):
            counts = snapshot_counts(record, series, own_dates, snapshots)
            for day, column, shade in zip(snapshots, counts.T, shades, strict=True):
                marks.line(ax, own_dates, column, f"As of {wording.day(day, True)}", color=shade)
        for layer in (layer for layer in layers if series in layer.rows):
            is_first = layer is layers[0]
            if not (is_first and len(snapshots)) and (is_first or not same_reports):
                marks.line(
                    ax,
                    layer.stretch.dates,
                    layer.reported(series),
                    layer.label("Reported", same_reports),
                    color=style.INK if same_reports else layer.colour,
                    linestyle="--" if view.has_delay(layer.record) else "-",
                    linewidth=1.1,
                )
            layer.draw_adjusted(ax, series, is_first, is_alone)
    if not any(view.has_delay(layer.record) for layer in layers):
        sheet.remarks.append(wording.NO_REPORTS)
    elif not is_alone and (sheet.status >= view.Status.WITHHELD).any():
        sheet.remarks.append(f"The background marks the gaps of “{layers[0].name}”.")
    dates = np.unique(np.concatenate([layer.stretch.dates for layer in layers]))
    sheet.through_time(dates, f"Deaths per {view.unit(record)}")


def _chosen_snapshots(held: Array, wanted: int | Sequence[DateLike]) -> Array:
    if isinstance(wanted, Integral):
        if wanted < 1:
            raise InputError(f"snapshots is {wanted}. Give a number from 1, or a list of dates.")
        spread = np.linspace(len(held) - 1, 0, min(int(wanted), len(held)))
        return held[np.unique(spread.round().astype(int))]
    listed = wanted if isinstance(wanted, Iterable) and not isinstance(wanted, str) else [wanted]
    days = np.unique(np.array([as_day(day, "snapshots") for day in listed], "datetime64[D]"))  # type: ignore[arg-type]
    if len(unknown := np.setdiff1d(days, held)):
        raise InputError(
            f"No snapshot of these periods is dated {shortlist(unknown)}. "
            f"Choose from: {shortlist(held, 60)}."
        )
    return days


def _layers(
    sheet: Sheet,
    compare: Others | None,
    label: str | None,
    start: DateLike | None,
    end: DateLike | None,
    level: float | None,
) -> list[_Layer]:
    given = _named(compare)
    fits = [sheet.fit, *(fit for _, fit in given)]
    if len(fits) > len(style.PALETTE):
        raise InputError(
            f"At most {len(style.PALETTE) - 1} other fits can be told apart in a plot."
        )
    chosen = [label, *(name for name, _ in given)]
    # One legend entry names every band, so they all have the first fit's level.
    level = sheet.record.about["level"] if level is None else level
    layers = []
    for fit, own, default, colour in zip(fits, chosen, _names(fits), style.PALETTE, strict=False):
        name = default if own is None else str(own)
        rows = _matching_rows(sheet.record, fit._record, name)
        if lacking := [text for i, text in enumerate(sheet.record.names) if i not in rows]:
            sheet.remarks.append(f"Not in {name}: {shortlist(lacking, 3, '; ')}.")
        kept = np.unique(list(rows.values()))
        record = fit._record.take(kept)
        rows = {series: int(np.searchsorted(kept, row)) for series, row in rows.items()}
        stretch = Stretch.of(Fit(record), start, end, level)
        layers.append(_Layer(wrapped(name, 60), colour, record, rows, stretch))
    if len({layer.name for layer in layers}) < len(layers):
        raise InputError("Two fits of the plot have the same name. Give each its own.")
    return layers


def _named(compare: Others | None) -> list[tuple[str | None, Fit]]:
    given: list[tuple[str | None, Fit]]
    if isinstance(compare, Mapping):
        given = list(compare.items())
    elif isinstance(compare, list | tuple):
        given = [(None, fit) for fit in compare]
    else:
        given = [] if compare is None else [(None, compare)]  # type: ignore[list-item]
    if not all(isinstance(fit, Fit) for _, fit in given):
        raise InputError("compare takes a fit, a list of fits, or fits by name: {'Revised': fit}.")
    return given


def _names(fits: list[Fit]) -> list[str]:
    """Tell fits apart by their date, or else by their model, or else by number."""
    abouts = [fit._record.about for fit in fits]
    days = [
        about["as_of"] or max((str(s["release"] or "") for s in about["sources"]), default="")
        for about in abouts
    ]
    if all(days) and len(set(days)) == len(fits):
        return [wording.day(np.datetime64(day, "D"), True) for day in days]
    models = [about["model_name"] for about in abouts]
    return models if len(set(models)) == len(fits) else [f"fit {i + 1}" for i in range(len(fits))]


def _matching_rows(ours: Record, theirs: Record, name: str) -> dict[int, int]:
    if ours.about["frequency"] != theirs.about["frequency"]:
        raise InputError(
            f"Cannot lay {name}, which is {theirs.about['frequency']}, over a "
            f"{ours.about['frequency']} fit. Compare fits of the same periods."
        )
    if set(ours.strata) != set(theirs.strata):
        raise InputError(
            f"Cannot match the series of {name}: it has the strata {list(theirs.strata)}, and the "
            f"fit has {list(ours.strata)}. Give both the same stratum columns."
        )
    wanted = ours.strata.copy()
    for column in wanted:
        wanted[column] = wanted[column].map(match_labels(wanted[column], theirs.strata[column]))
    index = {tuple(row): i for i, row in enumerate(theirs.strata[list(wanted)].to_numpy(object))}
    keys = map(tuple, wanted.to_numpy(object))
    rows = {series: index[key] for series, key in enumerate(keys) if key in index}
    if not rows:
        raise InputError(
            f"The plot shows {shortlist(ours.names, 2, '; ')}, but {name} holds only "
            f"{shortlist(theirs.names, 2, '; ')}. Choose series that both have, with where=."
        )
    return rows
