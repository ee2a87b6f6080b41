"""Waves in real small series whose counts of 1 to 9 are hidden, against the complete counts."""

from functools import reduce

import numpy as np
import pandas as pd
from sources import DATA

import bayesmort as bm

# Only series with fewer deaths a period than this are kept, since large ones would dilute an error.
SMALL = 15
OPTIONS = {"mode": "frequentist", "overrides": {"sampler.draws": 100}, "jobs": 1}
SPRING, WINTER, NEXT_WINTER = (
    ("2020-03-01", "2020-05-31"),
    ("2020-10-15", "2021-02-28"),
    ("2021-08-01", "2022-02-28"),
)
WAVES = {"Spring 2020": SPRING, "Winter 2020-21": WINTER, "Late 2021": NEXT_WINTER}
PANDEMIC = {"start": "2020-01-01", "end": "2022-02-28"}


def table(name):
    deaths = pd.read_csv(DATA / f"{name}.csv.gz", dtype={"area": str}, parse_dates=["date"])
    kept = deaths.columns.intersection(["area", "state", "country", "sex", "age", "date", "deaths"])
    return deaths[kept]


def strata(deaths):
    return list(deaths.columns.drop(["date", "deaths"]))


def small(deaths, share, below=SMALL):
    """Keep each death with the probability `share`, and then the series that are small."""
    deaths = deaths.dropna()
    counts = np.random.default_rng(2020).binomial(deaths["deaths"].round().astype(int), share)
    deaths = deaths.assign(deaths=counts)
    return deaths[deaths.groupby(strata(deaths))["deaths"].transform("mean") < below]


def with_totals(deaths, column):
    others = list(deaths.columns.drop([column, "deaths"]))
    totals = deaths.groupby(others, as_index=False)["deaths"].sum()
    return pd.concat([deaths, totals.assign(**{column: "Total"})])


def fits(deaths, read=None, since="1900", **span):
    """Fit the complete counts, and the same with those of 1 to 9 hidden from some date on."""
    is_hidden = deaths["deaths"].between(1, 9) & (deaths["date"] >= since)
    hidden = deaths["deaths"].astype(str).mask(is_hidden, "x")
    options = OPTIONS | (span or PANDEMIC)
    read = read or {}
    return (
        bm.estimate(deaths, "serfling", read=read, **options),
        bm.estimate(
            deaths.assign(deaths=hidden), "serfling", read=read | {"suppressed": "1-9"}, **options
        ),
    )


def covered(truth, ours):
    return truth["adjusted"].between(ours["adjusted_lower"], ours["adjusted_upper"])


def rows(name, runs, waves=WAVES):
    """Yield a row for each wave. Several runs are added up as independent."""
    sums = [
        [reduce(bm.Fit.sum, fit.strata, fit) if len(fit.strata) > 1 else fit for fit in it]
        for it in runs
    ]
    for wave, (start, end) in waves.items():
        (truth, ours), (own_truth, own) = (
            [
                pd.concat([it.totals(start=start, end=end) for it in side], ignore_index=True)
                for side in zip(*pairs, strict=True)
            ]
            for pairs in (sums, runs)
        )
        excess = truth["excess"].sum()
        misfilled = (ours["adjusted"] - truth["adjusted"]).sum()
        reach = np.hypot.reduce(ours["adjusted_upper"] - ours["adjusted_lower"]) / 2
        yield {
            "Series": name,
            "Wave": wave,
            "Excess": f"{excess:,.0f}",
            "Its error": f"{100 * (ours['excess'].sum() - excess) / abs(excess):+.1f}%",
            "From the filling": f"{100 * misfilled / abs(excess):+.1f}%",
            "Its interval": f"±{100 * reach / abs(excess):.1f}%",
            "Sums covered": f"{covered(truth, ours).sum()} of {len(ours)}",
            "Series covered": f"{100 * covered(own_truth, own).mean():.0f}",
        }


def in_runs_of(size, deaths):
    """Fit the first 30 areas in separate runs."""
    areas = np.reshape(list(deaths["area"].unique())[:30], (-1, size))
    return [fits(deaths[deaths["area"].isin(it)]) for it in areas]


def suppressed():
    italy = small(table("areas/italy_provinces_weekly"), 0.1)
    counties = table("areas/us_counties_monthly")
    is_complete = (
        counties.groupby("area")["deaths"].transform("count") == counties["date"].nunique()
    )
    counties = small(counties[is_complete & (counties["area"].str[:2].astype(int) % 2 == 0)], 0.2)
    states = small(table("us/weekly_deaths"), 0.01)
    europe = table("official/eurostat_weekly_age_sex").query("sex != 'Total' and age != 'Total'")
    is_chosen = europe["country"].isin(["AT", "CH", "HU", "NL", "PT", "RO", "SK"])
    europe = small(europe[is_chosen & europe["age"].isin(["40-59", "60-79", "80+"])], 0.02, np.inf)
    island = table("daily/puerto_rico_daily_displaced").query("date >= '2011'")
    island = island.assign(deaths=island["deaths"].round().astype(int))
    maria = {"María": ("2017-09-20", "2018-03-20")}
    days = {"read": {"frequency": "daily"}, "start": "2017-07-01", "end": "2018-06-30"}
    first_year = {"Spring 2020": SPRING, "Winter 2020-21": WINTER}
    found = [
        *rows("Italy's provinces, a tenth", [fits(italy)]),
        *rows("The same, with their total", [fits(with_totals(italy, "area"))]),
        *rows("30 of them, in runs of 6", in_runs_of(6, italy)),
        *rows("30 of them, each alone", in_runs_of(1, italy)),
        *rows("US counties by month, a fifth", [fits(counties)]),
        *rows("The same, hidden only from 2020", [fits(counties, since="2020")]),
        *rows(
            "US states, a hundredth",
            [fits(states, start="2020-01-01", end="2021-02-28")],
            first_year,
        ),
        *rows("Seven countries by age and sex, a fiftieth", [fits(europe)]),
        *rows("Puerto Rico by age and day", [fits(island, **days)], maria),
    ]
    yield "suppressed", found
