"""The layouts of publishers whose tables are known by their columns."""

import re

from bayesmort._core.text import words
from bayesmort.data.detect.adjustment import find_adjustment
from bayesmort.data.detect.guess import Guess
from bayesmort.data.detect.numbers import find_decimal
from bayesmort.data.detect.statements import units_in_columns
from bayesmort.data.layout import Publisher
from bayesmort.data.publishers import statcan
from bayesmort.data.table import Table
from bayesmort.strata.ages import age_range

_KNOWN = "the publisher's layout"
_SDMX_BOOKKEEPING = (
    r"dataflow|structure.*|action|last update|freq|unit(?: mult)?|decimals|time.*|.*values?"
)
_SDMX_FLAGS = r".*flag.*|.*status.*"


def find_publisher(table: Table, guess: Guess) -> None:
    """Name the publisher, whose conventions `publishers.conventions` then applies."""
    if not guess.layout.publisher and (publisher := _publisher(table)):
        guess.choose("by the names of its columns", publisher=publisher)
    if guess.layout.publisher == "Statistics Canada":
        find_decimal(table, table.find(*statcan.VALUE), guess, guess.layout.holds != "life table")


def _publisher(table: Table) -> Publisher | None:
    def has(*names: str) -> bool:
        return all(table.find(*name.split("|")) for name in names)

    signs: dict[Publisher, bool] = {
        "Statistics Canada": statcan.is_statcan(table),
        "Human Mortality Database, STMF": has("Split", "SplitSex") or has("DTotal"),
        "Eurostat": bool(re.search(r"(?i)\\time", table.headers[0]))
        or has("geo", "TIME_PERIOD|TIME", "unit"),
        "SDMX": has("TIME_PERIOD", "OBS_VALUE"),
        "Human Mortality Database, STMF input": has("PopCode", "Week", "Deaths"),
        "World Mortality Dataset": has("time_unit", "time", "year"),
        "CDC": has("Week Ending Date", "Type|MMWR Week"),
    }
    return next((name for name, is_it in signs.items() if is_it), None)


def take_known_layout(table: Table, guess: Guess) -> None:
    """Settle what the publisher's layout does. The general rules find the rest."""
    publisher = guess.layout.publisher or ""
    guess.is_iso = publisher.startswith(("Eurostat", "SDMX", "Human", "World"))
    if publisher.startswith("Statistics Canada"):
        _statistics_canada(table, guess)
    elif publisher in ("Eurostat", "SDMX"):
        _sdmx(table, guess)
    elif publisher == "Human Mortality Database, STMF":
        _stmf(table, guess)
    elif publisher == "CDC":
        _cdc(table, guess)
    find_adjustment(table, guess)


def _statistics_canada(table: Table, guess: Guess) -> None:
    header = table.find("Characteristics", "Caractéristiques")
    if header and guess.options.selected_labels(header) is None:
        label = statcan.counted_measure(table, header)
        guess.give("it says what each row counts", "measure", header)
        kept = [label, *(it for it in table.coded(header)[1] if it == "" != label)]
        guess.keep("the only count of deaths", table, header, kept)


def _sdmx(table: Table, guess: Guess) -> None:
    """Take every column for a stratum but the time, the value, their flags and the bookkeeping."""
    scales = [said for unit, said in units_in_columns(table).items() if unit != 1]
    if scales and guess.layout.holds != "population":
        cause = f"it says {scales[0]!r}, but its figures were read as they stand."
        table.tell("scale-ignored", cause, "Multiply them, to give single deaths.", warn=True)
    own = table.find("TIME_PERIOD", "TIME"), table.find("OBS_VALUE", "Value", "values")
    if not own[0]:
        # The periods run across, after the dimensions.
        guess.give(_KNOWN, "ignored", *filter(None, map(table.find, ("freq", "unit"))))
        guess.known_strata += [
            it for it in guess.undecided(table.headers) if not re.match(r"\d|column ", it)
        ]
        return
    # Where the structure is named, a column of labels follows each column of codes.
    has_labels = table.find("STRUCTURE_NAME") and guess.layout.publisher == "Eurostat"
    for header in (it for it in table.headers if it not in own):
        if re.fullmatch(_SDMX_FLAGS, words(header)) and "marital" not in words(header):
            guess.give(_KNOWN, "flag", header)
        elif re.fullmatch(_SDMX_BOOKKEEPING, words(header)) or (
            has_labels and not header.islower()
        ):
            guess.give(_KNOWN, "ignored", header)
        elif guess.layout.publisher == "Eurostat":
            guess.known_strata.append(header)


def _stmf(table: Table, guess: Guess) -> None:
    """Take the D columns, which are deaths, and not the R columns, which are rates."""
    ages = {it: statcan.short_age(it) for it in table.headers if age_range(it) is not None}
    strata = list(filter(None, (table.find("CountryCode", "Country"), table.find("Sex"))))
    read = (*strata, table.column("Year"), table.column("Week"), *ages)
    if (split := table.find("Split")) and (table.numbers(split, measured=False) > 0).any():
        cause = "the publisher estimated some age groups from broader ones (column 'Split')."
        table.tell("ages-split-by-publisher", cause)
    guess.give(_KNOWN, "ignored", *(it for it in table.headers if it not in read))
    guess.give(_KNOWN, "deaths", *ages)
    guess.add(_KNOWN, "labels", ages)
    guess.choose(_KNOWN, across="stratum", wide="age")
    guess.known_strata += strata


def _cdc(table: Table, guess: Guess) -> None:
    """Keep raw all-cause counts where CDC stacks weighted or partial ones beside them."""
    for name, wanted in (("Type", "Unweighted"), ("Outcome", "All causes")):
        if (header := table.find(name)) is None:
            continue
        if guess.options.selected_labels(header) is None and wanted in table.coded(header)[1]:
            guess.give("its labels are versions of the same deaths", "version", header)
            guess.keep("the counts as they were reported", table, header, [wanted])
