"""Simulated triangles whose final counts are known, and quick nowcasts of them."""

import numpy as np

from bayesmort.data.calendars import ONE_DAY, mean_days
from bayesmort.data.series import Triangle
from bayesmort.inference.part_runs import PartRun
from bayesmort.models.delay.adaptive import AdaptiveDelay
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
    length = mean_days(frequency)
    days = (snapshots - dates[:, None]).astype(int).clip(0) + length / 2
    share = reported_share(days / 7, median)
    share = np.maximum.accumulate(share, axis=1)
    counts = rng.multinomial(final, np.diff(share, prepend=0, append=1)).cumsum(axis=1)[:, :-1]
    counts = np.where(dates[:, None] <= snapshots, counts, np.nan)
    baseline = np.full(len(dates), float(np.ravel(mean)[0]))
    return Triangle(dates, snapshots, counts, frequency=frequency), baseline, final


def start(mode="bayesian", chains=1, draws=200):
    sampler = Sampler(chains=chains, draws=draws, tune=150)
    return PartRun(mode, chains * draws, 0.95, (1,), sampler)


def nowcast(triangle, baseline, **keys):
    return AdaptiveDelay(**keys).nowcast(triangle, baseline, start())


def error(counts, final):
    return np.abs(counts / final - 1).mean()
