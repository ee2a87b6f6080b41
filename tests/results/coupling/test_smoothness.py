"""Coupling changes by degrees with the sizes, number and length of the series."""

from dataclasses import replace

import numpy as np
import pytest

import bayesmort as bm
from bayesmort.parts import Labelled
from bayesmort.results.coupling import reordering
from bayesmort.results.coupling.correlations import baseline_bands, delay_bands, unit_rows
from bayesmort.results.coupling.past import Past
from bayesmort.results.draws import DrawStore
from tests.places import START, monthly

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.DataWarning")


def correlation(band):
    first, second = unit_rows(band.factor)[:2]
    return first @ second


def with_array(record, group, **arrays):
    old = record.groups[group]
    new = {name: Labelled(old[name].dims, values) for name, values in arrays.items()}
    return replace(record, groups=record.groups | {group: old | new})


@pytest.fixture(scope="module")
def pair():
    return bm.estimate(monthly([300, 300])[0], "serfling", start=START, jobs=1)._record


def test_no_ratio_of_sizes_switches_the_shared_drift_on(pair):
    found = []
    for ratio in np.geomspace(1, 10, 50):
        store = DrawStore()
        for series, scale in enumerate((1, ratio)):
            store.put("expected", series, scale * pair.stored("expected", series))
        past = Past(replace(pair, store=store), np.arange(2))
        found.append(correlation(baseline_bands(past)[0]))
    assert np.abs(np.diff(found)).max() < 0.05


def test_no_length_of_history_switches_the_correlation_on():
    deaths = bm.simulate(regions={"A": 20000, "B": 30000}, shock_sharing=0.9, weeks=4)
    record = bm.estimate(deaths.deaths, start=deaths.start, mode="frequentist", jobs=1)._record
    counts, found = record.filled_counts(), []
    for weeks in range(40, 70):
        known = np.where(np.arange(counts.shape[1]) >= counts.shape[1] - 4 - weeks, counts, np.nan)
        past = Past(with_array(record, "observed_data", deaths=known), np.arange(2))
        found.append(correlation(baseline_bands(past)[0]))
    assert min(found) > 0.5
    assert np.abs(np.diff(found)).max() < 0.15


def test_independent_registrars_come_apart_by_degrees_as_snapshots_accrue(pair):
    rng, found = np.random.default_rng(0), []
    series = 40
    reported = rng.poisson(100, (series, 30)).cumsum(axis=1)
    for snapshots in range(1, 31):
        days = np.datetime64("2020-01-01") + 7 * np.arange(snapshots)
        cells = {
            "series_index": np.arange(series).repeat(snapshots),
            "date": np.zeros(series * snapshots),
            "as_of": np.tile(days, series),
            "deaths": reported[:, :snapshots].ravel(),
        }
        reports = {name: Labelled(("cell",), values) for name, values in cells.items()}
        [band] = delay_bands(
            replace(pair, groups=pair.groups | {"reports": reports}), np.arange(series)
        )
        found.append((unit_rows(band.factor).mean(axis=0) ** 2).sum())
    assert found[0] == pytest.approx(1)
    assert found[-1] < 0.15
    assert np.abs(np.diff(found)).max() < 0.35
    assert np.abs(np.diff(found[4:])).max() < 0.08


def test_series_beyond_the_sources_keep_their_covariance():
    rng = np.random.default_rng(0)
    factor = unit_rows(rng.standard_normal((500, 2000)) + 0.1 * rng.standard_normal(2000))
    for count in (2, 99, 100, 101, 102, 150, 500):
        loadings = reordering._loadings(factor[:count], np.ones(count))
        variance = (loadings.sum(axis=0) ** 2).sum() + (1 - (loadings**2).sum(axis=1)).sum()
        assert variance == pytest.approx((factor[:count].sum(axis=0) ** 2).sum(), rel=0.01)
