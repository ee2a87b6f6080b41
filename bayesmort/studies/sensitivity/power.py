"""Prior sensitivity by power-scaling (Kallioinen and others, 2024), carried through to totals.

Weighting the draws of a total by a whole log prior would be wrong here: the Farrington posterior
is a product of weekly fits that are coupled after sampling, and the weights of fifty priors
degenerate. So each prior is scaled alone, within each factor of the posterior; the draws are
resampled by those weights; and the part forecasts again from them with the same random numbers.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from bayesmort._core.arrays import Array
from bayesmort.errors import InputError, count
from bayesmort.inference import arviz_compat
from bayesmort.inference.adjusting import Adjustment, adjust
from bayesmort.inference.fitting import forecast_series
from bayesmort.inference.groups import grouped_series
from bayesmort.inference.part_runs import BASELINE, DELAY, PartRun
from bayesmort.inference.recipe import Recipe
from bayesmort.inference.series_data import SeriesData
from bayesmort.messages import Message, message
from bayesmort.models.specification import Sampler
from bayesmort.parts import Block, Draws, Forecast
from bayesmort.sampling import assemble, sample_nuts, worst_case
from bayesmort.sampling.diagnostics import MOST_DIVERGENT_SHARE, WORST_R_HAT
from bayesmort.studies.sensitivity.runs import KeyedPlan

# Each prior is made weaker and stronger by these powers, which are symmetric on the log scale.
POWERS = (0.8, 1.25)
# ArviZ's thresholds for an influential prior and for usable importance weights.
SENSITIVE = 0.05
LARGEST_PARETO_K = 0.7
# Each posterior draw is forecast several times, to make at least this many, so that count noise
# does not pass for an effect. By judgement.
LEAST_FORECASTS = 10_000
# A total with less spread than this many deaths is constant, but for rounding.
_NO_SPREAD = 1e-9
_LOG_PRIOR = "log_prior_"
# The total that each part gives. A total's position here is part of the seed of its draws.
_TOTALS = ("expected", "adjusted")


def resampled_rows(weights: Array, rng: np.random.Generator) -> Array:
    """Resample systematically, leaving in its place every row that survives.

    Examples
    --------
    >>> resampled_rows(np.array([0.0, 0.25, 0.5, 0.25]), np.random.default_rng(0))
    array([2, 1, 2, 3])
    """
    size = len(weights)
    cumulative = np.cumsum(weights)
    copies_so_far = np.floor(cumulative / cumulative[-1] * size + rng.random()).astype(int)
    copies = np.diff(copies_so_far, prepend=0)
    rows = np.arange(size)
    # The further copies fill the places of the rows that are dropped. So most rows keep their
    # random numbers in the forecast, and the change of a total has little Monte Carlo error.
    further_copies = np.repeat(rows, np.maximum(copies - 1, 0))
    rows[copies == 0] = rng.permutation(further_copies)
    return rows


@dataclass(frozen=True)
class PriorSample:
    """NUTS draws of one block, with the log density of each prior at each draw.

    Attributes
    ----------
    draws, log_priors
        By the name of the variable or the prior, each shaped (draw, ...).
    dims
        The dimensions of both, after the draws.
    factors
        The dimensions along which the posterior is a product of independent factors.
    warning
        What to say if the chains were poor.
    """

    draws: Draws
    log_priors: Draws
    dims: Mapping[str, tuple[str, ...]]
    factors: tuple[str, ...]
    warning: Message | None = None

    def repeated(self, size: int) -> Draws:
        """Return the draws, each repeated to make `size`."""
        return {name: _recycled(values, size) for name, values in self.draws.items()}

    def scaled(self, prior: str, power: float, size: int) -> tuple[Draws, float]:
        """Return `size` draws with one prior raised to a power, and the worst Pareto k."""
        factors = [dim for dim in self.dims[prior] if dim in self.factors]
        log_prior = self._factors_first(self.log_priors[prior], prior, factors)
        draws, worst_k, rng = self.repeated(size), -np.inf, np.random.default_rng(0)
        # Writing to these views resamples `draws`. A variable that spans the factors stays as is.
        views = [
            self._factors_first(values, name, factors)
            for name, values in draws.items()
            if set(factors) <= set(self.dims[name])
        ]
        for factor in np.ndindex(log_prior.shape[: len(factors)]):
            terms = log_prior[factor]
            log_density = terms.reshape(len(terms), -1).sum(axis=1)
            weights, pareto_k = arviz_compat.smoothed_weights((power - 1) * log_density)
            rows = resampled_rows(_recycled(weights, size), rng)
            worst_k = np.fmax(worst_k, pareto_k)
            for view in views:
                view[factor] = view[factor][rows]
        return draws, float(worst_k)

    def _factors_first(self, values: Array, name: str, factors: list[str]) -> Array:
        """Return a view of a variable's draws, shaped (*factors, draw, ...)."""
        axes = [1 + self.dims[name].index(dim) for dim in factors]
        return np.moveaxis(values, axes, range(len(axes)))


