"""Layouts as TOML: written with comments, read back, and edited by the options."""

import os
import re
import textwrap
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import tomli_w

from bayesmort._core.text import printable
from bayesmort.data.detect.encodings import decode_text
from bayesmort.data.layout import Layout
from bayesmort.data.options import written_rows
from bayesmort.errors import InputError

FORMAT_VERSION = 1
_WIDTH = 100
# Each key, in the order of a file, with what it means. The keys that are tables must come last.
_KEYS = {
    "holds": "What it holds: deaths, reports, population, or life table (or deaths by age).",
    "file": "The file and [sheet] to which this layout belongs, where there are several.",
    "publisher": "The publisher whose conventions apply.",
    "adjusted": "Whether the counts are already adjusted for reporting delay.",
    "member": "The file within a zip, or the table within a JSON or R file.",
    "sheet": "The sheet. In its name, * stands for any text.",
    "encoding": "The encoding of the text.",
    "delimiter": "What separates the cells.",
    "header": "The rows of the header, as the file numbers them.",
    "units": "The row under the header that holds units, or numbers the columns.",
    "rows": "The only rows of data.",
    "label_columns": "In a table laid out for the eye, the columns that label the rows.",
    "header_levels": "What each row of its header holds: names, a stratum's labels, or unused.",
    "headings_with_totals": "The sub-headings whose own row holds the total of their block.",
    "skip_averages": "Whether its rows of averages, rates and estimates are left out.",
    "fill_down": "The columns in which a blank repeats the label above.",
    "upper_ages_excluded": "The columns in which 0-65 means the ages 0 to 64.",
    "age_columns": "The two columns that together name an age group.",
    "age_limit": "What the second of them is: width, last age or next age.",
    "across": "The role of the headers of the counts, if those are in many columns.",
    "wide": "The stratum whose labels head those columns.",
    "year": 'The year of a table without a column of years, or "title" to read it there.',
    "counted_on": "The month and day to which a year's population refers, such as 01-01.",
    "multiplier": "What the populations are multiplied by, such as 1000.",
    "season_start": "The week or month that begins a season.",
    "date_order": "The order in dates such as 01/05/2019: dmy or mdy.",
    "utc_times": "Whether times in UTC are local midnights, or exact.",
    "weeks": "Whose weeks these are, or days are summed to: iso or mmwr.",
    "iso_numbers": "Whether MMWR weeks carry the number of the ISO week in which they end.",
    "week_date": "The day of its week that a date names: start or end.",
    "periods": "The length of each row's period: daily, weekly, monthly or yearly.",
    "frequency": "The periods to turn the rows into. Days become weeks unless this says otherwise.",
    "counts": "What the rows of reports are: cumulative, increments or records.",
    "running": "Whether counts are running totals within each year: year or no.",
    "decimal": "The decimal mark: point or comma. Without it, 1.077 is refused.",
    "missing": "What means blank, beside the usual symbols such as .. and NA.",
    "suppressed": "The range of every suppressed count.",
    "suppressed_as": "What marks a suppressed count, beside ranges such as <10.",
    "unstated_range": "The range of the suppressed counts that state none.",
    "zeros_shown": "Whether zeros are shown, so that a suppressed count is at least 1.",
    "absent": "What a period without a row had: zero, suppressed, unchanged or unknown.",
    "duplicates": "What to do with several rows for one period: sum or last.",
    "unknown": "What to do with deaths of unknown week or month: drop or spread.",
    "invalid": "With drop, rows that are undated or reported before the death are left out.",
    "align": "With nearest, dates are moved to the table's usual weekday.",
    "columns": (
        "The role of each column: date, year and week, day and month, year, month, week, day, "
        "first day, days covered, received, delay in periods, delay in days, deaths, least deaths, "
        "most deaths, population, covariate, stratum, flag, measure, version, frequency or "
        "ignored. A life table also has qx, lx, Lx, mx, ax, ex, qx_moe, ex_moe, qx_se, ex_se and "
        "cause_deaths. Periods that run across need no entry."
    ),
    "keep": "The only labels whose rows are read.",
    "leave_out": "The other labels of those columns. One that is in neither list is refused.",
    "headings": "The labels that each sub-heading gives its rows. `rows` says what their own are.",
    "labels": "The label that the header of a column of counts stands for.",
    "further_labels": "Each further stratum that the headers name, and its label in each column.",
    "names": "The names that columns get in the results.",
    "totals": "The label that is the total of the others in its column.",
}
# Where these have no value, a saved file shows how to give one.
_EXAMPLES = {
    "decimal": "point",
    "missing": ["-99"],
    "suppressed": "1-9",
    "absent": "zero",
    "duplicates": "sum",
    "totals": {"region": "Everywhere"},
}


