"""From the posterior of a regression to paths whose sums can be trusted: a sandwich adjustment.

A regression takes all scatter for independent noise. The residual process says which share of it
is autocorrelated shocks, and how far the level drifts. Both are simulated along one *path*: through
the reference periods, where they would have pulled on the fit, and on through the targets.

In outline, for one draw and the target t::

    log(mean_t / forecast_t) = e_t + (d_t - Σ_s H_ts d_s) - k_t Σ_s H_ts u_s
    count_t ~ a count with the mean  mean_t exp(k_t u_t - k_t² / 2)  and the dispersion c_t

    e  estimation_error   the regression's posterior error, narrowed to what count noise explains
    d  level_drift        a random walk
    u  shocks             an AR(1) process of unit variance
    k  shock_size         the size of the shocks, from `dispersion`
    c  count_dispersion   the dispersion that is count noise, from `dispersion`
    H  influence          how a relative change in the count of period s moves the forecast of t

The sums over s are what the regression mistook for level and trend. They are nearly the same for
neighbouring targets, so they do not cancel in a total. `centring` then scales mean_t, so that the
point forecast is the mean of its draws.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.random import Generator

from bayesmort._core.arrays import Array
from bayesmort.data.series import History
from bayesmort.models.baseline.residuals.dispersion import LARGEST_LOG_ERROR, DispersionSplit
from bayesmort.models.paths import autoregression, shocked_counts
from bayesmort.parts import Step


@dataclass(frozen=True, kw_only=True)
class Sandwich:
    """The steps from a regression's `estimation_error` and `dispersion` to counts.

    `estimation_error` is the relative error of each target's forecast, as the posterior has it.
    Each step is a method, named after its variable in the PyMC model, whose arguments name its
    inputs. It returns an array shaped (draw, target), unless it says otherwise.

    Attributes
    ----------
    history
        The series.
    split
        Its mean is the point forecast, with any positive stand-in where there is no baseline.
    has_baseline
        Which targets can be forecast.
    influence
        How a relative change in each period's count moves each forecast, shaped (target, period).
    mean_error
        The posterior mean of `estimation_error`, about which it is narrowed.
    target_dispersion
        Turns draws of `dispersion` into the variance over the mean of each target. By default
        they are that already.
    slope_sd
        The sd of a yearly trend that the regression leaves out, and that joins the drift.
    least_mean
        Given for least squares, whose errors add and so need this floor. Otherwise they multiply.
    further_sd
        The sd, for each target, of a further error in the log mean, which all of them share.
    """

    history: History
    split: DispersionSplit
    has_baseline: Array
    influence: Array
    mean_error: Array
    target_dispersion: Callable[[Array], Array] = np.asarray
    slope_sd: float = 0.0
    least_mean: float | None = None
    further_sd: Array | None = None

    def steps(self) -> list[Step]:
        """Return the steps in the order in which they are taken."""
        dates = self.history.dates[self.history.targets]
        path = self.history.dates[self._path_start :]
        return [
            Step.of(self.count_dispersion, date=dates),
            Step.of(self.shock_size, date=dates),
            Step.of(self.shocks, path=path),
            Step.of(self.level_drift, path=path),
            Step.of(self.sandwich_error, date=dates),
            Step.of(self.expected_mean, date=dates),
            Step.of(self.expected, date=dates),
        ]

    def count_dispersion(
        self, dispersion: Array, noise_dispersion: Array, shock_sd: Array, drift_sd: Array
    ) -> Array:
        """Return the part of each target's dispersion that is count noise."""
        whole = self.target_dispersion(dispersion)
        return self.split.count_dispersion(whole, noise_dispersion, shock_sd, drift_sd)

    def shock_size(
        self, dispersion: Array, count_dispersion: Array, shock_sd: Array, drift_sd: Array
    ) -> Array:
        """Return the size of the shocks that explain their share of the remaining dispersion."""
        remainder = self.target_dispersion(dispersion) - count_dispersion
        return self.split.shock_size(remainder, shock_sd, drift_sd)

    def shocks(self, rng: Generator, shock_autocorrelation: Array) -> Array:
        """Draw AR(1) shocks of unit variance, shaped (draw, period of the path)."""
        noise = rng.standard_normal((self._path_length, len(shock_autocorrelation)))
        return autoregression(noise, self._per_period(shock_autocorrelation)).T

    def level_drift(self, rng: Generator, drift_sd: Array) -> Array:
        """Draw the level's random walk, shaped (draw, period of the path)."""
        walk = rng.standard_normal((self._path_length, len(drift_sd)))
        # Several times as fast as cumsum, which would go down one draw after another.
        for before, row in pairwise(walk):
            row += before
        walk *= drift_sd / np.sqrt(self.history.periods_per_year)
        if self.slope_sd:
            years = self.history.years[self._path_start :]
            slope = self.slope_sd * rng.standard_normal(len(drift_sd))
            for row, elapsed in zip(walk, years - years[0], strict=True):
                row += elapsed * slope
        return walk.T

    def sandwich_error(
        self,
        estimation_error: Array,
        dispersion: Array,
        count_dispersion: Array,
        shock_size: Array,
        shocks: Array,
        shock_autocorrelation: Array,
    ) -> Array:
        """Return the regression's error, corrected for the autocorrelation of past shocks.

        The posterior has counted the shocks as independent noise. So its error is narrowed to the
        count noise, and the pull of the simulated shocks on the fit is added in their place.

        The error of the total over all targets is treated apart. It is left whole, and gains only
        the variance that autocorrelation adds. That comes to the same variance, and passes on in
        full any shift that a user's change to the model has made.
        """
        shares = self._shares_of_total
        error = estimation_error - self.mean_error
        pull = shock_size * (shocks @ self._path_influence.T)

        total_error, total_pull = error @ shares, pull @ shares  # (draw,)
        inflation = np.polynomial.polynomial.polyval(
            self._per_period(shock_autocorrelation), self._inflation_polynomial
        )
        # Of the pull's variance, the posterior has already counted the share 1 / inflation.
        total = total_error - total_pull * np.sqrt(1 - 1 / np.maximum(inflation, 1))

        narrowing = np.sqrt(count_dispersion / self.target_dispersion(dispersion))
        by_target = (error - total_error[:, None]) * narrowing - pull
        shift_to_total = total - by_target @ shares
        return self.mean_error + by_target + shift_to_total[:, None]

    def expected_mean(self, rng: Generator, sandwich_error: Array, level_drift: Array) -> Array:
        """Return the mean of each target, without its own shock and count noise."""
        fitted_drift = level_drift @ self._path_influence.T
        error = sandwich_error + level_drift[:, self._targets_in_path] - fitted_drift
        if self.further_sd is not None:
            error += self.further_sd * rng.standard_normal((len(error), 1))
        if self.least_mean is None:
            mean = self.split.mean * np.exp(np.minimum(error, LARGEST_LOG_ERROR))
        else:
            mean = np.maximum(self.split.mean * (1 + error), self.least_mean)
        mean[:, ~self.has_baseline] = np.nan
        return mean

    def expected(
        self,
        rng: Generator,
        expected_mean: Array,
        shock_size: Array,
        shocks: Array,
        count_dispersion: Array,
    ) -> Array:
        """Draw the count of each target."""
        own_shocks = shocks[:, self._targets_in_path]
        return shocked_counts(rng, expected_mean, shock_size, own_shocks, count_dispersion)

    def _per_period(self, shock_autocorrelation: Array) -> Array:
        """Turn the correlation of consecutive weeks into that of days, if periods are days."""
        return shock_autocorrelation ** (1 / self.split.periods_per_week)

    @cached_property
    def _path_start(self) -> int:
        """The first period that has any influence, or is a target."""
        return min(int(np.argmax(self.influence.any(axis=0))), self.history.first_target)

    @property
    def _path_length(self) -> int:
        return len(self.history.dates) - self._path_start

    @property
    def _targets_in_path(self) -> Array:
        return self.history.targets - self._path_start

    @property
    def _path_influence(self) -> Array:
        return self.influence[:, self._path_start :]

    @cached_property
    def _shares_of_total(self) -> Array:
        """Each target's share of the expected total."""
        expected = np.nan_to_num(np.where(self.has_baseline, self.split.mean, 0))
        return expected / max(expected.sum(), 1e-300)

    @cached_property
    def _inflation_polynomial(self) -> Array:
        """The factor by which autocorrelation ρ raises the total's variance, as a polynomial in ρ.

        With h the influence of each period on the total, and r_k the autocorrelation of h at the
        lag k, it is 1 + 2 Σ_k r_k ρ^k.
        """
        on_total = (self._shares_of_total @ self.influence)[self._path_start :]
        lagged_products = np.correlate(on_total, on_total, "full")[len(on_total) - 1 :]
        return np.r_[1, 2 * lagged_products[1:] / max(lagged_products[0], 1e-300)]
