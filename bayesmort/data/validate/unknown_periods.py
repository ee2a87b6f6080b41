"""Deaths that are dated by their year alone: left out with their share, or spread over it."""

import datetime as dt

import numpy as np
import pandas as pd

from bayesmort._core.arrays import Array
from bayesmort.data import account, calendars, interim
from bayesmort.data.rows import Rows, combine
from bayesmort.errors import option, shortlist


def settle(rows: Rows, rule: str | None, since: dt.date | None) -> Rows:
    """Return the rows whose week or month is known, from `since` on. `rule` is the key unknown."""
    unknown, deaths = rows["unknown"], np.nan_to_num(rows["deaths"])
    years = calendars.year_and_number(rows["day"], "weekly" if rows.marks == "week" else "monthly")[
        0
    ]
    stamps = [rows["received"] - rows["received"].min()] if "received" in rows else []
    group, size = combine([rows["series"], years, *stamps], len(rows))
    lost, dated = (np.bincount(group, deaths * mask, size)[group] for mask in (unknown, ~unknown))
    is_spread = rule == "spread"
    if (touched := unknown & (deaths > 0)).any():
        # Series overlap, so the largest speaks for them.
        largest = np.bincount(rows["series"], deaths * touched).argmax()
        own = np.flatnonzero(touched & (rows["series"] == largest))
        own = own[np.unique(years[own], return_index=True)[1]]
        shares = lost / np.maximum(lost + dated, 1e-9)
        told = (
            f"{lost[at]:,.0f} in {years[at]} ({shares[at]:.1%})"
            for at in own[np.argsort(-lost[own])]
        )
        labels = rows.labels.iloc[largest].tolist()
        whose = f" for {', '.join(labels)}" if labels else ""
        done = "spread over their year, in proportion to its counts" if is_spread else "left out"
        remedy = f"To spread them over their year, add {option('unknown', 'spread')}."
        rows.tell(
            "unknown-periods",
            f"deaths of unknown {rows.marks} were {done}: {shortlist(told)}{whose}.",
            "" if rule else remedy,
            warn=not rule,
            about=touched,
        )
    rows.enter(account.UNKNOWN_DATE, deaths[unknown])
    rows.keep_undated(unknown & (dated == 0) if is_spread else unknown, years)
    if is_spread:
        if (stranded := touched & (dated == 0)).any():
            text = f"deaths of unknown {rows.marks} were left out where their year has no other"
            cause, remedy = f"{text}: {rows.examples(stranded)}.", "Add that year's dated counts."
            rows.tell("unknown-periods-not-spread", cause, remedy, warn=True, about=stranded)
        rows.enter(account.SPREAD, deaths[unknown & (dated > 0)], "in")
        rows = _raised(rows, years, 1 + lost / np.where(dated > 0, dated, np.inf))
    rows = rows.take(~unknown).without("unknown")
    if since is None:
        return rows
    return rows.drop(rows["day"] < calendars.day_number(since), account.OUTSIDE_DATES)


def _raised(rows: Rows, years: Array, factor: Array) -> Rows:
    """Multiply the counts that are shown by the `factor` of their series, snapshot and year.

    That factor rests on the whole year, so the interim counts take the one of the year before.
    """
    owners = [rows[name] for name in ("series", "received") if name in rows]
    of_year = pd.Series(factor).groupby([*owners, years]).first()
    earlier = of_year.reindex(pd.MultiIndex.from_arrays([*owners, years - 1]), fill_value=1)
    factor, earlier = np.where(rows.suppressed, 1, [factor, earlier.to_numpy()])
    own = interim.completed(rows.values)
    return rows.set(
        **{name: rows[name] * factor for name in interim.COUNTS if name in rows},
        **{name: own[name] * earlier for name in interim.COUNTS.values()},
        reach=_year_ends(rows, years).astype(float),
    )


def _year_ends(rows: Rows, years: Array) -> Array:
    """Return the last day of each row's year, which for weeks is the end of its last week."""
    next_year = calendars.new_year(years + 1)
    if rows.marks != "week":
        return next_year - 1
    # The first week of a year is the one that holds 4 January.
    return next_year + 3 + (rows["day"] - next_year - 3) % 7 - 7
