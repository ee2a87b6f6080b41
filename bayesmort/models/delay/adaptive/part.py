"""`AdaptiveDelay`, the part that the core calls. The equations are in `model.py`."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort._core.counts import HALF_DEATH
from bayesmort.data.calendars import mean_days
from bayesmort.data.series import REPEATED_SNAPSHOTS, Triangle
from bayesmort.models.delay.adaptive.model import make_block
from bayesmort.models.delay.adaptive.prediction import prediction_steps
from bayesmort.models.delay.adaptive.prepared import Prepared, prepare
from bayesmort.models.delay.adaptive.scales import SCALES
from bayesmort.models.delay.adaptive.settings import RETIRED, AdaptiveDelaySettings
from bayesmort.parts import (
    DelayTraits,
    Group,
    Labelled,
    Mode,
    Note,
    Nowcast,
    PartModel,
    Run,
    Share,
    all_series,
    require_bayesian,
    take_steps,
)
from bayesmort.parts.groups import with_register

# This was set by judgement, and not tuned on record.
# In the delay distribution that is shown for one snapshot, the pilot counts as this many deaths a
# period, which steadies that of a small series. It moves no nowcast.
_PILOT_DEATHS = 50


class AdaptiveDelay(AdaptiveDelaySettings):
    """Nowcast from how a series' counts grew, stalled and fell, and from the baseline.

    A count's backlog departs from a pilot curve by stalls, drift, slow and fast periods, scatter
    and revisions. The size of each is learnt from the series; keys marked *learnt* are the medians
    of their log-normal priors. Times are in weeks. The module `model` has the equations.

    Attributes
    ----------
    min_completeness
        Periods less complete than this are withheld. By default none is.
    shared
        Whether a series borrows the curve and the stalls of the run's series with its snapshots.
    window, linked_periods
        How many of the latest snapshots inform the scales and the present backlog, and how many
        of the latest periods are linked to the baseline. Days take four times and twice as many.
    horizon
        The age from which a count is taken as final.
    decay, roughness
        The prior of the pilot of weeks or months: the power of age by which late reports thin
        out, and how far the log of their rate may curve.
    stall_sd, drift_sd, cohort_sd
        Learnt. The share of a period's reports that a snapshot misses, and the changes in the log
        odds of being unreported that last for several snapshots or stay with a run of periods.
    scatter, straggler_scatter
        Learnt. The noise in growth beyond that of counting, in the bulk and in the late tail.
    scale_spread
        The standard deviation of the log of a learnt scale, before a factor of 0.27 to 1.6.
    memory
        The time over which drift and cohort effects fade by a factor of e.
    scatter_power
        The variance of a backlog grows as this power of its size: 1 for counts, 2 for a ratio.
    straggler_share
        The unreported share at which the bulk of the reports gives way to the late tail.
    tails
        The degrees of freedom of the nowcast's Student-t error. Fewer give heavier tails.
    straggler_future_sd, revision_sd
        What no history rules out: the relative error of the late tail's backlog, and the scale of
        revisions to a count that is four weeks old.
    held_back
        The greatest probability that the deaths missing from a count far below the baseline are
        held back for a batch. With 0 no batch is allowed for.
    level_sd
        The baseline's lasting error, on the log scale.
    excess_sd, noise_sd
        Learnt. The size of the smooth log excess, and the noise of a period beyond Poisson's.
    excess_memory, excess_momentum
        The time over which the excess fades by a factor of e, and for which a rise tends to go on.
    surge
        How much faster the excess moves where it is high.
    batch_sd, pooling_power, departure_memory, future_sd, straggler_allowance
        Accepted and ignored, with a warning that says what does their work.

    Examples
    --------
    >>> AdaptiveDelay(window=26).min_completeness
    0.0
    """

    def nowcast(self, triangle: Triangle, expected: Array, run: Run) -> Nowcast:
        """Estimate the final count of every period that has a count."""
        require_bayesian(run.mode, "adaptive delay model", "delay.kind=brookmeyer")
        series = prepare(triangle, expected, self)
        posterior = run.sample(make_block(series, padded=True))
        draws = take_steps(prediction_steps(series, triangle), posterior, run.rng)
        counts = triangle.reported + draws["delay_backlog"]
        adjusted = counts.mean(axis=0)

        completeness = np.where(np.isnan(series.triangle.reported), np.nan, 1.0)
        completeness[series.pilot.open_periods] = draws["delay_completeness"].mean(axis=0)
        # That is of the cleaned counts. The published ones still hold what recurring falls take.
        completeness /= 1 - series.revisions.recurring
        # The draws of a shortfall are nearly complete or far from it, and their mean is neither.
        short = np.isin(triangle.dates, series.excess.dates[series.shortfalls.is_short])
        completeness[short] = ((triangle.reported + HALF_DEATH) / (adjusted + HALF_DEATH))[short]

        snapshots, cdf = self._delay_distributions(series, adjusted)
        return Nowcast(
            counts=counts,
            adjusted=adjusted,
            completeness=completeness,
            parameters={
                f"delay_{name}": Labelled((), values)
                for name, values in zip(SCALES, draws["delay_scales"].T, strict=True)
            },
            details={"delay_cdf": Labelled(("delay_period", "delay"), cdf)},
            coords={"delay_period": snapshots, "delay": np.arange(cdf.shape[1])},
            notes=self._notes(series, triangle, expected),
        )

    def pymc_model(self, triangle: Triangle, expected: Array) -> PartModel:
        """Return the model of the scales, and the steps to the deaths still to be reported."""
        series = prepare(triangle, expected, self)
        steps = prediction_steps(series, triangle)
        # The users' model holds all but the last step, the counts, even without predictions.
        block = replace(make_block(series, padded=False), recorded=steps[:-1])
        return PartModel(block, steps=lambda run: steps)

    def fit_group(self, group: Group[Triangle]) -> Iterable[Share[Triangle]]:
        """Give each series the pooled counts of all, as its `Triangle.register`."""
        return with_register(group)

    def traits(self) -> DelayTraits:
        """State that it runs Markov chains, and with `shared` borrows between all series."""
        return replace(
            super().traits(), is_slow=True, group_key=all_series if self.shared else None
        )

    def describe(self, mode: Mode) -> str:
        """Say what this part does, for a methods section."""
        others = ", with the other series of their register" if self.shared else ""
        return (
            "Counts are adjusted for reporting delay by a Bayesian model of how they grew, stalled "
            f"and fell between past snapshots{others}. The latest periods are linked to any "
            "baseline by a latent excess, which does not feed back into it."
        )

    def _delay_distributions(self, series: Prepared, final: Array) -> tuple[Array, Array]:
        """Return the latest snapshots, and the share of the `final` count in each by delay.

        The shares are shaped (snapshot, delay). A delay that a snapshot lacks takes the pilot's.
        """
        pilot, triangle = series.pilot, series.triangle
        recent = slice(-self.window, None)
        periods = np.arange(len(final))
        usual = np.exp(-pilot.log_backlog(periods[:, None], pilot.ages))
        shares = (triangle.counts + _PILOT_DEATHS * usual) / (final[:, None] + _PILOT_DEATHS)
        shares = np.where(np.isnan(shares), usual, shares)[:, recent]

        period_days = mean_days(triangle.frequency)
        longest = int(pilot.horizon / period_days)
        ages = np.round(np.arange(longest + 1) * period_days).astype(int)
        cdf = np.tile(np.exp(-pilot.log_backlog(periods[-1:], ages)), (shares.shape[1], 1))
        delays = triangle.delays[:, recent]
        period, snapshot = np.nonzero((delays >= 0) & (delays <= longest))
        cdf[snapshot, delays[period, snapshot]] = shares[period, snapshot]
        # An older period can lag behind a younger one, which a distribution cannot show.
        return triangle.snapshots[recent], np.maximum.accumulate(cdf, axis=1).clip(0, 1)

    def _notes(self, series: Prepared, given: Triangle, expected: Array) -> list[Note]:
        triangle, cells = series.triangle, series.cells
        blank = np.isnan(triangle.reported[triangle.first_target :])
        return [
            Note(
                "downward revisions count as negative growth.",
                int((cells.growth.added < 0).sum()),
                code="downward-revisions",
            ),
            Note.on(
                triangle.dates[triangle.first_target :][blank],
                "periods have no count in any snapshot but copies, and so no adjusted count.",
                code="only-copied-snapshots",
            ),
            Note(
                REPEATED_SNAPSHOTS,
                len(given.snapshots) - len(triangle.snapshots),
                code="repeated-snapshots",
            ),
            Note(
                "series have counts so far above their baseline that the nowcast does not use it.",
                int(not series.excess.has_baseline and not np.isnan(expected).all()),
                code="baseline-not-used",
            ),
            Note(
                "series have delay.shared on, but no other in the run has their snapshots.",
                int(self.shared and given.register is None),
                warn=True,
                code="nothing-to-share",
                remedy="Select the others too; in build_model, with where, and this one with "
                "series.",
            ),
            Note(
                "series have no deaths in any pair of snapshots, so their delay is the prior's.",
                int(not len(cells)),
                warn=True,
                code="delay-from-prior",
                remedy="Sum small series, or give more snapshots.",
            ),
            series.shortfalls.note(series.excess.dates),
            series.revisions.note(triangle, modelled=True),
            *(
                Note(
                    f"series have delay.{key} set, which no longer acts.",
                    warn=True,
                    code="retired-key",
                    remedy=f"See {replacement}.",
                )
                for key, replacement in RETIRED.items()
                if getattr(self, key) is not None
            ),
        ]
