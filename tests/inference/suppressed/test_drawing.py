"""The draws of suppressed counts, on plain arrays whose truth is known."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.stats import poisson

from bayesmort._core.censoring import Censored
from bayesmort.inference.suppressed.conditioning import System, draw_given
from bayesmort.inference.suppressed.drawing import Evidence, draw_suppressed
from bayesmort.inference.suppressed.mixed_model import Groups, MixedModel
from bayesmort.inference.suppressed.published_totals import find_equations

WEEKS = np.arange(40)
WAVE = np.exp(-(((WEEKS - 15) / 3) ** 2))
IN_WAVE = WAVE > 0.1


def bounds_of(counts):
    is_hidden = (counts >= 1) & (counts <= 9)
    return np.array([np.where(is_hidden, 1, counts), np.where(is_hidden, 9, counts)], float)


def filled(counts, expected, strata=None, bounds=None, draws=300):
    """Return draws of all counts, shaped (draw, series, week), and what was drawn."""
    strata = pd.DataFrame(strata or {"area": [f"a{it}" for it in range(len(counts))]})
    bounds = bounds_of(counts) if bounds is None else bounds
    expected = np.broadcast_to(np.reshape(expected, (-1, 1)), counts.shape).astype(float)
    years = np.arange(counts.shape[1]) / 52
    fitted = np.full(counts.shape, np.nan)
    evidence = Evidence(strata, range(len(counts)), years, bounds, 0 * expected, expected, fitted)
    drawn = draw_suppressed(evidence, draws, (0,))
    whole = np.tile(bounds[0], (draws, 1, 1))
    for series, values in drawn.counts.items():
        whole[:, series, drawn.is_hidden[series]] = values
    assert not ((whole < bounds[0]) | (whole > bounds[1])).any()
    return whole, drawn


def test_a_wave_keeps_its_size_and_the_weeks_around_it_gain_nothing():
    rng = np.random.default_rng(0)
    means = np.exp(rng.uniform(0.5, 2.7, 400))
    counts = rng.poisson(means[:, None] * (1 + WAVE))
    whole, _ = filled(counts, means)
    excess = (counts - means[:, None])[:, IN_WAVE].sum()
    for weeks in (IN_WAVE, ~IN_WAVE):
        errors = (whole - counts)[..., weeks].sum(axis=(1, 2))
        assert abs(errors.mean()) < 3 * errors.std()
    assert abs((whole - counts)[..., IN_WAVE].sum(axis=(1, 2)).mean()) < 0.03 * excess


def test_sums_are_covered_because_their_parts_share_their_errors():
    rng, means = np.random.default_rng(1), np.linspace(2, 7, 60)
    scores, widening = [], []
    for _ in range(20):
        counts = rng.poisson(means[:, None] * (1 + rng.uniform(0, 0.6) * WAVE))
        errors = (filled(counts, means, draws=100)[0] - counts)[..., IN_WAVE].sum(axis=2)
        scores.append(errors.sum(axis=1).mean() / errors.sum(axis=1).std())
        widening.append(errors.sum(axis=1).var() / errors.var(axis=0).sum())
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.4
    assert np.mean(widening) > 2


def test_a_wave_stays_in_the_region_whose_large_places_show_it():
    means, is_hit = np.tile([4, 4, 60, 80, 100], 4), np.repeat([True, False, True, False], 5)
    counts = np.random.default_rng(2).poisson(means[:, None] * (1 + 0.7 * np.outer(is_hit, WAVE)))
    strata = {"state": np.repeat(list("wxyz"), 5), "county": [f"c{it}" for it in range(20)]}
    peak = filled(counts, means, strata)[0][..., 14:17].mean(axis=(0, 2))
    assert peak[is_hit & (means == 4)].mean() > 5.5
    assert peak[~is_hit & (means == 4)].mean() < 4.6


@pytest.mark.parametrize("weeks", [1, 2, 40])
def test_faulty_peers_and_missing_baselines_leave_a_series_near_its_mean(weeks):
    means = np.array([4, *[30] * 20, 3000, 3000, 0.001, np.nan, 0])
    counts = np.random.default_rng(3).poisson(np.nan_to_num(means)[:, None], (len(means), weeks))
    counts[0], counts[-5:, 0] = 4, [5, 10**7, 800, 3, 4]
    whole, _ = filled(counts, means)
    assert np.isfinite(whole).all()
    assert whole[:, 0, 0].mean() == pytest.approx(4, abs=0.7)


def test_the_mixed_model_has_the_posterior_of_a_dense_solution():
    rng, terms = np.random.default_rng(4), 3
    groups = Groups.of([np.repeat([0, 1, 2], 2), np.tile([0, 1], 3)])
    roots, scores = rng.normal(size=(6, terms, terms)), rng.normal(size=(6, terms))
    information = roots @ roots.swapaxes(1, 2)
    own, shared = rng.uniform(0.2, 1, (2, 6, terms))
    model = MixedModel(groups, terms, 4000, rng)
    for _ in range(3):
        found = model.solve(information, scores, own, shared, 4000)
    design = np.kron(groups.design.toarray()[groups.cell], np.eye(terms))
    precision = np.linalg.inv(design * shared.ravel() @ design.T + np.diag(own.ravel()))
    own_blocks = np.einsum("ij,iab->iajb", np.eye(6), information).reshape(precision.shape)
    covariance = np.linalg.inv(precision + own_blocks)
    np.testing.assert_allclose(found.means.ravel(), covariance @ scores.ravel(), atol=1e-3)
    errors = found.shared_errors(slice(None)).reshape(-1, 4000)
    own_part = np.einsum("ij,iab->iajb", np.eye(6), found.covariances).reshape(precision.shape)
    np.testing.assert_allclose(own_part + errors @ errors.T / 4000, covariance, atol=0.04)


@pytest.mark.parametrize(
    ("coefficients", "tolerance"),
    [([[1, 1]], 0.04), ([[1, 1, 1, 1]], 0.12), ([[1, 1, 0, 0], [0, 0, 1, 1], [1, 0, 1, 0]], 0.2)],
)
def test_parts_of_a_total_have_their_conditional_distribution(coefficients, tolerance):
    rng, coefficients = np.random.default_rng(5), -np.array(coefficients, float)
    size = coefficients.shape[1]
    tables = np.array(list(product(range(1, 10), repeat=size)))
    for _ in range(10):
        means = np.exp(rng.uniform(-1, 2.6, size))
        wanted = coefficients @ rng.poisson(means).clip(1, 9)
        possible = tables[(tables @ coefficients.T == wanted).all(axis=1)]
        weights = poisson.pmf(possible, means).prod(axis=1)
        system, cells = (
            System(coefficients, wanted, 0 * wanted),
            Censored(*bounds_of(np.ones(size))),
        )
        counts = draw_given(system, cells, np.tile(np.log(means), (10_000, 1)), rng)
        assert (counts @ coefficients.T == wanted).all()
        right = np.average(possible, axis=0, weights=weights)
        np.testing.assert_allclose(counts.mean(axis=0), right, atol=tolerance)


@pytest.mark.parametrize("seed", range(4))
def test_every_draw_meets_totals_that_nest_and_cross_and_are_hidden_themselves(seed):
    ages = {
        "0-44": [0],
        "45-64": [1],
        "65-84": [2],
        "85+": [3],
        "65+": [2, 3],
        "all ages": range(4),
    }
    sexes, areas = (
        {"Female": [0], "Male": [1], "Total": [0, 1]},
        {"x": [0], "y": [1], "All": [0, 1]},
    )
    cells = list(product(ages, sexes, areas))
    adding = np.zeros((len(cells), 4, 2, 2))
    for row, (age, sex, area) in zip(adding, cells, strict=True):
        row[np.ix_(ages[age], sexes[sex], areas[area])] = 1
    adding, rng = adding.reshape(len(cells), -1), np.random.default_rng(seed)
    means = np.exp(rng.uniform(-1, 2, 16))
    counts = adding @ rng.poisson(means[:, None], (16, 12))
    strata = dict(zip(("age", "sex", "area"), zip(*cells, strict=True), strict=True))
    whole, drawn = filled(counts, adding @ means, strata, draws=100)
    np.testing.assert_array_equal(adding @ whole[:, adding.sum(axis=1) == 1], whole)
    np.testing.assert_array_equal(drawn.is_matched, drawn.is_hidden)


def with_total(means, unplaced, weeks=200):
    counts = np.random.default_rng(6).poisson([*means, unplaced], (weeks, len(means) + 1)).T
    strata = {"area": [*(f"a{it}" for it in range(len(means))), "Total"]}
    return (
        np.r_[counts[:-1], counts.sum(axis=0, keepdims=True)],
        [*means, sum(means) + unplaced],
        strata,
    )


def test_a_total_with_deaths_of_unknown_place_informs_its_parts_without_binding_them():
    counts, means, strata = with_total([8, 40, 50], unplaced=0.6)
    whole, drawn = filled(counts, means, strata)
    alone, _ = filled(counts[:-1], means[:-1])
    errors, without = (
        (it.mean(axis=0)[0] - counts[0])[drawn.is_hidden[0]] for it in (whole, alone)
    )
    assert not drawn.is_matched.any()
    assert abs(errors.mean()) < 0.2
    assert errors.std() < 0.6 * without.std()


@pytest.mark.parametrize(("unplaced", "is_exact"), [(0, True), (30, False)])
def test_a_total_that_lacks_some_parts_is_not_forced_on_the_others(unplaced, is_exact):
    counts, means, strata = with_total([3] * 30, unplaced, weeks=60)
    # The bounds are too wide to contradict it.
    (equation,) = find_equations(pd.DataFrame(strata), bounds_of(counts), 60)
    assert not equation.is_sure
    whole, drawn = filled(counts, means, strata, draws=50)
    assert drawn.is_matched.any() == is_exact != drawn.is_unmet.any()
    assert whole[:, :-1].mean() == pytest.approx(counts[:-1].mean(), rel=0.1)


def test_totals_that_contradict_each_other_are_reported_and_break_no_bound():
    # The first count must be 3 by its row, and 6 by its column.
    counts = np.array([3, 20, 23, 30, 43, 73, 36, 63, 96])[:, None]
    strata = {"age": np.repeat(["0-64", "65+", "Total"], 3), "sex": ["Female", "Male", "Total"] * 3}
    _, drawn = filled(counts, counts[:, 0], strata)
    assert drawn.is_unmet[0, 0]
    assert not drawn.is_matched.any()


def test_the_error_of_a_short_reference_widens_the_total_of_the_hidden_counts():
    bounds, expected = np.tile([[[1.0]], [[9.0]]], 42), np.full((1, 40), 4.0)

    def spread(mean):
        fitted = np.r_[mean, mean, np.full(40, np.nan)][None]
        strata = pd.DataFrame({"area": ["a"]})
        evidence = Evidence(strata, [0], WEEKS / 52, bounds, 0 * expected, expected, fitted)
        return draw_suppressed(evidence, 1000, (0,)).counts[0].sum(axis=1).std()

    assert spread(4.0) > 1.3 * spread(np.nan)


def test_a_known_change_of_population_is_not_shrunk_as_noise():
    rng, growth = np.random.default_rng(0), np.r_[[0.5] * 6, [1] * 30][:, None].repeat(40, axis=1)
    means = np.c_[np.full((36, 60), 4.0), 4 * growth]
    counts = rng.poisson(means)
    fitted = np.where(np.arange(100) < 60, means, np.nan)
    strata = pd.DataFrame({"area": [f"a{it}" for it in range(36)]})
    shown = strata, range(36), WEEKS / 52, bounds_of(counts), 0 * growth, means[:, 60:], fitted

    def error(growth):
        drawn = draw_suppressed(Evidence(*shown, growth), 200, (0,))
        filled = sum(drawn.counts[it].mean(axis=0).sum() for it in range(6))
        return filled / counts[:6, 60:][drawn.is_hidden[:6]].sum() - 1

    assert abs(error(growth)) < 0.08 < error(None)
