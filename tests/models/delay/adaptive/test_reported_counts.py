"""The adaptive nowcast respects what is reported, and allows for stalls and their batches."""

from dataclasses import replace

import numpy as np
import pytest

import bayesmort as bm
from bayesmort.data.calendars import ONE_DAY
from bayesmort.models.delay.adaptive import AdaptiveDelay
from bayesmort.models.delay.adaptive.prepared import prepare
from bayesmort.models.delay.falls import deepest_fall
from tests.models.delay.adaptive.triangles import (
    FRIDAYS,
    WEEKS,
    error,
    nowcast,
    reported_share,
    simulate,
    start,
)

WAVE = np.r_[np.ones(46), 1.2, 1.8, 2.2, 2.1, 1.8, 1.5, 1.3, np.ones(7)]
STALLED = slice(-9, -5)


def limits(counts):
    return np.quantile(counts, [0.025, 0.975], axis=0)


def held_back_note(result):
    (note,) = (note for note in result.notes if note.code == "held-back")
    return note


def stalled(has_had_batch):
    """Four weeks lack 40% of their deaths. An earlier stall may have been made good."""
    triangle, baseline, final = simulate(1000)
    triangle.counts[STALLED] *= 0.6
    if has_had_batch:
        triangle.counts[36:40, :6] *= 0.6
    return replace(triangle, counts=triangle.counts.round()), baseline, final


@pytest.mark.parametrize("seed", range(4))
def test_a_peak_in_an_erratic_register_stays_above_what_is_reported(seed):
    # Reporting halts for weeks at a time, and then catches up.
    median = 7 * np.exp(np.random.default_rng(seed).normal(0, 0.5, 20))
    triangle, baseline, _ = simulate(600 * WAVE, seed, median=median)
    # One duplicate is removed, which is no reason to remove hundreds.
    triangle.counts[10, 5:] -= 1
    result = nowcast(triangle, baseline)
    assert (result.adjusted >= 0.995 * triangle.reported).all()
    assert (limits(result.counts)[0] >= 0.95 * triangle.reported).all()


def test_connecticut_keeps_its_spring_peak(shared):
    fit = bm.estimate(
        shared / "data/us/weekly_deaths.csv.gz",
        "serfling",
        reports=shared / "data/us/snapshots.csv.gz",
        as_of="2020-07-10",
        start="2020-03-01",
        where={"state": "Connecticut"},
        overrides={"delay.kind": "adaptive", "delay.min_completeness": 0},
        jobs=1,
    )
    table = fit.table().set_index("date").dropna(subset="reported")
    assert (table["adjusted"] >= table["reported"]).all()
    peak = table.loc["2020-04-18"]
    assert peak["reported"] == 1267
    # The week ended with 1,361 deaths.
    assert peak["adjusted"] == pytest.approx(1361, rel=0.07)
    assert peak["adjusted_lower"] < 1361 < peak["adjusted_upper"]


def test_a_stall_in_a_register_of_batches_is_covered_and_named():
    triangle, baseline, final = stalled(has_had_batch=True)
    result = nowcast(triangle, baseline)
    lower, upper = limits(result.counts[:, STALLED].sum(axis=1))
    assert lower < 1.05 * triangle.reported[STALLED].sum()
    assert final[STALLED].sum() < upper
    assert error(result.adjusted[STALLED], final[STALLED]) < 0.12
    # The stall does not drag down the weeks that follow it.
    assert error(result.adjusted[-5:], final[-5:]) < 0.05
    shares = triangle.reported / result.adjusted
    assert result.completeness[STALLED] == pytest.approx(shares[STALLED], abs=0.01)
    note = held_back_note(result)
    assert (note.warn, note.periods) == (True, (str(WEEKS[-9]), str(WEEKS[-6])))


@pytest.mark.parametrize(("has_had_batch", "keys"), [(False, {}), (True, {"held_back": 0})])
def test_a_shortfall_is_real_without_past_batches_or_if_the_user_says_so(has_had_batch, keys):
    triangle, baseline, final = stalled(has_had_batch)
    result = nowcast(triangle, baseline, **keys)
    assert (result.adjusted[STALLED] < 0.8 * final[STALLED]).all()
    # Only the user's word makes a warning needless.
    note = held_back_note(result)
    assert note.cases == (0 if keys else 4)
    assert ("No batch was allowed for" in note.text) == (not keys)


@pytest.mark.parametrize("weeks", [3, 6, 10])
def test_a_first_halt_of_all_reports_is_no_fall_in_deaths(weeks):
    triangle, baseline, final = simulate(200)
    # In the last snapshots only a twentieth of the new reports of every period gets through.
    before = np.nan_to_num(triangle.counts[:, [-weeks - 1]])
    triangle.counts[:, -weeks:] = (before + (triangle.counts[:, -weeks:] - before) / 20).round()
    result = nowcast(triangle, baseline)
    assert result.adjusted[-weeks:].sum() == pytest.approx(final[-weeks:].sum(), rel=0.25)
    assert "probability of 90%" in held_back_note(result).detail


def test_a_deep_fall_stays_real_while_earlier_periods_go_on_growing():
    triangle, baseline, final = simulate(np.r_[np.full(54, 2000), np.full(6, 400)])
    result = nowcast(triangle, baseline)
    assert result.adjusted[-6:].sum() == pytest.approx(final[-6:].sum(), rel=0.15)
    assert "No batch was allowed for" in held_back_note(result).text


