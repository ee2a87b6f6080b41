"""Causes of death that did not exist during the reference, of which no deaths are expected.

A place without a history had deaths that nobody knows. A cause that appears beside older ones had
none, or had them under those, so a sum over the causes is right with an expected count of 0.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmort._core.arrays import Array
from bayesmort.data.calendars import periods_per_year
from bayesmort.inference.part_runs import BASELINE, DELAY, start_run
from bayesmort.inference.plan import Plan
from bayesmort.inference.recipe import Recipe
from bayesmort.inference.series_data import SeriesData
from bayesmort.inference.series_fit import SeriesFit, fit_series
from bayesmort.models.baseline.none import NoBaseline
from bayesmort.parts import Forecast, Note
from bayesmort.strata.dimensions import code_columns, dimension
from bayesmort.strata.labels import label_rows
from bayesmort.strata.totals import means_all

# These are all set by judgement. A cause is old if it has a death more than this long before the
# cutoff, in any series.
NEW_CAUSE_YEARS = 1
# Old causes must have counts from this much earlier still. Otherwise the table itself is new.
OLDER_CAUSE_YEARS = 1
# A cause that was listed for longer than this before the cutoff may have been common all along.
# It must have risen: the mean of its first month is at most this share of its overall mean.
LONG_LISTED_YEARS = 0.25
FIRST_MONTH_SHARE = 0.1
# The code of the warning on a series that was fitted as a new cause.
NEW_CAUSE = "new-cause"


def find_new_causes(plan: Plan) -> dict[int, Array]:
    """Return the series of new causes, each with a mask of the periods before its cause began.

    A cause is new if, in all its series, it has no deaths until a year before the cutoff, while
    other causes with the same labels have had counts for a year longer and go on. One that has been
    listed for over a quarter by then must also have risen from almost nothing.
    """
    panel, strata = plan.panel, plan.panel.strata
    columns = _cause_columns(strata)
    if not columns or not plan.recipe.model.baseline.traits().needs_history:
        return {}
    year = round(periods_per_year(panel.frequency))
    cutoff = plan.first if plan.cutoff is None else plan.cutoff
    new_from = max(cutoff - NEW_CAUSE_YEARS * year, 0)
    older_until = max(new_from - OLDER_CAUSE_YEARS * year, 0)

    # Shaped (series, period). A suppressed count may hide deaths, so it takes its upper bound.
    counts = panel.deaths if panel.bounds is None else np.fmax(panel.deaths, panel.bounds[1])
    has_count, periods = np.isfinite(counts), np.arange(counts.shape[1])
    # Shaped (series,). A place stands for all the labels but the cause, so also for age and sex.
    cause, place = _numbered(strata[columns]), _numbered(strata.drop(columns=columns))
    has_early_deaths = (counts[:, :new_from] > 0).any(axis=1)
    is_old = np.isin(cause, cause[has_early_deaths])
    last_count = np.where(has_count, periods, -1).max(axis=1)

    found = {}
    for series in np.flatnonzero(~is_old & has_count.any(axis=1)).tolist():
        same_cause = cause == cause[series]
        listed = np.flatnonzero(has_count[same_cause].any(axis=0))
        is_long_listed = listed[0] < cutoff - LONG_LISTED_YEARS * year
        if is_long_listed and not _has_risen(np.nansum(counts[same_cause], axis=0)[listed], year):
            continue
        old_causes = is_old & (place == place[series])
        # A cause that stops just as this one begins has probably been renamed.
        is_renamed = (last_count[old_causes] == listed[0] - 1).any()
        is_total = all(map(means_all, strata[columns].iloc[series]))
        has_older_causes = has_count[old_causes, :older_until].any()
        if has_older_causes and not is_renamed and not is_total:
            is_before_first_count = periods < has_count[series].argmax()
            found[series] = has_count[old_causes].any(axis=0) & is_before_first_count
    return found


def _cause_columns(strata: pd.DataFrame) -> list[str]:
    """Name the strata that give the cause of death, in words or as a code for those words."""
    causes = [name for name in strata if dimension(name, strata[name].unique()) == "cause"]
    if not causes:
        return []
    codes = [code for code, owners in code_columns(strata).items() if owners[-1] in causes]
    return list(dict.fromkeys([*causes, *codes]))


def _numbered(labels: pd.DataFrame) -> Array:
    """Return a number for each row, the same for rows with the same labels."""
    return pd.factorize(pd.Series(label_rows(labels)))[0]


def _has_risen(counts: Array, year: int) -> bool:
    """Tell whether a cause's first month had almost no deaths. A year has `year` periods."""
    first_month = counts[: max(round(year / 12), 1)]
    return bool(first_month.mean() <= FIRST_MONTH_SHARE * counts.mean())


def with_zeros(plan: Plan, new_causes: dict[int, Array], first: int = 0) -> Plan:
    """Count no deaths before each new cause began, from the period `first` on."""
    if not new_causes:
        return plan
    deaths = plan.panel.deaths.copy()
    for series, before in new_causes.items():
        deaths[series, first:][before[first:]] = 0
    return replace(plan, panel=replace(plan.panel, deaths=deaths), new_causes=frozenset(new_causes))


def fit_new_cause(recipe: Recipe, series: SeriesData) -> SeriesFit:
    """Fit a series with an expected count of 0. Its reports are adjusted like any others."""
    recipe = replace(recipe, model=replace(recipe.model, baseline=NoBaseline()))
    # Whatever a group of baselines sampled has no part in this fit.
    series = replace(series, sampled_with=None)
    dates = series.history.dates[series.history.targets]
    run, zeros = start_run(recipe, series, BASELINE), np.zeros(len(dates))
    forecast = Forecast(
        expected=zeros,
        counts=np.zeros((run.draws, len(zeros))),
        limits=(zeros, zeros),
        notes=[
            Note(
                "series have no history of their cause, which is taken not to have existed: the "
                "expected count is 0, and so are any blanks before the first count.",
                detail=f"Its {np.nansum(series.reported):,.0f} reported deaths are all excess.",
                periods=dates[[0, -1]],
                warn=True,
                code=NEW_CAUSE,
                remedy="If it did exist, give its history. If another cause counts its deaths too, "
                "leave it out of sums.",
            )
        ],
    )
    delay_run = start_run(recipe, series, DELAY)
    return fit_series(recipe, series, forecast, run, delay_run)
