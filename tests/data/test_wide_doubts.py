"""Numbers that may be periods, series or counts. All the tables are simulated."""

import calendar
import re

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from bayesmort import DataWarning, InputError, read_deaths

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.DataWarning")


def offered(source, **options):
    """Return the options that a refusal offers."""
    with pytest.raises(InputError) as raised:
        read_deaths(source, **options)
    return re.findall(r'(?:Python: | or )(\w+)="([^"]*)"', str(raised.value))


def numbered(months, columns=31, absent=None):
    """Return a row for each month of 2021. Days that it lacks hold `absent`, if that is given."""
    rows = [
        [2021, month]
        + [
            absent if absent is not None and day > calendar.monthrange(2021, month)[1] else 40 + day
            for day in range(1, columns + 1)
        ]
        for month in months
    ]
    return pd.DataFrame(rows, columns=["year", "month", *map(str, range(1, columns + 1))])


@pytest.mark.parametrize("months", [[1, 2, 3], range(1, 8), [4, 5]])
def test_regions_with_deaths_on_31_april_are_no_days(months):
    with pytest.warns(DataWarning, match="read as a series"):
        table = read_deaths(numbered(months))
    assert table.attrs["bayesmort"]["frequency"] == "monthly"
    assert len(table) == 31 * len(months)


@pytest.mark.parametrize(("months", "columns"), [([1], 31), ([7, 8], 31), ([4], 30)])
def test_numbered_columns_that_fit_days_and_regions_alike_are_a_question(months, columns):
    table = numbered(months, columns)
    assert offered(table) == [("frequency", "daily"), ("frequency", "weekly"), ("wide", "series")]
    days = read_deaths(table, frequency="daily")
    assert days["date"].tolist() == list(pd.date_range(f"2021-{months[0]}", periods=len(days)))
    for options in ({"wide": "series"}, {"frequency": "monthly"}):
        assert read_deaths(table, **options)["series"].nunique() == columns


@pytest.mark.parametrize("absent", ["", "..", 0])
def test_blanks_where_the_months_end_show_days(absent):
    about = read_deaths(numbered([1, 2, 3, 4], absent=absent)).attrs["bayesmort"]
    assert about["from_days"]
    assert [it["code"] for it in about["notes"]].count("blank-symbols") == (absent == "..")


def test_a_dash_where_the_months_end_is_asked_about_once():
    table = numbered([1, 2, 3, 4], absent="-")
    assert offered(table) == [("missing", "-")]
    assert read_deaths(table, missing="-").attrs["bayesmort"]["from_days"]


def test_zeros_among_zeros_show_nothing():
    table = numbered([3, 4, 5])
    table["31"] = 0
    assert ("wide", "series") in offered(table)


def test_a_few_numbered_regions_are_not_days_to_sum_to_weeks():
    with pytest.raises(InputError, match="is monthly"):
        read_deaths(numbered([1, 2, 3], columns=4), frequency="weekly")


def test_days_across_keep_their_column_of_months_under_sub_headings(write):
    header, *rows = numbered([1, 2, 3], absent="").to_csv(index=False).splitlines()
    table = read_deaths(write("\n".join([header, "Men", *rows, "Women", *rows])), frequency="daily")
    assert table.groupby("sex")["date"].nunique().tolist() == [90, 90]


@pytest.mark.parametrize(
    "text",
    [
        "Week,2019\n1,5\n2,7\n3,6\n",
        "Week,Deaths 2019\n1,5\n2,7\n3,6\n",
        "Week,2019\nMen\n1,5\n2,7\n3,6\nWomen\n1,4\n2,8\n3,9\n",
        ",Men,Women\nWeek,2019,2019\n1,5,4\n2,7,8\n3,6,9\n",
    ],
)
def test_one_year_may_head_the_counts(text, write, read_by_layout):
    table = read_deaths(write(text), weeks="iso")
    assert table["deaths"].tolist() == [5, 7, 6, 4, 8, 9][: len(table)]
    assert set(table["date"]) == set(pd.date_range("2019-01-06", periods=3, freq="7D"))
    assert_frame_equal(read_by_layout(write(text), table), table)


