"""Checking that a trace is its model's, and that it was sampled after the changes that need it.

A trace records the data, the observations and the variables of its model, but no priors and no
potentials. Those show only in the log density, which only NUTS records. So for each change the
answer is yes, no or unknown. The change is then followed, refused, or followed with a warning.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.errors import InputError, shortlist
from bayesmort.inference.joint.reach import Reach
from bayesmort.inference.joint.structure import INTERVENED, built_name
from bayesmort.inference.joint.traces import REFERENCE_COUNTS, SEED_SUFFIX, Trace, foreign, value_of
from bayesmort.messages import Message, message

# The model's log density is held against the trace's at this many draws, and their difference may
# vary by this much. By judgement: any likelihood that matters varies by more.
_DENSITIES_CHECKED = 6
_DENSITY_TOLERANCE = 0.02
# Values may come back from a file in single precision.
_RELATIVE_TOLERANCE = 1e-6
# Statistics of PyMC's Metropolis, slice and binary steps, which may have run beside NUTS.
_OTHER_STEPS_STATISTICS = {"accepted", "nstep_in", "p_jump"}
_OTHER_DENSITY = "its log density differs, as when only one of them has a pm.Potential"


class _Finding(NamedTuple):
    """Whether a trace was sampled after a change, which is None if unknown, and if not, why not."""

    is_later: bool | None
    reason: str = ""


@dataclass(frozen=True)
class Belonging:
    """A trace, held against its model and the model's changes."""

    trace: Trace
    reach: Reach

    def require(self, keep: Iterable[str]) -> None:
        """Refuse a trace of other dates, data or likelihoods, or one that cannot show a change.

        `keep` names the variables that the fit will read.
        """
        self._require_same_labels()
        self._require_same_constants()
        has_data = not {"constant_data", "observed_data"}.isdisjoint(self.trace.groups)
        if self.trace.source == "posterior" and has_data:
            self._require_same_observations()
        self._require_no_other_intervention()
        self._require_same_deterministics(keep)
        if not self._changes_to_the_density and self._has_same_density is False:
            raise foreign(_OTHER_DENSITY)
        for change in self._needing_a_later_trace:
            is_later, reason = self._finding(change)
            if is_later is False:
                variable = self.trace.model.named_vars.get(change)
                # PyMC fails to record data that `pm.do` has replaced by an expression of data.
                if variable in self.trace.model.data_vars and variable.owner is not None:
                    raise needs_a_new_sample(change, reason, "Use pm.set_data, and sample")
                raise needs_a_new_sample(change, reason)

    def messages(self) -> Iterator[Message]:
        """Say which changes the trace may not show, and which it shows only forwards."""
        needing = self._needing_a_later_trace
        if unknown := [it for it in needing if self._finding(it).is_later is None]:
            yield message(
                "change-not-verified",
                f"The change to {_listed(unknown)} took part only if the trace was sampled after "
                "it, and this trace does not show whether it was.",
                "If it was not, sample the changed model. A whole trace of NUTS can be checked.",
                warn=True,
            )
        if earlier := self.after_sampling:
            yield message(
                "change-after-sampling",
                f"The trace was sampled before the change to {_listed(earlier)}. What follows from "
                "it was computed anew, but the other parameters were not fitted again.",
                "For their posterior under the change, sample the changed model.",
            )

    @cached_property
    def after_sampling(self) -> list[str]:
        """The interventions that a later sample would have fitted the other parameters to."""
        changes = self.trace.alterations
        others = [it for it in changes.replaced if it not in self._needing_a_later_trace]
        return [it for it in others if changes.refitted(it) and self._marks(it).is_later is False]

    @cached_property
    def _needing_a_later_trace(self) -> list[str]:
        """The changes that would be lost, in whole or in part, on a trace from before them."""
        trace, changes = self.trace, self.trace.alterations
        needing = []
        for change in filter(self.reach.reaches, changes.changes):
            if trace.source == "prior" and change in changes.now.likelihoods - {*changes.replaced}:
                # Draws from the prior heed no likelihood, and the fit warns of that.
                continue
            acts_forwards = changes.is_intervention(change) and self.reach.reaches_forwards(change)
            is_lost = bool(changes.refitted(change)) and not acts_forwards
            if is_lost or not trace.taken_on_trust.isdisjoint(changes.forwards(change)):
                needing.append(change)
        return needing

    @cached_property
    def _changes_to_the_density(self) -> list[str]:
        """The changes that reach the density of a likelihood, or of a variable that was drawn."""
        changes = self.trace.alterations
        drawn = changes.now.free.intersection(self.trace.names)
        return [
            it for it in changes.changes if changes.refitted(it) or changes.forwards(it) & drawn
        ]

    def _finding(self, change: str) -> _Finding:
        """Tell whether the trace was sampled after a change, by its marks or by its density."""
        finding = self._marks(change)
        if finding.is_later is not None or change not in self._changes_to_the_density:
            return finding
        if self._has_same_density is not False:
            return _Finding(self._has_same_density)
        # An intervention that came after the sampling would explain another density too.
        others = set(self._changes_to_the_density) - set(self._needing_a_later_trace)
        if all(self._marks(other).is_later for other in others):
            return _Finding(False, _OTHER_DENSITY)
        return _Finding(None)

    def _marks(self, change: str) -> _Finding:
        """Tell by what a trace records whether it was sampled after a change."""
        trace, changes = self.trace, self.trace.alterations
        built, now = changes.built, changes.now
        if change in now.observed:
            if change in trace.groups.get("observed_data", {}):
                # The values agree, but they say nothing of a distribution that was exchanged.
                is_new = change not in built.observed or not now.observes_same(built, change)
                return _Finding(True if is_new else None)
            if trace.source == "posterior" and change in trace.names:
                return _Finding(False, f"it has draws of {change!r}, which is now observed")
            return _Finding(None)
        if change in trace.groups.get("observed_data", {}):
            return _Finding(False, f"it still observes {change!r}")
        if change not in now.parents or change in now.free | now.potentials:
            return _Finding(None)
        return self._marks_of_values(change)

    def _marks_of_values(self, change: str) -> _Finding:
        """Look in the trace for changed data or a deterministic, or for what follows from it."""
        trace, changes = self.trace, self.trace.alterations
        constants, variable = trace.groups.get("constant_data"), trace.model[change]
        if constants is not None and change in constants and not changes.now.is_uncertain(change):
            return _Finding(is_same(constants[change], value_of(variable)), "it has another value")
        # Whatever follows from another change too could differ for that one.
        others = [changes.following([it]) for it in changes.replaced if it != change]
        followers = changes.following([change]) - (set().union(*others) - {change})
        if checked := self._recomputed(followers):
            differing = sorted(name for name, agrees in checked.items() if not agrees)
            if differing:
                return _Finding(False, f"its {differing[0]!r} does not follow from the change")
            if change in checked or not changes.now.is_uncertain(change):
                return _Finding(True)
        if constants is not None and variable.owner is None and change not in constants:
            return _Finding(False, f"its constant data lack {change!r}")
        return self._missing_from_whole_trace(change)

    def _missing_from_whole_trace(self, change: str) -> _Finding:
        """Look for a change's new variables, if the trace was not cut down to some variables."""
        trace, changes = self.trace, self.trace.alterations
        names = set(trace.names)
        kept = {name for block in self.reach.origin.blocks for name in block.keep}
        usual = (changes.fitted | kept) - {*changes.added, *changes.replaced}
        new = trace.sources([change], ()) & changes.fitted & set(changes.added)
        if changes.now.is_uncertain(change):
            new.add(change)
        if usual <= names and (missing := sorted(new - names)) and not self._has_same_density:
            return _Finding(False, f"it lacks {shortlist(missing)}")
        return _Finding(None)

    def _require_same_labels(self) -> None:
        drawn = self.trace.groups[self.trace.source]
        for dim, labels in self.trace.model.coords.items():
            if labels is not None and dim in drawn.dims and not is_same(drawn[dim], labels):
                raise foreign(f"its dimension {dim!r} has other labels")

    def _require_same_constants(self) -> None:
        model, changes = self.trace.model, self.trace.alterations
        # What only the forecast reads can be changed after sampling.
        may_differ = set(changes.replaced) - changes.now.behind_the_posterior
        fixed = set(model.named_vars) - may_differ
        for name, values in self.trace.groups.get("constant_data", {}).items():
            if name in fixed and not is_same(values, value_of(model[name])):
                raise foreign(f"it was sampled with another {name!r}")

    def _require_same_observations(self) -> None:
        model, changes = self.trace.model, self.trace.alterations
        ours = {rv.name: value_of(model.rvs_to_values[rv]) for rv in model.observed_RVs}
        theirs = dict(self.trace.groups.get("observed_data", {}).items())
        # `pm.do` may turn an observed variable into a constant, which is judged as a change.
        made_constant = set(changes.replaced) - set(ours)
        on_one_side = (set(ours) ^ set(theirs)) - made_constant - {REFERENCE_COUNTS}
        unequal = {it for it in set(ours) & set(theirs) if not is_same(theirs[it], ours[it])}
        differing = sorted(on_one_side | unequal)
        if differing:
            raise foreign(f"they differ in what is observed of {shortlist(differing)}")

    def _require_no_other_intervention(self) -> None:
        """Refuse the trace of a changed model with the model from before the change."""
        variables = self.trace.model.named_vars
        for name in (*self.trace.names, *self.trace.groups.get("constant_data", {})):
            if name not in variables and name.removeprefix(INTERVENED) in variables:
                raise foreign(f"it has {name!r}, so pm.do replaced a variable of its model")

    def _require_same_deterministics(self, names: Iterable[str]) -> None:
        """Compute the first draw anew. This shows other data, even if the trace records none."""
        changed = self.trace.alterations.following(self.trace.alterations.replaced)
        for name, agrees in self._recomputed([it for it in names if it not in changed]).items():
            if not agrees:
                raise foreign(f"its {name!r} does not follow from its free variables")

    def _recomputed(self, names: Iterable[str]) -> dict[str, bool]:
        """Tell whether variables' first draws follow from the free ones, where that can be told."""
        trace, now = self.trace, self.trace.alterations.now
        drawn = now.free.intersection(trace.names)
        checked = [
            name
            for name in names
            if name in trace.names
            and name not in now.free | now.observed
            and trace.sources([name], drawn) & now.free <= drawn
        ]
        first = trace.computed(checked, drawn, np.random.default_rng(0), 1)
        return {name: is_same(trace.recorded(name)[:1], values) for name, values in first.items()}

    @cached_property
    def _has_same_density(self) -> bool | None:
        """Hold the model's density to the recorded one. None if the trace has none to check."""
        trace, now = self.trace, self.trace.alterations.now
        if not self._can_check_density():
            return None
        recorded = trace.statistics()["lp"]
        rows = np.linspace(0, len(recorded) - 1, _DENSITIES_CHECKED).astype(int)
        of_posterior, of_predictions = self._log_densities(rows)
        # The recorded density includes that of any seeds which this model does not have.
        for name in filter(_is_seed, set(trace.names) - now.free):
            seeds = trace.groups[trace.source][name].to_numpy().ravel()[rows]
            of_predictions = of_predictions - seeds**2 / 2
        # The two need agree only up to a constant. Some samplers record the potential energy,
        # which has the other sign. Predictions may have been drawn after the sampling.
        variations = [
            np.ptp(ours + sign * recorded[rows])
            for ours in (of_posterior + of_predictions, of_posterior)
            for sign in (1, -1)
        ]
        return bool(np.any(np.array(variations) <= _DENSITY_TOLERANCE))

    def _can_check_density(self) -> bool:
        """Tell whether NUTS alone recorded a density, of the model's own free variables.

        Seeds do not count, so the model with predictions and that without can share a trace.
        """
        trace, model, now = self.trace, self.trace.model, self.trace.alterations.now
        is_nuts = {"lp", "n_steps"} <= set(trace.statistics())
        if not is_nuts or _OTHER_STEPS_STATISTICS & set(trace.groups.get("sample_stats", {})):
            return False
        drawn = now.free.intersection(trace.names)
        parents = [parent for name in drawn for parent in now.parents[name]]
        if not now.fitted | (trace.sources(parents, drawn) & now.free) <= drawn:
            return False
        known = {*model.named_vars, *(variable.name for variable in model.value_vars)}
        has_predictions = "excess" in trace.names
        return set(trace.names) <= known or has_predictions

    def _log_densities(self, rows: Array) -> tuple[Array, Array]:
        """Return the log density of some draws on the unconstrained scale, where NUTS works.

        It has two terms: that of the posterior, and that of the variables which only predict.
        """
        import pytensor
        import pytensor.tensor as pt

        trace, model, changes = self.trace, self.trace.model, self.trace.alterations
        drawn = [rv for rv in model.free_RVs if rv.name in trace.names]
        terms = [*drawn, *(model[name] for name in sorted(changes.now.likelihoods))]
        densities = [it.sum() for it in model.logp(terms, sum=False)]
        only_predicts = [it in drawn and it.name not in changes.fitted for it in terms]
        unconstrained = []
        for rv in drawn:
            transform = model.rvs_to_transforms[rv]
            unconstrained.append(
                rv if transform is None else transform.forward(rv, *rv.owner.inputs)
            )
        options: dict[str, Any] = {"mode": "FAST_COMPILE", "on_unused_input": "ignore"}
        unconstrain = pytensor.function(drawn, unconstrained, **options)
        inputs = [model.rvs_to_values[rv] for rv in drawn]
        evaluate = pytensor.function(inputs, pt.stack(densities), **options)
        columns = [trace.recorded(rv.name) for rv in drawn]
        points = [unconstrain(*(column[row] for column in columns)) for row in rows]
        values, predicts = np.array([evaluate(*it) for it in points]), np.array(only_predicts)
        return values[:, ~predicts].sum(axis=1), values[:, predicts].sum(axis=1)


