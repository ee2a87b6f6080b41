"""Adjusted counts that lie further below the reported ones than past revisions support."""

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.data.series import Triangle
from bayesmort.models.delay.falls import deepest_fall
from bayesmort.parts import Note

# An adjusted count may be this share below the reported one without any precedent. By judgement.
FREE_FALL = 0.02

# A model may stop exactly at either bound.
_ROUNDING = 1e-6


def below_reported(dates: Array, reported: Array, adjusted: Array, triangle: Triangle) -> Note:
    """Warn of the periods that a nowcast lowers by more than any of its counts has fallen."""
    fall = 1 - adjusted / np.where(reported > 0, reported, np.nan)
    is_low, detail = fall > FREE_FALL + _ROUNDING, ""
    if is_low.any():
        deepest, worst = deepest_fall(triangle), np.nanargmax(fall)
        is_low &= fall > deepest + _ROUNDING
        detail = (
            f"On {dates[worst]} it is {adjusted[worst]:,.1f} for {reported[worst]:,.0f} reported, "
            f"and no count has fallen by more than {deepest:.1%}."
        )
    return Note.on(
        dates[is_low],
        "periods have an adjusted count further below the reported one than past revisions "
        "support.",
        warn=True,
        detail=detail,
        code="below-reported",
        remedy="Do not publish these counts. Check the reports, or choose another delay model.",
    )
