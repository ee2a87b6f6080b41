"""Tables, totals, sums across strata and measures."""

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm

AGES = {
    "0 to 44 years": 100,
    "45 to 64 years": 400,
    "65 to 84 years": 1500,
    "85 years and over": 1200,
}


def by_age(**options):
    deaths = bm.simulate(regions=AGES, **options).deaths.rename(columns={"region": "age"})
    total = deaths.groupby("date", as_index=False)[["deaths", "population"]].sum()
    return pd.concat([total.assign(age="all ages"), deaths], ignore_index=True)


@pytest.fixture(scope="module")
def ages():
    return bm.estimate(
        by_age(years=8, shock_sd=0.05, shock_sharing=0.9), start="2020-01-04", jobs=1
    )


def width(table, name="expected"):
    return table[f"{name}_upper"] - table[f"{name}_lower"]


def test_the_table_is_consistent(fit):
    table = fit.table().query("released")
    np.testing.assert_allclose(table["excess"], table["adjusted"] - table["expected"])
    np.testing.assert_allclose(table["adjusted"], table["reported"] / table["completeness"])
    assert (table["adjusted_lower"] >= table["reported"]).all()
    for name in ("adjusted", "expected", "excess"):
        assert table[name].between(table[f"{name}_lower"], table[f"{name}_upper"]).all()
    assert (width(fit.table(level=0.5)) < width(fit.table())).all()


def test_totals_are_sums_of_released_weeks_and_of_their_draws(fit):
    totals = fit.totals("2020-03-01", "2020-12-31").set_index("region")
    weeks = fit.table().query("released and date >= '2020-03-01'").groupby("region", sort=False)
    np.testing.assert_allclose(totals["excess"], weeks["excess"].sum())
    assert totals["periods"].tolist() == weeks.size().tolist()
    assert totals["end"].tolist() == weeks["date"].max().tolist()
    draws = fit.to_datatree()["posterior"]["excess"].sel(date=slice("2020-03-01", None)).sum("date")
    np.testing.assert_allclose(totals["excess_upper"], draws.quantile(0.975, ["chain", "draw"]))
    np.testing.assert_allclose(totals["probability_positive"], (draws > 0).mean(["chain", "draw"]))
    assert (totals["assumes_independent_periods"] == (fit.about["mode"] == "frequentist")).all()


def test_cumulative_and_monthly_totals_add_up(fit):
    totals = fit.totals()
    last = fit.cumulative().groupby("region", sort=False).tail(1).reset_index(drop=True)
    pd.testing.assert_frame_equal(last.drop(columns="date"), totals)
    monthly = fit.totals(by="month")
    np.testing.assert_allclose(
        monthly.groupby("region", sort=False)["excess"].sum(), totals["excess"]
    )
    assert monthly.query("periods == 0")["excess"].isna().tolist() == [True] * 3


def test_a_certain_fractional_count_has_no_interval(data):
    deaths = data.deaths.assign(deaths=data.deaths["deaths"] * 1.013)
    totals = bm.estimate(deaths, start=data.start, mode="frequentist").totals()
    np.testing.assert_allclose(width(totals, "adjusted"), 0, atol=1e-8)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.totals("2030-01-01"), "runs from 2020-01-04"),
        (lambda fit: fit.totals("01/02/2020"), "YYYY-MM-DD"),
        (lambda fit: fit.totals(by="years"), "Did you mean 'year'"),
        (lambda fit: fit.totals(level=95), "such as 0.95"),
        (lambda fit: fit.sum("regoin"), "Did you mean 'region'"),
        (lambda fit: fit.check_sums("region"), "no total"),
    ],
)
def test_bad_requests_name_the_remedy(fits, call, message):
    with pytest.raises(bm.InputError, match=message):
        call(fits["bayesian"])


