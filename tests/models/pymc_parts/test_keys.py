"""A function's keys, its journey to other processes, and model files of Python."""

import pickle
import subprocess
import sys
import tomllib

import pytest

import bayesmort as bm
from bayesmort.models.specification import PLAIN_SOURCE, is_built_in
from tests.manual.pages import ROOT, blocks
from tests.models.pymc_parts.examples import exponential, flat

FILE = """
import pymc as pm
import bayesmort as bm

CENTRE = 5.5

@bm.pymc_baseline(years=3)
def level_only(data, sd=1):
    mean = pm.math.exp(pm.Normal("level", CENTRE, sd))
    pm.Poisson("deaths", mean, observed=data.deaths)
    pm.Poisson("expected", mean, dims="date")

if __name__ == "__main__":
    raise SystemExit("run as a script")
"""


def test_keyword_arguments_are_keys_beside_the_shared_ones():
    model = bm.load_model(flat, {"baseline.level_sd": 0.5, "baseline.cutoff": "2019-06-01"})
    assert model.name == "flat"
    assert model.baseline.arguments() == {"level_sd": 0.5, "centre": 5.0}
    assert tomllib.loads(model.to_toml())["baseline"]["level_sd"] == 0.5
    assert "level_sd = 0.5" in model.baseline.describe("bayesian")
    assert flat(centre=4)(years=3).model_dump() == flat(years=3, centre=4).model_dump()
    assert flat.centre == 5


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"baseline.level_sdd": 1}, "Did you mean 'level_sd'"),
        ({"baseline.centre": "high"}, "baseline.centre"),
        ({"baseline.years": -1}, "baseline.years"),
        ({"delay.window": 0}, "delay.window"),
    ],
)
def test_a_wrong_key_is_named(overrides, words):
    model = bm.Model(baseline=flat(years=3), delay=exponential(window=4))
    with pytest.raises(bm.InputError, match=words):
        bm.load_model(model, overrides)


def test_the_limits_of_a_shared_key_hold_when_it_has_a_new_default():
    for key, value in (("baseline.years", 0), ("delay.window", 0), ("delay.linked", 0)):
        with pytest.raises(bm.InputError, match=key):
            bm.load_model("plain", {key: value})


def test_a_default_can_be_unset_and_stays_so():
    model = bm.load_model("plain", {"baseline.years": "none", "delay.window": "none"})
    again = bm.load_model(model, {"sampler.draws": 50})
    assert (again.baseline.years, again.delay.window) == (None, None)


def test_an_argument_named_like_a_shared_key_is_that_key():
    part = bm.pymc_baseline(lambda data, years=3: None)
    assert (part.years, part(years=4).arguments()) == (3, {"years": 4})


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda: None, "take the data first"),
        (lambda data, sd: None, "'sd' is a key, so give it a default"),
        (lambda data, forecast=1: None, "cannot be called 'forecast'"),
        ("mine", "takes a function"),
    ],
)
def test_a_function_that_cannot_be_a_part_is_refused(function, words):
    with pytest.raises(bm.InputError, match=words):
        bm.pymc_baseline(function)


def test_a_function_named_like_a_preset_does_not_pass_for_it():
    def serfling(data):
        pass

    part = bm.pymc_baseline(serfling)
    assert not is_built_in(part)
    with pytest.raises(bm.InputError, match=r"unknown baseline\.kind"):
        bm.load_model(tomllib.loads(bm.load_model(part).to_toml()))


def test_a_part_from_a_file_is_pickled_whole(tmp_path):
    (path := tmp_path / "mine.py").write_text(FILE)
    pickled = pickle.dumps(bm.load_model(path, {"baseline.sd": 0.25}))
    path.unlink()
    part = pickle.loads(pickled).baseline
    assert (part.sd, part.years, part.function.__globals__["CENTRE"]) == (0.25, 3, 5.5)
    assert "def level_only" in part.traits().source


def test_the_preset_is_still_built_in_when_it_has_been_pickled():
    model = pickle.loads(pickle.dumps(bm.load_model("plain")))
    assert is_built_in(model.baseline) and is_built_in(model.delay)


def test_a_file_gives_its_part_its_name_and_its_text(tmp_path):
    (path := tmp_path / "my model.py").write_text(FILE)
    model = bm.load_model(str(path), {"delay.min_completeness": 0.5})
    assert (model.name, model.baseline.kind) == ("my model", "level_only")
    assert (model.delay.kind, model.source_text()) == ("brookmeyer", FILE)


def test_a_model_in_the_file_chooses_among_its_parts(tmp_path):
    (path := tmp_path / "two.py").write_text(FILE + "wide = level_only(sd=3)\n")
    with pytest.raises(bm.InputError, match="more than one baseline: level_only, wide"):
        bm.load_model(path)
    path.write_text(FILE + "wide = level_only(sd=3)\nmodel = bm.Model(baseline=wide)\n")
    assert bm.load_model(path).baseline.sd == 3
    path.write_text(FILE + "model = level_only(sd=4)\n")
    assert bm.load_model(path).baseline.sd == 4


def test_the_advice_on_two_baselines_keeps_the_files_delay_model(tmp_path):
    text = PLAIN_SOURCE.read_text("utf-8") + "other = plain_baseline(seasons=6)\n"
    (path := tmp_path / "two.py").write_text(text)
    with pytest.raises(bm.InputError) as caught:
        bm.load_model(path)
    path.write_text(text + str(caught.value).split("such as ")[1].rstrip("."))
    assert bm.load_model(path).delay.kind == "plain_delay"


def test_a_file_may_import_a_module_beside_it(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "shared_priors.py").write_text("SD = 7\n")
    text = FILE + "from shared_priors import SD\nmodel = level_only(sd=SD)\n"
    (path := tmp_path / "mine.py").write_text(text)
    assert bm.load_model(path).baseline.sd == 7


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x = 1\n", "defines no model"),
        ("x = 1\ndef f(:\n", r"mine\.py, line 2"),
        ("x = 1\n\nimport no_such_package\n", r"mine\.py, line 3: ModuleNotFoundError"),
        ("raise SystemExit(3)\n", r"mine\.py, line 1: SystemExit"),
    ],
)
def test_a_faulty_file_is_named_with_its_line(text, words, tmp_path):
    (path := tmp_path / "mine.py").write_text(text)
    with pytest.raises(bm.InputError, match=words):
        bm.load_model(path)


def test_the_printed_source_is_a_model_file_with_the_presets_keys(cli, tmp_path):
    printed = cli("models", "plain", "--source")
    (path := tmp_path / "copy.py").write_text(printed.out)
    copy, preset = bm.load_model(path), bm.load_model("plain")
    for table in ("baseline", "delay"):
        own, ours = (getattr(it, table).model_dump(exclude={"kind"}) for it in (copy, preset))
        assert own == ours
    assert "seasons = 6" in cli("models", path, "--set", "baseline.seasons=6").out
    assert "only plain" in cli("models", "farrington", "--source").err


def test_listing_the_presets_and_naming_the_decorators_import_no_pymc():
    code = (
        "import sys, bayesmort as bm; bm.pymc_baseline\n"
        "from bayesmort.cli.commands.models import command\n"
        "command(); command('plain', source=True); sys.exit('pymc' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).returncode == 0


def test_the_page_of_plain_shows_its_code():
    shown = "\n\n".join(block.text for block in blocks(ROOT / "docs/explanation/plain.md"))
    assert shown == PLAIN_SOURCE.read_text("utf-8").split("\n\n", 1)[1]
