"""A fit in words: its finding, the cautions that go with it, and its methods."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.data.panel import NO_REPORTS
from bayesmort.errors import count, counted
from bayesmort.report.view import FitView, Status


def number(value: float, decimals: int = 0) -> str:
    """Write a number with separators, and with a decimal more if it would pass for zero.

    Examples
    --------
    >>> number(-1234.6), number(0.3), number(-0.001)
    ('−1,235', '0.3', '0')
    """
    if math.isnan(value):
        return "–"
    if math.isinf(value):
        return "∞" if value > 0 else "−∞"
    if not round(value, decimals) and round(value, decimals + 1):
        decimals += 1
    # Adding zero turns −0.0 into 0.0.
    return f"{round(value, decimals) + 0.0:,.{decimals}f}".replace("-", "−")


def day(date: Any, short: bool = False) -> str:
    """Write a date in words."""
    known = np.datetime64(date, "D").item()
    return f"{known.day} {known:{'%b' if short else '%B'} %Y}"


def interval(fit: FitView, level: float | None = None) -> str:
    """Name the intervals by their level."""
    return f"{100 * (fit.about['level'] if level is None else level):g}% interval"


def span(fit: FitView, dates: Array, used: int) -> str:
    """Name consecutive periods, of which `used` are meant."""
    unit = fit.unit
    first, last = day(dates[0]), day(dates[-1])
    if unit == "year":
        first, last = first[-4:], last[-4:]
        if len(dates) == 1:
            return last
    if unit == "month":
        first, last = first.split(" ", 1)[1], last.split(" ", 1)[1]
    if len(dates) == 1:
        return f"the {unit} {'ending' if unit == 'week' else 'of'} {last}"
    # A year that both ends share is written once.
    first = first.removesuffix(last[-5:])
    periods = f"the {len(dates):,} {unit}s"
    if used < len(dates):
        periods = f"{used:,} of {periods}"
    return f"{periods} {'ending' if unit == 'week' else 'from'} {first} to {last}"


def independence(fit: FitView) -> list[str]:
    """Warn that the interval of a frequentist total is too narrow."""
    if not fit.assumes_independent_periods:
        return []
    return [
        f"The interval of a total assumes independent {fit.unit}s, and is too narrow "
        "on real data; the Bayesian mode allows for their correlation."
    ]


def finding(fit: FitView, labels: list[str], total: Mapping[str, Any], used: Array) -> str:
    """State one series' total in a sentence. `used` marks the periods that it sums."""
    first_label, *others = labels or [""]
    name = f"{first_label} ({', '.join(others)})" if others else first_label
    subject = f"{name} had" if labels else "There were"
    if not total["periods"] and not fit.has_baseline:
        return f"There is no estimate{f' for {name}' if labels else ''}."
    if not total["periods"] and not math.isnan(total["expected"]):
        point, lower, upper = (number(total[f"expected{it}"]) for it in ("", "_lower", "_upper"))
        return (
            f"There is no estimate of the excess{f' for {name}' if labels else ''}: there are "
            f"no counts. {point} deaths are expected ({interval(fit)} {lower} to {upper}) in "
            f"{span(fit, fit.dates, len(fit.dates))}."
        )
    if not total["periods"]:
        return (
            f"There is no estimate of the excess"
            f"{f' for {name}' if labels else ''}: no "
            f"{fit.unit} has both a released count and a baseline."
        )
    first, last = np.flatnonzero(used)[[0, -1]]
    when = span(fit, fit.dates[first : last + 1], total["periods"])
    if not fit.has_baseline:
        point, lower, upper = (number(total[f"adjusted{it}"]) for it in ("", "_lower", "_upper"))
        return (
            f"{subject} an estimated {point} deaths ({interval(fit)} {lower} to {upper}) in "
            f"{when}, of which {number(total['reported'])} have been reported."
        )
    excess, lower, upper = total["excess"], total["excess_lower"], total["excess_upper"]
    size = number(abs(excess))
    deaths = f"{size} {'fewer' if excess < 0 else 'more'} death{'' if size == '1' else 's'}"
    if lower > 0 and excess > 0:
        limits = f"{number(lower)} to {number(upper)}"
    elif upper < 0 and excess < 0:
        limits = f"{number(-upper)} to {number(-lower)} fewer"
    else:
        subject = subject if labels else "There was"
        return (
            f"{subject} no clear excess or deficit in {when}: {deaths} than expected "
            f"({interval(fit)} {_signed(lower)} to {_signed(upper)})."
        )
    return f"{subject} an estimated {deaths} than expected ({interval(fit)} {limits}) in {when}."


def _signed(value: float) -> str:
    size = number(abs(value))
    return size if size == "0" else f"{size} {'fewer' if value < 0 else 'more'}"


