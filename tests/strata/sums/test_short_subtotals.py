"""Exact subtotals are found among few periods, even where they look smooth by chance."""

import numpy as np
import pytest

from bayesmort.strata.sums.comparing import Counts
from bayesmort.strata.sums.equal_sums import equal_sums


def has_equal_sums(series):
    by_label = {str(number): counts.astype(float) for number, counts in enumerate(series)}
    return any(equal_sums(Counts(by_label), list(by_label)))


@pytest.mark.parametrize("periods", [8, 12, 20])
def test_a_subtotal_of_poisson_counts_is_found_and_none_is_invented(periods):
    tables = np.random.default_rng(0).poisson(100, (100, 5, periods))
    assert sum(has_equal_sums([*table, table[:3].sum(axis=0)]) for table in tables) >= 98
    assert not any(map(has_equal_sums, tables))


@pytest.mark.parametrize("periods", [8, 12, 20])
def test_smooth_series_that_add_up_are_not_taken_for_the_same_deaths(periods):
    season = np.round(100 + 10 * np.cos(2 * np.pi * np.arange(periods) / 52))
    assert not has_equal_sums([season, 2 * season, 3 * season])
