"""Joint draws of series that were fitted apart, but share their bad winters and slow registrars.

`correlations` estimates from the `past` how the errors of the series are correlated. Under the
adaptive baseline, `calibration` and its `raking` then make every sum as uncertain as its total.
`reordering` gives the draws those correlations. docs/explanation/sums.md describes the method.
Yearly series that were fitted in `groups` are joint within each, and are moved only as a whole.

Draws are coupled only when several series are asked for together. So those that a fit keeps of a
series never depend on which others were in the run.
"""

from bayesmort.results.coupling.reordering import joint_draws, reordered

__all__ = ["joint_draws", "reordered"]
