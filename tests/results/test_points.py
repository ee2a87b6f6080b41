"""Every point is the mean of its draws, so it stays among them in totals and sums."""

import numpy as np
import pytest

import bayesmort as bm
from bayesmort.results.contradictions import FAULTS

QUICK = {"sampler.draws": 125, "sampler.paired_draws": 500}
ALL_WEEKS = QUICK | {"delay.min_completeness": 0}


def areas(number, deaths, **options):
    return bm.simulate(regions={f"Area {it}": deaths for it in range(number)}, **options)


def assert_in_the_middle_half(summed, names):
    totals, draws = summed.totals(), summed.total_draws()
    for name in names:
        lower, upper = np.quantile(draws[name], [0.25, 0.75])
        assert lower <= totals[name].item() <= upper, name
    assert not summed.notes()["code"].isin(list(FAULTS)).any()


@pytest.mark.parametrize(
    ("model", "mode"),
    [
        ("farrington", "frequentist"),
        ("farrington", "bayesian"),
        pytest.param("adaptive", "bayesian", marks=pytest.mark.slow),
    ],
)
def test_a_sum_of_tiny_areas_keeps_its_backlog_and_its_place_among_its_draws(model, mode):
    data = areas(20, 1, weeks=30, seed=1)
    arguments = {"reports": data.reports, "start": data.start, "overrides": ALL_WEEKS}
    summed = bm.estimate(data.deaths, model, mode=mode, jobs=1, **arguments).sum("region")
    assert_in_the_middle_half(summed, ["adjusted", "expected", "excess"])
    table = summed.table().dropna(subset="adjusted").set_index("date")
    reported, total = table["reported"].sum(), summed.totals().iloc[0]
    drawn = float(summed.total_draws()["adjusted"].mean())
    assert total["adjusted"] - reported == pytest.approx(drawn - reported, rel=0.1)
    truth = data.truth.groupby("date")["deaths"].sum()[table.index].sum()
    assert total["adjusted_lower"] <= truth <= total["adjusted_upper"]
    np.testing.assert_allclose(table["excess"], table["adjusted"] - table["expected"], atol=1e-9)


def test_the_backlog_of_many_tiny_areas_is_the_true_one():
    # Chance alone moves the 30 unreported deaths of twenty areas by a third, so this takes more.
    data = areas(200, 1, years=1, weeks=30, seed=2)
    keys = {"delay.min_completeness": 0, "sampler.draws": 25, "sampler.paired_draws": 100}
    table = bm.nowcast(data.reports, mode="frequentist", overrides=keys, jobs=1).table()
    table = table.merge(data.truth, on=["region", "date"]).dropna(subset="adjusted")
    backlog = table.eval("deaths - reported").sum()
    assert table.eval("adjusted - reported").sum() == pytest.approx(backlog, rel=0.3)


@pytest.mark.parametrize(
    ("number", "deaths", "mode"), [(60, 0.3, "frequentist"), (24, 1000, "bayesian")]
)
def test_allowances_that_can_only_be_upwards_do_not_add_up(number, deaths, mode):
    # Small areas have weeks with nothing reported, and large ones revisions that none has shown.
    reports = areas(number, deaths, years=1, weeks=20, seed=3).reports
    reports["group"] = "Group " + (reports["region"].str[5:].astype(int) % 6).astype(str)
    fit = bm.nowcast(reports, mode=mode, overrides=ALL_WEEKS, jobs=1)
    for summed in (fit.sum(["group", "region"]), fit.sum("region").sum("group")):
        assert_in_the_middle_half(summed, ["adjusted"])
        table = summed.table().dropna(subset="adjusted")
        assert (table["adjusted_lower"] >= table["reported"] - 1e-6).all()
        assert (table["adjusted_upper"] > table["adjusted"]).tail(3).all()


@pytest.mark.parametrize("mode", ["frequentist", "bayesian"])
def test_the_papers_draws_have_its_estimate_as_their_mean_but_for_the_allowance(mode):
    keys = {"delay.min_completeness": 0, "sampler.draws": 2000, "sampler.paired_draws": 8000}
    fit = bm.nowcast(areas(4, 2, years=1, seed=4).reports, mode=mode, overrides=keys, jobs=1)
    tree, table = fit.to_datatree(), fit.table()
    draws = tree["posterior"]["adjusted"]
    gap = draws.mean(["chain", "draw"]) - tree["estimates"]["adjusted"] - tree["delay"]["allowance"]
    assert (abs(gap) <= 0.05 * draws.std(["chain", "draw"]) + 0.01).all()
    # A week with nothing reported keeps the paper's estimate, and may yet have deaths.
    empty = table.query("reported == 0 and completeness < 0.7")
    assert len(empty)
    assert (empty["adjusted"] == 0).all()
    assert (empty["adjusted_upper"] >= 1).all()


@pytest.mark.parametrize(
    ("model", "mode", "deaths"),
    [
        ("farrington", "bayesian", 0.2),
        ("serfling", "bayesian", 0.2),
        ("linear-trend", "bayesian", 0.2),
        ("ensemble", "bayesian", 0.2),
        ("adaptive", "bayesian", 0.1),
        ("five-year-average", "frequentist", 6),
        ({"baseline": {"interval": "salmon"}}, "frequentist", 0.5),
    ],
)
def test_expected_deaths_are_the_mean_of_their_draws_at_small_counts(model, mode, deaths):
    data = areas(1, deaths, weeks=52, seed=5)
    keys = {"sampler.draws": 1000}
    fit = bm.estimate(data.deaths, model, start=data.start, mode=mode, overrides=keys, jobs=1)
    draws = fit.total_draws()["expected"]
    error = 3.5 * float(draws.std()) / np.sqrt(draws.size)
    assert fit.totals()["expected"].item() == pytest.approx(float(draws.mean()), abs=error)
