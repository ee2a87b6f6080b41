"""What goes with a regression's forecast in either mode: coefficients, fitted values and notes."""

from typing import Any

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.models.baseline.regression.fitting import IMPLAUSIBLE_RATIO, Fitted
from bayesmort.parts import Forecast, Labelled, Note

# A mean is negative only beyond rounding error, and was raised to the floor only if it fell more
# than 1% short of it. These decide on notes, and move no number.
_ROUNDING_ERROR = 1e-9
_NEARLY_THE_FLOOR = 0.99


def as_forecast(
    fitted: Fitted,
    *,
    expected: Array,
    dispersion: Array,
    coefficients: Array,
    standard_errors: Array,
    **draws_and_limits: Any,
) -> Forecast:
    """Report a mode's estimates. `draws_and_limits` are fields of the `Forecast`, as they stand."""
    design = fitted.design
    # Covariates go back to their own units, and a column of zeros has no estimate.
    units = design.by_column([terms.units for terms in design.terms])
    units = np.where(design.is_empty, np.nan, units)
    return Forecast(
        expected=fitted.blanked(expected),
        dispersion=fitted.blanked(dispersion),
        fitted=_reference_fit(fitted, coefficients),
        details={
            "coefficient": Labelled(("term",), coefficients / units),
            "standard_error": Labelled(("term",), standard_errors / units),
        },
        coords={"term": np.array(design.names, object)},
        notes=_notes(fitted),
        **draws_and_limits,
    )


def _reference_fit(fitted: Fitted, coefficients: Array) -> tuple[Array, Array]:
    """Return the mean and the variance of each period's count, NaN if it was not learnt from."""
    design, problem = fitted.design, fitted.design.problem
    own_mean = np.maximum(problem.mean(problem.design @ coefficients, problem.exposure), 0)
    own_variance = problem.variance(own_mean, problem.exposure, fitted.solution.dispersion)
    mean, variance = np.full((2, len(design.exposure)), np.nan)
    mean[design.reference], variance[design.reference] = own_mean, own_variance
    return mean, variance


def _notes(fitted: Fitted) -> list[Note]:
    """Count the rules that were applied."""
    design, raw = fitted.design, fitted.blanked(fitted.raw_forecast)
    dates = design.history.dates[design.history.targets]
    is_negative = raw < -_ROUNDING_ERROR
    is_near_zero = ~is_negative & (raw < _NEARLY_THE_FLOOR * design.least_mean)
    is_near_zero &= design.target_exposure > 0
    return [
        *design.notes,
        Note.on(
            dates[design.needs_empty_column],
            "periods have no baseline, because no reference period is at their time of year.",
            warn=True,
            code="no-baseline",
            remedy="Exclude less, or give more complete counts.",
        ),
        Note.on(
            dates[fitted.is_implausible & design.can_forecast],
            f"periods have no baseline, because the regression predicts over {IMPLAUSIBLE_RATIO} "
            "times the largest reference count.",
            warn=True,
            code="no-baseline",
            remedy="Check the covariates, or end earlier.",
        ),
        Note.on(
            dates[is_negative],
            "periods have a fitted mean of zero or less; it was raised to half a death over "
            "the whole reference period.",
            warn=True,
            code="negative-mean",
            remedy="Sum small series, or choose serfling or spline.",
        ),
        Note.on(
            dates[is_near_zero],
            "periods have a fitted mean of about zero; it was raised to half a death over "
            "the whole reference period.",
            code="zero-level",
        ),
        Note(
            "series have too few deaths for a finite estimate, so the priors served as a penalty.",
            int(fitted.needed_penalty),
            code="penalised-fit",
        ),
    ]
