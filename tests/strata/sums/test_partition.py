"""Sums over labels count every death once or are refused, whatever the labels and the order."""

import math
from itertools import permutations, product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bayesmort import InputError
from bayesmort.strata.sums.partition import Partition, Sum
from bayesmort.strata.sums.stratification import Stratification

WEEKS = 60


def start(strata, fitted=None):
    return [
        Sum(labels, (row,), frozenset({()}))
        if fitted is None or row < fitted
        else Sum(labels, (), frozenset())
        for row, labels in enumerate(strata.to_dict("records"))
    ]


def used(counts, column="region"):
    """Return the labels that a sum over one column adds up."""
    strata = pd.DataFrame({column: list(counts)})
    (found,) = Partition(Stratification(strata), np.array(list(counts.values()), float), 12).sums(
        start(strata), [column]
    )
    return strata[column].take(list(found.rows)).tolist()


def deaths(*means, seed=0):
    return np.random.default_rng(seed).poisson(np.array(means)[:, None], (len(means), WEEKS))


def written(low, high, style):
    if high == math.inf:
        return (
            ["all ages", "Total", "TOTAL"][style]
            if not low
            else ["{}+", "{} years and over", "Y_GE{}"][style].format(low)
        )
    return ["{}-{}", "{} to {} years", "Y{}-{}"][style].format(low, high - 1)


EDGES = [0, 1, 5, 15, 45, 65, 85, math.inf]
SPANS = [(low, high) for low in range(len(EDGES)) for high in range(low + 1, len(EDGES))]


@settings(max_examples=400)
@given(
    st.lists(st.sampled_from(SPANS), min_size=1, max_size=9, unique=True),
    st.integers(0, 2),
    st.booleans(),
)
def test_for_any_age_labels_a_sum_is_refused_or_is_the_true_total(spans, style, with_unknown):
    *bands, unknown = deaths(11, 23, 47, 95, 390, 1600, 900, 7)
    counts = {written(EDGES[a], EDGES[b], style): sum(bands[a:b]) for a, b in spans}
    first, last = min(a for a, _ in spans), max(b for _, b in spans)
    truth = sum(bands[first:last])
    if with_unknown:
        counts["Not stated"], truth = unknown, truth + unknown
        if (whole := written(0, math.inf, style)) in counts:
            counts[whole] = truth
    reached = {first}
    for low, high in sorted(spans):
        reached |= {high} if low in reached else set()
    try:
        total = sum(counts[label] for label in used(counts, "age"))
    except InputError as refusal:
        assert "gap at" in str(refusal) or "overlap" in str(refusal)
        # Only a total of groups that overlap each other is refused though it would tile.
        assert last not in reached or ((first, last) in spans and "overlap" in str(refusal))
    else:
        np.testing.assert_array_equal(total, truth)


CELLS = {
    "region": {"North": [0], "South": [1], "Total": [0, 1]},
    "age": {"0-64": [0], "65-84": [1], "85+": [2], "65+": [1, 2], "all ages": [0, 1, 2]},
    "sex": {"Females": [0], "Males": [1], "Both sexes": [0, 1]},
}
EVERY = list(product(*CELLS.values()))


@settings(max_examples=100)
@given(st.sets(st.sampled_from(EVERY), max_size=7), st.sets(st.sampled_from(EVERY), max_size=2))
def test_the_order_of_nested_sums_changes_no_part(absent, unfitted):
    cube = deaths(*np.random.default_rng(1).uniform(50, 900, 12)).reshape(2, 3, 2, WEEKS)
    fitted = [cell for cell in EVERY if cell not in absent | unfitted]
    strata = pd.DataFrame([*fitted, *sorted(unfitted - absent)], columns=list(CELLS))
    places = [[CELLS[name][it] for name, it in zip(CELLS, cell, strict=True)] for cell in fitted]
    partition = Partition(
        Stratification(strata), np.array([cube[np.ix_(*it)].sum((0, 1, 2)) for it in places], float)
    )
    results = set()
    for steps in ([list(CELLS)], *([[name] for name in order] for order in permutations(CELLS))):
        sums = start(strata, len(fitted))
        try:
            for over in steps:
                sums = partition.sums(sums, over)
        except InputError:
            assert absent or unfitted
        else:
            results.add(sums[0].rows)
    assert len(results) <= 1


