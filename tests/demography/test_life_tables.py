import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesmort as bm
from bayesmort.demography import life_expectancy_change
from bayesmort.demography.life_tables import chiang

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.DataWarning")


def preston(real, name, columns):
    return pd.read_csv(real.folder / name, sep=r"\s+", names=columns.split())


def test_austria_1992(real):
    published = pd.read_csv(real.folder / "check_austria1992_lifetable.csv")
    counts = preston(real, "check_preston31_austria1992.dat", "age population deaths")
    table = bm.life_table(counts.assign(ax=published["ax"]))
    assert round(table["ex"][0], 3) == 72.889
    assert table["qx"].tolist() == pytest.approx(published["qx"], abs=1e-9)
    assert table["ex"].tolist() == pytest.approx(published["ex"], abs=5e-4)
    assert bm.life_table(counts, graduate=True)["ex"][0] == pytest.approx(72.889, abs=0.01)


def test_us_females_1991_without_cancer(real):
    counts = preston(real, "check_preston41_usfemales1991.dat", "age deaths cause_deaths lx ax")
    assert round(bm.life_table(counts, cause="deleted", graduate=True)["ex"][0], 3) == 82.457


def test_phe_values_and_limits(real):
    published = pd.read_csv(real.folder / "check_phe_life_expectancy.csv")
    table = bm.life_table(real.folder / "check_phe_life_expectancy.csv")
    assert table["ex"].tolist() == pytest.approx(published["value"], abs=1e-7)
    # Their limits use 1.96 for the normal quantile.
    assert table["ex_lower"].tolist() == pytest.approx(published["lowercl"], abs=1e-5)
    assert table["ex_upper"].tolist() == pytest.approx(published["uppercl"], abs=1e-5)


def test_a_published_table_is_rebuilt_with_its_margins(real):
    published = pd.read_csv(real.life_table)
    table, young = bm.life_table(real.life_table), published["age"] <= 100
    assert (table["ex"] - published["ex"])[young].abs().max() < 0.011
    assert (table["ex_upper"] - table["ex"] - published["ex_moe"])[young].abs().max() < 0.006


def test_margins_of_dions_table_2(real):
    tables = bm.life_table([real.workbook, real.life_table], where={"region": "Canada"})
    changes = life_expectancy_change(tables).set_index("sex")
    assert set(changes["previous"] + " " + changes["period"]) == {"2016-2018 2017-2019"}
    margins = changes["change_upper"] - changes["change"]
    paper = {"Both sexes": 0.04, "Females": 0.06, "Males": 0.06}
    assert margins.to_dict() == pytest.approx(paper, abs=0.01)


def test_changes_of_dions_table_2_from_pooled_counts(real):
    tables = bm.life_table(real.causes, real.grouped, pool=3, where={"sex": "Both sexes"})
    changes = life_expectancy_change(tables).set_index("period")["change"]
    assert changes[["2011-2013", "2012-2014"]].tolist() == pytest.approx([0.15, 0.12], abs=0.03)


def test_the_workbooks_abridged_tables(real):
    table = bm.life_table(real.workbook, where={"region": "NU", "sex": "F"})
    assert table["age"].tolist()[:2] == ["0 years", "1 to 4 years"]
    assert round(table["ex"][0], 1) == 73.1
    assert round(table["ex_upper"][0] - table["ex"][0], 1) == 1.5


def test_complete_and_abridged_tables_give_the_true_expectancy(country):
    complete, abridged = (bm.life_table(country.counts, abridge=flag) for flag in (False, True))
    assert complete["ex"][0] == pytest.approx(country.expectancy(country.hazard), abs=0.005)
    assert len(abridged) == 23
    assert abridged["ex"][0] == pytest.approx(complete["ex"][0])
    assert abridged["ex_se"][0] == pytest.approx(complete["ex_se"][0], rel=0.03)


@pytest.mark.parametrize(("cause", "sign"), [("added", 1), ("deleted", -1)])
def test_a_cause_added_or_deleted_gives_the_true_expectancy(country, cause, sign):
    own = country.hazard * 0.3 * np.exp(-(((country.age - 60) / 25) ** 2))
    counts = country.counts.assign(cause_deaths=country.deaths(own)["deaths"])
    truth = country.expectancy(country.hazard + sign * own)
    assert bm.life_table(counts, cause=cause)["ex"][0] == pytest.approx(truth, abs=0.005)


def test_standard_errors_match_the_spread_of_simulated_tables():
    rng = np.random.default_rng(1)
    edges = np.array([*range(0, 90, 5), np.inf])
    rates, people = 2e-4 + 3e-5 * np.exp(0.1 * edges[:-1]), np.full(18, 20_000)
    tables = [chiang.from_counts(edges, rng.poisson(rates * people), people) for _ in range(1500)]
    spread = np.std([table.expectancy for table in tables], axis=0)
    assert np.sqrt(tables[0].variance)[[0, 13, 17]] == pytest.approx(spread[[0, 13, 17]], rel=0.1)


@given(st.lists(st.tuples(st.floats(1e-4, 0.9), st.floats(1, 3)), min_size=2, max_size=12))
def test_more_deaths_shorten_life_by_the_sum_of_the_parts(rows):
    rates, ratio = np.array(rows).T
    table = chiang.from_rates(np.array([*range(0, 5 * len(rates), 5), np.inf]), rates)
    worse = table.scaled(ratio)
    parts = chiang.losses_by_age(table, worse)
    assert table.rates == pytest.approx(rates)
    assert parts.min() > -1e-9
    assert parts.sum() == pytest.approx(table.expectancy[0] - worse.expectancy[0], abs=1e-9)


