"""The modules in which releases defined their public names and built-in parts still export them."""

from importlib import import_module

import pytest

SINCE_0_1_0 = {
    "baseline.adaptive": "AdaptiveBaseline",
    "baseline.average": "Average",
    "baseline.farrington": "Farrington",
    "baseline.linear_trend": "LinearTrend",
    "baseline.serfling": "Serfling",
    "baseline.spline": "Spline",
    "data.download": "download",
    "delay.adaptive": "AdaptiveDelay",
    "delay.brookmeyer": "Brookmeyer",
    "ensemble": "Ensemble",
    "estimation": "build_model estimate",
    "model": "Model load_model",
    "studies.comparison": "compare",
    "studies.parity": "parity",
    "data.read": "read_deaths read_reports",
    "data.series": "History Triangle",
    "data.simulation": "simulate",
    "demography": "LifeExpectancy MortalityClock clock life_expectancy life_expectancy_change "
    "life_table",
    "demography.life_tables": "life_expectancy_change life_table",
    "demography.loss": "LifeExpectancy life_expectancy",
    "demography.mortality_clock": "MortalityClock clock",
    "errors": "DataWarning InputError SamplerWarning UnusableSeries",
    "parts": "Baseline Block Delay Estimate Forecast Labelled Note Nowcast Run",
    "results.fit": "Fit load",
    "studies.backtest": "backtest_baseline backtest_delay",
    "studies.backtest.baseline": "backtest_baseline",
    "studies.backtest.delay": "backtest_delay",
    "studies.sensitivity": "sensitivity",
}
SINCE_0_2_0 = {
    "api": "build_model estimate from_trace nowcast",
    "data.publishers.downloads": "download",
    "models.baseline.adaptive": "AdaptiveBaseline",
    "models.baseline.agencies.australia": "Robust",
    "models.baseline.agencies.euromomo": "EuroMomo",
    "models.baseline.agencies.ons": "Ons",
    "models.baseline.agencies.who": "Who",
    "models.baseline.arima": "Arima",
    "models.baseline.average": "Average",
    "models.baseline.ensemble": "Ensemble",
    "models.baseline.farrington": "Farrington",
    "models.baseline.linear_trend": "LinearTrend",
    "models.baseline.none": "NoBaseline",
    "models.baseline.pooled": "PooledBaseline",
    "models.baseline.serfling": "Serfling",
    "models.baseline.spline": "Spline",
    "models.delay.adaptive": "AdaptiveDelay",
    "models.delay.brookmeyer": "Brookmeyer",
    "models.specification": "Model load_model",
    "parts": "Density GivenRun Replication Step check_shape require_bayesian take_steps",
    "studies.agreement.comparison": "compare",
    "studies.agreement.parity": "parity",
}


@pytest.mark.parametrize(("path", "names"), [*SINCE_0_1_0.items(), *SINCE_0_2_0.items()])
def test_a_released_module_still_exports_its_names(path, names):
    module = import_module(f"bayesmort.{path}")
    # A function or a class, and not a submodule that has taken its name.
    assert not [name for name in names.split() if not callable(getattr(module, name, None))]


def test_a_moved_module_is_not_loaded_a_second_time():
    old, new = (import_module(f"bayesmort.{it}baseline.serfling") for it in ("", "models."))
    assert old is new
    with pytest.raises(ModuleNotFoundError):
        import_module("bayesmort.baseline.nothing")
