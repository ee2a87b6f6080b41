"""The adaptive delay model on simulated triangles whose final counts are known."""

from dataclasses import replace

import numpy as np
import pytest
from bayesmort.models.delay.adaptive.effects import EffectMaps
from bayesmort.models.delay.adaptive.growth import ages
from scipy import stats

from bayesmort.data.calendars import ONE_DAY
from bayesmort.data.series import Triangle
from bayesmort.errors import InputError, UnusableSeries
from bayesmort.inference import nuts
from bayesmort.inference.diagnostics import worst_case
from bayesmort.inference.part_runs import PartRun
from bayesmort.models.delay.adaptive import AdaptiveDelay
from bayesmort.models.delay.adaptive.model import make_block
from bayesmort.models.specification import Sampler

WEEKS = np.datetime64("2020-01-04") + 7 * ONE_DAY * np.arange(60)
FRIDAYS = WEEKS[-20:] + 6 * ONE_DAY
MONTHS = np.arange("2019-02", "2021-08", dtype="datetime64[M]").astype("datetime64[D]") - ONE_DAY


def reported_share(age, median=1.5):
    return age**2.5 / (age**2.5 + median**2.5)


def simulate(mean, seed=0, dates=WEEKS, snapshots=FRIDAYS, median=1.5, frequency="weekly"):
    """Return a triangle, its baseline and its final counts. `median` may differ by snapshot."""
    rng = np.random.default_rng(seed)
    final = rng.poisson(mean, len(dates))
    share = reported_share(
        ages(dates[:, None], (snapshots - dates[:, None]).astype(int), frequency), median
    )
    share = np.maximum.accumulate(share, axis=1)
    counts = rng.multinomial(final, np.diff(share, prepend=0, append=1)).cumsum(axis=1)[:, :-1]
    counts = np.where(dates[:, None] <= snapshots, counts, np.nan)
    baseline = np.full(len(dates), float(np.ravel(mean)[0]))
    return Triangle(dates, snapshots, counts, frequency=frequency), baseline, final


def start(mode="bayesian", chains=1, draws=200):
    sampler = Sampler(chains=chains, draws=draws, tune=150)
    return PartRun(mode, chains * draws, 0.95, (1,), sampler)


def nowcast(triangle, baseline):
    return AdaptiveDelay().nowcast(triangle, baseline, start())


def error(counts, final):
    return np.abs(counts / final - 1).mean()


def test_frequentist_mode_names_the_remedy():
    triangle, baseline, _ = simulate(100)
    with pytest.raises(InputError, match=r"--set delay\.kind=brookmeyer"):
        AdaptiveDelay().nowcast(triangle, baseline, start("frequentist"))


@pytest.mark.parametrize("blank_snapshots", [0, 3])
def test_one_snapshot_is_unusable(blank_snapshots):
    triangle, baseline, _ = simulate(100, snapshots=FRIDAYS[-1 - blank_snapshots :])
    triangle.counts[:, :-1] = np.nan
    with pytest.raises(UnusableSeries, match="two or more dates"):
        nowcast(triangle, baseline)


@pytest.mark.parametrize("key", ["window", "tails", "stall_sd", "excess_memory", "horizon"])
def test_impossible_keys_are_refused(key):
    with pytest.raises(InputError, match=key):
        AdaptiveDelay.parse({key: 0}, "model.toml")


def test_every_key_is_documented():
    own = set(AdaptiveDelay.model_fields) - {"kind", "flag_completeness"}
    assert own <= set(AdaptiveDelay.__doc__.replace(",", " ").split())


def test_pooling_keeps_all_growth_across_blanks_and_downward_revisions():
    triangle, _, _ = simulate(300, snapshots=FRIDAYS[-16:])
    triangle.counts[40, 5:7] = np.nan
    triangle.counts[30, 8:] -= 9
    design = EffectMaps(triangle, AdaptiveDelay())
    first = triangle.counts[np.arange(60), np.isfinite(triangle.counts).argmax(axis=1)]
    assert design.growth.added.sum() == (triangle.reported - first).sum()
    assert design.growth.falls == 1
    assert len(design.growth.total) <= design.most_cells


