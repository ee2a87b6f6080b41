"""Every US area on every snapshot date: nowcasts against what is reported, and their sum."""

import warnings

import numpy as np
import pandas as pd
from nowcasts import read
from sources import DATA, US

import bayesmort as bm
from bayesmort.inference.workers.runner import run_all, usable_cores
from bayesmort.studies.backtest.scores import score

MODELS = ("farrington", "adaptive")
# One short chain makes the 34 runs of each model affordable. No week is withheld.
KEYS = {"sampler.chains": 1, "sampler.draws": 500, "sampler.tune": 200, "delay.min_completeness": 0}
LEAST_RATIO = 0.98
NEWEST_WEEKS = 8
# A day's sum is scored if the final counts were published at least this much later.
SETTLING = pd.Timedelta(weeks=24)


def past_falls(reports):
    """Return the largest share that each area's latest counts have lost since their highest.

    This does not use the models' own measure, which it is to check. A fall in a count below the
    area's median is taken as a share of that median, so that a small count excuses nothing.
    """
    counts = reports.dropna().sort_values("as_of").groupby(["state", "date"])["deaths"]
    highest, latest = counts.max(), counts.last()
    usual = latest.groupby("state").transform("median")
    return ((highest - latest) / np.maximum(highest, usual)).groupby("state").max()


def against_reported(fit, reports):
    """Return a row for each week that has both a reported count above zero and an estimate."""
    weeks = fit.table().dropna(subset="adjusted").query("reported > 0")
    return weeks[["state", "date"]].assign(
        ratio=weeks["adjusted"] / weeks["reported"], fall=weeks["state"].map(past_falls(reports))
    )


def summed(fit, deaths):
    """Score the newest weeks of the sum of the areas that have them all, and then their total."""
    adjusted = fit.table().pivot(index="date", columns="state", values="adjusted")
    adjusted = adjusted.dropna(how="all").tail(NEWEST_WEEKS).dropna(axis="columns")
    truth = deaths.pivot(index="date", columns="state", values="deaths").reindex_like(adjusted)
    truth = truth.dropna(axis="columns")
    whole = fit.select({"state": list(truth.columns)}).sum("state")
    table = whole.table()
    newest = table["date"].isin(truth.index).to_numpy()
    draws = whole.to_datatree()["posterior"]["adjusted"].values.reshape(-1, len(table))
    draws, point, observed = (
        np.concatenate([it, it.sum(axis=-1, keepdims=True)], axis=-1)
        for it in (
            draws[:, newest].astype(float),
            table["adjusted"].to_numpy()[newest],
            truth.sum(axis="columns").to_numpy(float),
        )
    )
    rows = pd.DataFrame({"date": [*truth.index, pd.NaT], "adjusted": point, "observed": observed})
    return rows.assign(**score(draws, observed, np.random.default_rng(0)), areas=truth.shape[1])


def replay(case):
    model, day, deaths, reports = case
    with warnings.catch_warnings(action="ignore"):
        fit = bm.estimate(
            deaths, model, reports=reports, as_of=day, start="2020-03-01", overrides=KEYS, jobs=1
        )
        return scored(fit, day, deaths, reports)


def scored(fit, day, deaths, reports):
    weeks = against_reported(fit, reports[reports["as_of"] <= day])
    # The first snapshot alone shows no growth, and gives no estimate.
    if weeks.empty or day + SETTLING > reports["as_of"].max():
        return weeks.assign(day=day), None
    return weeks.assign(day=day), summed(fit, deaths).assign(day=day)


def reported_row(weeks):
    under = weeks[weeks["ratio"] < LEAST_RATIO]
    return {
        "Nowcasts": f"{weeks.groupby(['state', 'day']).ngroups:,}",
        "Weeks": f"{len(weeks):,}",
        "Under 98%": len(under),
        "Of those, within a past fall": (1 - under["ratio"] <= under["fall"]).sum(),
        "Lowest ratio": f"{weeks['ratio'].min():.1%}",
    }


def sum_rows(sums):
    for name, own in sums.groupby(np.where(sums["date"].isna(), "Totals", "Weeks"), sort=False):
        errors = 100 * (own["adjusted"] / own["observed"] - 1)
        yield {
            "Of": f"{name}, {len(own)}",
            "50%": f"{100 * own['covered_50'].mean():.1f}",
            "95%": f"{100 * own['covered_95'].mean():.1f}",
            "Width": f"{(100 * (own['upper'] - own['lower']) / own['observed']).mean():.1f}",
            "Error": f"{errors.abs().mean():.2f}",
            "Bias": f"{errors.mean():.2f}",
            "Worst error": f"{errors.abs().max():.1f}",
        }


def every_snapshot():
    deaths, reports = (read(it.relative_to(DATA)) for it in US)
    days = reports["as_of"].drop_duplicates().sort_values()
    checked, sums = [], []
    for model in MODELS:
        runs = [(model, day, deaths, reports) for day in days]
        weeks, totals = zip(*run_all(replay, runs, len(runs), usable_cores(None)), strict=True)
        label = {"Model": f"`{model}`"}
        checked.append(label | reported_row(pd.concat(weeks)))
        sums += [label | row for row in sum_rows(pd.concat(totals))]
    yield "reported", checked
    yield "summed-nowcasts", sums
