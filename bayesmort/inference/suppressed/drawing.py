"""Joint draws of all the suppressed counts of a run, from plain arrays."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesmort._core.arrays import Array
from bayesmort._core.censoring import Censored
from bayesmort.inference.suppressed.conditioning import System, draw_given
from bayesmort.inference.suppressed.levels import Reference, forecast_levels, without_noise
from bayesmort.inference.suppressed.published_totals import (
    Equation,
    find_equations,
    is_plausible,
    narrowed,
)
from bayesmort.inference.suppressed.ratios import PERTURBATIONS, SHAPE, fit_ratios
from bayesmort.strata.dimensions import code_columns

# Exact totals that no draw can meet together are taken to err with this variance.
_VARIANCE_IF_UNMET = 1.0


@dataclass(frozen=True)
class Evidence:
    """What a run shows of its series.

    Attributes
    ----------
    strata, identities
        The labels of each series, and the hash of them that seeds its draws.
    years
        The time of each estimated period.
    bounds
        The least and the most of each reported count, shaped (2, series, period), in all periods up
        to the last estimated one. They are equal if it is shown, and NaN if it is blank or still
        incomplete.
    late, expected
        The deaths still to be reported and the baseline's point forecast, which may be blank. Both
        are shaped (series, estimated period).
    fitted
        The baseline's mean in the periods that it learnt from, if it gives one. It is shaped like
        each of the bounds, and NaN elsewhere.
    growth
        If the baseline goes by populations, that of each estimated period over its mean in the
        reference. It is shaped like `expected`.
    """

    strata: pd.DataFrame
    identities: Sequence[int]
    years: Array
    bounds: Array
    late: Array
    expected: Array
    fitted: Array
    growth: Array | None = None


class Drawn(NamedTuple):
    """The draws, with what is to be said of them. Masks are shaped (series, estimated period).

    Attributes
    ----------
    counts
        By series, shaped (draw, suppressed count). The same row of each is one joint draw.
    is_hidden, is_matched, is_unmet
        Which counts were drawn, which add up to a total exactly, and which miss one that no
        count contradicts.
    """

    counts: dict[int, Array]
    is_hidden: Array
    is_matched: Array
    is_unmet: Array


def draw_suppressed(evidence: Evidence, draws: int, seed: tuple[int, ...]) -> Drawn:
    """Draw every suppressed count of the estimated periods, whatever the order of the series."""
    order = np.argsort(np.array(evidence.identities, np.uint64))
    in_order = Evidence(
        evidence.strata.take(order).sort_index(axis=1).reset_index(drop=True),
        sorted(evidence.identities),
        evidence.years,
        evidence.bounds[:, order],
        evidence.late[order],
        evidence.expected[order],
        evidence.fitted[order],
        None if evidence.growth is None else evidence.growth[order],
    )
    counts, *masks = _draw(in_order, draws, seed)
    by_series = {int(order[position]): own for position, own in counts.items()}
    return Drawn(by_series, *(mask[order.argsort()] for mask in masks))


def _draw(evidence: Evidence, draws: int, seed: tuple[int, ...]) -> Drawn:
    estimated, rng = len(evidence.years), np.random.default_rng(seed)
    bounds = evidence.bounds[..., -estimated:]
    is_hidden = bounds[0] < bounds[1]
    equations = find_equations(evidence.strata, evidence.bounds, estimated)
    # A total that still has to pass the test below must not shape the draws that test it.
    narrow = narrowed(bounds, [it for it in equations if it.is_sure])

    in_equations = {int(series) for it in equations for series in it.series}
    counts, log_means = {}, {}
    for series, own, own_rng in _log_means(evidence, narrow, is_hidden, draws, seed, rng):
        cells = Censored(*narrow[:, series, is_hidden[series]])
        counts[series] = cells.draw(own_rng, np.exp(own), SHAPE).astype(np.float32)
        if series in in_equations:
            log_means[series] = own.astype(np.float32)

    drawn, used = Drawn(counts, is_hidden, *np.zeros((2, *is_hidden.shape), bool)), []
    for equation in equations:
        if equation.is_sure or is_plausible(equation, evidence.bounds, estimated, counts):
            used.append(equation)
        else:
            drawn.is_unmet[equation.series] = is_hidden[equation.series]
    if used:
        _meet_totals(drawn, used, narrowed(bounds, used), log_means, rng)
    return drawn


def _log_means(
    evidence: Evidence,
    bounds: Array,
    is_hidden: Array,
    draws: int,
    seed: tuple[int, ...],
    rng: np.random.Generator,
) -> Iterator[tuple[int, Array, np.random.Generator]]:
    """Yield each series, draws of the log means of its suppressed counts, and its generator."""
    level, has_baseline = forecast_levels(evidence.expected, bounds)
    strata = evidence.strata.drop(columns=list(code_columns(evidence.strata)))
    final = bounds + np.where(is_hidden, 0, evidence.late)
    # A ratio to a baseline and a ratio to a series' own mean have nothing in common.
    for is_peer in (has_baseline, ~has_baseline):
        if not is_hidden[is_peer].any():
            continue
        peers = np.flatnonzero(is_peer & np.isfinite(bounds[0]).any(axis=1))
        labels = list(strata.to_numpy(object)[peers].T)
        reference = Reference.of(evidence.fitted[peers], evidence.bounds[:, peers])
        # A change of population is known, and no noise.
        growth = 1 if evidence.growth is None else evidence.growth[peers]
        level[peers] = growth * without_noise(level[peers] / growth, reference, labels)
        ratios = fit_ratios(level[peers], final[:, peers], evidence.years, labels, rng)
        shared = rng.standard_normal((draws, PERTURBATIONS))
        for position, series in enumerate(peers.tolist()):
            if (periods := is_hidden[series]).any():
                own_rng = np.random.default_rng((*seed, evidence.identities[series]))
                log_ratios = ratios.draw(position, periods, shared, own_rng)
                log_ratios += reference.draw_errors(position, draws, own_rng)
                yield series, np.log(level[series, periods]) + log_ratios, own_rng


def _meet_totals(
    drawn: Drawn,
    equations: Sequence[Equation],
    bounds: Array,
    log_means: Mapping[int, Array],
    rng: np.random.Generator,
) -> None:
    """Draw anew, period by period, each set of counts that the equations tie together."""
    from scipy.sparse import csr_array

    rows = np.repeat(np.arange(len(equations)), [len(it.series) for it in equations])
    coefficients = csr_array(
        (
            np.concatenate([it.coefficients for it in equations]),
            (rows, np.concatenate([it.series for it in equations])),
        ),
        shape=(len(equations), bounds.shape[1]),
    )
    variances = np.array([it.variance for it in equations])
    is_open = bounds[0] < bounds[1]
    # Shaped (equation, period), and NaN where one of its series has no count.
    wanted = -(coefficients @ np.where(is_open, 0, bounds[0]))
    is_exact = np.isfinite(wanted) & (variances == 0)[:, None]
    drawn.is_matched[:] = drawn.is_hidden & (abs(coefficients).T @ is_exact > 0)
    column = drawn.is_hidden.cumsum(axis=1) - 1
    for series, period in np.argwhere(drawn.is_hidden & ~is_open).tolist():
        drawn.counts[series][:, column[series, period]] = bounds[0, series, period]

    for period in np.flatnonzero(is_open.any(axis=0)).tolist():
        usable, hidden = map(np.flatnonzero, (np.isfinite(wanted[:, period]), is_open[:, period]))
        terms = coefficients[usable][:, hidden]
        with_hidden = np.flatnonzero(np.diff(terms.indptr))
        usable, terms = usable[with_hidden], terms[with_hidden]
        set_of = _linked_sets(terms)
        for number in np.unique(set_of):
            own, block = usable[set_of == number], terms[np.flatnonzero(set_of == number)].toarray()
            tied = hidden[block.any(axis=0)]
            system = System(block[:, block.any(axis=0)], wanted[own, period], variances[own])
            cells = Censored(*bounds[:, tied, period])
            means = np.transpose([log_means[it][:, column[it, period]] for it in tied]).astype(
                float
            )
            counts = draw_given(system, cells, means, rng)
            if counts is None:
                drawn.is_matched[tied, period], drawn.is_unmet[tied, period] = False, True
                loose = system._replace(variances=np.maximum(system.variances, _VARIANCE_IF_UNMET))
                counts = draw_given(loose, cells, means, rng)
            assert counts is not None
            for series, values in zip(tied.tolist(), counts.T, strict=True):
                drawn.counts[series][:, column[series, period]] = values


def _linked_sets(terms: Any) -> Array:
    """Give one number to the equations, rows of a sparse matrix, that common counts link."""
    from scipy.sparse.csgraph import connected_components

    if not terms.nnz:
        return np.zeros(0, int)
    links = (abs(terms) @ abs(terms).T).tocsr()
    # Older versions of SciPy take only these indices here.
    links.indices, links.indptr = links.indices.astype(np.int32), links.indptr.astype(np.int32)
    return np.asarray(connected_components(links, directed=False)[1])
