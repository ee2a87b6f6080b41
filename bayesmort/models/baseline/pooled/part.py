"""The pooled baseline, as the part that the core calls."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from bayesmort._core.arrays import Array
from bayesmort.data.series import History
from bayesmort.errors import InputError, UnusableSeries, count
from bayesmort.models.baseline.pooled.group import first_pool_model, shares
from bayesmort.models.baseline.pooled.pools import sort_into_pools
from bayesmort.models.baseline.pooled.settings import PooledSettings
from bayesmort.parts import (
    BaselineTraits,
    Forecast,
    Group,
    Mode,
    PartModel,
    Run,
    Share,
    all_series,
)
from bayesmort.parts.pymc_model import NoPyMCModel

_NOT_ALONE = (
    "The pooled baseline fits all series at once, so it cannot be a member of an ensemble or have "
    "its priors power-scaled. Use adaptive there, or vary its priors as keys of a study."
)


class PooledBaseline(PooledSettings):
    """Levels, trends, seasons, drift and shocks with a shared part, one by stratum and an own one.

    All series of a run are one group, which `fit_group` samples.
    """

    def fit_group(self, group: Group[History]) -> Iterable[Share[History] | UnusableSeries]:
        """Sample all series at once, and give each its forecast."""
        is_whole_run = self.traits().group_key is all_series
        return shares(sort_into_pools(self, group), group, is_whole_run)

    def forecast(self, history: History, run: Run) -> Forecast:
        """Return the forecast that the series took from its group."""
        if not isinstance(history.shared, Forecast):
            raise InputError(_NOT_ALONE)
        return history.shared

    def group_model(self, group: Group[History]) -> PartModel:
        """Return the PyMC model of the finest series."""
        model, kind = first_pool_model(sort_into_pools(self, group)), type(self)
        if (kind.fit_group, kind.forecast) == (PooledBaseline.fit_group, PooledBaseline.forecast):
            return model
        # A subclass that forecasts in its own way is asked for its points through those methods.
        return replace(model, sample_point=None)

    def pymc_model(self, history: History) -> PartModel:
        """Refuse one series alone, whose numbers would not be those of a run."""
        raise NoPyMCModel(_NOT_ALONE)

    def traits(self) -> BaselineTraits:
        """State that all series are one model, whose likelihood takes suppressed counts."""
        return replace(super().traits(), uses_bounds=True, group_key=all_series, pools_series=True)

    def constant_covariates(self, values: Array) -> Sequence[str]:
        """Return no covariate as constant: what is so in one series may differ between series."""
        return ()

    def describe(self, mode: Mode) -> str:
        """Say what this baseline does."""
        return (
            f"Expected deaths come from one hierarchical model of all series in up to {self.years} "
            "years before the cutoff. The level, the trend, "
            f"{count(self.harmonics, 'seasonal harmonic')}, a drift and autocorrelated shocks each "
            "have a part that all series share, a part for each label of a stratum, and a series' "
            "own, so each series' estimates depend on the others." + self.describe_terms()
        )
