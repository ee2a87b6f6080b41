"""Tables by age as tidy frames: counts of deaths or people, and published life tables."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesmort._core.text import words
from bayesmort.data.cells import column_names
from bayesmort.data.detect.columns import count_column
from bayesmort.data.detect.contents import holds_labels, time_columns
from bayesmort.data.loading import open_sheets, read_table
from bayesmort.data.options import FILE_OPTIONS, read_options
from bayesmort.data.publishers import statcan
from bayesmort.data.table import Table
from bayesmort.errors import InputError, shortlist, suggest, warn_of
from bayesmort.strata import labels
from bayesmort.strata.ages import is_summary, is_unknown
from bayesmort.strata.dimensions import code_columns, usual_name

Options = Mapping[str, str]
_DIMENSIONS = ("age", "region", "sex", "cause")
_BESIDE_AGE = r"age (?:end|length|width)|icd ?10.*"
_ELEMENTS = {
    **{name: rf"n?{name[0]} ?x" for name in ("qx", "mx", "ax", "ex")},
    **{f"{name}_moe": rf"{name} (?:moe|margin|m e)|m e {name}" for name in ("qx", "ex")},
    **{f"{name}_se": rf"{name} se|se {name}" for name in ("qx", "ex")},
    "cause_deaths": r"cause deaths",
}
COUNTS = ("deaths", "population", "cause_deaths")
# What a stratum may not be called, because a result has a column of that name.
_RESERVED = (
    r"first|last|day|rank|method|measure|table|icd10|slope|intercept|observed|error|change|"
    r"life_expectancy.*|reduction.*|expected.*|projected.*|official_name|years"
)


@dataclass(frozen=True)
class ByAge:
    """One input. `frame` has the strata, `age`, the values, and perhaps `cause` and time.

    Time is the `first` and `last` year that a row covers, and its `day` if it has a date.
    """

    name: str
    frame: pd.DataFrame
    strata: tuple[str, ...]

    def keep(self, rows: Any) -> "ByAge":
        """Keep the rows of a mask."""
        return replace(self, frame=self.frame[rows])

    def place(self, *parts: object) -> str:
        """Name the file and a series in it."""
        return ", ".join([self.name, *(str(part) for part in parts if part != "")])

    def in_year(self, year: int) -> "ByAge":
        """Keep one year. A table that names no year is taken to be of that year."""
        if "last" not in self.frame:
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
    table = _open(source, options, f"The table of {value}")
    found = _tidy(table, value)
    if value not in found.frame:
        raise InputError(f"{found.name} has no column of {value}. {suggest(value, table.headers)}")
    return found


def read_mortality(
    source: Any, options: Options | None = None, regions: Sequence[str] = ()
) -> ByAge:
    """Read a published life table, or the deaths from which to build one.

    Of a workbook only the sheets of `regions` are read, if it has them all.
    """
    options = options or {}
    if isinstance(source, str | os.PathLike) and "sheet" not in options:
        member = options.get("member")
        if sheets := open_sheets(source, lambda titles: _sheets_of(regions, titles), member):
            parts = [read_mortality(sheets[title], {**options, "sheet": title}) for title in sheets]
            return replace(parts[0], frame=pd.concat([part.frame for part in parts]))
    table = _open(source, options, "The life table")
    found = _tidy(table, "deaths")
    region, _, sex = options.get("sheet", "").rpartition(" - ")
    if region and labels.sex_of(sex) and not found.strata:
        frame = found.frame.assign(region=labels.place_of(region) or region, sex=sex)
        if years := re.search(r"(\d{4}) (?:to|à) (\d{4})", table.about):
            frame = frame.assign(first=int(years[1]), last=int(years[2]))
        found = ByAge(found.name, frame, ("region", "sex"))
    if not {"qx", "lx", "mx", "deaths"} & set(found.frame):
        raise InputError(
            f"{found.name} is not a life table: it has none of the columns qx, lx, mx and deaths. "
            f"Its columns are {shortlist(table.headers, 12)}."
        )
    return found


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


def _open(source: Any, options: Options | None, name: str) -> Table:
    # date_order=ymd is accepted and dropped, since dates that begin with their year need no option.
    given = {key: it for key, it in (options or {}).items() if (key, it) != ("date_order", "ymd")}
    table = read_table(source, read_options(given, only=FILE_OPTIONS))
    return table if table.sha256 else replace(table, name=name)


def _tidy(table: Table, value: str) -> ByAge:
    if statcan.is_statcan(table):
        table = _from_statcan(statcan.to_long(table), value)
    table = _ages_into_rows(table, value)
    roles = _roles(table, value)
    frame = _times(table)
    strata = []
    for header in table.headers:
        role = roles.get(header)
        # A stratum that is missed here shows up as a double count.
        is_free = role is None and not column_names.is_named(header, _BESIDE_AGE)
        if role in _DIMENSIONS or (is_free and holds_labels(table, header)):
            column = role or header
            if re.fullmatch(_RESERVED, column):
                raise InputError(f"{table.name}: a stratum cannot be called {header!r}. Rename it.")
            frame[column] = table.labels(header).to_numpy()
            table.refuse(
                (frame[column] == "").to_numpy(), header, "is blank. Give every row a label."
            )
            if column not in ("age", "cause"):
                strata.append(column)
        elif role not in (None, "time"):
            frame[role] = table.numbers(header, counts=role in COUNTS)
            table.refuse(frame[role] < 0, header, "is negative. Correct it.")
    if "age" not in frame:
        raise InputError(f"{table.name} has no column of ages. {suggest('age', table.headers)}")
    warn_of(table.notes)
    frame["age"] = frame["age"].str.replace(r"^(\d+)[.,]0+$", r"\1", regex=True)
    summaries = [label for label in frame["age"].unique() if is_summary(label)]
    labelled = [name for name in frame if name in (*strata, "age", "cause")]
    for code, owners in code_columns(frame[labelled]).items():
        if owners in (["age"], ["cause"]) and code in strata:
            strata.remove(code)
    return ByAge(table.name, frame[~frame["age"].isin(summaries)], tuple(strata))


def _from_statcan(table: Table, value: str) -> Table:
    """Keep the counts among a table's characteristics, or give each element its own column."""
    for header in table.headers[1:-1]:
        if words(header) in ("characteristics", "caracteristiques", "statistics"):
            counted = [statcan.counted_measure(table, header), ""]
            table = table.take(table.labels(header).isin(counted).to_numpy()).without(header)
        elif words(header) in ("element", "elements"):
            cells = table.cells
            # The symbol ends the label in both languages: "... at age x (ex)", "... (m.e.(ex))".
            symbols = cells[header].str.replace(r".* \((\S+)\)$", r"\1", regex=True)
            keys = [name for name in cells if name not in (header, "value")]
            cells = cells.assign(**{header: symbols})
            table.refuse(
                cells.duplicated([*keys, header]).to_numpy(),
                header,
                "is given twice. Remove one row.",
            )
            wide = cells.pivot(index=keys, columns=header, values="value").reset_index()
            return replace(table, cells=wide)
    return replace(table, cells=table.cells.rename(columns={"value": value}))


