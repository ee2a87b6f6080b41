"""Series whose meaning changes within a table."""

import warnings

import numpy as np
import pandas as pd
import pytest

from bayesmort import DataWarning, InputError, read_deaths

WEEKS = pd.date_range("2016-01-03", periods=260, freq="7D")


@pytest.fixture
def bands():
    early = [(date, 65, 10, 100) for date in WEEKS[:4]]
    late = [(date, age, 5, deaths) for date in WEEKS[4:8] for age, deaths in ((65, 40), (70, 61))]
    return pd.DataFrame([*early, *late], columns=["date", "age", "age_interval", "deaths"])


@pytest.mark.filterwarnings("ignore::bayesmort.DataWarning")
@pytest.mark.parametrize("form", ["width", "last age", "ranges"])
def test_a_band_is_carried_on_by_those_that_replace_it(bands, form):
    if form != "width":
        bands["age_to"] = bands["age"] + bands.pop("age_interval") - 1
    if form == "ranges":
        bands["age"] = bands["age"].astype(str) + "-" + bands.pop("age_to").astype(str)
    with pytest.warns(DataWarning, match="'65-74' are the sums"):
        table = read_deaths(bands.assign(population=1000))
    assert table.groupby("age")["deaths"].sum().to_dict() == {
        "65-74": 804,
        "65-69": 160,
        "70-74": 244,
    }
    chosen = read_deaths(bands.assign(population=1000), where={"age": "65-74"})
    assert chosen["deaths"].tolist() == [100] * 4 + [101] * 4
    assert chosen["population"].tolist() == [1000] * 4 + [2000] * 4


def test_a_column_that_qualifies_a_stratum_splits_it():
    table = pd.DataFrame({"region": "North", "date": WEEKS[:8], "deaths": 50})
    with pytest.warns(DataWarning, match="'region_version' changes within a series"):
        found = read_deaths(table.assign(region_version=[2016] * 4 + [2021] * 4))
    assert found.attrs["bayesmort"]["strata"] == ["region", "region_version"]


def seasonal(factor):
    mean = 900 * (1 + 0.15 * np.cos(np.arange(260) * 2 * np.pi / 52.18)) * factor
    return pd.DataFrame({"date": WEEKS, "deaths": np.random.default_rng(0).poisson(mean)})


@pytest.mark.parametrize("ratio", [0.4, 0.7, 1.5, 3])
def test_a_lasting_jump_is_dated(ratio):
    with pytest.warns(DataWarning, match=f"jumps and stays there.* See {WEEKS[170]:%Y-%m-%d}, by"):
        read_deaths(seasonal(np.where(np.arange(260) >= 170, ratio, 1)))


def test_waves_and_trends_are_no_jumps():
    weeks = np.arange(260)
    waves = 1 + sum(np.exp(-(((weeks - peak) / 5) ** 2)) for peak in (170, 195, 215))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for factor in (waves, 1.3 ** (weeks / 52)):
            assert len(read_deaths(seasonal(factor))) == 260


def test_mmwr_weeks_with_iso_numbers():
    weeks = [(2015, it) for it in range(2, 54)] + [(2016, 1)]
    table = pd.DataFrame(weeks, columns=["year", "week"]).assign(deaths=700)
    with pytest.warns(DataWarning, match="number of the ISO week"):
        found = read_deaths(table, weeks="mmwr")
    assert found["date"].tolist() == list(pd.date_range("2015-01-10", "2016-01-09", freq="7D"))


def test_a_whole_week_is_never_dropped_as_a_part():
    table = pd.DataFrame({"year": 2019, "week": [50, 51, 52, 53], "deaths": 700})
    with pytest.raises(InputError, match="week 53 or 0 that its year lacks"):
        read_deaths(table, weeks="iso")
