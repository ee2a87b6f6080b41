"""A layout in the making, with the reason for each part of it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from bayesmort.data.layout import Holds, Layout, Role
from bayesmort.data.options import ReadOptions
from bayesmort.data.table import Table

GIVEN = "given as an option"


@dataclass
class Guess:
    """The layout so far, and the clues that one step of detection leaves for a later one.

    Attributes
    ----------
    known_strata, only_known
        The columns that are strata whatever they hold, and whether no others are.
    axis
        What the header calls the periods that run across, if it says.
    is_iso
        Whether the publisher numbers weeks as ISO does, unless the user says otherwise.
    has_plain_dates
        Whether the dates' column is called just "date", which says nothing against a week's end.
    doubts_deaths
        Whether the column of deaths has a name that any count might have.
    finer_strata
        The strata and one more column, if one tells repeated rows apart.
    """

    options: ReadOptions
    layout: Layout
    known_strata: list[str] = field(default_factory=list)
    only_known: bool = False
    axis: str = ""
    is_iso: bool = False
    has_plain_dates: bool = True
    doubts_deaths: bool = False
    finer_strata: list[str] = field(default_factory=list)

    @classmethod
    def from_options(cls, options: ReadOptions, holds: Holds = "deaths") -> "Guess":
        """Begin with what the options settle."""
        given = options.conventions()
        reasons = dict.fromkeys(given, GIVEN)
        return cls(options, Layout.model_construct(holds=holds, reasons=reasons, **given))

    def choose(self, why: str, **keys: Any) -> None:
        """Set keys of the layout, for a reason."""
        reasons = self.layout.reasons | dict.fromkeys(keys, why)
        self.layout = self.layout.model_copy(update=keys | {"reasons": reasons})

    def add(self, why: str, key: str, entries: dict[str, Any]) -> None:
        """Add entries to a key that is a table, such as `keep`."""
        reasons = self.layout.reasons | {f"{key}.{name}": why for name in entries}
        update = {key: getattr(self.layout, key) | entries, "reasons": reasons}
        self.layout = self.layout.model_copy(update=update)

    def give(self, why: str, role: Role, *headers: str) -> None:
        """Give columns a role."""
        self.add(why, "columns", dict.fromkeys(headers, role))

    def keep(self, why: str, table: Table, header: str, labels: Sequence[str]) -> None:
        """Read only the rows with some labels in a column, and list the others that it has."""
        self.add(why, "keep", {header: tuple(labels)})
        if others := tuple(it for it in table.coded(header)[1] if it not in labels):
            self.add("", "leave_out", {header: others})

    def undecided(self, headers: list[str]) -> list[str]:
        """Return those of some columns that have no role yet."""
        return [header for header in headers if header not in self.layout.columns]
