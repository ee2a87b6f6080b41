"""A sustained excess and zeros that stand for blanks are named, and ordinary series are quiet."""

import re
import tomllib

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from tests.weekly_series import YEARS, between, in_year, weekly

pytestmark = pytest.mark.filterwarnings("error::bayesmort.DataWarning")


@pytest.mark.filterwarnings("ignore:.*without a trend")
@pytest.mark.parametrize(
    ("model", "year", "since"),
    [("farrington", 2023, 2012), ("serfling", 2025, 2012), ("spline", 2025, 2020)],
)
def test_a_pandemic_in_the_reference_is_named_and_its_remedy_works(model, year, since):
    first, last = pd.Timestamp("2020-03-14"), pd.Timestamp("2022-03-26")
    deaths = weekly(factor=1 + 0.16 * between(first, last)).query(f"date >= '{since}'")
    with pytest.warns(bm.DataWarning) as said:
        in_year(deaths, year, model, "frequentist")
    advice = re.search(r"sustained excess.*baseline\.(exclude = .*)\.", str([*map(str, said)]))
    ((begin, end),) = spans = tomllib.loads(advice[1].partition("]]")[0] + "]]")["exclude"]
    assert abs((pd.Timestamp(begin) - first).days) <= 21
    assert abs((pd.Timestamp(end) - last).days) <= 21
    years = min(year - since, 7)
    total = in_year(deaths, year, model, exclude=spans, years=years).totals().iloc[0]
    assert total["periods"] == 52
    assert total["excess_lower"] < 0 < total["excess_upper"]


def test_a_bad_winter_or_a_level_that_has_long_been_higher_is_quiet():
    winter = 1 + 0.3 * between("2018-01-01", "2018-03-10")
    for factor in (winter, 1 + 0.15 * (YEARS > 2015)):
        assert len(in_year(weekly(factor=factor), 2020, mode="frequentist").table()) == 52


def test_false_alarms_are_rare_in_real_countries(shared):
    with pytest.warns(bm.DataWarning):
        strata = bm.read_deaths(shared / "data/countries/stmf_weekly_age_sex.csv.gz")
        deaths = strata.groupby(["country", "date"], as_index=False)["deaths"].sum(min_count=10)
        fits = [in_year(deaths, year, mode="frequentist") for year in range(2012, 2021)]
    alarms = sum(fit.notes()["message"].str.contains("sustained|at all").sum() for fit in fits)
    assert alarms <= 0.02 * sum(len(fit.strata) for fit in fits)


@pytest.mark.parametrize("span", [("2017-05-06", "2017-05-20"), ("2020-10-03", "2020-12-26")])
@pytest.mark.parametrize("model", ["farrington", "serfling"])
def test_zeros_that_stand_for_blanks_are_named(span, model):
    with pytest.warns(bm.DataWarning, match=f"The zeros are of {span[0]} to {span[1]}"):
        in_year(weekly(40, factor=~between(*span)), 2020, model, "frequentist")


@pytest.mark.parametrize("stray", ["2020-11-14", "2020-12-26"])
def test_a_stray_count_does_not_hide_the_zeros(stray):
    deaths = weekly(factor=~between("2020-10-03", "2020-12-26"))
    deaths.loc[deaths["date"] == stray, "deaths"] = 2
    with pytest.warns(bm.DataWarning, match="12 periods have no deaths at all"):
        in_year(deaths, 2020, mode="frequentist")


def test_a_pandemic_that_came_on_gradually_is_named():
    rise = np.interp(YEARS, [2020.2, 2021, 2023, 2023.1], [0, 0.05, 0.1, 0])
    with pytest.warns(bm.DataWarning, match=r"exclude = \[\[2020-03-07, 2022-12-31\]\]"):
        in_year(weekly(15_000, growth=0.01, factor=1 + rise), 2023, "serfling", "frequentist")


def test_zeros_of_a_small_rounded_or_seasonal_series_are_quiet():
    small = weekly(2)
    small["deaths"] = 5 * np.floor(
        small["deaths"] / 5 + np.random.default_rng(0).random(len(small))
    )
    for deaths in (small, weekly(3, season=4)):
        assert (deaths["deaths"] == 0).mean() > 0.2
        assert "at all" not in repr(in_year(deaths, 2020, "serfling", "frequentist"))


@pytest.mark.parametrize("has_gap", [False, True])
def test_zeros_between_hidden_counts_are_no_run(has_gap):
    days = pd.date_range("2017-01-01", "2020-06-30")
    counts = np.random.default_rng(1).poisson(1, len(days))
    if has_gap:
        counts[-90:] = 0
    deaths = pd.DataFrame({"date": days, "deaths": np.where(counts > 0, "1-9", "0")})
    read = {"frequency": "daily", "suppressed_as": "1-9"}
    with pytest.warns(bm.DataWarning):
        fit = bm.estimate(deaths, "serfling", mode="frequentist", start="2020-01-01", read=read)
    assert ("implausible-zeros" in set(fit.notes()["code"])) == has_gap
