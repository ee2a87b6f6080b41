"""Tables of one history that differ in what an absent row means.

One export may leave out its zeros, and another its suppressed counts. Each table's meaning then
holds for its own series, from its first period to its last. Any other absent row is unknown.
"""

from collections.abc import Sequence

import numpy as np

from bayesmort.data import calendars
from bayesmort.data.calendars import Calendar
from bayesmort.data.layout import Layout
from bayesmort.data.rows import Rows
from bayesmort.data.steps import Parsed
from bayesmort.data.validate import cleaning
from bayesmort.errors import count


def differ(parts: Sequence[Parsed]) -> bool:
    """Tell whether an absent row means one thing in one table, and another in another."""
    return len({_meaning(part.guess.layout) for part in parts}) > 1


def _meaning(layout: Layout) -> tuple[str | None, tuple[int, int] | None]:
    is_suppressed = layout.absent == "suppressed"
    return layout.absent, (layout.suppressed or layout.unstated_range) if is_suppressed else None


def filled_apart(rows: Rows, calendar: Calendar, parts: Sequence[Parsed]) -> Rows:
    """Fill each table's absent rows as it means them. `rows` are those of all the `parts`."""
    if not differ(parts) or calendar.daily or not _are_final_counts(rows):
        return rows
    # Joining numbers the rows of each table on from those of the one before.
    ends = np.cumsum([part.rows["origin"].max() + 1 for part in parts])
    owners = np.searchsorted(ends, rows["origin"], side="right")
    tables = [(parts[at].guess.layout, rows.take(owners == at)) for at in np.unique(owners)]
    for layout, own in tables:
        absent, bounds = _meaning(layout)
        if absent == "suppressed":
            rows = cleaning.fill_as_suppressed(rows, calendar, bounds, own)
        elif absent == "zero":
            rows = cleaning.fill_with_zeros(rows, calendar, own)
    return rows


def warn_if_unknown(rows: Rows, calendar: Calendar, parts: Sequence[Parsed]) -> None:
    """Warn of rows that are still absent, since no one table says what they mean."""
    if not differ(parts):
        return
    cause = "the tables differ in what an absent row means, so all such rows are unknown."
    if _are_final_counts(rows):
        ends = calendars.period_ends(rows["day"].min(), rows["day"].max(), calendar.frequency)
        if not (left := len(np.unique(rows["series"])) * len(ends) - len(rows)):
            return
        cause = (
            "the tables differ in what an absent row means, so the deaths are unknown in "
            f"{count(left, calendar.period)} with no row."
        )
    remedy = "To read them as counts, give the files themselves, exported alike."
    rows.tell("absent-rows-differ", cause, remedy, warn=True)


def _are_final_counts(rows: Rows) -> bool:
    return rows.kind == "cumulative" and "received" not in rows