def scope(fit: FitView, top: int, totals: Sequence[Mapping[str, Any]]) -> str:
    """Say how the headline series stands to the others, which are never added to it."""
    if len(totals) == 1:
        over = fit.about["summed_over"]
        return f"This is a sum over {', '.join(over)}." if over else ""
    varying = [column for column in fit.strata if fit.strata[column].nunique() > 1]
    if all(fit.is_total_in(top, column) for column in varying):
        opening = f"This is the broadest of {len(totals):,} series."
    else:
        opening = f"This is the largest of {len(totals):,} series, not their sum."
    if not fit.has_baseline:
        return opening
    above = sum(total["excess_lower"] > 0 for total in totals)
    below = sum(total["excess_upper"] < 0 for total in totals)
    empty = sum(not total["periods"] for total in totals)
    tally = {
        "lies above zero in": above,
        "lies below zero in": below,
        "includes zero in": len(totals) - above - below - empty,
    }
    sides = [f"{side} {size:,}" for side, size in tally.items() if size]
    if not sides:
        return f"None of the {len(totals):,} series has an estimate."
    listed = " and ".join(filter(None, [", ".join(sides[:-1]), sides[-1]]))
    lacking = f"; {empty:,} {'has' if empty == 1 else 'have'} no estimate" if empty else ""
    return f"{opening} Among them, the interval of the total {listed}{lacking}."


def cautions(fit: FitView, series: int, status: Array, used: Array, left_out: str) -> list[str]:
    """Say what one series' total leaves out or rests on."""
    unit, sentences = fit.unit, [f"Left out: {left_out}."] if left_out else []
    hidden = used & fit.suppressed[series]
    if hidden.any():
        sentences.append(f"The total includes {count(hidden.sum(), unit)} with a suppressed count.")
    if adjusted := int((used & ~hidden & (status > Status.FINAL)).sum()):
        low = (used & (status == Status.LOW)).sum()
        sentences.append(
            f"The total includes {count(adjusted, unit)} adjusted for reporting delay"
            f"{f', {low:,} of low completeness' if low else ''}, and may be revised."
        )
    checks = fit.groups.get("diagnostics")
    if checks and not checks["healthy"][series]:
        sentences.append("Sampling is doubtful for this series; see the diagnostics.")
    return sentences + (independence(fit) if used.any() else [])


def series_warnings(fit: FitView) -> list[list[str]]:
    """List the warnings of each series."""
    warned: list[list[str]] = [[] for _ in range(len(fit.strata))]
    group = fit.groups["notes"]
    columns = (group[name].tolist() for name in ("series_index", "text", "cases", "warn", "detail"))
    # Fits of releases up to 0.2.0 have the remedy within the text.
    remedies = group.get("remedy", [""] * len(group["text"]))
    cases: Counter[tuple[int, str, str]] = Counter()
    for series, text, size, warn, detail, remedy in zip(*columns, remedies, strict=True):
        if warn:
            cases[series, f"{text} {detail}".strip(), remedy] += size
    lead = "Warning, across its parts" if fit.about["summed_over"] else "Warning"
    for (series, text, remedy), size in cases.items():
        warned[series].append(f"{lead}: {counted(size, text)} {remedy}".rstrip())
    return warned


def methods(fit: FitView) -> str:
    """Write the methods paragraph from the specification."""
    about, unit = fit.about, fit.unit
    is_bayesian = about["mode"] == "bayesian"
    sentences = [
        f"{'Excess deaths' if fit.has_baseline else 'Final counts'} were estimated for "
        f"{span(fit, fit.dates, len(fit.dates))} with "
        f"bayesmort {about['versions']['bayesmort']}, using the model “{about['model_name']}” in "
        f"its {'Bayesian' if is_bayesian else 'frequentist'} mode.",
        about["baseline_method"],
    ]
    if fit.has_baseline:
        if about["cutoff"]:
            sentences.append(f"The baseline's cutoff is {day(about['cutoff'])}.")
        else:
            sentences.append("The baseline has no cutoff.")
    if fit.has_delay:
        sentences.append(about["delay_method"])
        if least := about["min_completeness"]:
            sentences.append(
                f"A {unit} estimated to be under {100 * least:g}% complete is withheld."
            )
    else:
        sentences.append(NO_REPORTS)
    if fit.suppressed.any():
        sentences.append("Suppressed counts were estimated within their bounds.")
    if about["as_of"]:
        sentences.append(f"Nothing dated after {day(about['as_of'])} was used.")
    if fit.has_baseline:
        sentences.append(
            f"The excess is the {'adjusted' if fit.is_adjusted else 'reported'} count less "
            f"the expected count, and totals sum the {unit}s that have both."
        )
    if over := about["summed_over"]:
        is_pooled = about.get("is_pooled", False)
        sentences.append(
            f"Series were fitted{'' if is_pooled else ' separately'} and summed over "
            f"{', '.join(over)}, without any total among them; a {unit} counts only if it does "
            "in every part."
        )
    kind = "posterior predictive draws" if is_bayesian else "simulated paths"
    if fit.assumes_independent_periods:
        kind = f"draws of independent {unit}s"
    sentences.append(
        f"Totals have central {interval(fit)}s from {about['chains'] * about['draws']:,} {kind} "
        f"(seed {about['seed']})."
    )
    return " ".join(sentences)
