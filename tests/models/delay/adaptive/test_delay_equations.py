"""The covariances are those of the equations that open `model.py`, written out here by loops."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import quad

import bayesmort as bm
from bayesmort.inference.groups import grouped_series
from bayesmort.inference.request import Request
from bayesmort.models.delay.adaptive import AdaptiveDelay
from bayesmort.models.delay.adaptive.prepared import prepare

KEYS = AdaptiveDelay(window=4)


@pytest.fixture(scope="module")
def series():
    data = bm.simulate(regions={"Simulated town": 300}, weeks=9, delay_variation=0.3, seed=1)
    plan = Request(data.deaths, reports=data.reports, start=data.start).plan()
    triangle = next(grouped_series(plan)).triangle
    return prepare(triangle, np.full(len(triangle.dates), 300.0), KEYS)


def correlation(points, memory):
    return np.exp(-np.abs(np.subtract.outer(points, points)) / memory)


def b(series, age):
    return series.pilot.pace.curves[0, np.clip(age, 0, 728)]


def h(log_backlog):
    odds = np.expm1(log_backlog)
    return odds / (odds + KEYS.straggler_share / (1 - KEYS.straggler_share))


def rows_of(series, effect):
    """Return (g, d) for an effect e(t, s) on the log backlog."""
    cells, pairs = series.cells, series.cells.growth
    g = np.zeros(len(cells))
    for i, t in enumerate(pairs.period):
        change = effect(t, pairs.snapshot[i]) - effect(t, pairs.next_snapshot[i])
        g[cells.cell_of[i]] += cells.weights[i] * change
    latest = series.triangle.latest_snapshot
    return np.r_[g, [effect(t, latest[t]) for t in series.departures.periods]]


def changing_rates(series):
    cells, pairs, ages = series.cells, series.cells.growth, series.departures.ages
    days = (series.triangle.snapshots - series.triangle.snapshots[-1]).astype(float)
    ahead = [0, *np.geomspace(7, 728, 12).round().astype(int)]
    # Each stretch of growth has a row, a size, a time and a log age.
    stretches = []
    for cell in range(len(cells)):
        i = cells.cell_of == cell
        before, after, w = pairs.age_before[i], pairs.age_after[i], cells.weights[i]
        time = w @ (days[pairs.snapshot[i]] + days[pairs.next_snapshot[i]]) / 2
        size = w @ (b(series, before) - b(series, after))
        stretches.append((cell, size, time, w @ np.log((before + after) / 2 + 4)))
    for row, a in enumerate(ages, len(cells)):
        for start, end in pairwise(ahead):
            size, middle = b(series, a + start) - b(series, a + end), (start + end) / 2
            stretches.append((row, size, middle, np.log(a + middle + 4)))

    _, _, times, taus = np.transpose(stretches)
    time_knots = np.r_[np.linspace(times.min(), 0, 15), ahead[1:]]
    tau_knots = np.linspace(taus.min(), taus.max(), 8)
    loadings = np.zeros((len(cells) + len(ages), len(time_knots) * 8))
    for row, size, time, tau in stretches:
        in_time = [np.interp(time, time_knots, unit) for unit in np.eye(len(time_knots))]
        in_age = [np.interp(tau, tau_knots, unit) for unit in np.eye(8)]
        loadings[row] += size * np.kron(in_time, in_age)
    return loadings @ np.kron(correlation(time_knots, 28), correlation(tau_knots, 1)) @ loadings.T


@pytest.mark.parametrize("scale", ["stall_sd", "last_stall_sd", "drift_sd", "cohort_sd"])
def test_effects_on_the_backlog(series, scale):
    def profile(t, s):
        a = series.pilot.ages[t, s]
        u = 1 - np.exp(-b(series, a))
        f = min(2 * u, 1) if a < 7 else 1 - np.exp(b(series, a) - b(series, a - 7))
        return {"drift_sd": u * h(b(series, a)), "cohort_sd": u}.get(scale, f)

    by_period = scale == "cohort_sd"
    weeks = (series.triangle.dates if by_period else series.triangle.snapshots).astype(float) / 7
    loadings = np.transpose(
        [
            rows_of(series, lambda t, s, k=k: profile(t, s) if (t if by_period else s) == k else 0)
            for k in range(len(weeks))
        ]
    )
    covariance = correlation(weeks, 1.2 if scale == "stall_sd" else KEYS.memory)
    if scale == "last_stall_sd":
        covariance = np.diag(weeks == weeks[-1])
    found = series.departures.unit_covariances()[scale]
    np.testing.assert_allclose(found, loadings @ covariance @ loadings.T, atol=1e-12)


def test_the_changing_rates(series, monkeypatch):
    found = series.departures.fixed_covariance()
    monkeypatch.setattr("bayesmort.models.delay.adaptive.departures._RATE_CHANGE", 0)
    found -= series.departures.fixed_covariance()
    np.testing.assert_allclose(found, 0.2**2 * changing_rates(series), atol=1e-12)


def test_the_scatter_still_to_come(series):
    def to_come(age):
        power = KEYS.scatter_power
        return quad(lambda x: h(x) * power * x ** (power - 1), 0, b(series, age))[0]

    ages = series.departures.ages
    expected = np.zeros((len(ages), len(ages)))
    for start, end in pairwise([0, *np.geomspace(7, 728, 12).round().astype(int)]):
        sd = np.sqrt([to_come(a + start) - to_come(a + end) for a in ages])
        common = correlation(np.log(ages + (start + end) / 2 + 4), 1)
        expected += 1.35**2 * np.outer(sd, sd) * (0.6 * common + 0.4 * np.eye(len(ages)))
    found, cells = series.departures.unit_covariances()["scatter"], len(series.cells)
    # The model tabulates the integral.
    np.testing.assert_allclose(found[cells:, cells:], expected, rtol=0.02, atol=1e-9)
    assert not found[:cells, cells:].any()


def test_a_linked_count_is_its_excess_less_its_backlog(series):
    cells, linked = len(series.cells), len(series.excess.dates)
    covariances = series.normal.covariances
    z, d, x = (
        covariances[:, cells : cells + linked],
        covariances[:, -2 * linked : -linked],
        covariances[:, -linked:],
    )
    poisson_noise = np.zeros_like(z)
    poisson_noise[0, :, cells : cells + linked] = np.diag(1 / series.working_means)
    np.testing.assert_allclose(z, x - d + poisson_noise, atol=1e-12)
