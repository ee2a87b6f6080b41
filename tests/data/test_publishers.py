"""Publishers' layouts. The samples here hold made-up figures; real files are read in place."""

import numpy as np
import pandas as pd
import pytest

from bayesmort import DataWarning, InputError, read_deaths, read_reports
from tests.data.statcan_frames import read_statcan

pytestmark = pytest.mark.filterwarnings("error::bayesmort.DataWarning")

ENGLISH = """REF_DATE,GEO,DGUID,Age at time of death,Sex,Characteristics,UOM,SCALAR_FACTOR,VALUE,STATUS
2020-02-01,"Nova Scotia, place of occurrence",1,"Age at time of death, all ages",Males,Number of deaths,Number,units,1205,
2020-02-08,"Nova Scotia, place of occurrence",1,"Age at time of death, all ages",Males,Number of deaths,Number,units,,x
2020-02-01,"Quebec, place of occurrence",2,"Age at time of death, 85 years and over",Males,Number of deaths,Number,tens,3,
2020-02-08,"Quebec, place of occurrence",2,"Age at time of death, 85 years and over",Males,Number of deaths,Number,tens,4,
"""  # noqa: E501
FRENCH = """PÉRIODE DE RÉFÉRENCE;GÉO;DGUID;Âge au moment du décès;Sexe;Caractéristiques;UNITÉ DE MESURE;FACTEUR SCALAIRE;VALEUR;TERMINÉ
2020-02-01;Nouvelle-Écosse, lieu de l'événement;1;Âge au moment du décès, tous les âges;Hommes;Nombre de décès;Nombre;unités;1205;
2020-02-08;Nouvelle-Écosse, lieu de l'événement;1;Âge au moment du décès, tous les âges;Hommes;Nombre de décès;Nombre;unités;;
2020-02-01;Québec, lieu de l'événement;2;Âge au moment du décès, 85 ans et plus;Hommes;Nombre de décès;Nombre;dizaines;3;
2020-02-08;Québec, lieu de l'événement;2;Âge au moment du décès, 85 ans et plus;Hommes;Nombre de décès;Nombre;dizaines;4;
"""  # noqa: E501
DISPLAYED = """"Made-up counts 1"
"Frequency: Weekly"
"Table: 13-10-0768-01"
"Release date: 2020-05-13"
""

,"Sex 2","Males",
,"Characteristics","Number of deaths",
"Geography, place of occurrence 1","Age at time of death","February 1, 2020","February 8, 2020"
,,"Number",
"Nova Scotia, place of occurrence 2","Age at time of death, all ages 1","1,205","x"
"Quebec, place of occurrence","Age at time of death, 85 years and over","30","40r"

Symbol legend:
x,"suppressed"

Footnotes:
1,"A note."
2,"Another."
"""
DISPLAYED_FRENCH = """"Chiffres inventés"
"Tableau : 13-10-0768-01"
"Date de diffusion : 2020-05-13"

"Géographie";"Nouvelle-Écosse";"Québec"
"Âge au moment du décès";"Tous les âges";"85 ans et plus"
"Sexe";"Hommes";
"Période de référence";"Nombre de décès";"Nombre de décès"
;"Nombre";
"1 février 2020";"1 205";"30"
"8 février 2020";"..";"40"
"""


@pytest.mark.parametrize(
    "text",
    [ENGLISH, FRENCH, DISPLAYED, DISPLAYED_FRENCH, DISPLAYED.replace('"\n', '",,\n')],
    ids=["english", "french", "displayed", "displayed in french", "displayed and saved again"],
)
def test_statistics_canada(text, write):
    read = read_deaths(write(text))
    expected = {
        "region": ["Nova Scotia"] * 2 + ["Quebec"] * 2,
        "age": ["all ages"] * 2 + ["85 years and over"] * 2,
        "sex": "Males",
        "date": pd.to_datetime(["2020-02-01", "2020-02-08"] * 2),
        "deaths": [1205, np.nan, 30, 40],
    }
    pd.testing.assert_frame_equal(read, pd.DataFrame(expected), check_dtype=False)


def test_a_table_that_a_spreadsheet_has_changed(write):
    header, *rows = ENGLISH.splitlines()
    text = "\n".join(
        [f"{header},Remarks", *(f"{row},ok {len(row)}" for row in rows), "Total" + "," * 8 + "9,,"]
    )
    assert read_deaths(write(text)).equals(read_deaths(write(ENGLISH)))
    assert read_deaths(write(ENGLISH.replace("Males", "Males.", 1)))["sex"].nunique() == 1
    grouped = write(ENGLISH.replace("1205", "1.205"))
    with pytest.raises(InputError, match="decimal=comma"):
        read_deaths(grouped)
    assert read_deaths(grouped, decimal="comma")["deaths"][0] == 1205


def test_a_displayed_table_is_dated_by_its_title(write):
    assert read_reports(write(DISPLAYED))["as_of"].unique() == pd.Timestamp("2020-05-13")


def test_unnamed_headings_and_changing_units(write):
    read = read_statcan(
        write(
            '"Made up"\n"Table: 17-10-0005-01"\n\n,,"Canada",\n,,"Men+",\n'
            '"Age group","Kind","2021","2022"\n,,"Persons",\n'
            '"All ages","Count (x 1,000)","1.5","2"\n\n,"Other","3","4"\n'
            ',,"Years",\n"Median age","Count","41.0","40.9"\n'
        )
    )
    assert read.iloc[0, 1:].tolist() == ["Canada", "all ages", "Males", "Count", 1500]
    assert read["value"].tolist() == [1500, 2000, 3, 4, 41, 40.9]


