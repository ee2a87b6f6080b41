"""Which changes to a model reach its fit, and refusing those that a fit would not follow in full.

A fit reads two things of a model: the baseline's ``expected``, and each ``delay_backlog``. A change
takes part only if the graph leads from it to one of them. Where the steps to them are no variables
of the model, the graph is continued by the steps that the parts will take.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from bayesmort.errors import InputError, shortlist
from bayesmort.inference.joint.alterations import Alterations
from bayesmort.inference.joint.building import prediction_steps
from bayesmort.inference.joint.origin import Origin
from bayesmort.inference.joint.structure import built_name, closure
from bayesmort.inference.joint.traces import SEED_SUFFIX
from bayesmort.inference.part_runs import BASELINE
from bayesmort.messages import Message, message
from bayesmort.parts import Block

_EXPECTED, _BACKLOG = "expected", "delay_backlog"
# The model with predictions has these, which a fit works out by itself.
_FROM_THE_TABLE = ("reported", "suppressed_targets", "suppressed_targets_seed")
_DERIVED = ("adjusted", "excess")
# The step by which a regression's means enter its sandwich adjustment.
_SANDWICH_INPUT = "estimation_error"
_REBUILD = "Give bm.build_model the changed table, or the changed keys as overrides."


@dataclass(frozen=True)
class Reach:
    """A model's changes, held against what its parts read."""

    origin: Origin
    alterations: Alterations

    @cached_property
    def read(self) -> set[str]:
        """The variables of the model from which the parts go on to their results."""
        origin, now = self.origin, self.alterations.now
        held = {name for block in origin.blocks for name in block.keep}.union(*origin.steps)
        held.update(*map(self.followed, range(len(origin.blocks))))
        has_backlog = len(origin.blocks) == 1 or any(name.endswith(_BACKLOG) for name in held)
        if not (origin.further_steps or (_EXPECTED in held and has_backlog)):
            steps = prediction_steps(origin)
            origin.further_steps.update({it.name: it.inputs for it in steps if it.name not in held})
        names = held | set(origin.further_steps)
        results = [name for name in names if name == _EXPECTED or name.endswith(_BACKLOG)]
        return {now.in_effect(name) for name in closure(results, origin.further_steps) & held}

    def followed(self, part: int) -> list[str]:
        """Name the data of a part that its steps take from the model, and not from the table."""
        leaves = _leaves("", self.origin.blocks[part])
        return [prefix + name for prefix, block in leaves for name in block.followed or ()]

    def reaches_forwards(self, change: str) -> bool:
        """Tell whether a change moves the result even if no parameter is fitted again."""
        return not self.read.isdisjoint(self.alterations.forwards(change))

    def reaches(self, change: str) -> bool:
        """Tell whether a change can move the result in any way."""
        return not self.read.isdisjoint(self.alterations.moved(change))

    def is_altered(self, part: int) -> bool:
        """Tell whether any change can move the draws that a part is handed."""
        changes = self.alterations
        names = [*self.origin.blocks[part].keep, *self.origin.steps[part], *self.followed(part)]
        own = set(map(changes.now.in_effect, names))
        return any(not own.isdisjoint(changes.moved(change)) for change in changes.changes)

    def steps_to_take(self) -> set[str]:
        """Name the steps that must be taken as the model has them, and not left to the part.

        The part would take its own steps with fresh random numbers. That is wrong from a step on
        that was replaced or whose seed a likelihood has informed, and for a step from which a
        replaced variable follows.
        """
        changes, now = self.alterations, self.alterations.now
        steps = {now.in_effect(name): name for names in self.origin.steps for name in names}
        special = {it for it in changes.replaced if built_name(it) in steps.values()}
        special |= {name + SEED_SUFFIX for name in steps.values()} & now.fitted
        needed = (changes.following(special) & set(steps)) | set(changes.replaced)
        return {steps[name] for name in closure(needed, now.parents) if name in steps}

    def require_usable(self) -> None:
        """Refuse the changes that a fit would pass over, or follow only in part."""
        changes = self.alterations
        held = {name for block in self.origin.blocks for name in block.keep}
        if lost := sorted(held.union(*self.origin.steps).intersection(changes.removed)):
            raise InputError(
                f"The model has lost {lost[0]!r}, which the fit needs. Keep it: do not prune the "
                "model."
            )
        for dim, labels in changes.built.coords.items():
            if changes.now.coords.get(dim, labels) != labels:
                raise InputError(
                    f"The labels of the dimension {dim!r} were changed, but the fit takes them "
                    "from the table. Give bm.build_model the changed table, start or end."
                )
        for change in changes.replaced:
            if (reason := self._objection(change)) is not None:
                raise InputError(f"{built_name(change)!r} was replaced, but {reason}")
        if informed := changes.now.fitted.intersection(_FROM_THE_TABLE):
            raise InputError(
                f"A likelihood was added that follows from {min(informed)!r}, but a fit estimates "
                "the suppressed counts from the table. Give their totals in the table, or put the "
                f"likelihood on {_EXPECTED!r}."
            )

    def messages(self) -> Iterator[Message]:
        """Say what was added to no effect, and what a change that was accepted leaves as it was."""
        changes, now = self.alterations, self.alterations.now
        if idle := [name for name in changes.added if not self.reaches(name)]:
            # A deterministic is added to be recorded. A distribution was probably meant to act.
            yield message(
                "change-without-effect",
                f"Neither the expected nor the adjusted deaths follow from {shortlist(idle, 8)}, "
                "which the PyMC model gained.",
                "If it was meant to move them, put it in place of a parameter with pm.do, or let "
                "its likelihood follow from one.",
                warn=not (now.free | now.observed | now.potentials).isdisjoint(idle),
            )
        if data := self._replaced_data_of_own_parts():
            yield message(
                "change-seen-in-draws-only",
                f"The data {shortlist(data, 8)} were replaced. Their part sees that in the draws "
                "of its block, but not in what it reads from the table or from its keys.",
                "If its prediction uses these data too, give bm.build_model the changed table.",
                warn=True,
            )
        yield from self._sandwich_messages()
        is_linked = self.origin.plan.recipe.model.delay.traits().uses_baseline
        if is_linked and len(self.origin.blocks) > 1 and self.is_altered(BASELINE):
            yield message(
                "delay-linked-as-built",
                "The delay model stays linked to the expected deaths that it was built with, so "
                "the change to the baseline does not move the adjusted counts.",
            )

    def _sandwich_messages(self) -> Iterator[Message]:
        """Say where a regression's sandwich adjustment holds on to the model as it was built."""
        changes, now = self.alterations, self.alterations.now
        steps = set().union(*self.origin.steps)
        # The means that each sandwich takes, and those of them that the graph's own steps take.
        means, through_the_graph = set(), set()
        taken = self.steps_to_take()
        for name, inputs in {**changes.built.parents, **self.origin.further_steps}.items():
            if name.endswith(_SANDWICH_INPUT):
                own = {now.in_effect(it) for it in inputs if it in now.parents}
                means |= own
                through_the_graph |= own if name in taken else set()

        refitting, narrowed = [], []
        for change in changes.changes:
            if not steps.isdisjoint(map(built_name, closure([change], now.parents))):
                # This change comes after the sandwich, or was sampled through it.
                continue
            is_forwards = changes.is_intervention(change) or not changes.refitted(change)
            moved = changes.forwards(change) if is_forwards else changes.moved(change)
            if moved & through_the_graph:
                narrowed.append(built_name(change))
            elif moved & means and not is_forwards:
                refitting.append(built_name(change))
        if narrowed:
            yield message(
                "change-narrowed",
                f"A step was changed too, so the change to {shortlist(narrowed, 8)} passes through "
                "the graph's sandwich adjustment. That keeps its effect on the total of all "
                "periods, but narrows the differences between periods.",
                "To keep them whole, make it to 'expected_mean', or leave the steps as they were.",
                warn=True,
            )
        if refitting:
            yield message(
                "sandwich-as-built",
                f"The estimates follow the change to {shortlist(refitting, 8)}. But the intervals "
                "still let past shocks and drift pull on the regression as it was built, which is "
                "too much for a coefficient that the change has pinned down.",
                "Where a key sets the prior, give it to bm.build_model as an override.",
            )

    def _objection(self, change: str) -> str | None:
        """Say why a fit cannot follow a replaced variable, and what to do instead."""
        changes, name = self.alterations, built_name(change)
        built, now = changes.built, changes.now
        if name in _DERIVED:
            return (
                "a fit derives it from the counts. Change the data, or replace "
                f"{_EXPECTED!r} or {_BACKLOG!r}."
            )
        if name in _FROM_THE_TABLE:
            return "a fit takes the counts from the table. Give bm.build_model the changed table."
        if name in self._fixed_data:
            return f"a fit takes its dates, its counts and their bounds from the table. {_REBUILD}"
        if name.endswith(SEED_SUFFIX) and name in built.free:
            step = name.removesuffix(SEED_SUFFIX)
            return f"it only picks the random numbers of {step!r}. Replace that step instead."
        if name in built.observed | built.potentials and change != name:
            return (
                f"pm.do has kept the likelihood itself, and {change!r} adds no density. To "
                "weight a likelihood, add a pm.Potential; to drop it, replace it by a constant."
            )
        if name in self._summaries and change in now.behind_the_likelihood:
            return f"other data of the model were derived with it. {_REBUILD}"
        if not now.observes_same(built, name) and not self._is_of_own_part(name):
            return f"other data of the model were derived with what it observes. {_REBUILD}"
        if not self.reaches(change):
            return (
                "neither the expected nor the adjusted deaths follow from it: it is only recorded, "
                f"or another change has cut it off. {self._instead(name)}"
            )
        return None

    def _instead(self, name: str) -> str:
        """Name the nearest variables behind one that is only recorded which do reach the result."""
        changes, candidates = self.alterations, {name}
        while candidates := set().union(*(changes.built.parents[it] for it in candidates)):
            uncertain = filter(changes.built.is_uncertain, candidates)
            if found := sorted(it for it in uncertain if self.read & changes.following([it])):
                return f"Change what it follows from, such as {shortlist(map(repr, found), 4)}."
        return "Leave it as it was built, and change a parameter, a prior or the table."

    @cached_property
    def _summaries(self) -> set[str]:
        """The data of the fast built-in models, but for their priors.

        Counts, designs, sufficient statistics, modes and pilots were all derived together, and the
        steps to the prediction hold further constants that were derived with them.
        """
        return {
            prefix + name
            for prefix, block in self._blocks
            if _is_fast(block)
            for name in block.data
            if "prior" not in name
        }

    @cached_property
    def _fixed_data(self) -> set[str]:
        """The data that a block has not listed among those which may be replaced."""
        return {
            prefix + name
            for prefix, block in self._blocks
            if block.followed is not None
            for name in block.data
            if name not in block.followed
        }

    def _is_of_own_part(self, name: str) -> bool:
        """Tell whether a variable belongs to a block other than those of the fast models."""
        is_delay = "delay" in name
        owners = [
            (len(prefix), block)
            for prefix, block in self._blocks
            if name.startswith(prefix) and _is_of_delay(block) == is_delay
        ]
        return not owners or not _is_fast(max(owners, key=lambda owner: owner[0])[1])

    def _replaced_data_of_own_parts(self) -> list[str]:
        """Name the replaced data of parts that go on from the draws in ways that no graph shows.

        A baseline whose block draws ``expected`` itself has nothing more to do. A delay model's
        backlog is always added to the counts of the table.
        """
        replaced = set(map(built_name, self.alterations.replaced))
        return [
            prefix + name
            for prefix, block in self._blocks
            if not _is_fast(block) and _EXPECTED not in block.keep and block.followed is None
            for name in block.data
            if prefix + name in replaced and "prior" not in name
        ]

    @cached_property
    def _blocks(self) -> list[tuple[str, Block]]:
        return [leaf for block in self.origin.blocks for leaf in _leaves("", block)]


def _leaves(prefix: str, block: Block) -> Iterator[tuple[str, Block]]:
    """Take apart blocks that stand side by side. Yield each with the prefix of its variables."""
    members = block.options.get("members")
    if not isinstance(members, tuple) or not _is_ours(block):
        yield prefix, block
        return
    for own_prefix, member in members:
        yield from _leaves(prefix + own_prefix, member)


def _is_ours(block: Block) -> bool:
    return getattr(block.define, "__module__", "").startswith("bayesmort.")


def _is_fast(block: Block) -> bool:
    """Tell whether a block is built in, and leaves its prediction to steps in NumPy."""
    return _is_ours(block) and block.followed is None


def _is_of_delay(block: Block) -> bool:
    return any(name.startswith("delay") for name in block.keep)
