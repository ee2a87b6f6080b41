"""Where a table allows two readings the user is asked or warned. All the counts are simulated."""

import re

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import bayesmort as bm
from bayesmort import DataWarning, InputError, read_deaths, read_reports
from bayesmort.data.panel import build_panel

pytestmark = pytest.mark.filterwarnings("error::bayesmort.DataWarning")
SATURDAYS = pd.date_range("2019-01-05", periods=30, freq="7D")


def counts(seed, size=30, mean=400):
    return np.random.default_rng(seed).poisson(mean, size)


def advice(source, **options):
    """Return the options that a refusal offers, in its order."""
    with pytest.raises(InputError) as raised:
        read_deaths(source, **options)
    return [{key: it} for key, it in re.findall(r'(\w+)="([^"]*)"', str(raised.value))]


@pytest.mark.parametrize("vague", ["n", "Value", "count"])
def test_a_vague_name_beside_other_counts_is_a_question(vague):
    table = pd.DataFrame({"date": SATURDAYS, "Men": counts(0), "Women": counts(1), vague: 7})
    one, both = advice(table)
    assert read_deaths(table, **one)["deaths"].sum() == 7 * 30
    assert read_deaths(table, **both)["deaths"].tolist() == [*counts(0), *counts(1)]


@pytest.mark.parametrize("name", ["n", "Number", "Registration period"])
@pytest.mark.parametrize("numbers", [np.arange(1, 31), np.arange(30), np.r_[41:53, 1:19]])
def test_a_column_that_counts_the_rows_is_not_the_deaths(name, numbers):
    table = pd.DataFrame({name: numbers, "date": SATURDAYS})
    with pytest.raises(InputError, match="no column of deaths"):
        read_deaths(table)
    with pytest.warns(DataWarning, match="'kuolleet' was read as deaths"):
        assert read_deaths(table.assign(kuolleet=counts(0)))["deaths"].tolist() == list(counts(0))


@pytest.mark.parametrize("seed", range(20))
def test_small_counts_are_not_taken_for_serial_numbers(seed):
    table = pd.DataFrame({"date": SATURDAYS, "n": counts(seed, mean=1)})
    assert read_deaths(table)["deaths"].tolist() == table["n"].tolist()


def test_other_counts_are_ignored_only_with_a_warning():
    table = pd.DataFrame({"date": SATURDAYS, "deaths": counts(0), "at home": counts(1, mean=90)})
    with pytest.warns(DataWarning, match="other columns of counts were ignored: 'at home'"):
        read_deaths(table)
    assert_frame_equal(read_deaths(table, ignore="at home"), read_deaths(table, deaths="deaths"))


def test_names_that_reach_over_two_rows_keep_their_columns(write):
    head = "Week no,Week ends (Friday),Total deaths,Range,\n,,,Minimum,Maximum\n"
    rows = zip(range(1, 31), SATURDAYS - pd.Timedelta(days=1), counts(0), counts(1), counts(2))  # noqa: B905
    file = write(head + "".join(f"{n},{day:%F},{a},{b},{c}\n" for n, day, a, b, c in rows))
    for options in ({}, {"header": "1-2"}):
        assert read_deaths(file, **options)["deaths"].tolist() == list(counts(0))


def test_causes_above_regions_are_four_series(write):
    head = ",All causes,,COVID-19,\ndate,North,South,North,South\n"
    body = pd.DataFrame({seed: counts(seed) for seed in range(4)}, SATURDAYS).to_csv(header=False)
    table = read_deaths(write(head + body), wide="region").set_index(["cause", "region"])
    assert table.index.nunique() == 4
    assert table.sort_index(kind="stable").loc[("COVID-19", "South"), "deaths"].tolist() == list(
        counts(3)
    )


def test_numbered_columns_and_labels_under_one_name(write):
    weeks = [f"T{it:02}" for it in range(1, 9)]
    rows = [["Rok: 2021"], ["Obszar", "", "Tydzień roku wg ISO8601"], ["", "", *weeks], range(10)]
    rows += [["X1", "Alfa", *counts(0, 8)], ["X2", "Beta", *counts(1, 8)]]
    with pytest.warns(DataWarning, match="the year 2021 was taken"):
        table = read_deaths(write("\n".join(";".join(map(str, row)) for row in rows)))
    assert table.iloc[8].tolist() == ["X2", "Beta", pd.Timestamp("2021-01-10"), counts(1, 8)[0]]


