"""Every run warns of figures that contradict their own data or draws, whatever the model."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

import bayesmort as bm
from bayesmort.parts import Baseline, Delay, Forecast, Nowcast
from bayesmort.results.contradictions import FAULTS

CODES = {"below-reported", *FAULTS}
QUICK = {"sampler.draws": 250, "sampler.paired_draws": 1000}


class Flat(Baseline):
    """Poisson counts about the last year's mean, and then `fault(forecast)`."""

    kind: str = "flat"
    fault: object = None

    def forecast(self, history, run):
        first, size = history.first_target, len(history.targets)
        expected = np.full(size, history.deaths[first - 52 : first].mean())
        sound = Forecast(expected=expected, counts=run.rng.poisson(expected, (run.draws, size)))
        return sound if self.fault is None else self.fault(sound)


class Late(Delay):
    """A `backlog(rng, shape)` in each of the last ten weeks, and then `fault(nowcast)`."""

    kind: str = "late"
    min_completeness: float = 0
    backlog: object = lambda rng, shape: rng.poisson(30, shape)
    point: object = np.mean
    fault: object = None

    def nowcast(self, triangle, expected, run):
        counts = np.tile(triangle.reported, (run.draws, 1))
        counts[:, -10:] += self.backlog(run.rng, (run.draws, 10))
        adjusted = self.point(counts, axis=0)
        completeness = (triangle.reported + 1e-9) / (adjusted + 1e-9)
        sound = Nowcast(adjusted=adjusted, completeness=completeness, counts=counts)
        return sound if self.fault is None else self.fault(sound)


@pytest.fixture(scope="module")
def town():
    return bm.simulate(regions={"Town": 400}, years=2, weeks=20, seed=1)


