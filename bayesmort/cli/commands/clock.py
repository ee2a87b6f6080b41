"""`bayesmort clock`."""

from typing import Annotated

import typer

from bayesmort.cli import options


def command(
    deaths: Annotated[
        str, typer.Option("--deaths", metavar="FILE", help="Deaths by year, age and cause.")
    ],
    population: Annotated[
        str, typer.Option("--population", metavar="FILE", help="The population by year and age.")
    ],
    out: options.Out,
    last_year: Annotated[
        int | None,
        typer.Option(
            metavar="YEAR",
            help="The last year of deaths to use. Default: the last before the latest population.",
        ),
    ] = None,
    years: Annotated[int, typer.Option(metavar="N", help="The years in each regression.")] = 10,
    top: Annotated[int, typer.Option(metavar="N", help="The number of leading causes.")] = 10,
    where: options.Where = None,
    level: options.Level = 0.95,
    read: options.Read = None,
) -> None:
    """Project deaths by leading cause, and write a page on which they tick."""
    from bayesmort.demography import clock
    from bayesmort.files import atomic_folder, write_csv

    options.check_out(out)
    result = clock(
        deaths,
        population,
        where=options.selection(where),
        last_year=last_year,
        years=years,
        top=top,
        level=level,
        read=options.read_options(read),
    )
    with atomic_folder(out) as staging:
        write_csv(result.table(), staging / "clock.csv")
        write_csv(result.totals(), staging / "clock_totals.csv")
        write_csv(result.backtest(), staging / "clock_backtest.csv")
        result.to_html(staging / "clock.html")
    typer.echo(f"{result}\nThe figures are illustrative. Open {out / 'clock.html'}.")
