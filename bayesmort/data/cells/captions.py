"""What a title or a header says of its figures: what they count, on which day, in which unit."""

import re
from typing import NamedTuple

from bayesmort._core.text import fold, words
from bayesmort.data.cells import periods
from bayesmort.data.cells.column_names import EXPOSURE

PEOPLE = (
    r"pop(?:est\w*|\d{4})?|populations?|\w*bevolkerung\w*|einwohner\w*|popolazione|residenti|poblacion|populacao|"
    r"habitantes?|habitants|inhabitants|bevolking|inwoners|ludnosc\w*|\w*befolkning\w*|"
    r"folkmangd\w*|folketal|vaesto|vakiluku|obyvatel\w*|nepesseg|pjan\w*|d2jan|"
    rf"{EXPOSURE}"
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
    r"inizio anno|pjan\w*|d2jan|population size (?:abridged|\d year)",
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
    r"gebietsstand|mise? a jour|publie|aggiornat\w+)\b(?! population).*"
)
# For each unit: the words that name it anywhere, and those that need a sign of being the unit.
_UNITS = {
    1000: (
        r"thousands|milliers|migliaia|en miles|miles de personas|milhares|duizenden|tusental|"
        r"tysiacach|tisicich|(?<!\d )000s?|(?<!\d )1 ?000 ?s",
        r"thousand|thous|ths|thsd|tausend|tsd|duizend|tusen|tusinde?|tuhatta|tys|tis",
    ),
    1_000_000: (r"millions|millionen|milioni|millones|milhoes|miljoenen", r"million|mio|mill|mln"),
}
# What sets a unit apart from the rest of a title or a header.
_ASIDES = r"[():;\[\]]|, (?!000)"
_PERSONS = r"persons?|people|inhabitants|personen|personnes|einwohner"
# Any other word after "thousands of" may name people, and a unit that is taken gets a warning.
_NO_PERSONS = (
    r"euros?|eur|dollars?|usd|pounds?|francs?|kron[eo]r|yen|currency|square|sq|km2?|hectares?|"
    r"acres?|tonnes?|tons?|households?|dwellings?|families"
)
# After these words a number is a rounding, a bound or the base of a rate, and no unit.
_NO_UNIT = (
    r"\b(?:per|pour|je|nearest|over|under|above|below|than|least|rounded (?:to|in)|"
    r"arrondie?s? aux?|gerundet auf|(?:tens|hundreds) of) (?!in |x ?1)(?:\d+(?: 000)* )?\w+|"
    rf"\bof (?:thousands|millions|1 ?000s) of (?!{_PERSONS}|residents)\w+|"
    rf"\b(?:thousands|millions|1 ?000s) of (?:\w+ ){{0,2}}(?:{_NO_PERSONS})\b"
)
_NO_COUNTS = (
    r"\b(?:(?:\w+ )?rates?|probabilit\w+(?: of \w+)?|expectanc\w+|taux(?: de \w+)?|"
    r"lebenserwartung|sterbe(?:wahrscheinlichkeit|ziffer|rate)\w*|esperance de vie)\b"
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


def names_no_counts(text: str) -> bool:
    """Tell whether a text speaks of rates, probabilities or expectancies, and of no counts."""
    # "Denominators for death rates" names what the counts are for.
    said = re.sub(r"\bfor (?:\w+ ){0,2}(?:rates?|expectancy)\b", "", words(text))
    rest, found = re.subn(_NO_COUNTS, "", said)
    return bool(found) and not (names_deaths(rest) or names_people(rest))


def stated_unit(text: str) -> int | None:
    """Return the unit that a text gives its figures, if that is thousands or millions.

    Examples
    --------
    >>> [stated_unit(it) for it in ("Population (in 1 000)", "Towns over 10 000")]
    [1000, None]
    """
    for part in re.split(_ASIDES, text):
        part = re.sub(_NO_UNIT, "", words(part)).strip()
        for unit, (sure, doubtful) in _UNITS.items():
            digits = f"{unit:,}".replace(",", " ?")
            signs = (
                rf"\b(?:{sure})\b|\b(?:in |en |x ?){digits}\b(?! 000)|"
                rf"(?:^|\b(?:in|unit|[iwv]) )(?:{doubtful}|{digits})(?: (?:{_PERSONS}))?$|"
                rf"(?<!\d )\b(?:{doubtful}) (?:{_PERSONS})$"
            )
            if re.search(signs, part):
                return unit
    return None


def without_unit(header: str) -> str:
    """Cut from a header the unit that it ends with.

    Examples
    --------
    >>> [without_unit(it) for it in ("Males (x1000)", "65+, in Tsd.", "Population in 1000s")]
    ['Males', '65+', 'Population']
    """
    starts = [it.start() for it in re.finditer(rf"{_ASIDES}|[ _](?:in|en|x)(?![^\W\d])", header)]
    starts = [at for at in starts if _is_only_a_unit(header[at:])]
    return header[: starts[-1]].rstrip(" ,([") if starts else header


def _is_only_a_unit(text: str) -> bool:
    """Tell "(thousands)" from "(thousands) aged 65+", which also says whom it counts."""
    units = "|".join(it for pair in _UNITS.values() for it in pair)
    known = rf"\b(?:{units}|{_PERSONS}|residents|in|en|unit|of|[xiwv]|x?1?(?: ?000)+)\b"
    return bool(stated_unit(text)) and not re.sub(known, "", words(text)).strip()


def says_thousands(text: str) -> bool:
    """Tell whether a text gives thousands as the unit."""
    return stated_unit(text) == 1000


def about_figures(text: str) -> str:
    """Fold a title, and cut off what it says of the day on which the file was made."""
    return re.sub(OF_THE_FILE, "", fold(text).replace("_", " "))


def stated_days(text: str) -> list[StatedDay]:
    """Return the days on which a text may say that people were counted: months' firsts or lasts."""
    text, days = about_figures(text), []
    for pattern in _DAYS:
        for found in re.finditer(pattern, text):
            name, day = found["month"], int(found["day"])
            month = int(name) if name.isdigit() else periods.month_number(name)
            if month and month <= 12 and (day == 1 or day == _last_day(month)):
                year = int(found["year"]) if found.groupdict().get("year") else None
                days.append(StatedDay(f"{month:02}-{day:02}", year, found[0]))
                # A later pattern must not find the same day again, without its year.
                text = text.replace(found[0], ";")
    for named, pattern in _NAMED_DAYS.items():
        if phrase := re.search(rf"\b(?:{pattern})\b", words(text)):
            days.append(StatedDay(named, None, phrase[0]))
    return days


def stated_day(text: str) -> StatedDay | None:
    """Return the first of the days that a text states.

    Examples
    --------
    >>> stated_day("Popolazione al 1° gennaio 2020")[:2], stated_day("Released 1 May 2021")
    (('01-01', 2020), None)
    """
    return next(iter(stated_days(text)), None)


def _last_day(month: int) -> int:
    return 28 if month == 2 else 30 if month in (4, 6, 9, 11) else 31


def stated_year(titles: list[str]) -> int | None:
    """Return the year of a day that some titles state, or else the one year that they name."""
    dated = {it.year for it in map(stated_day, titles) if it and it.year}
    named = {year for it in titles for year in periods.years_in(about_figures(it))}
    years = dated if len(dated) == 1 else named
    return years.pop() if len(years) == 1 else None
