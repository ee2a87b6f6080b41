"""Populations in the shapes that agencies publish, read by their layouts."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import bayesmort as bm
from bayesmort import InputError, read_deaths
from bayesmort.data.cells.captions import stated_day
from bayesmort.data.read import read_any

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.DataWarning")

# Each shape holds 1,100 men and 1,200 women of age 0-39 in 2020, and 4,600 people in all.
LONG = "Population\nyear,sex,age,{}\n" + "".join(
    f"2020,{sex},{age},{people}\n"
    for sex, people in (("M", 1100), ("F", 1200))
    for age in ("0-39", "40+")
)
SHAPES = {
    "exposure": LONG.format("exposure"),
    "a column that only the title names": LONG.format("Persons"),
    "years across": "Population\nsex,age,2019,2020\nM,0-39,1,1100\nM,40+,1,1100\n"
    "F,0-39,1,1200\nF,40+,1,1200\n",
    "named years across": "sex,age,pop_2019,pop_2020\nM,0-39,1,1100\nM,40+,1,1100\n"
    "F,0-39,1,1200\nF,40+,1,1200\n",
    "dates across": "Population\nsex,age,2019-07-01,2020-07-01\nM,0-39,1,1100\nM,40+,1,1100\n"
    "F,0-39,1,1200\nF,40+,1,1200\n",
    "sexes across": "year,age,PopMale,PopFemale\n2020,0-39,1100,1200\n2020,40+,1100,1200\n",
    "sexes beside a named total": "year,age,span,PopMale,PopFemale,PopTotal\n"
    "2020,0-39,40,1100,1200,2300\n2020,40+,-1,1100,1200,2300\n",
    "estimates across": "SUMLEV,SEX,AGE,POPESTIMATE2019,POPESTIMATE2020\n40,M,0-39,1,1100\n"
    "40,M,40+,1,1100\n40,F,0-39,1,1200\n40,F,40+,1,1200\n",
    "sexes and years across": "Population\nage,Males 2019,Females 2019,Males 2020,Females 2020\n"
    "0-39,1,1,1100,1200\n40+,1,1,1100,1200\n",
    "two rows of header": "Population\n,2019,,2020,\nAge,Males,Females,Males,Females\n"
    "0-39,11,11,1100,1200\n40+,11,11,1100,1200\n",
    "ages across": "Population\nyear,sex,0-39,40-64,65+\n2020,M,1100,600,500\n"
    "2020,F,1200,600,600\n",
    "a year in the title": "Mid-2020 population, released 1 June 2021\nEdad;Hombres;Mujeres;Total\n"
    "0-39;1100;1200;2300\n40+;1100;1200;2300\n",
    "thousands": "Population in thousands, 2020\nage,men,women\n0-39,1.100,1.200\n"
    "40+,1.100,1.200\n",
    "blocks": "Population\nAge,2019,2020\nMales,,\n0-39,11,1100\n40+,11,1100\nFemales,,\n"
    "0-39,11,1200\n40+,11,1200\n",
    "headings with totals": "Population\nAge,2019,2020\nTotal,44,4600\n0-39,22,2300\n40+,22,2300\n"
    "Males,22,2200\n0-39,11,1100\n40+,11,1100\nFemales,22,2400\n0-39,11,1200\n40+,11,1200\n",
    "labels written once": "sex,age,year,population\nM,0-39,2020,1100\n,40+,2020,1100\n"
    "F,0-39,2020,1200\n,40+,2020,1200\n",
    "a total coded 999": "Popolazione 2020\nEtà;Celibi;Totale maschi;Totale femmine\n"
    "0-39;900;1100;1200\n40+;70;1100;1200\n999;970;2200;2400\n",
    "spaces": "Utopia, Exposure to risk (period 1x1)  Last modified: 31 May 2024\n\n"
    " Year  Age  Female  Male  Total\n"
    " 2019  0-39  1.00  1.00  2.00\n 2019  40+  1.00  1.00  2.00\n"
    " 2020  0-39  1200.00  1100.00  2300.00\n 2020  40+  1200.00  1100.00  2300.00\n",
    "SDMX": "DATAFLOW,sex,age,TIME_PERIOD,OBS_VALUE,OBS_STATUS\nX:POP(1.0),M,Y0T39,2020,1100,A\n"
    "X:POP(1.0),M,Y_GE40,2020,1100,P\nX:POP(1.0),F,Y0T39,2020,1200,A\n"
    "X:POP(1.0),F,Y_GE40,2020,1200,A\n",
}


def deaths_of(middle="2020-07-01", **labels):
    """Return one week of deaths, whose middle is a given day."""
    return pd.DataFrame(
        labels | {"date": pd.Timestamp(middle) + pd.Timedelta(days=3), "deaths": [5]}
    )


def people_of(path, middle="2020-07-01", options=None, **labels):
    return read_deaths(deaths_of(middle, **labels), population=path, **options or {})[
        "population"
    ].item()


def inspected(path, holds=None, **options):
    """Read a table as `bayesmort inspect` does, and check that its layout gives the same."""
    frame = read_any([str(path)], holds, options)
    again = read_any([str(path)], None, {"layout": frame.attrs["bayesmort"]["layout_toml"]})
    assert_frame_equal(again, frame)
    return frame


@pytest.mark.parametrize("shape", SHAPES)
def test_a_shape_gives_its_people_and_is_no_table_of_deaths(shape, write):
    path = write(SHAPES[shape], "table.txt")
    assert people_of(path, sex="Males", age="0 to 39 years") == pytest.approx(1100)
    assert people_of(path) == pytest.approx(4600)
    frame = inspected(path)
    assert frame["date"].max() == pd.Timestamp("2020-07-01")
    with pytest.raises(InputError, match="holds populations"):
        read_deaths(path)


@pytest.mark.parametrize(
    ("title", "day"),
    [
        ("Population on January 1st", "01-01"),
        ("Population au 1er janvier 2020", "01-01"),
        ("Bevölkerung am 31.12.2020", "12-31"),
        ("Población a 1 de julio de 2020", "07-01"),
        ("Population as at 30 June", "06-30"),
        ("Bevölkerung zu Jahresbeginn", "01-01"),
        ("Sweden, Population size (1-year) Last modified: 31 May 2024", "01-01"),
        ("Table 1.1.2: population. Last updated 2021-03-01", None),
    ],
)
def test_the_day_that_a_title_states(title, day):
    assert (stated_day(title) or [None])[0] == day


@pytest.mark.parametrize(
    "text",
    [
        "Population on 1 January\nregion,2020,2021\nA,1000,1366\n",
        "region,Population 1 January 2020,Population 1 January 2021\nA,1000,1366\n",
        "region,year,population on 1 January\nA,2020,1000\nA,2021,1366\n",
        "Stand: 01.06.2023\nPopulation on 1 January\nregion,2020,2021\nA,1000,1366\n",
        "DATAFLOW,geo,TIME_PERIOD,OBS_VALUE\nE:DEMO_PJAN,A,2020,1000\nE:DEMO_PJAN,A,2021,1366\n",
        "Bevölkerung am 31.12.\nregion,2019,2020\nA,999,1365\n",
    ],
)
def test_a_new_years_figure_is_not_taken_for_mid_year(text, write):
    assert people_of(write(text, "table.csv"), "2020-04-10", region="A") == pytest.approx(1100)


def test_places_that_head_blocks_of_sexes_which_head_blocks_of_ages(write):
    block = "{},10,10\nMen,3,3\n0-39,1,1\n40+,2,2\nWomen,7,7\n0-39,3,3\n40+,4,4\n"
    text = "Population\n,2019,2020\n" + block.format("Ontario") + block.format("Quebec")
    path = write(text, "table.csv")
    assert people_of(path, region="QC") == 10
    assert people_of(path, region="QC", sex="F") == 7
    assert people_of(path, region="ON", sex="M", age="40+") == 2


def test_an_age_999_that_is_no_sum_stays_unknown(write):
    path = write("age,population\n0-39,10\n40+,20\n999,3\n", "table.csv")
    assert inspected(path)["age"].tolist() == ["0-39", "40+", "999"]


def test_a_last_age_is_the_open_group_of_the_deaths():
    people = pd.DataFrame({"age": ["0", "1", "2"], "population": [10, 20, 70]})
    deaths = pd.concat([deaths_of(age=it) for it in ("0", "1", "2+")])
    assert read_deaths(deaths, population=people)["population"].tolist() == [10, 20, 70]


def test_the_advice_for_deaths_in_a_file_called_population_works(write):
    text = "date,value\n2020-01-04,7\n2020-01-11,8\n"
    titled = write(f"Population\n{text}", "table.csv")
    with pytest.raises(InputError, match="deaths=value"):
        read_deaths(titled)
    assert read_deaths(titled, deaths="value")["deaths"].sum() == 15
    with pytest.warns(bm.DataWarning, match="speaks of a population"):
        assert read_deaths(write(text, "population.csv"))["deaths"].sum() == 15
    assert read_deaths(write(text, "population_deaths.csv"))["deaths"].sum() == 15
    beside = write("date,count,population\n2020-01-04,7,900\n2020-01-11,8,900\n", "table.csv")
    assert read_deaths(beside)["deaths"].sum() == 15


def test_a_saved_layout_serves_the_population_and_a_fit_records_it(write, cli, tmp_path):
    people = write("year,A,B\n2015,1,100000\n2020,1,100000\n", "table.csv")
    dates = pd.date_range("2015-01-03", periods=280, freq="7D")
    counts = pd.DataFrame({"date": dates, "deaths": np.random.default_rng(1).poisson(50, 280)})
    deaths = write(counts.to_csv(index=False))
    with pytest.raises(InputError, match=r"population=B.*--holds population"):
        read_deaths(deaths, population=people)
    own, theirs = tmp_path / "deaths.toml", tmp_path / "people.toml"
    shown = cli(
        "inspect",
        people,
        "--holds",
        "population",
        "--read",
        "population=B",
        "--save-layout",
        theirs,
    )
    assert "Holds      population" in shown.out
    cli("inspect", deaths, "--save-layout", own)
    for layout in (theirs, f"{own},{theirs}"):
        assert set(read_deaths(deaths, population=people, layout=layout)["population"]) == {1e5}
    with pytest.raises(InputError, match="layout is that of a population"):
        read_deaths(people, layout=theirs)
    with pytest.raises(InputError, match="does not fit its layout: it lacks the columns 'B'"):
        read_deaths(deaths, population=write("year,A\n2020,1\n", "new.csv"), layout=theirs)

    read = {"population": people, "layout": f"{own},{theirs}"}
    fit = bm.estimate(deaths, read=read, start="2020-01-01", mode="frequentist", jobs=1)
    again = read_deaths(deaths, population=people, layout=fit.about["layouts"])
    assert set(again["population"]) == {1e5}


@pytest.mark.parametrize(
    ("name", "options", "labels", "day", "people"),
    [
        ("hmd-exposures-1x1.txt", {}, {"age": "80"}, "2020-07-01", 1_184_935.12),
        ("istat-posas.csv", {}, {"Regione": "Abruzzo", "age": "0"}, "2020-01-01", 8372),
        ("istat-posas.csv", {}, {"Regione": "Abruzzo", "age": "Total"}, "2020-01-01", 1_293_941),
        ("austria-pop.ods", {"sheet": "Ö"}, {"age": "0 Jahre"}, "2021-01-01", 81_970),
    ],
)
def test_an_agencys_file_gives_its_value(shared, name, options, labels, day, people):
    path = shared / "data/agency-files" / name
    frame = read_any([str(path)], None, options)
    chosen = frame[(frame[list(labels)] == list(labels.values())).all(axis=1)]
    assert chosen[chosen["date"] == day]["population"].max() == people
    by_layout = {"layout": frame.attrs["bayesmort"]["layout_toml"]}
    assert people_of(path, day, by_layout, **labels) == pytest.approx(people)
