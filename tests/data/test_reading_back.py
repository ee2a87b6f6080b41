"""A table from `read_deaths` reads again after ordinary work in pandas. It is simulated."""

import numpy as np
import pandas as pd
import pytest

from bayesmort import DataWarning, InputError, read_deaths

pytestmark = pytest.mark.filterwarnings("error::bayesmort.DataWarning")


@pytest.fixture
def days():
    dates = pd.date_range("2018-01-01", "2023-12-31")
    deaths = np.random.default_rng(0).poisson(40, 2 * len(dates))
    table = pd.DataFrame({"region": np.repeat(["A", "B"], len(dates)), "date": np.tile(dates, 2)})
    return read_deaths(table.assign(deaths=deaths), frequency="daily")


def summed(table, rule):
    sums = (
        table.groupby(["region", pd.Grouper(key="date", freq=rule)])["deaths"].sum().reset_index()
    )
    # Whether pandas keeps these through a step depends on its version.
    sums.attrs = table.attrs
    return sums


@pytest.mark.parametrize(
    ("rule", "frequency"), [("W", "weekly"), ("ME", "monthly"), ("MS", "monthly"), ("YE", "yearly")]
)
def test_resampled_days(days, rule, frequency):
    sums = summed(days, rule)
    table = read_deaths(sums)
    assert table.attrs["bayesmort"]["frequency"] == frequency
    assert table["deaths"].tolist() == sums["deaths"].tolist()


def test_days_that_were_only_picked_are_in_doubt(days):
    sundays = days[days["date"].dt.weekday == 6]
    with pytest.warns(DataWarning, match="now taken to be weekly.*frequency=daily"):
        read_deaths(sundays)
    with pytest.warns(DataWarning, match="rows are missing"):
        assert read_deaths(sundays, frequency="daily").attrs["bayesmort"]["frequency"] == "daily"


def test_resampled_periods_are_checked_afresh(days):
    with pytest.warns(DataWarning) as caught:
        read_deaths(summed(days[days["date"] < "2023-12-05"], "ME"))
    assert "low-last-period" in [it.message.details["code"] for it in caught]


@pytest.mark.parametrize(
    "work",
    [
        lambda it: it[it["region"] == "B"],
        lambda it: it.query("date >= '2020'"),
        lambda it: pd.concat([it[it["date"] < "2020"], it[it["date"] >= "2020"]]),
        lambda it: pd.concat([it, it[it["region"] == "A"].assign(region="C")]),
        lambda it: it.sample(frac=1, random_state=0),
        lambda it: it.set_index(["region", "date"]),
        lambda it: it.rename(columns={"region": "zone"}),
    ],
)
def test_filtered_and_joined_days_stay_days(days, work):
    changed = work(days)
    table = read_deaths(changed)
    assert table.attrs["bayesmort"]["frequency"] == "daily"
    assert (len(table), table["deaths"].sum()) == (len(changed), changed["deaths"].sum())


@pytest.mark.parametrize("rule", ["2W", "QE"])
def test_sums_to_other_periods_do_not_pass_for_days(days, rule):
    with pytest.raises(InputError, match="not daily, weekly or monthly"):
        read_deaths(summed(days, rule))
