"""The step that follows the fits of all series, and gives them their suppressed counts."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import chain
from typing import Protocol

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort._core.intervals import central_limits, with_limits
from bayesmort.data.calendars import periods_per_year
from bayesmort.inference.adjusting import SETTLED
from bayesmort.inference.fitting import fit_all
from bayesmort.inference.new_causes import find_new_causes, with_zeros
from bayesmort.inference.plan import Plan
from bayesmort.inference.series_fit import SeriesFit
from bayesmort.inference.suppressed.drawing import Drawn, Evidence, draw_suppressed
from bayesmort.parts import Note

# An element of this step's seeds, which follows the numbers of the baseline and the delay model.
_STREAM = 2
# Offices hide counts from 0 or 1 up to at most this. Other bounds are likely to be sums of theirs.
HIGHEST_THRESHOLD = 20

# The columns of each fitted series, by its number in the plan. Among them is `fitted`, the
# baseline's mean over the series' whole history, if it gives one.
_Columns = Mapping[int, Mapping[str, Array]]


class Store(Protocol):
    """Where the draws of the fitted series are kept, by quantity and position."""

    def has(self, name: str, series: int) -> bool:
        """Tell whether a series has draws of a quantity."""

    def get(self, name: str, series: int) -> Array:
        """Return them, shaped (draw, date)."""

    def put(self, name: str, series: int, draws: Array) -> None:
        """Replace them."""


def with_suppressed(plan: Plan, fits: Mapping[int, SeriesFit], store: Store) -> list[SeriesFit]:
    """Replace the stand-ins for suppressed counts by estimates, and put their draws in the store.

    `fits` goes by the series' numbers in the plan, and `store` by their positions among the fits.
    """
    if not _has_suppressed_targets(plan):
        return list(fits.values())
    drawn = _drawn(plan, {number: _with_fitted(fit) for number, fit in fits.items()})
    filled = []
    for position, (number, fit) in enumerate(fits.items()):
        if number not in drawn.counts:
            filled.append(fit)
            continue
        is_hidden, counts = drawn.is_hidden[number], drawn.counts[number]
        if store.has("adjusted", position):
            adjusted = store.get("adjusted", position).copy()
        else:
            adjusted = np.tile(fit.columns["adjusted"], (len(counts), 1))
        adjusted[:, is_hidden] = counts
        store.put("adjusted", position, adjusted)
        expected = store.get("expected", position)[:, is_hidden]
        columns = _columns(fit.columns, is_hidden, counts, expected, plan.recipe.level)
        notes = [*fit.notes, *_notes(plan, drawn, number)]
        filled.append(replace(fit, columns=columns, notes=notes))
    return filled


def fitted_for_suppressed(plan: Plan) -> _Columns:
    """Fit a plan that has suppressed targets, and return its series' columns. Others give none."""
    return _fitted_columns(plan) if _has_suppressed_targets(plan) else {}


def suppressed_draws(plan: Plan, columns: _Columns) -> dict[int, Array]:
    """Return by series the draws of a plan's suppressed targets, shaped (draw, such target).

    The `columns` are those of `fitted_for_suppressed`.
    """
    if not _has_suppressed_targets(plan):
        return {}
    assert plan.panel.bounds is not None
    drawn = _drawn(plan, columns)
    found = {}
    for number, least in enumerate(plan.extended(plan.panel.bounds[0])[:, plan.first :]):
        if (is_suppressed := np.isfinite(least)).any():
            # Those that are not drawn are withheld, or have equal bounds.
            found[number] = np.tile(least[is_suppressed], (plan.recipe.kept_draws, 1))
            found[number][:, drawn.is_hidden[number, is_suppressed]] = drawn.counts.get(number, 0)
    return found


def _has_suppressed_targets(plan: Plan) -> bool:
    bounds = plan.panel.bounds
    return bounds is not None and bool(np.isfinite(bounds[..., plan.first : plan.stop]).any())


def _fitted_columns(plan: Plan) -> _Columns:
    plan = with_zeros(plan, find_new_causes(plan), plan.first)
    fits = enumerate(chain.from_iterable(fit_all(plan, 1, None, None)))
    return {number: _with_fitted(fit) for number, fit in fits if not isinstance(fit, str)}


def _with_fitted(fit: SeriesFit) -> Mapping[str, Array]:
    return fit.columns if fit.fitted is None else fit.columns | {"fitted": fit.fitted[0]}


