"""Messages agree with their counts."""

import pytest

import bayesmort as bm
from bayesmort.errors import counted


@pytest.mark.parametrize(
    ("plural", "singular"),
    [
        ("periods are withheld.", "period is withheld."),
        ("weeks 53 take the level of week 52.", "week 53 takes the level of week 52."),
        ("entries of x lie outside and were unused.", "entry of x lies outside and was unused."),
        ("series have gaps, so they have no counts.", "series has gaps, so it has no counts."),
        ("cases are left out; their scores were lost.", "case is left out; its scores were lost."),
    ],
)
def test_a_sentence_is_put_in_the_singular_for_one(plural, singular):
    assert (counted(1, plural), counted(1200, plural)) == (f"1 {singular}", f"1,200 {plural}")


def test_a_fit_and_its_report_say_one_period(tmp_path):
    data = bm.simulate(regions={"Simulated town": 300}, weeks=12, mean_delay=0.6)
    keys = {"baseline.years": 1, "baseline.half_window": 1, "baseline.periods": 1}
    fit = bm.estimate(data.deaths, reports=data.reports, start=data.start, mode="frequentist")
    assert "1 period is withheld" in repr(fit)
    fit.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "1 period is withheld" in page and " 1 periods" not in page
    said = bm.load_model("farrington", keys).baseline.describe("bayesian")
    assert "1 year, with 1 seasonal level (the week's own spanning ±1 week)" in said


def test_words_that_are_not_known_are_left_alone():
    assert counted(1, "Christmas weeks were dropped.") == "1 Christmas week was dropped."
    for text in ("series uses its previous years as is.", "weeks fall in a heatwave; they were."):
        assert counted(1, text) == f"1 {text}"
