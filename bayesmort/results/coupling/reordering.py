"""Reordering the draws of series so that they have a given correlation.

This is rank reordering, as in the method of Iman and Conover, for whole paths. The series are taken
from the most uncertain down. For each:

1. Its draws are whitened into *innovations*, which are uncorrelated between periods.
2. In each band, these are mixed with the innovations of the earlier series, the *sources*. The
   weights are its row of the Cholesky factor of the band's correlation matrix. Calibrated
   correlations are then thinned; see `calibration`.
3. The mixture is given back the series' own covariance between periods.
4. In every period, the series' own values are put in the order of those paths.

So a series keeps exactly its distribution in each period, and nearly its autocorrelation. The
first has no sources, so unless it is thinned its draws do not move.
"""

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.results.coupling.calibration import (
    Spread,
    Thinning,
    adaptive_baseline,
    calibrated_bands,
)
from bayesmort.results.coupling.correlations import Band, baseline_bands, delay_bands, unit_rows
from bayesmort.results.coupling.groups import coupled_groups, has_yearly_groups
from bayesmort.results.coupling.past import Past
from bayesmort.results.record import Record

# Series beyond this many are related to each other only through these and one common factor, which
# bounds the work.
_MOST_SOURCES = 100
# Noise of this size, relative to the draws' spread, makes every correlation matrix invertible.
_JITTER = 1e-3
# Whitening takes no direction to vary less than this, which is well below the jitter.
_LEAST_SD = _JITTER / 10


def joint_draws(record: Record, name: str, rows: Array) -> Callable[[int], Array]:
    """Couple the draws of ``"expected"`` or ``"adjusted"`` of the series in `rows`.

    The result is a function from a series to its draws, shaped (draw, date), since those of all
    series may not fit in memory. The same row of each is one draw of their joint distribution.
    """
    as_they_are = partial(record.draws, name)
    if name == "expected" and has_yearly_groups(record):
        return coupled_groups(record, rows)
    if _are_joint(record, name, rows):
        return as_they_are
    spreads = np.array([_deviations(record, name, it).std(0, float).sum() for it in rows])
    # Ties go by name, so that the order of the table does not matter.
    order = np.lexsort(([record.names[series] for series in rows], -spreads))
    uncertain = rows[order[spreads[order] > 0]]
    if len(uncertain) < 2:
        return as_they_are
    innovations = _Innovations(record, name, uncertain.tolist())
    sds, past, thinning = spreads[order][: len(uncertain)], Past(record, uncertain), None
    if name != "expected":
        bands = delay_bands(record, uncertain)
    elif baseline := adaptive_baseline(record):
        each = map(innovations.spread, range(len(uncertain)))
        bands, thinning = calibrated_bands(baseline, past, each)
    else:
        bands = baseline_bands(past)
    return _Coupling(innovations, sds, bands, thinning).draws


def _are_joint(record: Record, name: str, rows: Array) -> bool:
    """Tell whether the draws are joint already, as those of sums and of one pooled baseline are."""
    if record.about.get("joint_draws", False):
        return True
    pools = record.arrays("baseline").get("pool_number")
    if name != "expected" or pools is None:
        return False
    return len({pool for pool in pools[rows] if pool > 0}) == 1


def _deviations(record: Record, name: str, series: int) -> Array:
    """Return what is to be coupled of a series' draws: each less the first, shaped (draw, date).

    They are exactly zero where the count is certain, blank, or uncertain only for being suppressed.
    """
    draws = record.stored(name, series)
    deviations = draws - draws[0]
    deviations[~np.isfinite(deviations)] = 0
    if name == "adjusted":
        deviations[:, np.isnan(record.column("reported")[series])] = 0
    return deviations


