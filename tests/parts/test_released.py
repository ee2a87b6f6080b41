"""Parts written against releases 0.1 and 0.2 work through the adapter, in both directions."""

import datetime as dt
import importlib
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.inference.request import Request
from bayesmort.models.specification import KINDS
from bayesmort.parts import (
    Baseline,
    BaselineTraits,
    Block,
    Delay,
    Forecast,
    GivenRun,
    Labelled,
    Nowcast,
    released,
)

QUICK = {"sampler.draws": 25, "sampler.paired_draws": 100}


@pytest.fixture(scope="module")
def data():
    return bm.simulate(regions={"Simulated city": 400, "Simulated town": 100}, weeks=10, seed=2)


def flat(level, history, run):
    expected = np.full(len(history.targets), float(level))
    return Forecast(expected=expected, counts=run.rng.poisson(expected, (run.draws, len(expected))))


class MeanOfPeers(Baseline):
    def peer_group(self, labels):
        return "everyone"

    def forecast(self, history, run):
        return flat(np.nanmean([peer.deaths for peer in history.peers]), history, run)


class Demanding(Baseline):
    def needs(self):
        return ("temperature",)

    def takes_months(self):
        return True

    def uses_bounds(self):
        return not super().uses_bounds()

    def learns_until(self, history):
        return super().learns_until(history) // 2


class AsTheRegister(Delay):
    def uses_register(self):
        return True

    def default_start(self):
        return dt.date(2020, 2, 1)

    def nowcast(self, triangle, expected, run):
        adjusted = triangle.register[:, -1]
        counts = np.tile(adjusted, (run.draws, 1))
        return Nowcast(counts=counts, adjusted=adjusted, completeness=np.ones(len(adjusted)))


def test_overridden_methods_become_traits(data):
    history = Request(data.deaths, start=data.start).plan().series(0).history
    traits = pickle.loads(pickle.dumps(Demanding())).traits()
    assert traits.covariates == ("temperature",)
    assert (traits.takes_months, traits.uses_bounds, traits.is_slow) == (True, True, False)
    assert traits.learns_until(history) == history.cutoff // 2


def test_a_peer_group_gets_its_peers(data):
    fit = bm.estimate(data.deaths, MeanOfPeers(), start=data.start, overrides=QUICK)
    before = data.deaths[data.deaths["date"] < pd.Timestamp(data.start)]
    assert fit.table()["expected"].to_numpy() == pytest.approx(before["deaths"].mean())


@pytest.mark.filterwarnings("ignore:.*still grow")
def test_a_delay_model_gets_its_register_and_its_start(data):
    model = bm.Model(baseline=MeanOfPeers(), delay=AsTheRegister())
    table = bm.estimate(data.deaths, model, reports=data.reports, overrides=QUICK).table()
    assert table["date"].min() == pd.Timestamp("2020-02-01")
    both = table.groupby("date")["reported"].transform("sum")
    assert table["adjusted"].to_numpy() == pytest.approx(both.to_numpy())


@pytest.mark.filterwarnings("ignore::bayesmort.DataWarning")
def test_a_wrapper_round_the_ons_baseline_gives_its_numbers(data):
    ons = bm.load_model("ons-2024").baseline

    class Wrapper(Baseline):
        def peer_group(self, labels):
            return ons.peer_group(labels)

        def forecast(self, history, run):
            return ons.forecast(history, run)

    sexes = {"Simulated city": "F", "Simulated town": "M"}
    deaths = data.deaths.assign(sex=data.deaths["region"].map(sexes)).drop(columns="region")
    options = {"start": data.start, "mode": "frequentist", "overrides": QUICK}
    own, wrapped = (bm.estimate(deaths, it, **options).table() for it in (ons, Wrapper()))
    assert wrapped["expected"].tolist() == own["expected"].tolist()


def test_a_class_method_is_an_override_too():
    class Hot(Baseline):
        @classmethod
        def needs(cls):
            return ("temperature",)

    assert Hot().traits().covariates == ("temperature",)


