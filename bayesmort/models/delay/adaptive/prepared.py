"""From a triangle to the normal vector whose scales are sampled: sections 1 to 8 of `model.py`."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.data.series import Triangle
from bayesmort.errors import UnusableSeries
from bayesmort.models.delay.adaptive.cells import Cells, rounding_unit
from bayesmort.models.delay.adaptive.departures import Departures
from bayesmort.models.delay.adaptive.excess import Excess
from bayesmort.models.delay.adaptive.held_back import Shortfalls, find_shortfalls
from bayesmort.models.delay.adaptive.link import linearise
from bayesmort.models.delay.adaptive.mode import find_mode_and_outliers
from bayesmort.models.delay.adaptive.normal import Moments, Rows, ScaledNormal, covariance_at
from bayesmort.models.delay.adaptive.pilot import Pilot, fit_pilot
from bayesmort.models.delay.adaptive.scales import SCALES, scale_prior
from bayesmort.models.delay.adaptive.settings import AdaptiveDelaySettings
from bayesmort.models.delay.adaptive.sharing import shared_departures
from bayesmort.models.delay.revisions import Revisions
from bayesmort.models.delay.slips import slips

# All of these were set by judgement, and not tuned on record.
# A snapshot with under this share of the usual changes is a copy with a correction or two.
_LEAST_NEWS = 0.01
# Daily counts use this many times `window` snapshots, to show their weekdays.
_DAILY_WINDOW_FACTOR = 4
# They link this many times `linked_periods`, for the same reason.
_DAILY_LINKED_FACTOR = 2
# This many times the linked periods have a backlog of their own in the model. Older open periods
# follow the oldest of those, which bounds the size of the matrices.
_MODELLED_FACTOR = 3
# The cap on a log backlog. A count that is less complete says nothing.
LARGEST_BACKLOG = 12.0
# Added to the variance of a count with a shortfall, which then says next to nothing of the excess.
_SHORTFALL_VARIANCE = 1.0


@dataclass(frozen=True)
class Prepared:
    """All that is fixed about one series before its scales are sampled.

    Attributes
    ----------
    departures
        The cells, the modelled periods and the pilot.
    excess
        The linked periods and their baseline.
    revisions
        The recurring falls that were taken out of the counts.
    normal
        The vector (y, z, d, x), less its prior mean.
    mode
        The posterior mode of the scales, as a point of `normal`.
    shared_mean
        The prior mean of d, which is zero unless the series shares a register.
    working_means
        M, the counts about which the linked ones were linearised.
    shortfalls
        The linked periods whose deaths may be held back.
    """

    departures: Departures
    excess: Excess
    revisions: Revisions
    normal: ScaledNormal
    mode: Array
    shared_mean: Array
    working_means: Array
    shortfalls: Shortfalls

    @property
    def cells(self) -> Cells:
        """The observed growth."""
        return self.departures.cells

    @property
    def pilot(self) -> Pilot:
        """The curve of the usual backlog."""
        return self.departures.pilot

    @property
    def triangle(self) -> Triangle:
        """The cleaned counts: as published, less copies, slips and the falls that recur."""
        return self.pilot.triangle

    @cached_property
    def departures_at_mode(self) -> Moments:
        """The posterior of d, with the scales at their mode."""
        d = slice(len(self.departures.periods))
        wanted = self.normal.conditional(self.normal.scales(self.mode))
        return Moments(wanted.mean[d] + self.shared_mean, wanted.covariance[d, d])


def prepare(triangle: Triangle, expected: Array, keys: AdaptiveDelaySettings) -> Prepared:
    """Prepare one series, or raise `UnusableSeries`. `expected` is all NaN without a baseline."""
    triangle = _without_copies_and_slips(triangle)
    unit = rounding_unit(triangle)
    triangle, revisions = _without_recurring_falls(triangle)
    if not (np.isfinite(triangle.counts).sum(axis=1) > 1).any():
        raise _nothing_grows()
    baseline = None if np.isnan(expected).all() else expected

    if not keys.shared or triangle.register is None:
        departures = _choose_rows(fit_pilot(triangle, keys), keys, unit)
        return _assemble(departures, baseline, revisions)

    register_counts = np.where(np.isfinite(triangle.counts), triangle.register, np.nan)
    pooled, pooled_revisions = _without_recurring_falls(replace(triangle, counts=register_counts))
    register_pilot = fit_pilot(pooled, keys)
    register = _assemble(_choose_rows(register_pilot, keys, 1), None, pooled_revisions)
    departures = _choose_rows(fit_pilot(triangle, keys, register_pilot), keys, unit)
    shared = shared_departures(departures, register.departures, register.departures_at_mode)
    return _assemble(departures, baseline, revisions, shared)


def _without_copies_and_slips(given: Triangle) -> Triangle:
    """Leave out the snapshots that are nearly copies, and blank the slips."""
    triangle = given.published(_LEAST_NEWS)
    counts = triangle.counts.copy()
    counts[slips(triangle)] = np.nan
    # A correction in a snapshot that was left out still counts as the period's latest.
    shown = np.flatnonzero(np.isfinite(triangle.reported))
    counts[shown, triangle.latest_snapshot[shown]] = given.reported[shown]
    return replace(triangle, counts=counts)


def _without_recurring_falls(triangle: Triangle) -> tuple[Triangle, Revisions]:
    revisions = Revisions.of(triangle)
    counts = triangle.counts * revisions.kept[triangle.ages.clip(0)]
    return replace(triangle, counts=counts), revisions


def _nothing_grows() -> UnusableSeries:
    return UnusableSeries(
        "no recent period has a count in two snapshots, so nothing shows how counts grow.",
        remedy="Give reports from two or more dates, or leave the reports out to take the counts "
        "as complete.",
    )


def _most_linked(pilot: Pilot, keys: AdaptiveDelaySettings) -> int:
    return keys.linked_periods * (_DAILY_LINKED_FACTOR if pilot.is_daily else 1)


def _choose_rows(pilot: Pilot, keys: AdaptiveDelaySettings, unit: int) -> Departures:
    """Choose the cells that are observed, and the periods whose backlog is modelled.

    `unit` is that to which the counts were rounded.
    """
    if not len(pilot.open_periods):
        raise _nothing_grows()
    window = keys.window * (_DAILY_WINDOW_FACTOR if pilot.is_daily else 1)
    modelled = pilot.open_periods[-_MODELLED_FACTOR * _most_linked(pilot, keys) :]
    return Departures(Cells.of(pilot, window, unit), modelled, keys)


def _assemble(
    departures: Departures,
    expected: Array | None,
    revisions: Revisions,
    shared: Moments | None = None,
) -> Prepared:
    """Join the departures to the excess. `shared` is the register's component of (g, d)."""
    cells, triangle, keys = departures.cells, departures.pilot.triangle, departures.keys
    if shared is None:
        shared = Moments(np.zeros(len(departures)), np.zeros((len(departures), len(departures))))

    linked = departures.periods[-_most_linked(departures.pilot, keys) :]
    rows = Rows(cells=len(cells), modelled=len(departures.periods), linked=len(linked))
    counts = triangle.reported[linked]
    completeness = np.exp(-np.minimum(departures.pilot_backlog[-rows.linked :], LARGEST_BACKLOG))
    baseline = None if expected is None else expected[linked]
    excess = Excess.of(triangle.dates[linked], counts, completeness, baseline, keys)
    prior = scale_prior(keys, excess.has_baseline)

    # The covariance of the waves and the Poisson noise depend on a first fit, and come after it.
    covariances = _covariances_without_waves(departures, excess, shared, rows)
    waves = SCALES.index("excess_sd")
    extra_growth = cells.extra_growth - shared.mean[: rows.cells]
    link = linearise(
        counts=counts,
        usual=excess.baseline * completeness * np.exp(-shared.mean[-rows.linked :]),
        completeness=completeness,
        extra_growth=extra_growth,
        excess=excess,
        rows=rows,
        other_covariance=covariance_at(covariances, prior.medians),
        excess_sd=prior.medians[waves],
    )
    covariances[1 + waves] = rows.from_excess(excess.wave_covariance(link.fitted_excess))
    covariances[0, rows.responses, rows.responses] += 1 / link.working_means

    observed = np.r_[extra_growth, link.responses]
    unfitted = ScaledNormal(observed, covariances, prior.medians, prior.root)
    mode, normal = find_mode_and_outliers(unfitted, rows.cells)

    shortfalls = Shortfalls.none(rows.linked)
    if expected is not None and excess.has_baseline:
        # The wanted rows end in d and x of the linked periods.
        fitted = normal.conditional(normal.scales(mode)).mean[-2 * rows.linked :].reshape(2, -1)
        fitted[0] += shared.mean[-rows.linked :]
        shortfalls = find_shortfalls(departures.pilot, expected, linked, fitted, keys.held_back)
    if shortfalls.is_short.any():
        short, unlinked = rows.responses[shortfalls.is_short], covariances.copy()
        unlinked[0, short, short] += _SHORTFALL_VARIANCE
        mode, normal = find_mode_and_outliers(replace(unfitted, covariances=unlinked), rows.cells)
    return Prepared(
        departures=departures,
        excess=excess,
        revisions=revisions,
        normal=normal,
        mode=mode,
        shared_mean=shared.mean[rows.cells :],
        working_means=link.working_means,
        shortfalls=shortfalls,
    )


def _covariances_without_waves(
    departures: Departures, excess: Excess, shared: Moments, rows: Rows
) -> Array:
    """Return `ScaledNormal.covariances`, with zeros in the place of `excess_sd`."""
    fixed = rows.from_departures(departures.fixed_covariance() + shared.covariance)
    fixed += rows.from_excess(excess.fixed_covariance())
    by_scale = {
        name: rows.from_departures(covariance)
        for name, covariance in departures.unit_covariances().items()
    }
    by_scale["excess_sd"] = np.zeros_like(fixed)
    by_scale["noise_sd"] = rows.from_excess(np.eye(rows.linked))
    return np.array([fixed, *(by_scale[name] for name in SCALES)])
