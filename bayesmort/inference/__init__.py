"""From a request to fitted series. There is one path, and these are its steps.

1. `request` gathers the user's arguments, reads the data, and validates the `recipe`.
2. `plan` settles the dates, cuts out each series (`series_data`) and sorts them into groups.
3. `groups` fits what the series of a group have in common. Most groups are of one series.
4. `fitting` forecasts each series' baseline, in the runs of `part_runs`.
5. `adjusting` completes its delayed counts, and `series_fit` takes the excess.
6. `suppressed/` fills in the suppressed counts of all series together.

`checks/` warns of counts that mislead any model, and `workers/` holds the one runner. `joint/`
builds the users' PyMC model from the same plan, and takes their trace through the same steps.
"""
