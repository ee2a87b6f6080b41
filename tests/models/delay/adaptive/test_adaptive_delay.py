"""The adaptive delay model on simulated triangles whose final counts are known."""

import re
from dataclasses import replace

import numpy as np
import pytest

import bayesmort as bm
from bayesmort.data.calendars import ONE_DAY
from bayesmort.data.register import Register
from bayesmort.errors import InputError, UnusableSeries
from bayesmort.inference.groups import grouped_series
from bayesmort.inference.joint.origin import origin_of
from bayesmort.inference.request import Request
from bayesmort.models.delay.adaptive import AdaptiveDelay
from bayesmort.models.delay.adaptive.model import make_block
from bayesmort.models.delay.adaptive.prepared import prepare
from bayesmort.models.delay.adaptive.settings import RETIRED
from bayesmort.models.delay.slips import slips_note
from bayesmort.sampling import assemble, draw_from_prior, worst_case
from tests.models.delay.adaptive.triangles import (
    FRIDAYS,
    MONTHS,
    WEEKS,
    error,
    nowcast,
    reported_share,
    simulate,
    start,
)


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


@pytest.mark.parametrize("key", RETIRED)
def test_a_retired_key_is_accepted_and_names_what_replaces_it(key):
    triangle, baseline, _ = simulate(100, dates=WEEKS[-8:], snapshots=FRIDAYS[-5:])
    usual, result = nowcast(triangle, baseline), nowcast(triangle, baseline, **{key: 0.3})
    (warning,) = (note for note in result.notes if note.warn and note.cases)
    assert f"delay.{key}" in warning.text
    heir = re.findall(r"delay\.(\w+)", warning.remedy)[0]
    assert heir in set(AdaptiveDelay.model_fields) - set(RETIRED)
    assert np.array_equal(usual.counts, result.counts)


def test_pooling_keeps_all_growth_across_blanks_and_downward_revisions():
    triangle, baseline, _ = simulate(300, snapshots=FRIDAYS[-14:])
    triangle.counts[40, 5:7] = np.nan
    triangle.counts[30, 8:] -= 9
    growth = prepare(triangle, baseline, AdaptiveDelay()).cells.growth
    first = triangle.counts[np.arange(60), np.isfinite(triangle.counts).argmax(axis=1)]
    assert growth.added.sum() == (triangle.reported - first).sum()
    assert (growth.added < 0).sum() == 1


def test_random_rounding_adds_no_backlog():
    rng = np.random.default_rng(0)
    triangle, baseline, _ = simulate(500, snapshots=FRIDAYS[-9::4], median=0.2)
    rounded = 5 * np.floor(triangle.counts / 5 + rng.random(triangle.counts.shape))
    assert (np.diff(rounded) < 0).sum() > 5
    result = nowcast(replace(triangle, counts=rounded), baseline)
    assert result.completeness[:-3] == pytest.approx(1, abs=0.005)


def test_similar_series_share_one_shape():
    one, other = (
        make_block(prepare(*simulate(mean, snapshots=days)[:2], AdaptiveDelay()), padded=True)
        for mean, days in ((1000, FRIDAYS), (20, FRIDAYS[-14:]))
    )
    for name, (_, values) in one.data.items():
        assert values.shape == other.data[name].values.shape


@pytest.mark.parametrize("has_baseline", [True, False])
def test_regular_reports_are_nowcast_without_bias(has_baseline):
    totals = np.zeros(2)
    for seed in range(12):
        triangle, baseline, final = simulate(2000, seed)
        result = nowcast(triangle, baseline if has_baseline else baseline * np.nan)
        totals += result.adjusted[-8:].sum(), final[-8:].sum()
    assert totals[0] == pytest.approx(totals[1], rel=0.003)


def test_a_series_own_history_sets_its_spread():
    widths = []
    for stalls in (0, 0.3):
        median = 1.5 * np.exp(np.r_[np.random.default_rng(0).normal(0, stalls, 19), 0])
        widths.append(nowcast(*simulate(5000, median=median)[:2]).counts[:, -3].std())
    assert widths[1] > 1.5 * widths[0]


def test_counts_that_are_revised_down_late_are_lowered():
    triangle, baseline, final = simulate(2000, median=0.3)
    triangle.counts[triangle.delays < 6] *= 1.05
    result = nowcast(replace(triangle, counts=triangle.counts.round()), baseline)
    assert error(result.adjusted[-6:], final[-6:]) < 0.005


