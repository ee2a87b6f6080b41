"""The public interface as plain facts, each a subject with its items.

It uses nothing but public names. Presets, commands and options are listed by hand.
"""

import dataclasses
import inspect
import json
import re
import tomllib
import warnings

import numpy as np
import pandas as pd
import pydantic
import pytest
import typer
import xarray as xr

import bayesmort as bm
from bayesmort import demography, parts
from bayesmort.cli.app import app, main
from tests import places

PRESETS = [
    *("adaptive", "cdc-2020", "ensemble", "farrington", "five-year-average", "linear-trend"),
    *("serfling", "spline", "statcan-2021", "abs-2022", "arima", "euromomo", "eurostat"),
    *("ons-2024", "pooled", "who-2022"),
]
PLOTS = ["excess", "expected", "adjusted", "releases", "cumulative", "totals", "triangle", "delay"]
PLOTS += ["residuals", "map"]
AGES = {"0-64": 60, "65+": 200}
QUICK = {"sampler.draws": 50, "sampler.paired_draws": 200}


def arguments(function):
    """Name each argument, with its place if it may be given by position, and its default."""
    items = []
    for place, it in enumerate(inspect.signature(function).parameters.values()):
        if it.kind in (it.POSITIONAL_ONLY, it.POSITIONAL_OR_KEYWORD):
            items.append(f"{it.name} at {place}")
        if it.kind != it.POSITIONAL_ONLY:
            items.append({it.VAR_POSITIONAL: "*", it.VAR_KEYWORD: "**"}.get(it.kind, it.name))
        if it.default is not it.empty:
            items.append(f"{it.name}={it.default!r}")
        elif it.kind not in (it.VAR_POSITIONAL, it.VAR_KEYWORD):
            items.append(f"{it.name} required")
    return items


def members(kind):
    """Describe the public attributes and methods of a class, but for those of libraries."""
    ours = [it for it in kind.__mro__ if it.__module__.startswith("bayesmort")]
    names = {name for it in ours for name in (*vars(it), *vars(it).get("__annotations__", ()))}
    names = sorted(name for name in names if not name.startswith(("_", "model_")))
    bases = [it for it in kind.__mro__ if it.__module__ in ("builtins", "bayesmort.errors")]
    facts = {f"class {kind.__name__}": [*names, *(f"is {it.__name__}" for it in bases)]}
    for name in names:
        if inspect.isfunction(method := getattr(kind, name, None)):
            facts[f"{kind.__name__}.{name}()"] = arguments(method)
    return facts


def names():
    """Describe what can be imported."""
    facts = {}
    for module in (bm, parts, demography):
        facts[f"module {module.__name__}"] = list(module.__all__)
        for name in module.__all__:
            value = getattr(module, name)
            if inspect.isclass(value):
                facts |= members(value)
            is_built_by_users = module is not demography and dataclasses.is_dataclass(value)
            if inspect.isfunction(value) or is_built_by_users or hasattr(value, "_fields"):
                facts[f"{name}()"] = arguments(value)
    return facts


def commands(command=None, name="bayesmort"):
    """Describe every command's flags and arguments."""
    command = command or typer.main.get_command(app)
    items = list(getattr(command, "commands", ()))
    positional = [it for it in command.params if it.param_type_name == "argument"]
    for it in command.params:
        label = f"argument {positional.index(it)}" if it in positional else it.opts[0]
        items += [label] if it in positional else [*it.opts, *it.secondary_opts]
        items.append(f"{label} required" if it.required else f"{label}={it.default}")
        items += [f"{label} repeats"] * bool(it.multiple or it.nargs == -1)
    facts = {f"command {name}": items}
    for word, inner in getattr(command, "commands", {}).items():
        facts |= commands(inner, f"{name} {word}")
    return facts


def _keys(settings, prefix):
    for name in type(settings).model_fields:
        if isinstance(value := getattr(settings, name), pydantic.BaseModel):
            yield from _keys(value, f"{prefix}.{name}")
        else:
            yield f"{prefix}.{name}"


def model_keys():
    """Describe the keys of every kind, which the presets hold between them."""
    facts = {}
    for model in map(bm.load_model, PRESETS):
        facts["model file"] = list(tomllib.loads(model.to_toml()))
        facts["sampler keys"] = list(_keys(model.sampler, "sampler"))
        for table, part in (("baseline", model.baseline), ("delay", model.delay)):
            facts[f"{table} {part.kind} keys"] = list(_keys(part, table))
    return facts


