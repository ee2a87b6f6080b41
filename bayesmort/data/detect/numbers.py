"""Telling the decimal mark."""

from contextlib import suppress

from bayesmort.data.detect.guess import Guess
from bayesmort.data.table import Table
from bayesmort.errors import InputError


def find_decimal(table: Table, counts: str | None, guess: Guess, are_whole: bool = True) -> None:
    """Settle the mark by the column of `counts` and those of other numbers, if they agree."""
    if guess.layout.decimal:
        return
    trial = table.on_trial()
    if counts:
        trial.numbers(counts, counts=are_whole)
    for header in guess.layout.with_role("population", "covariate"):
        # Whether a fault in these stops the reading is for the reading to say.
        with suppress(InputError):
            trial.numbers(header, counts=guess.layout.columns[header] == "population")
    table.notes.extend(it for it in trial.notes if it["code"] == "thousands-assumed")
    if len(marks := set(trial.decimals.values()) - {None}) == 1:
        guess.choose("by the numbers that have a separator", decimal=marks.pop())
