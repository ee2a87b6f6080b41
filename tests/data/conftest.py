import sys

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort._core.frames import TEXT


@pytest.fixture
def clean():
    """Return simulated counts of two regions over 14 weeks around a New Year."""
    dates = pd.date_range("2019-11-02", periods=14, freq="7D")
    deaths = np.random.default_rng(1).poisson([[1000], [180]], (2, 14)).ravel()
    regions = np.repeat(["Québec", "Nova Scotia"], 14)
    table = pd.DataFrame({"region": regions, "date": np.tile(dates, 2), "deaths": deaths * 1.0})
    return table.astype({"region": TEXT, "date": "datetime64[us]"})


@pytest.fixture
def write(tmp_path):
    """Return a function that saves text or bytes and returns the path."""

    def save(content, name="deaths.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture
def read_by_layout():
    """Return a function that reads a source by an earlier table's layout, with detection barred."""

    def barred(frame, event, _):
        code = frame.f_code
        is_detection = "/data/detect/" in code.co_filename.replace("\\", "/")
        assert not (is_detection and code.co_name.startswith("find_")), f"{code.co_name} was called"

    def read(source, earlier, reader=bm.read_deaths, **options):
        before = sys.gettrace()
        sys.settrace(barred)
        try:
            return reader(source, layout=earlier.attrs["bayesmort"]["layout_toml"], **options)
        finally:
            sys.settrace(before)

    return read


@pytest.fixture
def notes():
    """Return a function that gives the text of a table's notes."""
    return lambda frame: " ".join(note["text"] for note in frame.attrs["bayesmort"]["notes"])
