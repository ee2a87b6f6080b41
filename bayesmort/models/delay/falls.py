"""How far a series' counts have been revised down, which bounds how far a nowcast may lower one."""

import numpy as np

from bayesmort.data.series import Triangle
from bayesmort.models.delay.growth import Growth
from bayesmort.models.delay.slips import slips

# Set by judgement, with Luxembourg in view. A series has shown how it is revised once its counts
# have changed by this share of a typical period's deaths.
_LEAST_CHANGES = 0.25


def deepest_fall(triangle: Triangle) -> float:
    """Return the largest share of a count that later snapshots have taken away for good.

    A dip that was made good is no fall, and nor is a corrected typing error. A fall in a count
    below the series' median is measured against that median, so that 3 becoming 2 in a quiet week
    does not suggest that a peak of 1,200 could lose a third.

    Examples
    --------
    >>> dates = np.array(["2020-01-04", "2020-01-11"], "datetime64[D]")
    >>> counts = np.array([[100.0, 90.0], [np.nan, 50.0]])
    >>> deepest_fall(Triangle(dates, dates + np.timedelta64(6, "D"), counts))
    0.1
    """
    shown = np.isfinite(triangle.reported)
    if not shown.any():
        return 0.0
    latest = triangle.reported[shown]
    highest = np.nanmax(np.where(slips(triangle), np.nan, triangle.counts)[shown], axis=1)
    return float(((highest - latest) / np.maximum(highest, max(np.median(latest), 1))).max())


def has_hardly_changed(triangle: Triangle) -> bool:
    """Tell whether the counts have changed too little to show that they only ever grow.

    An office that publishes only settled counts may still correct them once a year, either way.
    """
    changes = np.abs(Growth.across_blanks(triangle, triangle.ages).added).sum()
    return bool(changes < _LEAST_CHANGES * np.nanmedian(triangle.reported))
