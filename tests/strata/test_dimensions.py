"""What columns describe, which are codes, and how two tables' series are matched."""

import pandas as pd
import pytest

from bayesmort import InputError
from bayesmort.strata.dimensions import code_columns, dimension
from bayesmort.strata.matching import matching_rows, relabelled

NAMES = ("theirs", "ours")


@pytest.mark.parametrize(
    ("header", "labels", "kind"),
    [
        ("agency", ["A", "B"], None),
        ("band", ["0-64", "65+", "Not stated"], "age"),
        ("Age at time of death", [], "age"),
        ("Underlying Cause of death", [], "cause"),
        ("place_of_death", ["1", "2"], "setting"),
        ("place", ["Own home", "Hospital", "Other"], "setting"),
        ("Place of residence", ["A", "B"], "region"),
        ("unit", ["St Mary's Hospital", "General Hospital"], None),
    ],
)
def test_what_a_column_describes(header, labels, kind):
    assert dimension(header, labels) == kind


@pytest.mark.parametrize(
    ("columns", "codes"),
    [
        ({"Age Code": ["1", "1-4"], "Age": ["< 1 year", "1-4 years"]}, {"Age Code": ["Age"]}),
        ({"geo": ["BE", "FR"], "country": ["Belgium", "France"]}, {"geo": ["country"]}),
        (
            {"area": ["ITC11", "ITC12", "ITC13"], "name": ["Torino", "Vercelli", "Biella"]},
            {"area": ["name"]},
        ),
        ({"cause": ["C00-C97"], "cause_name": ["Cancer"]}, {"cause": ["cause_name"]}),
        (
            {
                "state": ["Ohio", "Ohio", "Utah"],
                "county": ["Adams", "Wayne", "Wayne"],
                "fips": ["39001", "39169", "49055"],
            },
            {"fips": ["state", "county"]},
        ),
        # Two strata that a selection happens to pair, and a code of something coarser.
        ({"region": ["Ontario", "Quebec"], "sex": ["F", "M"]}, {}),
        ({"state": ["Ohio", "Utah"], "county": ["Adams", "Wayne"]}, {}),
        ({"state_code": ["39", "39", "49"], "county": ["Adams", "Allen", "Wayne"]}, {}),
    ],
)
def test_a_column_of_codes_is_known_by_its_labels(columns, codes):
    assert code_columns(pd.DataFrame(columns)) == codes


def test_series_match_across_names_spellings_and_codes():
    ours = pd.DataFrame(
        {"province": ["Quebec", "Ontario", "Yukon"], "province_id": ["24", "35", "60"]}
    )
    for theirs in ({"GEO": ["ON", "QC"]}, {"Province_ID": ["35", "24"]}):
        assert matching_rows(ours, pd.DataFrame(theirs), NAMES).tolist() == [1, 0, -1]
    assert relabelled(ours, ours[["province"]], NAMES).equals(ours[["province"]])
    with pytest.raises(InputError, match="same stratum columns"):
        matching_rows(ours, pd.DataFrame({"province": ["ON", "ON"], "sex": ["F", "M"]}), NAMES)
