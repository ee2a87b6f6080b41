"""How often a run warns of its reference: before the pandemic, and with it in the reference."""

import pandas as pd
from sources import DATA

import bayesmort as bm

WARNINGS = {"A sustained excess": "a sustained excess", "Implausible zeros": "no deaths at all"}


def warned(deaths: pd.DataFrame, starts: list[str]) -> dict[str, str]:
    """Return the number of series and starts, and the percentage with each warning."""
    runs, counts = 0, dict.fromkeys(WARNINGS, 0)
    for start in starts:
        fit = bm.estimate(deaths, start=start, end=f"{start[:8]}28", mode="frequentist", jobs=1)
        runs += len(fit.strata)
        for name, text in WARNINGS.items():
            counts[name] += fit.notes()["message"].str.contains(text).sum()
    return {"Runs": f"{runs:,}", **{name: f"{count / runs:.1%}" for name, count in counts.items()}}


def false_alarms():
    strata = bm.read_deaths(DATA / "countries/stmf_weekly_age_sex.csv.gz")
    totals = strata.groupby(["country", "date"], as_index=False)["deaths"].sum(min_count=10)
    europe = bm.read_deaths(
        DATA / "official/eurostat_weekly_age_sex.csv.gz", where={"age": "Total", "sex": "Total"}
    )
    healthy = [f"{year}-{month}-01" for year in range(2008, 2020) for month in ("01", "07")]
    rows = {
        "Countries, starts from 2008 to 2019": warned(totals, healthy),
        "By sex and age, the same": warned(strata, healthy[::3]),
        **{f"Europe, start in {it}": warned(europe, [f"{it}-01-01"]) for it in (2022, 2023, 2025)},
    }
    yield "warnings", [{"Series": name} | row for name, row in rows.items()]
