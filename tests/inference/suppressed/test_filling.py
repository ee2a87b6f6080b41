"""Suppressed counts in whole runs: with totals, sums, reports, workers and the users' model."""

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.inference.joint.origin import origin_of
from tests.inference.joint.test_from_trace import direct_trace
from tests.places import START, monthly, suppressed

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.DataWarning")
QUICK = {"start": START, "overrides": {"sampler.chains": 2, "sampler.draws": 100}}


def areas_and_total(sizes=(6, 7, 9, 12, 40), ratios=1.2):
    parts = monthly(sizes, ratios=ratios)[0].drop(columns="population")
    total = parts.groupby("date", as_index=False)["deaths"].sum()
    return pd.concat([parts, total.assign(area="Total")], ignore_index=True)


def truth_of(deaths, area):
    return deaths.loc[(deaths["area"] == area) & (deaths["date"] >= START), "deaths"].to_numpy()


@pytest.mark.parametrize(
    ("model", "mode"),
    [
        ("serfling", "frequentist"),
        ("serfling", "bayesian"),
        ("five-year-average", "frequentist"),
        pytest.param("pooled", "bayesian", marks=pytest.mark.slow),
    ],
)
def test_the_sum_of_filled_parts_is_their_total_in_every_draw(model, mode, tmp_path):
    deaths = areas_and_total()
    bm.estimate(suppressed(deaths), model, mode=mode, jobs=1, **QUICK).save(tmp_path / "fit.nc")
    fit = bm.load(tmp_path / "fit.nc")
    table, summed = fit.table(), fit.sum("area")
    assert (table["adjusted_upper"] > table["adjusted_lower"]).sum() > 10
    np.testing.assert_allclose(table.eval("adjusted - expected"), table["excess"])
    for column in ("adjusted", "adjusted_lower", "adjusted_upper"):
        np.testing.assert_allclose(summed.table()[column], truth_of(deaths, "Total"))
    assert "suppressed-from-total" in set(fit.notes()["code"])
    account = summed.account().set_index("item")["deaths"]
    hidden = deaths.query("date >= @START and deaths < 10")["deaths"].sum()
    assert account["estimated for suppressed counts"] == pytest.approx(hidden)


def test_the_errors_that_series_share_survive_their_sum():
    deaths = monthly([4] * 40, shock_sd=0)[0]
    ahead = deaths["date"] >= START
    given = pd.concat([deaths[~ahead], suppressed(deaths[ahead])])
    fit = bm.estimate(given, "serfling", mode="frequentist", jobs=1, **QUICK)
    each, total = (it.totals() for it in (fit, fit.sum("area")))
    widths, width = (it.eval("adjusted_upper - adjusted_lower") for it in (each, total))
    assert width.item() > 1.5 * np.hypot.reduce(widths)


def test_peers_move_only_the_suppressed_periods_and_no_baseline():
    quiet, crisis = (areas_and_total((6, 50, 60, 70), [1, it, it, it]) for it in (1, 1.5))
    crisis[(crisis["area"] == "0000") | (crisis["date"] < START)] = quiet
    before, after = (
        bm.estimate(suppressed(it.query("area != 'Total'")), "serfling", jobs=1, **QUICK).table()
        for it in (quiet, crisis)
    )
    pd.testing.assert_frame_equal(before.filter(like="expected"), after.filter(like="expected"))
    is_hidden = before["reported"].isna()
    assert after["adjusted"][is_hidden].sum() > 1.03 * before["adjusted"][is_hidden].sum()


@pytest.mark.slow
def test_the_counts_depend_on_neither_the_workers_nor_the_order_of_the_rows():
    deaths = suppressed(areas_and_total())
    one, other = (
        bm.estimate(it, "serfling", jobs=jobs, **QUICK).table().sort_values(["area", "date"])
        for it, jobs in ((deaths, 1), (deaths[::-1], 2))
    )
    pd.testing.assert_frame_equal(one.reset_index(drop=True), other.reset_index(drop=True))