@pytest.mark.parametrize(
    "columns", [["qx", "ex"], ["lx", "Lx"], ["mx"], ["qx", "ax", "ex_se"], ["qx", "ax", "qx_se"]]
)
def test_any_sufficient_columns_give_the_table_back(country, columns):
    table = bm.life_table(country.counts)
    again = bm.life_table(table[["age", *columns]])
    assert again["ex"][0] == pytest.approx(table["ex"][0], abs=1e-3)
    error = table["ex_se"][0] if columns[-1].endswith("se") else np.nan
    assert again["ex_se"][0] == pytest.approx(error, rel=0.01, nan_ok=True)


def test_statistics_canadas_long_layout(country, tmp_path):
    table = bm.life_table(country.counts)
    elements = {
        "lx": "Number of survivors at age x (lx)",
        "qx": "Death probability between age x and x+1 (qx)",
        "qx_moe": "Margin of error of the death probability (m.e.(qx))",
        "Lx": "Number of life years lived between age x and x+1 (Lx)",
        "ex": "Life expectancy (in years) at age x (ex)",
    }
    wide = table.assign(qx_moe=1.96 * table["qx_se"]).rename(
        columns=elements | {"age": "Age group"}
    )
    long = wide.melt("Age group", list(elements.values()), "Element", "VALUE")
    long.assign(REF_DATE="2017/2019", GEO="Ontario").to_csv(tmp_path / "t.csv", index=False)
    birth = bm.life_table(tmp_path / "t.csv").iloc[0]
    assert (birth["region"], birth["period"]) == ("Ontario", "2017-2019")
    assert birth[["ex", "ex_se"]].tolist() == pytest.approx(table.loc[0, ["ex", "ex_se"]], rel=1e-3)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda t: t.drop(index=50), "gap at 50 years"),
        (lambda t: pd.concat([t, t.iloc[[50]]]), "50 years has two rows"),
        (lambda t: t.assign(qx=1000 * t["qx"]), "not per thousand"),
        (lambda t: t.assign(qx=t["qx"].mask(t.index == 30, 0.2)), "but ex says"),
        (lambda t: t.assign(qx=t["qx"].mask(t.index == 30)), "gap in qx at 30 years"),
        (lambda t: t.assign(age=t.index).head(61), "how long people live from age 60"),
        (lambda t: t[["age", "ex"]], "not a life table"),
    ],
)
def test_a_spoilt_table_is_refused(country, spoil, message):
    with pytest.raises(bm.InputError, match=message):
        bm.life_table(spoil(bm.life_table(country.counts)))


def test_a_file_as_a_spreadsheet_saves_it(tmp_path):
    text = "Counts\n\nAGE;Deaths;Population\n0,0;0;7 000\n1,0;0;7 000\n80,0;1 000;7 000\n"
    (tmp_path / "t.csv").write_text(text, encoding="utf-16")
    assert bm.life_table(tmp_path / "t.csv")["ex"].tolist() == pytest.approx([87, 86, 7])


def test_an_open_interval_without_deaths_is_refused():
    counts = pd.DataFrame({"age": ["0", "1+"], "deaths": [1, 0], "population": 10})
    with pytest.raises(bm.InputError, match="1 years and over has no deaths"):
        bm.life_table(counts)


@pytest.mark.parametrize("first", [1, 18, 20, 65])
def test_a_table_from_any_age_is_the_end_of_the_whole_one(country, first):
    whole = bm.life_table(country.counts)
    later = bm.life_table(country.counts[first:])
    assert later["age"].tolist() == whole["age"][first:].tolist()
    np.testing.assert_allclose(later[["ex", "ex_se"]], whole[["ex", "ex_se"]][first:])
    assert later["lx"][0] == 100_000
    abridged = bm.life_table(country.counts[first:], abridge=True)
    published = bm.life_table(later[["age", "qx", "ax"]])
    assert abridged["ex"][0] == pytest.approx(published["ex"][0]) == later["ex"][0]


def test_a_table_of_adults_from_five_year_groups(shared):
    table = bm.life_table(shared / "cases/life-table-from-20/adults.csv")
    assert table["ex"][0] == pytest.approx(58.136, abs=5e-4)


def test_adults_beside_a_total_or_a_whole_population_keep_their_own_deaths(country):
    adults = country.counts[20:]
    wanted = bm.life_table(adults)["ex"].tolist()
    total = country.counts[["deaths", "population"]].sum().to_frame().T.assign(age="Total")
    assert bm.life_table(pd.concat([adults, total]))["ex"].tolist() == wanted
    deaths = adults.drop(columns="population")
    assert bm.life_table(deaths, country.population)["ex"].tolist() == pytest.approx(wanted)
    with pytest.warns(bm.DataWarning, match="begins at age 20"):
        bm.life_table(country.counts.drop(columns="population"), country.population[20:])


def test_changes_of_adults_name_their_age_and_a_loss_at_birth_needs_birth(country):
    adults = country.counts[20:]
    years = pd.concat(
        [adults.assign(year=2018), adults.assign(year=2019, deaths=1.1 * adults["deaths"])]
    )
    change = life_expectancy_change(bm.life_table(years))
    assert change["age"].tolist() == [20] and change["change"].item() < -0.5
    with pytest.raises(bm.InputError, match="gap at 0 to 19 years"):
        bm.life_expectancy(adults, country.population, country.deaths(1e-4), year=2020)
