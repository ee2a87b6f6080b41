"""The account of every real table that can be read balances, through an estimate and its sums."""

import numpy as np
import pytest

import bayesmort as bm
from bayesmort.errors import UnusableSeries
from bayesmort.parts import Baseline, Forecast
from tests.tables import estimate, items, quietly

pytestmark = pytest.mark.slow
OPTIONS = {
    "USAstmfout.csv": {"weeks": "mmwr"},
    "cdc-fluview.csv": {"weeks": "mmwr"},
    "destatis.xlsx": {"sheet": "BL_*_Wochen_AG", "weeks": "iso"},
    "eurostat-browser.xlsx": {"sheet": "Sheet 1"},
    "ons-2019.xlsx": {"sheet": "Weekly figures 2019"},
    "ons-2020.xlsx": {"sheet": "Weekly figures 2020"},
    "rki.tsv": {"deaths": "Sterbefallzahl"},
    "statsnz-monthly.csv": {"missing": "95+"},
    "world_mortality.csv": {"frequency": "weekly"},
}


class RecentMean(Baseline):
    """A baseline that is quick, and takes the short tables too."""

    kind: str = "recent-mean"

    def forecast(self, history, run):
        recent = history.deaths[: history.first_target][-20:]
        if np.isnan(recent).all():
            raise UnusableSeries("it has no recent count.")
        expected = np.full(len(history.targets), np.nanmean(recent))
        return Forecast(
            expected=expected, counts=run.rng.poisson(expected, (run.draws, len(expected)))
        )


def test_the_account_of_every_table_balances(shared):
    read, summed = [], []
    for path in sorted((shared / "data").rglob("*.*")):
        try:
            table = quietly(bm.read_deaths, path, **OPTIONS.get(path.name, {}))
        except bm.InputError:
            continue
        if table.attrs["bayesmort"]["frequency"] == "yearly":
            # This baseline does not take years. Their account is tested with those that do.
            continue
        dates = table.dropna(subset="deaths")["date"].drop_duplicates().sort_values()
        start = dates.iloc[-min(len(dates) // 3, 20)]
        fit = estimate(table, RecentMean(), start=start, overrides={"sampler.draws": 20})
        assert items(fit)["in the estimate"] == pytest.approx(fit.totals()["adjusted"].sum())
        read.append(path.name)
        for stratum in fit.strata:
            try:
                whole = quietly(fit.sum, stratum)
            except bm.InputError:
                # Labels that overlap, or ages with a gap.
                continue
            assert items(whole)["in the input"] == items(fit)["in the input"]
            assert items(whole)["in the estimate"] == pytest.approx(
                whole.totals()["adjusted"].sum()
            )
            summed.append(path.name)
    assert len(read) >= 55 and len(set(summed)) >= 45
