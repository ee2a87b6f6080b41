"""Reading which areas are neighbours."""

from typing import Any

from bayesmort.data.loading import read_table
from bayesmort.errors import InputError, shortlist
from bayesmort.strata.neighbours import Neighbours


def read_neighbours(source: Any) -> Neighbours:
    """Read two columns of labels. A row with one label names an area without neighbours."""
    table = read_table(source)
    table = table.without(*(it for it in table.headers[2:] if table.is_blank(it)))
    if len(table.headers) != 2:
        raise InputError(
            f"{table.name} has the columns {shortlist(table.headers, 6)}. Neighbours are two "
            "columns of labels, with a row for each pair. Remove any others."
        )
    pairs = tuple(zip(*map(table.labels, table.headers), strict=True))
    name = table.name if table.sha256 else "The table of neighbours"
    return Neighbours(name, table.sha256, (table.headers[0], table.headers[1]), pairs)