def test_a_part_that_cannot_be_fitted_keeps_its_share_of_the_total():
    deaths = areas_and_total((7, 30, 40))
    deaths = deaths[(deaths["area"] != "0001") | (deaths["date"] >= START)]
    table = bm.estimate(suppressed(deaths), "serfling", jobs=1, **QUICK).table()
    assert "0001" not in set(table["area"])
    np.testing.assert_array_equal(
        table.query("area == '0000'")["adjusted"], truth_of(deaths, "0000")
    )


def test_days_are_filled_from_their_total():
    days = pd.date_range("2016-01-01", "2020-03-31")
    counts = np.random.default_rng(0).poisson([[3], [30]], (2, len(days)))
    by_age = {"0-64": counts[0], "65+": counts[1], "all ages": counts.sum(axis=0)}
    deaths = pd.DataFrame({"date": days, **by_age}).melt(
        "date", var_name="age", value_name="deaths"
    )
    options = {"mode": "frequentist", "read": {"frequency": "daily"}, "jobs": 1}
    young = bm.estimate(suppressed(deaths), "serfling", **options, **QUICK).select(age="0-64")
    np.testing.assert_array_equal(young.table()["adjusted"], counts[0, days >= START])


@pytest.mark.parametrize(("frequency", "warns"), [("weekly", False), ("monthly", True)])
def test_hidden_counts_that_are_summed_to_longer_periods_are_warned_of(frequency, warns):
    weeks = pd.date_range("2015-01-03", "2020-12-26", freq="7D")
    small, large = np.random.default_rng(0).poisson([[2], [50]], (2, len(weeks)))
    deaths = pd.DataFrame({"date": weeks, "small": small, "large": large}).melt(
        "date", var_name="area", value_name="deaths"
    )
    options = {"mode": "frequentist", "read": {"frequency": frequency}, "jobs": 1}
    fit = bm.estimate(suppressed(deaths), "serfling", **options, **QUICK)
    assert ("suppressed-summed" in set(fit.notes()["code"])) == warns


def test_the_noise_in_the_baselines_of_hidden_series_stays_out_of_their_counts():
    deaths = monthly([5] * 20 + [30] * 4, shock_sd=0)[0]
    fit = bm.estimate(suppressed(deaths), "serfling", mode="frequentist", jobs=1, **QUICK)
    small = fit.totals()[:20]
    # The true means are all alike. Counts that followed their baselines would have a slope of 0.7.
    assert np.polyfit(small["expected"], small["adjusted"], 1)[0] < 0.5


def test_incomplete_peers_do_not_pass_for_a_deficit():
    data = bm.simulate(regions={"Small": 9, "Large": 400, "Larger": 600}, seed=2)
    options = {"start": data.start, "mode": "frequentist", "jobs": 1}
    fit = bm.estimate(suppressed(data.deaths), reports=suppressed(data.reports), **options)
    table = fit.select(region="Small").table()
    hidden = table[table["reported"].isna() & table["released"]]
    assert not table["released"].iloc[-1]
    assert len(hidden) > 5
    assert hidden["adjusted"].between(5, 9).all()
    assert (hidden["adjusted_lower"] < hidden["adjusted_upper"]).all()


def test_the_users_model_of_one_series_keeps_its_peers_and_their_total():
    import pymc as pm

    deaths = areas_and_total((7, 30, 40))
    options = {"series": {"area": "0000"}, "predictions": True}
    model = bm.build_model(suppressed(deaths), "serfling", **options, **QUICK)
    assert origin_of(model).plan.series(0).suppressed.sum() > 3
    right = truth_of(deaths, "0000")
    assert (pm.draw(model["adjusted"], 3, 1, mode="FAST_COMPILE") == right).all()
    np.testing.assert_array_equal(
        bm.from_trace(model, direct_trace(model)).table()["adjusted"], right
    )
