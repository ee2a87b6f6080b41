"""A reporting delay that changes over time, linked to the baseline by a latent excess."""

from collections.abc import Sequence

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.data.series import Triangle
from bayesmort.errors import InputError, UnusableSeries
from bayesmort.models.delay.adaptive.completion import steps
from bayesmort.models.delay.adaptive.effects import EffectMaps
from bayesmort.models.delay.adaptive.geometry import SCALES
from bayesmort.models.delay.adaptive.model import make_block
from bayesmort.models.delay.adaptive.settings import AdaptiveDelaySettings
from bayesmort.models.delay.adaptive.unlinked import unlinked
from bayesmort.models.delay.revisions import Revisions
from bayesmort.parts import Block, Labelled, Mode, Note, Nowcast, Run, Step, take_steps

__all__ = ["AdaptiveDelay"]

_BAYESIAN_ONLY = (
    "The adaptive delay model is Bayesian only. Use --mode bayesian, or the paper's delay model: "
    "--set delay.kind=brookmeyer."
)


class AdaptiveDelay(AdaptiveDelaySettings):
    """Nowcast from the growth of counts between snapshots, and from the baseline.

    The log odds that a death is still unreported follow a curve in the age of its period, moved
    by stalls, by drift and by slow and fast cohorts of periods. Times are in weeks, for monthly
    data too, but in days for daily data. The keys marked *learnt* are the
    medians of log-normal priors.

    Attributes
    ----------
    min_completeness
        Periods less complete than this are withheld. By default none is.
    window
        How many of the latest snapshots are used.
    linked_periods
        How many of the latest periods with a count are linked to the baseline.
    horizon
        The age from which a count is taken as final.
    decay
        Before any data, the odds of being unreported fall as this power of age.
    roughness
        How far the curve may depart from that power law.
    memory
        The time over which drift and cohort effects fade by a factor of e.
    tails
        The degrees of freedom of every Student-t distribution. Fewer give heavier tails.
    stall_sd, drift_sd, cohort_sd
        Learnt. The changes in log odds that last one snapshot, that last several, and that stay
        with a run of periods.
    batch_sd
        Learnt. The relative change in all the stragglers' growth at one snapshot.
    scatter, straggler_scatter
        Learnt. The noise in growth beyond that of counting, in the bulk of the reports and among
        the stragglers.
    scatter_power
        The variance of a backlog grows as this power of its size: 1 for counts, 2 for a ratio.
    pooling_power
        Periods share batches, so pooling n of them divides the scatter by only n to this power.
    straggler_share
        The unreported share at which the bulk of the reports gives way to stragglers.
    departure_memory
        The time over which periods share their departures from the fitted backlog.
    future_sd, straggler_future_sd
        The uncertainty in the latest log odds that no amount of past growth removes.
    straggler_allowance
        Added to the stragglers' latest log odds for batches to come, which a fit to the typical
        growth leaves out.
    level_sd
        The baseline's lasting error, on the log scale.
    excess_sd
        Learnt. The size of waves of log excess.
    excess_memory, excess_momentum
        The time over which a wave fades by a factor of e, and for which a rise tends to go on.
    surge
        How much further waves rise than they dip. 0 makes them symmetric.
    noise_sd
        Learnt. The relative noise of a period's deaths beyond Poisson's.
    scale_spread
        The standard deviation of the log of every learnt scale.

    Examples
    --------
    >>> AdaptiveDelay(window=26).min_completeness
    0.0
    """

    def nowcast(self, triangle: Triangle, expected: Array, run: Run) -> Nowcast:
        """Estimate the final count of every period that has a count."""
        if run.mode != "bayesian":
            raise InputError(_BAYESIAN_ONLY)
        maps, expected = self._maps(triangle, expected)
        revisions = Revisions.of(triangle)
        draws = run.sample(make_block(maps, expected, padded=True))
        draws = take_steps(revisions.applied(steps(maps, expected), triangle), draws, run.rng)
        counts = triangle.reported + draws["delay_backlog"]
        completeness = np.where(np.isnan(triangle.reported), np.nan, 1.0)
        completeness[maps.open_periods] = np.median(draws["delay_completeness"], axis=0)
        completeness /= 1 - revisions.recurring
        cdf = maps.completeness_by_delay(np.median(draws["delay_effects"], axis=0))
        return Nowcast(
            counts=counts,
            adjusted=np.median(counts, axis=0),
            completeness=completeness,
            parameters={
                f"delay_{name}": Labelled((), values)
                for name, values in zip(SCALES, draws["delay_scales"].T, strict=True)
            },
            details={"delay_cdf": Labelled(("delay_period", "delay"), cdf)},
            coords={
                "delay_period": triangle.snapshots[maps.snapshots],
                "delay": np.arange(cdf.shape[1]),
            },
            notes=[*_notes(maps), revisions.note(triangle, modelled=True)],
        )

    def block(self, triangle: Triangle, expected: Array) -> Block:
        """Return this part's share of the PyMC model, with no padding among its observations."""
        return make_block(*self._maps(triangle, expected), padded=False)

    def steps(self, triangle: Triangle, expected: Array) -> Sequence[Step]:
        """Return the steps from the posterior to the deaths still to be reported."""
        return Revisions.of(triangle).applied(steps(*self._maps(triangle, expected)), triangle)

    def describe(self, mode: Mode) -> str:
        """Say what this part does, for a methods section."""
        return (
            "Counts are adjusted for reporting delay by a Bayesian model of their growth over the "
            f"latest {self.window} snapshots at most, in which the delay drifts, stalls and "
            f"differs between periods. The latest {self.linked_periods} periods are linked to the "
            "baseline by a latent excess, which does not feed back into the baseline."
        )

    def _maps(self, triangle: Triangle, expected: Array) -> tuple[EffectMaps, Array]:
        maps = EffectMaps(triangle, self)
        if not len(maps.growth.period) or not len(maps.open_periods):
            raise UnusableSeries(
                "no recent period has a count in two snapshots, so nothing shows how counts grow. "
                "Give reports from two or more dates, or leave the reports out to take the counts "
                "as complete."
            )
        return unlinked(maps) if np.isnan(expected).all() else (maps, expected)


def _notes(maps: EffectMaps) -> list[Note]:
    triangle, growth = maps.triangle, maps.growth
    blank = np.isnan(triangle.reported[triangle.first_target :])
    return [
        Note("downward revisions were netted against the growth of nearby periods.", growth.falls),
        Note("periods have no count in any snapshot, and so no adjusted count.", int(blank.sum())),
        Note(
            "series have no deaths in any pair of snapshots, so their delay is the prior's.",
            int(not len(growth.total)),
            warn=True,
        ),
    ]
