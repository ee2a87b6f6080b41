"""SDMX's codes, and the words of other languages for totals, sexes and ages."""

import math

import pytest

from bayesmort import read_deaths
from bayesmort.strata.ages import age_range, is_unknown
from bayesmort.strata.dimensions import dimension
from bayesmort.strata.labels import sex_of
from bayesmort.strata.sums import choose_members
from bayesmort.strata.sums.stratification import Stratification
from bayesmort.strata.totals import is_total


@pytest.mark.parametrize(
    ("span", "labels"),
    [
        ((0, 5), ["Y0T4", "Y_LT5", "0 bis unter 5 Jahre", "De 0 a 4 años", "0 tot 5 jaar"]),
        ((0, 65), ["0-64.99", "0 - 64,9", "0-64 lata"]),
        ((1, 2), ["1 Jahr", "1-Jährige", "1 anno", "Y1"]),
        ((90, math.inf), ["Y_GE90", "90 i więcej", "90 Jahre und älter", "90 anni e più"]),
        ((0, math.inf), ["_T", "TOTAL", "Ogółem", "Totale", "Todas las edades"]),
        (None, ["0-64.5", "5 bis unter 5", "T"]),
    ],
)
def test_ages(span, labels):
    assert [age_range(it) for it in labels] == [span] * len(labels)


def test_sexes():
    assert {sex_of(it) for it in ("Männer", "maschi", "MĘŻCZYŹNI", "Hombres", "män")} == {"male"}
    assert {sex_of(it) for it in ("Frauen", "femmine", "Kobiety", "Mujeres")} == {"female"}
    assert {sex_of(it) for it in ("Männer und Frauen", "Ambos sexos", "_T")} == {"total"}


def test_sdmx_codes_hold_in_any_dimension():
    assert is_total("_T", ["_T", "ZH", "BE"])
    assert not is_total("T", ["T", "ZH", "BE"])
    assert is_unknown("_U")
    assert is_unknown("_Z")


def test_headers():
    headers = ["Età", "Wiek zmarłych w latach", "Sesso", "Płeć", "Regione", "Kanton"]
    assert [dimension(it, []) for it in headers] == ["age"] * 2 + ["sex"] * 2 + ["region"] * 2


@pytest.mark.filterwarnings("ignore:.*rows are missing")
def test_an_sdmx_file_sums_over_age_and_sex_to_its_own_total(shared):
    deaths = read_deaths(shared / "data/agency-files/fso-canton.csv", where={"geo": "CH"})
    counts = deaths.pivot_table("deaths", ["age", "sex"], "date", fill_value=0)
    table = Stratification(counts.index.to_frame(index=False))
    (rows,) = choose_members(table, counts.to_numpy(), ["age", "sex"]).rows
    assert len(rows) == 2 * 19
    assert counts.iloc[rows]["2021-01-10"].sum() == 1881
