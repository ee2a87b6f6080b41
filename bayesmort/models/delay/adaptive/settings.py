"""The keys of the adaptive delay model."""

from typing import Literal

from pydantic import Field

from bayesmort.models.delay.unforeseen import REVISION_SD
from bayesmort.parts import Delay

# Keys that model files may hold but that no longer act, each with the key that now does its work.
RETIRED = {
    "batch_sd": "delay.straggler_scatter",
    "pooling_power": "delay.scatter",
    "departure_memory": "delay.memory",
    "future_sd": "delay.tails",
    "straggler_allowance": "the series' own past growth, with delay.revision_sd",
}


class AdaptiveDelaySettings(Delay):
    """The fields of `AdaptiveDelay`, which documents them."""

    kind: Literal["adaptive"] = "adaptive"
    min_completeness: float = Field(0.0, ge=0, le=1)
    shared: bool = False

    window: int = Field(14, ge=2, le=60)
    linked_periods: int = Field(20, ge=2, le=104)
    horizon: float = Field(104.0, ge=8, le=520)
    decay: float = Field(3.5, gt=0, le=10)
    roughness: float = Field(1.5, gt=0, le=5)

    stall_sd: float = Field(0.08, gt=0, le=2)
    drift_sd: float = Field(0.14, gt=0, le=2)
    cohort_sd: float = Field(0.23, gt=0, le=2)
    scatter: float = Field(0.07, gt=0, le=2)
    straggler_scatter: float = Field(0.07, gt=0, le=2)
    scale_spread: float = Field(0.9, gt=0, le=2)
    memory: float = Field(7.0, ge=0.5, le=520)
    scatter_power: float = Field(1.5, ge=1, le=2)
    straggler_share: float = Field(0.085, gt=0, lt=1)

    tails: float = Field(5.0, ge=2, le=1000)
    straggler_future_sd: float = Field(0.15, ge=0, le=2)
    revision_sd: float = Field(REVISION_SD, ge=0, le=0.1)
    held_back: float = Field(0.9, ge=0, le=1)

    level_sd: float = Field(0.15, gt=0, le=2)
    excess_sd: float = Field(0.05, gt=0, le=1)
    excess_memory: float = Field(24.0, ge=2, le=520)
    excess_momentum: float = Field(1.9, gt=0, lt=2)
    surge: float = Field(17.0, ge=0, le=100)
    noise_sd: float = Field(0.015, gt=0, le=1)

    batch_sd: float | None = None
    pooling_power: float | None = None
    departure_memory: float | None = None
    future_sd: float | None = None
    straggler_allowance: float | None = None
