"""Nowcasts of real registers, replayed and scored by each one's protocol."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from past_revisions import PastRevisions
from sources import CANADA, DATA, MAIN, PLAIN, SHORT_CHAINS, US

import bayesmort as bm
from bayesmort.inference.workers.runner import run_all, usable_cores
from bayesmort.studies.backtest.scores import score

ADAPTIVE = "`adaptive`"
SHARED = "`adaptive`, `shared`"
RULE = "Past revisions"
COUNTRIES, OTHER_COUNTRIES = "AT CH DE ES FR NL PL SE", "EE IT LU RO SI"
OTHER_DAYS = ["2021-09-14", "2022-01-18", "2022-06-28", "2022-11-01"]
OTHER_PROVINCES = [
    *("Newfoundland and Labrador", "Nova Scotia", "New Brunswick", "Manitoba"),
    *("Saskatchewan", "Alberta", "British Columbia"),
]
DAILY = {"frequency": "daily"}


@dataclass(frozen=True)
class Register:
    """One protocol.

    `scored` picks rows of a series' table, which has a `delay`. `truth` is indexed by the stratum
    and date, and holds sums of `span` periods. Scores are in counts or in percent of the truth.
    """

    name: str
    fit: Callable
    days: Sequence
    scored: Callable
    truth: pd.Series
    span: int = 1
    models: Sequence[str] = tuple(MAIN)


def read(name):
    table = pd.read_csv(DATA / name)
    dates = table.columns.intersection(["date", "as_of"])
    return table.astype(dict.fromkeys(dates, "datetime64[ns]"))


def latest(reports, stratum):
    return reports.sort_values("as_of").groupby([stratum, "date"])["deaths"].last()


def delays(first, last):
    return lambda table: table[table["delay"].between(first, last)]


def american():
    deaths, reports = (read(it.relative_to(DATA)) for it in US)
    fit = partial(bm.estimate, deaths, reports=reports, start="2020-01-04")
    days = ["2020-06-05", "2020-07-10", "2020-08-14", "2020-09-18"]
    truth = deaths.set_index(["state", "date"])["deaths"]
    return Register("US", fit, days, delays(0, 7), truth)


def european(name, countries, days=("2021-11-02", "2021-12-28", "2022-02-15", "2022-04-05")):
    deaths, reports = (read(f"eurostat/{it}.csv.gz") for it in ("weekly_deaths", "snapshots"))
    where = {"country": countries.split()}
    fit = partial(bm.estimate, deaths, reports=reports, start="2020-03-08", where=where)
    truth = latest(reports, "country")
    return Register(name, fit, days, lambda table: table.tail(6), truth, models=(RULE, *MAIN))


def german(name, is_national, every):
    reports = read("daily/germany_hosp_triangle.csv.gz")
    fit = partial(bm.nowcast, reports[(reports["age"] == "00+") == is_national], read=DAILY)
    truth = read("daily/germany_hosp_truth_7day.csv.gz").query("location == 'DE'")
    truth = truth.set_index(["age", "date"])["truth_40d"]
    targets = read("daily/germany_hosp_targets.csv.gz").query("location == 'DE' and scored == 1")
    wanted = targets.set_index(["age", "date", "as_of"]).index

    def scored(table):
        return table[table.set_index(wanted.names).index.isin(wanted)]

    days = pd.date_range("2021-11-22", "2022-04-29", freq=f"{every}D")
    return Register(name, fit, days, scored, truth, span=7)


def english():
    reports = read("daily/england_nhs_covid_daily_releases.csv.gz")
    releases = np.unique(reports["as_of"])
    days = releases[releases <= releases[-1] - np.timedelta64(42, "D")][14::25]
    fit = partial(bm.nowcast, reports, read=DAILY)
    return Register("England", fit, days, delays(1, 14), latest(reports, "region"))


def canadian(name, regions):
    days = ["2020-09-24", "2020-10-28", "2020-11-26"]
    releases = [DATA / f"canada/13100768-eng_{day}.zip" for day in days]
    where = {"region": regions, "age": "all ages", "sex": "Both sexes"}
    fit = partial(bm.estimate, releases[-1], reports=releases, start="2020-03-07", where=where)
    truth = bm.read_deaths(CANADA, where=where).set_index(["region", "date"])["deaths"]
    return Register(name, fit, days[-1:], lambda table: table.tail(8), truth)


def replay(case):
    """Return the scored periods of one nowcast, and each series' total of them."""
    register, label, day = case
    model, mode = MAIN.get(label, MAIN[ADAPTIVE])
    if label == RULE:
        model, mode = bm.Model(delay=PastRevisions()), "frequentist"
    if label == PLAIN:
        model = bm.load_model("plain", SHORT_CHAINS)
    overrides = {"delay.min_completeness": 0} | ({"delay.shared": True} if label == SHARED else {})
    with warnings.catch_warnings(action="ignore"):
        fit = register.fit(model, as_of=day, mode=mode, overrides=overrides, jobs=1)
    stratum, rng = register.truth.index.names[0], np.random.default_rng(0)
    tables = []
    for name in fit.strata[stratum]:
        series = fit.select({stratum: name})
        table = series.table().assign(as_of=pd.Timestamp(day))
        table["delay"] = (table["as_of"] - table["date"]) // table["date"].diff().min()
        table[["reported", "adjusted"]] = (
            table[["reported", "adjusted"]].rolling(register.span).sum()
        )
        table["observed"] = register.truth.reindex(table.set_index([stratum, "date"]).index).values
        rows = register.scored(table.dropna(subset="reported"))
        rows = rows.dropna(subset=["adjusted", "observed"])
        if rows.empty:
            continue
        draws = series.to_datatree()["posterior"]["adjusted"].values.reshape(-1, len(table))
        draws = sum(draws[:, rows.index - back].astype(float) for back in range(register.span))
        rows = rows[["date", "observed", "reported", "adjusted"]].reset_index(drop=True)
        rows = pd.concat([rows, rows.drop(columns="date").sum().to_frame().T], ignore_index=True)
        scores = score(np.c_[draws, draws.sum(axis=1)], rows["observed"].to_numpy(), rng)
        mixing = series.diagnostics().iloc[0] if mode == "bayesian" else {}
        checks = {key: mixing.get(key) for key in ("r_hat", "ess_bulk")}
        tables.append(rows.assign(**scores, **checks, series=name, day=str(day), model=label))
    return pd.concat(tables)


