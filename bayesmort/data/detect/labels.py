"""Labels that need completing: written once over a block, or ages in an unusual form."""

import re

import numpy as np

from bayesmort._core.text import words
from bayesmort.data.apply.labels import age_pairs
from bayesmort.data.cells import column_names
from bayesmort.data.detect.contents import is_numeric, time_columns
from bayesmort.data.detect.guess import Guess
from bayesmort.data.rows import combine
from bayesmort.data.table import Table
from bayesmort.strata.ages import age_range
from bayesmort.strata.dimensions import dimension

_START = (
    r"age(?: (?:group|grp|band))?(?: (?:start|from|min|low|lower|lo))?|(?:start|min|from) age|x"
)
_WIDTH = r"(?:age ?(?:group |band )?)?(?:interval|width|span|int|length)|age n"
_END = r"age(?: (?:group|grp|band))? (?:end|to|max|high|upper|hi|until)|(?:end|max|to) age"


def find_labels(table: Table, guess: Guess, is_part: bool) -> None:
    """Settle what `apply.labels.completed` does.

    A table that `is_part` of a history gets ages that mean the same in the other parts.
    """
    # In a list of deaths, a blank is no ditto.
    is_list = guess.options.counts == "records" or _lists_deaths(table)
    in_blocks = table.headers[:50] if table.sha256 and not is_list else []
    if headers := [it for it in in_blocks if _is_written_once(table, it, guess)]:
        guess.choose("each label stands only at the top of its block", fill_down=tuple(headers))
    for_the_eye = table.headers[:20] if guess.layout.label_columns else []
    if headers := [it for it in for_the_eye if _excludes_upper_ages(table, it)]:
        why = "each group ends at the age that begins the next"
        guess.choose(why, upper_ages_excluded=tuple(headers))
    _find_age_columns(table, guess, is_part)


def _lists_deaths(table: Table) -> bool:
    headers = table.headers[:50]
    return bool(time_columns(table, ["death"])) and not column_names.with_role(headers, "deaths")


def _is_written_once(table: Table, header: str, guess: Guess) -> bool:
    """Tell whether a file names each label at the top of its block only, as merged cells do."""
    top = table.cells[header].iloc[:200]
    if not (top.isna().any() or (top.dtype.kind not in "iufMb" and (top == "").any())):
        return False
    codes, labels = table.coded(header)
    blank = codes == (labels.index("") if "" in labels else -1)
    written = np.flatnonzero(~blank)
    rows = table.cells.index.to_numpy()[written]
    # A header of several levels has repeated the rows, so the file's numbers tell neighbours.
    repeated = (np.diff(written) == 1) & (np.diff(rows) == 1) & (np.diff(codes[written]) == 0)
    return (
        not blank[0]
        and blank.mean() >= 0.5
        and not repeated.any()
        and _labels_blocks(table, header, guess)
    )


def _labels_blocks(table: Table, header: str, guess: Guess) -> bool:
    """Tell a column of labels from one of notes or sparse numbers."""
    asked = (*(guess.options.strata or ()), *(guess.options.where or ()))
    if header in map(table.find, asked) or column_names.is_named(header, column_names.STRATUM):
        return True
    stamps = time_columns(table)
    if header in stamps:
        return header in time_columns(table, ["year"])
    is_unnamed = bool(re.fullmatch(r"column \d+", header))
    if is_numeric(table, header) or (
        column_names.is_named(header, column_names.REMARK) and not is_unnamed
    ):
        return False
    size = len(table.cells)
    return combine([table.distinct(it)[0] for it in stamps], size)[1] < size


def _excludes_upper_ages(table: Table, header: str) -> bool:
    if not re.search(r"\d ?[-–] ?\d", " ".join(labels := table.coded(header)[1][:200])):
        return False
    spans = {label: span for label in labels if (span := age_range(label))}
    ranges = [span for it, span in spans.items() if re.fullmatch(r"\d+ ?[-–] ?\d+", it)]
    starts = {low for low, _ in spans.values()}
    is_chained = all(high - 1 in starts and high - 1 != low for low, high in ranges)
    return bool(ranges) and is_chained and dimension(header, labels) == "age"


def _find_age_columns(table: Table, guess: Guess, always: bool) -> None:
    """Join the first ages with their width or last age if that changes, or `always`."""
    start, width, end = (
        next((it for it in table.headers if re.fullmatch(pattern, words(it))), None)
        for pattern in (_START, _WIDTH, _END)
    )
    other = width or end
    if not start or not other or other in map(table.find, guess.options.ignore):
        return
    bounded = [pair for pair in age_pairs(table, start, other)[1] if pair[0].isdigit()]
    if bounded and (always or len(bounded) > len(dict(bounded))):
        limit = "width" if width else _what_ends_groups(bounded)
        guess.choose("both are needed to name a group", age_columns=(start, other), age_limit=limit)


def _what_ends_groups(pairs: list[tuple[str, str]]) -> str:
    """Tell an upper limit that begins the next group from one that is part of its own."""
    starts = {first for first, _ in pairs}
    begins_next = all(it in starts for _, it in pairs if it.isdigit() and int(it) < 100)
    return "next age" if begins_next and all(one != two for one, two in pairs) else "last age"
