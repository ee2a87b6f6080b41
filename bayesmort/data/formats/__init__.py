"""From bytes to grids of cells, with one module for each format. Nothing here reads their meaning.

`archives` unpacks a file and tells its format. Then `delimited` splits text, `workbooks` gives
sheets, and `frames` gives the tables that name their own columns. Each becomes one of the `grids`.
"""
