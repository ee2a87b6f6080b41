"""Which series, and whose populations, a fit's sums and standardised rates hold."""

import warnings

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm

pytestmark = pytest.mark.filterwarnings("error::bayesmort.DataWarning")
DATES = pd.date_range("2014-01-31", "2020-12-31", freq="ME")
AGES, SEXES = ["0-64", "65+"], ["Females", "Males"]


def table(people=None, **strata):
    """Return simulated monthly deaths of every combination of labels."""
    cells = pd.MultiIndex.from_product(strata.values(), names=strata).to_frame(index=False)
    rng = np.random.default_rng(0)
    cells["mean"] = rng.uniform(100, 900, len(cells))
    if people is not None:
        cells["population"] = people
    rows = cells.merge(pd.DataFrame({"date": DATES}), how="cross")
    return rows.assign(deaths=rng.poisson(rows.pop("mean")).astype(float)).drop(
        columns="mean", errors="ignore"
    )


def estimate(deaths, **options):
    options = {"start": "2020-01-01", "mode": "frequentist", "jobs": 1} | options
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bm.DataWarning)
        return bm.estimate(deaths, "five-year-average", overrides={"sampler.draws": 20}, **options)


def in_2020(deaths):
    return deaths.query("date >= '2020'")["deaths"].sum()


def unfittable(deaths, condition):
    return deaths.assign(deaths=deaths["deaths"].mask(deaths.eval(condition)))


def population_of(fit):
    return (1e5 * fit.totals()["excess"] / fit.measures()["excess_per_100k"]).round().tolist()


def test_an_open_group_is_no_total_of_the_one_within_it():
    deaths = table(age=["0-64", "65+", "85+"])
    summed = estimate(deaths).sum("age")
    assert summed.totals()["adjusted"].item() == in_2020(deaths.query("age != '85+'"))
    assert "twice: 85+" in repr(summed)


def test_a_group_that_could_not_be_fitted_is_a_gap_at_any_step():
    deaths = table(age=AGES, sex=SEXES)
    fit = estimate(unfittable(deaths, "age == '65+'"))
    for call in (lambda: fit.sum("age"), lambda: fit.sum("sex").sum("age")):
        with pytest.raises(
            bm.InputError, match="gap at 65 years and over, which could not be fitted"
        ):
            call()


def test_a_total_stands_in_for_parts_that_could_not_all_be_fitted():
    parts = table(age=AGES)
    whole = parts.groupby("date", as_index=False)["deaths"].sum().assign(age="all ages")
    fit = estimate(pd.concat([unfittable(parts, "age == '65+'"), whole]))
    with pytest.warns(bm.DataWarning) as caught:
        assert fit.sum("age").totals()["adjusted"].item() == in_2020(parts)
    assert "in place of its parts" in str(caught[0].message)
    with pytest.raises(bm.InputError, match="no total over age that its other series make up"):
        fit.check_sums("age")


def test_nested_sums_give_the_flat_points_in_every_order():
    fit = estimate(table(np.arange(1, 9) * 1e5, region=["North", "South"], age=AGES, sex=SEXES))
    flat = fit.sum(["sex", "region", "age"])
    for first, second, third in (
        ("sex", "age", "region"),
        ("region", "sex", "age"),
        ("age", "region", "sex"),
    ):
        nested = fit.sum(first).sum(second).sum(third)
        points = ["reported", "adjusted", "expected", "excess"]
        pd.testing.assert_frame_equal(nested.table()[points], flat.table()[points])
        assert population_of(nested) == population_of(flat) == [36e5]


def test_sums_of_different_age_groups_are_not_tiled_even_after_saving(tmp_path):
    deaths = pd.concat(
        [table(region=["North"], age=AGES), table(region=["South"], age=["0-44", "45+"])]
    )
    fit = estimate(deaths)
    assert fit.sum(["region", "age"]).totals()["adjusted"].item() == in_2020(deaths)
    assert fit.sum("age").sum("region").totals()["adjusted"].item() == in_2020(deaths)
    with pytest.warns(bm.DataWarning, match="lack parts"):
        fit.sum("region").save(tmp_path / "fit.nc")
    with pytest.raises(bm.InputError, match=r"different parts.*at once"):
        bm.load(tmp_path / "fit.nc").sum("age")


@pytest.mark.parametrize("over", ["Ages", "Ages Code", ["Ages", "Ages Code"]])
def test_a_code_column_is_summed_with_its_labels(over):
    deaths = table(sex=SEXES, Ages=["< 1 year", "1-4 years", "5+ years"])
    deaths["Ages Code"] = deaths["Ages"].map(
        {"< 1 year": "1", "1-4 years": "1-4", "5+ years": "5+"}
    )
    fit = estimate(deaths)
    assert list(fit.sum(over).strata) == ["sex"]
    assert fit.sum(over).totals()["adjusted"].sum() == in_2020(deaths)
    assert list(fit.sum("sex").strata) == ["Ages", "Ages Code"]


