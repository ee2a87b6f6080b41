"""The average of the same week or month in earlier years.

It is least squares with a level for each week or month, and no trend. The likelihood and the priors
are in `regression.model`, and `agencies.part` centres the draws on the estimate.
"""

from typing import Literal

from bayesmort.models.baseline.agencies.part import OwnEstimate
from bayesmort.models.baseline.regression.period_effects import PeriodEffects


class Average(OwnEstimate, PeriodEffects):
    """The mean count of earlier years or, with `population_offset`, their mean rate.

    Examples
    --------
    >>> import bayesmort as bm
    >>> bm.load_model("five-year-average", {"baseline.years": 3}).baseline.years
    3
    """

    kind: Literal["average"] = "average"
    variance: Literal["pooled", "by-period"] = "by-period"

    def _has_trend(self) -> bool:
        return False

    def _method(self) -> str:
        if self.population_offset:
            return (
                f"Expected deaths are the mean death rate of the same week or month in the "
                f"{self.years} years before the cutoff, applied to the current population."
            )
        return (
            f"Expected deaths are the mean count of the same week or month in the {self.years} "
            "years before the cutoff."
        )
