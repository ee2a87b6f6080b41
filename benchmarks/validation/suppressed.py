"""Waves in real small series whose counts of 1 to 9 are hidden, against the complete counts."""

from functools import partial, reduce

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
# The further thinnings that tell a systematic error from chance.
SEEDS = range(1, 7)


def table(name):
    deaths = pd.read_csv(DATA / f"{name}.csv.gz", dtype={"area": str}, parse_dates=["date"])
    kept = deaths.columns.intersection(["area", "state", "country", "sex", "age", "date", "deaths"])
    return deaths[kept]


def strata(deaths):
    return list(deaths.columns.drop(["date", "deaths"]))


def small(deaths, share, below=SMALL, seed=2020):
    """Keep each death with the probability `share`, and then the series that are small."""
    deaths = deaths.dropna()
    counts = np.random.default_rng(seed).binomial(deaths["deaths"].round().astype(int), share)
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


def measures(runs, waves):
    """Yield each wave's excess, errors and coverage. Several runs are added up as independent."""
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
        yield {
            "wave": wave,
            "excess": truth["excess"].sum(),
            "error": (ours["excess"] - truth["excess"]).sum(),
            "misfilled": (ours["adjusted"] - truth["adjusted"]).sum(),
            "reach": np.hypot.reduce(ours["adjusted_upper"] - ours["adjusted_lower"]) / 2,
            "sums_covered": covered(truth, ours).sum(),
            "series_covered": covered(own_truth, own).mean(),
        }


def rows(name, runs, waves=WAVES):
    """Yield a row for each wave."""
    for found in measures(runs, waves):
        percent = 100 / abs(found["excess"])
        yield {
            "Series": name,
            "Wave": found["wave"],
            "Excess": f"{found['excess']:,.0f}",
            "Its error": f"{percent * found['error']:+.1f}%",
            "From the filling": f"{percent * found['misfilled']:+.1f}%",
            "Its interval": f"±{percent * found['reach']:.1f}%",
            "Sums covered": f"{found['sums_covered']} of {len(runs)}",
            "Series covered": f"{100 * found['series_covered']:.0f}",
        }


def repeated_rows(name, thinnings, waves=WAVES, **span):
    """Yield a row for each wave, with the mean and the sd of its errors over several thinnings."""
    found = pd.DataFrame([it for own in thinnings for it in measures([fits(own, **span)], waves)])
    for wave, own in found.groupby("wave", sort=False):
        errors = 100 * own[["error", "misfilled"]] / abs(own["excess"].mean())
        yield {
            "Series": name,
            "Wave": wave,
            "Mean error": f"{errors['error'].mean():+.1f}%",
            "Its sd": f"{errors['error'].std():.1f}%",
            "Mean from the filling": f"{errors['misfilled'].mean():+.1f}%",
            "The filling's sd": f"{errors['misfilled'].std():.1f}%",
            "Sums covered": f"{own['sums_covered'].sum()} of {len(own)}",
        }


def in_runs_of(size, deaths):
    """Fit the first 30 areas in separate runs."""
    areas = np.reshape(list(deaths["area"].unique())[:30], (-1, size))
    return [fits(deaths[deaths["area"].isin(it)]) for it in areas]


def suppressed():
    italy = partial(small, table("areas/italy_provinces_weekly"), 0.1)
    counties = table("areas/us_counties_monthly")
    is_complete = (
        counties.groupby("area")["deaths"].transform("count") == counties["date"].nunique()
    )
    is_even = counties["area"].str[:2].astype(int) % 2 == 0
    counties = partial(small, counties[is_complete & is_even], 0.2)
    states = partial(small, table("us/weekly_deaths"), 0.01)
    europe = table("official/eurostat_weekly_age_sex").query("sex != 'Total' and age != 'Total'")
    is_chosen = europe["country"].isin(["AT", "CH", "HU", "NL", "PT", "RO", "SK"])
    is_chosen &= europe["age"].isin(["40-59", "60-79", "80+"])
    europe = partial(small, europe[is_chosen], 0.02, np.inf)
    island = table("daily/puerto_rico_daily_displaced").query("date >= '2011'")
    island = island.assign(deaths=island["deaths"].round().astype(int))
    maria = {"María": ("2017-09-20", "2018-03-20")}
    days = {"read": {"frequency": "daily"}, "start": "2017-07-01", "end": "2018-06-30"}
    first_year = {"Spring 2020": SPRING, "Winter 2020-21": WINTER}
    first_span = {"start": "2020-01-01", "end": "2021-02-28"}
    in_italy, in_counties = "Italy's provinces, a tenth", "US counties by month, a fifth"
    in_states, in_europe = "US states, a hundredth", "Seven countries by age and sex, a fiftieth"
    found = [
        *rows(in_italy, [fits(italy())]),
        *rows("The same, with their total", [fits(with_totals(italy(), "area"))]),
        *rows("30 of them, in runs of 6", in_runs_of(6, italy())),
        *rows("30 of them, each alone", in_runs_of(1, italy())),
        *rows(in_counties, [fits(counties())]),
        *rows("The same, hidden only from 2020", [fits(counties(), since="2020")]),
        *rows(in_states, [fits(states(), **first_span)], first_year),
        *rows(in_europe, [fits(europe())]),
        *rows("Puerto Rico by age and day", [fits(island, **days)], maria),
    ]
    yield "suppressed", found
    found = [
        *repeated_rows(in_italy, (italy(seed=it) for it in SEEDS)),
        *repeated_rows(in_counties, (counties(seed=it) for it in SEEDS)),
        *repeated_rows(in_states, (states(seed=it) for it in SEEDS), first_year, **first_span),
        *repeated_rows(in_europe, (europe(seed=it) for it in SEEDS)),
    ]
    yield "suppressed-repeated", found
