"""Groups of series whose sums move together as only the same deaths can, whatever their labels."""

from collections.abc import Iterator

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.strata.sums.comparing import (
    LEAST_PERIODS,
    LEAST_POISSON_SHARE,
    SAME_DEATHS_VARIANCE,
    Counts,
)

# Two breakdowns of the same deaths may differ by this share, for deaths that one cannot place.
_BREAKDOWN_TOLERANCE = 0.3
# Series are compared on the periods that all have, so one short series could hide what the long
# ones show. They are compared again without those shorter than each of these quantiles of length.
_LENGTH_QUANTILES = (0, 0.25, 0.5)
# Sums that are equal in every period hold the same deaths if separate ones would be so less often.
_MOST_CHANCE = 1e-9
# A few Poisson counts can look smooth by chance. This share of exact sums is lost to that.
_SMOOTH_BY_CHANCE = 0.001
# Exact subtotals are sought among the largest series: at least this many of them, and more until
# the regressions have together this many cells. That bounds the work on a table of many areas.
_LEAST_CANDIDATES, _MOST_CELLS = 3, 1_000_000


def equal_sums(counts: Counts, labels: list[str]) -> Iterator[tuple[list[str], list[str]]]:
    """Yield pairs of groups of labels that hold the same deaths."""
    if len(labels) < 2:
        return
    labels = sorted(labels, key=lambda label: (counts.size(label), label))
    values = np.array([counts.by_label[label] for label in labels], float)
    for rows, shared in _comparable(values):
        # The regressions use up a period for each series.
        is_long = shared.shape[1] > len(rows) + LEAST_PERIODS
        for signs in _linear_dependencies(shared) if is_long else _exact_subtotals(shared):
            added = [labels[row] for row in sorted(rows[signs == 1])]
            subtracted = [labels[row] for row in sorted(rows[signs == -1])]
            yield added, subtracted


def _comparable(values: Array) -> Iterator[tuple[Array, Array]]:
    """Yield rows of `values`, with their counts in the periods that all of them have."""
    lengths = np.isfinite(values).sum(axis=1)
    for least in np.unique(np.quantile(lengths, _LENGTH_QUANTILES, method="lower")):
        rows = np.flatnonzero(lengths >= least)
        shared = values[rows][:, np.isfinite(values[rows]).all(axis=0)]
        if not shared.size:
            continue
        yield rows, shared
        # A series that is 0 until it begins, as a new cause is, can repeat others only from then.
        last_to_begin = (shared > 0).argmax(axis=1).max()
        if last_to_begin >= LEAST_PERIODS:
            later = shared[:, last_to_begin:]
            by_size = np.argsort(later.sum(axis=1), kind="stable")
            yield rows[by_size], later[by_size]


def _exact_subtotals(values: Array) -> Iterator[Array]:
    """Yield signs as `_linear_dependencies` does, where there are too few periods for that.

    Non-negative least squares finds the few parts of a subtotal even among more series than there
    are periods. So short a fit says little by itself, and only an exact sum is believed.
    """
    series = len(values)
    if series < 3:
        return
    from scipy.optimize import nnls

    by_size = np.argsort(values.sum(axis=1), kind="stable")
    candidates = max(_LEAST_CANDIDATES, _MOST_CELLS // values.size)
    for rank in range(series - 1, max(series - 1 - candidates, 1), -1):
        total, smaller = by_size[rank], by_size[:rank]
        # SciPy 1.13 has an absolute tolerance, which exact sums of raw counts can miss.
        unit = max(values[total].sum(), 1)
        try:
            weights = nnls(values[smaller].T / unit, values[total] / unit)[0]
        except (RuntimeError, np.linalg.LinAlgError):
            # It fails to converge only where no sum fits well.
            continue
        parts = smaller[weights > 0.5]
        if len(parts) > 1 and _is_exact_sum(values[total], values[parts], choices=rank):
            signs = np.zeros(series)
            signs[total], signs[parts] = 1, -1
            yield signs


def _is_exact_sum(total: Array, parts: Array, choices: int) -> bool:
    """Tell whether parts, picked from some `choices`, equal a total too often for chance."""
    if len(total) < 2 or not np.array_equal(total, parts.sum(axis=0)):
        return False
    if np.diff(total).var() <= _smooth_share(len(total)) * 2 * total.mean():
        # Smooth series agree without being related.
        return False
    # Two separate Poisson counts of mean m, rounded to a step, are equal with a probability of
    # about step / sqrt(4 pi m). Each set of parts that might have been picked is another chance.
    step = max(np.gcd.reduce(total.round().astype(np.int64)), 1)
    log_chance = np.log(np.minimum(step / np.sqrt(4 * np.pi * total[total > 0]), 1)).sum()
    log_sets = min(len(parts) * np.log(choices), choices * np.log(2))
    return bool(log_chance + log_sets < np.log(_MOST_CHANCE))


def _smooth_share(periods: int) -> float:
    """Return the share of Poisson's variance under which the changes of a total are too smooth."""
    from scipy.special import chdtri

    # Successive changes have a correlation of -1/2, which costs their variance a third of its
    # degrees of freedom.
    degrees_of_freedom = 2 / 3 * (periods - 1)
    by_chance = chdtri(degrees_of_freedom, 1 - _SMOOTH_BY_CHANCE) / degrees_of_freedom
    return min(float(by_chance), LEAST_POISSON_SHARE)


def _linear_dependencies(values: Array) -> Iterator[Array]:
    """Yield signs of 1, 0 and -1 with which series add up to nothing.

    `values` is shaped (series, period), from the smallest series to the largest. Each is regressed
    on the smaller ones, by Gram-Schmidt orthogonalisation. First differences are used, which frees
    the series of the seasons and trends that separate populations share too.
    """
    means, changes = values.mean(axis=1), np.diff(values, axis=1)
    basis = np.zeros((len(values), changes.shape[1]))
    independent: list[int] = []
    for series in np.flatnonzero(means > 0).tolist():
        earlier = basis[: len(independent)]
        residual = changes[series] - (earlier @ changes[series]) @ earlier
        degrees_of_freedom = changes.shape[1] - len(independent)
        # The first difference of a Poisson count has twice its mean for a variance.
        poisson_variance = 2 * means[series]
        if residual @ residual / degrees_of_freedom > SAME_DEATHS_VARIANCE * poisson_variance:
            basis[len(independent)] = residual / np.linalg.norm(residual)
            independent.append(series)
        elif independent:
            coefficients = np.linalg.lstsq(changes[independent].T, changes[series])[0]
            signs = np.zeros(len(values))
            signs[independent] = -coefficients.round()
            signs[series] = 1
            if np.abs(signs).max() == 1 and _have_same_sum(values[signs == 1], values[signs == -1]):
                yield signs


def _have_same_sum(one: Array, other: Array) -> bool:
    """Tell whether two groups, each shaped (series, period), have the same sum, noise and all."""
    first, second = one.sum(axis=0), other.sum(axis=0)
    changes, poisson_variance = np.diff(first), 2 * first.mean()
    return bool(
        np.count_nonzero(changes) >= LEAST_PERIODS
        # Smooth series agree without being related.
        and changes.var() > LEAST_POISSON_SHARE * poisson_variance
        and np.diff(first - second).var() < SAME_DEATHS_VARIANCE * poisson_variance
        and abs(first.mean() - second.mean()) < _BREAKDOWN_TOLERANCE * first.mean()
    )
