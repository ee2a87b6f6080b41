"""An error is short, names the file's own columns, and has a remedy that a shell takes."""

import re
import subprocess

import pandas as pd
import pytest

from bayesmort import InputError, read_deaths

DATES = ["2020-01-04", "2020-01-11", "2020-01-18"]
# A file, and the deaths once the first remedy of its error is followed.
CASES = {
    "two counts": ("date,Total deaths,Deaths (observed)\n{0},5,1\n{1},6,2\n{2},7,3", [5, 6, 7]),
    "an odd name": ("date,Women's $ tally; net,share\n{0},5,.1\n{1},6,.2\n{2},7,.3", [5, 6, 7]),
    "a mark with a comma": ('date,deaths\n{0},5\n{1},"late, see note"\n{2},7', [5, None, 7]),
    "a mark that redirects": ("date,deaths\n{0},5\n{1},>99\n{2},7", [5, None, 7]),
    "a mark among periods": ("region,{0},{1},{2}\nNorth,5,to come,7", [5, None, 7]),
    "numbered weeks": ("year,week,deaths\n2020,2,5\n2020,3,6\n2020,4,7", [5, 6, 7]),
    "dates as numbers": ("time,when it was,deaths\n1,43834,5\n2,43841,6\n3,43848,7", [5, 6, 7]),
    "an unnamed year": ("an,month,deaths\n2020,1,5\n2020,2,6\n2020,3,7", [5, 6, 7]),
}


@pytest.mark.filterwarnings("ignore::bayesmort.DataWarning")
@pytest.mark.parametrize("case", CASES)
def test_a_pasted_remedy_gives_the_right_deaths(case, write, cli):
    text, deaths = CASES[case]
    file = write(text.format(*DATES))
    with pytest.raises(InputError) as raised:
        read_deaths(file)
    message, *shown = str(raised.value).splitlines()
    assert len(message) < 400
    assert len(shown) <= 4
    assert shown[1].split()[:2] == ["row", text.split(",")[0]]
    assert all(name in file.read_text() for name in re.findall(r"column '([^']+)'", message))

    remedy = re.search(r"--read .*?(?= or --read| \(Python)", message)[0]
    pasted = subprocess.run(
        ["sh", "-c", f"printf '%s\\n' {remedy}"], capture_output=True, text=True, check=True
    )
    flag, pair = pasted.stdout.splitlines()
    assert cli("inspect", file, flag, pair).code == 0
    found = read_deaths(file, **dict([pair.split("=", 1)]))["deaths"]
    pd.testing.assert_series_equal(found, pd.Series(deaths, dtype=float), check_names=False)


def test_an_error_about_a_wide_file_is_short(write):
    names = ",".join(f"a rather long name of the measure number {it} rate" for it in range(900))
    with pytest.raises(InputError) as raised:
        read_deaths(write(f"date,{names}\n2020-01-04{',1.5' * 900}\n"))
    assert len(str(raised.value)) < 900