def summary(register, cases):
    """Yield a row for the raw counts and for each model, on the periods that all could estimate."""
    same = cases.groupby(["series", "day", "date", "observed"], dropna=False)["model"]
    cases = cases[same.transform("size") == len(register.models)]
    counts = cases[cases["model"] == register.models[0]]
    raw = counts.assign(
        **dict.fromkeys(["adjusted", "lower", "upper"], counts["reported"]),
        **dict.fromkeys(["covered_50", "covered_95"], counts["reported"] == counts["observed"]),
        wis=(counts["reported"] - counts["observed"]).abs(),
    )
    for label, own in [("Raw counts", raw), *cases.groupby("model", sort=False)]:
        periods, totals = own[own["date"].notna()], own[own["date"].isna()]
        truth, lower, upper = periods["observed"], periods["lower"], periods["upper"]
        # Daily counts can be zero, so their scores stay in counts.
        unit = 1 if register.fit.func is bm.nowcast else truth / 100
        interval = upper - lower + 40 * ((lower - truth).clip(0) + (truth - upper).clip(0))
        errors = periods["adjusted"] - truth
        losses = {"WIS": periods["wis"], "Interval score": interval}
        losses |= {"Error": errors.abs(), "Bias": errors}
        covered = {"50%": periods["covered_50"], "95%": periods["covered_95"]}
        covered["Totals, 95%"] = totals["covered_95"]
        yield (
            {"Register": f"{register.name}, {len(periods):,} cases" * (own is raw), "Model": label}
            | {name: f"{(it / unit).mean():,.2f}" for name, it in losses.items()}
            | {name: f"{100 * it.mean():.1f}" for name, it in covered.items()}
            | {"Worst error": f"{(errors.abs() / unit).max():,.0f}"}
        )


def registers():
    us, both = american(), (*MAIN, SHARED)
    return {
        "development": [
            us,
            european("Eurostat", COUNTRIES),
            german("Germany", is_national=True, every=1),
            european("Other Eurostat", OTHER_COUNTRIES),
            canadian("Ontario and Quebec", ["Ontario", "Quebec"]),
        ],
        "held-out": [
            replace(english(), models=both),
            european("Eurostat, other days", f"{COUNTRIES} {OTHER_COUNTRIES}", OTHER_DAYS),
            canadian("Other provinces", OTHER_PROVINCES),
            replace(german("German ages", is_national=False, every=31), models=both),
            replace(us, name="US, irregular", days=["2020-11-20"]),
        ],
    }


def nowcasts():
    checks = []
    for name, group in registers().items():
        rows = []
        for register in group:
            runs = [(register, model, day) for model in register.models for day in register.days]
            cases = pd.concat(run_all(replay, runs, len(runs), usable_cores(None)))
            checks.append(cases[cases["date"].isna() & ~cases["model"].isin(["Paper", RULE])])
            rows += summary(register, cases)
        yield name, rows
    rows = [
        {
            "Model": label,
            "Nowcasts": f"{len(own):,}",
            "R-hat over 1.05 or ESS under 400": ((own.r_hat > 1.05) | (own.ess_bulk < 400)).sum(),
            "Largest R-hat": f"{own.r_hat.max():.3f}",
            "Smallest ESS": f"{own.ess_bulk.min():,.0f}",
        }
        for label, own in pd.concat(checks).groupby("model", sort=False)
    ]
    yield "mixing", rows
