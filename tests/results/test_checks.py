"""Predictive checks, pointwise likelihoods and residuals of the reference periods."""

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import bayesmort as bm

CITY = bm.simulate(regions={"Simulated city": 900}, years=6, weeks=10, seed=5)


def estimate(model, **options):
    return bm.estimate(CITY.deaths, model, start=CITY.start, **options)


@pytest.mark.parametrize("model", ["statcan-2021", "serfling", "linear-trend", "spline"])
def test_replicated_counts_cover_the_reference_and_the_prior_is_far_wider(model, tmp_path):
    estimate(model, overrides={"baseline.population_offset": True}).save(tmp_path / "fit.nc")
    checks = bm.load(tmp_path / "fit.nc").to_arviz("posterior_predictive", "prior_predictive")
    observed = checks["observed_data"]["deaths"]
    given = CITY.deaths.set_index("date")["deaths"]
    np.testing.assert_array_equal(observed, given[observed["date"].to_numpy()])
    lower, upper = checks["posterior_predictive"]["deaths"].quantile(
        [0.25, 0.75], ["chain", "draw"]
    )
    assert 0.42 < ((lower <= observed) & (observed <= upper)).mean() < 0.68
    prior = checks["prior_predictive"]["deaths"].quantile([0.25, 0.75], ["chain", "draw"])
    assert (prior.diff("quantile") / (upper - lower)).median() > 5


def test_arviz_draws_the_checks():
    checks = estimate("farrington").to_arviz("posterior_predictive")
    (getattr(az, "plot_ppc_dist", None) or az.plot_ppc)(checks)
    assert plt.gcf().axes
    plt.close("all")


def test_the_log_likelihood_is_a_density_that_ranks_models():
    seasons = {"none": 0, "two": 2}
    keys = {
        name: {"baseline.family": "normal", "baseline.harmonics": n} for name, n in seasons.items()
    }
    checks = {
        name: estimate("serfling", overrides=keys[name]).to_arviz("log_likelihood") for name in keys
    }
    assert az.compare(checks).index.tolist() == ["two", "none"]
    fit = estimate("spline")
    reference, checks = fit.to_datatree()["reference"], fit.to_arviz("log_likelihood")
    mean, variance = (reference[it].dropna("period").values[0] for it in ("fitted", "variance"))
    at_the_mode = stats.nbinom.logpmf(
        checks["observed_data"]["deaths"], mean**2 / (variance - mean), mean / variance
    )
    pointwise = checks["log_likelihood"]["deaths"].mean(["chain", "draw"])
    assert pointwise.mean() == pytest.approx(at_the_mode.mean(), abs=0.05)


def test_what_cannot_be_checked_says_why(fits):
    for fit, group, reason in [
        (estimate("farrington"), "log_likelihood", "no density.*backtest_baseline"),
        (estimate("serfling"), "log_likelihood", "no density"),
        (estimate("ensemble"), "posterior_predictive", "each of its members"),
        (estimate("serfling"), "posterior_predictives", "posterior_predictive"),
        (fits["bayesian"], "posterior_predictive", "one series.*select"),
        (fits["bayesian"].sum("region"), "posterior_predictive", "A sum"),
        (fits["frequentist"], "posterior_predictive", "residuals"),
    ]:
        with pytest.raises(bm.InputError, match=reason):
            fit.to_arviz(group)


@pytest.mark.parametrize("mode", ["bayesian", "frequentist"])
@pytest.mark.parametrize("model", ["farrington", "serfling", "ensemble"])
def test_residuals_have_unit_spread_and_show_an_outbreak(model, mode):
    deaths = CITY.deaths.copy()
    deaths.loc[deaths["date"] == "2018-07-07", "deaths"] += 300
    ax = bm.estimate(deaths, model, start=CITY.start, mode=mode).plot("residuals")
    dates, values = next(it for it in ax.lines if it.get_label() == "Residual").get_data()
    assert np.nanstd(values) == pytest.approx(1, abs=0.15)
    assert dates[np.nanargmax(values)] == np.datetime64("2018-07-07")
    plt.close("all")
