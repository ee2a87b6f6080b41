"""Several PyMC models as one, with each member's name as the prefix of its variables."""

import operator
import re
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from bayesmort.parts import Block, Labelled, Step
from bayesmort.sampling.assembly import model_beside, move_variables


def prefix_of(member: str) -> str:
    """Return what the names of a member's variables and dimensions begin with."""
    return re.sub(r"\W", "_", member) + "_"


def joint_block(blocks: Mapping[str, Block]) -> Block:
    """Put blocks side by side. They share nothing, so the posterior is their product."""
    members = tuple((prefix_of(name), block) for name, block in blocks.items())
    return Block(
        define=_define,
        data={
            prefix + name: Labelled(tuple(_dim(prefix, dim) for dim in dims), values)
            for prefix, block in members
            for name, (dims, values) in block.data.items()
        },
        coords={
            _dim(prefix, dim): labels
            for prefix, block in members
            for dim, labels in block.coords.items()
        },
        keep=tuple(prefix + name for prefix, block in members for name in block.keep),
        options={"members": members},
    )


def prefixed_steps(steps: Mapping[str, Sequence[Step]]) -> list[Step]:
    """Rename each member's steps as `joint_block` does its variables."""
    renamed = []
    for member, own_steps in steps.items():
        prefix = prefix_of(member)
        for step in own_steps:
            inputs = tuple(name if name == "rng" else prefix + name for name in step.inputs)
            coords = {_dim(prefix, dim): labels for dim, labels in step.coords.items()}
            renamed.append(Step(prefix + step.name, step.function, inputs, coords))
    return renamed


def _dim(prefix: str, dim: str) -> str:
    """Return a dimension's name in the joint model. All members share the target dates."""
    return dim if dim == "date" else prefix + dim


def _define(data: Mapping[str, Any], members: tuple[tuple[str, Block], ...]) -> None:
    import pymc as pm

    joint = pm.modelcontext(None)
    for prefix, block in members:
        # A nested model would prefix the variables but not the dimensions, in which members also
        # differ. So each member is defined in a model of its own, and then moved.
        with model_beside(joint, block.coords, partial(_dim, prefix)) as own:
            block.define({name: data[prefix + name] for name in block.data}, **block.options)
        move_variables(own, joint, partial(operator.add, prefix), partial(_dim, prefix))
