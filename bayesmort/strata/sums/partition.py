"""Grouping series into sums, one stratum at a time, with the same result in any order of them.

Every series starts as a `Sum` of itself. A step over one stratum gathers the sums that agree in all
their other labels into a *group*, chooses among the labels of each group, and joins those chosen.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import compress, permutations

from bayesmort._core.arrays import Array
from bayesmort.errors import InputError
from bayesmort.strata.ages import Span, age_name, is_childhood
from bayesmort.strata.dimensions import DIVIDING_DEATHS
from bayesmort.strata.labels import Labels
from bayesmort.strata.sums.choice import (
    Choice,
    choose_ages,
    choose_labels,
    redundant_ages,
    redundant_labels,
    refuse_unnamed_total,
)
from bayesmort.strata.sums.comparing import Counts
from bayesmort.strata.sums.notes import Findings
from bayesmort.strata.sums.overlaps import check_overlaps
from bayesmort.strata.sums.stratification import Stratification
from bayesmort.strata.totals import Inside, is_total


class Uneven(InputError):
    """Sums that hold different parts would be compared as if they held the same."""


@dataclass(frozen=True)
class Sum:
    """Some series added up.

    Attributes
    ----------
    labels
        Its labels in the strata that are not summed yet.
    rows
        The fitted series that it adds, as rows of the strata. It has none if no part was fitted.
    cells
        The combinations of labels that it holds, in the order in which their strata were summed.
        Ages are not among them, since the chosen ages always cover their whole range.
    stand_ins
        For each total that it holds in place of the total's parts, the reason.
    lacks
        The names of the series that belong in it and could not be fitted.
    unfitted
        The rows of the strata whose deaths it lacks for want of a fit.
    terms
        The sums that its last step added up, fitted or not.
    repeats
        The sums that its last step left out, because the terms hold their deaths already.
    """

    labels: dict[str, str]
    rows: tuple[int, ...]
    cells: frozenset[Labels]
    stand_ins: tuple[str, ...] = ()
    lacks: tuple[str, ...] = ()
    unfitted: tuple[int, ...] = ()
    terms: tuple["Sum", ...] = ()
    repeats: tuple["Sum", ...] = ()

    @property
    def spare(self) -> list[int]:
        """The rows of the strata that any of its steps left out as repeats."""
        earlier = [row for one in (*self.terms, *self.repeats) for row in one.spare]
        return earlier + [row for one in self.repeats for row in (*one.rows, *one.unfitted)]


@dataclass(frozen=True)
class _Group:
    """The sums that differ only in one stratum, `column`, by their label in it.

    `key` has the labels that they share, and `counts` the counts of those that were fitted.
    """

    column: str
    key: Labels
    members: dict[str, Sum]
    counts: Counts

    @property
    def fitted(self) -> dict[str, Sum]:
        return {label: one for label, one in self.members.items() if one.rows}

    @property
    def context(self) -> str:
        """The opening of a refusal."""
        return f"Cannot sum {' / '.join(self.key) or 'the series'} over {self.column}"


@dataclass
class Partition:
    """Divides the series of a table among sums.

    Attributes
    ----------
    table
        The labels of the fitted series, and then of those that could not be fitted.
    counts
        The counts of the fitted series, shaped (series, period).
    estimated
        How many periods, at the end, the sums report on.
    is_filled
        Which of the counts stand in for suppressed ones, if any do.
    findings
        What the last call of `sums` left out or could not check.
    """

    table: Stratification
    counts: Array
    estimated: int = 0
    is_filled: Array | None = None
    findings: Findings = field(default_factory=Findings)

    def sums(self, series: list[Sum], over: list[str]) -> list[Sum]:
        """Sum over some strata, in the first order of them that compares like with like.

        Ages are tried first, and then the other strata from the table's last column to its first.
        """
        strata = self.table.strata
        columns = [name for name in strata.columns[::-1] if name in over]
        columns.sort(key=lambda name: not self.table.is_age(name))
        refusals = []
        for order in permutations(columns):
            self.findings, sums = Findings(), series
            try:
                for column in order:
                    sums = self._sum_over(column, sums)
            except Uneven as refusal:
                refusals.append(refusal)
            else:
                return sorted(sums, key=lambda one: min(one.rows, default=len(strata)))
        raise refusals[0]

    def _sum_over(self, column: str, series: list[Sum]) -> list[Sum]:
        groups = self._groups(column, series)
        if not self.table.is_age(column):
            totals = self.table.totals(column)
            return [self._sum_labels(group, totals) for group in groups]
        spans = {group.key: self._spans(group) for group in groups}
        others = [name for name in series[0].labels if name != column]
        ranges = self._age_ranges(column, spans, others)
        return [self._sum_ages(group, spans[group.key], ranges[group.key]) for group in groups]

    def _groups(self, column: str, series: list[Sum]) -> list[_Group]:
        by_key: dict[Labels, dict[str, Sum]] = defaultdict(dict)
        for one in series:
            key = tuple(label for name, label in one.labels.items() if name != column)
            by_key[key][one.labels[column]] = one
        groups = []
        for key, members in by_key.items():
            rows = {label: list(one.rows) for label, one in members.items() if one.rows}
            counts = {label: self.counts[it].sum(axis=0) for label, it in rows.items()}
            filled = {
                label: self.counts[it].sum(axis=0, where=self.is_filled[it])
                for label, it in rows.items()
                if self.is_filled is not None
            }
            groups.append(_Group(column, key, members, Counts(counts, self.estimated, filled)))
        return groups

    def _sum_ages(self, group: _Group, spans: Mapping[str, Span], within: Span) -> Sum:
        """Sum a group over age groups that cover the range `within`."""
        choice = Choice([])
        if group.fitted:
            _refuse_uneven(group)
            choice = choose_ages(group.counts, spans, within, group.context)
            refuse_unnamed_total(group.counts, choice.used, group.context)
            self._note(group, choice)
        redundant = redundant_ages(group.members, choice, spans, within)
        # Beside age groups that cover the range, another that could not be fitted is no loss.
        return _joined(group, choice, redundant, dispensable=set(spans), is_age=True)

    def _sum_labels(self, group: _Group, totals: Mapping[str, Inside]) -> Sum:
        """Sum a group over a stratum that is not one of ages."""
        choice, counts = Choice([]), group.counts
        if group.fitted:
            try:
                choice = choose_labels(counts, totals, group.context)
            except InputError:
                # Parts that exceed their total may be several breakdowns, which says more.
                parts = [label for label in counts.by_label if label not in totals]
                check_overlaps(counts, parts, group.context)
                raise
            # A total and its parts may disagree only because earlier steps gave them other cells.
            stood_in_before = any(group.members[label].stand_ins for label in choice.used)
            disagree = stood_in_before or choice.stand_ins or choice.shares
            if disagree and len(choice.used) < len(group.fitted):
                _refuse_uneven(group)
            refuse_unnamed_total(counts, choice.used, group.context)
            twins = check_overlaps(counts, choice.used, group.context)
            self.findings.add("sum-same-counts", group.column, twins)
            self._note(group, choice)
        redundant = redundant_labels(group.members, choice, totals)
        # Beside its parts, a total that could not be fitted is no loss.
        return _joined(group, choice, redundant, dispensable=set(totals), is_age=False)

    def _spans(self, group: _Group) -> dict[str, Span]:
        try:
            return self.table.spans(group.column, group.members, group.context)
        except InputError:
            # A label that names no ages is most often a total or another breakdown. If the counts
            # show that, it is the more useful refusal.
            labels = list(group.counts.by_label)
            refuse_unnamed_total(group.counts, labels, group.context)
            parts = [label for label in labels if not is_total(label, labels)]
            check_overlaps(group.counts, parts, group.context)
            raise

    def _age_ranges(
        self, column: str, spans: Mapping[Labels, Mapping[str, Span]], others: list[str]
    ) -> dict[Labels, Span]:
        """Return the ages that each group must cover, by its key in the `others` strata.

        They are all the ages that the table has for the group's cause, which may be fewer than it
        has for other causes.
        """
        is_cause = [self.table.kinds[name] in DIVIDING_DEATHS for name in others]
        cause_of = {key: tuple(compress(key, is_cause)) for key in spans}
        edges: dict[Labels, set[float]] = defaultdict(set)
        for key, own in spans.items():
            edges[cause_of[key]].update(*own.values())
        ranges = {
            cause: (min(ages, default=0), max(ages, default=0)) for cause, ages in edges.items()
        }
        every = set().union(*edges.values())
        narrower = [
            f"{age_name(span)} of {' / '.join(cause)}"
            for cause, span in ranges.items()
            if edges[cause] and span != (min(every), max(every))
        ]
        self.findings.add("sum-some-ages", column, narrower)
        return {key: ranges[cause] for key, cause in cause_of.items()}

    def _note(self, group: _Group, choice: Choice) -> None:
        def named(label: str) -> str:
            return " / ".join((*group.key, label))

        column = group.column
        left_out = [label for label in group.fitted if label not in choice.used]
        self.findings.add("sum-totals-left-out", column, left_out)
        if self.table.is_age(column):
            written = self.table.written_ages[column]
            unchecked = [label for label in choice.used if is_childhood(written[label])]
            self.findings.add("sum-youngest-ages", column, unchecked)
        lacks = [f"{named(total)}, whose parts lack {it}" for total, it in choice.stand_ins.items()]
        self.findings.add("sum-total-for-parts", column, lacks)
        shares = [f"{share:.1%} of {named(total)}" for total, share in choice.shares.items()]
        self.findings.add("sum-differs-from-total", column, shares)


def _refuse_uneven(group: _Group) -> None:
    """Refuse a group whose fitted members do not all hold the same cells."""
    (first, one), *rest = group.fitted.items()
    if other := next((label for label, it in rest if it.cells != one.cells), None):
        raise Uneven(
            f"{group.context}: {first!r} and {other!r} are sums of different parts, so some deaths "
            "would be missed or counted twice. Sum over all these strata at once, or select series "
            "that have the same parts."
        )


def _joined(
    group: _Group, choice: Choice, redundant: set[str], dispensable: set[str], is_age: bool
) -> Sum:
    """Add up the chosen members of a group, and record what became of the others.

    Parameters
    ----------
    redundant
        The labels whose deaths the chosen ones hold. A member that is left out without being among
        them is neither a term nor a repeat, so the account of deaths then fails to balance.
    dispensable
        The labels that the sum is not said to lack if they could not be fitted.
    """
    members = group.members
    used = [members[label] for label in choice.used]
    unfitted = [label for label, one in members.items() if not one.rows]
    if choice.stand_ins or not group.fitted:
        # The parts were not enough, so any unfitted member may be the reason.
        lacking = [members[label] for label in unfitted]
    else:
        lacking = [members[label] for label in unfitted if label not in dispensable]
    terms = (*used, *(members[label] for label in unfitted if label not in redundant))
    repeats = [members[label] for label in (*choice.spare, *unfitted) if label in redundant]

    if is_age:
        cells = {cell for one in used for cell in one.cells}
    else:
        cells = {(*cell, label) for label in choice.used for cell in members[label].cells}
    stand_ins = [
        f"the parts of {' / '.join(members[label].labels.values())} lack {lack}"
        for label, lack in choice.stand_ins.items()
    ]
    labels = dict(next(iter(members.values())).labels)
    del labels[group.column]
    return Sum(
        labels=labels,
        rows=tuple(sorted(row for one in used for row in one.rows)),
        cells=frozenset(cells),
        stand_ins=(*stand_ins, *(reason for one in used for reason in one.stand_ins)),
        lacks=tuple(name for one in (*used, *lacking) for name in one.lacks),
        unfitted=tuple(row for one in terms for row in one.unfitted),
        terms=terms,
        repeats=tuple(repeats),
    )
