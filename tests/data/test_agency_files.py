"""Files as their publishers serve them, each with a value that a correct reading has."""

import pandas as pd
import pytest

import bayesmort as bm

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.DataWarning")
ENGLAND = {"sex": "b", "age": "65-74"}
EVERYONE = {"cause": "all causes", "sex": "Persons", "age": "all ages", "region": "Total"}
GERMANY = {"bundesland": "Deutschland", "age": "Insgesamt"}
BRAZIL = {"deaths": "qt_obitos_2020_corrigido", "weeks": "mmwr"}
REGISTERED = {"sex": "all", "age-groups": "all", "recorded-deaths": "total-registered-deaths"}
POLAND = {"Wiek zmarłych w latach": "Ogółem", "Podregiony (2)": "Polska"}
SLOVENIA = {"Country": "Slovenia", "Gender": "Total", "Age": "Total"}
WALLONIA = {"region": "Wallonia", "agegroup": "85+", "sex": "M"}
VALUES = [
    ("eurostat-old.tsv", {}, {"geo": "BE", "sex": "T"}, "2020-04-12", 4283),
    ("eurostat-new.tsv", {}, {"geo": "BE", "sex": "T"}, "2020-04-12", 4292),
    ("eurostat-browser.xlsx", {"sheet": "Sheet 1"}, {"GEO (Codes)": "BE"}, "2015-01-04", 2461),
    ("AUSstmfout.csv", {}, {"sex": "b", "age": "all ages"}, "2015-01-04", 2925),
    ("USAstmfout.csv", {"weeks": "mmwr"}, {"sex": "b", "age": "all ages"}, "2015-01-10", 61882),
    ("USAstmfout.csv", {"weeks": "mmwr"}, {"sex": "b", "age": "all ages"}, "2016-01-02", 52633),
    ("GBRTENWstmf.csv", {}, ENGLAND, "2020-04-19", 3380),
    ("SWEstmf.csv", {}, {"sex": "b", "age": "TOT"}, "2020-04-12", 2569),
    ("ons-2019.xlsx", {"sheet": "Weekly figures 2019"}, EVERYONE, "2019-01-04", 10955),
    ("ons-2020.xlsx", {"sheet": "Weekly figures 2020"}, EVERYONE, "2020-01-03", 12254),
    ("destatis.xlsx", {"sheet": "BL_*_Wochen_AG", "weeks": "iso"}, GERMANY, "2016-01-10", 18467),
    ("destatis.xlsx", {"sheet": "D_*_Monate"}, {"age": "Insgesamt"}, "2018-03-31", 107104),
    ("fso-hist.csv", {}, {"age": "0-64"}, "2010-01-10", 193),
    ("insee-daily.csv", {"frequency": "daily"}, {"Zone": "France"}, "2020-01-02", 1895),
    (
        "cbs-70895ned.csv",
        {},
        {"Geslacht": "1100", "LeeftijdOp31December": "10000"},
        "1995-01-08",
        2719,
    ),
    (
        "cbs-70895ned.csv",
        {},
        {"Geslacht": "1100", "LeeftijdOp31December": "10000"},
        "2020-01-05",
        858 + 2244,
    ),
    ("austria-ogd.csv", {}, {}, "2020-01-05", 1607),
    ("cdc-fluview.csv", {"weeks": "mmwr"}, {"SUB AREA": "Alabama"}, "2020-10-03", 991),
    ("wonder-month.txt", {}, {"Five-Year Age Groups": "< 1 year"}, "2018-01-31", 382),
    ("owid-raw.csv", {}, {"Entity": "Austria"}, "2020-01-05", 1611),
    ("owid-raw.csv", {"wide": "region"}, {"Entity": "Austria"}, "2015-01-04", 1704),
    ("scb-pxweb.csv", {}, {"sex": "men"}, "1851-01-31", 3245),
    ("fso-monthly.px", {}, {}, "2020-11-30", 9101),
    ("fso-canton.csv", {}, {"geo": "CH", "age": "_T", "sex": "T"}, "2021-01-10", 1881),
    ("snc-weekly.dta", {"weeks": "iso"}, {"sex": "male", "young": "65+"}, "2018-12-30", 634),
    ("nisra-hist.xlsx", {"sheet": "Weekly Deaths_2019"}, {}, "2019-01-11", 371),
    ("nisra-2020.xls", {"sheet": "Table 1"}, {}, "2020-01-10", 395),
    ("chile-rc.xlsx", {"frequency": "daily"}, {"COMUNA": "SANTIAGO"}, "2019-07-01", 11),
    (
        "brazil-conass.csv",
        BRAZIL,
        {"sg_uf": "AC", "sg_sexo": "M", "sg_faixa_etaria": "60+"},
        "2020-01-04",
        23.58090185,
    ),
    ("rki.tsv", {}, {"Gruppe": "Deutschland"}, "2022-12-25", 28682),
    ("ons-v4.csv", {}, REGISTERED, "2020-01-03", 12254),
    ("gus-2021.xlsx", {"sheet": "OGÓŁEM"}, POLAND, "2021-01-10", 11475),
    ("oecd-weekly.csv", {"weeks": "iso", "missing": "negative"}, SLOVENIA, "2020-12-06", 404),
    ("sciensano.json", {"frequency": "daily"}, WALLONIA, "2020-04-08", 25),
    ("hmd-deaths-1x1.txt", {}, {"age": "80", "sex": "Total"}, "2020-12-31", 37556.13),
    ("statsnz-monthly.csv", {"missing": "95+"}, {"age": "0", "sex": "female"}, "2010-01-31", 12),
]