def test_one_year_beside_other_counts_is_not_picked_for_the_deaths(write):
    rows = "Month,Kuolleet,2019\nJan,90,71\nFeb,95,88\nMar,80,76\n"
    with pytest.raises(InputError, match="no one year"):
        read_deaths(write(rows))
    table = read_deaths(write(f"Deaths in 2020\n{rows}"), deaths="Kuolleet")
    assert table["date"].dt.year.eq(2020).all()


@pytest.mark.parametrize("name", ["Notes", ""])
def test_a_footnote_may_have_a_number_in_a_column_of_notes(name, write):
    text = f"date,deaths,{name}\n2020-01-04,5,\n2020-01-11,6,\n2020-01-18,9,\nPage,,1\n"
    assert read_deaths(write(text))["deaths"].tolist() == [5, 6, 9]


def test_a_first_count_that_looks_like_a_year_is_no_header(write):
    with pytest.raises(InputError):
        read_deaths(write("January,2010\nFebruary,1900\nMarch,1950\n"))


def test_the_last_rows_are_data_though_their_column_is_blank_at_the_top(write):
    rows = [f"W{it},{it}," for it in range(46, 53)] + ["W01,,7", "W02,,8"]
    text = "\n".join(["Week,2018,2019", *rows, "Provisional figures,,"])
    assert read_deaths(write(text), weeks="iso")["deaths"].sum() == sum(range(46, 53)) + 15


@pytest.mark.parametrize("years", [1, 3])
@pytest.mark.parametrize("months", [range(1, 13), calendar.month_abbr[1:]])
def test_a_first_year_of_a_few_months_is_no_part_of_the_header(years, months, write):
    rows = [["Year", *months], [2018, *[""] * 9, 71, 85, 93]]
    rows += [[2019 + it, *[60, 75, 68] * 4] for it in range(years)]
    table = read_deaths(write("\n".join(",".join(map(str, row)) for row in rows))).dropna()
    assert table["deaths"].tolist() == [71, 85, 93, *[60, 75, 68] * 4 * years]
    assert table["date"].min() == pd.Timestamp("2018-10-31")


def test_codes_across_are_weeks_or_months_or_a_question(read_by_layout):
    def across(codes):
        return pd.DataFrame({"region": ["A", "B"]} | {str(it): [5, 9] for it in codes})

    early = across(range(201901, 201910))
    assert offered(early) == [("weeks", "mmwr"), ("weeks", "iso"), ("frequency", "monthly")]
    for source, options, last in [
        (early, {"weeks": "mmwr"}, "2019-03-02"),
        (early, {"frequency": "monthly"}, "2019-09-30"),
        (across([201911, 201912, 202001]), {}, "2020-01-31"),
        (across(range(201911, 201915)), {"weeks": "iso"}, "2019-04-07"),
    ]:
        table = read_deaths(source, **options)
        assert table["date"].max() == pd.Timestamp(last)
        assert_frame_equal(read_by_layout(source, table), table)
    assert offered(across(range(201911, 201915))) == [("weeks", "mmwr"), ("weeks", "iso")]


def test_codes_down_the_side_are_offered_as_months_or_as_weeks():
    table = pd.DataFrame({"zz": range(201401, 201413), "deaths": 50})
    assert offered(table) == [("month", "zz"), ("week", "zz")]
    assert read_deaths(table, month="zz")["date"].max() == pd.Timestamp("2014-12-31")


def test_a_few_numbered_columns_under_a_year_in_the_title_are_a_question(write):
    path = write("Deaths in 2019\nregion,1,2,3,4\nA,5,7,6,9\nB,8,4,9,7\n")
    assert ("weeks", "iso") in offered(path)
    assert read_deaths(path, weeks="iso")["date"].max() == pd.Timestamp("2019-01-27")


