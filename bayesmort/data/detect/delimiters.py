"""Telling what separates the cells of a text file."""

import csv
import re
from collections import Counter
from itertools import islice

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
    if best == 0 and not re.search(r"(?m)^\d\S*,\D|\D,\d|\d{4}-\d\d-\d\d,", _last_lines(head)):
        # These are decimal commas, which may split a few more rows evenly than the separator does.
        even, _, best = max(
            (it for it in merits if it[0] >= 0.8 * even), key=lambda it: (it[1], it)
        )
    lines = [line for line in head.splitlines()[:_SAMPLE] if line.strip()]
    # Columns that are aligned by spaces may stand under a title, which may have commas.
    titles = sum(map(bool, (re.search("[,\t;|]", line) for line in lines)))
    sizes = {len(line.split()) for line in lines[titles:]}
    is_aligned = len(sizes) == 1 and sizes != {1} and (not even or titles < len(lines) / 3)
    return " " if is_aligned else ",\t;|"[-best]


def _last_lines(head: str) -> str:
    """Return some rows of data: the later of the first rows that have a figure."""
    lines = [line for line in head.splitlines()[:_SAMPLE] if re.search(r"\d\W?$", line)]
    return "\n".join(lines[len(lines) // 2 :])


def _even_rows(head: str, delimiter: str) -> int:
    """Count the rows that a separator splits into the commonest number of cells."""
    try:
        rows = list(islice(split(head, delimiter), _SAMPLE))
    except csv.Error:
        return 0
    return max(Counter(len(row) for row in rows if len(row) > 1).values(), default=0)
