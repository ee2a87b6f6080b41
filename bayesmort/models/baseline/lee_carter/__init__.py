"""The Poisson Lee–Carter model, which fits the ages of one population together.

- `part`: the baseline and its keys, and each series' forecast from the fit of its group.
- `ages`: which series are the ages of a population, and which are totals of those.
- `surface`: the deaths and exposures of the reference, by age and year.
- `model`: the equations, the PyMC model, and the steps from its posterior to counts.
- `frequentist`: the maximum likelihood fit, and its simulated paths.
"""

from bayesmort.models.baseline.lee_carter.part import LeeCarter

__all__ = ["LeeCarter"]
