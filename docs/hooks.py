"""What MkDocs does beyond the pages, which stay plain Markdown. The site needs no network.

Mathematics becomes MathML, the notebooks become pages, and the API page lists the public names.
"""

import html
import re
from pathlib import Path

import nbformat
from latex2mathml.converter import convert
from mkdocs.structure.files import File

import bayesmort

ROOT = Path(__file__).parents[1]
RESULTS = (
    "studies.backtest.result.Backtest",
    "studies.sensitivity.result.Sensitivity",
    "studies.agreement.comparison.Comparison",
    "studies.agreement.parity.Parity",
    "demography.life_tables.life_expectancy_change",
    "demography.loss.LifeExpectancy",
    "demography.mortality_clock.MortalityClock",
    "parts",
)
# The converter takes these for variables, and leaves no space about them.
_OPERATORS = "<mi>(log|cos|sin|~|&#x0007E;|&#x0223C;)</mi>"


def on_files(files, config):
    for path in sorted((ROOT / "notebooks").glob("*.ipynb")):
        text = "\n\n".join(map(_cell, nbformat.read(path, as_version=4).cells))
        text = re.sub(r"\]\((\d[\w-]+)\.ipynb", r"](\1.md", text.replace("](../docs/", "](../"))
        files.append(File.generated(config, f"notebooks/{path.stem}.md", content=text))
    return files


def on_page_markdown(markdown, **_):
    public = [getattr(bayesmort, name) for name in bayesmort.__all__]
    public.sort(key=lambda it: isinstance(it, type))
    names = [f"{it.__module__}.{it.__name__}" for it in public]
    names += [f"bayesmort.{name}" for name in RESULTS]
    markdown = markdown.replace("<!-- api -->", "\n\n".join(f"::: {name}" for name in names))
    return re.sub(
        r"\]\(((?:\.\./)*)\.\./notebooks/([\w-]+)\.ipynb", r"](\1notebooks/\2.md", markdown
    )


def on_page_content(content, **_):
    def as_mathml(found):
        display = "block" if found[1] == "div" else "inline"
        mathml = convert(html.unescape(found[2]), display=display)
        return re.sub(_OPERATORS, r'<mo lspace="0.2em" rspace="0.2em">\1</mo>', mathml)

    formula = r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>'
    return re.sub(formula, as_mathml, content, flags=re.DOTALL)


def _cell(cell):
    if cell.cell_type == "markdown":
        return cell.source
    return "\n\n".join([f"```python\n{cell.source}\n```", *map(_output, cell.outputs)])


def _output(output):
    data = output.get("data", {})
    if "image/png" in data:
        return f'<img alt="The figure" src="data:image/png;base64,{data["image/png"].strip()}">'
    if "text/html" in data:
        table = re.sub(r"(?s)<style.*?</style>| (?:border|class)=\"\w+\"", "", data["text/html"])
        return f"<div>{table}</div>"
    text = (output.get("text") or data.get("text/plain", "")).rstrip()
    return f"```{{ .text .printed }}\n{text}\n```"
