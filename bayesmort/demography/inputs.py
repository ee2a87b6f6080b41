"""Tables by age as tidy frames: counts of deaths or people, and published life tables."""

import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesmort.data import calendars
from bayesmort.data.apply.demographic import MID_YEAR, year_of_table
from bayesmort.data.demographic import Demographic, parse_demographic, tell_overruled
from bayesmort.data.layout import DEMOGRAPHIC, LIFE_TABLE_ROLES, Holds, Layout
from bayesmort.data.layout_files import read_layouts
from bayesmort.data.loading import open_one, open_sheets
from bayesmort.data.options import FILE_OPTIONS, PLACE_OPTIONS, ReadOptions, read_options
from bayesmort.errors import InputError, shortlist, suggest, warn_of
from bayesmort.messages import message
from bayesmort.strata import labels
from bayesmort.strata.ages import is_summary
from bayesmort.strata.dimensions import code_columns

Options = Mapping[str, str]
COUNTS = ("deaths", "population", "cause_deaths")
# What a stratum may not be called, because a result has a column of that name.
_RESERVED = (
    r"first|last|day|rank|method|measure|table|icd10|slope|intercept|observed|error|change|"
    r"life_expectancy.*|reduction.*|expected.*|projected.*|official_name|years"
)


@dataclass(frozen=True)
class ByAge:
    """One input. `frame` has the strata, `age`, the values, and perhaps `cause` and time.

    Time is the `first` and `last` year that a row covers, and its `day` if it has a date. A table
    without such columns may have a `titled_year`.
    """

    name: str
    frame: pd.DataFrame
    strata: tuple[str, ...]
    titled_year: int | None = None

    def keep(self, rows: Any) -> "ByAge":
        """Keep the rows of a mask."""
        return replace(self, frame=self.frame[rows])

    def place(self, *parts: object) -> str:
        """Name the file and a series in it."""
        return ", ".join([self.name, *(str(part) for part in parts if part != "")])

    def in_year(self, year: int) -> "ByAge":
        """Keep one year. A table that names no year is taken to be of that year."""
        if "last" not in self.frame:
            if self.titled_year not in (None, year):
                cause = f"{self.name} is of {self.titled_year}, and was used for {year}."
                remedy = f"Give the table of {year}, if there is one."
                warn_of([message("table-of-another-year", cause, remedy, warn=True)])
            return self
        rows = (self.frame["first"] == year) & (self.frame["last"] == year)
        if not rows.any():
            first, last = self.frame["first"].min(), self.frame["last"].max()
            raise InputError(
                f"{self.name} has no rows for {year} alone: it covers {years_label(first, last)}. "
                "Choose another year or another file."
            )
        return self.keep(rows)


def years_label(first: int, last: int) -> str:
    """Write a year or a run of years."""
    return str(last) if first == last else f"{first}-{last}"


def read_counts(source: Any, value: str, options: Options | None = None) -> ByAge:
    """Read `deaths` or `population` by age."""
    settings = _settings(options)
    holds: Holds = "population" if value == "population" else "life table"
    layouts = [it for it in _layouts(settings, holds) if not it.with_role(*LIFE_TABLE_ROLES)]
    read = _parse(source, settings, holds, layouts, f"The table of {value}")
    found = _tidy(read)
    if value not in found.frame:
        headers = read.table.headers
        raise InputError(f"{found.name} has no column of {value}. {suggest(value, headers)}")
    return _at_mid_year(found, _counted_on(found, read.layout))


def _counted_on(table: ByAge, layout: Layout) -> str | None:
    """Return the month and day of a population's counts, if its titles or headers state one."""
    if layout.holds != "population" or layout.counted_on or "day" not in table.frame:
        return layout.counted_on
    days = table.frame["day"].drop_duplicates().dt.strftime("%m-%d").unique()
    if len(days) > 1 or layout.across == "date":
        return days[0] if len(days) == 1 else None
    if days[0][:2] not in ("06", "07"):
        cause = (
            f"{table.name} counts people on {days[0]} (month and day). They were used as they are."
        )
        remedy = (
            "To have them moved to mid-year, give years in place of dates, and the day in a title."
        )
        warn_of([message("population-not-mid-year", cause, remedy, warn=True)])
    return None


def read_mortality(
    source: Any, options: Options | None = None, regions: Sequence[str] = ()
) -> ByAge:
    """Read a published life table, or the deaths from which to build one.

    Of a workbook only the sheets of `regions` are read, if it has them all.
    """
    options = options or {}
    settings = _settings(options)
    layouts = _layouts(settings, "life table")
    published = [it for it in layouts if it.with_role(*LIFE_TABLE_ROLES)]
    has_sheet = "sheet" in options or any(it.sheet for it in published)
    if isinstance(source, str | os.PathLike) and not has_sheet:
        member = options.get("member")
        if sheets := open_sheets(source, lambda titles: _sheets_of(regions, titles), member):
            parts = [read_mortality(sheets[title], {**options, "sheet": title}) for title in sheets]
            return replace(parts[0], frame=pd.concat([part.frame for part in parts]))
    # A layout of deaths by age is meant for another input, if this one is a published table.
    if not published and layouts and _is_published(source, settings):
        layouts = []
    read = _parse(source, settings, "life table", published or layouts, "The life table")
    table, sheet = read.table, str(read.layout.sheet or options.get("sheet") or "")
    found = _labelled_by_sheet(_tidy(read), sheet, table.about)
    if not {"qx", "lx", "mx", "deaths"} & set(found.frame):
        raise InputError(
            f"{found.name} is not a life table: it has none of the columns qx, lx, mx and deaths. "
            f"Its columns are {shortlist(table.headers, 12)}."
        )
    return found


