"""A simple rule that a nowcast should never lose to: the series' own past revisions."""

import numpy as np

from bayesmort.parts import Delay, Nowcast

PERIODS, SNAPSHOTS, LEAST_AGE = 6, 20, 56


class PastRevisions(Delay):
    """Raise the k-th newest count by the median growth of the k-th newest in older snapshots."""

    def nowcast(self, triangle, expected, run):
        ages = (triangle.snapshots[-1] - triangle.snapshots).astype(int)
        older = triangle.counts[:, ages >= LEAST_AGE][:, -SNAPSHOTS:]
        with np.errstate(divide="ignore", invalid="ignore"):
            growth = np.log(triangle.reported[:, None] / older)
        newest_first = [column[np.isfinite(column)][::-1] for column in growth.T]

        median, sd = np.zeros((2, len(triangle.dates)))
        shown = np.flatnonzero(np.isfinite(triangle.reported))[::-1]
        for k, period in enumerate(shown[:PERIODS]):
            past = [column[k] for column in newest_first if len(column) > k] or [0.0]
            median[period] = np.median(past)
            sd[period] = np.sqrt(1.5 * np.var(past) + (0.3 * median[period]) ** 2 + 0.004**2)
        # Student's t with four degrees of freedom has the variance 2.
        error = run.rng.standard_t(4, (run.draws, 1)) / np.sqrt(2)
        return Nowcast(
            adjusted=triangle.reported * np.exp(median),
            completeness=np.exp(-median),
            counts=triangle.reported * np.exp(median + sd * error),
        )
