"""Changes to a model whose effect is known, and traces that cannot show a change."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from pymc.model.fgraph import clone_model

import bayesmort as bm
from bayesmort.parts import Baseline, Block, Forecast, Labelled, PartModel
from tests.inference.joint.changed_models import TOWN, WEEKLY, cases, figures, trace_of
from tests.inference.joint.test_from_trace import Level, direct_trace

pytestmark = pytest.mark.filterwarnings(
    "ignore::bayesmort.DataWarning",
    "ignore::bayesmort.SamplerWarning",
    "ignore:Intervention expression",
)
CASES = cases()
EXPECTED = ["expected", "expected_lower", "expected_upper"]
NEW_SAMPLE = "can reach the fit only through a new sample"


def codes(fit):
    return set(fit.notes()["code"])


def scaled(model, names, factor):
    """Multiply means, or add the log of the factor to their logs."""
    logs = ("log_expected", "target_offset")
    return pm.do(
        model,
        {
            it: model[it] + np.log(factor) if it.endswith(logs) else model[it] * factor
            for it in names
        },
    )


@pytest.fixture(scope="module")
def serfling():
    model = bm.build_model(**CASES["serfling"])
    return model, trace_of(model, density=True)


@pytest.mark.parametrize(
    ("case", "ending"),
    [
        ("farrington", "log_expected"),
        ("five-year-average", "regression_mean"),
        ("euromomo", "regression_mean"),
        ("ons-2024", "regression_mean"),
        ("spline", "target_exposure"),
        ("adaptive", "target_offset"),
        ("ensemble", ("log_expected", "regression_mean")),
    ],
)
def test_a_tenth_more_raises_the_point_and_both_limits_by_a_tenth(case, ending):
    model = bm.build_model(**CASES[case] | {"reports": None})
    trace = trace_of(model, draws=300)
    names = [name for name in model.named_vars if name.endswith(ending)]
    same, more = (bm.from_trace(scaled(model, names, it), trace) for it in (1.0, 1.1))
    np.testing.assert_allclose(more.table()["expected"], 1.1 * same.table()["expected"], rtol=2e-3)
    np.testing.assert_allclose(more.totals()[EXPECTED], 1.1 * same.totals()[EXPECTED], rtol=0.02)
    lost = same.totals()["excess"] - more.totals()["excess"]
    assert lost.item() == pytest.approx(0.1 * same.totals()["expected"].item(), rel=0.02)


def test_the_pools_shared_level_is_not_made_up_for_by_the_series_own():
    model = bm.build_model(**CASES["pooled"])
    trace, shift = trace_of(model), np.zeros((1, len(model.coords["term"])))
    # The first term is the constant.
    shift[0, 0] = 1 / model["basis"].get_value()[0, 0]
    same, more = (
        bm.from_trace(pm.do(model, {"shared_effect": model["shared_effect"] + it * shift}), trace)
        for it in (0, np.log(1.1))
    )
    np.testing.assert_allclose(more.table()["expected"], 1.1 * same.table()["expected"], rtol=1e-3)
    assert "change-after-sampling" in codes(more)


@pytest.mark.parametrize("case", ["farrington", "five-year-average", "linear-trend", "ons-2024"])
def test_a_change_of_nothing_leaves_the_fit_as_it_was(case):
    model = bm.build_model(**CASES[case])
    trace = direct_trace(model)
    names = [it for it in trace.data_vars if it in ("shock_sd", "delay_dispersion")]
    before, after = (bm.from_trace(it, trace).totals() for it in (model, scaled(model, names, 1.0)))
    width = (before["excess_upper"] - before["excess_lower"]).item()
    columns = ["excess", "excess_lower", "excess_upper"]
    np.testing.assert_allclose(after[columns], before[columns], atol=0.08 * width)


def test_a_trend_that_farringtons_rule_has_dropped_is_not_taken_out_twice():
    growing = bm.simulate(regions={"City": 5000}, weeks=8, trend=0.08, seasonality=0.01, seed=1)
    model = bm.build_model(growing.deaths, start=growing.start)
    trace = direct_trace(model)
    by_rule = bm.from_trace(model, trace).table()["expected"]
    assert (by_rule < 0.9 * np.exp(trace["log_expected"]).mean(["chain", "draw"]).values).all()
    flat = trace["log_expected"] - trace["trend"] * model["target_time"].get_value()
    without = trace.assign(log_expected=flat).drop_vars("trend")
    fit = bm.from_trace(pm.do(model, {"trend": np.zeros(8)}), without)
    np.testing.assert_allclose(fit.table()["expected"], by_rule, rtol=0.02)


def test_a_known_hazard_gives_the_known_adjustment():
    model = bm.build_model(**CASES["farrington"])
    trace = direct_trace(model)
    hazards = np.zeros(trace["delay_hazard"].shape[2:])
    # A fifth of the deaths come at the last step, and all others at once.
    hazards[:, -1] = 0.2
    table = bm.from_trace(pm.do(model, {"delay_hazard": hazards}), trace).table()
    ratio = (table["adjusted"] / table["reported"]).to_numpy()
    np.testing.assert_allclose(ratio, [1] + [1.25] * (len(ratio) - 1), rtol=0.02)


def another_prior(model):
    with model:
        informed = pt.exp(pm.Normal("informed", np.log(0.01), 0.25))
    return pm.do(model, {"drift_sd": informed})


def with_potential(model):
    with model:
        pm.Potential("survey", -((model["coefficient"][0] / 0.01) ** 2))
    return model


def without_potential(model):
    model.potentials.remove(model["residual_spectrum"])
    return model


def with_tighter_prior(model):
    pm.set_data({"prior_coefficient_sd": np.full(len(model.coords["term"]), 1e-3)}, model)
    return model


def with_observation(model):
    return pm.observe(model, {"drift_sd": 0.02})


def with_scaled_prior(model):
    return pm.do(model, {"prior_coefficient_sd": model["prior_coefficient_sd"] * 1e-3})


CHANGES = [
    another_prior,
    with_potential,
    without_potential,
    with_tighter_prior,
    with_observation,
    with_scaled_prior,
]


@pytest.mark.parametrize("change", CHANGES)
def test_a_change_to_the_posterior_needs_a_trace_from_after_it(serfling, change):
    model, earlier = serfling
    changed = change(clone_model(model))
    with pytest.raises(bm.InputError, match=r"[Ss]ample (this one|the changed model)\.$"):
        bm.from_trace(changed, earlier)
    later = trace_of(changed, seed=1, density=True)
    fit = bm.from_trace(changed, later)
    assert "change-not-verified" not in codes(fit)
    means = later["posterior"]["regression_mean"].mean(["chain", "draw"])
    np.testing.assert_allclose(fit.table()["expected"], means)


@pytest.mark.parametrize("change", [with_potential, with_tighter_prior, with_scaled_prior])
def test_a_trace_that_cannot_show_a_change_gets_a_warning(serfling, change):
    model, trace = serfling
    with pytest.warns(bm.DataWarning, match="took part only if the trace was sampled after it"):
        bm.from_trace(change(clone_model(model)), trace["posterior"].to_dataset())


def test_the_trace_of_an_intervention_is_refused_with_the_model_from_before(serfling):
    model, _ = serfling
    with pytest.raises(bm.InputError, match="it has 'do_regression_mean'"):
        bm.from_trace(model, trace_of(scaled(model, ["regression_mean"], 1.1)))


def test_a_likelihood_cannot_be_weighted_by_an_intervention(serfling):
    model, _ = serfling
    halved = scaled(model, ["reference_deaths"], 0.5)
    with pytest.raises(bm.InputError, match=r"'reference_deaths' .* add a pm\.Potential"):
        bm.from_trace(halved, trace_of(halved))


def test_a_change_that_another_has_cut_off_is_refused(serfling):
    model, trace = serfling
    both = pm.do(model, {"regression_mean": np.full(8, 400.0), "target_exposure": np.full(8, 2.0)})
    with pytest.raises(bm.InputError, match=r"'target_exposure' was replaced.*cut it off"):
        bm.from_trace(both, trace)


def test_a_pruned_model_is_refused():
    model = bm.build_model(**CASES["serfling"], predictions=True)
    with pytest.raises(bm.InputError, match="has lost 'count_dispersion'"):
        bm.from_trace(pm.do(model, {"drift_sd": 0.0}, prune_vars=True), trace_of(model))


def test_other_dates_are_refused(serfling):
    model, trace = clone_model(serfling[0]), serfling[1]
    later = np.array(model.coords["date"]) + np.timedelta64(364, "D")
    pm.set_data({"target_exposure": np.ones(8)}, model, coords={"date": later})
    with pytest.raises(bm.InputError, match="the dimension 'date' were changed"):
        bm.from_trace(model, trace)


def test_elements_that_no_step_reads_need_a_new_sample():
    model = bm.build_model(**CASES["statcan-2021"])
    other_seasons = np.r_[1, np.full(len(model.coords["season"]) - 1, 2.0)]
    with pytest.raises(bm.InputError, match=f"'level' {NEW_SAMPLE}"):
        bm.from_trace(pm.do(model, {"level": model["level"] * other_seasons}), trace_of(model))


@pytest.mark.parametrize(("case", "name"), [("adaptive", "deaths"), ("spline", "reference_counts")])
def test_observed_counts_cannot_be_exchanged(case, name):
    model = bm.build_model(**CASES[case] | {"reports": None}, predictions=True)
    changed = pm.observe(model, {name: 2 * trace_of(model)["observed_data"][name].to_numpy()})
    with pytest.raises(bm.InputError, match=f"'{name}' was replaced.*the changed table"):
        bm.from_trace(changed, trace_of(changed))


def test_a_distribution_that_was_added_and_never_used_gets_a_warning(serfling):
    model, trace = clone_model(serfling[0]), serfling[1]
    with model:
        pm.HalfNormal("informed", 0.01)
    with pytest.warns(bm.DataWarning, match="follow from informed, which the PyMC model gained"):
        fit = bm.from_trace(model, trace)
    assert figures(fit).equals(figures(bm.from_trace(*serfling)))


@pytest.mark.parametrize("is_named", [True, False])
def test_a_bias_that_no_data_inform_is_drawn_from_its_prior(is_named):
    model = bm.build_model(**CASES["serfling"])
    trace = trace_of(model, draws=1000)
    with model:
        bias = pm.Normal("bias", 0, 0.1) if is_named else pm.Normal.dist(0, 0.1)
    biased = pm.do(model, {"regression_mean": model["regression_mean"] * pt.exp(bias)})
    plain, wide = (
        np.log(bm.from_trace(it, trace).total_draws()["expected"]).var().item()
        for it in (model, biased)
    )
    assert np.sqrt(wide - plain) == pytest.approx(0.1, rel=0.08)


def test_a_likelihood_on_a_step_keeps_the_draws_that_it_has_chosen():
    with bm.build_model(**CASES["serfling"], predictions=True) as model:
        pm.Potential("at_least", pt.log(model["expected"].sum() > 3550))
    trace = trace_of(model, draws=200)["posterior"].to_dataset()
    totals = trace["expected"].sum("date")[0]
    fit = bm.from_trace(model, trace.isel(draw=(totals > 3550).to_numpy()))
    assert fit.total_draws()["expected"].min() > 3550 > totals.quantile(0.3)
    assert fit.totals()["expected"].item() == pytest.approx(totals[totals > 3550].mean())


def test_the_fit_says_where_the_sandwich_holds_on_to_the_built_model(serfling):
    tighter = with_tighter_prior(clone_model(serfling[0]))
    assert "sandwich-as-built" in codes(bm.from_trace(tighter, trace_of(tighter)))

    model = bm.build_model(**CASES["serfling"], predictions=True)
    trace, ramp = trace_of(model), np.linspace(1, 1.2, 8)
    still = pm.do(model, {"level_drift": np.zeros(len(model.coords["path"]))})
    for changed, is_narrowed in [
        (scaled(model, ["regression_mean"], ramp), False),
        (scaled(still, ["expected_mean"], ramp), False),
        (scaled(still, ["regression_mean"], ramp), True),
    ]:
        found = codes(bm.from_trace(changed, trace)) & {"change-narrowed", "sandwich-as-built"}
        assert found == ({"change-narrowed"} if is_narrowed else set())


def test_the_fit_says_that_the_delay_model_keeps_its_link():
    model = bm.build_model(**CASES["serfling"] | {"model": "adaptive", "reports": TOWN.reports})
    fit = bm.from_trace(scaled(model, ["trend_and_season"], 1.1), trace_of(model))
    assert "delay-linked-as-built" in codes(fit)


def test_a_users_part_may_have_read_its_data_from_the_table():
    model = bm.build_model(model=Level(), **WEEKLY)
    trace = direct_trace(model)
    pm.set_data({"last_year": 2 * model["last_year"].get_value()}, model)
    with pytest.warns(bm.DataWarning, match="last_year were replaced. Their part sees that"):
        fit = bm.from_trace(model, 2 * trace)
    assert fit.table()["expected"].to_numpy() == pytest.approx(2 * trace["rate"].mean().item())


def _with_predictions(data):
    rate = pm.Gamma("rate", 1, 1e-4)
    pm.Poisson("counts", rate, observed=data["last_year"])
    mean = rate * data["growth"] * pt.exp(pm.Normal("shock", 0, 0.001, dims="date"))
    pm.Deterministic("mean", mean, dims="date")
    pm.Poisson("expected", mean, dims="date")


class Predicting(Baseline):
    """A part whose block draws the counts itself, as ordinary variables of PyMC."""

    def pymc_model(self, history):
        last = history.deaths[history.first_target - 52 : history.first_target]
        data = {"last_year": Labelled(("week",), last), "growth": Labelled(("date",), np.ones(8))}
        coords = {"week": range(52), "date": history.dates[history.targets]}
        return PartModel(Block(_with_predictions, data, coords, ("expected",)), lambda run: [])

    def forecast(self, history, run):
        counts = run.sample(self.pymc_model(history).block)["expected"]
        return Forecast(expected=counts.mean(axis=0), counts=counts)


@pytest.mark.parametrize("is_recorded", [True, False])
def test_predictions_that_are_random_variables_are_drawn_again_after_a_change(is_recorded):
    model, rng = bm.build_model(model=Predicting(), **WEEKLY), np.random.default_rng(0)
    trace = xr.Dataset({"rate": (("chain", "draw"), rng.normal(400, 3, (1, 200)))})
    if is_recorded:
        counts = (("chain", "draw", "date"), rng.poisson(400, (1, 200, 8)))
        trace = trace.assign(expected=counts).assign_coords(date=list(model.coords["date"]))
    for changed, mean in [
        (clone_model(model), 400),
        (pm.do(model, {"rate": 440.0}), 440),
        (pm.do(model, {"growth": np.full(8, 1.2)}), 480),
        (pm.do(model, {"shock": np.full(8, np.log(0.5))}), 200),
    ]:
        totals = bm.from_trace(changed, trace).totals().iloc[0]
        assert totals["expected"] == pytest.approx(8 * mean, rel=0.01)
        width = totals["expected_upper"] - totals["expected_lower"]
        assert width == pytest.approx(3.92 * np.sqrt(8 * mean), rel=0.25)
    with pytest.raises(bm.InputError, match=r"'mean' was replaced.*only recorded.*'rate'"):
        bm.from_trace(pm.do(model, {"mean": np.full(8, 500.0)}), trace)
