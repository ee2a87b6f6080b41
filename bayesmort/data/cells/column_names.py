"""The usual names of columns, as patterns over their lower-case words."""

import re

from bayesmort._core.text import words
from bayesmort.strata.dimensions import OTHER_NAMES

_PERIOD = r"(?:(?:mmwr|iso|epi) )?(?:week|wk|period|month)"
_WHICH_DAY = r"(?:date|on|(?:mon|tues|wednes|thurs|fri|satur|sun)?day)"
_RECEIVED = (
    r"(?:report|reported|reporting|receipt|received|registration|registered|reg|notification|"
    r"notified|release|released|publication|published|snapshot|reception|enregistrement)"
)
TIME_ROLES = ("end", "death", "date", "start", "period", "year", "week", "month")
ANY_COUNT = r"counts?|n|value|valeur|obs value|number|nombre|v4 \d"
EXPOSURE = r"exposures?|person years"
# A column with such a name may hold people, but also a pollutant's level.
PERHAPS_PEOPLE = rf"pops|{EXPOSURE}"
DAY = r"day|jour|dia|giorno|tag|dag"
# Where a role has several patterns, a column that meets an earlier one is preferred.
ROLES = {
    "end": [
        rf"{_PERIOD} ?end(?:ing|ed|s)?(?: {_WHICH_DAY})?|end date|"
        rf"date end|end(?: of)? {_PERIOD}|weekendingdate|fin de (?:la )?semaine|"
        r"semaine se terminant(?: le)?"
    ],
    "death": [
        r"date (?:of )?death|death ?(?:date|day|dt)|day of death|dod|died(?: on)?|date died|"
        r"occurred|date (?:d[eu] )?deces|(?:event|occurrence|reference) date|date of occurrence|"
        r"sterbedatum|fecha (?:de )?defuncion"
    ],
    "date": [rf"date|dates|ref date|datum|fecha|{DAY}|periode de reference"],
    "start": [
        rf"{_PERIOD} ?(?:start(?:ing|s)?|begin(?:ning|s)?|commencing|of)(?: {_WHICH_DAY})?|"
        rf"start date|date start|start(?: of)? {_PERIOD}|debut de (?:la )?semaine"
    ],
    "period": [r"time period|reference period|period|perioden?|time|datetime|timestamp|ds"],
    "year": [
        r"(?:mmwr|iso|epi) ?year",
        r"year|yr|annee|jahr|jaar|ano|anno|ar|rok|(?:year of death|death year|calendar years?)|cy",
        r"(?:flu |influenza )?season|saison",
    ],
    "week": [
        r"(?:mmwr|iso|epi|cdc) ?(?:year ?)?week(?: (?:number|no|num))?",
        r"(?:year ?|calendar )?(?:week|wk)(?: ?(?:number|no|num|nr|of year|of death))?|"
        r"death week|semaine|woche|kalenderwoche|kw|semana|settimana|vecka|uke|uge|viikko|"
        r"tydzien(?: roku.*)?|(?:registration|registered|occurrence) week (?:number|no)|"
        r"(?:nu )?semana epidemiologica",
    ],
    "month": [
        r"(?:year ?)?month(?: (?:number|name|of death))?|death month|mois|monate?|mes|maand|mese"
    ],
    "as_of": [
        r"(?:data )?as ?of(?: date)?|vintage",
        rf"{_RECEIVED} ?(?:date|day|week|on|at|dt)|date (?:of |de |d )?{_RECEIVED}|dor|meldedatum",
        r"reported|received|registered|receipt|registration|snapshot|release|version|issue",
    ],
    "delay": [r"(?:report(?:ing)? )?(?:delay|lag)(?: (?:in )?(?:weeks|days|months))?"],
    "deaths": [
        r"deaths",
        r"(?:(?:number|no|num|n|nb|count|total|all|weekly|monthly|daily|observed|reported|"
        r"registered|cumulative|cum|new|all ?causes?)(?: of)? )*deaths?"
        r"(?: (?:count|counts|total|number|n|observed|reported|registered|all ?(?:causes?|ages)))*|"
        r"(?:nombre (?:de )?|nb |total (?:des )?)?deces|sterbefalle|todesfalle|gestorbene|"
        r"sterbefallzahl|zgony|doda|defunciones|muertes|obitos|decessi|overledenen(?: \d)?|"
        r"all ?causes?|observed(?: number| count)?|increments?",
        r"(?:total )?(?:number of )?deaths (?:registered|occurring) in (?:the )?"
        r"(?:week|month)(?: .*)?",
        rf"{ANY_COUNT}|cumulative(?: count)?|new reports",
    ],
    "population": [
        r"(?:total |mid ?year )?(?:population|pop)(?: (?:size|estimate|count|total))?|"
        r"bevolkerung|einwohner|poblacion|popolazione",
        PERHAPS_PEOPLE,
    ],
}
FIRST_DAY = r".*(?:start|begin|commenc|first day|debut|week of).*"
LAST_DAY = r"(?:.* )?(?:(?:week)?end(?:ing|ed)?|last day|fin|w e)(?: .*)?"
INCREMENTS = r"new deaths|new reports|increments?"
# The results write these names in lower case.
COMMON_STRATUM = (
    r"(?:region|province|state|country|nation|territory|county|district|city|area|geo|geography|"
    r"jurisdiction|location|municipality|place|pays|departement|bundesland|nuts ?\d?|fips|iso3c?|"
    r"age|sex|sexe|gender|cause|race|ethnicity|group|stratum|series)"
    r"(?: ?(?:name|code|id|lab|label|group|grp|band|class|years|of occurrence|of residence|"
    r"(?:of|at) death))?"
)
STRATUM = "|".join([COMMON_STRATUM, *OTHER_NAMES.values()])
REMARK = (
    r"(?:.* )?(?:notes?|footnotes?|comments?|remarks?|flags?|symbol|suppress(?:ed)?)|flag .*|"
    r"(?:obs |conf |observation )?status|data marking|"
    r"source|provisional|preliminary|last update|updated|unnamed \d+|column \d+|index"
)
MEASURE = (
    r"(?:.* )?(?:rates?|percent|pct|ratio|expected|excess|baseline|mean|average|"
    # But not Lower Saxony, nor the code of Peru.
    r"(?:lower|upper)(?! (?!bound|limit|ci|pi|conf|pred|interval)[a-z])|per(?= )|"
    r"threshold|temperature|temp|z?score|cases|births|minimum|maximum|erwartete?|esperados?|"
    r"excesso)(?: .*)?"
)
# A row with one of these words in its label holds no counts.
DERIVED = r"average|mean|rates?|percent(?:age)?|ratio|expected|excess|baseline|moyenne|durchschnitt"
# A column that is named by a stratum and one of these words says what its labels mean.
QUALIFIER = (
    r"interval|width|span|units?|type|version|revision|definition|boundar(?:y|ies)|scheme|"
    r"classification|edition|basis|coding"
)
TOTAL = (
    r"(?:grand |sub)?totals?:?|sum|all|overall|summe|gesamt|insgesamt|ensemble|zusammen|"
    r"total[et]|totaal|og[oó][lł]em|razem"
)
YEAR_TOTAL = rf"(?:year |annual |d ?)?(?:{TOTAL})(?: deaths| year)?"
CODE = r"(?:.* )?(?:code|id)|(?:code|codice|codigo|cod) .*"
# A column with such a name says which measure each row holds, and these labels are no deaths.
OF_MEASURES = (
    r"(?:.* )?(?:measures?|characteristics?|caracteristiques?|indicators?|variables?|statistics?|"
    r"metrics?|units?|uom|type)(?: .*)?"
)
# Only under such a name are rows left out unasked.
JUST_MEASURES = (
    r"(?:measures?|characteristics?|caracteristiques?|indicators?|variables?|statistics?|metrics?|"
    r"units?(?: of measure)?|uom|contents)(?: (?:name|label|type))?"
)
_OTHER_MEASURE = (
    rf"\b(?:{DERIVED}|population|births|cases|taux|attendus?|surmortalite|per 1\d*|"
    r"(?:lower|upper)(?! [a-z])|bounds?|limites?|limits?|bornes?|interval(?:le)?s?)\b"
)
PERSONAL = (
    r"(?:(?:record|death|person|case|certificate|registration|row) )?(?:id|number|no)|uuid|"
    r"record|certificate|(?:first |last |sur)?name|dob|.*birth.*"
)
# A stratum with one of these names would collide with a column of the results.
RESERVED = (
    r"(?:adjusted|expected|excess)(?:_lower|_upper)?|reported|completeness|released|dispersion|"
    r"start|end|periods|date|deaths|population|as_of|draw|chain"
)


