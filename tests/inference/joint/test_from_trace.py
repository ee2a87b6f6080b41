"""From a trace to a fit: alterations, strangers, and every kind of part. Nothing is compiled."""

import copy

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from pymc.model.fgraph import clone_model

import bayesmort as bm
from bayesmort.inference.joint.origin import origin_of
from bayesmort.inference.joint.structure import Structure, closure
from bayesmort.parts import Baseline, Block, Forecast, Labelled, Step

pytestmark = pytest.mark.filterwarnings("error::bayesmort.SamplerWarning")
CITY = bm.simulate(regions={"Simulated city": 2000}, weeks=20, seed=2)
RUN = {"deaths": CITY.deaths, "start": CITY.start}


def as_trace(model, draws):
    def labelled(name, values):
        dims = model.named_vars_to_dims.get(name, ())
        return ("chain", "draw", *dims), values.reshape(2, -1, *values.shape[1:])

    trace = xr.Dataset({name: labelled(name, values) for name, values in draws.items()})
    return trace.assign_coords(
        {it: list(model.coords[it]) for it in trace.dims if it in model.coords}
    )


def direct_trace(model):
    """Return exact posterior draws as a sampler would, with a regression's free variables."""
    rng, draws = np.random.default_rng(0), {}
    for block in origin_of(model).blocks:
        for prefix, member in block.options.get("members", [("", block)]):
            draws |= {prefix + name: it for name, it in member.direct(rng, 1000).items()}
    if "coefficient" in draws:
        mode, spread = model["mode"].get_value(), model["spread"].get_value()
        draws["scaled_coefficient"] = (draws["coefficient"] - mode) / spread
        draws |= {f"log_{it}": np.log(draws[it]) for it in ("dispersion", "noise_dispersion")}
    return as_trace(model, draws)


def by_the_graph(model, trace, name, size=400):
    """Evaluate a variable at the trace's draws, as predictive sampling does, with new seeds."""
    import pytensor

    given = [it for it in trace.data_vars if model[it] not in model.data_vars]
    seeds = [it for it in model.free_RVs if it.name.endswith("_seed")]
    inputs = [*(model[it] for it in given), *seeds]
    function = pytensor.function(inputs, model[name], mode="FAST_COMPILE", on_unused_input="ignore")
    values = [trace[it].to_numpy()[0] for it in given]
    noise = np.random.default_rng(0).standard_normal((size, len(seeds)))
    return np.array([function(*(it[draw] for it in values), *noise[draw]) for draw in range(size)])


def width(fit):
    return (fit.totals()["excess_upper"] - fit.totals()["excess_lower"]).item()


@pytest.fixture(scope="module")
def serfling():
    model = bm.build_model(model="serfling", predictions=True, **RUN)
    return model, direct_trace(model)


@pytest.mark.parametrize(
    "name",
    [
        "farrington",
        "five-year-average",
        "linear-trend",
        "spline",
        "ensemble",
        "abs-2022",
        "ons-2024",
    ],
)
def test_every_baseline_comes_back_from_its_trace(name, tmp_path):
    arguments = RUN | {"model": name, "reports": CITY.reports}
    model, direct = bm.build_model(**arguments), bm.estimate(**arguments)
    fit = bm.from_trace(model, trace := direct_trace(model))
    assert fit.about["altered"] == []
    np.testing.assert_allclose(fit.table()["excess"], direct.table()["excess"], atol=0.5)
    assert width(fit) == pytest.approx(width(direct), rel=0.15)
    fit.save(tmp_path / "fit.nc")
    assert bm.load(tmp_path / "fit.nc").totals().equals(fit.totals())

    totals = np.nansum(
        by_the_graph(bm.build_model(**arguments, predictions=True), trace, "excess"), 1
    )
    wanted = direct.total_draws()["excess"].to_numpy()
    assert np.median(totals) == pytest.approx(np.median(wanted), abs=0.07 * width(direct))
    quartiles = [np.ptp(np.quantile(it, [0.25, 0.75])) for it in (totals, wanted)]
    assert quartiles[0] == pytest.approx(quartiles[1], rel=0.2)