def test_a_stale_baseline_loses_its_weight():
    triangle, baseline, final = simulate(1000)
    stale = 0.7 * baseline * np.exp(0.15 * np.sin(np.arange(60) / 6))
    assert error(nowcast(triangle, stale).adjusted[-6:], final[-6:]) < 0.02


def test_a_small_series_borrows_the_curve_of_its_register():
    errors = np.zeros(2)
    for seed in range(10):
        triangle, baseline, _ = simulate(4, seed, WEEKS[-8:], FRIDAYS[-4:])
        others = simulate(2000, seed, WEEKS[-8:], FRIDAYS[-4:])[0]
        triangle = replace(triangle, register=triangle.counts + others.counts)
        truth = reported_share(np.arange(4) + 9.5 / 7)
        for shared in (False, True):
            found = nowcast(triangle, baseline, shared=shared).completeness[::-1][:4]
            errors[int(shared)] += np.abs(found - truth).mean()
    assert errors[1] < errors[0] / 2


def test_it_recovers_the_delay_and_mixes():
    triangle, baseline, final = simulate(1000)
    run = start(chains=2, draws=400)
    result = AdaptiveDelay().nowcast(triangle, baseline, run)
    assert (result.counts >= triangle.reported).all()
    assert error(result.adjusted[-8:], final[-8:]) < 0.02
    cdf = result.details["delay_cdf"].values
    assert (np.diff(cdf) >= 0).all()
    assert np.array_equal(result.coords["delay_period"], FRIDAYS[-14:])
    truth = reported_share(np.arange(8) + 9.5 / 7)
    assert cdf[-1, :8] == pytest.approx(truth, abs=0.04)
    assert result.completeness[::-1][:8] == pytest.approx(truth, abs=0.04)
    assert not run.samples[0].statistics["diverging"].any()
    assert worst_case(result.counts, 2)[1] > 160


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


def test_a_stall_is_not_read_as_fewer_deaths():
    triangle, baseline, final = simulate(1000, median=np.r_[np.full(19, 1.5), 2.2])
    usual = triangle.reported[-3:] / reported_share(np.arange(3)[::-1] + 9.5 / 7)
    adjusted = nowcast(triangle, baseline).adjusted[-3:]
    assert error(adjusted, final[-3:]) < error(usual, final[-3:]) / 2


def test_a_surge_is_not_pulled_back_to_the_baseline():
    triangle, baseline, final = simulate(1000 * np.r_[np.ones(54), np.linspace(1.1, 2, 6)])
    assert error(nowcast(triangle, baseline).adjusted[-4:], final[-4:]) < 0.07


def test_a_lasting_deficit_is_not_read_as_a_backlog():
    triangle, baseline, final = simulate(1000 * np.r_[np.ones(45), np.full(15, 0.85)])
    assert error(nowcast(triangle, baseline).adjusted[-8:], final[-8:]) < 0.04


def test_it_follows_a_delay_that_shortens():
    triangle, baseline, _ = simulate(1000, median=np.linspace(2.5, 1.2, 20))
    first_week = nowcast(triangle, baseline).details["delay_cdf"].values[:, 0]
    assert first_week[-1] > first_week[0] + 0.2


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


@pytest.mark.parametrize("mean", [1e-3, 1.5])
def test_tiny_series_gain_no_phantom_deaths(mean):
    triangle, baseline, final = simulate(mean, dates=WEEKS[-15:], snapshots=FRIDAYS[-12:])
    result = nowcast(triangle, baseline)
    assert abs(np.median(result.counts.sum(axis=1)) - final.sum()) <= 3
    assert any(note.warn and note.cases for note in result.notes) == (final.sum() == 0)


@pytest.mark.parametrize("corrections", [0, 1])
def test_a_week_seen_only_in_a_copied_snapshot_gets_no_estimate(corrections):
    triangle, baseline, final = simulate(1000)
    triangle.counts[:, -1] = np.nan_to_num(triangle.counts[:, -2])
    triangle.counts[5, -1] += corrections
    result = nowcast(triangle, baseline)
    assert np.isnan([result.adjusted[-1], result.completeness[-1], *result.counts[:, -1]]).all()
    assert (result.counts[:, :-1] >= triangle.reported[:-1]).all()
    assert error(result.adjusted[-5:-1], final[-5:-1]) < 0.03
    assert sum(note.cases for note in result.notes if "without publication" in note.text) == 1