@dataclass(frozen=True)
class _Innovations:
    """The whitened draws of one quantity, `name`.

    `order` lists the series from the most uncertain down, and a *rank* is a position in it.
    """

    record: Record
    name: str
    order: list[int]

    def of(self, rank: int) -> tuple[Array, Array]:
        """Return uncorrelated draws, and the matrix that gives them the series' own covariance."""
        if rank >= _MOST_SOURCES:
            return self._computed(rank)
        innovations, roots = self.sources
        return innovations[rank], roots[rank]

    def spread(self, rank: int) -> Spread:
        """Return what the calibration needs of a series' draws."""
        values = _sorted_by_date(_deviations(self.record, self.name, self.order[rank]))
        covariances = values @ _normal_scores(values.shape[1]) / values.shape[1]
        sds = values.std(axis=1)
        return Spread(self.of(rank)[1], covariances / np.where(sds > 0, sds, 1))

    def rng(self, label: str) -> np.random.Generator:
        """Return a stream that depends only on the fit's seed, the quantity and a label."""
        stream = zlib.crc32(f"{self.name}{label}".encode())
        return np.random.default_rng([self.record.about["seed"], stream])

    @cached_property
    def sources(self) -> tuple[Array, list[Array]]:
        """The innovations of the first series, shaped (source, draw, date), and their matrices."""
        ranks = range(min(len(self.order), _MOST_SOURCES))
        innovations, roots = zip(*map(self._computed, ranks), strict=True)
        return np.array(innovations), list(roots)

    def _computed(self, rank: int) -> tuple[Array, Array]:
        # Only this step needs double precision, to resolve the jitter.
        deviations = _deviations(self.record, self.name, self.order[rank]).astype(float)
        rng = self.rng(self.record.names[self.order[rank]])
        sds = deviations.std(axis=0)
        if rank > 0:
            # The draws of a pool are related already, which must not add to what they get here.
            deviations = deviations[rng.permutation(len(deviations))]
        standardised = deviations / np.where(sds > 0, sds, 1)
        innovations, root = _whitened(
            standardised + _JITTER * rng.standard_normal(deviations.shape)
        )
        return innovations.astype(np.float32), root * sds


