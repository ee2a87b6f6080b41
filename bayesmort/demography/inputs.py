"""Tables by age as tidy frames: counts of deaths or people, and published life tables."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesmort._core.text import fold, words
from bayesmort.data.cells import column_names
from bayesmort.data.cells.numbers import is_symbol
from bayesmort.data.formats.tables import Table, read_sheets, read_table
from bayesmort.data.publishers import statcan
from bayesmort.demography import age_counts
from bayesmort.errors import InputError, shortlist, suggest
from bayesmort.strata import labels

Options = Mapping[str, str]
_OPENING = ("sheet", "encoding", "delimiter", "member")
_OPTIONS = (*_OPENING, "decimal", "missing", "date_order")
_DIMENSIONS = {
    "age": r"ages?(?: ?(?:group|grp|band|class|start|at time of death|at death|x|in years))?|"
    r"start ?age|groupes? d age|age au moment du deces|x",
    "region": r"region|geo|geography|geographie|province|state|jurisdiction",
    "sex": r"sexe?|gender|genre",
    "cause": r"(?:leading |principales |underlying )?causes?(?: (?:of death|de deces).*| name)?",
}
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

    Time is the `first` and `last` year of a row's period, and its `day` if it has a date.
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
                f"{self.name} has no rows for {year} alone: it covers {period(first, last)}. "
                "Choose another year or another file."
            )
        return self.keep(rows)


def dimension(header: str) -> str:
    """Return `age`, `region`, `sex` or `cause` for a column that holds one, or else the header."""
    found = (
        name for name, pattern in _DIMENSIONS.items() if column_names.is_named(header, pattern)
    )
    return next(found, header)


def period(first: int, last: int) -> str:
    """Write a year or a run of years."""
    return str(last) if first == last else f"{first}-{last}"


def read_counts(source: Any, value: str, options: Options | None = None) -> ByAge:
    """Read `deaths` or `population` by age."""
    table = _open(source, options, f"The table of {value}")
    found = _tidy(table, value, options or {})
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
        if sheets := read_sheets(source, lambda titles: _sheets_of(regions, titles), member):
            parts = [read_mortality(sheets[title], {**options, "sheet": title}) for title in sheets]
            return replace(parts[0], frame=pd.concat([part.frame for part in parts]))
    table = _open(source, options, "The life table")
    found = _tidy(table, "deaths", options)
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
    for key in options or {}:
        if key not in _OPTIONS:
            raise InputError(f"There is no reading option {key!r}. {suggest(key, _OPTIONS)}")
    opening = {key: value for key, value in (options or {}).items() if key in _OPENING}
    table = read_table(source, **opening)
    return table if table.sha256 else replace(table, name=name)


def _tidy(table: Table, value: str, options: Options) -> ByAge:
    if statcan.is_statcan(table):
        table = _from_statcan(statcan.to_long(table), value)
    table = _ages_into_rows(table, value)
    roles = _roles(table, value)
    frame = _times(table, options)
    strata = []
    for header in table.headers:
        role = roles.get(header)
        if role in _DIMENSIONS or (role is None and _is_stratum(table, header)):
            column = role or header
            if re.fullmatch(_RESERVED, column):
                raise InputError(f"{table.name}: a stratum cannot be called {header!r}. Rename it.")
            frame[column] = table.labels(header).to_numpy()
            if (blank := (frame[column] == "").to_numpy()).any():
                raise table.fault(header, int(blank.argmax()), "is blank. Give every row a label.")
            strata += [column] if column not in ("age", "cause") else []
        elif role not in (None, "time"):
            frame[role] = _values(table, header, role in COUNTS, options)
    if "age" not in frame:
        raise InputError(f"{table.name} has no column of ages. {suggest('age', table.headers)}")
    for note in table.notes:
        if note["warn"]:
            age_counts.warn(note["text"])
    frame["age"] = frame["age"].str.replace(r"^(\d+)[.,]0+$", r"\1", regex=True)
    summaries = [label for label in frame["age"].unique() if age_counts.is_summary(label)]
    return ByAge(table.name, frame[~frame["age"].isin(summaries)], tuple(strata))


def _values(table: Table, header: str, counts: bool, options: Options) -> Any:
    missing = [options["missing"]] if "missing" in options else []
    values = table.numbers(header, decimal=options.get("decimal"), missing=missing, counts=counts)
    if (values < 0).any():
        raise table.fault(header, int((values < 0).argmax()), "is negative. Correct it.")
    return values


def _from_statcan(table: Table, value: str) -> Table:
    """Keep the counts among a table's characteristics, or give each element its own column."""
    for header in table.headers[1:-1]:
        if words(header) in ("characteristics", "caracteristiques", "statistics"):
            found = table.labels(header)
            wanted = [
                label
                for label in found.unique()
                if re.fullmatch(r"(?:number|nombre)(?: of deaths| de deces)?", fold(label))
            ]
            if len(wanted) != 1:
                raise InputError(
                    f"{table.name} has no counts, only {shortlist(found.unique())}. "
                    "Download it with the number of deaths."
                )
            table = replace(table, cells=table.cells[found == wanted[0]].drop(columns=header))
        elif words(header) in ("element", "elements"):
            cells = table.cells
            # The symbol ends the label in both languages: "... at age x (ex)", "... (m.e.(ex))".
            symbols = cells[header].str.replace(r".* \((\S+)\)$", r"\1", regex=True)
            keys = [name for name in cells if name not in (header, "value")]
            cells = cells.assign(**{header: symbols})
            if (twice := cells.duplicated([*keys, header]).to_numpy()).any():
                raise table.fault(header, int(twice.argmax()), "is given twice. Remove one row.")
            wide = cells.pivot(index=keys, columns=header, values="value").reset_index()
            return replace(table, cells=wide)
    return replace(table, cells=table.cells.rename(columns={"value": value}))