def _recycled(values: Array, size: int) -> Array:
    return values[np.arange(size) % len(values)]


def _priors_of(model: Any) -> list[Any]:
    """Return the top-level priors. Scaling a hierarchical layer would change the model itself."""
    import pytensor.graph as graph

    free = set(model.free_RVs)
    top = [
        variable
        for variable in model.free_RVs
        if "flat" not in str(variable.owner.op).lower()
        and not free & set(graph.ancestors(variable.owner.inputs))
    ]
    return [*top, *(term for term in model.potentials if term.name.endswith("_prior"))]


def _define_with_priors(
    data: Mapping[str, Any], inner: Callable[..., None], **options: Any
) -> None:
    """Define a block by its own function `inner`, and record the log density of each prior."""
    import pymc as pm

    inner(data, **options)
    model = pm.modelcontext(None)
    for prior in _priors_of(model):
        density = pm.logp(prior, prior) if prior in model.free_RVs else prior
        pm.Deterministic(_LOG_PRIOR + prior.name, density)


def sample_with_priors(block: Block, sampler: Sampler, seed: int) -> PriorSample:
    """Run NUTS on a block, and keep the log density of its priors."""
    model = assemble([block])
    priors = [prior.name for prior in _priors_of(model)]
    extended = replace(
        block,
        define=_define_with_priors,
        options={**block.options, "inner": block.define},
        keep=(*block.keep, *(_LOG_PRIOR + name for name in priors)),
    )
    sample = sample_nuts(extended, sampler, seed)
    draws, diverging = sample.draws, sample.statistics["diverging"]
    r_hat = np.fmax.reduce([worst_case(draws[name], sampler.chains)[0] for name in block.keep])
    warning = None
    # Chains that never moved have no R-hat.
    if np.isnan(r_hat) or r_hat > WORST_R_HAT or diverging.mean() > MOST_DIVERGENT_SHARE:
        warning = message(
            "doubtful-sampling",
            f"sampling is doubtful (R-hat {r_hat:.2f}, {count(diverging.sum(), 'divergence')}).",
            "Raise sampler.tune or sampler.target_accept.",
            warn=True,
        )
    return PriorSample(
        {name: draws[name] for name in block.keep},
        {name: draws[_LOG_PRIOR + name] for name in priors},
        {name: tuple(model.named_vars_to_dims.get(name, ())) for name in (*block.keep, *priors)},
        block.factors,
        warning,
    )


@dataclass
class _Rescaled(PartRun):
    """A run that samples each block once, and may then serve one of them rescaled.

    `prior_samples` has a sample for each call of `sample`, and is shared between the runs of a
    part, so only the first of them runs NUTS. `replaced` has other draws to serve, by the call.
    """

    prior_samples: list[PriorSample] = field(default_factory=list)
    replaced: Mapping[int, Draws] = field(default_factory=dict)
    calls: int = 0

    def sample(self, block: Block) -> Draws:
        # The seed is drawn even if it is not needed, so that all runs go on with the same numbers.
        call, seed = self.calls, int(self.rng.integers(2**31))
        self.calls += 1
        if call == len(self.prior_samples):
            self.prior_samples.append(sample_with_priors(block, self.sampler, seed))
        return self.replaced.get(call) or self.prior_samples[call].repeated(self.draws)


class _Totals:
    """Draws of one series' total expected and adjusted deaths, from given posterior draws.

    Making it samples the posterior of both parts.

    Attributes
    ----------
    size
        The number of draws of a total, a multiple of the posterior's.
    samples
        By total, the posterior of each block that its part sampled.
    counted
        Which targets are summed.
    uncertain
        The names of the totals that have a model behind them.
    """

    def __init__(self, recipe: Recipe, series: SeriesData) -> None:
        self.recipe, self.series = recipe, series
        self.size = recipe.kept_draws * math.ceil(LEAST_FORECASTS / recipe.kept_draws)
        self.samples: dict[str, list[PriorSample]] = {name: [] for name in _TOTALS}
        # The delay model stays linked to this point forecast, whichever prior is scaled.
        self.expected = self._forecast({}).expected
        adjustment = self._adjust({})
        self.counted = np.isfinite(self.expected + adjustment.adjusted)
        if not self.counted.any():
            raise InputError("no period has both a released count and a baseline.")
        self.uncertain = ("expected",) if adjustment.counts is None else _TOTALS

    def draws(self, name: str, replaced: Mapping[int, Draws]) -> Array:
        """Return draws of a total, with the posterior of some of its part's blocks replaced."""
        counts: Array | None
        if name == "expected":
            # Most baselines centre their draws on a point that needs no sampling, which would undo
            # a prior's shift. In an altered run that point follows the posterior's draws.
            counts = self._forecast(replaced, altered=True).draws()
        else:
            counts = self._adjust(replaced).counts
        if counts is None:
            counts = np.tile(self.series.reported, (self.size, 1))
        return counts[:, self.counted].sum(axis=1)

    def _forecast(self, replaced: Mapping[int, Draws], altered: bool = False) -> Forecast:
        run = replace(self._run("expected", replaced), altered=altered)
        return forecast_series(self.recipe.model.baseline, self.series, run)

    def _adjust(self, replaced: Mapping[int, Draws]) -> Adjustment:
        run = self._run("adjusted", replaced)
        return adjust(self.recipe.model.delay, self.series, self.expected, run)

    def _run(self, name: str, replaced: Mapping[int, Draws]) -> _Rescaled:
        recipe = self.recipe
        entropy = (recipe.seed, self.series.identity, _TOTALS.index(name))
        return _Rescaled(
            "bayesian",
            self.size,
            recipe.level,
            entropy,
            recipe.model.sampler,
            prior_samples=self.samples[name],
            replaced=replaced,
        )