@pytest.mark.parametrize("has_baseline", [True, False])
def test_weeks_too_young_for_any_report_follow_the_level(has_baseline):
    triangle, baseline, final = simulate(1000)
    triangle.counts[(triangle.delays >= 0) & (triangle.delays < 3)] = 0
    link = baseline if has_baseline else baseline * np.nan
    # One final count is high, and the limits of a few hundred draws would pass it only by luck.
    result = AdaptiveDelay().nowcast(triangle, link, start(chains=4, draws=1000))
    lower, upper = np.quantile(result.counts[:, -3:], [0.025, 0.975], axis=0)
    assert error(result.adjusted[-3:], final[-3:]) < 0.06
    assert ((lower > 700) & (lower < final[-3:]) & (final[-3:] < upper)).all()


@pytest.mark.parametrize("factor", [3, 10, 100])
def test_a_slip_that_was_corrected_changes_little(factor):
    triangle, baseline, _ = simulate(1000)
    usual = nowcast(triangle, baseline).adjusted
    assert slips_note(triangle).cases == 0
    triangle.counts[-8, -3] *= factor
    assert nowcast(triangle, baseline).adjusted == pytest.approx(usual, rel=0.015)
    assert slips_note(triangle).detail == f"See {WEEKS[-8]} as of {FRIDAYS[-3]}."


def test_counts_that_always_halve_are_no_slips():
    triangle, *_ = simulate(1000, median=0.3)
    triangle.counts[triangle.delays == 0] *= 3
    assert slips_note(triangle).cases == 0


def test_a_new_cause_is_nowcast_without_its_baseline_of_zeros():
    triangle, baseline, final = simulate(1000)
    result = nowcast(triangle, 0 * baseline)
    assert error(result.adjusted[-4:], final[-4:]) < 0.03
    assert any(note.cases and "does not use it" in note.text for note in result.notes)


def test_a_register_is_only_of_series_with_the_same_snapshots():
    own, same = (simulate(mean, seed)[0] for seed, mean in enumerate((10, 3000)))
    later = simulate(3000, snapshots=FRIDAYS + 2 * ONE_DAY)[0]
    assert Register([own, later]).joined_to(own).register is None
    assert any(
        note.warn and note.cases and "delay.shared" in note.text
        for note in nowcast(own, np.full(60, 10.0), shared=True).notes
    )
    pooled = Register([own, same, later]).joined_to(own).register
    seen = np.isfinite(own.counts)
    assert pooled[seen] == pytest.approx((own.counts + same.counts)[seen], abs=1)


def test_a_series_that_joins_a_register_is_no_growth():
    own, other, joining = (simulate(1000, seed)[0] for seed in range(3))
    joining.counts[:, :10] = np.nan
    pooled = Register([own, other, joining]).joined_to(own).register
    assert pooled[:20, 9] == pytest.approx(pooled[:20, 10], rel=0.002)


def test_the_model_of_one_series_shares_its_register():
    data = bm.simulate(regions={"City": 2000, "Village": 5}, weeks=8, seed=1)
    model = bm.load_model("farrington", {"delay.kind": "adaptive", "delay.shared": True})
    options = {"reports": data.reports, "start": data.start}
    _, series = grouped_series(Request(data.deaths, model, **options).plan())
    built = bm.build_model(data.deaths, model, series={"region": "Village"}, **options)
    own = next(grouped_series(origin_of(built).plan)).triangle
    assert np.array_equal(own.counts, series.triangle.counts, equal_nan=True)
    assert np.array_equal(own.register, series.triangle.register)
    assert {"delay_log_odds", "delay_log_excess", "delay_scales"} <= set(built.named_vars)


@pytest.mark.nuts
def test_the_model_is_generative():
    triangle, baseline, _ = simulate(1000, dates=WEEKS[-12:], snapshots=FRIDAYS[-6:])
    model = assemble([AdaptiveDelay().pymc_model(triangle, baseline).block])
    names = ["delay_reported", "delay_new_share"]
    prior = draw_from_prior(model, names, 200, np.random.default_rng(1))
    assert not model.potentials
    assert set(names) <= {variable.name for variable in model.observed_RVs}
    lower, upper = np.quantile(prior["delay_reported"], [0.025, 0.975], axis=0)
    assert ((lower < triangle.reported) & (triangle.reported < upper)).all()
    assert np.median(prior["delay_reported"], axis=0) == pytest.approx(triangle.reported, rel=0.15)
    assert (prior["delay_new_share"].std(axis=0) > 0).all()
