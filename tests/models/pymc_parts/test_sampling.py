"""Functions of PyMC through the whole product, with real sampling."""

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.sampling import nuts
from tests.models.pymc_parts.examples import exponential, mine

pytestmark = pytest.mark.nuts

DATA = bm.simulate(regions={"North": 150, "South": 600}, seed=3)
RUN = {"reports": DATA.reports, "start": DATA.start}
SHORT = {"sampler.chains": 2, "sampler.draws": 300, "sampler.tune": 300}
FILE = """
import pathlib
import pymc as pm
import bayesmort as bm

pathlib.Path(__file__).with_name("was-run").touch()

@bm.pymc_baseline(years=2)
def level_only(data, factor=1.0):
    # <script>not markup</script>
    mean = pm.LogNormal("level", 5, 2)
    pm.Poisson("deaths", mean, observed=data.deaths)
    pm.Poisson("expected", factor * mean, dims="date")
"""


@pytest.fixture(scope="module")
def fit():
    return bm.estimate(DATA.deaths, mine, overrides=SHORT, jobs=1, **RUN)


def test_the_sum_of_two_regions_agrees_with_serfling_and_accounts_for_every_death(fit):
    serfling = bm.estimate(DATA.deaths, "serfling", **RUN)
    ours, theirs = (it.sum("region").totals().iloc[0] for it in (fit, serfling))
    assert ours["expected"] == pytest.approx(theirs["expected"], rel=0.02)
    assert ours["adjusted"] == pytest.approx(theirs["adjusted"])
    assert ours["excess_lower"] < ours["excess"] < ours["excess_upper"]
    sides = fit.account().groupby("side")["deaths"].sum()
    given = DATA.deaths["deaths"].sum() + DATA.reports["deaths"].sum()
    assert sides["out"] == pytest.approx(sides["in"]) and sides["in"] >= given
    assert fit.diagnostics()["healthy"].all()
    trend = fit.to_datatree()["posterior"]["trend"].mean(["chain", "draw"])
    past = DATA.deaths[DATA.deaths["date"] < DATA.start].pivot(index="date", columns="region")
    years = (past.index - past.index[0]).days.to_numpy() / 365.24
    design = np.c_[years, years**0, np.cos(2 * np.pi * years), np.sin(2 * np.pi * years)]
    slopes = np.linalg.lstsq(design, np.log(past["deaths"][["North", "South"]]))[0][0]
    assert trend.values == pytest.approx(slopes, abs=0.001)


def test_the_crisis_does_not_reach_the_baseline_and_nothing_is_compiled_again(fit, monkeypatch):
    monkeypatch.setattr(nuts, "_compile", None)
    deaths = DATA.deaths.copy()
    deaths.loc[deaths["date"] >= DATA.start, "deaths"] *= 3
    reports = DATA.reports.assign(deaths=3 * DATA.reports["deaths"])
    worse = bm.estimate(deaths, mine, reports=reports, start=DATA.start, overrides=SHORT, jobs=1)
    assert worse.table()["expected"].equals(fit.table()["expected"])


def test_a_shorter_series_is_fitted_on_its_own_data_by_the_same_compiled_model(fit, monkeypatch):
    monkeypatch.setattr(nuts, "_compile", None)
    short = DATA.deaths[DATA.deaths["date"] > "2016-06-01"]
    short = short.assign(deaths=2 * short["deaths"]).drop(index=short.index[5:9])
    ours, theirs = (
        bm.estimate(short, model, start=DATA.start, end="2020-06-01", overrides=SHORT, jobs=1)
        for model in (mine, "serfling")
    )
    assert ours.totals()["expected"].to_numpy() == pytest.approx(theirs.totals()["expected"], 0.02)


def test_each_series_is_told_its_own_figures_of_poor_chains(fit):
    few = {"sampler.chains": 2, "sampler.draws": 20, "sampler.tune": 20}
    with pytest.warns(bm.SamplerWarning):
        poor = bm.estimate(DATA.deaths, mine, start=DATA.start, overrides=few, jobs=1)
    notes = poor.notes().query("code == 'poor-chains'").set_index("region")["cause"]
    for row in poor.diagnostics().itertuples():
        assert f"{row.r_hat:.3f}" in notes[row.region]
        assert f"{row.divergences} divergence" in notes[row.region]
    assert "poor-chains" not in fit.notes()["code"].tolist()


