"""Nothing that a release offered may disappear."""

import json
from pathlib import Path

import pytest

from tests.release import interface

RELEASES = sorted(file.parent for file in Path(__file__).parent.glob("*/interface.json"))


@pytest.mark.parametrize(
    ("name", "describe"),
    [
        ("interface", interface.describe),
        pytest.param("interface_with_nuts", interface.describe_with_nuts, marks=pytest.mark.nuts),
    ],
)
def test_every_released_name_flag_key_and_column_remains(name, describe, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    present = describe(tmp_path)
    assert RELEASES
    for release in RELEASES:
        released = json.loads((release / f"{name}.json").read_text())
        assert not interface.breaks(released, present), f"since {release.name}"


@pytest.mark.parametrize(
    ("later", "broken"),
    [
        (lambda deaths, model="a", *, level=0.95, jobs=None: None, None),
        (lambda deaths=None, model="a", level=0.95: None, None),
        (lambda deaths, model="a": None, "lost level"),
        (lambda deaths, model="a", *, level=0.9: None, "lost level=0.95"),
        (lambda deaths, *, model="a", level=0.95: None, "lost model at 1"),
        (lambda deaths, model="a", *, jobs, level=0.95: None, "jobs required"),
    ],
)
def test_the_guard_tells_a_break_from_an_addition(later, broken):
    released = {"f": interface.arguments(lambda deaths, model="a", *, level=0.95: None)}
    found = interface.breaks(released, {"f": interface.arguments(later)})
    assert f"f: {broken}" in found if broken else not found
