"""Numbers, dates and labels as people write them."""

import math

import numpy as np
import pandas as pd
import pytest

from bayesmort import DataWarning, InputError, read_deaths
from bayesmort.data.loading import read_table
from bayesmort.strata.ages import age_range
from bayesmort.strata.labels import canonical, match_labels
from bayesmort.strata.selection import select
from bayesmort.strata.totals import is_total

pytestmark = pytest.mark.filterwarnings("error::bayesmort.DataWarning")
NAN = math.nan


def counts(cells, **options):
    dates = pd.date_range("2020-03-07", periods=len(cells), freq="7D")
    return read_deaths(pd.DataFrame({"date": dates, "deaths": cells}), **options)["deaths"]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,077", "987"], [1077, 987]),
        (["1 077", "1\xa0077", "1\u202f077,5"], [1077, 1077, 1077.5]),
        (["1'077", " 12 ", "１２"], [1077, 12, 12]),
        (["12,5", "1,077"], [12.5, 1.077]),
        (["1.077,5", "1.234"], [1077.5, 1234]),
        (["1,077.5", "1.234", "1.2E+03"], [1077.5, 1.234, 1200]),
        (["1,234,567", "12.0"], [1234567, 12]),
        (["5", "<10", "..", "...", "x", "F", "", "NA", ":"], [5, *[NAN] * 8]),
        (["25 p", "30E", "0s"], [25, 30, 0]),
        ([1.077, "12", None], [1.077, 12, NAN]),
    ],
)
def test_numbers(cells, expected):
    np.testing.assert_array_equal(counts(cells), expected)


def test_a_point_before_three_digits_is_not_guessed(write):
    with pytest.raises(InputError, match=r"'1.077' may hold thousands.*--read decimal=point"):
        counts(["1.077", "1.123"])
    assert counts(["1.077"], decimal="point")[0] == 1.077
    assert counts(["1.077"], decimal="comma")[0] == 1077
    with pytest.warns(DataWarning, match="read as 1077"):
        assert counts(["1.077", "987"])[0] == 1077
    with pytest.raises(InputError, match="may hold thousands"):
        read_deaths(write("date;deaths\n2020-01-04;1,077\n"))


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["5", "-3"], "row 1.*negative.*missing=-3"),
        (["5", "-"], "zero or unavailable"),
        ([5, math.inf], "infinite"),
        ([5, 1e300], "more deaths than"),
        (["5", "12 34"], "not a number"),
        (["1.5", "2.5", "3,5"], "row 2.*decimal point"),
        (["987", "1,077", "1,100", "1,200", "1,300", "12,5"], "row 5.*decimal point"),
        ([True, False], "not a number"),
        ([None, None], "every one is blank"),
    ],
)
def test_bad_numbers(cells, message):
    with pytest.raises(InputError, match=message):
        counts(cells)


def test_symbols_are_counted_and_can_be_added(notes):
    table = pd.DataFrame({"date": ["2020-01-04", "2020-01-11", "2020-01-18"]})
    assert "'<10' (2)" in notes(read_deaths(table.assign(deaths=["<10", "<10", "12"])))
    for cells in ([5, -99, 6], [5.0, -99.0, 6.0], ["5", "-99", "6"]):
        np.testing.assert_array_equal(counts(cells, missing="-99"), [5, NAN, 6])


@pytest.mark.parametrize(
    "style",
    ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%Y/%m/%d", "%Y%m%d", "%d %b %Y", "%B %d, %Y", "%d-%b-%y",
     "%d%b%Y", "%a %d %b %Y", "%Y-%m-%dT00:00:00Z", "%m/%d/%Y 12:00:00 AM", "%Y-%m-%d 23:30-05:00"],
)  # fmt: skip
def test_dates(style, clean):
    assert read_deaths(clean.assign(date=clean["date"].dt.strftime(style))).equals(clean)


def test_serial_and_french_dates(clean):
    serial = (clean["date"] - pd.Timestamp("1899-12-30")).dt.days
    for cells in (serial, serial.astype(str), serial + 0.5):
        assert read_deaths(clean.assign(date=cells)).equals(clean)
    table = read_table(pd.DataFrame({"day": ["1er février 2020", "8 août 2020", "4 juil. 2020"]}))
    assert table.dates("day").astype(str).tolist() == ["2020-02-01", "2020-08-08", "2020-07-04"]


