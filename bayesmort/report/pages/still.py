"""The report's one chart that needs no script: the excess of its headline series."""

import math
from itertools import pairwise

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.report import view, wording
from bayesmort.report.view import Status
from bayesmort.results.record import Record

_WIDTH, _HEIGHT = 520, 250
_LEFT, _RIGHT, _TOP, _BOTTOM = 58, 512, 10, 224


def excess_chart(record: Record, series: int, status: Array) -> str:
    """Return the chart as SVG with its legend. It holds no text of the user's."""
    point, lower, upper = (
        record.column(name)[series] for name in ("excess", "excess_lower", "excess_upper")
    )
    known = np.isfinite(point + lower + upper)
    ticks = _ticks(np.r_[0, point[known], lower[known], upper[known]])
    step = (_RIGHT - _LEFT) / len(point)
    x = _LEFT + step * (np.arange(len(point)) + 0.5)

    def height(values: Array) -> Array:
        return np.interp(values, ticks[[0, -1]], [_BOTTOM, _TOP])

    parts = [
        f'<rect class="status-{status[i]}" x="{x[i] - step / 2:.1f}" y="{_TOP}" '
        f'width="{step:.1f}" height="{_BOTTOM - _TOP}"/>'
        for i in np.flatnonzero(status >= Status.WITHHELD)
    ]
    for tick, y in zip(ticks, height(ticks), strict=True):
        parts.append(
            f'<path class="{"grid" if tick else "zero"}" d="M{_LEFT} {y:.1f}H{_RIGHT}"/>'
            f'<text x="{_LEFT - 6}" y="{y + 4:.1f}" text-anchor="end">'
            f"{wording.number(tick, int(ticks[1] - ticks[0] < 1))}</text>"
        )
    for first, stop in pairwise([0, *np.flatnonzero(np.diff(known)) + 1, len(known)]):
        if known[first]:
            run = slice(first, stop)
            around = np.r_[x[run], x[run][::-1]], height(np.r_[lower[run], upper[run][::-1]])
            parts.append(f'<polygon class="band" points="{_points(*around)}"/>')
            parts.append(f'<polyline class="line" points="{_points(x[run], height(point[run]))}"/>')
    parts += [_mark(status[i], x[i], float(height(point[i]))) for i in np.flatnonzero(known)]
    for day, at, anchor in ((record.dates[0], _LEFT, "start"), (record.dates[-1], _RIGHT, "end")):
        parts.append(
            f'<text x="{at}" y="{_HEIGHT - 8}" text-anchor="{anchor}">'
            f"{wording.day(day, True)}</text>"
        )
    return (
        f'<svg class="still" viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" aria-label="Excess">'
        f'{"".join(parts)}</svg><div class="legend">{_legend(record, status)}</div>'
    )


def _legend(record: Record, status: Array) -> str:
    block = '<rect class="{}" width="20" height="12"/>'
    keys = {wording.interval(record): block.format("band")}
    for kind, name in view.status_labels(record).items():
        if kind in status:
            is_gap = kind >= Status.WITHHELD
            keys[name] = block.format(f"status-{kind:d}") if is_gap else _mark(kind, 10, 6)
    return "".join(
        f'<span><svg width="20" height="12">{key}</svg>{name}</span>' for name, key in keys.items()
    )


def _mark(status: int, x: float, y: float) -> str:
    if status == Status.LOW:
        return f'<path class="status-{status:d}" d="M{x:.1f} {y - 5:.1f}l5 9h-10z"/>'
    radius = 3 if status == Status.ADJUSTED else 2
    return f'<circle class="status-{status:d}" cx="{x:.1f}" cy="{y:.1f}" r="{radius}"/>'


def _points(x: Array, y: Array) -> str:
    return " ".join(f"{across:.1f},{down:.1f}" for across, down in zip(x, y, strict=True))


def _ticks(values: Array) -> Array:
    """Return round numbers that enclose the values."""
    least, most = values.min(), max(values.max(), values.min() + 1)
    rough = (most - least) / 6
    power = 10 ** math.floor(math.log10(rough))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough)
    return step * np.arange(math.floor(least / step), math.ceil(most / step) + 1)