def test_random_rounding_adds_no_backlog():
    rng = np.random.default_rng(0)
    triangle, _, _ = simulate(500, snapshots=FRIDAYS[-9::4], median=0.2)
    rounded = 5 * np.floor(triangle.counts / 5 + rng.random(triangle.counts.shape))
    design = EffectMaps(replace(triangle, counts=rounded), AdaptiveDelay())
    assert design.growth.falls > 5
    assert np.exp(design.pilot[5:]).sum() < 0.005


def test_series_share_one_shape():
    long, baseline, _ = simulate(1000)
    short, few, _ = simulate(2, dates=WEEKS[-5:], snapshots=FRIDAYS[-2:])
    one, other = (
        make_block(EffectMaps(triangle, AdaptiveDelay()), expected, padded=True)
        for triangle, expected in ((long, baseline), (short, few))
    )
    assert one.options == other.options
    for name, (_, values) in one.data.items():
        assert (values.shape, values.dtype) == (
            other.data[name].values.shape,
            other.data[name].values.dtype,
        )


@pytest.mark.nuts
@pytest.mark.slow
def test_it_recovers_the_delay_and_mixes():
    triangle, baseline, final = simulate(1000)
    run = start(chains=2, draws=400)
    result = AdaptiveDelay().nowcast(triangle, baseline, run)
    assert (result.counts >= triangle.reported).all()
    assert error(result.adjusted[-8:], final[-8:]) < 0.02
    cdf = result.details["delay_cdf"].values
    assert (np.diff(cdf) >= 0).all()
    assert np.array_equal(result.coords["delay_period"], FRIDAYS[-16:])
    truth = reported_share(np.arange(8) + 9.5 / 7)
    assert cdf[-1, :8] == pytest.approx(truth, abs=0.04)
    assert result.completeness[::-1][:8] == pytest.approx(truth, abs=0.04)
    assert not run.chains_run[0][1]["diverging"].any()
    assert worst_case(result.counts, 2)[1] > 160


@pytest.mark.nuts
@pytest.mark.slow
def test_intervals_cover_weeks_and_totals():
    weeks, totals = [], []
    for seed in range(6):
        median = 1.5 * np.exp(np.random.default_rng(seed).normal(0, 0.12, 20))
        triangle, baseline, final = simulate(100 * 2**seed, seed, median=median)
        counts = nowcast(triangle, baseline).counts[:, -8:]
        for found, draws, truth in (
            (weeks, counts, final[-8:]),
            (totals, counts.sum(axis=1), final[-8:].sum()),
        ):
            lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
            found.append((lower <= truth) & (truth <= upper))
            assert np.mean((upper - lower) / truth) < 0.25
    assert np.mean(weeks) >= 0.9
    assert sum(totals) >= 5


@pytest.mark.nuts
@pytest.mark.slow
def test_a_stall_is_not_read_as_fewer_deaths():
    triangle, baseline, final = simulate(1000, median=np.r_[np.full(19, 1.5), 2.2])
    usual = triangle.reported[-3:] / reported_share(np.arange(3)[::-1] + 9.5 / 7)
    adjusted = nowcast(triangle, baseline).adjusted[-3:]
    assert error(adjusted, final[-3:]) < error(usual, final[-3:]) / 2


@pytest.mark.nuts
@pytest.mark.slow
def test_a_surge_is_not_pulled_back_to_the_baseline():
    triangle, baseline, final = simulate(1000 * np.r_[np.ones(54), np.linspace(1.1, 2, 6)])
    assert error(nowcast(triangle, baseline).adjusted[-4:], final[-4:]) < 0.07


@pytest.mark.nuts
@pytest.mark.slow
def test_a_lasting_deficit_is_not_read_as_a_backlog():
    triangle, baseline, final = simulate(1000 * np.r_[np.ones(45), np.full(15, 0.85)])
    assert error(nowcast(triangle, baseline).adjusted[-8:], final[-8:]) < 0.04


