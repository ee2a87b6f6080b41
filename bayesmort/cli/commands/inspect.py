"""`bayesmort inspect`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Literal

import typer

from bayesmort.cli import options
from bayesmort.errors import InputError, held_back


class Holds(StrEnum):
    """The tables that are no series of deaths."""

    POPULATION = "population"
    LIFE_TABLE = "life-table"


def command(
    files: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE...",
            help="Deaths or reports, in one file or several; a population; or a life table.",
        ),
    ],
    reports: Annotated[
        bool, typer.Option("--reports", help="Read as reports, even without dates of receipt.")
    ] = False,
    holds: Annotated[
        Holds | None,
        typer.Option(
            "--holds",
            metavar="KIND",
            help="population or life-table, if the file does not say. Deaths by age are the last.",
        ),
    ] = None,
    where: options.Where = None,
    as_of: options.AsOf = None,
    read: options.Read = None,
    series: Annotated[
        int, typer.Option("--series", metavar="N", min=0, help="List this many series.")
    ] = 20,
    save_layout: Annotated[
        Path | None,
        typer.Option(
            "--save-layout", metavar="FILE", help="Write the layout, to edit and to read by."
        ),
    ] = None,
) -> None:
    """Show how a file is understood.

    The file holds deaths, reports, populations or a life table. Prints its series, what was left
    out, the layout with the reason for each part, and the first tidy rows. Where the layout is
    wrong or the file leaves doubt, --read KEY=VALUE settles it, here and wherever DEATHS and
    --reports are read:

    \b
    layout=FILE                 a saved layout, so that nothing is guessed
    layout=FILE,FILE            those of the deaths and of their populations
    sheet=NAME, member=NAME     the sheet of a workbook, the file in a zip
    sheet=A,B or "sheet=20*"    several sheets, as one history
    header=4-5, rows=8,16-22    the rows of the header, and the only rows of data
    encoding=cp1250             the code page
    delimiter=tab               the separator
    date=, year=, week=, month= the columns that date the deaths
    day=                        the column of the days of those months
    deaths=, received=          the columns of counts and of dates of receipt
    strata=A,B                  the only columns that define a series
    ignore=A,B                  columns to leave out
    covariates=A,B              numeric columns to keep
    wide=NAME                   the stratum whose labels head the columns
    population=FILE|COLUMN      populations to match to the series
    weeks=mmwr|iso              for week numbers, and for summing days
    week_date=end|start         the day of its week that a date names
    date_order=dmy|mdy          for dates such as 01/05/2019
    utc_times=midnights|exact   whether times in UTC are local midnights
    frequency=daily             keep days, which are otherwise summed to weeks
    frequency=weekly|monthly    the series to keep, or what days are summed to
    frequency=yearly            each row is a whole year
    align=nearest               move dates to the table's usual weekday
    season_start=40             the week or month that begins a season such as 2020-21
    unknown=drop|spread         for deaths of unknown week or month
    counts=cumulative|increments|records
    running=year|no             whether counts are running totals within each year
    decimal=point|comma         for numbers such as 1.077
    missing=-99,-               further symbols that mean blank, or negative
    suppressed=1-9              the range of the counts that are suppressed
    suppressed_as=S,-1          other marks of a suppressed count
    absent=zero                 a day or period with no row had no deaths
    absent=suppressed           it had a count in the range of suppressed=
    absent=unchanged|unknown    what a row that a snapshot lacks stands for
    duplicates=sum|last         for several rows in one period
    invalid=drop                leave out rows undated or reported before death
    since=DATE                  leave out earlier deaths
    """  # noqa: D301
    from bayesmort.data.read import read_any
    from bayesmort.data.summary import describe

    given = options.shared({"read": read, "where": where, "as_of": as_of})
    settings = given.pop("read") | {key: value for key, value in given.items() if value}
    # The description ends with the same notes.
    with held_back():
        frame = read_any(files, _said_to_hold(holds, reports), settings)
    if save_layout:
        _save(frame.attrs["bayesmort"]["layout_toml"], save_layout)
    typer.echo(describe(frame, series))
    if save_layout:
        typer.echo(f"\nThe layout is in {save_layout}.")


def _said_to_hold(
    holds: Holds | None, reports: bool
) -> Literal["reports", "population", "life table"] | None:
    if holds and reports:
        raise InputError("--reports and --holds contradict each other. Give one.")
    if holds:
        return "population" if holds is Holds.POPULATION else "life table"
    return "reports" if reports else None


def _save(layout: str, path: Path) -> None:
    from bayesmort._core.files import atomic_file
    from bayesmort.data.layout_files import explained

    text = explained(layout).encode()
    if path.exists() and not (path.is_file() and path.read_bytes() == text):
        raise InputError(
            f"{path} exists, and may hold your edits. Save the layout under another name, or "
            "delete that file."
        )
    with atomic_file(path) as temporary:
        temporary.write_bytes(text)
