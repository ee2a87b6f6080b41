"""Weeks, months and days put on one regular calendar."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from epiweeks import Week, Year
from hypothesis import given
from hypothesis import strategies as st

from bayesmort import DataWarning, InputError, read_deaths
from bayesmort.data import calendars

pytestmark = pytest.mark.filterwarnings("error::bayesmort.DataWarning")
SYSTEMS = {"mmwr": "cdc", "iso": "iso"}


def numbered(years, system):
    weeks = [week for year in years for week in Year(year, SYSTEMS[system]).iterweeks()]
    table = pd.DataFrame([week.weektuple() for week in weeks], columns=["year", "week"])
    return table.assign(deaths=700), [pd.Timestamp(week.enddate()) for week in weeks]


def dated(counts, column="date"):
    return pd.DataFrame({column: list(counts), "deaths": list(counts.values())})


def days(frame):
    return dict(zip(frame["date"].dt.strftime("%Y-%m-%d"), frame["deaths"], strict=True))


@given(st.dates(dt.date(1800, 1, 1), dt.date(2199, 1, 1)), st.sampled_from(list(SYSTEMS)))
def test_week_numbers_agree_with_epiweeks(day, system):
    week = Week.fromdate(day, SYSTEMS[system])
    year = np.array(week.year)
    end = calendars.numbered_week_end(year, week.week, system)
    assert calendars.written(end) == str(week.enddate())
    assert end == calendars.week_end(calendars.day_number(day), calendars.LAST_WEEKDAY[system])
    assert calendars.weeks_in_year(year, system) == Year(week.year, SYSTEMS[system]).totalweeks()


@given(st.dates(dt.date(1900, 1, 1), dt.date(2100, 1, 1)), st.integers(62, 200),
       st.sampled_from(["W-SAT", "W-SUN", "M"]), st.integers(0, 99))  # fmt: skip
def test_days_sum_to_the_whole_periods_that_pandas_finds(first, length, rule, seed):
    rng = np.random.default_rng(seed)
    daily = pd.Series(rng.poisson(5, length), pd.date_range(first, periods=length))
    groups = daily.groupby(daily.index.to_period(rule))
    ends = groups.sum().index.end_time.normalize()
    whole = groups.size().to_numpy() == (ends.day if rule == "M" else 7)
    options = {"W-SAT": {}, "W-SUN": {"weeks": "iso"}, "M": {"frequency": "monthly"}}[rule]
    read = read_deaths(daily.sample(frac=1, random_state=seed), **options)
    assert read["date"].tolist() == ends[whole].tolist()
    assert read["deaths"].tolist() == groups.sum()[whole].tolist()
    assert read_deaths(read, **options).equals(read)


@pytest.mark.parametrize(("system", "long_year"), [("mmwr", 2014), ("iso", 2015)])
def test_week_53(system, long_year):
    table, ends = numbered(range(2013, 2018), system)
    assert table["year"][table["week"] == 53].tolist() == [long_year]
    assert read_deaths(table, weeks=system)["date"].tolist() == ends
    assert read_deaths(table.rename(columns={"week": f"{system}_week"}))["date"].tolist() == ends
    with pytest.raises(InputError, match=f"suits {system.upper()}.*--read weeks=mmwr"):
        read_deaths(table)
    with pytest.raises(InputError, match=r"row \d+ has a week 53"):
        read_deaths(table, weeks="iso" if system == "mmwr" else "mmwr")


def test_weeks_in_one_column():
    table = dated({"2020-W52": 5, "2020-W53": 6, "2021-W01": 7})
    assert days(read_deaths(table)) == {"2020-12-27": 5, "2021-01-03": 6, "2021-01-10": 7}
    assert days(read_deaths(table, weeks="MMWR"))["2021-01-02"] == 6
    compact = dated({202052: 5, 202053: 6}, "yearweek")
    assert days(read_deaths(compact, weeks="mmwr")) == {"2020-12-26": 5, "2021-01-02": 6}
    with pytest.raises(InputError, match="weeks=mmwr"):
        read_deaths(compact)
    with pytest.raises(InputError, match="from 0 to 53"):
        read_deaths(pd.DataFrame({"year": 2020, "week": [1, 54], "deaths": 5}), weeks="iso")


SPLIT = {
    "ends": dated({"2019-12-28": 700, "2019-12-31": 300, "2020-01-04": 410, "2020-01-11": 690}),
    "starts": dated(
        {"2019-12-22": 700, "2019-12-29": 300, "2020-01-01": 410, "2020-01-05": 690}, "week_start"
    ),
    "one date": pd.DataFrame(
        {"date": ["2019-12-28", "2020-01-04", "2020-01-04", "2020-01-11"],
         "year": [2019, 2019, 2020, 2020], "deaths": [700, 300, 410, 690]}
    ),
    "week 53": pd.DataFrame(
        {"year": [2019, 2019, 2020, 2020], "mmwr week": [52, 53, 1, 2],
         "deaths": [700, 300, 410, 690]}
    ),
}  # fmt: skip


@pytest.mark.parametrize("way", SPLIT)
def test_a_week_split_at_new_year_is_joined(way):
    with pytest.warns(DataWarning, match="split at New Year"):
        read = read_deaths(SPLIT[way])
    assert days(read) == {"2019-12-28": 700, "2020-01-04": 710, "2020-01-11": 690}


@pytest.mark.parametrize("number", [0, 53])
def test_the_first_days_of_january_may_belong_to_last_year(number):
    weeks = {"year": [2020, 2020, 2021, 2021], "week": [52, 53, number, 1]}
    with pytest.warns(DataWarning, match="split at New Year"):
        read = read_deaths(pd.DataFrame(weeks).assign(deaths=[700, 400, 310, 690]), weeks="iso")
    assert days(read) == {"2020-12-27": 700, "2021-01-03": 710, "2021-01-10": 690}


def test_two_whole_weeks_at_new_year_are_not_joined():
    with pytest.raises(InputError, match="duplicate"):
        read_deaths(SPLIT["one date"].assign(deaths=[700, 705, 710, 690]))


@pytest.mark.parametrize(
    "table",
    [
        dated({"2020-03-07": 70, "2020-03-14": 71, "2020-03-17": 30}),
        dated({"2020-02-27": 30, "2020-03-01": 70, "2020-03-08": 71}, "Week starting"),
        dated({"2020-02-29": 60, "2020-03-07": 70, "2020-03-14": 71}, "end date").assign(
            start_date=["2020-02-24", "2020-03-01", "2020-03-08"]
        ),
        dated({"2020-03-07": 70, "2020-03-14": 71, "2020-03-21": 60}).assign(days=[7, 7, 6]),
    ],
)
def test_a_partial_week_is_left_out(table):
    with pytest.warns(DataWarning, match="left out"):
        assert days(read_deaths(table)) == {"2020-03-07": 70, "2020-03-14": 71}


def test_a_short_first_week_is_blanked_only_where_new_year_explains_it():
    counts = [355, 872, 1044, 1022]
    table = pd.DataFrame({"date": pd.date_range("2014-01-04", periods=4, freq="7D")})
    with pytest.warns(DataWarning, match="first week is partial"):
        read = read_deaths(table.assign(deaths=counts))
    np.testing.assert_array_equal(read["deaths"], [np.nan, *counts[1:]])
    with pytest.warns(DataWarning, match="last week has far fewer.*kept"):
        assert read_deaths(table.assign(deaths=counts[::-1]))["deaths"].tolist() == counts[::-1]


def test_unsorted_missing_and_duplicate_rows(clean):
    shuffled = pd.concat([clean[:1], clean[1:].sample(frac=1, random_state=1)])
    assert read_deaths(shuffled).equals(clean)
    with pytest.warns(DataWarning, match="missing for 1 week, after Québec, 2019-11-16"):
        assert read_deaths(clean.drop(3)).equals(clean.drop(3).reset_index(drop=True))
    assert read_deaths(clean.drop(3), absent="zero")["deaths"][3] == 0
    with pytest.warns(DataWarning, match="exact duplicates"):
        assert read_deaths(pd.concat([clean, clean])).equals(clean)
    clash = pd.concat([clean, clean[3:4].assign(deaths=7)], ignore_index=True)
    with pytest.raises(InputError, match=r"row 28 is a duplicate of.*row 3.*duplicates=sum"):
        read_deaths(clash)
    assert read_deaths(clash, duplicates="last")["deaths"][3] == 7
    assert read_deaths(clash, duplicates="sum")["deaths"][3] == clean["deaths"][3] + 7


@pytest.mark.parametrize("rows", [slice(10, 13), slice(14, 27)])
def test_a_change_of_weekday(rows, clean):
    moved = clean.copy()
    moved.loc[rows, "date"] += pd.Timedelta(days=1)
    with pytest.raises(InputError, match=f"row {rows.start}.*Sunday.*Saturdays.*align=nearest"):
        read_deaths(moved)
    with pytest.warns(DataWarning, match="nearest Saturday"):
        assert read_deaths(moved, align="nearest").equals(clean)


def test_week_starts(clean):
    starts = clean.assign(date=clean["date"] - pd.Timedelta(days=6))
    assert read_deaths(starts.rename(columns={"date": "week_commencing"})).equals(clean)
    assert read_deaths(starts.rename(columns={"date": "Date (week starting)"})).equals(clean)
    once = read_deaths(starts, week_date="start")
    assert once.equals(clean)
    assert read_deaths(once, week_date="start").equals(clean)
    with pytest.warns(DataWarning, match="Mondays.*week_date=start"):
        read_deaths(clean.assign(date=clean["date"] + pd.Timedelta(days=2)))


@pytest.mark.parametrize(
    "time",
    [
        {"date": ["2020-01-31", "2020-02-29", "2020-03-31"]},
        {"date": ["2020-01-01", "2020-02-01", "2020-03-01"]},
        {"date": ["2020-01-15", "2020-02-15", "2020-03-15"]},
        {"month": ["2020-01", "2020-02", "2020-03"]},
        {"month": [202001, 202002, 202003]},
        {"period": ["Jan-20", "Feb-20", "Mar-20"]},
        {"time": ["2020M01", "2020M02", "2020M03"]},
        {"when": ["January 2020", "février 2020", "Mar 2020"]},
        {"month": pd.period_range("2020-01", periods=3, freq="M")},
        {"Year": 2020, "Month": [1, 2, 3]},
        {"Year": 2020, "Month": ["January", "February", "March"]},
    ],
)
def test_months(time):
    read = read_deaths(pd.DataFrame(time).assign(deaths=[5, 6, 7]))
    assert days(read) == {"2020-01-31": 5, "2020-02-29": 6, "2020-03-31": 7}
    assert read.attrs["bayesmort"]["frequency"] == "monthly"
    assert read_deaths(read[:1]).attrs["bayesmort"]["frequency"] == "monthly"


@pytest.mark.parametrize("step", ["14D", "QE", "2YE"])
def test_longer_periods_are_refused(step):
    table = pd.DataFrame({"date": pd.date_range("2010-01-02", periods=9, freq=step), "deaths": 5})
    with pytest.raises(InputError, match="not daily, weekly or monthly"):
        read_deaths(table)


def test_mixed_frequencies(clean):
    months = dated({"2019-11-30": 5, "2019-12-31": 6, "2020-01-31": 7}).assign(region="Peru")
    mixed = pd.concat([clean, months.astype({"date": "datetime64[us]"})])
    with pytest.raises(InputError, match="--read frequency=weekly"):
        read_deaths(mixed)
    assert read_deaths(mixed, frequency="weekly").equals(clean)
    assert len(read_deaths(mixed, where={"region": "peru"})) == 3
    with pytest.raises(InputError, match="cannot be turned into"):
        read_deaths(months, frequency="weekly")


def test_a_missing_day_is_not_a_zero():
    dates = pd.date_range("2020-03-01", periods=21)
    daily = pd.DataFrame({"year": 2020, "month": 3, "day": dates.day, "deaths": 2}).drop(9)
    with pytest.warns(DataWarning, match="lack a day.*absent=zero"):
        np.testing.assert_array_equal(read_deaths(daily)["deaths"], [14, np.nan, 14])
    assert read_deaths(daily, absent="zero")["deaths"].tolist() == [14, 12, 14]
