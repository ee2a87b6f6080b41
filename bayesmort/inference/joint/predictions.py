"""The predictive steps as variables of a PyMC model.

Each is the NumPy function that `estimate` calls, wrapped as one operation of the graph. A random
step takes its seed from a free variable, so that it is deterministic given the model's variables:
every sampler can then record it, and none has to differentiate it.
"""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import generate_fallback_impl, numba_funcify

from bayesmort._core.arrays import Array
from bayesmort.errors import InputError
from bayesmort.inference.joint.traces import REFERENCE_COUNTS, SEED_SUFFIX
from bayesmort.inference.series_data import SeriesData
from bayesmort.parts import Step


class _TakeStep(Op):
    """One step as an operation of PyTensor, for one draw. It has no gradient."""

    def __init__(self, step: Step) -> None:
        self.step = step

    def __str__(self) -> str:
        return f"Step{{{self.step.name}}}"

    def make_node(self, *inputs: Any) -> Any:
        shape = tuple(map(len, self.step.coords.values()))
        return Apply(self, list(inputs), [pt.tensor(dtype="float64", shape=shape)])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        arguments: list[Any] = []
        for name, value in zip(self.step.inputs, inputs, strict=True):
            if name == "rng":
                # The bits of the seed variable, read as an integer, seed the generator.
                arguments.append(np.random.default_rng(np.float64(value).view(np.uint64)))
            else:
                # A step takes many draws at once, so this one gets a leading axis.
                arguments.append(np.array(value)[None])
        # Samplers and priors visit extremes that no posterior does.
        with np.errstate(all="ignore"):
            outputs[0][0] = np.array(self.step.function(*arguments)[0], np.float64, order="C")


@numba_funcify.register(_TakeStep)
def _in_python(op: Any, node: Any, **_: Any) -> Any:
    """Have Numba call a step as plain Python, without its warning that this is slow."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Numba will use object mode")
        return generate_fallback_impl(op, node)


def add_steps(model: Any, steps: Iterable[Step]) -> None:
    """Add each step to a model under its name."""
    with model:
        for step in steps:
            unknown = [
                name for name in step.inputs if name != "rng" and name not in model.named_vars
            ]
            if unknown:
                raise InputError(
                    f"The step {step.name!r} takes {unknown[0]!r}, which is neither a variable of "
                    "the block nor an earlier step. Name its arguments after those."
                )
            model.add_coords(
                {dim: list(step.coords[dim]) for dim in step.coords if dim not in model.coords}
            )
            inputs = [
                pm.Normal(f"{step.name}{SEED_SUFFIX}") if name == "rng" else model[name]
                for name in step.inputs
            ]
            pm.Deterministic(step.name, _TakeStep(step)(*inputs), dims=tuple(step.coords) or None)


def add_excess(
    model: Any, series: Mapping[str, SeriesData], released: Array, filled: Mapping[int, Array]
) -> None:
    """Add `adjusted` and `excess`, which are NaN in the periods that are not released.

    Parameters
    ----------
    model
        A model that has `expected`, and the backlog of each series with a delay model.
    series
        Each series, by the prefix of its delay model's variables. A lone series has none.
    released
        Which periods have an estimate, shaped (series, date).
    filled
        By a series' position, joint draws of its suppressed counts, shaped (draw, such count).
    """
    dims = tuple(model.named_vars_to_dims["expected"])
    # The variables of a lone series have no dimension for the series.
    shape = released.shape[-len(dims) :]

    # A step is named after its function. This one gives 0 where a count is not suppressed.
    def suppressed_targets(rng: np.random.Generator) -> Array:
        # All series take the same draw, which keeps the errors that they share and their totals.
        counts, position = np.zeros(released.shape), rng.random()
        for row, own in enumerate(series.values()):
            if row in filled:
                counts[row, own.suppressed] = filled[row][int(position * len(filled[row]))]
        return counts.reshape(1, *shape)

    with model:
        reported = np.nan_to_num([own.reported for own in series.values()]).reshape(shape)
        adjusted = pm.Data("reported", reported, dims=dims)
        if filled:
            coords = {dim: model.coords[dim] for dim in dims}
            add_steps(model, [Step.of(suppressed_targets, **coords)])
            adjusted = adjusted + model["suppressed_targets"]
        for row, (prefix, own) in enumerate(series.items()):
            backlog = model.named_vars.get(f"{prefix}delay_backlog")
            if backlog is None:
                continue
            to_come = pt.where(own.triangle_rows >= 0, backlog[own.triangle_rows], 0)
            adjusted = pt.inc_subtensor(adjusted[row], to_come) if prefix else adjusted + to_come
        one_or_blank = np.where(released, 1, np.nan).reshape(shape)
        pm.Deterministic("adjusted", adjusted * one_or_blank, dims=dims)
        pm.Deterministic("excess", model["adjusted"] - model["expected"], dims=dims)


def add_reference_counts(model: Any, replicate: Step, counts: Array) -> None:
    """Add the counts that the baseline learnt from, if only potentials stand for them so far.

    PyMC cannot simulate a potential, and distrusts any model that has one. So the potentials
    become deterministic variables, and their sum the density of the observed counts.
    """
    terms = list(model.potentials)
    add_steps(model, [replicate])
    if not terms:
        return
    model.potentials.clear()
    model.deterministics.extend(terms)
    with model:
        # Its two parameters are the replicated counts, which are what it simulates, and the sum of
        # the potentials, which is its log density.
        pm.CustomDist(
            REFERENCE_COUNTS,
            model[replicate.name],
            pt.add(*(term.sum() for term in terms), 0),
            logp=lambda counts, replicated, density: density,
            dist=lambda replicated, density, size: pm.DiracDelta.dist(replicated),
            signature="(t),()->(t)",
            observed=counts,
            dims=tuple(replicate.coords),
        )
