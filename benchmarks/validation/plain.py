"""The preset `plain`: backtests, agreement with `farrington`, its chains, and its calibration."""

from dataclasses import replace

import numpy as np
import pandas as pd
from baselines import scores
from nowcasts import american, replay, summary
from scipy.stats import kstest
from sources import CANADA, PLAIN, REGIONS, SHORT_CHAINS, US

import bayesmort as bm
from bayesmort.inference.link import link
from bayesmort.inference.request import Request
from bayesmort.inference.workers.runner import run_all, usable_cores
from bayesmort.parts import take_steps
from bayesmort.sampling import Sampler, assemble, draw_from_prior, r_hat_and_ess, sample_nuts

SIMULATIONS = 150


def plain_canada():
    where = {"region": REGIONS, "sex": "Both sexes"}
    models = {PLAIN: bm.load_model("plain", SHORT_CHAINS)}
    backtest = bm.backtest_baseline(
        CANADA, models, origins=range(2015, 2020), where=where, sum_over="age"
    )
    yield "plain-canada", list(scores(backtest))


def plain_nowcasts():
    register = replace(american(), models=(PLAIN,))
    runs = [(register, PLAIN, day) for day in register.days]
    cases = pd.concat(run_all(replay, runs, len(runs), usable_cores(None)))
    yield "plain-nowcasts", list(summary(register, cases))


def compared(name, **arguments):
    """Return a row on the default run of some real series, beside `farrington`'s."""
    # With the threshold, the two could withhold different weeks from their totals.
    arguments["overrides"] = {"delay.min_completeness": 0}
    fit = bm.estimate(model="plain", jobs=usable_cores(None), **arguments)
    ours, theirs = fit.totals(), bm.estimate(model="farrington", **arguments).totals()
    gaps = 100 * (ours["expected"] / theirs["expected"] - 1).abs()
    ours_wide, theirs_wide = (it["expected_upper"] - it["expected_lower"] for it in (ours, theirs))
    widths = ours_wide / theirs_wide
    excess = fit.to_datatree()["posterior"]["excess"].dropna("date", how="all").fillna(0)
    excess = np.concatenate([excess, excess.sum("date").values[..., None]], axis=-1)
    r_hat, _ = r_hat_and_ess(np.moveaxis(excess.reshape(*excess.shape[:2], -1), -1, 0))
    return {
        "Series": f"{name}, {len(ours)}",
        "Median gap": f"{gaps.median():.2f}%",
        "Largest gap": f"{gaps.max():.2f}%",
        "Gaps over 1.5%": (gaps > 1.5).sum(),
        "Width": f"{widths.min():.2f} to {widths.max():.2f}",
        "Divergences": fit.diagnostics()["divergences"].sum(),
        "Largest R-hat of the excess": f"{np.nanmax(r_hat):.3f}",
    }


def plain_agreement():
    year = {"start": "2020-01-01", "end": "2020-12-31"}
    both = {"sex": "Both sexes"}
    states = sorted(pd.read_csv(US[0])["state"].unique())[:48:4]
    with_reports = {"deaths": US[0], "reports": US[1], "as_of": "2021-01-01", **year}
    yield (
        "plain-agreement",
        [
            compared(
                "Canada and provinces",
                deaths=CANADA,
                where=both | {"region": REGIONS, "age": "all ages"},
                **year,
            ),
            compared("Their ages", deaths=CANADA, where=both | {"region": ["CAN", "AB"]}, **year),
            compared("US states with reports", where={"state": states}, **with_reports),
        ],
    )


def with_predictions(model, block, draws, rng):
    """Take a part's steps from draws of its parameters, given the data of a block."""
    size = len(next(iter(draws.values())))
    data = {name: np.repeat(it.values[None], size, 0) for name, it in block.data.items()}
    return take_steps(model.steps(None), data | draws, rng)


def ranks(simulations, sampler, seed):
    """Return the rank of each true value among its posterior draws, for draws from the prior."""
    rng = np.random.default_rng(seed)
    data = bm.simulate(regions={"Simulated town": 150}, years=4, weeks=26)
    plan = Request(data.deaths, "plain", data.reports, start=data.start).plan()
    series, parts = plan.series(0), plan.recipe.model
    baseline = parts.baseline.pymc_model(series.history)
    delay = parts.delay.pymc_model(series.triangle, link(series, None))
    observed = {
        "deaths": "data_deaths",
        "delay_earlier": "delay_data_earlier",
        "delay_reported": "delay_data_reported",
    }
    names = [*baseline.block.keep, *delay.block.keep]
    joint = assemble([baseline.block, delay.block])
    prior = draw_from_prior(joint, [*names, *observed], simulations, rng)
    rows = []
    for number in range(simulations):
        truth, posterior = {}, {}
        for model in (baseline, delay):
            given = dict(model.block.data)
            for name in (it for it in observed if observed[it] in given):
                # Only the latest of the reported counts have a likelihood.
                values, drawn = given[observed[name]].values.copy(), prior[name][number]
                values[-len(drawn) :] = drawn
                given[observed[name]] = given[observed[name]]._replace(values=values)
            block = replace(model.block, data=given)
            own = {name: prior[name][number][None] for name in block.keep}
            truth |= with_predictions(model, block, own, rng)
            posterior |= with_predictions(model, block, sample_nuts(block, sampler, rng).draws, rng)
        for draws in (truth, posterior):
            for name in ("expected", "delay_unreported"):
                draws[f"total {name}"] = draws[name].sum(axis=1)
            # The reported counts are the same on both sides, so they move no rank.
            draws["excess"] = draws["total delay_unreported"] - draws["total expected"]
        scalars = [name for name in posterior if posterior[name].ndim == 1]
        rows.append({name: _rank(truth[name][0], posterior[name], rng) for name in scalars})
    return pd.DataFrame(rows)


def _rank(truth, draws, rng):
    return (draws < truth).mean() + rng.random() * (draws == truth).mean()


def _half_of_the_ranks(seed):
    return ranks(SIMULATIONS // 2, Sampler(chains=1, draws=400, tune=300), seed)


def plain_calibration():
    table = pd.concat(run_all(_half_of_the_ranks, [0, 1], 2, usable_cores(None)))
    rows = []
    totals = ["total expected", "total delay_unreported", "excess"]
    groups = {"Parameters": table.drop(columns=totals), "Totals, and the excess": table[totals]}
    for name, own in groups.items():
        row = {"Quantities": f"{name}, {own.shape[1]}"}
        for level in (50, 95):
            held = 100 * ((own - 0.5).abs() < level / 200).mean()
            row[f"{level}% intervals held"] = f"{held.min():.0f} to {held.max():.0f}%"
        uniform = own.apply(lambda it: kstest(it, "uniform").pvalue).min()
        rows.append(row | {"Smallest p of uniform ranks": f"{uniform:.3f}"})
    print((100 * ((table - 0.5).abs() < 0.475).mean()).to_string())
    yield "plain-calibration", rows