def are_alike(layouts: Sequence[Layout]) -> bool:
    """Tell whether one layout will serve several tables."""
    keys = [it.model_dump(exclude={"file"}) for it in layouts]
    return all(it == keys[0] for it in keys)


def as_toml(layouts: Sequence[Layout]) -> str:
    """Write layouts with the reason for each key. Those of several tables may differ."""
    if are_alike(layouts):
        blocks = _blocks(layouts[0].model_copy(update={"file": None}), "")
    else:
        blocks = [block for it in layouts for block in ("[[table]]", *_blocks(it, "table."))]
    return "\n\n".join([f"format_version = {FORMAT_VERSION}", *blocks]) + "\n"


def explained(toml: str) -> str:
    """Add to what `as_toml` wrote the meaning of each key, and examples of some that it lacks."""
    lines = [
        "# A layout for bayesmort. Read a file by it with --read layout=FILE, or layout= in Python."
    ]
    lines += ["", "# Some further keys, which this table did not need:"]
    for name, value in _EXAMPLES.items():
        if not re.search(rf"(?m)^\[?(?:table\.)?{name}(?: =|\]$)", toml):
            lines.append(f"# {name} = {_value(value)}  # {_KEYS[name]}")
    for line in ("", *toml.splitlines()):
        key = re.match(r"\[?(?:table\.)?(\w+)(?: =|\]$)", line)
        if key and key[1] in _KEYS and (line[0] == "[" or not lines[-1]):
            lines += textwrap.wrap(
                _KEYS[key[1]], _WIDTH, initial_indent="# ", subsequent_indent="# "
            )
        lines.append(line)
    return "\n".join(lines) + "\n"


def _blocks(layout: Layout, prefix: str) -> list[str]:
    """Return the lines of each key that has a value."""
    blocks = []
    for key in (key for key in _KEYS if getattr(layout, key)):
        value = getattr(layout, key)
        if isinstance(value, dict):
            entries = [(f"{_name(it)} = {_value(own)}", f"{key}.{it}") for it, own in value.items()]
            blocks.append(f"[{prefix}{key}]\n{_with_reasons(entries, layout)}")
            continue
        if key in ("header", "units", "rows"):
            value = written_rows(value)
        elif key in ("suppressed", "unstated_range"):
            value = "{}-{}".format(*value)
        blocks.append(_with_reasons([(f"{key} = {_value(value)}", key)], layout))
    return blocks


def _with_reasons(entries: list[tuple[str, str]], layout: Layout) -> str:
    width = max(min(len(line), 50) for line, _ in [*entries, (" " * 30, "")])
    reasons = (printable(layout.reasons.get(key, "")) for _, key in entries)
    pairs = zip((line for line, _ in entries), reasons, strict=True)
    return "\n".join(f"{line:<{width}}  # {why}" if why else line for line, why in pairs)


def _name(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _value(key)


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_name(key)} = {_value(it)}" for key, it in value.items()) + " }"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_value, value))}]"
    return tomli_w.dumps({"x": value}).removeprefix("x = ").strip().replace("\t", "\\t")


def read_layouts(sources: Sequence[Any]) -> list[Layout]:
    """Read the layouts in some files, or in their text."""
    return [
        it
        for source in sources
        for it in ([source] if isinstance(source, Layout) else _read(source))
    ]


def _read(source: Any) -> list[Layout]:
    name, content = "The layout", source
    if isinstance(source, str | os.PathLike):
        is_text = isinstance(source, str) and "\n" in source
        name = name if is_text else Path(source).name
        try:
            content = tomllib.loads(str(source) if is_text else decode_text(source))
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise InputError(
                f"{name} is not valid TOML ({error}). Correct it, or save it again."
            ) from None
    if not isinstance(content, Mapping):
        raise InputError(
            f"Cannot read a layout from {type(source).__name__}. Give a file that "
            "`bayesmort inspect --save-layout` wrote."
        )
    keys = dict(content)
    if (version := keys.pop("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
        raise InputError(
            f"{name} has format version {version!r}, and this bayesmort reads {FORMAT_VERSION}. "
            "Upgrade bayesmort, or save the layout again."
        )
    tables = keys.pop("table", [{}])
    if not (isinstance(tables, list) and tables and all(isinstance(it, dict) for it in tables)):
        raise InputError(f"{name}: each layout must begin with the line [[table]]. Correct it.")
    # What stands above the first table holds for all.
    return [Layout.parse(keys | own | {"reasons": {}}, name) for own in tables]
