"""The levels from which suppressed counts are filled, given baselines whose noise is known."""

import numpy as np
import pytest
from scipy.stats import poisson

from bayesmort.inference.suppressed.levels import Reference, without_noise

SEASON = np.cos(np.arange(24) * np.pi / 6)


def shrunk(level, information, labels=()):
    reference = Reference(np.full(len(level), 4.0), np.broadcast_to(information, len(level)))
    return without_noise(level, reference, labels)


def test_noise_is_removed_and_what_a_label_has_in_common_stays():
    is_young = np.arange(200) < 100
    truth = 4 * np.exp(np.where(is_young[:, None], -0.2, 0.1 + 0.15 * SEASON))
    noisy = truth * np.exp(np.random.default_rng(0).normal(0, 0.25, (200, 1)))
    errors = np.log(shrunk(noisy, 100, [is_young]) / truth)
    assert errors.std() < 0.25 / 3
    assert abs(errors[is_young].mean()) < 0.04
    assert abs(errors[~is_young].mean()) < 0.04


def test_a_series_keeps_a_level_that_is_precise_or_far_beyond_noise_or_without_a_reference():
    level = np.full((30, 24), 4.0)
    level[:4] = 4 * np.exp(np.outer([0.2, 2, 0.2, 0.2], SEASON))
    reference = Reference(np.full(30, 4.0), np.full(30, 200.0))
    reference.information[0], reference.mean[2] = 1e5, np.nan
    kept = np.log(without_noise(level, reference, [])[:4, 0] / 4) / [0.2, 2, 0.2, 0.2]
    np.testing.assert_allclose(kept[:3], 1, atol=0.02)
    assert kept[3] < 0.5


def test_a_lone_series_keeps_its_level():
    level = 4 * np.exp(0.3 * SEASON)[None]
    np.testing.assert_array_equal(shrunk(level, 50), level)


def test_a_hidden_reference_says_less_of_its_mean_and_the_draws_allow_for_that():
    fitted, bounds = np.full((3, 70), 4.0), np.full((2, 3, 70), 4.0)
    fitted[:, 60:], fitted[2], bounds[:, 1] = np.nan, np.nan, [[1], [9]]
    values = np.arange(1, 10)
    unknown = np.cov(values, aweights=poisson.pmf(values, 4), ddof=0)
    reference, rng = Reference.of(fitted, bounds), np.random.default_rng(1)
    np.testing.assert_allclose(reference.information, [240, 60 * (4 - unknown), np.nan], rtol=0.02)
    shown, hidden, unfitted = (reference.draw_errors(it, 20_000, rng) for it in range(3))
    assert shown.std() == pytest.approx(240**-0.5, rel=0.04)
    assert hidden.std() > 1.8 * shown.std()
    assert np.exp(hidden).mean() == pytest.approx(1, abs=0.004)
    assert not unfitted.any()
