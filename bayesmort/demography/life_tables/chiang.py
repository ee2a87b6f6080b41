"""Life tables on plain arrays: Chiang's variances, and his tables with a cause added or deleted."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesmort._core.arrays import Array

# The fraction of an interval that those who die in it live, where nothing else says: half, but a
# tenth in a first interval that ends by this age, whose deaths are mostly of newborns.
USUAL_FRACTION_LIVED = 0.5
INFANT_FRACTION_LIVED = 0.1
EARLY_CHILDHOOD_END = 5
# Graduation fits a parabola to the deaths, which does not describe their steep fall after birth.
FIRST_GRADUATED_AGE = 10
# In a table from counts, the graduated `a` and the deaths depend on each other, so it iterates.
GRADUATION_ROUNDS = 8


@dataclass(frozen=True)
class Schedule:
    """Mortality by age. Age is the last axis, and any axes before it hold draws.

    Attributes
    ----------
    edges
        The ages that bound the intervals, up to infinity.
    q
        The probability of dying in each interval, which is 1 in the last.
    a
        The years lived in each interval by those who die in it. In the last interval that is
        the life expectancy.
    sampling_variance
        The sampling variance of `q`, and in the last interval that of `a`. NaN if unknown.

    Examples
    --------
    >>> table = from_counts(np.array([0, 50, np.inf]), np.array([0, 40]), np.array([900, 800]))
    >>> table.expectancy
    array([70., 20.])
    """

    edges: Array
    q: Array
    a: Array
    sampling_variance: Array

    @cached_property
    def widths(self) -> Array:
        """The length of each interval."""
        return widths_of(self.edges)

    @cached_property
    def survivors(self) -> Array:
        """The share of those who enter the table who reach each interval."""
        alive = np.cumprod(1 - self.q[..., :-1], axis=-1)
        return np.concatenate([np.ones_like(self.q[..., :1]), alive], axis=-1)

    @cached_property
    def years_per_entrant(self) -> Array:
        """The years lived in each interval by somebody who reaches it."""
        return self.widths * (1 - self.q) + self.a * self.q

    @property
    def person_years(self) -> Array:
        """The years lived in each interval for each birth."""
        return self.survivors * self.years_per_entrant

    @property
    def rates(self) -> Array:
        """Deaths for each year lived."""
        return self.q / self.years_per_entrant

    @cached_property
    def expectancy(self) -> Array:
        """The life expectancy at the start of each interval."""
        return _backward_recursion(self.years_per_entrant, 1 - self.q)

    @property
    def variance(self) -> Array:
        """Chiang's variance of each life expectancy, with Silcocks's term for the last interval."""
        # The delta method: this is how fast life expectancy falls as an interval's `q` rises.
        derivative = self.widths[:-1] - self.a[:-1] + self.expectancy[1:]
        own_variance = np.append(derivative**2, 1.0) * self.sampling_variance
        return _backward_recursion(own_variance, (1 - self.q) ** 2)

    @property
    def left_at_death(self) -> Array:
        """The life expectancy at the mean age at which people die in each interval."""
        through = self.a[:-1] / self.widths[:-1]
        inside = (1 - through) * self.expectancy[:-1] + through * self.expectancy[1:]
        return np.append(inside, self.expectancy[-1])

    def scaled(self, ratio: Array, graduate: bool = False) -> "Schedule":
        """Multiply each interval's hazard by `ratio`: above 1 to add a cause, below to delete one.

        `a` moves as it would under a constant hazard. With `graduate` it follows Box 4.2 of
        Preston, Heuveline and Guillot. The variance is that of `ratio` times as many deaths.
        """
        with np.errstate(divide="ignore", invalid="ignore"):
            hazard = -np.log1p(-self.q)
            q = -np.expm1(-ratio * hazard)
            q[..., -1] = 1.0
            if graduate:
                # This overshoots about threefold, so it serves only where no parabola fits.
                a = self.widths - ratio * self.q / q * (self.widths - self.a)
            else:
                a = self.a + self.widths * (
                    _fraction_lived(ratio * hazard) - _fraction_lived(hazard)
                )
            a = np.where(q > 0, np.clip(a, 0, self.widths), self.a)
            a[..., -1] = self.a[..., -1] / ratio[..., -1]
            sampling_variance = self.sampling_variance * ratio * ((1 - q) / (1 - self.q)) ** 2
            sampling_variance[..., -1] = self.sampling_variance[..., -1] / ratio[..., -1] ** 3
        table = Schedule(self.edges, q, a, sampling_variance)
        return table.graduated() if graduate else table

    def graduated(self) -> "Schedule":
        """Take `a` from a parabola through the deaths of three intervals of equal width."""
        deaths, n = self.survivors * self.q, self.widths
        with np.errstate(divide="ignore", invalid="ignore"):
            a = n[1:-1] * (0.5 + (deaths[2:] - deaths[:-2]) / (24 * deaths[1:-1]))
        fits = (n[1:-1] == n[:-2]) & (n[1:-1] == n[2:]) & (a > 0) & (a < n[1:-1])
        fits &= self.edges[1:-2] >= FIRST_GRADUATED_AGE
        return replace(self, a=np.r_[self.a[0], np.where(fits, a, self.a[1:-1]), self.a[-1]])

    def merged(self, edges: Array) -> "Schedule":
        """Join intervals, keeping survivors and life expectancies at `edges` as they are."""
        starts = np.searchsorted(self.edges, edges[:-1])
        q = 1 - np.multiply.reduceat(1 - self.q, starts)
        n = widths_of(edges)
        lived = np.add.reduceat(self.person_years, starts) / self.survivors[starts]
        with np.errstate(divide="ignore", invalid="ignore"):
            a = np.where(q > 0, (lived - n * (1 - q)) / q, n / 2)
            sampling_variance = (1 - q) ** 2 * np.add.reduceat(
                self.sampling_variance / (1 - self.q) ** 2, starts
            )
        sampling_variance[-1] = self.variance[starts[-1]]
        return Schedule(edges, q, a, sampling_variance)


def widths_of(edges: Array) -> Array:
    """Return the length of each interval. Nobody lives through the last, so it counts as 0."""
    return np.append(np.diff(edges[:-1]), 0.0)


def _backward_recursion(own: Array, carried: Array) -> Array:
    """Solve ``x[i] = own[i] + carried[i] * x[i + 1]``, which never divides by few survivors."""
    total = np.array(own, float)
    for age in range(total.shape[-1] - 2, -1, -1):
        total[..., age] += carried[..., age] * total[..., age + 1]
    return total


def _fraction_lived(hazard: Array) -> Array:
    """Return the fraction of an interval lived by those who die in it, under a constant hazard."""
    # `hazard` is cumulative over the interval. Near zero, a series avoids cancellation.
    large = np.clip(hazard, 1e-3, 500)
    return np.where(hazard < 1e-3, 0.5 - hazard / 12, 1 / large - 1 / np.expm1(large))


def usual_years_lived(edges: Array) -> Array:
    """Return half of each closed interval, but a tenth of one that holds only early childhood."""
    widths = widths_of(edges)
    is_early = (edges[:-1] == 0) & (edges[1:] <= EARLY_CHILDHOOD_END)
    return widths * np.where(is_early, INFANT_FRACTION_LIVED, USUAL_FRACTION_LIVED)


def from_rates(edges: Array, rates: Array, a: Array | None = None) -> Schedule:
    """Build a table from deaths per person-year. Where `a` is NaN the usual value stands in."""
    n = np.broadcast_to(widths_of(edges), rates.shape)
    usual = usual_years_lived(edges) * np.ones(rates.shape)
    a = usual if a is None else np.where(np.isnan(a), usual, a)
    # With a rate this high, deaths at `a` would outnumber the living: hold the hazard constant.
    high = (a * rates >= 1) & (n > 0)
    a[high] = n[high] * _fraction_lived(n[high] * rates[high])
    q = np.ones(rates.shape)
    q[..., :-1] = (n * rates)[..., :-1] / (1 + (n - a) * rates)[..., :-1]
    a[..., -1] = 1 / rates[..., -1]
    return Schedule(edges, q, a, np.full(q.shape, np.nan))


def from_counts(
    edges: Array, deaths: Array, exposure: Array, a: Array | None = None, graduate: bool = False
) -> Schedule:
    """Build a table, with its variances, from deaths and person-years."""
    table = from_rates(edges, deaths / exposure, a)
    if graduate:
        for _ in range(GRADUATION_ROUNDS):
            table = from_rates(edges, deaths / exposure, table.graduated().a)
    return replace(table, sampling_variance=binomial_variance(table, deaths))


def binomial_variance(table: Schedule, deaths: Array) -> Array:
    """Return the sampling variances of a table that rests on these numbers of deaths."""
    variance_for_one_death = np.append(table.q[:-1] ** 2 * (1 - table.q[:-1]), table.a[-1] ** 2)
    return np.divide(
        variance_for_one_death, deaths, out=np.zeros(len(variance_for_one_death)), where=deaths > 0
    )


def losses_by_age(better: Schedule, worse: Schedule) -> Array:
    """Split the gap in life expectancy at birth among the intervals, by Arriaga's method."""
    gap = worse.survivors * (better.expectancy - worse.expectancy)
    return gap - np.concatenate([gap[..., 1:], np.zeros_like(gap[..., :1])], axis=-1)
