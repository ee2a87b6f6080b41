"""Periods that are no dates: codes of weeks, bare numbers, seasons, and days without a year."""

import re
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise

from bayesmort._core.text import fold

UNKNOWN = 99
_MONTH_NAMES = (
    "january janvier januar janner enero gennaio januari janeiro",
    "february fevrier februar febrero febbraio februari fevereiro",
    "march mars marz maerz mrz marzo maart mrt marco marts",
    "april avril abril aprile",
    "may mai mayo maggio mei maio maj",
    "june juin juni junio giugno junho",
    "july juillet juli julio luglio julho",
    "august aout agosto augustus augusti",
    "september septembre septiembre settembre setembro",
    "october octobre oktober octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december decembre dezember diciembre dicembre dezembro desember",
)
# Polish, Czech, Finnish, Hungarian and Romanian. Where they begin like a name above, they yield.
_FURTHER_NAMES = (
    "styczen stycznia leden ledna tammikuu tammikuuta ianuarie",
    "luty lutego unor unora helmikuu helmikuuta februarie",
    "marzec marca brezen brezna maaliskuu maaliskuuta marcius martie",
    "kwiecien kwietnia duben dubna huhtikuu huhtikuuta aprilis aprilie",
    "maja kveten kvetna toukokuu toukokuuta majus",
    "czerwiec czerwca cerven cervna kesakuu kesakuuta junius iunie",
    "lipiec lipca cervenec cervence heinakuu heinakuuta julius iulie",
    "sierpien sierpnia srpen srpna elokuu elokuuta augusztus",
    "wrzesien wrzesnia zari syyskuu syyskuuta szeptember septembrie",
    "pazdziernik pazdziernika rijen rijna lokakuu lokakuuta octombrie",
    "listopad listopada listopadu marraskuu marraskuuta noiembrie",
    "grudzien grudnia prosinec prosince joulukuu joulukuuta decembrie",
)
_WORD = (
    r"(?:w|wk|week|kw|kalw|woche|kalenderwoche|s|se|sm|sem|semaine|semana|settimana|u|uke|uge|v|"
    r"vecka|viikko|vko|tydzien)"
)
_YEAR, _WEEK = r"(?P<year>\d{4})", r"(?P<week>\d{1,2}|unk)"
_CODES = [
    re.compile(pattern)
    for pattern in (
        rf"{_YEAR}[-_/ ,]*{_WORD}[-_. ]*{_WEEK}",
        # Statistics Netherlands puts the length of the period, or X for a part, before its number.
        rf"{_YEAR}(?:w1|x0)(?P<week>\d\d)",
        rf"{_WORD}[-_. ]*{_YEAR}[-_/ ]?(?P<week>\d\d)",
        rf"{_WORD}[-_. ]*{_WEEK}(?:[-_/ ,.]+| of ){_YEAR}",
        rf"{_WEEK}\. ?{_WORD} {_YEAR}",
    )
]
_AFTERTHOUGHT = r" ?(?:\([^)]*\)|\*+)"
_UNKNOWN = (
    r"(?:\w+ )?(?:unk|unknown|not (?:known|stated)|unbekannte?|inconnue?|onbekende?|okand|ukjent)"
    r"(?: \w+)?|[wm]?99"
)
_LONGER = r"\d{4}(?:jj00|hj0[12]|[-_ ]?[qk][1-4])?|(?:total|totaal|year|jaar) \d{4}|\d{4} total"
_STATUS = r" ?[(\[]?(?:prov\w*\.?|prelim\w*|revised|vorl\w+|[per*]|\d)(?![^\W_])[)\]]?"
_A_YEAR = r"(?<!\d)(?:1[789]|20)\d\d(?!\d)"


@lru_cache(maxsize=2**12)
def month_number(name: str) -> int | None:
    """Return the number of a month from its name or a clear abbreviation."""
    start = fold(name).rstrip(".")
    for names in (_MONTH_NAMES, _FURTHER_NAMES) if len(start) >= 3 else ():
        months = [each.split() for each in names]
        found = [n for n, each in enumerate(months, 1) if start in each] or [
            n for n, each in enumerate(months, 1) if any(it.startswith(start) for it in each)
        ]
        if found:
            return found[0] if len(found) == 1 else None
    return None


def roman_month(label: str) -> int | None:
    """Return the number of a Roman numeral up to XII."""
    numerals = ("I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X", "XI", "XII")
    return numerals.index(label) + 1 if label in numerals else None


def month_in(label: str) -> int | None:
    """Return the one month that a label names in full among other words.

    Examples
    --------
    >>> month_in("Todesfälle im März"), month_in("January to June")
    (3, None)
    """
    own = set(fold(label).replace(",", " ").split())
    found = [number for number, names in enumerate(_MONTH_NAMES, 1) if own & set(names.split())]
    return found[0] if len(found) == 1 else None


