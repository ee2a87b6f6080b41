"""Sums across series, the pooled baseline, and predictions for places without counts."""

import numpy as np
import pandas as pd
from sources import CANADA, DATA, REGIONS

import bayesmort as bm

PER_HEAD = {"baseline.population_offset": True}
# Half the usual draws, for the largest pools.
LARGE = PER_HEAD | {"sampler.chains": 2}
ITALY, ITALY_MAP = (DATA / f"areas/italy_provinces_{it}.csv.gz" for it in ("weekly", "adjacency"))
US, US_MAP = (DATA / f"areas/us_counties_{it}.csv.gz" for it in ("monthly", "adjacency"))
SCHOELEY = "AT BE CH CZ DK ES FI FR GB-SCT HR HU LT LV NL NO PL PT SE SI SK"
FOLDS = 5


def year(number):
    return {"start": f"{number}-01-01", "end": f"{number}-12-31"}


def covered(table, truth, name="expected"):
    return f"{100 * truth.between(table[f'{name}_lower'], table[f'{name}_upper']).mean():.1f}"


def interval_score(totals):
    lower, upper, truth = (totals[it] for it in ("expected_lower", "expected_upper", "adjusted"))
    miss = np.maximum(lower - truth, 0) + np.maximum(truth - upper, 0)
    return ((upper - lower + 40 * miss) / np.sqrt(truth)).mean()


def sums():
    provinces = bm.read_deaths(ITALY)[["area", "date", "deaths"]]
    canada = bm.read_deaths(CANADA, where={"region": REGIONS[1:], "sex": "Both sexes"})
    canada = canada.query("age == 'all ages'")[["region", "date", "deaths"]]
    ohio = pd.read_csv(US, dtype={"area": str}).query("area.str.startswith('39')")
    ohio = ohio.loc[ohio.groupby("area")["suppressed"].transform("sum") == 0, list(provinces)]
    states = bm.read_deaths(DATA / "us/weekly_deaths.csv.gz")
    countries = pd.read_csv(DATA / "countries/stmf_weekly_age_sex.csv.gz", index_col="country")
    countries = countries[["sex", "age", "date", "deaths"]]
    rows = []
    for name, parts in (
        ("Italy's provinces", provinces),
        ("Canada's provinces", canada),
        ("US states", states[["state", "date", "deaths"]]),
        ("Ohio's counties, by month", ohio),
        ("Belgium by sex and age", countries.loc["BE"].reset_index(drop=True)),
        ("Poland by sex and age", countries.loc["PL"].reset_index(drop=True)),
    ):
        whole = parts.groupby("date", as_index=False)["deaths"].sum()
        for model in ("farrington", "serfling", "adaptive")[parts is ohio :]:
            summed = bm.estimate(parts, model, **year(2019)).sum(list(parts.columns[:-2]))
            direct = bm.estimate(whole, model, **year(2019))
            rows.append({"Parts": name, "Model": f"`{model}`"})
            for column, method in (("Periods", bm.Fit.table), ("Year", bm.Fit.totals)):
                ours, theirs = (
                    method(it).eval("expected_upper - expected_lower") for it in (summed, direct)
                )
                rows[-1][column] = f"{(ours / theirs).mean():.2f}"
    yield "sums", rows


def italy():
    rows = []
    for name, model, keys, pairs in (
        ("`farrington`", "farrington", {}, None),
        ("`farrington` with `years = 3`", "farrington", {"baseline.years": 3}, None),
        ("`pooled`", "pooled", {}, None),
        ("`pooled` with neighbours", "pooled", {}, ITALY_MAP),
    ):
        fits = [
            bm.estimate(ITALY, model, overrides=PER_HEAD | keys, neighbours=pairs, **year(it))
            for it in (2018, 2019)
        ]
        totals, weeks = (pd.concat(map(method, fits)) for method in (bm.Fit.totals, bm.Fit.table))
        weeks = weeks.dropna(subset="expected")
        rows.append(
            {
                "Model": name,
                "Weeks estimated": round(len(weeks) / fits[0].strata.size),
                "Weeks covered": covered(weeks, weeks["adjusted"]),
                "Totals covered": covered(totals, totals["adjusted"]),
                "Interval score": f"{interval_score(totals):.2f}",
            }
        )
    yield "italy", rows


