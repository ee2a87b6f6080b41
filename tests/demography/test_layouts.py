"""Life tables, deaths by age and populations, read by their layouts."""

import pytest
from pandas.testing import assert_frame_equal

import bayesmort as bm
from bayesmort.data.read import read_any
from bayesmort.demography.inputs import read_counts, read_mortality

pytestmark = pytest.mark.filterwarnings("error::bayesmort.DataWarning")


@pytest.fixture
def write(tmp_path):
    def save(text, name="table.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return str(tmp_path / name)

    return save


def layout_of(path, holds=None, **options):
    return read_any([str(path)], holds, options).attrs["bayesmort"]["layout_toml"]


def test_each_input_takes_its_own_layout(write):
    deaths = write("Wiek,A,B\n0,1,0\n1-9,1,0\n10+,1,100\n")
    people = write("Wiek,C,D\n0,1,7000\n1-9,1,7000\n10+,1,7000\n", "other.csv")
    layouts = [
        layout_of(people, "population", population="D"),
        layout_of(deaths, "life table", deaths="B"),
    ]
    assert bm.life_table(deaths, people, read={"layout": layouts})["ex"].tolist() == [80, 79, 70]
    published = write("age,qx\n0,0.1\n1+,1\n", "published.csv")
    assert read_mortality(published, {"layout": layouts}).frame["qx"].tolist() == [0.1, 1]
    with pytest.raises(bm.InputError, match="does not fit its layout"):
        read_counts(published, "deaths", {"layout": layouts})


def test_a_column_gets_a_role_by_an_edit(write):
    path = write("age,risk,mx\n0,0.1,0.2\n1+,1,0.5\n")
    layout = layout_of(path).replace('risk = "ignored"', 'risk = "qx"')
    assert read_mortality(path, {"layout": layout}).frame["qx"].tolist() == [0.1, 1]


def test_header_and_rows_choose_one_of_two_tables(write):
    path = write("age,deaths\n0-9,1\n10+,2\n\nage,deaths\n0-9,3\n10+,4\n")
    found = read_counts(path, "deaths", {"header": "5", "rows": "6-7"})
    assert found.frame["deaths"].tolist() == [3, 4]


@pytest.mark.parametrize("header", ["On 1 January\nage,2020,2021", "age,2020-01-01,2021-01-01"])
def test_a_new_years_population_is_moved_to_mid_year(header, write):
    path = write(f"{header}\n0-9,100,120\n10+,900,800\n")
    with pytest.warns(bm.DataWarning) as caught:
        people = read_counts(path, "population")
    said = " ".join(str(it.message) for it in caught)
    assert "middle of 2021" in said
    assert ("is that of 1 January" in said) == header.startswith("On")
    assert people.in_year(2020).frame["population"].tolist() == [110, 850]


def test_a_table_titled_with_another_year_is_used_with_a_warning(write):
    people = read_counts(write("Population in 2019\nage,count\n0-9,100\n10+,900\n"), "population")
    with pytest.warns(bm.DataWarning, match="is of 2019, and was used for 2020"):
        assert people.in_year(2020).frame["population"].sum() == 1000


def test_hmds_deaths_are_read_and_its_exposures_are_no_deaths(shared):
    deaths, people = (
        shared / f"data/agency-files/hmd-{it}-1x1.txt" for it in ("deaths", "exposures")
    )
    found = read_counts(deaths, "deaths").in_year(2020).frame
    assert found.query("age == '80' and sex == 'Total'")["deaths"].item() == 37_556.13
    with pytest.raises(bm.InputError, match="holds populations"):
        read_counts(people, "deaths")


def test_a_published_table_reads_alike_by_its_saved_layout(real):
    by_layout = read_mortality(real.life_table, {"layout": layout_of(real.life_table)})
    assert_frame_equal(by_layout.frame, read_mortality(real.life_table).frame)
