"""Reads the blocks of a page of the manual and, as a script, runs them in the current folder.

    python tests/manual/pages.py docs/tutorial.md

| Block | What happens |
|---|---|
| Starts with `# file: NAME` | It is written to that file |
| Starts with `# setup`, or has a line that installs or calls `make` | It is only checked |
| `bash` that starts with `# network` | Its `bayesmort` lines run; tests give them a local mirror |
| Any other `python` or `bash` | It runs. The Python blocks of a page share a namespace |
"""

import re
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from markdown_it import MarkdownIt

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
MARKDOWN = MarkdownIt("commonmark").enable("table")
SETUP = re.compile(r"(\S*/)?(make|pip3?|git clone|python[\d.]* -m (venv|pip))(\s|$)")


class Block(NamedTuple):
    language: str
    text: str
    line: int

    @property
    def commands(self):
        """The lines of a shell block, joined where they continue, less comments and prompts."""
        lines = (line.strip() for line in self.text.replace("\\\n", " ").splitlines())
        parts = (part for line in lines if not line.startswith("#") for part in line.split("&&"))
        return [part.strip().removeprefix("$ ") for part in parts if part.strip()]

    @property
    def is_setup(self):
        installs = self.language == "bash" and any(map(SETUP.match, self.commands))
        return installs or self.text.startswith("# setup")


def blocks(page):
    tokens = MARKDOWN.parse(page.read_text(encoding="utf-8"))
    fences = [token for token in tokens if token.type == "fence"]
    return [Block(fence.info.strip(), fence.content, fence.map[0] + 1) for fence in fences]


def run(page):
    namespace = {"__name__": "__main__"}
    for block in blocks(page):
        print(f"--- {page.name}, line {block.line}", flush=True)
        if file := re.match(r"# file: (\S+)", block.text):
            Path(file[1]).parent.mkdir(parents=True, exist_ok=True)
            Path(file[1]).write_text(block.text, encoding="utf-8")
        elif block.is_setup:
            continue
        elif block.language == "python":
            # The padding makes a traceback name the page's own line.
            exec(compile("\n" * block.line + block.text, str(page), "exec"), namespace)
        elif block.language == "bash":
            script = block.text
            if script.startswith("# network"):
                script = "\n".join(line for line in block.commands if line.startswith("bayesmort "))
            subprocess.run(["bash", "-euo", "pipefail", "-c", script], check=True)


if __name__ == "__main__":
    # As at a prompt, a page can import the modules that it writes.
    sys.path[0] = str(Path.cwd())
    run(Path(sys.argv[1]))
