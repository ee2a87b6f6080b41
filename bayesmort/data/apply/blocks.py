"""Blocks of rows under sub-headings, turned into columns of labels."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from bayesmort._core.text import words
from bayesmort.data.apply.headers import is_whole, without_footnotes
from bayesmort.data.cells import column_names, periods
from bayesmort.data.layout import ROWS_ARE, Layout, misfit
from bayesmort.strata.ages import WHOLE
from bayesmort.strata.dimensions import dimension_of
from bayesmort.strata.labels import sex_of

_TOTALS = {"age": "all ages", "cause": "all causes"}
EVERYONE = (
    rf"(?:(?:{WHOLE}|deaths?|ages?|causes?|persons|people|registered|weekly|monthly|number|of) ?)+"
)

# The label that a heading gives each stratum.
Meaning = dict[str, str]


@dataclass
class Line:
    """A row of the body: its number in the file, its labels, and any values."""

    number: int
    stubs: list[object]
    label: str
    is_heading: bool


def joined_wraps(lines: Sequence[Line]) -> list[Line]:
    """Join a label that runs on into the next row, where only one of the two has values."""
    joined: list[Line] = []
    for line in lines:
        last = joined[-1] if joined else None
        runs_on = last and last.number + 1 == line.number and last.is_heading != line.is_heading
        if last and runs_on and re.match(r"[a-z]+ ", line.label) and len(last.label.split()) > 3:
            kept = last if line.is_heading else line
            kept.label = f"{last.label} {line.label}"
            joined[-1] = kept
        else:
            joined.append(line)
    return joined


def heading_text(label: str) -> str:
    """Return a heading as a layout lists it, without what changes between releases."""
    return without_footnotes(label).rstrip(":")


def with_totals_apart(lines: Sequence[Line], headings: Collection[str]) -> list[Line]:
    """Turn each row that is both one of some `headings` and its block's total into two."""
    parted = []
    for line in lines:
        if not line.is_heading and heading_text(line.label) in headings:
            parted.append(Line(line.number, [], line.label, True))
            parted.append(Line(line.number, [*line.stubs[:-1], "Total"], "Total", False))
        else:
            parted.append(line)
    return parted


def block_labels(
    lines: Sequence[Line], layout: Layout, name: str
) -> tuple[dict[str, list[str]], bool]:
    """Return the strata that headings give the other rows, and whether they took in their labels.

    A heading such as "Deaths by age" says what the labels below it are. Rows outside that block
    are then totals over it.
    """
    contexts = _contexts(lines, layout.headings, name)
    rows = [line for line in lines if not line.is_heading]
    if is_total := sum(is_whole(row.label) for row in rows) == 1 and is_whole(rows[-1].label):
        # No block has its like, so it is the total of them all.
        contexts[-1] = {key: it for key, it in contexts[-1].items() if key == "year"}
    if takes_labels := any(ROWS_ARE in it for it in contexts):
        contexts = [_with_label(it, row.label) for it, row in zip(contexts, rows, strict=True)]
    has_totals = takes_labels or is_total or bool(layout.headings_with_totals)
    return _as_columns(contexts, has_totals), takes_labels


def _contexts(lines: Sequence[Line], headings: Mapping[str, Meaning], name: str) -> list[Meaning]:
    """Return the labels that the headings above it give each row of data."""
    contexts: list[Meaning] = []
    context: Meaning = {}
    run: list[Meaning] = []
    for line in lines:
        if not line.is_heading:
            context, run = _under(context, run) if run else context, []
            contexts.append(context)
        elif (text := heading_text(line.label)) in headings:
            run.append(headings[text])
        elif periods.is_year_or_season(text):
            run.append({"year": text})
        else:
            raise misfit(name, f"row {line.number} has the new sub-heading {text!r}")
    return contexts


def _as_columns(contexts: list[Meaning], has_totals: bool) -> dict[str, list[str]]:
    strata: dict[str, list[str]] = {}
    for name in dict.fromkeys(key for it in contexts for key in it):
        given = list(dict.fromkeys(it[name] for it in contexts if name in it))
        own = (it for it in given if sex_of(it) == "total")
        total = next(own, _TOTALS.get(name, "Total")) if has_totals else ""
        meant = dimension_of(given) if name == "group" else None
        strata[meant if meant and meant not in strata else name] = [
            it.get(name, total) for it in contexts
        ]
    return strata


def of_other_measures(lines: Sequence[Line]) -> list[Line]:
    """Return the rows and blocks of averages, rates or estimates, if others hold counts."""
    found, in_block, was_heading, has_counts = [], False, False, False
    for line in lines:
        is_other = bool(re.search(rf"\b(?:{column_names.DERIVED})\b", words(line.label)))
        if line.is_heading:
            in_block = is_other or (in_block and was_heading)
        was_heading = line.is_heading
        if is_other or in_block:
            found.append(line)
        elif not line.is_heading:
            has_counts = True
    return found if has_counts else []


def may_be_counts(label: str) -> bool:
    """Tell "Excess alcohol", which may be a cause, from "Excess deaths" and "Rate (crude)"."""
    of_deaths = r"\d|\b(?:deaths?|mortality|years?|weeks?|weekly|per|of|by|number|counts?|total)\b"
    is_vague = re.search(r"(?i)\b(?:excess|rate|mean|ratio) [^\W\d]", label)
    return bool(is_vague and not re.search(of_deaths, words(label)))


def _under(context: Meaning, meanings: list[Meaning]) -> Meaning:
    """Return the strata of the rows below a run of headings. The outermost comes first."""
    new = {key: it for meaning in meanings for key, it in meaning.items()}
    if inner := [meaning["group"] for meaning in meanings if "group" in meaning]:
        # Fewer headings than before replace the innermost.
        outer = context.get("group", "").split(" / ")[: -len(inner)]
        new["group"] = " / ".join([*outer, *inner])
    order = list(context)
    first = min((order.index(key) for key in new if key in order), default=len(order))
    kept = {key: context[key] for key in order if order.index(key) < first or key == ROWS_ARE}
    if ROWS_ARE in new:
        kept = {key: it for key, it in kept.items() if key in ("year", "group")}
    return kept | new


def _with_label(context: Meaning, label: str) -> Meaning:
    strata = {key: it for key, it in context.items() if key != ROWS_ARE}
    if re.fullmatch(EVERYONE, words(without_footnotes(label))):
        return strata
    return strata | {context.get(ROWS_ARE, "series"): label}
