"""A part's share of the PyMC model, and the steps from its posterior to predictions."""

import inspect
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.parts.estimates import Labelled

# Posterior draws by the name of their variable. Every array has the draws first.
Draws = dict[str, Array]


@dataclass(frozen=True)
class Step:
    """One named step from posterior draws to predictions, in NumPy.

    `estimate` takes it for all draws at once, and ``build_model(predictions=True)`` makes it a
    variable of the PyMC model. So it must treat each draw by itself.

    Attributes
    ----------
    function
        Takes `inputs` by position and returns draws. Every array has the draws first.
    inputs
        The names of model variables or earlier steps. ``rng`` stands for a random generator.
    coords
        The labels of the result's other dimensions, in their order.

    Examples
    --------
    >>> def expected(rng, rate):
    ...     return rng.poisson(rate)
    >>> Step.of(expected, date=["2020-01-04"]).inputs
    ('rng', 'rate')
    """

    name: str
    function: Callable[..., Array]
    inputs: tuple[str, ...]
    coords: Mapping[str, Any]

    @classmethod
    def of(cls, function: Callable[..., Array], /, **coords: Any) -> "Step":
        """Name a step after its function, and its inputs after the function's arguments."""
        inputs = tuple(inspect.signature(function).parameters)
        return cls(function.__name__, function, inputs, coords)


def take_steps(steps: Sequence[Step], draws: Draws, rng: np.random.Generator) -> Draws:
    """Return the draws with the result of each step, unless they hold it already."""
    known: dict[str, Any] = {**draws, "rng": rng}
    for step in steps:
        if step.name not in known:
            known[step.name] = step.function(*(known[name] for name in step.inputs))
    del known["rng"]
    return known


@dataclass(frozen=True)
class Density:
    """A block's posterior written without PyMC, which spares every process a compilation.

    Attributes
    ----------
    variables
        The size of each free variable. A *point* is all their unconstrained values in this order.
    evaluate
        Takes rows of points. Returns their log densities, up to a constant, and the gradients.
    kept
        Turns rows of points into draws of the block's `keep`.
    values
        The log densities alone, if they cost far less. Independent proposals are then tried first.
    start
        Where the search for the mode begins. By default zero.
    """

    variables: Mapping[str, int]
    evaluate: Callable[[Array], tuple[Array, Array]]
    kept: Callable[[Array], Draws]
    values: Callable[[Array], Array] | None = None
    start: Array | None = None


@dataclass(frozen=True)
class Block:
    """One part's share of the PyMC model of one series.

    Attributes
    ----------
    define
        A module-level function, called as ``define(data, **options)`` inside a ``pm.Model``, that
        adds the variables. `data` holds the ``pm.Data`` containers by name. NUTS starts within
        1 of zero on the unconstrained scale, so centre and scale the variables. Power-scaling
        counts a potential as a prior only if its name ends in ``_prior``.
    data
        Everything that differs between series or specifications, priors included. Blocks with
        the same `define`, `options` and shapes share one compiled model.
    coords
        The labels of every dimension. Those of a delay model start with ``delay``, as do its
        variables and data, because both parts share one namespace.
    keep
        The variables that `Run.sample` returns.
    options
        Choices that change the structure of the model.
    direct
        ``direct(rng, draws)`` returns independent posterior draws of `keep` without NUTS.
    target_accept
        The acceptance rate that NUTS aims for, unless the model file sets one.
    factors
        The dimensions over which the posterior is a product. Power-scaling reweights each factor
        by itself, where the weights of all together would degenerate.
    density
        The same posterior, for quicker chains than those of NUTS.
    chain
        ``chain(rng, tune, draws)`` runs one Markov chain of its own on the same posterior, and
        returns its draws and statistics. It must be picklable.
    recorded
        The first of the part's steps, which the users' model holds even without predictions.
    compile_key
        Takes the place of `options` and the shapes in deciding which blocks share a compiled model.
    start, jitter
        On the unconstrained scale, NUTS starts within `jitter` of `start`, and not within 1 of 0.
    followed
        For a block whose steps take all that they need from the model, the data that a user may
        replace in it. `from_trace` hands those on with the draws, and refuses a change to others.
    """

    define: Callable[..., None]
    data: Mapping[str, Labelled]
    coords: Mapping[str, Any]
    keep: tuple[str, ...]
    options: Mapping[str, Hashable] = field(default_factory=dict)
    direct: Callable[[np.random.Generator, int], Draws] | None = None
    target_accept: float = 0.9
    factors: tuple[str, ...] = ()
    density: Density | None = None
    recorded: Sequence[Step] = ()
    chain: Callable[[np.random.Generator, int, int], tuple[Draws, Draws]] | None = None
    compile_key: Hashable | None = None
    start: Array | None = None
    jitter: Array | float = 1.0
    followed: tuple[str, ...] | None = None


@dataclass(frozen=True)
class Replication:
    """What the predictive checks of a baseline need.

    Attributes
    ----------
    block
        Its `keep` holds the inputs of the steps.
    periods
        The indices in the history of the counts that are repeated.
    deaths, log_likelihood
        Draws of those counts, and the log density of each observed one given those before it.
        There is none where the likelihood is no density.
    """

    block: Block
    periods: Array
    deaths: Step
    log_likelihood: Step | None = None
