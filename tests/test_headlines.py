"""The README's figures are those of the validation and performance pages."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
README, VALIDATION, PERFORMANCE = (
    (ROOT / name).read_text("utf-8")
    for name in ("README.md", "docs/validation.md", "docs/performance.md")
)
# The start of a headline's row, and the table, register and column that it comes from.
HEADLINES = [
    ("Canadian yearly totals", "canada", "", "Totals"),
    ("US weekly nowcasts", "development", "US", "95%"),
    ("Eurostat weekly nowcasts", "development", "Eurostat", "95%"),
    ("English daily nowcasts", "held-out", "England", "95%"),
    ("Totals of nowcasts in five", "development", "Other Eurostat", "Totals, 95%"),
    ("Totals of nowcasts in Ontario", "development", "Ontario", "Totals, 95%"),
]


def rows_after(marker, page):
    lines = re.search(rf"{re.escape(marker)}\n((?:\|.*\n)+)", page)[1].splitlines()
    names, _, *rows = ([cell.strip() for cell in line.strip("|").split("|")] for line in lines)
    return [dict(zip(names, row, strict=True)) for row in rows]


@pytest.mark.parametrize(("start", "table", "register", "column"), HEADLINES)
def test_a_coverage_is_the_measured_one(start, table, register, column):
    measured, name = {}, ""
    for row in rows_after(f"<!-- {table} -->", VALIDATION):
        if (name := row.get("Register") or name).startswith(register):
            measured[row["Model"]] = float(row[column])
    headlines = rows_after("<!-- headlines -->", README)
    assert len(headlines) == len(HEADLINES)
    (shown,) = (list(it.values()) for it in headlines if next(iter(it.values())).startswith(start))
    expected = [measured[model] for model in ("Paper", "`farrington`", "`adaptive`")]
    assert [float(cell.rstrip("%")) for cell in shown[1:4]] == pytest.approx(expected, abs=0.5)
    assert shown[4] == ("No" if table == "held-out" else "Yes")


def test_the_weakest_nowcast_is_among_the_headlines():
    tables = (rows_after(f"<!-- {it} -->", VALIDATION) for it in ("development", "held-out"))
    ours = [row for table in tables for row in table if row["Model"].startswith("`")]
    weakest = min(float(row[it]) for row in ours for it in ("95%", "Totals, 95%"))
    assert f"| {weakest:.0f}% |" in README


def test_the_agreement_and_the_speed_are_the_measured_ones():
    prose = " ".join(README.split())
    with_r = float(re.search(r"Expected deaths within (\S+) and", VALIDATION)[1])
    assert with_r <= 1e-6 * int(re.search(r"to (\d+) parts in a million", prose)[1]) < with_r + 1e-6
    assert f"to {float(re.search(r'CAN ([0-9.]+)%', VALIDATION)[1]):.1f}% for Canada" in prose
    ours, theirs = re.search(r"takes (\d+) s on two cores, .*? take (\d+) s on one", prose).groups()
    assert re.search(rf"Whole Bayesian command.*\| {ours} s \|", PERFORMANCE)
    assert f"**{theirs} s on one core**" in PERFORMANCE
