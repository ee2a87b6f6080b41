"""The adapter for parts that were written against releases 0.1 and 0.2. New code needs none of it.

Those releases had a method for each trait, such as ``needs_population``, and for each field of a
`PartModel`, such as ``block``. They keep working in both directions:

- Calling one answers from the part's own `traits` or `pymc_model`.
- A subclass that overrides one is given versions of `traits`, `pymc_model` and `fit_group` that
  ask the released methods. So the core calls only those three.
"""

import datetime as dt
import operator
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from contextvars import ContextVar, copy_context
from dataclasses import dataclass, replace
from functools import partialmethod
from typing import Any

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort._core.settings import Settings
from bayesmort.data.series import History, Triangle
from bayesmort.errors import InputError
from bayesmort.parts.blocks import Block, Replication, Step
from bayesmort.parts.groups import Group, Share, all_series, with_register
from bayesmort.parts.pymc_model import (
    NoPyMCModel,
    PartModel,
    forecast_as_step,
    no_pymc_model,
    nowcast_as_step,
    replication_of,
)
from bayesmort.parts.run import GivenRun, Run
from bayesmort.parts.traits import BaselineTraits, DelayTraits


def _is_method(attribute: Any) -> bool:
    return callable(attribute) or isinstance(attribute, classmethod | partialmethod)


def _unadapted(part: Any, name: str, *arguments: Any) -> Any:
    """Call the method of today's protocol that a part inherited before any adapter replaced it."""
    adapted = _first_adapted(part, name)
    return getattr(part if adapted is None else super(adapted, part), name)(*arguments)


def _has_adapter(kind: type, name: str) -> bool:
    return name in vars(kind) and vars(kind)[name].__module__ == __name__


def _first_adapted(part: Any, name: str) -> type[Any] | None:
    """Return the first of a part's classes in which an adapter replaced a method."""
    return next((kind for kind in type(part).__mro__ if _has_adapter(kind, name)), None)


def _install(kind: type[Any], name: str, adapter: Callable[..., Any]) -> None:
    """Put an adapter in the place of a class's method."""

    def method(part: Any, *arguments: Any, **named: Any) -> Any:
        if _first_adapted(part, name) is kind:
            return adapter(part, *arguments, **named)
        # An earlier class's adapter asks the released methods already, this class's among them.
        return getattr(super(kind, part), name)(*arguments, **named)

    setattr(kind, name, method)


# The models that are prepared already, each with the part and the data that it was asked for.
_prepared: ContextVar[list[tuple[tuple[Any, ...], PartModel | None]]] = ContextVar("prepared")


def _inherited_model(part: Any, *data: Any) -> PartModel | None:
    """Return the `pymc_model` that a part inherited, preparing it once within `_preparing_once`."""
    prepared, request = _prepared.get([]), (part, *data)
    for earlier, model in prepared:
        if all(map(operator.is_, earlier, request)):
            return model
    prepared.append((request, _unadapted(part, "pymc_model", *data)))
    return prepared[-1][1]


def _preparing_once() -> Callable[..., Any]:
    """Return ``call(method, *arguments)``. The released methods so called share a preparation."""
    context = copy_context()
    context.run(_prepared.set, [])
    return context.run


def _overrides(kind: type, *names: str) -> bool:
    """Tell whether a class has its own version of any of these released methods."""
    return any(getattr(kind, name).__module__ != __name__ for name in names)


def _adapt(kind: type, adapters: Mapping[str, tuple[Callable[..., Any], Sequence[str]]]) -> None:
    """Install each adapter whose released methods a class overrides."""
    for name, (adapter, released) in adapters.items():
        for base in kind.__mro__:
            # A key that happens to be named like a released method overrides nothing.
            own = {} if base.__module__ == __name__ else vars(base)
            overridden = [it for it in released if _is_method(own.get(it))]
            if overridden and not _has_adapter(base, name):
                # A plain mixin has no adapter, so what it overrides counts as the class's own.
                owner = base if name in vars(base) else kind
                if name in vars(owner):
                    raise InputError(
                        f"{owner.__name__} defines both {name}() and {overridden[0]}(), which it "
                        f"replaces. Keep only {name}()."
                    )
                _install(kind, name, adapter)
            if overridden or (name in vars(base) and base is not kind):
                break


class ReleasedBaseline(Settings):
    """The released methods of `Baseline`."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        _adapt(cls, _BASELINE_ADAPTERS)

    def needs(self) -> tuple[str, ...]:
        """Return the trait `covariates`."""
        return self._own_traits().covariates

    def needs_history(self) -> bool:
        """Return the trait of this name."""
        return self._own_traits().needs_history

    def needs_population(self) -> bool:
        """Return the trait of this name."""
        return self._own_traits().needs_population

    def pools_series(self) -> bool:
        """Return the trait of this name."""
        return self._own_traits().pools_series

    def takes_months(self) -> bool:
        """Return the trait of this name."""
        return self._own_traits().takes_months

    def uses_bounds(self) -> bool:
        """Return the trait of this name."""
        return self._own_traits().uses_bounds

    def is_slow(self) -> bool:
        """Return the trait of this name."""
        return self._own_traits().is_slow

    def learns_until(self, history: History) -> int:
        """Return `BaselineTraits.learns_until`."""
        return self._own_traits().learns_until(history)

    def peer_group(self, labels: Mapping[str, str]) -> Hashable | None:
        """Return a series' `group_key`. If this is overridden, its group is in `History.peers`."""
        key = self._own_traits().group_key
        return None if key is None else key(labels)

    def block(self, history: History) -> Block:
        """Return `PartModel.block`."""
        model = _inherited_model(self, history)
        if model is None:
            raise no_pymc_model(self)
        return model.block

    def steps(self: Any, history: History, run: Run) -> Sequence[Step]:
        """Return `PartModel.steps`."""
        model: PartModel | None = self._own_model(history)
        if model is None or model.steps is None:
            return [forecast_as_step(self.block(history), self.forecast, history)]
        return model.steps(run)

    def replication(self, history: History) -> Replication | None:
        """Return `PartModel.replication`."""
        return replication_of(self._own_model(history))

    def point(self, history: History) -> Array | None:
        """Return `PartModel.point`."""
        model = self._own_model(history)
        return None if model is None else model.point

    def _own_model(self, history: History) -> PartModel | None:
        try:
            return _inherited_model(self, history)
        except NoPyMCModel:
            return None

    def _own_traits(self) -> BaselineTraits:
        traits: BaselineTraits = _unadapted(self, "traits")
        return traits


