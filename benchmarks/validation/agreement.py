"""Agreement with R, official figures and a published study, and between the two modes."""

import numpy as np
import pandas as pd
from sources import CANADA, DATA, REGIONS, SHARED, US

import bayesmort as bm

YEAR = {"start": "2020-01-04", "end": "2020-12-05"}


def agreement():
    rows = [*with_r(), *with_official_figures(), *between_modes()]
    yield "agreement", [{"Against": against, "Result": result} for against, result in rows]


def largest_gap(ours, theirs):
    return f"{(ours / theirs - 1).abs().max():.1e}"


def with_r():
    table = bm.estimate(CANADA, "statcan-2021", mode="frequentist", **YEAR).table()
    reference = pd.read_csv(SHARED / "reference/farrington_release.csv.gz", parse_dates=["date"])
    both = reference.merge(table, on=["region", "age", "sex", "date"], suffixes=("_r", ""))
    gaps = [largest_gap(both[name], both[f"{name}_r"]) for name in ("expected", "dispersion")]
    equal = (both["lower"] == both["expected_lower"]) & (both["upper"] == both["expected_upper"])
    yield (
        f"R's `farringtonFlexible` (`surveillance` 1.20.3), {len(both):,} fits",
        "Expected deaths within {} and dispersion within {}, relative; ".format(*gaps)
        + f"limits equal in {equal.sum():,}",
    )

    delays = pd.read_csv(SHARED / "reference/delay_expected.csv", parse_dates=["date"])
    gaps = []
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
        gaps.append(largest_gap(both["adjusted"], both[f"adjusted_{name}"]))
    yield (
        "R's `glm` for delays, four US areas",
        "Adjusted counts within {} with one reporting period and {} with two".format(*gaps),
    )


def with_official_figures():
    official = pd.read_csv(DATA / "canada/official_excess_2023-12-14.csv", parse_dates=["date"])
    later = {"start": "2021-01-01", "end": "2022-12-31"}
    later["overrides"] = {"baseline.after_cutoff": "impute"}
    runs = {
        "Official expected deaths, January to 5 December 2020": (YEAR, [*REGIONS, "PE"]),
        'The same in 2021 and 2022, with `after_cutoff = "impute"`': (later, REGIONS),
    }
    for name, (options, codes) in runs.items():
        totals = {"region": codes, "age": "all ages", "sex": "Both sexes"}
        fit = bm.estimate(CANADA, "statcan-2021", where=totals, mode="frequentist", **options)
        gaps = []
        for code in codes:
            ours = fit.select(region=code).table()
            both = official[official["region"] == code].merge(ours, on="date")
            gap = (both["expected"] / both["expected_num_of_deaths"] - 1).abs().mean()
            gaps.append(f"{code} {gap:.2%}")
        yield name, f"Mean gap: {', '.join(gaps)}"


def between_modes():
    american = {"reports": US[1], "as_of": "2020-09-18", "start": YEAR["start"]}
    for name, deaths, options in (("Canada", CANADA, YEAR), ("US", US[0], american)):
        fits = [
            bm.estimate(deaths, "statcan-2021", mode=mode, **options)
            for mode in ("bayesian", "frequentist")
        ]
        bayesian, paper = (fit.table()[["expected", "adjusted"]] for fit in fits)
        gap = (bayesian / paper - 1)[paper["expected"] >= 20].abs().max().max()
        width = "excess_upper - excess_lower"
        ratios = [
            np.nanmedian(np.divide(*(table.eval(width) for table in tables)))
            for tables in ([fit.table() for fit in fits], [fit.totals() for fit in fits])
        ]
        yield (
            f"Bayesian against frequentist, {name}",
            f"Points within {gap:.3%} at 20 or more deaths a week; the excess's intervals wider "
            "by a median factor of {:.2f} for weeks and {:.1f} for totals".format(*ratios),
        )


def maria():
    deaths = pd.read_csv(DATA / "daily/puerto_rico_daily_displaced.csv.gz")
    storm = "2017-09-20"
    years = [[f"{year}-07-01", f"{year + 1}-06-30"] for year in (1989, 1998, 2014, 2017)]
    keys = {"population_offset": True, "exclude": [*years, ["2001-01-01", "2001-01-15"]]}
    on_the_eve = deaths["population"].where(deaths["date"] < storm).groupby(deaths["age"]).ffill()
    serfling, spline = {"kind": "serfling"}, {"kind": "spline", "years": 33, "trend_knots": 5}
    runs = {
        "`serfling`": (deaths, serfling),
        "`serfling`, with the population held where it stood before the storm": (
            deaths.assign(population=on_the_eve),
            serfling,
        ),
        "`spline`, 33 years, five trend knots": (deaths, spline),
        "`serfling`, one straight trend through 33 years": (deaths, serfling | {"years": 33}),
    }
    options = {"start": storm, "end": "2018-03-20", "read": {"frequency": "daily"}}
    rows = []
    for name, (table, own) in runs.items():
        row = {"Baseline": name}
        for mode in ("bayesian", "frequentist"):
            fit = bm.estimate(table, {"baseline": keys | own}, mode=mode, **options)
            total = fit.sum("age").totals().iloc[0]
            row.setdefault("Excess", f"{total.excess:,.0f}")
            row[f"{mode.title()} interval"] = (
                f"{total.excess_lower:,.0f} to {total.excess_upper:,.0f}"
            )
        rows.append(row)
    yield "maria", rows
