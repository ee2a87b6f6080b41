"""Reading a user's trace, and computing what it lacks or what a change has made out of date."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.errors import InputError, shortlist
from bayesmort.inference.joint.alterations import Alterations
from bayesmort.inference.joint.structure import built_name, closure
from bayesmort.parts import Draws
from bayesmort.sampling import read_statistics

# Observed only in the model with predictions, whose posterior is the same as that without.
REFERENCE_COUNTS = "reference_counts"
# A random step of the prediction has a standard normal variable as its seed, named with this.
SEED_SUFFIX = "_seed"


@dataclass(frozen=True)
class Trace:
    """A PyMC model, and the draws that a user made of it.

    Attributes
    ----------
    model
        The model, with any changes that the user made.
    groups
        The trace's datasets by name.
    source
        The group that holds the draws: ``"posterior"``, or else ``"prior"``.
    alterations
        The user's changes. What follows from them is computed anew, so that a trace from before
        `pm.do` serves the model after it.
    """

    model: Any
    groups: dict[str, Any]
    source: str
    alterations: Alterations

    @classmethod
    def read(cls, model: Any, trace: Any, alterations: Alterations) -> "Trace":
        """Take whatever one of PyMC's samplers returns."""
        import pymc as pm
        import xarray as xr

        if isinstance(trace, pm.backends.base.MultiTrace):
            trace = pm.to_inference_data(trace, model=model)
        groups: dict[str, Any] = {}
        if isinstance(trace, xr.Dataset):
            groups = {"posterior": trace}
        elif isinstance(trace, xr.DataTree):
            groups = {name: node.to_dataset() for name, node in trace.children.items()}
        elif type(trace).__name__ == "InferenceData":
            groups = dict(trace.items())
        source = next((name for name in ("posterior", "prior") if name in groups), None)
        if source is None or not {"chain", "draw"} <= set(groups[source].dims):
            raise InputError(
                f"This {type(trace).__name__} holds no posterior by chain and draw. Pass what "
                "pm.sample returns; for a variational fit, what its sample() returns."
            )
        return cls(model, groups, source, alterations)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of chains and of draws in each."""
        sizes = self.groups[self.source].sizes
        return sizes["chain"], sizes["draw"]

    @property
    def size(self) -> int:
        """The number of draws in all chains."""
        chains, draws = self.shape
        return chains * draws

    @cached_property
    def names(self) -> list[str]:
        """The variables that were drawn."""
        return list(self.groups[self.source].data_vars)

    @cached_property
    def outdated(self) -> set[str]:
        """The variables whose draws may be from before a change that they follow from."""
        changes = self.alterations
        return set().union(*map(changes.forwards, changes.replaced))

    def statistics(self) -> Draws:
        """Return the sampler's statistics, if it has one for each of these draws."""
        found = read_statistics(self.groups.get("sample_stats", {}))
        return {name: values for name, values in found.items() if len(values) == self.size}

    def draws(self, names: Iterable[str], rng: np.random.Generator) -> Draws:
        """Return draws of these variables, chain after chain, computing those not recorded.

        `rng` draws the free variables that no likelihood informs, such as seeds, where needed.
        """
        effective = {name: self.alterations.now.in_effect(name) for name in names}
        for name in effective.values():
            if name not in self.model.named_vars:
                raise InputError(f"The model has no {name!r}, which its block is to keep. Add it.")
            if lacking := self.lacking(name, self._usable):
                raise foreign(f"it lacks {shortlist(lacking)}")
        found = {name: self.recorded(name) for name in effective.values() if name in self._usable}
        to_compute = [name for name in effective.values() if name not in found]
        found |= self.computed(to_compute, self._usable, rng, self.size)
        for name in to_compute:
            if not self._has_its_shape(name, found[name]):
                raise InputError(
                    f"A change has given {built_name(name)!r} the shape {found[name].shape[1:]}, "
                    "which is not that of its dimensions. Keep the shapes of the built model."
                )
        return {name: found[used] for name, used in effective.items()}

    @cached_property
    def taken_on_trust(self) -> set[str]:
        """The outdated variables that cannot be computed anew, since the trace has too few others.

        They are taken as recorded, which is right only if the trace was sampled after the change.
        """
        current = set(self.names) - self.outdated
        return {name for name in self.outdated & set(self.names) if self.lacking(name, current)}

    @cached_property
    def _usable(self) -> set[str]:
        return (set(self.names) - self.outdated) | self.taken_on_trust

    def sources(self, names: Iterable[str], given: Collection[str]) -> set[str]:
        """Name these variables and all that they are computed from, as far back as `given`."""
        now = self.alterations.now
        ends = {*given, *self.alterations.fitted, *now.observed}
        return closure(names, {it: own for it, own in now.parents.items() if it not in ends})

    def lacking(self, name: str, given: Collection[str]) -> list[str]:
        """Name the fitted variables that another is computed from, and that are not `given`."""
        return sorted((self.sources([name], given) & self.alterations.fitted) - set(given))

    def recorded(self, name: str) -> Array:
        """Return a variable's draws from the trace, shaped (draw, ...)."""
        values = self.groups[self.source][name].transpose("chain", "draw", ...).to_numpy()
        values = values.reshape(self.size, *values.shape[2:])
        if not self._has_its_shape(name, values):
            raise foreign(f"its {name!r} has another shape")
        return np.asarray(values)

    def computed(
        self, names: list[str], given: Collection[str], rng: np.random.Generator, size: int
    ) -> Draws:
        """Evaluate variables at the first `size` draws of the recorded ones that are `given`."""
        from pymc.pytensorf import compile as compile_with_seed
        from pytensor.compile.mode import Mode

        if not names:
            return {}
        model, sources = self.model, sorted(self.sources(names, given))
        columns = {name: self.recorded(name) for name in sources if name in given}
        # Seeds are drawn all at once, which is quicker than leaving each to the graph.
        for name in sources:
            is_seed = name.endswith(SEED_SUFFIX) and name in self.alterations.built.free
            if is_seed and name not in columns:
                columns[name] = rng.standard_normal(size)
        observed = [rv for rv in model.observed_RVs if rv.name in set(sources) - set(columns)]
        function = compile_with_seed(
            [*(model[name] for name in columns), *observed],
            [model[name] for name in names],
            random_seed=int(rng.integers(2**31)),
            # Unsimplified and in Python, the graph has run sooner than a compiler would start.
            mode=Mode(linker="py", optimizer="merge"),
            allow_input_downcast=True,
            on_unused_input="ignore",
        )
        data = [value_of(model.rvs_to_values[rv]) for rv in observed]
        rows = [function(*(it[draw] for it in columns.values()), *data) for draw in range(size)]
        return {name: np.array([row[at] for row in rows]) for at, name in enumerate(names)}

    def _has_its_shape(self, name: str, draws: Array) -> bool:
        shape, coords = draws.shape[1:], self.model.coords
        dims = self.model.named_vars_to_dims.get(name, ())
        has_other_length = any(
            coords.get(dim) is not None and len(coords[dim]) != length
            for dim, length in zip(dims, shape, strict=False)
        )
        return len(shape) == self.model[name].ndim and not has_other_length


def foreign(reason: str) -> InputError:
    """Return the error for a trace of another model."""
    return InputError(
        f"The trace does not belong to this model: {reason}. Pass the model as it was sampled, or "
        "sample this one."
    )


def value_of(variable: Any) -> Any:
    """Return the value of an expression of data, of shared data, or of a constant."""
    if variable.owner:
        return variable.eval(mode="FAST_COMPILE")
    return variable.get_value() if hasattr(variable, "get_value") else variable.data
