"""The self-contained HTML report of a fit."""

from html import escape

from bayesmort.files import PathLike, atomic_file
from bayesmort.results.fit import Fit


def write_report(fit: Fit, path: PathLike) -> None:
    """Write the report, leaving any earlier file whole if that fails."""
    title = escape(f"Excess deaths: {fit.about['model_name']}")
    page = f'<!doctype html><meta charset="utf-8"><title>{title}</title>{fit._repr_html_()}'
    with atomic_file(path) as scratch:
        scratch.write_text(page, encoding="utf-8")
