"""Which series are labelled as the totals of others, and what that says of suppressed counts.

A total and its parts give one equation in each period. Labels only propose an equation: a total
may hold deaths of unknown age or place, counts may be rounded, and `where` may have left out some
parts. So the counts decide whether it is exact, approximate, or of no use.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmort._core.arrays import Array
from bayesmort.errors import InputError
from bayesmort.strata.ages import ALL_AGES, tiling
from bayesmort.strata.dimensions import code_columns
from bayesmort.strata.labels import label_rows
from bayesmort.strata.sums import MOST_UNPLACED
from bayesmort.strata.sums.stratification import Stratification

# These constants are listed in docs/explanation/suppressed-counts.md.

# The gap between a total and its parts is measured if so many periods show them all.
LEAST_SHOWN_PERIODS = 10
# Without those, a total of places or causes is exact only if the estimates of its parts come within
# so many standard deviations of it, plus allowances for their baselines.
MOST_STANDARD_DEVIATIONS = 3
# The baseline of a series that is always suppressed may be off by this share of its bounds' range.
BASELINE_DOUBT = 1 / 3
# Differences smaller than this are errors of arithmetic.
NEGLIGIBLE = 1e-6


@dataclass(frozen=True)
class Equation:
    """In each period, the parts add up to a share of their total, plus an error.

    Attributes
    ----------
    series
        The total, and then its parts.
    share, variance
        That share, and the error's variance. They are 1 and 0 if the equation is exact.
    is_sure
        Whether it is known to lack no part: by its labels, or by enough periods that show them all.
    """

    series: Array
    share: float = 1.0
    variance: float = 0.0
    is_sure: bool = False

    @property
    def coefficients(self) -> Array:
        """The weight of each series in the gap, which is the total's share less the parts."""
        return np.r_[self.share, -np.ones(len(self.series) - 1)]

    def range_of_gap(self, bounds: Array) -> Array:
        """Return the least and the most that the gap can be, from bounds (2, series, period)."""
        return self.share * bounds[:, self.series[0]] - bounds[::-1, self.series[1:]].sum(axis=1)


def find_equations(strata: pd.DataFrame, bounds: Array, estimated: int) -> list[Equation]:
    """Return the equations that the labels propose and the counts do not contradict.

    `bounds` is shaped (2, series, period), and its last periods are the `estimated` ones. The two
    bounds of a shown count are equal.
    """
    equations = []
    for series, is_whole in _totals_and_parts(strata):
        least, most = Equation(series).range_of_gap(bounds)
        if not (least < most)[-estimated:].any():
            continue
        is_shown, is_contradicted = least == most, (least > NEGLIGIBLE) | (most < -NEGLIGIBLE)
        # With enough of the estimated periods shown, what the table did years ago does not matter.
        if is_shown[-estimated:].sum() >= LEAST_SHOWN_PERIODS:
            is_shown[:-estimated] = is_contradicted[:-estimated] = False
        is_measured = bool(is_shown.sum() >= LEAST_SHOWN_PERIODS)
        gaps, totals = least[is_shown], bounds[0, series[0], is_shown]
        if not is_contradicted.any():
            equations.append(Equation(series, is_sure=is_measured or is_whole))
        elif is_measured and abs(gaps.sum()) < MOST_UNPLACED * totals.sum():
            unplaced = gaps.sum() / totals.sum()
            # A contradiction in a period with suppressed counts is an error of at least that size.
            misses = np.clip(0, least, most)[is_contradicted & ~is_shown]
            errors = np.r_[gaps - unplaced * totals, misses]
            variance = max(np.mean(errors**2), 1 / len(errors))
            equations.append(Equation(series, 1 - unplaced, variance, is_sure=True))
    return equations


def is_plausible(
    equation: Equation, bounds: Array, estimated: int, drawn: Mapping[int, Array]
) -> bool:
    """Tell whether counts that were drawn without an equation come near to meeting it.

    Wide bounds seldom contradict a total that lacks a few of its parts, but this does. `drawn` has
    each series' suppressed counts of the last `estimated` periods, shaped (draw, count).
    """
    shown, bounds = (bounds[0] == bounds[1]).sum(axis=1), bounds[..., -estimated:]
    least, most = equation.range_of_gap(bounds)
    is_open, gap, hidden, doubts = least < most, np.zeros(1), 0.0, []
    for series, coefficient in zip(equation.series, equation.coefficients, strict=True):
        ranges = bounds[1, series] - bounds[0, series]
        is_hidden = ranges > 0
        gap = gap + coefficient * bounds[0, series, is_open & ~is_hidden].sum()
        if is_hidden.any():
            deaths = drawn[series][:, is_open[is_hidden]].sum(axis=1, dtype=float)
            gap, hidden = gap + coefficient * deaths, hidden + deaths.mean()
            # A baseline's error falls with the root of the number of counts that it saw.
            doubts.append(BASELINE_DOUBT * ranges[is_open].sum() / np.sqrt(1 + shown[series]))
    allowance = MOST_UNPLACED * hidden + np.linalg.norm(doubts)
    return bool(abs(gap.mean()) <= MOST_STANDARD_DEVIATIONS * gap.std() + allowance)


