"""The usual fit: maximum likelihood, and then a random walk with drift through the fitted index.

The symbols are those of `model`. The intervals hold the walk's future steps and Poisson noise. As
in published work, they take a, b and the drift as known.
"""

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort._core.counts import draw_counts
from bayesmort.errors import UnusableSeries
from bayesmort.models.baseline.lee_carter.surface import Projection, Surface
from bayesmort.parts import Run

# An age needs this many deaths in the reference, in this many different years, for a response of
# its own. With 20 deaths in 20 years its yearly change has a standard error of 4%, which is twice
# the usual trend. With deaths in only the first or the last years it has no finite estimate.
LEAST_DEATHS = 20
LEAST_YEARS_WITH_DEATHS = 3
# The rounds end when no fitted log rate moves by more than the tolerance.
_TOLERANCE = 1e-9
_MOST_ROUNDS = 5000
_JOIN_OR_SAMPLE = "Join ages or places in the data, or use the Bayesian mode."


def project(surface: Surface, run: Run) -> Projection:
    """Fit the model, and simulate the targets."""
    deaths = surface.deaths
    is_own = deaths.sum(axis=1) >= LEAST_DEATHS
    is_own &= (deaths > 0).sum(axis=1) >= LEAST_YEARS_WITH_DEATHS
    years = np.flatnonzero(surface.exposure[is_own].any(axis=0))
    if is_own.sum() < 2 or not deaths[is_own][:, years].any(axis=0).all():
        raise UnusableSeries(
            "its population has too few deaths for a maximum likelihood fit, which needs some in "
            f"every year, and {LEAST_DEATHS} at each of two ages.",
            remedy=_JOIN_OR_SAMPLE,
        )
    cells = np.flatnonzero(is_own)[:, None], years
    level, response = np.zeros((2, len(deaths)))
    level[is_own], response[is_own], fitted_index = maximum_likelihood(
        deaths[cells], surface.exposure[cells]
    )
    drift, step_sd = _walk_through(years, fitted_index)
    every_year = np.arange(len(surface.dates))
    index = np.interp(every_year, years, fitted_index)
    index += drift * (every_year - every_year.clip(years[0], years[-1]))

    source = surface.nearest(is_own)
    level, response = level[source], response[source]
    borrowed = surface.borrowed_levels(level[:, None] + np.outer(response, index))
    level = np.where(is_own, level, level + borrowed)
    rates = np.exp(level[:, None] + np.outer(response, index))
    expected = surface.target_exposure * rates[:, surface.targets]

    effects = step_sd * _effects_of_steps(len(index), years)[:, surface.targets]
    errors = run.rng.standard_normal((run.draws, len(effects))) @ effects
    # Taking off half the variance makes the central path the mean of the draws.
    half_variance = np.outer(response**2, (effects**2).sum(axis=0)) / 2
    means = expected * np.exp(response[:, None] * errors[:, None, :] - half_variance)
    estimates = {"level": level, "response": response, "trend": response * drift}
    return Projection(
        expected=expected,
        means=means,
        counts=draw_counts(run.rng, means, 1.0),
        fitted=surface.exposure * rates,
        estimates=estimates | {"drift": np.array(drift), "step_sd": np.array(step_sd)},
        parameters={},
        is_borrowed=~is_own,
    )


def maximum_likelihood(deaths: Array, exposure: Array) -> tuple[Array, Array, Array]:
    """Return a, b and k for counts shaped (age, year), by a Newton step for each in turn.

    The mean of k is 0, and the mean of b, weighted by deaths, is 1.

    Examples
    --------
    >>> rates = np.exp(np.array([[-4], [-2]]) + np.outer([2, 1], [0.1, 0, -0.1]))
    >>> level, response, index = maximum_likelihood(1e4 * rates, np.full((2, 3), 1e4))
    >>> np.outer(response, index)[:, 0].round(6)
    array([0.2, 0.1])
    """
    level = np.log(deaths.sum(axis=1) / exposure.sum(axis=1))
    response, index = np.ones(len(deaths)), np.zeros(deaths.shape[1])

    def log_rates() -> Array:
        return level[:, None] + np.outer(response, index)

    for _ in range(_MOST_ROUNDS):
        before = log_rates()
        index += _newton_step(deaths.T, (exposure * np.exp(before)).T, response)
        index -= index.mean()
        level += np.log(deaths.sum(axis=1) / (exposure * np.exp(log_rates())).sum(axis=1))
        response += _newton_step(deaths, exposure * np.exp(log_rates()), index)
        if np.abs(log_rates() - before).max() < _TOLERANCE:
            scale = np.average(response, weights=deaths.sum(axis=1))
            return level, response / scale, index * scale
    raise UnusableSeries(
        "the Lee-Carter fit of its population does not converge.", remedy=_JOIN_OR_SAMPLE
    )


def _newton_step(deaths: Array, mean: Array, column: Array) -> Array:
    """Return each row's step in the coefficient of `column`, damped to move no log mean over 1."""
    # Rates that never change give an index of zero, which says nothing of the responses.
    step = (deaths - mean) @ column / np.maximum(mean @ column**2, 1e-12)
    return step / np.maximum(np.abs(step) * np.abs(column).max(), 1)


def _walk_through(years: Array, index: Array) -> tuple[float, float]:
    """Estimate a random walk's drift and the sd of its yearly step, from years with any gaps."""
    gaps, steps = np.diff(years), np.diff(index)
    drift = steps.sum() / gaps.sum()
    variance = ((steps - drift * gaps) ** 2 / gaps).sum() / (len(steps) - 1)
    return float(drift), float(np.sqrt(variance))


def _effects_of_steps(length: int, known: Array) -> Array:
    """Return how each yearly step moves the index of each year, shaped (step, year).

    The index is fixed in the `known` years. So it is a bridge between them, and a free walk beyond.
    """
    years = np.arange(length)
    walks = (years >= years[:, None]).astype(float)
    return np.array([walk - np.interp(years, known, walk[known]) for walk in walks])
