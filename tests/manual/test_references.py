"""What the manual names exists: links, `make` targets, scripts, commands and their options."""

import re
import shlex
from pathlib import Path
from urllib.parse import unquote, urlsplit

import nbformat
import pytest
import typer

from bayesmort.cli.app import app
from tests.manual.pages import MARKDOWN, NOTEBOOKS, PAGES, ROOT, blocks

pytestmark = pytest.mark.manual

PLACEHOLDER = re.compile(r"[\[|<]|\.\.\.|…|(?<![\w=-])[A-Z]+(?![\w-])")


def prose(file):
    if file.suffix == ".md":
        return file.read_text(encoding="utf-8")
    cells = nbformat.read(file, as_version=4).cells
    return "\n\n".join(cell.source for cell in cells if cell.cell_type == "markdown")


def spans(file):
    return [span for token in MARKDOWN.parse(prose(file)) for span in token.children or ()]


def anchors(page):
    """Return the anchors that GitHub gives the headings."""
    tokens = MARKDOWN.parse(prose(page))
    titles = [tokens[n + 1].content for n, it in enumerate(tokens) if it.type == "heading_open"]
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


def broken_links(file):
    for link in filter(None, (it.attrGet("href") or it.attrGet("src") for it in spans(file))):
        address = urlsplit(link)
        if address.scheme:
            continue
        target = file.parent / unquote(address.path) if address.path else file
        anchor = unquote(address.fragment) if target.suffix == ".md" else ""
        if not target.exists() or (anchor and anchor not in anchors(target)):
            yield link


def fault(line, whole=True):
    """Say what is wrong with a command. Of a synopsis or a fragment, only names are checked."""
    program, _, rest = re.sub(r"\s+(#|>).*", "", line).partition(" ")
    if program == "make":
        targets = re.findall(r"^([\w-]+):(?!=)", (ROOT / "Makefile").read_text(), re.MULTILINE)
        unknown = [word for word in shlex.split(rest) if "=" not in word and word not in targets]
        return f"no target {unknown}" if unknown else None
    if Path(program).name == "bayesmort":
        return _usage_fault(rest, whole and not PLACEHOLDER.search(rest))
    paths = re.findall(r"(?<![\w/])(?:benchmarks|tests|notebooks|\.ci)/[\w./-]+", line)
    missing = [path for path in paths if not (ROOT / path).exists()]
    return f"no file {missing}" if missing else None


def _usage_fault(arguments, whole):
    command = typer.main.get_command(app)
    words = shlex.split(arguments) if whole else arguments.split()
    while hasattr(command, "commands") and words and re.fullmatch(r"[a-z][a-z-]*", words[0]):
        if (name := words.pop(0)) not in command.commands:
            return f"no command {name!r}"
        command = command.commands[name]
    options = {"--help"}.union(*(it.opts + it.secondary_opts for it in command.params))
    if unknown := set(re.findall(r"(?<![\w-])--[a-z][a-z-]*", arguments)) - options:
        return f"no option {sorted(unknown)}"
    if whole and not {"--help", "--version"} & set(words):
        try:
            command.make_context("bayesmort", words)
        except Exception as error:
            return repr(error)
    return None


def test_relative_links_resolve():
    broken = [f"{file.name}: {link}" for file in PAGES + NOTEBOOKS for link in broken_links(file)]
    assert not broken


def test_commands_are_real_even_where_they_cannot_run():
    found = [
        # A text block may be output, where a line can start with any word.
        (page, line, True)
        for page in PAGES
        for block in blocks(page)
        if block.language in ("bash", "text")
        for line in block.commands
        if not re.match(r"bayesmort \d", line)
    ]
    found += [
        (file, span.content, False)
        for file in PAGES + NOTEBOOKS
        for span in spans(file)
        if span.type == "code_inline"
    ]
    assert any(line.startswith("bayesmort estimate") for _, line, _ in found)
    faults = [
        f"{file.name}: {line}: {it}" for file, line, whole in found if (it := fault(line, whole))
    ]
    assert not faults


def test_the_checks_catch_mistakes(tmp_path):
    assert fault("bayesmort estimate deaths.csv --seed 1 --out results") is None
    assert fault("bayesmort estimate DEATHS [--seed N] --out DIR") is None
    assert "no target" in fault("make tests")
    assert "no file" in fault("python benchmarks/nothing.py")
    assert "no command" in fault("bayesmort estimates deaths.csv")
    assert "no option" in fault("bayesmort estimate DEATHS [--sead N]")
    assert "integer" in fault("bayesmort estimate deaths.csv --seed one --out results")
    (page := tmp_path / "a.md").write_text("# A `b`\n[1](#a-b) [2](a.md#c) ![3](b.png) [4](a.md)")
    assert list(broken_links(page)) == ["a.md#c", "b.png"]
