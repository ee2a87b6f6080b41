"""A method's own errors, to which its residual process is fitted.

They are the counts less the method's own fitted curve, in every ordinary period of its reference
years. That includes the periods which the method skips or discounts, such as EuroMOMO's winters,
because it forecasts those too.

The part of the errors that recurs, which is their mean, trend and yearly pattern, is the method's
bias. It is left out of their spectrum and their inflation, since an interval that was widened to
hold it would hide it.
"""

from dataclasses import dataclass, replace

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.data.series import History
from bayesmort.models.baseline.regression.fitting import Fitted
from bayesmort.models.baseline.residuals import Spectrum
from bayesmort.models.baseline.seasonal import cycles_of, seasonal_mean, trend_and_season

# Below this, a leverage is 1 but for rounding.
_LEAST_VARIANCE_RATIO = 1e-4


@dataclass(frozen=True)
class Errors:
    """The errors of one series. The arrays are shaped (period,).

    Attributes
    ----------
    periods
        Their indices in the history.
    mean
        The method's fitted count.
    variance
        The variance that the method gives a count about a known mean.
    variance_ratio
        The variance of an error over that. With h the leverage, it is 1 - h in a period that was
        fitted, and 1 + h in any other.
    """

    history: History
    periods: Array
    mean: Array
    variance: Array
    variance_ratio: Array

    @classmethod
    def among(
        cls, history: History, is_wanted: Array, mean: Array, variance: Array, variance_ratio: Array
    ) -> "Errors":
        """Select the errors of some periods, from arrays that run over the whole history."""
        # A period that alone sets a coefficient has no error to learn from.
        has_error = np.isfinite(history.deaths + mean) & (variance_ratio > _LEAST_VARIANCE_RATIO)
        periods = np.flatnonzero(is_wanted & has_error)
        return cls(history, periods, mean[periods], variance[periods], variance_ratio[periods])

    @classmethod
    def of_regression(cls, fitted: Fitted, is_wanted: Array) -> "Errors":
        """Return a regression's errors in those periods of a mask that it can predict."""
        design, solution, problem = fitted.design, fitted.solution, fitted.design.problem
        rows, exposure = design.matrix, design.exposure
        mean = np.maximum(problem.mean(rows @ solution.coefficients, exposure), design.least_mean)
        gradient = rows * problem.mean_derivative(mean, exposure)[:, None]
        forecast_variance = (gradient @ solution.covariance * gradient).sum(axis=1)
        # A year with nobody at risk has no variance, and its blank leverage leaves it out.
        own_variance = problem.variance(mean, exposure, solution.dispersion)
        leverage = forecast_variance / np.where(exposure > 0, own_variance, np.nan)
        ratio = 1 + leverage
        ratio[design.reference] = 1 - leverage[design.reference]
        # No Bayesian dispersion is below Poisson's.
        variance = problem.variance(mean, exposure, max(solution.dispersion, 1.0))
        can_predict = ~rows[:, design.is_empty].any(axis=1)
        return cls.among(design.history, is_wanted & can_predict, mean, variance, ratio)

    @property
    def deaths(self) -> Array:
        """The counts less their fitted values."""
        return self.history.deaths[self.periods] - self.mean

    @property
    def inflation(self) -> float:
        """The variance of the errors about their bias, over what the method expects of it."""
        years = self.history.years[self.periods]
        columns = trend_and_season(years, years.mean(), cycles_of(self.history))
        columns = columns * self.mean[:, None]
        scatter = self.deaths - columns @ np.linalg.lstsq(columns, self.deaths)[0]
        return float((scatter**2).sum() / (self.variance * self.variance_ratio).sum())

    def spectrum(self, years: int) -> Spectrum:
        """Return the spectrum of the last `years` of errors, each corrected for its leverage.

        A `Spectrum` is taken of counts about a plain seasonal curve, so the errors are laid on
        such a curve. That removes their bias.
        """
        corrected = self.deaths / np.sqrt(self.variance_ratio)
        counts = np.full(len(self.history.dates), np.nan)
        counts[self.periods] = seasonal_mean(self.history, self.periods)[self.periods] + corrected
        return Spectrum.from_history(replace(self.history, deaths=counts), years, False)
