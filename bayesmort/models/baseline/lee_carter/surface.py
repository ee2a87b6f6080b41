"""The deaths and exposures of one population, by age and year."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort._core.counts import HALF_DEATH


@dataclass(frozen=True)
class Surface:
    """What the model learns from, and the exposures for which it forecasts.

    Attributes
    ----------
    names, first_ages
        The name and the youngest age of each row. An age that is not stated is infinite.
    dates
        The last day of every year, from the first of the reference or the targets to the last.
    deaths, exposure
        Shaped (age, year). Both are zero in a cell that is not learnt from, which then adds nothing
        to the likelihood.
    targets, target_exposure
        The indices in `dates` of the years to forecast, and their exposures, shaped (age, target).
    """

    names: list[str]
    first_ages: Array
    dates: Array
    deaths: Array
    exposure: Array
    targets: Array
    target_exposure: Array

    @cached_property
    def learnt(self) -> Array:
        """The indices of the years in which any age is learnt from."""
        return np.flatnonzero(self.exposure.any(axis=0))

    @cached_property
    def shares(self) -> Array:
        """Each age's share of the reference's deaths."""
        return self.deaths.sum(axis=1) / self.deaths.sum()

    def nearest(self, is_eligible: Array) -> Array:
        """Return for each row the eligible row that is nearest in age, the younger if two are."""
        ranks = self.first_ages.argsort(kind="stable").argsort()
        eligible = np.flatnonzero(is_eligible)
        eligible = eligible[ranks[eligible].argsort()]
        return eligible[np.abs(ranks[:, None] - ranks[eligible]).argmin(axis=1)]

    def borrowed_levels(self, log_rates: Array) -> Array:
        """Return how far each age's log rate lies above `log_rates`, which are shaped (age, year).

        Half a death is added to both the observed and the expected count. So an age without deaths
        has a finite level, and one in which nobody lived has just the rates that it was offered.
        """
        expected = (self.exposure * np.exp(log_rates)).sum(axis=1)
        return np.log((self.deaths.sum(axis=1) + HALF_DEATH) / (expected + HALF_DEATH))

    @cached_property
    def crude_levels(self) -> Array:
        """The log of each age's mean rate. One without deaths borrows from the nearest with any."""
        deaths, lived = self.deaths.sum(axis=1), self.exposure.sum(axis=1)
        source = self.nearest(deaths > 0)
        offered = np.log(deaths[source] / lived[source])
        return offered + self.borrowed_levels(offered[:, None])

    @cached_property
    def crude_index(self) -> Array:
        """The log of each year's deaths over those at the crude levels, interpolated in gaps."""
        usual = np.exp(self.crude_levels) @ self.exposure[:, self.learnt]
        ratios = (self.deaths[:, self.learnt].sum(axis=0) + HALF_DEATH) / (usual + HALF_DEATH)
        return np.interp(np.arange(len(self.dates)), self.learnt, np.log(ratios))


@dataclass(frozen=True)
class Projection:
    """The result of either mode, for every age.

    Attributes
    ----------
    expected
        The point forecast, shaped (age, target).
    means, counts
        Joint draws of the mean and of the count, shaped (draw, age, target).
    fitted
        The mean count in each cell of the surface, shaped (age, year).
    estimates
        Point values by name, each shaped (age,) or a single number.
    parameters
        Posterior draws by name, each shaped (draw, age) or (draw,).
    is_borrowed
        Which ages had too few deaths for a response of their own.
    """

    expected: Array
    means: Array
    counts: Array
    fitted: Array
    estimates: dict[str, Array]
    parameters: dict[str, Array]
    is_borrowed: Array
