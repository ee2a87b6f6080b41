"""Filling in the templates of the HTML pages."""

from importlib.resources import files
from typing import Any

from jinja2 import Environment, FunctionLoader, StrictUndefined

from bayesmort._core.files import PathLike, atomic_file


def asset(name: str) -> str:
    """Return the text of a template, a style sheet or a script."""
    return (files("bayesmort.report.pages") / "templates" / name).read_text(encoding="utf-8")


def write_page(template: str, path: PathLike, /, **content: Any) -> None:
    """Write a page with its content escaped, leaving any earlier file whole if that fails."""
    environment = Environment(
        loader=FunctionLoader(asset),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    page = environment.get_template(template).render(**content)
    with atomic_file(path) as scratch:
        # A file's name may hold bytes that are not text.
        scratch.write_text(page, encoding="utf-8", errors="replace")
