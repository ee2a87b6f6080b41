"""Sampling the pools of a run, and giving each series its forecast from them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bayesmort._core import limits
from bayesmort._core.arrays import Array
from bayesmort.errors import UnusableSeries
from bayesmort.models.baseline.pooled.fast import run_chain
from bayesmort.models.baseline.pooled.forecasts import PoolDraws
from bayesmort.models.baseline.pooled.model import as_block
from bayesmort.models.baseline.pooled.pools import Pools
from bayesmort.models.baseline.pooled.prediction import Prediction
from bayesmort.parts import (
    Block,
    Draws,
    Group,
    History,
    Labelled,
    PartModel,
    Run,
    Share,
    take_steps,
)
from bayesmort.sampling import r_hat_and_ess


@dataclass(frozen=True)
class _SampledPool:
    """A pool's draws, the run that made them, and the draws of its two worst-mixed scales."""

    draws: PoolDraws
    run: Run
    worst_scales: Draws


def first_pool_model(pools: Pools) -> PartModel:
    """Return the PyMC model of the first pool, which holds the finest series."""
    if not pools.pools:
        raise next(iter(pools.failures.values()))
    prediction = Prediction(pools.pools[0])
    members = pools.members[0].tolist()

    def sample_point(run: Run) -> Array:
        draws = _sample(prediction, run).draws
        return np.array([draws.point(row) for row in range(len(members))])

    return PartModel(
        _block(prediction),
        lambda run: prediction.steps(),
        members=members,
        sample_point=sample_point,
    )


def shares(
    pools: Pools, group: Group[History], is_whole_run: bool
) -> Iterator[Share[History] | UnusableSeries]:
    """Sample each pool, and return each series' history with its forecast as `shared`.

    The forecasts are cut out one at a time, since together they are as large as the pool's draws.
    """
    sampled = [
        _sample(Prediction(pool), group.run_of(members[0]))
        for pool, members in zip(pools.pools, pools.members, strict=True)
    ]
    pool_and_row = {
        position: (number, row)
        for number, members in enumerate(pools.members)
        for row, position in enumerate(members.tolist())
    }

    def share_of(position: int) -> Share[History] | UnusableSeries:
        if position in pools.failures:
            return pools.failures[position]
        history, notes = group.members[position], pools.notes[position]
        if position in pool_and_row:
            number, row = pool_and_row[position]
            forecast = sampled[number].draws.forecast(row, history, notes)
        else:
            number, rows, ratio = pools.totals[position]
            forecast = sampled[number].draws.total(rows, ratio, history, notes)
        details = dict(forecast.details)
        # Sums take series with one number for joint, so among several groups the core numbers them.
        if is_whole_run:
            details["pool_number"] = Labelled((), number + 1)
        own_parameters = {name: it.values for name, it in forecast.parameters.items()}
        return Share(
            replace(history, shared=replace(forecast, details=details)),
            sampled_in=sampled[number].run,
            parameters=sampled[number].worst_scales | own_parameters,
        )

    return map(share_of, range(len(group.members)))


def _block(prediction: Prediction) -> Block:
    """Return a pool's PyMC model, with the chain that samples it without PyMC."""
    return replace(as_block(prediction.pool), chain=partial(run_chain, prediction))


def _sample(prediction: Prediction, run: Run) -> _SampledPool:
    remedy = "Lower sampler.draws, or estimate fewer periods or series."
    size = run.draws * prediction.pool.target_offset.size
    limits.check(size, limits.POOLED_DRAWS, "The pooled model", "drawn values", remedy)
    # The Gibbs sampler's draws have the means already, and NUTS's get them here. The counts are
    # drawn later, series by series.
    draws = take_steps([prediction.means_step()], run.sample(_block(prediction)), run.rng)
    pool_draws = PoolDraws(prediction, draws, run.entropy)
    return _SampledPool(pool_draws, run, _worst_scales(draws, run.chains))


def _worst_scales(draws: Draws, chains: int) -> Draws:
    """Pick the scales with the highest R-hat and the lowest ESS, which bear on every series."""
    scales = draws["scale"].reshape(len(draws["scale"]), -1)
    scales = scales[:, np.ptp(scales, axis=0) > 0]
    if not scales.size:
        return {}
    r_hat, ess = r_hat_and_ess(scales.T.reshape(scales.shape[1], chains, -1))
    return {"scale": scales[:, [r_hat.argmax(), ess.argmin()]]}
