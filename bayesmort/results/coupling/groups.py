"""Joint draws of yearly series that were fitted in groups, such as the ages of each sex.

The draws of a group are joint already. So all its series are put in one new order, which keeps
every draw whole, across both ages and years. The order is what relates the groups:

1. The correlation of two groups is that of the past yearly changes in their log death rates.
2. Normal paths are simulated with that correlation, and with each group's own covariance between
   the years of its total.
3. Each of a group's draws is assigned to the simulated path that its total is most like.

A whole draw can match a path in only a few directions. That is enough for some years, but not for
hundreds of weeks, whose series are reordered one by one.
"""

import zlib
from collections.abc import Callable

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort._core.counts import HALF_DEATH
from bayesmort.results.coupling.correlations import unit_rows
from bayesmort.results.record import Record

# Groups are taken as perfectly correlated until their past shows otherwise. That guess weighs as
# much as this many yearly changes. Set by judgement.
_PRIOR_CHANGES = 1
# The years of changes that are used if the baseline does not say which it learnt from.
_USUAL_YEARS = 20
# Draws are assigned within blocks of this many, since the work grows with the cube of the number.
_BLOCK = 250


def has_yearly_groups(record: Record) -> bool:
    """Tell whether a fit is of years, was fitted in groups, and is not yet a sum."""
    return (
        record.about["frequency"] == "yearly"
        and not record.about.get("joint_draws", False)
        and "pool_number" in record.groups.get("baseline", {})
    )


def coupled_groups(record: Record, rows: Array) -> Callable[[int], Array]:
    """Return a function from each series in `rows` to its joint draws of expected deaths."""
    numbers = record.arrays("baseline")["pool_number"]
    by_number: dict[float, list[int]] = {}
    for series in sorted(set(rows.tolist()), key=record.names.__getitem__):
        # A series that was in no group is a group by itself.
        number = numbers[series] if numbers[series] > 0 else -series
        by_number.setdefault(number, []).append(series)
    groups = list(by_number.values())
    if len(groups) < 2:
        return lambda series: record.draws("expected", series)

    changes = np.array([_past_changes(record, members) for members in groups])
    seen = unit_rows(changes) * np.sqrt((changes != 0).sum(axis=1, keepdims=True))
    factor = unit_rows(np.c_[seen, np.full(len(groups), np.sqrt(_PRIOR_CHANGES))])
    rng = np.random.default_rng([record.about["seed"], zlib.crc32(b"groups")])
    sources = rng.standard_normal((factor.shape[1], np.prod(record.shape), len(record.dates)))
    orders: dict[int, Array] = {}
    for members, loadings in zip(groups, factor, strict=True):
        total = np.zeros(sources.shape[1:])
        for series in members:
            total += np.nan_to_num(record.stored("expected", series))
        orders |= dict.fromkeys(members, _order_like(total, np.tensordot(loadings, sources, 1)))
    return lambda series: record.draws("expected", series)[orders[series]]


def _past_changes(record: Record, members: list[int]) -> Array:
    """Return the yearly changes in a group's log death rate about their mean, and 0 for unknown.

    The rate is the deaths over those at each series' own mean rate, so ageing does not move it.
    """
    observed, deaths = record.arrays("observed_data"), record.reference_counts()[members]
    is_learnt = np.isfinite(deaths)
    if "reference" in record.groups:
        is_learnt &= np.isfinite(record.arrays("reference")["fitted"][members])
    else:
        is_learnt[:, -len(record.dates) :] = False
        is_learnt[:, : -len(record.dates) - _USUAL_YEARS] = False
    people = observed["population"][members] if record.about.get("per_head") else 1.0
    deaths, people = np.where(is_learnt, deaths, 0), np.nan_to_num(is_learnt * people)
    lived = people.sum(axis=1)
    usual = (deaths.sum(axis=1) / np.where(lived > 0, lived, 1)) @ people
    log_rates = np.log((deaths.sum(axis=0) + HALF_DEATH) / np.where(usual > 0, usual, np.nan))
    changes = np.diff(log_rates)
    is_known = np.isfinite(changes)
    return np.where(is_known, changes - changes[is_known].sum() / max(is_known.sum(), 1), 0)


def _order_like(totals: Array, innovations: Array) -> Array:
    """Return the order in which a group's draws best follow some standard normal innovations.

    Both are shaped (draw, date). The innovations are first given the covariance of the draws.
    """
    from scipy.optimize import linear_sum_assignment

    deviations = totals - totals.mean(axis=0)
    variances, axes = np.linalg.eigh(deviations.T @ deviations / len(deviations))
    paths = innovations @ (axes * np.sqrt(variances.clip(0))) @ axes.T
    # Draws and paths with the same ranks in the sum of all dates form a block.
    blocks = -(-len(paths) // _BLOCK)
    ours, theirs = (np.array_split(it.sum(axis=1).argsort(), blocks) for it in (deviations, paths))
    order = np.empty(len(paths), int)
    for draws, places in zip(ours, theirs, strict=True):
        # The greatest sum of products is the least sum of squared distances.
        _, chosen = linear_sum_assignment(paths[places] @ deviations[draws].T, maximize=True)
        order[places] = draws[chosen]
    return order
