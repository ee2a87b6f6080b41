"""Arguments and options that several commands share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from bayesmort.errors import InputError


class ModeName(StrEnum):
    """The values of --mode."""

    bayesian = "bayesian"
    frequentist = "frequentist"


def _option(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text)


Deaths = Annotated[
    str,
    typer.Argument(
        metavar="DEATHS",
        help="A table with a date and a count of deaths in each row (CSV, Excel, zip, Parquet), "
        "or statcan:13-10-0768 to download Statistics Canada's.",
    ),
]
Reports = Annotated[
    list[str] | None,
    _option(
        "--reports",
        "FILE",
        "Counts as known on past dates, to adjust for late reports. Repeat for several releases.",
    ),
]
AsOf = Annotated[str | None, _option("--as-of", "DATE", "Read nothing dated after this day.")]
Start = Annotated[
    str | None,
    _option(
        "--start",
        "DATE",
        "Estimate weeks ending from this day. Default: the model's, or the last year.",
    ),
]
End = Annotated[
    str | None,
    _option("--end", "DATE", "Estimate weeks ending up to this day. Default: the last with data."),
]
ModelName = Annotated[
    str, _option("--model", "NAME|FILE", "A preset (see `bayesmort models`) or a TOML file.")
]
Set = Annotated[
    list[str] | None,
    _option("--set", "KEY=VALUE", "Override a key of the model, such as baseline.years=5."),
]
Mode = Annotated[ModeName, _option("--mode", "MODE", "bayesian or frequentist.")]
Where = Annotated[
    list[str] | None,
    _option(
        "--where",
        "COLUMN=VALUE",
        "Keep these series, as in region=Ontario. Repeat a column for any of several labels.",
    ),
]
Read = Annotated[
    list[str] | None,
    _option("--read", "KEY=VALUE", "Settle how files are read; see `bayesmort inspect --help`."),
]
ReadByAge = Annotated[
    list[str] | None,
    _option(
        "--read",
        "KEY=VALUE",
        "Settle how files are read: sheet, member, encoding, delimiter, decimal, missing or "
        "date_order.",
    ),
]
Population = Annotated[
    str | None,
    _option(
        "--population",
        "FILE",
        "For offsets and rates: a tidy table, or Statistics Canada's 17-10-0005.",
    ),
]
Level = Annotated[float, _option("--level", "P", "The level of the intervals.")]
Seed = Annotated[int, _option("--seed", "N", "The same seed gives the same numbers.")]
Jobs = Annotated[int | None, _option("--jobs", "N", "Processes to use. Default: all cores.")]
Scheduler = Annotated[
    str | None, _option("--scheduler", "ADDRESS", "Run on this Dask scheduler's workers.")
]
Out = Annotated[Path, _option("--out", "DIR", "The folder for the results.")]


def overrides(pairs: list[str] | None) -> dict[str, Any]:
    """Parse --set."""
    from bayesmort._core.settings import split_pairs, toml_or_text

    return {key: toml_or_text(value) for key, value in split_pairs(pairs or [], "--set")}


def selection(pairs: list[str] | None) -> dict[str, list[str]]:
    """Parse --where."""
    from bayesmort._core.settings import split_pairs

    where: dict[str, list[str]] = {}
    for column, value in split_pairs(pairs or [], "--where"):
        where.setdefault(column, []).append(value)
    return where


def read_options(pairs: list[str] | None, population: str | None = None) -> dict[str, str]:
    """Parse --read and --population. The values stay text, since a column may be called 2020."""
    from bayesmort._core.settings import split_pairs

    given = {"population": population} if population else {}
    return dict(split_pairs(pairs or [], "--read")) | given


def check_out(folder: Path) -> None:
    """Refuse an output folder that cannot be written before any long work starts."""
    import os

    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(f"--out {folder}: {nearest} is not a writable folder. Choose another.")
