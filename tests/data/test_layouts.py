"""A layout can be seen, saved, edited and used again. All the counts are simulated."""

import tomllib
import warnings

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import bayesmort as bm
from bayesmort import DataWarning, InputError, read_deaths, read_reports
from bayesmort.data import layout_files
from bayesmort.data.layout import Layout, Role

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.DataWarning")
SUNDAYS = pd.date_range("2020-01-05", periods=12, freq="7D")


def counts(seed, size=12):
    return np.random.default_rng(seed).poisson(1500, size)


def layout_of(table):
    return table.attrs["bayesmort"]["layout_toml"]


def across(weeks, regions=("North", "South"), title="Deaths in 2020"):
    lines = [title, "", ";".join(["Area", *(f"Week {it + 1}" for it in range(weeks))])]
    lines += [";".join([it, *map(str, counts(at)[:weeks])]) for at, it in enumerate(regions)]
    return "\n".join([*lines, "Source: simulated"])


def down(**columns):
    table = pd.DataFrame({"when": SUNDAYS.strftime("%d/%m/%Y"), "deaths": counts(0)} | columns)
    return table.to_csv(index=False)


def test_inspect_shows_the_layout_its_reasons_and_the_first_rows(write, cli):
    shown = cli("inspect", write(across(9)), "--read", "weeks=iso").out
    for text in ('delimiter = ";"', 'header = "3"', 'Area = "stratum"', "# given as an option"):
        assert text in shown
    assert f"North 2020-01-05  {counts(0)[0]}" in shown
    assert "set aside in 2 rows (1, 6)" in shown


def test_a_saved_layout_reads_next_weeks_file(write, cli, tmp_path):
    mine = tmp_path / "mine.toml"
    assert cli("inspect", write(across(9)), "--read", "weeks=iso", "--save-layout", mine).code == 0
    assert "# What separates the cells." in mine.read_text("utf-8")
    later = write(across(10, ("North", "South", "Isles")), "later.csv")
    with warnings.catch_warnings(action="error"):
        table = read_deaths(later, layout=mine)
    assert table["deaths"].tolist() == [it for seed in range(3) for it in counts(seed)[:10]]
    assert cli("inspect", later, "--read", f"layout={mine}").code == 0
    # The year is read anew in the title, and is not that of the file that was saved.
    next_year = read_deaths(write(across(4, title="Deaths in 2021")), layout=mine)
    assert next_year["date"][0] == pd.Timestamp("2021-01-10")


def test_saving_spares_an_edited_layout(write, cli, tmp_path):
    file, mine = write(down()), tmp_path / "mine.toml"
    assert [cli("inspect", file, "--save-layout", mine).code for _ in range(2)] == [0, 0]
    mine.write_text("mine")
    refused = cli("inspect", file, "--save-layout", mine)
    assert (refused.code != 0, mine.read_text()) == (True, "mine")
    assert "may hold your edits" in refused.err


def test_the_bar_on_detection_can_fail(write, read_by_layout):
    table = read_deaths(file := write(down()))
    with pytest.raises(AssertionError, match="was called"):
        read_by_layout(file, table, lambda source, layout: read_deaths(source))


@pytest.mark.parametrize(
    ("change", "difference"),
    [
        (lambda it: it.replace("deaths", "dead"), "lacks the columns 'deaths', and it has the new"),
        (lambda it: down(place="x"), "it has the new columns 'place'"),
        (lambda it: "A new title,\n" + it, "header may have moved"),
        (lambda it: it.replace(",", ";"), "lacks the columns 'when', 'deaths'"),
        (lambda it: it.replace("19/01", "01/19"), "'01/19/2020' is not a date"),
        (lambda it: it.replace(str(counts(0)[1]), "1.077"), "'1.077' may hold thousands"),
        (
            lambda it: down(when=pd.date_range("2020-01", periods=12, freq="ME")),
            "days apart, and periods is weekly",
        ),
    ],
)
def test_a_file_that_no_longer_fits_is_refused(change, difference, write):
    layout = layout_of(read_deaths(write(down())))
    with pytest.raises(InputError, match=difference):
        read_deaths(write(change(down())), layout=layout)


def test_so_is_one_that_has_lost_its_units_or_changed_its_encoding(write):
    with_units = down().replace("\n", "\nday,persons\n", 1)
    with pytest.raises(InputError, match="row 2 holds figures, and not units"):
        read_deaths(write(down()), layout=layout_of(read_deaths(write(with_units, "units.csv"))))
    layout = layout_of(read_deaths(write(down(region="Québec").encode("cp1252"))))
    with pytest.raises(InputError, match="is UTF-8, and not cp1252"):
        read_deaths(write(down(region="Québec")), layout=layout)


