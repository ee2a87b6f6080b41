"""Writing a command's folder of results."""

import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import typer

from bayesmort._core.files import atomic_folder, write_csv
from bayesmort.errors import warn

Writer = Callable[[Path], object]
Files = Mapping[str, pd.DataFrame | Writer | None]


def write_folder(folder: Path, files: Files, summary: object = None) -> None:
    """Write all the files or none, then print any `summary` of them and where they are.

    A file is a table or a function that writes it. One given as None is removed: left from an
    earlier run, it would pass for this one's.
    """
    with atomic_folder(folder) as staging:
        for name, content in files.items():
            if isinstance(content, pd.DataFrame):
                write_csv(content, staging / name)
            elif content is not None:
                content(staging / name)
    for name, content in files.items():
        if content is None:
            (folder / name).unlink(missing_ok=True)
    written = ", ".join(name for name, content in files.items() if content is not None)
    if summary is not None:
        typer.echo(f"{summary}\n\nResults are in {folder}: {written}.")


def figure(plot: Callable[[], Any]) -> Writer:
    """Return a function that draws a plot without a screen and saves its figure."""

    def save(path: Path) -> None:
        import matplotlib.pyplot as plt

        plt.switch_backend("Agg")
        with warnings.catch_warnings(record=True) as caught:
            drawn = np.ravel(plot())[0].figure
            drawn.savefig(path, dpi=150)
        plt.close(drawn)
        # Matplotlib warns of each missing letter.
        letters = [it for it in caught if str(it.message).startswith("Glyph")]
        if letters:
            warn("The font of the figures lacks some letters of the labels, which show as boxes.")
        for other in (it for it in caught if it not in letters):
            warnings.warn(other.message, stacklevel=1)

    return save
