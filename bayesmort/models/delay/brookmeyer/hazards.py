"""Brookmeyer and Damiano's estimate of the delay distribution, from pairs of snapshots.

Their Poisson regression has the same maximum as this: of the deaths known at one snapshot, a
binomial share was not yet known at the one before. The reverse hazard g(d) is that share for
one period's step from delay d - 1 to d. Arrays over delays start at d = 1.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.models.delay.growth import Growth

_TINY = 1e-300
# Each refit of a triangle with skipped snapshots is iterative, so the bootstrap reuses these many.
_ITERATIVE_REFITS = 200
# One batch makes the residuals of all weeks alike, which is no reason to take them for one week.
_MOST_CORRELATION = 0.95
# A delay is thin if it and all later ones rest on less than this share of the most deaths.
_THIN_SHARE = 0.1


@dataclass(frozen=True)
class Hazards:
    """The fit of one regime.

    Attributes
    ----------
    new, known
        For each delay, the deaths reported at it and those reported earlier, over the periods
        that show it. Sums over several delays are shared out as the fit expects.
    spans
        Which delays each distinct pair of delays spans, shaped (pair, delay).
    pair_new, pair_known
        The deaths reported within each pair's span, and before it.
    exposure, kind
        How much of each delay's rate each kind of pair saw, and the kind of each pair. On a
        regular schedule these are the spans.
    earlier
        The rate that each kind of pair saw at ages before that of delay 0.
    """

    growth: Growth
    new: Array
    known: Array
    spans: Array
    pair_new: Array
    pair_known: Array
    exposure: Array
    kind: Array
    earlier: Array | float = 0.0

    @classmethod
    def fit(cls, growth: Growth, longest: int) -> "Hazards":
        """Fit delays 1 to `longest`. Downward revisions offset the other reports of their span."""
        keys, pair = np.unique(
            growth.delay_before * (longest + 1) + growth.delay_after, return_inverse=True
        )
        before, after = np.divmod(keys[:, None], longest + 1)
        delays = np.arange(1, longest + 1)
        spans = ((before < delays) & (delays <= after)).astype(float)
        total = np.bincount(pair, growth.count_after, len(keys)).astype(float)
        known = np.minimum(np.bincount(pair, growth.count_before, len(keys)), total)
        counts = _share_out(spans, total - known, known, None, 3000)
        return cls(growth, *counts, spans, total - known, known, spans, pair)

    @cached_property
    def unknown(self) -> Array:
        """Whether a delay falls in a gap that no pair of snapshots spans.

        Delays past the longest spanned are not unknown: the method assumes that nothing is left.
        """
        spanned = self.spans.any(axis=0)
        if not spanned.any():
            return ~spanned
        return ~spanned & (np.arange(len(spanned)) < np.flatnonzero(spanned)[-1])

    def completeness(self, extra: Array | float = 0.0) -> Array:
        """Return the share reported by each delay from 0, with `extra` deaths at each delay."""
        new = self.new + extra * (self.known > 0)
        return completeness(np.where(self.unknown, np.nan, hazard(new, self.known)))

    def lift_of_thin_delays(self) -> float:
        """Return the factor by which the oldest delays raise counts beyond `steadied` ones."""
        at_risk = np.maximum(self.new + self.known, _TINY)
        steady, raw = (1 - it / at_risk for it in (steadied(self.new, self.known), self.new))
        return float(np.prod(steady[raw > 0] / raw[raw > 0]))

    def bootstrap(self, rng: np.random.Generator, draws: int) -> Array:
        """Refit on counts drawn from the fit, and return the hazards shaped (draw, delay)."""
        fitted = hazard(self.new, self.known)
        total = np.round(self.pair_new + self.pair_known).astype(int)
        refits = draws if _is_regular(self.spans) else min(draws, _ITERATIVE_REFITS)
        new = rng.binomial(total, _span_share(self.spans, fitted), (refits, len(total)))
        # A resample with nothing known earlier would imply infinitely many deaths.
        known = np.maximum(total - new, 0.5)
        counts = _share_out(self.spans, new.astype(float), known, fitted, 100)
        return hazard(*counts)[np.arange(draws) % refits]

    def misfit(self) -> tuple[Array, Array, float]:
        """Measure how far single periods stray from the fit.

        Returns
        -------
        chi_square, cells
            Pearson's statistic at each delay, and the number of cells behind it.
        correlation
            The correlation of neighbouring periods' residuals within a snapshot, from 0 to 0.95.
        """
        growth = self.growth
        rate = -np.log1p(-np.minimum(hazard(self.new, self.known), 1 - 1e-12))
        span_rate = (self.exposure @ rate + self.earlier)[self.kind]
        share = -np.expm1(-span_rate)
        residual = growth.count_after * (1 - share) - growth.count_before
        variance = growth.count_after * share * (1 - share)
        # Where the fit expects next to nothing, a revision says nothing about the dispersion.
        informative = (variance > 1e-3) & (share < 1 - 1e-9)
        per_rate = np.where(informative, 1 / np.maximum(span_rate, _TINY), 0)

        def by_delay(values: Array) -> Array:
            return np.bincount(self.kind, values, len(self.exposure)) @ self.exposure * rate

        chi_square = by_delay(per_rate * residual**2 / np.maximum(variance, 1e-3))
        order = np.lexsort((growth.period, growth.snapshot))
        adjacent = (np.diff(growth.period[order]) == 1) & (np.diff(growth.snapshot[order]) == 0)
        older, newer = residual[order][:-1][adjacent], residual[order][1:][adjacent]
        correlation = older @ newer / max(np.sqrt((older @ older) * (newer @ newer)), _TINY)
        return chi_square, by_delay(per_rate), float(np.clip(correlation, 0, _MOST_CORRELATION))


def steadied(new: Array, known: Array) -> Array:
    """Return `new`, but at the thin oldest delays what a hazard that never rises would give.

    A hazard scales every younger count. Those of the oldest delays rest on the first periods alone,
    and in a new outbreak two late deaths among its first five would nearly double them all.
    """
    from scipy.optimize import isotonic_regression

    at_risk = new + known
    thin = np.maximum.accumulate(at_risk[::-1])[::-1] < _THIN_SHARE * at_risk.max()
    falling = isotonic_regression(hazard(new, known), weights=at_risk + 1e-9, increasing=False).x
    return np.where(thin, falling * at_risk, new)


def hazard(new: Array, known: Array) -> Array:
    """Return the reverse hazard; zero where there are no deaths at all."""
    return new / np.maximum(new + known, _TINY)


def completeness(hazards: Array) -> Array:
    """Return the share reported by each delay from 0 to the longest, along the last axis."""
    remaining = np.cumprod(1 - hazards[..., ::-1], axis=-1)[..., ::-1]
    return np.concatenate([remaining, np.ones((*hazards.shape[:-1], 1))], axis=-1)


def _is_regular(spans: Array) -> bool:
    return bool((spans.sum(axis=1) == 1).all())


def _span_share(spans: Array, hazards: Array) -> Array:
    return -np.expm1(np.log1p(-np.minimum(hazards, 1 - 1e-12)) @ spans.T)


def _share_out(
    spans: Array, new: Array, known: Array, start: Array | None, iterations: int
) -> tuple[Array, Array]:
    """Maximise the likelihood of sums over delays by expectation-maximisation."""
    if _is_regular(spans):
        return new @ spans, known @ spans
    size = spans.shape[1]
    first, last = spans.argmax(axis=1), size - spans[:, ::-1].argmax(axis=1)
    hazards = 0.5 / np.arange(1, size + 1) ** 2 if start is None else start + 1e-6
    known_before = known @ spans
    previous: Array | float = np.inf
    for _ in range(iterations):
        cdf = completeness(np.minimum(hazards, 1 - 1e-6))
        density = new / np.maximum(cdf[..., last] - cdf[..., first], 1e-200)
        reach = density @ spans
        at = np.diff(cdf) * reach
        earlier = cdf[..., :-1] * reach - (density * cdf[..., first]) @ spans
        before = known_before + np.maximum(earlier, 0)
        hazards = hazard(at, before)
        if np.abs(cdf - previous).max() < 1e-9:
            break
        previous = cdf
    return at, before
