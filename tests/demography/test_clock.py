import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import bayesmort as bm
from bayesmort.demography.mortality_clock import projection
from bayesmort.strata import causes

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.DataWarning")
ONE = {"sex": "Females", "age": "0-64"}


@pytest.fixture(scope="module")
def canada(real):
    return bm.clock(real.causes, real.grouped)


def test_worked_cases(clock_tables):
    result = bm.clock(*clock_tables, where=ONE)
    table = result.table().set_index("cause")
    assert table["reason"].to_dict() == {
        "Cancers": "",
        "COVID-19": "short history",
        "Vanishing": "negative projection",
        "All other causes": "all other causes",
    }
    # The population grows from 200,000 to 210,000.
    expected = [31_000, 4_200 * 1.05, 21 * 1.05, 42_000 * 1.05]
    assert table["projected"].tolist() == pytest.approx(expected)
    assert result.totals()["projected"].item() == pytest.approx(sum(expected))
    cancers = table.loc["Cancers"]
    assert cancers[["slope", "intercept"]].tolist() == pytest.approx([0.1, 10_000])
    assert cancers["seconds_between"] == pytest.approx(31_556_926.08 / 31_000, rel=1e-9)
    assert cancers["icd10"] == "C00-C97"
    assert table["projected_upper"].isna().tolist() == [False, True, False, False]


def test_causes_beyond_the_top_join_all_others(clock_tables):
    table = bm.clock(*clock_tables, where=ONE, top=1).table()
    assert table["projected"].tolist() == pytest.approx([31_000, (4_200 + 21 + 42_000) * 1.05])


def test_the_backtest_knows_nothing_of_the_last_year(clock_tables):
    deaths, people = clock_tables
    backtest = bm.clock(deaths, people, where=ONE).backtest().set_index("cause")
    earlier = bm.clock(deaths.query("year < 2020"), people.query("year < 2021"), where=ONE).table()
    assert backtest["projected"].tolist()[:-1] == pytest.approx(earlier["projected"])
    assert backtest["observed"].tolist() == [30_000, 21, 46_200, 76_221]
    others = backtest.loc["All other causes"]
    assert others["error"] == pytest.approx(42_000 * 20 / 19 - 46_200)


def test_real_regressions_match_statsmodels_on_the_raw_files(real, canada):
    assert (canada.first_year, canada.last_year, canada.population_year) == (2011, 2020, 2021)
    raw = pd.read_csv(real.folder / real.causes.grid.name)
    raw.columns = ["year", "age", "sex", "cause", "deaths", "status"]
    raw = raw[raw["age"].str.endswith("75 to 84 years") & (raw["sex"] == "Males")]
    deaths = raw.pivot(index="year", columns="cause", values="deaths").loc[2011:2020]
    deaths = deaths.drop(columns=["Total, all causes of death [A00-Y89]", "Other causes of death"])
    people = pd.read_csv(real.grouped).query("GEO == 'Canada' and Sex == 'Males'")
    people = people[people["Age group"].isin(["75 to 79 years", "80 to 84 years"])]
    people = people.groupby("REF_DATE")["VALUE"].sum()
    table = canada.table().query("sex == 'Males' and age == '75 to 84 years'").head(10)
    labels = table["official_name"] + " [" + table["icd10"] + "]"
    assert labels.tolist() == deaths.loc[2020].nlargest(10).index.tolist()
    assert table.query("method != 'regression'")["cause"].tolist() == ["COVID-19"]
    for label, row in zip(labels, table.itertuples(), strict=True):
        if row.method == "regression":
            line = sm.OLS(deaths[label].to_numpy(), sm.add_constant(people.loc[2011:2020].values))
            frame = line.fit().get_prediction([1, people[2021]]).summary_frame()
            truth = frame[["mean", "obs_ci_lower", "obs_ci_upper"]].iloc[0].tolist()
            assert [row.projected, row.projected_lower, row.projected_upper] == pytest.approx(truth)


