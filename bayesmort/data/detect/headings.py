"""What the sub-headings between blocks of rows mean."""

import re
from collections.abc import Sequence
from itertools import accumulate, compress, pairwise

from bayesmort._core.text import fold, words
from bayesmort.data.apply.blocks import EVERYONE, Line, Meaning, heading_text
from bayesmort.data.apply.headers import is_whole
from bayesmort.data.cells import column_names, periods
from bayesmort.data.layout import ROWS_ARE
from bayesmort.strata.ages import ALL_AGES, age_range, is_unknown
from bayesmort.strata.dimensions import dimension
from bayesmort.strata.labels import sex_of


def are_blocks(lines: Sequence[Line]) -> bool:
    """Tell headings from rows that only lack their values."""
    headings = [line.label for line in lines if line.is_heading]
    if not headings or any(ROWS_ARE in meaning(it) for it in headings):
        return bool(headings)
    seen: dict[tuple[object, ...], int] = {}
    block, repeats = 0, 0
    for line in lines:
        block += line.is_heading
        repeats += not line.is_heading and seen.setdefault(tuple(line.stubs), block) != block
    return repeats > 0 or all("year" in meaning(it) for it in headings)


def carrying_totals(labels: Sequence[str | None]) -> tuple[str, ...]:
    """Return the labels of the rows that head a block of ages or sexes, and hold its total.

    `labels` has None for a heading without values. Such rows are looked for only where the labels
    would repeat without them.
    """
    blocks = accumulate(it is None for it in labels)
    rows = [(block, it) for block, it in zip(blocks, labels, strict=True) if it is not None]
    if len(set(rows)) == len(rows):
        return ()
    written = [label for _, label in rows]
    for is_inner in (_is_age, _is_sex):
        first = next(filter(is_inner, written), "")
        # A total heads a block only if the block begins right below it.
        heads = [
            not (is_inner(it) or is_unknown(it)) and (not is_whole(it) or below == first)
            for it, below in pairwise([*written, ""])
        ]
        found = dict.fromkeys(compress(written, heads))
        below = {written[at + 1] for at in compress(range(len(heads) - 1), heads)}
        is_regular = heads[0] and not heads[-1] and below <= {first, *found}
        if is_regular and len(found) > 1 and written.count(first) > 1:
            return tuple(map(heading_text, found))
    return ()


def _is_age(label: str) -> bool:
    return age_range(label) not in (None, ALL_AGES)


def _is_sex(label: str) -> bool:
    return sex_of(label) in ("female", "male")


def meanings(lines: Sequence[Line]) -> dict[str, Meaning]:
    """Return the meaning of each distinct heading."""
    found = {heading_text(line.label): meaning(line.label) for line in lines if line.is_heading}
    if not any(_is_sex(it.get("sex", "")) for it in found.values()):
        # Among places, "Total" is all of them, and not both sexes.
        found |= {it: {"group": it} for it in found if is_whole(it)}
    return found


def meaning(heading: str) -> Meaning:
    """Say which labels a heading gives the rows below it.

    Examples
    --------
    >>> meaning("Females by age")
    {'rows': 'age', 'sex': 'Females'}
    """
    text = heading_text(heading)
    if periods.is_year_or_season(text):
        return {"year": text}
    if len(years := periods.years_in(text)) == 1 and _is_just_deaths(periods.without_year(text)):
        return {"year": str(years[0])}
    if sex_of(text):
        return {"sex": text}
    return _as_breakdown(text) or {"group": text}


def _is_just_deaths(text: str) -> bool:
    rest = re.sub(r"\b(?:in|year)\b", "", words(text)).strip()
    return not rest or bool(
        re.fullmatch(EVERYONE, rest) or column_names.with_role([rest], "deaths")
    )


def _as_breakdown(text: str) -> Meaning | None:
    """Read a heading such as "COVID-19 deaths by age", which names the stratum of its rows."""
    by = re.search(r"\b(?:by|par|nach|naar|por|per) (.+)", fold(text))
    name = dimension(by[1] if by else text, []) if by or column_names.is_usual(text) else None
    if not name:
        return None
    sexes = [it for it in re.findall(r"\w{3,}", text) if sex_of(it) in ("male", "female")]
    found = {ROWS_ARE: name} | ({"sex": sexes[0]} if len(sexes) == 1 else {})
    subject = text[: by.start()].strip(" ,") if by else ""
    rest = " ".join(it for it in words(subject).split() if not sex_of(it))
    if not rest or re.fullmatch(EVERYONE, rest) or column_names.with_role([rest], "deaths"):
        return found
    is_measure = re.search(rf"deaths?|deces|sterbe|{column_names.DERIVED}", rest)
    return found | {"measure": subject} if is_measure else None
