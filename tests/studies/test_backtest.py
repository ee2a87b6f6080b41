"""Backtests: their scores, their freedom from leaks, and calibration on real data."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmort as bm
from bayesmort.studies.backtest.scores import score

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.DataWarning")
PAIR = ["farrington:frequentist", "farrington"]
QUICK = {"overrides": {"sampler.draws": 125, "sampler.paired_draws": 500}, "jobs": 1}
FORECAST = ["model", "date", "estimate", "lower", "upper"]


def test_scores_match_their_closed_forms():
    rng = np.random.default_rng(0)
    observed = np.array([0.0, 1.0, 3.0])
    scores = score(rng.standard_normal((200_000, 3)), observed, rng)
    normal = stats.norm()
    crps = observed * (2 * normal.cdf(observed) - 1) + 2 * normal.pdf(observed) - np.pi**-0.5
    np.testing.assert_allclose(scores["crps"], crps, rtol=0.01)
    levels = np.array([0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975])[:, None]
    error = observed - normal.ppf(levels)
    np.testing.assert_allclose(
        scores["wis"], 2 * (error * (levels - (error < 0))).mean(0), rtol=0.01
    )
    np.testing.assert_allclose(scores["pit"], normal.cdf(observed), atol=0.005)
    assert [scores[f"covered_{level}"].sum() for level in (50, 80, 95)] == [1, 2, 2]


def test_changing_counts_after_the_origin_changes_no_forecast(data):
    changed = data.deaths.copy()
    changed.loc[changed["date"] >= "2019", "deaths"] *= 2
    rolling = bm.load_model("farrington", {"baseline.cutoff": "none"})
    models = {"dated": "statcan-2021", "rolling": (rolling, "frequentist"), "other": "serfling"}
    first, second = (
        bm.backtest_baseline(deaths, models, origins=[2019], **QUICK).table()
        for deaths in (data.deaths, changed)
    )
    pd.testing.assert_frame_equal(first[FORECAST], second[FORECAST], check_exact=True)
    np.testing.assert_allclose(second["observed"], 2 * first["observed"])


def test_changing_reports_after_the_date_changes_no_nowcast(data):
    deaths, reports = data.deaths.copy(), data.reports.copy()
    deaths.loc[deaths["date"] >= data.start, "deaths"] *= 2
    reports.loc[reports["as_of"] > "2020-06-05", "deaths"] *= 2
    first, second = (
        bm.backtest_delay(*tables, PAIR, as_of=["2020-06-05"], start=data.start, **QUICK).table()
        for tables in ((data.deaths, data.reports), (deaths, reports))
    )
    pd.testing.assert_frame_equal(first[FORECAST], second[FORECAST], check_exact=True)
    assert sorted(first["delay"].dropna().unique()) == list(range(8))


def test_later_reports_are_the_truth_when_the_deaths_stop_early(data):
    history = data.deaths[data.deaths["date"] < data.start]
    backtest = bm.backtest_delay(history, data.reports, PAIR[0], start=data.start, **QUICK)
    assert f"the report of {data.as_of}" in backtest.notes[0]
    errors = backtest.summary().query("target == 'period'").set_index("model")["absolute_error"]
    assert errors[PAIR[0]] < errors["raw counts"] / 4
    with pytest.raises(bm.InputError, match="Nothing is known later"):
        bm.backtest_delay(history, data.reports, as_of=[data.as_of])


def test_models_are_scored_on_the_cases_they_share(data):
    models = {"four": "farrington", "five": bm.load_model("farrington", {"baseline.years": 5})}
    with pytest.warns(bm.DataWarning, match="too short"):
        backtest = bm.backtest_baseline(
            data.deaths, models, origins=["2018-06-01", "2019-06-01"], horizon=4, **QUICK
        )
    assert backtest.summary()["cases"].tolist() == [12, 12, 3, 3]
    assert "left out for all" in backtest.notes[-1]


@pytest.mark.parametrize("kind", ["baseline", "delay"])
def test_the_commands_write_scores_and_a_plot(cli, data, tmp_path, kind):
    data.deaths.to_csv(deaths := tmp_path / "deaths.csv", index=False)
    data.reports.to_csv(reports := tmp_path / "reports.csv", index=False)
    own = {
        "baseline": ["--sum-over", "region"],
        "delay": ["--reports", reports, "--start", data.start],
    }
    result = cli("backtest", kind, deaths, *own[kind], "--model", PAIR[0], "--out", tmp_path)
    assert result.code == 0
    assert "coverage_95" in result.out
    assert set(pd.read_csv(tmp_path / "summary_by_group.csv")["by"]) > {"origin", "region"}
    assert (tmp_path / "calibration.png").stat().st_size > 10_000


@pytest.mark.slow
def test_canadian_totals_stay_calibrated(canada):
    where = {"region": ["Ontario", "Quebec", "Alberta", "Manitoba"], "sex": "Both sexes"}
    backtest = bm.backtest_baseline(canada, PAIR, where=where, sum_over="age", **QUICK)
    scores = backtest.summary().set_index(["target", "model"])
    paper, ours = scores.loc["total", PAIR[0]], scores.loc["total", PAIR[1]]
    assert paper["coverage_95"] < 65
    assert 90 <= ours["coverage_95"] <= 98
    assert ours["crps"] <= 0.92 * paper["crps"]
    assert 93 <= scores.loc[("period", PAIR[1]), "coverage_95"] <= 97
    assert scores.loc[("total of sums", PAIR[1]), "coverage_95"] >= 88
    assert len(backtest.plot("age")) == 4


@pytest.mark.slow
def test_us_nowcasts_stay_calibrated(shared):
    files = [shared / "data/us" / name for name in ("weekly_deaths.csv.gz", "snapshots.csv.gz")]
    backtest = bm.backtest_delay(*files, PAIR, as_of=["2020-08-14"], start="2020-01-04", **QUICK)
    paper, ours = (row for _, row in backtest.summary().head(2).iterrows())
    assert paper["coverage_95"] < 65
    assert ours["coverage_95"] >= 80
    assert ours["wis"] <= 0.72 * paper["wis"]


def test_only_real_nowcasts_are_scored_and_only_against_later_counts(data):
    arguments = {"models": PAIR[0], "start": data.start, **QUICK}
    early = bm.backtest_delay(data.deaths, data.reports, as_of="2020-01-24", **arguments)
    assert early.table()["delay"].max() == 2
    latest = data.reports[data.reports["as_of"] == data.as_of].drop(columns="as_of")
    history = data.deaths[data.deaths["date"] < data.start].drop(columns="population")
    same_release = pd.concat([history, latest])
    with pytest.raises(bm.InputError, match="Nothing is known later"):
        bm.backtest_delay(same_release, data.reports, as_of=data.as_of, **arguments)
    with pytest.warns(bm.DataWarning, match="itself incomplete"):
        bm.backtest_delay(same_release, data.reports, as_of="2020-10-02", **arguments)


def test_a_backtest_passes_on_warnings_and_names_an_empty_origin(data):
    late = {"as_of": "2020-06-05", "start": "2020-05-16"}
    notes = bm.backtest_delay(data.deaths, data.reports, PAIR[0], **late, **QUICK).notes
    assert "earlier delay.first_week" in " ".join(notes)
    notes = bm.backtest_baseline(data.deaths, PAIR[0], origins=[2019, 2022], **QUICK).notes
    assert "from 2022-01-01: no period had both" in " ".join(notes)
