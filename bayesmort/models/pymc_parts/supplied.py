"""The `data` that a user's function is given. An array joins the model only if it is read."""

from collections.abc import Collection, Mapping
from copy import copy
from typing import Any

from bayesmort.errors import InputError, suggest
from bayesmort.parts import Labelled

# In the model ``data.time`` is the node ``data_time``, which leaves plain names to the user.
DATA_PREFIX = "data_"


class Supplied:
    """Arrays that a function reads as attributes, each as a ``pm.Data``.

    Parameters
    ----------
    arrays
        By the name of the attribute.
    coords
        The labels of their dimensions.
    fixed
        The arrays that a fit would not follow if they were changed in the built model, since it
        takes its dates and its reported counts from the table.
    """

    def __init__(
        self, arrays: Mapping[str, Labelled], coords: Mapping[str, Any], fixed: Collection[str]
    ) -> None:
        self._arrays, self._coords, self._fixed = dict(arrays), dict(coords), fixed
        # The containers that have been read, by the name of their node.
        self._nodes: dict[str, Any] = {}

    def __getitem__(self, name: str) -> Any:
        """Return an array by its name, which need not be an identifier."""
        import pymc as pm

        if name not in self._arrays:
            raise self._lacking(name)
        node = DATA_PREFIX + name
        if node not in self._nodes:
            dims, values = self._arrays[name]
            # In a nested model the node would get that model's prefix.
            with pm.modelcontext(None).root:
                self._nodes[node] = pm.Data(node, values, dims=dims)
        return self._nodes[node]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return self[name]

    def __dir__(self) -> list[str]:
        return sorted({*self._arrays, *(name for name in vars(self) if not name.startswith("_"))})

    def _lacking(self, name: str) -> Exception:
        return InputError(f"`data` has no {name!r}. {suggest(name, dir(self))}")


def coords_of(data: Supplied) -> dict[str, Any]:
    """Return the labels of the dimensions that a function may name."""
    return data._coords


def nodes_of(data: Supplied) -> dict[str, Any]:
    """Return the containers that have been read, by the name of their node."""
    return data._nodes


def fixed_nodes(data: Supplied) -> set[str]:
    """Name the nodes that a user may not replace in the built model."""
    return {DATA_PREFIX + name for name in data._fixed}


def with_nodes(data: Supplied, nodes: Mapping[str, Any]) -> Supplied:
    """Return the same data, served from the containers of another model."""
    other = copy(data)
    other._nodes = dict(nodes)
    return other