def test_the_youngest_group_completes_the_real_ages(canada):
    totals = canada.totals().query("sex == 'Both sexes'").set_index("age")
    fives = [f"{age} to {age + 4} years" for age in range(0, 90, 5)] + ["90 years and over"]
    for column in ("last_deaths", "population"):
        assert totals.loc[fives, column].sum() == totals.loc["all ages", column]
    assert totals.loc["all ages", "last_deaths"] == 308_412


def test_growth_limits_cover_a_random_walk():
    rng = np.random.default_rng(4)
    people = np.linspace(1e6, 1.2e6, 11)
    covered = []
    for walk in rng.normal(0, 0.04, (1500, 11)).cumsum(axis=1):
        deaths = rng.poisson(people * 0.005 * np.exp(walk)).astype(float)
        one = projection.by_growth(deaths[:-1], people[:-1], people[-1], 0.9, 1, "")
        covered.append(one.lower < deaths[-1] < one.upper)
    assert np.mean(covered) == pytest.approx(0.9, abs=0.025)


def test_ages_that_the_population_cannot_match_are_named(clock_tables):
    deaths, people = clock_tables
    deaths = pd.concat([deaths, deaths.query("age == '65+'").assign(age="85+")])
    with pytest.warns(bm.DataWarning, match="Left out 85 years and over: no age groups"):
        assert len(bm.clock(deaths, people).totals()) == 4


def test_a_total_under_another_name_is_refused(clock_tables):
    deaths, people = clock_tables
    total = deaths.groupby(["year", "sex", "age"], as_index=False)["deaths"].sum()
    with pytest.raises(bm.InputError, match="Alle is the sum of the other causes"):
        bm.clock(pd.concat([deaths, total.assign(cause="Alle")]), people)


def test_a_suppressed_count_is_named_and_left_out_of_the_line(clock_tables):
    deaths, people = clock_tables
    deaths = deaths.assign(deaths=deaths["deaths"].mask(deaths["deaths"] == 25_000))
    with pytest.warns(bm.DataWarning, match="lacks some counts of Malignant.* in 2015"):
        table = bm.clock(deaths, people, where=ONE).table()
    assert table["projected"][0] == pytest.approx(31_000)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda d, p: (pd.concat([d, d.tail(1)]), p), "two rows for 65 years and over in 2020"),
        (lambda d, p: (d, pd.concat([p, p.tail(1)])), "65 years and over has two rows"),
        (lambda d, p: (d, p.replace({"65+": "70+"})), "gap at 65 to 69 years"),
        (lambda d, p: (d.query("year != 2015"), p), "gap in the deaths of all causes in 2015"),
        (lambda d, p: (d, p.query("year != 2015")), "gap in the population in 2015"),
        (lambda d, p: (d.replace({"Vanishing": "All causes"}), p), "double count"),
        (lambda d, p: (d.drop(columns="year"), p), "must give single years"),
        (lambda d, p: (d.drop(columns="cause"), p), "no column of causes"),
        (lambda d, p: (d.assign(deaths=-1), p), "is negative"),
    ],
)
def test_spoilt_tables_are_refused(clock_tables, spoil, message):
    with pytest.raises(bm.InputError, match=message):
        bm.clock(*spoil(*clock_tables))


@pytest.mark.parametrize(
    ("label", "kind"),
    [
        ("Total, all causes of death [A00-Y89]", "total"),
        ("Total, toutes les causes de décès [A00-Y89]", "total"),
        ("All other causes", "remainder"),
        ("Autres causes de décès", "remainder"),
        ("Other diseases of the circulatory system [I80-I99]", "cause"),
        ("Allergies", "cause"),
    ],
)
def test_totals_and_remainders_are_not_causes(label, kind):
    found = (causes.is_all_causes(label), causes.is_remainder(label))
    assert found == (kind == "total", kind == "remainder")


def test_the_plot_draws_the_selected_series(clock_tables):
    panels = bm.clock(*clock_tables, top=1).plot({"sex": "Males", "age": "65+"})
    past, _, projected = panels[0].lines
    assert past.get_ydata()[-1] == 6 * 30_000
    assert projected.get_xydata()[0] == pytest.approx([210_000, 6 * 31_000])
    plt.close("all")
