"""Tables laid out for the eye or in an agency's codes, all of simulated counts."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

from bayesmort import DataWarning, InputError, read_deaths

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.DataWarning")
SUNDAYS = pd.date_range("2019-01-06", periods=8, freq="7D")
DATES = [f"{it:%Y-%m-%d}" for it in SUNDAYS]
NUMBERS = list(range(1, 9))


def counts(seed, size=8, mean=200):
    return np.random.default_rng(seed).poisson(mean, size).tolist()


def series(table, **labels):
    chosen = np.all([table[name] == label for name, label in labels.items()], axis=0)
    return table.loc[chosen, "deaths"].tolist()


@pytest.fixture(params=["csv", "xlsx"])
def grid(request, tmp_path):
    """Return a function that saves rows in one format."""

    def save(rows, name="deaths"):
        path = tmp_path / f"{name}.{request.param}"
        if request.param == "csv":
            pd.DataFrame(rows, dtype=object).to_csv(path, header=False, index=False)
        else:
            book = openpyxl.Workbook()
            for row in rows:
                book.active.append(row)
            book.save(path)
        return path

    return save


def test_two_rows_of_strata_with_merged_cells(grid):
    columns = [counts(seed) for seed in range(4)]
    head = [
        ["Deaths by week"],
        [],
        ["Date", "Males", None, "Females"],
        [None, *["0-64", "65+"] * 2],
    ]
    table = read_deaths(grid([*head, *map(list, zip(DATES, *columns, strict=True))]))
    assert series(table, sex="Females", age="0-64") == columns[2]
    assert len(table) == 32


def test_a_row_of_measures_under_regions(grid):
    rates = [it / 7 for it in counts(9)]
    head = [[None, "Ontario", None, "Quebec"], ["Week ending", *["Deaths", "Rate"] * 2]]
    body = map(list, zip(DATES, counts(0), rates, counts(1), rates, strict=True))
    assert series(read_deaths(grid([*head, *body])), region="Quebec") == counts(1)


def test_dates_under_week_numbers_and_blocks_under_headings(grid):
    rows = [
        ["Week number", *NUMBERS],
        ["Week commencing", *(f"{it - pd.Timedelta(days=6):%d/%m/%Y}" for it in SUNDAYS)],
        [],
        ["All deaths", *counts(0)],
        ["Five-year average", *counts(9)],
        *(["Men 1"], ["Deaths by age"], ["0-64", *counts(1)], ["65+", *counts(2)]),
        *(["Women"], ["0-64", *counts(3)], ["65+", *counts(4)]),
        *(["Deaths by region"], ["North", *counts(5)], ["South", *counts(6)]),
        ["1 Includes those of unknown sex."],
    ]
    table = read_deaths(grid(rows))
    assert table["date"].iloc[:8].tolist() == list(SUNDAYS)
    assert series(table, sex="Women", age="65+", region="Total") == counts(4)
    assert series(table, sex="Total", age="all ages", region="South") == counts(6)
    assert series(table, sex="Total", age="all ages", region="Total") == counts(0)
    assert len(table) == 7 * 8
    chosen = read_deaths(grid(rows), header="1-2", rows="11-12")
    assert series(chosen, age="65+") == counts(4)
    assert len(chosen) == 16


def test_blocks_that_repeat_the_header(grid):
    def block(name, seed):
        return [[name], ["date", "deaths"], *map(list, zip(DATES, counts(seed), strict=True)), []]

    table = read_deaths(grid([*block("Ontario", 0), *block("Quebec", 1)]))
    assert [series(table, region=it) for it in ("Ontario", "Quebec")] == [counts(0), counts(1)]


def test_a_row_without_values_is_no_heading(grid):
    rows = [["region", *DATES], ["North", *counts(0)], ["Isles"], ["South", *counts(1)]]
    table = read_deaths(grid(rows))
    assert table.attrs["bayesmort"]["strata"] == ["region"]
    assert series(table, region="South") == counts(1)


def test_flags_between_values(grid):
    def flagged(values, flag):
        return [cell for value in values for cell in (value, flag)]

    weeks = [f"2019-W{it:02}" for it in NUMBERS]
    rows = [["TIME", *flagged(weeks, None)], ["GEO"]]
    rows += [["BE", *flagged(counts(0), "p")], ["BG", *flagged(counts(1), None)]]
    table = read_deaths(grid(rows))
    assert table.attrs["bayesmort"]["strata"] == ["geo"]
    assert series(table, geo="BE") == counts(0)


def test_the_header_and_the_rows_can_be_named(grid):
    rows = [["date", "deaths"], ["2000-01-02", 5], [], ["when", "died"]]
    rows += [*map(list, zip(DATES, counts(0), strict=True)), ["see", "above"], ["2030-01-06", 1]]
    table = read_deaths(grid(rows), header=4, rows="6-12", deaths="died")
    assert table["deaths"].tolist() == counts(0)[1:]
    with pytest.raises(InputError, match="nothing in row 3"):
        read_deaths(grid(rows), header=3)


def test_years_down_and_weeks_across(grid):
    years = {2019: [*counts(0, 52), None], 2020: counts(1, 53)}
    rows = [["Year", *range(1, 54), "Total"], *([year, *it, 9999] for year, it in years.items())]
    table = read_deaths(grid(rows), weeks="iso")
    assert table["deaths"].tolist() == counts(0, 52) + counts(1, 53)
    assert table["date"].iloc[-1] == pd.Timestamp("2021-01-03")


@pytest.mark.parametrize(
    "names",
    [
        "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc.",
        "Jän Feb Mrz Apr Mai Jun Jul Aug Sep Okt Nov Dez",
        "gen feb mar apr mag giu lug ago set ott nov dic",
        "jan feb mrt apr mei jun jul aug sep okt nov dec",
        "ene feb mar abr may jun jul ago sep oct nov dic",
        "sty lut mar kwi maj cze lip sie wrz paź lis gru",
    ],
)
@pytest.mark.parametrize("is_running", [False, True])
def test_days_down_and_years_across(names, is_running):
    days = pd.date_range("2019-01-01", "2020-12-31")
    deaths = pd.Series(counts(0, len(days), 30), days)
    shown = deaths.groupby(days.year).cumsum() if is_running else deaths
    wide = shown.groupby([days.month, days.day, days.year]).sum().unstack().add_prefix("deaths_")
    wide.insert(0, "when", [f"{day} {names.split()[month - 1]}" for month, day in wide.index])
    table = read_deaths(wide.reset_index(drop=True), frequency="daily")
    assert table["deaths"].tolist() == deaths.tolist()
    assert table["date"].tolist() == list(days)


def test_the_rise_of_an_epidemic_is_no_running_total():
    rising = [1, 2, 4, 9, 20, 41, 90, 200]
    assert read_deaths(pd.DataFrame({"date": DATES, "deaths": rising}))["deaths"].tolist() == rising


def test_one_measure_is_chosen_among_years_across():
    table = pd.DataFrame({"week": NUMBERS})
    for seed, name in enumerate(["home 2018", "home 2019", "clinic 2018", "clinic 2019"]):
        table[name] = counts(seed)
    with pytest.raises(InputError, match="--read deaths=home"):
        read_deaths(table, weeks="iso")
    assert read_deaths(table, weeks="iso", deaths="clinic")["deaths"].tolist() == counts(
        2
    ) + counts(3)
    assert series(read_deaths(table, weeks="iso", wide="site"), site="home") == counts(0) + counts(
        1
    )


@pytest.mark.parametrize(
    "code",
    ["2019W1{:02}", "2019 week {} (7 dagen)", "KALW-2019{:02}", "2019U{:02}", "Week {}, 2019"],
)
def test_codes_of_weeks(code):
    table = pd.DataFrame({"code": [*map(code.format, NUMBERS), "2019JJ00"], "deaths": counts(0, 9)})
    assert read_deaths(table)["date"].tolist() == list(SUNDAYS)


def test_a_season_with_a_week():
    table = pd.DataFrame({"season": "2018-19", "week": [50, 51, 52, 1, 2], "deaths": counts(0, 5)})
    expected = list(pd.date_range("2018-12-16", periods=5, freq="7D"))
    assert read_deaths(table, weeks="iso")["date"].tolist() == expected
    with pytest.raises(InputError, match="--read season_start=40"):
        read_deaths(table.sort_values("week"), weeks="iso")
    assert (
        read_deaths(table.sort_values("week"), weeks="iso", season_start=40)["date"].tolist()
        == expected
    )


@pytest.mark.parametrize("shift", [0, 6])
def test_a_full_date_beats_a_week_number(shift):
    fridays = pd.date_range("2020-01-03", periods=8, freq="7D")
    shown = (fridays - pd.Timedelta(days=shift)).strftime("%d.%m.%Y")
    table = pd.DataFrame({"year": 2020, "week": NUMBERS, "stichtag": shown, "deaths": counts(0)})
    found = read_deaths(table)
    assert (list(found), found["date"].tolist()) == (["date", "deaths"], list(fridays))


def test_eurostats_flags_and_long_lines(write):
    weeks = pd.date_range("2000-01-09", periods=1300, freq="7D")
    flags = ["", " b", " d", " e", " f", " n", " p", " r", " s", " u", " z", " bep", " p@C"]
    deaths = counts(0, len(weeks))
    cells = [f"{it}{flags[at % len(flags)]} " for at, it in enumerate(deaths)]
    cells[:3] = [": ", ": c", ": @C"]
    header = "\t".join(["freq,sex,unit,geo\\TIME_PERIOD", *weeks.strftime("%G-W%V ")])
    lines = ["\t".join([f"W,T,NR,A{row}", *cells]) for row in range(45)]
    table = read_deaths(write("\n".join([header, *lines])), where={"geo": "A7"})
    assert table["deaths"].tolist()[3:] == deaths[3:]
    assert table["deaths"][:3].isna().all()


def test_unknown_months_and_averages():
    table = pd.DataFrame({"year": [2019, 2019, 2019, 0], "month": ["1", "2", "UNK", "1"]})
    table["deaths"] = [100, 300, 40, 7]
    with pytest.warns(DataWarning, match=r"unknown month were left out: 40 in 2019 \(9.1%\)"):
        assert read_deaths(table)["deaths"].tolist() == [100, 300]
    assert read_deaths(table, unknown="spread")["deaths"].tolist() == pytest.approx([110, 330])
    later = read_deaths(table, unknown="spread", since="2019-02-01")
    assert later["deaths"].tolist() == pytest.approx([330])


@pytest.mark.parametrize(
    "column", [{"population": "lots"}, {"population": -1}, {"expected": "yes"}, {"as_of": "latest"}]
)
def test_a_column_that_is_not_needed_stops_nothing(column):
    table = pd.DataFrame({"week_ending": DATES, "week_start": "?", "deaths": counts(0)} | column)
    assert read_deaths(table).to_dict("list") == {"date": list(SUNDAYS), "deaths": counts(0)}


def test_yearly_files_take_their_year_from_their_names(grid, cli):
    months = pd.date_range("2019-01", periods=12, freq="ME").strftime("%B")
    files = [
        grid([["region", *months], ["North", *counts(it, 12)]], f"deaths_{it}")
        for it in (2018, 2019)
    ]
    with pytest.warns(DataWarning, match="the year 201. was taken from 'deaths_201"):
        table = read_deaths(files)
    assert table["deaths"].tolist() == counts(2018, 12) + counts(2019, 12)
    assert [it["name"] for it in table.attrs["bayesmort"]["sources"]] == [it.name for it in files]
    assert "2018-01-31 to 2019-12-31" in cli("inspect", *files).out


def test_mondays_stay_in_doubt_when_their_tables_are_joined():
    mondays = pd.date_range("2018-12-31", periods=8, freq="W-MON")
    old = pd.DataFrame({"date": mondays[:4], "deaths": counts(0, 4)})
    new = pd.DataFrame({"week": mondays[4:], "deaths": counts(1, 4)})
    with pytest.warns(DataWarning, match="Monday.*week_date"):
        read_deaths([old, new])


def test_a_week_that_two_yearly_files_split_is_joined():
    old = pd.DataFrame({"year": 2019, "week": [51, 52, 53], "deaths": [700, 700, 200]})
    new = pd.DataFrame({"year": 2020, "week": [1, 2], "deaths": [500, 700]})
    assert read_deaths([old, new], weeks="iso")["deaths"].tolist() == [700] * 4


def test_a_sheet_that_declares_too_many_cells_is_refused(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["ZZ100000"] = "date", 1
    book.save(tmp_path / "vast.xlsx")
    with pytest.raises(InputError, match="has 70,200,000 cells"):
        read_deaths(tmp_path / "vast.xlsx")


def test_weeks_are_spread_into_months():
    weeks = pd.date_range("2019-12-29", "2020-04-05", freq="7D")
    deaths = pd.Series(counts(0, len(weeks)), weeks)
    days = (deaths / 7).reindex(pd.date_range("2020-01-01", "2020-04-05")).bfill()
    table = read_deaths(deaths, frequency="monthly")
    assert table["deaths"].tolist() == pytest.approx(days.resample("ME").sum()[:3].tolist())
    lacking = read_deaths(deaths.drop(weeks[7]), frequency="monthly")
    assert lacking["deaths"].isna().tolist() == [False, True, False]


@pytest.mark.parametrize("head", [[None, "Total"], ["Total", None]])
def test_a_grand_total_belongs_to_no_group(grid, head):
    rows = [
        ["Date", "Males", None, "Females", None, head[0]],
        [None, *["0-64", "65+"] * 2, head[1]],
    ]
    table = read_deaths(grid([*rows, *([date, 101, 202, 303, 404, 1010] for date in DATES)]))
    assert series(table, sex="Total", age="Total") == [1010] * 8
    assert len(table) == 5 * 8


def test_headings_keep_their_meaning_to_their_own_blocks(grid):
    rows = [["Week ended", *DATES], ["Females by age"], ["65+", *counts(0)]]
    rows += [
        ["Deaths by age"],
        ["65+", *counts(1)],
        ["COVID-19 deaths by age"],
        ["65+", *counts(2)],
    ]
    rows += [["Five-year average by age"], ["65+", *counts(3)]]
    table = read_deaths(grid(rows))
    assert series(table, sex="Females") == counts(0)
    assert series(table, sex="Total", measure="Total") == counts(1)
    assert series(table, measure="COVID-19 deaths") == counts(2)
    assert len(table) == 3 * 8


def test_years_and_sexes_across(grid):
    rows = [["Week", 2018, None, "2019", None], [None, *["Men", "Women"] * 2]]
    table = read_deaths(grid([*rows, *([it, 110, 220, 330, 440] for it in NUMBERS)]), weeks="iso")
    assert series(table, sex="Women") == [220] * 8 + [440] * 8


@pytest.mark.parametrize("above", [[None, "Kalenderwoche"], ["Week"], [None, "Week"]])
def test_twelve_weeks_are_no_months(grid, above):
    rows = [above, ["Jahr", *range(1, 13)], [2019, *counts(0, 12)]]
    assert read_deaths(grid(rows), weeks="iso")["date"].tolist()[:8] == list(SUNDAYS)


def test_columns_that_the_header_calls_months_need_no_warning(grid, recwarn):
    rows = [["Month", *range(1, 13)], ["Males"], [2019, *counts(0, 12)]]
    table = read_deaths(grid([*rows, ["Females"], [2019, *counts(1, 12)]]))
    assert series(table, sex="Females") == counts(1, 12)
    assert table["date"].max() == pd.Timestamp("2019-12-31")
    assert not [it for it in recwarn if "read as months" in str(it.message)]


def test_a_provisional_year_is_a_year():
    table = pd.DataFrame({"week": NUMBERS, "2018r": counts(0), "2019 (provisional)": counts(1)})
    assert read_deaths(table, weeks="iso")["deaths"].tolist() == counts(0) + counts(1)


def test_a_winter_runs_into_its_second_year(grid):
    rows = [["Winter 2018/19"], [], ["week", "deaths"], *([it, 90 + it] for it in (51, 52, 1, 2))]
    assert read_deaths(grid(rows), weeks="iso")["date"].tolist()[2:] == list(SUNDAYS[:2])


@pytest.mark.parametrize("names", [["AL", "AR", "CY"], ["1001", "2001", "2002"]])
def test_regions_that_look_like_years_stay_regions(names):
    table = pd.DataFrame({"date": DATES} | {it: counts(at) for at, it in enumerate(names)})
    assert series(read_deaths(table, wide="region"), region=names[1]) == counts(1)


def test_counts_that_look_like_years_stay_counts(grid):
    rows = [["region", *DATES], ["A", *range(2000, 2008)], ["B", *counts(0)]]
    assert series(read_deaths(grid(rows)), region="A") == list(range(2000, 2008))


def test_days_down_and_months_across():
    table = pd.DataFrame(
        {"Year": 2019, "Day": range(1, 32), "Jan": 5, "Feb": [7] * 28 + [None] * 3}
    )
    assert read_deaths(table, frequency="daily")["deaths"].tolist() == [5] * 31 + [7] * 28
