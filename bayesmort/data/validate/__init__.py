"""Checks of tidy rows, and the stated rules for what they find. They run on every source.

They need no layout but its few keys about rows, such as `duplicates` and `absent`. Each rule leaves
a message, and enters in the account what it takes out or adds.

| Checked | Where |
|---|---|
| Dates that are mistyped, or do not suit their periods | `spacing`, `heaping` |
| Duplicates, split weeks, partial periods, gaps | `cleaning`, `unknown_periods`, `months` |
| Reports: increments, records, rows that are left out | `triangles`, `omissions` |
| Series that change their meaning | `age_bands`, `level_jumps` |
"""
