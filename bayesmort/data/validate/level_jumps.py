"""A warning of an abrupt, lasting jump in a series' level, as a change of definition leaves."""

from statistics import median

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.data import calendars
from bayesmort.data.calendars import Calendar
from bayesmort.data.rows import Rows
from bayesmort.errors import shortlist

# A fall by a fifth, or a rise by a quarter.
_LEAST_JUMP = np.log(1.25)
_LEAST_Z = 6
# The share of the jump that must come in one step.
_LEAST_SUDDEN_SHARE = 0.65
# COVID-19 raised some series at once by up to this much, and for over a year.
_PANDEMIC_RISE = np.log(1.8)
_PANDEMIC = calendars.day_number(["2020-02-15", "2021-12-31"])
# A step is measured on about so many deaths on either side.
_DEATHS_OF_A_STEP = 300


def note_jumps(rows: Rows, calendar: Calendar) -> None:
    """Warn of series that leave their level within a few periods, and stay away for months."""
    counted = np.flatnonzero(~np.isnan(rows["deaths"]))
    deaths, series = rows["deaths"][counted], rows["series"][counted]
    year = round(calendars.periods_per_year(calendar.frequency))
    found: dict[int, str] = {}
    jumps = []
    for at in _suspects(deaths, series, year):
        if series[at] not in found:
            first, stop = np.searchsorted(series, [series[at], series[at] + 1])
            if jump := _jump(
                deaths[first:stop], rows["day"][counted[first:stop]], at - first, year
            ):
                jumps.append(counted[first + jump[0]])
                found[series[at]] = f"{rows.describe(jumps[-1])}, by {jump[1]:+.0%}"
    if found:
        rows.tell(
            "level-jumps",
            f"the level of {len(found):,} series jumps and stays there. If its ages, borders or "
            f"coverage changed, its excess is wrong. See {shortlist(found.values(), 3, '; ')}.",
            "Keep to one side, or add up series that together kept their meaning.",
            warn=True,
            about=np.array(jumps),
        )


def _suspects(deaths: Array, series: Array, year: int) -> Array:
    """Screen cheaply for places after which half a year differs from the year before."""
    half, sums = year // 2, np.r_[0, np.cumsum(deaths)]
    at = np.arange(year, len(deaths) - half + 1, max(year // 12, 1))
    at = at[series[at - year] == series[at + half - 1]]
    new, old = sums[at + half] - sums[at], sums[at - year + half] - sums[at - year]
    is_far = np.abs(np.log((new + 0.5) / (old + 0.5))) > _LEAST_JUMP
    is_far &= (np.abs(new - old) > _LEAST_Z * np.sqrt(new + old)) & (
        np.minimum(new, old) > half / 2
    )
    at, new, old = at[is_far], new[is_far], old[is_far]
    # A wave of deaths is far from the year before in only one of its two quarters.
    quarter = half // 2
    early = (sums[at + quarter] - sums[at] + 0.5) / (
        sums[at - year + quarter] - sums[at - year] + 0.5
    )
    share = np.log(early) / np.log(new / old)
    return at[(share > 0.6) & (share < 1.4)]


def _jump(deaths: Array, days: Array, near: int, year: int) -> tuple[int, float] | None:
    """Return the first period at the new level and the relative change, if both tests are met."""
    quarter = year // 4
    usual = median(deaths[near - year : near + quarter].tolist()) + 0.5
    width = int(min(max(_DEATHS_OF_A_STEP / usual, year // 26, 1), quarter))
    sums = np.concatenate([[0], deaths.cumsum()])
    at = np.arange(
        max(near - quarter // 2, year), min(near + quarter // 2, len(deaths) - 2 * quarter) + 1
    )
    steps = np.log((sums[at + width] - sums[at] + 0.5) / (sums[at] - sums[at - width] + 0.5))
    first, step = at[np.abs(steps).argmax()], steps[np.abs(steps).argmax()]
    if abs(step) <= _LEAST_SUDDEN_SHARE * _LEAST_JUMP:
        return None

    changes = np.log((deaths[year:] + 0.5) / (deaths[:-year] + 0.5)).tolist()

    def against_last_year(begins: range) -> Array:
        within = [it for it in begins if it >= year and it + quarter <= len(deaths)]
        return np.array([median(changes[it - year :][:quarter]) for it in within])

    after = against_last_year(range(first, first + 4 * quarter, quarter))
    size = float(median(after))
    # An epidemic can raise deaths for half a year, but nothing lowers them for so long.
    lasts = size != 0 and len(after) >= (4 if size > 0 else 2) and (after / size > 0.55).all()
    lasts &= size < -_LEAST_JUMP or size > (
        _PANDEMIC_RISE if _PANDEMIC[0] < days[first] < _PANDEMIC[1] else _LEAST_JUMP
    )
    if (
        size < 0
        and days[first] > _PANDEMIC[0]
        and (calm := deaths[days < _PANDEMIC[0]][-year:]).size
    ):
        # The end of the pandemic's excess is no fall.
        lasts &= (
            np.log((np.median(deaths[first : first + year]) + 0.5) / (np.median(calm) + 0.5))
            < size / 2
        )
    if not lasts:
        return None
    before = against_last_year(range(first - 4 * quarter, first, quarter))
    was_steady = not len(before) or abs(np.median(before)) < abs(size) / 3
    return (first, np.expm1(size)) if was_steady and step / size > _LEAST_SUDDEN_SHARE else None
