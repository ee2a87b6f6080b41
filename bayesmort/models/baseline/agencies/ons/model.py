"""The Bayesian mode of one series of a group: its equations, PyMC model and steps to counts.

Each target has a regression of its own, which other series share. Of all its coefficients only
one combination matters to this series: the log of its forecast. Those of all targets are the
vector β (`coefficient`), and the likelihood is the normal approximation to that of the rolling
regressions::

    β     ~ Normal(prior_coefficient_mean, prior_coefficient_sd)    the log mean count; `level_sd`
    b | β ~ MvNormal(β, C)                                          b  `mode`, the ONS's estimates
    log φ ~ HalfNormal(prior_log_dispersion_sd)                     φ  `dispersion`

    log likelihood of φ = -(χ² / φ + n log φ) / 2

C is the covariance of the estimates at the group's dispersion, by the delta method. Targets are
correlated in it, because their windows overlap. χ² is Pearson's statistic of this series' own n
errors. The residual process of `residuals.model` is fitted to the same errors, and
`residuals.Sandwich` joins the two. It takes shocks and drift to be common to the group.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator

from bayesmort._core.arrays import Array
from bayesmort.models.baseline import residuals
from bayesmort.models.baseline.agencies.errors import Errors
from bayesmort.models.baseline.agencies.ons.regression import Predictions
from bayesmort.models.baseline.regression import RegressionPriors
from bayesmort.models.baseline.regression.model import KEEP, define_coefficients
from bayesmort.parts import Block, Labelled, Replication, Step
from bayesmort.sampling import DirectDraws, edge_masses, sample_grid

# The grid of the log dispersion has this many cells, and reaches so many standard errors to each
# side of the mode. Set by judgement.
_CELLS, _REACH = 200, 8
# The share by which the variances in C are raised. Two targets may have the same regression and
# week, as weeks 52 and 53 can, and C must be invertible.
_JITTER = 1e-4


def define(data: Mapping[str, Any]) -> None:
    """Add the targets' log means, the dispersion and the residual process to the model."""
    import pymc as pm
    import pytensor.tensor as pt

    coefficient = define_coefficients(data)
    whitened = (data["whitening"] * (coefficient - data["mode"])).sum(axis=1)
    pm.Potential("group_deaths", -0.5 * whitened**2, dims="component")

    log_dispersion = pm.HalfNormal("log_dispersion", data["prior_log_dispersion_sd"])
    dispersion = pm.Deterministic("dispersion", pt.exp(log_dispersion))
    by_period = -0.5 * (data["squared_errors"] / dispersion + log_dispersion)
    pm.Potential("reference_deaths", by_period, dims="reference")

    pm.Deterministic("regression_mean", data["one_or_blank"] * pt.exp(coefficient), dims="date")
    residuals.define(data)


