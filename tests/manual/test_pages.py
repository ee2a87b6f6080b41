"""Every block of the README and the docs runs, as a reader would run it."""

import subprocess
import sys

import pytest

from tests.manual import pages

pytestmark = pytest.mark.manual


def run(page, folder):
    return subprocess.run(
        [sys.executable, pages.__file__, page],
        cwd=folder,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=900,
    )


@pytest.mark.parametrize(
    "page",
    [it for it in pages.PAGES if pages.blocks(it)],
    ids=lambda page: f"{page.name} in {page.parent.name}",
)
def test_page_runs(page, shared, mirror, tmp_path):
    (tmp_path / "data").symlink_to((shared / "data").resolve())
    outcome = run(page, tmp_path)
    assert outcome.returncode == 0, outcome.stdout[-5000:]


def test_no_block_escapes_by_its_language():
    known = {"python", "bash", "toml", "text", "bibtex", "mermaid", "math"}
    others = [
        f"{page.name}, line {block.line}: {block.language!r}"
        for page in pages.PAGES
        for block in pages.blocks(page)
        if block.language not in known
    ]
    assert not others


def test_blocks_run_in_order_and_share_their_names_and_files(tmp_path):
    (page := tmp_path / "page.md").write_text(
        "```toml\n# file: a.toml\nx = 1\n```\n"
        "```python\nname = 'b.toml'\n```\n"
        "```bash\nmake nothing\n```\n"
        "```bash\n# setup\nfalse\n```\n"
        "```bash\ncp a.toml b.toml\n```\n"
        "```python\nprint(open(name).read())\n```\n"
    )
    outcome = run(page, tmp_path)
    assert outcome.returncode == 0
    assert "x = 1" in outcome.stdout


@pytest.mark.parametrize(
    "block", ["python\n1 / 0", "bash\nfalse | cat\ntrue", "bash\n# network\nbayesmort nothing"]
)
def test_a_failing_block_fails_its_page(block, tmp_path):
    (page := tmp_path / "page.md").write_text(f"# Title\n\n```{block}\n```\n")
    outcome = run(page, tmp_path)
    assert outcome.returncode == 1
    assert "page.md, line 3" in outcome.stdout
