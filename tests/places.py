"""Simulated areas on a grid, with their neighbours and outlines."""

import numpy as np
import pandas as pd

MONTHS = pd.date_range("2015-01-31", "2020-12-31", freq="ME")
START = "2020-01-01"


def names(count):
    return [f"{number:04}" for number in range(count)]


def monthly(sizes, *, seed=0, ratios=1.0, trends=0.0, shock_sd=0.03):
    """Return deaths of areas that share a season and shocks, and their means without the crisis."""
    rng, years = np.random.default_rng(seed), np.arange(len(MONTHS)) / 12
    sizes = np.asarray(sizes, float)[:, None]
    mean = sizes * np.exp(0.12 * np.cos(2 * np.pi * years) + np.reshape(trends, (-1, 1)) * years)
    mean = mean * MONTHS.day.to_numpy() / 30.4
    crisis = np.where(MONTHS >= START, np.reshape(ratios, (-1, 1)), 1)
    counts = rng.poisson(mean * crisis * np.exp(rng.normal(0, shock_sd, len(MONTHS))))
    rows = pd.MultiIndex.from_product([names(len(sizes)), MONTHS], names=["area", "date"])
    table = rows.to_frame(index=False).assign(deaths=counts.ravel().astype(float))
    table["population"] = 1000 * sizes.repeat(len(MONTHS))
    return table, mean[:, MONTHS >= START].sum(axis=1)


def suppressed(deaths, below=10):
    return deaths.assign(
        deaths=deaths["deaths"].astype(object).mask(deaths["deaths"] < below, f"<{below}")
    )


def grid_neighbours(side):
    labels = np.reshape(names(side * side), (side, side))
    ends = (
        np.r_[labels[1:].ravel(), labels[:, 1:].ravel()],
        np.r_[labels[:-1].ravel(), labels[:, :-1].ravel()],
    )
    return pd.DataFrame(dict(zip(("area", "neighbour"), ends, strict=True)))


def grid_outlines(side):
    square = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]])
    features = [
        {
            "type": "Feature",
            "properties": {"note": "simulated", "code": label},
            "geometry": {"type": "Polygon", "coordinates": [(square + divmod(at, side)).tolist()]},
        }
        for at, label in enumerate(names(side * side))
    ]
    return {"type": "FeatureCollection", "features": features}
