"""From a history to what the adaptive model takes: a design, priors and a pilot fit."""

from dataclasses import dataclass

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort._core.counts import HALF_DEATH
from bayesmort.data.calendars import WEEKS_PER_YEAR
from bayesmort.data.series import History
from bayesmort.models.baseline.adaptive.drift import Drift
from bayesmort.models.baseline.adaptive.settings import AdaptiveSettings
from bayesmort.models.baseline.seasonal import (
    exposure,
    harmonic_names,
    poisson_coefficients,
    trend_and_season,
)
from bayesmort.parts import Note

# The design's first columns. The last two are those of the first harmonic.
INTERCEPT_COLUMN, TREND_COLUMN, COSINE_COLUMN, SINE_COLUMN = range(4)

# The gap given to a period that has no count before it: so long that its shock starts afresh.
LONG_AGO_WEEKS = 200.0
# The scale of the intercept's prior about the log of the mean count. The counts determine the
# intercept far more closely, so it needs no key.
INTERCEPT_PRIOR_SCALE = 0.5
# Added to the pilot's first cosine before its peak is found, so that a series whose season is too
# faint to place has its winter in January.
NORTHERN_WINTER_NUDGE = 0.01
# Equal gaps must be equal to the last bit, so that the filter takes their power only once.
_GAP_DECIMALS = 6


@dataclass(frozen=True)
class Pilot:
    """A penalised Poisson regression without drift or shocks, which scales the sampler's variables.

    Attributes
    ----------
    coefficients, errors
        Its estimates and their rough standard errors, shaped (term,).
    noise_variance
        The long-run variance of its relative residuals, for one period. It is also the sampling
        variance of a wave's size, since the waves are slow and orthonormal.
    """

    coefficients: Array
    errors: Array
    noise_variance: float


@dataclass(frozen=True)
class PreparedSeries:
    """One series laid out for the model. `model.py` gives the symbols.

    Attributes
    ----------
    reference
        The indices in the history of the periods that are learnt from.
    terms
        The names of the design's columns.
    design
        Shaped (period, term), for every period of the history.
    offset, winter
        Shaped (period,), for every period of the history.
    prior_mean, prior_scale
        Of the coefficients, shaped (term,).
    """

    history: History
    reference: Array
    terms: list[str]
    design: Array
    offset: Array
    winter: Array
    drift: Drift
    prior_mean: Array
    prior_scale: Array
    pilot: Pilot
    notes: list[Note]

    @property
    def weeks_since(self) -> Array:
        """For each reference period, the weeks since the one before it."""
        gaps = np.diff(self.history.years[self.reference]) * WEEKS_PER_YEAR
        return np.r_[LONG_AGO_WEEKS, np.round(gaps, _GAP_DECIMALS)]

    @property
    def target_gaps(self) -> Array:
        """The weeks from the last count to the first target, and then between the targets."""
        history, last = self.history, self.reference[-1]
        weeks = (history.years[history.targets] - history.years[last]) * WEEKS_PER_YEAR
        # With a cutoff after the start, the first target precedes the last count. Its shock then
        # starts afresh.
        first_gap = weeks[0] if weeks[0] > 0 else LONG_AGO_WEEKS
        return np.r_[first_gap, np.diff(weeks)]

    @property
    def bounds(self) -> Array:
        """The lower and upper bounds of suppressed counts, shaped (2, reference period).

        Both are zero for a count that is shown.
        """
        bounds = np.zeros((2, len(self.reference)))
        cells = self.history.censored(self.reference)
        bounds[:, self.history.suppressed[self.reference]] = cells.least, cells.most
        return bounds


def prepare(settings: AdaptiveSettings, history: History) -> PreparedSeries:
    """Choose the reference periods, and build the design, the priors and the pilot fit."""
    reference, notes = settings.reference_periods(history, settings.years)
    years, counts = history.years, history.deaths[reference]
    weekday_names, weekday_columns = history.weekdays
    design = np.column_stack(
        [
            trend_and_season(years, years[reference].mean(), settings.harmonics),
            weekday_columns,
            settings.covariate_matrix(history, reference),
        ]
    )
    season_names = harmonic_names(settings.harmonics, separator="")
    terms = ["intercept", "trend", *season_names, *weekday_names, *settings.covariates]
    exposures = exposure(history, settings.population_offset)
    exposures = exposures / exposures[reference].mean()
    prior_mean, prior_scale = _coefficient_priors(settings, counts, len(weekday_names))
    pilot = _fit_pilot(history, reference, design, exposures, prior_scale)
    return PreparedSeries(
        history=history,
        reference=reference,
        terms=terms,
        design=design,
        offset=np.log(exposures),
        winter=_winter(years, pilot),
        drift=Drift.between(years[reference], years[history.targets]),
        prior_mean=prior_mean,
        prior_scale=prior_scale,
        pilot=pilot,
        notes=notes,
    )


def _coefficient_priors(
    settings: AdaptiveSettings, counts: Array, weekday_terms: int
) -> tuple[Array, Array]:
    """Return the centre and the scale of each coefficient's prior, in the design's order."""
    priors = settings.priors
    trend_mean, trend_scale = priors.trend
    # Each harmonic has a cosine and a sine.
    cycles_a_year = np.repeat(np.arange(1, settings.harmonics + 1), 2)
    scale = np.r_[
        INTERCEPT_PRIOR_SCALE,
        trend_scale,
        priors.season_sd / cycles_a_year**2,
        np.full(weekday_terms, priors.weekday_sd),
        np.full(len(settings.covariates), priors.covariate_sd),
    ]
    mean = np.zeros(len(scale))
    mean[INTERCEPT_COLUMN] = np.log(max(counts.mean(), HALF_DEATH / len(counts)))
    mean[TREND_COLUMN] = trend_mean
    return mean, scale


def _fit_pilot(
    history: History, reference: Array, design: Array, exposures: Array, prior_scale: Array
) -> Pilot:
    counts, precision = history.deaths[reference], prior_scale**-2.0
    coefficients = poisson_coefficients(design[reference], counts, exposures[reference], precision)
    fitted = (exposures * np.exp(design @ coefficients))[reference]
    noise_variance = _long_run_variance(counts, fitted, round(history.periods_per_year / 4))
    information = (design[reference] ** 2).sum(axis=0) / noise_variance
    return Pilot(coefficients, 1 / np.sqrt(information + precision), noise_variance)


def _long_run_variance(counts: Array, fitted: Array, quarter: int) -> float:
    """Estimate the long-run variance of the relative residuals, by batches of a quarter-year.

    Differencing the batches' sums removes the drift. The result is at least Poisson's variance.
    """
    batch_sums = np.convolve(counts / fitted - 1, np.ones(quarter), "valid")[::quarter]
    from_batches = float(np.diff(batch_sums).var() / (2 * quarter))
    poisson = float(np.mean(1 / fitted))
    return max(from_batches, poisson)


def _winter(years: Array, pilot: Pilot) -> Array:
    """Return a yearly cosine that peaks with the pilot's first harmonic, in either hemisphere."""
    cosine, sine = pilot.coefficients[COSINE_COLUMN], pilot.coefficients[SINE_COLUMN]
    peak = np.arctan2(sine, cosine + NORTHERN_WINTER_NUDGE)
    return np.cos(2 * np.pi * years - peak)