def test_dates_of_eight_digits_may_head_blocks(write):
    text = "age,20190105,20190112,20190119\nM\n0-64,5,6,7\n65+,8,9,7\nF\n0-64,4,6,5\n65+,9,9,8\n"
    assert read_deaths(write(text)).groupby("sex")["deaths"].sum().to_dict() == {"M": 42, "F": 41}


@pytest.mark.parametrize("beside", ["", ",Population"])
def test_sub_headings_may_stand_in_the_column_of_deaths(beside, write, read_by_layout):
    def block(label, first, people):
        people = f",{people}" * bool(beside)
        return [label, *(f"{first + it}{people},2019-01-{5 + 7 * it:02}" for it in range(3))]

    lines = [f"Deaths{beside},Date", *block("Under 65", 10, 9000), *block("65 and over", 50, 4000)]
    table = read_deaths(path := write("\n".join(lines)))
    assert table["deaths"].tolist() == [10, 11, 12, 50, 51, 52]
    assert table.iloc[:, 0].unique().tolist() == ["Under 65", "65 and over"]
    assert_frame_equal(read_by_layout(path, table), table)


def unnamed_days():
    days = pd.Series(pd.date_range("2019-01-04", periods=40)).sample(frac=1, random_state=0)
    return pd.DataFrame({"qd": 2019, "qe": days.dt.month, "qg": days.dt.day, "qh": 900})


@pytest.mark.parametrize("names_months", [False, True])
def test_advice_leads_to_unnamed_years_months_and_days(names_months):
    table, options = unnamed_days(), {"frequency": "daily"}
    if names_months:
        table["qe"] = table["qe"].map(lambda it: calendar.month_name[it])
    answers = {("year", "qd"), ("day", "qg"), *[("month", "qe")] * (not names_months)}
    while answers:
        (right,) = set(offered(table, **options)) & answers
        options |= dict([right])
        answers.remove(right)
    days = read_deaths(table, **options)
    assert days["date"].tolist() == list(pd.date_range("2019-01-04", periods=40))
    assert days["deaths"].eq(900).all()


def test_a_column_that_numbers_the_rows_is_not_the_only_advice():
    table = pd.DataFrame({"Nr": range(1, 10), "year": 2019, "zz": range(20, 29), "deaths": 50})
    assert ("week", "zz") in offered(table)


def test_a_column_of_several_years_outranks_a_title(write):
    rows = [f"{year},{month},{90 + month}" for year in (2018, 2019) for month in range(1, 5)]
    path = write("\n".join(["Deaths up to 2019", "zz,month,deaths", *rows]))
    assert offered(path) == [("year", "zz")]
    # Years of birth are a stratum.
    path = write("\n".join(["Deaths in 2023", "zz,month,deaths", *rows]))
    assert read_deaths(path)["date"].dt.year.eq(2023).all()


def test_numbers_before_the_upper_header_are_asked_about(write):
    rows = [f"{week},5,6,7,8" for week in range(19, 25)]
    path = write("\n".join(["Deaths in 2019", ",Men,,Women,", "zz,0-64,65+,0-64,65+", *rows]))
    assert ("week", "zz") in offered(path)
    table = read_deaths(path, week="zz", weeks="iso")
    assert table.groupby(["sex", "age"])["deaths"].sum().tolist() == [30, 36, 42, 48]


def test_a_rate_per_100000_does_not_make_commas_the_separator(write):
    rows = [f"2019-01-{it:02}\t1,5\t{it}" for it in (5, 12, 19, 26)]
    text = "\n".join(["date\tRate per 100,000\tdeaths", *rows, "1) Provisional, and may change."])
    assert read_deaths(write(text))["deaths"].tolist() == [5, 12, 19, 26]


@pytest.mark.parametrize(("unit", "months"), [("tq", 3), ("th", 6)])
def test_quarters_are_not_advised_to_be_months(unit, months, tmp_path):
    dates = pd.date_range("2018-01", periods=8, freq=f"{months}MS")
    table = pd.DataFrame({"date": dates, "deaths": 900})
    table.to_stata(tmp_path / "deaths.dta", convert_dates={"date": unit}, write_index=False)
    with pytest.raises(InputError, match=f"{months} months apart") as raised:
        read_deaths(tmp_path / "deaths.dta")
    assert "frequency" not in str(raised.value)


