"""The model that a function gives for one series: a block to sample, and steps to predict.

NUTS gets only what the likelihood depends on. The other random variables, such as the counts of the
target periods, are drawn afterwards for each posterior draw, one `Step` for each.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.errors import UnusableSeries
from bayesmort.models.pymc_parts.compile_key import CompileKey
from bayesmort.models.pymc_parts.evaluation import Evaluation, observed_data
from bayesmort.models.pymc_parts.function import UserFunction, first_line
from bayesmort.models.pymc_parts.mistakes import Inspection, Role
from bayesmort.models.pymc_parts.supplied import (
    Supplied,
    coords_of,
    fixed_nodes,
    nodes_of,
    with_nodes,
)
from bayesmort.parts import Block, Draws, Labelled, Note, Run, Step, take_steps
from bayesmort.sampling.assembly import model_beside, move_variables

# A fit keeps no derived quantity with a value for each of these, which would be most of its size.
_LONG_DIMS = {"period", "reference_date", "date", "pair"}


class Graph:
    """A function's model of one series, checked and split. Names are those of the joint model.

    Parameters
    ----------
    keys
        The function's keyword arguments.
    finish
        ``finish(model, data)`` adds to the model after the function has run.

    Attributes
    ----------
    model
        The model as the function made it, under the function's own names.
    """

    def __init__(
        self,
        function: UserFunction,
        role: Role,
        data: Supplied,
        keys: Mapping[str, Any],
        finish: Callable[[Any, Any], None] | None = None,
    ) -> None:
        from pytensor.graph import ancestors

        self._function, self._role, self._keys, self._finish = function, role, keys, finish
        self.data = data
        model = self.model = model_beside(None, coords_of(data), role.joint_name)
        lines = self._run(model, data)
        self.inspection = Inspection(function, role, model, lines)
        self.inspection.require_parts()
        behind_likelihood = set(ancestors([*model.observed_RVs, *model.potentials]))
        self._sampled = [rv for rv in model.free_RVs if rv in behind_likelihood]
        self.inspection.require_samplable(self._sampled, behind_likelihood)
        self._point, self._start, self._jitter = self.inspection.starting_point(self._sampled)
        self._predicted = _predicted(model, self._sampled, role.prediction)
        self._dims = {name: self._dims_of(name) for name in model.named_vars}
        self._named = {it: role.joint_name(name) for name, it in model.named_vars.items()}

    def _run(self, model: Any, data: Supplied) -> dict[str, int]:
        lines = self._function.run(model, data, self._keys)
        if self._finish is not None:
            self._finish(model, data)
        return lines

    def _dims_of(self, name: str) -> tuple[str, ...]:
        """Return a variable's dimensions. Those that the user did not name are numbered."""
        model, variable = self.model, self.model[name]
        given = model.named_vars_to_dims.get(name) or (None,) * variable.ndim
        if name in self._role.by_date:
            return ("date",)
        if variable in model.observed_RVs and not any(given):
            observed = observed_data(model, variable).name
            given = model.named_vars_to_dims.get(observed) or given
        return tuple(dim or f"{name}_dim_{axis}" for axis, dim in enumerate(given))

    def _coords_of(self, name: str) -> dict[str, Any]:
        """Return the labels of a variable's dimensions."""
        coords = {}
        for dim, length in zip(self._dims[name], self._point[name].shape, strict=True):
            labels = self.model.coords.get(dim)
            coords[self._role.joint_name(dim)] = range(length) if labels is None else labels
        return coords

    def _labelled(self, name: str, values: Any) -> Labelled:
        return Labelled(tuple(map(self._role.joint_name, self._dims[name])), values)

    @cached_property
    def _recorded(self) -> list[str]:
        """The function's names of what a sampler records: parameters, and what they determine."""
        variables = [*self._sampled, *self.model.deterministics]
        return [it.name for it in variables if it.name not in self._predicted]

    @cached_property
    def block(self) -> Block:
        """The priors and the likelihood, with the data that the function read."""
        joint_name, nodes = self._role.joint_name, nodes_of(self.data)
        coords: dict[str, Any] = {}
        for name in self.model.named_vars:
            coords |= self._coords_of(name)
        shapes = {name: self._point[name].shape for name in self._recorded}
        given, fixed = (*self.model.data_vars, *self.model.observed_RVs), fixed_nodes(self.data)
        return Block(
            define=_define,
            data={joint_name(name): self._labelled(name, self._point[name]) for name in nodes},
            coords=coords,
            keep=tuple(map(joint_name, self._recorded)),
            options={"graph": self},
            target_accept=self._role.target_accept,
            compile_key=CompileKey(self.model, shapes, list(nodes.values())),
            start=self._start,
            jitter=self._jitter,
            followed=tuple(joint_name(it.name) for it in given if it.name not in fixed),
        )

    def define(self, containers: Mapping[str, Any]) -> None:
        """Add the block's variables to the model in context, which holds its data."""
        import pymc as pm

        joint, joint_name = pm.modelcontext(None), self._role.joint_name
        nodes = {name: containers[joint_name(name)] for name in nodes_of(self.data)}
        # The dimensions that the function adds are there already, if the joint model has them.
        used = {it: own for it, own in self.model.coords.items() if joint_name(it) in joint.coords}
        own = model_beside(joint, coords_of(self.data) | used, joint_name)
        self._run(own, with_nodes(self.data, nodes))
        if _numbers_in(own, nodes.values()) != _numbers_in(
            self.model, nodes_of(self.data).values()
        ):
            raise self._function.mistake(
                "the function gives another model each time that it is called, so its predictions "
                "would not belong to its posterior. Seed any random numbers inside it."
            )
        for name in own.named_vars:
            own.named_vars_to_dims[name] = self._dims[name]
        move_variables(own, joint, joint_name, joint_name, leaving=self._predicted)

    @cached_property
    def steps(self) -> list[Step]:
        """A step for each variable that is drawn after sampling, in the function's order."""
        return [
            self.step(self._role.joint_name(name), self.model[name], self._coords_of(name))
            for name in self._predicted
        ]

    def step(self, name: str, expression: Any, coords: Any, reads_data: bool = True) -> Step:
        """Return the step that computes or draws an expression of the function's model.

        It takes the nearest named variables, and so follows a change to any of them. Unless it
        `reads_data`, it holds this series' data as constants.
        """
        named = {it: label for it, label in self._named.items() if reads_data or it.owner}
        evaluation = Evaluation([expression], named, own=expression)
        # Only its inputs tell a step how many draws to make, so pure noise is given a parameter.
        inputs = evaluation.inputs or self.block.keep[:1]
        place = self.inspection.place(expression.name)
        function = partial(_take_step, evaluation, f"at {place}, {name!r}")
        if evaluation.is_random:
            return Step(name, function, ("rng", *inputs), coords)
        return Step(name, partial(function, None), inputs, coords)

    def predict(self, posterior: Draws, steps: Sequence[Step], rng: np.random.Generator) -> Draws:
        """Take steps from posterior draws. Any data that come with them replace the series' own."""
        size = len(next(iter(posterior.values())))
        data = {}
        for variable in (*self.model.data_vars, *self.model.observed_RVs):
            value = self._point[variable.name]
            data[self._named[variable]] = np.broadcast_to(value, (size, *value.shape))
        return take_steps(steps, data | posterior, rng)

    def require_within(self, name: str, draws: Array, least: float, most: float) -> None:
        """Refuse a series for which one of the function's variables has impossible values."""
        is_possible = np.isfinite(draws) & (draws >= least) & (draws <= most)
        if not is_possible.all():
            place = self.inspection.place(name)
            bounds = f" and between {least:g} and {most:g}" if np.isfinite(most) else ""
            raise UnusableSeries(
                f"at {place}, {name!r} has the value {draws[~is_possible][0]:g}.",
                remedy=f"It must be finite{bounds}: check its formula and the priors behind it.",
            )

    def note_if_not_random(self) -> Note:
        """Warn of a prediction that is a mean, and not a count with its noise."""
        from pytensor.graph import ancestors

        prediction = self._role.prediction
        behind = ancestors([self.model[prediction]], self._sampled + self.model.observed_RVs)
        return Note(
            f"series have a PyMC model whose {prediction!r} has no noise of its own, so their "
            "intervals hold only the uncertainty of its parameters, and are too narrow.",
            int(not any(map(_is_generator, behind))),
            warn=True,
            code="prediction-without-noise",
            remedy=f"Make {prediction!r} a distribution, such as a pm.NegativeBinomial.",
        )

    def parameters(self, posterior: Draws) -> tuple[dict[str, Labelled], dict[str, Any]]:
        """Return the draws that a fit keeps, and the labels of their dimensions."""
        kept: dict[str, Labelled] = {}
        coords: dict[str, Any] = {}
        for name in self._recorded:
            if self.model[name] in self._sampled or _LONG_DIMS.isdisjoint(self._dims[name]):
                joint_name = self._role.joint_name(name)
                kept[joint_name] = self._labelled(name, posterior[joint_name])
                coords |= self._coords_of(name)
        return kept, {dim: np.asarray(labels) for dim, labels in coords.items()}


