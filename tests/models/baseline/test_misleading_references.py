"""References and rules that would mislead in silence."""

import re
import tomllib

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm

pytestmark = pytest.mark.filterwarnings("error::bayesmort.DataWarning")
DATES = pd.date_range("2012-01-07", "2025-12-27", freq="7D")
YEARS = np.asarray(DATES.year + DATES.day_of_year / 365.25)


def weekly(level=1000, growth=0.0, season=0.1, factor=1.0, seed=0):
    mean = level * np.exp(growth * (YEARS - 2012) + season * np.cos(2 * np.pi * YEARS))
    deaths = np.random.default_rng(seed).poisson(mean * factor).astype(float)
    return pd.DataFrame({"date": DATES, "deaths": deaths})


def between(first, last):
    return (first <= DATES) & (last >= DATES)


def in_year(deaths, year, model="farrington", mode="bayesian", **keys):
    keys = {f"baseline.{key}": value for key, value in keys.items()}
    span = {"start": f"{year}-01-01", "end": f"{year}-12-31"}
    return bm.estimate(deaths, model, mode=mode, overrides=keys, **span)


@pytest.mark.parametrize("after_cutoff", ["truncate", "impute"])
def test_a_dropped_trend_keeps_its_point_and_the_interval_covers_the_kept_one(after_cutoff):
    deaths = weekly(10_000, growth=0.02, season=0.02)
    with pytest.warns(bm.DataWarning, match="drop_high_trend = false") as said:
        paper, fit = (
            in_year(deaths, 2020, mode=mode, after_cutoff=after_cutoff)
            for mode in ("frequentist", "bayesian")
        )
    kept = in_year(deaths, 2020, drop_high_trend=False, after_cutoff=after_cutoff).totals().iloc[0]
    total = fit.totals().iloc[0]
    assert total["expected"] == pytest.approx(paper.totals()["expected"].item(), rel=1e-4)
    assert total["excess"] > kept["excess_upper"] > 0 > kept["excess_lower"]
    assert total["excess_lower"] < min(kept["excess"], 0)
    effect = re.search(r"raises the excess of all weeks by ([\d,]+)", str(said[0].message))[1]
    assert int(effect.replace(",", "")) == pytest.approx(total["excess"] - kept["excess"], rel=0.01)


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


@pytest.mark.filterwarnings("ignore::bayesmort.DataWarning")
def test_an_ensemble_hands_its_exclusions_to_every_member():
    span = ["2018-01-01", "2018-09-30"]
    clean, spoilt = (weekly(factor=1 + rise * between(*span)) for rise in (0, 0.5))
    spoilt["deaths"] = clean["deaths"].mask(between(*span), spoilt["deaths"])
    fits = [in_year(it, 2020, "ensemble", "frequentist", exclude=[span]) for it in (clean, spoilt)]
    pd.testing.assert_frame_equal(*(fit.table() for fit in fits))
    assert not fits[1].notes()["message"].str.contains("sustained").any()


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


@pytest.mark.parametrize("mode", ["bayesian", "frequentist"])
def test_farrington_excludes_weeks_as_if_they_were_blank(mode):
    deaths, span = weekly(), ["2018-01-01", "2018-04-07"]
    excluded = in_year(deaths, 2020, mode=mode, exclude=[span])
    blank = in_year(deaths.assign(deaths=deaths["deaths"].mask(between(*span))), 2020, mode=mode)
    pd.testing.assert_frame_equal(excluded.table(), blank.table())
    assert "14 reference periods were left out by baseline.exclude" in repr(excluded)


@pytest.mark.parametrize("years", [3, 4, 5])
@pytest.mark.parametrize("cutoff", ["2019-12-31", "2020-06-30"])
def test_a_trend_is_not_carried_from_the_last_few_weeks_of_a_window(years, cutoff):
    keys = {"baseline.cutoff": cutoff, "baseline.years": years}
    with pytest.warns(bm.DataWarning):
        table = bm.estimate(weekly(), overrides=keys, mode="frequentist").table()
    reach = (table.dropna(subset="expected")["date"].max() - pd.Timestamp(cutoff)).days / 365.25
    assert years - 1.3 < reach < years - 1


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


def test_spring_and_autumn_follow_the_series_own_hemisphere():
    winter = 1 + 0.25 * DATES.month.isin([6, 7, 8])
    fit = in_year(weekly(20_000, season=0, factor=winter), 2020, "serfling", months="spring-autumn")
    assert fit.totals()["expected"].item() == pytest.approx(52 * 20_000, rel=0.005)
    north = [
        in_year(weekly(), 2020, "serfling", "frequentist", months=months).table()
        for months in ("spring-autumn", [4, 5, 6, 9, 10, 11])
    ]
    pd.testing.assert_frame_equal(*north)
