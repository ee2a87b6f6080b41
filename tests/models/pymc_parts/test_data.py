"""What a function is given, and what is made of its model, checked without sampling."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayesmort as bm
from bayesmort.models.pymc_parts.delay_data import growing_pairs
from bayesmort.parts import Triangle
from bayesmort.sampling import assemble
from tests.inference.joint.changed_models import trace_of
from tests.models.pymc_parts.examples import block_of, exponential, flat, mine, run_with, series_of

DATA = bm.simulate(regions={"North": 100, "South": 700}, years=4, weeks=12)
TOWN = DATA.deaths[DATA.deaths["region"] == "North"].reset_index(drop=True)


def supplied(deaths, names, start=DATA.start, read=None, **keys):
    found = {}

    @bm.pymc_baseline(**keys)
    def look(data):
        found.update({name: data[name].get_value() for name in names}, **data._coords)
        flat.function(data)

    bm.build_model(deaths, look, start=start, read=read)
    return found


def density(block, **point):
    return assemble([block]).compile_logp(mode="FAST_COMPILE")(point)


def test_the_reference_holds_the_known_counts_before_the_cutoff_and_no_others():
    deaths = TOWN.astype({"deaths": float})
    deaths.loc[20, "deaths"] = np.nan
    names = ["time", "phase", "reference", "targets", "deaths"]
    found = supplied(deaths, names, exclude=["2018-07-04"], cutoff="2019-11-30")
    dates = pd.DatetimeIndex(found["period"])
    wanted = deaths.set_index("date")["deaths"][:"2019-11-30"].dropna().drop("2018-07-07")
    assert dates[found["reference"]].tolist() == wanted.index.tolist()
    assert found["deaths"].tolist() == wanted.tolist()
    assert dates[found["targets"]].tolist() == deaths["date"][-12:].tolist()
    middles = dates - pd.Timedelta(days=2.5)
    days = (middles - pd.Timestamp("2019-12-01")) / pd.Timedelta(days=1)
    assert found["time"] == pytest.approx(days / 365.24, abs=1e-3)
    assert np.cos(2 * np.pi * (found["phase"] - middles.day_of_year / 365.24)).min() > 0.999


def test_years_shorten_the_periods_and_exposure_follows_days_and_people():
    months = pd.date_range("2010-01-31", "2020-12-31", freq="ME")
    people = np.linspace(1e5, 2e5, len(months))
    deaths = pd.DataFrame({"date": months, "deaths": 100, "population": people})
    names = ["exposure", "reference", "month"]
    found = supplied(deaths, names, start="2020-01-01", years=3, population_offset=True)
    size = (people * months.days_in_month.to_numpy())[-48:]
    assert found["exposure"] == pytest.approx(size / size[:36].mean())
    assert list(found["month"][:2]) == ["2017-01", "2017-02"]


def test_a_target_without_its_covariate_has_no_baseline():
    @bm.pymc_baseline(covariates=["heat"])
    def heated(data):
        mean = pm.math.exp(5 + pm.Normal("effect") * data.heat)
        pm.Poisson("deaths", mean[data.reference], observed=data.deaths)
        pm.Poisson("expected", mean[data.targets])

    heat = np.sin(np.arange(len(TOWN)))
    heat[-3] = np.nan
    history = series_of(TOWN.assign(heat=heat), heated, start=DATA.start).history
    forecast = heated.forecast(history, run_with(400, effect=0.5))
    assert forecast.expected == pytest.approx(np.exp(5 + 0.5 * heat[-12:]), rel=0.02, nan_ok=True)
    assert "no-baseline" in [note.code for note in forecast.notes if note.cases]


def test_every_draw_has_noise_of_its_own_and_the_seed_decides_it():
    @bm.pymc_baseline
    def drifting(data):
        level = pm.LogNormal("level", 5, 1)
        pm.Poisson("deaths", level, observed=data.deaths)
        pm.Poisson("expected", level * pm.math.exp(pm.Normal("shock", 0, 0.1)), dims="date")

    history = series_of(TOWN, drifting, start=DATA.start).history
    first, again = (drifting.forecast(history, run_with(1000, level=400.0)) for _ in range(2))
    assert np.array_equal(first.counts, again.counts)
    assert first.counts.mean(axis=1).std() == pytest.approx(np.sqrt(40**2 + 400 / 12), rel=0.08)
    assert first.counts.var(axis=1, ddof=1).mean() == pytest.approx(400, rel=0.08)
    assert np.nanmean(first.fitted[1]) == pytest.approx(400, rel=0.03)


def test_a_suppressed_count_has_the_probability_of_its_bounds():
    counts = np.random.default_rng(1).poisson(9, len(TOWN))
    hidden = (counts >= 1) & (counts <= 9)
    deaths = TOWN.assign(deaths=np.where(hidden, "x", counts.astype(str)))
    block = block_of(flat, series_of(deaths, flat, start=DATA.start, read={"suppressed": "1-9"}))
    for mean in (6.0, 9.0):
        between = np.log(stats.poisson.cdf(9, mean) - stats.poisson.cdf(0, mean))
        terms = np.where(hidden, between, stats.poisson.logpmf(counts, mean))[:-12]
        prior = stats.norm.logpdf(np.log(mean), 5, 2)
        assert density(block, level=np.log(mean)) == pytest.approx(terms.sum() + prior)


def test_a_likelihood_that_cannot_take_bounds_gets_a_warning():
    @bm.pymc_baseline
    def normal(data):
        level = pm.Normal("level", 9, 5)
        pm.Normal("deaths", level, 3, observed=data.deaths)
        pm.Normal("expected", level, 3, dims="date")

    counts = np.random.default_rng(1).poisson(12, len(TOWN))
    deaths = TOWN.assign(deaths=np.where(counts < 10, "x", counts.astype(str)))
    history = series_of(deaths, normal, start=DATA.start, read={"suppressed": "1-9"}).history
    notes = {note.code: note for note in normal.forecast(history, run_with(level=12.0)).notes}
    assert notes["suppressed-reference"].cases == (counts[:-12] < 10).sum()


@given(st.integers(0, 10**6), st.sampled_from([None, 0, 3]))
def test_pairs_hold_all_the_growth_of_a_count_and_no_fall(seed, thin_after):
    rng = np.random.default_rng(seed)
    dates = np.datetime64("2020-01-04") + np.arange(15) * np.timedelta64(7, "D")
    counts = rng.integers(-2, 9, (15, 15)).cumsum(axis=1) + 40.0
    counts[np.tri(15, k=-1, dtype=bool) | (rng.random((15, 15)) < 0.15)] = np.nan
    triangle = Triangle(dates, dates + np.timedelta64(5, "D"), counts)
    pairs = growing_pairs(triangle, None, thin_after)
    assert (pairs.added >= 0).all() and (pairs.age_after > pairs.age_before).all()
    growth = np.nan_to_num(triangle.reported - np.fmin.reduce(counts, axis=1))
    assert np.bincount(pairs.period, pairs.added, 15).tolist() == growth.tolist()


def test_a_nowcast_scales_the_open_counts_and_leaves_the_rest():
    part = exponential(horizon=6)
    triangle = series_of(DATA.deaths, part, 1, reports=DATA.reports, start=DATA.start).triangle
    counts = triangle.counts.copy()
    counts[-4] = np.nan
    triangle = replace(triangle, counts=counts)
    found = part.nowcast(triangle, np.full(len(counts), np.nan), run_with(delay_level=0.4))
    age = 1 + triangle.ages[:, -1] / 7
    wanted = triangle.reported / np.where(age < 7, 1 - np.exp(-0.4 * age), 1)
    assert found.adjusted == pytest.approx(wanted, rel=0.01, nan_ok=True)
    assert np.array_equal(np.isnan(found.completeness), np.isnan(wanted))


def test_the_variables_of_plain_have_the_lengths_of_the_joint_model():
    from pytensor.graph import ancestors

    parts = bm.load_model("plain")
    series = series_of(DATA.deaths, parts, reports=DATA.reports, start=DATA.start)
    model = assemble([block_of(parts.baseline, series), block_of(parts.delay, series)])
    for name, dim in (("innovation", "month"), ("delay_lag", "delay_linked_date")):
        assert model.dim_lengths[dim] in ancestors([model[name]])


def test_both_parts_may_use_the_same_names():
    series = series_of(DATA.deaths, flat, reports=DATA.reports, start=DATA.start)
    model = assemble([block_of(flat, series), block_of(exponential, series)])
    assert [rv.name for rv in model.free_RVs] == ["level", "delay_level"]
    assert model.named_vars_to_dims["deaths"] == ("reference_date",)
    assert model.named_vars_to_dims["delay_earlier"] == ("delay_pair",)


@pytest.mark.parametrize("table", ["baseline", "delay"])
def test_series_share_a_compiled_model_though_their_lengths_differ(table):
    part = getattr(bm.load_model("plain"), table)
    deaths = DATA.deaths.drop(index=[30, 31])
    reports = DATA.reports.drop(index=DATA.reports.index[-1])
    north, south = (
        block_of(part, series_of(deaths, part, it, reports=reports, start=DATA.start))
        for it in (0, 1)
    )
    assert north.compile_key == south.compile_key
    assert hash(north.compile_key) == hash(south.compile_key)


SPREAD = [1.0]


def test_no_compiled_model_is_shared_between_different_models():
    @bm.pymc_baseline
    def changing(data, own_centre=False, own_data=0.0):
        centre = np.log(data.deaths.get_value().mean()) if own_centre else 5
        level = pm.LogNormal("level", centre + pm.Data("shift", own_data), SPREAD[0])
        pm.Poisson("deaths", level, observed=data.deaths)
        pm.Poisson("expected", level, dims="date")

    def structure(part, number=0):
        return block_of(part, series_of(DATA.deaths, part, number, start=DATA.start)).compile_key

    first = structure(changing)
    assert structure(changing, 1) == first
    assert structure(changing(own_data=1.0)) != first
    assert structure(changing(own_centre=True)) != structure(changing(own_centre=True), 1)
    assert structure(flat) != structure(flat(level_sd=3)) != structure(mine)
    SPREAD[0] = 2.0
    assert structure(changing) != first


@pytest.mark.filterwarnings("ignore::bayesmort.SamplerWarning", "ignore:.*far outside")
def test_a_fit_of_a_trace_follows_the_built_model_and_its_changed_data():
    factor = [1.0]

    @bm.pymc_baseline(covariates=["heat"])
    def heated(data):
        level = pm.Normal("level")
        pm.Poisson("deaths", pm.math.exp(5 + level), observed=data.deaths)
        pm.Poisson("expected", factor[0] * 1e6 * pm.math.exp(data.heat[data.targets]))

    heat = np.sin(np.arange(len(TOWN)))
    model = bm.build_model(TOWN.assign(heat=heat), heated, start=DATA.start)
    trace, factor[0] = trace_of(model), 2.0
    expected = bm.from_trace(model, trace).table()["expected"]
    assert expected.to_numpy() == pytest.approx(1e6 * np.exp(heat[-12:]), rel=0.002)
    pm.set_data({"data_heat": heat + 1}, model)
    warmer = bm.from_trace(model, trace).table()["expected"]
    assert warmer.to_numpy() == pytest.approx(np.e * expected, rel=0.002)


def test_a_nested_model_works_and_a_narrow_prior_narrows_the_start():
    @bm.pymc_baseline
    def nested(data):
        with pm.Model("part"):
            slope = pm.Normal("slope", 0, 1e-5) * data.time
        mean = pm.math.exp(pm.Flat("level") + slope)
        pm.Poisson("deaths", mean[data.reference], observed=data.deaths)
        pm.Poisson("expected", mean[data.targets])

    block = block_of(nested, series_of(TOWN, nested, start=DATA.start))
    assert [rv.name for rv in assemble([block]).free_RVs] == ["part::slope", "level"]
    assert block.jitter == pytest.approx([1e-5, 1], rel=0.6)


def test_the_scatter_of_plain_leaves_the_mean_backlog_of_an_older_period():
    part = bm.load_model("plain", {"delay.linked": 1}).delay
    triangle = series_of(DATA.deaths, part, 1, reports=DATA.reports, start=DATA.start).triangle
    fixed = {"log_growth": np.full(12, -3.0), "lag": [0.0], "step": [0.0], "step_sd": 0.05}

    def backlog(scatter):
        values = fixed | {"log_excess": 0.0, "scatter": scatter, "common_lag": 0.0}
        run = run_with(400, **{f"delay_{name}": it for name, it in values.items()})
        run.given["delay_common_lag"] = stats.norm.ppf((np.arange(400) + 0.5) / 400)
        found = part.nowcast(triangle, triangle.reported, run)
        return (found.adjusted - triangle.reported)[:-1].sum()

    assert backlog(0.8) == pytest.approx(backlog(0.01), rel=0.04)
