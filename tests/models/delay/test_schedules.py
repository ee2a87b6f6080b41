"""Reports on any schedule and in any layout give the counts that they came from."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesmort as bm
from tests.models.delay import registers

MODES = pytest.mark.parametrize("mode", ["bayesian", "frequentist"])
SCHEDULES = ["fridays", "last on Monday", "a day late", "daily", "working days", "random"]
LAYOUTS = ["changes", "no zeros", "until complete", "increments"]
QUICK = {"sampler.draws": 150, "sampler.paired_draws": 1000}


def nowcast(reports, mode="frequentist", **arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bm.DataWarning)
        return bm.nowcast(reports, mode=mode, overrides=QUICK, jobs=1, **arguments)


def observed(delay, per_day, schedule, seed=None, length=7, **register):
    rng = None if seed is None else np.random.default_rng(seed)
    new = registers.arrivals(delay, per_day, rng=rng, **register)
    return registers.snapshots(new, registers.schedule(schedule, rng), length)


def warned(fit):
    return " ".join(fit.notes().query("severity == 'warning'")["message"])


@MODES
@pytest.mark.parametrize("schedule", SCHEDULES[:-1])
@pytest.mark.parametrize("delay", ["exponential", "uniform"])
def test_counts_without_noise_are_recovered_on_any_schedule(delay, schedule, mode):
    table = nowcast(observed(delay, 100, schedule)[0], mode).table()
    np.testing.assert_allclose(table["adjusted"][:-1], 700, rtol=0.01)
    # The newest count may be younger than any that was seen before.
    assert table["adjusted_lower"].iloc[-1] < 700 < table["adjusted_upper"].iloc[-1]


@settings(max_examples=12, deadline=None, derandomize=True)
@given(
    st.sampled_from(list(registers.DELAYS)),
    st.sampled_from([*SCHEDULES, "month's last working day"]),
    st.sampled_from(["full", *LAYOUTS]),
    st.sampled_from(["bayesian", "frequentist"]),
    st.integers(0, 999),
)
def test_the_nowcast_is_unbiased_within_its_error(delay, schedule, layout, mode, seed):
    errors = []
    for replicate in range(6):
        reports, final = observed(delay, 60, schedule, 6 * seed + replicate)
        fit = nowcast(registers.written(reports, layout), mode)
        table = fit.table().dropna(subset="adjusted")
        assert len(table) >= len(final) - 1
        spread = fit.total_draws()["adjusted"].std().item()
        errors.append((table["adjusted"].sum() - final[table.index].sum()) / spread)
    assert abs(np.mean(errors)) < 3.5 / np.sqrt(len(errors))


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(("per_day", "length"), [(1.5, 7), (40, 7), (6, 1)])
def test_a_table_with_omissions_gives_the_result_of_the_full_one(layout, per_day, length):
    schedule, read = ("fridays", {}) if length == 7 else ("daily", {"frequency": "daily"})
    full = observed("gamma", per_day, schedule, 1, length)[0]
    # Before the first death is reported, a table without zeros cannot show that it was published.
    full = full[full["as_of"] >= full.query("deaths > 0")["as_of"].min()]
    whole = nowcast(full, read=read).table()
    sparse = nowcast(registers.written(full, layout), read=read).table()
    np.testing.assert_allclose(sparse["adjusted"], whole["adjusted"], rtol=1e-6)


def test_an_omission_that_could_mean_either_is_named_and_the_option_settles_it():
    full = observed("lognormal", 3, "fridays", 2)[0]
    counts = full.groupby("date")["deaths"]
    before_a_change = (counts.diff() == 0) & (counts.diff(-1) < 0)
    assert before_a_change.sum() > 2
    with pytest.warns(bm.DataWarning, match="unchanged counts or unknown.*absent=unchanged"):
        assert len(bm.read_reports(full[~before_a_change])) == (~before_a_change).sum()
    settled = bm.read_reports(full[~before_a_change], absent="unchanged")
    assert settled["deaths"].tolist() == full["deaths"].tolist()


@pytest.mark.parametrize("absent", [None, "zero", "unchanged"])
def test_days_that_stop_once_complete_are_summed_to_whole_weeks(absent):
    days = observed("uniform", 100, "fridays", length=1)[0].round({"deaths": 6})
    table = nowcast(registers.written(days, "until complete"), read={"absent": absent}).table()
    np.testing.assert_allclose(table["adjusted"], 700, rtol=1e-4)


def test_a_week_is_not_shown_until_its_last_day_is():
    days = observed("exponential", 100, "daily", length=1)[0].query("as_of > date")
    weeks = bm.read_reports(days)
    assert weeks["deaths"].notna().all()
    assert (weeks["as_of"] - weeks["date"]).min().days == 1


def with_duplicates(reports):
    """Add a tenth as duplicates, which are removed in the fourth week."""
    young = (reports["as_of"] - reports["date"]).dt.days < 21
    return reports.assign(deaths=(reports["deaths"] * np.where(young, 1.1, 1)).round())


def test_a_final_count_may_lie_below_the_latest():
    reports, final = observed("exponential", 150, "fridays", 3)
    reports = with_duplicates(reports.assign(deaths=final[reports.groupby("date").ngroup()]))
    latest = nowcast(reports, "bayesian").table().tail(3)
    assert (latest["adjusted_upper"] < latest["reported"]).all()
    assert (latest["adjusted_lower"] < final[-3:]).all()
    assert (latest["adjusted_upper"] > final[-3:]).all()
    paper = nowcast(reports)
    assert (paper.table()["adjusted"] >= paper.table()["reported"]).all()
    assert "revised downwards" in warned(paper)


@MODES
def test_a_tail_that_still_grows_is_warned_of_with_its_size(mode):
    fridays = registers.schedule("fridays")[:11]
    reports = registers.snapshots(registers.arrivals("uniform", 100), fridays)[0]
    assert not warned(nowcast(reports, mode))
    # Reports come evenly over 20 weeks, so the count at delay 11 is 12 / 11 of that at delay 10.
    reports["deaths"] = 50.0 * ((reports["as_of"] - reports["date"]).dt.days // 7 + 1)
    assert "oldest week still grows by 10% a week" in warned(nowcast(reports, mode))


def test_a_few_late_deaths_at_the_start_of_an_outbreak_do_not_lift_every_count():
    new = registers.arrivals("exponential", 1, rng=None)
    new = np.random.default_rng(0).poisson(new * np.minimum(1.25 ** np.arange(210), 300)[:, None])
    new[0, 88] += 3
    days, final = registers.snapshots(new, np.arange(90), 1)
    total = nowcast(days, read={"frequency": "daily"}).totals()["adjusted"].item()
    assert total == pytest.approx(final.sum(), rel=0.03)
    weeks, final = registers.snapshots(new, registers.schedule("fridays")[:12])
    assert "later delay.first_week" in warned(nowcast(weeks))
    later = bm.nowcast(weeks, overrides={"delay.first_week": "2020-02-01"}, start="2020-02-01")
    assert later.totals()["adjusted"].item() == pytest.approx(final[3:].sum(), rel=0.03)


@MODES
def test_weekends_without_publication_do_not_bias_any_weekday(mode):
    reports, final = observed("exponential", 200, "working days", 4, 1, weekend=0, weekdays=0.2)
    repeated = reports.query("as_of.dt.day_of_week == 4")
    repeated = pd.concat([repeated.assign(as_of=repeated["as_of"] + pd.Timedelta(days=1)), reports])
    for as_of in ("2020-07-27", "2020-07-29", "2020-07-31"):
        days = {"as_of": as_of, "read": {"frequency": "daily"}}
        table = nowcast(reports, mode, **days).table()
        recent = table.index[-10:-2]
        assert table["adjusted"][recent].sum() == pytest.approx(final[recent].sum(), rel=0.08)
    np.testing.assert_allclose(
        nowcast(repeated, mode, **days).table()["adjusted"], table["adjusted"], rtol=0.02
    )


def case(shared, name, reports="reports.csv", deaths="deaths.csv", **arguments):
    folder = shared / "cases" / name
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bm.DataWarning)
        return bm.estimate(folder / deaths, reports=folder / reports, **arguments)


@MODES
def test_the_cases_of_reports(shared, mode):
    every = {"mode": mode, "start": "2020-01-11", "overrides": {"delay.min_completeness": 0}}
    assert case(shared, "daily-max-delay", **every).totals()["excess"].item() == pytest.approx(
        0, abs=5
    )
    monday = case(shared, "snapshot-weekday", "monday.csv", **every).table()
    np.testing.assert_allclose(monday["adjusted"], 700, rtol=0.02)
    changes, full = (
        case(shared, "sparse-snapshots", it, **every) for it in ("changes.csv", "full.csv")
    )
    pd.testing.assert_frame_equal(changes.table(), full.table())
    young = case(shared, "young-triangle", mode=mode, start="2020-07-01")
    assert "4.5% a week" in warned(young)
    dates = {"as_of": "2020-09-19", "end": "2020-09-19", "start": "2020-01-01"}
    quiet = case(shared, "quiet-register", "records.csv", "records.csv", **every | dates).totals()
    assert (quiet["periods"].item(), round(quiet["excess"].item())) == (38, -14)
