"""Small functions of PyMC that several tests use."""

import numpy as np
import pymc as pm

import bayesmort as bm
from bayesmort.inference.link import link
from bayesmort.inference.request import Request
from bayesmort.parts import GivenRun


@bm.pymc_baseline
def mine(data):
    wave = pm.Normal("wave", 0, 0.3, shape=2)
    angle = 2 * np.pi * data.phase
    season = wave[0] * pm.math.cos(angle) + wave[1] * pm.math.sin(angle)
    mean = pm.math.exp(pm.Normal("level", 6, 2) + pm.Normal("trend", 0, 0.05) * data.time + season)
    alpha = pm.LogNormal("alpha", 6, 1.5)
    pm.NegativeBinomial("deaths", mu=mean[data.reference], alpha=alpha, observed=data.deaths)
    pm.NegativeBinomial("expected", mu=mean[data.targets], alpha=alpha)


@bm.pymc_baseline
def flat(data, level_sd=2, centre=5.0):
    mean = pm.math.exp(pm.Normal("level", centre, level_sd)) * data.exposure
    pm.Poisson("deaths", mean[data.reference], observed=data.deaths)
    pm.Poisson("expected", mean[data.targets])


@bm.pymc_delay
def exponential(data):
    level = pm.LogNormal("level", -1, 1)

    def known(age):
        return 1 - pm.math.exp(-level * age)

    share = known(data.earlier_age) / known(data.later_age)
    pm.Binomial("earlier", data.later, share, observed=data.earlier)
    pm.Poisson("unreported", data.reported * (1 / known(data.age) - 1))


def series_of(deaths, model, number=0, **arguments):
    return Request(deaths, model, **arguments).plan().series(number)


def block_of(part, series):
    if hasattr(part, "forecast"):
        return part.pymc_model(series.history).block
    return part.pymc_model(series.triangle, link(series, None)).block


def run_with(size=200, **values):
    """Return a run in which every posterior draw has these values, so that nothing is compiled."""
    draws = {name: np.tile(it, (size,) + (1,) * np.ndim(it)) for name, it in values.items()}
    return GivenRun(draws, np.random.default_rng(0), size)
