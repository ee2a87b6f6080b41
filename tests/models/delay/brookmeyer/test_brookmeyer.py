"""The delay adjustment on triangles as they really come."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.stats import poisson

import bayesmort as bm
from bayesmort.data.series import Triangle
from bayesmort.models.delay.brookmeyer import Brookmeyer
from bayesmort.models.delay.brookmeyer.regimes import fit_regimes

WEEK = pd.Timedelta(weeks=1)
MODES = pytest.mark.parametrize("mode", ["frequentist", "bayesian"])


@pytest.fixture(scope="module")
def town():
    return bm.simulate(regions={"Simulated town": 400}, weeks=24, seed=5)


def adjust(town, reports=None, mode="frequentist", as_of=None, **keys):
    return bm.estimate(
        town.deaths,
        {"delay": {"min_completeness": 0, **keys}},
        reports=town.reports if reports is None else reports,
        as_of=as_of,
        start=town.start,
        mode=mode,
    )


def delay_of(reports):
    return (reports["as_of"] - reports["date"]) // WEEK


def messages(fit):
    return " ".join(fit.notes()["message"])


def test_three_periods_chain_their_continuity_factors(town):
    starts = ["2020-02-15", "2020-04-11"]
    chained = adjust(town, period_starts=starts).table().set_index("date")["completeness"]
    first, second, third = (
        adjust(town, first_week=week).table().set_index("date")["completeness"]
        for week in (town.start, *starts)
    )
    np.testing.assert_allclose(chained[: starts[0]], first[: starts[0]])
    middle = slice("2020-02-22", starts[1])
    np.testing.assert_allclose(chained[middle], second[middle] * first[starts[0]])
    np.testing.assert_allclose(chained["2020-04-18":], third["2020-04-18":] * chained[starts[1]])


@MODES
def test_the_threshold_withholds_weeks(town, mode):
    fit = adjust(town, mode=mode, min_completeness=0.75)
    table = fit.table()
    assert table["released"].tolist() == (table["completeness"] >= 0.75).tolist()
    withheld = table[~table["released"]]
    assert len(withheld) == 2
    assert withheld.filter(regex="^(adjusted|excess)").isna().all(axis=None)
    assert withheld[["reported", "expected"]].notna().all(axis=None)
    assert fit.totals()["periods"].item() == 22


@MODES
def test_replaying_a_date_reads_nothing_later(town, mode):
    day = "2020-04-17"
    future = town.reports["as_of"] > day
    changed = bm.simulate(regions={"Simulated town": 400}, weeks=24, seed=5)
    changed.deaths.loc[changed.deaths["date"] >= town.start, "deaths"] *= 3
    changed.reports.loc[future, "deaths"] *= 3
    tables = [
        adjust(town, town.reports[~future], mode).table(),
        adjust(changed, mode=mode, as_of=day).table(),
    ]
    pd.testing.assert_frame_equal(*tables, check_exact=True)


def test_skipped_snapshots_maximise_the_likelihood_of_their_sums(town):
    kept = town.reports["as_of"].unique()[[3, 4, 7, 9, 12]]
    reports = town.reports[town.reports["as_of"].isin(kept)]
    fit = adjust(town, reports)
    assert "fitted as sums" in messages(fit)

    cells = reports.assign(delay=delay_of(reports))
    before = cells.groupby("date")[["deaths", "delay"]].shift().dropna()
    after = cells.loc[before.index]

    def deviance(cdf):
        share = np.clip(cdf[before["delay"].astype(int)] / cdf[after["delay"]], 0, 1 - 1e-12)
        new = after["deaths"] - before["deaths"]
        return -(before["deaths"] * np.log(share) + new * np.log1p(-share)).sum()

    def cdf_of(rates):
        return np.exp(-np.r_[rates[::-1].cumsum()[::-1], 0])

    best = minimize(lambda x: deviance(cdf_of(x)), np.full(12, 0.05), bounds=[(1e-9, 3)] * 12)
    ours = fit.delay_distribution()["cumulative"].to_numpy()
    assert deviance(ours) <= best.fun + 1e-3
    np.testing.assert_allclose(ours, cdf_of(best.x), atol=2e-3)


@MODES
def test_monthly_snapshots_recover_the_final_counts(town, mode):
    reports = town.reports[town.reports["as_of"].isin(town.reports["as_of"].unique()[3::4])]
    table = adjust(town, reports, mode).table()
    np.testing.assert_allclose(table["adjusted"][:-2], town.truth["deaths"][:-2], rtol=0.12)
    assert (table["adjusted_upper"] > table["adjusted_lower"])[-4:].all()


def test_missing_cells_use_the_weeks_seen_at_both_delays(town):
    reports = town.reports[town.reports["as_of"] > "2020-02-10"].copy()
    reports.loc[(reports["date"] == "2020-03-07") & (delay_of(reports) == 1), "deaths"] = np.nan
    fit = adjust(town, reports)
    wide = reports.assign(delay=delay_of(reports)).pivot(
        index="date", columns="delay", values="deaths"
    )
    cdf = fit.delay_distribution()["cumulative"]
    for delay in (1, 2, 3):
        both = wide[[delay - 1, delay]].dropna().sum()
        assert cdf[delay - 1] / cdf[delay] == pytest.approx(both[delay - 1] / both[delay])
    assert "suppressed or blank" in messages(fit)
    assert "never observed" in messages(fit)


@MODES
def test_a_downward_revision_is_believed_and_counted(town, mode):
    reports = town.reports.copy()
    reports.loc[(reports["date"] == "2020-01-11") & (delay_of(reports) >= 18), "deaths"] -= 30
    fit = adjust(town, reports, mode)
    table = fit.table()
    assert table["reported"][1] == town.truth["deaths"][1] - 30
    assert table["completeness"].between(0, 1).all()
    assert fit.notes().query("message.str.contains('netted')")["cases"].item() == 1


@MODES
def test_nothing_reported_at_short_delays_gives_blanks_with_a_reason(town, mode):
    reports = town.reports.assign(deaths=town.reports["deaths"] * (delay_of(town.reports) > 1))
    with pytest.warns(bm.DataWarning, match="nothing was ever reported"):
        table = adjust(town, reports, mode).table()
    assert table["released"].tolist() == [True] * 22 + [False] * 2
    assert table["completeness"][-2:].tolist() == [0, 0]
    assert np.isfinite(table[table["released"]].select_dtypes("number")).all(axis=None)


def test_the_later_of_two_snapshots_in_a_week_is_used(town):
    early = town.reports[town.reports["as_of"] == "2020-03-13"]
    early = early.assign(as_of=pd.Timestamp("2020-03-10"), deaths=(early["deaths"] * 0.9).round())
    fit = adjust(town, pd.concat([town.reports, early]))
    pd.testing.assert_frame_equal(fit.table(), adjust(town).table())
    assert "1 snapshot superseded" in messages(fit)


def test_a_triangle_that_ends_early_keeps_its_own_delays(town):
    with pytest.warns(bm.DataWarning, match="last report is of 2020-06-19"):
        late = adjust(town, as_of="2020-09-01")
    pd.testing.assert_frame_equal(late.table(), adjust(town).table())


def test_one_snapshot_cannot_show_delays(town):
    with pytest.raises(bm.InputError, match="two consecutive snapshots"):
        adjust(town, town.reports[town.reports["as_of"] == town.as_of])


def test_a_first_week_that_is_not_complete_is_flagged(town):
    with pytest.warns(bm.DataWarning, match="earlier delay.first_week"):
        adjust(town, first_week="2020-05-23")


def test_a_baseline_fitted_on_incomplete_weeks_is_flagged(town):
    model = {"baseline": {"skip_recent": 0, "cutoff": "none"}}
    with pytest.warns(bm.DataWarning, match="earlier baseline.cutoff"):
        bm.estimate(town.deaths, model, reports=town.reports, start=town.start, mode="frequentist")


def test_reports_must_match_the_deaths(town):
    with pytest.raises(bm.InputError, match="same stratum columns"):
        adjust(town, town.reports.rename(columns={"region": "district"}).assign(sex="F"))
    with pytest.raises(bm.InputError, match=r"Saturday.*Sunday"):
        adjust(town, town.reports.assign(date=town.reports["date"] + pd.Timedelta(days=1)))


def test_the_prior_adds_no_phantom_deaths_to_a_small_series():
    small = bm.simulate(regions={"Simulated village": 20}, weeks=50, seed=2)
    bayesian, paper = (adjust(small, mode=mode).table() for mode in ("bayesian", "frequentist"))
    np.testing.assert_allclose(bayesian["adjusted"], paper["adjusted"], rtol=0.003)


@pytest.mark.parametrize(
    ("mode", "variation"), [("frequentist", 0), ("bayesian", 0), ("bayesian", 0.3)]
)
@pytest.mark.slow
def test_adjusted_intervals_are_calibrated(mode, variation):
    regions = {f"Simulated {number}": 500 for number in range(40)}
    data = bm.simulate(regions=regions, weeks=24, delay_variation=variation, seed=8)
    # Where reporting never varies, the allowance for the unforeseen can only over-cover.
    priors = {} if variation else {"future_sd": 0, "revision_sd": 0}
    delay = {"min_completeness": 0, "priors": priors}
    model = {"delay": delay, "sampler": {"draws": 100, "paired_draws": 1000}}
    fit = bm.estimate(data.deaths, model, reports=data.reports, start=data.start, mode=mode, jobs=1)
    recent = fit.table().merge(data.truth, on=["region", "date"]).groupby("region").tail(5)
    assert (
        0.9
        <= recent["deaths"].between(recent["adjusted_lower"], recent["adjusted_upper"]).mean()
        <= 0.995
    )


def test_adjusted_releases_are_not_adjusted_again_in_silence(shared):
    releases = sorted((shared / "data/canada").glob("13100768-eng_202[01]*.zip"))[2:]
    arguments = {"reports": releases, "start": "2020-01-04", "mode": "frequentist"}
    where = {"region": "Ontario", "age": "all ages", "sex": "Both sexes"}
    with pytest.warns(bm.DataWarning, match="^13100768-eng_2021-02-08.zip: .*ALREADY ADJUSTED"):
        bm.estimate(releases[0], where=where, **arguments)


def test_each_series_hands_over_to_its_own_reports(data):
    north = {"region": "Simulated north"}
    late = (data.reports["region"] == north["region"]) & (data.reports["date"] < "2020-04")
    arguments = {"reports": data.reports[~late], "start": data.start, "mode": "frequentist"}
    whole, alone = (bm.estimate(data.deaths, where=where, **arguments) for where in (None, north))
    pd.testing.assert_frame_equal(whole.select(north).table(), alone.table(), check_exact=True)
    assert alone.totals()["periods"].item() == 38


def test_old_rows_in_the_reports_do_not_erase_the_history_in_silence(town):
    def old(dates, deaths):
        rows = {"date": pd.to_datetime(dates), "as_of": pd.Timestamp(town.as_of), "deaths": deaths}
        return pd.concat([town.reports, pd.DataFrame(rows).assign(region="Simulated town")])

    with pytest.warns(bm.DataWarning, match="1 report was set aside"):
        stray = adjust(town, old(["2019-01-05"], 1))
    pd.testing.assert_frame_equal(stray.table(), adjust(town).table())
    with pytest.warns(bm.DataWarning, match="52 periods with a count in the deaths are blank"):
        adjust(town, old(pd.date_range("2019-01-05", periods=52, freq="7D"), np.nan))


def test_reports_of_nothing_but_zeros_raise_a_warning(town):
    with pytest.warns(bm.DataWarning, match="no deaths at all"):
        adjust(town, town.reports.assign(deaths=0))


def test_a_population_dated_after_the_as_of_day_is_not_read(town):
    def expected(growth):
        people = pd.DataFrame({"year": range(2012, 2023), "population": 1e6})
        people.loc[people["year"] >= 2020, "population"] *= growth
        return bm.estimate(
            town.deaths[["date", "deaths"]],
            {"baseline": {"population_offset": True}},
            read={"population": people},
            as_of="2020-06-05",
            start=town.start,
            mode="frequentist",
        ).table()["expected"]

    np.testing.assert_array_equal(expected(1.0), expected(1.2))


@pytest.mark.parametrize(("key", "weeks"), [("future_sd", 24), ("revision_sd", 12)])
def test_what_no_history_shows_widens_intervals_and_moves_no_estimate(town, key, weeks):
    none = {"future_sd": 0, "revision_sd": 0}
    sure, humble = (
        adjust(town, mode="bayesian", priors=priors)
        for priors in (none, {name: 0 for name in none if name != key})
    )
    table = humble.table()
    pd.testing.assert_series_equal(sure.table()["adjusted"], table["adjusted"])
    totals = [it.totals(end=table["date"][weeks - 1]) for it in (sure, humble)]
    widths = [it.eval("adjusted_upper - adjusted_lower").item() for it in totals]
    assert widths[1] > 1.2 * widths[0]
    # No count of this register has ever fallen, and its first week is complete.
    assert (table["adjusted_lower"] >= table["reported"]).all()
    assert table["adjusted_upper"][0] == table["reported"][0]


def test_the_bayesian_backlog_of_a_tiny_series_is_right_on_average():
    """Two deaths come late for a Poisson number known at once, whose mean is five."""
    known = np.arange(1, 30)
    factors = []
    for count in known:
        counts = np.array([[count, count + 2.0], [np.nan, 1]])
        dates = np.array(["2020-01-04", "2020-01-11"], "datetime64[D]")
        (fit,) = fit_regimes(Triangle(dates, dates + np.timedelta64(6, "D"), counts), None, ()).fits
        factors.append([fit.completeness()[0], fit.bayesian_completeness(np.zeros(1))[0]])
    chances = poisson.pmf(known, 5) / poisson.sf(0, 5)
    paper, bayesian = 5 * chances @ (1 / np.array(factors) - 1)
    assert paper == pytest.approx(2.58, abs=0.01)
    assert bayesian == pytest.approx(2, rel=0.04)


def test_the_posterior_of_a_tiny_series_has_the_same_correction_as_its_point():
    counts = np.array([[5, 7.0], [np.nan, 1]])
    dates = np.array(["2020-01-04", "2020-01-11"], "datetime64[D]")
    triangle = Triangle(dates, dates + np.timedelta64(6, "D"), counts)
    block = Brookmeyer().pymc_model(triangle, np.ones(2)).block
    assert block.data["delay_known"].values.item() == 6
    drawn = block.direct(np.random.default_rng(0), 20_000)
    hazard, dispersion = drawn["delay_hazard"], drawn["delay_dispersion"]
    # Given its dispersion, the hazard has a Beta distribution with these shapes.
    late, early = 0.1 + 2 / dispersion, 1 + 6 / dispersion
    assert hazard.mean() == pytest.approx((late / (late + early)).mean(), rel=0.03)
