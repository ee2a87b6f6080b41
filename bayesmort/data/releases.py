"""Several files: the parts of one history, or reports that are each perhaps one dated release."""

import datetime as dt
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesmort._core.arrays import Array
from bayesmort._core.text import words
from bayesmort.data import calendars, interim, set_aside
from bayesmort.data.apply.labels import respelled_codes
from bayesmort.data.options import read_options
from bayesmort.data.rows import Rows
from bayesmort.data.steps import Parsed
from bayesmort.errors import InputError, shortlist
from bayesmort.messages import Message, message
from bayesmort.strata.matching import relabelled

STATCAN = "statcan:"


def is_remote(source: Any) -> bool:
    """Tell whether a source is a table to download, such as ``statcan:13-10-0768``."""
    return isinstance(source, str) and source.lower().startswith(STATCAN)


def list_sources(source: Any) -> list[tuple[Any, dt.date | None]]:
    """Return each table with the date that the user gave it, if any."""
    if isinstance(source, Mapping):
        listed = [(table, _day(date)) for date, table in source.items()]
    elif isinstance(source, list | tuple):
        listed = [pair for part in source for pair in list_sources(part)]
    elif is_remote(source):
        from bayesmort.data.publishers.downloads import current_releases

        listed = [(path, None) for path in current_releases(source)]
    elif isinstance(source, str | os.PathLike) and not os.path.exists(source):  # noqa: PTH110
        file, at, date = os.fspath(source).rpartition("@")
        listed = [(file, _day(date))] if at and date[:1].isdigit() else [(source, None)]
    else:
        listed = [(source, None)]
    if not listed:
        raise InputError("The list of reports is empty. Give at least one table, or none at all.")
    return listed


def _day(value: Any) -> dt.date | None:
    try:
        return read_options({"as_of": value}).as_of
    except InputError:
        raise InputError(f"{value!r} cannot date a release. Write it as 2020-09-24.") from None


def dated(parsed: Parsed, given: dt.date | None) -> Parsed:
    """Date a release by the user's word, its own time stamp or its name, in that order."""
    rows, stamp = parsed.rows, parsed.source["release"]
    if "delay" in rows or ("received" in rows and (not given or np.ptp(rows["received"]))):
        if given:
            raise InputError(f"{rows.name} dates its own reports. Leave out the date {given}.")
        return parsed
    named = _date_in(rows.name)
    release = given.isoformat() if given else stamp or named
    if release is None:
        raise InputError(
            f"{rows.name} does not say when its counts were known: it has no column as_of. Name "
            f"one in the option received, or date a release as in {rows.name}@2020-09-24"
            ' (Python: {"2020-09-24": table}).'
        )
    if not given and named and named != stamp:
        origin = f"its time stamp, though its name says {named}" if stamp else "its name"
        cause = f"dated {release} by {origin}."
        rows.tell("release-dated", cause, "FILE@DATE gives another date.", warn=bool(stamp))
    if rows.kind == "records":
        raise InputError(
            f"{rows.name} lists deaths without dates of receipt. Name that column in the option "
            "received, or pass read_deaths() of each release."
        )
    rows = rows.set(received=np.full(len(rows), calendars.day_number(release)))
    if rows.kind == "cumulative":
        rows.aside[:] = [set_aside.changed(it, received=rows["received"][0]) for it in rows.aside]
    form = f"releases ({parsed.form})"
    return replace(parsed, rows=rows, form=form, source=parsed.source | {"release": release})


def _date_in(name: str) -> str | None:
    found = re.findall(r"(?<!\d)((?:19|20)\d\d)[-_.]?(\d\d)[-_.]?(\d\d)(?!\d)", Path(name).stem)
    try:
        return dt.date(*map(int, found[0])).isoformat() if len(found) == 1 else None
    except ValueError:
        return None


