"""From a history to the spectrum of its residuals about a trend and a season."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.data.calendars import period_name
from bayesmort.data.series import History
from bayesmort.errors import UnusableSeries, count
from bayesmort.models.baseline.seasonal import (
    cycles_of,
    recent_counts,
    seasonal_mean,
    trend_and_season,
)

# The bands of frequency: enough for the slowest cycles, which decide a total, to have one each.
# More would only slow the sampler. Set by judgement.
BANDS = 24
# The trend and the season take eight degrees of freedom, and the four parameters of the process
# need about a dozen more. Set by judgement.
_LEAST_PERIODS = 20
# Years have no season, and no reference has 20 of them to spare. The process then rests mostly on
# its priors, and this leaves it two degrees of freedom.
_LEAST_YEARS = 4


@dataclass(frozen=True)
class Spectrum:
    """The periodogram of one series' relative residuals, averaged in bands of frequency.

    Attributes
    ----------
    band_squares
        The mean squared coefficient of each band, slowest first. Shaped (band,), as the next two.
    band_members
        How many coefficients each band has.
    band_walk
        The variance that a random walk with unit steps gives a coefficient of each band.
    poisson_variance
        The relative variance of a Poisson count of this series, which is the mean of 1 / mean.
    periods_per_year
        Of the weeks, months or years whose residuals these are.
    """

    band_squares: Array
    band_members: Array
    band_walk: Array
    poisson_variance: float
    periods_per_year: float

    @classmethod
    def from_history(cls, history: History, years: int, population_offset: bool) -> "Spectrum":
        """Summarise the last `years` before the crisis.

        Days are first summed to weeks, since variation within a week hardly matters to a total.
        """
        history = history.in_weeks()
        periods = recent_counts(history, years)
        if population_offset:
            periods = periods[~history.has_nobody[periods]]
        least = _LEAST_PERIODS if history.has_seasons else _LEAST_YEARS
        if len(periods) < least:
            whole = count(len(periods), f"whole {period_name(history.frequency)}")
            raise UnusableSeries(
                f"it has {whole} before the cutoff, and the Bayesian mode needs {least}.",
                remedy="Give a longer history, or use the frequentist mode.",
            )
        mean = seasonal_mean(history, periods, population_offset)[periods]
        residuals = history.deaths[periods] / mean - 1
        basis = _basis(
            (periods - periods[0]).tobytes(), history.periods_per_year, cycles_of(history)
        )
        coefficients = residuals @ basis.vectors
        return cls(
            band_squares=_band_means(coefficients**2, basis.band, basis.band_members),
            band_members=basis.band_members,
            band_walk=basis.band_walk,
            poisson_variance=float(np.mean(1 / mean)),
            periods_per_year=history.periods_per_year,
        )


class _Basis(NamedTuple):
    """Orthonormal `vectors`, shaped (period, vector), and the `band` that each belongs to."""

    vectors: Array
    band: Array
    band_members: Array
    band_walk: Array


@lru_cache(maxsize=8)
def _basis(positions: bytes, periods_per_year: float, cycles: int) -> _Basis:
    """Find the directions, free of trend and season, in which a random walk is uncorrelated.

    They are near sinusoids, but unlike a Fourier basis they stay exact under gaps and detrending.
    The positions of the periods come as bytes, so that series with the same gaps share the result.
    """
    time = np.frombuffer(positions, dtype=np.intp).astype(float)
    design = trend_and_season(time / periods_per_year, 0.0, cycles)
    # These columns span the residuals: everything orthogonal to the trend and the season.
    contrasts = np.linalg.qr(design, mode="complete")[0][:, design.shape[1] :]
    walk_covariance = np.minimum.outer(time, time)
    variances, eigenvectors = np.linalg.eigh(contrasts.T @ walk_covariance @ contrasts)
    # A walk varies most in the slowest direction, which is to come first.
    variances, vectors = variances[::-1], contrasts @ eigenvectors[:, ::-1]

    # The square root leaves slow cycles a band each, and pools the fast ones.
    band = (BANDS * np.sqrt(np.arange(len(variances)) / len(variances))).astype(int)
    band_members = np.bincount(band, minlength=BANDS).astype(float)
    band_walk = np.exp(_band_means(np.log(variances), band, band_members))
    return _Basis(vectors, band, band_members, band_walk)


def _band_means(values: Array, band: Array, band_members: Array) -> Array:
    """Average one value for each basis vector within each band. An empty band gets zero."""
    return np.bincount(band, values, BANDS) / np.maximum(band_members, 1)