def _labelled_by_sheet(found: ByAge, sheet: str, about: str) -> ByAge:
    """Give a sheet such as "Que. - Males" its region and sex, and the years in its title."""
    region, _, sex = sheet.rpartition(" - ")
    if found.strata or not (region and labels.sex_of(sex)):
        return found
    frame = found.frame.assign(region=labels.place_of(region) or region, sex=sex)
    if years := re.search(r"(\d{4}) (?:to|à) (\d{4})", about):
        frame = frame.assign(first=int(years[1]), last=int(years[2]))
    return ByAge(found.name, frame, ("region", "sex"))


def _sheets_of(regions: Sequence[str], titles: list[str]) -> list[str]:
    """Pick the life tables of Statistics Canada's workbook, named as in "Que. - Males"."""
    parts = {title: title.rpartition(" - ") for title in titles}
    places = {
        title: place for title, (place, _, sex) in parts.items() if place and labels.sex_of(sex)
    }
    same = labels.match_labels(regions, list(places.values()))
    if regions and len(same) == len(set(regions)):
        return [title for title, place in places.items() if place in same.values()]
    return list(places)


def _settings(options: Options | None) -> ReadOptions:
    # date_order=ymd is accepted and dropped, since dates that begin with their year need no option.
    given = {key: it for key, it in (options or {}).items() if (key, it) != ("date_order", "ymd")}
    return read_options(given, only=(*FILE_OPTIONS, *PLACE_OPTIONS))


def _layouts(settings: ReadOptions, holds: Holds) -> list[Layout]:
    """Return the layouts that are given for one kind of input."""
    given = read_layouts(settings.layout)
    if other := next((it.holds for it in given if it.holds not in DEMOGRAPHIC), None):
        raise InputError(
            f"The layout is that of a series of {other}, and tables by age are needed here. Save "
            "it with `bayesmort inspect FILE --holds life-table --save-layout NEW.toml`."
        )
    return [it for it in given if it.holds == holds]


def _is_published(source: Any, settings: ReadOptions) -> bool:
    with suppress(InputError):
        return bool(
            _parse(source, settings, "life table", [], "").layout.with_role(*LIFE_TABLE_ROLES)
        )
    return False


def _parse(
    source: Any, settings: ReadOptions, holds: Holds, layouts: list[Layout], name: str
) -> Demographic:
    """Read a table by the first of some layouts that it fits, or else by the other options."""
    choices = [ReadOptions(layout=(it,)) for it in layouts] or [
        settings.model_copy(update={"layout": ()})
    ]
    faults = []
    for own in choices:
        # One set of options serves every input, and a DataFrame has no rows to name.
        if isinstance(source, pd.DataFrame):
            own = own.model_copy(update={"header": (), "rows": ()})
        try:
            opened = open_one(source, own)
            if not opened.grid.sha256:
                opened.grid.name = name
            read = parse_demographic(opened, own, holds)
        except InputError as error:
            faults.append(error)
            continue
        if layouts:
            tell_overruled(read, settings, (*FILE_OPTIONS, "header", "rows"))
        return read
    raise faults[0]


def _tidy(read: Demographic) -> ByAge:
    table, frame = read.table, read.years()
    for header, column in read.strata.items():
        if re.fullmatch(_RESERVED, column):
            raise InputError(f"{table.name}: a stratum cannot be called {header!r}. Rename it.")
        frame[column] = table.labels(header).to_numpy()
        table.refuse((frame[column] == "").to_numpy(), header, "is blank. Give every row a label.")
    if "age" not in frame:
        raise InputError(f"{table.name} has no column of ages. {suggest('age', table.headers)}")
    warn_of(table.notes)
    frame["age"] = frame["age"].str.replace(r"^(\d+)[.,]0+$", r"\1", regex=True)
    summaries = [label for label in frame["age"].unique() if is_summary(label)]
    strata = [it for it in read.strata.values() if it not in ("age", "cause")]
    for code, owners in code_columns(frame[list(read.strata.values())]).items():
        if owners in (["age"], ["cause"]) and code in strata:
            strata.remove(code)
    frame = frame.assign(**read.figures)[~frame["age"].isin(summaries)]
    return ByAge(table.name, frame, tuple(strata), year_of_table(table, read.layout))


def _at_mid_year(table: ByAge, counted_on: str | None) -> ByAge:
    """Move populations that were counted on another day to the middle of their years.

    That needs the next year's count, or the last year's. A year without it keeps its own.
    """
    if counted_on is None:
        return table
    days = calendars.day_number([f"2001-{counted_on}", f"2001-{MID_YEAR}"])
    share = round(12 * (days[1] - days[0]) / 365) / 12
    if not share:
        return table
    frame, keys = table.frame, [*table.strata, "age", "last"]
    own, other = frame["population"].to_numpy(), np.full(len(frame), np.nan)
    if "last" in frame:
        shifted = frame.assign(last=frame["last"] - np.sign(share).astype(int)).drop_duplicates(
            keys
        )
        other = frame[keys].merge(shifted, how="left", on=keys)["population"].to_numpy()
    if (is_alone := np.isnan(other) & ~np.isnan(own)).any():
        years = shortlist(frame["last"][is_alone].unique()) if "last" in frame else "its year"
        cause = (
            f"{table.name} counts people on {counted_on} (month and day), and has no second count "
            f"from which to reach the middle of {years}. There the count was used as it is."
        )
        remedy = f"If you use that year, add the year {'after' if share > 0 else 'before'} it."
        warn_of([message("population-not-mid-year", cause, remedy, warn=True)])
    moved = np.where(np.isnan(other), own, own + abs(share) * (other - own))
    return replace(table, frame=frame.assign(population=moved))
