"""A nowcast by itself: a fit with no baseline."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import bayesmort as bm


@pytest.fixture(scope="module")
def nowcast(data):
    return bm.nowcast(data.reports, jobs=1)


@pytest.mark.parametrize("mode", ["bayesian", "frequentist"])
def test_it_is_the_adjustment_that_estimate_makes(data, mode):
    table = bm.nowcast(data.reports, mode=mode, jobs=1).table()
    every = {"delay.min_completeness": 0}
    whole = bm.estimate(
        data.deaths, reports=data.reports, start=data.start, mode=mode, overrides=every
    )
    pd.testing.assert_frame_equal(
        table.filter(like="adjusted"), whole.table().filter(like="adjusted")
    )
    assert table["released"].all()
    assert table.filter(regex="^(expected|excess)").isna().all(axis=None)


def test_a_threshold_is_kept_when_asked_for(data):
    table = bm.nowcast(data.reports, overrides={"delay.min_completeness": 0.9}, jobs=1).table()
    assert (table["released"] == (table["completeness"] >= 0.9)).all()
    assert not table["released"].all()


def test_totals_sums_and_the_saved_file_hold_the_final_counts(nowcast, data, tmp_path):
    total = nowcast.sum("region").totals().iloc[0]
    assert total["adjusted"] == pytest.approx(nowcast.table()["adjusted"].sum())
    assert total["adjusted_lower"] < total["adjusted"] < total["adjusted_upper"]
    assert total["adjusted"] == pytest.approx(data.truth["deaths"].sum(), rel=0.02)
    assert np.isnan(total["excess"])
    nowcast.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(bm.load(tmp_path / "fit.nc").totals(), nowcast.totals())


def test_it_shows_no_excess_and_refuses_what_needs_a_baseline(nowcast, tmp_path):
    for kind in ("excess", "cumulative", "totals"):
        axes = np.ravel(nowcast.plot(kind))[0]
        assert "xcess" not in axes.get_xlabel() + axes.get_ylabel()
        plt.close(axes.figure)
    nowcast.report(tmp_path / "page.html")
    assert "have been reported" in (tmp_path / "page.html").read_text()
    assert "nan" not in repr(nowcast)
    for call in (nowcast.measures, lambda: nowcast.plot("expected")):
        with pytest.raises(bm.InputError, match="a nowcast has none"):
            call()


def test_the_first_zeros_of_a_new_cause_raise_no_warning(data):
    reports = data.reports.assign(
        deaths=data.reports["deaths"] * (data.reports["date"] > "2020-02")
    )
    assert not bm.nowcast(reports, jobs=1).notes()["message"].str.contains("implausible").any()


def test_a_backtest_needs_no_baseline(data):
    dates = {"as_of": ["2020-06-05"], "start": data.start, "jobs": 1}
    alone, linked = (bm.backtest_delay(it, data.reports, **dates) for it in (None, data.deaths))
    np.testing.assert_allclose(alone.table()["estimate"], linked.table()["estimate"])
    np.testing.assert_allclose(alone.table()["observed"], linked.table()["observed"], rtol=0.01)


@pytest.mark.nuts
def test_its_pymc_model_gives_the_same_fit(data):
    import pymc as pm

    reports = data.reports.query("region == 'Simulated coast' and as_of < '2020-04'")
    model = bm.build_model(None, reports=reports, overrides={"delay.min_completeness": 0})
    trace = pm.sample(500, model=model, chains=2, cores=1, random_seed=1, target_accept=0.95)
    columns = ["adjusted", "adjusted_lower", "adjusted_upper"]
    ours = bm.from_trace(model, trace).totals()[columns]
    np.testing.assert_allclose(ours, bm.nowcast(reports).totals()[columns], rtol=0.02)
