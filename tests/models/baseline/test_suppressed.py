"""Suppressed counts in the reference, and among the estimated periods."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import nbinom

import bayesmort as bm
from bayesmort._core.censoring import Censored
from bayesmort.data.series import History
from bayesmort.models.baseline.censored_curve import fit_censored
from bayesmort.models.baseline.regression import fitting
from bayesmort.models.baseline.suppressed import with_stand_ins
from tests.places import START, monthly, suppressed

WEEKS = pd.date_range("2014-01-04", "2020-12-26", freq="7D")
QUICK = {"sampler.chains": 2, "sampler.draws": 200}


def weekly(mean, crisis=1.0, seed=0):
    counts = np.random.default_rng(seed).poisson(mean * np.where(WEEKS >= START, crisis, 1))
    return pd.DataFrame({"date": WEEKS, "deaths": counts.astype(float)})


def areas(mean, count, crisis=1.0):
    return pd.concat([weekly(mean, crisis, it).assign(area=str(it)) for it in range(count)])


def estimate(deaths, model, overrides=QUICK, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = bm.estimate(deaths, model, start=START, overrides=overrides, jobs=1, **options)
    return fit, " ".join(str(it.message) for it in caught)


def test_the_mass_between_bounds_is_the_negative_binomials():
    cells, mean, shape = (
        Censored(np.array([0.0, 1, 3]), np.array([4.0, 9, 5])),
        np.array([2.0, 30, 0.1]),
        7.0,
    )
    masses = nbinom.pmf(counts := np.arange(10)[:, None], shape, shape / (shape + mean))
    masses *= (counts >= cells.least) & (counts <= cells.most)
    np.testing.assert_allclose(np.exp(cells.log_probability(mean, shape)), masses.sum(axis=0))
    masses /= masses.sum(axis=0)
    centre = (counts * masses).sum(axis=0)
    np.testing.assert_allclose(
        cells.moments(mean, shape), [centre, ((counts - centre) ** 2 * masses).sum(axis=0)]
    )
    drawn = cells.draw(np.random.default_rng(0), np.tile(mean, (4000, 1)), shape)
    np.testing.assert_allclose(drawn.mean(axis=0), centre, atol=0.06)


@pytest.mark.parametrize(
    ("model", "mode", "warns"),
    [
        ("serfling", "bayesian", False),
        ("serfling", "frequentist", False),
        ("spline", "frequentist", False),
        pytest.param("adaptive", "bayesian", False, marks=pytest.mark.slow),
        pytest.param("pooled", "bayesian", False, marks=pytest.mark.slow),
        ("farrington", "bayesian", True),
        ("five-year-average", "frequentist", True),
    ],
)
def test_a_baseline_is_that_of_the_whole_counts_and_warns_if_it_filled_them_in(model, mode, warns):
    deaths = areas(9, 1 if model == "adaptive" else 4)
    whole, _ = estimate(deaths, model, mode=mode)
    fit, warned = estimate(suppressed(deaths), model, mode=mode)
    # The counts that are shown average 12.
    wanted = whole.totals()["expected"].sum()
    assert fit.totals()["expected"].sum() == pytest.approx(wanted, rel=0.05)
    assert ("suppressed and were filled in" in warned) == warns


@pytest.mark.parametrize(("mean", "crisis"), [(8, 1.0), (5, 2.0), (12, 0.7)])
def test_suppressed_targets_stay_in_the_total_and_widen_it(mean, crisis, tmp_path):
    deaths = areas(mean, 10, crisis)
    ahead = deaths["date"] >= START
    # The widths below are compared to 2%, and with 400 draws they vary by half of that.
    many = QUICK | {"sampler.draws": 500}
    true = estimate(deaths, "serfling", many)[0].totals()
    fit, _ = estimate(pd.concat([deaths[~ahead], suppressed(deaths[ahead])]), "serfling", many)
    table, total = fit.table(), fit.totals()
    hidden = table[table["reported"].isna()]
    assert len(hidden) == (deaths.loc[ahead, "deaths"] < 10).sum() > 100
    assert hidden["released"].all()
    assert (hidden["adjusted_lower"] >= 0).all()
    assert (hidden["adjusted_upper"] <= 9).all()
    assert (total["periods"] == 52).all()
    assert true["adjusted"].between(total["adjusted_lower"], total["adjusted_upper"]).mean() >= 0.8
    assert total["adjusted"].sum() == pytest.approx(true["adjusted"].sum(), rel=0.03)
    wider, plain = (it.eval("excess_upper - excess_lower").mean() for it in (total, true))
    # The counts' errors are at least those of Poisson counts with a known mean, and add to the
    # baseline's.
    _, variance = Censored(np.zeros(1), np.full(1, 9.0)).moments(np.array([mean * crisis]), 1e6)
    own = total.eval("adjusted_upper - adjusted_lower").mean()
    assert own > 0.95 * 2 * 1.96 * np.sqrt(variance[0] * len(hidden) / len(total))
    assert wider > plain
    assert wider == pytest.approx(np.hypot(plain, own), rel=0.02)
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(bm.load(tmp_path / "fit.nc").totals(), fit.totals())


def test_a_sum_has_its_suppressed_parts_and_does_not_tie_them_together():
    fit, _ = estimate(suppressed(areas(9, 4)), "serfling", mode="frequentist")
    summed, each = fit.sum("area"), fit.totals().eval("adjusted_upper - adjusted_lower")
    assert (summed.table()["completeness"] == 1).all()
    assert summed.totals().eval("adjusted_upper - adjusted_lower").item() == pytest.approx(
        np.hypot.reduce(each), rel=0.15
    )


def test_a_sum_of_series_that_hide_their_crisis_still_covers_it_and_warns():
    deaths = monthly([3] * 30, ratios=1.4, shock_sd=0)[0]
    ahead = deaths["date"] >= START
    known = deaths[~ahead].assign(deaths=deaths["deaths"].clip(lower=1))
    fit, _ = estimate(pd.concat([known, suppressed(deaths[ahead])]), "serfling")
    total = fit.sum("area").totals().iloc[0]
    assert total["adjusted_lower"] < deaths.loc[ahead, "deaths"].sum() < total["adjusted_upper"]
    assert "rests on bounds and priors" in estimate(suppressed(monthly([2, 40])[0]), "serfling")[1]


def test_a_total_is_recognised_among_suppressed_parts():
    parts = monthly([6, 8, 7, 5, 9, 40, 60])[0].drop(columns="population")
    whole = parts.groupby("date", as_index=False)["deaths"].sum()
    named, plain = (
        estimate(suppressed(pd.concat([parts, whole.assign(area=it)])), "serfling")[0]
        for it in ("Simulatia", "Total")
    )
    with pytest.raises(bm.InputError, match="Simulatia"):
        named.sum("area")
    check = plain.check_sums("area").iloc[0]
    assert check["excess_summed_lower"] < check["excess_direct"] < check["excess_summed_upper"]


def test_a_suppressed_count_among_large_ones_is_warned_of():
    deaths = weekly(3000)
    deaths.loc[len(deaths) - 5, "deaths"] = 0
    assert "among far larger counts" in estimate(suppressed(deaths), "serfling")[1]
    assert not estimate(suppressed(weekly(9)), "serfling")[1]


def test_with_reports_the_complete_periods_keep_their_bounds():
    data = bm.simulate(regions={"Simulated": 11}, seed=2)
    options = {"start": data.start, "mode": "frequentist"}
    with pytest.warns(bm.DataWarning) as caught:
        fit = bm.estimate(suppressed(data.deaths), reports=suppressed(data.reports), **options)
    assert "suppressed reports are blanks" in " ".join(str(it.message) for it in caught)
    early = fit.table()[:20]
    assert early["reported"].isna().any()
    assert early["released"].all()
    assert not fit.table()["released"].iloc[-1]


def test_a_report_does_not_call_estimates_reported(tmp_path):
    estimate(suppressed(weekly(9)), "serfling")[0].report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "The excess is the adjusted count" in page
    assert "Suppressed, estimated" in page
    assert "with a suppressed count" in page
    assert "weeks adjusted for reporting delay" not in page


def test_an_ensemble_weighs_its_members_on_a_year_with_suppressed_counts():
    model = bm.load_model("ensemble", {"baseline.weights": "backtest"})
    fit, said = estimate(suppressed(weekly(14)), model, mode="frequentist")
    whole = estimate(weekly(14), model, mode="frequentist")[0]
    assert "equal" not in said
    assert fit.totals()["expected"].item() == pytest.approx(whole.totals()["expected"][0], rel=0.03)


def test_a_backtest_does_not_score_only_the_counts_that_were_shown():
    parts = pd.concat([weekly(9).assign(area="small"), weekly(60).assign(area="large")])
    with pytest.warns(bm.DataWarning, match="not scored"):
        backtest = bm.backtest_baseline(suppressed(parts), "serfling:frequentist", origins=[2019])
    assert set(backtest.table()["area"]) == {"large"}


def test_the_graph_draws_suppressed_targets_as_an_estimate_does():
    import pymc as pm

    deaths = suppressed(weekly(9))
    model = bm.build_model(deaths, "serfling", start=START, predictions=True)
    drawn = pm.draw(model["adjusted"], 60, 1, mode="FAST_COMPILE")
    total = estimate(deaths, "serfling")[0].totals().iloc[0]
    assert drawn.sum(axis=1).mean() == pytest.approx(total["adjusted"], abs=5)
    assert drawn.sum(axis=1).std() > 5


@pytest.mark.parametrize(("name", "right"), [("deaths", 624), ("fewer", 416)])
def test_the_made_up_cases_have_their_true_baseline(name, right, shared):
    fit, _ = estimate(shared / f"cases/suppressed-counts/{name}.csv", "serfling")
    assert fit.totals()["expected"].item() == pytest.approx(right, rel=0.025)


def small_months(mean, count, dispersion=1.0):
    """Yield histories of five years and a sixth to forecast, whole and with 1 to 9 hidden."""
    dates = pd.date_range("2015-01-31", periods=72, freq="ME").to_numpy().astype("datetime64[D]")
    rng, season = np.random.default_rng(1), np.exp(0.1 * np.cos(np.arange(60) * np.pi / 6))
    for _ in range(count):
        spread = dispersion - 1 + 1e-9
        counts = np.r_[rng.poisson(rng.gamma(mean * season / spread, spread)), np.full(12, np.nan)]
        whole, is_hidden = History(dates, counts, 60, 60, "monthly"), (counts > 0) & (counts < 10)
        bounds = np.where(is_hidden, [[1.0], [9.0]], np.nan)
        hidden = replace(whole, deaths=np.where(is_hidden, np.nan, counts), bounds=bounds)
        yield whole, with_stand_ins(hidden)


def test_the_third_moment_within_bounds_is_the_negative_binomials():
    cells, mean = Censored(np.array([1.0, 3]), np.array([9.0, 5])), np.array([2.0, 8])
    masses = nbinom.pmf(counts := np.arange(10)[:, None], 7, 7 / (7 + mean))
    masses *= (counts >= cells.least) & (counts <= cells.most)
    centre, variance = cells.moments(mean, 7.0)
    third = ((counts - centre) ** 3 * masses).sum(axis=0) / masses.sum(axis=0)
    np.testing.assert_allclose(cells.cumulants(mean, 7.0), [centre, variance, third])


def test_counts_that_show_only_their_zeros_are_not_taken_for_overdispersed():
    angles = np.outer(np.arange(260), [1, 2]) * 2 * np.pi / 52
    design = np.c_[np.ones(260), np.linspace(-2.5, 2.5, 260), np.cos(angles), np.sin(angles)]
    counts, precision = np.random.default_rng(2).poisson(1, (60, 260)), np.ones(6)
    filled = 0.0
    for own in counts:
        cells = Censored(*np.outer([1.0, 9.0], np.ones(np.count_nonzero(own))))
        filled += fit_censored(design, own, np.ones(260), own > 0, cells, precision).counts.sum()
    assert filled == pytest.approx(counts.sum(), rel=0.045)


@pytest.mark.parametrize(
    ("mean", "dispersion", "tolerance"), [(2, 1, 0.08), (6, 1, 0.03), (7, 3, 0.07)]
)
def test_the_baselines_of_many_hidden_series_add_up_to_those_of_their_counts(
    mean, dispersion, tolerance
):
    # Maximum likelihood is 20% high in the first case and 5% low in the second. Taking the counts
    # for Poisson is 15% high in the third.
    serfling, sums = bm.load_model("serfling").baseline, []
    for pair in small_months(mean, 120, dispersion):
        whole, filled = pair
        assert (
            filled.deaths[filled.suppressed].clip(1, 9) == filled.deaths[filled.suppressed]
        ).all()
        assert (filled.deaths == whole.deaths)[:60][~filled.suppressed[:60]].all()
        fits = [fitting.fit(serfling._design(it), with_priors=False) for it in pair]
        sums.append([[np.nansum(it.deaths) for it in pair], [it.expected.sum() for it in fits]])
    of_whole, of_filled = np.sum(sums, axis=0).T
    np.testing.assert_allclose(of_filled, of_whole, rtol=tolerance)
