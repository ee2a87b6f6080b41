"""Carrying out a study's runs: read once, fit what is not stored, and survive a failure."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayesmort.api import make_job, run_plan
from bayesmort.data.inputs import read_panel
from bayesmort.data.panel import Panel
from bayesmort.errors import InputError
from bayesmort.inference.part_runs import Job
from bayesmort.inference.plan import Plan, make_plan
from bayesmort.inference.runner import run_all
from bayesmort.models.specification import load_model
from bayesmort.results import notes
from bayesmort.strata.labels import match_labels
from bayesmort.studies.agreement.gaps import total_over
from bayesmort.studies.sensitivity.design import Arguments
from bayesmort.studies.sensitivity.store import (
    Store,
    data_key,
    digest,
    is_built_in,
    run_key,
    software,
)

Labels = tuple[str, ...]


@dataclass(frozen=True)
class Work:
    """What a worker needs for one run.

    Attributes
    ----------
    key
        Equal for runs that must give the same result.
    periods
        For each series of the panel, the days to sum. By default all that have an excess.
    series
        The series whose priors are to be scaled.
    """

    key: str
    plan: Plan
    job: Job
    periods: Sequence[Sequence[int]] | None = None
    series: int = 0

    def restricted(self, periods: Sequence[Sequence[int]]) -> "Work":
        """Return the same run, summed over given periods."""
        return replace(self, key=digest([self.key, periods]), periods=periods)


@dataclass
class Inputs:
    """The data of a study, each read once, with the labels of the first for all."""

    _read: dict[str, tuple[Panel, Any, str] | InputError] = field(default_factory=dict)
    _spellings: dict[str, list[str]] | None = None

    @property
    def strata(self) -> list[str]:
        """The names of the strata."""
        return list(self._spellings or ())

    def prepare(self, arguments: Arguments) -> Work:
        """Validate a run and settle its dates."""
        model = load_model(arguments.get("model", "farrington"), arguments["overrides"])
        mode, level = arguments.get("mode", "bayesian"), arguments.get("level", 0.95)
        job = make_job(model, mode, level, arguments.get("seed", 0))
        names = ("deaths", "reports", "as_of", "where", "read")
        source: tuple[Any, ...] = (*(arguments.get(name) for name in names), model.baseline.needs())
        end = arguments.get("end")
        # Finding the last period takes a second read, which runs with their own end are spared.
        identity = digest([_identity(source), end is None])
        if identity not in self._read:
            try:
                panel, last = read_panel(*source, end=end)
                self.labels(panel)
                self._read[identity] = (panel, last, data_key(panel))
            except InputError as error:
                self._read[identity] = error
        if isinstance(found := self._read[identity], InputError):
            raise found
        panel, last, data = found
        plan = make_plan(panel, model, arguments.get("start"), arguments.get("end", last))
        key = run_key(data, plan, job)
        if not is_built_in(job):
            key = digest([key, _identity([arguments.get("model"), arguments["overrides"]])])
        return Work(key, plan, job)

    def labels(self, panel: Panel) -> list[Labels]:
        """Spell a panel's series as the earlier ones do, so that releases line up."""
        if self._spellings is None:
            self._spellings = {column: [] for column in panel.strata}
        if set(panel.strata) != set(self._spellings):
            raise InputError(
                f"Its data have the strata {list(panel.strata)}, but the study's first have "
                f"{self.strata}. Give all of them the same columns."
            )
        strata = pd.DataFrame(index=panel.strata.index)
        for column, known in self._spellings.items():
            present = list(panel.strata[column].unique())
            matches = match_labels(present, known)
            spelled = [matches.get(label, label) for label in present]
            spelled = spelled if len(set(spelled)) == len(spelled) else present
            known.extend([label for label in spelled if label not in known])
            strata[column] = panel.strata[column].map(dict(zip(present, spelled, strict=True)))
        return list(map(tuple, strata.to_numpy(object).tolist()))


def _identity(value: Any) -> Any:
    """Describe arguments for the length of one call: a table in memory by its address."""
    if isinstance(value, Mapping):
        return {str(key): _identity(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_identity(item) for item in value]
    return value if value is None or isinstance(value, str | int | float) else f"at {id(value)}"


def sum_series(work: Work) -> dict[str, Any]:
    """Fit a run and return, as plain values, each series' totals or why it has none."""
    record = run_plan(work.plan, work.job)._record
    days = record.dates.astype("datetime64[D]").astype(int)
    rows = {tuple(it): row for row, it in enumerate(record.strata.to_numpy(object).tolist())}
    failures = {tuple(it["labels"]): it["reason"] for it in record.about["failures"]}
    series: list[dict[str, Any]] = []
    for position, labels in enumerate(map(tuple, work.plan.panel.strata.to_numpy(object).tolist())):
        if labels not in rows:
            series.append({"reason": failures[labels]})
            continue
        counted = record.counted[rows[labels]]
        if work.periods is not None:
            counted = counted & np.isin(days, work.periods[position])
        if counted.any():
            total = total_over(record, rows[labels], counted)
            series.append({"days": days[counted].tolist(), "total": total})
        else:
            series.append({"reason": "no period has both a released count and a baseline."})
    # Notes on the files are added afresh, since files with other notes may hold the same data.
    bare = replace(record, about=record.about | {"notes": [], "failures": []})
    said = [text for kind, text in notes.messages(bare) if kind != "note"]
    return {"series": series, "warnings": said}


def _attempt(function: Callable[[Work], Any], work: Work) -> tuple[Any, str]:
    """Return the result or the reason for a failure, and the software that produced it."""
    try:
        result = function(work)
    except InputError as error:
        result = str(error)
    except Exception as error:
        result = f"{type(error).__name__}: {error}"
    return result, software()


@dataclass
class Executor:
    """Runs work through the one runner, and remembers which results came from the store."""

    store: Store
    jobs: int | None
    scheduler: Any
    reused: set[str] = field(default_factory=set)

    def __call__(
        self, function: Callable[[Work], Any], works: Sequence[Work], label: str
    ) -> dict[str, Any]:
        """Return the result of each work by its key: text is the reason for a failure."""
        distinct = {work.key: work for work in works}
        stored = {key: self.store.get(key) for key, it in distinct.items() if is_built_in(it.job)}
        results = {key: result for key, result in stored.items() if result is not None}
        self.reused |= set(results)
        waiting = [work for key, work in distinct.items() if key not in results]
        finished = run_all(
            partial(_attempt, function),
            waiting,
            len(waiting),
            jobs=self.jobs,
            scheduler=self.scheduler,
            label=label if waiting else None,
        )
        with closing(finished):
            for work, (result, made_by) in zip(waiting, finished, strict=True):
                results[work.key] = result
                # A failure may not recur, as with a lack of memory, so it is tried again.
                # A cluster's workers may run other versions than those in the key.
                if work.key in stored and not isinstance(result, str) and made_by == software():
                    self.store.put(work.key, result)
        return results