def test_a_wrong_guess_is_corrected_by_an_edit_or_an_option(write):
    file = write(down(revised=counts(1), place="Everywhere"))
    layout = layout_of(read_deaths(file))
    edited = layout.replace('deaths = "deaths"', 'deaths = "covariate"')
    edited = edited.replace('revised = "ignored"', 'revised = "deaths"')
    with pytest.raises(InputError, match="'deaths' cannot be a covariate"):
        read_deaths(file, layout=edited)
    edited = edited.replace('"covariate"', '"ignored"') + '[names]\nplace = "region"'
    assert read_deaths(file, layout=edited).to_dict("list") == {
        "region": ["Everywhere"] * 12,
        "date": list(SUNDAYS),
        "deaths": list(counts(1)),
    }
    by_options = read_deaths(
        file, layout=layout, deaths="revised", week_date="start", ignore="place"
    )
    assert by_options.to_dict("list") == {
        "date": list(SUNDAYS + pd.Timedelta(days=6)),
        "deaths": list(counts(1)),
    }


def test_a_total_that_the_layout_names_is_summed_once(write):
    dates = pd.date_range("2015-01-04", "2020-03-01", freq="7D")
    parts = {"A": counts(0, len(dates)), "B": counts(1, len(dates))}
    # Unlike the sum of the others, so only the layout can say what it is.
    parts["Z"] = 2 * (parts["A"] + parts["B"]) + counts(2, len(dates))
    file = write(pd.DataFrame(parts, dates.rename("date")).to_csv())
    layout = layout_of(read_deaths(file, wide="zone")) + '[totals]\nzone = "Z"'
    table = read_deaths(file, layout=layout)
    assert table["zone"].unique().tolist() == ["A", "B", "Total"]
    fit = bm.estimate(table, "serfling", start="2020-01-01", mode="frequentist", jobs=1)
    reported = fit.sum("zone").table()["reported"].iloc[-1]
    assert reported in (parts["Z"][-1], parts["A"][-1] + parts["B"][-1])
    assert read_deaths(file, layout=layout, where={"zone": "Total"})["deaths"][0] == parts["Z"][0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("header = [\n", "not valid TOML"),
        ("format_version = 2\n", "Upgrade bayesmort"),
        ("heder = 3\n", "Did you mean 'header'"),
        ('[columns]\nwhen = "dates"\n', "columns.when: input should be 'date'"),
        ('[columns]\nwhen = "date"\ndeaths = "date"\n', "'date' is given more than once"),
        ('[columns]\nwhen = "deaths"\ndeaths = "deaths"\n', "several columns are deaths"),
        ('[columns]\nwhen = "ignored"\ndeaths = "deaths"\n', "no column has the role 'year'"),
        ('[columns]\nwhen = "date"\ndeaths = "deaths"\n', "periods is None"),
    ],
)
def test_a_faulty_layout_names_its_fault(text, message, write):
    with pytest.raises(InputError, match=message):
        read_deaths(write(down()), layout=write(text, "mine.toml"))


def test_any_name_stays_text_in_a_layout(write, read_by_layout):
    name = 'a "b" = c # d \\ [e]\x7f'
    table = read_deaths(file := write(down(**{name: "North"})))
    saved = layout_files.explained(layout_of(table))
    assert tomllib.loads(saved)["columns"][name] == "stratum"
    assert_frame_equal(read_by_layout(file, table), table)


def test_every_key_and_role_is_explained():
    assert set(layout_files._KEYS) == set(Layout.model_fields) - {"reasons"}
    assert [it for it in Role.__args__ if it not in layout_files._KEYS["columns"]] == []


def test_several_files_keep_their_own_layouts(write, read_by_layout):
    files = [
        write(across(9, title="Deaths in 2019"), "old.csv"),
        write(down(area="North"), "new.csv"),
    ]
    table = read_deaths(files, weeks="iso")
    assert [it["file"] for it in tomllib.loads(layout_of(table))["table"]] == ["old.csv", "new.csv"]
    assert_frame_equal(read_by_layout(files, table), table)
    assert read_by_layout(files[1], table)["deaths"].tolist() == list(counts(0))


def test_a_fit_records_its_layouts_and_is_repeated_by_them(write, tmp_path):
    data = bm.simulate(regions={"Town": 100})
    deaths = write(data.deaths.rename(columns={"deaths": "morts"}).to_csv(index=False, sep=";"))
    reports = write(data.reports.to_csv(index=False), "reports.csv")
    arguments = {"reports": reports, "start": data.start, "mode": "frequentist", "jobs": 1}
    fit = bm.estimate(deaths, **arguments)
    fit.save(tmp_path / "fit.nc")
    layouts = bm.load(tmp_path / "fit.nc").about["layouts"]
    assert [tomllib.loads(it)["holds"] for it in layouts] == ["deaths", "reports"]
    again = bm.estimate(deaths, read={"layout": layouts}, **arguments)
    assert_frame_equal(again.table(), fit.table())
    assert "deaths-column-assumed" in set(fit.notes()["code"]) - set(again.notes()["code"])
    of_reports_alone = bm.estimate(deaths, read={"layout": layouts[1]}, **arguments)
    assert_frame_equal(of_reports_alone.table(), fit.table())