def test_the_graph_shows_how_the_excess_arises(serfling):
    sources = closure(["excess"], Structure.of(serfling[0]).parents)
    assert {"shocks", "level_drift", "expected_mean", "drift_sd", "coefficient"} <= sources


@pytest.mark.filterwarnings("ignore:Intervention expression")
@pytest.mark.parametrize("name", ["target_exposure", "regression_mean", "expected"])
def test_an_intervention_reaches_the_point_and_the_limits_in_full(serfling, name, tmp_path):
    model, trace = serfling
    trace, old = trace.isel(draw=slice(250)), model[name]
    before = bm.from_trace(clone_model(model), trace)
    assert before.about["altered"] == []
    higher = pm.do(model, {name: 1.1 * (old.get_value() if old in model.data_vars else old)})
    constants = xr.Dataset({"target_exposure": ("date", model["target_exposure"].get_value())})
    fit = bm.from_trace(
        higher, xr.DataTree.from_dict({"posterior": trace, "constant_data": constants})
    )
    columns = ["expected", "expected_lower", "expected_upper"]
    np.testing.assert_allclose(
        fit.totals()[columns], 1.1 * before.totals()[columns], 3e-3 if name != "expected" else 0.01
    )
    free = trace.drop_vars(["coefficient", "regression_mean"])
    mean = (
        by_the_graph(higher, free, "adjusted", 1).sum()
        - by_the_graph(higher, free, "excess", 250).sum(axis=1).mean()
    )
    assert mean == pytest.approx(fit.totals()["expected"].item(), rel=3e-3)
    assert fit.about["altered"] == [f"replaced {name}"]
    fit.report(tmp_path / "report.html")
    assert f"altered: replaced {name}" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_parameter_or_a_step_can_be_switched_off(serfling):
    model, trace = serfling
    trace = trace.isel(draw=slice(250))
    still = {"drift_sd": 0.0, "level_drift": np.zeros(len(model.coords["path"]))}
    widths = [width(bm.from_trace(pm.do(model, {it: still[it]}), trace)) for it in still]
    assert max(widths) < 0.9 * width(bm.from_trace(model, trace))
    with pytest.raises(bm.InputError, match="'excess' was replaced"):
        bm.from_trace(pm.do(model, {"excess": np.zeros(20)}), trace)


def test_counts_cannot_be_replaced_without_what_was_derived_from_them(serfling):
    model, trace = clone_model(serfling[0]), serfling[1]
    pm.set_data({"deaths": 1.05 * model["deaths"].get_value()}, model=model)
    with pytest.raises(bm.InputError, match=r"'deaths' was replaced.*build_model"):
        bm.from_trace(model, trace)


def test_a_replaced_backlog_moves_the_adjusted_count():
    model = bm.build_model(reports=CITY.reports, predictions=True, **RUN)
    trace = direct_trace(model).isel(draw=slice(100))
    table = bm.from_trace(pm.do(model, {"delay_backlog": np.full(20, 7.0)}), trace).table()
    np.testing.assert_allclose(table["adjusted"], table["reported"] + 7)


def test_uncertainty_added_to_farringtons_mean_passes_unchanged():
    model = bm.build_model(**RUN)
    trace = direct_trace(model)
    with clone_model(model) as extended:
        pm.Potential("tilt", extended["log_expected"].sum())
    bias = xr.DataArray(np.random.default_rng(1).normal(0, 0.05, (2, 500)), dims=("chain", "draw"))
    fits = [
        bm.from_trace(extended, trace.assign(log_expected=trace["log_expected"] + size * bias))
        for size in (0, 1)
    ]
    plain, wide = (np.log(fit.total_draws()["expected"]).var().item() for fit in fits)
    assert np.sqrt(wide - plain) == pytest.approx(0.05, rel=0.08)


