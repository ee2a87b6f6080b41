"""A part that fits groups of series needs only the protocol, and runs like any other."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.inference.joint.origin import origin_of
from bayesmort.parts import (
    Baseline,
    BaselineTraits,
    Block,
    Delay,
    DelayTraits,
    Forecast,
    Nowcast,
    PartModel,
    Share,
    UnusableSeries,
)

START, QUICK = "2020-01-04", {"sampler.draws": 100}
AGES = {"0-64": 40, "65-79": 120, "80+": 240}


def region_of(labels):
    return labels["region"]


class SharedLevel(Baseline):
    """One rate for all ages of a region, with a gamma posterior, as Lee-Carter has one index."""

    unusable: str = ""

    def traits(self):
        return BaselineTraits(group_key=region_of)

    def fit_group(self, group):
        if self.unusable in set(group.strata["region"]):
            raise UnusableSeries("its region is unusable.", remedy="Choose another.")
        means = np.array([np.nanmean(history.deaths) for history in group.members])
        deaths, run = np.nansum([history.deaths for history in group.members]), group.run_of(0)
        direct = lambda rng, draws: {"rate": rng.gamma(deaths, 1 / deaths, draws)}  # noqa: E731
        draws = run.sample(Block(print, {}, {}, ("rate",), direct=direct))
        for history, mean in zip(group.members, means, strict=True):
            if history.labels["age"] == self.unusable:
                yield UnusableSeries("its age is unusable.", remedy="Choose another.")
            else:
                yield Share(replace(history, shared=mean * draws["rate"]), run)

    def forecast(self, history, run):
        mean = np.outer(history.shared, np.ones(len(history.targets)))
        return Forecast(expected=mean.mean(axis=0), counts=run.rng.poisson(mean), mean=mean)


@pytest.fixture(scope="module")
def deaths():
    tables = [
        bm.simulate(regions={"North": mean, "South": mean / 2}, weeks=8, seed=mean).deaths
        for mean in AGES.values()
    ]
    return pd.concat(tables, keys=list(AGES), names=["age"]).reset_index("age")


def fit(deaths, baseline=None, **options):
    options = {"start": START, "overrides": QUICK, "jobs": 1, **options}
    return bm.estimate(deaths, baseline or SharedLevel(), **options)


def mean_draws(found, **labels):
    draws = found.select(**labels).to_datatree()["posterior"]["expected_mean"]
    return draws.to_numpy()[..., 0].ravel()


def test_the_series_of_a_group_share_its_draws_and_other_groups_do_not(deaths):
    found = fit(deaths)
    young = mean_draws(found, region="North", age="0-64")
    assert np.corrcoef(young, mean_draws(found, region="North", age="80+"))[0, 1] > 0.99
    assert abs(np.corrcoef(young, mean_draws(found, region="South", age="80+"))[0, 1]) < 0.2


def test_a_sum_within_a_group_adds_its_draws_as_they_stand(deaths):
    north = fit(deaths).select(region="North")
    as_drawn = north.to_datatree()["posterior"]["expected"].sum("series").to_numpy()
    summed = north.sum("age").to_datatree()["posterior"]["expected"].isel(series=0).to_numpy()
    assert np.array_equal(summed, as_drawn)


def test_a_member_does_not_draw_its_groups_random_numbers_again(deaths):
    class Telling(SharedLevel):
        def fit_group(self, group):
            number = group.run_of(0).rng.random()
            return [Share(replace(history, shared=number)) for history in group.members]

        def forecast(self, history, run):
            expected = np.full(len(history.targets), 1.0 + (run.rng.random() == history.shared))
            return Forecast(expected=expected, counts=run.rng.poisson(expected, (run.draws, 8)))

    assert (fit(deaths, Telling()).table()["expected"] == 1).all()


def test_a_member_without_the_population_that_is_needed_is_not_in_the_group(deaths):
    class PerHead(SharedLevel):
        def traits(self):
            return replace(super().traits(), needs_population=True)

        def fit_group(self, group):
            assert all(history.population is not None for history in group.members)
            return super().fit_group(group)

    lacking = deaths.assign(population=deaths["population"].where(deaths["age"] != "80+"))
    with pytest.warns(bm.DataWarning, match="population"):
        assert len(fit(lacking, PerHead()).totals()) == 4


def test_the_model_of_one_series_has_its_share_of_its_group(deaths):
    table = deaths.assign(age=deaths["age"].replace({"0-64": "30-49", "65-79": "50-69"}))
    one = {"region": "North", "age": "30-49"}
    model = bm.build_model(table, "ons-2024", start=START, series=one)
    point = origin_of(model).linked_to[0]
    together = fit(table, "ons-2024", mode="frequentist").select(**one).table()["expected"]
    assert point == pytest.approx(together.to_numpy())


def test_a_group_depends_neither_on_the_other_groups_nor_on_the_workers(deaths):
    whole = fit(deaths)
    pd.testing.assert_frame_equal(fit(deaths, jobs=2).table(), whole.table())
    alone = fit(deaths, where={"region": "South"}).table()
    pd.testing.assert_frame_equal(alone, whole.select(region="South").table())


@pytest.mark.parametrize(("unusable", "lost"), [("South", 3), ("80+", 2)])
def test_a_group_or_a_member_that_fails_is_named_and_the_rest_go_on(deaths, unusable, lost):
    with pytest.warns(bm.DataWarning, match="is unusable"):
        found = fit(deaths, SharedLevel(unusable=unusable))
    assert len(found.totals()) == 6 - lost
    assert {it["remedy"] for it in found.about["failures"]} == {"Choose another."}
    is_lost = (deaths[["region", "age"]] == unusable).any(axis=1) & (deaths["date"] >= START)
    assert sum(it["deaths"] for it in found.about["failures"]) == deaths["deaths"][is_lost].sum()


@pytest.mark.parametrize(("kept", "member"), [(slice(2), 3), (slice(None, None, -1), 1)])
def test_shares_that_are_too_few_or_out_of_order_are_refused(deaths, kept, member):
    class Careless(SharedLevel):
        def fit_group(self, group):
            return list(super().fit_group(group))[kept]

    with pytest.raises(bm.InputError, match=f"Careless.fit_group .* member {member} of 3"):
        fit(deaths, Careless())


def test_shares_that_are_too_many_are_refused(deaths):
    class Twice(SharedLevel):
        def fit_group(self, group):
            return 2 * list(super().fit_group(group))

    with pytest.raises(bm.InputError, match="more shares than members"):
        fit(deaths, Twice())


@pytest.mark.parametrize("where", [None, {"region": "North"}])
def test_a_failure_after_the_last_share_is_not_lost(deaths, where):
    class Late(SharedLevel):
        def fit_group(self, group):
            yield from super().fit_group(group)
            raise UnusableSeries("its group did not converge.", remedy="Draw more.")

    with pytest.raises(bm.InputError, match="after its last share: its group did not converge"):
        fit(deaths, Late(), where=where)


@pytest.mark.parametrize("kept", [1, 2])
def test_a_failure_midway_costs_only_the_members_that_have_no_share_yet(deaths, kept):
    class Midway(SharedLevel):
        def fit_group(self, group):
            yield from list(super().fit_group(group))[:kept]
            raise np.linalg.LinAlgError("singular")

    with pytest.warns(bm.DataWarning, match="singular"):
        assert len(fit(deaths, Midway()).totals()) == 2 * kept


def test_the_rows_of_a_groups_strata_are_numbered_as_its_members(deaths):
    class ByPosition(SharedLevel):
        def fit_group(self, group):
            for position, history in enumerate(group.members):
                assert group.strata.loc[position].to_dict() == history.labels
            return super().fit_group(group)

    assert len(fit(deaths, ByPosition()).totals()) == 6


def define_level(data):
    import pymc as pm

    pm.Normal("level", 100, 1)


class AllButTheFirst(SharedLevel):
    """A pool of all ages of one region but the youngest."""

    sampled_at: int

    def traits(self):
        return BaselineTraits(group_key=region_of, pools_series=True)

    def group_model(self, group):
        direct = lambda rng, draws: {"level": rng.normal(100, 1, draws)}  # noqa: E731
        return PartModel(Block(define_level, {}, {}, ("level",), direct=direct), members=[1, 2])

    def fit_group(self, group):
        run = group.run_of(self.sampled_at)
        level = run.sample(self.group_model(group).block)["level"]
        yield UnusableSeries("it is too young.", remedy="Choose another.")
        yield from (Share(replace(history, shared=level), run) for history in group.members[1:])


@pytest.mark.filterwarnings("ignore::bayesmort.DataWarning", "ignore::bayesmort.SamplerWarning")
def test_a_pool_never_passes_over_the_trace_for_draws_of_its_own(deaths):
    levels = np.random.default_rng(0).normal(102, 1, (2, 100))
    posterior = xr.Dataset({"level": (("chain", "draw"), levels)})
    trace = xr.DataTree.from_dict({"posterior": posterior})
    right, wrong = (
        bm.build_model(
            deaths, AllButTheFirst(sampled_at=at), start=START, where={"region": "North"}
        )
        for at in (1, 0)
    )
    expected = bm.from_trace(right, trace).table()["expected"]
    assert expected.to_numpy() == pytest.approx(levels.mean())
    with pytest.raises(bm.InputError, match=r"run_of\(1\), so it would ignore the trace"):
        bm.from_trace(wrong, trace)


@pytest.mark.parametrize("members", [[2, 0, 1], [0, 0], [-1, 0], []])
def test_the_members_of_a_pools_model_must_ascend(members):
    with pytest.raises(bm.InputError, match="ascending"):
        PartModel(Block(print, {}, {}, ()), members=members)


def test_histories_in_the_place_of_shares_are_refused(deaths):
    class Bare(SharedLevel):
        def fit_group(self, group):
            return group.members

    with pytest.raises(bm.InputError, match="Return one Share"):
        fit(deaths, Bare())


def test_a_delay_model_is_fitted_once_to_each_of_its_groups():
    groups = []

    class Doubling(Delay):
        def traits(self):
            return DelayTraits(group_key=lambda labels: labels["region"][0])

        def fit_group(self, group):
            groups.append(list(group.strata["region"]))
            if groups[-1] == ["South"]:
                raise UnusableSeries("its register is closed.", remedy="Wait.")
            return [Share(replace(it, register=2 * it.counts)) for it in group.members]

        def nowcast(self, triangle, expected, run):
            adjusted = triangle.register[:, -1]
            counts = np.tile(adjusted, (run.draws, 1))
            return Nowcast(counts=counts, adjusted=adjusted, completeness=np.ones(len(adjusted)))

    data = bm.simulate(regions={"North": 50, "North-east": 60, "South": 70}, weeks=8)
    model = bm.Model(baseline=bm.load_model("serfling").baseline, delay=Doubling())
    with pytest.warns(bm.DataWarning, match="its register is closed"):
        table = fit(data.deaths, model, reports=data.reports, mode="frequentist").table()
    assert groups == [["North", "North-east"], ["South"]]
    assert (table["adjusted"] == 2 * table["reported"]).all()


@pytest.mark.filterwarnings("ignore::bayesmort.SamplerWarning")
def test_the_pools_of_different_groups_are_not_taken_for_one(deaths):
    class ByRegion(type(bm.load_model("pooled").baseline)):
        def traits(self):
            return replace(super().traits(), group_key=region_of)

    overrides = {"sampler.draws": 20, "sampler.chains": 1, "sampler.tune": 20}
    found = bm.estimate(deaths, ByRegion(), start=START, overrides=overrides, jobs=1).coefficients()
    numbers = found.query("term == 'pool_number'")
    assert numbers.groupby("region")["estimate"].nunique().tolist() == [1, 1]
    assert numbers["estimate"].nunique() == 2
