import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import bayesmort as bm

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.DataWarning")
FIVES, COARSE = list(range(0, 95, 5)), [0, 45, 65, 85]


@pytest.fixture
def run(country, monkeypatch):
    monkeypatch.setattr("bayesmort.demography.loss.rows.DRAWS", 400)

    def run(deaths=None, reference=country.counts, population=country.population, **options):
        options = {"year": 2020, "add_back": 0} | options
        return bm.life_expectancy(reference, population, deaths, **options)

    return run


def stacked(table, column, factors):
    value = table.columns[1]
    parts = [table.assign(**{column: key, value: table[value] * n}) for key, n in factors.items()]
    return pd.concat(parts, ignore_index=True)


def test_dions_canada_from_the_files_as_they_are(real, cli, tmp_path):
    outcome = cli(
        *("life-expectancy", "--life-table", real.life_table, "--population", real.population),
        *("--cause-deaths", real.covid, "--year", 2020, "--scale-to", 15651, "--out", tmp_path),
    )
    assert outcome.code == 0
    table = pd.read_csv(tmp_path / "life_expectancy.csv", index_col="sex")
    paper = {"Both sexes": 0.41, "Females": 0.41, "Males": 0.39}
    assert table["reduction"].to_dict() == pytest.approx(paper, abs=0.015)
    assert table.eval("reduction_lower < reduction < reduction_upper").all()
    both = table.loc["Both sexes"]
    assert (both["region"], round(both["life_expectancy"], 2)) == ("Canada", 81.99)
    assert (round(both["deaths"]), round(both["crude_rate"], 2)) == (15651, 0.41)
    assert both["mean_age"] == pytest.approx(83.8, abs=0.3)
    by_age = pd.read_csv(tmp_path / "life_expectancy_by_age.csv").groupby("sex")
    for column in ("reduction", "years_of_life_lost"):
        assert by_age[column].sum().to_dict() == pytest.approx(table[column].to_dict())
    assert (tmp_path / "life_expectancy.png").stat().st_size > 10_000


def test_dions_quebec_from_daily_deaths_and_the_workbook(real):
    result = bm.life_expectancy(
        real.workbook, real.grouped, real.quebec, year=2020, scale_to=8226, where={"region": "QC"}
    )
    [row] = result.table().to_dict("records")
    assert (row["region"], row["sex"]) == ("Quebec", "Both sexes")
    assert row["reduction"] == pytest.approx(0.84, abs=0.015)
    assert round(row["crude_rate"], 2) == 0.96


def test_one_cause_is_chosen_from_the_table_of_all(real):
    inputs = {"life_table": real.life_table, "population": real.grouped, "year": 2020}
    with pytest.raises(bm.InputError, match=r"several causes.*--where cause="):
        bm.life_expectancy(cause_deaths=real.causes, **inputs)
    where = {"cause": "covid-19", "sex": "F"}
    table = bm.life_expectancy(cause_deaths=real.causes, where=where, **inputs).table()
    assert table["deaths"].tolist() == [8188]


@pytest.mark.parametrize("included", [False, True])
def test_the_reduction_matches_numerical_integration(country, run, included):
    own = country.hazard * 0.2 * np.exp(-(((country.age - 70) / 30) ** 2))
    hazards = (country.hazard - own * included, country.hazard + own * (not included))
    without, with_cause = map(country.expectancy, hazards)
    row = run(country.deaths(own), in_reference=included).table().iloc[0]
    assert row["reduction"] == pytest.approx(without - with_cause, rel=0.002)
    assert row["life_expectancy"] == pytest.approx(without, abs=0.005)


def test_coarse_groups_and_an_abridged_table_lose_nothing_for_a_proportional_cause(country, run):
    truth = country.expectancy(country.hazard) - country.expectancy(1.1 * country.hazard)
    deaths = country.deaths(0.1 * country.hazard, [0, 43, 67, 85])
    people = country.deaths(1, FIVES).rename(columns={"deaths": "population"})
    for reference in (country.counts, bm.life_table(country.counts, abridge=True)):
        row = run(deaths, reference, people).table().iloc[0]
        assert row["reduction"] == pytest.approx(truth, rel=0.01)
        # In a stationary population people die, on average, at the life expectancy.
        assert row["mean_age"] == pytest.approx(row["life_expectancy"], abs=0.1)


def test_a_worked_case(run):
    groups = {"age": ["0-69", "70+"]}
    reference = pd.DataFrame(groups | {"qx": [0, 1], "ex": [80, 10]})
    people = pd.DataFrame(groups | {"population": [70_000, 9_900]})
    with pytest.warns(bm.DataWarning, match="ends at 70 years and over"):
        result = run(pd.DataFrame(groups | {"deaths": [0, 200]}), reference, people, add_back=0.5)
    row = result.table().iloc[0]
    # 9,900 + 100 people would have had 1,000 deaths, so the last ten years shrink by 1.2.
    assert row["reduction"] == pytest.approx(10 - 10 / 1.2)
    assert row[["years_of_life_lost", "mean_age"]].tolist() == pytest.approx([2000, 80])
    assert row["crude_rate"] == pytest.approx(200 / 79.9)


@pytest.mark.slow
def test_intervals_cover_the_true_reduction(country, run):
    mean = country.deaths(0.004 * country.hazard, COARSE)
    truth = run(mean).table()["reduction"].item()
    rng = np.random.default_rng(2)
    deaths = stacked(mean, "scenario", {f"run {n}": 1 for n in range(120)})
    table = run(deaths.assign(deaths=rng.poisson(deaths["deaths"])), **every(country, deaths))
    table = table.table()
    covered = (table["reduction_lower"] < truth) & (truth < table["reduction_upper"])
    assert 0.9 <= covered.mean() < 1


