"""The one result type of both modes: tables, sums, measures and storage."""