def built_for(run: Run) -> Graph | None:
    """Return the graph from which a user's trace was sampled, if a run serves such a trace.

    The function is not called again, since a global that it reads may have changed meanwhile.
    """
    block: Block | None = getattr(run, "built", None)
    return None if block is None else block.options["graph"]  # type: ignore[return-value]


def _define(data: Mapping[str, Any], graph: Graph) -> None:
    graph.define(data)


def _predicted(model: Any, sampled: Sequence[Any], prediction: str) -> list[str]:
    """Name the variables that are made after sampling: the prediction, and all that is random."""
    from pytensor.graph import ancestors

    known = [*sampled, *model.observed_RVs]

    def is_predicted(variable: Any) -> bool:
        behind = ancestors([variable], blockers=known)
        return any(it is model[prediction] or _is_generator(it) for it in behind)

    return [name for name, variable in model.named_vars.items() if is_predicted(variable)]


def _numbers_in(model: Any, supplied: Collection[Any]) -> dict[str, list[bytes]]:
    """Return the constants and the user's own data that enter each variable of a model."""
    from pytensor.graph import ancestors

    named = {*model.named_vars.values(), *supplied}
    found = {}
    for name, variable in model.named_vars.items():
        if variable in supplied:
            continue
        leaves = [it for it in ancestors([variable], named - {variable}) if it.owner is None]
        own = [it for it in leaves if it not in supplied and hasattr(it, "dtype")]
        found[name] = [
            np.asarray(it.get_value() if hasattr(it, "get_value") else it.data).tobytes()
            for it in own
        ]
    return found


def _is_generator(variable: Any) -> bool:
    from pytensor.tensor.random.type import RandomType

    return isinstance(variable.type, RandomType)


def _take_step(
    evaluation: Evaluation, subject: str, rng: np.random.Generator | None, *inputs: Array
) -> Array:
    try:
        (values,) = evaluation(rng, len(inputs[0]), inputs[: len(evaluation.inputs)])
    except (ValueError, OverflowError) as error:
        raise UnusableSeries(
            f"{subject} could not be drawn: {first_line(error)}",
            remedy="Narrow the priors behind it, which allow values that are out of range.",
        ) from error
    return values