@pytest.fixture
def files(shared):
    return shared / "data/agency-files"


@pytest.mark.parametrize(("name", "options", "where", "date", "deaths"), VALUES)
def test_a_file_gives_its_value(files, name, options, where, date, deaths, read_by_layout):
    table = bm.read_deaths(files / name, where=where, **options)
    pd.testing.assert_frame_equal(read_by_layout(files / name, table, where=where), table)
    assert table.loc[table["date"] == date, "deaths"].sum() == pytest.approx(deaths)
    assert not table.duplicated([*table.attrs["bayesmort"]["strata"], "date"]).any()


@pytest.mark.parametrize(
    ("name", "options", "deaths"),
    [
        ("scb-pxweb.csv", {}, 13_840_081),
        ("nisra-hist.xlsx", {"sheet": "Weekly Deaths_2019"}, 15_672),
        ("chile-rc.xlsx", {"frequency": "daily"}, 109_837),
    ],
)
def test_a_file_gives_all_its_deaths(files, name, options, deaths):
    assert bm.read_deaths(files / name, **options)["deaths"].sum() == deaths


def test_englands_changing_ages_give_the_right_excess(files):
    span = {"start": "2020-01-01", "end": "2020-12-31", "mode": "frequentist"}
    fit = bm.estimate(files / "GBRTENWstmf.csv", where=ENGLAND, **span)
    assert fit.totals()["excess"].item() == pytest.approx(11_000, rel=0.15)
    spliced = pd.read_csv(files / "GBRTENWstmf.csv").drop(columns="AgeInterval")
    with pytest.warns(
        bm.DataWarning, match="jumps and stays there.* See .*65, R, O, 2020-01-05, by -"
    ):
        bm.read_deaths(spliced, weeks="iso", where={"Sex": "b", "Age": "65"})


def test_swedens_unknown_week_is_counted_or_spread(files):
    where = {"sex": "b", "age": "TOT"}
    with pytest.warns(bm.DataWarning, match=r"2,663 in 2020 \(2.7%\)"):
        known = bm.read_deaths(files / "SWEstmf.csv", where=where)
    spread = bm.read_deaths(files / "SWEstmf.csv", where=where, unknown="spread")
    year = known["date"].between("2020-01-05", "2021-01-03")
    assert (spread["deaths"] - known["deaths"])[year].sum() == pytest.approx(2663)


def test_yearly_workbooks_are_one_history(files):
    years = [files / f"ons-{year}.xlsx" for year in (2019, 2020)]
    where = {"sex": "Males", "age": "65-74"}
    table = bm.read_deaths(years, sheet="Weekly figures *", where=where).set_index("date")
    finer = bm.read_deaths(years[1], sheet="Weekly figures 2020", where={"sex": "Males"})
    parts = finer[finer["age"].isin(["65-69", "70-74"]) & (finer["date"] == "2020-01-03")]
    assert table.loc[["2019-01-04", "2020-01-03"], "deaths"].tolist() == [
        992,
        parts["deaths"].sum(),
    ]
    assert set(table["age"]) == {"65-74"}
