import warnings

import pytest

import bayesmort as bm


@pytest.fixture(scope="session")
def data():
    return bm.simulate(seed=3)


@pytest.fixture(scope="session")
def fits(data):
    """Return a fit of the simulated data, with reports, in each mode."""
    return {
        mode: bm.estimate(data.deaths, reports=data.reports, start=data.start, mode=mode, jobs=1)
        for mode in ("bayesian", "frequentist")
    }


@pytest.fixture(params=["bayesian", "frequentist"])
def fit(request, fits):
    return fits[request.param]


@pytest.fixture(scope="session")
def canada(shared):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bm.DataWarning)
        return bm.read_deaths(shared / "data/canada/13100768-eng_2022-03-30.zip")
