"""Marking a PyMC model with what it was built from, which a fit needs beside its draws."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from bayesmort._core.arrays import Array
from bayesmort.errors import InputError
from bayesmort.inference.joint.structure import Structure
from bayesmort.inference.plan import Plan
from bayesmort.parts import Block


@dataclass(frozen=True)
class Origin:
    """What a model was built from.

    Attributes
    ----------
    blocks, steps
        The baseline's and, with reports, the delay model's. Steps are listed only by name, and
        only if they are variables of the model.
    members
        For a pool, the numbers in the plan of the series that the model holds.
    linked_to
        For each series of the model, the point forecast that its delay model holds as a constant.
    structure
        The variables as they were built. `marked` fills it in.
    further_steps
        The inputs of each step that is no variable of the model, once `from_trace` has needed them.
    """

    plan: Plan
    blocks: Sequence[Block]
    steps: Sequence[Sequence[str]]
    members: Sequence[int] | None
    linked_to: Sequence[Array | None]
    structure: Structure | None = None
    further_steps: dict[str, tuple[str, ...]] = field(default_factory=dict)

    def __deepcopy__(self, memo: Any) -> "Origin":
        # PyMC copies the tags of variables, and all copies must be known for the same origin.
        return self


def delay_name(row: int) -> str:
    """Name the delay model of one of a pool's series. Its variables begin with that name."""
    return f"series {row + 1}"


def marked(model: Any, origin: Origin) -> Any:
    """Return the model, which now knows its origin."""
    origin = replace(origin, structure=Structure.of(model))
    # `pm.do` and its kin build a new model, into which only the variables and their tags pass.
    for variable in model.named_vars.values():
        variable.tag.bayesmort = origin
    return model


def origin_of(model: Any) -> Origin:
    """Return what a model, or any that was derived from it, was built from."""
    variables = getattr(model, "named_vars", {}).values()
    origins = {
        id(it.tag.bayesmort): it.tag.bayesmort for it in variables if hasattr(it.tag, "bayesmort")
    }
    if len(origins) != 1:
        raise InputError(
            f"from_trace takes a model from bm.build_model, or one derived from it, and then a "
            f"trace. This {type(model).__name__} is not such a model."
        )
    return next(iter(origins.values()))
