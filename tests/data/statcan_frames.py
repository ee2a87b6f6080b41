"""Any Statistics Canada table as a frame, to check the parser on tables that hold no deaths."""

from bayesmort.data.loading import read_table
from bayesmort.data.publishers import statcan


def read_statcan(source):
    table = read_table(source)
    assert statcan.is_statcan(table)
    table = statcan.to_long(table)
    frame = table.cells.assign(date=table.dates("date").astype("datetime64[us]"))
    return frame.reset_index(drop=True)
