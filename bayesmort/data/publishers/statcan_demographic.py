"""Statistics Canada's populations, life tables and deaths by age, as plain tables."""

from dataclasses import replace

from bayesmort._core.text import words
from bayesmort.data.layout import Layout
from bayesmort.data.publishers import statcan
from bayesmort.data.table import Table


def plain(table: Table, layout: Layout) -> Table:
    """Return `date`, the dimensions, and the counts or a column for each of the elements."""
    table = statcan.to_long(table)
    for header in table.headers[1:-1]:
        if words(header) in ("element", "elements"):
            return _elements_across(table, header)
        if words(header) == "statistics":
            table = replace(table, cells=table.cells.rename(columns={header: "Characteristics"}))
    return replace(table, cells=table.cells.rename(columns={"value": layout.counted}))


def _elements_across(table: Table, header: str) -> Table:
    cells = table.cells
    # The symbol ends the label in both languages: "... at age x (ex)", "... (m.e.(ex))".
    symbols = cells[header].str.replace(r".* \((\S+)\)$", r"\1", regex=True)
    keys = [name for name in cells if name not in (header, "value")]
    cells = cells.assign(**{header: symbols})
    again = cells.duplicated([*keys, header]).to_numpy()
    table.refuse(again, header, "is given twice. Remove one row.")
    return replace(
        table, cells=cells.pivot(index=keys, columns=header, values="value").reset_index()
    )