def every(country, deaths):
    """Return a short life table and the population for each scenario."""
    names = dict.fromkeys(deaths["scenario"], 1)
    reference = bm.life_table(country.counts, abridge=True)[["age", "qx", "ax", "qx_se"]]
    people = country.deaths(1, FIVES).rename(columns={"deaths": "population"})
    return {
        "reference": stacked(reference, "scenario", names),
        "population": stacked(people, "scenario", names),
    }


def test_no_deaths_give_no_reduction(country, run):
    row = run(country.deaths(0, FIVES)).table().iloc[0]
    assert row["reduction"] == row["reduction_lower"] == 0 < row["reduction_upper"] < 0.001


def test_deaths_at_an_age_where_the_reference_has_none(country, run):
    deaths = country.deaths(2e-4 * (country.age // 1 == 10))
    empty = country.counts.assign(deaths=country.counts["deaths"].mask(lambda d: d.index == 10, 0))
    usual = run(deaths).table()["reduction"].item()
    assert run(deaths, empty).table()["reduction"].item() == pytest.approx(usual, rel=0.01)


def test_selecting_a_sex_changes_neither_its_scaling_nor_its_limits(country, run):
    deaths = stacked(country.deaths(0.05 * country.hazard, FIVES), "sex", {"F": 1, "M": 3})
    same = stacked(country.counts, "sex", {"Females": 1, "Males": 1})
    both = run(deaths, same, same, scale_to=8000).table()
    assert both["deaths"].tolist() == pytest.approx([2000, 6000])
    one = run(deaths, same, same, scale_to=8000, where={"sex": "male"}).table()
    assert one.iloc[0].equals(both.iloc[1])


def test_regions_need_their_own_totals_and_their_own_deaths(country, run):
    bare = country.deaths(0.05 * country.hazard, FIVES)
    deaths = stacked(bare, "region", {"ON": 1, "QC": 1})
    same = stacked(country.counts, "region", {"Ontario": 1, "Quebec": 1})
    table = run(deaths, same, same, scale_to={"Québec": 3000, "ON": 2000}).table()
    assert table["deaths"].tolist() == pytest.approx([2000, 3000])
    with pytest.raises(bm.InputError, match="may be the total of any of Ontario, Quebec"):
        run(deaths, same, same, scale_to=5000)
    with pytest.raises(bm.InputError, match="no total for Quebec"):
        run(deaths, same, same, scale_to={"ON": 2000})
    with pytest.raises(bm.InputError, match="no column 'region'"):
        run(bare, same, same)
    same = stacked(country.counts, "region", {"Ontario": 1, "Canada": 1})
    with pytest.warns(bm.DataWarning, match="taken as Canada"):
        assert run(bare, same, same).table()["region"].tolist() == ["Canada"]


def test_the_reference_is_the_last_period_before_the_year(country, run):
    deaths = country.deaths(0.05 * country.hazard, FIVES)
    years = stacked(country.counts, "year", {2018: 1, 2019: 1.1, 2020: 0.9})
    result = run(deaths, years)
    assert result.table()["reference_period"].item() == "2019"
    assert np.sign(result.changes()["change"]).tolist() == [1, -1]
    heights = [bar.get_height() for bar in result.plot_changes().patches]
    assert heights == pytest.approx([*result.changes()["change"], -result.table()["reduction"][0]])
    plt.close("all")
    with pytest.warns(bm.DataWarning, match="may hold these deaths already"):
        run(deaths, years, where={"period": 2020})


def test_the_plot_draws_each_groups_part_on_the_given_axes(country, run):
    deaths = country.deaths(0.05 * country.hazard, COARSE).assign(region="$a^$")
    result, (figure, ax) = run(deaths), plt.subplots()
    assert result.plot(ax) is ax
    assert [bar.get_height() for bar in ax.patches] == result.by_age()["reduction"].tolist()
    figure.canvas.draw()
    plt.close(figure)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--scale-to", "15,651"], "without separators"),
        (["--scale-to", "-3"], "positive number"),
        (["--scale-to", "nan"], "positive number"),
        (["--year", "1999"], "no rows for 1999"),
        (["--where", "planet=Mars"], "not a stratum"),
        (["--level", "95"], "between 0 and 1"),
        (["--fit", "fit.nc"], "either"),
        (["--read", "shet=1"], "Did you mean 'sheet'"),
        (["--in-reference", "--scale-to", "1e6"], "of all causes"),
    ],
)
def test_bad_arguments_end_with_a_message_and_no_files(country, cli, tmp_path, flags, message):
    country.counts.to_csv(tmp_path / "all.csv", index=False)
    country.deaths(1e-4, FIVES).assign(year=2020).to_csv(tmp_path / "cause.csv", index=False)
    outcome = cli(
        *("life-expectancy", "--life-table", tmp_path / "all.csv", "--year", 2020),
        *("--population", tmp_path / "all.csv", "--cause-deaths", tmp_path / "cause.csv"),
        *("--out", tmp_path / "out", *flags),
    )
    assert (outcome.code, message in outcome.err) == (2, True), outcome.err
    assert not (tmp_path / "out").exists()


def test_a_plot_says_when_it_leaves_series_out(country, monkeypatch):
    monkeypatch.setattr("bayesmort.report.plots.life_expectancy.MOST_PANELS", 1)
    deaths = country.deaths(0.05 * country.hazard, COARSE)
    tables = (country.counts, country.counts.drop(columns="deaths"), deaths)
    both = (pd.concat([it.assign(region="One"), it.assign(region="Other")]) for it in tables)
    result = bm.life_expectancy(*both, year=2020)
    with pytest.warns(bm.DataWarning, match="the first 1 of 2 series"):
        result.plot()
    plt.close("all")
