"""The ensemble's equations, and its PyMC model.

Member k is a baseline with priors and a likelihood of its own. It is fitted by itself, and gives a
predictive distribution p_k for the path y of the counts in all target periods, and a point forecast
e_k. The ensemble has no further priors. It is their mixture, or linear pool::

    p(y) = Σ_k w_k p_k(y)        a draw picks member k with probability w_k, and takes a whole path
    e = Σ_k w_k e_k              the point forecast, ``expected``

The weights w_k (``member_weight``) are constants, scaled to sum to 1 over the members that can fit
the series. They are equal, given, or from a backtest::

    w_k ∝ 1 / S_k²
    S_k = the mean over held-out years of [mean_t CRPS(y_t) + CRPS(mean_t y_t)]    ``member_crps``

CRPS is the continuous ranked probability score of member k's forecast of that year, made from the
counts before it. The first term scores single periods, and the second the year's level.

In PyMC the members' models stand side by side, each with its name as a prefix. They share no
variable, so the posterior is the product of theirs.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.data.series import History
from bayesmort.errors import OtherFrequency, UnusableSeries
from bayesmort.models.baseline.ensemble.joint import joint_block, prefix_of, prefixed_steps
from bayesmort.models.baseline.ensemble.members import no_member_fits
from bayesmort.parts import Baseline, Block, Forecast, PartModel, Run, Step
from bayesmort.parts.pymc_model import forecast_as_step, no_pymc_model


class MixtureModel(PartModel):
    """The members' models side by side, each prepared once and only when first needed.

    Predictive checks ask only for `replication`, which a mixture lacks. They learn that at once,
    even if a member is slow to prepare or, like ARIMA, has no PyMC model.

    Parameters
    ----------
    baselines
        The members that have a weight, by name.
    forecast
        ``forecast(run)`` returns the ensemble's forecast. It is called at most once.
    """

    def __init__(
        self,
        baselines: Mapping[str, Baseline],
        history: History,
        forecast: Callable[[Run], Forecast],
    ) -> None:
        self._baselines, self._history, self._make_forecast = baselines, history, forecast
        self._forecasts: list[Forecast] = []

    @cached_property
    def block(self) -> Block:  # type: ignore[override]
        """The priors and likelihoods of all members that can fit the series."""
        return joint_block({name: model.block for name, model in self._models.items()})

    def steps(self, run: Run) -> Sequence[Step]:  # type: ignore[override]
        """Return the steps of each member, and a last one that picks among them."""
        # Only a forecast shows which members are left out, and the weights of the others.
        forecast = self._forecast(run)
        pairs = zip(
            forecast.coords["member"], forecast.details["member_weight"].values, strict=True
        )
        shares = {name: share for name, share in pairs if share != 0}
        steps = {name: self._member_steps(name, run) for name in shares}
        dates = self._history.dates[self._history.targets]
        return [*prefixed_steps(steps), _mixture_step(shares, dates)]

    def sample_point(self, run: Run) -> Array:  # type: ignore[override]
        """Return the weighted mean of the members' point forecasts."""
        return self._forecast(run).expected

    def _forecast(self, run: Run) -> Forecast:
        if not self._forecasts:
            self._forecasts.append(self._make_forecast(run))
        return self._forecasts[0]

    @cached_property
    def _models(self) -> dict[str, PartModel]:
        models, reasons = {}, []
        for name, baseline in self._baselines.items():
            try:
                models[name] = self._model_of(baseline)
            except (OtherFrequency, UnusableSeries) as error:
                reasons.append(f"{name}: {error}")
        if not models:
            raise no_member_fits(reasons)
        return models

    def _model_of(self, baseline: Baseline) -> PartModel:
        model = baseline.pymc_model(self._history)
        if model is None:
            raise no_pymc_model(baseline)
        return model

    def _member_steps(self, name: str, run: Run) -> Sequence[Step]:
        baseline = self._baselines[name]
        # A member that forecasts but refused to give a model is asked again, to raise its reason.
        model = self._models.get(name) or self._model_of(baseline)
        if model.steps is None:
            return [forecast_as_step(model.block, baseline.forecast, self._history)]
        return model.steps(run)


def _mixture_step(shares: Mapping[str, float], dates: Array) -> Step:
    """Return the step ``expected``, which takes each draw's whole path from one member."""

    def expected(rng: np.random.Generator, *members: Array) -> Array:
        # Shaped (member, draw, date).
        paths = np.array(members)
        draws = paths.shape[1]
        chosen = rng.choice(len(paths), (draws,), p=list(shares.values()))
        # As in `prediction.mix`, a period that any member leaves blank is blank.
        return np.where(np.isfinite(paths).all(axis=0), paths[chosen, np.arange(draws)], np.nan)

    inputs = ("rng", *(prefix_of(name) + "expected" for name in shares))
    return Step("expected", expected, inputs, {"date": dates})
