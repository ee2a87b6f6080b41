"""Fixtures shared by the tests and the docstring examples."""

import os
from dataclasses import dataclass
from pathlib import Path
from shutil import which

import pytest
from hypothesis import settings

os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")

SHARED = Path(os.environ.get("BAYESMORT_SHARED", Path(__file__).parent.parent / "shared"))


@pytest.fixture(scope="session")
def shared():
    """Return the folder of real data and R reference values, which the project does not ship."""
    if not (SHARED / "data").is_dir():
        pytest.skip(f"real data are not in {SHARED}; set BAYESMORT_SHARED to their folder")
    return SHARED


@pytest.fixture(autouse=True)
def _private_cache(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("BAYESMORT_CACHE", str(tmp_path_factory.mktemp("cache")))


@pytest.fixture(scope="session", autouse=True)
def _example_names(doctest_namespace, tmp_path_factory):
    """Give the examples of Fit's methods the `data` and `fit` that the class's example makes."""
    import bayesmort as bm

    data = bm.simulate(seed=1)
    fit = bm.estimate(data.deaths, reports=data.reports, start=data.start)
    doctest_namespace.update(data=data, fit=fit, folder=tmp_path_factory.mktemp("examples"))


@dataclass
class Outcome:
    """What a command printed and how it ended."""

    code: int
    out: str
    err: str


@pytest.fixture
def cli(capsys):
    """Return a function that runs the command line in this process."""
    from bayesmort.cli.app import main

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Outcome(stop.value.code or 0, *capsys.readouterr())

    return run


def pytest_collection_modifyitems(items):
    """Keep the one example that compiles a model out of the quick tests."""
    for item in items:
        if item.name == "bayesmort.api.from_trace":
            item.add_marker(pytest.mark.nuts)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """Fail a skipped test in CI, where a skip would hide a missing dependency."""
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"A skip is a failure in CI: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def browser():
    """Return headless Chromium, driven by Playwright."""
    from playwright.sync_api import sync_playwright

    names = ("chromium", "chromium-browser", "google-chrome")
    path = os.environ.get("BAYESMORT_CHROMIUM") or next(filter(None, map(which, names)), None)
    if path is None:
        pytest.skip("Chromium is not on PATH; install it or set BAYESMORT_CHROMIUM")
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=path, args=quiet)
        yield chromium
        chromium.close()
