"""Simulated tables of deaths, written as an agency might write them.

`random_case` draws a known table, and then each choice of its layout on its own. It returns the
file with what a user who knows the file could answer if the reader asked.
"""

import csv
import datetime as dt
import io
import itertools
import json
import random
from dataclasses import dataclass, field
from pathlib import Path

import openpyxl
import pandas as pd

DAY = dt.timedelta(1)
# The words for each column. The last language means nothing to the reader.
KINDS = ("date", "end", "start", "year", "month", "week", "day", "deaths", "region", "sex", "age")
LANGUAGES = {
    "en": "Date|Week ending|Week starting|Year|Month|Week|Day|Deaths|Region|Sex|Age group",
    "code": "date|week_end|week_start|year|month|week|day|n|geo|sex|age",
    "fr": "Date|Fin de semaine|Début de semaine|Année|Mois|Semaine|Jour|Décès|Région|Sexe|Âge",
    "de": "Datum|Wochenende|Wochenbeginn|Jahr|Monat|KW|Tag|Sterbefälle|Bundesland|Geschlecht|Alter",
    "es": "Fecha|Fecha final|Fecha inicial|Año|Mes|Semana|Día|Defunciones|Provincia|Sexo|Edad",
    "none": "qa|qb|qc|qd|qe|qf|qg|qh|qi|qj|qk",
}
MONTHS = {
    "fr": "janvier février mars avril mai juin juillet août septembre octobre novembre décembre",
    "de": "Januar Februar März April Mai Juni Juli August September Oktober November Dezember",
    "es": "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre "
    "diciembre",
    "en": "January February March April May June July August September October November December",
}
LABELS = {
    "region": [
        ["North", "South", "East"],
        ["Québec", "Nova Scotia", "Yukon"],
        ["Bavaria", "Lower Saxony", "Hesse"],
        ["SE", "NO", "DK"],
    ],
    "sex": [["Male", "Female"], ["Hommes", "Femmes"], ["M", "F"]],
    "age": [["0-64", "65+"], ["0-14", "15-64", "65+"], ["Under 65", "65 and over"]],
}
# The ways of dating each length of period, as the columns that they take.
DATINGS = {
    "daily": [("date",), ("year", "month", "day")],
    "weekly": [("date",), ("end",), ("start",), ("start", "end"), ("year", "week"), ("code",)],
    "monthly": [("date",), ("first",), ("year", "month"), ("code",)],
    "yearly": [("year",)],
}
PERIODS = {"daily": (29, 45), "weekly": (9, 20), "monthly": (7, 26), "yearly": (5, 12)}
DATE_FORMATS = ["%Y-%m-%d", "%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d %b %Y", "%Y%m%d"]


@dataclass
class Case:
    """A file, the table that it holds, and the right value of each option that has one.

    `deaths` is keyed by a series' labels, in no order, and the last day of a period. `options` are
    needed from the start. `first_days` is the column of the weeks' first days, if there is one.
    """

    path: Path
    frequency: str
    deaths: dict[tuple[frozenset[str], dt.date], int]
    options: dict[str, str]
    answers: dict[str, str]
    first_days: str | None
    choices: dict[str, object]


@dataclass
class Draft:
    """A table on its way to a file. Each choice is noted, for the message of a failed test."""

    rng: random.Random
    choices: dict[str, object] = field(default_factory=dict)
    answers: dict[str, str] = field(default_factory=dict)

    def pick(self, name, options):
        self.choices[name] = self.rng.choice(options)
        return self.choices[name]

    def chance(self, name, probability):
        self.choices[name] = self.rng.random() < probability
        return self.choices[name]

    def __getitem__(self, name):
        return self.choices.get(name)

    def word(self, kind):
        words = dict(zip(KINDS, LANGUAGES[self["language"]].split("|"), strict=True))
        period = "week" if self["frequency"] == "weekly" else "month"
        return words[{"first": "date", "code": period}.get(kind, kind)]


def random_case(seed: int, folder: Path) -> Case:
    """Write the table and the layout that a seed stands for."""
    draft = Draft(random.Random(seed))
    frequency = draft.pick("frequency", ["daily", "weekly", "weekly", "monthly", "yearly"])
    ends, strata = _periods(draft), _strata(draft)
    deaths = _counts(draft, strata, ends)
    _choose_style(draft, ends)
    records = _records(draft, strata, _with_totals(draft, strata, deaths))
    header, body = _arranged(draft, strata, records)
    path = _saved(draft, header, body, folder)
    known = {
        (frozenset(labels), end): count
        for (labels, end), count in deaths.items()
        if count is not None
    }
    # Days are summed to weeks unless they are asked for.
    options = {"frequency": "daily"} if frequency == "daily" else {}
    if "start" in draft["across"]:
        # No word of the file then says that these dates begin their weeks.
        options["week_date"] = "start"
    first_days = draft.word("start") if "start" in draft["dating"] else None
    answers = draft.answers | {"frequency": frequency}
    return Case(path, frequency, known, options, answers, first_days, draft.choices)


