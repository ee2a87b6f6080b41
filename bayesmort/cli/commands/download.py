"""`bayesmort download`."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    table: Annotated[str, typer.Argument(metavar="TABLE", help="Its number, such as 13-10-0768.")],
    out: Annotated[
        Path | None,
        typer.Option("--out", metavar="DIR", help="Keep it here instead of in the cache."),
    ] = None,
    timeout: Annotated[
        float, typer.Option("--timeout", metavar="SECONDS", help="How long to wait for an answer.")
    ] = 30,
    retries: Annotated[
        int, typer.Option("--retries", metavar="N", help="Attempts to make after a failure.")
    ] = 3,
) -> None:
    """Download a Statistics Canada table and print its path.

    Each release is kept under its date. In place of a file, statcan:13-10-0768 means the latest
    one, and after --reports it means all of them.
    """
    from bayesmort.data.publishers.downloads import cached_releases, download, release_of
    from bayesmort.errors import shortlist

    typer.echo(download(table, out, timeout=timeout, retries=retries))
    dates = [release_of(path) for path in reversed(cached_releases(table, out))]
    typer.echo(f"Releases kept: {shortlist(dates, 6)}.", err=True)