def _totals_and_parts(strata: pd.DataFrame) -> Iterator[tuple[Array, bool]]:
    """Yield each series that is labelled as a total, followed by series that make it up.

    With each comes whether the labels show that no part is missing, as only ages and sexes can.
    """
    table = Stratification(strata, code_columns(strata))
    columns = [column for column in strata if column not in table.codes]
    for column in columns:
        totals = {} if table.is_age(column) else table.totals(column)
        if not totals and not table.is_age(column):
            continue
        others = table.columns_besides([column])
        rows_of: dict[tuple[str, ...], list[int]] = {}
        for row, labels in enumerate(label_rows(strata[others])):
            rows_of.setdefault(labels, []).append(row)
        own = strata[column].to_numpy(object)
        for rows in rows_of.values():
            row_of = dict(zip(own[rows], rows, strict=True))
            if table.is_age(column):
                found = _age_totals(table, column, list(row_of))
            else:
                held = {it: (totals[it].sure | totals[it].maybe) & set(row_of) for it in totals}
                found = _named_totals({it: held[it] for it in held if it in row_of})
            for total, parts in found:
                has_both_sexes = table.kinds[column] == "sex" and len(parts) > 1
                if parts:
                    series = np.array([row_of[label] for label in (total, *sorted(parts))])
                    yield series, table.is_age(column) or has_both_sexes


def _age_totals(
    table: Stratification, column: str, labels: list[str]
) -> Iterator[tuple[str, list[str]]]:
    """Yield each age group with the fewest others that cover it, and with the most."""
    # Ages that cannot be read as ranges make no totals.
    with suppress(InputError):
        spans = table.spans(column, labels, "")
        label_of = {span: label for label, span in sorted(spans.items())}
        of_unknown_age = [label for label in labels if label not in spans]
        for span, label in label_of.items():
            beside = of_unknown_age if span == ALL_AGES else []
            tilings = (tiling(set(label_of) - {span}, span, fewest=it) for it in (True, False))
            for inner in dict.fromkeys(map(tuple, tilings)):
                if inner:
                    yield label, [*(label_of[it] for it in inner), *beside]


def _named_totals(held: dict[str, frozenset[str]]) -> Iterator[tuple[str, list[str]]]:
    """Yield each total with the labels that it holds, but for those within a smaller total."""
    for total, inner in held.items():
        smaller = [it for it in inner if it in held and total not in held[it]]
        within_those = set().union(*(held[it] for it in smaller))
        # Two labels may each hold the other, as two names for everybody do.
        rivals = {it for it in inner if total in held.get(it, ())}
        yield total, list(inner - within_those - rivals)


def narrowed(bounds: Array, equations: Sequence[Equation]) -> Array:
    """Narrow bounds, shaped (2, series, period), to what each exact equation leaves possible.

    A period in which the equations contradict each other keeps its bounds.
    """
    narrow, exact = bounds.copy(), [it for it in equations if not it.variance]
    is_contradicted = np.zeros(bounds.shape[-1], bool)
    while True:
        before = narrow.copy()
        for equation in exact:
            least, most = equation.range_of_gap(narrow)
            low, high = narrow[:, equation.series]
            # The total can rise, or a part fall, only by as much as the gap is below 0.
            is_total = equation.coefficients[:, None] > 0
            room_above, room_below = np.where(is_total, [[-least], [most]], [[most], [-least]])
            narrow[0, equation.series] = np.fmax(low, np.ceil(high - room_below - NEGLIGIBLE))
            narrow[1, equation.series] = np.fmin(high, np.floor(low + room_above + NEGLIGIBLE))
        narrow = np.where(bounds[0] < bounds[1], narrow, bounds)
        is_contradicted |= (narrow[0] > narrow[1]).any(axis=0)
        narrow[..., is_contradicted] = bounds[..., is_contradicted]
        if np.array_equal(narrow, before, equal_nan=True):
            return narrow
