import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayesmort import DataWarning, InputError
from bayesmort.demography import age_counts
from bayesmort.strata.ages import age_name


def partition(counts, deaths=False):
    return age_counts.partition(
        list(counts), np.array(list(counts.values()), float), "f.csv", deaths
    )


@given(st.sets(st.integers(1, 99), min_size=2, max_size=15), st.randoms())
def test_the_finest_groups_are_found_among_sums_of_them_in_any_order(cuts, random):
    edges = [0, *sorted(cuts), np.inf]
    values = [random.randint(0, 999) for _ in edges[1:]]
    runs = {(at, at + 1) for at in range(len(values))}
    runs |= {tuple(sorted(random.sample(range(len(edges)), 2))) for _ in range(6)}
    rows = [(age_name((edges[low], edges[high])), sum(values[low:high])) for low, high in runs]
    random.shuffle(rows)
    found = partition(dict(rows))
    assert (found.edges.tolist(), found.values.tolist()) == (edges, values)


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        ({"0-44": 1, "65+": 2}, "gap at 45 to 64 years"),
        ({"0-44": 1, "45-64": np.nan, "65+": 2}, "gap at 45 to 64 years"),
        ({"0-44": 1, "45-64": 2}, "gap at 65 years and over"),
        ({"1-44": 1, "45+": 2}, "gap at 0 years"),
        ({"1-44": 1, "45+": 2, "all ages": 99}, "gap at 0 years.*too many"),
        ({"0-44": 1, "40+": 2}, "0 to 44 years and 40 years and over overlap"),
        ({"0-44": 1, "45+": 9, "85+": 2}, "45 years and over and 85 years and over overlap"),
        ({"0-44": 1, "0 to 44 years": 1, "45+": 2}, "0 to 44 years has two rows"),
        ({"0-9": 8, "10-19": 8, "0-19": 9, "20+": 2}, "0 to 19 years has 9.* 16.*double count"),
        ({"0-44": 51, "45+": 52, "all ages": 60}, "all ages has 60.*double count"),
        ({"0-44": 51, "45+": 52, "all ages": 200}, "103 of 200"),
        ({"all ages": 7}, "no counts by age"),
        ({"0-44": 1, "Adults": 2}, "'Adults' is not an age group"),
        ({str(age): 1 for age in range(0, 95, 5) if age != 50}, "gap at 50 to 54 years"),
    ],
)
def test_a_gap_or_a_double_count_is_refused_by_name(counts, message):
    with pytest.raises(InputError, match=f"f.csv: .*{message}"):
        partition(counts, deaths=True)


def test_infants_are_what_the_total_has_left():
    with pytest.warns(DataWarning, match="infants"):
        found = partition({"all ages": 101, "1-64": 29, "65+": 70}, deaths=True)
    assert found.values.tolist() == [2, 29, 70]


@pytest.mark.parametrize("extra", [{"not stated": 4}, {"Total": 104}])
def test_unknown_ages_are_spread_in_proportion(extra):
    with pytest.warns(DataWarning, match="4 of unknown age"):
        assert partition({"0-64": 25, "65+": 75} | extra).values == pytest.approx([26, 78])


@pytest.mark.filterwarnings("error")
def test_counts_rounded_to_five_need_not_add_up():
    assert partition({"0-64": 25, "65+": 75, "all ages": 95}).values.tolist() == [25, 75]


def test_bare_numbers_start_groups():
    assert partition({"0": 1, "1": 1, "5": 1, "85": 1}).edges.tolist() == [0, 1, 5, 85, np.inf]
    with pytest.warns(DataWarning, match="read as 40 and over"):
        partition({"0": 1, "40": 1})
