"""Whether a table's counts are already adjusted for reporting delay."""

import re

from bayesmort._core.text import fold
from bayesmort.data.detect.guess import Guess
from bayesmort.data.layout import Layout
from bayesmort.data.options import ReadOptions
from bayesmort.data.publishers import statcan
from bayesmort.data.table import Table

# The columns in which a publisher tells adjusted counts from raw ones.
_MEASURES = {"CDC": ("Type",), "Statistics Canada": ("Characteristics", "Caractéristiques")}


def find_adjustment(table: Table, guess: Guess) -> None:
    """Note in the layout if the label of the rows that are read says that they are adjusted."""
    if header := table.find(*_measure_columns(guess.layout)):
        kept = guess.layout.keep.get(header) or table.coded(header)[1]
        if _says_adjusted(guess.options.selected_labels(header) or " ".join(kept)):
            guess.choose("the measure's name says so", adjusted=True)


def is_adjusted(table: Table, layout: Layout, options: ReadOptions) -> bool:
    """Tell whether the notes, the selected measure or else the layout say that it is adjusted.

    A selection outranks the layout, which may have been saved with another.
    """
    chosen = list(filter(None, map(options.selected_labels, _measure_columns(layout))))
    by_measure = _says_adjusted(chosen[0]) if chosen else layout.adjusted
    return by_measure or statcan.declares_adjustment(table.about)


def _measure_columns(layout: Layout) -> tuple[str, ...]:
    return _MEASURES.get((layout.publisher or "").split(",")[0], ())


def _says_adjusted(label: str) -> bool:
    return bool(re.search(r"\b(?:adjusted|ajuste|predicted)", fold(label)))
