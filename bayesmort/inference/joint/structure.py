"""A PyMC model's graph as names alone: what each named variable follows from, and how."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from hashlib import sha256
from typing import Any

import numpy as np

# `pm.do` keeps a variable that is replaced by an expression of itself, and prefixes the new one.
INTERVENED = "do_"

# For each name, the names at the other ends of its arrows.
Edges = Mapping[str, Collection[str]]


def closure(names: Iterable[str], edges: Edges) -> set[str]:
    """Return these names, and all to which the edges lead from them."""
    found, pending = set(), list(names)
    while pending:
        name = pending.pop()
        if name not in found:
            found.add(name)
            pending.extend(edges.get(name, ()))
    return found


def reversed_edges(edges: Edges) -> dict[str, set[str]]:
    """Turn every arrow round."""
    turned: dict[str, set[str]] = {}
    for name, ends in edges.items():
        for end in ends:
            turned.setdefault(end, set()).add(name)
    return turned


@dataclass(frozen=True)
class Structure:
    """The named variables of a model. It holds nothing of the model itself, so it cannot change.

    Attributes
    ----------
    free, observed, potentials
        The variables of each kind. The rest are deterministic, or data.
    parents
        The nearest named variables from which each follows. For an observed variable these are
        the ones that its log density reads, and its data.
    observations
        For each observed variable, the named data that it observes, and a hash of its values.
    hashes
        Two hashes of how each variable is defined, of which `is_same` needs one to agree.
    coords
        The labels of each dimension.
    """

    free: frozenset[str]
    observed: frozenset[str]
    potentials: frozenset[str]
    parents: Mapping[str, frozenset[str]]
    observations: Mapping[str, tuple[frozenset[str], str]]
    hashes: Mapping[str, tuple[str, str]]
    coords: Mapping[str, Any]

    @classmethod
    def of(cls, model: Any) -> "Structure":
        """Read a model as it now is."""
        names = {variable: name for name, variable in model.named_vars.items()}
        free, observed, potentials = (
            frozenset(names[variable] for variable in kind)
            for kind in (model.free_RVs, model.observed_RVs, model.potentials)
        )
        # The first hash stops at the nearest named variables, so a change shows only where it was
        # made. But copying a model may hand a deterministic's name to the expression that it
        # records. The second hash is blind to that, since it looks through deterministics.
        deterministics = set(model.deterministics)
        near = _hasher(names)
        far = _hasher({it: name for it, name in names.items() if it not in deterministics})

        parents, hashes, observations = {}, {}, {}
        for variable, name in names.items():
            kind = str([name in it for it in (free, observed, potentials)])
            hashes[name] = (kind + near(variable, True), kind + far(variable, True))
            parents[name] = _nearest(variable.owner.inputs if variable.owner else [], names)
            if name in observed:
                values = model.rvs_to_values[variable]
                observations[name] = (_nearest([values], names), near(values, False))
                parents[name] = _read_by_density(variable, names) | observations[name][0]
        return cls(free, observed, potentials, parents, observations, hashes, dict(model.coords))

    def is_same(self, other: "Structure", name: str) -> bool:
        """Tell whether two models define a variable alike, and observe the same of it."""
        pairs = zip(self.hashes[name], other.hashes[name], strict=True)
        return any(ours == theirs for ours, theirs in pairs) and self.observes_same(other, name)

    def observes_same(self, other: "Structure", name: str) -> bool:
        """Tell whether a variable has the same values, if both models observe it."""
        if name not in self.observed & other.observed:
            return True
        return self.observations[name][1] == other.observations[name][1]

    def in_effect(self, name: str) -> str:
        """Name the variable that the rest of the model uses in place of this one."""
        while INTERVENED + name in self.parents:
            name = INTERVENED + name
        return name

    def is_uncertain(self, name: str) -> bool:
        """Tell whether a variable is free, or follows from one that is."""
        return not closure([name], self.parents).isdisjoint(self.free)

    @cached_property
    def likelihoods(self) -> set[str]:
        """The observed variables and potentials, less those that no free variable can move."""
        terms = self.observed | self.potentials
        return {term for term in terms if self.is_uncertain(term)}

    @cached_property
    def behind_the_posterior(self) -> set[str]:
        """The likelihoods, and all that they follow from, through priors too."""
        return closure(self.likelihoods, self.parents)

    @cached_property
    def behind_the_likelihood(self) -> set[str]:
        """The variables that enter a likelihood other than through a free variable's prior."""
        edges = {name: it for name, it in self.parents.items() if name not in self.free}
        return closure(self.likelihoods, edges)

    @cached_property
    def fitted(self) -> set[str]:
        """The free variables that a likelihood informs. The others only follow their parents."""
        return self.behind_the_posterior & self.free


