"""From posterior draws to final counts."""

import numpy as np
from scipy.special import expit

from bayesmort._core.arrays import Array
from bayesmort._core.counts import draw_counts
from bayesmort.models.delay.adaptive.effects import EffectMaps
from bayesmort.models.delay.adaptive.geometry import SCALES
from bayesmort.models.delay.adaptive.model import DEPARTURE_MEMORY
from bayesmort.models.paths import fading
from bayesmort.parts import Draws


def complete(
    maps: EffectMaps, expected: Array, draws: Draws, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Add the unreported deaths to the latest counts.

    Returns
    -------
    counts
        Draws of the final counts, shaped (draw, date).
    completeness
        The posterior median of the probability that a death has been reported.
    """
    reported, linked, periods = maps.triangle.reported, maps.linked, maps.open_periods
    older = periods[: len(periods) - len(linked)]
    scales = dict(zip(SCALES, draws["delay_scales"].T, strict=True))
    size = len(draws["delay_scales"])

    rows, allowance = maps.period_rows(older)
    future, scatter = maps.period_variance(older)
    squared = np.c_[scales["scatter"], scales["straggler_scatter"]] ** 2
    # Normal, not Student-t: no baseline is there to rule out an absurd backlog.
    departures = rng.standard_normal((size, len(older)))
    departures = departures @ fading(maps.weeks(older), DEPARTURE_MEMORY).T
    older_log_odds = draws["delay_effects"] @ rows.T + allowance
    older_log_odds += np.sqrt(future + np.log1p(squared @ scatter.T)) * departures
    log_odds = np.c_[older_log_odds, draws["delay_log_odds"][:, : len(linked)]]

    # A period's rate has a gamma prior, which its reported deaths update in closed form. That of
    # an older period is vague.
    shape, mean = np.ones_like(log_odds), np.empty_like(log_odds)
    shape[:, len(older) :] = scales["noise_sd"][:, None] ** -2
    mean[:, : len(older)] = np.maximum(expected, reported)[older]
    mean[:, len(older) :] = expected[linked] * np.exp(draws["delay_log_excess"][:, : len(linked)])
    share = expit(-log_odds)
    rate = rng.standard_gamma(shape + reported[periods]) / (shape / mean + share)

    counts = np.tile(reported.astype(float), (size, 1))
    counts[:, periods] += draw_counts(rng, rate * expit(log_odds), 1.0)
    completeness = np.where(np.isnan(reported), np.nan, 1.0)
    completeness[periods] = np.median(share, axis=0)
    return counts, completeness
