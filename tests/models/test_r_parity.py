"""The frequentist mode against R, and against the official figures."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.cli.options import toml_or_text

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.DataWarning")
FIXTURES = Path(__file__).parents[1] / "fixtures"
YEAR = {"start": "2020-01-04", "end": "2020-12-05", "mode": "frequentist"}
TOTALS = {"age": "all ages", "sex": "Both sexes"}
CODES = {
    "Canada": "CAN",
    "Newfoundland and Labrador": "NL",
    "Nova Scotia": "NS",
    "New Brunswick": "NB",
    "Quebec": "QC",
    "Ontario": "ON",
    "Manitoba": "MB",
    "Saskatchewan": "SK",
    "Alberta": "AB",
    "British Columbia": "BC",
}


def read(path):
    return pd.read_csv(path, parse_dates=["date"])


def assert_matches_r(table, reference, keys):
    both = reference.merge(table, on=[*keys, "date"], suffixes=("_r", ""))
    assert len(both) == len(reference) > 0
    np.testing.assert_allclose(both["expected"], both["expected_r"], rtol=1e-4)
    np.testing.assert_allclose(both["dispersion"], both["dispersion_r"], rtol=1e-3)
    for side in {"lower", "upper"} & set(reference):
        known = both.dropna(subset=side)
        assert (known[f"expected_{side}"] != known[side]).sum() <= 0.001 * len(known)


@pytest.mark.parametrize(
    ("setting", "keys"),
    [
        ("default", {}),
        ("cutoff", {"cutoff": "2020-02-01"}),
        ("offset", {"population_offset": True}),
        ("salmon", {"reweight": False, "interval": "salmon"}),
        ("short", {"years": 2, "half_window": 1, "periods": 4, "skip_recent": 1}),
    ],
)
def test_baseline_matches_r_on_simulated_data(setting, keys):
    model = {"baseline": {"cutoff": "none", **keys}}
    fit = bm.estimate(
        FIXTURES / "simulated_deaths.csv", model, start="2020-02-22", mode="frequentist"
    )
    table = fit.table()
    reference = read(FIXTURES / "simulated_farrington_r.csv").query("setting == @setting")
    if setting == "salmon":
        # In place of the estimate, R then gives the mean at which it took the upper limit.
        error = fit.coefficients().query("term == 'standard_error'")["estimate"].to_numpy()
        table["expected"] *= np.exp(1.959964 * error)
        # R's standard error does not floor the dispersion at 1.
        reference = reference.query("dispersion > 1")
    assert_matches_r(table, reference, ["series"])


def test_delay_matches_r_on_simulated_data():
    deaths = read(FIXTURES / "simulated_deaths.csv").query("series == 'Simulated town'")
    fit = bm.estimate(
        deaths[["date", "deaths"]],
        reports=FIXTURES / "simulated_reports.csv",
        start="2020-01-04",
        overrides={"delay.min_completeness": 0},
        mode="frequentist",
    )
    reference = read(FIXTURES / "simulated_delay_r.csv")
    for column in ("completeness", "adjusted"):
        np.testing.assert_allclose(fit.table()[column], reference[column], rtol=1e-6)


def test_baseline_matches_r_on_the_release(canada, shared):
    table = bm.estimate(canada, "statcan-2021", **YEAR).table()
    reference = read(shared / "reference/farrington_release.csv.gz")
    assert_matches_r(table, reference, ["region", "age", "sex"])


def test_baseline_matches_r_in_every_setting(canada, shared):
    where = {"region": ["Ontario", "Prince Edward Island"], **TOTALS}
    for setting, reference in read(shared / "reference/farrington_settings.csv").groupby("setting"):
        key, value = setting.split("=")
        overrides = {f"baseline.{key}": toml_or_text(value)}
        fit = bm.estimate(canada, "statcan-2021", overrides=overrides, where=where, **YEAR)
        assert_matches_r(fit.table(), reference, ["region"])


@pytest.mark.parametrize(("name", "starts"), [("one_period", []), ("two_periods", ["2020-06-06"])])
def test_delay_matches_r_on_us_reports(shared, name, starts):
    reference = read(shared / "reference/delay_expected.csv")
    fit = bm.estimate(
        shared / "data/us/weekly_deaths.csv.gz",
        {"delay": {"period_starts": starts, "min_completeness": 0}},
        reports=shared / "reference/delay_snapshots.csv",
        where={"state": list(reference["state"].unique())},
        start="2020-04-11",
        mode="frequentist",
    )
    both = reference.merge(fit.table(), on=["state", "date"])
    assert len(both) == len(reference)
    for column in ("completeness", "adjusted"):
        np.testing.assert_allclose(both[column], both[f"{column}_{name}"], rtol=1e-5)


def official_gaps(shared, table):
    official = read(shared / "data/canada/official_excess_2023-12-14.csv")
    both = table.assign(region=table["region"].map(CODES)).merge(official, on=["region", "date"])
    assert len(both) == len(table)
    gap = (both["expected"] / both["expected_num_of_deaths"] - 1).abs()
    return 100 * gap.groupby(both["region"]).agg(lambda it: it.mean(skipna=False))


def test_expected_deaths_match_the_official_ones(canada, shared):
    fit = bm.estimate(canada, "statcan-2021", where={"region": list(CODES), **TOTALS}, **YEAR)
    gaps = official_gaps(shared, fit.table())
    assert gaps["CAN"] <= 0.5
    assert (gaps <= 0.7).all()


def test_imputation_follows_the_official_series_for_two_years(canada, shared):
    fit = bm.estimate(
        canada,
        "statcan-2021",
        overrides={"baseline.after_cutoff": "impute"},
        where={"region": ["QC", "ON", "BC", "AB", "SK"], **TOTALS},
        start="2021-01-01",
        end="2022-12-31",
        mode="frequentist",
    )
    assert (official_gaps(shared, fit.table()) <= 1.2).all()
