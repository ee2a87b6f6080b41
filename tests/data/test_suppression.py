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
        (["12", "<10", "", "11"], {}, {"missing": "<10", "suppressed": "1-4"}, []),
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


@pytest.mark.parametrize("layout", ["long", "wide"])
@pytest.mark.parametrize(
    ("own", "other", "options", "wanted"),
    [
        ("<10", "0", {}, [[1, 9]]),
        ("", "S", {"suppressed": "1-9", "suppressed_as": "S"}, []),
        ("", "<10", {"suppressed": "1-9"}, []),
        ("", "x", {"suppressed": "1-9"}, []),
        ("..", "x", {"suppressed": "1-9"}, []),
        ("", "..", {"suppressed": "1-9"}, []),
        ("..", "", {"suppressed": "1-9"}, [[1, 9]]),
        ("", "1,200", {"suppressed": "1-9"}, [[1, 9]]),
    ],
)
def test_a_selection_does_not_change_the_bounds(layout, own, other, options, wanted):
    parts = {"North": ["12", own, "11"], "South": ["14", other, "13"]}
    both = pd.concat([table(deaths, region=name) for name, deaths in parts.items()])
    if layout == "wide":
        both = both.rename(columns={"deaths": "Male"}).assign(Female="15")
    whole = bm.read_deaths(both, **options)
    assert bounds(whole[whole["region"] == "North"]) == wanted
    assert bounds(bm.read_deaths(both, where={"region": "North"}, **options)) == wanted


def test_neither_does_a_later_start_nor_a_choice_of_columns():
    long = table(["x", "12", "", "11"])
    assert bounds(bm.read_deaths(long, suppressed="1-9", since="2020-01-10")) == []
    wide = table(["12", "", "11"], Female=["x", "12", "13"]).rename(columns={"deaths": "Male"})
    assert bounds(bm.read_deaths(wide, suppressed="1-9", where={"sex": "Male"})) == []


def test_a_flagged_zero_of_another_series_keeps_zero_within_the_bounds():
    own = table(["12", "<10"], area="A", Note="")
    both = pd.concat([own, table(["0", "12"], area="B", Note=["Suppressed (<10)", ""])])
    assert bounds(bm.read_deaths(both)) == [[0, 9], [0, 9]]
    assert bounds(bm.read_deaths(both, where={"area": "A"})) == [[0, 9]]


def test_a_selection_still_avoids_a_cell_that_is_no_number():
    both = pd.concat([table(["12", ""], area="A"), table(["12", "see note"], area="B")])
    assert bounds(bm.read_deaths(both, suppressed="1-9", where={"area": "A"})) == [[1, 9]]


def test_other_blanks_do_not_stand_in_for_a_named_mark_that_is_absent():
    with pytest.warns(bm.DataWarning, match="no count is taken as suppressed"):
        frame = bm.read_deaths(table(["12", "", "11"]), suppressed="1-9", suppressed_as="S")
    assert bounds(frame) == []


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


@pytest.mark.parametrize("zero", ["0", "0.0", "0,0", "0 p", "\N{FULLWIDTH DIGIT ZERO}"])
def test_the_option_bounds_a_flagged_zero_however_it_is_written(zero):
    counts = table(["12", zero, "", "11"], suppressed=["", "yes", "", ""])
    frame = bm.read_deaths(counts, suppressed="1-4")
    assert frame["deaths_upper"].notna().tolist() == [False, True, False, False]


def test_an_unknown_mark_is_refused_with_the_option_that_names_it():
    with pytest.raises(bm.InputError, match="suppressed_as=S"):
        bm.read_deaths(table(["12", "S", "11"]), suppressed="1-9")


def test_a_range_that_applies_to_no_blank_is_warned_of():
    with pytest.warns(bm.DataWarning, match="no count is taken as suppressed"):
        bm.read_deaths(table(["12", "S", "11"]), suppressed="1-9", missing="S")


@pytest.mark.parametrize(
    ("shown", "doubt"),
    [
        ([0, 5, 6, 9], None),
        ([0, 10, 11, 14], "is 0 to 4, but the smallest count that is shown is 10"),
        ([0, 3, 4, 9], "is 0 to 4, but the smallest count that is shown is 3"),
        ([7, 5, 6, 9], "the table shows no zero"),
    ],
)
def test_a_saved_range_is_checked_against_the_next_table(shown, doubt):
    def read(counts, **options):
        dates = pd.date_range("2020-01-04", periods=5, freq="7D")
        table = {"date": dates, "deaths": [None, *counts], "suppressed": ["yes", *[""] * 4]}
        with warnings.catch_warnings(action="ignore"):
            return bm.read_deaths(pd.DataFrame(table), **options).attrs["bayesmort"]

    def doubts(**options):
        notes = read(shown, layout=read([0, 5, 6, 8])["layout_toml"], **options)["notes"]
        return [it["text"] for it in notes if it["code"] == "layout-in-doubt" and it["warn"]]

    assert [doubt in it for it in doubts()] == [True] * bool(doubt)
    assert not doubts(suppressed="1-9")
