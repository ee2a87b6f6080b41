"""What the commands of the workbench write and print."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import typer

from bayesmort.files import atomic_folder, write_csv


def write_study(
    result: object,
    folder: Path,
    tables: Mapping[str, pd.DataFrame | None],
    plots: Mapping[str, Callable[[], Any] | None],
) -> None:
    """Write all the tables and figures or none, and print the result.

    A file given as None is removed: left from an earlier run, it would pass for this one's.
    """
    import matplotlib

    matplotlib.use("Agg")
    import matplotlib.pyplot as plt

    with atomic_folder(folder) as staging:
        for name, table in tables.items():
            if table is not None:
                write_csv(table, staging / name)
        for name, plot in plots.items():
            if plot is not None:
                figure = np.ravel(plot())[0].figure
                figure.savefig(staging / name, dpi=130)
                plt.close(figure)
    files = {**tables, **plots}
    for name in files:
        if files[name] is None:
            (folder / name).unlink(missing_ok=True)
    typer.echo(repr(result))
    written = ", ".join(name for name in files if files[name] is not None)
    typer.echo(f"\nResults are in {folder}: {written}.")
