"""Filling in the suppressed counts among the periods that are estimated.

This step comes after every series has its baseline, so nothing that it finds can reach one.

1. `filling` gathers what the run shows, and at the end puts the draws into each series' fit.
2. `published_totals` finds the series that are totals of others, and narrows the bounds by them.
3. `levels` takes the noise out of the baselines of small series, with the help of their peers'.
4. `ratios` estimates each series' ratio to that level, from its own counts and its peers'.
5. `drawing` draws the counts from those ratios, and `conditioning` makes them meet the totals.

The method is described in docs/explanation/suppressed-counts.md.
"""

from bayesmort.inference.suppressed.filling import (
    fitted_for_suppressed,
    suppressed_draws,
    with_suppressed,
)

__all__ = ["fitted_for_suppressed", "suppressed_draws", "with_suppressed"]