@pytest.mark.parametrize("blank", ["", "NA"])
def test_a_first_count_that_is_missing_is_a_blank(blank, write):
    table = pd.DataFrame({"region": "A", "week_start": SATURDAYS - pd.Timedelta(days=6)})
    table = table.assign(week_end=SATURDAYS, deaths=[blank, *counts(0, 29)])
    found = read_deaths(write(table.to_csv(index=False)))["deaths"]
    np.testing.assert_array_equal(found, [np.nan, *counts(0, 29)])


def test_years_before_1900_are_years(write):
    wide = pd.DataFrame({year: counts(year, 12) for year in range(1797, 1803)}, range(1, 13))
    table = read_deaths(write(wide.rename_axis("month").to_csv()))
    assert (table["date"][0], table["deaths"].sum()) == (
        pd.Timestamp("1797-01-31"),
        wide.sum().sum(),
    )


def test_day_month_and_year_in_columns():
    days = pd.date_range("2019-12-01", periods=70)
    table = pd.DataFrame(
        {"AÑO": days.year, "MES": days.month, "DIA": days.day, "deaths": counts(0, 70)}
    )
    assert read_deaths(table, frequency="daily")["date"].tolist() == list(days)
    renamed = table.rename(columns={"DIA": "nap"})
    assert read_deaths(renamed, day="nap", frequency="daily")["date"].tolist() == list(days)


def test_rows_of_other_measures_are_left_out():
    parts = {"Deaths (number)": counts(0), "Deaths (% of all)": 1.5, "Expected deaths": 390}
    table = pd.DataFrame({"date": SATURDAYS} | parts).melt("date", var_name="Variable")
    assert read_deaths(table)["deaths"].tolist() == list(counts(0))
    assert set(read_deaths(table, where={"Variable": "Expected deaths"})["deaths"]) == {390}


def test_months_among_the_labels_of_other_measures():
    months = [f"Deaths in {it}" for it in pd.date_range("2020", periods=12, freq="MS").month_name()]
    labels = ["Deaths, total", *months, "Deaths per 1000"]
    table = pd.DataFrame({"Year": 2020, "Item": labels, "value": [9999, *counts(0, 12), 8.1]})
    assert read_deaths(table)["deaths"].tolist() == list(counts(0, 12))


def test_sdmx_flags_are_no_strata():
    weeks = (SATURDAYS + pd.Timedelta(days=1)).strftime("%G-W%V")
    table = pd.DataFrame(
        {"TIME_PERIOD": weeks, "GEO": "CH", "OBS_STATUS": "P", "OBS_VALUE": counts(0)}
    )
    assert list(read_deaths(table)) == ["GEO", "date", "deaths"]


def test_negative_counts_can_all_be_blanked():
    table = pd.DataFrame(
        {"date": SATURDAYS, "deaths": np.r_[counts(0, 10), -3, -70, counts(1, 18)]}
    )
    (option,) = advice(table)
    assert read_deaths(table, **option)["deaths"].isna().sum() == 2


YEARS = pd.DataFrame({"year": range(2000, 2030), "deaths": counts(0), "exposure": 1e5})


@pytest.mark.parametrize(
    "table",
    [
        YEARS,
        YEARS.rename(columns={"year": "time"}),
        YEARS.drop(columns="year").assign(date=pd.date_range("2000", periods=30, freq="YS")),
        YEARS.drop(columns="year").set_index(pd.period_range("2000", periods=30, freq="Y")),
    ],
)
def test_years_are_read_with_their_exposure(table):
    found = read_deaths(table)
    assert found.attrs["bayesmort"]["frequency"] == "yearly"
    ends = list(pd.date_range("2000", periods=30, freq="YE"))
    assert found.to_dict("list") == {
        "date": ends,
        "deaths": list(counts(0)),
        "population": [1e5] * 30,
    }
    assert_frame_equal(read_deaths(found), found)
    with pytest.raises(InputError, match="yearly, and the baseline 'farrington' needs"):
        bm.estimate(found, start="2020-01-01")


