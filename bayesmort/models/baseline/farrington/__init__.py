"""The Farrington baseline with Noufaily's changes, as Statistics Canada and the CDC use it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.data.series import History
from bayesmort.errors import UnusableSeries, count
from bayesmort.models.baseline import residuals
from bayesmort.models.baseline.farrington import checks, posterior
from bayesmort.models.baseline.farrington.posterior import WeeklyPosterior
from bayesmort.models.baseline.farrington.rolling import Rolling, fit_rolling
from bayesmort.models.baseline.farrington.settings import FarringtonSettings
from bayesmort.models.baseline.plug_in import plug_in
from bayesmort.parts import Block, Draws, Forecast, Labelled, Mode, Run


class Farrington(FarringtonSettings):
    """One quasi-Poisson regression on seasonal levels and a trend for each target week."""

    def forecast(self, history: History, run: Run) -> Forecast:
        """Forecast the target weeks of one series."""
        checks.require_weekly(history)
        return self._forecast(history, fit_rolling(self, [history])[0], run)

    def forecast_many(
        self, histories: Sequence[History], runs: Sequence[Run]
    ) -> Sequence[Forecast | None]:
        """Solve the regressions of several series together."""
        checks.require_weekly(histories[0])
        forecasts: list[Forecast | None] = []
        for history, rolling, run in zip(
            histories, fit_rolling(self, histories), runs, strict=True
        ):
            try:
                forecasts.append(self._forecast(history, rolling, run))
            except UnusableSeries:
                forecasts.append(None)
        return forecasts

    def block(self, history: History) -> Block:
        """Return the weekly regressions and their residual process as one block."""
        return self._block(history, self._posterior(history))

    def point(self, history: History) -> Array:
        """Return the posterior mode of every target week's mean."""
        weekly = self._posterior(history)
        return np.where(weekly.moments[:, 0, 0] > 0, weekly.seasonal_levels()[:, 0], np.nan)

    def describe(self, mode: Mode) -> str:
        """Say what this baseline does."""
        fate = "dropped" if self.after_cutoff == "truncate" else "replaced by their expected value"
        reweighting = f", with residuals above {self.reweight_threshold:g} down-weighted"
        text = (
            f"Expected deaths come from a Farrington quasi-Poisson regression for each week on the "
            f"previous {count(self.years, 'year')}, with {count(self.periods, 'seasonal level')} "
            f"(the week's own spanning ±{count(self.half_window, 'week')})"
            f"{' and a linear trend' if self.trend and self.years >= 3 else ''}"
            f"{', a population offset' if self.population_offset else ''}"
            f"{reweighting if self.reweight else ''}. "
            f"The fit leaves out the {count(self.skip_recent, 'week')} before, and weeks after "
            f"the cutoff are {fate}."
        )
        if mode == "frequentist":
            name = "Noufaily's plug-in" if self.interval == "plugin" else "Salmon's"
            return f"{text} Its limits are {name} negative binomial quantiles."
        return (
            f"{text} Its intervals include the uncertainty of levels, trend and dispersion, "
            "autocorrelated shocks and a drifting level."
        )

    def _posterior(self, history: History) -> WeeklyPosterior:
        checks.require_weekly(history)
        rolling = fit_rolling(self, [history])[0]
        checks.require_support(self, history, rolling)
        return WeeklyPosterior.from_fits(rolling, _targets(history, rolling), self.priors)

    def _block(self, history: History, weekly: WeeklyPosterior) -> Block:
        process = residuals.ResidualProcess.from_history(
            history, self.priors, self.population_offset
        )

        def direct(rng: np.random.Generator, draws: int) -> Draws:
            return weekly.draw(rng, draws) | process.draw(rng, draws)

        return Block(
            define=_define,
            data=weekly.data() | process.data(),
            coords={
                "date": history.dates[history.targets],
                "season": range(self.periods),
                "power": range(posterior.ORDER + 1),
                "band": range(residuals.BANDS),
            },
            keep=posterior.KEEP + residuals.KEEP,
            direct=direct,
            factors=("date",),
        )

    def _forecast(self, history: History, rolling: Rolling, run: Run) -> Forecast:
        checks.require_support(self, history, rolling)
        targets = _targets(history, rolling)
        fits = rolling.fits.take(targets)
        blank = np.where(rolling.supported[targets], 1.0, np.nan)
        parameters, mean, limits = {}, None, None
        counts: Any
        if run.mode == "frequentist":
            levels, trend = fits.levels.T, fits.trend
            error = rolling.standard_error()[targets]
            counts, limits = plug_in(
                levels[:, 0] * blank,
                fits.dispersion,
                run,
                error if self.interval == "salmon" else None,
            )
        else:
            weekly = WeeklyPosterior.from_fits(rolling, targets, self.priors)
            levels, trend = weekly.seasonal_levels(), weekly.mode[1]
            draws = run.sample(self._block(history, weekly))
            error = draws["log_expected"].std(axis=0)
            mean, counts = residuals.coherent_forecast(
                run.rng,
                history,
                expected=levels[:, 0],
                log_mean=draws["log_expected"],
                dispersion=draws["dispersion"],
                influence=rolling.influence(self.priors.trend_sd**-2)[targets],
                process=draws,
            )
            mean, counts = mean * blank, counts * blank
            parameters = {name: Labelled((), draws[name]) for name in residuals.KEEP}

        weights = rolling.windows.by_lag(rolling.fits.weights)[targets]
        weights[np.isnan(blank)] = np.nan
        levels = np.where(rolling.reference.used[..., targets].any(axis=0).T, levels, np.nan)
        return Forecast(
            expected=levels[:, 0] * blank,
            counts=counts,
            mean=mean,
            limits=limits,
            dispersion=fits.dispersion * blank,
            parameters=parameters,
            details={
                "level": Labelled(("date", "season"), levels * blank[:, None]),
                "trend": Labelled(("date",), trend * blank),
                "standard_error": Labelled(("date",), error * blank),
                "weight": Labelled(("date", "weeks_before"), weights),
            },
            coords={
                "season": np.arange(self.periods),
                "weeks_before": np.arange(weights.shape[1]) + 1,
            },
            notes=checks.notes(self, history, rolling),
        )


def _targets(history: History, rolling: Rolling) -> slice:
    return slice(history.first_target - rolling.first, None)


def _define(data: Mapping[str, Any]) -> None:
    posterior.define(data)
    residuals.define(data)