@pytest.mark.filterwarnings("ignore:.*epoch")
@pytest.mark.parametrize("orient", ["columns", "records", "split", "index"])
@pytest.mark.parametrize("first", ["1895-01-05", "1969-12-06", "2020-01-04"])
def test_pandas_json_with_its_default_dates(orient, first, write):
    dates = pd.date_range(first, periods=30, freq="7D")
    milliseconds = dates.to_numpy("datetime64[ms]").astype(np.int64)
    table = pd.DataFrame({"date": milliseconds, "deaths": 50, "population": 86_400_000})
    for frame in (table, table.set_index("date"))[: 1 + (orient != "records")]:
        read = read_deaths(write(frame.to_json(orient=orient), "deaths.json"))
        assert read["date"].tolist() == list(dates)
        assert read["population"].eq(86_400_000).all()


@pytest.mark.parametrize("name", ["FREQ", "FREQ: Frequency of observation"])
def test_sdmx_frequency_is_no_stratum(name):
    weeks = [f"2020-W0{it}" for it in range(1, 6)]
    table = pd.DataFrame({name: "W", "region": "BE", "TIME_PERIOD": weeks, "Value": 50})
    assert read_deaths(table).attrs["bayesmort"]["strata"] == ["region"]


@pytest.mark.parametrize(("title", "last"), [("", 10), ("Weekly deaths\n", 12)])
def test_the_first_weeks_of_several_years_are_not_taken_for_months(title, last, write):
    codes = [f"{year}{week:02}" for year in (2020, 2021) for week in range(1, last + 1)]
    counts = ",".join(str(40 + it * it % 7) for it in range(len(codes)))
    path = write(f"{title}region,{','.join(codes)}\nA,{counts}\nB,{counts}\n")
    assert offered(path) == [("weeks", "mmwr"), ("weeks", "iso"), ("frequency", "monthly")]
    assert read_deaths(path, weeks="iso")["date"][0] == pd.Timestamp("2020-01-05")
    assert read_deaths(path, frequency="monthly")["date"][0] == pd.Timestamp("2020-01-31")


def test_numbered_regions_are_no_weeks_where_another_column_may_hold_those(write):
    rows = "".join(f"{week},{90 + week * week % 7},71,55\n" for week in range(1, 21))
    path = write(f"Deaths 2020\nWo,1,2,3\n{rows}")
    assert ("week", "Wo") in offered(path, weeks="iso")
    assert read_deaths(path, weeks="iso", week="Wo")["date"].nunique() == 20


def test_one_year_over_rows_that_pass_new_year_is_a_question(write):
    months = [calendar.month_name[it] for it in (*range(4, 13), 1, 2, 3)]
    path = write("Month,2019\n" + "".join(f"{it},{90 + len(it)}\n" for it in months))
    with pytest.raises(InputError, match=r"pass New Year.*option year"):
        read_deaths(path)
    assert read_deaths(path, year="2019")["date"].max() == pd.Timestamp("2020-03-31")


def test_a_small_total_before_the_upper_header_does_not_date_the_rows(write):
    rows = "".join(f"2020-01-{day:02},{9 + day % 4},1,{day % 4},3,5\n" for day in (4, 11, 18, 25))
    table = read_deaths(write(f",,Males,,Females,\ndate,Total,0-64,65+,0-64,65+\n{rows}"))
    assert table.query("sex == 'Total'")["deaths"].tolist() == [9, 12, 11, 10]


def test_quarters_are_no_months_with_gaps_unless_the_gaps_are_explained():
    table = pd.DataFrame({"date": pd.date_range("2018-01", periods=8, freq="3MS"), "deaths": 9})
    with pytest.raises(InputError, match="3 months apart"):
        read_deaths(table, frequency="monthly")
    assert len(read_deaths(table, frequency="monthly", absent="zero")) == 22