def test_a_table_aligned_by_spaces_under_a_title(write):
    table = pd.DataFrame({"Year": [2019] * 3 + [2020] * 3, "Age": ["0", "1", "2+"] * 2})
    table = table.assign(Female=counts(0, 6) + 0.25, Male=counts(1, 6) + 0.5)
    title = "Nowhere, Deaths (period 1x1) \tLast modified: 1 May 2021; version 6"
    text = f"{title}\n\n{table.to_string(index=False)}"
    assert read_deaths(write(text))["deaths"].sum() == table[["Female", "Male"]].sum().sum()


def test_years_beside_numbers_that_may_be_weeks_are_a_question():
    table = pd.DataFrame({"year": 2019, "nädal": range(1, 31), "deaths": counts(0)})
    weeks, years = advice(table)
    assert read_deaths(table, weeks="mmwr", **weeks)["date"].tolist() == list(SATURDAYS)
    assert read_deaths(table, **years)["nädal"].nunique() == 30


def test_days_join_weeks_only_as_weeks():
    days = pd.date_range(SATURDAYS[-1] + pd.Timedelta(days=1), periods=70)
    weekly = pd.DataFrame({"date": SATURDAYS, "deaths": 70})
    tables = [weekly, pd.DataFrame({"date": days, "deaths": 10})]
    assert read_deaths(tables)["deaths"].tolist() == [70] * 40
    with pytest.raises(InputError, match="is weekly and The table is daily"):
        read_deaths(tables, frequency="daily")
    months = pd.DataFrame({"date": pd.date_range("2020", periods=9, freq="ME"), "deaths": 300})
    with pytest.raises(InputError, match="is weekly and The table is monthly"):
        read_deaths([weekly, months])


def test_codes_that_were_taken_for_numbers_stay_one_series():
    old = pd.DataFrame({"fips": "01001", "date": SATURDAYS[:15], "deaths": counts(0, 15)})
    new = pd.DataFrame({"fips": "1001.0", "date": SATURDAYS[15:], "deaths": counts(1, 15)})
    for source in ([old, new], [new, old], pd.concat([old, new])):
        with pytest.warns(DataWarning, match="'1001.0' as '01001'"):
            assert set(read_deaths(source)["fips"]) == {"01001"}
    panel = build_panel(read_deaths(old), read_reports(new.assign(as_of="2019-09-01")))
    assert panel.strata["fips"].tolist() == ["01001"]
    assert "spellings-joined" in [it["code"] for it in panel.notes]
    distinct = pd.concat([old, old.assign(fips="1001")])
    assert read_deaths([distinct, new.assign(fips="1001")])["fips"].nunique() == 2


@pytest.mark.parametrize(
    "zone", ["Europe/Berlin", "Europe/London", "Asia/Kolkata", "Pacific/Auckland"]
)
@pytest.mark.parametrize("as_text", [False, True])
def test_local_midnights_in_utc_keep_their_months(zone, as_text):
    firsts = pd.date_range("2018-01", periods=30, freq="MS", tz=zone)
    stamps = firsts.tz_convert("UTC")
    table = pd.DataFrame(
        {"date": stamps.strftime("%FT%TZ") if as_text else stamps, "deaths": counts(0)}
    )
    with pytest.warns(DataWarning, match="local midnights"):
        found = read_deaths(table)
    assert found["date"].tolist() == list(pd.date_range("2018-01", periods=30, freq="ME"))


@pytest.mark.parametrize("time", ["00:00", "12:00", "23:59", "05:00"])
def test_other_times_in_utc_keep_their_dates(time):
    table = pd.DataFrame({"date": SATURDAYS.strftime(f"%FT{time}:00Z"), "deaths": counts(0)})
    assert read_deaths(table)["date"].tolist() == list(SATURDAYS)


def wonder(rows, zeros=True, suppressed=True, head='"Notes"\t"Month"\t"Month Code"\tDeaths'):
    footer = ["---", "Dataset: simulated, as by CDC WONDER"]
    footer += [f"Show Zero Values: {zeros}", f"Show Suppressed: {suppressed}"]
    return "\n".join([head, *rows, *(f'"{it}"' for it in footer)])


