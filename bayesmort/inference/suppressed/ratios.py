"""The ratio of each series' deaths to its baseline, as its own counts and its peers' show it.

For the series i in the estimated period t,

    y[i, t] ~ NegativeBinomial(mean = level[i, t] * exp(log_ratio[i, t]), SHAPE)
    log_ratio = x + SKEW * (sqrt(x**2 + BEND**2) - BEND),   x[i, t] = basis[t] @ b[i]
    b[i, j] ~ StudentT(DEGREES_OF_FREEDOM, sum over the groups g of i of u[g, j], own_scale[j])
    u[g, j] ~ Normal(0, shared_scale[grouping of g, j])

`level` is the baseline's point forecast. A count that is shown enters by its probability, and a
suppressed one by that of its bounds, so it is evidence too. The second line lets deaths rise far
above a baseline more easily than they fall below it. The basis holds bumps of three widths, and a
constant. One grouping holds all series, one goes by their size, and each stratum gives one more.

Every bump j has scales of its own, because series differ far more during a wave than between waves.
They are estimated by empirical Bayes, as in automatic relevance determination, and shrunk towards
their priors. Student's t is taken as a normal whose variance is estimated in the same way.

The posterior is approximated by a normal distribution, by variational Bayes. Each round replaces
every count's likelihood by a normal one with the same expected slope and curvature, solves the
linear mixed model that results (`mixed_model`), and updates the scales.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort._core.censoring import Censored
from bayesmort._core.counts import HALF_DEATH
from bayesmort.inference.suppressed.mixed_model import Groups, MixedModel, Posterior

# These constants are listed, with how they were chosen, in docs/explanation/suppressed-counts.md.

# The years between the bumps of each width. The narrowest are never closer than the periods.
BUMP_SPACINGS = (2 / 52, 1 / 6, 1 / 2)
# A span that would have more bumps of one width gets wider ones, which bounds the work.
MOST_BUMPS = 80
# A bump falls by a factor of exp(-BUMP_FALL) from its centre to the next.
BUMP_FALL = 1.5
# The prior scale of what all series share, in the bumps of each width and in the constant.
COMMON_SCALES = (0.04, 0.15, 0.08, 0.05)
# What a label, a size or a series has of its own is smaller by this factor.
OWN_SHARE = 0.25
# The prior of each scale weighs as much as this many series or groups.
PRIOR_WEIGHT = 1.5
# Heavy tails, so that one hard-hit place or one faulty count says little of the others.
DEGREES_OF_FREEDOM = 4.0
# The log ratio has the slope 1 + SKEW well above the baseline, and 1 - SKEW well below it.
SKEW = 0.7
BEND = 0.15
# Counts that are small enough to be suppressed are nearly Poisson about their ratio.
SHAPE = 1000.0
# Series are of one size if their mean levels lie between the same two of these.
SIZE_BORDERS = (2.0, 5.0, 12.0, 40.0)

ROUNDS = 12
# The errors of the shared effects are represented by this many solutions for perturbed data.
PERTURBATIONS = 100
# The rounds before the last need only their rough size.
_EARLY_PERTURBATIONS = 15
# The share of the way to its new value that a count's normal likelihood moves in one round.
_STEP = 0.7
_QUADRATURE_POINTS = 5
# No log ratio is further from 0 than this, which keeps the means finite whatever the counts.
_LARGEST_LOG_RATIO = 15.0


@dataclass(frozen=True)
class Ratios:
    """A basis, shaped (period, term), and the posterior of each series' coefficients."""

    basis: Array
    posterior: Posterior

    def draw(self, series: int, periods: Array, shared: Array, rng: np.random.Generator) -> Array:
        """Draw a series' log ratios in some periods, shaped (draw, period).

        `shared` is standard normal, shaped (draw, `PERTURBATIONS`), and the same for all series.
        """
        basis, posterior = self.basis[periods], self.posterior
        own_root = basis @ np.linalg.cholesky(posterior.covariances[series])
        shared_root = basis @ posterior.shared_errors(series) / np.sqrt(PERTURBATIONS)
        own = rng.standard_normal((len(shared), basis.shape[1]))
        return _log_ratio(
            basis @ posterior.means[series] + shared @ shared_root.T + own @ own_root.T
        )


def fit_ratios(
    level: Array, bounds: Array, years: Array, labels: Sequence[Array], rng: np.random.Generator
) -> Ratios:
    """Fit the model of this module.

    Parameters
    ----------
    level
        Positive, and shaped (series, period).
    bounds
        The least and the most of each count, shaped (2, series, period). They are equal for a
        count that is shown, and NaN for one that is not to be used.
    years
        The time of each period.
    labels
        For each stratum, the label of every series.
    """
    basis, common_variances = _basis(years)
    # Shaped (period, term * term), so that one product gives the information of all series.
    products = (basis[:, :, None] * basis[:, None, :]).reshape(len(basis), -1)
    groups = Groups.of([np.digitize(level.mean(axis=1), SIZE_BORDERS), *labels])
    model = MixedModel(groups, basis.shape[1], PERTURBATIONS, rng)
    own_prior = OWN_SHARE**2 * common_variances
    shared_prior = np.where(groups.grouping[:, None] == 0, common_variances, own_prior)
    typical, own, shared = own_prior, np.tile(own_prior, (len(level), 1)), shared_prior

    precision, shift = _first_likelihoods(level, bounds)
    for _ in range(ROUNDS - 1):
        found = model.solve(precision @ products, shift @ basis, own, shared, _EARLY_PERTURBATIONS)
        variances = found.covariances.reshape(len(level), -1) @ products.T
        variances += ((basis @ found.shared_errors(slice(None))) ** 2).mean(axis=-1)
        new_precision, new_shift = _likelihoods(level, bounds, found.means @ basis.T, variances)
        precision += _STEP * (new_precision - precision)
        shift += _STEP * (new_shift - shift)
        typical, own = _own_variances(found, typical / own, own_prior)
        shared = _shared_variances(found, groups.grouping, shared_prior)
    found = model.solve(precision @ products, shift @ basis, own, shared, PERTURBATIONS)
    return Ratios(basis, found)


