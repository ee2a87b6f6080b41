"""Agencies' presets: their gaps from the published figures, and the coverage of their intervals."""

import pandas as pd
from sources import DATA

import bayesmort as bm

PRESETS = ("euromomo", "who-2022", "abs-2022", "eurostat", "ons-2024", "arima")


def official(name):
    return pd.read_csv(DATA / f"official/{name}.csv.gz", parse_dates=["date"])


def beside(deaths, model, published, start="2020-01-01", **more):
    table = bm.estimate(deaths, model, start=start, mode="frequentist", **more).table()
    keys = [it for it in ("country", "age", "date") if it in published]
    return table.merge(published, on=keys, suffixes=("", "_published"))


def gaps():
    denmark = official("published_euromomo_denmark").dropna(subset="expected")
    deaths = denmark[["age", "date"]].assign(deaths=denmark["corrected"])
    keys = {"baseline.cutoff": "2013-09-29"}
    both = beside(deaths, "euromomo", denmark, "2008-06-22", overrides=keys)
    yield (
        "`euromomo`: EuroMOMO's test run on Denmark",
        f"Expected deaths within {both.eval('expected / expected_published - 1').abs().max():.0e}, "
        f"relative; z-scores within {both.eval('z_score - zscore').abs().max():.0e}",
    )
    published = official("published_who_spline_expected")
    both = beside(official("who_monthly_deaths"), "who-2022", published, end="2021-12-31")
    worst = both.eval("expected / expected_acm - 1").abs().groupby(both["country"]).max()
    yield (
        f"`who-2022`: {len(worst)} of {published['country'].nunique()} countries, 2020-2021",
        f"A country's largest gap is {worst.median():.3%} in the median and {worst.max():.1%} at "
        f"worst; {(worst < 1e-3).sum()} are within 0.1%",
    )
    published = official("published_abs_weekly")
    both = beside(published[["date", "deaths"]], "abs-2022", published)
    gap = both.eval("expected - expected_published").abs().max()
    yield "`abs-2022`: Australia, to February 2022", f"Within {gap:.2f} deaths"
    weeks = official("eurostat_weekly_age_sex").query("sex == 'Total' and age == 'Total'")
    published = official("published_eurostat_mexrt")
    both = beside(weeks[["country", "date", "deaths"]], "eurostat", published, end="2020-12-31")
    gap = both.eval("100 * excess / expected - percent").abs().max()
    yield f"`eurostat`: {both['country'].nunique()} countries, 2020", f"Within {gap:.2f} points"


def agencies():
    yield "agencies", [{"Against": against, "Result": result} for against, result in gaps()]
    deaths, rows = bm.read_deaths(DATA / "eurostat/weekly_deaths.csv.gz"), []
    for name in PRESETS:
        models = {mode: (name, mode) for mode in ("bayesian", "frequentist")}
        backtest = bm.backtest_baseline(deaths, models, origins=range(2013, 2020))
        scores = backtest.summary().set_index(["model", "target"])
        totals = backtest.table().query("model == 'bayesian' and target == 'total'")
        covered = scores["coverage_95"].map("{:.1f}".format)
        rows.append(
            {
                "Model": f"`{name}`",
                "Bias": f"{scores.loc[('bayesian', 'total'), 'bias']:.1f}",
                "Periods": covered["bayesian", "period"],
                "Totals": covered["bayesian", "total"],
                "Totals, 50%": f"{scores.loc[('bayesian', 'total'), 'coverage_50']:.1f}",
                "Totals above": f"{100 * totals.eval('observed > estimate').mean():.0f}",
                "Totals, frequentist": covered["frequentist", "total"],
            }
        )
    yield "agency-coverage", rows