@pytest.mark.parametrize("zeros", [False, True])
def test_rows_that_wonder_hides_are_suppressed(zeros, write):
    deaths = np.r_[12, counts(0, 28, 10), 12]
    months = pd.date_range("2018-01", periods=30, freq="MS")
    rows = [
        f'\t"{it:%b., %Y}"\t"{it:%Y/%m}"\t{n}'
        for it, n in zip(months, deaths, strict=True)
        if n > 9
    ]
    file = write(wonder(rows, zeros, suppressed=False))
    with pytest.warns(DataWarning, match="with no row as suppressed"):
        table = read_deaths(file)
    np.testing.assert_array_equal(table["deaths"], np.where(deaths > 9, deaths, np.nan))
    assert table[["deaths_lower", "deaths_upper"]].dropna().values.tolist()[0] == [int(zeros), 9]
    with pytest.warns(DataWarning, match="absent=suppressed"):
        read_deaths(file, absent="zero")


def test_wonders_weeks_and_subtotals(write):
    rows = []
    for seed, state in enumerate(["Ohio", "Utah"]):
        for number, (day, n) in enumerate(zip(SATURDAYS, counts(seed), strict=True), 1):
            week = f'"2019 Week {number:02} ending {day:%B %d, %Y}"\t"2019/{number:02}"'
            rows.append(f"\t{state}\t{week}\t{n}")
        rows.append(f'"Total"\t{state}\t\t\t{counts(seed).sum()}')
    head = '"Notes"\t"State"\t"MMWR Week"\t"MMWR Week Code"\tDeaths'
    table = read_deaths(write(wonder([*rows, '"Total"\t\t\t\t99999'], head=head)))
    assert table["deaths"].tolist() == [*counts(0), *counts(1)]
    assert table["date"].tolist() == list(SATURDAYS) * 2


def test_records_need_no_receipt_unless_the_run_does():
    died = pd.date_range("2019-01-06", periods=70).repeat(2)
    received = (died + pd.Timedelta(days=3)).where(np.arange(140) % 7 > 0)
    records = pd.DataFrame({"date_of_death": died, "report_date": received})
    assert read_deaths(records)["deaths"].tolist() == [14] * 10
    for reader, options in ((read_reports, {}), (read_deaths, {"as_of": "2019-03-01"})):
        with pytest.raises(InputError, match="no date in 'report_date'"):
            reader(records, **options)


@pytest.mark.parametrize("day", ["2019-12-31", "2019-07-01", "2019-06-15"])
def test_unknown_dates_on_one_day_are_named(day):
    deaths = pd.Series(counts(0, 400, 30), pd.date_range("2019-01-06", periods=400))
    read_deaths(deaths)
    deaths[day] += 90
    with pytest.warns(DataWarning, match=f"unknown dates.*{day} has"):
        read_deaths(deaths)
    # A heat wave raises the days around it too.
    deaths[pd.Timestamp(day) + pd.Timedelta(days=2)] += 60
    read_deaths(deaths)


@pytest.mark.parametrize(
    "names", [["SE", "NO", "ID", "PER"], ["Hesse", "Lower Saxony", "Upper Austria"]]
)
def test_places_named_like_notes_or_bounds_stay_series(names):
    table = pd.DataFrame({"date": SATURDAYS} | {it: counts(at) for at, it in enumerate(names)})
    assert read_deaths(table, wide="region")["region"].unique().tolist() == names


def test_small_counts_that_happen_to_rise_stay_a_series():
    table = pd.DataFrame(
        {"date": SATURDAYS[:10], "0-14": [0, 0, 1, 1, 1, 2, 2, 2, 2, 2], "15+": 50}
    )
    assert read_deaths(table)["deaths"].sum() == 513


def test_flagged_counts_are_neither_units_nor_footnotes_nor_another_measure(write):
    head = "region,2020-01-04,2020-01-11,2020-01-18\n"
    file = write(head + "North,12 p,13 p,14 p\nSouth,5,6,7\nEast,8,9,7\nWest,1 e,1 e,1 e\n")
    assert read_deaths(file)["deaths"].sum() == 84
    years = write("Age group,2014,2015,2016\nUnder 65,7,10,10 p\n65 and over,14,13,4 p\n")
    assert read_deaths(years)["deaths"].sum() == 58


def test_a_stratum_is_not_taken_for_measures():
    table = pd.DataFrame({"date": SATURDAYS, "Natural": counts(0), "Coroner cases": counts(1)})
    table = table.melt("date", var_name="cause type", value_name="deaths")
    assert len(read_deaths(table)) == 60
    with pytest.warns(DataWarning, match="'Coroner cases' were taken to hold no deaths"):
        read_deaths(table.rename(columns={"cause type": "indicator"}))


