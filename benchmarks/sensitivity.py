"""Time 200 frequentist specifications on the Canadian regional totals, from a cold start.

Usage: python benchmarks/sensitivity.py [JOBS]. Exits with 1 past 30 s or 2 GB.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import pandas as pd
import psutil

SECONDS, BYTES = 30, 2e9
SHARED = Path(os.environ.get("BAYESMORT_SHARED", Path(__file__).parents[2] / "shared"))
DEATHS = SHARED.resolve() / "data/canada/13100768-eng_2022-03-30.zip"
STUDY = f"""
deaths = {json.dumps(str(DEATHS))}
model = "statcan-2021"
mode = "frequentist"
start = 2020-01-04
end = 2020-12-05
where = {{ age = "all ages", sex = "Both sexes" }}

[vary]
"baseline.years" = [3, 4, 5, 6, 7]
"baseline.half_window" = [1, 2, 3, 4, 5]
"baseline.trend" = [true, false]
"baseline.reweight" = [true, false]
"baseline.cutoff" = [2019-12-28, 2020-03-28]
"""


def memory(process):
    """Add up the resident memory of a process and its workers."""
    with suppress(psutil.Error):
        return sum(it.memory_info().rss for it in (process, *process.children(recursive=True)))
    return 0


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "study.toml").write_text(STUDY)
        command = [sys.executable, "-m", "bayesmort", "sensitivity", folder / "study.toml"]
        command += ["--out", folder / "out", "--store", folder / "store"]
        command += ["--jobs", sys.argv[1]] if sys.argv[1:] else []
        began, peak = time.perf_counter(), 0
        process = psutil.Popen(command, stdout=subprocess.DEVNULL)
        while process.poll() is None:
            peak = max(peak, memory(process))
            time.sleep(0.1)
        seconds = time.perf_counter() - began
        table = pd.read_csv(folder / "out/sensitivity.csv").dropna(subset="excess")
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    print(
        f"{table['run'].nunique()} specifications of {table['region'].nunique()} regions: "
        f"{seconds:.1f} s, {used.ru_utime + used.ru_stime:.1f} s of CPU, {peak / 1e9:.2f} GB"
    )
    return int(seconds > SECONDS or peak > BYTES or table["run"].nunique() != 200)


if __name__ == "__main__":
    sys.exit(main())
