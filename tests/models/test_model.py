"""Model files, overrides and users' own parts."""

import dataclasses
import datetime as dt
from operator import attrgetter
from typing import ClassVar

import numpy as np
import pydantic
import pytest

import bayesmort as bm
from bayesmort.cli.options import toml_or_text
from bayesmort.models.specification import preset_names
from bayesmort.parts import Baseline, Delay, Forecast, Nowcast

TEXT = "# Modèle\n[baseline]\nyears = 5\ncutoff = 2020-03-28\n\n[delay]\nmin_completeness = 0.5\n"


@pytest.mark.parametrize("name", preset_names())
def test_every_preset_survives_being_written_out(name, tmp_path):
    model = bm.load_model(name)
    (path := tmp_path / f"{name}.toml").write_text(model.to_toml())
    assert bm.load_model(path) == model
    assert model.description


def test_a_model_is_frozen():
    model = bm.load_model()
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.name = "other"
    with pytest.raises(pydantic.ValidationError):
        model.baseline.years = 3


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_model_file_reads_the_same_however_it_was_saved(encoding, tmp_path):
    (path := tmp_path / "mine.toml").write_bytes(TEXT.replace("\n", "\r\n").encode(encoding))
    model = bm.load_model(path)
    assert (model.baseline.years, model.baseline.cutoff) == (5, dt.date(2020, 3, 28))
    assert model.delay.min_completeness == 0.5


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"baseline.yeras": 5}, "Did you mean 'years'"),
        ({"baseline.priors.trend_sdd": 1}, "Did you mean 'trend_sd'"),
        ({"years": 5}, "Did you mean 'baseline.years'"),
        ({"baseline.kind": "farington"}, "Did you mean 'farrington'"),
        ({"baseline.years": 0}, "baseline.years: input should be greater"),
        ({"baseline.years": True}, "takes a number"),
        ({"baseline.years.more": 1}, "a value, not a table"),
        ({"baseline.cutoff": 2020}, "YYYY-MM-DD"),
        ({"baseline.half_window": 25}, "periods"),
        ({"delay.min_completeness": 75}, "less than or equal to 1"),
        ({"delay.period_starts": ["2020-05-02", "2020-03-21"]}, "order of time"),
        ({"sampler.draws": 10**9}, "sampler.draws"),
        ({"format_version": 2}, "Upgrade"),
    ],
)
def test_a_bad_key_is_named_with_its_remedy(overrides, message):
    with pytest.raises(bm.InputError, match=message):
        bm.load_model("farrington", overrides)


def test_a_missing_or_broken_file_is_named(tmp_path):
    with pytest.raises(bm.InputError, match="Did you mean 'statcan-2021'"):
        bm.load_model("statcan")
    (path := tmp_path / "mine.toml").write_text("[baseline]\nyears = 4,5\n")
    with pytest.raises(bm.InputError, match=r"mine\.toml is not valid TOML.*line 2"):
        bm.load_model(path)


def test_changing_a_kind_keeps_the_cutoff_and_the_other_part():
    model = bm.load_model("statcan-2021", {"baseline.years": 6, "baseline.kind": "adaptive"})
    assert (model.baseline.kind, model.baseline.years) == ("adaptive", 6)
    assert model.baseline.cutoff == dt.date(2020, 3, 28)
    assert model.delay == bm.load_model("statcan-2021").delay


def test_too_many_draws_are_refused_before_any_are_made(data):
    with pytest.raises(bm.InputError, match=r"limit is.*sampler\.draws"):
        bm.estimate(data.deaths, {"sampler": {"chains": 64, "draws": 100_000}}, start=data.start)


class LastYear(Baseline):
    factor: float = 1.0

    def forecast(self, history, run):
        assert np.isnan(history.deaths[history.targets]).all()
        expected = self.factor * history.deaths[history.targets - 52]
        return Forecast(
            expected=expected, counts=run.rng.poisson(expected, (run.draws, len(expected)))
        )


class Doubling(Delay):
    def nowcast(self, triangle, expected, run):
        adjusted = 2 * triangle.reported
        counts = np.tile(adjusted, (run.draws, 1))
        return Nowcast(adjusted=adjusted, completeness=np.full(len(adjusted), 0.5), counts=counts)


def test_users_can_plug_in_their_own_parts(data, tmp_path):
    model = bm.Model(LastYear(), Doubling(min_completeness=0))
    fit = bm.estimate(
        data.deaths, model, overrides={"baseline.factor": 3}, reports=data.reports, start=data.start
    )
    fit.save(tmp_path / "fit.nc")
    table = bm.load(tmp_path / "fit.nc").table()
    year_before = data.deaths.set_index("date").loc[lambda t: t["region"] == table["region"][0]]
    assert table["expected"][0] == 3 * year_before.loc["2019-01-05", "deaths"]
    np.testing.assert_allclose(table["adjusted"], 2 * table["reported"])
    assert table["low_completeness"].all()


@pytest.mark.parametrize(
    ("key", "typed", "value"),
    [
        ("delay.period_starts", "2020-05-02", (dt.date(2020, 5, 2),)),
        (
            "delay.period_starts",
            "2020-03-21, 2020-05-02",
            (dt.date(2020, 3, 21), dt.date(2020, 5, 2)),
        ),
        ("delay.period_starts", "none", ()),
        ("delay.first_week", "none", None),
        ("baseline.cutoff", "None", "none"),
        ("baseline.trend", "False", False),
    ],
)
def test_values_are_read_as_people_type_them(key, typed, value):
    model = bm.load_model("statcan-2021", {key: toml_or_text(typed)})
    assert attrgetter(key)(model) == value


class Wrapped(Baseline):
    def forecast(self, history, run):
        serfling = bm.load_model("serfling", {"baseline.population_offset": True}).baseline
        return serfling.forecast(history, run)


class PerHead(LastYear):
    population_offset: ClassVar[bool] = True


@pytest.mark.parametrize("baseline", [Wrapped(), PerHead()])
def test_a_population_that_a_users_baseline_needs_is_never_dropped(data, baseline):
    with pytest.raises(bm.InputError, match="no population"):
        bm.estimate(data.deaths.drop(columns="population"), baseline, start=data.start)
