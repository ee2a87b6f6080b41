"""The rows of a table that are wanted, each with its day and its count."""

from dataclasses import dataclass

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.data import account, calendars
from bayesmort.data.apply import selection
from bayesmort.data.apply.counting import MOST_DEATHS, NO_DEATHS
from bayesmort.data.apply.stacking import Roles, stacked
from bayesmort.data.apply.timing import BLANK, Aside, Timing, read_timing
from bayesmort.data.layout import DATING_ROLES, Layout
from bayesmort.data.options import ReadOptions
from bayesmort.data.table import Table
from bayesmort.errors import InputError, count, option

# The code of the message, and the item of the account.
_SET_ASIDE = {
    Aside.AVERAGES: ("averages-left-out", NO_DEATHS),
    Aside.TOTALS: ("yearly-totals-left-out", account.TOTAL_OF_OTHERS),
    Aside.ABSENT: ("no-such-period", account.NO_SUCH_PERIOD),
}


class NothingYet(InputError):
    """A table of reports begins after the as-of date."""


def nothing_yet(name: str, first: object, options: ReadOptions) -> NothingYet:
    """Return the error for reports that begin on the day `first`, after the as-of date."""
    return NothingYet(
        f"{name} holds nothing received by {options.as_of}: its first report is dated {first}. "
        "Choose a later as-of date."
    )


@dataclass(frozen=True)
class Misdated:
    """A table before its rows were left out for their dates, and what became of each.

    `lost` marks those that hold deaths and lack only a usable date. Their `day` lies in the year
    that they name.
    """

    table: Table
    values: dict[str, Array]
    kept: Array
    lost: Array


@dataclass(frozen=True)
class Dated:
    """A table with its counts in one column, and its `values` as `Rows` has them.

    `wide` lists the stratum, if any, that was made of the headers.
    """

    table: Table
    roles: Roles
    wide: list[str]
    timing: Timing
    values: dict[str, Array]
    misdated: Misdated | None

    @property
    def times(self) -> Array:
        """A number for each row's period and snapshot."""
        stamps = [self.values[name] for name in ("day", "received", "delay") if name in self.values]
        codes = [stamp - stamp.min() for stamp in stamps]
        return codes[0] if len(codes) == 1 else codes[0] * (codes[1].max() + 1) + codes[1]

    @property
    def is_one_release(self) -> bool:
        """Whether every count was known on the same day."""
        return "delay" not in self.values and not np.ptp(self.values.get("received", 0))


def one_column_of_counts(
    table: Table, layout: Layout, where: selection.Where | None
) -> tuple[Table, Roles, list[str]]:
    """Select the rows, and return what `stacked` does."""
    own, others = selection.split_where(table, layout, where)
    table = selection.wanted_rows(table, layout, own)
    table = selection.without_totals(table, layout.with_role(*DATING_ROLES))
    table, roles, wide = stacked(table, layout)
    strata = [it for it in table.headers if layout.columns.get(it) in (None, "stratum")]
    strata = [it for it in strata if it in wide or it in layout.columns or it not in roles.values()]
    stamps = [roles[role] for role in DATING_ROLES if role in roles]
    return selection.select(table, layout, others, strata, stamps), roles, wide


def read_dated(table: Table, layout: Layout, options: ReadOptions) -> Dated:
    """Read the dates and counts of the rows that the layout and the options select."""
    table, roles, wide = one_column_of_counts(table, layout, options.where)
    timing = read_timing(table, roles, layout)
    values = _values(table, roles, timing)
    if layout.holds != "reports" and "deaths" not in roles and not options.as_of:
        _receive_at_last(table, roles, values)
    sieve = _Sieve(table, values, np.ones(len(table.cells), bool), np.zeros(len(table.cells), bool))
    sieve.known_by(options)
    sieve.periods_of(timing)
    for name, header in (("day", timing.headers[-1:]), ("received", [roles.get("received")])):
        if name in values and any(header):
            sieve.dated_in(name, str(header[0]), layout)
    sieve.since(options)
    table, kept = sieve.table, sieve.kept
    lost = sieve.misdated & (values["deaths"] > 0) & (values["deaths"] <= MOST_DEATHS)
    misdated = None
    if lost.any():
        # A week 53 that its year lacks has run on into January, and a fortnight leads back.
        days = np.where(timing.aside.get(Aside.ABSENT, False), timing.days - 14, timing.days)
        misdated = Misdated(table, values | {"day": days}, kept, lost)
    if not kept.all():
        table, values = table.take(kept), {name: array[kept] for name, array in values.items()}
    return Dated(table, roles, wide, timing, values, misdated)


