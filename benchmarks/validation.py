"""Measure agreement with R and official figures, and calibration on real data.

    python benchmarks/validation.py [SECTION]...

Prints the tables of docs/validation.md, and writes the scored cases and plots to out/validation.
The real data are in the folder named by BAYESMORT_SHARED, by default ../shared.
"""

import os
import sys
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import bayesmort as bm

SHARED = Path(os.environ.get("BAYESMORT_SHARED", "../shared"))
OUT = Path("out/validation")
JOBS = int(os.environ["JOBS"]) if "JOBS" in os.environ else None
CANADA = SHARED / "data/canada/13100768-eng_2022-03-30.zip"
US = [SHARED / "data/us/weekly_deaths.csv.gz", SHARED / "data/us/snapshots.csv.gz"]
REGIONS = ["CAN", "NL", "NS", "NB", "QC", "ON", "MB", "SK", "AB", "BC"]
YEAR = {"start": "2020-01-04", "end": "2020-12-05"}
PAPER = "farrington:frequentist"
MAIN = [PAPER, "farrington", "adaptive"]
RIVALS = ["five-year-average", "linear-trend", "serfling", "spline", "ensemble"]


def show(title, table):
    print(f"\n{title}\n{table.to_string(float_format='{:.3f}'.format)}", flush=True)


def keep(name, backtest, *groups):
    backtest.table().to_csv(OUT / f"{name}.csv.gz", index=False)
    backtest.plot()
    plt.savefig(OUT / f"{name}.png", dpi=110)
    print(f"\n== {name}", *backtest.notes, sep="\n")
    for by in ((), *groups):
        show(f"by {by or 'model'}", backtest.summary(by))


def agreement():
    table = bm.estimate(CANADA, "statcan-2021", mode="frequentist", **YEAR).table()
    reference = pd.read_csv(SHARED / "reference/farrington_release.csv.gz", parse_dates=["date"])
    both = reference.merge(table, on=["region", "age", "sex", "date"], suffixes=("_r", ""))
    for name in ("expected", "dispersion"):
        print(f"Largest gap to R in {name}: {(both[name] / both[f'{name}_r'] - 1).abs().max():.1e}")
    equal = (both["lower"] == both["expected_lower"]) & (both["upper"] == both["expected_upper"])
    print(f"Limits equal to R's in {equal.sum()} of {len(both)} fits")

    delays = pd.read_csv(SHARED / "reference/delay_expected.csv", parse_dates=["date"])
    for name, starts in (("one_period", []), ("two_periods", ["2020-06-06"])):
        fit = bm.estimate(
            US[0],
            {"delay": {"period_starts": starts, "min_completeness": 0}},
            reports=SHARED / "reference/delay_snapshots.csv",
            where={"state": list(delays["state"].unique())},
            start="2020-04-11",
            mode="frequentist",
        )
        both = delays.merge(fit.table(), on=["state", "date"])
        gap = (both["adjusted"] / both[f"adjusted_{name}"] - 1).abs().max()
        print(f"Largest gap to R in adjusted, {name}: {gap:.1e}")

    official = pd.read_csv(
        SHARED / "data/canada/official_excess_2023-12-14.csv", parse_dates=["date"]
    )
    runs = {"2020": (YEAR, {}, [*REGIONS, "PE"])}
    imputing = {"baseline.after_cutoff": "impute"}
    runs["2021-22, imputing"] = ({"start": "2021-01-01", "end": "2022-12-31"}, imputing, REGIONS)
    for name, (dates, overrides, codes) in runs.items():
        totals = {"region": codes, "age": "all ages", "sex": "Both sexes"}
        fit = bm.estimate(
            CANADA, "statcan-2021", overrides=overrides, where=totals, mode="frequentist", **dates
        )
        gaps = {}
        for code in codes:
            both = official[official["region"] == code].merge(
                fit.select(region=code).table(), on="date"
            )
            gaps[code] = 100 * (both["expected"] / both["expected_num_of_deaths"] - 1).abs().mean()
        show(f"Mean gap to the official expected deaths, {name} (%)", pd.Series(gaps))

    american = {"reports": US[1], "as_of": "2020-09-18", "start": YEAR["start"]}
    for name, deaths, options in (("Canada", CANADA, YEAR), ("US", US[0], american)):
        bayesian, paper = (
            bm.estimate(deaths, "statcan-2021", mode=mode, jobs=JOBS, **options)
            for mode in ("bayesian", "frequentist")
        )
        large = paper.table()["expected"] >= 20
        gaps = (
            bayesian.table()[["expected", "adjusted"]] / paper.table()[["expected", "adjusted"]] - 1
        )
        show(
            f"{name}: Bayesian against frequentist points (%)",
            100 * gaps[large].abs().quantile([0.99, 1]),
        )
        for span in ("table", "totals"):
            wide, narrow = (
                getattr(fit, span)().eval("excess_upper - excess_lower")
                for fit in (bayesian, paper)
            )
            print(
                f"Median ratio of the widths of the excess, {span}: "
                f"{np.nanmedian(wide / narrow):.2f}"
            )


def canada(models=MAIN, name="canada"):
    where = {"region": REGIONS, "sex": "Both sexes"}
    backtest = bm.backtest_baseline(
        CANADA, models, origins=range(2015, 2020), where=where, sum_over="age", jobs=JOBS
    )
    keep(name, backtest, "season", "age")


def rivals():
    canada(RIVALS, "rivals")


def us():
    keep("us", bm.backtest_baseline(US[0], MAIN, origins=[2018, 2019], jobs=JOBS), "season")


def nowcast(
    days=("2020-06-05", "2020-07-10", "2020-08-14", "2020-09-18"), name="nowcast", where=None
):
    backtest = bm.backtest_delay(*US, MAIN, as_of=days, start=YEAR["start"], where=where, jobs=JOBS)
    keep(name, backtest, "delay", "origin")


def irregular():
    every_fourth = sorted(pd.read_csv(US[0])["state"].unique())[::4]
    nowcast(["2020-11-20"], "irregular", {"state": every_fourth})


def maria():
    deaths = pd.read_csv(SHARED / "data/daily/puerto_rico_daily_displaced.csv.gz")
    storm = "2017-09-20"
    years = [[f"{year}-07-01", f"{year + 1}-06-30"] for year in (1989, 1998, 2014, 2017)]
    keys = {"population_offset": True, "exclude": [*years, ["2001-01-01", "2001-01-15"]]}
    on_the_eve = deaths["population"].where(deaths["date"] < storm).groupby(deaths["age"]).ffill()
    whole = {"kind": "spline", "years": 33, "trend_knots": 5}
    runs = {
        "serfling": (deaths, {"kind": "serfling"}),
        "serfling, nobody displaced": (deaths.assign(population=on_the_eve), {"kind": "serfling"}),
        "spline, 33 years": (deaths, whole),
        "serfling, 33 years": (deaths, {"kind": "serfling", "years": 33}),
    }
    options = {"start": storm, "end": "2018-03-20", "read": {"frequency": "daily"}, "jobs": JOBS}
    totals = {
        (name, mode): bm.estimate(table, {"baseline": keys | own}, mode=mode, **options)
        .sum("age")
        .totals()
        for name, (table, own) in runs.items()
        for mode in ("bayesian", "frequentist")
    }
    show("Hurricane María", pd.concat(totals).filter(like="excess"))


SECTIONS = {
    each.__name__: each for each in (agreement, canada, rivals, us, nowcast, irregular, maria)
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", bm.DataWarning)
    OUT.mkdir(parents=True, exist_ok=True)
    for section in sys.argv[1:] or SECTIONS:
        SECTIONS[section]()