def _accepted(call, candidates):
    """Keep the names that a call does not refuse as unknown, whatever it makes of their value."""
    unknown = re.compile("unknown key|has no option|no reading option|no plot of kind")
    accepted = []
    for name in candidates:
        try:
            call(name)
        except (ValueError, TypeError) as error:
            if unknown.search(str(error)):
                continue
        accepted.append(name)
    return accepted


def options(fit):
    """Describe the names that travel in ``**options`` and in mappings."""
    reading = """sheet member encoding delimiter date year week month deaths received strata ignore
        covariates wide population weeks week_date date_order frequency align counts decimal missing
        absent duplicates invalid where since as_of header rows season_start unknown running
        suppressed suppressed_as"""
    plotting = "where max_series remarks start end level compare label snapshots measure sort"
    study = """model mode deaths reports as_of start end seed overrides read vary design
        power_scaling where level description format_version"""
    facts = {
        "read options": _accepted(lambda it: bm.read_deaths(None, **{it: 0}), reading.split()),
        "read options by age": _accepted(
            lambda it: bm.life_table(None, read={it: 0}), reading.split()
        ),
        "study keys": _accepted(lambda it: bm.sensitivity({it: {}}), study.split()),
    }
    for kind in PLOTS:
        facts[f"plot {kind}"] = _accepted(
            lambda it, kind=kind: fit.plot(kind, **{it: None, "max_series": 0}),
            [*plotting.split(), "max_delay", "boundaries", "places", "value"],
        )
    return facts