def test_cdc_wonder_sums_to_its_own_total(shared):
    fit = estimate(
        shared / "data/agency-files/wonder-month.txt", start="2022-01-01", end="2022-03-31"
    )
    with pytest.warns(bm.DataWarning, match="Not Stated"):
        assert fit.sum("Five-Year Age Groups").totals()["adjusted"].item() == 76_557


@pytest.mark.parametrize(
    ("strata", "people", "wanted"),
    [
        ({"cause": ["Cancer", "Other"]}, 1e6, 1e6),
        ({"place": ["Home", "Hospital"]}, 1e6, 1e6),
        ({"region": ["North", "South"]}, 1e6, 2e6),
        ({"cohort": ["P", "Q"]}, [1e6, 3e6], 4e6),
        ({"sex": SEXES, "cause": ["Cancer", "Other"]}, [1e6, 1e6, 3e6, 3e6], 4e6),
    ],
)
def test_populations_add_over_people_and_not_over_deaths(strata, people, wanted):
    assert population_of(estimate(table(people, **strata)).sum(list(strata))) == [wanted]


def test_a_population_that_is_not_split_is_shared_whatever_the_stratum_is_called():
    people = pd.DataFrame({"sex": SEXES, "population": [1e6, 3e6]})
    with pytest.warns(bm.DataWarning, match="not split by 'kind'"):
        deaths = bm.read_deaths(table(sex=SEXES, kind=["P", "Q"]), population=people)
    assert population_of(estimate(deaths).sum("kind")) == [1e6, 3e6]


def test_where_the_data_cannot_tell_the_user_is_asked(cli, tmp_path):
    fit = estimate(table(1e6, kind=["P", "Q"]))
    with pytest.warns(bm.DataWarning, match="--divides"):
        summed = fit.sum("kind")
    with pytest.raises(bm.InputError, match="--divides"):
        summed.measures()
    assert population_of(fit.sum("kind", divides="people")) == [2e6]
    assert population_of(fit.sum("kind", divides={"kind": "deaths"})) == [1e6]
    fit.save(tmp_path / "fit.nc")
    command = ["summarise", tmp_path / "fit.nc", "--sum-over", "kind", "--out", tmp_path]
    assert cli(*command).code == cli(*command, "--divides", "both").code == 2
    assert cli(*command, "--divides", "kind=people").code == 0
    rate = pd.read_csv(tmp_path / "measures.csv")["excess_per_100k"].item()
    assert rate == pytest.approx(summed.totals()["excess"].item() / 20)


def test_causes_with_different_populations_are_asked_about():
    with pytest.warns(bm.DataWarning, match="different populations"):
        estimate(table([1e6, 5e5], cause=["Cancer", "Maternal"])).sum("cause")


def test_rates_of_causes_add_up():
    fit = estimate(table([1e6, 1e6, 2e5, 2e5], age=AGES, cause=["Cancer", "Other"]))
    together = fit.standardised_rates("who-2000", over=["age", "cause"])["adjusted_rate"].item()
    assert together == pytest.approx(fit.standardised_rates("who-2000")["adjusted_rate"].sum())


@pytest.mark.parametrize("is_absent", [False, True])
@pytest.mark.parametrize(
    ("cell", "named"),
    [
        (
            "region == 'South' and sex == 'Males' and age == '65+'",
            "South / Males.*65 years and over",
        ),
        ("region == 'South' and sex == 'Males'", "South.*Males"),
    ],
)
def test_a_rate_with_a_missing_cell_is_refused(cell, named, is_absent):
    deaths = table(np.arange(1, 9) * 1e5, region=["North", "South"], age=AGES, sex=SEXES)
    fit = estimate(deaths.query(f"not ({cell})") if is_absent else unfittable(deaths, cell))
    with pytest.raises(bm.InputError, match=named):
        fit.standardised_rates("who-2000", over=["age", "sex"])
    with pytest.warns(bm.DataWarning, match="lack"):
        summed = fit.sum("sex")
    # A region that has one sex throughout has a rate, of that sex, and the sum has said so.
    if "65+" in cell or not is_absent:
        with pytest.raises(bm.InputError, match=r"different parts|needs every cell"):
            summed.standardised_rates("who-2000")
    assert len(fit.select(region="North").standardised_rates("who-2000", over=["age", "sex"])) == 1


def test_a_total_never_stands_in_for_a_cell_of_a_rate():
    parts = table([9e5, 1e5], age=AGES)
    whole = parts.groupby("date", as_index=False)[["deaths", "population"]].sum()
    fit = estimate(pd.concat([parts.query("age == '0-64'"), whole.assign(age="all ages")]))
    with pytest.raises(bm.InputError, match=r"needs every cell.*65 years and over"):
        fit.standardised_rates("who-2000")


def test_a_standard_with_a_hole_is_refused():
    fit = estimate(table([9e5, 1e5], age=AGES))
    with pytest.raises(bm.InputError, match="within 0 to 64 years do not cover"):
        fit.standardised_rates({"0-14": 20, "45-64": 25, "65+": 15})
