"""Measure the error in a reduction of life expectancy that coarse age groups cause.

Deaths known by five-year group are summed into coarser groups, which bayesmort splits again.
The error is against the result from the five-year groups. The last rows coarsen the life table.

    python benchmarks/age_splitting.py
"""

import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayesmort as bm
from bayesmort.demography import age_counts, inputs
from bayesmort.demography.life_tables import building, published
from bayesmort.strata import causes
from bayesmort.strata.ages import age_names

DATA = Path(os.environ.get("BAYESMORT_SHARED", "../shared")) / "data" / "demography"
GROUPINGS = {
    "ten-year groups to 90+": [*range(0, 91, 10)],
    "0-44, 45-64, 65-84, 85+": [0, 45, 65, 85],
    "0-64, 65+": [0, 65],
}
SEXES = ("Both sexes", "Females", "Males")


def tidy(counts, edges, sex, column):
    return pd.DataFrame({"sex": sex, "age": age_names(edges), column: counts.merged(edges)})


def by_sex(table, column):
    return {
        sex: age_counts.partition(
            list(rows["age"]), rows[column].to_numpy(), sex, column == "deaths"
        )
        for sex, rows in table.frame.groupby("sex")
    }


def regrouped(counts, starts=None, column="deaths"):
    return pd.concat(
        tidy(own, own.edges if starts is None else np.array([*starts, np.inf]), sex, column)
        for sex, own in counts.items()
    )


def shortened(reference, starts):
    """Join a life table's intervals, keeping its life expectancy."""
    frames = []
    for sex, rows in reference.groupby("sex"):
        table = published.schedule(*published.in_order(rows, sex, True), sex)
        merged = table.merged(np.array([*starts, np.inf]))
        frames.append(pd.DataFrame({"sex": sex} | building.columns(merged)))
    return pd.concat(frames)


def main():
    warnings.simplefilter("ignore", bm.DataWarning)
    reference = bm.life_table(DATA / "lifetable_canada_2017-2019.csv").drop(columns="region")
    people = inputs.read_counts(DATA / "population_17100005_release2020-09.zip", "population")
    people = people.keep(people.frame["region"] == "Canada").in_year(2020)
    people = regrouped(by_sex(people, "population"), column="population")
    table = inputs.read_counts(DATA / "causes_13100394_2000-2022_counts.csv.gz", "deaths")
    table = table.keep(table.frame["last"] >= 2020)
    names = table.frame["cause"].map(causes.plain_name)

    def reduction(deaths, life_table=reference):
        result = bm.life_expectancy(life_table, people, deaths, year=2020).table()
        return result.set_index("sex")["reduction"][list(SEXES)]

    def row(coarse, fine):
        return "{:+.1f}% ({:+.1f}, {:+.1f})".format(*(100 * (coarse / fine - 1)))

    results = {}
    cases = [("COVID-19", 2020), ("COVID-19", 2021), ("Flu and pneumonia", 2020)]
    for cause, year in [*cases, ("Accidents", 2020)]:
        counts = by_sex(table.keep(names == cause).in_year(year), "deaths")
        fine = reduction(regrouped(counts))
        column = {"five-year groups, years": f"{fine.iloc[0]:.3f}"}
        for label, starts in GROUPINGS.items():
            column[label] = row(reduction(regrouped(counts, starts)), fine)
        for top in (100, 90, 85):
            short = shortened(reference, [0, 1, *range(5, top + 1, 5)])
            column[f"abridged life table to {top}+"] = row(
                reduction(regrouped(counts), short), fine
            )
        results[f"{cause} {year}"] = column
    print("Error in the reduction for Canada: both sexes (females, males)")
    print(pd.DataFrame(results).to_string())


if __name__ == "__main__":
    main()
