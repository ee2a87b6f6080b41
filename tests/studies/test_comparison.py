"""The official layouts are filled with simulated figures here, unless `shared` is used."""

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm

SERIES = [
    ("Ontario", "all ages", "Females"),
    ("Ontario", "all ages", "Both sexes"),
    ("Ontario", "85 years and over", "Both sexes"),
    ("Quebec", "all ages", "Both sexes"),
    ("Alberta", "85 years and over", "Both sexes"),
]
STRATA = ["region", "age", "sex"]
NAMES = {
    "adjusted": "adjusted number of deaths",
    "expected": "expected number of deaths",
    "excess": "excess mortality estimate",
}
CHARACTERISTICS = {
    f"{name}{end}": f"{prefix}{text}".capitalize()
    for name, text in NAMES.items()
    for end, prefix in (
        ("", ""),
        ("_lower", "Lower 95% prediction interval of "),
        ("_upper", "Upper 95%prediction interval of "),
    )
}


@pytest.fixture(scope="module")
def deaths():
    sizes = {str(position): 100.0 * (position + 1) for position in range(len(SERIES))}
    table = bm.simulate(regions=sizes, weeks=10).deaths
    labels = np.array(SERIES)[table["region"].astype(int)]
    return table.assign(**dict(zip(STRATA, labels.T, strict=True)))


def estimate(deaths, **given):
    return bm.estimate(deaths, start="2020-01-04", mode="frequentist", jobs=1, **given)


@pytest.fixture(scope="module")
def fit(deaths):
    return estimate(deaths)


@pytest.fixture
def by_region(fit):
    table = fit.select(age="all ages", sex="Both sexes").table()
    table["region"] = table["region"].map({"Ontario": "ON", "Quebec": "QC"})
    return table[["region", "date", "adjusted", "expected"]]


def test_a_file_by_region_meets_the_totals_and_the_gap_is_split(fit, by_region):
    other = by_region.assign(expected=by_region["expected"] + 3, adjusted=by_region["adjusted"] + 1)
    other = pd.concat([other.iloc[1:], other.iloc[:1].assign(region="YT")]).iloc[::-1]
    result = bm.compare(fit, other)
    totals = result.totals()
    assert list(totals[STRATA].itertuples(index=False)) == [SERIES[1], SERIES[3]]
    assert totals["other_series"].tolist() == ["ON", "QC"]
    assert totals["periods"].tolist() == [9, 10]
    np.testing.assert_allclose(totals["gap_from_expected"], [27, 30])
    np.testing.assert_allclose(totals["gap_from_adjusted"], [-9, -10])
    np.testing.assert_allclose(totals["excess_gap"], [18, 20])
    left = result.unmatched().set_index("series")["periods"].to_dict()
    assert left == {"YT": 1, " / ".join(SERIES[1]): 1} | {
        " / ".join(SERIES[position]): 10 for position in (0, 2, 4)
    }


@pytest.mark.parametrize("by_age_and_sex", [False, True])
def test_statistics_canadas_long_layout(deaths, fit, by_age_and_sex, tmp_path):
    table = (fit if by_age_and_sex else fit.select(age="all ages", sex="Both sexes")).table()
    long = table.melt([*STRATA, "date"], list(CHARACTERISTICS))
    columns = {"REF_DATE": long["date"], "GEO": long["region"] + ", place of occurrence"}
    columns["DGUID"] = "2016A000011124"
    if by_age_and_sex:
        columns |= {"Age at time of death": "Age at time of death, " + long["age"]}
        columns |= {"Sex": long["sex"]}
    columns |= {"Characteristics": long["variable"].map(CHARACTERISTICS), "UOM": "Number"}
    columns |= {"SCALAR_FACTOR": "units", "VECTOR": "v" + long["variable"], "VALUE": long["value"]}
    pd.DataFrame(columns).to_csv(tmp_path / "table.csv", index=False, encoding="utf-8-sig")

    result = bm.compare(fit, tmp_path / "table.csv").table()
    assert len(result) == len(table)
    np.testing.assert_allclose(result[[f"{name}_gap" for name in NAMES]], 0, atol=1e-9)
    np.testing.assert_allclose(result[["expected_width_ratio", "excess_width_ratio"]], 1)
    narrow = bm.compare(estimate(deaths, level=0.5), tmp_path / "table.csv").table()
    np.testing.assert_allclose(narrow["expected_width_ratio"], 1, atol=0.04)


