"""The stand-in for a baseline in a nowcast, which has only reports."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.data.series import History
from bayesmort.parts import Baseline, Block, Forecast, Mode, Run, Step


class NoBaseline(Baseline):
    """Leaves `expected`, and so `excess`, blank."""

    kind: Literal["none"] = "none"

    def forecast(self, history: History, run: Run) -> Forecast:
        """Return blanks."""
        blank = self.point(history)
        counts = np.broadcast_to(blank, (run.draws, len(blank)))
        return Forecast(expected=blank, counts=counts, limits=(blank, blank))

    def block(self, history: History) -> Block:
        """Return a block that holds only the dates."""
        return Block(_define, {}, {"date": history.dates[history.targets]}, ())

    def steps(self, history: History, run: Run) -> Sequence[Step]:
        """Return the one step to a blank `expected`."""

        def expected(rng: np.random.Generator) -> Array:
            return self.point(history)[None]

        return [Step.of(expected, date=history.dates[history.targets])]

    def point(self, history: History) -> Array:
        """Return blanks."""
        return np.full(len(history.targets), np.nan)

    def needs_history(self) -> bool:
        """Tell that it does not."""
        return False

    def learns_until(self, history: History) -> int:
        """Return 0, since it learns from nothing."""
        return 0

    def describe(self, mode: Mode) -> str:
        """Say that there is none."""
        return "There is no baseline, and so no expected deaths and no excess."


def _define(data: Mapping[str, Any]) -> None:
    pass
