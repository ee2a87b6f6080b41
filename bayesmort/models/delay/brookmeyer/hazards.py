"""Brookmeyer and Damiano's estimate of the delay distribution, from pairs of snapshots.

Their Poisson regression has the same maximum as this: of the deaths known at one snapshot, a
binomial share was not yet known at the one before. The reverse hazard g(d) is that share for
one period's step from delay d - 1 to d. Arrays over delays start at d = 1, but for a completeness,
which starts at 0.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort._core.counts import HALF_DEATH
from bayesmort.models.delay.growth import Growth

# All of these were set by judgement, and not tuned on record.
# The most iterations of expectation-maximisation in a fit to snapshots that skip delays.
_FIT_ITERATIONS = 3000
# The same in a bootstrap refit, which starts from the fit.
_REFIT_ITERATIONS = 100
# Such refits are slow, so the bootstrap makes only this many and reuses them.
_ITERATIVE_REFITS = 200
# A pair of counts whose binomial variance is below this says nothing about the dispersion.
_LEAST_VARIANCE = 1e-3
# The cap on the correlation of neighbouring periods. One batch makes the residuals of all alike,
# which is no reason to take them for one period.
_MOST_CORRELATION = 0.95
# A delay is thin if it and all later ones rest on less than this share of the most deaths.
_THIN_SHARE = 0.1

# Prevents division by zero.
_TINY = 1e-300


@dataclass(frozen=True)
class Spans:
    """The reports, summed over the pairs of counts that span the same delays.

    Attributes
    ----------
    covers
        1 where a span covers a delay and otherwise 0, shaped (span, delay).
    new, known
        The deaths reported within each span and before it, shaped (..., span).
    """

    covers: Array
    new: Array
    known: Array

    @property
    def are_single(self) -> bool:
        """Whether every span is one delay, so that the fit has a closed form."""
        return bool((self.covers.sum(axis=1) == 1).all())

    def by_delay(self, iterations: int, start: Array | None = None) -> tuple[Array, Array]:
        """Return the deaths new at each delay and those known before it, shaped (..., delay).

        A span's deaths are shared among its delays by expectation-maximisation, from the hazards
        `start`.
        """
        covers = self.covers
        if self.are_single:
            return self.new @ covers, self.known @ covers
        longest = covers.shape[1]
        delay_before = covers.argmax(axis=1)
        delay_after = longest - covers[:, ::-1].argmax(axis=1)
        # A hazard that started at zero would stay there.
        hazards = 0.5 / np.arange(1, longest + 1) ** 2 if start is None else start + 1e-6
        known_before_span = self.known @ covers
        previous_cdf: Array | float = np.inf
        for _ in range(iterations):
            # Expectation: a span's new deaths fall on its delays in proportion to their chances.
            cdf = completeness(np.minimum(hazards, 1 - 1e-6))
            span_chance = np.maximum(cdf[..., delay_after] - cdf[..., delay_before], 1e-200)
            implied_total = self.new / span_chance
            total_by_delay = implied_total @ covers
            new = np.diff(cdf) * total_by_delay
            earlier_in_span = (
                cdf[..., :-1] * total_by_delay - (implied_total * cdf[..., delay_before]) @ covers
            )
            known = known_before_span + np.maximum(earlier_in_span, 0)
            # Maximisation.
            hazards = hazard(new, known)
            if np.abs(cdf - previous_cdf).max() < 1e-9:
                break
            previous_cdf = cdf
        return new, known


@dataclass(frozen=True)
class Exposure:
    """How much of each delay the pairs of counts saw. Pairs that saw the same are of one *kind*.

    A delay's *rate* is -log(1 - g), so that the rates of successive delays add up.

    Attributes
    ----------
    kind_of
        The kind of each pair.
    by_delay
        The multiple of each delay's rate that each kind saw, shaped (kind, delay). On a regular
        schedule this is `Spans.covers`.
    other_rate
        The rate that each kind saw at ages outside those of the delays, such as before delay 0.
    """

    kind_of: Array
    by_delay: Array
    other_rate: Array | float = 0.0


class Misfit(NamedTuple):
    """How far single periods stray from a fit.

    Attributes
    ----------
    chi_square, cells
        Pearson's statistic at each delay, and the number of cells behind it.
    correlation
        That of neighbouring periods' residuals within a snapshot, from 0 to 0.95.
    """

    chi_square: Array
    cells: Array
    correlation: float


@dataclass(frozen=True)
class Hazards:
    """The fit of one regime.

    Attributes
    ----------
    growth
        The pairs of counts that it rests on.
    new, known
        For each delay, the deaths reported at it and those reported earlier, over the periods
        that show it. Sums over several delays are shared out as the fit expects.
    spans
        What the bootstrap resamples.
    exposure
        What single pairs are compared with.
    """

    growth: Growth
    new: Array
    known: Array
    spans: Spans
    exposure: Exposure

    @classmethod
    def fit(cls, growth: Growth, longest: int) -> "Hazards":
        """Fit delays 1 to `longest`. Downward revisions offset the other reports of their span."""
        keys, span_of = np.unique(
            growth.delay_before * (longest + 1) + growth.delay_after, return_inverse=True
        )
        delay_before, delay_after = np.divmod(keys[:, None], longest + 1)
        delays = np.arange(1, longest + 1)
        covers = ((delay_before < delays) & (delays <= delay_after)).astype(float)
        total = np.bincount(span_of, growth.count_after, len(keys)).astype(float)
        before = np.minimum(np.bincount(span_of, growth.count_before, len(keys)), total)
        spans = Spans(covers, new=total - before, known=before)
        new, known = spans.by_delay(_FIT_ITERATIONS)
        return cls(growth, new, known, spans, Exposure(span_of, covers))

    @cached_property
    def unknown(self) -> Array:
        """Whether a delay falls in a gap that no pair of snapshots spans.

        Delays past the longest spanned are not unknown: the method assumes that nothing is left.
        """
        spanned = self.spans.covers.any(axis=0)
        if not spanned.any():
            return ~spanned
        return ~spanned & (np.arange(len(spanned)) < np.flatnonzero(spanned)[-1])

    @property
    def corrected_known(self) -> Array:
        """`known` with Chapman's correction of one death, which the Bayesian mode uses.

        A backlog is in proportion to new / known. That ratio of Poisson counts is too high on
        average by about one part in `known`, an error that does not cancel in a sum of small
        series. A delay before which nothing was known gets nothing, and still has no estimate.
        """
        return np.asarray(self.known + np.minimum(self.known, 1))

    def completeness(self) -> Array:
        """Return the paper's estimate of the share reported by each delay from 0."""
        return self._completeness(self.new, self.known)

    def bayesian_completeness(self, prior_deaths: Array) -> Array:
        """Return that share with `prior_deaths` more at each delay, and `corrected_known`."""
        new = self.new + np.where(self.known > 0, prior_deaths, 0)
        return self._completeness(new, self.corrected_known)

    def _completeness(self, new: Array, known: Array) -> Array:
        return completeness(np.where(self.unknown, np.nan, hazard(new, known)))

    def lift_of_thin_delays(self) -> float:
        """Return the factor by which the adjusted counts exceed those of `smooth_thin_delays`."""
        at_risk = np.maximum(self.new + self.known, _TINY)
        smoothed = 1 - smooth_thin_delays(self.new, self.known) / at_risk
        raw = 1 - self.new / at_risk
        return float(np.prod(smoothed[raw > 0] / raw[raw > 0]))

    def bootstrap(self, rng: np.random.Generator, draws: int) -> Array:
        """Refit on counts drawn from the fit, and return the hazards shaped (draw, delay)."""
        spans, fitted = self.spans, hazard(self.new, self.known)
        refits = draws if spans.are_single else min(draws, _ITERATIVE_REFITS)
        total = np.round(spans.new + spans.known).astype(int)
        new_share = -np.expm1(-_rate(fitted) @ spans.covers.T)
        new = rng.binomial(total, new_share, (refits, len(total)))
        # A resample with nothing known earlier would imply infinitely many deaths.
        resampled = Spans(spans.covers, new.astype(float), np.maximum(total - new, HALF_DEATH))
        hazards = hazard(*resampled.by_delay(_REFIT_ITERATIONS, start=fitted))
        return hazards[np.arange(draws) % refits]

    @cached_property
    def misfit(self) -> Misfit:
        """The Pearson residuals of single pairs of counts, summarised."""
        growth, exposure = self.growth, self.exposure
        rate = _rate(hazard(self.new, self.known))
        pair_rate = (exposure.by_delay @ rate + exposure.other_rate)[exposure.kind_of]
        new_share = -np.expm1(-pair_rate)
        residuals = growth.count_after * (1 - new_share) - growth.count_before
        variance = growth.count_after * new_share * (1 - new_share)
        is_informative = (variance > _LEAST_VARIANCE) & (new_share < 1 - 1e-9)

        # A pair that spans several delays is shared among them in proportion to their rates.
        per_rate = np.where(is_informative, 1 / np.maximum(pair_rate, _TINY), 0)

        def by_delay(values_per_rate: Array) -> Array:
            by_kind = np.bincount(exposure.kind_of, values_per_rate, len(exposure.by_delay))
            return by_kind @ exposure.by_delay * rate

        return Misfit(
            chi_square=by_delay(per_rate * residuals**2 / np.maximum(variance, _LEAST_VARIANCE)),
            cells=by_delay(per_rate),
            correlation=_neighbour_correlation(growth, residuals),
        )