def _periods(draft):
    """Return the last day of each period."""
    rng, frequency = draft.rng, draft["frequency"]
    size, year = rng.randint(*PERIODS[frequency]), rng.choice([1895, 1998, 2014, 2019, 2020])
    first = dt.date(year, 1, 4) + rng.choice([0, rng.randrange(350)]) * DAY
    if frequency == "daily":
        return [first + step * DAY for step in range(size)]
    if frequency == "weekly":
        draft.answers["weeks"] = draft.pick("weeks", ["iso", "mmwr"])
        first += ((6 if draft["weeks"] == "iso" else 5) - first.weekday()) % 7 * DAY
        return [first + 7 * step * DAY for step in range(size)]
    if frequency == "monthly":
        months = range(12 * year + first.month, 12 * year + first.month + size)
        return [dt.date(it // 12, it % 12 + 1, 1) - DAY for it in months]
    return [dt.date(year + step, 12, 31) for step in range(size)]


def _strata(draft):
    kinds = draft.rng.sample(list(LABELS), draft.rng.choice([0, 1, 1, 1, 2, 2, 3]))
    return {kind: draft.pick(kind, LABELS[kind]) for kind in kinds}


def _counts(draft, strata, ends):
    """Draw roughly Poisson counts. The ends of a series are never blank, so its span is known."""
    rng, deaths = draft.rng, {}
    level, blanks = draft.pick("level", [2, 12, 150, 1000, 2000, 40_000]), draft.chance("gaps", 0.3)
    for labels in itertools.product(*strata.values()):
        mean = level * rng.uniform(0.9, 1.1)
        for end in ends:
            is_blank = blanks and end not in (ends[0], ends[-1]) and rng.random() < 0.08
            deaths[labels, end] = None if is_blank else max(round(rng.gauss(mean, mean**0.5)), 0)
    return deaths


def _with_totals(draft, strata, deaths):
    """Add a series that is the total over one stratum, which is part of the table to be read."""
    if strata and draft.chance("total series", 0.25):
        parts = {}
        for (labels, end), count in deaths.items():
            parts.setdefault((("Total", *labels[1:]), end), []).append(count)
        deaths |= {key: None if None in it else sum(it) for key, it in parts.items()}
    return deaths


def _choose_style(draft, ends):
    form = draft.pick("format", ["csv"] * 7 + ["xlsx"] * 2 + ["json", "parquet"])
    draft.pick("language", ["en", "en", *LANGUAGES])
    dating = draft.pick("dating", DATINGS[draft["frequency"]])
    is_typed = form in ("xlsx", "parquet") and draft.chance("typed", 0.7)
    # A workbook has no dates before 1900.
    if not is_typed or ends[0].year < 1900:
        written = draft.pick("dates", DATE_FORMATS)
        draft.answers["date_order"] = "mdy" if written.startswith("%m") else "dmy"
    if not is_typed:
        draft.answers["decimal"] = (
            "comma" if draft.pick("thousands", ["", "", "", ",", ".", " "]) == "." else "point"
        )
        draft.pick("blank", ["", "", "..", "NA", ":", "-"])
        draft.pick("flags", [None] * 5 + ["column", "suffix"])
        draft.answers["missing"] = "-"
    draft.chance("named months", 0.5)
    draft.pick("week format", ["{}", "{}", "{:02}", "W{:02}"])
    years = {_parts(draft, end)["year"] for end in ends}
    is_one_year = dating[0] == "year" and len(dating) > 1 and len(years) == 1
    if form in ("csv", "xlsx") and is_one_year and draft.chance("year in title", 0.4):
        draft.choices |= {"dating": dating[1:], "title year": years.pop()}
    draft.answers["week_date"] = "start" if dating == ("start",) else "end"


def _parts(draft, end):
    """Return every cell by which a period could be dated."""

    def written(day):
        return day.strftime(draft["dates"]) if draft["dates"] else day

    parts = {"year": end.year, "month": end.month, "day": end.day, "code": f"{end:%Y-%m}"}
    parts |= {"date": written(end), "end": written(end), "start": written(end - 6 * DAY)}
    parts["first"] = written(end.replace(day=1))
    if draft["named months"]:
        parts["month"] = MONTHS.get(draft["language"], MONTHS["en"]).split()[end.month - 1]
    if draft["frequency"] == "weekly":
        # In both systems, a week belongs to the year of its fourth day.
        middle = end - 3 * DAY
        week = (middle.timetuple().tm_yday - 1) // 7 + 1
        parts |= {"year": middle.year, "week": draft["week format"].format(week)}
        # The letter W is ISO's notation.
        parts["code"] = f"{middle.year}{'-W' * (draft['weeks'] == 'iso')}{week:02}"
    return parts


def _number(draft, count, is_flagged=False):
    if draft["typed"]:
        return count
    if count is None:
        return draft["blank"]
    return f"{count:,}".replace(",", draft["thousands"]) + " p" * is_flagged


def _fraction(draft, value):
    if draft["typed"]:
        return round(value, 1)
    return f"{value:.1f}".replace(".", "," if draft["thousands"] == "." else ".")


def _records(draft, strata, deaths):
    """Return the cells of a long table, in the order in which they are to be written."""
    order = draft.pick("order", ["series", "series", "period", "period", "latest", "shuffled"])
    keys, recent = list(deaths), sorted({end for _, end in deaths})[-2]
    if order == "shuffled":
        draft.rng.shuffle(keys)
    elif order != "series":
        keys.sort(key=lambda key: key[1], reverse=order == "latest")
    records = []
    for labels, end in keys:
        count, parts = deaths[labels, end], _parts(draft, end)
        record = dict(zip(strata, labels, strict=True)) | {it: parts[it] for it in draft["dating"]}
        record["deaths"] = _number(draft, count, draft["flags"] == "suffix" and end >= recent)
        records.append(record | {"count": count, "period": end, "flag": "p" * (end >= recent)})
    return records


def _arranged(draft, strata, records):
    """Return the rows of the header, and those of the body."""
    dating, for_the_eye = list(draft["dating"]), draft["format"] in ("csv", "xlsx")
    across = [[], [], *([kind] for kind in strata)]
    if len(dating) == 1 and strata:
        across.append(dating)
    elif "year" in dating and len(dating) > 1:
        across += [["year"], dating[-1:]]
    across = list(draft.pick("across", across))
    spare = [it for it in strata if it not in across]
    # One column must be left to label the rows.
    has_room = spare and len(strata) + len(dating) > 2
    if across and has_room and for_the_eye and draft.chance("two rows", 0.35):
        across.insert(0, spare.pop())
    stubs = [it for it in (*strata, *dating) if it not in across]
    if draft.chance("dates first", 0.5):
        stubs.sort(key=lambda it: it in strata)
    draft.answers |= {it: draft.word(it) for it in ("year", "month", "week", "day") if it in stubs}
    for kind in stubs:
        if kind in ("date", "first", "start", "end", "code"):
            draft.answers["date"] = draft.word(kind)
    if "code" in stubs:
        draft.answers["week" if draft["frequency"] == "weekly" else "month"] = draft.word("code")
    build = _wide if across else _long
    header, body = build(draft, stubs, across, records)
    if for_the_eye and stubs[0] in strata and len(stubs) > 1:
        header, body = _in_blocks(draft, header, body)
    if draft["blocks"] != "headings" and draft.chance("serial", 0.15):
        name = draft.pick("serial name", ["No.", "Nr", "Row", "qz"])
        header = [[name if row is header[-1] else "", *row] for row in header]
        body = [[number, *row] for number, row in enumerate(body, 1)]
    return header, body


def _long(draft, stubs, _, records):
    draft.answers["deaths"] = draft.word("deaths")
    columns = {draft.word(it): [record[it] for record in records] for it in (*stubs, "deaths")}
    counts = [record["count"] or 0 for record in records]
    other = draft.pick("other measure", [None] * 4 + ["rate", "expected", "population", "rows"])
    if other == "rate":
        columns["Rate per 100,000"] = [_fraction(draft, it / 7.3) for it in counts]
    elif other == "expected":
        columns["Expected deaths"] = [_number(draft, draft["level"])] * len(counts)
    elif other == "population":
        columns["Population"] = [_number(draft, 900 * draft["level"])] * len(counts)
    if draft["flags"] == "column":
        columns["OBS_STATUS"] = [record["flag"] for record in records]
    if other == "rows":
        columns = {name: cells * 2 for name, cells in columns.items()}
        rates = [_fraction(draft, it / 7.3) for it in counts]
        columns[draft.word("deaths")][len(counts) :] = rates
        columns["Measure"] = ["Number of deaths"] * len(counts) + ["Death rate"] * len(counts)
    names = list(columns)
    if draft.chance("columns shuffled", 0.25):
        # The first stays, so that it can still head blocks of rows.
        names[1:] = draft.rng.sample(names[1:], len(names) - 1)
    body = [list(row) for row in zip(*(columns[name] for name in names), strict=True)]
    is_one_series = all(it in draft["dating"] for it in stubs) and other != "rows"
    if is_one_series and not draft["typed"] and draft.chance("total row", 0.3):
        total = {names[0]: "Total", draft.word("deaths"): _number(draft, sum(counts))}
        body.append([total.get(name, "") for name in names])
    return [names], body


def _wide(draft, stubs, across, records):
    def key(record, kinds):
        return tuple(record[it] for it in kinds)

    in_time = sorted(records, key=lambda it: it["period"])
    levels = [list(dict.fromkeys(record[kind] for record in in_time)) for kind in across]
    if across[-1] in ("month", "week", "day") and "year" in stubs:
        place = {"month": lambda it: it["period"].month, "day": lambda it: it["day"]}.get(
            across[-1], lambda it: int(it["week"].lstrip("W"))
        )
        levels[-1] = list(dict.fromkeys(it[across[-1]] for it in sorted(records, key=place)))
    columns = list(itertools.product(*levels))
    cells = {(key(it, stubs), key(it, across)): it["deaths"] for it in records}
    body = [
        [*row, *(cells.get((row, column), None if draft["typed"] else "") for column in columns)]
        for row in dict.fromkeys(key(it, stubs) for it in records)
    ]
    header = [[*map(draft.word, stubs), *(column[-1] for column in columns)]]
    if len(across) > 1:
        is_merged = draft.chance("merged", 0.6)
        upper = [it[0] if it[-1] == levels[-1][0] or not is_merged else "" for it in columns]
        header.insert(0, [""] * len(stubs) + upper)
    if across[-1] in LABELS:
        draft.answers["wide"] = "series"
    return header, body


def _in_blocks(draft, header, body):
    """Write the first column's labels once for each block: beside its first row, or above it."""
    style = draft.pick("blocks", [None, None, None, "once", "headings"])
    if not style:
        return header, body
    rows = []
    for label in dict.fromkeys(row[0] for row in body):
        block = [row[1:] for row in body if row[0] == label]
        if style == "headings":
            rows += [[label], *block]
        else:
            rows += [[label if row is block[0] else "", *row] for row in block]
    return [row[1:] for row in header] if style == "headings" else header, rows


def _saved(draft, header, body, folder):
    form = draft["format"]
    path = folder / f"table.{form}"
    if form in ("json", "parquet"):
        names = list(map(str, header[0]))
        if form == "json":
            path.write_text(json.dumps([dict(zip(names, row, strict=True)) for row in body]))
        else:
            cells = pd.DataFrame(body, columns=names)
            (cells if draft["typed"] else cells.astype(str)).to_parquet(path)
        return path
    titles = list(
        draft.pick("titles", [[], [], [["Registered deaths"], []], [["Table 3"], ["All causes"]]])
    )
    if draft["title year"]:
        titles.insert(0, [f"Deaths registered in {draft['title year']}"])
    notes = [[], [], [[], ["Source: Statistical Office"]], [["1) Provisional, and may change."]]]
    rows = [*titles, *header, *body, *draft.pick("footnotes", notes)]
    span = sorted({len(titles) + 1, len(titles) + len(header)})
    draft.answers["header"] = "-".join(map(str, span))
    if form == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append([None if cell == "" else cell for cell in row])
        book.save(path)
        return path
    if draft.chance("padded", 0.5):
        rows = [[*row, *[""] * (len(header[-1]) - len(row))] for row in rows]
    text = io.StringIO()
    separator, ending = draft.pick("separator", ",,;\t|"), draft.pick("ending", ["\n", "\r\n"])
    csv.writer(text, delimiter=separator, lineterminator=ending).writerows(rows)
    encoding = draft.pick("encoding", ["utf-8", "utf-8", "utf-8-sig", "cp1252", "utf-16"])
    draft.answers["encoding"] = encoding
    path.write_bytes(text.getvalue().encode(encoding))
    return path