@pytest.mark.parametrize(
    ("labels", "wanted"),
    [
        (["0-64", "65+", "85+"], ["0-64", "65+"]),
        (["0-64", "65+", "65-84", "85+"], ["0-64", "65-84", "85+"]),
        (["45-64", "65+"], ["45-64", "65+"]),
        (["0", "15", "65", "UNK"], ["0", "15", "65", "UNK"]),
        (["unter 15", "15-64", "65 und mehr", "unbekannt"], None),
        (["young", "old"], None),
        (["0-64 Jahre", "65 bis 84", "85+", "999"], None),
        (["< 28 days", "28-364 days", "1-64", "65+"], None),
    ],
)
def test_age_groups_that_tile(labels, wanted):
    counts = dict(zip(labels, deaths(*[40, 700, 95, 310][: len(labels)]), strict=True))
    assert used(counts, "age") == (wanted or labels)


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (["0-44", "65+"], "gap at 45 to 64 years"),
        (["0-49", "45+"], "'0-49' and '45\\+' overlap"),
        (["0-64", "65+", "65 and over"], "'65\\+' and '65 and over' overlap"),
        (["0-64", "Elderly", "85+"], "'Elderly' is not an age group"),
        (["0-64", "Infants", "65+"], "'Infants' is not an age group"),
    ],
)
def test_age_groups_that_do_not_are_refused_by_name(labels, message):
    with pytest.raises(InputError, match=message):
        used(dict(zip(labels, deaths(*[40, 700, 95][: len(labels)]), strict=True)), "age")


def test_a_label_is_a_total_only_if_the_others_make_it_up():
    a, b, c, d = deaths(900, 500, 300, 1100)
    assert used({"Canada": a + b + c, "Ontario": a, "Quebec": b, "Alberta": c}) == [
        "Ontario",
        "Quebec",
        "Alberta",
    ]
    assert used({"Canada": a + b + c, "Ontario": a, "Quebec": b}) == ["Canada"]
    assert used({"All wards": a + b, "East": a, "West": b}) == ["East", "West"]
    assert used({"Total": a + b, "Males": a}, "sex") == ["Total"]
    assert used({"TOT": a + b + c, "0": a, "1": b}, "age") == ["TOT"]
    assert used({"DE": a + b, "DE1": a, "FR": c + d, "FR1": c, "FR2": d}) == ["DE", "FR1", "FR2"]
    assert used({"EU27_2020": a + b, "Spain": a, "Italy": b, "Norway": c}) == [
        "Spain",
        "Italy",
        "Norway",
    ]
    assert used({"England and Wales": a + b + c, "Wales": c, "North": a, "South": b}) == [
        "Wales",
        "North",
        "South",
    ]
    for counts in (
        {"Total Ridge": c, "Hill": a, "Vale": b},
        {"All cancers": a, "Heart disease": a[::-1]},
        {"Total": a + b, "North": a, "South": b, "Far south": c},
        {"Canada": a + b + c, "Ontario": a, "France": d},
    ):
        with pytest.raises(InputError, match="named like a total"):
            used(counts)


def test_rounded_small_counts_still_make_up_their_total():
    rng, parts = np.random.default_rng(0), deaths(0.4, 0.7, 1.1)
    exact = np.vstack([parts, parts.sum(axis=0)])
    rounded = 5 * np.floor(exact / 5 + rng.random(exact.shape))
    assert used(dict(zip(["A", "B", "C", "Total"], rounded, strict=True))) == ["A", "B", "C"]


def test_filled_counts_do_not_make_a_total_of_a_separate_series():
    def summed(counts, knows_what_is_filled=True):
        is_filled = (counts > 0) & (counts < 10)
        filled = np.where(is_filled, np.array([[2.3], [5.0], [6.2]]), counts)
        table = Stratification(pd.DataFrame({"region": ["a", "b", "c"]}))
        partition = Partition(table, filled, 12, is_filled if knows_what_is_filled else None)
        return partition.sums(start(table.strata), ["region"])[0].rows

    counts = deaths(2, 5, 7, seed=1)
    # A wave gives the largest series the variance of one whose counts are shown.
    counts[:, -12:] = [[10], [15], [25]]
    counts[:, 0] = 2, 10, 7
    with pytest.raises(InputError, match="seems to be their total"):
        summed(counts, knows_what_is_filled=False)
    assert summed(counts) == (0, 1, 2)
    counts[2] = counts[0] + counts[1]
    with pytest.raises(InputError, match="seems to be their total"):
        summed(counts)
