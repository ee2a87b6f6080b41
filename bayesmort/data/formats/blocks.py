"""Blocks of rows under sub-headings, turned into columns of labels."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from bayesmort._core.text import fold, words
from bayesmort.data.cells import column_names, periods
from bayesmort.data.formats.header_rows import is_whole, without_footnotes
from bayesmort.strata.ages import WHOLE
from bayesmort.strata.dimensions import dimension, dimension_of
from bayesmort.strata.labels import sex_of

_TOTALS = {"age": "all ages", "cause": "all causes"}
_EVERYONE = (
    rf"(?:(?:{WHOLE}|deaths?|ages?|causes?|persons|people|registered|weekly|monthly|number|of) ?)+"
)
# The key of the stratum whose labels a block's rows have.
_BY = "by"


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


def are_blocks(lines: Sequence[Line]) -> bool:
    """Tell headings from rows that only lack their values."""
    headings = [line.label for line in lines if line.is_heading]
    if not headings or any(_BY in _meaning(it) for it in headings):
        return bool(headings)
    seen: dict[tuple[object, ...], int] = {}
    block, repeats = 0, 0
    for line in lines:
        block += line.is_heading
        repeats += not line.is_heading and seen.setdefault(tuple(line.stubs), block) != block
    return repeats > 0 or all("year" in _meaning(it) for it in headings)


def block_labels(lines: Sequence[Line]) -> tuple[dict[str, list[str]], bool]:
    """Return the strata that headings give the other rows, and whether they took in their labels.

    A heading such as "Deaths by age" says what the labels below it are. Rows outside that block
    are then totals over it.
    """
    contexts: list[dict[str, str]] = []
    context: dict[str, str] = {}
    run: list[str] = []
    for line in lines:
        if line.is_heading:
            run.append(line.label)
            continue
        context, run = _under(context, run) if run else context, []
        contexts.append(context)
    rows = [line for line in lines if not line.is_heading]
    if is_total := sum(is_whole(row.label) for row in rows) == 1 and is_whole(rows[-1].label):
        # No block has its like, so it is the total of them all.
        contexts[-1] = {key: it for key, it in contexts[-1].items() if key == "year"}
    if takes_labels := any(_BY in it for it in contexts):
        contexts = [_with_label(it, row.label) for it, row in zip(contexts, rows, strict=True)]
    strata = {}
    for name in dict.fromkeys(key for it in contexts for key in it):
        given = list(dict.fromkeys(it[name] for it in contexts if name in it))
        own = (it for it in given if sex_of(it) == "total")
        total = next(own, _TOTALS.get(name, "Total")) if takes_labels or is_total else ""
        meant = dimension_of(given) if name == "group" else None
        strata[meant if meant and meant not in strata else name] = [
            it.get(name, total) for it in contexts
        ]
    return strata, takes_labels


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


def _under(context: dict[str, str], headings: list[str]) -> dict[str, str]:
    """Return the strata of the rows below a run of headings. The outermost comes first."""
    meanings = [_meaning(heading) for heading in headings]
    new = {key: it for meaning in meanings for key, it in meaning.items()}
    if inner := [meaning["group"] for meaning in meanings if "group" in meaning]:
        # Fewer headings than before replace the innermost.
        outer = context.get("group", "").split(" / ")[: -len(inner)]
        new["group"] = " / ".join([*outer, *inner])
    order = list(context)
    first = min((order.index(key) for key in new if key in order), default=len(order))
    kept = {key: context[key] for key in order if order.index(key) < first or key == _BY}
    if _BY in new:
        kept = {key: it for key, it in kept.items() if key in ("year", "group")}
    return kept | new


def _with_label(context: dict[str, str], label: str) -> dict[str, str]:
    strata = {key: it for key, it in context.items() if key != _BY}
    if re.fullmatch(_EVERYONE, words(without_footnotes(label))):
        return strata
    return strata | {context.get(_BY, "series"): label}


def _meaning(heading: str) -> dict[str, str]:
    text = without_footnotes(heading).rstrip(":")
    if periods.is_year_or_season(text):
        return {"year": text}
    if sex_of(text):
        return {"sex": text}
    by = re.search(r"\b(?:by|par|nach|naar|por|per) (.+)", fold(text))
    if (by or column_names.is_usual(text)) and (name := dimension(by[1] if by else text, [])):
        sexes = [it for it in re.findall(r"\w{3,}", text) if sex_of(it) in ("male", "female")]
        meaning = {_BY: name} | ({"sex": sexes[0]} if len(sexes) == 1 else {})
        subject = text[: by.start()].strip(" ,") if by else ""
        rest = " ".join(it for it in words(subject).split() if not sex_of(it))
        is_plain = (
            not rest or re.fullmatch(_EVERYONE, rest) or column_names.with_role([rest], "deaths")
        )
        if is_plain or re.search(rf"deaths?|deces|sterbe|{column_names.DERIVED}", rest):
            return meaning | ({} if is_plain else {"measure": subject})
    return {"group": text}
