"""The groups that ArviZ's predictive checks and model comparison need, made on request."""

import tomllib
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.data.rows import BOUNDS
from bayesmort.data.series import History
from bayesmort.errors import InputError, suggest
from bayesmort.inference.series_data import before_the_crisis
from bayesmort.models.specification import load_model
from bayesmort.parts import Draws, Replication, take_steps
from bayesmort.parts.pymc_model import replication_of
from bayesmort.results.record import Record
from bayesmort.sampling import assemble, draw_from_prior

if TYPE_CHECKING:
    import xarray as xr

GROUPS = ("posterior_predictive", "prior_predictive", "log_likelihood", "sample_stats")
# A prior check is read by eye, and PyMC draws from a prior one at a time.
_PRIOR_DRAWS = 500


def checks_tree(record: Record, groups: Sequence[str]) -> "xr.DataTree":
    """Return one series' reference counts as `deaths`, its parameters, and these groups."""
    import xarray as xr

    for name in groups:
        if name not in GROUPS:
            raise InputError(f"There is no group {name!r} to make. {suggest(str(name), GROUPS)}")
    history = _history(record)
    replication = _replication(record, history)
    rng = np.random.default_rng(record.about["seed"])
    dates = history.dates[replication.periods]
    model = assemble([replication.block])

    def dataset(draws: Draws, shape: tuple[int, int]) -> "xr.Dataset":
        return _dataset(draws, shape, model, dates)

    def replicated(parameters: Draws) -> Draws:
        step = replication.deaths
        return {"deaths": take_steps([step], parameters, rng)[step.name]}

    posterior = _posterior(record, replication, rng)
    observed = {"deaths": ("date", history.deaths[replication.periods])}
    statistics = {name: values.ravel() for name, values in record.arrays("sample_stats").items()}
    tree = {
        "posterior": dataset(posterior, record.shape),
        "observed_data": xr.Dataset(observed, {"date": dates}),
        "sample_stats": dataset(statistics, record.shape),
    }
    if "posterior_predictive" in groups:
        tree["posterior_predictive"] = dataset(replicated(posterior), record.shape)
    if "log_likelihood" in groups:
        step = replication.log_likelihood
        if step is None:
            raise InputError(
                "This baseline has no pointwise log likelihood: a quasi-likelihood is no density, "
                "and Farrington's weekly regressions count each death many times. Compare it with "
                "other models by bm.backtest_baseline."
            )
        terms = take_steps([step], posterior, rng)[step.name]
        tree["log_likelihood"] = dataset({"deaths": terms}, record.shape)
    if "prior_predictive" in groups:
        if record.about.get("altered"):
            raise InputError(
                "This fit's model was altered, and a fit does not keep the new priors. Use "
                "pm.sample_prior_predictive on that model, built with predictions=True, and read "
                "replicated_deaths."
            )
        prior = draw_from_prior(model, replication.block.keep, _PRIOR_DRAWS, rng)
        tree["prior"] = dataset(prior, (1, _PRIOR_DRAWS))
        tree["prior_predictive"] = dataset(replicated(prior), (1, _PRIOR_DRAWS))
    return xr.DataTree.from_dict(tree)


def _dataset(draws: Draws, shape: tuple[int, int], model: Any, dates: Array) -> "xr.Dataset":
    """Label draws by chain and draw, whose numbers are `shape`, and by their own dimensions.

    `deaths` is on the `dates` of the reference. Any other variable has the model's dimensions.
    """
    import xarray as xr

    coords: dict[str, Any] = {"chain": range(shape[0]), "draw": range(shape[1])}
    variables = {}
    for name, values in draws.items():
        labels = [("date", np.array(dates))] if name == "deaths" else _labels_in_model(model, name)
        coords |= dict(labels)
        dims = [dim for dim, _ in labels]
        variables[name] = (("chain", "draw", *dims), values.reshape(*shape, *values.shape[1:]))
    return xr.Dataset(variables, coords)


def _labels_in_model(model: Any, name: str) -> list[tuple[str, Array]]:
    """Return each dimension of a variable with its labels.

    The model's dates are those of the targets. They are renamed, as `date` is the reference's.
    """
    return [
        ("target" if dim == "date" else dim, np.array(model.coords[dim]))
        for dim in model.named_vars_to_dims.get(name, ())
    ]


def _history(record: Record) -> History:
    """Return what the baseline saw of the record's only series."""
    about, observed = record.about, record.arrays("observed_data")
    if about["summed_over"]:
        raise InputError("A sum has no model of its own to check. Check the series that it adds.")
    if about["mode"] != "bayesian":
        raise InputError(
            'A frequentist fit has no posterior. Use fit.plot("residuals") to check it.'
        )
    if len(record.strata) > 1:
        raise InputError(
            f"These groups are made for one series, and the fit has {len(record.strata):,}. Choose "
            f"one with select({record.strata.iloc[0].to_dict()})."
        )
    dates, names = observed["period"], observed.get("covariate", ())
    cutoff = np.datetime64(about["cutoff"] or dates[-1])
    has_population = "population" in observed and np.isfinite(observed["population"][0]).any()
    whole = History(
        dates=dates,
        deaths=observed["deaths"][0],
        first_target=len(dates) - len(record.dates),
        cutoff=int(np.searchsorted(dates, cutoff, "right")),
        frequency=about["frequency"],
        population=observed["population"][0] if has_population else None,
        covariates={name: observed["covariates"][0, :, at] for at, name in enumerate(names)},
        bounds=np.array([observed[name][0] for name in BOUNDS]) if BOUNDS[0] in observed else None,
    )
    return before_the_crisis(whole)


def _replication(record: Record, history: History) -> Replication:
    """Rebuild the baseline from the record's keys, and return its model of the reference."""
    if record.about.get("own_baseline"):
        raise InputError(
            "A fit never runs the code of your own baseline. Check it on bm.build_model's model, "
            "with PyMC's predictive sampling."
        )
    keys = tomllib.loads(record.about["model"])["baseline"]
    # An ensemble is not loaded: a member may name a Python file, and a fit never runs one.
    if keys.get("kind") == "ensemble":
        raise _no_one_model("ensemble")
    baseline = load_model({"baseline": keys}).baseline
    if baseline.traits().pools_series:
        raise InputError(
            "A pooled series has no model by itself. Check the model of all, from bm.build_model, "
            'with PyMC\'s predictive sampling, or use fit.plot("residuals").'
        )
    replication = replication_of(baseline.pymc_model(history))
    if replication is None:
        raise _no_one_model(baseline.kind)
    return replication


def _no_one_model(kind: str) -> InputError:
    return InputError(
        f"The baseline {kind!r} mixes forecasts, and has no one model of its reference. Check each "
        "of its members."
    )


def _posterior(record: Record, replication: Replication, rng: np.random.Generator) -> Draws:
    """Return the kept draws or, where direct draws were too cheap to keep, new ones."""
    block, kept = replication.block, record.arrays("posterior")
    size = int(np.prod(record.shape))
    if set(block.keep) <= set(kept):
        # From (chain, draw, series, ...), with one series, to (draw, ...).
        return {
            name: kept[name].reshape(size, *kept[name].shape[3:]).astype(float)
            for name in block.keep
        }
    if block.direct is None or record.about.get("altered"):
        lacking = next(name for name in block.keep if name not in kept)
        raise InputError(f"This fit holds no draws of {lacking!r}. Fit it again, and keep them.")
    drawn = block.direct(rng, size)
    return {name: drawn[name] for name in block.keep}
