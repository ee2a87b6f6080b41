"""Whether the models of two series differ only in their data, so that one compilation serves both.

The function's identity cannot tell. It may read a global that has since changed, or take numbers
from its series, and a worker gets a new copy of it with every task. So the graphs are compared.
"""

from collections.abc import Collection, Mapping
from typing import Any


class CompileKey:
    """A model's log density and recorded variables, as functions of its parameters and data.

    Parameters
    ----------
    model
        The model as the user's function left it.
    shapes
        Those of the variables that are sampled or recorded, by name.
    data
        The containers whose values may differ between series.
    """

    def __init__(
        self, model: Any, shapes: Mapping[str, tuple[int, ...]], data: Collection[Any]
    ) -> None:
        from pytensor.graph import ancestors

        sampled = [rv for rv in model.free_RVs if rv.name in shapes]
        density = model.logp([*sampled, *model.observed_RVs, *model.potentials])
        self._outputs = [density, *model.replace_rvs_by_values([model[name] for name in shapes])]
        values = [model.rvs_to_values[rv] for rv in sampled]
        # The lengths of dimensions, and the user's own pm.Data, are compiled as they stand.
        used = set(ancestors(self._outputs)).difference(data)
        fixed = [it for it in (*model.dim_lengths.values(), *model.data_vars) if it in used]
        self._inputs = [*values, *data, *fixed]
        self._outline = (
            tuple(shapes.items()),
            tuple(it.name for it in self._inputs),
            tuple(_contents(it.eval(mode="FAST_COMPILE")) for it in fixed),
        )

    def __hash__(self) -> int:
        return hash(self._outline)

    def __eq__(self, other: object) -> bool:
        from pytensor.graph.basic import equal_computations

        if not isinstance(other, CompileKey) or self._outline != other._outline:
            return False
        return self is other or bool(
            equal_computations(self._outputs, other._outputs, self._inputs, other._inputs)
        )


def _contents(values: Any) -> tuple[tuple[int, ...], bytes]:
    return values.shape, values.tobytes()
