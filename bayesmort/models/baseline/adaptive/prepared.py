"""One series on its way into the structural model."""

from dataclasses import dataclass, replace

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.data.calendars import WEEKS_PER_YEAR
from bayesmort.data.series import History
from bayesmort.models.baseline.adaptive import model
from bayesmort.models.baseline.adaptive.density import as_density
from bayesmort.models.baseline.adaptive.drift import WAVES, Drift
from bayesmort.models.baseline.adaptive.settings import AdaptiveSettings
from bayesmort.models.baseline.seasonal import (
    exposure,
    harmonic_names,
    poisson_coefficients,
    trend_and_season,
)
from bayesmort.parts import Block, Labelled, Note

# The gap before a count that has none before it.
LONG_AGO_WEEKS = 200.0


@dataclass(frozen=True)
class PreparedSeries:
    """One series laid out for the model. Arrays cover every period of its history."""

    history: History
    reference: Array
    terms: list[str]
    design: Array
    offset: Array
    winter: Array
    drift: Drift
    coefficients: dict[str, Array]
    wave_noise: float
    notes: list[Note]

    @property
    def weeks_since(self) -> Array:
        """The weeks from the reference period before to each."""
        gaps = np.diff(self.history.years[self.reference]) * WEEKS_PER_YEAR
        return np.r_[LONG_AGO_WEEKS, np.round(gaps, 6)]

    @property
    def bounds(self) -> Array:
        """Rows of the least and the most of each reference count, zero unless it is suppressed."""
        bounds = np.zeros((2, len(self.reference)))
        cells = self.history.censored(self.reference)
        bounds[:, self.history.suppressed[self.reference]] = cells.least, cells.most
        return bounds


def prepare(settings: AdaptiveSettings, history: History) -> PreparedSeries:
    """Choose the reference periods, and fit the pilot regression that the sampler starts from."""
    reference, notes = settings.reference_periods(history, settings.years)
    years, counts = history.years, history.deaths[reference]
    design = np.column_stack(
        [
            trend_and_season(years, years[reference].mean(), settings.harmonics),
            history.weekdays[1],
            settings.covariate_matrix(history, reference),
        ]
    )
    size = exposure(history, settings.population_offset)
    size = size / size[reference].mean()
    cycles = np.repeat(np.arange(1, settings.harmonics + 1), 2)
    priors = settings.priors
    prior_mean = np.zeros(design.shape[1])
    prior_mean[:2] = np.log(max(counts.mean(), 0.5 / len(counts))), priors.trend[0]
    prior_sd = np.r_[
        # About the mean count, so vague beside what the counts say that it needs no key.
        0.5,
        priors.trend[1],
        priors.season_sd / cycles**2,
        [priors.weekday_sd] * len(history.weekdays[0]),
        [priors.covariate_sd] * len(settings.covariates),
    ]
    pilot = poisson_coefficients(design[reference], counts, size[reference], prior_sd**-2.0)
    fitted = (size * np.exp(design @ pilot))[reference]

    # How noisy slow averages of the residuals are sets the units in which a sampler moves.
    quarter = round(history.periods_per_year / 4)
    sums = np.convolve(counts / fitted - 1, np.ones(quarter), "valid")
    noise = max(float(np.diff(sums[::quarter]).var() / (2 * quarter)), float(np.mean(1 / fitted)))
    error = 1 / np.sqrt((design[reference] ** 2).sum(axis=0) / noise + prior_sd**-2.0)
    # Winter is when deaths peak, in either hemisphere; a faint season is taken as northern.
    peak = np.arctan2(pilot[3], pilot[2] + 0.01)
    names = harmonic_names(settings.harmonics, "")
    return PreparedSeries(
        history=history,
        reference=reference,
        terms=["intercept", "trend", *names, *history.weekdays[0], *settings.covariates],
        design=design,
        offset=np.log(size),
        winter=np.cos(2 * np.pi * years - peak),
        drift=Drift.between(years[reference], years[history.targets]),
        coefficients={
            "pilot_coefficient": pilot,
            "pilot_error": error,
            "prior_coefficient_mean": prior_mean,
            "prior_coefficient_sd": prior_sd,
        },
        wave_noise=noise,
        notes=notes,
    )


def as_block(settings: AdaptiveSettings, series: PreparedSeries, size: int) -> Block:
    """Return the model, with its reference periods padded at the front to `size`."""
    history, reference = series.history, series.reference
    padding = size - len(reference)

    def padded(values: Array, *dims: str) -> Labelled:
        before = np.zeros((padding, *values.shape[1:]))
        return Labelled(("reference", *dims), np.concatenate([before, values]))

    walk, bend = series.drift.variances
    block = Block(
        define=model.define,
        data={
            "counts": padded(history.deaths[reference]),
            "least": padded(series.bounds[0]),
            "most": padded(series.bounds[1]),
            "weeks_since": padded(series.weeks_since),
            "offset": padded(series.offset[reference]),
            "design": padded(series.design[reference], "term"),
            "waves": padded(series.drift.waves, "wave"),
            "winter": padded(series.winter[reference]),
            "target_offset": Labelled(("date",), series.offset[history.targets]),
            "target_design": Labelled(("date", "term"), series.design[history.targets]),
            "walk_variance": Labelled(("wave",), walk),
            "bend_variance": Labelled(("wave",), bend),
            "wave_noise": Labelled((), series.wave_noise),
            **{name: Labelled(("term",), values) for name, values in series.coefficients.items()},
            **settings.priors.data(),
        },
        coords={
            "reference": range(size) if padding else history.dates[reference],
            "date": history.dates[history.targets],
            "term": series.terms,
            "wave": range(1, WAVES + 1),
            "moment": ("mean", "sd"),
        },
        keep=model.KEEP,
    )
    return replace(block, density=as_density({name: it.values for name, it in block.data.items()}))
