"""Each way of drawing directly is broken in turn, and the run must say so."""

import warnings

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.models.baseline.farrington import fast as weekly
from bayesmort.models.baseline.regression.fast import RegressionPosterior
from bayesmort.models.baseline.residuals import fast as residuals
from bayesmort.models.delay.brookmeyer.fast import HazardPosterior
from bayesmort.sampling import smc

TOWN = bm.simulate(regions={"Simulated town": 3000}, weeks=12, delay_variation=0.5)


def doubtful(fault, model="farrington", **overrides):
    with pytest.warns(bm.SamplerWarning, match=f"{fault}.*sampler.method = nuts"):
        fit = bm.estimate(
            TOWN.deaths, model, reports=TOWN.reports, start=TOWN.start, overrides=overrides
        )
    checks = fit.diagnostics().iloc[0]
    assert not checks["healthy"]
    assert checks["ess_bulk"] < 200
    assert fit.notes().astype(str).stack().str.contains("Sampling is doubtful").any()
    return fit


@pytest.mark.parametrize("copies", [1, 5])
def test_particles_that_collapse(monkeypatch, tmp_path, copies):
    def collapsed(log_densities, prior_points, rng):
        points, _ = smc.sample_smc(log_densities, prior_points, rng)
        return points[rng.integers(copies, size=len(points))], 0.0

    monkeypatch.setattr(residuals, "sample_smc", collapsed)
    fit = doubtful(f" {copies} distinct posterior draw")
    assert fit.diagnostics()["ess_bulk"].item() == pytest.approx(copies, rel=0.05)
    fit.report(tmp_path / "report.html")
    assert "Sampling is doubtful" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_particles_that_never_move(monkeypatch):
    monkeypatch.setattr(smc, "_MOST_MOVES", 0)
    doubtful("100% of them never moved")


def test_proposals_that_are_too_wide_to_be_accepted(monkeypatch):
    propose = RegressionPosterior._propose

    def worse_each_time(self, rng, draws, calls=[]):  # noqa: B006
        calls.append(None)
        proposals = propose(self, rng, draws)
        proposals[:, -1] -= 8 * len(calls)
        return proposals

    monkeypatch.setattr(RegressionPosterior, "_propose", worse_each_time)
    doubtful("100% of them never moved", "serfling")


def test_a_weekly_grid_that_misses_the_posterior(monkeypatch):
    cells = weekly._cells
    monkeypatch.setattr(weekly, "_cells", lambda low, high, n: cells(low, (low + high) / 2, n))
    doubtful("of the mass at a grid's edge")


def test_a_regressions_grid_that_ends_too_soon(monkeypatch):
    monkeypatch.setattr("bayesmort.models.baseline.regression.fast._LARGEST_LOG_DISPERSION", 0.2)
    doubtful("of the mass at a grid's edge", "serfling")


def test_reports_that_a_prior_pushes_off_their_grid():
    keys = {"dispersion_mean": -10, "dispersion_sd": 0.1, "dispersion_spread": 0.2}
    doubtful("at a grid's edge", **{f"delay.priors.{key}": it for key, it in keys.items()})


def test_hazards_that_repeat(monkeypatch):
    draw = HazardPosterior.draw

    def repeated(self, rng, draws):
        return {name: it[np.arange(draws) % 7] for name, it in draw(self, rng, draws).items()}

    monkeypatch.setattr(HazardPosterior, "draw", repeated)
    doubtful("7 distinct")


def test_a_mean_that_is_floored_at_zero_in_most_draws_is_no_collapse():
    dates = pd.date_range("2013-01-06", "2020-12-27", freq="7D")
    counts = np.random.default_rng(0).poisson(np.where(dates < "2018", 0.1, 0))
    deaths = pd.DataFrame({"date": dates, "deaths": counts})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bm.DataWarning)
        warnings.simplefilter("error", bm.SamplerWarning)
        fit = bm.estimate(deaths, "abs-2022", start="2020-01-01", mode="bayesian")
    assert fit.diagnostics()["healthy"].all()
