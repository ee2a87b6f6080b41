"""The real data, in the folder named by BAYESMORT_SHARED, and the models that are compared."""

import os
from pathlib import Path

SHARED = Path(os.environ.get("BAYESMORT_SHARED", "../shared"))
DATA = SHARED / "data"
CANADA = DATA / "canada/13100768-eng_2022-03-30.zip"
US = [DATA / "us/weekly_deaths.csv.gz", DATA / "us/snapshots.csv.gz"]
REGIONS = ["CAN", "NL", "NS", "NB", "QC", "ON", "MB", "SK", "AB", "BC"]
PLAIN = "`plain`"
# Hundreds of fits by NUTS take a fifth of the default draws.
SHORT_CHAINS = {"sampler.chains": 1, "sampler.draws": 400, "sampler.tune": 250}
MAIN = {
    "Paper": ("farrington", "frequentist"),
    "`farrington`": ("farrington", "bayesian"),
    "`adaptive`": ("adaptive", "bayesian"),
}
