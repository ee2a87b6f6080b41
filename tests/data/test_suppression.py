"""Reading the bounds of suppressed counts."""

import warnings

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm

pytestmark = pytest.mark.filterwarnings("error::bayesmort.DataWarning")
BOUNDS = ["deaths_lower", "deaths_upper"]


def table(deaths, **columns):
    dates = pd.date_range("2020-01-04", periods=len(deaths), freq="7D")
    return pd.DataFrame({"date": dates, "deaths": deaths, **columns})


def bounds(frame):
    return frame[BOUNDS].dropna().to_numpy().tolist() if BOUNDS[0] in frame else []


@pytest.mark.parametrize(
    ("deaths", "columns", "options", "wanted"),
    [
        (["12", "<10", "≤ 5", "11"], {}, {}, [[0, 9], [0, 5]]),
        (["12", "<10", "0", "11"], {}, {}, [[1, 9]]),
        (["12", "", "", "11"], {"Suppress": ["", "Suppressed (counts 1-9)", "", ""]}, {}, [[1, 9]]),
        (["12", "", "11"], {"Suppress": ["", "Suppressed (<50% of expected)", ""]}, {}, []),
        (
            ["12", "", "11"],
            {"Footnote": ["", "counts between 1-9 have been suppressed", ""]},
            {},
            [[1, 9]],
        ),
        (["12", "", "11"], {"Footnote": ["", "Weeks 2-3 are missing", ""]}, {}, []),
        (["12", "", "", "11"], {"suppressed": [0, 1, 0, 0]}, {"suppressed": "1-4"}, [[1, 4]]),
        (["12", "x", "", "11"], {}, {"suppressed": (1, 4)}, [[1, 4]]),
        (["12", "<10", "11"], {}, {"missing": "<10"}, []),
        (["12", "x", "..", "11"], {}, {"suppressed": "1-4"}, [[1, 4]]),
        (["12", "S", "x", "11"], {}, {"suppressed": "1-4", "suppressed_as": "S"}, [[1, 4]]),
        (["12", "-1", "11"], {}, {"suppressed": "1-4", "suppressed_as": "-1"}, [[1, 4]]),
        (["12", "1-9", "11"], {}, {"suppressed_as": "1-9"}, [[1, 9]]),
        (
            ["12", "", "11"],
            {"Note": ["", "Suppressed for ages 15-44 (under 10)", ""]},
            {},
            [[0, 9]],
        ),
        (["12", "", "11"], {"suppressed <5": ["0", "\N{FULLWIDTH DIGIT ONE}", "0"]}, {}, [[0, 4]]),
        (
            ["12", "", "11"],
            {"deaths_lower": [None, 2, 3], "deaths_upper": [None, 7, 30]},
            {},
            [[2, 7]],
        ),
    ],
)
def test_bounds_come_from_cells_flags_columns_or_the_option(deaths, columns, options, wanted):
    frame = bm.read_deaths(table(deaths, **columns), **options)
    assert bounds(frame) == wanted
    assert frame["deaths"].dropna().tolist() == [float(it) for it in deaths if it.isdigit()]


@pytest.mark.parametrize(
    ("deaths", "columns", "message", "wanted"),
    [
        (["12", "Suppressed", "15"], {}, "WONDER", [[0, 9]]),
        (["5", "", "6", "0", "7"], {"suppressed": [0, 1, 0, 0, 0]}, "under 5", [[1, 4]]),
        (["1", "", "2"], {"suppressed": [False, True, False]}, "left blank", []),
        (["3", "Suppressed", "12"], {}, "left blank", []),
    ],
)
def test_a_range_that_is_not_stated_is_never_guessed_silently(deaths, columns, message, wanted):
    with pytest.warns(bm.DataWarning, match=f"{message}.*suppressed=1-9"):
        assert bounds(bm.read_deaths(table(deaths, **columns))) == wanted


def test_a_selection_does_not_change_the_bounds():
    both = pd.concat([table(["12", "<10"], area="A"), table(["0", "<10"], area="B")])
    assert bounds(bm.read_deaths(both, where={"area": "A"})) == [[1, 9]]


def test_bounds_survive_a_second_reading_and_a_file(tmp_path):
    frame = bm.read_deaths(table(["12", "<10", "11"]))
    frame.to_csv(tmp_path / "deaths.csv", index=False)
    for again in (frame, tmp_path / "deaths.csv"):
        pd.testing.assert_frame_equal(bm.read_deaths(again), frame)


def test_bounds_add_when_days_are_summed_but_not_in_a_week_that_lacks_a_day():
    days = pd.DataFrame({"date": pd.date_range("2020-01-05", periods=21), "deaths": "6"})
    days.loc[[1, 2, 8], "deaths"] = "<3"
    with pytest.warns(bm.DataWarning, match="lack a day"):
        weeks = bm.read_deaths(days.drop(index=9))
    assert bounds(weeks) == [[30, 34]]
    np.testing.assert_array_equal(weeks["deaths"], [np.nan, np.nan, 42])


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"deaths_lower": [None, 9], "deaths_upper": [None, 1]}, {}, "row 1.*the smaller first"),
        ({"deaths_lower": [None, 1], "deaths_upper": [None, 500]}, {}, "row 1.*over 100"),
        ({}, {"suppressed": "few"}, "such as 1-9"),
    ],
)
def test_bad_bounds_are_refused(columns, options, message):
    with pytest.raises(bm.InputError, match=message):
        bm.read_deaths(table([12, None], **columns), **options)


def test_the_files_of_cdc_and_wonder_have_bounds(shared):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bm.DataWarning)
        wonder = bm.read_deaths(shared / "data/agency-files/wonder-month.txt")
    assert bounds(wonder) == [[0, 9]] * 54


def test_a_zero_beside_a_flag_is_no_count():
    frame = bm.read_deaths(table([12, 0, 11], Note=["", "Suppressed (<10)", ""]))
    assert bounds(frame) == [[0, 9]]
    assert frame["deaths"].isna().tolist() == [False, True, False]


def test_an_unknown_mark_is_refused_with_the_option_that_names_it():
    with pytest.raises(bm.InputError, match="suppressed_as=S"):
        bm.read_deaths(table(["12", "S", "11"]), suppressed="1-9")


def test_a_range_that_applies_to_no_blank_is_warned_of():
    with pytest.warns(bm.DataWarning, match="no count is taken as suppressed"):
        bm.read_deaths(table(["12", "S", "11"]), suppressed="1-9", missing="S")
