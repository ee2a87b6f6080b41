"""The preset `plain`: its estimates against known answers, and PyMC's usual workflow on it."""

import arviz as az
import numpy as np
import pymc as pm
import pytest

import bayesmort as bm

pytestmark = [pytest.mark.nuts, pytest.mark.slow]

DATA = bm.simulate(regions={"Village": 8, "Town": 200, "City": 3000}, weeks=30, seed=4)
SHORT = {"sampler.chains": 2, "sampler.draws": 400, "sampler.tune": 300}
RUN = {"reports": DATA.reports, "start": DATA.start, "overrides": SHORT}
TOWN = {"where": {"region": "Town"}, **RUN}


@pytest.fixture(scope="module")
def fit():
    keys = {**SHORT, "delay.min_completeness": 0}
    return bm.estimate(DATA.deaths, "plain", jobs=1, **RUN | {"overrides": keys})


@pytest.fixture(scope="module")
def model():
    return bm.build_model(DATA.deaths, "plain", **TOWN)


@pytest.fixture(scope="module")
def trace(model):
    options = {"nuts_sampler": "nutpie", "target_accept": 0.95, "progressbar": False}
    return pm.sample(400, tune=300, chains=2, cores=1, model=model, random_seed=1, **options)


def test_it_finds_the_simulated_deaths_and_excess(fit):
    table = fit.table().merge(DATA.truth, on=["region", "date"], suffixes=("", "_true"))
    assert table["deaths"].between(table["adjusted_lower"], table["adjusted_upper"]).mean() > 0.9
    assert (table["adjusted_lower"] >= table["reported"]).all()
    totals = fit.totals().set_index("region")
    truth = table.groupby("region")["excess_true"].sum()[totals.index]
    assert truth.between(totals["excess_lower"], totals["excess_upper"]).all()
    assert not fit.diagnostics()["divergences"].any()


def test_it_agrees_with_farrington(fit):
    paper = bm.estimate(DATA.deaths, start=DATA.start).totals().set_index("region")
    ours = fit.totals().set_index("region")
    large = ["Town", "City"]
    assert ours["expected"][large].to_numpy() == pytest.approx(paper["expected"][large], rel=0.015)
    ours_wide, paper_wide = (it["expected_upper"] - it["expected_lower"] for it in (ours, paper))
    assert (ours_wide / paper_wide).between(0.5, 1.5).all()


def test_a_register_without_delay_gains_no_deaths(fit):
    final = DATA.reports.drop(columns="deaths").merge(DATA.truth[["region", "date", "deaths"]])
    found = bm.estimate(DATA.deaths, "plain", jobs=1, **TOWN | {"reports": final})
    truth = DATA.truth.query("region == 'Town'")["deaths"].sum()
    assert found.totals()["adjusted"].item() == pytest.approx(truth, rel=0.002)
    assert found.diagnostics()["healthy"].all()


def test_a_saved_fit_has_its_source_its_checks_and_its_figures(fit, tmp_path):
    fit.save(path := tmp_path / "fit.nc")
    town = bm.load(path).select({"region": "Town"})
    assert "def plain_baseline" in town.about["source"]
    checks = town.to_arviz("prior_predictive", "posterior_predictive", "log_likelihood")
    observed, again = (
        checks[it]["deaths"].values for it in ("observed_data", "posterior_predictive")
    )
    assert again.mean() == pytest.approx(observed.mean(), rel=0.01)
    assert town.delay_distribution()["cumulative"].iloc[-1] > 0.99
    for kind in ("residuals", "delay"):
        town.plot(kind)
    town.report(tmp_path / "report.html")


def test_its_model_has_real_likelihoods_and_few_data(model):
    assert [it.name for it in model.observed_RVs] == ["deaths", "delay_earlier", "delay_reported"]
    assert not model.potentials
    assert len(model.data_vars) <= 16
    assert not [dim for dim in model.coords if "_dim_" in dim and "old_lag" not in dim]
    assert "shock_sd" in pm.model_to_graphviz(model).source


def test_its_trace_gives_the_fit_of_estimate(model, trace, fit):
    ours = bm.from_trace(model, trace).table()
    theirs = fit.select({"region": "Town"}).table()
    for column in ("expected", "adjusted"):
        both = ours[column].notna()
        assert ours[column][both].sum() == pytest.approx(theirs[column][both].sum(), rel=0.005)


@pytest.mark.filterwarnings("error:.*implicitly frozen")
def test_predictive_checks_and_loo_work(model, trace):
    with model:
        prior = pm.sample_prior_predictive(50, random_seed=1)
        pm.sample_posterior_predictive(trace, extend_inferencedata=True, progressbar=False)
        pm.compute_log_likelihood(trace, progressbar=False)
    for name in ("deaths", "delay_earlier", "delay_reported"):
        assert np.isfinite(prior["prior_predictive"][name]).all()
        again, observed = trace["posterior_predictive"][name], trace["observed_data"][name]
        assert float(again.mean()) == pytest.approx(float(observed.mean()), rel=0.03)
    assert az.summary(trace, var_names=["trend", "seasonal"])["r_hat"].astype(float).max() < 1.05
    pointwise = az.loo(trace, var_name="deaths", pointwise=True)
    assert float((pointwise.pareto_k > 0.7).mean()) < 0.02


def test_an_intervention_moves_the_expected_deaths_as_it_should(model, trace):
    before = bm.from_trace(model, trace).table()["expected"].sum()
    raised = pm.do(model, {"level": model["level"] + np.log(1.1)})
    assert bm.from_trace(raised, trace).table()["expected"].sum() == pytest.approx(
        1.1 * before, 0.005
    )


def test_the_model_with_predictions_goes_down_to_the_excess(fit, trace):
    ahead = bm.build_model(DATA.deaths, "plain", predictions=True, **TOWN)
    thinned = trace["posterior"].isel(draw=slice(None, None, 4))
    thinned = getattr(thinned, "dataset", thinned)
    names = ["expected", "adjusted", "excess"]
    drawn = pm.sample_posterior_predictive(
        thinned, ahead, var_names=names, random_seed=1, progressbar=False
    )["posterior_predictive"]
    table = fit.select({"region": "Town"}).table()
    for name in ("expected", "adjusted"):
        means = drawn[name].mean(["chain", "draw"]).values
        known = np.isfinite(means)
        assert means[known].sum() == pytest.approx(table[name][known].sum(), rel=0.01)
