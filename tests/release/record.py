"""Record a release: its interface, and files that it saves. All their data are simulated.

Run it once, on the released commit: ``python -m tests.release.record``. It refuses to write a
release's folder again.
"""

import json
import os
import tempfile
from contextlib import chdir
from pathlib import Path

import bayesmort as bm
from tests.places import suppressed
from tests.release import interface

STUDY = """\
format_version = 1
description = "A study of simulated data"
deaths = "simulated_deaths.csv"
reports = "simulated_reports.csv"
model = "model.toml"
mode = "frequentist"
start = 2020-01-04
design = "one-at-a-time"

[vary]
"baseline.years" = [3, 4]
"delay.min_completeness" = [0.5]

[vary.trend]
none = { "baseline.trend" = false }
serfling = { model = "serfling" }
"""


def record_interface(folder):
    for name, describe in (
        ("interface", interface.describe),
        ("interface_with_nuts", interface.describe_with_nuts),
    ):
        with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
            os.environ["BAYESMORT_CACHE"] = scratch
            facts = describe(Path(scratch))
        lines = [f"{json.dumps(key)}: {json.dumps(list(it))}" for key, it in facts.items()]
        (folder / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


def record_saved_files(folder):
    regions = {"Simulated town": 60, "Simulated city": 600}
    data = bm.simulate(regions=regions, years=5, weeks=8, mean_delay=0.7)
    small = {"sampler.chains": 2, "sampler.draws": 50, "sampler.paired_draws": 200}
    run = {"start": data.start, "overrides": small}
    fits = {
        "bayesian": bm.estimate(data.deaths, reports=data.reports, **run),
        "frequentist": bm.estimate(data.deaths, reports=data.reports, mode="frequentist", **run),
        "ensemble": bm.estimate(data.deaths, "ensemble", **run),
        "nowcast": bm.nowcast(data.reports, overrides=small),
        "pooled": bm.estimate(suppressed(data.deaths, 50), "pooled", **run),
    }
    fits["sum"] = fits["bayesian"].sum("region")
    for name, fit in fits.items():
        fit.save(folder / f"simulated_{name}.nc")
        saved = bm.load(folder / f"simulated_{name}.nc")
        saved.totals().to_csv(folder / f"simulated_{name}_totals.csv", index=False)
    data.deaths.to_csv(folder / "simulated_deaths.csv", index=False)
    data.reports.to_csv(folder / "simulated_reports.csv", index=False)
    (folder / "model.toml").write_text(bm.load_model("farrington", small).to_toml())
    (folder / "study.toml").write_text(STUDY)
    study = bm.sensitivity(folder / "study.toml", store=False, jobs=1)
    study.table().to_csv(folder / "simulated_study_totals.csv", index=False)
    (folder / "presets").mkdir()
    for name in interface.PRESETS:
        (folder / "presets" / f"{name}.toml").write_text(bm.load_model(name).to_toml())


if __name__ == "__main__":
    release = Path(__file__).absolute().parent / bm.__version__
    release.mkdir()
    record_interface(release)
    record_saved_files(release)
