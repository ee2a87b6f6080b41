"""What agencies' baselines share: their own estimate as the point, and intervals of their own.

The Bayesian mode joins three things:

1. The posterior of the method's own regression, on its own columns and reference periods. Its
   equations are those of `regression.model`.
2. The residual process of `residuals.model`, fitted to the method's own `errors`. Their variance
   is R times what its dispersion says, and R exceeds 1 where it skips or discounts epidemics. The
   difference is further shocks, which strike the targets but have not pulled on the fit::

       target_shock_size² = shock_size² + log(1 + (R - 1) φ_t / μ_t)

   Here μ_t is a target's mean, and φ_t its variance over that mean.
3. The `residuals.centring` of the draws on the estimate.

Nothing corrects a method's bias.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from pydantic import Field

from bayesmort._core.arrays import Array
from bayesmort.data.series import History
from bayesmort.models.baseline.agencies.bayesian import CentredModel
from bayesmort.models.baseline.agencies.errors import Errors
from bayesmort.models.baseline.regression import Regression, frequentist, model, prediction
from bayesmort.models.baseline.regression.design import Design, Terms
from bayesmort.models.baseline.regression.fast import RegressionPosterior
from bayesmort.models.baseline.regression.fitting import Fitted
from bayesmort.models.baseline.regression.scoring import solve
from bayesmort.models.baseline.residuals import ResidualPriors
from bayesmort.models.baseline.seasonal import harmonic_names, harmonics
from bayesmort.models.baseline.serfling import SerflingPriors
from bayesmort.parts import Forecast, GivenRun, PartModel, Run, Step

# Agencies round the year to this, which over five years moves a baseline by 1e-4.
_ROUNDED_YEAR_WEEKS = 52.18


class OwnEstimate(Regression):
    """A regression whose point is the method's own estimate in both modes."""

    def forecast(self, history: History, run: Run) -> Forecast:
        """Forecast the target periods of one series."""
        if run.mode == "frequentist" or self._is_users_own(run.altered):
            return super().forecast(history, run)
        return self._centred_model(history).forecast(run)

    def pymc_model(self, history: History) -> PartModel:
        """Return the regression and its residual process, and the steps to counts."""
        if self._is_users_own(altered=False):
            return super().pymc_model(history)
        return self._centred_model(history).pymc_model()

    def _is_users_own(self, altered: bool) -> bool:
        """Tell whether a user has changed the PyMC model, or the prior of a coefficient.

        It is then an ordinary Bayesian regression, whose point follows that change.
        """
        changed = self.priors.model_dump(exclude_defaults=True)
        return altered or not changed.keys() <= ResidualPriors.model_fields.keys()

    def _centred_model(self, history: History) -> CentredModel:
        own = self._frequentist_fit(self._design(history))
        forecast = frequentist.forecast(own, point_run(), variance_groups=None)
        official = replace(
            forecast,
            details={**forecast.details, **self._more_details(own)},
            notes=[*forecast.notes, *self._more_notes(own)],
        )

        is_wanted = self._ordinary(history)
        is_wanted[: own.design.reference[0]] = is_wanted[self.reference_end(history) :] = False
        errors = Errors.of_regression(own, is_wanted)

        posterior = RegressionPosterior(self._posterior_mode(own), self.priors.log_dispersion_sd)
        spectrum = errors.spectrum(self.priors.residual_years)
        block = model.build_block(posterior, spectrum, self.priors)

        def steps(means: Array) -> list[Step]:
            plain = prediction.steps(posterior.fitted, means, self._has_trend())
            return _with_unfitted_shocks(plain, posterior.fitted, errors.inflation)

        return CentredModel(official, block, steps, partial(prediction.replication, own, block))

    def _posterior_mode(self, own: Fitted) -> Fitted:
        """Go on from the method's own fit to the mode under the priors."""
        design = self._likelihood_design(own)
        solution = solve(
            design.problem,
            design.prior_mean,
            design.prior_precision(own.prior_sds),
            dispersion=max(own.solution.dispersion, 1.0),
            start=own.solution.coefficients,
        )
        return Fitted(design, solution, own.prior_sds, needed_penalty=False)

    def _likelihood_design(self, own: Fitted) -> Design:
        """Return the series whose likelihood peaks at the method's own coefficients."""
        return own.design

    def _bayesian_limits(self) -> str:
        if self._is_users_own(altered=False):
            return super()._bayesian_limits()
        text = (
            "Its intervals are centred on this estimate. They include the uncertainty of its "
            "coefficients and dispersion, and autocorrelated shocks and a drifting level that are "
            "fitted to its own errors."
        )
        if self._has_trend():
            return f"{text} They do not allow for a bias of the method."
        return f"{text} They are widened for the trend that it leaves out."


class Agency(OwnEstimate):
    """An agency's regression on a trend and a season."""

    priors: SerflingPriors = Field(default_factory=SerflingPriors)

    def _is_users_own(self, altered: bool) -> bool:
        """Keep to the agency's method, whatever the priors."""
        return False

    def _line_and_cycle(self, history: History, reference: Array, cycles: int) -> list[Terms]:
        """Return a level, a trend and harmonics, on the agencies' year of weeks."""
        time, priors = history.years * history.periods_per_year / _ROUNDED_YEAR_WEEKS, self.priors
        return [
            Terms.level(len(time), priors.level_sd),
            Terms.trend(time, time[reference].mean(), priors.trend_sd),
            Terms(harmonic_names(cycles), harmonics(time, cycles), priors.season_sd),
        ]


def point_run() -> Run:
    """Return a frequentist run for a point estimate, which uses no other run's random numbers."""
    return GivenRun({}, np.random.default_rng(0), draws=1, mode="frequentist")


def _with_unfitted_shocks(steps: list[Step], fitted: Fitted, inflation: float) -> list[Step]:
    """Enlarge the shocks of the last step, `expected`, so that it has the errors' variance."""

    def target_shock_size(shock_size: Array, dispersion: Array) -> Array:
        unfitted = max(inflation - 1, 0) * fitted.target_dispersion(dispersion) / fitted.expected
        return np.sqrt(shock_size**2 + np.log1p(unfitted))

    *earlier, last = steps
    inputs = tuple("target_shock_size" if name == "shock_size" else name for name in last.inputs)
    return [*earlier, Step.of(target_shock_size, **last.coords), replace(last, inputs=inputs)]