def test_a_sum_leaves_out_the_total_and_shares_the_shocks(ages):
    summed, parts = ages.sum("age"), ages.select(age=list(AGES))
    direct = ages.select(age="all ages")
    np.testing.assert_allclose(summed.table()["reported"], direct.table()["reported"])
    assert summed.totals()["expected"].item() == pytest.approx(parts.totals()["expected"].sum())
    independent = np.hypot.reduce(width(parts.totals()))
    assert 1.25 * independent < width(summed.totals()).item() <= width(parts.totals()).sum()
    assert width(summed.table()).mean() == pytest.approx(width(direct.table()).mean(), rel=0.12)
    coupled = parts.total_draws()["expected"].sum("series")
    assert 3.92 * coupled.std() == pytest.approx(width(summed.totals()).item(), rel=0.1)


def test_independent_strata_are_summed_as_independent():
    deaths = by_age(years=8, shock_sharing=0).query("age != 'all ages'")
    fit = bm.estimate(deaths, start="2020-01-04", jobs=1)
    independent = np.hypot.reduce(width(fit.totals()))
    assert width(fit.sum("age").totals()).item() == pytest.approx(independent, rel=0.2)


def test_a_sum_is_released_only_where_every_part_is(fit):
    released = fit.table().groupby("date")["released"].all()
    table = fit.sum("region").table()
    assert table["released"].tolist() == released.tolist()
    assert table["excess"].notna().tolist() == released.tolist()
    assert (table["adjusted_lower"] >= table["reported"])[table["released"]].all()


def test_the_check_of_sums_compares_with_the_direct_fit(ages):
    check = ages.check_sums("age").iloc[0]
    assert check["expected_direct"] == pytest.approx(ages.totals()["expected"][0])
    assert check["adjusted_summed"] == check["adjusted_direct"]
    assert 0 < abs(check["expected_gap_percent"]) < 0.5


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ({"all ages": "Everybody here"}, "seems to be their total"),
        ({"45 to 64 years": "40 to 64 years"}, "overlap"),
    ],
)
def test_a_double_count_is_refused(labels, message):
    fit = bm.estimate(by_age().replace({"age": labels}), start="2020-01-04", mode="frequentist")
    with pytest.raises(bm.InputError, match=message):
        fit.sum("age")


def test_a_sum_says_when_a_part_could_not_be_fitted():
    deaths = by_age()
    deaths.loc[deaths["age"] == "0 to 44 years", "deaths"] = np.nan
    with pytest.warns(bm.DataWarning):
        fit = bm.estimate(deaths, start="2020-01-04", mode="frequentist")
    with pytest.warns(bm.DataWarning, match="lack series.*0 to 44"):
        fit.sum("age")


def test_measures_are_ratios_of_sums(fit, data):
    cause = data.truth[["region", "date", "excess"]].rename(columns={"excess": "deaths"})
    measures, totals = fit.measures(cause_deaths=cause), fit.totals()
    weeks = fit.table().query("released").merge(data.deaths[["region", "date", "population"]])
    weeks = weeks.merge(cause).groupby("region", sort=False)
    wanted = {
        "p_score": 100 * totals["excess"] / totals["expected"],
        "attributable_percent": 100 * totals["excess"] / totals["adjusted"],
        "smr": totals["adjusted"] / totals["expected"],
        "z_score": totals["excess"] / fit.total_draws()["expected"].std("draw").to_numpy(),
        "excess_per_100k": 1e5 * totals["excess"] / weeks["population"].mean().to_numpy(),
        "cause_percent": 100 * weeks["deaths"].sum().to_numpy() / totals["excess"],
    }
    for name, values in wanted.items():
        np.testing.assert_allclose(measures[name], values)
        assert measures[name].between(measures[f"{name}_lower"], measures[f"{name}_upper"]).all()
    draws = fit.total_draws(correlated=False)
    upper = (draws["adjusted"] / draws["expected"]).quantile(0.975, "draw")
    np.testing.assert_allclose(measures["smr_upper"], upper, rtol=1e-3)
    table = fit.table()
    np.testing.assert_allclose(
        fit.measures(by="period")["smr"], table["adjusted"] / table["expected"]
    )


