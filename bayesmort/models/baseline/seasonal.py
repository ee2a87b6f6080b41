"""A quick Poisson regression on trend and harmonics: the yardstick that other steps start from."""

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.data.series import History


def harmonics(years: Array, count: int) -> Array:
    """Return the cosine and sine of the first `count` yearly cycles, shaped (time, 2 * count)."""
    angles = 2 * np.pi * years[:, None] * np.arange(1, count + 1)
    return np.stack([np.cos(angles), np.sin(angles)], axis=-1).reshape(len(years), 2 * count)


def harmonic_names(count: int, separator: str = " ") -> list[str]:
    """Name the columns of `harmonics`."""
    return [f"{wave}{separator}{n + 1}" for n in range(count) for wave in ("cos", "sin")]


def trend_and_season(years: Array, centre: float, count: int = 3) -> Array:
    """Return the design of an intercept, a yearly trend and harmonics.

    Three follow a winter peak, and are as many as two years of months can bear.
    """
    return np.column_stack([np.ones(len(years)), years - centre, harmonics(years, count)])


def exposure(history: History, population: bool) -> Array:
    """Return what the mean is proportional to: days, times the population if asked for."""
    size = history.days * (history.required_population() if population else 1)
    return size / np.nanmean(size)


def recent_counts(history: History, years: float, end: int | None = None) -> Array:
    """Return the indices of the periods with counts in the last `years` before `end`.

    The years are counted back from the last such period. `end` defaults to the cutoff, and
    where there is none to the first target, which keeps the crisis out.
    """
    if end is None:
        end = history.cutoff if history.cutoff < len(history.dates) else history.first_target
    seen = np.flatnonzero(np.isfinite(history.deaths[:end]))
    if not len(seen):
        return seen
    return seen[seen > seen[-1] - round(years * history.periods_per_year)]


def poisson_coefficients(design: Array, counts: Array, size: Array, precision: Array) -> Array:
    """Fit a Poisson regression whose first column is the intercept, with a ridge penalty."""
    start = np.zeros(design.shape[1])
    start[0] = np.log(max(counts.sum(), 0.5) / size.sum())
    coefficients = start.copy()
    for _ in range(50):
        mean = size * np.exp(design @ coefficients)
        score = design.T @ (counts - mean) - precision * (coefficients - start)
        step = np.linalg.solve((design.T * mean) @ design + np.diag(precision), score)
        coefficients += step / max(1.0, np.abs(design @ step).max())
        if np.abs(step).max() < 1e-9:
            break
    return coefficients


def seasonal_mean(history: History, fitted_on: Array, population: bool = False) -> Array:
    """Return the mean in every period of a regression on the periods `fitted_on`."""
    design = trend_and_season(history.years, history.years[fitted_on].mean())
    design = np.c_[design, history.weekdays[1]]
    size = exposure(history, population)
    # The slight penalty matters only where nearly all counts are zero, and keeps the fit finite.
    precision = np.r_[0.5, 25.0, np.full(design.shape[1] - 2, 4.0)]
    coefficients = poisson_coefficients(
        design[fitted_on], history.deaths[fitted_on], size[fitted_on], precision
    )
    return size * np.exp(design @ coefficients)


def is_southern(history: History, periods: Array) -> bool:
    """Tell whether deaths plainly peak in the middle of the year. A faint season is northern."""
    design = trend_and_season(history.years[periods], history.years[periods].mean(), 1)
    rates = history.deaths[periods] / history.days[periods]
    coefficients, squares = np.linalg.lstsq(design, rates)[:2]
    error = np.sqrt(2 * squares.sum()) / len(periods)
    return bool(coefficients[2] < -3 * error)
