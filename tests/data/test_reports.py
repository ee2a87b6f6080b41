"""Reports in every layout give the same cumulative counts."""

import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from bayesmort import DataWarning, InputError, read_deaths, read_reports
from bayesmort._core.frames import TEXT
from bayesmort.data.validate import triangles

pytestmark = pytest.mark.filterwarnings("error::bayesmort.DataWarning")
KEYS = ["region", "date", "as_of"]
TYPES = {"region": TEXT, "date": "datetime64[us]", "as_of": "datetime64[us]"}


def simulate_records(seed, size=2000, days=70, least=0):
    rng = np.random.default_rng(seed)
    died = pd.Timestamp("2020-03-01") + pd.to_timedelta(rng.integers(0, days, size), "D")
    received = died + pd.to_timedelta(least + rng.geometric(0.12, size) - 1, "D")
    regions = rng.choice(["north", "south"], size)
    return pd.DataFrame({"region": regions, "date_of_death": died, "date_received": received})


def count_by_hand(records, reports, rule="W-SAT"):
    ends = records["date_of_death"].dt.to_period(rule).dt.end_time.dt.normalize().to_numpy()
    regions, received = records["region"].to_numpy(str), records["date_received"].to_numpy()
    region, date, as_of = (reports[key].to_numpy()[:, None] for key in KEYS)
    return ((regions == region.astype(str)) & (ends == date) & (received <= as_of)).sum(axis=1)


@pytest.fixture
def snapshots():
    dates = pd.date_range("2020-03-07", periods=8, freq="7D")
    cells = [
        (region, date, later + pd.Timedelta(days=6), round(size * (1 - 0.5 ** (delay + 1))))
        for region, size in (("north", 400), ("south", 8))
        for at, date in enumerate(dates)
        for delay, later in enumerate(dates[at:])
    ]
    return pd.DataFrame(cells, columns=[*KEYS, "deaths"]).astype({"deaths": float} | TYPES)


@pytest.fixture
def increments(snapshots):
    earlier = snapshots.groupby(["region", "date"])["deaths"].shift(fill_value=0)
    return snapshots.assign(deaths=snapshots["deaths"] - earlier)


