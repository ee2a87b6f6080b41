import numpy as np
import pytest

import bayesmort as bm
from bayesmort.inference.arviz_compat import prior_sensitivity, smoothed_weights
from bayesmort.inference.request import Request
from bayesmort.parts import Baseline, Block, Forecast, Labelled
from bayesmort.studies.sensitivity import power
from bayesmort.studies.sensitivity.power import POWERS, PriorSample, _priors_of, response


def test_weights_tilt_a_normal_the_right_way():
    draws = np.random.default_rng(0).standard_normal(4000)
    weights, pareto_k = smoothed_weights(0.5 * draws)
    assert weights @ draws == pytest.approx(0.5, abs=0.06)
    assert pareto_k < 0.5 < 0.7 < smoothed_weights(draws**2)[1]


def test_a_product_of_fifty_priors_is_scaled_without_degenerating():
    # With no data, the power 2 of Normal(0, 1) has the variance 1/2, in every week.
    slope = np.random.default_rng(0).standard_normal((2000, 50))
    posterior = PriorSample(
        {"trend": slope, "other": slope[:, 0]},
        {"slope": -(slope**2) / 2},
        {"trend": ("date",), "slope": ("date",), "other": ()},
        ("date",),
    )
    draws, pareto_k = posterior.scaled("slope", 2, 4000)
    np.testing.assert_allclose(draws["trend"].var(axis=0), 0.5, atol=0.06)
    np.testing.assert_array_equal(draws["other"][:2000], slope[:, 0])
    assert pareto_k < 0.7


def test_the_diagnostic_of_a_total_is_arvizs_where_that_applies():
    # The prior Normal(0, 1) and one observation of 4, with variance 1.
    noise = np.random.default_rng(0).standard_normal(10_000)
    base, *moved = (4 / (1 + it) + noise / np.sqrt(1 + it) for it in (1, *POWERS))
    direct = prior_sensitivity(base, -(base**2) / 2)
    assert response(base, *moved)["sensitivity"] == pytest.approx(direct, rel=0.1)
    assert not response(base, base, base)["sensitive"]


def test_the_papers_model_exposes_its_priors_and_no_likelihood():
    data = bm.simulate(regions={"Simulated town": 300}, weeks=10)
    model = bm.build_model(data.deaths, reports=data.reports, start=data.start)
    names = {prior.name for prior in _priors_of(model)}
    assert {"level", "slope", "drift_sd", "delay_typical_dispersion", "delay_hazard_prior"} <= names
    assert not names & {"delay_standard_hazard", "delay_extra_dispersion", "delay_hazard_jacobian"}
    assert not names & {"quasi_likelihood", "residual_spectrum", "delay_quasi_likelihood"}
    series = Request(data.deaths, reports=data.reports, start=data.start).plan().series(0)
    blocks = {
        "slope": bm.load_model().baseline.block(series.history),
        "delay_hazard_prior": bm.load_model().delay.block(series.triangle, None),
    }
    for name, block in blocks.items():
        assert block.factors == tuple(model.named_vars_to_dims[name])


@pytest.mark.parametrize(
    "preset", ["farrington", "serfling", "linear-trend", "euromomo", "ons-2024"]
)
def test_centring_a_baselines_draws_does_not_undo_a_shift_of_its_posterior(monkeypatch, preset):
    def sample_directly(block, sampler, seed):
        return PriorSample(dict(block.direct(np.random.default_rng(seed), 1000)), {}, {}, ())

    monkeypatch.setattr(power, "sample_with_priors", sample_directly)
    monkeypatch.setattr(power, "LEAST_FORECASTS", 1)
    data = bm.simulate(regions={"Simulated town": 300}, weeks=10)
    plan = Request(data.deaths, preset, start=data.start, mode="bayesian").plan()
    totals = power._Totals(plan.recipe, plan.series(0))
    raised = totals.samples["expected"][0].repeated(totals.size)
    if preset == "farrington":
        raised["log_expected"] += np.log(1.05)
    else:
        raised["regression_mean"] *= 1.05
    before, after = (totals.draws("expected", it).mean() for it in ({}, {0: raised}))
    assert before == pytest.approx(totals.expected.sum(), rel=0.005)
    assert after / before == pytest.approx(1.05, abs=0.003)


def define(data):
    import pymc as pm

    level = pm.Normal("level", 0, 1)
    pm.Normal("idle", 0, 1)
    pm.Potential("likelihood", -((level - data["seen"]) ** 2) / 2)


class Conjugate(Baseline):
    def forecast(self, history, run):
        draws = run.sample(Block(define, {"seen": Labelled((), 4.0)}, {}, ("level",)))
        mean = 300 + np.outer(draws["level"], np.ones(len(history.targets)))
        return Forecast(expected=mean.mean(axis=0), counts=mean)


@pytest.mark.nuts
def test_power_scaling_recovers_a_conjugate_answer():
    data = bm.simulate(regions={"Simulated town": 300}, weeks=10)
    study = bm.sensitivity(
        {"power_scaling": True, "mode": "frequentist", "start": data.start},
        data.deaths,
        Conjugate(),
        jobs=1,
    )
    rows = study.priors().set_index(["prior", "quantity"])
    # The mean of the level is 4 / (1 + power) and its variance 1 / (1 + power), in ten weeks.
    assert rows["shift"]["level", "expected"] == pytest.approx(-10 * np.log(2), rel=0.15)
    assert rows["shift"]["level", "excess"] == pytest.approx(10 * np.log(2), rel=0.15)
    assert rows["width_ratio"]["level", "excess"] == pytest.approx(2**-0.25, abs=0.08)
    assert rows["sensitive"].xs("excess", level=1).to_dict() == {"level": True, "idle": False}
    assert len(study.plot().patches) == 2
