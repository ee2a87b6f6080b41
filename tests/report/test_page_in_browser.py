import pytest

from bayesmort.report.pages import payload
from bayesmort.report.wording import number

pytestmark = pytest.mark.slow


@pytest.fixture
def visit(browser, tmp_path):
    """Open a fit's report, and fail on any console message, script error or further request."""
    faults, contexts = [], []

    def open_report(fit, width=1200, script=True):
        path = tmp_path / "report.html"
        fit.report(path)
        size = {"width": width, "height": 800}
        contexts.append(
            browser.new_context(viewport=size, java_script_enabled=script, offline=True)
        )
        page = contexts[-1].new_page()
        page.on("console", lambda message: faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(error))
        page.on("request", lambda sent: sent.url.startswith(path.as_uri()) or faults.append(sent))
        page.goto(path.as_uri())
        return page

    yield open_report
    for context in contexts:
        context.close()
    assert not faults


def readout_at(page, chart, place):
    picture = page.locator("figure > svg").nth(chart)
    dot = picture.locator("circle").nth(place).bounding_box()
    box = picture.bounding_box()
    picture.hover(position={"x": dot["x"] - box["x"] + dot["width"] / 2, "y": 20})
    return page.locator(".readout").nth(chart).inner_text()


@pytest.mark.parametrize("name", ["delayed", "gappy", "monthly", "many", "awkward"])
def test_nothing_overflows_a_phone(visit, request, name):
    page = visit(request.getfixturevalue(name), width=320)
    page.evaluate("document.querySelectorAll('details').forEach(part => part.open = true)")
    assert page.locator("figure > svg").count() == (4 if name == "delayed" else 3)
    assert page.evaluate("document.documentElement.scrollWidth") == 320


def test_a_picked_series_shows_its_own_figures(visit, delayed):
    page = visit(delayed)
    page.get_by_label("region", exact=True).select_option("Simulated coast")
    coast = delayed.select(region="Simulated coast")
    assert page.inner_text("#chosen").startswith("Simulated coast had")
    table, running = coast.table(), coast.cumulative()
    digits = 0 if table["expected"].max() >= 100 else 1
    shown = page.locator("#values tbody td:nth-child(2)").all_text_contents()
    assert [float(cell.replace("−", "-").replace("–", "nan")) for cell in shown] == pytest.approx(
        table["excess"].tolist(), abs=0.501 / 10**digits, nan_ok=True
    )
    for chart, rows in ((0, table), (2, running)):
        row = rows.iloc[16]
        figures = [number(row[f"excess{part}"], digits) for part in ("", "_lower", "_upper")]
        readout = readout_at(page, chart, 16)
        assert readout.startswith(f"{row['date']:%Y-%m-%d}")
        assert "{} ({} to {})".format(*figures) in readout
    first = page.locator("figure > svg").first
    low = table["released"] & table["low_completeness"]
    assert first.locator(".status-2").count() == low.sum() > 0
    assert first.locator(".status-3").count() == 1
    page.reload()
    assert page.inner_text("#chosen").startswith("Simulated coast had")


def test_a_large_table_filters_sorts_and_links(visit, many, monkeypatch):
    monkeypatch.setattr(payload, "_MOST_BANDS", 5)
    page = visit(many)
    page.fill("#filter", "males")
    assert page.inner_text("#matches") == "11 of 33 series"
    page.get_by_role("button", name="Excess").click()
    ranked = many.select(sex="Males").totals().sort_values("excess", ascending=False)
    shown = page.locator("#totals tbody tr:visible .excess").all_text_contents()
    assert shown == [number(value) for value in ranked["excess"]]
    page.get_by_role("link", name="Males / Region C", exact=True).click()
    page.wait_for_selector("#chosen:has-text('Males (Region C) had')")
    assert page.locator("figure > svg").nth(2).locator(".band").count() == 0
    page.get_by_label("sex", exact=True).select_option("Both sexes")
    assert page.inner_text("#chosen").startswith("Both sexes (Region C) had")
    assert page.locator("figure > svg").nth(2).locator(".band").count() == 1


def test_labels_stay_text(visit, awkward):
    page = visit(awkward)
    (stratum,) = awkward.strata
    labels = awkward.strata[stratum].tolist()
    assert sorted(page.locator("#totals tbody th").all_text_contents()) == sorted(labels)
    for index, label in enumerate(labels):
        page.get_by_label(stratum, exact=True).select_option(index=index)
        assert page.text_content("#chosen").startswith(label)
    assert page.evaluate("window.ran") is None and page.locator("img, b").count() == 0


def test_without_a_script_the_finding_totals_and_a_chart_remain(visit, delayed):
    page = visit(delayed, script=False)
    assert "more deaths than expected" in page.inner_text("#finding")
    assert page.locator("#totals tbody tr:visible").count() == 3
    headline = delayed.totals().nlargest(1, "expected")["periods"].item()
    assert (
        page.locator(".outline circle").count()
        == page.locator(".outline .band").count()
        == headline
    )
    assert page.locator(".outline .status-3").count() == 40 - headline
