"""From a grid and the user's options to a layout. All the reader's guessing is here.

A `guess` holds the layout so far, with the reason for each part. Detection may try a step of
`apply` on a copy of the table, but changes nothing itself. Where two readings are plausible, it
refuses and names the option for each.

| What is decided | Where |
|---|---|
| Encoding, separator, sheets | `encodings`, `delimiters`, `sheets` |
| The header, and the shape of the table | `shape`, with `plain_header`, `header_rows`, `headings` |
| A publisher's own layout; counts adjusted for delay | `known_layouts`, `adjustment` |
| Labels that need completing; rows of other measures | `labels`, `measures` |
| The columns' roles | `roles`, with `columns`, `wide`, `year_columns`, `dates`, `numbers` |
| What a row counts, the strata, suppressed counts | `series`, with `strata`, `suppression` |
| Whether the table holds deaths at all | `subject` |
| The layout of a population or a life table | `demographic`, with `figures` |
| The length of a period; running totals | `calendar` |

`contents` says what a column holds, for all of them.
"""
