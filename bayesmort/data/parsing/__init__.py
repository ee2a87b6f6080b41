"""From a table of cells to dated, labelled rows."""