def test_cdcs_file_gives_weighted_deaths_of_all_causes_and_a_signed_excess(fit, by_region):
    rows = pd.DataFrame(
        {
            "Week Ending Date": by_region["date"],
            "State": by_region["region"],
            "Upper Bound Threshold": 1000,
            "Average Expected Count": by_region["expected"],
            "Excess Higher Estimate": 0,
        }
    )
    kinds = [
        ("Unweighted", "All causes", 50),
        ("Predicted (weighted)", "All causes", 90),
        ("Predicted (weighted)", "All causes, excluding COVID-19", 70),
    ]
    other = pd.concat(rows.assign(Type=a, Outcome=b, **{"Observed Number": n}) for a, b, n in kinds)
    table = bm.compare(fit, other).table()
    np.testing.assert_allclose(table["excess_other"], 90 - by_region["expected"])


def test_a_spreadsheets_thousands_and_stray_spellings_are_read_rightly(fit, tmp_path):
    rows = ["ON;2020-01-04;987", "on;2020-01-11;1.012", "ON;2020-01-18;1.100"]
    (tmp_path / "table.csv").write_text("\n".join(["region;date;expected", *rows]))
    with pytest.warns(bm.DataWarning):
        table = bm.compare(fit, tmp_path / "table.csv").table()
    assert table["expected_other"].tolist() == [987, 1012, 1100]


def test_two_fits_have_the_widths_of_their_totals(deaths, fit):
    other = estimate(deaths, overrides={"baseline.interval": "salmon"})
    widths = [it.totals().eval("excess_upper - excess_lower") for it in (fit, other)]
    result = bm.compare(fit, other)
    np.testing.assert_allclose(result.totals()["excess_width_ratio"], widths[0] / widths[1])
    assert result.unmatched().empty


def test_a_part_never_stands_in_for_the_whole_unless_chosen(fit, by_region):
    women = fit.select(sex="Females")
    with pytest.raises(bm.InputError, match="sex 'Females'"):
        bm.compare(women, by_region)
    assert len(bm.compare(fit, by_region, where={"sex": "F"}).totals()) == 1
    with pytest.raises(bm.InputError, match="does not say which"):
        bm.compare(fit, by_region[by_region["region"] == "ON"].drop(columns="region"))
    quebec = by_region[by_region["region"] == "QC"]
    with pytest.raises(bm.InputError, match="No series matches"):
        bm.compare(fit.select(region="Ontario"), quebec.rename(columns={"region": "province"}))
    with pytest.raises(bm.InputError, match="Cannot tell"):
        bm.compare(fit.select(region="Ontario"), quebec.drop(columns="region").assign(zone="East"))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda it: it.assign(date=it["date"] + pd.Timedelta(days=1)), "Sundays"),
        (lambda it: it.iloc[:2].assign(date=["2020-01-31", "2020-02-29"]), "months"),
        (lambda it: it.assign(date=it["date"] + pd.Timedelta(weeks=52)), "No period matches"),
        (lambda it: pd.concat([it, it.iloc[:1]]), "repeats"),
        (lambda it: it.assign(baseline=1), "could each be expected"),
        (lambda it: it.drop(columns="expected"), "neither expected nor excess"),
    ],
)
def test_doubtful_tables_are_refused(fit, by_region, change, message):
    with pytest.raises(bm.InputError, match=message):
        bm.compare(fit, change(by_region))


def test_command_on_the_official_wide_file(shared, cli, tmp_path):
    folder = shared / "data/canada"
    where = {"region": ["Canada", "Ontario"], "sex": "Both sexes"}
    deaths = folder / "13100768-eng_2022-03-30.zip"
    estimate(deaths, model="statcan-2021", end="2020-12-05", where=where).save(tmp_path / "fit.nc")
    outcome = cli("compare", tmp_path, folder / "official_excess_2023-12-14.csv", "--out", tmp_path)
    totals = pd.read_csv(tmp_path / "comparison_totals.csv")
    assert outcome.code == 0
    assert totals["other_series"].tolist() == ["CAN", "ON"]
    assert (totals["mean_expected_gap_percent"] < 0.5).all()
    assert "QC" in set(pd.read_csv(tmp_path / "unmatched.csv")["series"])
    assert (tmp_path / "comparison.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.filterwarnings("ignore::bayesmort.DataWarning")
def test_the_preset_reproduces_cdcs_expected_counts(shared):
    folder = shared / "data/us"
    fit = estimate(folder / "cdc_history_2014_2019.csv.gz", model="cdc-2020", end="2020-06-30")
    result = bm.compare(fit, folder / "cdc_official_excess_2020-08.csv.gz")
    assert len(result.table()) == 54 * 26
    assert result.totals()["mean_expected_gap_percent"].median() < 0.1