def test_every_layout_agrees(snapshots, increments, write):
    sparse = increments[increments["deaths"] > 0]
    records = sparse.loc[sparse.index.repeat(sparse["deaths"])].drop(columns="deaths")
    delays = snapshots.assign(delay=(snapshots["as_of"] - snapshots["date"]).dt.days // 7)
    releases = {day: rows.drop(columns="as_of") for day, rows in snapshots.groupby("as_of")}
    files = [write(it.to_csv(index=False), f"r_{day:%Y%m%d}.csv") for day, it in releases.items()]
    wide = snapshots.pivot(index=["region", "date"], columns="as_of", values="deaths")
    for read in (
        read_reports(snapshots),
        read_reports(sparse, counts="increments"),
        read_reports(sparse.rename(columns={"deaths": "new_deaths"})),
        read_reports(records),
        read_reports(records.assign(deaths=1)),
        read_reports([records[:99], records[99:]]),
        read_reports(releases),
        read_reports(files),
        read_reports([f"{file}@{day:%Y-%m-%d}" for file, day in zip(files, releases, strict=True)]),
        read_reports(wide),
    ):
        assert_frame_equal(read, snapshots)
        assert_frame_equal(read_reports(read), snapshots)
    on_saturdays = snapshots.assign(as_of=snapshots["as_of"] - pd.Timedelta(days=6))
    by_delay = delays.pivot(index=["region", "date"], columns="delay", values="deaths")
    for source in (delays.drop(columns="as_of"), by_delay, write(by_delay.to_csv())):
        assert_frame_equal(read_reports(source), on_saturdays.astype(TYPES))


def test_increments_are_added_up_once(snapshots, increments):
    once = read_reports(increments, counts="increments")
    assert_frame_equal(read_reports(once, counts="increments"), snapshots)


@given(st.integers(0, 999), st.integers(30, 110), st.sampled_from([40, 2000]))
def test_records_are_counted_exactly_and_the_future_never_leaks(seed, day, size):
    records = simulate_records(seed, size)
    as_of = pd.Timestamp("2020-03-01") + pd.Timedelta(days=day)
    known = records[records["date_received"] <= as_of]
    reports = read_reports(records, as_of=as_of)
    assert reports["as_of"].max() <= as_of
    assert (reports["as_of"] >= reports["date"]).all()
    assert reports["deaths"].tolist() == count_by_hand(known, reports).tolist()
    assert_frame_equal(read_reports(known, as_of=as_of), reports)
    assert_frame_equal(read_reports(reports), reports)
    last = reports[reports["as_of"] == reports["as_of"].max()]
    assert last["deaths"].sum() == (known["date_of_death"] <= last["date"].max()).sum()
    assert last["as_of"].max() >= known["date_received"].max()


@pytest.mark.parametrize("as_of", ["2020-08-30", "2020-08-31", "2020-09-01"])
def test_records_by_month(as_of):
    records = simulate_records(1, days=200)
    reports = read_reports(records, frequency="monthly", as_of=as_of)
    assert reports["as_of"].max() == pd.Timestamp(as_of)
    assert reports["deaths"].tolist() == count_by_hand(records, reports, "M").tolist()


def test_weeks_with_nothing_reported_yet_are_zeros():
    reports = read_reports(simulate_records(1, least=21), as_of="2020-05-08")
    assert reports["date"].max() == pd.Timestamp("2020-05-02")
    assert reports["deaths"][reports["date"] == "2020-05-02"].tolist() == [0, 0]


def test_an_extract_that_stops_or_starts_in_mid_week_gives_whole_weeks_only():
    records = simulate_records(1)
    records = records[records["date_of_death"].between("2020-03-04", "2020-04-28")]
    for read in (read_reports(records), read_deaths(records)):
        assert (str(read["date"].min())[:10], str(read["date"].max())[:10]) == (
            "2020-03-14",
            "2020-04-25",
        )


def test_an_extract_by_date_of_receipt_does_not_undercount_its_first_weeks():
    records = simulate_records(1, 9000, days=140)
    extract = records[records["date_received"] >= "2020-05-06"]
    for reader in (read_reports, read_deaths):
        with pytest.warns(DataWarning, match="begin on 2020-05-06 and hold few of the deaths"):
            assert reader(extract)["date"].min() == pd.Timestamp("2020-05-16")
    backlog = records["date_received"].clip(lower=pd.Timestamp("2020-05-06"))
    assert read_deaths(records.assign(date_received=backlog)).equals(read_deaths(records))


def test_a_region_that_joins_later_has_no_zeros_before():
    records = simulate_records(1)
    records = records[(records["region"] == "north") | (records["date_of_death"] >= "2020-04-12")]
    with pytest.warns(DataWarning, match="begin late.*south, 2020-04-18"):
        deaths = read_deaths(records)
    assert deaths["deaths"].sum() == len(records)
    assert deaths["deaths"].min() > 0


def test_personal_columns_of_records_are_not_strata():
    records = simulate_records(1)
    extras = {"id": range(2000), "name": "x", "date_of_birth": "1940-01-01", "weight_kg": 70.5}
    assert_frame_equal(read_reports(records.assign(**extras)), read_reports(records))


def test_an_unusual_name_for_the_date_of_receipt():
    records = simulate_records(1)
    with pytest.warns(DataWarning, match="'entered' was read as the date of receipt"):
        read = read_reports(records.set_axis(["region", "dod", "entered"], axis=1))
    assert_frame_equal(read, read_reports(records))


def test_a_large_triangle_keeps_short_delays_and_the_last_count(monkeypatch):
    records = simulate_records(1)
    full = read_reports(records)
    monkeypatch.setattr(triangles, "FULL_TRIANGLE_ROWS", 10)
    monkeypatch.setattr(triangles, "FEWEST_DELAYS", 3)
    kept = ((full["as_of"] - full["date"]).dt.days < 28) | (full["as_of"] == full["as_of"].max())
    assert_frame_equal(thin := read_reports(records), full[kept].reset_index(drop=True))
    with pytest.warns(DataWarning, match="exact replay"):
        read_reports(thin, as_of="2020-05-01")


def test_increments_are_told_from_revisions(snapshots, increments):
    with pytest.raises(InputError, match=r"looks like increments.*--read counts=increments"):
        read_reports(increments)
    assert_frame_equal(read_reports(read_reports(increments, counts="cumulative")), increments)
    revised = snapshots.copy()
    revised.loc[[6, 7, 14, 20], "deaths"] -= 30
    assert_frame_equal(read_reports(revised), revised)


def test_negative_and_blank_increments(increments):
    increments.loc[2, "deaths"] = -10
    assert read_reports(increments, counts="increments")["deaths"][2] == 290
    increments.loc[3, "deaths"] = np.nan
    with pytest.warns(DataWarning, match="running count is unknown"):
        blank = read_reports(increments, counts="increments")["deaths"].isna()
    assert np.flatnonzero(blank).tolist() == [3, 4, 5, 6, 7]
    increments.loc[1, "deaths"] = -999
    with pytest.raises(InputError, match=r"row 1.*less than zero"):
        read_reports(increments, counts="increments")


def test_a_report_before_the_death(snapshots):
    records = simulate_records(1)
    records.loc[7, "date_received"] = records.loc[7, "date_of_death"] - pd.Timedelta(days=1)
    with pytest.raises(InputError, match=r"row 7 was reported.*before the death.*invalid=drop"):
        read_reports(records)
    with pytest.warns(DataWarning, match="left out 1 row"):
        assert read_reports(records, invalid="drop").equals(read_reports(records.drop(7)))
    early = snapshots[-1:].assign(as_of=pd.Timestamp("2020-03-13"))
    with pytest.raises(InputError, match="before the death"):
        read_reports(pd.concat([snapshots, early]))
    assert_frame_equal(read_reports(pd.concat([snapshots, early.assign(deaths=0)])), snapshots)


def test_as_of(snapshots):
    known = snapshots[snapshots["as_of"] <= "2020-04-01"].reset_index(drop=True)
    assert_frame_equal(read_reports(snapshots, as_of="2020-04-01"), known)
    with pytest.raises(InputError, match="first report is dated 2020-03-13"):
        read_reports(snapshots, as_of="2020-01-01")
    latest = known.drop_duplicates(["region", "date"], keep="last")
    assert (
        read_deaths(snapshots, as_of="2020-04-01")["deaths"].tolist() == latest["deaths"].tolist()
    )


def test_releases_are_dated_by_their_stamp(clean, tmp_path):
    files = []
    for day, about in ((10, "Raw counts."), (20, "Counts are adjusted for reporting delays.")):
        files.append(tmp_path / f"{day}.zip")
        with zipfile.ZipFile(files[-1], "w") as archive:
            table = clean.assign(deaths=clean["deaths"] + day).to_csv(index=False)
            archive.writestr(zipfile.ZipInfo("t.csv", (2020, 2, day, 0, 0, 0)), table)
            archive.writestr("t_MetaData.csv", about)
    both = read_reports(files)
    assert both["as_of"].dt.day[:2].tolist() == [10, 20]
    assert both.attrs["bayesmort"]["adjusted"]
    assert read_reports(both[:9]).attrs["bayesmort"]["adjusted"]
    assert not read_reports(files, as_of="2020-02-19").attrs["bayesmort"]["adjusted"]
    assert read_reports(f"{files[0]}@2020-03-01")["as_of"][0] == pd.Timestamp("2020-03-01")


def test_releases_need_dates_and_the_same_strata(clean):
    with pytest.raises(InputError, match=r"does not say when.*@2020-09-24"):
        read_reports(clean)
    with pytest.raises(InputError, match="The strata of"):
        read_reports({"2020-03-01": clean, "2020-03-08": clean.assign(sex="F")})
    with pytest.raises(InputError, match="cannot date a release"):
        read_reports({"last week": clean})
    with pytest.raises(InputError, match="is empty"):
        read_reports([])


def test_a_symbol_for_blank_counts_is_not_applied_to_delays():
    table = pd.DataFrame({"date": "2020-01-04", "delay": [0, 9], "deaths": [5, 7]})
    assert len(read_reports(table, missing="9", counts="cumulative")) == 2
