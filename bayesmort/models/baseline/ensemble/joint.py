"""The members' PyMC models as one, each variable under its member's name."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.parts import Block, Labelled, Step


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


def joint_steps(
    steps: Mapping[str, Sequence[Step]], shares: list[float], dates: Array
) -> list[Step]:
    """Return the members' steps, and one that takes each draw's whole path from one of them."""

    def expected(rng: np.random.Generator, *paths: Array) -> Array:
        stacked = np.array(paths)
        chosen = rng.choice(len(paths), (stacked.shape[1],), p=shares)
        # As in the estimate, a member's blank is the mixture's.
        return stacked[chosen, np.arange(len(chosen))] + 0 * stacked.sum(axis=0)

    inputs = ("rng", *(prefix_of(name) + "expected" for name in steps))
    return [*prefixed_steps(steps), Step("expected", expected, inputs, {"date": dates})]


def prefixed_steps(steps: Mapping[str, Sequence[Step]]) -> list[Step]:
    """Rename each member's steps as `joint_block` does its variables."""
    return [
        Step(
            prefix + step.name,
            step.function,
            tuple(name if name == "rng" else prefix + name for name in step.inputs),
            {_dim(prefix, dim): labels for dim, labels in step.coords.items()},
        )
        for prefix, own in zip(map(prefix_of, steps), steps.values(), strict=True)
        for step in own
    ]


def _dim(prefix: str, dim: str) -> str:
    return dim if dim == "date" else prefix + dim


def _define(data: Mapping[str, Any], members: tuple[tuple[str, Block], ...]) -> None:
    import pymc as pm

    whole = pm.modelcontext(None)
    for prefix, block in members:
        # A nested model would prefix the variables, but members also differ in their dimensions.
        with pm.Model(
            coords={dim: list(it) for dim, it in block.coords.items()}, model=None
        ) as own:
            block.define({name: data[prefix + name] for name in block.data}, **block.options)
        for name, variable in own.named_vars.items():
            dims = tuple(_dim(prefix, dim) for dim in own.named_vars_to_dims.get(name, ())) or None
            if variable in own.basic_RVs:
                observed = own.rvs_to_values[variable] if variable in own.observed_RVs else None
                transform = own.rvs_to_transforms[variable]
                whole.register_rv(
                    variable,
                    prefix + name,
                    observed=observed,
                    dims=dims,
                    default_transform=transform,
                )
            else:
                variable.name = prefix + name
                (whole.potentials if variable in own.potentials else whole.deterministics).append(
                    variable
                )
                whole.add_named_variable(variable, dims)
