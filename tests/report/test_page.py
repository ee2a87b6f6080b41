import hashlib
import re
import subprocess
import sys
from dataclasses import replace
from html import unescape

import numpy as np
import pytest

import bayesmort as bm
from bayesmort.errors import InputError
from bayesmort.parts import Labelled
from bayesmort.report import wording
from bayesmort.results.fit import view_of


@pytest.fixture
def read(tmp_path):
    def text_of(fit, name):
        fit.report(tmp_path / "report.html")
        page = (tmp_path / "report.html").read_text(encoding="utf-8")
        inside = re.search(rf'<(\w+) id="{name}">(.*?)</\1>', page, re.DOTALL)[2]
        return " ".join(unescape(re.sub("<.*?>", " ", inside)).split())

    return text_of


@pytest.mark.parametrize(
    ("excess", "lower", "upper", "said"),
    [
        (
            1200.4,
            900,
            1500,
            "had an estimated 1,200 more deaths than expected (95% interval 900 to",
        ),
        (-373, -559, -183, "373 fewer deaths than expected (95% interval 183 to 559 fewer)"),
        (-49, -245, 140, "49 fewer deaths than expected (95% interval 245 fewer to 140 more)"),
        (76, -74, 224, "had no clear excess or deficit"),
        (5, 0, 9, "had no clear excess or deficit"),
        (1, 0.3, 2, "1 more death than expected (95% interval 0.3 to 2)"),
    ],
)
def test_the_finding_follows_the_sign_of_the_interval(gappy, excess, lower, upper, said):
    total = {"periods": 38, "excess": excess, "excess_lower": lower, "excess_upper": upper}
    sentence = wording.finding(view := view_of(gappy), ["Here", "all ages"], total, view.counted[0])
    assert sentence.startswith("Here (all ages) had") and said in sentence
    assert "38 of the 40 weeks ending 4 January to 3 October 2020" in sentence


def test_the_headline_is_the_fitted_total_and_never_a_sum(read, many, delayed):
    whole = many.select(region="Total", sex="Both sexes").totals()["excess"].item()
    assert read(many, "finding").startswith("Both sexes (Total) had")
    assert f" {abs(round(whole)):,} " in read(many, "finding")
    assert read(many, "scope").startswith("This is the broadest of 33 series.")
    largest = delayed.totals().nlargest(1, "expected").iloc[0]
    said = f"{largest['region']} had an estimated {round(largest['excess']):,} more deaths"
    assert read(delayed, "finding").startswith(said)
    assert f"the {largest['periods']} weeks" in read(delayed, "finding")
    assert "not their sum" in read(delayed, "scope")


def test_cautions_stand_beside_the_finding(read, gappy, delayed):
    assert "Left out: 2 weeks without a count." in read(gappy, "cautions")
    assert "assumes independent weeks" in read(gappy, "cautions")
    said = read(delayed, "cautions")
    assert "withheld as incomplete" in said and "of low completeness" in said
    assert "independent" not in said


def test_months_and_sums(read, monthly, delayed):
    assert re.fullmatch(
        r"There were an estimated [\d,]+ fewer deaths .* in the 12 months from January to "
        r"December 2020\.",
        read(monthly, "finding"),
    )
    assert "summed over region" in read(delayed.sum("region"), "methods")


def test_a_fit_without_any_count_claims_nothing(read, simulated, estimate):
    fit = estimate(simulated.deaths, start="2020-10-10", end="2020-10-17")
    assert read(fit, "finding").startswith("There is no estimate")
    assert read(fit, "scope") == "None of the 3 series has an estimate."


def test_every_series_left_out_is_named(read, many):
    assert re.findall(r"[\w ]+ / Region A", read(many, "left-out")) == [
        " Males / Region A",
        " Females / Region A",
        " Both sexes / Region A",
    ]


def test_doubtful_sampling_reaches_the_top(read, delayed):
    assert read(delayed, "diagnostics").startswith("Sampler diagnostics Sampling is sound.")
    record = delayed._record
    checks = record.groups["diagnostics"] | {
        "healthy": Labelled(("series",), np.zeros(3, bool)),
        "r_hat": Labelled(("series",), np.array([1.0, 1.25, 1.0])),
    }
    doubtful = bm.Fit(replace(record, groups=record.groups | {"diagnostics": checks}))
    assert "Sampling is doubtful" in read(doubtful, "cautions")
    assert re.search(r"doubtful in 3 of 3 .* R-hat is 1\.250", read(doubtful, "diagnostics"))


def test_methods_follow_the_specification_and_name_the_inputs(read, simulated, estimate, tmp_path):
    source = tmp_path / "deaths.csv"
    simulated.deaths.to_csv(source, index=False)
    fit = estimate(source, {"baseline.years": 5}, start="2020-09-05", seed=77, level=0.9)
    methods = read(fit, "methods")
    checksum = hashlib.sha256(source.read_bytes()).hexdigest()
    for fact in (
        "previous 5 years",
        "seed 77",
        "90% interval",
        checksum,
        f"numpy {np.__version__}",
    ):
        assert fact in methods


def test_the_command_rebuilds_the_same_page_without_matplotlib(delayed, tmp_path):
    delayed.save(tmp_path / "fit.nc")
    delayed.report(tmp_path / "direct.html")
    script = (
        "import atexit, sys; from bayesmort.cli.app import main;"
        "atexit.register(lambda: print({'matplotlib', 'pymc'} & set(sys.modules))); main()"
    )
    command = [sys.executable, "-c", script, "report", tmp_path / "fit.nc"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert done.stdout.endswith("set()\n")
    assert (tmp_path / "report.html").read_bytes() == (tmp_path / "direct.html").read_bytes()


def test_the_command_takes_a_file_or_a_folder_and_spares_other_files(cli, many, tmp_path):
    saved = tmp_path / "fit.nc"
    many.select(sex="Males", region=["Total", "Region B"]).save(saved)
    assert cli("report", saved, "--out", tmp_path / "new").code == 0
    assert "Males (Total)" in (tmp_path / "new/report.html").read_text(encoding="utf-8")
    part = ["--where", "region=Region B"]
    assert cli("report", saved, *part, "--out", tmp_path / "b.html").code == 0
    assert "Males (Total)" not in (tmp_path / "b.html").read_text(encoding="utf-8")
    before = saved.read_bytes()
    for arguments in ([saved, "--out", saved], [saved, *part], [tmp_path / "none.nc"]):
        assert cli("report", *arguments).code == 2
    assert saved.read_bytes() == before and not (tmp_path / "report.html").exists()


def test_a_failed_write_leaves_the_earlier_report(gappy, tmp_path, monkeypatch):
    target = tmp_path / "report.html"
    target.write_text("earlier")

    def fill_the_disk(path, text, **options):
        path.write_bytes(text[:50].encode())
        raise OSError(28, "full")

    monkeypatch.setattr(type(target), "write_text", fill_the_disk)
    with pytest.raises(InputError, match="No space left"):
        gappy.report(target)
    assert target.read_text() == "earlier" and list(tmp_path.iterdir()) == [target]
