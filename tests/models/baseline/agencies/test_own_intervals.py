"""The Bayesian draws of methods that have an estimate of their own."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesmort as bm
from bayesmort.inference.request import Request
from bayesmort.models.baseline.agencies.ons import Ons
from bayesmort.parts import GivenRun, Group, History, UnusableSeries
from bayesmort.sampling import Sampler, assemble, sample_nuts

AGENCIES = ["euromomo", "who-2022", "abs-2022", "eurostat", "ons-2024"]
PRESETS = [*AGENCIES, "five-year-average", "linear-trend"]


def history_for(deaths, model, end="2020-12-27"):
    deaths = deaths.drop(columns="truth")
    return Request(deaths, model, start="2020-01-01", end=end).plan().series(0).history


def posterior(model, history, draws=2000):
    part = bm.load_model(model).baseline.pymc_model(history)
    return part.block.direct(np.random.default_rng(0), draws)


def forecast(model, history, draws=None, **options):
    draws = posterior(model, history) if draws is None else draws
    run = GivenRun(draws, np.random.default_rng(1), len(draws["dispersion"]), **options)
    return bm.load_model(model).baseline.forecast(history, run)


@pytest.mark.parametrize("model", PRESETS)
@pytest.mark.parametrize("level", [1, 400])
def test_the_draws_average_the_methods_own_estimate(series, model, level):
    history = history_for(series(level=level), model)
    draws = posterior(model, history)
    official, drawn = (
        forecast(model, history, draws, mode=it) for it in ("frequentist", "bayesian")
    )
    assert_allclose(drawn.expected, official.expected, rtol=1e-12)
    assert_allclose(drawn.mean.mean(axis=0), official.expected, rtol=1e-9)
    totals = drawn.counts.sum(axis=1)
    assert abs(totals.mean() - official.expected.sum()) < 0.08 * totals.std()


def with_hard_winters(deaths):
    """Add a fifth to a half to the first ten weeks of each year."""
    severity = np.random.default_rng(0).uniform(0.2, 0.5, 10)[deaths["date"].dt.year - 2013]
    is_winter = deaths["date"].dt.day_of_year <= 70
    return deaths.assign(deaths=(deaths["deaths"] * (1 + severity * is_winter)).round())


@pytest.mark.parametrize("model", ["euromomo", "abs-2022", "who-2022"])
def test_the_coefficients_have_the_methods_own_estimates_and_errors(series, model):
    history = history_for(with_hard_winters(series()), model)
    draws = posterior(model, history)
    details = forecast(model, history, draws, mode="frequentist").details
    estimate, error = details["coefficient"].values, details["standard_error"].values
    assert (np.abs(draws["coefficient"].mean(axis=0) - estimate) < 0.25 * error).all()
    assert_allclose(draws["coefficient"].std(axis=0), error, rtol=0.2)


def test_winters_that_euromomo_skips_widen_its_weeks_but_do_not_move_its_draws(series):
    mild = series(level=2000)
    hard = with_hard_winters(mild)
    before, after = (forecast("euromomo", history_for(it, "euromomo")) for it in (mild, hard))
    assert_allclose(after.expected, before.expected)
    assert after.counts.std(axis=0).mean() > 1.5 * before.counts.std(axis=0).mean()
    # An ordinary year has 7% more deaths than this baseline, and its draws must not hide that.
    ordinary = mild["truth"].to_numpy()[-53:-1].sum() * (1 + 0.35 * 10 / 52)
    assert (after.counts.sum(axis=1) < ordinary).mean() > 0.9


@pytest.mark.parametrize("model", ["who-2022", "abs-2022", "ons-2024"])
def test_an_altered_posterior_moves_the_point_and_the_draws_in_full(series, model):
    history = history_for(series(), model)
    draws = posterior(model, history)
    higher = draws | {"regression_mean": 1.1 * draws["regression_mean"]}
    before, after = forecast(model, history, draws), forecast(model, history, higher, altered=True)
    assert after.expected.sum() == pytest.approx(1.1 * before.expected.sum(), rel=0.003)
    assert after.counts.mean() == pytest.approx(after.expected.mean(), rel=0.003)


def test_a_users_prior_on_a_coefficient_still_moves_the_linear_trend(series, run):
    keys = {"priors.trend_sd": 1e-6}
    flat = run(series(), "linear-trend", "bayesian", keys).totals()["expected"].item()
    average = run(series(), "five-year-average").totals()["expected"].item()
    assert flat == pytest.approx(average, rel=1e-3)


@pytest.mark.parametrize("model", AGENCIES)
def test_the_reference_can_be_replicated_after_saving(series, run, model, tmp_path):
    run(series(), model, "bayesian", end="2020-03-31").save(tmp_path / "fit.nc")
    checks = bm.load(tmp_path / "fit.nc").to_arviz("posterior_predictive")
    observed, again = checks["observed_data"]["deaths"], checks["posterior_predictive"]["deaths"]
    lower, upper = again.quantile([0.25, 0.75], ["chain", "draw"])
    assert 0.38 < ((lower <= observed) & (observed <= upper)).mean() < 0.78


@pytest.mark.parametrize("model", AGENCIES)
def test_the_pymc_model_keeps_its_released_variables(series, model):
    arguments = {"start": "2020-01-01", "end": "2020-03-31", "predictions": True}
    built = bm.build_model(series().drop(columns="truth"), model, **arguments)
    released = """scaled_coefficient coefficient log_dispersion dispersion regression_mean
        reference_deaths noise_dispersion shock_sd shock_autocorrelation drift_sd estimation_error
        count_dispersion shock_size shocks level_drift sandwich_error expected_mean expected
        replicated_deaths excess"""
    assert set(released.split()) <= set(built.named_vars)


@pytest.mark.parametrize("model", AGENCIES)
def test_a_sum_of_rates_with_suppressed_counts_is_centred_on_its_estimate(series, run, model):
    parts = [
        series(level=14, seed=seed).assign(area=area, population=np.linspace(1e5, 1.1e5, 418))
        for seed, area in enumerate("ab")
    ]
    deaths = pd.concat(parts, ignore_index=True)
    is_hidden = deaths["deaths"].between(1, 9) & (deaths["date"] < "2019-12-01")
    deaths["deaths"] = deaths["deaths"].astype(int).astype(str).mask(is_hidden, "<10")
    keys = {"population_offset": True}
    official, drawn = (
        run(deaths, model, mode, keys, end="2020-03-31").sum("area")
        for mode in ("frequentist", "bayesian")
    )
    point, totals = official.totals()["expected"].item(), drawn.total_draws()["expected"]
    assert drawn.totals()["expected"].item() == pytest.approx(point)
    assert abs(totals.mean() - point) < 0.2 * totals.std()


def test_agencies_can_be_members_of_an_ensemble(series, run):
    members = ["euromomo", "abs-2022", "ons-2024", "arima"]
    end = "2020-03-31"
    fit = run(series(), "ensemble", "bayesian", {"members": members}, end=end)
    own = [run(series(), it, end=end).totals()["expected"].item() for it in members]
    assert fit.totals()["expected"].item() == pytest.approx(np.mean(own), rel=0.002)


def ons_group(rng, levels=(20, 200), trends=(0, 0), weeks=320, targets=4):
    """Return each series' history with its share of their one ONS fit."""
    dates = np.datetime64("2020-01-31") - 7 * np.arange(weeks)[::-1]
    members = []
    for sex, level, trend in zip("FM", levels, trends, strict=True):
        deaths = rng.poisson(level * np.exp(trend * np.arange(weeks) / 52)).astype(float)
        members.append(History(dates, deaths, weeks - targets, weeks, labels={"sex": sex}))
    baseline = bm.load_model("ons-2024").baseline
    return [share.data for share in baseline.fit_group(Group(members, None, run_of=None))]