def hazard(new: Array, known: Array) -> Array:
    """Return the reverse hazard; zero where there are no deaths at all."""
    return new / np.maximum(new + known, _TINY)


def completeness(hazards: Array) -> Array:
    """Return the share reported by each delay from 0 to the longest, along the last axis.

    Examples
    --------
    >>> completeness(np.array([0.2, 0.1]))
    array([0.72, 0.9 , 1.  ])
    """
    remaining = np.cumprod(1 - hazards[..., ::-1], axis=-1)[..., ::-1]
    return np.concatenate([remaining, np.ones((*hazards.shape[:-1], 1))], axis=-1)


def smooth_thin_delays(new: Array, known: Array) -> Array:
    """Return `new`, but at the thin oldest delays what an isotonic regression of the hazard gives.

    A hazard scales every younger count. Those of the oldest delays rest on the first periods alone,
    and in a new outbreak two late deaths among its first five would nearly double them all.
    """
    from scipy.optimize import isotonic_regression

    at_risk = new + known
    is_thin = np.maximum.accumulate(at_risk[::-1])[::-1] < _THIN_SHARE * at_risk.max()
    falling = isotonic_regression(hazard(new, known), weights=at_risk + 1e-9, increasing=False).x
    return np.where(is_thin, falling * at_risk, new)


def _rate(hazards: Array) -> Array:
    return -np.log1p(-np.minimum(hazards, 1 - 1e-12))


def _neighbour_correlation(growth: Growth, residuals: Array) -> float:
    """Return the correlation of the residuals of successive periods within one snapshot."""
    order = np.lexsort((growth.period, growth.snapshot))
    is_adjacent = (np.diff(growth.period[order]) == 1) & (np.diff(growth.snapshot[order]) == 0)
    older, newer = residuals[order][:-1][is_adjacent], residuals[order][1:][is_adjacent]
    correlation = older @ newer / max(np.sqrt((older @ older) * (newer @ newer)), _TINY)
    return float(np.clip(correlation, 0, _MOST_CORRELATION))
