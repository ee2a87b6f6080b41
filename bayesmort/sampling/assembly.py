"""From blocks to a PyMC model, and draws from its prior."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from bayesmort.parts import Block, Draws


def assemble(blocks: Iterable[Block], to_predict: bool = False) -> Any:
    """Return one ``pm.Model`` that holds all the blocks.

    `to_predict` says that the model will be used for posterior predictions.
    """
    import pymc as pm
    import pytensor.tensor as pt

    # PyMC 5 stores a scalar of nutpie's trace as a vector. To predict, it then takes the scalar
    # for changed, and silently redraws all that follows from the prior. A constant cannot change.
    # It stays nameless, since `pm.do` can loop for ever on a model with named constants.
    fixes_scalars = to_predict and pm.__version__.startswith("5.")
    with pm.Model() as model:
        for block in blocks:
            for dim, labels in block.coords.items():
                if dim not in model.coords:
                    model.add_coord(dim, list(labels))
            data = {}
            for name, (dims, values) in block.data.items():
                if fixes_scalars and not np.ndim(values):
                    data[name] = pt.constant(np.float64(values))
                    continue
                # PyMC refuses NaN at first, which here marks a target without a baseline.
                data[name] = pm.Data(name, np.nan_to_num(values), dims=dims or None)
                data[name].set_value(np.asarray(values, data[name].dtype))
            block.define(data, **block.options)
    return model


def model_beside(joint: Any, coords: Mapping[str, Any], rename_dim: Callable[[str], str]) -> Any:
    """Return an empty model whose variables can be moved into `joint`, if there is one yet.

    It shares the lengths of the dimensions. PyMC would take any others for changed, and a
    posterior predictive check could then draw their variables from the prior.
    """
    import pymc as pm

    own, lengths = pm.Model(model=None), {} if joint is None else joint.dim_lengths
    for dim, labels in coords.items():
        own.add_coord(
            dim, None if labels is None else list(labels), length=lengths.get(rename_dim(dim))
        )
    return own


def move_variables(
    own: Any,
    joint: Any,
    rename: Callable[[str], str],
    rename_dim: Callable[[str], str],
    leaving: Collection[str] = (),
) -> None:
    """Register the variables of one model in another, under new names, but for some to leave."""
    for name, variable in own.named_vars.items():
        if name in leaving:
            continue
        dims = tuple(map(rename_dim, own.named_vars_to_dims.get(name, ()))) or None
        if variable in own.basic_RVs:
            joint.register_rv(
                variable,
                rename(name),
                observed=own.rvs_to_values[variable] if variable in own.observed_RVs else None,
                dims=dims,
                default_transform=own.rvs_to_transforms[variable],
                initval=own.rvs_to_initial_values.get(variable),
            )
            continue
        variable.name = rename(name)
        if variable in own.potentials:
            joint.potentials.append(variable)
        elif variable in own.data_vars:
            joint.data_vars.append(variable)
        else:
            joint.deterministics.append(variable)
        joint.add_named_variable(variable, dims)


def draw_from_prior(
    model: Any, names: Sequence[str], draws: int, rng: np.random.Generator
) -> Draws:
    """Draw variables of a PyMC model from their prior."""
    import pymc as pm

    # This mode runs in Python, which has finished before a compiler would have.
    values = pm.draw([model[name] for name in names], draws, rng, mode="FAST_COMPILE")
    return dict(zip(names, values, strict=True))
