"""The self-contained HTML report of a fit. It draws with SVG, since Matplotlib is slow to load."""

from typing import Any

import numpy as np

from bayesmort._core.files import PathLike
from bayesmort.errors import count
from bayesmort.report import view, wording
from bayesmort.report.pages import payload, still
from bayesmort.report.pages.templating import asset, write_page
from bayesmort.results import notes
from bayesmort.results.fit import Fit
from bayesmort.results.record import Record

_LEADING = 15
_TOTALS = ("periods", "adjusted", "expected", "excess", "excess_lower", "excess_upper")


def write_report(fit: Fit, path: PathLike) -> None:
    """Write the report, leaving any earlier file whole if that fails.

    Examples
    --------
    >>> write_report(fit, folder / "report.html")
    >>> "more deaths than expected" in (folder / "report.html").read_text(encoding="utf-8")
    True
    """
    script = asset("report-chart.js") + asset("report.js")
    write_page("report.html", path, style=asset("report.css"), script=script, **_content(fit))


def _content(fit: Fit) -> dict[str, Any]:
    record, table = fit._record, fit.totals()
    totals = table[list(_TOTALS)].to_dict("records")
    status, counted = view.statuses(record), record.counted
    leading = view.broadest(record, _LEADING)
    order = np.r_[leading, np.setdiff1d(np.arange(len(totals)), leading)].tolist()
    top = order[0]
    labels = record.strata.to_numpy(object).tolist()
    findings = [wording.finding(record, *own) for own in zip(labels, totals, counted, strict=True)]
    cautions = [
        wording.cautions(record, i, status[i], counted[i]) + warned
        for i, warned in enumerate(wording.series_warnings(record))
    ]
    messages = notes.messages(record)
    return {
        "about": record.about,
        "unit": view.unit(record),
        "interval": wording.interval(record),
        "span": wording.span(record, record.dates, len(record.dates)),
        "has_delay": view.has_delay(record),
        "top_name": record.names[top],
        "finding": findings[top],
        "cautions": cautions[top],
        "scope": wording.scope(record, top, totals),
        "independence": wording.independence(record),
        "strata": list(record.strata),
        "rows": [_row(i, record.names[i], totals[i]) for i in order],
        "still": still.excess_chart(record, top, status[top]),
        "warnings": [text for kind, text in messages if kind != "note"],
        "notes": [text for kind, text in messages if kind == "note"],
        "sampling": _sampling(record),
        "methods": wording.methods(record),
        "data": payload.for_script(record, status, leading, findings, cautions),
    }


def _row(series: int, name: str, total: dict[str, Any]) -> tuple[object, ...]:
    """Return the cells of a row of totals, in the template's order."""
    lower, upper = total["excess_lower"], total["excess_upper"]
    percent = 100 * total["excess"] / total["expected"] if total["expected"] > 0 else np.nan
    return (
        series,
        name,
        "above" if lower > 0 else "below" if upper < 0 else "",
        wording.number(total["excess"]),
        f"{wording.number(lower)} to {wording.number(upper)}" if total["periods"] else "–",
        wording.number(percent, 1),
        total["periods"],
        wording.number(total["adjusted"]),
        wording.number(total["expected"]),
    )


def _sampling(record: Record) -> dict[str, Any] | None:
    """Summarise the diagnostics, and list them with the doubtful series first."""
    if "diagnostics" not in record.groups:
        return None
    checks = {name: array.values for name, array in record.groups["diagnostics"].items()}
    ess = checks["ess_bulk"]
    doubtful, about = int((~checks["healthy"]).sum()), record.about
    verdict = f"doubtful in {doubtful:,} of {len(ess):,} series" if doubtful else "sound"
    summary = (
        f"Sampling is {verdict}. With {count(about['chains'], 'chain')} of "
        f"{about['draws']:,} draws, the largest R-hat is "
        f"{wording.number(np.fmax.reduce(checks['r_hat']), 3)} and the smallest effective sample "
        f"size (ESS) is {wording.number(np.fmin.reduce(ess))}, with "
        f"{count(int(checks['divergences'].sum()), 'divergence')}."
    )
    if set(checks["sampler"]) == {"direct"}:
        summary += " The posterior was drawn from directly, without NUTS."
    return {
        "doubtful": doubtful,
        "summary": summary,
        "rows": [
            (
                record.names[series],
                checks["sampler"][series],
                wording.number(checks["r_hat"][series], 3),
                wording.number(ess[series]),
                checks["divergences"][series],
                "sound" if checks["healthy"][series] else "doubtful",
            )
            for series in np.argsort(checks["healthy"], kind="stable")
        ],
    }
