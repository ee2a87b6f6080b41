"""The labels of strata: completed, spelled one way, and combined into series."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable

import numpy as np
import pandas as pd

from bayesmort._core import limits
from bayesmort._core.arrays import Array
from bayesmort._core.frames import TEXT
from bayesmort._core.text import fold, words
from bayesmort.data.cells import column_names
from bayesmort.data.layout import Layout
from bayesmort.data.rows import combine, first_positions
from bayesmort.data.table import Table
from bayesmort.errors import InputError, count, option, shortlist
from bayesmort.strata.places import short_region
from bayesmort.strata.totals import is_total

Coded = tuple[Array, list[str]]
NO_LABEL = "(blank)"
_OLDEST = 125


def completed(table: Table, layout: Layout) -> Table:
    """Fill down the labels that are written once, and write the ages as the layout means them."""
    for header in (*layout.fill_down, *layout.upper_ages_excluded, *(layout.age_columns or ())):
        if header not in table.cells:
            raise table.misfit(f"it lacks the column {header!r}")
    for header in layout.fill_down:
        table = _filled_down(table, header)
    for header in layout.upper_ages_excluded:
        table = _without_upper_ages(table, header)
    return _with_age_ranges(table, layout)


def _filled_down(table: Table, header: str) -> Table:
    codes, labels = table.coded(header)
    if "" not in labels:
        return table
    written = codes != labels.index("")
    cause = f"in {header!r}, {count(int((~written).sum()), 'blank')} took the label above."
    table.tell("labels-filled-down", cause)
    latest = np.maximum.accumulate(written * np.arange(len(codes)))
    return table.relabelled(header, codes[latest], labels)


def _without_upper_ages(table: Table, header: str) -> Table:
    """Write 0-65 as 0-64."""
    codes, labels = table.coded(header)
    ranges = {it: found for it in labels if (found := re.fullmatch(r"(\d+) ?[-–] ?(\d+)", it))}
    shorter = {label: f"{int(it[1])}-{int(it[2]) - 1}" for label, it in ranges.items()}
    if example := min(shorter, default=None):
        cause = f"the ages' upper limits are excluded, so {example!r} is {shorter[example]!r}."
        table.tell("upper-ages-excluded", cause)
    return table.relabelled(header, codes, [shorter.get(it, it) for it in labels])


def age_pairs(table: Table, start: str, other: str) -> tuple[Array, list[tuple[str, str]]]:
    """Return each row's position among the distinct pairs of two columns, and those pairs."""
    (codes, starts), (others, ends) = table.coded(start), table.coded(other)
    pairs, size = combine([codes, others], len(codes))
    return pairs, [(starts[codes[at]], ends[others[at]]) for at in first_positions(pairs, size)]


def _with_age_ranges(table: Table, layout: Layout) -> Table:
    if not layout.age_columns:
        return table
    start, other = layout.age_columns
    pairs, found = age_pairs(table, start, other)
    labels = [_age_range(first, limit, layout.age_limit) for first, limit in found]
    cause = f"{start!r} and {other!r} together give the age groups, such as {labels[0]!r}."
    table.tell("ages-from-two-columns", cause)
    return table.relabelled(start, pairs, labels).without(other)


def _age_range(first: str, limit: str, meaning: str | None) -> str:
    if not first.isdigit():
        return first
    last = _OLDEST
    if limit.isdigit():
        last = int(limit) + (int(first) if meaning == "width" else 0) - (meaning != "last age")
    return f"{first}+" if last >= _OLDEST else first if last == int(first) else f"{first}-{last}"


def clean_labels(table: Table, header: str, times: Array | None) -> Coded:
    """Read a stratum, with one spelling for each label, and a label for the blanks.

    `times` tells the periods of the rows apart. It is None where rows may repeat.
    """
    codes, labels = table.coded(header)
    if "" in labels and len(labels) > 1:
        blank = codes == labels.index("")
        hint = "" if table.sha256 else " pandas reads the label NA as blank unless told otherwise."
        table.tell(
            "blank-labels",
            f"{header!r} is blank in {count(int(blank.sum()), 'row')}, from row "
            f"{table.cells.index[blank.argmax()]}; they are labelled {NO_LABEL!r}.{hint}",
            "If they belong to another series, fill in its label.",
            warn=True,
        )
        labels = [label or NO_LABEL for label in labels]
    codes, labels = _join_spellings(table, header, codes, labels, _without_case, None)
    return _join_spellings(table, header, codes, labels, _spelling_key, times)


