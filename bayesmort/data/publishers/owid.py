"""Our World in Data's excess mortality, with its two baselines."""

from dataclasses import replace

from bayesmort.data.cells import column_names
from bayesmort.data.table import Table

_PROJECTED = r"projected(?: deaths)?(?: since 2020)?(?: all ages)?"
_AVERAGE = r"average(?: deaths)? 2015 2019(?: all ages)?"
_DEATHS = (r"deaths(?: since 2020(?: all ages)?)?", r"deaths 2020 all ages")


def _find(table: Table, *patterns: str) -> str | None:
    named = (it for own in patterns for it in table.headers if column_names.is_named(it, own))
    return next(named, None)


def is_owid(table: Table) -> bool:
    """Tell its table by the names of its baselines."""
    return bool(_find(table, _PROJECTED, _AVERAGE) and not _find(table, r".*expected.*"))


def estimates(table: Table, wants_average: bool) -> Table:
    """Keep the deaths and one baseline, under the names of a tidy table."""
    baseline = _find(table, *(_PROJECTED, _AVERAGE)[:: -1 if wants_average else 1]) or ""
    table.tell("expected-column", f"{baseline!r} was read as the expected deaths.")
    names = {baseline: "expected", _find(table, *_DEATHS): "adjusted"}
    kept = [
        header
        for header in table.headers
        if header in names
        or column_names.is_named(header, f"entity|date|day|{column_names.STRATUM}")
    ]
    written = {new: old for old, new in names.items() if old}
    return replace(table, cells=table.cells[kept].rename(columns=names), written=written)
