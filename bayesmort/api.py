"""From data and a model to a fit, or to the PyMC model of one series."""

from collections.abc import Mapping
from typing import Any

from bayesmort.data.calendars import DateLike
from bayesmort.errors import InputError, UnusableSeries, shortlist
from bayesmort.inference import nuts
from bayesmort.inference.link import link
from bayesmort.inference.request import Request
from bayesmort.models.specification import ModelLike
from bayesmort.parts import Mode
from bayesmort.results import notes
from bayesmort.results.collect import fit_plan
from bayesmort.results.fit import Fit
from bayesmort.strata.labels import series_names
from bayesmort.strata.selection import Where


def estimate(
    deaths: Any,
    model: ModelLike = "farrington",
    *,
    reports: Any = None,
    as_of: DateLike | None = None,
    start: DateLike | None = None,
    end: DateLike | None = None,
    overrides: Mapping[str, Any] | None = None,
    mode: Mode = "bayesian",
    where: Where | None = None,
    read: Mapping[str, Any] | None = None,
    level: float = 0.95,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: Any = None,
) -> Fit:
    """Estimate expected, adjusted and excess deaths for every series.

    Parameters
    ----------
    deaths
        A file or a table of deaths; see `read_deaths`.
    model
        A preset's name, a TOML file, a `Model`, or your own baseline or delay model.
    reports
        Counts as known on past dates; see `read_reports`. With them, `deaths` supplies only the
        periods before they begin. Without them the counts are taken as complete.
    as_of
        Nothing dated after this day is used. By default the last report.
    start, end
        Estimate the periods that end between these days. `end` defaults to the last period with
        a count; `start` to the model's first week, else its cutoff, else a year before `end`.
    overrides
        Keys of the model, such as ``{"baseline.years": 5}``.
    mode
        ``"bayesian"``, or ``"frequentist"`` for the paper's own intervals.
    where
        The series to keep, such as ``{"region": ["Ontario", "Quebec"]}``.
    read
        Options for the readers, such as ``{"weeks": "iso"}``.
    level
        The level of the intervals.
    seed
        For the same dates, a seed gives a series the same numbers whatever `jobs` is and
        whichever other series are in the run.
    jobs
        Processes to use. By default all cores, if the work is long enough to gain from them.
    scheduler
        The address of a Dask scheduler, or a ``distributed.Client``, to run the series on.

    Returns
    -------
    Fit

    Raises
    ------
    InputError
        For a fault in the input, or if no series is usable.

    Examples
    --------
    >>> import bayesmort as bm
    >>> data = bm.simulate(seed=1)
    >>> fit = bm.estimate(data.deaths, reports=data.reports, start=data.start)
    >>> fit.totals()["probability_positive"].iloc[-1] > 0.95
    np.True_
    """
    record = fit_plan(Request.among(locals()).plan(), jobs, scheduler, "Estimating")
    notes.emit(record)
    return Fit(record)


def build_model(
    deaths: Any,
    model: ModelLike = "farrington",
    *,
    reports: Any = None,
    as_of: DateLike | None = None,
    start: DateLike | None = None,
    end: DateLike | None = None,
    overrides: Mapping[str, Any] | None = None,
    where: Where | None = None,
    read: Mapping[str, Any] | None = None,
) -> Any:
    """Return the joint PyMC model of one series, to inspect, extend or sample.

    Parameters
    ----------
    deaths, model, reports, as_of, start, end, overrides, where, read
        As for `estimate`. They must leave exactly one series.

    Returns
    -------
    pymc.Model
        The baseline and, with reports, the delay model, whose names start with ``delay``.

    Examples
    --------
    >>> import bayesmort as bm
    >>> data = bm.simulate(regions={"Simulated town": 80})
    >>> model = bm.build_model(data.deaths, reports=data.reports, start=data.start)
    >>> model.named_vars_to_dims["level"]
    ('date', 'season')
    """
    plan = Request.among(locals()).plan()
    names, spec = series_names(strata := plan.panel.strata), plan.recipe.model
    if len(names) > 1:
        raise InputError(
            f"build_model takes one series, and the data hold {len(names):,}: "
            f"{shortlist(names, 3, '; ')}. Choose one with where={strata.iloc[0].to_dict()}."
        )
    series = plan.series(0)
    try:
        blocks = [spec.baseline.block(series.history)]
        if series.triangle is not None:
            expected = link(series, spec.baseline.point(series.history))
            blocks.append(spec.delay.block(series.triangle, expected))
    except UnusableSeries as reason:
        raise InputError(f"Cannot build the model of {names[0]}: {reason}") from None
    return nuts.assemble(blocks)