def test_a_gap_in_the_cause_is_not_read_as_zero(fits, data):
    cause = data.truth[["region", "date", "excess"]].rename(columns={"excess": "deaths"}).drop(5)
    with pytest.warns(bm.DataWarning, match="no count in 1 released period,"):
        measures = fits["bayesian"].measures(cause_deaths=cause)
    assert measures["cause_percent"].isna().tolist() == [True, False, False]


def test_standardised_rates_match_a_worked_case(ages):
    sums = (
        by_age(years=8, shock_sd=0.05, shock_sharing=0.9)
        .query("date >= '2020'")
        .groupby("age")
        .sum(numeric_only=True)
    )
    rates = 1e5 * sums["deaths"] / (sums["population"] * 7 / 365.2425)
    # The European standard's shares of the four groups.
    weights = dict(zip(AGES, [54, 26.5, 17, 2.5], strict=True))
    wanted = sum(rates[age] * weight / 100 for age, weight in weights.items())
    table = pd.DataFrame({"age": list(weights), "population": list(weights.values())})
    for standard in ("europe-2013", weights, table):
        row = ages.standardised_rates(standard).iloc[0]
        assert row["adjusted_rate"] == pytest.approx(wanted)
        assert row["excess_rate_lower"] < row["excess_rate"] < row["excess_rate_upper"]
    with pytest.raises(bm.InputError, match="No fitted series holds"):
        ages.select(age=list(AGES)[1:]).standardised_rates("who-2000")


def test_an_age_only_standard_shares_its_weight_between_the_sexes():
    one = by_age().query("age != 'all ages'")
    both = pd.concat([one.assign(sex="Females"), one.assign(sex="Males", deaths=2 * one["deaths"])])
    fit = bm.estimate(both, start="2020-01-04", mode="frequentist")
    by_sex = fit.standardised_rates("who-2000")["adjusted_rate"]
    together = fit.standardised_rates("who-2000", over=["age", "sex"])["adjusted_rate"].item()
    assert together == pytest.approx(by_sex.mean())


def test_the_repr_shows_totals_and_keeps_labels_as_text():
    data = bm.simulate(regions={"<script>x</script>": 100})
    fit = bm.estimate(data.deaths, start=data.start, mode="frequentist")
    assert f"{round(fit.totals()['expected'].item()):,}" in repr(fit)
    assert "assume independent" in repr(fit)
    assert "<script>" not in fit._repr_html_()


def test_arviz_summarises_and_traces_a_fit(fit):
    import arviz as az
    import matplotlib.pyplot as plt

    tree = fit.select(region="Simulated coast").to_arviz()
    weeks = {"date": fit.table()["date"][:2].to_numpy()}
    summary = az.summary(tree.sel(**weeks), var_names=["excess"])
    np.testing.assert_allclose(summary["mean"].astype(float), fit.table()["excess"][40:42], atol=3)
    az.plot_trace(tree.sel(**weeks), var_names=["excess"])
    assert plt.gcf().axes
    plt.close("all")


def test_a_sum_names_the_part_that_cuts_it_short_and_forgets_unselected_failures():
    deaths = by_age()
    deaths.loc[(deaths["age"] == "45 to 64 years") & (deaths["date"] > "2020-03"), "deaths"] = (
        np.nan
    )
    deaths.loc[deaths["age"] == "0 to 44 years", "deaths"] = np.nan
    with pytest.warns(bm.DataWarning):
        fit = bm.estimate(deaths, start="2020-01-04", mode="frequentist")
    with pytest.warns(bm.DataWarning, match="31 fewer periods.*45 to 64") as caught:
        fit.select(age=list(AGES)[1:]).sum("age")
    assert len(caught) == 1
    with pytest.raises(bm.InputError, match="Nothing was fitted for 0 to 44"):
        fit.select(age="0 to 44 years")


def test_the_check_of_sums_takes_a_span_and_a_level(ages):
    span = {"start": "2020-03-01", "end": "2020-05-31", "by": "month", "level": 0.8}
    check, direct = ages.check_sums("age", **span), ages.select(age="all ages").totals(**span)
    assert check["end"].tolist() == direct["end"].tolist()
    np.testing.assert_allclose(check["excess_direct_upper"], direct["excess_upper"])