@pytest.mark.parametrize(
    "parts",
    [["Q1", "Q2", "Q3", "Q4"], ["I", "II", "III", "IV", "V"], [202001, 202002, 202003], [1, 2, 3]],
)
def test_parts_of_years_do_not_become_series(parts):
    table = pd.DataFrame({"year": 2020, "zz": parts, "deaths": counts(0, len(parts))})
    with pytest.raises(InputError, match="frequency=yearly"):
        read_deaths(table)


def test_numbers_across_or_beside_months_are_a_question():
    table = pd.DataFrame(
        {"year": [2019, 2020]} | {f"{it:02}": counts(it, 2) for it in (1, 2, 3, 9)}
    )
    weeks, _, months, series = advice(table)
    found = [read_deaths(table, absent="zero", **it) for it in (weeks, months, series)]
    assert [it.attrs["bayesmort"]["frequency"] for it in found] == ["weekly", "monthly", "yearly"]
    days = pd.DataFrame({"year": 2020, "month": 4, "dd": range(1, 31), "deaths": counts(0)})
    assert len(read_deaths(days, frequency="daily", **advice(days)[0])) == 30


def test_advice_names_the_last_day_of_the_week():
    table = pd.DataFrame(
        {"desde": SATURDAYS - pd.Timedelta(days=6), "hasta": SATURDAYS, "deaths": 9}
    )
    (option,) = advice(table)
    assert read_deaths(table, ignore="desde", **option)["date"].tolist() == list(SATURDAYS)


def test_m_and_f_are_sexes_and_a_total_among_places_is_none(write):
    body = pd.DataFrame({seed: counts(seed) for seed in range(4)}, SATURDAYS).to_csv(header=False)
    table = read_deaths(write(",Ontario,,Quebec,\ndate,M,F,M,F\n" + body))
    assert table.query("region == 'Quebec' and sex == 'F'")["deaths"].tolist() == list(counts(3))
    rows = pd.Series(counts(0), SATURDAYS).to_csv(header=False)
    blocks = read_deaths(
        write("date,deaths\n" + "".join(f"{it}\n{rows}" for it in ("Ontario", "Quebec", "Total")))
    )
    assert blocks.drop(columns=["date", "deaths"]).drop_duplicates().values.tolist() == [
        ["Ontario"],
        ["Quebec"],
        ["Total"],
    ]


def test_years_under_their_own_titles(write):
    def block(year):
        rows = pd.DataFrame({"month": ["Jan", "Feb", "Mar"], "deaths": counts(year, 3)})
        return f"Deaths {year}\n{rows.to_csv(index=False)}\n"

    table = read_deaths(write(block(2019) + block(2020)), absent="zero").query("deaths > 0")
    assert table["date"].dt.year.tolist() == [2019] * 3 + [2020] * 3


def test_a_year_of_publication_is_not_the_tables(write):
    with pytest.raises(InputError, match="names no one year"):
        read_deaths(
            write("Deaths 2019 to 2020\nPublished March 2021\n\nmonth,deaths\nJan,5\nFeb,7")
        )


def test_fiscal_years_are_not_moved_in_silence():
    table = pd.DataFrame({"date": pd.date_range("2005", periods=7, freq="YE-MAR"), "deaths": 9})
    with pytest.warns(DataWarning, match="calendar year of its date"):
        read_deaths(table, frequency="yearly")
    with pytest.raises(InputError, match="not the calendar's"):
        read_deaths(table.assign(date=[f"20{it:02}-{it + 1:02}" for it in range(5, 12)]))


def test_births_rates_and_thousands_do_not_pass_for_deaths(write):
    table = pd.DataFrame({"date": SATURDAYS, "Births": 9, "Deaths": counts(0), "Marriages": 3})
    assert read_deaths(table.melt("date", var_name="event"))["deaths"].tolist() == list(counts(0))
    rates = pd.DataFrame({"date": SATURDAYS, "measure": "Death rate", "value": 13.9})
    with pytest.warns(DataWarning, match="'Death rate', and that was read as deaths"):
        read_deaths(rates)
    with pytest.warns(DataWarning, match="read as they stand"):
        read_deaths(
            write("Deaths (thousands)\n\n" + rates.drop(columns="measure").to_csv(index=False))
        )


def test_a_first_row_of_1_2_3_may_be_data(write):
    file = write("week,a,b,c,d\n1,2,3,4,5\n2,6,3,8,4\n3,9,9,2,7\n")
    assert read_deaths(file, year=2020, weeks="iso", wide="site")["deaths"].sum() == 62


