"""What a title or a header says of its figures: what they count, on which day, in which unit."""

import re
from typing import NamedTuple

from bayesmort._core.text import fold, words
from bayesmort.data.cells import periods

PEOPLE = (
    r"pop(?:est\w*|\d{4})?|populations?|\w*bevolkerung\w*|einwohner\w*|popolazione|residenti|poblacion|populacao|"
    r"habitantes?|habitants|inhabitants|bevolking|inwoners|ludnosc\w*|\w*befolkning\w*|"
    r"folkmangd\w*|folketal|vaesto|vakiluku|obyvatel\w*|nepesseg|exposures?|person years|pjan\w*"
)
_DEATHS = (
    r"deaths?|died|dead|deceased|fatalities|dod[ae]?|døde|mort[eis]|deces|decessi|deceduti|"
    r"\w*mortali[td]\w+(?! database)|"
    r"\w*sterb\w+|\w*storben\w*|\w*todes\w+|zgon\w*|zmarl\w+|defuncion\w*|fallecid\w+|muertes|"
    r"obitos|overled\w+|sterfte\w*|kuolleet|zemrel\w+"
)
# HMD's "Population size" and Eurostat's tables "demo_pjan" are of 1 January, and do not say so.
_NAMED_DAYS = {
    "01-01": r"jahres(?:beginn|anfang)|(?:beginning|start) of (?:the )?year|debut d annee|"
    r"inizio anno|pjan\w*|population size (?:abridged|\d year)",
    "12-31": r"jahresende|end of (?:the )?(?:year|period)|year end|fin d annee|fine anno",
    "07-01": r"mid ?(?:year|\d{4})|jahres(?:mitte|durchschnitt)|(?:average|mean) population",
}
_YEAR = r"(?:,? (?:de |del |of )?(?P<year>\d{4}))?"
_ORDINAL = r"(?:st|th|er|o|°|\.)?"
_DAYS = (
    rf"(?<![\w.])(?P<day>0?1|3[01]){_ORDINAL} ?(?:de |of )?(?P<month>[a-z]{{3,}})\.?{_YEAR}",
    rf"\b(?P<month>[a-z]{{3,}})\.? (?P<day>0?1|3[01])(?:st|th)?\b{_YEAR}",
    r"(?<![\d.])(?P<day>0?1|3[01])\. ?(?P<month>\d\d?)\. ?(?P<year>\d{4})",
    # Without a year or a word such as "on", 1.1. may be the number of a table.
    r"\b(?:on|at|am|zum|per|stichtag|stand|op|au|al|k):? (?P<day>0?1|3[01])\. ?(?P<month>\d\d?)\b",
    # With other separators, only these days cannot be taken for others.
    r"\b(?P<day>3[01]|0?1(?=.0?1\b))[-/](?P<month>\d\d?)[-/](?P<year>\d{4})",
    r"\b(?P<year>\d{4})-(?P<month>\d\d)-(?P<day>01|3[01])\b",
)
# What follows one of these words dates the file or its map, and not its figures.
OF_THE_FILE = (
    r"\b(?:modified|updated?|released?|published|created|extracted|generated|retrieved|"
    r"downloaded|accessed|revised|boundaries|geograph(?:y|ies) as|erstellt|abgerufen|"
    r"gebietsstand|mise? a jour|publie|aggiornat\w+)\b.*"
)
_THOUSANDS = (
    r"\b(?:in|en|x) 1 ?000\b|\b(?:thousands?|milliers|tausend|migliaia|en miles|tysiacach)\b|"
    r"(?<!\d )\b000s?\b"
)


class StatedDay(NamedTuple):
    """A month and a day, as in 12-31, with its year if that is written, and the words for it."""

    day: str
    year: int | None
    written: str


def names_people(text: str) -> bool:
    """Tell whether a text speaks of a population or of exposures."""
    return bool(re.search(rf"\b(?:{PEOPLE})\b", words(text)))


def names_deaths(text: str) -> bool:
    """Tell whether a text speaks of deaths."""
    return bool(re.search(rf"\b(?:{_DEATHS})\b", words(text).replace("ł", "l")))


def says_thousands(text: str) -> bool:
    """Tell whether a text gives thousands as the unit.

    Examples
    --------
    >>> [says_thousands(it) for it in ("Population (in 1 000)", "Towns over 10 000")]
    [True, False]
    """
    return bool(re.search(_THOUSANDS, re.sub(r"\b(?:per|pour|je) \w+", "", words(text))))


def about_figures(text: str) -> str:
    """Fold a title, and cut off what it says of the day on which the file was made."""
    return re.sub(OF_THE_FILE, "", fold(text).replace("_", " "))


def stated_day(text: str) -> StatedDay | None:
    """Return the day on which a text says that people were counted: a month's first or last.

    Examples
    --------
    >>> stated_day("Popolazione al 1° gennaio 2020")[:2], stated_day("Released 1 May 2021")
    (('01-01', 2020), None)
    """
    text = about_figures(text)
    for found in (it for pattern in _DAYS for it in re.finditer(pattern, text)):
        name = found["month"]
        month, day = int(name) if name.isdigit() else periods.month_number(name), int(found["day"])
        if month and month <= 12 and (day == 1 or day == _last_day(month)):
            year = int(found["year"]) if found.groupdict().get("year") else None
            return StatedDay(f"{month:02}-{day:02}", year, found[0])
    for named, pattern in _NAMED_DAYS.items():
        if phrase := re.search(rf"\b(?:{pattern})\b", words(text)):
            return StatedDay(named, None, phrase[0])
    return None


def _last_day(month: int) -> int:
    return 28 if month == 2 else 30 if month in (4, 6, 9, 11) else 31


def stated_year(titles: list[str]) -> int | None:
    """Return the year of a day that some titles state, or else the one year that they name."""
    dated = {it.year for it in map(stated_day, titles) if it and it.year}
    named = {year for it in titles for year in periods.years_in(about_figures(it))}
    years = dated if len(dated) == 1 else named
    return years.pop() if len(years) == 1 else None
