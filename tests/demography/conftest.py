"""A simulated country with Gompertz mortality, and the real tables."""

from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from bayesmort.data.loading import open_one
from bayesmort.data.options import ReadOptions


@pytest.fixture(scope="session")
def real(shared):
    folder = shared / "data" / "demography"
    return SimpleNamespace(
        folder=folder,
        life_table=folder / "lifetable_canada_2017-2019.csv",
        workbook=folder / "lifetable_provinces_2016-2018_Tbl-eng.xlsx",
        population=folder / "population_17100005_release2020-09.zip",
        grouped=folder / "population_17100005_2010-2021_grouped.csv.gz",
        covid=folder / "covid_deaths_canada_2020_age_sex.csv",
        quebec=folder / "covid_quebec_daily_deaths_by_age.csv",
        causes=open_one(folder / "causes_13100394_2000-2022_counts.csv.gz", ReadOptions()),
    )


@pytest.fixture(scope="session")
def country():
    """Return a stationary population, with survival integrated finely and without bayesmort."""
    step = 0.002
    age = np.arange(0, 130, step) + step / 2
    hazard = 3e-4 + 2e-5 * np.exp(0.1 * age)

    def alive(hazard):
        return np.exp(-(np.cumsum(hazard) - hazard / 2) * step)

    def summed(values, starts):
        return np.add.reduceat(values, np.searchsorted(age, starts)) * step * 50_000

    def table(column, values, starts):
        labels = [f"{low}-{high - 1}" for low, high in pairwise(starts)]
        return pd.DataFrame({"age": [*labels, f"{starts[-1]}+"], column: summed(values, starts)})

    single, living = list(range(106)), alive(hazard)
    population = table("population", living, single)
    return SimpleNamespace(
        age=age,
        hazard=hazard,
        expectancy=lambda hazard: alive(hazard).sum() * step,
        deaths=lambda hazard, starts=single: table("deaths", living * hazard, starts),
        population=population,
        counts=population.assign(deaths=summed(living * hazard, single)),
    )


@pytest.fixture
def clock_tables():
    """Return deaths of 2010-2020 and the population to 2021, with answers known by hand."""
    people, deaths = [], []
    for sex, factor in (("Females", 1), ("Males", 2)):
        for age, size in (("0-64", 1), ("65+", 3)):
            for t, year in enumerate(range(2010, 2022)):
                people.append((year, sex, age, 100_000 + 10_000 * t))
                counts = {
                    "Malignant neoplasms [C00-C97]": 20_000 + 1_000 * t,
                    "Vanishing": [900, 900, 800, 600, 400, 200, 100, 50, 30, 20, 21, 0][t],
                    "COVID-19 [U07.1]": 4_200 * (year == 2020),
                    "Other causes of death": 42_000,
                }
                deaths += [(year, sex, age, name, n * factor * size) for name, n in counts.items()]
    deaths = pd.DataFrame(deaths, columns=["year", "sex", "age", "cause", "deaths"])
    people = pd.DataFrame(people, columns=["year", "sex", "age", "population"])
    return deaths[deaths["year"] <= 2020], people
