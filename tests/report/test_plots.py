from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.axes import Axes
from matplotlib.text import Text
from numpy.testing import assert_allclose, assert_array_equal

import bayesmort as bm
from bayesmort.errors import InputError
from bayesmort.parts import Labelled

KINDS = ["excess", "expected", "adjusted", "cumulative", "totals", "releases", "triangle", "delay"]
NORTH = {"region": "Simulated north"}


def words(ax):
    texts = np.ravel(ax)[0].figure.findobj(Text)
    return " ".join(" ".join(text.get_text() for text in texts).split())


def line(ax, label):
    (found,) = (line for line in ax.lines if line.get_label() == label)
    return found


def heights(ax, label):
    (band,) = (area for area in ax.collections if area.get_label() == label)
    return set(np.concatenate([path.vertices[:, 1] for path in band.get_paths()]))


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_draws_on_the_axes_it_is_given(delayed, kind):
    figure, ax = plt.subplots(dpi=40)
    settings = dict(plt.rcParams)
    assert delayed.plot(kind, ax=ax, where=NORTH) is ax
    figure.canvas.draw()
    assert ax.has_data() and plt.get_fignums() == [figure.number]
    assert dict(plt.rcParams) == settings


@pytest.mark.parametrize("layout", [None, "constrained"])
def test_remarks_and_legend_stay_inside_the_callers_figure(many, layout):
    figure, ax = plt.subplots(layout=layout)
    many.plot("cumulative", ax=ax)
    figure.draw_without_rendering()
    (remark,) = ax.texts
    for artist in (remark, ax.get_legend()):
        assert figure.bbox.count_contains(artist.get_window_extent().corners()) == 4


def test_a_months_tick_stands_at_its_point(monthly):
    ax = monthly.plot()
    assert ax.get_xticklabels()[0].get_text() == "Jan\n2020"
    assert ax.get_xticks()[0] == line(ax, "Excess deaths").get_xydata()[0, 0]


def test_excess_shows_the_table_with_a_panel_for_each_series(delayed):
    axes, table = delayed.plot(level=0.8), delayed.table(0.8)
    assert axes.shape == (3,)
    for ax in axes:
        own = table[table["region"] == ax.get_title("left")]
        assert_array_equal(line(ax, "Excess deaths").get_ydata(), own["excess"])
        limits = own[["excess_lower", "excess_upper"]].dropna().to_numpy().ravel()
        assert heights(ax, "80% interval") == set(limits)


def test_each_status_has_its_own_mark_on_the_right_weeks(delayed):
    ax, table = delayed.plot(where=NORTH), delayed.select(NORTH).table()
    released, low = table["released"], table["low_completeness"]
    weeks = {
        "Final (≥99% complete)": table["completeness"] >= 0.99,
        "Adjusted for delay": released & ~low & (table["completeness"] < 0.99),
        "Adjusted, low completeness": released & low,
    }
    for label, own in weeks.items():
        assert own.any()
        assert_array_equal(line(ax, label).get_xdata(), table["date"][own])
    looks = {(line(ax, name).get_marker(), line(ax, name).get_mfc()) for name in weeks}
    assert len(looks) == 3
    (hatched,) = ax.patches
    assert hatched.get_label() == "Withheld as incomplete"
    assert hatched.get_extents().transformed(ax.transData.inverted()).width == pytest.approx(
        7 * (~released).sum()
    )


def test_blank_weeks_break_the_line_and_a_lone_week_keeps_its_interval(gappy):
    ax = gappy.plot()
    assert [patch.get_label() for patch in ax.patches] == ["No count"] * 2
    (bar,) = ax.collections[-1].get_segments()
    assert_allclose(bar[:, 1], gappy.table().loc[5, ["excess_lower", "excess_upper"]].tolist())
    running = line(gappy.plot("cumulative"), "Cumulative excess").get_ydata()
    assert np.flatnonzero(np.isnan(running)).tolist() == [4, 6]
    assert running[-1] == pytest.approx(gappy.totals()["excess"].item())


