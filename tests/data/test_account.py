"""The account of deaths from a table's cells to the panel: each item's figure, and the check."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.data import account, history, panel, read, releases
from bayesmort.data.account import INPUT, UnbalancedAccount
from bayesmort.data.apply import labels, selection
from bayesmort.data.panel import build_panel
from bayesmort.data.publishers import statcan
from bayesmort.data.rows import MOST_NAMED_SERIES, Rows
from bayesmort.data.summary import describe
from bayesmort.data.table import Table
from bayesmort.data.validate import cleaning, triangles

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.errors.DataWarning")

WEEKS = pd.date_range("2020-02-01", periods=10, freq="7D")


def items(holder):
    """Return the deaths under each item of a table's or a panel's account, negative if out."""
    entries = holder.attrs["bayesmort"]["account"] if hasattr(holder, "attrs") else holder.account
    assert json.loads(json.dumps(entries)) == entries
    found = {}
    for entry in entries:
        found[entry["item"]] = found.get(entry["item"], 0) + account.balance([entry])
    return pytest.approx(found)


def weekly(**regions):
    """Return ten weeks of a constant count in each region. By default they hold 1,100 deaths."""
    regions = regions or {"North": 100, "South": 10}
    parts = (
        pd.DataFrame({"region": name, "date": WEEKS, "deaths": it}) for name, it in regions.items()
    )
    return pd.concat(parts, ignore_index=True)


def with_rows(table, *rows):
    extra = pd.DataFrame(rows, columns=table.columns)
    return pd.concat([table.astype(str), extra.astype(str)], ignore_index=True)


def daily(start="2020-02-02", days=28):
    return pd.DataFrame({"date": pd.date_range(start, periods=days), "deaths": 10.0})


def snapshots():
    """Return four weeks that each count 60 deaths at first and 100 from a week later."""
    rows = [
        (WEEKS[week], WEEKS[taken] + pd.Timedelta(days=3), 60 if taken == week else 100)
        for week in range(4)
        for taken in range(week, 4)
    ]
    return pd.DataFrame(rows, columns=["date", "as_of", "deaths"])


def numbered(deaths):
    return pd.DataFrame({"year": 2019, "week": range(1, len(deaths) + 1), "deaths": deaths})


UNKNOWN_WEEK = with_rows(numbered([100] * 8), (2019, 99, 40))
REPEATED = with_rows(weekly(), ("North", "2020-02-08", 7))
AGES = pd.concat(
    [
        weekly(**{"0-64": 30, "65+": 70}).query("date < '2020-03-07'"),
        weekly(**{"0-64": 30, "65-84": 45, "85+": 25}).query("date >= '2020-03-07'"),
    ],
    ignore_index=True,
).rename(columns={"region": "age"})

READINGS = {
    "plain": (weekly(), {}, {INPUT: 1100}),
    "selected": (weekly(), {"where": {"region": "South"}}, {INPUT: 1100, account.FILTERED: -1000}),
    "since": (weekly(), {"since": "2020-02-15"}, {INPUT: 1100, account.OUTSIDE_DATES: -220}),
    "total row": (
        with_rows(weekly(), ("", "Total", 1100)),
        {},
        {INPUT: 2200, account.TOTAL_OF_OTHERS: -1100},
    ),
    "undated": (
        with_rows(weekly(), ("North", "", 7)),
        {"invalid": "drop"},
        {INPUT: 1107, account.UNKNOWN_DATE: -7},
    ),
    "unknown week": (UNKNOWN_WEEK, {"weeks": "iso"}, {INPUT: 840, account.UNKNOWN_DATE: -40}),
    "spread": (
        UNKNOWN_WEEK,
        {"weeks": "iso", "unknown": "spread"},
        {INPUT: 840, account.UNKNOWN_DATE: -40, account.SPREAD: 40},
    ),
    "copy": (
        with_rows(weekly(), ("South", "2020-02-08", 10)),
        {},
        {INPUT: 1110, account.DUPLICATE: -10},
    ),
    "last of two": (REPEATED, {"duplicates": "last"}, {INPUT: 1107, account.DUPLICATE: -100}),
    "sum of two": (REPEATED, {"duplicates": "sum"}, {INPUT: 1107}),
    "sum with a blank": (
        with_rows(weekly(), ("North", "2020-02-08", "..")),
        {"duplicates": "sum"},
        {INPUT: 1100, account.BLANK_PART: -100},
    ),
    "partial weeks": (daily("2020-01-30", 33), {}, {INPUT: 330, account.PARTIAL_PERIOD: -50}),
    "absent day": (daily().drop(9), {}, {INPUT: 270, account.BLANK_PART: -60}),
    "blank day": (
        with_rows(daily().drop(9), ("2020-02-11", "")),
        {},
        {INPUT: 270, account.BLANK_PART: -60},
    ),
    "suppressed day": (
        with_rows(daily().drop(9), ("2020-02-11", "<5")),
        {},
        {INPUT: 270, account.SUPPRESSED_PART: -60},
    ),
    "months from weeks": (
        weekly(North=70),
        {"frequency": "monthly"},
        {INPUT: 700, account.PARTIAL_PERIOD: -100},
    ),
    "running totals": (
        numbered([10, 20, np.nan, 40, 35, 50]),
        {"weeks": "iso", "running": "year"},
        {INPUT: 155, account.EARLIER_COUNT: -105, account.UNKNOWN_DATE: -20}
        | {account.FALLING_TOTAL: 5},
    ),
    "snapshots": (snapshots(), {}, {INPUT: 840, account.EARLIER_COUNT: -480}),
    "as of": (
        snapshots(),
        {"as_of": "2020-02-20"},
        {INPUT: 840, account.AFTER_AS_OF: -360, account.EARLIER_COUNT: -220},
    ),
    "early report": (
        with_rows(snapshots(), ("2020-02-22", "2020-02-04", 9)),
        {"invalid": "drop"},
        {INPUT: 849, account.BEFORE_THE_DEATH: -9, account.EARLIER_COUNT: -480},
    ),
    "wider ages": (AGES, {}, {INPUT: 1000, account.WIDER_AGES: 350}),
    "chosen ages": (
        AGES,
        {"where": {"age": "65+"}},
        {INPUT: 1000, account.WIDER_AGES: 350, account.FILTERED: -650},
    ),
    "wide": (
        pd.DataFrame({"date": WEEKS, "Males": 60, "Females": 40}),
        {"where": {"sex": "Males"}},
        {INPUT: 1000, account.FILTERED: -400},
    ),
    "total column": (
        pd.DataFrame(
            {"region": ["North", "South"]}
            | {f"{day:%Y-%m-%d}": [100, 10] for day in WEEKS}
            | {"Total": [1000, 100]}
        ),
        {"where": {"region": "North"}},
        {INPUT: 2200, account.FILTERED: -100, account.TOTAL_OF_OTHERS: -1100},
    ),
    "records": (
        weekly().loc[np.repeat(range(20), 3), ["region", "date"]],
        {"counts": "records", "where": {"region": "North"}},
        {INPUT: 60, account.FILTERED: -30},
    ),
    "other measures": (
        weekly(Deaths=100, Population=9e9, Rate=1.1).rename(columns={"region": "measure"}),
        {"where": {"measure": "Deaths"}},
        {INPUT: 1000},
    ),
    "CDC": (
        weekly(**{"Unweighted": 100, "Predicted (weighted)": 110}).set_axis(
            ["Type", "Week Ending Date", "Observed Number"], axis=1
        ),
        {},
        {INPUT: 2100, account.OTHER_VERSION: -1100},
    ),
    "Statistics Canada": (
        weekly(**{"Number of deaths": 10, "Expected number of deaths": 9})
        .set_axis(["Characteristics", "REF_DATE", "VALUE"], axis=1)
        .assign(GEO="Canada", SCALAR_FACTOR="tens"),
        {},
        {INPUT: 1000},
    ),
    "frequencies": (
        pd.DataFrame(
            {"country": list("AABB"), "year": 2020, "time": [5, 6, 5, 6], "deaths": [7, 7, 30, 30]}
            | {"time_unit": ["weekly", "weekly", "monthly", "monthly"]}
        ),
        {"frequency": "weekly"},
        {INPUT: 74, account.OTHER_FREQUENCY: -60},
    ),
}


@pytest.mark.parametrize(("table", "options", "expected"), READINGS.values(), ids=READINGS)
def test_each_rule_enters_its_own_deaths(table, options, expected):
    deaths = bm.read_deaths(table, **options)
    assert items(deaths) == expected
    assert items(bm.read_deaths(deaths)) == expected
    assert items(build_panel(deaths)) == expected
    for note in deaths.attrs["bayesmort"]["notes"]:
        assert note["code"]
        assert note["remedy"] or not note["warn"]


@pytest.mark.parametrize(
    "cell",
    ["ask Ann", "-999", "1e300", "1e999", "9" * 400, "-", "1,2,3", "\ud800", b"\xff", 10**400, 1j],
    ids=lambda cell: ascii(cell)[:10],
)
def test_a_cell_outside_the_selection_may_hold_anything(cell):
    table = weekly().astype({"deaths": object})
    clean = bm.read_deaths(table, where={"region": "North"})
    table.loc[15, "deaths"] = cell
    deaths = bm.read_deaths(table, where={"region": "North"})
    assert items(deaths) == {INPUT: 1090, account.FILTERED: -90}
    assert deaths.attrs["bayesmort"]["notes"] == clean.attrs["bayesmort"]["notes"]


def test_the_selection_settles_the_decimal_mark():
    table = weekly(North="1,077", South="2,5")
    assert items(bm.read_deaths(table, where={"region": "North"})) == {INPUT: 10770}
    whole = bm.read_deaths(weekly(North="987", South="1.077"), where={"region": "North"})
    assert items(whole) == {INPUT: 20640, account.FILTERED: -10770}


def test_increments_and_unchanged_rows_are_carried_forward():
    table = snapshots()
    changes = table[table["as_of"] - table["date"] < pd.Timedelta(days=11)]
    increments = changes.assign(deaths=changes["deaths"].replace(100, 40))
    reports = bm.read_reports(increments, counts="increments")
    assert items(reports) == {INPUT: 360, account.CARRIED_FORWARD: 480}
    assert items(build_panel(None, reports)) == {INPUT: 360}
    reports = bm.read_reports(changes, absent="unchanged")
    assert items(reports) == {INPUT: 540, account.CARRIED_FORWARD: 300}
    assert items(build_panel(None, reports)) == {INPUT: 540, account.EARLIER_COUNT: -180}
    increments.loc[0, "deaths"] = np.nan
    reports = bm.read_reports(increments, counts="increments")
    assert items(build_panel(None, reports)) == {INPUT: 300, account.BLANK_PART: -40}


def test_reports_replace_the_deaths_that_they_cover():
    deaths = bm.read_deaths(weekly(North=101).drop(columns="region"))
    joined = build_panel(deaths, bm.read_reports(snapshots()), np.datetime64("2020-02-20"))
    assert [(it["item"], it["source"], it["deaths"]) for it in joined.account] == [
        (INPUT, "The table", 1010),
        (INPUT, "The table (as reports)", 840),
        (account.AFTER_AS_OF, "The table", 707),
        (account.REPLACED, "The table", 303),
        (account.AFTER_AS_OF, "The table (as reports)", 360),
        (account.EARLIER_COUNT, "The table (as reports)", 220),
    ]
    assert np.nansum(joined.deaths) == 260


def test_tables_that_are_left_out_whole_are_counted(write):
    north, south = (
        write(weekly(**{name: deaths}).to_csv(index=False), f"{name}.csv")
        for name, deaths in (("North", 100), ("South", 10))
    )
    deaths = bm.read_deaths([north, south], where={"region": "North"})
    assert [
        (it["item"], it["source"], it["deaths"]) for it in deaths.attrs["bayesmort"]["account"]
    ] == [
        (INPUT, "North.csv", 1000),
        (INPUT, "South.csv", 100),
        (account.FILTERED, "South.csv", 100),
    ]
    files = [
        write(weekly()[:size].to_csv(index=False), f"{day}.csv")
        for size, day in ((4, "2020-02-25"), (5, "2020-03-03"), (6, "2020-03-10"))
    ]
    reports = bm.read_reports(files, as_of="2020-03-05")
    assert items(reports) == {INPUT: 1500, account.AFTER_AS_OF: -600}


def test_a_second_reading_continues_the_first():
    first = bm.read_deaths(weekly(), since="2020-02-15")
    before = {INPUT: 1100, account.OUTSIDE_DATES: -220}
    north, south = first[:8], first[8:]
    assert items(bm.read_deaths(north)) == before | {account.CHANGED: -80}
    doubled = first.assign(deaths=first["deaths"] * 2)
    assert items(bm.read_deaths(doubled)) == before | {account.CHANGED: 880}
    assert items(bm.read_deaths([north, south])) == before
    assert items(bm.read_deaths(pd.concat([south, north]))) == before
    selected = bm.read_deaths([north, south], where={"region": "North"})
    assert items(selected) == before | {account.FILTERED: -80}
    assert items(first) == before


def test_equal_accounts_of_different_tables_both_count():
    tables = [bm.read_deaths(weekly(**{name: 100})) for name in ("North", "South")]
    assert items(bm.read_deaths(tables)) == {INPUT: 2000}


@pytest.mark.parametrize("stale", [None, "lost", [], [{"item": INPUT}]])
def test_a_table_without_a_usable_account_is_its_own_input(stale):
    old = bm.read_deaths(weekly(), since="2020-02-15")
    about = old.attrs["bayesmort"]
    about["notes"] = [{"text": "The last week is low.", "warn": True, "recent": True}]
    del about["account"]
    about |= {} if stale is None else {"account": stale}
    again = bm.read_deaths(old)
    assert items(again) == {INPUT: 880}
    assert [it["code"] for it in build_panel(again).notes] == ["low-last-period", "no-reports"]
    early = build_panel(again, as_of=np.datetime64("2020-03-10"))
    assert [it["code"] for it in early.notes] == ["no-reports"]


def without_south(value):
    """Lose a series from whatever a step returns."""
    if isinstance(value, tuple):
        return without_south(value[0]), *value[1:]
    if isinstance(value, Rows):
        return value.take(value["series"] == 0)
    if isinstance(value, Table):
        return value.take(~value.cells.eq("South").any(axis=1).to_numpy())
    if isinstance(value, pd.DataFrame):
        return value[value["region"] != "South"]
    return replace(value, table=without_south(value.table))


STATCAN = weekly().set_axis(["GEO", "REF_DATE", "VALUE"], axis=1)
RECORDS = weekly().assign(as_of=lambda it: it["date"] + pd.Timedelta(days=3), deaths=1)


@pytest.mark.parametrize(
    ("owner", "step", "table", "options"),
    [
        (labels, "completed", weekly(), {}),
        (statcan, "_shortened", STATCAN, {}),
        (selection, "wanted_rows", weekly(), {}),
        (Table, "melt", weekly().pivot_table("deaths", "date", "region"), {"wide": "region"}),
        (Table, "drop", weekly(), {}),
        (releases, "join", weekly(), {}),
        (history, "on_calendar", weekly(), {"since": "2020-02-15"}),
        (cleaning, "one_row_each", weekly(), {}),
        (Rows, "added_up", weekly(), {"frequency": "monthly"}),
        (read, "_latest_counts", RECORDS, {}),
        (Rows, "to_frame", weekly(), {}),
    ],
)
def test_a_step_that_loses_a_series_stops_the_reading(monkeypatch, owner, step, table, options):
    assert bm.read_deaths(table, **options)["region"].nunique() == 2
    sound = getattr(owner, step)
    monkeypatch.setattr(owner, step, lambda *args, **keys: without_south(sound(*args, **keys)))
    with pytest.raises(UnbalancedAccount, match="after reading The table"):
        bm.read_deaths(table, **options)


def test_a_series_lost_from_the_reports_stops_the_run(monkeypatch):
    accumulate, known = triangles.accumulate, panel.known_reports
    reports = bm.read_reports(RECORDS, counts="increments")
    monkeypatch.setattr(triangles, "accumulate", lambda *args: without_south(accumulate(*args)))
    with pytest.raises(UnbalancedAccount, match="after reading"):
        bm.read_reports(RECORDS, counts="increments")
    monkeypatch.setattr(panel, "known_reports", lambda *args: without_south(known(*args)))
    with pytest.raises(UnbalancedAccount, match="one calendar"):
        build_panel(None, reports)


def test_two_series_taken_for_one_stop_the_run(monkeypatch):
    number = panel._number_series

    def as_one(tables, strata):
        labels, series = number(tables, strata)
        return labels[:1], [np.zeros_like(it) for it in series]

    monkeypatch.setattr(panel, "_number_series", as_one)
    with pytest.raises(UnbalancedAccount, match=r"1,100\.00 came in, and 100\.00 are"):
        bm.estimate(weekly(), "serfling", start="2020-03-01", mode="frequentist")


def test_inspect_shows_the_account():
    text = describe(bm.read_deaths(weekly(), where={"region": "North"}, since="2020-02-15"))
    assert "Deaths     1,100 in the input, 800 in this table\n" in text
    assert "Account    -100 filtered out by the user; -200 outside the dates\n" in text


def test_a_message_names_its_series_and_periods():
    table = with_rows(weekly(), ("South", "2020-02-08", 10), ("South", "2020-03-07", 10))
    (note,) = bm.read_deaths(table).attrs["bayesmort"]["notes"]
    assert (note["code"], note["severity"]) == ("duplicates-dropped", "warning")
    assert (note["series"], note["periods"]) == (["South"], ["2020-02-08", "2020-03-07"])
    assert "duplicates=sum" in note["remedy"]


def test_a_message_names_few_of_many_series():
    fractional = {f"Area {number}": 10.5 for number in range(30)}
    (every,) = bm.read_deaths(weekly(**fractional)).attrs["bayesmort"]["notes"]
    (most,) = bm.read_deaths(weekly(**fractional, Whole=10)).attrs["bayesmort"]["notes"]
    assert every["series"] == []
    assert most["series"] == list(fractional)[:MOST_NAMED_SERIES]
