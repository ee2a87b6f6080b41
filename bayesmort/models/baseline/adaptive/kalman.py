"""The likelihood of counts with autocorrelated shocks, as one compiled step of the PyMC graph.

A Kalman filter integrates the shocks out: each count is negative binomial about its prediction
from the counts before it. Written with PyTensor's own operations, the filter takes several times
as long to compile and to run, so its gradient is derived here by hand.
"""

import math
import zlib
from pathlib import Path
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import register_funcify_default_op_cache_key

from bayesmort._core.arrays import Array


@numba.njit(error_model="numpy")
def _digamma(value: float) -> float:
    result = 0.0
    while value < 6:
        result -= 1 / value
        value += 1
    square = 1 / (value * value)
    series = square * (1 / 12 - square * (1 / 120 - square / 252))
    return result + math.log(value) - 0.5 / value - series


@numba.njit(error_model="numpy")
def _prediction(mean: float, size: float, guess: float, doubt: float, extra: float) -> Any:
    """Return a count's negative binomial shape, its dispersion less 1, and the shape's softness."""
    # The factor is 1 + size * guess for any shock of realistic size, and never negative.
    root = math.sqrt((1 + size * guess) ** 2 + 1e-4)
    surplus = extra + size * size * doubt * mean
    return mean * (1 + size * guess + root) / 2 / surplus, surplus, root


@numba.njit(error_model="numpy")
def run_filter(
    counts: Array, mean: Array, size: Array, scalars: Array, weeks_since: Array
) -> tuple[Array, Array]:
    """Filter forwards.

    Parameters
    ----------
    counts, mean, size
        The counts, their means, and the relative size of a unit shock.
    scalars
        The weekly autocorrelation of the shocks, and the dispersion of count noise less 1.
    weeks_since
        The weeks since the count before. Zero marks padding, which is skipped.

    Returns
    -------
    terms
        The log density of each count given those before it.
    trail
        Before each count and after the last: the shock's mean, its variance, and the share of it
        that is carried on to that count.
    """
    rho, extra = scalars[0], scalars[1]
    terms, trail = np.zeros(len(mean)), np.zeros((len(mean) + 1, 3))
    shock = gap = carried = 0.0
    variance = 1.0
    for t in range(len(mean)):
        if weeks_since[t] == 0:
            continue
        if weeks_since[t] != gap:
            gap = weeks_since[t]
            carried = rho**gap
        trail[t, 0], trail[t, 1], trail[t, 2] = shock, variance, carried
        y, m, s = counts[t], mean[t], size[t]
        guess, doubt = carried * shock, 1 + carried * carried * (variance - 1)
        shape, surplus, _ = _prediction(m, s, guess, doubt, extra)
        terms[t] = math.lgamma(y + shape) - math.lgamma(shape) - math.lgamma(y + 1)
        terms[t] += y * math.log(surplus) - (y + shape) * math.log1p(surplus)
        variance = doubt * (1 + extra) / (1 + surplus)
        shock = guess + doubt * s * (y - m - m * s * guess) / (1 + surplus)
    trail[-1, 0], trail[-1, 1] = shock, variance
    return terms, trail


@numba.njit(error_model="numpy")
def filter_gradient(
    counts: Array,
    mean: Array,
    size: Array,
    scalars: Array,
    weeks_since: Array,
    trail: Array,
    by_terms: Array,
    by_trail: Array,
) -> tuple[Array, Array, Array]:
    """Carry derivatives by the terms and the last shock back to `mean`, `size` and `scalars`."""
    rho, extra = scalars[0], scalars[1]
    by_mean, by_size = np.zeros(len(mean)), np.zeros(len(mean))
    by_rho = by_extra = 0.0
    by_shock, by_variance = by_trail[-1, 0], by_trail[-1, 1]
    for t in range(len(mean) - 1, -1, -1):
        if weeks_since[t] == 0:
            continue
        y, m, s, carried = counts[t], mean[t], size[t], trail[t, 2]
        guess, doubt = carried * trail[t, 0], 1 + carried * carried * (trail[t, 1] - 1)
        shape, surplus, root = _prediction(m, s, guess, doubt, extra)
        inverse, miss = 1 / (1 + surplus), y - m - m * s * guess
        by_log_shape = shape * (_digamma(y + shape) - _digamma(shape) - math.log1p(surplus))
        by_surplus = by_terms[t] * ((y - by_log_shape) / surplus - (y + shape) * inverse)
        by_log_shape *= by_terms[t]

        by_doubt = (by_variance * (1 + extra) + by_shock * s * miss) * inverse
        by_surplus -= by_doubt * doubt * inverse
        by_miss = by_shock * doubt * s * inverse
        by_extra += by_surplus + by_variance * doubt * inverse
        by_mean[t] = by_log_shape / m + by_surplus * s * s * doubt - by_miss * (1 + s * guess)
        by_size[t] = (by_log_shape / root - by_miss * m) * guess + by_surplus * 2 * s * doubt * m
        by_size[t] += by_shock * doubt * miss * inverse
        by_guess = by_log_shape * s / root + by_shock - by_miss * m * s
        by_doubt += by_surplus * s * s * m
        by_carried = by_guess * trail[t, 0] + by_doubt * 2 * carried * (trail[t, 1] - 1)
        by_rho += by_carried * weeks_since[t] * carried / rho
        by_shock, by_variance = by_guess * carried, by_doubt * carried * carried
    return by_mean, by_size, np.array([by_rho, by_extra])


class _Compiled(Op):
    """One of this file's functions, whose results have these numbers of dimensions."""

    __props__ = ()
    function: Any
    dimensions: tuple[int, ...]

    def make_node(self, *inputs: Any) -> Any:
        arrays = [pt.as_tensor_variable(value).astype("float64") for value in inputs]
        outputs = [pt.tensor(dtype="float64", shape=(None,) * it) for it in self.dimensions]
        return Apply(self, arrays, outputs)

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        for output, values in zip(outputs, self.function(*inputs), strict=True):
            output[0] = values


class _Gradient(_Compiled):
    function, dimensions = staticmethod(filter_gradient), (1, 1, 1)


class _Filter(_Compiled):
    function, dimensions = staticmethod(run_filter), (1, 2)

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> Any:
        """Differentiate the terms and the last shock, which are all that the model exposes."""
        given = (
            by if isinstance(by.type, pt.TensorType) else pt.zeros_like(output)
            for by, output in zip(cotangents, outputs, strict=True)
        )
        by_counts, by_gaps = (grad_not_implemented(self, i, inputs[i]) for i in (0, 4))
        return [by_counts, *_Gradient()(*inputs, outputs[1], *given), by_gaps]

    if not hasattr(Op, "pullback"):
        L_op = pullback


@register_funcify_default_op_cache_key(_Compiled)
def _with_numba(op: Any, **_: Any) -> Any:
    # PyTensor's cache cannot see into the functions, so this file's checksum joins its key.
    return op.function, zlib.crc32(Path(__file__).read_bytes())


def filtered(
    counts: Any, mean: Any, size: Any, rho: Any, extra: Any, weeks_since: Any
) -> tuple[Any, Any, Any]:
    """Return the log density of each count, and the mean and variance of the last shock."""
    scalars = pt.stack([pt.squeeze(rho), pt.squeeze(extra)])
    terms, trail = _Filter()(counts, mean, size, scalars, weeks_since)
    return terms, trail[-1, 0], trail[-1, 1]
