"""Agencies' own baselines.

The agency's estimate is the point in both modes. They share these with the average and the linear
trend:

- `part`: the Bayesian mode of a method that has an estimate of its own. Start here.
- `errors`: that method's own errors, to which its residual process is fitted.
- `bayesian`: from its posterior to draws whose mean is the estimate.

Each of the others is one agency's method:

- `euromomo`: a line and a yearly cycle through spring and autumn, and EuroMOMO's z-score.
- `who`: splines of the year and of the month.
- `australia`: the Australian Bureau of Statistics' robust regression.
- `ons`: the Office for National Statistics' rolling regression on ages and sexes together.
"""

from bayesmort.models.baseline.agencies.part import Agency

__all__ = ["Agency"]
