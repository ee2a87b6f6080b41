"""The PyMC model of the pooled baseline."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort._core.censoring import log_mass, log_mass_between
from bayesmort._core.counts import HALF_DEATH, draw_counts
from bayesmort.models.baseline.pooled.prepared import Pool
from bayesmort.models.baseline.pooled.settings import COMPONENTS
from bayesmort.models.hierarchy.levels import OWN, Level
from bayesmort.parts import Block, Labelled


class Outline(NamedTuple):
    """What a level's variables depend on beside their data."""

    name: str
    components: tuple[int, ...]
    is_smooth: bool
    has_spread: bool
    splits: int | None

    @classmethod
    def of(cls, level: Level) -> "Outline":
        """Outline a level."""
        name, components = re.sub(r"\W", "_", level.name), tuple(level.components.tolist())
        return cls(name, components, level.is_smooth, bool(level.spread), level.splits)

    @property
    def row(self) -> str:
        """The dimension of its rows."""
        return "series" if self.name == OWN else f"{self.name}_label"


def as_block(pool: Pool) -> Block:
    """Return the model of a pool's reference periods."""
    model, counts, terms = pool.model, pool.model.counts, pool.terms
    outlines = tuple(map(Outline.of, model.levels))
    known = np.isfinite(counts.deaths)
    ratios = np.log(counts.deaths + HALF_DEATH) - np.log(np.exp(model.offset) + HALF_DEATH)
    pilot = np.where(known, ratios, np.nanmean(ratios, axis=1, keepdims=True))
    assert model.extra_dispersion_prior is not None
    data = {
        "counts": (("cell",), counts.deaths[counts.shown]),
        "cells": (("cell",), np.flatnonzero(counts.shown)),
        "offset": (("series", "reference"), model.offset),
        "basis": (("reference", "term"), model.basis),
        "loaded": (("term",), model.loaded.astype(float)),
        "typical_deaths": (("series",), counts.typical),
        "pilot_coefficient": (("series", "term"), pilot @ model.basis),
        "pilot_precision": (("series",), counts.typical * known.mean(axis=1)),
        "prior_loading_sd": ((), model.loading_sd),
        "prior_extra_dispersion": (("dispersion_moment",), np.array(model.extra_dispersion_prior)),
        "prior_scale_spread": ((), model.levels[-1].spread),
    }
    coords: dict[str, Any] = {
        "series": pool.names,
        "date": pool.target_dates,
        "reference": pool.dates[pool.reference],
        "term": terms.names,
        "regular_term": terms.names[: terms.regular],
        "cell": range(counts.shown.sum()),
        "component": COMPONENTS,
        "level": [level.name for level in model.levels],
        "moment": ("mean", "sd"),
        "dispersion_moment": ("mean", "sd", "spread"),
    }
    for level, (name, *_), row in zip(
        model.levels, outlines, (it.row for it in outlines), strict=True
    ):
        component, term = f"{name}_component", f"{name}_term"
        coords |= {row: level.labels, component: np.array(COMPONENTS)[level.components].tolist()}
        coords[term] = np.array(terms.names)[level.terms].tolist()
        data[f"{name}_members"] = (("series", row)[: level.members.ndim], level.members)
        data[f"{name}_terms"] = ((term,), level.terms)
        data[f"{name}_spectra"] = (
            (component, term),
            level.spectra[np.ix_(level.components, level.terms)],
        )
        data[f"prior_{name}"] = (("moment", component), level.prior[:, level.components])
    if pool.covariates:
        coords["covariate"] = pool.covariates
        data["covariates"] = (("series", "term", "covariate"), model.covariates)
        data["prior_covariate_sd"] = ((), model.covariate_sd)
    if bounds := counts.censored:
        coords |= {"suppressed": range(len(bounds)), "value": range(len(bounds.values))}
        data["suppressed_cells"] = (("suppressed",), np.flatnonzero(counts.hidden))
        data["suppressed_least"] = (("suppressed",), bounds.least)
        data["suppressed_most"] = (("suppressed",), bounds.most)
        data["suppressed_values"] = (("value", "suppressed"), bounds.values)
    return Block(
        define=define,
        data={name: Labelled(*value) for name, value in data.items()},
        coords=coords,
        keep=(*forecast_inputs(pool), "extra_dispersion", "scale", "coefficient"),
        options={"levels": outlines},
    )


def forecast_inputs(pool: Pool) -> list[str]:
    """Name every level's effects, every level's scales, the loadings and any covariates' slopes."""
    names = [Outline.of(level).name for level in pool.model.levels]
    by_level = [f"{name}_{kind}" for kind in ("effect", "scale") for name in names]
    return [*by_level, "loading", *["covariate_effect"] * bool(pool.covariates)]