def join(parts: Sequence[Rows], name: str = "The reports") -> Rows:
    """Stack the rows of several tables that have the same strata."""
    first = parts[0]
    if len(parts) == 1:
        return first
    for part in parts:
        if (part.kind, "delay" in part) != (first.kind, "delay" in first):
            raise InputError(f"{part.name} and {first.name} differ in layout. Give them one.")
    notes = [entry for part in parts for entry in part.notes]
    labels, positions = _joint_series(parts, name, notes)
    origins = np.cumsum([0, *(part["origin"].max() + 1 for part in parts)])
    shifted = [
        part.set(series=own[part["series"]], origin=part["origin"] + origin)
        for part, own, origin in zip(_with_same_arrays(parts), positions, origins, strict=False)
    ]
    keys = [key for key in shifted[0].values if all(key in part for part in shifted)]
    values = {key: np.concatenate([part[key] for part in shifted]) for key in keys}
    locators = [part.locate for part in parts]

    def locate(origin: int) -> str:
        at = int(np.searchsorted(origins, origin, side="right")) - 1
        return locators[at](origin - origins[at])

    marks = first.marks if len({part.marks for part in parts}) == 1 else "day"
    entries = [entry for part in parts for entry in part.entries]
    extras, aside = _joint_extras(parts), _joint_set_aside(parts, positions)
    return Rows(name, labels, values, locate, notes, extras, first.kind, marks, (), entries, aside)


def _joint_series(
    parts: Sequence[Rows], name: str, notes: list[Message]
) -> tuple[pd.DataFrame, list[Array]]:
    """Return the labels of all the series, and the position of each part's among them."""
    first = parts[0]
    tables = [relabelled(it.labels, first.labels, (it.name, first.name)) for it in parts]
    labels = pd.concat(tables, ignore_index=True)
    for stratum in labels:
        if joined := respelled_codes([list(table[stratum].unique()) for table in tables]):
            labels[stratum] = labels[stratum].replace(joined)
            pairs = shortlist(f"{old!r} as {new!r}" for old, new in joined.items())
            cause = f"{name}: in {stratum!r}, spellings were joined: {pairs}."
            remedy = "If they differ in meaning, rename one."
            notes.append(message("spellings-joined", cause, remedy, warn=True))
    series = np.zeros(len(labels), np.int64)
    if len(labels.columns):
        series = labels.groupby(list(labels), sort=False).ngroup().to_numpy()
    if len(names := dict.fromkeys(tuple(map(words, part.labels)) for part in parts)) > 1:
        named = shortlist((", ".join(it) for it in names), separator="; ")
        cause = f"{name}: the tables name their strata differently ({named})."
        differ = len({frozenset(it) for it in names}) > 1
        notes.append(
            message("strata-renamed", cause, "Check that they mean the same.", warn=differ)
        )
    labels = labels.iloc[np.unique(series, return_index=True)[1]].reset_index(drop=True)
    return labels, np.split(series, np.cumsum(list(map(len, tables)))[:-1])


def _with_same_arrays(parts: Sequence[Rows]) -> Sequence[Rows]:
    """Give every part the bounds, the interim counts and the marks of pieces, if any has them."""
    if any("least" in part for part in parts):
        parts = [
            it if "least" in it else it.set(least=it["deaths"], most=it["deaths"]) for it in parts
        ]
    if any("reach" in part for part in parts):
        parts = [part.set(**interim.completed(part.values)) for part in parts]
    if any("piece" in part for part in parts):
        parts = [it if "piece" in it else it.set(piece=np.zeros(len(it), bool)) for it in parts]
    return parts


def _joint_extras(parts: Sequence[Rows]) -> dict[str, Array]:
    return {
        key: np.concatenate([it.extras.get(key, np.full(len(it), np.nan)) for it in parts])
        for key in dict.fromkeys(key for part in parts for key in part.extras)
    }


def _joint_set_aside(parts: Sequence[Rows], positions: Sequence[Array]) -> list[Array]:
    """Join what the parts set aside, given the new position of each part's series."""
    tables = [
        set_aside.renumbered(set_aside.added_up(part.aside), own)
        for part, own in zip(parts, positions, strict=True)
        if part.aside
    ]
    if tables and parts[0].kind == "cumulative":
        # Files may overlap, and the pieces of a table that was read before all carry its rows.
        return [np.unique(np.concatenate(tables))]
    return tables