def _ages_into_rows(table: Table, value: str) -> Table:
    """Unfold a table that has a column for each age group."""
    if any(column_names.is_named(header, _DIMENSIONS["age"]) for header in table.headers):
        return table
    groups = [
        name for name in table.headers if labels.age_range(name) or age_counts.is_unknown(name)
    ]
    if len(groups) < 3:
        return table
    others = [header for header in table.headers if header not in groups]
    cells = table.cells.melt(others, groups, "age", value, ignore_index=False)
    return replace(table, cells=cells)


def _roles(table: Table, value: str) -> dict[str, str]:
    """Return what each recognised column holds."""
    roles = dict.fromkeys(_time_columns(table), "time")
    # Only their case, which a spreadsheet may change, tells survivors from years lived.
    alike = [header for header in table.headers if re.fullmatch(r"(?i)n?lx(?: \(2\))?", header)]
    if any("(2)" in name for name in alike):
        roles |= dict(zip(alike, ("lx", "Lx"), strict=False))
    else:
        roles |= {name: "Lx" if name in ("Lx", "nLx") else "lx" for name in alike}
    for role, pattern in (_DIMENSIONS | _ELEMENTS).items():
        found = [name for name in table.headers if column_names.is_named(name, pattern)]
        if found:
            roles[table.find(role) or found[0]] = role
    free = [header for header in table.headers if header not in roles]
    people = column_names.with_role(free, "population") or [
        header for header in free if column_names.is_named(header, "pops|exposures?|person years")
    ]
    counts = column_names.with_role(free, "deaths")
    if value == "population" and not people:
        people, counts = [name for name in counts if "death" not in words(name)], []
    for role, found in (("population", people), ("deaths", counts)):
        if len(found) > 1:
            raise InputError(f"{table.name} has {role} in {shortlist(found)}. Keep one column.")
        roles |= dict.fromkeys(found, role)
    return roles


def _is_stratum(table: Table, header: str) -> bool:
    """Tell labels from other measures. A stratum missed here shows up as a double count."""
    if column_names.is_named(header, f"{column_names.REMARK}|age (?:end|length|width)|icd ?10.*"):
        return False
    cells = [label for label in table.coded(header)[1] if not is_symbol(label)]
    figures = [re.fullmatch(r"[-+\d\s.,e%]+|inf", fold(label)) for label in cells]
    worded = figures.count(None) >= len(cells) / 2 > 0
    return worded or (bool(cells) and column_names.is_named(header, column_names.STRATUM))


def _time_columns(table: Table) -> list[str]:
    first, last = table.find("period_start", "start_year"), table.find("period_end", "end_year")
    if first and last:
        return [first, last]
    roles = ("end", "death", "date", "period", "year")
    return [header for role in roles for header in column_names.with_role(table.headers, role)]


def _times(table: Table, options: Options) -> pd.DataFrame:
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
            frame["last"] = _years(table, columns[-1], options)[0]
        return frame
    years, days = _years(table, columns[0], options)
    if columns[0] == table.find("period_start", "start_year"):
        return frame.assign(first=years, last=_years(table, columns[-1], options)[0])
    return frame.assign(first=years, last=years, day=days)


def _years(table: Table, header: str, options: Options) -> tuple[Any, Any]:
    days = table.dates(header, order=options.get("date_order"))
    if np.isnat(days).any():
        raise table.fault(header, int(np.isnat(days).argmax()), "is blank. Give every row a date.")
    return days.astype("datetime64[Y]").astype(int) + 1970, days
