"""Telling how a user has changed a PyMC model since it was built."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from hashlib import sha256
from typing import Any

import numpy as np

from bayesmort.errors import shortlist

# `pm.do` keeps a variable that is replaced by an expression of itself, and prefixes the new one.
_INTERVENED = "do_"


def in_effect(model: Any, name: str) -> str:
    """Name the variable that the rest of a model uses in place of this one."""
    return _INTERVENED + name if _INTERVENED + name in model.named_vars else name


def fingerprints(model: Any) -> dict[str, str]:
    """Digest how each variable follows from the other named ones. A copy has the same digests."""
    from pytensor.compile import ViewOp
    from pytensor.graph.basic import Constant
    from pytensor.scalar import Identity
    from pytensor.tensor.shape import SpecifyShape

    names = {variable: name for name, variable in model.named_vars.items()}
    digests: dict[Any, str] = {}

    def digest(variable: Any, is_root: bool = False) -> str:
        if variable in names and not is_root:
            return names[variable].removeprefix(_INTERVENED)
        if variable in digests:
            return digests[variable]
        if variable.owner is None:
            value = variable.data if isinstance(variable, Constant) else variable.get_value()
            value = np.asarray(value)
            text = "" if value.dtype == object else repr((value.shape, value.tobytes()))
        else:
            op, parts = variable.owner.op, list(map(digest, variable.owner.inputs))
            if isinstance(op, ViewOp | SpecifyShape) or isinstance(
                getattr(op, "scalar_op", None), Identity
            ):
                return parts[0]
            text = repr((str(op), variable.index, parts))
        digests[variable] = sha256(text.encode()).hexdigest()
        return digests[variable]

    found = {name: digest(variable, True) for variable, name in names.items()}
    for variable in model.observed_RVs:
        found[names[variable]] += digest(model.rvs_to_values[variable])
    return found


def ancestors_of(model: Any, names: Iterable[str], stop: Collection[Any] = ()) -> set[str]:
    """Name these variables and all that they follow from, as far back as those of `stop`."""
    from pytensor.graph import ancestors

    found = set(ancestors([model[name] for name in names], blockers=stop))
    return {name for name, variable in model.named_vars.items() if variable in found}


def behind_the_posterior(model: Any) -> set[str]:
    """Name the variables from which any prior or likelihood follows."""
    return ancestors_of(model, [it.name for it in (*model.basic_RVs, *model.potentials)])


def behind_the_likelihood(model: Any) -> set[str]:
    """Name the variables that enter a likelihood other than through a free variable's prior."""
    terms = [it.name for it in (*model.observed_RVs, *model.potentials)]
    observed = {model.rvs_to_values[it].name for it in model.observed_RVs}
    return ancestors_of(model, terms, model.free_RVs) | observed


@dataclass(frozen=True)
class Alterations:
    """The variables that a user has replaced, removed or added.

    `moved` names the built variables whose posterior may differ for it: those that were changed,
    and those from which an added likelihood follows.
    """

    replaced: list[str]
    removed: list[str]
    added: list[str]
    moved: set[str]

    @classmethod
    def of(cls, model: Any, built: Mapping[str, str]) -> "Alterations":
        """Hold a model against the fingerprints that it was built with."""
        now = fingerprints(model)
        effective = {name: in_effect(model, name) for name in built}
        replaced = [it for it in built if it in now and now[effective[it]] != built[it]]
        removed = [name for name in built if name not in now]
        added = [name for name in now if name not in {*built, *effective.values()}]
        terms = [it.name for it in (*model.observed_RVs, *model.potentials) if it.name in added]
        return cls(replaced, removed, added, {*replaced, *removed, *ancestors_of(model, terms)})

    def described(self) -> list[str]:
        """Say what was done, in a few words for each kind of change."""
        kinds = {"replaced": self.replaced, "removed": self.removed, "added": self.added}
        return [f"{verb} {shortlist(names, 8)}" for verb, names in kinds.items() if names]
