"""Simulation-based calibration (Talts and others, 2018) of the two generative models.

python benchmarks/calibration.py [SIMULATIONS]

Parameters are drawn from the prior and counts from them. If the sampler finds the posterior, the
rank of each true value among its draws is uniform.
"""

import sys
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from bayesmort.models.delay.adaptive.geometry import SCALES
from scipy.stats import kstest

import bayesmort as bm
from bayesmort.inference import nuts
from bayesmort.inference.request import Request
from bayesmort.models.baseline.adaptive.model import PARAMETERS
from bayesmort.models.specification import Sampler
from bayesmort.parts import Block, Draws

SAMPLER = Sampler(chains=1, draws=400, tune=400)


def with_data(block: Block, **values: np.ndarray) -> Block:
    """Return a block with other values of some data."""
    changed = {name: block.data[name]._replace(values=it) for name, it in values.items()}
    return replace(block, data={**block.data, **changed})


def calibrate(
    block: Block,
    observed: list[str],
    given: Callable[[Draws], Block],
    quantities: Callable[[Draws], Draws],
    simulations: int,
) -> pd.DataFrame:
    """Return how often central intervals hold each true value, and a test of its ranks."""
    rng, names = np.random.default_rng(0), [*block.keep, *observed]
    prior = nuts.draw_from_prior(nuts.assemble([block]), names, simulations, rng)
    truths, ranks = quantities(prior), []
    for number in range(simulations):
        simulated = given({name: prior[name][number] for name in observed})
        draws = quantities(nuts.sample(simulated, SAMPLER, number)[0])
        ranks.append({name: (draws[name] < truths[name][number]).mean() for name in truths})
    table = pd.DataFrame(ranks)
    held = {f"covered_{it}": 100 * ((table - 0.5).abs() < it / 200).mean() for it in (50, 90)}
    return pd.DataFrame(held | {"p_uniform": table.apply(lambda it: kstest(it, "uniform").pvalue)})


def baseline(simulations: int) -> pd.DataFrame:
    """Calibrate the structural baseline, whose filter only approximates the simulated shocks."""
    data = bm.simulate(regions={"Simulated city": 900}, years=4, weeks=26)
    history = Request(data.deaths, start=data.start).plan().series(0).history
    part = bm.load_model("adaptive").baseline
    block = part.block(history)

    def given(observed: Draws) -> Block:
        deaths = np.r_[observed["deaths"], history.deaths[history.first_target :]]
        # The pilot fit follows the new counts. The prior and the time of winter must not.
        fixed = {name: block.data[name].values for name in ("prior_coefficient_mean", "winter")}
        return with_data(part.block(replace(history, deaths=deaths)), **fixed)

    def quantities(draws: Draws) -> Draws:
        forecast = draws["trend_and_season"].sum(axis=1)
        others = {"trend": draws["coefficient"][:, 1], "trend and season, summed": forecast}
        return {name: draws[name] for name in PARAMETERS} | others

    return calibrate(block, ["deaths"], given, quantities, simulations)


def delay(simulations: int) -> pd.DataFrame:
    """Calibrate the adaptive delay model, given the noise scales that its pilot curve sets."""
    data = bm.simulate(regions={"Simulated town": 200}, weeks=8)
    series = Request(data.deaths, reports=data.reports, start=data.start).plan().series(0)
    part = bm.load_model("adaptive", {"delay.window": 5, "delay.linked_periods": 5}).delay
    block = part.block(series.triangle, np.full(len(series.triangle.dates), 200.0))
    # Axes that suit one triangle do not suit the prior's.
    size = len(block.coords["delay_axis"])
    block = with_data(block, delay_origin=np.zeros(size), delay_axes=np.eye(size))

    def given(observed: Draws) -> Block:
        return with_data(block, **{f"{name}_data": it for name, it in observed.items()})

    def quantities(draws: Draws) -> Draws:
        latest = {f"latest {it}": draws[f"delay_{it}"][:, -1] for it in ("log_odds", "log_excess")}
        return dict(zip(SCALES, draws["delay_scales"].T, strict=True)) | latest

    return calibrate(block, ["delay_new_share", "delay_reported"], given, quantities, simulations)


if __name__ == "__main__":
    for model in (baseline, delay):
        print(model.__name__, model(int(sys.argv[1]) if sys.argv[1:] else 200).round(3), sep="\n")
