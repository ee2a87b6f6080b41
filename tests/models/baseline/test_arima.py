"""The ARIMA baseline's design, its posterior, and what it refuses."""

import numpy as np
import pytest

import bayesmort as bm
from bayesmort.errors import InputError
from bayesmort.models.baseline.arima import model, posterior


@pytest.mark.parametrize(
    ("keys", "terms"),
    [
        ({"order": [1, 0, 0]}, ["level", "trend", "ar.L1", "sigma2"]),
        ({"order": [0, 1, 1]}, ["trend", "ma.L1", "sigma2"]),
        ({"order": [0, 1, 1], "trend": False}, ["ma.L1", "sigma2"]),
        (
            {"order": [0, 0, 0], "covariates": ["constant", "flu"]},
            ["level", "trend", "flu", "sigma2"],
        ),
    ],
)
def test_the_terms_follow_the_keys(series, run, keys, terms):
    deaths = series(monthly=True)
    if "covariates" in keys:
        deaths = deaths.assign(constant=1.0, flu=deaths.index % 5)
    fit = run(deaths, "arima", keys={"harmonics": 0, **keys})
    assert list(fit.coefficients()["term"]) == [f"coefficient[{term}]" for term in terms]
    assert fit.table()["expected"].between(300, 600).all()


def test_asking_for_its_pymc_model_names_a_baseline_that_has_one(history):
    with pytest.raises(InputError, match=r"no PyMC model\. Use adaptive"):
        bm.load_model("arima").baseline.pymc_model(history)


def test_the_posterior_of_an_autoregression_has_its_textbook_errors():
    rng, periods, noise = np.random.default_rng(0), 300, np.zeros(300)
    for at in range(1, periods):
        noise[at] = 0.6 * noise[at - 1] + rng.normal()
    state_space = model.state_space(40 + noise, np.ones((periods, 1)), (1, 0, 0))
    found = posterior.approximate(state_space, rng)
    phi, variance = found.draws.T
    assert found.converged
    assert found.mode == pytest.approx(model.maximum_likelihood(state_space)[0], abs=0.02)
    assert phi.std() == pytest.approx(np.sqrt((1 - phi.mean() ** 2) / periods), rel=0.1)
    assert np.log(variance).std() == pytest.approx(np.sqrt(2 / periods), rel=0.1)


def test_an_unknown_variance_gives_the_bayesian_draws_students_spread(series, run):
    # Two years of months and ten coefficients leave 14 degrees of freedom.
    keys = {"order": [0, 0, 0], "harmonics": 4, "years": 2}
    known, drawn = (
        run(series(monthly=True), "arima", mode, keys, overrides={"sampler.draws": 10_000})
        for mode in ("frequentist", "bayesian")
    )
    totals = [fit.total_draws()["expected"] for fit in (known, drawn)]
    assert 1.04 < totals[1].var() / totals[0].var() < 14 / 12
    assert totals[1].mean() == pytest.approx(drawn.totals()["expected"].item(), rel=1e-3)


@pytest.mark.parametrize("order", [[1, 0, 1], [0, 1, 1], [3, 0, 2]])
@pytest.mark.parametrize("level", [0.3, 400])
def test_the_bayesian_point_stays_near_the_maximum_likelihoods(series, run, order, level):
    deaths, keys = series(level=level, monthly=True), {"order": order}
    known, drawn = (
        run(deaths, "arima", mode, keys).totals().iloc[0] for mode in ("frequentist", "bayesian")
    )
    width = known["expected_upper"] - known["expected_lower"]
    assert abs(drawn["expected"] - known["expected"]) < 0.2 * width
    assert 0.7 < (drawn["expected_upper"] - drawn["expected_lower"]) / width < 2
