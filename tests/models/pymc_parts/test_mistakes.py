"""A mistake in a function is named, with its line, before anything is compiled."""

import inspect
import re

import numpy as np
import pymc as pm
import pytest

import bayesmort as bm
from tests.models.pymc_parts.examples import exponential, flat, run_with, series_of

DATA = bm.simulate(regions={"Town": 100}, years=5, weeks=12)
DEATHS = DATA.deaths.drop(columns="population")
RANDOM = np.random.default_rng(0)


def no_expected(data):  # here: has no variable 'expected'.*Did you mean 'expectd'
    level = pm.LogNormal("level", 5, 1)
    pm.Poisson("deaths", level, observed=data.deaths)
    pm.Poisson("expectd", level, dims="date")


def no_likelihood(data):  # here: has no likelihood
    pm.Poisson("expected", pm.LogNormal("level", 5, 1), dims="date")


def no_parameter(data):  # here: depends on no parameter
    pm.Poisson("deaths", 100, observed=data.deaths)
    pm.Poisson("expected", 100, dims="date")


def all_periods_expected(data):
    mean = pm.LogNormal("level", 5, 1) * data.exposure
    pm.Poisson("deaths", mean[data.reference], observed=data.deaths)
    pm.Poisson("expected", mean)  # here: is shaped \(2\d\d,\), where \(12,\) is needed


def one_number_expected(data):
    level = pm.LogNormal("level", 5, 1)
    pm.Poisson("deaths", level, observed=data.deaths)
    pm.Poisson("expected", level)  # here: is shaped \(\), where \(12,\) is needed


def all_periods_observed(data):
    mean = pm.LogNormal("level", 5, 1) * data.exposure
    pm.Poisson("deaths", mean, observed=data.deaths)  # here: cannot be computed.*data.deaths has
    pm.Poisson("expected", mean[data.targets])


def infinite_start(data):
    mean = pm.Normal("level", 0, 100) * data.exposure
    pm.Poisson("deaths", mean[data.reference], observed=data.deaths)  # here: is not finite
    pm.Poisson("expected", mean[data.targets])


def impossible_prior(data):
    level = pm.LogNormal("level", 5, -1)  # here: is not finite
    pm.Poisson("deaths", level, observed=data.deaths)
    pm.Poisson("expected", level, dims="date")


def observed_expected(data):
    level = pm.LogNormal("level", 5, 1)
    pm.Poisson("expected", level, observed=data.deaths)  # here: It must only predict


def discrete_parameter(data):
    level = pm.Poisson("level", 100)  # here: NUTS cannot sample it
    pm.Poisson("deaths", level, observed=data.deaths)
    pm.Poisson("expected", level, dims="date")


def taken_name(data):
    level = pm.LogNormal("excess", 5, 1)  # here: the joint model needs
    pm.Poisson("deaths", level, observed=data.deaths)
    pm.Poisson("expected", level, dims="date")


def misspelt_data(data):
    pm.Normal("level", data.phaze)  # here: Did you mean 'phase'


def unread_column(data):
    pm.Normal("level", data.temperature)  # here: covariates=\['temperature'\]


def length_of_data(data):
    pm.Normal("level", shape=len(data.time))  # here: data.time.shape\[0\]


def no_population(data):
    pm.Normal("level", data.population)  # here: it has no population


def another_each_time(data):  # here: another model each time
    level = pm.LogNormal("level", 5, 1) * RANDOM.uniform(1, 2)
    pm.Poisson("deaths", level, observed=data.deaths)
    pm.Poisson("expected", level, dims="date")


def calls_a_part(data):
    flat(data)  # here: write flat.function


def ordinary_error(data):
    pm.Normal("level", np.nothing)  # here: AttributeError


MISTAKES = [it for it in list(globals().values()) if getattr(it, "__module__", "") == __name__]


