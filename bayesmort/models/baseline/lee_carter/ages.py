"""Which series are the ages of one population, and which are totals of those ages."""

from collections.abc import Hashable, Mapping, Sequence

from bayesmort.strata.ages import Span, age_range, contains
from bayesmort.strata.dimensions import dimension


def population_of(labels: Mapping[str, str]) -> Hashable:
    """Return a series' labels without its age, which the series of one group have in common.

    Examples
    --------
    >>> population_of({"age": "85", "country": "SE", "sex": "Male"})
    ('SE', 'Male')
    """
    return tuple(label for header, label in labels.items() if not _is_age(header, label))


def ages_of(labels: Mapping[str, str]) -> Span | None:
    """Return the ages that a series covers, or None if they are not stated."""
    spans = (age_range(label) for header, label in labels.items() if _is_age(header, label))
    return next(filter(None, spans), None)


def totals_among(spans: Sequence[Span | None]) -> dict[int, list[int]]:
    """Return the position of each series that holds others, with those of its finest parts.

    A total must stay out of the likelihood, which would count its deaths twice.

    Examples
    --------
    >>> totals_among([(0, 65), (65, 85), (85, 131), (65, 131), None])
    {3: [1, 2]}
    """
    held = {
        position: [at for at, it in enumerate(spans) if it and it != span and contains(span, it)]
        for position, span in enumerate(spans)
        if span
    }
    return {total: [it for it in parts if not held[it]] for total, parts in held.items() if parts}


def _is_age(header: str, label: str) -> bool:
    return dimension(header, [label]) == "age"
