"""The adaptive baseline as a part: prepare a series, sample its model, and predict."""

import math
from dataclasses import replace

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.data.series import History
from bayesmort.errors import count
from bayesmort.models.baseline.adaptive import model
from bayesmort.models.baseline.adaptive.block import make_block
from bayesmort.models.baseline.adaptive.prediction import Prediction
from bayesmort.models.baseline.adaptive.preparation import TREND_COLUMN, PreparedSeries, prepare
from bayesmort.models.baseline.adaptive.settings import AdaptiveSettings
from bayesmort.parts import (
    BaselineTraits,
    Forecast,
    Labelled,
    Mode,
    PartModel,
    Run,
    require_bayesian,
    take_steps,
)


class AdaptiveBaseline(AdaptiveSettings):
    """One generative model of the years before the cutoff."""

    def forecast(self, history: History, run: Run) -> Forecast:
        """Sample the model, then carry its drift and shocks into the target periods."""
        require_bayesian(run.mode, "adaptive baseline", "baseline.kind=farrington")
        return self._forecast_prepared(prepare(self, history), run)

    def _forecast_prepared(self, series: PreparedSeries, run: Run) -> Forecast:
        posterior = run.sample(make_block(series, self.priors, _padded_length(series)))
        prediction = Prediction(series)
        draws = take_steps(prediction.steps(), posterior, run.rng)
        expected, mean, counts = prediction.point(draws), draws["expected_mean"], draws["expected"]
        coefficients = self._in_own_units(draws["coefficient"], series)
        return Forecast(
            expected=expected,
            counts=counts,
            mean=mean,
            dispersion=(counts - mean).var(axis=0) / expected,
            fitted=prediction.reference_fit(draws),
            parameters={
                "coefficient": Labelled(("term",), draws["coefficient"]),
                "drift": Labelled(("wave",), draws["drift"]),
                "trend": Labelled((), coefficients[:, TREND_COLUMN]),
                **{name: Labelled((), draws[name]) for name in model.PARAMETERS},
            },
            details={
                "coefficient": Labelled(("term",), coefficients.mean(axis=0)),
                "standard_error": Labelled(("term",), coefficients.std(axis=0)),
            },
            coords={"term": np.array(series.terms, object)},
            notes=series.notes,
        )

    def pymc_model(self, history: History) -> PartModel:
        """Return the model of the reference periods, and the steps from it to counts."""
        series = prepare(self, history)
        block = make_block(series, self.priors, len(series.reference))
        prediction = Prediction(series)

        def sample_point(run: Run) -> Array:
            return self._forecast_prepared(series, run).expected

        # A subclass that forecasts in its own way is asked for its point through `forecast`.
        is_unchanged = type(self).forecast is AdaptiveBaseline.forecast
        return PartModel(
            block,
            steps=lambda run: prediction.steps(),
            replication=lambda: prediction.replication(block),
            sample_point=sample_point if is_unchanged else None,
        )

    def traits(self) -> BaselineTraits:
        """State that it is slow, since it runs Markov chains, and takes suppressed counts."""
        return replace(super().traits(), uses_bounds=True, is_slow=True)

    def describe(self, mode: Mode) -> str:
        """Describe the model for a methods section."""
        return (
            f"Expected deaths come from a structural model of up to {self.years} years before the "
            f"cutoff, with a trend, {count(self.harmonics, 'seasonal harmonic')}, a drifting level "
            "and slope, and autocorrelated shocks that are larger in winter."
            f"{self.describe_terms()}"
        )

    def _in_own_units(self, coefficients: Array, series: PreparedSeries) -> Array:
        """Undo the standardisation of the covariates in draws shaped (draw, term)."""
        scales = np.ones(len(series.terms))
        first_covariate = len(series.terms) - len(self.covariates)
        scales[first_covariate:] = self.covariate_scales(series.history, series.reference)
        return coefficients / scales


def _padded_length(series: PreparedSeries) -> int:
    """Round the number of reference periods up to a multiple of just over two years.

    NUTS compiles a model for each shape of data. Padded, series that differ by a few blanks share
    one. The padding adds nothing to the likelihood.
    """
    multiple = 2 * round(series.history.periods_per_year) + 1
    return math.ceil(len(series.reference) / multiple) * multiple