def raised(action):
    """Return what an action returns, and the contradictions that it warns of."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = action()
    details = [it.message.details for it in caught if it.category is bm.DataWarning]
    return result, [it for it in details if it["code"] in CODES]


def run(data, baseline=None, delay=None, mode="bayesian"):
    model = bm.Model(baseline=baseline or Flat(), delay=delay or Late())
    reports = None if delay is None else data.reports
    arguments = {"reports": reports, "start": data.start, "mode": mode, "overrides": QUICK}
    return raised(lambda: bm.estimate(data.deaths, model, jobs=1, **arguments))


def codes(found):
    return {it["code"] for it in found}


def lowered(share):
    """Return a fault that lowers the final count of a complete week, in its point and draws."""

    def fault(nowcast):
        factor = np.where(np.arange(len(nowcast.adjusted)) == len(nowcast.adjusted) - 15, share, 1)
        counts = nowcast.counts * factor
        counts += np.where(factor < 1, np.resize([-1, 1], len(counts))[:, None], 0)
        return replace(nowcast, adjusted=nowcast.adjusted * factor, counts=counts)

    return fault


def test_sound_models_of_ones_own_pass(town):
    assert run(town, Flat(), Late())[1] == []


def test_a_count_below_the_reported_one_is_named(town):
    fit, (found,) = run(town, delay=Late(fault=lowered(0.97)))
    week = fit.table().iloc[-15]
    assert found["code"] == "below-reported"
    assert found["periods"] == [str(week["date"].date())] * 2
    assert f"for {week['reported']:.0f} reported" in found["cause"]
    assert run(town, delay=Late(fault=lowered(0.985)))[1] == []


@pytest.mark.parametrize(("share", "expected"), [(0.92, set()), (0.85, {"below-reported"})])
def test_a_count_may_fall_as_far_as_another_has(town, share, expected):
    reports = town.reports.astype({"deaths": float})
    is_earlier = (reports["date"] == town.start) & (reports["as_of"] < reports["as_of"].max())
    reports.loc[is_earlier, "deaths"] = np.round(reports.loc[is_earlier, "deaths"] / 0.88)
    found = run(replace(town, reports=reports), delay=Late(fault=lowered(share)))[1]
    assert codes(found) == expected


def test_stretched_limits_do_not_hide_a_point_that_is_off_its_draws(town):
    fit, found = run(town, delay=Late(point=lambda counts, axis: 1.2 * counts.mean(axis)))
    table = fit.table()
    assert table["adjusted"].between(table["adjusted_lower"], table["adjusted_upper"]).all()
    assert "point-off-draws" in codes(found)


def test_the_mean_of_a_rare_batch_passes_though_it_is_above_the_interval_of_its_draws(town):
    fit, found = run(town, delay=Late(backlog=lambda rng, shape: 900 * (rng.random(shape) < 0.01)))
    week = fit.table().iloc[-1]
    assert week["reported"] + 2 < week["adjusted"] == week["adjusted_upper"]
    assert found == []


def test_a_heavy_upper_tail_does_not_excuse_a_point_below_the_draws(town):
    def backlog(rng, shape):
        return rng.poisson(30, shape) + 100_000 * (rng.random(shape) < 0.005)

    found = run(town, delay=Late(backlog=backlog, point=np.min))[1]
    assert any("adjusted" in it["cause"] for it in found if it["code"] == "point-off-draws")


def test_a_shift_that_no_week_shows_is_found_in_the_total(town):
    _, (found,) = run(town, Flat(fault=lambda it: replace(it, expected=it.expected + 8)))
    assert found["code"] == "point-off-draws"
    assert "total" in found["cause"]


def test_medians_that_pass_in_each_area_are_found_in_their_sum_and_its_rate():
    data = bm.simulate(regions={f"Area {it}": 1 for it in range(20)}, years=2, weeks=20, seed=2)
    delay = Late(backlog=lambda rng, shape: rng.poisson(0.15, shape), point=np.median)
    fit, found = run(data, delay=delay)
    assert found == []
    summed, found = raised(lambda: fit.sum("region"))
    assert codes(found) == {"point-off-draws"}
    assert "point-off-draws" in set(summed.notes()["code"])
    weights = dict.fromkeys(fit.strata["region"], 1)
    _, found = raised(lambda: fit.standardised_rates(weights, over="region"))
    assert codes(found) == {"point-off-draws"}

    fit, _ = run(data, delay=delay.model_copy(update={"point": np.mean}))
    assert raised(lambda: fit.sum("region"))[1] == []
    assert raised(lambda: fit.standardised_rates(weights, over="region"))[1] == []


@pytest.mark.parametrize(
    ("below", "above", "code"),
    [
        (40, -40, "limits-out-of-order"),
        (10, 90, "limits-out-of-order"),
        (np.nan, 40, "limits-out-of-order"),
        (0, 0, "zero-width"),
    ],
)
def test_faulty_limits_are_found_without_making_the_draws(town, below, above, code):
    def never():
        raise AssertionError("the draws were made")

    def fault(it):
        return replace(it, counts=never, limits=(it.expected + below, it.expected + above))

    assert codes(run(town, Flat(fault=fault), mode="frequentist")[1]) == {code}


def test_a_backlog_without_uncertainty_is_found_in_weeks_or_else_in_their_total(town):
    for deaths, is_total in ((5, False), (0.5, True)):
        _, (found,) = run(town, delay=Late(backlog=lambda rng, shape, deaths=deaths: deaths))
        assert found["code"] == "zero-width"
        assert ("total" in found["cause"]) == is_total


@pytest.mark.parametrize("mode", ["bayesian", "frequentist"])
def test_real_reports_raise_none(shared, mode):
    # These have stalled, been revised down, or have suppressed counts.
    states = ["Alaska", "Connecticut", "North Carolina", "Vermont", "Wyoming"]
    arguments = {"as_of": "2020-07-10", "start": "2020-03-01", "where": {"state": states}}
    keys = QUICK | {"delay.min_completeness": 0}
    reports = shared / "data/us/snapshots.csv.gz"
    fit, found = raised(lambda: bm.nowcast(reports, mode=mode, overrides=keys, jobs=1, **arguments))
    assert found + raised(lambda: fit.sum("state"))[1] == []