@pytest.mark.slow
def test_workers_and_a_cluster_give_the_same_draws(fit):
    from distributed import Client, LocalCluster

    # Four series go to two workers, and two would keep their chains in this process.
    deaths, reports = (
        pd.concat([it, it.assign(region=it["region"].astype(str) + " twin")])
        for it in (DATA.deaths, DATA.reports)
    )
    run = {"reports": reports, "start": DATA.start, "overrides": SHORT}
    place = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp"}
    with (
        LocalCluster(n_workers=1, threads_per_worker=2, processes=False, **place) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        on_dask = bm.estimate(deaths, mine, scheduler=client, **run)
    for other in (on_dask, bm.estimate(deaths, mine, jobs=2, **run)):
        table = other.select({"region": ["North", "South"]}).table()
        assert np.array_equal(table["expected"], fit.table()["expected"])


@pytest.mark.slow
def test_a_file_runs_by_the_command_and_its_fit_opens_without_it(cli, tmp_path):
    (path := tmp_path / "mine.py").write_text(FILE)
    DATA.deaths.to_csv(deaths := tmp_path / "deaths.csv", index=False)
    arguments = ["--model", path, "--start", DATA.start, "--set", "baseline.factor=2", "--jobs", 1]
    outcome = cli("estimate", deaths, *arguments, "--out", tmp_path / "out")
    assert outcome.code == 0, outcome.err
    (tmp_path / "was-run").unlink()
    fit = bm.load(tmp_path / "out/fit.nc")
    assert fit.about["source"] == FILE
    assert len(fit.sum("region").totals()) == 1
    with pytest.raises(bm.InputError, match="never runs the code"):
        fit.select({"region": "North"}).to_arviz("posterior_predictive")
    fit.report(page := tmp_path / "again.html")
    assert "&lt;script&gt;not markup" in page.read_text("utf-8")
    assert not (tmp_path / "was-run").exists()

    past = DATA.deaths[DATA.deaths["date"] < DATA.start].groupby("region", sort=False).tail(104)
    usual = past.groupby("region")["deaths"].mean()
    found = fit.table().groupby("region")["expected"].mean()
    assert found.to_numpy() == pytest.approx(2 * usual.to_numpy(), rel=0.005)

    study = bm.sensitivity(
        None, DATA.deaths, path, vary={"baseline.factor": [1.0, 1.5]}, start=DATA.start, jobs=1
    )
    totals = study.table().query("region == 'South'").set_index("baseline.factor")["expected"]
    assert totals["1.5"] / totals["1.0"] == pytest.approx(1.5, rel=0.005)


@pytest.mark.slow
def test_a_delay_model_recovers_a_known_delay_beside_a_built_in_baseline():
    ages = (DATA.reports["as_of"] - DATA.reports["date"]).dt.days / 7 + 1
    final = DATA.reports.merge(DATA.truth, on=["region", "date"], suffixes=("_so_far", ""))
    reports = DATA.reports.assign(deaths=(final["deaths"] * (1 - np.exp(-0.3 * ages))).round())
    model = bm.Model(delay=exponential(min_completeness=0))
    fit = bm.estimate(
        DATA.deaths, model, reports=reports, start=DATA.start, overrides=SHORT, jobs=1
    )
    rate = fit.to_datatree()["posterior"]["delay_level"].mean(["chain", "draw"])
    assert rate.values == pytest.approx([0.3, 0.3], rel=0.02)
    table = fit.table().merge(DATA.truth[["region", "date", "deaths"]])
    assert table["adjusted"].to_numpy() == pytest.approx(table["deaths"], rel=0.03)


@pytest.mark.slow
def test_it_can_be_backtested_and_be_a_member_of_an_ensemble():
    models = [bm.load_model(mine, SHORT), "serfling"]
    summary = bm.backtest_baseline(DATA.deaths, models, origins=[2019], jobs=1).summary()
    weeks = summary.query("target == 'period'").set_index("model")
    assert weeks.loc["mine", "crps"] == pytest.approx(weeks.loc["serfling", "crps"], rel=0.2)
    keys = {"baseline.members": [mine, "serfling"], **SHORT}
    both = bm.estimate(DATA.deaths, "ensemble", start=DATA.start, overrides=keys, jobs=1)
    weights = both.coefficients().query("term == 'member_weight[mine]'")["estimate"]
    assert weights.tolist() == [0.5, 0.5]
    assert "def mine" in both.about["source"]
