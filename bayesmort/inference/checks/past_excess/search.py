"""Collecting every span of excess in a reference, and the warning that names them."""

from dataclasses import replace

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.data.series import History
from bayesmort.inference.checks.past_excess.high_quarters import (
    QUARTERS_PER_YEAR,
    first_high_window,
    periods_per_quarter,
)
from bayesmort.inference.checks.past_excess.pandemic import PandemicExcess, pandemic_excess
from bayesmort.inference.checks.past_excess.spans import Span, relative_excess, whole_span
from bayesmort.parts import Note

# An excess that began this long before the reference may still reach into it. By judgement.
YEARS_BEFORE_REFERENCE = 3
# An excess from before the reference that lasts until this close to its end is the series' new
# level, which the baseline is right to learn. By judgement.
NEW_LEVEL_QUARTERS = 2
# A span is named if the baseline learns from a quarter of a year of it, or from this share of it.
# Less is the fringe of a span that is already excluded, and does no harm. By judgement.
LEAST_LEARNT_SHARE = 0.5


def past_excess(history: History, learnt: Array, population: bool) -> Note:
    """Warn of the spans of excess in a reference, with the dates to exclude.

    Parameters
    ----------
    history
        The series.
    learnt
        The indices of the periods that the baseline learnt from, in ascending order.
    population
        Whether to judge deaths per person, as a baseline with a population offset does.
    """
    spans: list[Span] = []
    if history.has_seasons:
        spans, ordinary_deaths = _find_spans(history, learnt, population)
    else:
        # The search is by quarters. Years get only the test of the pandemic, whose dates are known.
        ordinary_deaths = np.where(history.has_nobody, np.nan, history.deaths)
    pandemic = pandemic_excess(history, ordinary_deaths, learnt, population)
    if pandemic is not None:
        spans = _with_pandemic(history, spans, pandemic)
    return _note(history, spans)


def _find_spans(history: History, learnt: Array, population: bool) -> tuple[list[Span], Array]:
    """Return the spans of excess that touch `learnt`, and the deaths without any that was found.

    Each excess is made blank before the next is sought, so that it cannot hide a later one.
    """
    quarter = periods_per_quarter(history)
    earliest = max(learnt[0] - YEARS_BEFORE_REFERENCE * QUARTERS_PER_YEAR * quarter, 0)
    exposure = history.days
    if population:
        exposure = exposure * history.required_population()
    deaths = history.deaths.copy()
    spans: list[Span] = []
    while True:
        window = first_high_window(deaths[: learnt[-1] + 1], exposure, earliest, quarter)
        if window is None:
            return spans, deaths
        span = whole_span(replace(history, deaths=deaths), window, population)
        first, last = span.periods[0], span.periods[-1]
        if first < learnt[0] and last > learnt[-1] - NEW_LEVEL_QUARTERS * quarter:
            # Forget the old level, and search again from the start of the new one.
            deaths[:first] = np.nan
            deaths[window.comparison] = np.nan
            continue
        deaths[span.periods] = np.nan
        deaths[window.periods] = np.nan
        overlap = np.isin(span.periods, learnt).sum()
        if overlap >= min(quarter, LEAST_LEARNT_SHARE * len(span.periods)):
            spans.append(span)


def _with_pandemic(history: History, spans: list[Span], pandemic: PandemicExcess) -> list[Span]:
    """Add the pandemic as one span, which absorbs those that overlap it."""
    separate = []
    first, last = pandemic.periods[0], pandemic.periods[-1]
    for span in spans:
        if np.isin(span.periods, pandemic.periods).any():
            first, last = min(first, span.periods[0]), max(last, span.periods[-1])
        else:
            separate.append(span)
    periods = np.arange(first, last + 1)
    return [*separate, Span(periods, relative_excess(history.deaths, pandemic.mean, periods))]


def _note(history: History, spans: list[Span]) -> Note:
    findings, exclusions, days = [], [], []
    for span in spans:
        first, last = history.dates[span.periods[[0, -1]]]
        findings.append(f"{span.excess:.0%} high from {first} to {last}")
        exclusions.append(f"[{first}, {last}]")
        days += [first, last]
    return Note(
        "series have a sustained excess in their reference, which raises the baseline and so "
        "hides excess.",
        cases=1 if spans else 0,
        warn=True,
        detail=f"Deaths are {' and '.join(findings)}: "
        f"baseline.exclude = [{', '.join(exclusions)}].",
        code="past-excess",
        remedy="Leave it out with baseline.exclude, and raise the baseline's years by as much.",
        periods=days,
    )
