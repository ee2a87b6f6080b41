"""The decorators that make a baseline or a delay model of a function."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

from bayesmort.errors import InputError
from bayesmort.models.pymc_parts.baseline import FunctionBaseline
from bayesmort.models.pymc_parts.delay import FunctionDelay
from bayesmort.models.pymc_parts.function import UserFunction
from bayesmort.models.pymc_parts.keys import FunctionPart, part_class
from bayesmort.models.specification import KINDS


def pymc_baseline(function: Callable[..., Any] | None = None, /, **defaults: Any) -> Any:
    """Make a baseline of a function of ordinary PyMC.

    The function is called inside a ``pm.Model``, with a `BaselineData`. It must define a
    likelihood, and ``"expected"``: the distribution of the count in each target period. It may
    define ``"expected_mean"``, the mean behind those counts. Its keyword arguments become keys.

    Parameters
    ----------
    function
        Takes `data`, and keyword arguments with defaults.
    **defaults
        Defaults for the keys that every such baseline has: `years`, the length of the reference,
        which is otherwise the whole history; `cutoff`; `exclude`; `covariates`; and
        `population_offset`.

    Returns
    -------
    bayesmort.parts.Baseline
        Call it to change its keys, as in ``mine(trend_sd=0.1)``. Its attribute `function` is the
        function as it was written.

    Examples
    --------
    >>> import bayesmort as bm
    >>> import pymc as pm
    >>> @bm.pymc_baseline(years=5)
    ... def mine(data, trend_sd=0.05):
    ...     trend = pm.Normal("trend", 0, trend_sd)
    ...     mean = pm.math.exp(pm.Normal("level", 5, 3) + trend * data.time)
    ...     pm.Poisson("deaths", mean[data.reference], observed=data.deaths)
    ...     pm.Poisson("expected", mean[data.targets])
    >>> bm.load_model(mine, {"baseline.trend_sd": 0.1}).baseline.trend_sd
    0.1
    """
    if function is None:
        return partial(pymc_baseline, **defaults)
    return _part_of(FunctionBaseline, "baseline", function, defaults)


def pymc_delay(function: Callable[..., Any] | None = None, /, **defaults: Any) -> Any:
    """Make a delay model of a function of ordinary PyMC.

    The function is called inside a ``pm.Model``, with a `DelayData`. It must define a likelihood,
    and ``"unreported"``: the distribution of the deaths that each count still lacks. It may define
    ``"completeness"``, the share that has been reported. Its keyword arguments become keys. In the
    joint model and in a fit, its variables and dimensions begin with ``delay_``.

    Parameters
    ----------
    function
        Takes `data`, and keyword arguments with defaults.
    **defaults
        Defaults for the keys that every such delay model has: `min_completeness`;
        `flag_completeness`; `horizon`, the age in weeks at which a count is final; `window`, how
        many of the latest snapshots to learn from, by default all; and `thin_after`, the age in
        periods from which counts are paired at longer steps, which samples sooner.

    Returns
    -------
    bayesmort.parts.Delay
        As for `pymc_baseline`.

    Examples
    --------
    >>> import bayesmort as bm
    >>> import pymc as pm
    >>> @bm.pymc_delay(window=10)
    ... def mine(data):
    ...     rate = pm.LogNormal("rate", -1, 1)
    ...     known = lambda age: 1 - pm.math.exp(-rate * age)
    ...     share = known(data.earlier_age) / known(data.later_age)
    ...     pm.Binomial("earlier", data.later, share, observed=data.earlier)
    ...     pm.Poisson("unreported", data.reported * (1 / known(data.age) - 1))
    >>> bm.Model(delay=mine(window=20)).delay.window
    20
    """
    if function is None:
        return partial(pymc_delay, **defaults)
    return _part_of(FunctionDelay, "delay", function, defaults)


def _part_of(base: type[FunctionPart], table: str, function: Any, defaults: dict[str, Any]) -> Any:
    if not inspect.isfunction(function):
        raise InputError(
            f"pymc_{table} takes a function, not {function!r}. Write @bm.pymc_{table} above its "
            "`def`, and give any keys by name."
        )
    written = UserFunction.of(function)
    # Under a built-in kind, its keys would pass for those of another model.
    kind = f"own-{written.name}" if written.name in KINDS[table] else written.name
    return part_class(base, written, {**defaults, "kind": kind})()