@pytest.mark.parametrize("has_had_batch", [False, True])
@pytest.mark.parametrize(("weeks", "share"), [(1, 0.1), (1, 0), (3, 0)])
def test_a_halt_in_the_newest_weeks_is_no_fall_in_deaths(has_had_batch, weeks, share):
    triangle, baseline, final = simulate(1000)
    triangle.counts[-weeks:] *= share
    triangle.counts[36:40, :6] *= 0.6 if has_had_batch else 1
    result = nowcast(replace(triangle, counts=triangle.counts.round()), baseline)
    assert result.adjusted[-weeks:] == pytest.approx(final[-weeks:], rel=0.2)
    assert limits(result.counts[:, -weeks:].sum(axis=1))[1] > final[-weeks:].sum()


@pytest.mark.parametrize(("periods", "short", "share"), [(60, [-6], 0), (26, range(-12, -4), 0.6)])
def test_an_empty_week_and_a_long_stall_are_shortfalls(periods, short, share):
    triangle, baseline, final = simulate(1000, dates=WEEKS[-periods:])
    triangle.counts[short] *= share
    triangle.counts[-24:-20, :6] *= 0.1 if share == 0 else 0.6
    result = nowcast(replace(triangle, counts=triangle.counts.round()), baseline)
    assert held_back_note(result).cases == len(short)
    assert result.adjusted[short] == pytest.approx(final[short], rel=0.25)


def test_a_baseline_that_is_too_high_throughout_makes_no_shortfall():
    triangle, baseline, _ = simulate(1000)
    triangle.counts[36:40, :6] *= 0.6
    assert not prepare(triangle, 1.5 * baseline, AdaptiveDelay()).shortfalls.is_short.any()


@pytest.mark.parametrize("mean", [30, 3000])
@pytest.mark.parametrize("has_fallen", [False, True])
def test_settled_weeks_gain_no_deaths_on_average(mean, has_fallen):
    triangle, baseline, final = simulate(mean, median=0.7)
    triangle.counts[10, :5] += has_fallen
    result = nowcast(triangle, baseline)
    assert result.adjusted[:40].sum() == pytest.approx(final[:40].sum(), rel=0.002)


def test_tiny_series_add_up_to_their_backlog():
    backlogs = []
    for seed in range(20):
        triangle, baseline, _ = simulate(1, seed, WEEKS[-30:], WEEKS[-30:] + 6 * ONE_DAY)
        backlogs.append((nowcast(triangle, baseline).adjusted - triangle.reported).sum())
    true_mean = (1 - reported_share(np.arange(30) + 9.5 / 7)).sum()
    assert np.mean(backlogs) == pytest.approx(true_mean, rel=0.3)


def test_the_point_of_a_vague_nowcast_does_not_hang_on_one_draw():
    triangle, baseline, _ = simulate(300, dates=WEEKS[-4:], snapshots=FRIDAYS[-2:], median=8)
    result = AdaptiveDelay().nowcast(triangle, baseline * np.nan, start(chains=4, draws=500))
    newest = result.counts[:, -1]
    assert newest.mean() < np.quantile(newest, 0.75)
    assert newest.max() < 0.02 * newest.sum()


def test_counts_that_have_hardly_changed_may_be_corrected_either_way():
    triangle, baseline, final = simulate(80, median=0.01)
    result = nowcast(triangle, baseline)
    lower, upper = limits(result.counts[:, -6:])
    assert ((lower < final[-6:]) & (final[-6:] < upper)).all()
    assert result.adjusted == pytest.approx(final, rel=0.01)
    exact = nowcast(triangle, baseline, revision_sd=0)
    assert (exact.counts >= triangle.reported).all()


def test_only_a_lasting_fall_of_a_fair_size_is_deep():
    triangle, *_ = simulate(1000)
    triangle.counts[5, 3] -= 300  # Made good.
    triangle.counts[6, 3] *= 10  # A typing error.
    triangle.counts[7] = np.where(np.arange(20) < 4, 3, 2)
    assert deepest_fall(triangle) == pytest.approx(0.001, rel=0.05)
    triangle.counts[8] = np.where(np.arange(20) < 4, 1250, 1000)
    assert deepest_fall(replace(triangle)) == 0.2


def test_rounding_is_seen_in_counts_from_which_recurring_falls_were_taken():
    triangle, baseline, _ = simulate(2000, median=0.3)
    triangle.counts[triangle.delays < 6] *= 1.05
    rounded = replace(triangle, counts=5 * np.round(triangle.counts / 5))
    series = prepare(rounded, baseline, AdaptiveDelay())
    assert series.revisions.recurring.any()
    assert series.cells.rounding_unit == 5


def test_recurring_falls_are_taken_out_of_a_shared_register_too():
    triangle, baseline, final = simulate(2000, median=0.3)
    triangle.counts[triangle.delays < 6] *= 1.05
    triangle = replace(triangle, counts=triangle.counts.round(), register=3 * triangle.counts)
    series = prepare(triangle, baseline, AdaptiveDelay(shared=True))
    assert np.abs(series.shared_mean[-6:-1]).max() < 0.002
    assert error(nowcast(triangle, baseline, shared=True).adjusted[-6:], final[-6:]) < 0.005