def test_day_and_month_are_decided_only_on_evidence():
    doubtful = pd.DataFrame({"date": ["01/05/2019", "01/12/2019"], "deaths": 5})
    with pytest.raises(InputError, match=r"'01/05/2019' may have.*--read date_order=dmy"):
        read_deaths(doubtful)
    assert str(read_deaths(doubtful, date_order="mdy")["date"][0].date()) == "2019-01-05"
    firsts = pd.date_range("2018-01-01", periods=24, freq="MS").strftime("%d/%m/%Y")
    monthly = read_deaths(pd.DataFrame({"date": firsts, "deaths": 5}))
    assert monthly["date"].tolist() == pd.date_range("2018-01", periods=24, freq="ME").tolist()
    with pytest.raises(InputError, match="may have the day or the month"):
        read_deaths(pd.DataFrame({"date": firsts[:12], "deaths": 5}))
    with pytest.raises(InputError, match="different orders"):
        read_deaths(pd.DataFrame({"date": ["13/01/2019", "01/20/2019"], "deaths": 5}))


@pytest.mark.parametrize(
    ("typo", "message"),
    [("0202-01-04", "outside the years"), ("9999-12-31", "outside the years"),
     ("2102-01-07", "years away"), ("2002-01-05", "years away"), ("2020-02-30", "not a date"),
     ("", "no date")],
)  # fmt: skip
def test_a_mistyped_date_names_its_row(typo, message, clean, write):
    text = clean.to_csv(index=False).replace("2020-01-04", typo, 1)
    with pytest.raises(InputError, match=f"row 11.*{message}"):
        read_deaths(write(text))


@pytest.mark.parametrize(
    ("label", "ages"),
    [("0 to 44 years", (0, 45)), ("85 years and over", (85, math.inf)), ("85+", (85, math.inf)),
     ("Y_GE85", (85, math.inf)), ("D85p", (85, math.inf)), ("D65_74", (65, 75)), ("Y5-9", (5, 10)),
     ("Y_LT5", (0, 5)), ("Under 1 year", (0, 1)), ("all ages", (0, math.inf)), ("1 year", (1, 2)),
     ("90 ans et plus", (90, math.inf)), ("0 à 44 ans", (0, 45)), ("Moins de 1 an", (0, 1)),
     ("Age at time of death, 1 to 4 years", (1, 5)), ("25-44 years", (25, 45)),
     ("Median age", None), ("UNK", None), ("2020", None), ("", None)],
)  # fmt: skip
def test_age_ranges(label, ages):
    assert age_range(label) == ages


def test_spellings_agree():
    for group in (
        ["ON", "ontario"],
        ["CA", "CAN", "Canada"],
        ["F", "Female", "Femmes"],
        ["T", "Both sexes", "b"],
        ["85+", "Y_GE85"],
        ["0-44", "0 to 44 years"],
    ):
        assert len(set(map(canonical, group))) == 1
    assert canonical("01") != canonical("1")
    assert match_labels(["CA"], ["California", "Texas"]) == {"CA": "California"}
    assert match_labels(["Canada", "Mars"], ["CA", "ON", "QC"]) == {"Canada": "CA"}
    assert match_labels(["California"], ["CA", "ON", "QC"]) == {}


@pytest.mark.parametrize(
    ("labels", "totals"),
    [
        (["Canada", "Ontario", "Quebec"], ["Canada"]),
        (["CA", "ON", "QC"], ["CA"]),
        (["CA", "TX", "US"], ["US"]),
        (["Canada", "United States", "Georgia", "France"], []),
        (["CA", "NL", "DE", "FR"], []),
        (["all ages", "0 to 44 years", "0 to 14 years", "85+"], ["all ages"]),
        (["0-44", "0-14", "15-44", "65+", "85+"], ["0-44"]),
        (["m", "f", "b"], ["b"]),
        (["A", "B", "C"], []),
        (["A", "B"], []),
        (["DE", "DE1", "DE11", "FR"], ["DE", "DE1"]),
        (["R1", "R10", "CD1", "CD10"], []),
        (
            ["Total, all causes of death", "Cancer", "All other causes"],
            ["Total, all causes of death"],
        ),
    ],
)
def test_totals(labels, totals):
    assert [label for label in labels if is_total(label, labels)] == totals


def test_selection(clean):
    assert select(clean, {"REGION": ["QC"]}, ["region"]).equals(clean[:14])
    assert select(clean, {"region": ["NS", "quebec"]}, ["region"]).equals(clean)
    with pytest.raises(InputError, match="Did you mean 'Nova Scotia'"):
        select(clean, {"region": "Nova Scotai"}, ["region"])
    with pytest.raises(InputError, match="Did you mean 'region'"):
        select(clean, {"regoin": "QC"}, ["region"])
