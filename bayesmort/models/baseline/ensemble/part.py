"""The ensemble as a part: its keys, and a forecast that mixes those of its members."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from bayesmort.data.series import History
from bayesmort.errors import count
from bayesmort.models.baseline.ensemble.backtest import score_members, weight_from
from bayesmort.models.baseline.ensemble.members import forecast_members, load_member, with_cutoff
from bayesmort.models.baseline.ensemble.model import MixtureModel
from bayesmort.models.baseline.ensemble.prediction import mix
from bayesmort.models.baseline.reference import Excluding, RegressionSettings
from bayesmort.models.specification import is_built_in
from bayesmort.parts import Baseline, BaselineTraits, Forecast, Labelled, Mode, Note, PartModel, Run

_DEFAULT_MEMBERS = (
    {"kind": "farrington", "after_cutoff": "impute"},
    "linear-trend",
    "serfling",
    "spline",
)


class Ensemble(Excluding):
    """A mixture in which each draw is a whole path of one member.

    Attributes
    ----------
    members
        Presets' names, model files, tables of a baseline's keys, or your own baselines.
    weights
        ``"equal"``, ``"backtest"`` or a number for each member.
    backtest_years
        How many years before the cutoff are held out, one at a time, to weigh the members.
    exclude
        Periods to leave out, which are added to every member's own `exclude`.

    Examples
    --------
    >>> ensemble = Ensemble(members=["serfling", {"kind": "spline", "years": 8}], weights=[1, 3])
    >>> ensemble.members[1].years
    8
    """

    kind: Literal["ensemble"] = "ensemble"
    members: tuple[Any, ...] = Field(_DEFAULT_MEMBERS, validate_default=True)
    weights: Literal["equal", "backtest"] | tuple[float, ...] = "equal"
    backtest_years: int = Field(3, ge=1, le=30)

    @field_validator("members", mode="before")
    @classmethod
    def _load_members(cls, members: Any) -> tuple[Baseline, ...]:
        if not isinstance(members, list | tuple) or not members:
            raise ValueError('give a list of one or more baselines, such as ["serfling", "spline"]')
        return tuple(load_member(member, number) for number, member in enumerate(members, 1))

    @field_validator("weights", mode="before")
    @classmethod
    def _known_rule(cls, weights: Any) -> Any:
        if not isinstance(weights, list | tuple) and weights not in ("equal", "backtest"):
            raise ValueError(f'{weights!r} is not "equal", "backtest" or a list of numbers')
        return weights

    @model_validator(mode="after")
    def _one_weight_each(self) -> Self:
        if isinstance(self.weights, tuple):
            if len(self.weights) != len(self.members):
                raise ValueError(
                    f"{count(len(self.weights), 'weight')} for "
                    f"{count(len(self.members), 'member')}; give one for each"
                )
            if min(self.weights) < 0 or not any(self.weights):
                raise ValueError("weights cannot be negative, and one must be positive")
        if self.exclude and not all(isinstance(member, Excluding) for member in self.members):
            raise ValueError("a member of your own cannot take exclude; give it to the others")
        return self

    def model_dump(self, **options: Any) -> dict[str, Any]:  # type: ignore[override]
        """Return the keys. A user's own member stays an object, which no table could rebuild."""
        members = [
            member.model_dump(**options) if is_built_in(member) else member
            for member in self.members
        ]
        return super().model_dump(**options) | {"members": members}

    @property
    def population_offset(self) -> bool:
        """Whether any member needs a population."""
        return any(member.traits().needs_population for member in self.members)

    def traits(self) -> BaselineTraits:
        """State what any member needs, and what all of them offer."""
        members = [member.traits() for member in self.members]
        covariates = dict.fromkeys(name for member in members for name in member.covariates)
        return replace(
            super().traits(),
            covariates=tuple(covariates),
            uses_bounds=all(member.uses_bounds for member in members),
            is_slow=any(member.compiles for member in members),
            source="\n\n".join(member.source for member in members if member.source),
        )

    def forecast(self, history: History, run: Run) -> Forecast:
        """Mix the forecasts of the members that can fit the series."""
        members, weights = self._named_members(), self._given_weights()
        weighted = {name: members[name] for name in weights}
        forecasts, notes = forecast_members(weighted, self.cutoff, history, run)
        scores: dict[str, float] = {}
        if self.weights == "backtest":
            usable = {name: members[name] for name in forecasts}
            end = RegressionSettings(cutoff=self.cutoff).reference_end(history)
            scores, backtest_notes = score_members(
                usable, history, end, self.backtest_years, run.member("held out ")
            )
            weights |= {name: weight_from(score) for name, score in scores.items()}
            notes += backtest_notes
        shares = np.array([weights[name] for name in forecasts])
        shares = shares / shares.sum()
        mixture = mix(list(forecasts.values()), shares, run)
        notes.append(
            Note.on(
                history.dates[history.targets][np.isnan(mixture.expected)],
                "periods have no baseline, because a member of the ensemble has none.",
                warn=True,
                code="no-baseline",
                remedy="Run the members alone to see which, and why.",
            )
        )
        share_of = dict(zip(forecasts, shares, strict=True))
        return replace(
            mixture,
            details=_member_details(list(members), forecasts, share_of, scores, history),
            coords={"member": np.array(list(members), object)},
            notes=notes,
        )

    def pymc_model(self, history: History) -> PartModel:
        """Return the members' models side by side, with a step that picks among them."""
        members = self._named_members()
        weighted = {name: with_cutoff(members[name], self.cutoff) for name in self._given_weights()}
        return MixtureModel(weighted, history, partial(self.forecast, history))

    def describe(self, mode: Mode) -> str:
        """Describe the mixture and each of its members for a methods section."""
        if isinstance(self.weights, tuple):
            weights = f"weights in the ratio {' : '.join(f'{w:g}' for w in self.weights)}"
        elif self.weights == "equal":
            weights = "equal weights"
        else:
            weights = (
                "weights inversely proportional to their squared CRPS in up to "
                f"{count(self.backtest_years, 'held-out year')} before the cutoff"
            )
        members = self._named_members()
        each = " ".join(f"({name}) {member.describe(mode)}" for name, member in members.items())
        return (
            f"Expected deaths come from a mixture of {count(len(self.members), 'baseline')} with "
            f"{weights}, less any that cannot fit the series. Each draw is a whole path of one "
            f"member. {each}"
        )

    def _named_members(self) -> dict[str, Baseline]:
        """Return the members under distinct names, with the ensemble's exclusions added."""
        named: dict[str, Baseline] = {}
        for number, member in enumerate(self.members, 1):
            name = type(member).__name__ if member.kind == "custom" else member.kind
            if name in named:
                name = f"{name} {number}"
            if self.exclude:
                member = member.model_copy(update={"exclude": (*member.exclude, *self.exclude)})
            named[name] = member
        return named

    def _given_weights(self) -> dict[str, float]:
        """Return the positive weights that the keys give. Before a backtest they are equal."""
        given = self.weights if isinstance(self.weights, tuple) else [1.0] * len(self.members)
        pairs = zip(self._named_members(), given, strict=True)
        return {name: weight for name, weight in pairs if weight != 0}


def _member_details(
    names: list[str],
    forecasts: Mapping[str, Forecast],
    shares: Mapping[str, float],
    scores: Mapping[str, float],
    history: History,
) -> dict[str, Labelled]:
    """Tabulate every member's weight, point forecast and score, even if it was left out."""
    blank = np.full(len(history.targets), np.nan)
    points = [forecasts[name].expected if name in forecasts else blank for name in names]
    weights = [shares.get(name, 0.0) for name in names]
    details = {
        "member_weight": Labelled(("member",), np.array(weights)),
        "member_expected": Labelled(("date", "member"), np.column_stack(points)),
    }
    if scores:
        crps = [scores.get(name, np.nan) for name in names]
        details["member_crps"] = Labelled(("member",), np.array(crps))
    return details