def test_a_trace_of_other_data_or_dates_is_refused(serfling):
    model, trace = serfling
    doubled = CITY.deaths.assign(deaths=2 * CITY.deaths["deaths"])
    tree = xr.DataTree.from_dict(
        {"posterior": trace, "constant_data": xr.Dataset({"prior_drift_sd": 0.01})}
    )
    with bm.build_model(model="serfling", **RUN) as extended:
        pm.Normal("survey", extended["regression_mean"][0], observed=2000)
    for other, sample, reason in [
        (bm.build_model(doubled, "serfling", start=CITY.start), trace, "does not follow from"),
        (bm.build_model(CITY.deaths, "serfling", start="2020-02-01"), trace, "'date' has other"),
        (bm.build_model(**RUN), trace, "another shape"),
        (model, trace[["drift_sd"]], "it lacks scaled_coefficient"),
        (extended, tree, "observed of survey"),
        (
            bm.build_model(model="serfling", overrides={"baseline.priors.drift_sd": 1}, **RUN),
            tree,
            "another 'prior_drift_sd'",
        ),
        (pm.Model(), trace, "a model from bm.build_model"),
        (trace, model, "a model from bm.build_model"),
        (model, {"coefficient": []}, "holds no posterior"),
        (model, trace.isel(draw=slice(5)), "2 chains of 5 draws"),
    ]:
        with pytest.raises(bm.InputError, match=reason):
            bm.from_trace(other, sample)


def test_a_trace_that_stands_still_is_not_called_sound(serfling):
    model, trace = serfling
    stuck = trace.isel(draw=np.arange(500) // 100).drop_vars("draw", errors="ignore")
    with pytest.warns(bm.SamplerWarning, match="Sample for longer"):
        assert bm.from_trace(copy.deepcopy(model), stuck).diagnostics()["ess_bulk"].item() < 30


def define(data):
    rate = pm.Gamma("rate", 1, 1e-4)
    pm.Poisson("counts", rate, observed=data["last_year"])


class Level(Baseline):
    def block(self, history):
        last = history.deaths[history.first_target - 52 : history.first_target]

        def direct(rng, draws):
            return {"rate": rng.gamma(1 + last.sum(), 1 / 52.0001, draws)}

        data = {"last_year": Labelled(("week",), last)}
        return Block(define, data, {"week": range(52)}, ("rate",), direct=direct)

    def forecast(self, history, run):
        rate = run.sample(self.block(history))["rate"][:, None] * np.ones(len(history.targets))
        return Forecast(expected=rate.mean(axis=0), counts=run.rng.poisson(rate))


class Misnamed(Level):
    def steps(self, history, run):
        return [Step.of(lambda level: level)]


def test_a_users_own_block_has_both_routes():
    model = bm.build_model(model=Level(), predictions=True, **RUN)
    trace, direct = direct_trace(model), bm.estimate(model=Level(), **RUN)
    assert width(bm.from_trace(model, trace)) == pytest.approx(width(direct), rel=0.12)
    spread = by_the_graph(model, trace, "excess").sum(axis=1).std()
    assert spread == pytest.approx(width(direct) / 3.92, rel=0.15)
    with pytest.raises(bm.InputError, match="takes 'level'"):
        bm.build_model(model=Misnamed(), predictions=True, **RUN)


def test_an_ensemble_with_a_users_member_is_weighed_on_held_out_years():
    keys = {"baseline.members": [Level(), "serfling"], "baseline.weights": "backtest"}
    model = bm.build_model(model="ensemble", overrides=keys | {"baseline.backtest_years": 1}, **RUN)
    terms = bm.from_trace(model, direct_trace(model)).coefficients().set_index("term")["estimate"]
    assert terms["member_weight[serfling]"] > terms["member_weight[Level]"] > 0


def test_the_hazards_prior_can_be_drawn_from():
    model = bm.build_model(reports=CITY.reports, overrides={"delay.priors.late_deaths": 3}, **RUN)
    hazards = pm.draw(model["delay_hazard"], 1000, random_seed=1, mode="FAST_COMPILE")
    shapes = 3 / np.arange(1, 4) ** 2
    np.testing.assert_allclose(hazards[:, 0, :3].mean(axis=0), shapes / (1 + shapes), atol=0.03)


def test_likelihoods_that_pymc_listed_twice_are_no_alteration():
    model = bm.build_model(
        **RUN | {"model": "linear-trend", "reports": CITY.reports}, predictions=True
    )
    trace, once = direct_trace(model), list(model.observed_RVs)
    assert once
    model.observed_RVs += once
    assert bm.from_trace(model, trace).about["altered"] == []