def scale_priors(keyed: KeyedPlan) -> dict[str, Any]:
    """Return, as plain values, how the totals of one series respond to each prior."""
    recipe = keyed.plan.recipe
    # The priors of a pooled baseline cannot be scaled series by series. Its group is not fitted
    # here, so its forecast refuses, and that reason reaches the user.
    parts = [DELAY] if recipe.model.baseline.traits().pools_series else [BASELINE, DELAY]
    (series,) = grouped_series(keyed.plan, numbers=[keyed.series], parts=parts)
    totals = _Totals(recipe, series)
    unscaled = {name: totals.draws(name, {}) for name in _TOTALS}
    rows, warnings = [], []
    for name in totals.uncertain:
        posteriors = totals.samples[name]
        if not any(posterior.log_priors for posterior in posteriors):
            cause = f"the model of {name} deaths exposes no prior."
            warnings.append(message("no-prior", cause, "Vary its keys instead.", warn=True))
        for call, posterior in enumerate(posteriors):
            if posterior.warning:
                warnings.append(posterior.warning)
            for prior in posterior.log_priors:
                label = prior.removesuffix("_prior")
                if len(posteriors) > 1:
                    label += f" ({call + 1})"
                scaled = [posterior.scaled(prior, power, totals.size) for power in POWERS]
                moved = [totals.draws(name, {call: draws}) for draws, _ in scaled]
                worst_k = max(pareto_k for _, pareto_k in scaled)
                rows += _rows(label, name, unscaled, moved, worst_k)
                if worst_k > LARGEST_PARETO_K:
                    cause = f"the weights of {label} are unreliable."
                    remedy = "Vary its key instead."
                    warnings.append(message("unreliable-weights", cause, remedy, warn=True))
    if not rows:
        raise InputError(" ".join(warning["text"] for warning in warnings))
    return {"rows": rows, "warnings": warnings}


def _rows(
    prior: str, part: str, totals: dict[str, Array], moved: list[Array], pareto_k: float
) -> list[dict[str, Any]]:
    """Return the response of the total `part`, whose draws are `moved`, and that of the excess."""

    def excess(sums: Mapping[str, Array]) -> Array:
        return sums["adjusted"] - sums["expected"]

    cases = {
        part: (totals[part], *moved),
        "excess": (excess(totals), *(excess(totals | {part: draws}) for draws in moved)),
    }
    return [
        {"prior": prior, "quantity": name, **response(*draws), "pareto_k": pareto_k}
        for name, draws in cases.items()
    ]


def response(base: Array, weaker: Array, stronger: Array) -> dict[str, Any]:
    """Measure how a total moves between the two `POWERS`, for each doubling of the power."""

    def spread(draws: Array) -> float:
        # The mean absolute deviation, scaled to a normal's standard deviation. Unlike that, it is
        # stable under heavy tails.
        return float(np.abs(draws - draws.mean()).mean() * np.sqrt(np.pi / 2))

    if min(map(spread, (base, weaker, stronger))) < _NO_SPREAD:
        return {"sensitivity": 0.0, "sensitive": False, "shift": 0.0, "width_ratio": 1.0}
    # The slopes of the mean and of the log spread in the log of the power.
    span = np.log(POWERS[1] / POWERS[0])
    shift = (stronger.mean() - weaker.mean()) / span
    stretch = np.log(spread(stronger) / spread(weaker)) / span
    # ArviZ's diagnostic needs the log prior as a function of the total. This is the one that
    # shifts and stretches the total as the forecasts did.
    ordered = np.sort(base)
    normal_scores = ndtri((np.arange(len(base)) + 0.5) / len(base))
    log_prior = shift / spread(base) * normal_scores + stretch * (normal_scores**2 - 1)
    # ArviZ takes the draws for a chain, so they must not come sorted.
    order = np.random.default_rng(0).permutation(len(base))
    value = arviz_compat.prior_sensitivity(ordered[order], log_prior[order])
    return {
        "sensitivity": value,
        "sensitive": value >= SENSITIVE,
        "shift": float(shift * np.log(2)),
        "width_ratio": float(2**stretch),
    }
