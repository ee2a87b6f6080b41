"""Computing an expression of a PyMC model from the nearest named variables behind it."""

import threading
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from bayesmort._core.arrays import Array

# A compiled function keeps its intermediate values, and nutpie records draws from several threads.
_one_call_at_a_time = threading.Lock()


class Evaluation:
    """Some expressions as a function of the named variables that they follow from.

    It runs in Python, which has made a fit's draws before a compiler would have finished.

    Parameters
    ----------
    outputs
        The expressions.
    named
        The variables at which the graph is cut, each with its name.
    own
        One of those that is to be computed or drawn, and so is no input.

    Attributes
    ----------
    inputs
        The names of those that are needed.
    is_random
        Whether any random number is drawn between the inputs and the outputs.
    """

    def __init__(self, outputs: Sequence[Any], named: Mapping[Any, str], own: Any = None) -> None:
        from pymc.pytensorf import find_rng_nodes

        outputs, stand_ins = _cut(outputs, [it for it in named if it is not own])
        self.inputs = tuple(named[variable] for variable in stand_ins)
        self._outputs, self._stand_ins = outputs, list(stand_ins.values())
        self._generators = find_rng_nodes(outputs)
        self.is_random = bool(self._generators)

    @cached_property
    def _function(self) -> Any:
        return _in_python(self._stand_ins, self._outputs)

    def __call__(
        self, rng: np.random.Generator | None, size: int, inputs: Sequence[Array]
    ) -> list[Array]:
        """Return `size` draws of each output, given as many of each input."""
        pairs = zip(self._stand_ins, inputs, strict=True)
        columns = {stand_in: np.asarray(values, stand_in.dtype) for stand_in, values in pairs}
        # Data are broadcast to all draws. As constants, what follows from them is computed once.
        data = {it: own[0] for it, own in columns.items() if size > 1 and own.strides[0] == 0}
        varying = [values for it, values in columns.items() if it not in data]
        function = self._with_constants(data) if data else self._function
        with _one_call_at_a_time, np.errstate(all="ignore"):
            if rng is not None:
                for generator in self._generators:
                    generator.set_value(np.random.default_rng(rng.integers(2**63)), borrow=True)
            rows = [function(*(column[row] for column in varying)) for row in range(size)]
        return [np.array(values) for values in zip(*rows, strict=True)]

    def _with_constants(self, constants: Mapping[Any, Array]) -> Any:
        import pytensor.tensor as pt
        from pytensor.graph import clone_replace

        replacements = {
            it: it.type.filter_variable(pt.constant(own)) for it, own in constants.items()
        }
        inputs = [it for it in self._stand_ins if it not in constants]
        return _in_python(inputs, clone_replace(self._outputs, replacements))

    def at(self, point: Mapping[str, Array]) -> list[Array]:
        """Return each output at one value of every input, with fixed random numbers."""
        inputs = [np.asarray(point[name])[None] for name in self.inputs]
        return [values[0] for values in self(np.random.default_rng(0), 1, inputs)]


def _in_python(inputs: Sequence[Any], outputs: Sequence[Any]) -> Any:
    from pymc.pytensorf import compile

    return compile(inputs, outputs, mode="FAST_COMPILE", on_unused_input="ignore")


def log_density(model: Any, rv: Any, value: Any) -> Any:
    """Return ``pm.logp(rv, value)`` as an expression of the model's own variables.

    For a mixture or a random walk, ``pm.logp`` alone would work on copies of its parents.
    """
    import pymc as pm
    from pytensor.graph import graph_replace

    (alone,), stand_ins = _cut([rv], [it for it in model.named_vars.values() if it is not rv])
    value = value.astype(rv.dtype)
    own_value = value.type()
    originals = {stand_in: variable for variable, stand_in in stand_ins.items()}
    return graph_replace(pm.logp(alone, own_value), originals | {own_value: value}, strict=False)


def observed_data(model: Any, rv: Any) -> Any:
    """Return what a variable was observed as, before PyMC converted it to the variable's type."""
    from pytensor.scalar import Cast

    value = model.rvs_to_values[rv]
    is_cast = value.owner and isinstance(getattr(value.owner.op, "scalar_op", None), Cast)
    return value.owner.inputs[0] if is_cast else value


def _cut(outputs: Sequence[Any], cuts: Sequence[Any]) -> tuple[list[Any], dict[Any, Any]]:
    """Copy expressions back to the nearest of `cuts`. Return them, and the stand-in of each cut."""
    from pytensor.graph import ancestors, clone_replace

    behind = set(ancestors(outputs, blockers=cuts))
    stand_ins = {variable: variable.type() for variable in cuts if variable in behind}
    return clone_replace(list(outputs), stand_ins), stand_ins
