"""The rolling fit of many series: the cutoff, imputation, and which weeks can be fitted."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.data.series import History
from bayesmort.models.baseline.farrington.regression import Reference, Regressions, fit_regressions
from bayesmort.models.baseline.farrington.settings import FarringtonSettings
from bayesmort.models.baseline.farrington.windows import Windows, reference_windows

# Fewer spare weeks than this say next to nothing about the dispersion.
_LEAST_FREEDOM = 3
# A trend is not carried where its error alone has this many times the variance of a count. That
# is reached when the window has shrunk to a year and two months, three years before the target.
_MOST_TREND_LEVERAGE = 3


@dataclass(frozen=True)
class Rolling:
    """The fits of one series, from week `first` of its history to its last target.

    With imputation, `first` may precede the targets: later windows need those weeks' values.
    """

    first: int
    windows: Windows
    reference: Reference
    fits: Regressions
    supported: Array

    @property
    def weeks(self) -> Array:
        """The index in the history of every fitted week."""
        return self.first + np.arange(len(self.supported))

    def targets(self, history: History) -> slice:
        """Return the fits that are of target weeks."""
        return slice(history.first_target - self.first, None)

    @property
    def imputed(self) -> Array:
        """Whether each window holds imputed weeks."""
        return self.fits.imputed > 0

    def influence(self, trend_precision: float = 0.0) -> Array:
        """Return how a relative change in each real count moves the log of each prediction.

        Shaped (fitted week, week of the history). An imputed week passes on the influence of the
        counts behind it, and so adds no information of its own.
        """
        fits, reference = self.fits, self.reference
        information = fits.information + fits.dispersion * trend_precision
        lever = (reference.time - fits.level_time) * -fits.level_time[0] / information
        cells = fits.weights * fits.fitted * lever
        own = (fits.weights * reference.exposure * np.exp(fits.trend * reference.time))[:, 0]
        cells[:, 0] += own / np.maximum(own.sum(axis=0), 1e-300)

        weeks = self.weeks
        matrix = np.zeros((len(weeks), weeks[-1] + 1))
        member, level, row = np.nonzero(reference.used & self.supported)
        matrix[row, weeks[row] - self.windows.lags[member, level, row]] = cells[member, level, row]
        for target in np.flatnonzero(self.imputed):
            is_imputed = (reference.used & ~reference.observed)[..., target]
            sources = weeks[target] - self.windows.lags[..., target][is_imputed]
            shares = matrix[target, sources].copy()
            matrix[target, sources] = 0
            matrix[target] += shares @ matrix[sources - self.first]
        return matrix

    def reference_fit(self, targets: slice, stride: int) -> tuple[Array, Array]:
        """Return the mean and variance of each real count in the earliest fit that uses it.

        Neighbouring targets share nearly all their weeks, so one in every `stride` is enough.
        """
        fitted = np.full((2, self.weeks[-1] + 1), np.nan)
        rows = np.arange(len(self.supported))[targets][self.supported[targets]]
        for row in (rows[-1], *rows[::stride][::-1]):
            seen = self.reference.observed[..., row]
            weeks = self.first + row - self.windows.lags[..., row][seen]
            fitted[0][weeks] = mean = self.fits.fitted[..., row][seen]
            fitted[1][weeks] = mean * self.fits.dispersion[row]
        return fitted[0], fitted[1]

    def standard_error(self) -> Array:
        """Return the standard error of each log prediction, counting real weeks only."""
        error, imputed = self.fits.standard_error, self.imputed
        if not imputed.any():
            return error
        before = self.reference.observed & ~imputed
        typical = max(self.reference.counts[before].mean(), 1e-3) if before.any() else np.inf
        passed_on = np.sqrt(self.fits.dispersion * (self.influence() ** 2).sum(axis=1) / typical)
        return np.where(imputed, np.maximum(error, passed_on), error)


def fit_rolling(settings: FarringtonSettings, histories: Sequence[History]) -> list[Rolling]:
    """Fit every target week of series that share their dates."""
    shared = histories[0]
    end, cutoff = len(shared.dates), shared.cutoff
    imputing = settings.after_cutoff == "impute" and cutoff + settings.skip_recent + 1 < end
    first = min(shared.first_target, cutoff) if imputing else shared.first_target
    windows = reference_windows(
        shared.dates[first].item(),
        end - first,
        settings.years,
        settings.half_window,
        settings.periods,
        settings.skip_recent,
    )
    deaths = np.array([history.deaths for history in histories])
    excluded = settings.excluded(shared) & (np.arange(end) < cutoff)
    deaths[:, excluded] = np.nan
    population = None
    if settings.population_offset:
        population = np.array([history.required_population() for history in histories])
    least_dispersion = np.ones(len(histories))

    # A window can hold only weeks fitted more than `skip_recent` weeks earlier, so imputation
    # advances in strides of that length.
    stride = settings.skip_recent + 1
    stops = [*range(cutoff + stride, end, stride), end] if imputing else [end]
    parts = []
    for start, stop in zip([first, *stops], stops, strict=False):
        weeks = np.arange(start, stop)
        lags = windows.lags[..., weeks - first]
        reference = _gather(deaths, population, weeks, lags, shared, least_dispersion)
        fits = fit_regressions(
            reference,
            trend=settings.wants_trend,
            threshold=settings.reweight_threshold if settings.reweight else None,
            drop_high=settings.drop_high_trend,
        )
        anchors, known = windows.anchors[:, weeks - first], end if imputing else cutoff
        supported = _supported(settings, deaths, weeks, anchors, fits, known)
        wanted = (lags > 0) & (weeks - lags < known) & ~excluded[np.maximum(weeks - lags, 0)]
        used = reference.sizes[1].reshape(supported.shape)
        supported &= 2 * used >= wanted.sum(axis=(0, 1))
        if settings.wants_trend and (thin := 2 * used < (lags > 0).sum(axis=(0, 1))).any():
            leverage = _trend_leverage(reference.take(np.flatnonzero(thin)))
            supported[thin] &= leverage < _MOST_TREND_LEVERAGE
        parts.append((reference, fits, supported))
        if imputing:
            expected = np.where(supported, fits.levels[0].reshape(supported.shape), np.nan)
            deaths[:, weeks[weeks >= cutoff]] = expected[:, weeks >= cutoff]
            if start == first:
                # Imputed weeks sit on the curve; the last window without any sets a floor.
                least_dispersion = fits.dispersion.reshape(supported.shape)[:, -1]
    return [_one_series(first, windows, parts, index) for index in range(len(histories))]


def _gather(
    deaths: Array,
    population: Array | None,
    weeks: Array,
    lags: Array,
    shared: History,
    least_dispersion: Array,
) -> Reference:
    """Lay the reference weeks out as (member, level, series × target)."""
    series = len(deaths)
    source = np.maximum(weeks - lags, 0)[:, :, None, :]
    cells = source + (np.arange(series) * deaths.shape[1])[:, None]
    counts = deaths.take(cells)
    used = np.isfinite(counts) & ((lags > 0) & (lags <= weeks))[:, :, None, :]
    counts[~used] = 0
    flat = (*lags.shape[:2], -1)
    if population is None:
        exposure = np.ones((1, 1, series * len(weeks)))
    else:
        exposure = np.where(used, population.take(cells) / population[:, weeks], 1).reshape(flat)
    return Reference(
        counts=counts.reshape(flat),
        used=used.reshape(flat),
        observed=(used & (source < shared.cutoff)).reshape(flat),
        # Padding takes the time of its level's first member, which keeps ranges honest.
        time=np.tile(-np.where(lags > 0, lags, lags[:1]) / shared.periods_per_year, series),
        exposure=exposure,
        least_dispersion=np.repeat(least_dispersion, len(weeks)),
    )


def _supported(
    settings: FarringtonSettings,
    deaths: Array,
    weeks: Array,
    anchors: Array,
    fits: Regressions,
    known: int,
) -> Array:
    """Say which fits, shaped (series, target), rest on enough history before the index `known`."""
    offsets = np.arange(-settings.half_window, settings.half_window + 1)[:, None, None]
    source = weeks - anchors + offsets
    inside = (source >= 0) & (anchors - offsets > settings.skip_recent)
    if settings.wants_trend:
        # The few weeks that the cutoff leaves of a year would set the trend all by themselves.
        inside &= source[-1] < known
    years_seen = (np.isfinite(deaths[:, np.maximum(source, 0)]) & inside).any(axis=1).sum(axis=1)
    began = np.isfinite(deaths).argmax(axis=1)[:, None] <= source[-1, -1]
    enough = fits.freedom >= _LEAST_FREEDOM
    # Within a single year the trend cannot be told from the season.
    return began & (years_seen >= min(settings.years, 2)) & enough.reshape(began.shape)


def _trend_leverage(reference: Reference) -> Array:
    """Return the variance that the trend gives each prediction, over that of one count."""
    used, time = reference.used, reference.time
    middle = (used * time).sum(axis=0) / np.maximum(used.sum(axis=0), 1)
    return middle[0] ** 2 / np.maximum((used * (time - middle) ** 2).sum(axis=(0, 1)), 1e-9)


def _one_series(
    first: int, windows: Windows, parts: list[tuple[Reference, Regressions, Array]], index: int
) -> Rolling:
    pieces = []
    for reference, fits, supported in parts:
        own = slice(index * supported.shape[1], (index + 1) * supported.shape[1])
        pieces.append((reference.take(own), fits.take(own), supported[index]))
    if len(pieces) == 1:
        return Rolling(first, windows, *pieces[0])
    references, regressions, flags = zip(*pieces, strict=True)
    reference, fits = (
        replace(
            group[0],
            **{
                field.name: np.concatenate([getattr(piece, field.name) for piece in group], axis=-1)
                for field in fields(group[0])
            },
        )
        for group in (references, regressions)
    )
    return Rolling(first, windows, reference, fits, np.concatenate(flags))