def test_expected_can_start_in_the_history(gappy, simulated):
    ax = gappy.plot("expected", start="2019-12-01")
    north = simulated.deaths.query("region == 'Simulated north'").set_index("date")["deaths"]
    assert_array_equal(line(ax, "Earlier counts").get_ydata(), north["2019-12-01":"2019-12-31"])
    assert_array_equal(line(ax, "Expected").get_ydata(), gappy.table()["expected"])


def test_a_large_fit_shows_its_broadest_series_and_says_so(many):
    axes = many.plot()
    titles = [ax.get_title("left") for ax in axes]
    assert titles == ["Total", *(f"Region {letter}" for letter in "KJIHGFEDCB")]
    assert "sex: Both sexes" in words(axes) and "11 of 33 series" in words(axes)
    assert "where={'region': …}" in words(axes)
    ax = many.plot(ax=plt.subplots()[1])
    assert ax.get_title("left") == "Both sexes / Total" and "1 of 33 series" in words(ax)
    assert "of 33" not in words(many.plot(max_series=1, remarks=False))


@pytest.mark.parametrize("measure", ["excess", "p_score", "smr", "excess_per_100k"])
def test_the_forest_pairs_each_label_with_its_interval(delayed, measure):
    ax = delayed.plot("totals", measure=measure)
    table = (delayed.totals() if measure == "excess" else delayed.measures()).set_index("region")
    labels = [label.get_text() for label in ax.get_yticklabels()]
    assert labels == table.sort_values(measure, ascending=False).index.tolist()
    drawn = [segment[:, 0] for segment in ax.collections[0].get_segments()]
    assert_allclose(drawn, table.loc[labels, [f"{measure}_lower", f"{measure}_upper"]])


@pytest.mark.parametrize("kind", ["totals", "cumulative"])
def test_only_frequentist_totals_say_that_they_assume_independence(gappy, delayed, kind):
    assert "assumes independent weeks" in words(gappy.plot(kind))
    assert "independent" not in words(delayed.plot(kind, where=NORTH))


def test_overlaid_fits_are_matched_by_label(delayed, simulated, estimate):
    two = estimate(
        simulated.deaths,
        {"delay.period_starts": ["2020-05-02"]},
        reports=simulated.reports,
        start=simulated.start,
        where=NORTH,
    )
    axes = delayed.plot("adjusted", label="one", compare={"two": two})
    (north,) = (ax for ax in axes if ax.get_title("left") == "Simulated north")
    assert_array_equal(line(north, "Adjusted: two").get_ydata(), two.table()["adjusted"])
    assert_array_equal(line(north, "Reported").get_ydata(), two.table()["reported"])
    assert "Not in two: " in words(axes)
    curves = two.plot("delay", max_delay=5)
    for since, own in two.delay_distribution().query("delay <= 5").groupby("since"):
        drawn = line(curves, f"From {since.day} {since:%b %Y}").get_ydata()
        assert_array_equal(drawn[np.isfinite(drawn)], own["cumulative"])


def test_releases_show_the_snapshots_and_name_other_fits_by_date(delayed, simulated, estimate):
    ax = delayed.plot("releases", where=NORTH, snapshots=["2020-05-01"])
    known = simulated.reports.query("region == 'Simulated north'")
    known = known[known["as_of"] == "2020-05-01"]
    drawn = line(ax, "As of 1 May 2020").get_ydata()
    assert_array_equal(drawn[np.isfinite(drawn)], known.sort_values("date")["deaths"])
    options = {"reports": simulated.reports, "start": simulated.start, "where": NORTH}
    earlier = estimate(simulated.deaths, as_of="2020-05-01", **options)
    ax = delayed.plot("releases", where=NORTH, compare=earlier)
    assert_array_equal(line(ax, "Reported: 1 May 2020").get_ydata(), earlier.table()["reported"])


