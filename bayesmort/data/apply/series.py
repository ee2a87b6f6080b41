"""From dated cells to rows of counts, each with its series, and with their account opened."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmort._core.arrays import Array
from bayesmort.data import calendars, set_aside
from bayesmort.data.apply import counting, suppression
from bayesmort.data.apply.dated import Dated, Misdated
from bayesmort.data.apply.labels import clean_labels, label_series
from bayesmort.data.apply.timing import BLANK
from bayesmort.data.formats.grids import as_text
from bayesmort.data.layout import Layout
from bayesmort.data.options import ReadOptions
from bayesmort.data.rows import Kind, Rows, combine
from bayesmort.data.table import NEGATIVE, Table
from bayesmort.errors import InputError, count, option
from bayesmort.strata.unknown import no_people, not_stated


def read_rows(dated: Dated, layout: Layout, options: ReadOptions, stages: Sequence[Table]) -> Rows:
    """Give the rows their series. `stages` are the table before and after its publisher's rules."""
    table, values, header = (
        dated.table.following(layout),
        dict(dated.values),
        dated.roles.get("deaths"),
    )
    kind = _checked_kind(dated, layout)
    entries = counting.open_account(stages, table, header, kind == "increments")
    if header and has_bounds(dated, layout):
        values |= suppression.read_bounds(table, header, values["deaths"], layout)
    elif header and kind != "records":
        suppression.note_suppressed_reports(table, header)

    times = None if kind == "records" else dated.times
    strata = [*layout.with_role("stratum"), *dated.wide]
    coded = {it: clean_labels(table, it, times) for it in strata}
    values["series"], labels = label_series(table, coded, layout)
    values["origin"] = np.arange(len(table.cells))
    # Only the row numbers are kept for messages, so that the cells can be freed.
    locate = replace(table, cells=table.cells[[]], left_out=()).place
    rows = Rows(table.name, labels, values, locate, table.notes, {}, kind, dated.timing.marks)
    rows.entries = entries
    rows.is_from_wide_file = bool(table.sha256 and (layout.across or layout.label_columns))
    if layout.holds != "reports":
        rows.extras = _population(table, layout, rows, options) | _covariates(
            table, layout, options
        )
    if dated.misdated:
        _keep_misdated(rows, dated.misdated, strata)
    return rows


def kind_of(dated: Dated, layout: Layout) -> Kind:
    """Say whether each row is a count, an addition to an earlier count, or one death."""
    if "deaths" not in dated.roles or (
        layout.counts == "records" and (dated.values["deaths"] == 1).all()
    ):
        return "records"
    is_reported = "received" in dated.values or "delay" in dated.values
    return (
        "increments" if is_reported and layout.counts in ("increments", "records") else "cumulative"
    )


def has_bounds(dated: Dated, layout: Layout) -> bool:
    """Tell whether suppressed counts get bounds. Reports have no place for them."""
    is_final = dated.is_one_release and layout.holds != "reports"
    return is_final and kind_of(dated, layout) == "cumulative"


def _checked_kind(dated: Dated, layout: Layout) -> Kind:
    table, deaths, kind = dated.table, dated.values["deaths"], kind_of(dated, layout)
    if kind == "records":
        if layout.counts != "records":
            raise table.misfit("no column has the role 'deaths', and counts is not 'records'")
        table.tell("rows-as-deaths", f"each of {count(len(deaths), 'row')} was read as one death.")
        return kind
    header = dated.roles["deaths"]
    cause = "is more deaths than there are people. Correct it."
    table.refuse(np.abs(deaths) > counting.MOST_DEATHS, header, cause)
    if kind == "cumulative" and (negative := deaths < 0).any():
        marks = [NEGATIVE if np.ptp(deaths[negative]) else as_text(deaths[negative][0])]
        cause = f"is negative. Correct it, or read it as blank with {option('missing', marks)}."
        if "received" in dated.values or "delay" in dated.values:
            cause += f" If the counts are increments, add {option('counts', 'increments')}."
        raise table.fault(header, negative.argmax(), cause)
    return kind


def _population(table: Table, layout: Layout, rows: Rows, options: ReadOptions) -> dict[str, Array]:
    if not (header := layout.column("population")):
        return {}
    # Deaths of unstated age, sex or place need no people.
    series, is_unstated = rows["series"], not_stated(rows.labels)
    try:
        people = table.numbers(header, counts=True)
        wrong = (people < 0) | ((people == 0) & (rows["deaths"] > 0) & ~is_unstated[series])
        table.refuse(wrong, header, "cannot be a population. Correct it.")
    except InputError as error:
        if isinstance(options.population, str) and table.find(options.population):
            raise
        table.ignoring(error)
        return {}
    if np.isnan(people).all():
        return {}
    if (nobody := is_unstated & (np.bincount(series, people > 0, len(rows.labels)) == 0)).any():
        people = np.where(nobody[series], 0, people)
        rows.notes.append(no_people(rows.labels[nobody], table.name))
    return {"population": people}


def _covariates(table: Table, layout: Layout, options: ReadOptions) -> dict[str, Array]:
    """Read the covariates, each under the name by which it was asked for."""
    asked = {name: table.column(name) for name in options.covariates}
    others = [it for it in layout.with_role("covariate") if it not in asked.values()]
    headers = asked | {layout.names.get(it, it): it for it in others}
    for name in {"date", "deaths", "as_of"} & set(headers):
        raise InputError(f"{name!r} cannot be a covariate. Name another column.")
    return {name: table.numbers(header) for name, header in headers.items()}


def _keep_misdated(rows: Rows, misdated: Misdated, strata: list[str]) -> None:
    """Set aside, under their series, the deaths of the rows that had no usable date."""
    table, values = misdated.table, misdated.values
    series = np.full(len(misdated.kept), np.nan)
    series[misdated.kept] = rows["series"]
    cells = combine([table.coded(header)[0] for header in strata], len(series))[0]
    series = pd.Series(series).groupby(cells).transform("first").to_numpy()
    lost = misdated.lost & ~np.isnan(series)
    if rows.kind == "cumulative" and "received" in values:
        # The other snapshots hold the deaths of one that has no date.
        lost &= values["received"] != BLANK
    days = values["day"]
    years = calendars.year_of(np.where(days == BLANK, 0, days))
    whole = replace(rows, values=values | {"series": np.nan_to_num(series).astype(np.int64)})
    whole.keep_undated(lost, np.where(days == BLANK, set_aside.NO_YEAR, years))
