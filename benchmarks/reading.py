"""Time and peak memory of the readers, each case in a process of its own.

python benchmarks/reading.py [--quick]
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

import bayesmort as bm

SHARED = Path(os.environ.get("BAYESMORT_SHARED", Path(__file__).parents[2] / "shared"))
CANADA = SHARED / "data/canada/13100768-eng_2022-03-30.zip"


def canada_times(copies, folder):
    """Write the Canadian table with every region repeated under new names."""
    header, _, body = zipfile.ZipFile(CANADA).read("13100768.csv").partition(b"\n")
    path = folder / f"canada-{copies}.zip"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        parts = (body.replace(b", place of", b" %d, place of" % copy) for copy in range(copies))
        archive.writestr("13100768.csv", header + b"\n" + b"".join(parts))
    return path


def counties(folder):
    """Write simulated weekly counts of 3,000 counties over 20 years."""
    dates = np.arange("2000-01-01", "2020-01-01", 7, dtype="datetime64[D]")
    names = pa.array([f"{number:05}" for number in range(3000)])
    columns = {
        "county": names.take(np.arange(3000).repeat(len(dates))),
        "date": np.tile(dates, 3000),
        "deaths": np.random.default_rng(1).poisson(20, 3000 * len(dates)),
    }
    csv.write_csv(pa.table(columns), folder / "counties.csv")
    return folder / "counties.csv"


def records(size, folder):
    """Write simulated deaths of 13 regions over 20 years, one to a row."""
    rng = np.random.default_rng(1)
    died = rng.integers(10_958, 10_958 + 7305, size, dtype=np.int32)
    received = died + rng.geometric(0.03, size).astype(np.int32)
    columns = {
        "id": np.arange(size),
        "region": pa.array([f"Region {it}" for it in range(13)]).take(rng.integers(0, 13, size)),
        "date_of_death": pa.array(died, pa.date32()),
        "date_received": pa.array(received, pa.date32()),
    }
    csv.write_csv(pa.table(columns), folder / f"records-{size}.csv")
    return folder / f"records-{size}.csv"


def peak_megabytes():
    # A new process inherits its parent's ru_maxrss on Linux, but not this figure.
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) / 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def measure(reader, path):
    read = getattr(bm, reader)
    bm.read_deaths(pd.DataFrame({"date": ["2020-01-04"], "deaths": [1]}))
    before, start = peak_megabytes(), time.process_time()
    table = read(path)
    first, memory = time.process_time() - start, peak_megabytes() - before
    start = time.process_time()
    read(table)
    print(f"{len(table):,} | {first:.2f} | {memory:,.0f} | {time.process_time() - start:.3f} |")


def main():
    cases = [
        ("Table 13-10-0768, zipped", "read_deaths", lambda folder: CANADA),
        ("Ten times that table", "read_deaths", lambda folder: canada_times(10, folder)),
        ("3,000 counties, 20 years", "read_deaths", counties),
        ("1 million death records", "read_reports", lambda folder: records(10**6, folder)),
        ("10 million death records", "read_reports", lambda folder: records(10**7, folder)),
    ]
    print("| Input | Rows out | CPU seconds | Peak MB added | Seconds to check the result again |")
    print("|---|---|---|---|---|")
    for title, reader, make in cases[:2] if "--quick" in sys.argv else cases:
        with tempfile.TemporaryDirectory() as folder:
            path = make(Path(folder))
            print(f"| {title} | ", end="", flush=True)
            subprocess.run([sys.executable, __file__, "--measure", reader, path], check=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        measure(*sys.argv[2:])
    else:
        main()