@dataclass(frozen=True, kw_only=True)
class _AdaptedTraits(BaselineTraits):
    """Traits whose `learns_until` is a subclass's own function, of which no `lag` may tell."""

    own_learns_until: Callable[[History], int]

    def learns_until(self, history: History) -> int:
        return self.own_learns_until(history)


def _baseline_traits(part: ReleasedBaseline) -> BaselineTraits:
    own = part._own_traits()
    return _AdaptedTraits(
        covariates=tuple(part.needs()),
        needs_history=part.needs_history(),
        needs_population=part.needs_population(),
        takes_months=part.takes_months(),
        takes_years=own.takes_years,
        needs_years=own.needs_years,
        draws_paths=own.draws_paths,
        uses_neighbours=own.uses_neighbours,
        uses_bounds=part.uses_bounds(),
        lag=own.lag,
        is_slow=part.is_slow(),
        group_key=part.peer_group if _overrides(type(part), "peer_group") else own.group_key,
        pools_series=part.pools_series(),
        own_learns_until=part.learns_until,
    )


def _baseline_model(part: ReleasedBaseline, history: History) -> PartModel | None:
    call = _preparing_once()
    if _overrides(type(part), "block") or call(part._own_model, history) is not None:
        return PartModel(
            call(part.block, history),
            steps=lambda run: call(part.steps, history, run),
            replication=lambda: call(part.replication, history),
            point=call(part.point, history),
        )
    # A replication has a block of its own, so a part could offer checks and no `block`.
    found = call(part.replication, history)
    return None if found is None else PartModel(found.block, replication=lambda: found)


def _with_peers(part: ReleasedBaseline, group: Group[History]) -> Iterable[Any]:
    members = [replace(history, peers=group.members) for history in group.members]
    shares: Iterable[Any] = _unadapted(part, "fit_group", replace(group, members=members))
    return shares


_BASELINE_ADAPTERS: dict[str, tuple[Callable[..., Any], Sequence[str]]] = {
    "traits": (
        _baseline_traits,
        (
            *("needs", "needs_history", "needs_population", "pools_series", "takes_months"),
            *("uses_bounds", "is_slow", "learns_until", "peer_group"),
        ),
    ),
    "pymc_model": (_baseline_model, ("block", "steps", "replication", "point")),
    "fit_group": (_with_peers, ("peer_group",)),
}


class ReleasedDelay(Settings):
    """The released methods of `Delay`."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        _adapt(cls, _DELAY_ADAPTERS)

    def uses_baseline(self) -> bool:
        """Return the trait of this name."""
        return self._own_traits().uses_baseline

    def is_slow(self) -> bool:
        """Return the trait of this name."""
        return self._own_traits().is_slow

    def default_start(self) -> dt.date | None:
        """Return the trait of this name."""
        return self._own_traits().default_start

    def uses_register(self) -> bool:
        """Tell whether it has a `group_key`. If this is overridden, triangles get a `register`."""
        return self._own_traits().group_key is not None

    def block(self, triangle: Triangle, expected: Array) -> Block:
        """Return `PartModel.block`."""
        model = _inherited_model(self, triangle, expected)
        if model is None:
            raise no_pymc_model(self)
        return model.block

    def steps(self: Any, triangle: Triangle, expected: Array) -> Sequence[Step]:
        """Return `PartModel.steps`."""
        model = _inherited_model(self, triangle, expected)
        if model is None or model.steps is None:
            block = self.block(triangle, expected)
            return [nowcast_as_step(block, self.nowcast, triangle, expected)]
        # The released method has no run to give, and no delay model's steps draw from one.
        return model.steps(GivenRun({}, np.random.default_rng(0), 1))

    def _own_traits(self) -> DelayTraits:
        traits: DelayTraits = _unadapted(self, "traits")
        return traits


def _delay_traits(part: ReleasedDelay) -> DelayTraits:
    key = part._own_traits().group_key or all_series
    return DelayTraits(
        uses_baseline=part.uses_baseline(),
        default_start=part.default_start(),
        is_slow=part.is_slow(),
        group_key=key if part.uses_register() else None,
    )


def _delay_model(part: ReleasedDelay, triangle: Triangle, expected: Array) -> PartModel:
    call = _preparing_once()
    return PartModel(
        call(part.block, triangle, expected), lambda run: call(part.steps, triangle, expected)
    )


def _with_register(part: ReleasedDelay, group: Group[Triangle]) -> Iterable[Share[Triangle]]:
    return with_register(group)


_DELAY_ADAPTERS: dict[str, tuple[Callable[..., Any], Sequence[str]]] = {
    "traits": (_delay_traits, ("uses_baseline", "default_start", "is_slow", "uses_register")),
    "pymc_model": (_delay_model, ("block", "steps")),
    "fit_group": (_with_register, ("uses_register",)),
}
