"""Downward revisions: how far a final count may lie below the latest.

Delay models describe growth, with any fall netted against the reports at its delay. What is left
is here: the net falls that recur at a delay, which move the estimate, and the chance of a fall
in any one period, which widens its interval.
"""

from dataclasses import dataclass

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort._core.counts import draw_counts
from bayesmort.data.series import Triangle
from bayesmort.models.delay.growth import Growth
from bayesmort.parts import Note, Step

# A net fall recurs if its snapshots agree at this level, which allows for testing every delay.
_SIGNIFICANCE = 0.001
# Falls matter where they would take this share of a count.
_NOTABLE_SHARE = 0.005


@dataclass(frozen=True)
class Revisions:
    """What the later delays take from each period, as shares of its count.

    Attributes
    ----------
    recurring
        The net falls that are a rule of the register.
    kept
        What those leave of a count at each delay.
    falls, squares
        All lasting falls, and the sum of their squared sizes in deaths, over the count.
    """

    recurring: Array
    kept: Array
    falls: Array
    squares: Array

    @classmethod
    def of(cls, triangle: Triangle, first: int = 0) -> "Revisions":
        """Measure the falls of the periods from index `first` on, and apply them to those."""
        growth, size = (
            Growth.from_triangle(triangle, first),
            int(triangle.delays.max(initial=0)) + 2,
        )
        # A dip that is made good later takes nothing from the final count.
        peaks = np.fmax.accumulate(triangle.counts[:, ::-1], axis=1)[:, ::-1]
        lasting = peaks[growth.period, growth.snapshot] - peaks[growth.period, growth.snapshot + 1]
        enter, leave = (
            np.bincount(it + 1, growth.count_before, size + 1)[:size]
            for it in (growth.delay_before, growth.delay_after)
        )
        exposed = np.maximum((enter - leave).cumsum(), 1)

        def by_delay(values: Array) -> Array:
            return np.bincount(growth.delay_after, values, size) / exposed

        def ahead(rates: Array) -> Array:
            later = rates[::-1].cumsum()[::-1][triangle.reported_delay + 1]
            return np.where(np.arange(len(later)) >= first, later, 0)

        net = np.minimum(by_delay(-growth.added) * _recurs(growth, size), 0.99)
        recurring = -np.expm1(ahead(np.log1p(-net)))
        beyond = lasting - net[growth.delay_after] * growth.count_before
        falls = np.clip(ahead(by_delay(lasting)), recurring, 1)
        kept = np.r_[np.cumprod(1 - net[:0:-1])[::-1], 1]
        return cls(recurring, kept, falls, ahead(by_delay(np.where(lasting > 0, beyond**2, 0))))

    def applied(self, steps: list[Step], triangle: Triangle) -> list[Step]:
        """Let the last of a delay model's steps, its backlog, fall below zero."""
        if not self.falls.any():
            return steps
        *earlier, last = steps
        reported, some = np.nan_to_num(triangle.reported), self.falls > 0
        size = np.maximum(self.squares[some] / self.falls[some], 1)

        def delay_backlog(rng: np.random.Generator, delay_growth: Array) -> Array:
            grown, backlog = (
                reported[some] + np.nan_to_num(delay_growth[:, some]),
                delay_growth.copy(),
            )
            # The growth is net of the falls that do not recur, so as many deaths come in as go.
            netted = draw_counts(rng, grown * (self.falls - self.recurring)[some], 1.0)
            backlog[:, some] += netted - draw_counts(rng, grown * self.falls[some], size)
            return np.maximum(backlog, -reported)

        growth = Step("delay_growth", last.function, last.inputs, last.coords)
        return [*earlier, growth, Step.of(delay_backlog, **last.coords)]

    def note(self, triangle: Triangle, modelled: bool) -> Note:
        """Say where falls lower the estimate, or warn that the paper's method ignores them."""
        shares = (self.recurring if modelled else self.falls)[triangle.first_target :]
        shares = shares[np.isfinite(triangle.reported[triangle.first_target :])]
        text = "periods are lowered for the downward revisions that recur at later delays."
        if not modelled:
            text = (
                "periods may yet be revised downwards, but the paper's method cannot go "
                "below the latest count. Use the Bayesian mode."
            )
        detail = f"Past revisions took up to {shares.max(initial=0):.1%} of a count."
        return Note(text, int((shares >= _NOTABLE_SHARE).sum()), not modelled, detail)


def _recurs(growth: Growth, size: int) -> Array:
    """Mark each run of delays with net falls on which the snapshots agree. One clean-up is none."""
    from scipy.special import stdtr

    falls = np.bincount(growth.delay_after, growth.added, size) < 0
    run = np.cumsum(np.diff(falls, prepend=False) & falls) * falls
    recurs = np.zeros(size, bool)
    for number in range(1, run.max() + 1):
        own = growth.take(run[growth.delay_after] == number)
        snapshot = np.unique(own.snapshot, return_inverse=True)[1]
        added, before = (np.bincount(snapshot, it) for it in (own.added, own.count_before))
        if (count := len(added)) > 1:
            left = added - before * added.sum() / before.sum()
            # Each removal is at least as uncertain as a count.
            error = np.sqrt(np.maximum(left @ left * count / (count - 1), -added.sum()))
            recurs[run == number] = stdtr(count - 1, added.sum() / error) < _SIGNIFICANCE
    return recurs
