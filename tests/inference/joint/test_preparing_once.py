"""`build_model` prepares each part once, and links the delay to the point that a run gives."""

from dataclasses import replace

import numpy as np
import pytest

import bayesmort as bm
from bayesmort.inference.joint.origin import origin_of
from bayesmort.inference.request import Request
from bayesmort.models.baseline.adaptive import part as adaptive
from bayesmort.models.baseline.ensemble import part as ensemble
from bayesmort.models.baseline.pooled import group, pools
from bayesmort.models.delay.adaptive import part as delay
from bayesmort.parts import GivenRun

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.SamplerWarning", "ignore:.*still grow")
LINKED = {"delay.kind": "adaptive", "sampler.draws": 25, "sampler.chains": 2}


@pytest.fixture(scope="module")
def arguments():
    data = bm.simulate(regions={"Simulated city": 400, "Simulated town": 100}, weeks=10, seed=2)
    return {"deaths": data.deaths, "reports": data.reports, "start": data.start}


def calls_of(monkeypatch, module, name):
    calls, function = [], getattr(module, name)

    def counted(*arguments):
        calls.append(arguments)
        return function(*arguments)

    monkeypatch.setattr(module, name, counted)
    return calls


@pytest.mark.parametrize(
    ("preset", "module", "name"),
    [
        pytest.param("adaptive", adaptive, "prepare", marks=pytest.mark.slow),
        ("pooled", pools, "prepare"),
        ("ensemble", ensemble, "forecast_members"),
    ],
)
def test_a_sampled_point_needs_no_second_preparation(arguments, monkeypatch, preset, module, name):
    options = arguments | {"model": preset, "overrides": LINKED}
    if preset != "pooled":
        options["where"] = {"region": "Simulated town"}
    expected = bm.estimate(**options, jobs=1).table()["expected"]
    calls = calls_of(monkeypatch, module, name)
    model = bm.build_model(**options, predictions=True)
    assert len(calls) == 1
    np.testing.assert_allclose(np.ravel(origin_of(model).linked_to), expected)


@pytest.mark.filterwarnings("ignore::bayesmort.DataWarning")
def test_the_fit_that_suppressed_counts_need_is_the_only_one(arguments, monkeypatch):
    # The reports begin after a week whose count is hidden.
    start, deaths, reports = (arguments[it] for it in ("start", "deaths", "reports"))
    is_hidden = (deaths["date"] == start) & (deaths["region"] == "Simulated town")
    deaths = deaths.assign(deaths=deaths["deaths"].astype(str).mask(is_hidden, "<10"))
    options = {"reports": reports[reports["date"] > start], "start": start, "overrides": LINKED}
    table = bm.estimate(deaths, "pooled", **options, jobs=1).table()
    assert (table["reported"].isna() & table["released"]).sum() == 1

    pooled = calls_of(monkeypatch, group, "_sample")
    nowcasts = calls_of(monkeypatch, delay.AdaptiveDelay, "nowcast")
    model = bm.build_model(deaths, "pooled", **options, predictions=True)
    assert (len(pooled), len(nowcasts)) == (1, 2)
    assert "suppressed_targets" in model.named_vars
    np.testing.assert_allclose(np.ravel(origin_of(model).linked_to), table["expected"])


def test_the_delay_is_linked_to_the_forecast_of_a_subclass(arguments):
    class Flat(type(bm.load_model("pooled").baseline)):
        def forecast(self, history, run):
            found = super().forecast(history, run)
            return replace(found, expected=np.full(len(found.expected), 123.0))

    model = bm.build_model(model=Flat(), **arguments, overrides=LINKED)
    assert (np.array(origin_of(model).linked_to) == 123).all()


def test_the_released_methods_of_a_subclass_share_one_preparation(arguments, monkeypatch):
    class Baseline(adaptive.AdaptiveBaseline):
        def block(self, history):
            return super().block(history)

    class Delay(delay.AdaptiveDelay):
        def steps(self, triangle, expected):
            return super().steps(triangle, expected)

    series = Request(**arguments).plan().series(0)
    run = GivenRun({}, np.random.default_rng(0), 9)
    baselines, delays = (calls_of(monkeypatch, it, "prepare") for it in (adaptive, delay))

    model = Baseline().pymc_model(series.history)
    assert model.steps(run)[-1].name == "expected"
    assert model.replication().periods.max() < series.history.cutoff
    no_baseline = np.full(len(series.triangle.dates), np.nan)
    assert Delay().pymc_model(series.triangle, no_baseline).steps(run)[-1].name == "delay_backlog"
    assert (len(baselines), len(delays)) == (1, 1)

    # Nothing is remembered beyond that one model.
    Baseline().block(series.history)
    assert len(baselines) == 2
