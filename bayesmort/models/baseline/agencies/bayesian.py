"""From the posterior of a method to Bayesian draws whose mean is its own estimate."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.models.baseline import residuals
from bayesmort.parts import Block, Draws, Forecast, Labelled, PartModel, Replication, Run, Step


@dataclass(frozen=True)
class CentredModel:
    """The Bayesian model of one series about an official forecast.

    Attributes
    ----------
    official
        The method's own forecast.
    block
        The posterior of its parameters and of its residual process, with direct draws.
    steps
        Given draws of `regression_mean`, returns the steps to `expected`.
    replication
        Returns how the method would repeat the counts that it learnt from.
    """

    official: Forecast
    block: Block
    steps: Callable[[Array], Sequence[Step]]
    replication: Callable[[], Replication]

    def forecast(self, run: Run) -> Forecast:
        """Return the official forecast with Bayesian draws."""
        draws = run.sample(self.block)
        means, expected = draws["regression_mean"], self.official.expected
        if run.altered:
            # A user's change moves the estimate as far as it has moved the posterior mean. Least
            # squares can make that zero.
            as_built = self._unaltered(run)["regression_mean"]
            before, after = (np.maximum(it.mean(axis=0), 1e-12) for it in (as_built, means))
            expected = expected * after / before
        draws = residuals.centred_draws(self.steps(means), draws, expected, run.rng)
        return replace(
            self.official,
            expected=expected,
            counts=draws["expected"],
            mean=draws["expected_mean"],
            limits=None,
            parameters={name: Labelled((), draws[name]) for name in residuals.KEEP},
        )

    def pymc_model(self) -> PartModel:
        """Return the block, and the steps from it to counts."""

        def steps(run: Run) -> Sequence[Step]:
            pilot = self._unaltered(run)
            plain = self.steps(pilot["regression_mean"])
            return residuals.centred_steps(plain, pilot, self.official.expected, run.rng)

        return PartModel(self.block, steps, self.replication, self.official.expected)

    def _unaltered(self, run: Run) -> Draws:
        """Draw from the posterior of the model as it was built."""
        assert self.block.direct is not None
        return self.block.direct(run.rng, run.draws)
