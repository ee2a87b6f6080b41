"""From posterior draws to the deaths still to be reported."""

import numpy as np
from numpy.random import Generator
from scipy.special import expit

from bayesmort._core.arrays import Array
from bayesmort._core.counts import draw_counts
from bayesmort.models.delay.adaptive.effects import EffectMaps
from bayesmort.models.delay.adaptive.geometry import SCALES
from bayesmort.models.paths import fading
from bayesmort.parts import Step


def steps(maps: EffectMaps, expected: Array) -> list[Step]:
    """Return the steps from the posterior to the deaths still to be reported."""
    reported, linked, periods = maps.triangle.reported, maps.linked, maps.open_periods
    older = periods[: len(periods) - len(linked)]
    rows, allowance = maps.period_rows(older)
    future, scatter = maps.period_variance(older)
    memory = fading(maps.weeks(older), maps.keys.departure_memory)

    def delay_completeness(
        rng: Generator, delay_scales: Array, delay_effects: Array, delay_log_odds: Array
    ) -> Array:
        squared = (
            delay_scales[:, [SCALES.index(it) for it in ("scatter", "straggler_scatter")]] ** 2
        )
        # Normal, not Student-t: no baseline is there to rule out an absurd backlog.
        departures = rng.standard_normal((len(squared), len(older))) @ memory.T
        older_log_odds = delay_effects @ rows.T + allowance
        older_log_odds += np.sqrt(future + np.log1p(squared @ scatter.T)) * departures
        return expit(-np.c_[older_log_odds, delay_log_odds[:, : len(linked)]])

    def delay_backlog(
        rng: Generator, delay_scales: Array, delay_log_excess: Array, delay_completeness: Array
    ) -> Array:
        # A period's rate has a gamma prior, which its reported deaths update in closed form. That
        # of an older period is vague.
        shape, mean = np.ones_like(delay_completeness), np.empty_like(delay_completeness)
        shape[:, len(older) :] = delay_scales[:, [SCALES.index("noise_sd")]] ** -2
        mean[:, : len(older)] = np.maximum(expected, reported)[older]
        mean[:, len(older) :] = expected[linked] * np.exp(delay_log_excess[:, : len(linked)])
        rate = rng.standard_gamma(shape + reported[periods]) / (shape / mean + delay_completeness)
        backlog = np.zeros((len(rate), len(reported)))
        backlog[:, periods] = draw_counts(rng, rate * (1 - delay_completeness), 1.0)
        return backlog

    dates = maps.triangle.dates
    return [
        Step.of(delay_completeness, delay_open_date=dates[periods]),
        Step.of(delay_backlog, delay_reported_date=dates),
    ]
