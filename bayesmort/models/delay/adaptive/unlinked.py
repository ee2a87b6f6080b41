"""What stands in for the baseline in a nowcast that has no history."""

from dataclasses import replace

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.data.calendars import weekday_contrasts
from bayesmort.models.baseline.seasonal import poisson_coefficients
from bayesmort.models.delay.adaptive.effects import EffectMaps

# The level is taken from the counts themselves, so its prior must not count them twice.
_LEVEL_SD = 1.0
# Periods this complete show the level, and the size of waves and noise.
_COMPLETE_ENOUGH = 0.5
_PERIODS = 56


def unlinked(maps: EffectMaps) -> tuple[EffectMaps, Array]:
    """Return a flat baseline with any weekdays, and maps whose excess is as large as the data's."""
    triangle, keys = maps.triangle, maps.keys
    periods = np.flatnonzero(np.isfinite(triangle.reported))[-_PERIODS:]
    counts, share = triangle.reported[periods], maps.rough_completeness(periods)
    design = np.c_[
        np.ones(len(triangle.dates)), weekday_contrasts(triangle.dates, triangle.frequency)[1]
    ]
    precision = np.r_[0.01, np.full(design.shape[1] - 1, 25.0)]
    level = np.exp(design @ poisson_coefficients(design[periods], counts, share, precision))
    recent = slice(-keys.linked_periods, None)
    level *= (counts[recent].sum() + 0.5) / (level[periods] * share)[recent].sum()

    settled = share >= min(_COMPLETE_ENOUGH, np.median(share))
    logs = np.log((counts + 0.5) / (level[periods] * share + 0.5))[settled]
    counting = np.mean(1 / (counts[settled] + 0.5))
    # Second differences leave the noise, and differences over a quarter of the memory the waves.
    noise = np.mean(np.diff(logs, 2) ** 2) / 6 if len(logs) > 2 else counting
    lag = int(min(keys.excess_memory / 4, len(logs) - 1))
    swing = np.mean((logs[lag:] - logs[: len(logs) - lag]) ** 2) / 2 - noise
    sizes = {
        "excess_sd": np.sqrt(max(swing / -np.expm1(-max(lag, 1) / keys.excess_memory), 0)),
        "noise_sd": np.sqrt(max(noise - counting, 0)),
    }
    wider = {name: float(np.clip(it, getattr(keys, name), 1)) for name, it in sizes.items()}
    changed = keys.model_copy(update={**wider, "level_sd": _LEVEL_SD, "surge": 0.0})
    return replace(maps, keys=changed), level