def schoeley():
    deaths = pd.read_csv(DATA / "countries/stmf_weekly_age_sex.csv.gz", parse_dates=["date"])
    deaths = deaths[deaths["country"].isin(SCHOELEY.split())]
    deaths = deaths.replace({"age": dict.fromkeys(["0-14", "15-64"], "0-64")})
    deaths = deaths.groupby(["country", "sex", "age", "date"], as_index=False).sum()
    strata, countries = [], []
    for number in range(2016, 2020):
        start = pd.Timestamp.fromisocalendar(number, 8, 7)
        known = deaths[deaths["date"] >= pd.Timestamp.fromisocalendar(number - 8, 27, 7)]
        fit = bm.estimate(
            known, "pooled", start=start, end=start + pd.Timedelta(weeks=45), overrides=LARGE
        )
        strata.append(fit.totals())
        countries.append(fit.sum(["sex", "age"]).totals())
    strata, countries = pd.concat(strata), pd.concat(countries)
    errors = (100 * countries["expected"] / countries["adjusted"] - 100).abs()
    row = {
        "Median error": f"{errors.groupby(countries['country']).mean().median():.2f}%",
        "Strata's totals covered": covered(strata, strata["adjusted"]),
        "Countries' totals covered": covered(countries, countries["adjusted"]),
    }
    yield "schoeley", [row]


def counties():
    given = {"overrides": LARGE, "neighbours": US_MAP, "read": {"suppressed": "1-9"}}
    areas = pd.read_csv(DATA / "areas/us_counties_areas.csv.gz", dtype={"area": str})
    shown = areas.loc[areas["suppressed_months"] == 0, "area"]
    totals = bm.estimate(US, "pooled", **given, **year(2019)).totals()
    totals = totals[totals["area"].isin(shown)]
    check = f"2019 from 2015-2018: totals covered, of the {len(totals):,} counties never suppressed"
    rows = [{"Check": check, "Ours": covered(totals, totals["adjusted"]), "Published": ""}]
    fit = bm.estimate(US, "pooled", **given, start="2020-03-01", end="2021-02-28")
    ours = fit.sum("area").totals().iloc[0]
    theirs = pd.read_csv(DATA / "areas/published_paglino_national.csv.gz")[:12]
    deaths, expected = theirs["deaths"].sum(), theirs["expDeathsMean"].sum()
    for check, name, published in (
        ("March 2020 to February 2021: deaths", "adjusted", deaths),
        ("Expected deaths", "expected", expected),
        ("Excess", "excess", deaths - expected),
    ):
        point, lower, upper = (f"{ours[name + end]:,.0f}" for end in ("", "_lower", "_upper"))
        rows.append(
            {
                "Check": check,
                "Ours": f"{point} ({lower} to {upper})",
                "Published": f"{published:,.0f}",
            }
        )
    yield "counties", rows


def hidden_places(name, deaths, span, variants):
    """Hide a fifth of the places at a time, and predict their deaths from the others' ratios."""
    column = deaths.columns[0]
    labels = np.random.default_rng(0).permutation(deaths[column].unique())
    truth = (
        deaths[deaths["date"].between(span["start"], span["end"])].groupby(column)["deaths"].sum()
    )
    found = {variant: [] for variant in variants}
    for fold in range(FOLDS):
        is_hidden = deaths[column].isin(labels[fold::FOLDS]) & (deaths["date"] >= span["start"])
        fit = bm.estimate(
            deaths.assign(deaths=deaths["deaths"].mask(is_hidden)), "serfling", **span
        )
        for variant, options in variants.items():
            table = fit.places(**options)
            seen = table[~table["predicted"]]
            plain = table["expected"] * seen["adjusted"].sum() / seen["expected"].sum()
            found[variant].append(table.assign(plain=plain)[table["predicted"]])
    for variant, tables in found.items():
        table = pd.concat(tables).set_index(column)
        own = truth[table.index]
        errors = {
            it: f"{100 * (table[it] / own - 1).abs().mean():.1f}%" for it in ("adjusted", "plain")
        }
        yield {
            "Places": f"{len(table)} {name}",
            "Given": variant,
            "Covered": covered(table, own, "adjusted"),
            "Error": errors["adjusted"],
            "Error of the overall ratio": errors["plain"],
        }


def places():
    provinces = bm.read_deaths(ITALY)[["area", "date", "deaths"]]
    variants = {"Nothing": {}, "Neighbours": {"neighbours": ITALY_MAP}}
    rows = list(hidden_places("Italian provinces, 2020", provinces, year(2020), variants))
    facts = pd.read_csv(DATA / "official/who_covariates.csv.gz", parse_dates=["date"])
    whole = facts.groupby("country")["deaths"].transform("count") == 24
    history = bm.read_deaths(DATA / "official/who_monthly_deaths.csv.gz").query("date < '2020'")
    history = history[history.groupby("country")["deaths"].transform("count") >= 36]
    recent = facts.loc[whole & facts["country"].isin(history["country"]), list(history)]
    deaths = pd.concat([history[history["country"].isin(recent["country"])], recent])
    facts = facts.drop(columns=["deaths", "population", "covid_deaths"])
    span = {"start": "2020-01-01", "end": "2021-12-31"}
    variants = {"Nothing": {}, "WHO's covariates": {"covariates": facts}}
    yield "places", [*rows, *hidden_places("countries, 2020-2021", deaths, span, variants)]
