"""Running every model from every origin, and scoring all on the cases that they share."""

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesmort._core.arrays import Array
from bayesmort.api import MODES, make_job, run_plan
from bayesmort.data.calendars import day_number, month_of
from bayesmort.errors import DataWarning, InputError, shortlist
from bayesmort.inference.part_runs import Job
from bayesmort.inference.plan import Plan
from bayesmort.inference.runner import run_all
from bayesmort.models.specification import load_model
from bayesmort.results import notes as fit_notes
from bayesmort.results.record import Record
from bayesmort.studies.backtest.result import Backtest
from bayesmort.studies.backtest.scores import score

_SEASONS = np.array(["Dec-Feb", "Mar-May", "Jun-Aug", "Sep-Nov"], object)
_OWN_COLUMNS = ("model", "origin", "target", "season", "horizon", "delay", "observed", "estimate")


def make_jobs(
    models: Any, mode: str, overrides: Mapping[str, Any] | None, seed: int
) -> dict[str, Job]:
    """Load the models by label. ``"NAME:frequentist"`` or ``(model, mode)`` sets one's mode."""
    is_spec = isinstance(models, Mapping) and {"baseline", "delay"} & set(models)
    is_pair = isinstance(models, tuple) and len(models) == 2 and models[1] in MODES
    if isinstance(models, Mapping) and not is_spec:
        entries = list(models.items())
    else:
        several = isinstance(models, list | tuple) and not is_pair
        entries = [(None, model) for model in (models if several else [models])]
    jobs: dict[str, Job] = {}
    for label, entry in entries:
        model, own_mode = entry if isinstance(entry, tuple) else (entry, mode)
        if isinstance(model, str | os.PathLike):
            name, _, suffix = os.fspath(model).rpartition(":")
            model, own_mode = (name, suffix) if suffix in MODES else (model, own_mode)
        job = make_job(load_model(model, overrides), own_mode, 0.95, seed)
        label = label or job.model.name + ("" if own_mode == "bayesian" else f":{own_mode}")
        if label in jobs:
            raise InputError(
                f"Two models are called {label!r}. Give a mapping from labels to models, or rename "
                "one's file."
            )
        jobs[label] = job
    if not jobs:
        raise InputError("No model was given. Name at least one, such as 'farrington'.")
    return jobs


@dataclass(frozen=True)
class Trial:
    """One model from one origin. `cases` turns its fit into scored rows."""

    label: str
    origin: np.datetime64
    plan: Plan
    job: Job
    cases: Callable[[Record], pd.DataFrame]


def run_trials(
    kind: str, trials: Sequence[Trial], notes: list[str], jobs: int | None, scheduler: Any
) -> Backtest:
    """Run the trials and keep the cases for which every model has an estimate."""
    strata = list(trials[0].plan.panel.strata)
    if clash := set(strata) & set(_OWN_COLUMNS):
        raise InputError(f"A backtest has its own column {clash.pop()!r}. Rename that stratum.")
    tables = []
    sources: dict[str, list[str]] = {}
    results = run_all(
        _run, trials, len(trials), jobs=jobs, scheduler=scheduler, label="Backtesting"
    )
    with closing(results):
        for trial, (table, found) in zip(trials, results, strict=True):
            for text in found:
                sources.setdefault(text, []).append(f"{trial.label} from {trial.origin}")
            if table is not None and len(table):
                tables.append(table)
    problems = [f"{shortlist(names, 1)}: {text}" for text, names in sources.items()]
    if not tables:
        raise InputError(f"Nothing could be scored. {' '.join(problems[:2])}")
    cases = pd.concat(tables, ignore_index=True)
    if missing := {trial.label for trial in trials} - set(cases["model"]):
        own = [
            text
            for text, names in sources.items()
            if any(n.startswith(f"{min(missing)} from") for n in names)
        ]
        raise InputError(f"{min(missing)} gave no estimate to score. {' '.join(own[-1:])}")

    # A total is the same case only if it spans the same periods, which its truth gives away.
    case = cases.groupby([*strata, "origin", "target", "date", "periods", "observed"], dropna=False)
    shared = case["model"].transform("nunique") == cases["model"].nunique()
    if not shared.any():
        raise InputError(f"The models share no case to score. {' '.join(problems[:2])}")
    if not shared.all():
        lost = case.ngroup()[~shared].nunique()
        problems.append(f"{lost:,} cases that some model did not estimate are left out for all.")
    for text in problems:
        warnings.warn(text, DataWarning, stacklevel=3)
    return Backtest(kind, cases[shared].reset_index(drop=True), strata, notes + problems)


def _run(trial: Trial) -> tuple[pd.DataFrame | None, list[str]]:
    try:
        record = run_plan(trial.plan, trial.job)._record
    except InputError as error:
        return None, [str(error)]
    table = trial.cases(record)
    table.insert(
        0, "model", table.pop("model").fillna(trial.label) if "model" in table else trial.label
    )
    table.insert(1, "origin", trial.origin)
    found = [text for kind, text in fit_notes.messages(record) if kind != "note"]
    return table, found if len(table) else [
        *found,
        "no period had both an estimate and a count to score.",
    ]


def scored_cases(
    record: Record,
    quantity: str,
    truth: Array,
    extra: Mapping[str, Array],
    *,
    own_scale: bool = False,
    suffix: str = "",
) -> pd.DataFrame:
    """Score each period that has both an estimate and a truth, and the total of those periods.

    Scores are scaled by the series' mean observed count, or with `own_scale` by each period's.
    """
    points, rng = record.column(quantity), np.random.default_rng(record.about["seed"])
    usable = np.isfinite(points + truth)
    seasons = _SEASONS[(month_of(day_number(record.dates)) + 1) % 12 // 3]
    columns: dict[str, list[Array]] = {}

    def with_total(values: Array) -> Array:
        return np.concatenate([values, values.sum(axis=-1, keepdims=True)], axis=-1)

    for series in np.flatnonzero(usable.any(axis=1)).tolist():
        used = usable[series]
        observed, size = with_total(truth[series, used]), int(used.sum())
        own: dict[str, Any] = {
            "target": np.array([f"period{suffix}"] * size + [f"total{suffix}"], object),
            "date": np.append(record.dates[used], record.dates[used][-1]),
            "periods": np.append(np.ones(size, int), size),
            "season": np.array([*seasons[used], None], object),
            **{name: np.append(values[used], np.nan) for name, values in extra.items()},
            "observed": observed,
            "scale": observed if own_scale else with_total(np.full(size, observed[-1] / size)),
            "estimate": with_total(points[series, used]),
            **score(with_total(record.draws(quantity, series)[:, used]), observed, rng),
        }
        for name, values in own.items():
            columns.setdefault(name, []).append(values)
    sizes = usable.sum(axis=1)
    flat = {name: np.concatenate(values) for name, values in columns.items()}
    table = record.labelled(flat, sizes + (sizes > 0))
    return table.astype(dict.fromkeys(extra, "Int64")) if flat else table
