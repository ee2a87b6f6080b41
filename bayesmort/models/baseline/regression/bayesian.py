"""The Bayesian mode of one series: its model, its draws and its prediction put together."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.models.baseline import residuals
from bayesmort.models.baseline.regression import model, prediction
from bayesmort.models.baseline.regression.fast import RegressionPosterior
from bayesmort.models.baseline.regression.fitting import Fitted
from bayesmort.models.baseline.regression.reporting import as_forecast
from bayesmort.parts import Block, Forecast, Labelled, PartModel, Run, Step


@dataclass(frozen=True)
class BayesianFit:
    """One series, prepared once for both its forecast and its PyMC model.

    Attributes
    ----------
    fitted
        The regression at its posterior mode.
    spectrum, priors
        The data and the priors of the residual process. The dispersion shares one of these priors.
    has_trend
        Whether the regression has a trend. If not, the intervals allow for one.
    """

    fitted: Fitted
    spectrum: residuals.Spectrum
    priors: residuals.ResidualPriors
    has_trend: bool

    @property
    def point(self) -> Array:
        """The mean of every target at the posterior mode of the coefficients."""
        return self.fitted.blanked(self.fitted.expected)

    def forecast(self, run: Run) -> Forecast:
        """Sample the posterior, and draw the targets' counts from it."""
        fitted = self.fitted
        draws = run.sample(self._block)
        if run.altered:
            # The user has changed the model, so the points are means of its draws.
            coefficients = draws["coefficient"].mean(axis=0)
            expected = np.maximum(draws["regression_mean"].mean(axis=0), fitted.design.least_mean)
        else:
            coefficients, expected = fitted.solution.coefficients, fitted.expected
        steps = self._steps(draws["regression_mean"])
        draws = residuals.centred_draws(steps, draws, expected, run.rng)
        return as_forecast(
            fitted,
            expected=expected,
            dispersion=np.median(fitted.target_dispersion(draws["dispersion"]), axis=0),
            coefficients=coefficients,
            standard_errors=draws["coefficient"].std(axis=0),
            counts=draws["expected"],
            mean=draws["expected_mean"],
            parameters={name: Labelled((), draws[name]) for name in residuals.KEEP},
        )

    def pymc_model(self) -> PartModel:
        """Return the regression and its residual process, and the steps to counts."""

        def steps(run: Run) -> Sequence[Step]:
            assert self._block.direct is not None
            pilot = self._block.direct(run.rng, run.draws)
            plain = self._steps(pilot["regression_mean"])
            return residuals.centred_steps(plain, pilot, self.point, run.rng)

        replication = partial(prediction.replication, self.fitted, self._block)
        return PartModel(self._block, steps, replication, self.point)

    @cached_property
    def _posterior(self) -> RegressionPosterior:
        return RegressionPosterior(self.fitted, self.priors.log_dispersion_sd)

    @cached_property
    def _block(self) -> Block:
        return model.build_block(self._posterior, self.spectrum, self.priors)

    def _steps(self, means: Array) -> list[Step]:
        return prediction.steps(self.fitted, means, self.has_trend)
