"""The options that settle how a table is read."""

import csv
import datetime as dt
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from bayesmort._core.settings import Settings


def _split(value: Any) -> Any:
    if isinstance(value, str):
        return tuple(part.strip() for part in next(csv.reader([value]), []) if part.strip())
    return tuple(map(str, value)) if isinstance(value, list | tuple | set) else (str(value),)


def _day(value: Any) -> Any:
    if isinstance(value, dt.datetime):
        return value.date()
    if isinstance(value, dt.date):
        return value
    try:
        return dt.date.fromisoformat(str(value).strip()[:10])
    except ValueError:
        raise ValueError(f"{value!r} is not a date written as 2020-03-28") from None


def _delimiter(value: Any) -> Any:
    spelled = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
    value = spelled.get(value, value)
    if not (isinstance(value, str) and len(value) == 1 and value.isascii()) or value in '"\r\n':
        raise ValueError(f"give one character, tab or space, not {value!r}")
    return value


Names = Annotated[tuple[str, ...], BeforeValidator(_split)]
Name = Annotated[str, BeforeValidator(str)]
Day = Annotated[dt.date, BeforeValidator(_day)]
Word = BeforeValidator(lambda value: value.lower() if isinstance(value, str) else value)


def _option(text: str, default: Any = None) -> Any:
    return Field(default, description=text)


class ReadOptions(Settings):
    """What a table does not say about itself. Every value may be given as text."""

    sheet: Name | None = _option("The sheet of a workbook.")
    member: str | None = _option("The file inside a zip that holds several.")
    encoding: str | None = _option("The code page, such as cp1250.")
    delimiter: Annotated[str, BeforeValidator(_delimiter)] | None = _option("The separator.")

    date: Name | None = _option("The column of dates of death, weeks or months.")
    year: Name | None = _option("The column of years.")
    week: Name | None = _option("The column of week numbers.")
    month: Name | None = _option("The column of months.")
    deaths: Name | None = _option("The column of counts.")
    received: Name | None = _option("The column of dates of receipt or of snapshots.")
    strata: Names | None = _option("The columns that define a series; all others are ignored.")
    ignore: Names = _option("Columns to leave out.", ())
    covariates: Names = _option("Numeric columns to keep.", ())
    wide: Name | None = _option("The stratum whose labels head the columns of counts.")
    population: Any = _option("A table of populations, or the column that holds them.")

    weeks: Annotated[Literal["mmwr", "iso"], Word] | None = _option(
        "mmwr (Sunday to Saturday) or iso (Monday to Sunday), for week numbers and daily counts."
    )
    week_date: Annotated[Literal["end", "start"], Word] | None = _option(
        "end or start: the day of its week that a date names."
    )
    date_order: Annotated[Literal["dmy", "mdy"], Word] | None = _option(
        "dmy or mdy, for dates such as 01/05/2019."
    )
    frequency: Annotated[Literal["weekly", "monthly"], Word] | None = _option(
        "weekly or monthly: the series to keep of a mixed table, or what days are summed to."
    )
    align: Annotated[Literal["nearest"], Word] | None = _option(
        "nearest: move dates on other weekdays to the table's usual one."
    )

    counts: Annotated[Literal["cumulative", "increments", "records"], Word] | None = _option(
        "cumulative, increments or records (one row per death)."
    )
    decimal: Annotated[Literal["point", "comma"], Word] | None = _option("point or comma.")
    missing: Names = _option("Further symbols that mean blank, such as -99.", ())
    absent: Annotated[Literal["zero"], Word] | None = _option(
        "zero: a day or period with no row had no deaths."
    )
    duplicates: Annotated[Literal["sum", "last"], Word] | None = _option(
        "sum or last: what to do with several rows for one period."
    )
    invalid: Annotated[Literal["drop"], Word] | None = _option(
        "drop: leave out rows that have no date or were reported before the death."
    )

    where: dict[str, Any] | None = _option("The series to keep (Python only; use --where).")
    since: Day | None = _option("Leave out deaths dated before this day.")
    as_of: Day | None = _option("Leave out whatever was received after this day.")


def read_options(values: Mapping[str, Any]) -> ReadOptions:
    """Validate options. None means that an option was not given."""
    given = {key.replace("-", "_"): value for key, value in values.items() if value is not None}
    return ReadOptions.parse(given, "Reading options")
