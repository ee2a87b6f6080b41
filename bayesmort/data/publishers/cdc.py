"""The CDC's estimates of the excess."""

from dataclasses import replace

from bayesmort._core.text import fold, words
from bayesmort.data.table import Table
from bayesmort.errors import InputError

_ESTIMATES = {
    "Observed Number": "adjusted",
    "Average Expected Count": "expected",
    "Upper Bound Threshold": "expected upper 95",
}


def estimates(table: Table) -> Table:
    """Keep deaths of all causes, weighted for delay, under the names of a tidy table."""
    if outcome := table.find("Outcome"):
        rows = (table.labels(outcome).map(words) == "all causes").to_numpy()
        if not rows.any():
            raise InputError(
                f"{table.name} has no rows whose {outcome} is 'All causes'. Download it unfiltered."
            )
        table = table.take(rows)
    if kind := table.find("Type"):
        weighted = table.labels(kind).map(fold).str.startswith("predicted").to_numpy()
        if weighted.any():
            table = table.take(weighted)
        else:
            table.tell(
                "cdc-unweighted",
                "its counts are unweighted, so not adjusted for delay.",
                "Download the table with its weighted rows.",
                warn=True,
            )
    table.tell(
        "cdc-own-excess",
        "deaths of all causes were read. The CDC's own excess is never below zero, so observed "
        "minus expected deaths take its place.",
    )
    area = table.find("State", "Jurisdiction") or table.column("State")
    kept = {area: "state", table.column("Week Ending Date"): "date"}
    kept |= {table.column(old): new for old, new in _ESTIMATES.items()}
    return replace(table, cells=table.cells[list(kept)].rename(columns=kept))
