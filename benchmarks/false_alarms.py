"""How often a run warns of its reference: before the pandemic, and with it in the reference.

python benchmarks/false_alarms.py

It reads the Human Mortality Database's weekly series and Eurostat's from BAYESMORT_SHARED.
"""

import os
import warnings
from pathlib import Path

import pandas as pd

import bayesmort as bm

DATA = Path(os.environ.get("BAYESMORT_SHARED", "../shared")) / "data"
WARNINGS = {"sustained excess": "a sustained excess", "zeros": "no deaths at all"}


def warned(deaths: pd.DataFrame, starts: list[str]) -> dict[str, float]:
    """Return the number of series and starts, and the percentage with each warning."""
    runs, counts = 0, dict.fromkeys(WARNINGS, 0)
    for start in starts:
        fit = bm.estimate(deaths, start=start, end=f"{start[:8]}28", mode="frequentist", jobs=1)
        runs += len(fit.strata)
        for name, text in WARNINGS.items():
            counts[name] += fit.notes()["message"].str.contains(text).sum()
    return {"runs": runs, **{name: 100 * count / runs for name, count in counts.items()}}


def main() -> None:
    """Print the rates."""
    warnings.simplefilter("ignore", bm.DataWarning)
    strata = bm.read_deaths(DATA / "countries/stmf_weekly_age_sex.csv.gz")
    totals = strata.groupby(["country", "date"], as_index=False)["deaths"].sum(min_count=10)
    europe = bm.read_deaths(
        DATA / "official/eurostat_weekly_age_sex.csv.gz", where={"age": "Total", "sex": "Total"}
    )
    healthy = [f"{year}-{month}-01" for year in range(2008, 2020) for month in ("01", "07")]
    rows = {
        "Countries, starts in 2008-2019": warned(totals, healthy),
        "By sex and age, the same": warned(strata, healthy[::3]),
        **{f"Europe, start in {it}": warned(europe, [f"{it}-01-01"]) for it in (2022, 2023, 2025)},
    }
    print(pd.DataFrame(rows).T.round(1))


if __name__ == "__main__":
    main()
