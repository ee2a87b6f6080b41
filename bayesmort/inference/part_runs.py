"""How the parts of a series get their randomness and their posterior draws."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.inference import nuts
from bayesmort.inference.diagnostics import Diagnostics, worst_case
from bayesmort.inference.plan import Task
from bayesmort.models.specification import Model, Sampler
from bayesmort.parts import Block, Draws, Mode


@dataclass(frozen=True)
class Job:
    """What all series of a run share. `cores` is for the chains of one series."""

    model: Model
    mode: Mode
    level: float
    seed: int
    cores: int = 1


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
        chains, diverging = nuts.sample(
            block,
            chains=self.sampler.chains,
            draws=self.sampler.draws,
            tune=self.sampler.tune,
            seed=int(self.rng.integers(2**31)),
            cores=self.cores,
            target_accept=self.sampler.target_accept,
        )
        draws = {name: values.reshape(-1, *values.shape[2:]) for name, values in chains.items()}
        self.chains_run.append((draws, diverging.ravel()))
        return draws


def start_run(job: Job, task: Task, part: int) -> PartRun:
    """Return the run of one part: 0 for the baseline and 1 for the delay model."""
    sampler = job.model.sampler
    draws = sampler.chains * sampler.draws
    if job.mode == "frequentist" and task.triangle is not None:
        draws = max(draws, sampler.paired_draws)
    return PartRun(job.mode, draws, job.level, (job.seed, task.identity, part), sampler, job.cores)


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
