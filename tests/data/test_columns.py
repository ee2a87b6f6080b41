"""What each column is taken to be."""

import json

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from bayesmort import DataWarning, InputError, read_deaths

pytestmark = pytest.mark.filterwarnings("error::bayesmort.DataWarning")


@pytest.mark.parametrize(
    "extra",
    [
        {"note": ["", "revised"] * 14},
        {"Comment": "checked"},
        {"status": ["final"] * 10 + ["provisional"] * 18},
        {"rate": np.linspace(1, 2, 28)},
        {"covid": np.arange(28) % 3},
        {"expected": 900},
        {"id": np.arange(28)},
        {"year": 2020, "week": np.arange(28)},
        {"spare": None},
        {"day": "Saturday", "week": "2020-W01", "week number": 1},
    ],
)
def test_notes_and_measures_do_not_split_series(extra, clean, write):
    assert_frame_equal(read_deaths(clean.assign(**extra)), clean)
    assert_frame_equal(read_deaths(write(clean.assign(**extra).to_csv(index=False))), clean)


def test_unknown_text_that_changes_within_a_series_is_flagged(clean):
    with pytest.warns(DataWarning, match="ignored.*'clerk'.*--read strata="):
        assert_frame_equal(read_deaths(clean.assign(clerk=["a", "b"] * 14)), clean)


@pytest.mark.parametrize("extra", [{"clerk": ["a"] * 28 + ["b"]}, {"batch": np.arange(29)}])
def test_an_extra_column_does_not_hide_a_duplicate(extra, clean):
    with pytest.raises(InputError, match="duplicate"):
        read_deaths(pd.concat([clean, clean[3:4].assign(deaths=7)]).assign(**extra))


@pytest.mark.parametrize("name", ["hospital", "source", "zone"])
@pytest.mark.parametrize("labels", [["north", "south"], [1, 2], ["01", "1"]])
def test_any_column_that_tells_series_apart_is_a_stratum(name, labels, clean):
    table = clean.drop(columns="region").assign(**{name: np.repeat(labels, 14)})
    assert read_deaths(table)[name].unique().tolist() == list(map(str, labels))


def test_small_and_uneven_strata_are_kept(clean):
    table = clean.rename(columns={"region": "hospital"})
    assert read_deaths(table[:18])["hospital"].nunique() == 2
    assert read_deaths(table[:14])["hospital"].nunique() == 1
    assert read_deaths(table.iloc[[0, 14]])["hospital"].nunique() == 2
    assert read_deaths(clean.iloc[[*range(7), *range(21, 28)]])["region"].nunique() == 2


def test_spellings_of_one_label_are_joined(clean):
    mixed = clean.copy()
    mixed.loc[[2, 3], "region"] = ["QUÉBEC", "Quebec"]
    with pytest.warns(DataWarning, match="spellings were joined"):
        assert_frame_equal(read_deaths(mixed), clean)
        assert_frame_equal(read_deaths(mixed, where={"region": "Québec"}), clean[:14])
    apart = clean.assign(region=np.repeat(["Paraná", "Paranã"], 14)).astype(clean.dtypes)
    assert_frame_equal(read_deaths(apart), apart)


def test_blank_labels_are_kept_apart(clean):
    with pytest.warns(DataWarning, match="pandas reads the label NA"):
        read = read_deaths(clean.assign(region=["Peru"] * 14 + [None] * 14))
    assert read["region"].unique().tolist() == ["Peru", "(blank)"]


def test_a_stratum_cannot_be_named_like_a_result(clean):
    with pytest.raises(InputError, match=r"'adjusted' would be a stratum"):
        read_deaths(clean.rename(columns={"region": "adjusted"}))


def test_options_name_columns(clean):
    table = clean.set_axis(["place", "when", "dead"], axis=1).assign(deaths=1, heat=2.5, people=9e4)
    options = {"date": "When", "deaths": "dead", "covariates": "heat", "population": "people"}
    read = read_deaths(table, **options)
    expected = clean.rename(columns={"region": "place"}).assign(population=9e4, heat=2.5)
    assert_frame_equal(read, expected)
    assert_frame_equal(read_deaths(read), expected)
    assert_frame_equal(read_deaths(read, **options), expected)
    with pytest.raises(InputError, match="Did you mean 'dead'"):
        read_deaths(table.drop(columns="deaths"), deaths="daed")
    with pytest.warns(DataWarning, match="no column 'daed', so 'deaths' was read"):
        read_deaths(table.drop(columns=["dead", "people"]), deaths="daed")
    with pytest.raises(InputError, match="Did you mean 'weeks'"):
        read_deaths(clean, weaks="iso")


def test_doubtful_counts_are_not_guessed(clean):
    with pytest.raises(InputError, match="no column of deaths among"):
        read_deaths(clean.rename(columns={"deaths": "death rate"}))
    with pytest.raises(InputError, match="no column of deaths among"):
        read_deaths(clean.drop(columns="deaths"))
    with pytest.raises(InputError, match="several columns"):
        read_deaths(clean.rename(columns={"deaths": "total deaths"}).assign(death_count=1))
    with pytest.warns(DataWarning, match="'muertos' was read as deaths"):
        assert_frame_equal(read_deaths(clean.rename(columns={"deaths": "muertos"})), clean)


def test_wide_tables(clean, write):
    by_region = clean.pivot(index="date", columns="region", values="deaths").iloc[:, ::-1]
    for wide in (by_region, by_region.T, by_region.add_prefix("deaths_")):
        assert_frame_equal(read_deaths(wide), clean)
        assert_frame_equal(read_deaths(write(wide.to_csv())), clean)
    unknown = by_region.set_axis(["north", "south"], axis=1)
    with pytest.warns(DataWarning, match="wide=series"):
        assert read_deaths(unknown)["series"][0] == "north"
    assert read_deaths(unknown, wide="coast")["coast"][0] == "north"


def test_years_or_months_across_the_columns(write):
    weeks = write("week,2019,2020\n" + "".join(f"{n},5,6\n" for n in range(1, 53)) + "53,,7\n")
    assert read_deaths(weeks, weeks="iso")["deaths"].tolist() == [5] * 52 + [6] * 52 + [7]
    months = read_deaths(write("Year,Jan,Feb,Mar,Total\n2020,5,6,7,18\n"))
    assert months["deaths"].tolist() == [5, 6, 7]


def test_running_totals_are_flagged():
    totals = pd.Series(np.arange(1, 41) * 9, pd.date_range("2020-03-07", periods=40, freq="7D"))
    with pytest.warns(DataWarning, match="running totals"):
        read_deaths(totals)


def test_reading_again_carries_notes_and_checks_edits(clean, write):
    with pytest.warns(DataWarning):
        first = read_deaths(write(clean.drop(3).to_csv(index=False)))
    again = read_deaths(first)
    assert again.equals(first)
    assert json.dumps(again.attrs, sort_keys=True) == json.dumps(first.attrs, sort_keys=True)
    again.loc[5, "deaths"] = -1
    assert first.loc[5, "deaths"] > 0
    with pytest.raises(InputError, match=r"row 5.*negative"):
        read_deaths(again)
