import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.errors import UnusableSeries
from bayesmort.parts import Baseline, Forecast

FEW = {"sampler.draws": 250, "sampler.paired_draws": 1000}


@pytest.fixture(scope="module")
def data():
    return bm.simulate(regions={"Simulated $city$": 400, "Simulated hamlet": 5}, weeks=20, seed=2)


class Known(Baseline):
    """Noise of variance 900 about a mean that is uncertain by 10 in all weeks alike."""

    bias: float = 0.0

    def forecast(self, history, run):
        size = np.nanmean(history.deaths)
        if self.bias < 0 and run.mode == "bayesian" and size > 100:
            raise UnusableSeries("it is too large.")
        point = np.full(len(history.targets), size * (1 + self.bias * (run.mode == "bayesian")))
        mean = point + run.rng.normal(0, 10, (run.draws, 1))
        return Forecast(expected=point, mean=mean, counts=run.rng.normal(mean, 30))


def test_gaps_and_ratios_are_those_of_two_estimates(data):
    # The variances' sum misses the total's by chance correlations: 1.6% with 4,000 draws.
    draws = FEW | {"sampler.draws": 1000}
    given = {"reports": data.reports, "start": data.start, "overrides": draws, "jobs": 1}
    result = bm.parity(data.deaths, **given)
    ours, theirs = (
        bm.estimate(data.deaths, mode=it, **given) for it in ("bayesian", "frequentist")
    )

    def width(table):
        return table["excess_upper"] - table["excess_lower"]

    table, totals = result.table(), result.totals()
    assert result.passed
    assert totals["checked"].tolist() == [True, False]
    np.testing.assert_allclose(
        table["expected_gap"], ours.table()["expected"] - theirs.table()["expected"]
    )
    np.testing.assert_allclose(
        table["excess_width_ratio"], width(ours.table()) / width(theirs.table())
    )
    assert totals["excess_width_ratio"][0] == pytest.approx(
        (width(ours.totals()) / width(theirs.totals()))[0]
    )
    assert totals["excess_variance"][0] == pytest.approx(
        float(ours.total_draws()["excess"][:, 0].var()), rel=0.1
    )
    last = table[table["checked"]].dropna(subset="delay_share")["delay_share"]
    assert last.iloc[-1] > 10 * last.iloc[0]


def test_variance_is_split_into_its_known_sources(data):
    result = bm.parity(data.deaths, Known(), start=data.start, jobs=1)
    assert result.table()["baseline_share"].mean() == pytest.approx(0.1, abs=0.01)
    assert result.totals()["baseline_share"][0] == pytest.approx(2000 / 2900, abs=0.03)
    assert (result.totals()["delay_share"] == 0).all()


def test_the_tolerance_decides(data):
    given = {"start": data.start, "overrides": FEW, "jobs": 1}
    result = bm.parity(data.deaths, Known(bias=0.006), **given)
    assert not result.passed
    assert result.checks()["largest_gap_percent"][0] == pytest.approx(0.6)
    assert bm.parity(data.deaths, Known(bias=0.006), expected_tolerance=0.7, **given).passed


def test_a_series_that_one_mode_cannot_fit_fails(data):
    with pytest.warns(bm.DataWarning) as caught:
        result = bm.parity(data.deaths, Known(bias=-0.001), start=data.start, jobs=1)
    assert any("Only one mode" in str(it.message) for it in caught)
    assert not result.passed


def test_checking_nothing_is_no_pass(data):
    with pytest.raises(bm.InputError, match="nothing would be checked"):
        bm.parity(data.deaths, start=data.start, min_deaths=1e4, jobs=1)
    with pytest.raises(bm.InputError, match="min_share"):
        bm.parity(data.deaths, min_share=99)


def test_command_writes_its_results_and_exits_with_one_past_the_tolerance(data, cli, tmp_path):
    data.deaths.to_csv(tmp_path / "deaths.csv", index=False)
    given = ("--start", data.start, "--jobs", 1, "--expected-tolerance", 0, "--out", tmp_path)
    outcome = cli("parity", tmp_path / "deaths.csv", *given)
    assert outcome.code == 1
    assert "FAILED" in outcome.out
    assert pd.read_csv(tmp_path / "parity_checks.csv")["passed"].tolist() == [False, True]
    assert (tmp_path / "parity.png").read_bytes().startswith(b"\x89PNG")


def test_real_reports_pass(shared, cli, tmp_path):
    folder = shared / "data/us"
    outcome = cli(
        *("parity", folder / "weekly_deaths.csv.gz", "--reports", folder / "snapshots.csv.gz"),
        *("--as-of", "2020-09-18", "--start", "2020-01-04", "--model", "statcan-2021"),
        *("--where", "state=Alaska", "--where", "state=North Carolina"),
        *("--jobs", 1, "--out", tmp_path),
    )
    assert outcome.code == 0
    assert (pd.read_csv(tmp_path / "parity_checks.csv")["periods"] > 50).all()
