"""Sums under the adaptive baseline, which are as uncertain as their totals fitted directly."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.models.baseline.adaptive import AdaptiveBaseline
from bayesmort.models.baseline.adaptive.approximation import forecast_covariance
from bayesmort.parts import Labelled
from bayesmort.results.coupling import joint_draws, reordering
from bayesmort.results.coupling.past import Past
from bayesmort.results.coupling.raking import Margin, raked
from bayesmort.results.draws import DrawStore

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.DataWarning")
START = "2020-01-01"


def width(table):
    return (table["expected_upper"] - table["expected_lower"]).to_numpy()


def areas(sizes, frequency="ME", first="2014-01-01", last="2020-12-31", seed=0):
    """Simulate areas without drift, whose shared shocks come mostly in winter."""
    rng, dates = np.random.default_rng(seed), pd.date_range(first, last, freq=frequency)
    winter = np.cos(2 * np.pi * (dates.day_of_year.to_numpy() - 30) / 365)
    days = dates.day.to_numpy() / 30.4 if frequency == "ME" else 1
    shocks = 0.015 * np.exp(1.4 * winter) * rng.standard_normal(len(dates))
    counts = rng.poisson(np.outer(sizes, days * np.exp(0.1 * winter + shocks)))
    labels = [f"Area {number}" for number in range(len(sizes))]
    rows = pd.MultiIndex.from_product([labels, dates], names=["area", "date"])
    return rows.to_frame(index=False).assign(deaths=counts.ravel().astype(float))


def estimate(deaths, keys=None, **options):
    keys = {f"baseline.{name}": value for name, value in (keys or {}).items()}
    return bm.estimate(deaths, "adaptive", overrides=keys, **{"start": START, "jobs": 1} | options)


def summed(deaths, *strata):
    how = dict.fromkeys({"deaths", "population"} & set(deaths), "sum")
    how |= dict.fromkeys({"heat"} & set(deaths), "mean")
    return deaths.groupby([*strata, "date"], as_index=False).agg(how)


def assert_as_wide(ours, direct, tolerance=0.12):
    for table in (bm.Fit.table, bm.Fit.totals):
        ratio = np.nanmean(width(table(ours)) / width(table(direct)))
        assert ratio == pytest.approx(1, abs=tolerance)


@pytest.fixture(scope="module")
def deaths():
    """Two regions of six districts, one ten times as large as the other."""
    table = areas(np.outer([1, 10], np.geomspace(30, 200, 6)).ravel())
    number = table.pop("area").str.removeprefix("Area ").astype(int)
    return table.assign(
        region=np.where(number < 6, "Rural", "Urban"), district="D" + (number % 6).astype(str)
    )


@pytest.fixture(scope="module")
def fit(deaths):
    return estimate(deaths)


def test_the_sum_is_as_wide_as_the_direct_fit_in_every_season(deaths, fit):
    ours, direct = fit.sum(["region", "district"]), estimate(summed(deaths))
    assert_as_wide(ours, direct)
    quarters = [width(it.totals(by="quarter")) for it in (ours, direct)]
    assert quarters[1][0] > 1.5 * quarters[1][2]
    np.testing.assert_allclose(*quarters, rtol=0.15)


def test_so_is_each_sum_over_one_stratum(deaths, fit):
    ours, direct = fit.sum("district"), estimate(summed(deaths, "region"))
    for region in ("Rural", "Urban"):
        assert_as_wide(ours.select(region=region), direct.select(region=region))


def test_nested_sums_agree_with_flat_ones_after_saving(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    nested = bm.load(tmp_path / "fit.nc").sum("district").sum("region")
    flat = fit.sum(["region", "district"])
    np.testing.assert_allclose(width(nested.table()), width(flat.table()), atol=0.01)


def test_each_series_keeps_its_values_and_the_spread_of_its_total(fit):
    record = fit._record
    draws_of = joint_draws(record, "expected", np.arange(12))
    for series in range(12):
        own, joint = record.draws("expected", series), draws_of(series)
        np.testing.assert_array_equal(np.sort(joint, axis=0), np.sort(own, axis=0))
        assert joint.sum(axis=1).std() == pytest.approx(own.sum(axis=1).std(), rel=0.04)


@pytest.mark.parametrize(
    ("frequency", "last"), [("W", "2020-12-31"), ("W", "2020-01-06"), ("D", "2020-03-01")]
)
def test_two_series_at_other_frequencies_and_spans(frequency, last):
    deaths = areas([60, 90], frequency, "2017-01-01", last)
    read = {"frequency": {"W": "weekly", "D": "daily"}[frequency]}
    assert_as_wide(estimate(deaths, read=read).sum("area"), estimate(summed(deaths), read=read))


def test_the_total_has_the_exclusions_populations_and_covariates_of_its_parts():
    deaths = areas([800, 1000, 1500])
    heat = np.tile(np.random.default_rng(1).standard_normal(84), 3)
    growth = np.where(deaths["date"] > "2018", 1.5, 1)
    epidemic = np.where(deaths["date"].between("2016-03", "2016-07"), 2, 1)
    means = deaths["deaths"] * growth * epidemic * np.exp(0.1 * heat)
    deaths = deaths.assign(deaths=means.round(), population=1e6 * growth, heat=heat)
    deaths.loc[deaths["date"] == "2020-06-30", "heat"] = np.nan
    keys = {
        "population_offset": True,
        "covariates": "heat",
        "exclude": [["2016-03-01", "2016-06-30"]],
    }
    assert_as_wide(estimate(deaths, keys).sum("area"), estimate(summed(deaths), keys))


def test_a_part_with_a_shorter_past_is_not_taken_for_a_jump_in_the_total():
    deaths = areas([800, 1000, 1500])
    is_blank = (deaths["area"] == "Area 1") & (deaths["date"] < "2016")
    assert_as_wide(estimate(deaths[~is_blank]).sum("area"), estimate(summed(deaths)), 0.2)


def test_the_width_follows_the_span_without_a_step(fit):
    """The number of slow cosines, and whether there are fast ones, changes with the span."""
    record, rows = fit._record, np.arange(6, 12)
    whole = sum(map(joint_draws(record, "expected", rows), rows))
    for months in range(1, 12):
        groups, store = dict(record.groups), DrawStore()
        for group in ("estimates", "observed_data"):
            groups[group] = {
                name: Labelled(dims, values[..., : months - 12])
                for name, (dims, values) in groups[group].items()
            }
        for series in rows:
            store.put("expected", series, record.stored("expected", series)[:, :months])
        short = replace(record, groups=groups, store=store)
        total = sum(map(joint_draws(short, "expected", rows), rows)).sum(axis=1)
        assert total.std() == pytest.approx(whole[:, :months].sum(axis=1).std(), rel=0.08)


def test_the_approximate_covariance_is_that_of_the_sampled_draws(fit):
    record = fit._record
    past = Past(record, np.arange(12))
    for series in (3, 8, 11):
        covariance = forecast_covariance(AdaptiveBaseline(), past.of_sum(np.array([series]), False))
        draws = record.draws("expected", series)
        relative = draws / draws.mean(axis=0)
        ratios = np.sqrt(np.diag(covariance)) / relative.std(axis=0)
        np.testing.assert_allclose(ratios, 1, atol=0.12)
        assert np.sqrt(covariance.sum()) == pytest.approx(relative.sum(axis=1).std(), rel=0.1)


def test_the_number_of_sources_hardly_moves_a_sum(fit, monkeypatch):
    record, rows, sds = fit._record, np.arange(6, 12), []
    for sources in (1, 3, 5, 6):
        monkeypatch.setattr(reordering, "_MOST_SOURCES", sources)
        draws = sum(map(joint_draws(record, "expected", rows), rows))
        sds.append([draws.std(axis=0).mean(), draws.sum(axis=1).std()])
    np.testing.assert_allclose(np.divide(sds, sds[-1]), 1, atol=0.05)


def test_raking_meets_crossed_margins():
    rng = np.random.default_rng(0)
    truth = rng.standard_normal((6, 40)) + rng.standard_normal(40)
    truth /= np.linalg.norm(truth, axis=1, keepdims=True)
    sds, grid, margins = np.linspace(1, 2, 6), np.arange(6).reshape(2, 3), []
    for members in (*grid.T, *grid, grid.ravel()):
        own = sds[members] / np.linalg.norm(sds[members] @ truth[members])
        margins.append(Margin(members, own, 1 - own @ own))
    factor = raked(rng.standard_normal((6, 40)), margins)
    np.testing.assert_allclose(np.linalg.norm(factor, axis=1), 1)
    for members, own, _ in margins:
        assert np.linalg.norm(own @ factor[members]) == pytest.approx(1, abs=0.02)


def test_raking_leaves_a_village_alone_when_the_gap_is_only_noise():
    factor = raked(np.eye(2), [Margin(np.arange(2), np.array([1, 0.001]), 0.03)])
    assert abs(factor[0] @ factor[1]) < 0.1