def _basis(years: Array) -> tuple[Array, Array]:
    """Return the basis, shaped (period, term), and the prior variance of each common effect."""
    span = years[-1] - years[0]
    closest = span / min(max(len(years) - 1, 1), MOST_BUMPS)
    blocks = []
    for spacing in np.maximum(BUMP_SPACINGS, closest):
        centres = years[0] + spacing * np.arange(round(span / spacing) + 1)
        bumps = np.exp(-BUMP_FALL * ((years[:, None] - centres) / spacing) ** 2)
        # Scaled so that the prior variance is the same in every period.
        blocks.append(bumps / np.linalg.norm(bumps, axis=1, keepdims=True))
    blocks.append(np.ones((len(years), 1)))
    return np.hstack(blocks), np.repeat(np.square(COMMON_SCALES), [it.shape[1] for it in blocks])


def _log_ratio(x: Array) -> Array:
    return np.clip(x + SKEW * (np.hypot(x, BEND) - BEND), -_LARGEST_LOG_RATIO, _LARGEST_LOG_RATIO)


def _slope(x: Array) -> Array:
    return 1 + SKEW * x / np.hypot(x, BEND)


def _first_likelihoods(level: Array, bounds: Array) -> tuple[Array, Array]:
    """Return normal likelihoods about each count itself, or about its level within its bounds."""
    count = np.nan_to_num(np.clip(level, bounds[0], bounds[1])) + HALF_DEATH
    # The inverse of `_log_ratio`, which is the root of a quadratic.
    lifted = np.log(count / (level + HALF_DEATH)) + SKEW * BEND
    centre = (lifted - SKEW * np.sqrt(lifted**2 + (1 - SKEW**2) * BEND**2)) / (1 - SKEW**2)
    precision = np.isfinite(bounds[0]) * _slope(centre) ** 2 * count / (1 + count / SHAPE)
    return precision, precision * centre


def _likelihoods(
    level: Array, bounds: Array, means: Array, variances: Array
) -> tuple[Array, Array]:
    """Return the precision of each count's normal likelihood of x, and that times its centre.

    They match the slope and the curvature of the log likelihood, averaged over a normal x. As in
    Gauss and Newton's method, the curvature leaves out that of `_log_ratio`, and so is positive.
    """
    points, weights = np.polynomial.hermite_e.hermegauss(_QUADRATURE_POINTS)
    x = means + np.sqrt(variances) * points[:, None, None]
    mean, is_hidden = level * np.exp(_log_ratio(x)), bounds[0] < bounds[1]
    count, count_variance = np.repeat(bounds[:1], len(points), axis=0), np.zeros(mean.shape)
    censored = Censored(*bounds[:, is_hidden])
    count[:, is_hidden], count_variance[:, is_hidden] = censored.moments(mean[:, is_hidden], SHAPE)
    factor = _slope(x) * SHAPE / (SHAPE + mean)
    slope = factor * (count - mean)
    # What a suppressed count could still be is the information that it lacks.
    curvature = factor**2 * (mean * (1 + count / SHAPE) - count_variance)
    averages = np.tensordot(weights / weights.sum(), np.nan_to_num([slope, curvature]), (0, 1))
    return averages[1], averages[0] + averages[1] * means


def _own_variances(found: Posterior, weights: Array, prior: Array) -> tuple[Array, Array]:
    """Return the squared scale of each term, and the variance of each series' coefficients.

    This is MacKay's update, which needs far fewer rounds than EM where each series says little.
    `weights` are those of Student's t.
    """
    squares, determined = found.deviations**2, 1 - np.einsum("ijj->ij", found.passed_on)
    typical = ((weights * squares).sum(axis=0) + PRIOR_WEIGHT * prior) / (
        determined.sum(axis=0) + PRIOR_WEIGHT
    )
    return typical, (squares + DEGREES_OF_FREEDOM * typical) / (determined + DEGREES_OF_FREEDOM)


def _shared_variances(found: Posterior, grouping: Array, prior: Array) -> Array:
    """Return the variance of each group's effects, by a step of EM within its grouping."""
    squares, counts = np.zeros((grouping.max() + 1, prior.shape[1])), np.bincount(grouping)
    np.add.at(squares, grouping, found.mean_square_effects)
    return (squares[grouping] + PRIOR_WEIGHT * prior) / (counts[grouping, None] + PRIOR_WEIGHT)