@pytest.mark.parametrize("function", MISTAKES, ids=lambda it: it.__name__)
def test_the_error_names_the_line_and_the_cause(function):
    lines, first = inspect.getsourcelines(function)
    ((offset, text),) = [(at, it) for at, it in enumerate(lines) if "# here: " in it]
    with pytest.raises(bm.InputError) as caught:
        bm.estimate(DEATHS, bm.pymc_baseline(function), start=DATA.start, jobs=1)
    assert f"test_mistakes.py, line {first + offset} " in str(caught.value)
    # The error quotes the line, comment and all, and the cause must be found outside that.
    cause = str(caught.value).replace(text.strip(), "")
    assert re.search(text.split("# here: ")[1].strip(), cause)


@pytest.mark.parametrize("model", [flat, exponential, "plain"])
def test_the_frequentist_mode_is_refused(model):
    with pytest.raises(bm.InputError, match=r"no frequentist mode\. Use --mode bayesian"):
        bm.estimate(DATA.deaths, model, reports=DATA.reports, start=DATA.start, mode="frequentist")


def test_a_delay_model_must_say_what_is_unreported():
    @bm.pymc_delay
    def without(data):
        pm.Binomial("earlier", data.later, pm.Beta("share", 1, 1), observed=data.earlier)

    with pytest.raises(bm.InputError, match="no variable 'unreported'"):
        bm.build_model(DATA.deaths, without, reports=DATA.reports, start=DATA.start)


@pytest.mark.parametrize("keys", [{"population_offset": True}, {"covariates": ["heat"]}])
def test_a_key_that_the_function_would_ignore_is_refused(keys):
    @bm.pymc_baseline
    def deaf(data):
        level = pm.LogNormal("level", 5, 1)
        pm.Poisson("deaths", level, observed=data.deaths)
        pm.Poisson("expected", level, dims="date")

    deaths = DATA.deaths.assign(population=1e5)
    if "covariates" in keys:
        deaths = deaths.assign(heat=np.sin(np.arange(len(deaths))))
    with pytest.raises(bm.InputError, match="would change nothing"):
        bm.build_model(deaths, deaf(**keys), start=DATA.start)


def test_a_mean_in_place_of_a_count_gets_a_warning():
    @bm.pymc_baseline
    def certain(data):
        mean = pm.LogNormal("level", 5, 1) * data.exposure
        pm.Poisson("deaths", mean[data.reference], observed=data.deaths)
        pm.Deterministic("expected", mean[data.targets])

    def warnings_of(part):
        history = series_of(DATA.deaths, part, start=DATA.start).history
        notes = part.forecast(history, run_with(level=4.6 if part is flat else 100.0)).notes
        return [note.code for note in notes if note.cases and note.warn]

    assert warnings_of(certain) == ["prediction-without-noise"]
    assert warnings_of(flat) == []


def test_predictions_that_cannot_be_counts_do_not_pass():
    @bm.pymc_baseline
    def logs(data, shift=0.0):
        level = pm.Normal("level", 5, 1)
        pm.Normal("log_deaths", level, 0.1, observed=np.log(data.deaths.get_value()))
        pm.Normal("expected", level + pm.math.log(1 + shift * data.time[data.targets]), 0.1)

    history = series_of(DEATHS, logs, start=DATA.start).history
    notes = logs.forecast(history, run_with(level=4.6)).notes
    assert [it.code for it in notes if it.cases and it.warn] == ["expected-off-scale"]
    with pytest.raises(bm.InputError, match=r"line \d+ .*'expected' has the value nan"):
        logs(shift=-10).forecast(history, run_with(level=4.6))


def test_a_completeness_in_percent_is_refused():
    @bm.pymc_delay
    def percent(data):
        exponential.function(data)
        pm.Deterministic("completeness", 80 + 0 * data.age)

    triangle = series_of(DEATHS, percent, reports=DATA.reports, start=DATA.start).triangle
    with pytest.raises(bm.InputError, match="'completeness' has the value 80"):
        run = run_with(delay_level=0.4, delay_completeness=np.full(12, 80.0))
        percent.nowcast(triangle, triangle.reported, run)