@lru_cache(maxsize=2**14)
def year_and_week(cell: str) -> tuple[int, int] | None:
    """Split the code of a week. An unknown week is 99.

    Examples
    --------
    >>> [year_and_week(it) for it in ("2020-W53", "1995W101", "KALW-202001", "1995 week 0 (1 dag)")]
    [(2020, 53), (1995, 1), (2020, 1), (1995, 0)]
    """
    text = _bare(cell)
    found = next(filter(None, (code.fullmatch(text) for code in _CODES)), None)
    return found and (int(found["year"]), int(found["week"].replace("unk", str(UNKNOWN))))


def period_number(cell: str) -> int | None:
    """Read a bare or a named number, as in ``7``, ``W07``, ``Week 7`` or ``7. KW``."""
    # T07 is a Polish week, but T3 is a French quarter.
    found = re.fullmatch(
        rf"(?:(?:{_WORD}|m|t(?=\d\d))[-_. ]*)?(\d{{1,9}})(?:\.0+|\.? ?{_WORD})?", _bare(cell)
    )
    return int(found[1]) if found else None


def are_numbered(cells: Sequence[str]) -> bool:
    """Tell whether cells count through the weeks, months or days of years, as counts do not."""
    numbers = [period_number(cell) or month_number(cell) or 0 for cell in cells]
    distinct = list(dict.fromkeys(numbers))
    steps = [new == old + 1 or (new == 1 and old >= 12) for old, new in pairwise(distinct)]
    least = 6 if all(map(str.isdigit, cells)) else 2
    return len(distinct) >= least and min(numbers) >= 1 and max(numbers) <= 53 and all(steps)


def is_unknown(cell: str) -> bool:
    """Tell the week or month of deaths that are dated by their year alone."""
    return bool(re.fullmatch(_UNKNOWN, fold(cell)))


def is_longer(cell: str) -> bool:
    """Tell the code of a year, a half or a quarter."""
    return bool(re.fullmatch(_LONGER, _bare(cell)))


def season_of(cell: str) -> int | None:
    """Return the first year of a season such as ``2020-21`` or ``2020/2021``."""
    found = re.fullmatch(r"(?:season )?(\d{4}) ?[-/–] ?(\d\d|\d{4})", _bare(cell))
    return int(found[1]) if found and (int(found[2]) - int(found[1])) % 100 == 1 else None


def is_year_or_season(cell: str) -> bool:
    """Tell a cell that holds a year or a season, and nothing else."""
    return bool(season_of(cell) or (cell.isdigit() and years_in(cell)))


def years_in(text: str) -> list[int]:
    """Return the distinct years that a title or a header names."""
    return list(dict.fromkeys(map(int, re.findall(_A_YEAR, text))))


def without_year(header: str) -> str:
    """Return what a header says beside its year, and the mark of a provisional one."""
    return re.sub(rf"(?i)[\s,_.-]*{_A_YEAR}(?:{_STATUS})?", "", header).strip(" ,_.-")


def day_and_month(cell: str) -> tuple[int, int] | None:
    """Split a day that has a month's name and no year.

    Examples
    --------
    >>> day_and_month("01-janv."), day_and_month("March 3rd"), day_and_month("Jan-20")
    ((1, 1), (3, 3), (20, 1))
    """
    text = re.sub(r"(?<=\d)(?:st|nd|rd|th|er)\b| de ", " ", fold(cell))
    parts = sorted(re.findall(r"\d+|[^\W\d_]+", text))
    if len(parts) != 2 or not parts[0].isdigit() or not 1 <= int(parts[0]) <= 31:
        return None
    month = month_number(parts[1])
    return (int(parts[0]), month) if month else None


def days_and_months(cells: Sequence[str]) -> list[tuple[int, int] | None]:
    """Split a column of days as `day_and_month` does, or in figures if a whole month shows how."""
    found = [re.fullmatch(r"(\d\d?)[-/.](\d\d?)\.?", cell) for cell in cells]
    pairs = [it and (int(it[1]), int(it[2])) for it in found]
    for step in (1, -1):
        days = [it and (it[::step][0], it[::step][1]) for it in pairs]
        valid = {it for it in days if it and 1 <= it[0] <= 31 and 1 <= it[1] <= 12}
        if len({day for day, _ in valid}) >= 28 and len(valid) == len(set(filter(None, days))):
            return days
    return list(map(day_and_month, cells))


def _bare(cell: str) -> str:
    return re.sub(_AFTERTHOUGHT, "", fold(cell)).strip(" ,'")
