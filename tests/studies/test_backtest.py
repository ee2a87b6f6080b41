"""Backtests: their scores, their freedom from leaks, and calibration on real data."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmort as bm
from bayesmort.parts import Delay, Nowcast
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
    assert sorted(first.query("target == 'period'")["delay"].unique()) == list(range(8))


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
    worst = pd.read_csv(tmp_path / "worst.csv")
    printed = result.out.partition("The worst cases")[2].splitlines()[2]
    assert printed.split()[-1] == f"{worst['observed'][0]:,.0f}"
    assert ("older period" in set(worst["target"])) == (kind == "delay")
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


def test_a_presets_later_cutoff_gives_way_to_the_origin_without_a_warning(data):
    later = data.deaths.assign(deaths=data.deaths["deaths"].mask(data.deaths["date"] > "2018", 9))
    first, second = (
        bm.backtest_baseline(deaths, "who-2022:frequentist", origins=[2018], **QUICK)
        for deaths in (data.deaths, later)
    )
    pd.testing.assert_frame_equal(first.table()[FORECAST], second.table()[FORECAST])
    assert "include those that it estimates" not in " ".join(first.notes)


class Careless(Delay):
    """Take the reports as final, but cut one old week by a third and leave another uncertain."""

    def nowcast(self, triangle, expected, run):
        adjusted = triangle.reported * np.where(triangle.dates == np.datetime64(CUT), 2 / 3, 1)
        noise = np.outer(np.resize([-1, 1], run.draws), triangle.dates == np.datetime64(UNSURE))
        return Nowcast(
            adjusted=adjusted, counts=adjusted + noise, completeness=np.ones(len(adjusted))
        )


CUT, UNSURE = "2020-02-15", "2020-01-18"
CARELESS = bm.Model(delay=Careless())


@pytest.fixture(scope="module")
def replay(data):
    def run(models=None, **arguments):
        models = models or {"careless": CARELESS}
        arguments |= {"as_of": "2020-06-05", "start": data.start, "mode": "frequentist"}
        return bm.backtest_delay(data.deaths, data.reports, models, **arguments, **QUICK)

    return run


def test_an_old_period_is_scored_if_it_is_changed_or_uncertain(replay, data):
    backtest = replay()
    older = backtest.table().query("target == 'older period' and model == 'careless'")
    assert sorted(older["date"].astype(str)) == [UNSURE] * 3 + [CUT] * 3
    worst = backtest.worst(1).set_index("target").loc["older period"]
    final = data.deaths[data.deaths["date"] == CUT].set_index("region")["deaths"]
    reported = data.reports.set_index(["region", "date", "as_of"])["deaths"][
        final.idxmax(), pd.Timestamp(CUT), pd.Timestamp("2020-06-05")
    ]
    assert (worst["region"], str(worst["date"].date())) == (final.idxmax(), CUT)
    assert (worst["reported"], worst["observed"]) == (reported, final.max())
    assert worst["estimate"] == pytest.approx(reported * 2 / 3)
    for shown in (repr(backtest), backtest._repr_html_()):
        means, cases = shown.split("The worst cases")
        assert "coverage_95" in means
        assert all(text in cases for text in (CUT, f"{reported:,.0f}", backtest.notes[0]))
    assert len(backtest.plot()) == 2


def test_older_periods_leave_the_scores_of_the_newest_as_they_are(replay):
    models = {"careless": CARELESS, "paper": "farrington"}
    whole, newest = replay(models), replay(models, max_delay=7)
    assert newest.table()["delay"].max() == 7
    assert "older-not-scored" in [it["code"] for it in newest.messages]
    rest = whole.table().query("target != 'older period'").reset_index(drop=True)
    pd.testing.assert_frame_equal(rest, newest.table())
    # A period that one model changes is scored for all, so that their means compare.
    cases = whole.summary().query("target == 'older period'")["cases"]
    assert len(cases) == 3 and cases.nunique() == 1 and cases.min() > 6
    assert not [it for it in whole.messages if it["code"] == "cases-left-out"]
    assert replay(max_delay=3, older=True).table()["delay"].max() > 7


@pytest.mark.parametrize(("flags", "has_older"), [([], False), (["--older"], True)])
def test_the_command_keeps_to_a_stated_delay(cli, data, tmp_path, flags, has_older):
    data.reports.to_csv(reports := tmp_path / "reports.csv", index=False)
    run = ["--reports", reports, "--as-of", "2020-06-05", "--model", PAIR[0], "--jobs", 1]
    result = cli("backtest", "delay", *run, "--max-delay", 7, *flags, "--out", tmp_path / "out")
    assert result.code == 0
    assert ("older period" in result.out) == has_older


def test_neither_a_large_series_nor_a_tiny_one_hides_the_worst_case():
    dates = pd.date_range("2013-01-05", "2019-12-28", freq="7D")
    levels = pd.DataFrame({"region": ["large", "middle", "tiny"], "deaths": [10_000, 100, 1]})
    deaths = levels.merge(pd.DataFrame({"date": dates}), "cross")
    # The middle region's errors are fewer deaths than the large one's, and a smaller percentage
    # than the tiny one's. It has two bad weeks, and the second must not crowd out the others.
    for region, day, count in [
        ("large", "2019-03-02", 10_600),
        ("middle", "2019-06-01", 200),
        ("middle", "2019-06-08", 190),
        ("tiny", "2019-09-07", 4),
    ]:
        deaths.loc[(deaths["region"] == region) & (deaths["date"] == day), "deaths"] = count
    backtest = bm.backtest_baseline(deaths, PAIR[0], origins=[2019], **QUICK)
    assert backtest.worst(3).query("target == 'period'")["observed"].tolist() == [200, 10_600, 4]
    assert backtest.worst(4)["observed"].tolist()[:2] == [200, 190]