def _ages_into_rows(table: Table, value: str) -> Table:
    """Unfold a table that has a column for each age group."""
    if "age" in map(usual_name, table.headers):
        return table
    groups = [name for name in table.headers if labels.age_range(name) or is_unknown(name)]
    if len(groups) < 3:
        return table
    return table.melt({group: group for group in groups}, "age", value)


def _roles(table: Table, value: str) -> dict[str, str]:
    """Return what each recognised column holds."""
    roles = dict.fromkeys(_time_columns(table), "time")
    # Only their case, which a spreadsheet may change, tells survivors from years lived.
    alike = [header for header in table.headers if re.fullmatch(r"(?i)n?lx(?: \(2\))?", header)]
    if any("(2)" in name for name in alike):
        roles |= dict(zip(alike, ("lx", "Lx"), strict=False))
    else:
        roles |= {name: "Lx" if name in ("Lx", "nLx") else "lx" for name in alike}
    for header in table.headers:
        elements = (name for name, it in _ELEMENTS.items() if column_names.is_named(header, it))
        role = next(elements, usual_name(header))
        if role in (*_DIMENSIONS, *_ELEMENTS) and role not in roles.values():
            roles[table.find(role) or header] = role
    for role in ("population", "deaths"):
        names = [column_names.EXPOSURE] if role == "population" else []
        if role == value:
            names.append(column_names.ANY_COUNT)
        if found := count_column(
            table, role, [it for it in table.headers if it not in roles], *names
        ):
            roles[found] = role
    return roles


def _time_columns(table: Table) -> list[str]:
    first, last = table.find("period_start", "start_year"), table.find("period_end", "end_year")
    if first and last:
        return [first, last]
    return time_columns(table, ("end", "death", "date", "period", "year"))


def _times(table: Table) -> pd.DataFrame:
    columns = _time_columns(table)
    frame = pd.DataFrame(index=range(len(table.cells)))
    if not columns:
        return frame
    codes, written = table.coded(columns[0])
    runs = [re.fullmatch(r"(\d{4})(?: ?(?:[-/–]|to|à) ?(\d{4}))?", label) for label in written]
    if all(runs):
        years = np.array([(int(run[1]), int(run[2] or run[1])) for run in runs if run])[codes]
        frame["first"], frame["last"] = years.T
        if columns[0] == table.find("period_start", "start_year"):
            frame["last"] = _years(table, columns[-1])[0]
        return frame
    years, days = _years(table, columns[0])
    if columns[0] == table.find("period_start", "start_year"):
        return frame.assign(first=years, last=_years(table, columns[-1])[0])
    return frame.assign(first=years, last=years, day=days)


def _years(table: Table, header: str) -> tuple[Any, Any]:
    days = table.dates(header)
    table.refuse(np.isnat(days), header, "is blank. Give every row a date.")
    return days.astype("datetime64[Y]").astype(int) + 1970, days