def needs_a_new_sample(change: str, reason: str, remedy: str = "Sample") -> InputError:
    """Return the error for a change that a trace from before it cannot show."""
    return InputError(
        f"The change to {built_name(change)!r} can reach the fit only through a new sample, and "
        f"the trace was sampled without it: {reason}. {remedy} the changed model."
    )


def _is_seed(name: str) -> bool:
    return name.endswith(SEED_SUFFIX)


def _listed(changes: Iterable[str]) -> str:
    return shortlist(dict.fromkeys(map(built_name, changes)), 8)


def is_same(theirs: Any, ours: Any) -> bool:
    """Compare values or labels as they may come back from a file."""
    theirs, ours = np.squeeze(np.asarray(theirs)), np.squeeze(np.asarray(ours))
    if theirs.shape != ours.shape:
        return False
    are_numbers = ours.dtype.kind in "biuf" and theirs.dtype.kind in "biuf"
    if are_numbers:
        return np.allclose(theirs, ours, rtol=_RELATIVE_TOLERANCE, equal_nan=True)
    # Dates may come back in another unit, or as objects.
    are_dates = ours.dtype.kind == "M" and theirs.dtype.kind in "MO"
    kind = "datetime64[D]" if are_dates else str
    return np.array_equal(theirs.astype(kind), ours.astype(kind))
