"""The keys of the adaptive delay model."""

from typing import Literal

from pydantic import Field

from bayesmort.parts import Delay


class AdaptiveDelaySettings(Delay):
    """The fields of `AdaptiveDelay`, which documents them."""

    kind: Literal["adaptive"] = "adaptive"
    min_completeness: float = Field(0.0, ge=0, le=1)

    window: int = Field(16, ge=2, le=60)
    linked_periods: int = Field(20, ge=2, le=104)
    horizon: float = Field(104.0, ge=8, le=520)

    decay: float = Field(2.5, gt=0, le=10)
    roughness: float = Field(1.0, gt=0, le=5)
    memory: float = Field(8.0, ge=0.5, le=520)
    tails: float = Field(8.0, ge=2, le=1000)
    stall_sd: float = Field(0.15, gt=0, le=2)
    drift_sd: float = Field(0.15, gt=0, le=2)
    cohort_sd: float = Field(0.4, gt=0, le=2)
    batch_sd: float = Field(0.3, gt=0, le=2)
    scatter: float = Field(0.07, gt=0, le=2)
    straggler_scatter: float = Field(0.05, gt=0, le=2)
    scatter_power: float = Field(1.5, ge=1, le=2)
    pooling_power: float = Field(0.7, ge=0, le=1)
    straggler_share: float = Field(0.15, gt=0, lt=1)
    departure_memory: float = Field(6.0, ge=0.5, le=520)
    future_sd: float = Field(0.15, ge=0, le=2)
    straggler_future_sd: float = Field(0.5, ge=0, le=2)
    straggler_allowance: float = Field(0.55, ge=-2, le=2)

    level_sd: float = Field(0.04, gt=0, le=2)
    excess_sd: float = Field(0.06, gt=0, le=1)
    excess_memory: float = Field(20.0, ge=2, le=520)
    excess_momentum: float = Field(1.1, gt=0, lt=2)
    surge: float = Field(10.0, ge=0, le=100)
    noise_sd: float = Field(0.015, gt=0, le=1)
    scale_spread: float = Field(0.45, gt=0, le=2)
