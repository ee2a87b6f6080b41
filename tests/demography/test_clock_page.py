import datetime as dt

import pandas as pd
import pytest

import bayesmort as bm

YEAR = 365.2422 * 86_400
NOON = dt.datetime(2022, 3, 1, 17, tzinfo=dt.UTC)

pytestmark = pytest.mark.slow


@pytest.fixture
def visit(browser):
    """Open a page at noon in Toronto, and fail on a script error or a request for another file."""
    context = browser.new_context(timezone_id="America/Toronto")
    page, faults = context.new_page(), []
    page.on("pageerror", faults.append)
    page.on("console", faults.append)
    page.on("request", lambda sent: sent.is_navigation_request() or faults.append(sent.url))
    page.clock.install(time=NOON - dt.timedelta(hours=1))
    page.clock.pause_at(NOON)

    def visit(path):
        page.goto(path.as_uri())
        return page

    yield visit
    context.close()
    assert not faults


def cells(page, cause):
    return page.locator("#causes tbody tr", has_text=cause).locator("td").all_inner_texts()


def counts(deaths, today, days):
    return [f"{int(deaths * seconds / YEAR):,}" for seconds in (today, today + days * 86_400)]


def test_the_page_ticks_and_follows_its_selectors(clock_tables, cli, visit, tmp_path):
    for name, table in zip(("deaths", "population"), clock_tables, strict=True):
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    files = ("--deaths", tmp_path / "deaths.csv", "--population", tmp_path / "population.csv")
    assert cli("clock", *files, "--out", tmp_path).code == 0
    assert pd.read_csv(tmp_path / "clock.csv")["projected"][0] == pytest.approx(31_000)
    page = visit(tmp_path / "clock.html")
    assert "illustrative" in page.inner_text("#caveat")
    assert page.is_hidden("#stale")
    assert cells(page, "Cancers")[:3] == ["42", "5,050", "16\xa0min 58\xa0s"]
    headline = [page.inner_text("#today"), page.inner_text("#year")]
    assert headline == counts(31_000 + 1.05 * 46_221, 43_200, 59)
    assert page.locator("#plots svg").count() == 4
    assert page.locator("#plots svg").first.locator("circle").count() == 10
    assert "There were 76,221" in page.inner_text("#verdict")

    page.clock.fast_forward("01:00:00")
    assert cells(page, "Cancers")[:2] == counts(31_000, 46_800, 59)
    page.get_by_label("Sex", exact=True).select_option("Males")
    page.get_by_label("Age", exact=True).select_option("65 years and over")
    assert cells(page, "Cancers")[:2] == counts(6 * 31_000, 46_800, 59)

    page.clock.pause_at(dt.datetime(2023, 1, 1, 5, 0, 2, tzinfo=dt.UTC))
    page.clock.run_for(1000)
    assert cells(page, "Cancers")[:2] == ["0", "0"]
    assert page.inner_text("#this-year") == "2023"
    assert page.is_visible("#stale")
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_labels_stay_text_and_a_missing_backtest_is_said(clock_tables, visit, tmp_path):
    label = "</script><img src=x onerror=console.log(1)>{{ 7 * 7 }}"
    deaths, people = (table.query("year > 2010").assign(**{label: label}) for table in clock_tables)
    with pytest.warns(bm.DataWarning, match="no backtest"):
        bm.clock(deaths.replace({"Vanishing": label}), people).to_html(tmp_path / "clock.html")
    page = visit(tmp_path / "clock.html")
    assert label in page.locator("#causes tbody th").all_inner_texts()
    assert page.locator("img").count() == 0
    assert "do not reach back" in page.inner_text("#verdict")
