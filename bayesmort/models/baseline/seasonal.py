"""Harmonics, exposures, and a quick Poisson regression on a trend and a season.

That regression, `seasonal_mean`, is no baseline that users choose. It gives a rough mean to the
steps that need one, such as the residual process and the check for past excess.
"""

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort._core.counts import HALF_DEATH
from bayesmort.data.series import History

# Three harmonics follow a winter peak, and are as many as two years of months can support.
PLAIN_HARMONICS = 3
# The ridge penalties of `seasonal_mean`, as precisions on the log scale. They matter only where
# nearly all counts are zero, and keep the fit finite there.
INTERCEPT_PRECISION = 0.5
TREND_PRECISION = 25.0
SEASON_PRECISION = 4.0
# A season is southern only if its yearly cosine lies this many standard errors below zero.
SOUTHERN_STANDARD_ERRORS = 3
# Newton's method stops when no coefficient moves by more than the tolerance.
_MOST_NEWTON_STEPS = 50
_NEWTON_TOLERANCE = 1e-9


def harmonics(years: Array, count: int) -> Array:
    """Return the cosine and sine of the first `count` yearly cycles, shaped (time, 2 * count)."""
    angles = 2 * np.pi * years[:, None] * np.arange(1, count + 1)
    return np.stack([np.cos(angles), np.sin(angles)], axis=-1).reshape(len(years), 2 * count)


def harmonic_names(count: int, separator: str = " ") -> list[str]:
    """Name the columns of `harmonics`."""
    return [f"{wave}{separator}{n + 1}" for n in range(count) for wave in ("cos", "sin")]


def trend_and_season(years: Array, centre: float, count: int = PLAIN_HARMONICS) -> Array:
    """Return the design of an intercept, the years from `centre`, and `count` harmonics."""
    return np.column_stack([np.ones(len(years)), years - centre, harmonics(years, count)])


def exposure(history: History, population: bool) -> Array:
    """Return each period's days, times its population if asked for, scaled to a mean of 1."""
    size = history.days
    if population:
        size = size * history.required_population()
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
    """Fit a Poisson regression with a log link and a ridge penalty, by Newton's method.

    Parameters
    ----------
    design
        Shaped (period, term). Its first column is the intercept.
    counts, size
        The counts and their exposures.
    precision
        The penalty on each coefficient's distance from its start. The intercept starts at the log
        of the overall rate, and the others at zero.
    """
    start = np.zeros(design.shape[1])
    start[0] = np.log(max(counts.sum(), HALF_DEATH) / size.sum())
    coefficients = start.copy()
    for _ in range(_MOST_NEWTON_STEPS):
        mean = size * np.exp(design @ coefficients)
        score = design.T @ (counts - mean) - precision * (coefficients - start)
        information = (design.T * mean) @ design + np.diag(precision)
        step = np.linalg.solve(information, score)
        # Damped, so that no period's log mean moves by more than 1.
        coefficients += step / max(1.0, np.abs(design @ step).max())
        if np.abs(step).max() < _NEWTON_TOLERANCE:
            break
    return coefficients


def cycles_of(history: History, count: int = PLAIN_HARMONICS) -> int:
    """Return how many harmonics to fit: `count`, but none to years."""
    return count if history.has_seasons else 0


def plain_design(history: History, fitted_on: Array, count: int = PLAIN_HARMONICS) -> Array:
    """Return `trend_and_season` in every period, centred on `fitted_on`, and any weekdays."""
    _, weekday_columns = history.weekdays
    centre = history.years[fitted_on].mean()
    return np.c_[
        trend_and_season(history.years, centre, cycles_of(history, count)), weekday_columns
    ]


def seasonal_mean(history: History, fitted_on: Array, population: bool = False) -> Array:
    """Return the mean in every period of a regression on the periods `fitted_on`."""
    design = plain_design(history, fitted_on)
    size = exposure(history, population)
    precision = np.full(design.shape[1], SEASON_PRECISION)
    precision[:2] = INTERCEPT_PRECISION, TREND_PRECISION
    coefficients = poisson_coefficients(
        design[fitted_on], history.deaths[fitted_on], size[fitted_on], precision
    )
    return size * np.exp(design @ coefficients)


def is_southern(history: History, periods: Array) -> bool:
    """Tell whether deaths plainly peak in the middle of the year. A faint season is northern."""
    design = trend_and_season(history.years[periods], history.years[periods].mean(), 1)
    rates = history.deaths[periods] / history.days[periods]
    (_, _, cosine, _), squared_residuals, *_ = np.linalg.lstsq(design, rates)
    # Over whole years, a cosine's coefficient has 2 / n times the variance of the residuals.
    standard_error = np.sqrt(2 * squared_residuals.sum()) / len(periods)
    return bool(cosine < -SOUTHERN_STANDARD_ERRORS * standard_error)
