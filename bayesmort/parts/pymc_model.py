"""All that `build_model`, `from_trace` and the predictive checks need of a Bayesian part."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.data.series import History, Triangle
from bayesmort.errors import InputError
from bayesmort.parts.blocks import Block, Replication, Step
from bayesmort.parts.estimates import Estimate
from bayesmort.parts.run import GivenRun, Run


@dataclass(frozen=True)
class PartModel:
    """The PyMC model of a part, for one series or for a pool of them.

    A part prepares its data once and returns this. What is costly and not always wanted is given
    as a function.

    Attributes
    ----------
    block
        The priors and the likelihood.
    steps
        ``steps(run)`` returns the steps from the block's variables to a baseline's ``expected``,
        or to a delay model's ``delay_backlog``, the deaths still to be reported. By default the
        part's whole `forecast` or `nowcast` is one step.
    replication
        ``replication()`` tells how a baseline would repeat the counts that it learnt from. Without
        it there are no predictive checks.
    point
        A baseline's Bayesian point forecast, if that needs no sampling.
    members
        For a pool: the positions in the group of the series that the model holds, ascending, as are
        the rows of ``expected``. `fit_group` must sample it in the run of the first of them, which
        is where `from_trace` puts the trace's draws.
    sample_point
        ``sample_point(run)`` returns a point forecast that does need sampling, as `forecast` would
        give it but from the data as already prepared. For a pool it has a row for each member.
    """

    block: Block
    steps: Callable[[Run], Sequence[Step]] | None = None
    replication: Callable[[], Replication | None] | None = None
    point: Array | None = None
    members: Sequence[int] | None = None
    sample_point: Callable[[Run], Array] | None = None

    def __post_init__(self) -> None:
        if self.members is None:
            return
        members = [int(position) for position in self.members]
        if not members or members[0] < 0 or members != sorted(set(members)):
            raise InputError(
                f"PartModel.members is {members}. Give one or more positions in the group, each "
                "once and in ascending order."
            )


class NoPyMCModel(InputError):
    """A part was asked for the PyMC model of one series, and has none."""


def no_pymc_model(part: Any) -> NoPyMCModel:
    """Return the error for a part that was asked for a PyMC model and has none."""
    name = "delay model" if hasattr(part, "nowcast") else "baseline"
    return NoPyMCModel(f"The {name} {part.kind!r} defines no PyMC model; give it pymc_model().")


def replication_of(model: PartModel | None) -> Replication | None:
    """Return how a baseline would repeat the counts that it learnt from, if it can say."""
    return None if model is None or model.replication is None else model.replication()


def forecast_as_step(
    block: Block, forecast: Callable[[History, Run], Estimate], history: History
) -> Step:
    """Make one step, ``expected``, of all that a baseline does after sampling."""

    def counts(run: Run) -> Array:
        return forecast(history, run).draws()

    return _whole_step("expected", block, counts, date=history.dates[history.targets])


def nowcast_as_step(
    block: Block,
    nowcast: Callable[[Triangle, Array, Run], Estimate],
    triangle: Triangle,
    expected: Array,
) -> Step:
    """Make one step, ``delay_backlog``, of all that a delay model does after sampling."""

    def backlog(run: Run) -> Array:
        return nowcast(triangle, expected, run).draws() - triangle.reported

    return _whole_step("delay_backlog", block, backlog, delay_reported_date=triangle.dates)


def _whole_step(name: str, block: Block, counts: Callable[[Run], Array], **coords: Any) -> Step:
    def function(rng: np.random.Generator, *values: Array) -> Array:
        draws = dict(zip(block.keep, values, strict=True))
        return counts(GivenRun(draws, rng, len(values[0])))

    return Step(name, function, ("rng", *block.keep), coords)
