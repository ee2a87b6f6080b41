"""How the parts of a series get their randomness and their posterior draws."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.inference import nuts
from bayesmort.inference.diagnostics import Diagnostics, worst_case
from bayesmort.inference.plan import Recipe, SeriesData
from bayesmort.models.specification import Sampler
from bayesmort.parts import Block, Draws, Mode


@dataclass
class PartRun:
    """The `Run` that one part of one series receives. It remembers how its sampling went."""

    mode: Mode
    draws: int
    level: float
    entropy: tuple[int, ...]
    sampler: Sampler
    cores: int = 1
    chains_run: list[tuple[Draws, Array]] = field(default_factory=list)

    @cached_property
    def rng(self) -> np.random.Generator:
        """The part's own stream of random numbers."""
        return np.random.default_rng(self.entropy)

    def sample(self, block: Block) -> Draws:
        """Draw from a block's posterior, directly if it allows and otherwise with NUTS."""
        if block.direct is not None and self.sampler.method == "auto":
            return block.direct(self.rng, self.draws)
        seed = int(self.rng.integers(2**31))
        self.chains_run.append(nuts.sample(block, self.sampler, seed, self.cores))
        return self.chains_run[-1][0]


def start_run(recipe: Recipe, series: SeriesData, part: int) -> PartRun:
    """Return the run of one part: 0 for the baseline and 1 for the delay model."""
    draws, entropy = recipe.draws(series.triangle is not None), (recipe.seed, series.identity, part)
    return PartRun(recipe.mode, draws, recipe.level, entropy, recipe.model.sampler, recipe.cores)


def diagnose(chains: int, draws: dict[str, Any], runs: list[PartRun]) -> Diagnostics:
    """Check the reported draws and their totals, and the parameters that NUTS sampled."""
    quantities = [draws[name]() if callable(draws[name]) else draws[name] for name in draws]
    totals = [np.nansum(values, axis=1, keepdims=True) for values in quantities]
    r_hat, ess = worst_case(np.hstack([*quantities, *totals]), chains)
    sampled = [entry for run in runs for entry in run.chains_run]
    diverging, worst, least = np.zeros(len(quantities[0]), bool), np.nan, np.nan
    for parameters, diverged in sampled:
        diverging |= diverged
        for values in parameters.values():
            own_r_hat, own_ess = worst_case(values, chains)
            worst, least = np.fmax(worst, own_r_hat), np.fmin(least, own_ess)
    return Diagnostics("nuts" if sampled else "direct", r_hat, ess, worst, least, diverging)