def write_inputs(folder):
    """Write simulated inputs for every command."""
    data = bm.simulate(regions=AGES, years=6, weeks=16, mean_delay=0.7)
    for name, keys in (("deaths", ["date"]), ("reports", ["date", "as_of"])):
        table = getattr(data, name).rename(columns={"region": "age"})
        total = table.drop(columns="age").groupby(keys, as_index=False).sum()
        total.to_csv(folder / f"total_{name}.csv", index=False)
        table = pd.concat([table, total.assign(age="all ages")])
        table.to_csv(folder / f"{name}.csv", index=False)
    areas = places.monthly(np.linspace(50, 200, 16))[0]
    areas.to_csv(folder / "areas.csv", index=False)
    areas.groupby("area")["deaths"].first().rename("size").to_csv(folder / "covariates.csv")
    (folder / "areas.geojson").write_text(json.dumps(places.grid_outlines(4)))
    starts = np.arange(0, 105, 5)
    by_age = pd.DataFrame({"age": [*(f"{it}-{it + 4}" for it in starts[:-1]), "100+"]})
    by_age["population"] = np.round(1e5 * np.exp(-((starts / 85) ** 6)))
    by_age["deaths"] = np.round(by_age["population"] * (3e-4 + 2e-5 * np.exp(0.1 * starts)))
    years = pd.concat(
        by_age.assign(year=year, population=by_age["population"] + year - 2000)
        for year in range(2008, 2021)
    )
    years.query("year < 2020").to_csv(folder / "mortality.csv", index=False)
    years.drop(columns="deaths").to_csv(folder / "people.csv", index=False)
    cause = years.drop(columns="population").assign(cause="Simulated", deaths=years["deaths"] // 9)
    cause.to_csv(folder / "cause.csv", index=False)
    (folder / "study.toml").write_text(
        'deaths = "deaths.csv"\nstart = 2020-01-04\nmode = "frequentist"\n'
        '[vary]\n"baseline.years" = [4, 5]\n'
    )


_QUICK = " ".join(f"--set {key}={value}" for key, value in QUICK.items())
_RUN = f"deaths.csv --reports reports.csv --start 2020-01-04 --jobs 1 {_QUICK}"
LINES = {
    "demo": f"demo {_QUICK}",
    "estimate": f"estimate {_RUN}",
    "summarise": "summarise estimate/fit.nc --sum-over age --standard who-2000 "
    "--cause-deaths total_deaths.csv",
    "nowcast": f"nowcast reports.csv {_QUICK}",
    "areas": f"estimate areas.csv --model serfling --start {places.START} --mode frequentist",
    "places": "places areas/fit.nc --covariates covariates.csv --boundaries areas.geojson",
    "report": "report estimate/fit.nc",
    "parity": f"parity {_RUN}",
    "compare": "compare estimate estimate/estimates.csv",
    "backtest-baseline": f"backtest baseline deaths.csv --origin 2019 --sum-over age {_QUICK}",
    "backtest-delay": f"backtest delay {_RUN} --as-of 2020-03-06",
    "sensitivity": f"sensitivity study.toml {_QUICK}",
    "life-expectancy": "life-expectancy --life-table mortality.csv --population people.csv "
    "--cause-deaths cause.csv --year 2020",
    "clock": "clock --deaths cause.csv --population people.csv",
}
NUTS_LINES = {
    "power-scaling": "sensitivity study.toml --power-scaling --where age=65+ --model serfling "
    f"--end 2020-02-01 {_QUICK}"
}


def files(folder, lines):
    """Run commands in `folder`, the working directory, and describe what they write."""
    facts = {}
    for name, line in lines.items():
        with pytest.raises(SystemExit) as stop:
            main([*line.split(), "--out", name])
        assert not stop.value.code, line
        written = sorted((folder / name).glob("*"))
        facts[f"{name} writes"] = [file.name for file in written]
        for file in written:
            if file.suffix == ".csv":
                facts[f"{name}/{file.name}"] = list(pd.read_csv(file))
    return facts


def saved_layout(path):
    """Describe the attributes, groups and variables of a saved fit."""
    with xr.open_datatree(path) as tree:
        facts = {"fit.nc attributes": list(tree.attrs)}
        for name, group in tree.children.items():
            variables = group.variables.items()
            facts[f"fit.nc/{name}"] = [f"{key}({', '.join(it.dims)})" for key, it in variables]
    return facts


def tables():
    """Describe the results that only Python gives, from the files that `LINES` read and wrote."""
    fit = bm.load("estimate/fit.nc")
    run = {"start": "2020-01-04", "overrides": QUICK, "jobs": 1, "where": {"age": "65+"}}
    life_table = bm.life_table("mortality.csv")
    clock = bm.clock("cause.csv", "people.csv")
    results = [
        bm.simulate(),
        bm.parity("deaths.csv", **run),
        bm.compare(fit, fit),
        bm.backtest_baseline("deaths.csv", origins=[2019], mode="frequentist"),
        bm.sensitivity("study.toml", **run),
    ]
    frames = {
        "Fit.coefficients": fit.coefficients(),
        "Fit.check_sums": fit.check_sums("age"),
        "Fit.weights": fit.weights(),
        "Fit.delay_distribution": fit.delay_distribution(),
        "Fit.total_draws": fit.total_draws().variables,
        "Fit.about": fit.about,
        "read_deaths": (deaths := bm.read_deaths("deaths.csv")),
        "read_deaths attrs": deaths.attrs["bayesmort"],
        "read_reports": (reports := bm.read_reports("reports.csv")),
        "read_reports attrs": reports.attrs["bayesmort"],
        "life_table": life_table,
        "life_expectancy_change": demography.life_expectancy_change(life_table),
        "MortalityClock.history": clock.history(),
    }
    facts = {f"{name} gives": list(frame) for name, frame in frames.items()}
    for result in results:
        facts |= members(type(result))
        own = [name for name in vars(result) if not name.startswith("_")]
        facts[f"class {type(result).__name__}"] += own
    return facts | options(fit) | saved_layout("estimate/fit.nc")


def describe(folder):
    """Describe all but what needs NUTS. `folder` is empty, and the working directory."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        write_inputs(folder)
        return names() | commands() | model_keys() | files(folder, LINES) | tables()


def describe_with_nuts(folder):
    """Describe the rest."""
    write_inputs(folder)
    return files(folder, NUTS_LINES)


def breaks(released, present):
    """List what has gone, and what has become required. Other additions are free."""
    found = []
    for subject, items in released.items():
        now = present.get(subject, [])
        gone = [it for it in items if it not in now and not it.endswith(" required")]
        demanded = [it for it in now if it.endswith(" required") and it not in items]
        found += [f"{subject}: lost {it}" for it in gone]
        found += [f"{subject}: {it}" for it in demanded]
    return found
