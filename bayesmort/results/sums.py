"""Sums across strata, which share their shocks and must not count a total with its parts."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from bayesmort._core.arrays import Array
from bayesmort._core.intervals import check_level, limits, widened
from bayesmort.errors import InputError, note, shortlist, suggest
from bayesmort.parts import Labelled
from bayesmort.results import coupling
from bayesmort.results.draws import DrawStore
from bayesmort.results.record import QUANTITIES, Record
from bayesmort.results.totals import window_draws, window_points, window_spans
from bayesmort.strata.labels import age_range, is_total, series_names
from bayesmort.strata.selection import find_stratum

_USUAL_LAG = 2


def resolve(record: Record, over: str | Sequence[str]) -> list[str]:
    """Return the strata that `over` names."""
    strata, columns = list(record.strata), []
    for name in [over] if isinstance(over, str) else over:
        if (column := find_stratum(name, strata)) is None:
            choices = suggest(str(name), strata) if strata else "The fit holds a single series."
            raise InputError(f"Cannot sum over {name!r}, which is not a stratum. {choices}")
        columns.append(column)
    if not columns:
        raise InputError(f"Name a stratum to sum over. {suggest('', strata)}")
    return list(dict.fromkeys(columns))


def total_flags(record: Record, column: str) -> Array:
    """Say which series carry a label that includes other labels of the column."""
    labels = list(record.strata[column].unique())
    totals = [label for label in labels if is_total(label, labels)]
    return record.strata[column].isin(totals).to_numpy()


def partition(record: Record, over: list[str]) -> tuple[pd.DataFrame, list[Array], list[Any]]:
    """Return the labels of each sum, its member series, and notes on what was left out."""
    strata = record.strata
    is_part = ~np.any([total_flags(record, column) for column in over], axis=0)
    if not is_part.any():
        raise InputError(f"The fit holds only totals over {', '.join(over)}, and no parts to sum.")
    others = [column for column in strata if column not in over]
    parts = np.flatnonzero(is_part)
    keys = pd.Series(list(map(tuple, strata[others].to_numpy(object)[parts])), dtype=object)
    codes, _ = pd.factorize(keys)
    members = [parts[codes == code] for code in range(codes.max() + 1)]
    labels = strata[others].take([rows[0] for rows in members]).reset_index(drop=True)

    notes = []
    for column in over:
        if left_out := list(strata[column][total_flags(record, column)].unique()):
            notes.append(
                note(f"The sum over {column} leaves out the totals {shortlist(left_out)}.")
            )
    for rows in members:
        _refuse_double_counts(record, rows, over)
    most = len(strata[over].take(parts).drop_duplicates())
    if short := [
        n for n, rows in zip(series_names(labels), members, strict=True) if len(rows) < most
    ]:
        text = f"have fewer than all {most} parts, so they are not comparable with the others"
        notes.append(note(f"The sums for {shortlist(short, 3, '; ')} {text}.", warn=True))
    lost, weakest = 0, []
    for rows in members:
        counted = record.counted[rows]
        # Parts that stop a few periods apart are the rule, and `periods` shows it.
        if (missed := counted.sum(axis=1).max() - counted.all(axis=0).sum()) > _USUAL_LAG:
            lost = max(lost, int(missed))
            weakest.append(record.names[rows[counted.sum(axis=1).argmin()]])
    if weakest:
        text = (
            f"The sums cover up to {lost} fewer periods than their fullest part, because of gaps in"
        )
        notes.append(note(f"{text} {shortlist(weakest, 3, '; ')}. See `periods`.", warn=True))
    positions = [list(strata).index(column) for column in others]
    summed = set(map(tuple, labels.to_numpy(object)))
    unfitted = [
        failure["series"]
        for failure in record.about["failures"]
        if len(failure["labels"]) == strata.shape[1]
        and tuple(failure["labels"][position] for position in positions) in summed
    ]
    if unfitted:
        text = f"The sums lack series that could not be fitted: {shortlist(unfitted, 3, '; ')}."
        notes.append(note(text, warn=True))
    return labels, members, notes


def _refuse_double_counts(record: Record, rows: Array, over: list[str]) -> None:
    remedy = "Leave one out with select() or --where before summing."
    for column in over:
        ages = {label: age_range(label) for label in record.strata[column].take(rows).unique()}
        known = [(label, span) for label, span in ages.items() if span and not label.isdigit()]
        for (first, one), (second, other) in combinations(known, 2):
            if one[0] < other[1] and other[0] < one[1]:
                raise InputError(f"The {column} groups {first!r} and {second!r} overlap. {remedy}")
    # A total under a name that is not recognised still gives itself away by its counts.
    deaths = record.groups["observed_data"]["deaths"].values[rows]
    deaths = deaths[:, np.isfinite(deaths).all(axis=0)]
    if len(rows) > 2 and deaths.shape[1] >= 20:
        largest = int(deaths.sum(axis=1).argmax())
        gap = 2 * deaths[largest] - deaths.sum(axis=0)
        # Separate populations would differ by at least their Poisson noise.
        if (
            gap.var() < 0.4 * deaths.sum(axis=0).mean()
            and abs(gap.mean()) < 0.1 * deaths[largest].mean()
        ):
            raise InputError(
                f"The counts of {record.names[rows[largest]]!r} match the sum of the other series, "
                f"so it seems to be their total. {remedy}"
            )


def sum_strata(record: Record, over: list[str], scale: Array | None = None) -> Record:
    """Return the record of the sums, in which a period counts only if every part has it.

    `scale`, shaped (series, date), multiplies each part first.
    """
    scale = np.ones(record.counted.shape) if scale is None else scale
    labels, members, notes = partition(record, over)
    level, store = record.about["level"], DrawStore()
    columns: dict[str, list[Array]] = {name: [] for name in record.groups["estimates"]}
    for index, rows in enumerate(members):
        sums = {
            name: (record.column(name)[rows] * scale[rows]).sum(axis=0)
            for name in ("reported", *QUANTITIES)
        }
        draws = {"expected": coupling.sum_of_expected(record, rows, scale[rows])}
        store.put("expected", index, draws["expected"])
        draws["adjusted"] = np.broadcast_to(sums["adjusted"], draws["expected"].shape)
        if any(record.has("adjusted", series) for series in rows):
            draws["adjusted"] = coupling.sum_of_adjusted(record, rows, scale[rows])
            store.put("adjusted", index, draws["adjusted"])
        draws["excess"] = draws["adjusted"] - draws["expected"]
        for name in QUANTITIES:
            lower, upper = limits(draws[name], level)
            if name == "adjusted":
                lower, upper = widened(lower, upper, sums[name])
            sums |= {f"{name}_lower": lower, f"{name}_upper": upper}
        with np.errstate(invalid="ignore", divide="ignore"):
            shares = record.column("completeness")[rows]
            final = (record.column("reported")[rows] / shares).sum(axis=0)
            sums["completeness"] = np.where(
                final == 0, shares.mean(axis=0), sums["reported"] / final
            )
        sums["released"] = record.column("released")[rows].all(axis=0)
        sums["low_completeness"] = record.column("low_completeness")[rows].any(axis=0)
        sums["dispersion"] = np.full(len(record.dates), np.nan)
        for name, values in sums.items():
            columns[name].append(values)

    estimates = {
        name: Labelled(("series", "date"), np.array(rows)) for name, rows in columns.items()
    }
    estimates["date"] = record.groups["estimates"]["date"]
    observed = {
        name: Labelled(dims, np.array([values[rows].sum(axis=0) for rows in members]))
        if "series" in dims
        else Labelled(dims, values)
        for name, (dims, values) in record.groups["observed_data"].items()
        if name in ("period", "deaths", "population")
    }
    owner = np.full(len(record.strata), -1)
    for index, rows in enumerate(members):
        owner[rows] = index
    sums_of = owner[record.groups["notes"]["series_index"].values]
    own_notes = {
        name: Labelled(dims, (sums_of if name == "series_index" else values)[sums_of >= 0])
        for name, (dims, values) in record.groups["notes"].items()
    }
    groups = {
        "estimates": estimates,
        "observed_data": observed,
        "notes": own_notes,
        "posterior": {},
    }
    if "diagnostics" in record.groups:
        worst: dict[str, Any] = {
            "sampler": np.max,
            "r_hat": np.fmax.reduce,
            "r_hat_parameters": np.fmax.reduce,
            "divergences": np.sum,
            "healthy": np.all,
        }
        groups["diagnostics"] = {
            name: Labelled(
                dims,
                np.array(
                    [worst.get(name, np.fmin.reduce)(values[rows]) for rows in members],
                    values.dtype,
                ),
            )
            for name, (dims, values) in record.groups["diagnostics"].items()
        }
    about: dict[str, Any] = record.about | {
        "notes": record.about["notes"] + notes,
        "failures": [],
        "summed_over": record.about["summed_over"] + over,
    }
    return Record(about, labels, groups, store, np.arange(len(members)))


def has_whole(record: Record, over: list[str]) -> bool:
    """Tell whether some series is a total over all these strata."""
    return bool(np.all([total_flags(record, column) for column in over], axis=0).any())


def check_sums(record: Record, over: list[str], spans: Array, level: float | None) -> pd.DataFrame:
    """Hold each sum of parts against the total that was fitted directly, on the same periods."""
    level = record.about["level"] if level is None else check_level(level)
    summed = sum_strata(record, over)
    is_whole = np.all([total_flags(record, column) for column in over], axis=0)
    keys = list(map(tuple, record.strata[list(summed.strata)].to_numpy(object)))
    size = np.nan_to_num(record.column("expected")).sum(axis=1)
    # Where totals nest, as 65+ does within all ages, the largest spans the same parts as the sum.
    direct = {keys[series]: series for series in np.argsort(size) if is_whole[series]}
    wanted = list(map(tuple, summed.strata.to_numpy(object)))
    found = np.array([index for index, key in enumerate(wanted) if key in direct], int)
    if not len(found):
        raise InputError(
            f"The fit holds no total over {', '.join(over)} to check the sum against. Include the "
            "total's series in the estimate."
        )
    summed, twins = summed.take(found), [direct[wanted[index]] for index in found]
    counted = (summed.counted & record.counted[twins])[:, None] & spans
    columns: dict[str, Array] = window_spans(record, spans, counted)
    for side, source, rows in (("summed", summed, range(len(found))), ("direct", record, twins)):
        for name in QUANTITIES:
            columns[f"{name}_{side}"] = window_points(
                source.column(name)[list(rows)], counted
            ).ravel()
        draws = [
            window_draws(source, row, mask)["excess"]
            for row, mask in zip(rows, counted, strict=True)
        ]
        bounds = limits(np.hstack(draws), level)
        columns[f"excess_{side}_lower"], columns[f"excess_{side}_upper"] = bounds
    columns["expected_gap_percent"] = 100 * (
        columns["expected_summed"] / columns["expected_direct"] - 1
    )
    columns["excess_gap"] = columns["excess_summed"] - columns["excess_direct"]
    return summed.labelled(columns, len(spans))
