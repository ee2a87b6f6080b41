"""What was understood of a table, in words."""

from typing import Any

import numpy as np
import pandas as pd

from bayesmort._core.text import printable
from bayesmort.data import account, calendars
from bayesmort.data.account import Entry
from bayesmort.data.rows import BOUNDS
from bayesmort.errors import count, shortlist
from bayesmort.strata.dimensions import code_columns
from bayesmort.strata.totals import is_total

_FIRST_ROWS, _LAYOUT_LINES = 5, 80


def describe(frame: pd.DataFrame, most: int = 20) -> str:
    """Describe a table from `read_any`, listing at most `most` series of deaths."""
    about = frame.attrs["bayesmort"]
    lines = _of_demographic(frame) if "holds" in about else _of_deaths(frame, most)
    if layout := about.get("layout_toml"):
        # The blank lines between its keys are for editing.
        keys = [line for line in layout.splitlines()[1:] if line]
        lines += ["", "The layout, and why:", *_abridged(keys)]
    first = frame.head(_FIRST_ROWS)
    # By default pandas would round a large population to six digits.
    digits = "{:.12g}".format if "holds" in about else None
    lines += ["", "The first rows:", first.to_string(index=False, na_rep="", float_format=digits)]
    if about["notes"]:
        lines.append("")
        lines += [f"{'Warning' if it['warn'] else 'Note'}: {it['text']}" for it in about["notes"]]
    return "\n".join(lines)


def _of_demographic(frame: pd.DataFrame) -> list[str]:
    """Describe a population or a life table."""
    about = frame.attrs["bayesmort"]
    facts = [("Source", _source(about["sources"][0])), ("Holds", about["holds"])]
    if "date" in frame:
        days = frame["date"].drop_duplicates()
        facts.append(("Dates", f"{len(days):,}, {days.min():%Y-%m-%d} to {days.max():%Y-%m-%d}"))
    elif "last year" in frame:
        facts.append(("Years", f"{frame['first year'].min()} to {frame['last year'].max()}"))
    facts += [("Rows", f"{len(frame):,}"), *_strata(frame)]
    return [f"{title:<10} {text}" for title, text in facts]


def _strata(frame: pd.DataFrame) -> list[tuple[str, str]]:
    names = frame.attrs["bayesmort"]["strata"]
    codes = code_columns(frame[names])
    return [
        ("Code", f"{name}: repeats {' and '.join(codes[name])}")
        if name in codes
        else ("Stratum", _stratum(name, list(frame[name].unique())))
        for name in names
    ]


def _of_deaths(frame: pd.DataFrame, most: int) -> list[str]:
    about = frame.attrs["bayesmort"]
    period = calendars.period_name(about["frequency"])
    first, last = frame["date"].min(), frame["date"].max()
    series = list_series(frame)
    span = np.ptp(calendars.period_number(calendars.day_number([first, last]), about["frequency"]))
    facts = [("Source", _source(source)) for source in about["sources"]]
    facts += [
        ("Layout", about["layout"]),
        ("Columns", ", ".join(f"{role} = {name}" for role, name in about["columns"].items())),
        ("Calendar", f"weeks ending on {last.day_name()}" if period == "week" else f"{period}s"),
        ("Range", f"{first:%Y-%m-%d} to {last:%Y-%m-%d}, {count(span + 1, period)}"),
    ]
    if "as_of" in frame:
        days = frame["as_of"].drop_duplicates()
        facts.append(
            ("Snapshots", f"{len(days):,}, {days.min():%Y-%m-%d} to {days.max():%Y-%m-%d}")
        )
    if about["adjusted"]:
        facts.append(("Adjusted", "the source says that its counts are already adjusted for delay"))
    facts.append(("Series", f"{len(series):,}"))
    facts += _strata(frame)
    gaps = series["gaps"]
    where = f"{count(gaps.sum(), period)} without a count inside {(gaps > 0).sum():,} series"
    facts.append(("Gaps", where if gaps.any() else "none"))
    facts += _account(about.get("account", []))
    lines = [f"{title:<10} {text}" for title, text in facts]
    if most:
        shown = series.head(most).to_string(index=False, na_rep="", float_format="{:,.0f}".format)
        lines += ["", shown]
        if len(series) > most:
            lines.append(f"... and {len(series) - most:,} more; --series N lists N.")
    return lines


def _abridged(lines: list[str]) -> list[str]:
    """Indent a layout, and cut a long one short."""
    shown = [f"  {printable(line)}" for line in lines[:_LAYOUT_LINES]]
    more = len(lines) - len(shown)
    return shown + (
        [f"  ... and {count(more, 'more line')}; --save-layout writes all."] if more else []
    )


def list_series(frame: pd.DataFrame) -> pd.DataFrame:
    """Return each series' first and last count, the periods with and without one, and deaths."""
    about = frame.attrs["bayesmort"]
    strata = about["strata"]
    number = frame.groupby(strata, sort=False).ngroup() if strata else pd.Series(0, frame.index)
    counts = pd.DataFrame({"series": number, "date": frame["date"], "deaths": frame["deaths"]})
    # A suppressed count is no gap, and the sum of deaths takes it at its least.
    counts["deaths"] = counts["deaths"].fillna(frame.get(BOUNDS[0], np.nan))
    latest = counts.dropna().drop_duplicates(["series", "date"], keep="last")
    days = calendars.day_number(latest["date"])
    latest["period"] = calendars.period_number(days, about["frequency"])
    groups = latest.groupby("series")
    listed = pd.DataFrame(
        {
            "first": groups["date"].min().dt.strftime("%Y-%m-%d"),
            "last": groups["date"].max().dt.strftime("%Y-%m-%d"),
            "counts": groups.size(),
            "gaps": groups["period"].max() - groups["period"].min() + 1 - groups.size(),
            "deaths": groups["deaths"].sum(),
        }
    )
    labels = frame.loc[~number.duplicated(), strata].reset_index(drop=True)
    listed = listed.reindex(labels.index).fillna({"counts": 0, "gaps": 0})
    listed = listed.astype({"counts": int, "gaps": int})
    return pd.concat([labels, listed], axis=1)


def _account(entries: list[Entry]) -> list[tuple[str, str]]:
    """Say how the deaths of the input became those of the table."""
    if not entries:
        return []
    changes: dict[str, float] = {}
    for entry in entries:
        changes[entry["item"]] = changes.get(entry["item"], 0) + account.balance([entry])
    given = changes.pop(account.INPUT)
    facts = [
        ("Deaths", f"{given:,.0f} in the input, {account.balance(entries):,.0f} in this table")
    ]
    if changes:
        told = (f"{deaths:+,.0f} {item}" for item, deaths in changes.items())
        facts.append(("Account", "; ".join(told)))
    return facts


def _source(source: dict[str, Any]) -> str:
    return source["name"] + (f", released {source['release']}" if source["release"] else "")


def _stratum(name: str, labels: list[str]) -> str:
    shown = [f"{label} (a total)" if is_total(label, labels) else label for label in labels[:8]]
    return f"{name}: {shortlist([*shown, *labels[8:]], 8, '; ')}"