def is_named(header: str, pattern: str) -> bool:
    """Tell whether a header meets a pattern."""
    return bool(re.fullmatch(pattern, words(header)))


def tiers(headers: list[str], role: str) -> list[list[str]]:
    """Return the headers that meet each of a role's patterns, the best pattern first."""
    return [[header for header in headers if is_named(header, it)] for it in ROLES[role]]


def with_role(headers: list[str], role: str) -> list[str]:
    """Return the headers that best fit a role.

    Examples
    --------
    >>> with_role(["Week Ending Date", "Number of Deaths", "count"], "deaths")
    ['Number of Deaths']
    """
    for pattern in ROLES[role]:
        if found := [header for header in headers if is_named(header, pattern)]:
            return found
    return []


def is_other_measure(label: str) -> bool:
    """Tell the label of rates, expected deaths or the like from that of deaths.

    Examples
    --------
    >>> is_other_measure("Deaths (% of all)"), is_other_measure("Deaths (number)")
    (True, False)
    """
    return "%" in label or bool(re.search(_OTHER_MEASURE, words(label)))


def is_usual(header: str) -> bool:
    """Tell whether a cell reads like the name of a column."""
    return is_named(header, _USUAL)


_USUAL = "|".join([STRATUM, *(pattern for patterns in ROLES.values() for pattern in patterns)])
