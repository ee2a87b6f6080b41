"""Nowcast Ontario and Quebec from Statistics Canada's three raw releases of 2020.

Scores each province's last eight weeks published on 2020-11-26 against the release of 2022-03-30.
Errors are mean absolute errors, in percent of that later count. Exits with 1 unless the
`adaptive` model at least halves the error of the raw counts in both provinces.

    python benchmarks/canadian_releases.py

Source: Statistics Canada, Table 13-10-0768-01.
"""

import os
import sys
from pathlib import Path

import pandas as pd

import bayesmort as bm

DATA = Path(os.environ.get("BAYESMORT_SHARED", "../shared")) / "data" / "canada"
RELEASES = [DATA / f"13100768-eng_{day}.zip" for day in ("2020-09-24", "2020-10-28", "2020-11-26")]
TRUTH = DATA / "13100768-eng_2022-03-30.zip"
WHERE = {"region": ["Ontario", "Quebec"], "age": "all ages", "sex": "Both sexes"}
WEEKS = 8


def score(weeks):
    final = weeks["deaths"]
    raw, adjusted = (100 * (weeks[name] / final - 1) for name in ("reported", "adjusted"))
    return pd.Series(
        {
            "raw error": raw.abs().mean(),
            "adjusted error": adjusted.abs().mean(),
            "ratio": adjusted.abs().mean() / raw.abs().mean(),
            "bias": adjusted.mean(),
            "95% covered": final.between(weeks["adjusted_lower"], weeks["adjusted_upper"]).mean(),
        }
    )


def main():
    fit = bm.estimate(
        RELEASES[-1],
        "adaptive",
        reports=RELEASES,
        as_of="2020-11-26",
        start="2020-03-07",
        where=WHERE,
        jobs=1,
    )
    weeks = fit.table().dropna(subset="reported").sort_values("date").groupby("region").tail(WEEKS)
    truth = bm.read_deaths(TRUTH, where=WHERE)[["region", "date", "deaths"]]
    weeks = weeks.merge(truth, on=["region", "date"], validate="one_to_one")
    scores = weeks.groupby("region").apply(score)
    print(scores.round(2).to_string())
    return 0 if len(weeks) == 2 * WEEKS and (scores["ratio"] <= 0.5).all() else 1


if __name__ == "__main__":
    sys.exit(main())
