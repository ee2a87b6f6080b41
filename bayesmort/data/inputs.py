"""The inputs of a run, read through the common readers and joined."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from bayesmort.data.calendars import DateLike, as_day
from bayesmort.data.panel import Panel, build_panel
from bayesmort.data.read import read_deaths, read_reports
from bayesmort.errors import DataWarning, InputError
from bayesmort.strata.selection import Where


def read_panel(
    deaths: Any,
    reports: Any = None,
    as_of: DateLike | None = None,
    where: Where | None = None,
    read: Mapping[str, Any] | None = None,
    covariates: tuple[str, ...] = (),
    *,
    end: DateLike | None = None,
) -> tuple[Panel, DateLike]:
    """Read and join the inputs as known on `as_of`.

    Returns
    -------
    panel
        The selected series.
    end
        As given, or else the last period with a count in any series, selected or not: selecting
        series must not move the end, and with it the draws.
    """
    day = None if as_of is None else as_day(as_of, "as_of")
    panel = build_panel(*read_tables(deaths, reports, day, where, read, covariates), day)
    if end is not None:
        return panel, end
    whole = panel
    if where:
        # The whole file may be unusable, as when it mixes weekly and monthly countries.
        with suppress(InputError):
            whole = build_panel(*read_tables(deaths, reports, day, None, read, covariates), day)
    return panel, whole.dates[whole.last_count]


def read_tables(
    deaths: Any,
    reports: Any,
    day: np.datetime64 | None,
    where: Where | None,
    read: Mapping[str, Any] | None,
    covariates: tuple[str, ...],
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """Return the tables of deaths and of reports, with nothing received after `day`."""
    options = dict(read or {})
    if covariates:
        options.setdefault("covariates", list(covariates))
    if where:
        options["where"] = where
    if day is not None:
        options["as_of"] = str(day)
    # The notes travel with the tables, and the fit reports them once.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        counts = read_deaths(deaths, **options)
        if reports is None or (isinstance(reports, list | tuple) and not reports):
            return counts, None
        try:
            return counts, read_reports(reports, **options)
        except InputError as error:
            if str(error).startswith("No series has"):
                raise InputError(f"The reports lack a selected series. {error}") from None
            raise