def test_records_and_reports_across_have_layouts(write, read_by_layout):
    rng = np.random.default_rng(0)
    died = pd.Timestamp("2020-01-05") + pd.to_timedelta(rng.integers(0, 70, 400), "D")
    records = pd.DataFrame({"date_of_death": died, "received": died + pd.Timedelta(days=9)})
    wide = pd.DataFrame({"date": SUNDAYS, "d0": counts(0) // 2, "d1": counts(0)})
    for source in (records, wide):
        reports = read_reports(file := write(source.to_csv(index=False)))
        assert_frame_equal(read_by_layout(file, reports, read_reports), reports)


def test_checks_run_under_a_layout_and_on_a_frame():
    frame = pd.DataFrame({"date": SUNDAYS, "deaths": counts(0)})
    layout = layout_of(read_deaths(frame))
    with pytest.warns(DataWarning, match="rows are missing"):
        read_deaths(frame.drop(4), layout=layout)
    with pytest.raises(InputError, match="duplicate"):
        read_deaths(pd.concat([frame, frame[3:4].assign(deaths=1)]), layout=layout)


def measures(*labels):
    return "".join(
        [down(measure=labels[0]), *(down(measure=it).split("\n", 1)[1] for it in labels[1:])]
    )


@pytest.mark.parametrize(
    ("before", "options", "after", "message"),
    [
        (across(9), {"weeks": "iso", "year": 2020}, across(9, title="In 2021"), "titles name 2021"),
        (down(), {"rows": "2-9"}, down(), "row 10 holds figures"),
        (down(deaths="1,094"), {}, down(deaths="1.115"), "read as a fraction"),
        (measures("Deaths"), {}, measures("Deaths", "Rate"), "'Rate' are among its counts"),
    ],
    ids=["year", "rows", "decimal", "measure"],
)
def test_a_layout_that_may_be_outdated_is_warned_of(before, options, after, message, write):
    layout = layout_of(read_deaths(write(before), **options))
    with pytest.warns(DataWarning, match=message):
        read_deaths(write(after), layout=layout)


@pytest.mark.parametrize(
    ("before", "options", "edit", "after", "message"),
    [
        (
            measures("Deaths", "Rate"),
            {},
            "",
            measures("Deaths", "Late"),
            "neither keeps nor leaves",
        ),
        (down(), {"running": "year"}, "", down(), "no running totals"),
        (down(area="A"), {}, '[totals]\narea = "Z"', down(area="A"), "lacks its total"),
        (down(area="A"), {}, '[names]\naria = "x"', down(area="A"), "'aria', which is no column"),
    ],
    ids=["label", "running", "total", "name"],
)
def test_labels_and_rules_that_no_longer_fit(before, options, edit, after, message, write):
    layout = layout_of(read_deaths(write(before), **options)) + edit
    with pytest.raises(InputError, match=message):
        read_deaths(write(after), layout=layout)


def test_a_new_sheet_is_not_skipped(tmp_path):
    def book(*years):
        with pd.ExcelWriter(path := tmp_path / "book.xlsx") as sheets:
            for year in years:
                table = pd.DataFrame({"month": range(1, 13), "deaths": counts(year)})
                table.to_excel(sheets, sheet_name=f"Y {year}", index=False, startrow=year % 2)
        return path

    layout = layout_of(read_deaths(book(2018, 2019), sheet="Y *"))
    assert len(read_deaths(book(2019, 2018), layout=layout)) == 24
    with pytest.raises(InputError, match=r"\[Y 2020\] is not among the files of the layout"):
        read_deaths(book(2018, 2019, 2020), layout=layout)
    listed = layout_of(read_deaths(book(2018, 2019), sheet="Y 2018,Y 2019"))
    with pytest.raises(InputError, match="no sheet 'Y 2019'"):
        read_deaths(book(2018, 2020), layout=listed)


def test_a_layout_applies_to_our_own_output_unless_it_made_it(write):
    table = read_deaths(write(down()))
    assert_frame_equal(read_deaths(table, layout=layout_of(table)), table)
    mine = 'periods = "weekly"\n[columns]\ndate = "date"\ndeaths = "ignored"\nz = "deaths"'
    assert set(read_deaths(table.assign(z=7), layout=mine)["deaths"]) == {7}
