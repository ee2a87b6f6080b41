"""Handing the labels, counts and populations of a fit to `bayesmort.strata.sums`."""

from collections.abc import Sequence

import numpy as np

from bayesmort.results.record import Record
from bayesmort.strata.sums import Membership, choose_members
from bayesmort.strata.sums.populations import Answers, dividing_people
from bayesmort.strata.sums.stratification import Stratification


def members_of(record: Record, over: str | Sequence[str]) -> Membership:
    """Choose the series of a fit that count every death once in sums over some strata."""
    counts = record.filled_counts()
    return choose_members(
        Stratification(record.all_strata(), record.codes()),
        counts,
        over,
        estimated=len(record.dates),
        earlier=record.about.get("parts"),
        is_filled=np.isnan(record.arrays("observed_data")["deaths"]) & np.isfinite(counts),
    )


def strata_dividing_people(record: Record, members: Membership, answers: Answers) -> list[str]:
    """Return the summed strata over which populations add, or raise `Unsettled`."""
    return dividing_people(
        members,
        record.arrays("observed_data").get("population"),
        answers,
        known_to_share=record.about.get("share_population", ()),
        summed_before=record.about["summed_over"],
    )
