"""`bayesmort life-expectancy`."""

from typing import Annotated, Any

import typer

from bayesmort.cli import options


def _file(text: str) -> Any:
    return typer.Option(metavar="FILE", help=text)


def command(
    life_table: Annotated[list[str], _file("The reference life table. Repeat for other periods.")],
    population: Annotated[str, _file("The mid-year population by age.")],
    year: Annotated[int, typer.Option("--year", metavar="YEAR", help="The year of the deaths.")],
    out: options.Out,
    cause_deaths: Annotated[str | None, _file("The cause's deaths by age.")] = None,
    fit: Annotated[str | None, _file("A fit.nc by age group, in place of --cause-deaths.")] = None,
    scale_to: Annotated[
        list[str] | None,
        typer.Option(
            metavar="N|REGION=N",
            help="Scale the cause's deaths to this total of both sexes. Repeat for each region.",
        ),
    ] = None,
    where: options.Where = None,
    in_reference: Annotated[
        bool, typer.Option("--in-reference", help="The life table includes the cause: delete it.")
    ] = False,
    add_back: Annotated[
        float,
        typer.Option(metavar="SHARE", help="The share of the deaths that came before mid-year."),
    ] = 0.5,
    partial_year: Annotated[
        bool, typer.Option("--partial-year", help="Take weeks that the fit lacks as no excess.")
    ] = False,
    level: options.Level = 0.95,
    seed: options.Seed = 0,
    read: options.Read = None,
) -> None:
    """Estimate how much a cause, or all excess deaths, reduced life expectancy."""
    import matplotlib.pyplot as plt
    import numpy as np

    from bayesmort.demography import life_expectancy
    from bayesmort.files import atomic_folder, write_csv

    options.check_out(out)
    result = life_expectancy(
        life_table,
        population,
        cause_deaths,
        year=year,
        fit=fit,
        scale_to=_totals(scale_to or []),
        where=options.selection(where),
        in_reference=in_reference,
        add_back=add_back,
        partial_year=partial_year,
        level=level,
        seed=seed,
        read=options.read_options(read),
    )
    with atomic_folder(out) as staging:
        write_csv(result.table(), staging / "life_expectancy.csv")
        write_csv(result.by_age(), staging / "life_expectancy_by_age.csv")
        write_csv(result.life_tables(), staging / "life_tables.csv")
        write_csv(result.changes(), staging / "life_expectancy_changes.csv")
        figure = np.ravel(result.plot())[0].figure
        figure.savefig(staging / "life_expectancy.png", dpi=120)
        plt.close(figure)
    typer.echo(f"{result}\nLife expectancy and its reduction are in years. Results are in {out}.")


def _totals(texts: list[str]) -> float | dict[str, float] | None:
    from bayesmort.errors import InputError

    pairs = [text.rpartition("=")[::2] for text in texts]
    try:
        totals = {region.strip(): float(number) for region, number in pairs}
    except ValueError:
        raise InputError(
            "--scale-to takes a number without separators, as in 15651 or Quebec=8226."
        ) from None
    if len(totals) < len(texts) or ("" in totals and len(totals) > 1):
        raise InputError("Give --scale-to one number, or REGION=N once for each region.")
    return totals.get("", totals or None)