def _without_case(label: str) -> str:
    """Return a label in lower case, and a word without a full stop after it."""
    return re.sub(r"(?<=[^\W\d])\.$", "", label.casefold())


def _spelling_key(label: str) -> str:
    """Return what a label is without its accents, or a code after it was taken for a number.

    Examples
    --------
    >>> [_spelling_key(it) for it in ("Québec", "01001", "1001.0")]
    ['quebec', '1001', '1001']
    """
    code = re.fullmatch(r"0*(\d+)(?:\.0+)?", label)
    return code[1] if code else fold(label)


def _best_spelling(sizes: dict[str, int]) -> str:
    """Choose among spellings, given with their frequencies. A code keeps its leading zeros."""
    return max(sizes, key=lambda it: (len(it) if it.isdigit() else 0, sizes[it]))


def respelled_codes(tables: list[list[str]]) -> dict[str, str]:
    """Map codes such as 1001 to 01001, unless some table has both and so tells them apart."""
    spellings: dict[str, Counter[str]] = defaultdict(Counter)
    distinct = set()
    for labels in tables:
        keys = {label: _spelling_key(label) for label in labels if label[:1].isdigit()}
        distinct |= {key for key, size in Counter(keys.values()).items() if size > 1}
        for label, key in keys.items():
            spellings[key][label] += 1
    groups = [own for key, own in spellings.items() if len(own) > 1 and key not in distinct]
    return {it: _best_spelling(own) for own in groups for it in own if it != _best_spelling(own)}


def _join_spellings(
    table: Table,
    header: str,
    codes: Array,
    labels: list[str],
    key: Callable[[str], str],
    times: Array | None,
) -> Coded:
    """Give labels with the same key their most frequent spelling, unless they share `times`."""
    groups = defaultdict(list)
    for code, label in enumerate(labels):
        groups[key(label)].append(code)
    if len(groups) == len(labels):
        return codes, labels
    sizes, target, joined = np.bincount(codes), np.arange(len(labels)), []
    for group in (group for group in groups.values() if len(group) > 1):
        if times is not None:
            periods = [np.unique(times[codes == code]) for code in group]
            if len(np.unique(np.concatenate(periods))) < sum(map(len, periods)):
                continue
        best = _best_spelling({labels[code]: sizes[code] for code in group})
        target[group] = usual = labels.index(best)
        joined += [f"{labels[code]!r} as {labels[usual]!r}" for code in group if code != usual]
    if joined:
        cause = f"in {header!r}, spellings were joined: {shortlist(joined)}."
        table.tell("spellings-joined", cause, "If they differ in meaning, rename one.", warn=True)
    merged, kept = pd.factorize(target[codes])
    return merged, [labels[code] for code in kept]


def is_reserved(name: str) -> bool:
    """Tell whether the results have a column of some name."""
    return bool(re.fullmatch(column_names.RESERVED, words(name).replace(" ", "_")))


def label_series(
    table: Table, strata: dict[str, Coded], layout: Layout
) -> tuple[Array, pd.DataFrame]:
    """Return each row's series, numbered as they first appear, and the labels of the series."""
    series, number = combine([codes for codes, _ in strata.values()], len(table.cells))
    remedy = "Select some with --where, or list the true strata in the option strata."
    limits.check(number, limits.SERIES, table.name, "series", remedy)
    first = first_positions(series, number)
    columns: dict[str, pd.api.extensions.ExtensionArray] = {}
    for header, (codes, labels) in strata.items():
        name = layout.names.get(header, header)
        if is_reserved(name) or name in columns:
            raise InputError(
                f"{table.name}: column {header!r} would be a stratum, but results have a column "
                f"of that name. Rename it, or leave it out with {option('ignore', [header])}."
            )
        if re.fullmatch(r"column \d+", header):
            labels = [short_region(label) for label in labels]
        labels = with_total(table, header, labels, layout.totals.get(header))
        columns[name] = pd.array(labels, TEXT).take(codes[first])
    return series, pd.DataFrame(columns, index=range(number))


def with_total(table: Table, header: str, labels: list[str], total: str | None) -> list[str]:
    """Call the layout's total so, since sums know a total by its label."""
    if total not in labels or is_total(total, labels):
        return labels
    if "Total" in labels:
        raise table.misfit(f"{header!r} has the label 'Total' beside its total {total!r}")
    table.tell("total-renamed", f"in {header!r}, {total!r} is the total, and is called 'Total'.")
    return ["Total" if label == total else label for label in labels]