def define(data: Mapping[str, Any], levels: tuple[Outline, ...]) -> None:
    """Add the baseline of all series to the model in context."""
    import pymc as pm
    import pytensor.tensor as pt

    sizes = data["typical_deaths"]
    free = pm.Normal("standard_loading", dims="series")
    free = free - sizes * (sizes @ free) / (sizes @ sizes)
    loading = pm.Deterministic("loading", 1 + data["prior_loading_sd"] * free, dims="series")
    total = pt.zeros_like(data["pilot_coefficient"])
    if "covariates" in data:
        slopes = pm.Normal("covariate_effect", 0, data["prior_covariate_sd"], dims="covariate")
        total += (data["covariates"] * slopes).sum(axis=2)
    variances, reach = _variances(data, levels), 1 + (loading[:, None] - 1) * data["loaded"]
    for at in range(len(levels)):
        total += _share(data, levels, variances, at, total, reach)
    regular = len(pm.modelcontext(None).coords["regular_term"])
    pm.Deterministic("coefficient", total[:, :regular], dims=("series", "regular_term"))

    prior = data["prior_extra_dispersion"]
    log_extra = prior[0] + prior[1] * pm.Normal("standard_typical_dispersion")
    log_extra += prior[2] * pm.Normal("standard_dispersion", dims="series")
    extra = pm.Deterministic("extra_dispersion", pt.exp(log_extra), dims="series")
    log_mean = data["offset"] + total @ data["basis"].T
    both = log_mean.ravel(), (pt.zeros_like(log_mean) + (sizes / extra)[:, None]).ravel()
    pm.CustomDist(
        "deaths",
        *(values[data["cells"]] for values in both),
        logp=lambda *given: log_mass(pt, *given),
        random=_simulate,
        observed=data["counts"],
        dims="cell",
    )
    if "suppressed_cells" in data:
        bounds = data["suppressed_values"], data["suppressed_most"]
        pm.CustomDist(
            "suppressed_deaths",
            *(values[data["suppressed_cells"]] for values in both),
            logp=lambda _, *given: log_mass_between(pt, *bounds, *given),
            random=_simulate,
            observed=data["suppressed_least"],
            dims="suppressed",
        )


def _simulate(log_mean: Array, shape: Array, rng: Any = None, size: Any = None) -> Array:
    mean = np.exp(np.broadcast_to(log_mean, np.shape(log_mean) if size is None else size))
    return draw_counts(rng, mean, 1 + mean / shape)


def _variances(data: Mapping[str, Any], levels: tuple[Outline, ...]) -> list[Any]:
    """Add the scales, and return the variance of each level's effects."""
    import pymc as pm
    import pytensor.tensor as pt

    places = [np.eye(len(COMPONENTS))[list(level.components)] for level in levels]
    logs = []
    for (name, *_), place in zip(levels, places, strict=True):
        standard = pm.Normal(f"standard_{name}_scale", dims=f"{name}_component")
        logs.append((data[f"prior_{name}"][0] + data[f"prior_{name}"][1] * standard) @ place)
    for at, level in enumerate(levels):
        if level.splits is not None:
            odds, both = logs[at], logs[level.splits]
            logs[at] = both - pt.softplus(-odds) / 2
            logs[level.splits] = both - places[at].sum(axis=0) * pt.softplus(odds) / 2
    used = np.array([place.sum(axis=0) for place in places])
    pm.Deterministic("scale", pt.exp(pt.stack(logs)) * used, dims=("level", "component"))
    variances = []
    for level, common, place in zip(levels, logs, places, strict=True):
        name, rows = level.name, len(pm.modelcontext(None).coords[level.row])
        own = pt.zeros((rows, 1)) + place @ common
        if level.has_spread:
            departure = pm.Normal(
                f"standard_{name}_departure", dims=(level.row, f"{name}_component")
            )
            own += data["prior_scale_spread"] * departure
        pm.Deterministic(f"{name}_scale", pt.exp(own) @ place, dims=(level.row, "component"))
        variances.append(pt.exp(2 * own) @ data[f"{name}_spectra"])
    return variances


def _share(
    data: Mapping[str, Any],
    levels: tuple[Outline, ...],
    variances: list[Any],
    at: int,
    above: Any,
    reach: Any,
) -> Any:
    """Add a level's effects, and return what they add to each series' coefficients.

    An effect is sampled as a step from where a pilot fit would put it, given the levels `above`, in
    units of its error. Its prior is unchanged, and there is no funnel in large series or in small.
    """
    import pymc as pm
    import pytensor.tensor as pt

    level, variance = levels[at], variances[at]
    members, terms = data[f"{level.name}_members"], data[f"{level.name}_terms"]
    noise = 1 / data["pilot_precision"][:, None] + (variances[-1] if level.name != OWN else 0)
    weights = pt.ones_like(above) / noise
    if level.is_smooth:
        precision, estimate = (members**2).T @ weights[:, terms], 0
    else:
        precision, score = (
            pt.inc_subtensor(pt.zeros_like(variance)[members], weights * it)
            for it in (1, data["pilot_coefficient"] - above)
        )
        estimate = score / precision
    if at == 0:
        groups = [
            it
            for it, other in zip(variances[1:-1], levels[1:-1], strict=True)
            if not other.is_smooth
        ]
        precision = 1 / sum((it.mean(axis=0) / it.shape[0] for it in groups), 1 / precision)
    sharpness = pt.sqrt(1 + precision * variance)
    unit = pt.sqrt(variance) / sharpness
    centre = estimate * precision * unit
    step = pm.Normal(
        f"standard_{level.name}_effect", -centre, sharpness, dims=(level.row, f"{level.name}_term")
    )
    effect = pt.set_subtensor(
        pt.zeros((variance.shape[0], above.shape[1]))[:, terms], unit * (centre + step)
    )
    effect = pm.Deterministic(f"{level.name}_effect", effect, dims=(level.row, "term"))
    return members @ effect if level.is_smooth else effect[members] * (reach if at == 0 else 1)