@dataclass(frozen=True)
class _Coupling:
    """The coupling of one quantity.

    `sds` are the series' spreads. They, the bands' factors and the thinning are in the order of
    the innovations.
    """

    innovations: _Innovations
    sds: Array
    bands: list[Band]
    thinning: Thinning | None

    def draws(self, series: int) -> Array:
        """Return the reordered draws of a series, shaped (draw, date)."""
        record, name = self.innovations.record, self.innovations.name
        draws = record.draws(name, series)
        rank = self._ranks.get(series)
        if rank is None or (rank == 0 and self.thinning is None):
            return draws
        own, covariance_root = self.innovations.of(rank)
        mixed = self._mixed(rank, own)
        if self.thinning is not None:
            # Other rows of the same innovations are independent of every series' in this row.
            mixed = self.thinning.applied(rank, mixed, np.roll(own, len(own) // 3, axis=0))
        deviations = _deviations(record, name, series)
        paths = _whitened(mixed)[0] @ covariance_root.astype(np.float32)
        paths = _with_totals_of(deviations, paths)
        varies = deviations.any(axis=0)
        if varies.all():
            return reordered(draws, paths)
        draws[:, varies] = reordered(draws[:, varies], paths[:, varies])
        return draws

    @cached_property
    def _ranks(self) -> dict[int, int]:
        return {series: rank for rank, series in enumerate(self.innovations.order)}

    def _mixed(self, rank: int, innovations: Array) -> Array:
        """Mix a series' innovations with those of the sources before it, band by band."""
        mixed = np.zeros_like(innovations)
        for band, loadings, sources in zip(self.bands, self._loadings, self._sources, strict=True):
            weights = loadings[rank] if rank >= _MOST_SOURCES else loadings[rank, :rank]
            shared = np.tensordot(weights.astype(np.float32), sources[: len(weights)], 1)
            own_weight = float(np.sqrt(max(1 - weights @ weights, 0)))
            basis = band.basis.astype(np.float32)
            mixed += (shared + own_weight * (innovations @ basis)) @ basis.T
        return mixed

    @cached_property
    def _sources(self) -> list[Array]:
        """For each band, the sources' innovations in its basis: (source, draw, component).

        The last is the common factor of the series that are no sources.
        """
        stacked, _ = self.innovations.sources
        common = self.innovations.rng("").standard_normal((1, *stacked.shape[1:]), np.float32)
        bases = [band.basis.astype(np.float32) for band in self.bands]
        return [np.concatenate([stacked @ basis, common @ basis]) for basis in bases]

    @cached_property
    def _loadings(self) -> list[Array]:
        return [_loadings(band.factor, self.sds) for band in self.bands]


def _loadings(factor: Array, sds: Array) -> Array:
    """Return the first columns of a correlation's Cholesky factor, and one for all that it omits.

    The last column is zero for the sources. It gives the other series, whose standard deviations
    are in `sds`, the mean covariance that the sources leave unexplained.
    """
    unit = np.sqrt(1 - _JITTER**2) * unit_rows(factor)
    sources = min(len(unit), _MOST_SOURCES)
    with_sources = unit @ unit[:sources].T
    np.fill_diagonal(with_sources, 1)
    loadings = np.linalg.solve(np.linalg.cholesky(with_sources[:sources]), with_sources.T).T

    others, explained, sds = unit[sources:], loadings[sources:], sds[sources:]
    with_sum = others @ (sds @ others) - explained @ (sds @ explained)
    unexplained = np.maximum((others**2).sum(axis=1) - (explained**2).sum(axis=1), 0)
    lacking = sds @ with_sum - sds**2 @ unexplained
    if_perfect = (sds @ np.sqrt(unexplained)) ** 2 - sds**2 @ unexplained
    correlation = lacking / if_perfect if 0 < lacking < if_perfect else float(lacking > 0)
    return np.c_[loadings, np.r_[np.zeros(sources), np.sqrt(correlation * unexplained)]]


def _with_totals_of(original: Array, paths: Array) -> Array:
    """Shift paths so that their totals over all dates have the distribution of the original's.

    Mixing makes totals more nearly normal than they were. Each path's correction is spread over
    the dates by the regression of each date on the total. Both arrays are shaped (draw, date).
    """
    totals = paths.sum(axis=1)
    corrections = reordered(original.sum(axis=1), totals) - totals
    return paths + np.outer(corrections, totals @ paths / (totals @ totals))


def reordered(values: Array, like: Array) -> Array:
    """Put the values of each column in the order of another's.

    Examples
    --------
    >>> reordered(np.array([10, 20, 30]), np.array([0.5, -1.0, 0.0]))
    array([30, 10, 20])
    """
    result = np.empty(values.T.shape, values.dtype)
    order = np.ascontiguousarray(like.T).argsort()
    np.put_along_axis(result, order, _sorted_by_date(values), axis=-1)
    return result.T


def _sorted_by_date(draws: Array) -> Array:
    """Sort draws shaped (draw, date) into rows, (date, draw), which is far quicker than columns."""
    return np.sort(np.ascontiguousarray(draws.T))


@cache
def _normal_scores(count: int) -> Array:
    """Return evenly spaced quantiles of the normal distribution, scaled to variance 1."""
    from scipy.special import ndtri

    scores = ndtri((np.arange(count) + 0.5) / count)
    return scores / scores.std()


def _whitened(draws: Array) -> tuple[Array, Array]:
    """Return the uncorrelated draws that are nearest to these, and the root of their covariance.

    This is symmetric (ZCA) whitening, under which a column still stands for the same date.
    """
    draws = draws - draws.mean(axis=0)
    variances, axes = np.linalg.eigh(draws.T @ draws / len(draws))
    sds = np.sqrt(variances.clip(_LEAST_SD**2))
    return draws @ ((axes / sds) @ axes.T), (axes * sds) @ axes.T
