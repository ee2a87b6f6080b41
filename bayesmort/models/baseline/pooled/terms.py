"""The shapes in time that all levels use, and how their effects go on into the target periods."""

from dataclasses import dataclass

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort._core.sampling import matrix_root
from bayesmort.models.baseline.adaptive.prepared import WEEKS_PER_YEAR
from bayesmort.models.baseline.pooled.settings import PooledSettings
from bayesmort.models.baseline.seasonal import harmonics

# The components from here on are random paths, and from the next on they are short-lived.
FIRST_PATH, FIRST_SHOCK = 3, 4


@dataclass(frozen=True)
class Terms:
    """The level, harmonics and trend, which are *regular*, and then waves from slow to fast.

    The waves are those in which a typical mixture of drift and shocks is uncorrelated, so each of
    the two nearly is.

    Attributes
    ----------
    basis
        Orthonormal columns, shaped (reference period, term).
    ahead
        The regular terms in the target periods, shaped (term, target).
    natural
        Turns their coefficients into those of a constant, plain harmonics and the years.
    spectra
        The variance that each component gives each term at a scale of 1.
    roots, links
        For each path: what turns standard normal noise into its terms followed by its targets, and
        the covariance of those terms and targets.
    """

    names: list[str]
    basis: Array
    ahead: Array
    natural: Array
    spectra: Array
    roots: Array
    links: Array

    @classmethod
    def of(cls, settings: PooledSettings, reference: Array, targets: Array, peak: float) -> "Terms":
        """Lay out periods that are given in years. Deaths `peak` at this angle of the year."""
        size, years = len(reference), np.r_[reference, targets]
        time, cycles = years - years.min(), np.arange(1, settings.harmonics + 1).repeat(2)
        columns = np.c_[np.ones(len(years)), harmonics(years, settings.harmonics), time]
        whole, triangle = np.linalg.qr(columns[:size], "complete")
        count = columns.shape[1]
        whole[:, :count] *= np.sign(np.diag(triangle))
        triangle = whole[:, :count].T @ columns[:size]
        regular = columns @ np.linalg.inv(triangle)

        # What the drift has of a line or a season cannot be told from those, and is left to them.
        detrend = np.eye(len(years))
        detrend[:, :size] -= regular @ regular[:size].T
        earlier, later = np.minimum.outer(time, time), np.maximum.outer(time, time)
        drift = earlier + settings.slope_drift**2 * earlier**2 * (3 * later - earlier) / 6
        winter = np.exp(settings.winter_shocks * np.cos(2 * np.pi * years - peak))
        shock = settings.shock_autocorrelation ** ((later - earlier) * WEEKS_PER_YEAR)
        kernels = [
            detrend @ drift @ detrend.T,
            shock * np.outer(winter, winter),
            1.0 * (later == earlier),
        ]

        rest = whole[:, count:]
        mixture = (kernels[0] + 4 * kernels[1])[:size, :size]
        basis = np.c_[regular[:size], rest @ np.linalg.eigh(rest.T @ mixture @ rest)[1][:, ::-1]]
        turn = np.eye(len(years))
        turn[:size, :size] = basis
        covariances = np.array([turn.T @ kernel @ turn for kernel in kernels])
        spectra = np.zeros((FIRST_PATH + len(kernels), size))
        kinds = np.r_[0, np.ones(len(cycles), int), 2]
        spectra[kinds, range(count)] = (np.diag(triangle) / np.r_[1, cycles**2, 1]) ** 2
        spectra[FIRST_PATH:] = np.diagonal(covariances, 0, 1, 2)[:, :size]
        spectra[FIRST_PATH, :count] = 0
        seasons = [f"{wave}{cycle}" for cycle in cycles[::2] for wave in ("cos", "sin")]
        return cls(
            names=["level", *seasons, "trend", *(f"wave {n + 1}" for n in range(size - count))],
            basis=basis,
            ahead=regular[size:].T,
            natural=np.linalg.inv(triangle),
            spectra=spectra,
            roots=np.array([matrix_root(it) for it in covariances]),
            links=covariances[:, :size],
        )

    @property
    def regular(self) -> int:
        """How many terms are regular."""
        return len(self.ahead)

    def carry_on(
        self, rng: np.random.Generator, effects: Array, scales: Array, variance: Array
    ) -> tuple[Array, Array]:
        """Draw the targets of some rows, given their effects and each one's scales and variance.

        Return what the paths add to the regular terms, and the part of it that is new shocks. A
        free path, corrected by what it implies about the effects, is a conditional draw.
        """
        size, count = effects.shape[1], self.regular
        sizes = scales.T[FIRST_PATH:, :, None]
        free = (
            sizes
            * rng.standard_normal((len(sizes), len(effects), self.roots.shape[1]))
            @ self.roots
        )
        implied = free[..., :size].sum(axis=0)
        steady = variance[:, :count] - (sizes**2 * self.spectra[FIRST_PATH:, None, :count]).sum(
            axis=0
        )
        implied[:, :count] += np.sqrt(np.maximum(steady, 0)) * rng.standard_normal(steady.shape)
        precision = np.divide(1, variance, np.zeros(variance.shape), where=variance > 0)
        wanted = np.r_[:count, size : self.roots.shape[1]]
        links = self.links[..., wanted]
        unknown = free[..., wanted] - sizes**2 * ((implied * precision) @ links)
        paths = (unknown + sizes**2 * ((effects * precision) @ links)).sum(axis=0)
        shocks = unknown[FIRST_SHOCK - FIRST_PATH :, :, count:].sum(axis=0)
        # The regular effects already hold the paths' share of them.
        return paths[:, count:] - paths[:, :count] @ self.ahead, shocks
