"""What the function of a baseline is given."""

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.data.calendars import DAYS_PER_YEAR, day_number, weekday
from bayesmort.data.series import History
from bayesmort.errors import InputError, UnusableSeries
from bayesmort.models.baseline.reference import RegressionSettings
from bayesmort.models.pymc_parts.supplied import Supplied
from bayesmort.parts import Labelled


class BaselineData(Supplied):
    """The argument `data` of a function under `pymc_baseline`: one series, without its crisis.

    Each array is a ``pm.Data``, named ``data_time`` and so on in the model. The dimensions
    ``"period"``, ``"reference_date"``, ``"date"``, ``"month"`` and ``"covariate"`` are labelled,
    for use as `dims`. The periods run without gaps from the first of the reference to the last
    target.

    Attributes
    ----------
    time, phase
        The middle of each period, in years from the cutoff and as a fraction of the calendar year.
    reference, targets
        The indices of the periods to learn from, on ``"reference_date"``, and of those to
        forecast, on ``"date"``. Blank and excluded periods are not in the reference.
    deaths
        The counts of the reference, as whole numbers. A suppressed one has a stand-in here, but a
        discrete likelihood of these counts takes only its bounds.
    exposure
        The days in each period, times its population under ``population_offset``, scaled to a mean
        of 1 in the reference. Multiply the mean by it.
    population
        The population in each period.
    month, weekday
        The position of each period in the dimension ``"month"``, which counts calendar months from
        the first, and the weekday of its last day, from 0 for Monday.
    covariates
        The columns that the key `covariates` names, standardised on the reference and shaped
        (period, covariate). Each is also there in its own units, as ``data.temperature``.
    history : bayesmort.parts.History
        The whole series in NumPy, with its labels, for anything else.

    Examples
    --------
    >>> import bayesmort as bm
    >>> import pymc as pm
    >>> @bm.pymc_baseline
    ... def flat(data: bm.BaselineData):
    ...     mean = pm.LogNormal("level", 5, 2) * data.exposure
    ...     pm.Poisson("deaths", mean[data.reference], observed=data.deaths)
    ...     pm.Poisson("expected", mean[data.targets])
    """

    def __init__(self, history: History, reference: Array, keys: RegressionSettings) -> None:
        first = min(reference[0], history.first_target)
        dates, years, size = history.dates[first:], history.years[first:], history.days
        if keys.population_offset:
            size = size * history.required_population()
        # A period belongs to the month of its middle day.
        middles = dates - (history.days[first:] // 2).astype("timedelta64[D]")
        months = middles.astype("datetime64[M]")
        month = (months - months[0]).astype(int)
        end = keys.reference_end(history)
        by_period = {
            "time": years - (history.dates[end - 1].astype(float) + 1) / DAYS_PER_YEAR,
            "phase": years % 1,
            "exposure": size[first:] / size[reference].mean(),
            "month": month,
            "weekday": weekday(day_number(dates)),
        }
        if history.population is not None:
            by_period["population"] = history.population[first:].astype(float)
        # A period with a blank covariate is neither learnt from nor reported, so any value will do.
        raw = keys.covariate_values(history)
        raw = np.where(np.isnan(raw), raw[reference].mean(axis=0), raw)[first:]
        standardised = np.nan_to_num(keys.covariate_matrix(history, reference))[first:]
        arrays = {name: Labelled(("period",), values) for name, values in by_period.items()} | {
            "reference": Labelled(("reference_date",), reference - first),
            "targets": Labelled(("date",), history.targets - first),
            "deaths": Labelled(("reference_date",), history.deaths[reference].round()),
            "covariates": Labelled(("period", "covariate"), standardised),
        }
        fixed = ["reference", "targets", "month", "weekday"]
        if history.bounds is not None and history.suppressed[reference].any():
            # The bounds of a known count are the count, so none of the three can change alone.
            fixed += ["deaths", "least_deaths", "most_deaths"]
            counts = arrays["deaths"].values
            least, most = np.where(
                history.suppressed[reference], history.bounds[:, reference], counts
            )
            arrays["least_deaths"] = Labelled(("reference_date",), least)
            arrays["most_deaths"] = Labelled(("reference_date",), most)
        for name, values in zip(keys.covariates, raw.T, strict=True):
            if name in arrays or name == "history":
                raise InputError(
                    f"The covariate {name!r} has the name of data.{name}. Rename its column."
                )
            arrays[name] = Labelled(("period",), values)
        coords = {
            "period": dates,
            "reference_date": history.dates[reference],
            "date": history.dates[history.targets],
            "month": (months[0] + np.arange(month[-1] + 1).astype("timedelta64[M]")).astype(str),
            "covariate": keys.covariates,
        }
        super().__init__(arrays, coords, fixed)
        self.history = history

    def _lacking(self, name: str) -> Exception:
        if name == "population":
            return UnusableSeries("it has no population.", remedy="Give one.")
        return InputError(
            f"{super()._lacking(name)} To read a column of the table, name it: "
            f"@bm.pymc_baseline(covariates=[{name!r}])."
        )
