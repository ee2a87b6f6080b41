"""From a grid and a layout to rows of counts. Nothing here guesses.

Each step does what the layout says, and enters in the account the deaths that it leaves out. A cell
that the layout does not explain is an error.

1. `cutting` takes the table out of its grid, with `crosstabs` and `blocks` for one that was laid
   out for the eye. `fitting` checks that it has the layout's columns.
2. `labels` completes the labels, `selection` keeps the wanted rows, and `stacking` puts the counts
   in one column.
3. `dated` gives each row its day (`timing`, `numbering`) and its count.
4. `series` gives each row its series, opens the account (`counting`) and bounds the suppressed
   counts (`suppression`).
5. `calendar` puts the rows on days, weeks, months or years, and `running_totals` takes differences.

For a population or a life table, `demographic` takes the place of steps 3 to 5.
"""
