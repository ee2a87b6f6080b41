"""Days kept through the whole product."""

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from tests.models.delay import registers

DAYS = pd.date_range("2014-01-01", "2020-08-01")
WEEKDAY = np.array([1.2, 1.1, 1.0, 1.0, 1.0, 0.9, 0.8])
DAILY = {"start": "2020-01-05", "read": {"frequency": "daily"}, "jobs": 1}
SHORT = {"sampler.draws": 150}


def usual(dates):
    return (
        100 * WEEKDAY[dates.day_of_week] * (1 + 0.1 * np.cos(2 * np.pi * dates.day_of_year / 365))
    )


@pytest.fixture(scope="module")
def deaths():
    """Two ages, with 500 more deaths in each over ten days of March 2020."""
    rng, storm = np.random.default_rng(1), 50 * DAYS.isin(pd.date_range("2020-03-01", periods=10))
    return pd.concat(
        pd.DataFrame(
            {
                "age": age,
                "date": DAYS,
                "deaths": rng.poisson(usual(DAYS)) + storm,
                "population": 1e6,
            }
        )
        for age in ("0-64", "65+")
    )


@pytest.fixture(scope="module")
def daily(deaths):
    return bm.estimate(deaths, "serfling", overrides=SHORT, **DAILY)


@pytest.mark.parametrize(
    "model",
    [
        *("serfling", "spline", "linear-trend", "five-year-average", "ensemble"),
        pytest.param("adaptive", marks=[pytest.mark.nuts, pytest.mark.slow]),
    ],
)
def test_every_baseline_but_farrington_finds_the_weekdays_and_the_excess(deaths, model):
    overrides = {} if model == "adaptive" else SHORT
    fit = bm.estimate(deaths, model, where={"age": "65+"}, overrides=overrides, **DAILY)
    table = fit.table()
    ratio = table["expected"] / usual(pd.DatetimeIndex(table["date"]))
    np.testing.assert_allclose(ratio.groupby(table["date"].dt.day_of_week).mean(), 1, atol=0.04)
    calm = table[table["date"].dt.month != 3]
    covered = calm["reported"].between(calm["expected_lower"], calm["expected_upper"])
    assert 0.9 < covered.mean() < 0.995
    total = fit.totals("2020-03-01", "2020-03-10").iloc[0]
    assert total["excess_lower"] < 500 < total["excess_upper"] < total["excess_lower"] + 220


def test_farrington_says_that_it_needs_weeks(deaths):
    with pytest.raises(
        bm.InputError, match=r"needs weeks\. Leave out the reading option frequency"
    ):
        bm.estimate(deaths, **DAILY)


def test_days_total_to_the_weeks_that_are_read_without_the_option(deaths, daily):
    weeks = bm.estimate(deaths, "serfling", start="2020-01-05", overrides=SHORT, jobs=1).table()
    totals = daily.totals(by="week")
    assert totals["end"].tolist() == weeks["date"].tolist()
    assert totals["adjusted"].tolist() == weeks["adjusted"].tolist()
    np.testing.assert_allclose(totals["expected"], weeks["expected"], rtol=0.003)
    widths = [(it["expected_upper"] - it["expected_lower"]).mean() for it in (totals, weeks)]
    assert widths[0] == pytest.approx(widths[1], rel=0.1)


def test_iso_weeks_end_on_sunday(deaths):
    read = {"frequency": "daily", "weeks": "iso"}
    fit = bm.estimate(deaths, "serfling", mode="frequentist", **DAILY | {"read": read})
    assert set(fit.totals(by="week", end="2020-07-26")["end"].dt.day_name()) == {"Sunday"}


def test_sums_rates_and_saved_fits_keep_the_days(daily, tmp_path):
    daily.save(tmp_path / "fit.nc")
    both = bm.load(tmp_path / "fit.nc").sum("age")
    assert both.table()["date"].tolist() == list(pd.date_range("2020-01-05", DAYS[-1]))
    storm = both.measures("2020-03-01", "2020-03-10").iloc[0]
    assert storm["excess_per_100k"] == pytest.approx(1000 / 20, rel=0.1)
    assert both.plot().get_ylabel() == "Excess deaths per day"


def test_daily_reports_are_adjusted_against_a_daily_baseline(deaths):
    new = registers.arrivals("exponential", 100, rng=np.random.default_rng(2))
    reports, final = registers.snapshots(new, registers.schedule("working days"), 1)
    history = deaths.query("age == '65+'")[["date", "deaths"]]
    table = bm.estimate(history, "serfling", reports=reports, overrides=SHORT, **DAILY).table()
    shown = table[table["released"]]
    assert 10 <= len(table) - len(shown) <= 16
    assert shown["adjusted"].sum() == pytest.approx(final[: len(shown)].sum(), rel=0.005)


def test_a_baseline_is_backtested_on_days(deaths):
    backtest = bm.backtest_baseline(
        deaths, "serfling", origins=[2019], overrides=SHORT, read=DAILY["read"], jobs=1
    )
    days = backtest.summary().query("target == 'period'").iloc[0]
    assert days["cases"] >= 2 * 364
    assert 92 < days["coverage_95"] < 98


def test_a_table_without_leap_days_needs_no_remedy(deaths):
    table = bm.read_deaths(
        deaths[deaths["date"].dt.strftime("%m-%d") != "02-29"], frequency="daily"
    )
    assert "29 February" in str(table.attrs["bayesmort"]["notes"])


@pytest.mark.filterwarnings("ignore:.*sustained excess")
def test_hurricane_maria_lies_inside_the_published_interval(shared):
    years = [[f"{year}-07-01", f"{year + 1}-06-30"] for year in (1989, 1998, 2014, 2017)]
    fit = bm.estimate(
        shared / "data/daily/puerto_rico_daily_displaced.csv.gz",
        "serfling",
        start="2017-09-20",
        end="2018-03-20",
        mode="frequentist",
        read={"frequency": "daily"},
        overrides={"baseline.population_offset": True, "baseline.exclude": years},
    )
    assert 2800 < fit.sum("age").totals()["excess"].item() < 3600
