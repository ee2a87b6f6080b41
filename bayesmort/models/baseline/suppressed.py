"""Stand-ins for suppressed reference counts, where a likelihood does not take their bounds."""

from dataclasses import replace

import numpy as np

from bayesmort.data.series import History
from bayesmort.models.baseline.seasonal import seasonal_mean

# Rounds of expectation and maximisation. Where nothing is shown they would never end.
_MOST_ROUNDS = 12
_NEARLY_POISSON = 1e3


def with_stand_ins(history: History) -> History:
    """Give each suppressed count its mean within its bounds, under a plain seasonal curve."""
    if history.bounds is None:
        return history
    hidden = np.flatnonzero(history.suppressed)
    cells, deaths = history.censored(hidden), history.deaths.copy()
    deaths[hidden] = (cells.least + cells.most) / 2
    history, seen = replace(history, deaths=deaths), np.flatnonzero(np.isfinite(deaths))
    for _ in range(_MOST_ROUNDS):
        mean, before = seasonal_mean(history, seen)[hidden], deaths[hidden]
        deaths[hidden] = cells.moments(mean, _NEARLY_POISSON)[0]
        if np.abs(deaths[hidden] - before).max() < 0.01:
            break
    return history
