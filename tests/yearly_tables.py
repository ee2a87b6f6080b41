"""Yearly deaths by sex and age, simulated from a Lee-Carter model."""

import numpy as np
import pandas as pd

START = "2020-01-01"
AGES = {"0-64": (-6.5, 1.5), "65-74": (-4.2, 1.2), "75-84": (-3.1, 1.0), "85+": (-1.9, 0.6)}


def yearly_deaths(people=2e5, sexes=("female", "male"), shared=True, seed=0, first=2000):
    """Return the years to 2023. The sexes follow one index if `shared`, and else one each."""
    rng, years, parts = np.random.default_rng(seed), np.arange(first, 2024), []
    index = None
    for sex in sexes:
        if index is None or not shared:
            index = rng.normal(-0.015, 0.02, len(years)).cumsum()
        for age, (level, response) in AGES.items():
            exposure = people * 1.01 ** (years - first)
            deaths = rng.poisson(exposure * np.exp(level + response * index)) + 0.25
            columns = {"sex": sex, "age": age, "year": years, "deaths": deaths}
            parts.append(pd.DataFrame(columns | {"exposure": exposure}))
    return pd.concat(parts, ignore_index=True)


def with_nobody(table, age, years):
    """Empty some years of one age."""
    is_empty = (table["age"] == age) & table["year"].isin(years)
    return table.assign(**{it: table[it].mask(is_empty, 0) for it in ("deaths", "exposure")})


def codes(fit):
    return set(fit.notes()["code"])
