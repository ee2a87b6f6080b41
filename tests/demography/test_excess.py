"""The reduction in life expectancy from the draws of a fit."""

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm


@pytest.fixture(scope="module")
def weekly(country):
    """Return simulated weekly deaths by age, a tenth higher in 2020, and their total."""
    rng = np.random.default_rng(3)
    dates = pd.date_range("2014-01-04", "2020-12-26", freq="7D")
    groups = country.deaths(country.hazard, [0, 65, 85])
    means = np.outer(np.where(dates.year == 2020, 1.1, 1), groups["deaths"] * 7 / 365.2425)
    wide = pd.DataFrame(rng.poisson(means), dates.rename("date"), groups["age"])
    return wide.assign(Total=wide.sum(axis=1)).stack().rename("deaths").reset_index()


@pytest.fixture(scope="module")
def fit(weekly):
    return bm.estimate(weekly, start="2020-01-01", jobs=1)


def reduction(country, **options):
    options = {"year": 2020, "add_back": 0, "population": country.population} | options
    return bm.life_expectancy(country.counts, **options).table().iloc[0]


def test_the_interval_holds_the_true_reduction_and_the_total_is_not_added(country, fit):
    truth = country.expectancy(country.hazard) - country.expectancy(1.1 * country.hazard)
    row = reduction(country, fit=fit)
    assert row["reduction_lower"] < truth < row["reduction_upper"]
    parts = fit.totals().query("age != 'Total'")
    assert row["deaths"] == pytest.approx(parts["excess"].sum(), rel=1e-9)
    assert row["periods"] == 52


def test_the_limits_are_quantiles_of_each_draws_own_reduction(country, fit):
    draws = fit.total_draws()["excess"].set_xindex("age").sel(age=["0-64", "65-84", "85+"]).values
    usual = country.deaths(country.hazard, [0, 65, 85])["deaths"].to_numpy() * 364 / 365.2425
    age = np.arange(0.05, 130, 0.1)
    hazard = np.interp(age, country.age, country.hazard)
    ratios = np.vstack([np.ones(3), 1 + draws / usual])[:, np.digitize(age, [65, 85])]
    expectancy = 0.1 * np.exp(-0.1 * np.cumsum(hazard * ratios, axis=1)).sum(axis=1)
    limits = np.quantile(expectancy[0] - expectancy[1:], [0.1, 0.9])
    row = reduction(country, fit=fit, level=0.8)
    assert [row["reduction_lower"], row["reduction_upper"]] == pytest.approx(limits, abs=0.002)


def test_the_command_takes_a_saved_fit(country, fit, cli, tmp_path):
    fit.save(tmp_path / "fit.nc")
    country.counts.to_csv(counts := tmp_path / "counts.csv", index=False)
    outcome = cli(
        *("life-expectancy", "--life-table", counts, "--population", counts, "--year", 2020),
        *("--fit", tmp_path / "fit.nc", "--add-back", 0, "--out", tmp_path),
    )
    assert outcome.code == 0, outcome.err
    saved = pd.read_csv(tmp_path / "life_expectancy.csv")["reduction_upper"].item()
    assert saved == pytest.approx(reduction(country, fit=fit)["reduction_upper"], rel=1e-4)


def test_part_of_a_year_is_refused_unless_asked_for(country, weekly, fit):
    half = bm.estimate(weekly, start="2020-07-01", mode="frequentist", jobs=1)
    with pytest.warns(bm.DataWarning, match="too narrow"):
        with pytest.raises(bm.InputError, match=r"26 of the year's 52 weeks.*--partial-year"):
            reduction(country, fit=half)
        row = reduction(country, fit=half, partial_year=True)
    assert row["periods"] == 26
    assert 0 < row["reduction"] < 0.6 * reduction(country, fit=fit)["reduction"]


def test_a_missing_age_group_or_year_is_refused(country, fit):
    with pytest.raises(bm.InputError, match="gap at 65 to 84 years"):
        reduction(country, fit=fit.select(age=["0-64", "85+", "Total"]))
    with pytest.raises(bm.InputError, match="outside 2021"):
        reduction(country, fit=fit, year=2021)


def test_a_population_of_another_size_is_noticed(country, fit):
    double = country.population.assign(population=2 * country.population["population"])
    with pytest.warns(bm.DataWarning, match="Check that all three are of one place"):
        reduction(country, fit=fit, population=double)
