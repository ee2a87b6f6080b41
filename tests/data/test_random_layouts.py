"""A known table in a random layout comes back, or the reader asks. It never gives another table."""

import re

import pandas as pd
import pytest

from bayesmort import InputError, read_deaths
from bayesmort.data import history, loading, steps
from tests.data.random_layouts import Case, random_case

pytestmark = pytest.mark.filterwarnings("ignore::bayesmort.DataWarning")

SEEDS = range(50)
MOST_QUESTIONS = 6


def right_advice(message: str, case: Case, options: dict[str, str]) -> dict[str, str]:
    """Return the first option in a message that is true of the file, and not yet given."""
    answers = case.answers
    if case.first_days and options.get("date") == case.first_days:
        answers = answers | {"week_date": "start"}
    for key, value in re.findall(r'(?:Python: | or )(\w+)="([^"]*)"', message):
        # The name of a stratum that runs across is the user's to choose.
        is_free = key == "wide" and key in answers
        is_right = answers.get(key) == value or (key, value) == ("date", case.first_days)
        if (is_right or is_free) and key not in options:
            return {key: value}
    return {}


def read_with_advice(case: Case) -> tuple[pd.DataFrame | None, int]:
    """Answer each question with the right one of the options that it offers, and count them.

    There is no table if an error offers no option.
    """
    options = dict(case.options)
    for questions in range(MOST_QUESTIONS + 1):
        try:
            table = read_deaths(case.path, **options)
        except InputError as error:
            if "(Python: " not in str(error):
                return None, questions + 1
            advice = right_advice(str(error), case, options)
            assert advice, f"No advice is right, after {options}: {error}"
        else:
            # Whether Sundays begin or end weeks is the one doubt that is put as a warning.
            notes = table.attrs["bayesmort"]["notes"]
            doubts = " ".join(it["text"] for it in notes if it["code"] == "week-date-assumed")
            if not (advice := right_advice(doubts, case, options)):
                return table, questions
        options |= advice
    raise AssertionError(f"The questions do not end, after {options}.")


def assert_is_the_table(table: pd.DataFrame, case: Case) -> None:
    about = table.attrs["bayesmort"]
    assert about["frequency"] == case.frequency
    # A column that says "Number of deaths" in every row splits no series.
    strata = [name for name in about["strata"] if table[name].nunique() > 1]
    known = table.dropna(subset="deaths")
    found = {
        (frozenset(labels), date.date()): deaths
        for date, deaths, *labels in known[["date", "deaths", *strata]].itertuples(index=False)
    }
    assert len(found) == len(known)
    assert found == case.deaths


def read_without_detection(case: Case, layout: str) -> pd.DataFrame:
    def refuse(*_):
        raise AssertionError("Something was guessed, although a layout was given.")

    with pytest.MonkeyPatch.context() as patch:
        for module in (loading, steps, history.detect):
            for name in [it for it in vars(module) if it.startswith("find_")]:
                patch.setattr(module, name, refuse)
        return read_deaths(case.path, layout=layout)


def check(case: Case) -> tuple[bool, int]:
    """Assert the property. Return whether the table was read, and after how many errors."""
    table, questions = read_with_advice(case)
    if table is not None:
        assert_is_the_table(table, case)
        again = read_without_detection(case, table.attrs["bayesmort"]["layout_toml"])
        pd.testing.assert_frame_equal(again, table)
    return table is not None, questions


def test_a_table_in_any_layout_comes_back_or_is_asked_about(tmp_path):
    outcomes = []
    for seed in SEEDS:
        case = random_case(seed, tmp_path)
        try:
            outcomes.append(check(case))
        except Exception as error:
            error.add_note(f"Seed {seed}: {case.choices}")
            raise
    # A reader that refused everything would have the property too.
    assert sum(not questions for _, questions in outcomes) > 0.5 * len(SEEDS)
    assert sum(is_read for is_read, _ in outcomes) > 0.85 * len(SEEDS)