def test_a_row_that_may_be_a_cause_is_not_dropped_in_silence(write):
    head = "Week,W1,W2,W3\nWeek ended,2020-01-04,2020-01-11,2020-01-18\nFalls,1,1,1\n"
    for label in (
        "Expected number",
        "Rate (age-standardised)",
        "Excess deaths",
        "Mean weekly count",
    ):
        assert read_deaths(write(f"{head}{label},9,9,9\n"))["deaths"].sum() == 3
    file = write(f"{head}Excess alcohol,5,6,7\n")
    with pytest.warns(DataWarning, match="'Excess alcohol' were taken to hold no deaths"):
        read_deaths(file)
    assert read_deaths(file, rows="3-4")["deaths"].sum() == 21


@pytest.mark.parametrize("label", ["J09;J18", "M|0-64", "ONS; NRS"])
@pytest.mark.parametrize("quoting", [0, 1, 2])
def test_other_separators_within_labels(label, quoting, write):
    table = pd.DataFrame({"date": SATURDAYS, "cause": label, "deaths": counts(0)})
    for order in (["date", "cause", "deaths"], ["date", "deaths", "cause"]):
        file = write(table[order].to_csv(index=False, quoting=quoting))
        assert set(read_deaths(file)["cause"]) == {label}


@pytest.mark.parametrize("regions", [28, 31])
def test_numbered_regions_beside_months_are_no_days(regions):
    codes = {f"{it:02}": counts(it, 12) for it in range(1, regions + 1)}
    table = pd.DataFrame({"year": 2019, "month": range(1, 13)} | codes)
    with (
        pytest.warns(DataWarning, match="frequency=daily"),
        pytest.warns(DataWarning, match="wide=series"),
    ):
        assert read_deaths(table)["series"].nunique() == regions


def test_names_that_only_may_be_a_population_a_stratum_or_counts():
    table = pd.DataFrame({"date": SATURDAYS, "deaths": counts(0)})
    both = pd.concat([table.assign(exposure="high"), table.assign(exposure="low")])
    assert read_deaths(both)["exposure"].nunique() == 2
    measures = {"exposure": counts(1, mean=20) + 0.5, "eta": counts(2) / 7, "Source Year": 2021}
    assert list(read_deaths(table.assign(**measures).rename(columns={"deaths": "Value"}))) == list(
        table
    )


def test_other_events_under_any_name_are_left_out_or_warned_of():
    events = {"Live births": 9, "Deaths": counts(0), "Total change": 3}
    table = pd.DataFrame({"date": SATURDAYS} | events).melt("date", var_name="Information")
    with pytest.warns(DataWarning, match="'Total change' were taken to hold no deaths"):
        assert read_deaths(table)["deaths"].tolist() == list(counts(0))
    table = pd.DataFrame({"date": SATURDAYS, "Kuolleet": counts(0), "Muutto": 5})
    with pytest.warns(DataWarning, match="but also 'Muutto'"):
        read_deaths(table.melt("date", var_name="Tiedot"))


def test_one_files_hidden_rows_are_not_anothers_zeros(write):
    def export(year, **shown):
        rows = [f'\t"{it}., {year}"\t"x"\t12' for it in ("Jan", "Feb", "Apr")]
        return write(wonder(rows, **shown), f"{year}.txt")

    files = [export(2019, zeros=False), export(2020, suppressed=False)]
    with pytest.warns(DataWarning):
        tables = [read_deaths(it) for it in files]
    for sources in (files, tables, [tables[0], files[1]], [files[0], tables[1]]):
        with pytest.warns(DataWarning) as caught:
            table = read_deaths(sources).set_index("date")
        bounds = table.loc[["2019-03-31", "2020-03-31"], ["deaths", "deaths_upper"]]
        assert bounds.fillna(-1).to_numpy().tolist() == [[0, -1], [-1, 9]]
        # Neither export says anything of the months between them.
        assert len(table) == 8
        is_told = any("unknown in 8 months with no row" in str(it.message) for it in caught)
        assert is_told == (sources is not tables)


