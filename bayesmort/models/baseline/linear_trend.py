"""Karlinsky and Kobak's baseline: least squares on the year and the week or month.

The mean is ``level[week or month] + trend × year``. The likelihood and the priors are in
`regression.model`, and `agencies.part` centres the draws on the estimate.
"""

from typing import Literal

from pydantic import Field

from bayesmort._core.arrays import Array
from bayesmort.data.calendars import year_and_number
from bayesmort.data.series import History
from bayesmort.models.baseline.agencies.part import OwnEstimate
from bayesmort.models.baseline.regression import TrendPriors
from bayesmort.models.baseline.regression.design import Terms
from bayesmort.models.baseline.regression.period_effects import PeriodEffects


class LinearTrend(OwnEstimate, PeriodEffects):
    """A level for each week or month, and the same number of deaths more each year.

    Examples
    --------
    >>> import bayesmort as bm
    >>> bm.load_model("linear-trend").baseline.variance
    'pooled'
    """

    kind: Literal["linear-trend"] = "linear-trend"
    priors: TrendPriors = Field(default_factory=TrendPriors)

    def _terms(self, history: History, reference: Array) -> list[Terms]:
        years = year_and_number(history.dates, history.frequency)[0]
        trend = Terms.trend(years, years[reference].mean(), self.priors.trend_sd)
        return [*super()._terms(history, reference), trend]

    def _method(self) -> str:
        return (
            "Expected deaths come from Karlinsky and Kobak's linear regression on the year and a "
            f"level for each week or month, fitted to the {self.years} years before the cutoff."
        )
