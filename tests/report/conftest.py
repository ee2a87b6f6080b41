import itertools
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import bayesmort as bm

QUICK = {"sampler.draws": 100, "sampler.paired_draws": 400}


def estimated(deaths, overrides=None, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        options = {"mode": "frequentist", "jobs": 1} | options
        return bm.estimate(deaths, overrides=QUICK | (overrides or {}), **options)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def estimate():
    return estimated


@pytest.fixture(scope="session")
def simulated():
    return bm.simulate(seed=1)


@pytest.fixture(scope="session")
def delayed(simulated):
    """Three series with final, adjusted, low-completeness and withheld weeks."""
    overrides = {
        "delay.min_completeness": 0.5,
        "delay.flag_completeness": 0.9,
        "sampler.draws": 500,
    }
    return estimated(
        simulated.deaths,
        overrides,
        reports=simulated.reports,
        start=simulated.start,
        mode="bayesian",
    )


@pytest.fixture(scope="session")
def gappy(simulated):
    """One series without strata or reports. Its sixth week stands between two blank ones."""
    deaths = simulated.deaths.query("region == 'Simulated north'")[["date", "deaths"]]
    deaths = deaths.astype({"deaths": float})
    deaths.loc[deaths["date"].isin(pd.to_datetime(["2020-02-01", "2020-02-15"])), "deaths"] = np.nan
    return estimated(deaths, start=simulated.start)


@pytest.fixture(scope="session")
def monthly():
    dates = pd.date_range("2014-01-31", "2020-12-31", freq="ME")
    counts = np.random.default_rng(0).poisson(np.where(dates.year == 2020, 800, 1000))
    deaths = pd.DataFrame({"date": dates, "deaths": counts})
    return estimated(deaths, model="five-year-average", start="2020-01-31")


@pytest.fixture(scope="session")
def many():
    """Eleven regions and their total, by sex with its total. The first region cannot be fitted."""
    dates = pd.date_range("2015-01-03", "2020-03-07", freq="7D")
    rng, regions = np.random.default_rng(0), [f"Region {letter}" for letter in "ABCDEFGHIJK"]
    counts = rng.poisson(20.0 * np.arange(1, 12)[:, None, None], (11, 2, len(dates))).astype(float)
    counts = np.concatenate([counts, counts.sum(axis=0, keepdims=True)])
    counts = np.concatenate([counts, counts.sum(axis=1, keepdims=True)], axis=1)
    counts[0, :, 5:] = np.nan
    rows = itertools.product(["Males", "Females", "Both sexes"], [*regions, "Total"], dates)
    deaths = pd.DataFrame(rows, columns=["sex", "region", "date"])
    return estimated(deaths.assign(deaths=counts.swapaxes(0, 1).ravel()), start="2020-01-04")


@pytest.fixture(scope="session")
def awkward(simulated):
    """A fit whose labels look like markup, formulas, paths, templates and mathematics."""
    labels = [
        "</script><script>window.ran=1</script>",
        '<img src=x onerror="window.ran=1"><!--',
        "=1+1",
        "../x",
        r"$\frac$ {{ 7*7 }} &amp;",
        "W" * 300,
    ]
    one = simulated.deaths.query("region == 'Simulated north'")[["date", "deaths"]]
    deaths = pd.concat([one.assign(**{"<b>$^$": label}) for label in labels])
    return estimated(deaths, start=simulated.start, end="2020-02-29")
