"""The adaptive delay model: a nowcast from how a series' own counts grew, and from its baseline.

Read `model.py` first. It opens with all the equations, in numbered sections, and the other files
each carry out one part of them.

=================  =======  ================================================================
File               Section  What it does
=================  =======  ================================================================
`part.py`                   `AdaptiveDelay`, which the core calls, and what its keys mean
`settings.py`               The keys' defaults and limits
`prepared.py`      1 to 8   Cleans the counts, and takes the steps below in order
`pilot.py`         2        The pilot, a fixed curve of the usual backlog by age
`cells.py`         3        The observed growth, pooled into cells
`departures.py`    4        The covariance of each kind of departure from the pilot
`excess.py`        5        The covariance of the deaths about the baseline
`link.py`          5        The latest counts, as approximately normal observations
`sharing.py`       6        What a series borrows from the others of its register
`scales.py`        7        The ten scales, and their prior
`normal.py`        8        The joint normal vector: its rows, and conditioning on some
`mode.py`          8        The posterior mode of the scales, and the outlying cells
`held_back.py`     8        The counts that are so low that a batch may be on its way
`model.py`         8        The PyMC model of the scales
`fast.py`          8        The same posterior in NumPy, which runs use by default
`prediction.py`    9        From draws of the scales to draws of the final counts
=================  =======  ================================================================
"""

from bayesmort.models.delay.adaptive.part import AdaptiveDelay

__all__ = ["AdaptiveDelay"]