def _drawn(plan: Plan, columns: _Columns) -> Drawn:
    """Draw a plan's suppressed counts. A series chosen from a wider plan has its peers there."""
    recipe, wider = plan.recipe, plan.chosen_from
    seed = (recipe.seed, _STREAM)
    if not (
        wider
        and columns
        and plan.labels[0] in wider.labels
        and np.array_equal(plan.dates, wider.dates)
    ):
        return draw_suppressed(_evidence(plan, columns), recipe.kept_draws, seed)
    number = wider.labels.index(plan.labels[0])
    of_all = {**_fitted_columns(wider), number: columns[0]}
    counts, *masks = draw_suppressed(_evidence(wider, of_all), recipe.kept_draws, seed)
    return Drawn({0: counts[number]} if number in counts else {}, *(it[[number]] for it in masks))


def _evidence(plan: Plan, columns: _Columns) -> Evidence:
    panel = plan.panel
    assert panel.bounds is not None
    bounds = plan.extended(np.fmax(panel.bounds, panel.deaths))
    shape = len(plan.labels), len(plan.dates)
    expected, late = np.full(shape, np.nan), np.zeros(shape)
    fitted = np.full(bounds.shape[1:], np.nan)
    # A series that could not be fitted still has its part in a total, unless it may be incomplete.
    is_complete = np.full(shape, panel.reports is None)
    for number, own in columns.items():
        expected[number] = own["expected"]
        if "fitted" in own:
            # A series' history begins at its own first count, and all end together.
            fitted[number, -len(own["fitted"]) :] = own["fitted"]
        late[number] = np.nan_to_num(own["adjusted"] - own["reported"])
        is_complete[number] = own["released"] & (own["completeness"] >= SETTLED)
    bounds[..., plan.first :][:, ~is_complete] = np.nan
    years = np.arange(len(plan.dates)) / periods_per_year(panel.frequency)
    identities = [plan.identity(number) for number in range(len(plan.labels))]
    growth = _growth(plan, fitted) if plan.recipe.model.baseline.traits().needs_population else None
    return Evidence(panel.strata, identities, years, bounds, late, expected, fitted, growth)


def _growth(plan: Plan, fitted: Array) -> Array:
    """Return each series' population in the estimated periods, over its mean where `fitted`."""
    growth = np.ones((len(plan.labels), len(plan.dates)))
    for number in np.flatnonzero((fitted > 0).any(axis=1)).tolist():
        if (people := plan.population(number)) is not None:
            ratios = people[plan.first :] / people[fitted[number] > 0].mean()
            growth[number] = np.where(ratios > 0, ratios, 1)
    return growth


def _columns(
    columns: Mapping[str, Array], is_hidden: Array, counts: Array, expected: Array, level: float
) -> dict[str, Array]:
    """Return a series' columns with the points and limits of its suppressed periods."""
    point, lower, upper = (columns[f"expected{end}"][is_hidden] for end in ("", "_lower", "_upper"))
    adjusted = counts.mean(axis=0, dtype=float)
    # A count that a total settles is certain, and keeps the baseline's own limits.
    excess_limits = np.where(
        np.ptp(counts, axis=0) > 0,
        central_limits(counts - expected, level),
        [adjusted - upper, adjusted - lower],
    )
    changed = with_limits("adjusted", adjusted, central_limits(counts, level))
    changed |= with_limits("excess", adjusted - point, excess_limits)
    result = dict(columns)
    for name, values in changed.items():
        result[name] = columns[name].copy()
        result[name][is_hidden] = values
    return result


def _notes(plan: Plan, drawn: Drawn, number: int) -> list[Note]:
    assert plan.panel.bounds is not None
    dates, (least, most) = plan.dates, plan.extended(plan.panel.bounds[:, number])[:, plan.first :]
    # Added bounds matter little where most of the count is shown.
    is_summed = ((least > 1) | (most > HIGHEST_THRESHOLD)) & (most >= 2 * least)
    notes = [
        Note.on(
            dates[is_summed & drawn.is_hidden[number]],
            "suppressed periods have wide bounds that look added up, as when hidden days or weeks "
            "are summed to longer periods. Such a small series and its baseline can come out "
            "twice too high, outside their intervals.",
            warn=True,
            code="suppressed-summed",
            remedy="Estimate at the table's own frequency, with a model that allows it, or ask "
            "the source for the longer periods.",
        ),
        Note.on(
            dates[drawn.is_matched[number]],
            "suppressed periods were filled in so that parts add up to their published total.",
            code="suppressed-from-total",
        ),
        Note.on(
            dates[drawn.is_unmet[number]],
            "suppressed periods do not add up to a published total, which is far from their "
            "estimates or at odds with another total.",
            warn=True,
            code="suppressed-totals-unmet",
            remedy="Check that the run has all the parts of each total, and the bounds of the "
            "suppressed counts. Leave out a total that holds other deaths too.",
        ),
    ]
    return [note for note in notes if note.cases]