def test_metadata_beside_an_unzipped_table_is_read(write):
    write("1,Counts have been adjusted to account for reporting delays.", "deaths_MetaData.csv")
    assert read_deaths(write(ENGLISH)).attrs["bayesmort"]["adjusted"]


def test_stmf(write):
    read = read_deaths(
        write(
            "# Made-up counts\n# Last modified: 2021-01-01\n"
            "CountryCode,Year,Week,Sex,D0_14,D85p,DTotal,R0_14,R85p,RTotal,Split,SplitSex,Forecast\nAUT,2020,53,m,4,300.5,900,0.001,0.2,0.01,1,0,0\nAUT,2020,53,b,7,800,1900,0.001,0.2,0.01,0,0,0\n"
            ""
        )
    )
    assert list(read) == ["countrycode", "sex", "age", "date", "deaths"]
    assert read["age"].unique().tolist() == ["0 to 14 years", "85 years and over", "all ages"]
    assert read["deaths"].tolist() == [4, 7, 300.5, 800, 900, 1900]
    assert read["date"].unique() == pd.Timestamp("2021-01-03")


@pytest.mark.parametrize(
    "text",
    [
        "freq,sex,unit,geo\\TIME_PERIOD\t2020-W53 \t2020-W99 \t2021-W01\nW,T,NR,NA\t25 p\t3\t: \n",
        "sex,unit,geo\\time\t2021W01\t2020W99\t2020W53\nT,NR,NA\t: z\t3\t25 ep\n",
        "DATAFLOW,LAST UPDATE,freq,sex,unit,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG\n"
        + "".join(
            f"ESTAT:DEMO(1.0),24/06/24 23:00:00,W,T,NR,NA,{cells}\n"
            for cells in ("2020-W53,25,p", "2020-W99,3,", "2021-W01,,")
        ),
    ],
    ids=["tsv", "old tsv", "sdmx"],
)
def test_eurostat(text, write):
    with pytest.warns(DataWarning, match="unknown week were left out: 3 in 2020"):
        read = read_deaths(write(text))
    assert read.iloc[0].tolist() == ["T", "NA", pd.Timestamp("2021-01-03"), 25]
    assert read["deaths"].isna().tolist() == [False, True]


def test_real_canadian_releases(shared):
    folder = shared / "data/canada"
    raw, adjusted = (folder / f"13100768-eng_{it}.zip" for it in ("2020-11-26", "2021-02-08"))
    read, plain = (
        read_deaths(adjusted),
        pd.read_csv(folder / "layouts/database_loading_weekly.csv.gz"),
    )
    assert read.attrs["bayesmort"]["adjusted"]
    assert read.attrs["bayesmort"]["sources"][0]["release"] == "2021-02-08"
    assert read.iloc[0, :3].tolist() == ["Canada", "all ages", "Both sexes"]
    assert read.groupby(["region", "age", "sex"]).ngroups == 14 * 5 * 3
    assert not read_reports(raw).attrs["bayesmort"]["adjusted"]
    loading = read_deaths(folder / "layouts/database_loading_weekly.csv.gz")
    assert loading["deaths"].sum() == plain["VALUE"].sum()


def test_real_displayed_tables(shared):
    folder = shared / "data/canada/layouts"
    rates = read_statcan(folder / "as_displayed_annual_rates.csv")
    assert rates["date"].dt.year.unique().tolist() == list(range(2015, 2020))
    assert rates["age"].unique()[:3].tolist() == ["all ages", "under 1 year", "1 to 4 years"]
    with pytest.warns(DataWarning, match="jumps and stays there.* See Nova Scotia, Chronic"):
        causes = read_deaths(folder / "as_displayed_weekly_by_cause.csv")
    assert causes[["region", "cause"]].nunique().tolist() == [13, 8]
    assert read_statcan(folder / "french_food_prices.csv")["value"].notna().all()
    for name in ("as_displayed_annual_rates.csv", "french_food_prices.csv"):
        with pytest.raises(InputError, match="13-10-0768"):
            read_deaths(folder / name)


def test_real_american_and_world_files(shared):
    path = shared / "data/us/cdc_weekly_counts_as_downloaded.csv.gz"
    with pytest.warns(DataWarning):
        assert read_deaths(path)["deaths"].sum() == pd.read_csv(path)["All Cause"].sum()
    path = shared / "data/us/cdc_official_excess_2020-08.csv.gz"
    unweighted = pd.read_csv(path).query("Type == 'Unweighted'")
    assert read_deaths(path)["deaths"].sum() == unweighted["Observed Number"].sum()
    weighted = read_deaths(path, where={"Type": "Predicted (weighted)"})
    assert weighted.attrs["bayesmort"]["adjusted"]
    path = shared / "data/us/snapshots.csv.gz"
    assert read_reports(path)["deaths"].sum() == pd.read_csv(path)["deaths"].sum()
    path = shared / "data/world/world_mortality.csv"
    with pytest.raises(InputError, match="frequency=weekly"):
        read_deaths(path)
    with pytest.warns(DataWarning, match="rows are missing"):
        read = {unit: read_deaths(path, frequency=unit) for unit in ("weekly", "monthly")}
    for unit, rows in pd.read_csv(path).groupby("time_unit"):
        assert read[unit]["deaths"].sum() == pytest.approx(rows.deaths.sum())