def built_name(name: str) -> str:
    """Return a name without the prefixes that `pm.do` has given it."""
    while name.startswith(INTERVENED):
        name = name.removeprefix(INTERVENED)
    return name


def _nearest(variables: Iterable[Any], names: Mapping[Any, str]) -> frozenset[str]:
    """Name those of these variables that have names, and the nearest ones behind the others."""
    from pytensor.graph import ancestors

    return frozenset(names[it] for it in ancestors(list(variables), blockers=names) if it in names)


def _read_by_density(variable: Any, names: Mapping[Any, str]) -> frozenset[str]:
    """Name what an observed variable's log density reads.

    That of a ``pm.CustomDist`` may pass over some parameters, and read data that are none.
    """
    import pymc as pm
    from pytensor.graph import ancestors

    inputs = variable.owner.inputs
    stand_ins = [it.type() if _nearest([it], names) else it for it in inputs]
    try:
        alone = variable.owner.op.make_node(*stand_ins).outputs[variable.index]
        read = set(ancestors([pm.logp(alone, alone.type())]))
    except Exception:
        # A user's distribution may have no density, or need its parameters' own graphs.
        return _nearest(inputs, names)
    parameters = [it for it, stand_in in zip(inputs, stand_ins, strict=True) if stand_in in read]
    # In a copy of the model, a function that holds data still holds those of the original.
    held = {it.name for it in read if it.owner is None} & set(names.values())
    return _nearest(parameters, names) | held


def _hasher(names: Mapping[Any, str]) -> Callable[[Any, bool], str]:
    """Return a function that hashes a graph back to the variables in `names`, which enter by name.

    Its second argument says whether to look behind the variable's own name.
    """
    known: dict[Any, str] = {}

    def hash_of(variable: Any, is_opened: bool) -> str:
        if variable in names and not is_opened:
            return built_name(names[variable])
        if variable in known:
            return known[variable]
        if variable.owner is None:
            text = _stored_value(variable)
        else:
            inputs = [hash_of(parent, False) for parent in variable.owner.inputs]
            if _changes_nothing(variable.owner.op):
                return inputs[0]
            text = repr((str(variable.owner.op), variable.index, inputs))
        known[variable] = sha256(text.encode()).hexdigest()
        return known[variable]

    return hash_of


def _stored_value(variable: Any) -> str:
    """Write out a constant or shared data. Objects, such as random generators, count as equal."""
    from pytensor.graph.basic import Constant

    value = np.asarray(variable.data if isinstance(variable, Constant) else variable.get_value())
    if value.dtype == object:
        return ""
    return repr((value.shape, sha256(value.tobytes()).hexdigest()))


def _changes_nothing(op: Any) -> bool:
    """Tell whether an operation only passes on its input, as those that PyMC adds to a copy do."""
    from pytensor.compile import ViewOp
    from pytensor.scalar import Identity
    from pytensor.tensor.shape import SpecifyShape

    is_identity = isinstance(getattr(op, "scalar_op", None), Identity)
    return is_identity or isinstance(op, ViewOp | SpecifyShape)