def _values(table: Table, roles: Roles, timing: Timing) -> dict[str, Array]:
    values = {"day": timing.days, "deaths": np.ones(len(table.cells))}
    if "deaths" in roles:
        values["deaths"] = table.numbers(roles["deaths"], counts=True)
    if "received" in roles:
        values["received"] = calendars.day_number(table.dates(roles["received"]))
    elif "delay in days" in roles:
        later = timing.days + _delays(table, roles["delay in days"])
        values["received"] = np.where(timing.days == BLANK, BLANK, later)
    elif "delay in periods" in roles:
        values["delay"] = _delays(table, roles["delay in periods"])
    for name, marks in (("piece", timing.piece), ("unknown", timing.unknown)):
        if marks is not None and marks.any():
            values[name] = marks
    if timing.length is not None:
        values["length"] = timing.length
    return values


def _delays(table: Table, header: str) -> Array:
    delays = table.numbers(header, measured=False)
    is_whole = (delays >= 0) & (delays < 20_000) & (delays % 1 == 0)
    table.refuse(~is_whole, header, "is not a whole delay from 0. Correct it.")
    return delays.astype(np.int64)


def _receive_at_last(table: Table, roles: Roles, values: dict[str, Array]) -> None:
    """Count the records that lack a date of receipt, where only the final deaths are wanted."""
    if "received" in roles and (blank := values["received"] == BLANK).any():
        lacking = f"{count(blank.sum(), 'record')} without {table.called(roles['received'])}"
        table.tell("records-without-receipt", f"counted {lacking}, which the deaths do not need.")
        last = max(values["received"].max(), values["day"].max())
        values["received"] = np.where(blank, last, values["received"])


@dataclass
class _Sieve:
    """The rows that are `kept` so far. The table has the others on record for the account."""

    table: Table
    values: dict[str, Array]
    kept: Array
    misdated: Array

    def drop(self, rows: Array, item: str) -> None:
        self.table, self.kept = self.table.entering(self.kept & rows, item), self.kept & ~rows

    def known_by(self, options: ReadOptions) -> None:
        """Drop what was received after the as-of date."""
        if options.as_of and "received" in self.values:
            late = self.values["received"] > calendars.day_number(options.as_of)
            if late.all():
                first = calendars.written(self.values["received"].min())
                raise nothing_yet(self.table.name, first, options)
            self.drop(late, account.AFTER_AS_OF)

    def periods_of(self, timing: Timing) -> None:
        """Drop the rows that are no period of the table."""
        deaths = self.values["deaths"]
        for why, aside in timing.aside.items():
            if not (aside := aside & self.kept).any():
                continue
            # A running total stands still on a 29 February that never was.
            counted = aside & (deaths > 0) & (deaths != np.roll(deaths, 1))
            is_amiss = why is Aside.ABSENT and counted.any()
            first = self.table.cells.index[(counted if is_amiss else aside).argmax()]
            code, item = _SET_ASIDE[why]
            self.table.tell(
                code,
                f"left out {count(aside.sum(), 'count')} {why.value}, from row {first}.",
                "Check the dates of those that hold deaths." if is_amiss else "",
                warn=bool(is_amiss),
            )
            self.drop(aside, item)
            self.misdated |= aside & (why is Aside.ABSENT)
        if "piece" in self.values:
            self.kept &= ~(self.values["piece"] & np.isnan(deaths))

    def dated_in(self, name: str, header: str, layout: Layout) -> None:
        """Drop the rows without a date in a column, or refuse them if they hold deaths."""
        table, deaths = self.table, self.values["deaths"]
        if not (undated := self.kept & (self.values[name] == BLANK)).any():
            return
        counted = undated & ~np.isnan(deaths)
        is_sum = np.flatnonzero(counted).tolist() == [len(deaths) - 1] and len(deaths) > 2
        is_sum = is_sum and bool(np.isclose(deaths[-1], np.nansum(deaths[:-1])))
        is_loss = bool(counted.any() and not is_sum)
        if is_loss and not layout.invalid:
            raise InputError(
                f"{table.place(counted.argmax())} has deaths but no date in {table.called(header)} "
                f"({count(counted.sum(), 'such row')}). Fill it in, or leave such rows out with "
                f"{option('invalid', 'drop')}."
            )
        left = f"{count(undated.sum(), 'row')} with no date in {table.called(header)}"
        remedy = "Fill in their dates to count them." if is_loss else ""
        table.tell("undated-rows", f"left out {left}.", remedy, warn=is_loss)
        self.drop(undated, account.TOTAL_OF_OTHERS if is_sum else account.UNKNOWN_DATE)
        self.misdated |= undated & is_loss

    def since(self, options: ReadOptions) -> None:
        """Drop the earlier deaths, and refuse a table that has no rows left."""
        if options.since:
            # Deaths of unknown week are spread over their whole year.
            first = calendars.day_number(options.since) - 372 * ("unknown" in self.values)
            self.drop(self.values["day"] < first, account.OUTSIDE_DATES)
        if not self.kept.any():
            bound = f" from {options.since} on" if options.since else ""
            raise InputError(
                f"{self.table.name} has no dated rows{bound}. Check the column of dates."
            )
