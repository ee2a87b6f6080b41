"""Telling what separates the cells of a text file."""

import csv
import re
from collections import Counter
from itertools import islice, pairwise

from bayesmort.data.formats.delimited import first_lines, split

_SAMPLE = 60


def find_delimiter(data: bytes) -> str:
    """Return the separator that splits the first rows most evenly."""
    head = first_lines(data)
    if declared := re.match(r'"?sep=(.)"?\s', head):
        return declared[1]
    # Eurostat's tab-separated files have as many commas in every row, so commas lose a tie.
    merits = [(_even_rows(head, it), it != ",", -at) for at, it in enumerate(",\t;|")]
    even, _, best = max(merits)
    if best == 0:
        # Decimal commas may split a few more rows evenly than the separator does, as titles go.
        rivals = [it for it in merits[1:] if it[0] >= 0.8 * even]
        headed = [it for it in rivals if _splits_a_header(head, ",\t;|"[-it[2]])]
        even, _, best = max(headed or merits)
    lines = [line for line in head.splitlines()[:_SAMPLE] if line.strip()]
    # Columns that are aligned by spaces may stand under a title, which may have commas.
    titles = sum(map(bool, (re.search("[,\t;|]", line) for line in lines)))
    sizes = {len(line.split()) for line in lines[titles:]}
    is_aligned = len(sizes) == 1 and sizes != {1} and (not even or titles < len(lines) / 3)
    return " " if is_aligned else ",\t;|"[-best]


def _splits_a_header(head: str, delimiter: str) -> bool:
    """Tell a separator from a sign within labels: it also splits the line above the figures."""
    rows = _first_rows(head, delimiter)
    return any(
        len(row) == len(below) > 1 and not _has_figure_at_comma("".join(row))
        for row, below in pairwise(rows)
    )


def _has_figure_at_comma(text: str) -> bool:
    # A header may name a rate "per 100,000".
    return bool(re.search(r'\d"?,|,"?\d', re.sub(r"(?i)\bper \d+(?:,000)+", "", text)))


def _first_rows(head: str, delimiter: str) -> list[list[str]]:
    try:
        return [list(row) for row in islice(split(head, delimiter), _SAMPLE)]
    except csv.Error:
        return []


def _even_rows(head: str, delimiter: str) -> int:
    """Count the rows that a separator splits into the commonest number of cells."""
    sizes = Counter(len(row) for row in _first_rows(head, delimiter) if len(row) > 1)
    return max(sizes.values(), default=0)
