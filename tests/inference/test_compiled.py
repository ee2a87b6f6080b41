"""The cache of machine code, used by real processes."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

PROGRAM = """
import numpy as np
from bayesmort._core.compiled import compiled

def total(values):
    return {factor} * values.sum()

function = compiled(total, "(f8[::1],)", "a sum")
print(function(np.ones(3)), function(np.ones(5)), len(function.stats.cache_hits))
"""


@pytest.fixture
def program(tmp_path):
    path = tmp_path / "program.py"
    path.write_text(PROGRAM.format(factor=1))
    return path


def run(program, times=1):
    """Return what each of some simultaneous processes printed."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    processes = [subprocess.Popen([sys.executable, program], **pipes) for _ in range(times)]
    return [tuple(text.strip() for text in it.communicate()) for it in processes]


def test_two_processes_fill_it_at_once_and_later_ones_compile_nothing(program):
    first = run(program, 2)
    assert all(out.startswith("3.0 5.0") for out, _ in first)
    assert any("Compiling a sum" in err for _, err in first)
    assert run(program) == [("3.0 5.0 1", "")]
    assert len(list(Path(os.environ["BAYESMORT_CACHE"], "compiled").iterdir())) == 1


@pytest.mark.parametrize("pattern", ["*.nbc", "*.nbi", "checksum"])
def test_a_damaged_file_is_rebuilt(program, pattern):
    run(program)
    (path,) = Path(os.environ["BAYESMORT_CACHE"]).rglob(pattern)
    path.write_bytes(path.read_bytes()[::-1])
    assert run(program)[0][0] == "3.0 5.0 0"
    assert run(program) == [("3.0 5.0 1", "")]


def test_a_file_in_place_of_the_folder_is_replaced(program):
    run(program)
    (folder,) = Path(os.environ["BAYESMORT_CACHE"]).glob("compiled/*")
    shutil.rmtree(folder)
    folder.touch()
    run(program)
    assert run(program) == [("3.0 5.0 1", "")]


def test_changed_source_is_compiled_again_even_with_its_old_date(program):
    run(program)
    before = program.stat()
    program.write_text(PROGRAM.format(factor=2))
    os.utime(program, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert run(program)[0][0] == "6.0 10.0 0"


def test_a_cache_that_cannot_be_written_costs_only_time(program, monkeypatch):
    monkeypatch.setenv("BAYESMORT_CACHE", str(program))
    ((out, err),) = run(program)
    assert out == "3.0 5.0 0"
    assert "Set BAYESMORT_CACHE" in err
