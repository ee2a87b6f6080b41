"""Holding a total against the labels that may make it up, by their counts."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import compress
from typing import NamedTuple

import numpy as np

from bayesmort._core.arrays import Array

# The constants of this folder are listed in docs/explanation/sums.md.

# Parts make up their total if they come within this share of it. The rest is put down to deaths
# of unknown age, sex or place.
MOST_UNPLACED = 0.05
# A difference between a total and its parts is reported if it exceeds this share of the total.
NOTABLE_SHARE = 0.005

# Agencies round counts to multiples of up to this.
COARSEST_ROUNDING = 10
# A difference is put down to rounding up to this many standard deviations of the rounding error.
_ROUNDING_SDS = 3
# Keeps the share of parts without any deaths above zero, since callers test a share for truth.
_LEAST_SHARE = 1e-9

# Variances are compared only over at least this many periods.
LEAST_PERIODS = 20
# A series is too smooth to be compared if its variance is under this share of a Poisson count's.
LEAST_POISSON_SHARE = 0.5
# Two sums of separate deaths differ by at least their Poisson noise. If their difference has under
# this share of that variance, they hold the same deaths.
SAME_DEATHS_VARIANCE = 0.4
# A series that is not named as a total is taken for one only if its mean is this close to the sum.
_UNNAMED_TOTAL_TOLERANCE = 0.1


class _Aligned(NamedTuple):
    """A total, shaped (period,), and its parts, shaped (part, period), on the same periods."""

    total: Array
    parts: Array
    is_estimated: Array
    periods: Array


@dataclass(frozen=True)
class Counts:
    """The counts of some series in every period.

    Attributes
    ----------
    by_label
        The counts of each series, NaN where it has none.
    estimated
        How many periods, at the end, the fit estimates.
    filled
        How much of each count stands in for suppressed ones. None of it, for a label not given.
    """

    by_label: Mapping[str, Array]
    estimated: int = 0
    filled: Mapping[str, Array] = field(default_factory=dict)

    def size(self, label: str) -> float:
        """Return the deaths of one series in all periods."""
        return float(np.nansum(self.by_label[label]))

    def share_if_off(self, total: str, labels: list[str], tolerance: float) -> float | None:
        """Return the parts' share of a total, or None if they agree with it.

        They agree if they differ by no more than the share `tolerance` of the total, plus what
        rounding explains. The estimated periods are judged first and alone, since years of
        agreement would hide a new cause that only the total holds.
        """
        whole, parts, is_estimated, _ = self._aligned(total, labels)
        gaps = parts.sum(axis=0) - whole
        # Rounding errors are independent between periods, so their variance is half that of the
        # gap's first differences. A step is capped at what rounding every series could cause.
        steps = np.minimum(np.abs(np.diff(gaps)), COARSEST_ROUNDING * (len(labels) + 1))
        rounding_variance = (steps**2).sum() / max(2 * len(steps), 1)
        for span in (is_estimated, np.ones(len(whole), bool)):
            rounding = _ROUNDING_SDS * np.sqrt(rounding_variance * span.sum())
            if abs(gaps[span].sum()) > tolerance * whole[span].sum() + rounding:
                share = parts[:, span].sum() / max(whole[span].sum(), 1)
                return max(float(share), _LEAST_SHARE)
        return None

    def is_sum(self, total: str, labels: list[str]) -> bool:
        """Tell whether one series follows the sum of others as closely as only their total can."""
        whole, parts, *_ = self._aligned(total, labels)
        if len(whole) < LEAST_PERIODS or self._is_ruled_out(total, labels):
            return False
        gaps = whole - parts.sum(axis=0)
        # Series whose counts are mostly filled in are all smooth, and would pass for related. They
        # are known by their fractions, and count only if they agree exactly.
        is_noisy = whole.var() > LEAST_POISSON_SHARE * whole.mean()
        has_fractions = (whole % 1).any()
        if has_fractions and not is_noisy and gaps.any():
            return False
        # The variance of a difference of independent Poisson counts is the sum of their means.
        variance_if_separate = (2 * whole - gaps).mean()
        return bool(
            gaps.var() < SAME_DEATHS_VARIANCE * variance_if_separate
            and abs(gaps.mean()) < _UNNAMED_TOTAL_TOLERANCE * whole.mean()
        )

    def making_up(self, total: str, sure: list[str], maybe: list[str]) -> list[str]:
        """Return the labels that add up to a total, or the `sure` ones if no such set is found.

        In a least-squares regression of the total on all candidates, a part has a coefficient near
        1 and any other label one near 0.
        """
        candidates = [*sure, *maybe]
        whole, parts, *_ = self._aligned(total, candidates)
        coefficients = np.linalg.lstsq(parts.T, whole)[0]
        nearer_one = list(compress(candidates, coefficients > 0.5))
        for labels in (nearer_one, candidates):
            if labels and self.is_sum(total, labels):
                return labels
        return sure

    def _is_ruled_out(self, total: str, labels: list[str]) -> bool:
        """Tell whether what is shown and what is hidden prove that a series is not a total.

        Filled counts lack the noise that tells separate series apart. But a total is not hidden
        for being small while a part is large enough to be shown, nor zero while a part is hidden.
        """
        whole, parts, _, periods = self._aligned(total, labels)
        of_total, of_parts = self._filled([total], periods), self._filled(labels, periods)
        is_hidden = (of_total > 0) & (of_total == whole)
        shown_parts = parts.sum(axis=0) - of_parts
        return bool((is_hidden & (shown_parts > whole) | (whole == 0) & (of_parts > 0)).any())

    def _filled(self, labels: list[str], periods: Array) -> Array:
        """Return the deaths of some series, in each of the periods, that were filled in."""
        known = (self.filled[label][periods] for label in labels if label in self.filled)
        return sum(known, np.zeros(len(periods)))

    def _aligned(self, total: str, labels: list[str]) -> _Aligned:
        """Keep the periods in which all have a count or, if there is none, those of the total."""
        values = np.array([self.by_label[label] for label in (total, *labels)])
        shared = np.isfinite(values).all(axis=0)
        periods = np.flatnonzero(shared if shared.any() else np.isfinite(values[0]))
        values = np.nan_to_num(values[:, periods])
        return _Aligned(values[0], values[1:], periods >= len(shared) - self.estimated, periods)