@dataclass(frozen=True)
class SeriesModel:
    """The model of one series, from its `predictions` and its own `errors`."""

    predictions: Predictions
    errors: Errors
    priors: RegressionPriors

    @cached_property
    def block(self) -> Block:
        """The model with its data."""
        history, priors = self.errors.history, self.priors
        dates, spectrum = (
            history.dates[history.targets],
            self.errors.spectrum(priors.residual_years),
        )
        data = {
            "mode": Labelled(("term",), np.log(self._expected)),
            "spread": Labelled(("term",), np.sqrt(np.diag(self._covariance))),
            "whitening": Labelled(("component", "term"), self._whitening),
            "prior_coefficient_mean": Labelled(("term",), np.full(len(dates), self._log_level)),
            "prior_coefficient_sd": Labelled(("term",), np.full(len(dates), priors.level_sd)),
            "squared_errors": Labelled(("reference",), self._squared_errors),
            "one_or_blank": Labelled(("date",), np.where(self._has_baseline, 1, np.nan)),
        }
        coords = {
            "term": [f"log mean {date}" for date in dates],
            "component": range(len(dates)),
            "reference": history.dates[self.errors.periods],
            "date": dates,
            "band": range(residuals.BANDS),
        }

        def direct(rng: Generator, draws: int) -> DirectDraws:
            return self._draw(rng, draws).joined(residuals.draw(spectrum, priors, draws, rng))

        data |= residuals.model_data(spectrum, priors)
        return Block(define, data, coords, KEEP + residuals.KEEP, direct=direct)

    def steps(self, means: Array) -> list[Step]:
        """Return the steps to `expected`, given draws of `regression_mean`."""
        history, expected = self.errors.history, self._expected
        slope_sd, years_ahead = self._own_trend()

        def log_ratio(regression_mean: Array) -> Array:
            return np.log(np.nan_to_num(regression_mean / expected, nan=1.0))

        def estimation_error(rng: Generator, regression_mean: Array) -> Array:
            slope = slope_sd * rng.standard_normal((len(regression_mean), 1))
            return log_ratio(regression_mean) + slope * years_ahead

        sandwich = residuals.Sandwich(
            history=history,
            split=residuals.DispersionSplit(expected),
            has_baseline=self._has_baseline,
            influence=self.predictions.influence,
            mean_error=log_ratio(means).mean(axis=0),
            target_dispersion=lambda dispersion: dispersion[:, None] * np.ones(len(expected)),
        )
        return [Step.of(estimation_error, date=history.dates[history.targets]), *sandwich.steps()]

    def replication(self) -> Replication:
        """Return how the first target's regression would repeat this series' counts."""
        history, periods = self.errors.history, self.errors.periods
        split = residuals.DispersionSplit(self.errors.mean)

        def replicated_deaths(rng: Generator, dispersion: Array, *process: Array) -> Array:
            years = history.years[periods]
            return split.replicate(rng, periods, years, dispersion[:, None], process)

        variables = ("dispersion", *residuals.KEEP)
        coords = {"reference_date": history.dates[periods]}
        step = Step("replicated_deaths", replicated_deaths, ("rng", *variables), coords)
        return Replication(replace(self.block, keep=variables), periods, step)

    def _draw(self, rng: Generator, draws: int) -> DirectDraws:
        """Draw β from its conjugate normal posterior, and φ from a grid."""
        mode, prior_precision = np.log(self._expected), self.priors.level_sd**-2
        precision = self._whitening.T @ self._whitening + prior_precision * np.eye(len(mode))
        covariance = np.linalg.inv(precision)
        centre = mode + covariance @ (prior_precision * (self._log_level - mode))
        coefficient = rng.multivariate_normal(centre, covariance, draws, method="cholesky")

        cells, density, starts_at_zero = self._dispersion_grid()
        (log_dispersion,) = sample_grid(density, [cells], draws, rng)
        lower_edge, upper_edge = edge_masses(density, 1)[0]
        drawn = {
            "coefficient": coefficient,
            "dispersion": np.exp(log_dispersion[:, 0]),
            "regression_mean": np.where(self._has_baseline, np.exp(coefficient), np.nan),
        }
        # A dispersion of 1 is where the parameter ends, and not only the grid.
        return DirectDraws(drawn, upper_edge if starts_at_zero else max(lower_edge, upper_edge))

    def _dispersion_grid(self) -> tuple[Array, Array, bool]:
        """Return the cells of log φ, its log density in them, and whether they start at zero."""
        from scipy.special import wrightomega

        periods, prior_variance = len(self._squared_errors), self.priors.log_dispersion_sd**2
        chi_square = max(self._squared_errors.sum(), 1e-12)
        # The mode x solves χ² exp(-x) = n + 2x / prior variance.
        half = periods * prior_variance / 2
        mode = max(wrightomega(np.log(chi_square * prior_variance / 2) + half).real - half, 0)
        reach = _REACH / np.sqrt(periods / 2 + 1 / prior_variance)
        edges = np.linspace(max(mode - reach, 0), mode + reach, _CELLS + 1)[None]
        cells = (edges[:, 1:] + edges[:, :-1]) / 2
        density = -0.5 * (chi_square * np.exp(-cells) + periods * cells + cells**2 / prior_variance)
        return cells, density, bool(mode <= reach)

    def _own_trend(self) -> tuple[float, Array]:
        """Return the yearly slope of the errors, and each target's years from its window's middle.

        A series may leave the trend that it shares with its group. So each draw has a slope of
        either sign, about as steep as that. The errors of a series by itself have none.
        """
        errors, history = self.errors, self.errors.history
        is_fitted = errors.variance_ratio < 1
        years, mean = history.years[errors.periods[is_fitted]], errors.mean[is_fitted]
        centred = years - np.average(years, weights=mean)
        slope = errors.deaths[is_fitted] @ centred / (mean @ centred**2)
        return abs(slope), history.years[history.targets] - self.predictions.window_middle

    @cached_property
    def _has_baseline(self) -> Array:
        return np.isfinite(self.predictions.expected)

    @cached_property
    def _log_level(self) -> float:
        return float(np.log(self.errors.mean.mean()))

    @cached_property
    def _expected(self) -> Array:
        """The point forecast, with a harmless stand-in where there is no baseline."""
        return np.where(self._has_baseline, self.predictions.expected, self.errors.mean.mean())

    @cached_property
    def _covariance(self) -> Array:
        """C, in which a target without a baseline is independent of the others."""
        covariance = self.predictions.covariance
        return covariance + np.diag(np.where(self._has_baseline, _JITTER * np.diag(covariance), 1))

    @cached_property
    def _whitening(self) -> Array:
        """The matrix that turns errors with the covariance C into standard normal ones."""
        return np.linalg.inv(np.linalg.cholesky(self._covariance))

    @cached_property
    def _squared_errors(self) -> Array:
        """The squared Pearson errors, corrected for their leverage."""
        errors = self.errors
        return errors.deaths**2 / (errors.mean * errors.variance_ratio)
