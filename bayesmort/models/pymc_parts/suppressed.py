"""The likelihood of reference counts that are known only to lie between two bounds."""

from typing import Any

from bayesmort._core.censoring import log_sum_up_to
from bayesmort.models.pymc_parts.baseline_data import BaselineData
from bayesmort.models.pymc_parts.evaluation import log_density, observed_data
from bayesmort.models.pymc_parts.supplied import DATA_PREFIX, Supplied, nodes_of

# The potential that puts the probability of the bounds in the place of that of the stand-ins.
SUPPRESSED_DEATHS = "suppressed_deaths"


def likelihood_of_deaths(model: Any, data: Supplied) -> Any:
    """Return the one variable that is observed as ``data.deaths``, count by count, or None."""
    counts = nodes_of(data).get(DATA_PREFIX + "deaths")
    found = [rv for rv in model.observed_RVs if observed_data(model, rv) is counts]
    is_elementwise = len(found) == 1 and not getattr(found[0].owner.op, "ndim_supp", 0)
    return found[0] if is_elementwise else None


def add_bounds(model: Any, data: BaselineData) -> None:
    """Make the likelihood of each suppressed count that of its bounds, if the counts are discrete.

    For a count that is known, both bounds are the count, and its term is zero.
    """
    import pymc as pm
    import pytensor.tensor as pt

    deaths = likelihood_of_deaths(model, data)
    if deaths is None or not deaths.dtype.startswith("int"):
        return
    with model:
        least, most = data.least_deaths, data.most_deaths
        widest = int((most.get_value() - least.get_value()).max())
        counts = least + pt.arange(widest + 1)[:, None]
        masses = log_density(model, deaths, pt.minimum(counts, most))
        between = log_sum_up_to(pt, counts, most, masses)
        correction = between - log_density(model, deaths, data.deaths)
        pm.Potential(SUPPRESSED_DEATHS, correction, dims="reference_date")