def test_tables_that_lack_no_row_need_not_agree_on_absent_rows(write):
    rows = [f'\t"{it}., 2020"\t"x"\t12' for it in ("Jan", "Feb", "Mar")]
    earlier = pd.DataFrame({"date": pd.date_range("2019-10", periods=3, freq="ME"), "deaths": 11})
    table = read_deaths([read_deaths(earlier), write(wonder(rows, suppressed=False))])
    assert table["deaths"].tolist() == [11] * 3 + [12] * 3


def test_a_saved_layout_is_doubted_where_the_next_export_hides_other_rows(write):
    rows = [f'\t"{it}., 2020"\t"x"\t12' for it in ("Jan", "Feb", "Mar")]
    kinds = [{}, {"suppressed": False}, {"suppressed": False, "zeros": False}]
    for saved, given in [(0, 1), (1, 2), (2, 1), (1, 0)]:
        path = write(wonder(rows, **kinds[saved]))
        layout = read_deaths(path).attrs["bayesmort"]["layout_toml"]
        assert len(read_deaths(path, layout=layout)) == 3
        with pytest.warns(DataWarning, match="layout was followed. Its `absent`"):
            read_deaths(write(wonder(rows, **kinds[given])), layout=layout)


def test_increments_that_never_fall_are_warned_of():
    table = pd.DataFrame({"date": SATURDAYS, "d0": 60, "d1": 90, "d2": 100})
    with pytest.warns(DataWarning, match="as if they were cumulative"):
        read_reports(table, counts="increments")


@pytest.mark.parametrize("headers", [range(43470, 43680, 7), SATURDAYS.strftime("%Y%m%d")])
def test_dates_across_may_be_numbers(headers, write):
    table = pd.DataFrame([counts(0), counts(1)], pd.Index(["A", "B"], name="region"), headers)
    assert read_deaths(write(table.to_csv()))["date"].tolist() == list(SATURDAYS) * 2


def test_years_in_scientific_form_and_a_stray_full_stop(write):
    file = write("sex,year,month,deaths\nMale,2.019E+03,1E+01,5\nMale.,2019,11,6\nMale,2019,12,7")
    with pytest.warns(DataWarning, match="'Male.' as 'Male'"):
        table = read_deaths(file)
    assert (table["sex"].nunique(), table["date"][0]) == (1, pd.Timestamp("2019-10-31"))


def test_a_label_that_only_mentions_deaths_is_not_all_the_deaths():
    events = {"Stillbirths": 1, "Infant deaths": 2, "All causes": counts(0)}
    table = pd.DataFrame({"date": SATURDAYS} | events).melt("date", var_name="indicator")
    assert set(read_deaths(table)["indicator"]) == {"Infant deaths", "All causes"}
    events = {"Lebendgeborene": 9, "Gestorbene": counts(0), "Sterbeziffer": 3}
    table = pd.DataFrame({"date": SATURDAYS} | events).melt("date", var_name="Merkmal")
    with pytest.warns(DataWarning, match="'Sterbeziffer' were taken to hold no deaths"):
        assert read_deaths(table)["deaths"].tolist() == list(counts(0))


def test_an_exposure_beside_weeks_is_not_taken_for_people_in_silence():
    table = pd.DataFrame({"date": SATURDAYS, "deaths": counts(0, mean=1)})
    levels = pd.concat([table.assign(exposure=level) for level in (10, 20, 30)])
    assert read_deaths(levels)["exposure"].nunique() == 3
    with pytest.warns(DataWarning, match="'person_years' was taken for a number of people"):
        read_deaths(table.assign(person_years=9600))
    table = read_deaths(table.assign(exposure=9600), population="exposure")
    assert (table["population"] == 9600).all()


def test_the_selected_measure_says_whether_counts_are_adjusted(write):
    kinds = {"Unweighted": counts(0), "Predicted (weighted)": counts(1)}
    table = pd.DataFrame({"Week Ending Date": SATURDAYS, "State": "Ohio"} | kinds)
    table = table.melt(["Week Ending Date", "State"], var_name="Type", value_name="Observed Number")
    file = write(table.to_csv(index=False))
    for first, second in (kinds, reversed(kinds)):
        about = read_deaths(file, where={"Type": first}).attrs["bayesmort"]
        layout = write(about["layout_toml"], "layout.toml")
        again = read_deaths(file, layout=layout, where={"Type": second}).attrs["bayesmort"]
        assert (about["adjusted"], again["adjusted"]) == (
            first != "Unweighted",
            first == "Unweighted",
        )
