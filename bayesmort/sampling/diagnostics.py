"""Whether the draws of a series can be trusted, whichever samplers made them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import get_args

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.parts import Draws
from bayesmort.sampling.convergence import worst_case
from bayesmort.sampling.sample import Sample, SamplerName
from bayesmort.sampling.statistics import combine_statistics

# The largest of several hundred R-hats passes the usual 1.01 by chance on healthy chains.
WORST_R_HAT = 1.05
# The ESS must reach both this share of the draws and this number.
LEAST_ESS_SHARE = 0.1
_LEAST_ESS = 100
MOST_DIVERGENT_SHARE = 0.002
# With fewer draws, the estimated ESS of independent ones can fall under 10% by chance.
_ENOUGH_FOR_ESS = 400
# A grid is taken to cut off this many times the mass of its last cell.
_MASS_BEYOND_EDGE = 5
# An unmoved draw is still the approximation's, whose probabilities are taken to be off by this.
_UNMOVED_ERROR = 0.25
_NEGLIGIBLE_BIAS = 1e-12


@dataclass(frozen=True)
class Diagnostics:
    """The health of the draws of one series.

    Attributes
    ----------
    sampler
        ``"direct"``, ``"mcmc"``, ``"nuts"``, or ``"trace"`` for a user's own.
    r_hat, ess_bulk
        The worst over the reported quantities: every period's draws, and their totals. Predictions
        add independent noise, which makes these look sound whatever the posterior draws are. So
        `ess_bulk` is capped at the number of independent draws that those are worth.
    r_hat_parameters, ess_parameters
        The worst over the parameters that were sampled in chains.
    distinct_draws, unmoved_share, edge_mass
        What can go wrong with direct draws: they may be copies of a few, or have the faults
        that `DirectDraws` describes. NaN where no part measured them.
    statistics
        What the chains recorded beside each draw. It always includes ``diverging``.
    """

    sampler: str
    r_hat: float
    ess_bulk: float
    r_hat_parameters: float
    ess_parameters: float
    distinct_draws: float
    unmoved_share: float
    edge_mass: float
    statistics: Mapping[str, Array]

    @property
    def healthy(self) -> bool:
        """Whether the reported quantities can be trusted."""
        if self._direct_draws_are_faulty():
            return False
        if self.sampler == "direct":
            # A user's part may return draws that are dependent or blank without sampling a block.
            least = LEAST_ESS_SHARE * self._draws if self._draws >= _ENOUGH_FOR_ESS else 1
            # The ESS is NaN only where nothing is uncertain.
            return bool(np.isnan(self.ess_bulk) or self.ess_bulk >= least)
        if self._mixed_poorly(self.r_hat, self.ess_bulk):
            return False
        if self.statistics["diverging"].mean() > MOST_DIVERGENT_SHARE:
            return False
        # Nothing is known of a user's sampler, so its parameters must have mixed too.
        return self.sampler != "trace" or self.parameters_mixed

    @property
    def parameters_mixed(self) -> bool:
        """Whether the draws of the parameters can be trusted.

        They may mix poorly while the reported quantities are sound, as when two parameters can
        each explain the same stall in reporting.
        """
        return not self._mixed_poorly(self.r_hat_parameters, self.ess_parameters)

    @property
    def _draws(self) -> int:
        return len(self.statistics["diverging"])

    def _direct_draws_are_faulty(self) -> bool:
        worth = _direct_worth(self.distinct_draws, self.unmoved_share, self.edge_mass)
        # A user may ask for few draws. It is then enough that they are worth half their number.
        return worth < max(LEAST_ESS_SHARE * self._draws, min(_LEAST_ESS, self._draws / 2))

    def _mixed_poorly(self, r_hat: float, ess: float) -> bool:
        return bool(r_hat > WORST_R_HAT or ess < max(LEAST_ESS_SHARE * self._draws, _LEAST_ESS))


def diagnose(
    chains: int,
    reported_draws: Mapping[str, Array | Callable[[], Array]],
    samples: Sequence[Sample],
) -> Diagnostics:
    """Check the reported draws and their totals, and the posterior draws behind them.

    Parameters
    ----------
    chains
        The number of chains. Every array holds their draws one chain after another.
    reported_draws
        The quantities that a fit reports, each shaped (draw, period), or a function that
        returns such an array.
    samples
        Every run of a sampler that went into them. A part may have run none.
    """
    quantities = [it() if callable(it) else it for it in reported_draws.values()]
    totals = [np.nansum(values, axis=1, keepdims=True) for values in quantities]
    r_hat, ess = worst_case(np.hstack([*quantities, *totals]), chains)

    names = [sample.sampler for sample in samples]
    sampler = max(names, key=get_args(SamplerName).index, default="direct")
    direct = [sample for sample in samples if sample.sampler == "direct"]
    in_chains = [sample for sample in samples if sample.sampler != "direct"]

    distinct = _least([_distinct_draws(sample) for sample in direct])
    unmoved = max((it.unmoved for it in direct if it.unmoved is not None), default=np.nan)
    edge_mass = max((it.edge_mass for it in direct if it.edge_mass is not None), default=np.nan)
    ess = _least([ess, _direct_worth(distinct, unmoved, edge_mass)])

    mixing = [pair for sample in in_chains for pair in _mixing(sample.draws, chains)]
    r_hat_parameters = _greatest([r_hat for r_hat, _ in mixing])
    ess_parameters = _least([ess for _, ess in mixing])
    # Fresh noise in the predictions would hide a user's poor sampler, or chains that are stuck.
    if sampler == "trace" or np.isinf(r_hat_parameters):
        ess = _least([ess, ess_parameters])

    return Diagnostics(
        sampler=sampler,
        r_hat=r_hat,
        ess_bulk=ess,
        r_hat_parameters=r_hat_parameters,
        ess_parameters=ess_parameters,
        distinct_draws=distinct,
        unmoved_share=unmoved,
        edge_mass=edge_mass,
        statistics=combine_statistics([it.statistics for it in in_chains], len(quantities[0])),
    )


def _least(figures: Sequence[float]) -> float:
    """Return the smallest figure that is not NaN, or NaN if there is none."""
    return float(np.fmin.reduce([np.nan, *figures]))


def _greatest(figures: Sequence[float]) -> float:
    """Return the largest figure that is not NaN, or NaN if there is none."""
    return float(np.fmax.reduce([np.nan, *figures]))


def _mixing(parameters: Draws, chains: int) -> list[tuple[float, float]]:
    """Return the R-hat and ESS of each parameter. A part in which none moved is worth one draw."""
    found = [worst_case(values, chains) for values in parameters.values()]
    if found and np.isnan(found).all():
        return [(np.inf, 1.0)]
    return found


def _distinct_draws(sample: Sample) -> float:
    """Return the effective number of distinct draws in the variable that has fewest, or NaN.

    This is Kish's effective sample size, with each distinct draw weighted by its copies.
    """
    found = []
    for values in sample.draws.values():
        # Draws of an array are told apart by their sums.
        sums = np.nansum(np.reshape(values, (len(values), -1)), axis=1)
        # Whole numbers repeat by design.
        if (sums % 1).any():
            # So do the zeros of a quantity that is floored there, and each counts as distinct.
            copies = np.unique(sums[sums != 0], return_counts=True)[1]
            found.append(len(sums) ** 2 / ((copies**2).sum() + (sums == 0).sum()))
    # A user's own variables may include a constant, which is no fault while others vary.
    is_users = sample.unmoved is None
    if is_users:
        found = [number for number in found if number > 1] or found
    return float(min(found, default=np.nan))


def _direct_worth(distinct: float, unmoved_share: float, edge_mass: float) -> float:
    """Return the number of independent draws whose Monte Carlo error equals these faults, or NaN.

    Mass beyond a grid and unmoved draws each bias a probability. The probability at the median of
    n independent draws has a variance of 1 / (4 n), which is equated to the squared bias.
    """
    bias = np.fmax(_MASS_BEYOND_EDGE * edge_mass, _UNMOVED_ERROR * unmoved_share)
    worth = 0.25 / bias**2 if bias > _NEGLIGIBLE_BIAS else np.nan
    return _least([distinct, worth])