def test_the_ons_covariance_is_that_of_refitting_its_group():
    rng = np.random.default_rng(0)
    fits = [ons_group(rng, targets=2)[0].shared.predictions for _ in range(150)]
    logs = np.log([fit.expected for fit in fits])
    stated = np.mean([fit.covariance for fit in fits], axis=0)
    assert_allclose(logs.std(axis=0), np.sqrt(np.diag(stated)), rtol=0.15)
    assert logs.sum(axis=1).std() == pytest.approx(np.sqrt(stated.sum()), rel=0.15)
    # Raising all counts by 1% raises every forecast by as much.
    assert_allclose(fits[0].influence.sum(axis=1), 1, rtol=1e-4)


def test_a_small_series_borrows_the_precision_of_its_ons_group():
    small, _ = ons_group(np.random.default_rng(0))
    alone = replace(small, shared=None, peers=())
    shared, own = (posterior("ons-2024", it)["coefficient"].std(axis=0) for it in (small, alone))
    assert (shared < 0.5 * own).all()


def test_a_series_that_leaves_its_groups_trend_gets_a_wider_total():
    def relative_sd(trend):
        small, _ = ons_group(np.random.default_rng(0), (100, 2000), (trend, 0))
        totals = forecast("ons-2024", small).mean.sum(axis=1)
        return totals.std() / totals.mean()

    assert relative_sd(0.03) > 2 * relative_sd(0)


def test_ons_draws_for_a_series_that_begins_later_and_lacks_a_week():
    first, second = ons_group(np.random.default_rng(0))
    # Neither has ever counted the week of the last target.
    is_lacking = (first.dates[-1] - first.dates).astype(int) % 364 <= 7
    first, second = (
        replace(it, deaths=np.where(is_lacking, np.nan, it.deaths)) for it in (first, second)
    )
    late = replace(first, dates=first.dates[80:], deaths=first.deaths[80:], first_target=236)
    members = [replace(late, cutoff=240), second]
    baseline = bm.load_model("ons-2024").baseline
    history = baseline.fit_group(Group(members, None, run_of=None))[0].data
    found = forecast("ons-2024", history)
    has_baseline = np.isfinite(found.expected)
    assert has_baseline.any()
    assert not has_baseline.all()
    assert (np.isfinite(found.counts) == has_baseline).all()


def test_ons_refuses_intervals_to_a_series_with_no_errors_before_the_start():
    first, _ = ons_group(np.random.default_rng(0), weeks=170, targets=165)
    assert np.isfinite(first.shared.predictions.expected).any()
    with pytest.raises(UnusableSeries, match="too short"):
        posterior("ons-2024", first)


@pytest.mark.nuts
@pytest.mark.slow
def test_nuts_agrees_with_the_direct_draws_of_ons(series):
    history = history_for(series(level=30), "ons-2024", end="2020-02-29")
    block = Ons().pymc_model(history).block
    assert "group_deaths" in assemble([block]).named_vars
    chains = sample_nuts(block, Sampler(chains=2, draws=700, tune=300), 1).draws
    direct = block.direct(np.random.default_rng(1), 4000)
    for name in block.keep:
        sampled, drawn = chains[name].reshape(1400, -1), direct[name].reshape(4000, -1)
        quartiles = [np.quantile(each, [0.25, 0.5, 0.75], axis=0) for each in (sampled, drawn)]
        assert (np.abs(quartiles[0] - quartiles[1]) < 0.2 * drawn.std(axis=0)).all(), name
