"""The structural model for the fast sampler, which needs neither PyMC nor a compiler's time."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort._core.compiled import compiled
from bayesmort.models.baseline.adaptive.model import PARAMETERS, TAILS
from bayesmort.parts import Density, Draws

_SIGNATURE = f"({'f8[:, ::1], ' * 5}f8)"


def as_density(data: Mapping[str, Any]) -> Density:
    """Lay out the data of `model.define` for `kalman.whole_density`."""
    start, unit = data["pilot_coefficient"], data["pilot_error"]
    hyper = np.transpose([data[f"prior_{name}"] for name in PARAMETERS])
    steps = [(data["prior_coefficient_mean"] - start) / unit, data["prior_coefficient_sd"] / unit]
    pilot = data["offset"] + data["design"] @ start
    waves = np.broadcast_arrays(data["walk_variance"], data["bend_variance"], data["wave_noise"])
    arrays = [
        np.ascontiguousarray(it, float)
        for it in (
            [
                data["counts"],
                data["weeks_since"],
                pilot,
                data["winter"],
                data["least"],
                data["most"],
            ],
            np.c_[data["design"] * unit, data["waves"]].T,
            np.c_[hyper, np.array(steps)],
            waves,
        )
    ]

    # Filtering the kept points again for their last shock would add a sixth to the time.
    shocks: dict[bytes, Array] = {}

    def evaluate(points: Array) -> tuple[Array, Array]:
        from bayesmort.models.baseline.adaptive.kalman import whole_density

        function = compiled(whole_density, _SIGNATURE, "the adaptive baseline")
        values, gradients, last = function(np.ascontiguousarray(points), *arrays, TAILS)
        shocks.update(zip(map(np.ndarray.tobytes, points), last, strict=True))
        return values, gradients

    def kept(points: Array) -> Draws:
        standard, step, wave = np.split(points, np.cumsum([len(PARAMETERS), len(unit)]), axis=1)
        *logs, odds, winter = (hyper[0] + hyper[1] * standard).T
        scales = np.exp(logs)
        variance = scales[:2].T ** 2 @ np.array(waves[:2])
        evaluate(points[[it.tobytes() not in shocks for it in points]])
        coefficient, last = start + unit * step, np.array([shocks[it.tobytes()] for it in points])
        return dict(zip(PARAMETERS, [*scales, 1 / (1 + np.exp(-odds)), winter], strict=True)) | {
            "coefficient": coefficient,
            "drift": wave * np.sqrt(variance / (1 + variance / data["wave_noise"])),
            "trend_and_season": np.exp(
                data["target_offset"] + coefficient @ data["target_design"].T
            ),
            "last_shock": last[:, 0],
            "last_shock_variance": last[:, 1],
        }

    sizes = {f"standard_{name}": 1 for name in PARAMETERS}
    sizes |= {"standard_coefficient": len(unit), "standard_drift": len(waves[0])}
    return Density(sizes, evaluate, kept)