@pytest.mark.nuts
@pytest.mark.slow
def test_it_follows_a_delay_that_shortens():
    triangle, baseline, _ = simulate(1000, median=np.linspace(2.5, 1.2, 20))
    first_week = nowcast(triangle, baseline).details["delay_cdf"].values[:, 0]
    assert first_week[-1] > first_week[0] + 0.2


@pytest.mark.nuts
@pytest.mark.slow
def test_two_rounded_releases_a_month_apart():
    triangle, baseline, final = simulate(2000, snapshots=FRIDAYS[-6::5], median=7)
    published = np.where(triangle.delays >= 6, 5 * np.round(triangle.counts / 5), np.nan)
    triangle = replace(triangle, counts=published)
    result = nowcast(triangle, baseline)
    assert np.isnan(result.adjusted[-6:]).all()
    assert np.isnan(result.counts[:, -6:]).all()
    assert any(note.cases == 6 and "no count" in note.text for note in result.notes)
    last = slice(-14, -6)
    raw = error(triangle.reported[last], final[last])
    assert error(result.adjusted[last], final[last]) < raw / 4


@pytest.mark.nuts
@pytest.mark.slow
def test_months():
    triangle, baseline, final = simulate(
        4000, dates=MONTHS, snapshots=MONTHS[-10:] + 15 * ONE_DAY, median=4, frequency="monthly"
    )
    result = nowcast(triangle, baseline)
    assert error(result.adjusted[-4:], final[-4:]) < 0.03
    assert result.details["delay_cdf"].values[-1, 0] == pytest.approx(0.55, abs=0.05)
    assert result.coords["delay"][-1] == 23
    # Beyond the horizon.
    assert (result.counts[:, :5] == triangle.reported[:5]).all()
    assert (result.completeness[:5] == 1).all()


@pytest.mark.nuts
@pytest.mark.slow
@pytest.mark.parametrize("mean", [1e-3, 1.5])
def test_tiny_series_gain_no_phantom_deaths(mean):
    triangle, baseline, final = simulate(mean, dates=WEEKS[-15:], snapshots=FRIDAYS[-12:])
    result = nowcast(triangle, baseline)
    assert abs(np.median(result.counts.sum(axis=1)) - final.sum()) <= 3
    assert any(note.warn and note.cases for note in result.notes) == (final.sum() == 0)


@pytest.mark.nuts
def test_the_model_is_generative():
    import pymc as pm

    triangle, baseline, _ = simulate(1000, dates=WEEKS[-12:], snapshots=FRIDAYS[-6:])
    delay = AdaptiveDelay()
    cheap = {"compile_kwargs": {"mode": "FAST_COMPILE"}, "random_seed": 1}
    with nuts.assemble([delay.block(triangle, baseline)]) as model:
        prior = pm.sample_prior_predictive(200, **cheap)
        draws = prior["prior"].to_dataset() if hasattr(prior, "children") else prior["prior"]
        free = draws[[variable.name for variable in model.free_RVs]]
        # Prior draws stand in for a posterior, which would cost a second compilation.
        if hasattr(prior, "children"):
            prior["posterior"] = free
        else:
            prior.add_groups(posterior=free)
        again = pm.sample_posterior_predictive(prior, progressbar=False, **cheap)
    assert not model.potentials
    assert np.array_equal(prior["observed_data"]["delay_reported"], triangle.reported)
    # The sampler's coordinates come from the data, and must leave the prior as it is stated.
    stalls = draws["delay_effects"].values[0, :, 13:29] / draws["delay_scales"].values[0, :, :1]
    assert stats.kstest(stalls.ravel(), stats.t(delay.tails).cdf).pvalue > 0.001
    first = prior["prior_predictive"]["delay_reported"].values
    second = again["posterior_predictive"]["delay_reported"].values
    assert np.corrcoef(np.log1p(first).ravel(), np.log1p(second).ravel())[0, 1] > 0.95
