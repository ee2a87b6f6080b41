"""A user's environment for the notebooks and pages, and the order that keeps two cores busy."""

import os
import shutil
import sys
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

SLOWEST_FIRST = ["06-", "pymc", "README", "backtests", "studies"]


def pytest_configure(config):
    # Otherwise pytest-xdist deals the first tests, which are the slowest, to one worker.
    config.option.maxschedchunk = 1


def pytest_collection_modifyitems(items):
    def rank(item):
        if not item.name.startswith(("test_notebook_runs", "test_page_runs")):
            return len(SLOWEST_FIRST) + 1
        known = (place for place, name in enumerate(SLOWEST_FIRST) if f"[{name}" in item.name)
        return next(known, len(SLOWEST_FIRST))

    items.sort(key=rank)


@pytest.fixture(autouse=True)
def _as_a_user(monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.delenv("BAYESMORT_DATA", raising=False)
    # The tests already share the cores, and each further process would compile its own models.
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")


@pytest.fixture
def mirror(shared, tmp_path_factory, monkeypatch):
    """Serve an archived release of the weekly table in place of Statistics Canada's site."""
    folder = tmp_path_factory.mktemp("mirror")
    shutil.copyfile(shared / "data/canada/13100768-eng_2022-03-30.zip", folder / "13100768-eng.zip")
    handler = partial(SimpleHTTPRequestHandler, directory=folder)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("BAYESMORT_STATCAN_URL", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield
        server.shutdown()