def test_old_and_new_subclasses_may_inherit_from_each_other():
    class New(Demanding):
        def traits(self):
            return replace(super().traits(), is_slow=True)

    class Old(type(bm.load_model("serfling").baseline)):
        def needs(self):
            return (*super().needs(), "influenza")

    assert (New().traits().is_slow, New().traits().covariates) == (True, ("temperature",))
    traits = Old(covariates=["heat"]).traits()
    assert (traits.covariates, traits.uses_bounds) == (("heat", "influenza"), True)


def test_a_built_in_part_between_two_old_classes_keeps_its_traits():
    class Monthly(Baseline):
        def takes_months(self):
            return True

    class Slow(type(bm.load_model("serfling").baseline), Monthly):
        def is_slow(self):
            return True

    traits = Slow(covariates=["heat"]).traits()
    assert traits.covariates == ("heat",)
    assert (traits.uses_bounds, traits.takes_months, traits.is_slow) == (True, True, True)


def test_an_old_mixin_is_not_passed_over_for_new_traits():
    class Hot:
        def needs(self):
            return ("temperature",)

    with pytest.raises(bm.InputError, match=r"Both defines both traits\(\) and needs\(\)"):

        class Both(Hot, Baseline):
            def traits(self):
                return replace(super().traits(), is_slow=True)


def test_a_class_that_defines_both_forms_is_refused():
    with pytest.raises(bm.InputError, match=r"Both defines both traits\(\) and needs\(\)"):

        class Both(Baseline):
            def traits(self):
                return BaselineTraits()

            def needs(self):
                return ("temperature",)


def test_a_block_becomes_a_pymc_model_whose_step_is_the_forecast(data):
    class Level(Baseline):
        def block(self, history):
            return Block(print, {"deaths": Labelled((), 1.0)}, {}, ("level",))

        def forecast(self, history, run):
            counts = np.outer(run.sample(self.block(history))["level"], history.targets > 0)
            return Forecast(expected=counts.mean(axis=0), counts=counts)

    history = Request(data.deaths, start=data.start).plan().series(0).history
    model, rng = Level().pymc_model(history), np.random.default_rng(0)
    (step,) = model.steps(GivenRun({}, rng, 1))
    assert (model.block.keep, step.name, model.point) == (("level",), "expected", None)
    assert step.function(rng, np.array([7.0])).tolist() == [[7.0] * 10]
    assert MeanOfPeers().pymc_model(history) is None


def test_the_released_methods_of_a_built_in_part_still_answer(data):
    series = Request(data.deaths, reports=data.reports, start=data.start).plan().series(0)
    model = bm.load_model("serfling")
    baseline, history = model.baseline, series.history
    own = baseline.pymc_model(history)
    assert baseline.block(history).keep == own.block.keep
    assert np.array_equal(baseline.point(history), own.point)
    assert baseline.replication(history).periods.max() < history.cutoff
    assert baseline.steps(history, GivenRun({}, np.random.default_rng(0), 9))[-1].name == "expected"
    assert model.delay.steps(series.triangle, own.point)[-1].name == "delay_backlog"
    assert (baseline.uses_bounds(), model.delay.uses_baseline()) == (True, False)


@pytest.mark.parametrize("preset", ["arima", "pooled"])
def test_a_part_without_a_model_of_one_series_refuses_only_its_block(data, preset):
    history = Request(data.deaths, start=data.start).plan().series(0).history
    baseline = bm.load_model(preset).baseline
    assert (baseline.point(history), baseline.replication(history)) == (None, None)
    with pytest.raises(bm.InputError, match="adaptive"):
        baseline.block(history)


@pytest.mark.parametrize("place", [it for kinds in KINDS.values() for it in kinds.values()])
def test_no_built_in_part_needs_the_adapter(place):
    module, name = place.split(":")
    kind = getattr(importlib.import_module(module), name)
    methods = (kind.traits, kind.pymc_model, kind.fit_group)
    assert released.__name__ not in {method.__module__ for method in methods}


@pytest.mark.parametrize("mode", ["bayesian", "frequentist"])
def test_the_forecast_of_a_subclass_is_not_passed_over_for_its_parents_batch(data, mode):
    class Mixin:
        def forecast(self, history, run):
            return flat(123, history, run)

    class Flat(Mixin, type(bm.load_model("farrington").baseline)):
        pass

    fit = bm.estimate(data.deaths, Flat(), start=data.start, mode=mode, overrides=QUICK)
    assert (fit.table()["expected"] == 123).all()
