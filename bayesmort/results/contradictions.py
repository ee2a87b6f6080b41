"""Whether each figure of a fit, or of a sum, agrees with its own limits and draws.

These checks know nothing of the model, so they hold a user's own to the same rules. They look at
every period, and at each series' total of all periods. Draws that were put off are not made for
their sake.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort._core.intervals import QUANTITIES, central_limits, normal_reach, with_limits
from bayesmort.parts import Note
from bayesmort.results.record import Record

# These decide only warnings, and were set by judgement.
# A point within this many standard deviations of the draws' mean is taken for that mean.
NEAR_THE_MEAN = 0.25
# It is allowed this many Monte Carlo standard errors more.
MONTE_CARLO_ERRORS = 4
# Below this level an interval is so short that it need not hold the mean of skewed draws.
LEAST_LEVEL_TO_HOLD_A_MEAN = 0.9
# A figure is uncertain if Poisson noise alone would give it an interval this many deaths wide.
LEAST_POISSON_WIDTH = 4

# The wording of each fault by its code. The braces take the name of a quantity.
FAULTS = {
    "point-off-draws": (
        "an estimate of {} deaths that is neither the mean of its draws nor in their middle half"
    ),
    "limits-out-of-order": "limits of {} deaths that are blank, reversed or beside the estimate",
    "zero-width": "an interval of zero width for {} deaths, although they are uncertain",
}
_REMEDY = "Do not publish these figures. Mend the model if it is your own, or choose another."

# Draws are kept in single precision, whose relative error is well below this.
_PRECISION = 1e-6


@dataclass(frozen=True)
class _Figures:
    """Figures of one quantity, each array shaped (series, figure). A blank point is no figure.

    Attributes
    ----------
    point, lower, upper
        What is printed.
    uncounted
        How many of its deaths are forecast, or are still to be reported.
    is_off_draws
        Whether the point disagrees with its draws.
    """

    point: Array
    lower: Array
    upper: Array
    uncounted: Array
    is_off_draws: Array

    def faults(self, level: float, death: Array) -> dict[str, Array]:
        """Return where each of the `FAULTS` is."""
        point, lower, upper = self.point, self.lower, self.upper
        # Written so that a blank limit is a fault too.
        is_ordered = lower <= upper
        if level >= LEAST_LEVEL_TO_HOLD_A_MEAN:
            slack = _slack(point, death)
            is_ordered &= (lower - slack <= point) & (point <= upper + slack)
        least_uncounted = death * (LEAST_POISSON_WIDTH / 2 / normal_reach(level)) ** 2
        has_no_width = np.isclose(lower, upper, rtol=1e-9) & (self.uncounted > least_uncounted)
        found = self.is_off_draws, ~is_ordered, has_no_width
        return {code: it & np.isfinite(point) for code, it in zip(FAULTS, found, strict=True)}

    def printed(self, series: int, figure: int) -> str:
        """Write one figure with its limits."""
        point, lower, upper = (it[series, figure] for it in (self.point, self.lower, self.upper))
        return f"{point:,.1f} ({lower:,.1f} to {upper:,.1f})"


def contradictions(record: Record, death: Array | float = 1.0) -> Iterator[tuple[int, Note]]:
    """Yield a series and a warning, for each kind of fault in each of its quantities.

    `death` is the most that one death adds to a figure of each series, if the figures are rates.
    """
    level = record.about["level"]
    death = np.broadcast_to(death, len(record.strata))[:, None]
    for name in QUANTITIES:
        periods, totals = _figures(record, name, death)
        of_totals = totals.faults(level, death)
        for code, is_faulty in periods.faults(level, death).items():
            fault, in_periods = FAULTS[code].format(name), is_faulty.any(axis=1)
            for series in np.flatnonzero(in_periods).tolist():
                dates, first = record.dates[is_faulty[series]], is_faulty[series].argmax()
                text = f"periods have {fault}."
                detail = f"On {dates[0]} it is {periods.printed(series, first)}."
                note = Note.on(dates, text, warn=True, detail=detail, code=code, remedy=_REMEDY)
                yield series, note
            # A fault of the periods is one of their total too, and needs no second warning.
            for series in np.flatnonzero(of_totals[code][:, 0] & ~in_periods).tolist():
                text = f"series have a total with {fault}."
                detail = f"It is {totals.printed(series, 0)}."
                yield series, Note(text, warn=True, detail=detail, code=code, remedy=_REMEDY)


def _figures(record: Record, name: str, death: Array) -> tuple[_Figures, _Figures]:
    """Return the periods of one quantity, and the totals of the series whose draws are made."""
    point, lower, upper = (record.column(name + end) for end in ("", "_lower", "_upper"))
    uncounted = _uncounted(record, name)
    allowances = record.allowances if name == "adjusted" else np.zeros(point.shape)
    is_off = np.zeros(point.shape, bool)
    totals = np.full((3, len(point), 1), np.nan)
    is_total_off = np.zeros((len(point), 1), bool)
    for series, used in enumerate(np.isfinite(point)):
        if not (record.is_made(name, series) and used.any()):
            continue
        # The total joins the periods as a last column.
        own, allowance, draws = (
            np.concatenate([it, it.sum(axis=-1, dtype=float, keepdims=True)], axis=-1)
            for it in (
                point[series, used],
                allowances[series, used],
                record.stored(name, series)[:, used],
            )
        )
        found = _is_off_draws(own, draws, _slack(own, death[series]) + allowance)
        is_off[series, used], is_total_off[series] = found[:-1], found[-1]
        limits = central_limits(draws[:, -1], record.about["level"])
        totals[:, series, 0] = list(with_limits(name, own[-1], limits).values())
    uncounted_in_all = uncounted.sum(axis=1, keepdims=True)
    return (
        _Figures(point, lower, upper, uncounted, is_off),
        _Figures(totals[0], totals[1], totals[2], uncounted_in_all, is_total_off),
    )


def _uncounted(record: Record, name: str) -> Array:
    """Return the deaths of each figure that are forecast, or that are still to be reported."""
    point = record.column(name)
    if name == "adjusted":
        # This is blank for a suppressed count, which its bounds or a total may leave certain.
        added = np.abs(point - record.column("reported"))
        return np.nan_to_num(np.maximum(added, point * (1 - record.column("completeness"))))
    # The excess has a width if either of the others has.
    return np.nan_to_num(point) if name == "expected" else np.zeros(point.shape)


def _slack(point: Array, death: Array) -> Array:
    """Return how far a quantile of whole deaths may be from a point that agrees with it."""
    return np.asarray(death + _PRECISION * np.abs(point))


def _is_off_draws(point: Array, draws: Array, slack: Array) -> Array:
    """Mark the points that are over `slack` outside the draws' middle half, and not their mean.

    Either will do, since the mean of a skewed backlog can lie above nearly all of its draws.
    """
    below = np.count_nonzero(draws <= point + slack, axis=0)
    above = np.count_nonzero(draws >= point - slack, axis=0)
    is_off = np.minimum(below, above) < len(draws) / 4
    if is_off.any():
        suspect = draws[:, is_off]
        reach = (NEAR_THE_MEAN + MONTE_CARLO_ERRORS / np.sqrt(len(draws))) * suspect.std(axis=0)
        mean, median, own = suspect.mean(axis=0), np.median(suspect, axis=0), point[is_off]
        # A heavy tail makes that reach long, but it pulls the mean to its own side only.
        is_off[is_off] = ~((np.abs(mean - own) <= reach) & ((own - median) * (mean - median) >= 0))
    return is_off
