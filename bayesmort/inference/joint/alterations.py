"""Telling how a user has changed a PyMC model since it was built, and where each change leads.

A change can act in two ways. It acts *forwards* on the variables that follow from it, which can
be computed anew from any trace. And it acts *on the posterior* if a likelihood follows from it,
which only a trace that was sampled after the change can show.

A *change* is named as the variable that now holds it: ``do_x``, if ``pm.do`` has replaced ``x`` by
an expression of itself.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from bayesmort.errors import shortlist
from bayesmort.inference.joint.structure import Structure, built_name, closure, reversed_edges


@dataclass(frozen=True)
class Alterations:
    """A model as it was `built`, beside the same model as it is `now`."""

    built: Structure
    now: Structure

    @cached_property
    def replaced(self) -> list[str]:
        """The variables that stand in the place of built ones, and differ from them."""
        built, now = self.built, self.now
        return [
            name
            for name in now.parents
            if (name in built.parents and not now.is_same(built, name))
            or (name not in built.parents and built_name(name) in built.parents)
        ]

    @cached_property
    def removed(self) -> list[str]:
        """The built variables that the model has lost."""
        return [name for name in self.built.parents if name not in self.now.parents]

    @cached_property
    def added(self) -> list[str]:
        """The user's own variables."""
        known = {*self.built.parents, *self.replaced}
        return [name for name in self.now.parents if name not in known]

    @cached_property
    def changes(self) -> list[str]:
        """All that may move a result: what was replaced, and the likelihoods added or removed.

        Any other variable was added or removed for the sake of one of these, or has no effect.
        """
        added = [name for name in self.added if name in self.now.likelihoods]
        removed = [name for name in self.removed if name in self.built.likelihoods]
        return [*self.replaced, *added, *removed]

    @cached_property
    def fitted(self) -> set[str]:
        """The free variables whose draws only a trace can give, since data have informed them."""
        return self.now.fitted | (self.built.fitted & self.now.free)

    def described(self) -> list[str]:
        """Say what was done, in a few words for each kind of change."""
        replaced = list(dict.fromkeys(map(built_name, self.replaced)))
        kinds = {"replaced": replaced, "removed": self.removed, "added": self.added}
        return [f"{verb} {shortlist(names, 8)}" for verb, names in kinds.items() if names]

    def is_intervention(self, change: str) -> bool:
        """Tell whether a parameter, or what follows from one, was set to a value or expression."""
        built, name = self.built, built_name(change)
        if name not in built.parents or change not in self.now.parents:
            return False
        was_likelihood = name in built.observed | built.potentials
        has_density = change in self.now.free | self.now.observed | self.now.potentials
        return built.is_uncertain(name) and not was_likelihood and not has_density

    def forwards(self, change: str) -> set[str]:
        """Name the variables whose draws a change moves, while the parameters keep theirs."""
        if change in self.fitted or change not in self.now.parents:
            return set()
        # A parameter is often a deterministic that undoes the scaling of a free variable. If the
        # change rescales that variable's prior too, the parameter itself has not been changed.
        followers = closure([change], self._followers)
        rescaled = {name for name in self.fitted if self.now.parents[name] & followers}
        parameters = {name for name in followers if self.now.parents[name] & rescaled} - {change}
        edges = {name: ends - parameters for name, ends in self._followers.items()}
        return closure([change], edges)

    def refitted(self, change: str) -> set[str]:
        """Name the free variables whose posterior a change may move."""
        now, start = self.now, set()
        if change in now.behind_the_posterior or change in self.fitted:
            below = closure([change], reversed_edges(now.parents))
            start |= {change, *(below & now.behind_the_posterior)}
        if change in self.built.likelihoods:
            start |= closure([change], self.built.parents) & now.free
        return closure(start, self._neighbours) & now.free

    def moved(self, change: str) -> set[str]:
        """Name all that a change may move, in either way."""
        return self.forwards(change) | self.following(self.refitted(change))

    def following(self, names: Iterable[str]) -> set[str]:
        """Name these variables, and all that is computed or drawn from their values."""
        return closure(names, self._followers)

    @cached_property
    def _followers(self) -> dict[str, set[str]]:
        """The variables that take their values from each one. Data and a trace fix the others."""
        now = self.now
        parents = {name: it for name, it in now.parents.items() if name not in self.fitted}
        parents |= {name: data for name, (data, _) in now.observations.items()}
        return reversed_edges(parents)

    @cached_property
    def _neighbours(self) -> dict[str, set[str]]:
        """Arrows both ways between the uncertain variables behind the posterior. Data join none."""
        now = self.now
        uncertain = closure(now.free, reversed_edges(now.parents)) & now.behind_the_posterior
        parents = {name: now.parents[name] & uncertain for name in uncertain}
        children = reversed_edges(parents)
        return {name: {*parents[name], *children.get(name, ())} for name in uncertain}