def test_the_triangle_puts_each_report_at_its_week_and_delay(delayed, simulated):
    shares = delayed.plot("triangle", where=NORTH).collections[1].get_array()
    cells = simulated.reports.query("region == 'Simulated north'")
    table = delayed.select(NORTH).table()
    week = pd.Index(table["date"]).get_indexer(cells["date"])
    final = (table["reported"] / table["completeness"]).to_numpy()[week]
    delay = (cells["as_of"] - cells["date"]).dt.days // 7
    assert_allclose(shares[delay, week], 100 * cells["deaths"] / final)
    assert shares.count() == len(cells)


def test_many_delay_periods_are_drawn_through_time(delayed):
    record = delayed.select(NORTH)._record
    cdf = np.minimum(np.linspace(0.2, 0.4, 8)[:, None] * np.arange(1, 7), 1)[None]
    group = {
        "delay_cdf": Labelled(("series", "delay_period", "delay"), cdf),
        "delay_period": Labelled(("delay_period",), record.dates[:8]),
        "delay": Labelled(("delay",), np.arange(6)),
    }
    ax = bm.Fit(replace(record, groups=record.groups | {"delay": group})).plot("delay")
    assert_array_equal(line(ax, "Delay of 1 week").get_ydata(), cdf[0, :, 1])


def test_months_sums_and_fits_without_reports_say_what_they_are(monthly, delayed, gappy):
    assert "Excess deaths per month" in words(monthly.plot())
    summed = delayed.sum("region").plot("adjusted")
    assert isinstance(summed, Axes) and summed.get_title("left") == "Sum over region"
    assert "No reports were given" in words(gappy.plot("adjusted"))


@pytest.mark.parametrize("kind", ["excess", "totals"])
def test_labels_are_not_read_as_mathematics(awkward, kind):
    axes = awkward.plot(kind, max_series=5)
    np.ravel(axes)[0].figure.draw_without_rendering()
    assert r"\$\frac\$" in words(axes)


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("exces", {}, "Did you mean 'excess'"),
        ("totals", {"measures": "smr"}, "Did you mean 'measure'"),
        ("totals", {"measure": "pscore"}, "Did you mean 'p_score'"),
        ("excess", {"where": {"region": "Nowhere"}}, "No series has region"),
        ("excess", {"where": "region=x"}, "Give labels by stratum"),
        ("excess", {"max_series": 0}, "1 or more"),
        ("excess", {"ax": "left"}, "Matplotlib axes"),
        ("excess", {"start": "2031-01-01"}, "No period ends"),
        ("adjusted", {"compare": "fit.nc"}, "compare takes a fit"),
        ("releases", {"snapshots": ["2020-05-02"]}, "No snapshot"),
        ("triangle", {"max_delay": -1}, "0 or more"),
    ],
)
def test_bad_arguments_are_explained_and_leave_no_figure(delayed, kind, options, message):
    with pytest.raises(InputError, match=message):
        delayed.plot(kind, **options)
    assert not plt.get_fignums()


@pytest.mark.parametrize("kind", ["triangle", "delay", "releases"])
def test_plots_of_reports_say_why_there_are_none(gappy, delayed, kind):
    with pytest.raises(InputError, match="was given none"):
        gappy.plot(kind)
    with pytest.raises(InputError, match="Plot the fit of the parts"):
        delayed.sum("region").plot(kind)


def test_fits_that_do_not_match_are_refused(gappy, monthly, delayed):
    with pytest.raises(InputError, match="which is monthly"):
        gappy.plot("adjusted", compare=monthly)
    with pytest.raises(InputError, match="same stratum columns"):
        gappy.plot("adjusted", compare=delayed)
    with pytest.raises(InputError, match="needs a population"):
        gappy.plot("totals", measure="excess_per_100k")
