"""From posterior draws to counts: of the target periods, and of the reference for checks.

With the symbols of `model.py`, a target period t that lies h_t weeks after the last count has::

    expected_mean   μ_t = exp(o_t + x_t·β + F_t + s_t ρ^h_t û)
    expected        y_t ~ NB(μ_t exp(s_t v_t − s_t² / 2), 1 + ψ)

The drift F_t (``level_drift``) continues both random walks, given the waves' sizes. The shock in
progress at the cutoff has mean û and variance V. Its mean fades, as s_t ρ^h_t û
(``lingering_shock``). The rest of it, v_t (``shocks``), is the AR(1) process started from N(0, V).

The point forecast is the posterior mean of y_t.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from bayesmort._core.arrays import Array
from bayesmort.models.baseline.adaptive import model
from bayesmort.models.baseline.adaptive.preparation import PreparedSeries
from bayesmort.models.paths import shocked_counts
from bayesmort.parts import Block, Draws, Replication, Step

# What the reference's counts depend on, in the order of `Prediction._reference_process`.
_REFERENCE_PARAMETERS = (
    "coefficient",
    "drift",
    "shock_sd",
    "winter_shocks",
    "shock_autocorrelation",
    "extra_dispersion",
)


class _Process(NamedTuple):
    """The law of the reference's counts: two arrays of (draw, period), then two of (draw,)."""

    mean: Array
    shock_size: Array
    autocorrelation: Array
    extra_dispersion: Array


@dataclass(frozen=True)
class Prediction:
    """What follows from draws of one series' parameters."""

    series: PreparedSeries

    def steps(self) -> list[Step]:
        """Return the steps to ``expected``. Each gives an array shaped (draw, target).

        A step is named after its function, and its arguments name the variables or the earlier
        steps that it takes. These are also the names in the PyMC model.
        """
        series, gaps = self.series, self.series.target_gaps
        targets = series.history.targets

        def level_drift(
            rng: Generator, drift: Array, drift_sd: Array, slope_drift_sd: Array
        ) -> Array:
            return series.drift.conditional_draw(rng, drift, drift_sd, slope_drift_sd)

        def shock_size(shock_sd: Array, winter_shocks: Array) -> Array:
            return self._shock_size(shock_sd, winter_shocks, targets)

        def lingering_shock(
            shock_size: Array, last_shock: Array, shock_autocorrelation: Array
        ) -> Array:
            decay = shock_autocorrelation[:, None] ** gaps.cumsum()
            return shock_size * last_shock[:, None] * decay

        def shocks(
            rng: Generator, last_shock_variance: Array, shock_autocorrelation: Array
        ) -> Array:
            start = rng.normal(0, np.sqrt(last_shock_variance))
            return model.draw_shocks(rng, start, shock_autocorrelation, gaps)

        def expected_mean(
            trend_and_season: Array, level_drift: Array, lingering_shock: Array
        ) -> Array:
            return trend_and_season * np.exp(level_drift + lingering_shock)

        def expected(
            rng: Generator,
            expected_mean: Array,
            shock_size: Array,
            shocks: Array,
            extra_dispersion: Array,
        ) -> Array:
            dispersion = 1 + extra_dispersion[:, None]
            return shocked_counts(rng, expected_mean, shock_size, shocks, dispersion)

        functions = (level_drift, shock_size, lingering_shock, shocks, expected_mean, expected)
        return [Step.of(function, date=series.history.dates[targets]) for function in functions]

    def point(self, draws: Draws) -> Array:
        """Return the mean of each target's count, with the new shocks and the noise averaged out.

        The drift's conditional mean is a control variate, which removes most of the Monte Carlo
        error that its draws would add.
        """
        drift = self.series.drift.conditional_mean(
            draws["drift"], draws["drift_sd"], draws["slope_drift_sd"]
        )
        chance_drift = (draws["level_drift"] - drift).mean(axis=0)
        # What is known of the last shock leaves the first targets' shocks a variance below 1.
        memory = draws["shock_autocorrelation"][:, None] ** (2 * self.series.target_gaps.cumsum())
        known = memory * (1 - draws["last_shock_variance"][:, None])
        means = draws["expected_mean"] * np.exp(-known * draws["shock_size"] ** 2 / 2)
        return means.mean(axis=0) / np.exp(chance_drift)

    def reference_fit(self, draws: Draws) -> tuple[Array, Array]:
        """Return the mean and the variance of each count, at the parameters' posterior medians.

        Both cover the whole history, and are NaN outside the reference.
        """
        medians = [np.median(draws[name], axis=0, keepdims=True) for name in _REFERENCE_PARAMETERS]
        process = self._reference_process(*medians)
        dispersion = 1 + process.extra_dispersion + process.mean * process.shock_size**2
        mean, variance = np.full((2, len(self.series.history.dates)), np.nan)
        mean[self.series.reference] = process.mean[0]
        variance[self.series.reference] = (process.mean * dispersion)[0]
        return mean, variance

    def replication(self, block: Block) -> Replication:
        """Return the steps that simulate the reference's counts and score the observed ones."""
        series, gaps = self.series, self.series.weeks_since

        def deaths(rng: Generator, *parameters: Array) -> Array:
            return model.simulate(*self._reference_process(*parameters), gaps, rng=rng)

        def log_likelihood(*parameters: Array) -> Array:
            return self._log_likelihood(self._reference_process(*parameters))

        dates = {"reference_date": series.history.dates[series.reference]}
        return Replication(
            replace(block, keep=_REFERENCE_PARAMETERS),
            series.reference,
            Step("replicated_deaths", deaths, ("rng", *_REFERENCE_PARAMETERS), dates),
            Step("log_likelihood", log_likelihood, _REFERENCE_PARAMETERS, dates),
        )

    def _log_likelihood(self, process: _Process) -> Array:
        """Return the log density of each count given those before it, shaped (draw, period)."""
        from scipy.special import gammaln

        from bayesmort.models.baseline.adaptive.kalman import run_filter

        series = self.series
        counts = series.history.deaths[series.reference]
        gaps, bounds = series.weeks_since, series.bounds
        rows = []
        for mean, shock_size, autocorrelation, extra_dispersion in zip(*process, strict=True):
            scalars = np.array([autocorrelation, extra_dispersion])
            terms, _ = run_filter(counts, mean, shock_size, scalars, gaps, bounds)
            rows.append(terms)
        # The filter leaves out the factorials.
        return np.array(rows) - gammaln(counts + 1)

    def _reference_process(
        self,
        coefficient: Array,
        drift: Array,
        shock_sd: Array,
        winter_shocks: Array,
        shock_autocorrelation: Array,
        extra_dispersion: Array,
    ) -> _Process:
        series, reference = self.series, self.series.reference
        regression = series.offset[reference] + coefficient @ series.design[reference].T
        return _Process(
            mean=np.exp(regression + drift @ series.drift.waves.T),
            shock_size=self._shock_size(shock_sd, winter_shocks, reference),
            autocorrelation=shock_autocorrelation,
            extra_dispersion=extra_dispersion,
        )

    def _shock_size(self, shock_sd: Array, winter_shocks: Array, periods: Array) -> Array:
        return shock_sd[:, None] * np.exp(winter_shocks[:, None] * self.series.winter[periods])
