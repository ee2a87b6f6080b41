"""The baseline of the Office for National Statistics since 2024: one regression for each week.

Its trend, weeks and sexes are all crossed with coarse ages. So it falls apart into a regression
for each coarse age, in which the finer ages and the sexes differ only in their levels.

- `part`: its keys, which series form a group, and each one's forecast and notes.
- `regression`: the equations, and the rolling regressions of one group.
- `model`: the Bayesian mode of one series, and its PyMC model.
"""

from bayesmort.models.baseline.agencies.ons.part import Ons

__all__ = ["Ons"]
