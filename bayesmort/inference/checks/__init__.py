"""Warnings that hold for any model. No check changes a count or an estimate.

`suspect_counts` runs the checks of one series' counts, so read it first. They are:

- `giant_counts`: a count far above all around it, such as a slip or the code 99999.
- `zero_runs`: zeros that probably stand for missing counts.
- `past_excess/`: a sustained excess, such as a pandemic, in the baseline's reference.

`below_reported` holds a nowcast against the counts. `results.contradictions` has the other checks
of the figures.

docs/explanation/checks.md has their rules and constants.
"""
