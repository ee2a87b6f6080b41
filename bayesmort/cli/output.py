"""What commands write and print about a fit."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import pandas as pd
import typer

from bayesmort._core.text import printable
from bayesmort.cli.folder import Files
from bayesmort.errors import DataWarning, SamplerWarning
from bayesmort.results import notes, totals
from bayesmort.results.fit import Fit
from bayesmort.results.record import QUANTITIES
from bayesmort.results.sums import total_flags

_MOST_ROWS = 15


@contextmanager
def notes_held_back() -> Iterator[None]:
    """Silence the warnings that `print_messages` will print with the fit's other notes."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        warnings.simplefilter("ignore", SamplerWarning)
        yield


def fit_files(fit: Fit) -> Files:
    """Return the outputs of an estimate, by file name."""
    return {
        "estimates.csv": fit.table(),
        "totals.csv": fit.totals(),
        "notes.csv": fit.notes(),
        "fit.nc": fit.save,
        "report.html": fit.report,
        "diagnostics.csv": fit.diagnostics() if fit.about["mode"] == "bayesian" else None,
    }


def print_messages(fit: Fit) -> None:
    """Print a fit's warnings and notes to standard error, and the health of its draws."""
    for kind, text in reversed(notes.messages(fit._record)):
        typer.echo(f"{'Note' if kind == 'note' else 'Warning'}: {text}", err=True)
    if fit.about["mode"] == "bayesian":
        checks = fit.diagnostics()
        typer.echo(
            f"Sampling ({', '.join(checks['sampler'].unique())}): largest R-hat "
            f"{checks['r_hat'].max():.3f}, smallest bulk ESS {checks['ess_bulk'].min():,.0f}, "
            f"{checks['divergences'].sum()} divergences.",
            err=True,
        )


def print_totals(fit: Fit) -> None:
    """Print a short table of totals: of a large fit, the broadest series."""
    record, table = fit._record, fit.totals()
    heading = f"\nTotals from {record.dates[0]} to {record.dates[-1]}, "
    heading += f"with {record.about['level'] * 100:g}% intervals of the excess"
    if len(table) > _MOST_ROWS:
        for column in reversed(list(record.strata)[1:]):
            is_total = pd.Series(total_flags(record, column))[table.index]
            if len(table) > _MOST_ROWS and is_total.any():
                table = table[is_total]
        table = table.nlargest(_MOST_ROWS, "expected")
        heading += f" ({len(table)} of {len(record.strata):,} series)"
    typer.echo(f"{heading}:")
    print_table(totals.readable(table, list(record.strata), QUANTITIES))


def print_table(table: pd.DataFrame, most: int = 40) -> None:
    """Print the first rows of a table, with labels on the left and figures on the right."""
    shown = table.head(most).copy()
    for column in shown:
        if shown[column].dtype.kind in "OU" and column not in (*QUANTITIES, "interval"):
            text = shown[column].fillna("").map(printable)
            width = max([len(str(column)), *map(len, text)])
            shown[column] = text.str.ljust(width)
            shown = shown.rename(columns={column: str(column).ljust(width)})
    typer.echo(shown.to_string(index=False, na_rep="", float_format=lambda x: f"{x:,.2f}"))
    if len(table) > most:
        typer.echo(f"... and {len(table) - most:,} more rows.")
