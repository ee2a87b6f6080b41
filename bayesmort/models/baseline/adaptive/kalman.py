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
from pytensor.gradient import disconnected_grad, grad_not_implemented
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
def run_filter(
    counts: Array, mean: Array, size: Array, scalars: Array, weeks_since: Array
) -> tuple[Array, Array, Array, Array]:
    """Filter forwards, then carry the derivatives backwards.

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
    by_mean, by_size
        The derivatives of the log likelihood.
    summary
        The log likelihood, its derivatives by both scalars, and the last shock's mean and variance.
    terms
        The log density of each count given those before it.
    """
    rho, extra = scalars[0], scalars[1]
    by_mean, by_size, trail = np.zeros(len(mean)), np.zeros(len(mean)), np.empty((len(mean), 5))
    terms = np.zeros(len(mean))
    by_rho = by_extra = shock = gap = carried = 0.0
    variance = 1.0
    for t in range(len(mean)):
        if weeks_since[t] == 0:
            continue
        if weeks_since[t] != gap:
            gap = weeks_since[t]
            carried = rho**gap
        y, m, s = counts[t], mean[t], size[t]
        guess, doubt = carried * shock, 1 + carried * carried * (variance - 1)
        # The factor is 1 + s * guess for any shock of realistic size, and never negative.
        root = math.sqrt((1 + s * guess) ** 2 + 1e-4)
        factor = (1 + s * guess + root) / 2
        surplus = extra + s * s * doubt * m
        shape = m * factor / surplus
        log_total = math.log1p(surplus)
        terms[t] = math.lgamma(y + shape) - math.lgamma(shape) - math.lgamma(y + 1)
        terms[t] += y * math.log(surplus) - (y + shape) * log_total

        by_log_shape = shape * (_digamma(y + shape) - _digamma(shape) - log_total)
        by_surplus = (y - by_log_shape) / surplus - (y + shape) / (1 + surplus)
        by_mean[t] = by_log_shape / m + by_surplus * s * s * doubt
        by_size[t] = by_log_shape * guess / root + by_surplus * 2 * s * doubt * m
        by_extra += by_surplus
        trail[t, 0], trail[t, 1], trail[t, 2] = shock, variance, carried
        trail[t, 3], trail[t, 4] = by_log_shape * s / root, by_surplus * s * s * m

        variance = doubt * (1 + extra) / (1 + surplus)
        shock = guess + doubt * s * (y - m - m * s * guess) / (1 + surplus)

    by_shock = by_variance = 0.0
    for t in range(len(mean) - 1, -1, -1):
        if weeks_since[t] == 0:
            continue
        y, m, s, carried = counts[t], mean[t], size[t], trail[t, 2]
        guess, doubt = carried * trail[t, 0], 1 + carried * carried * (trail[t, 1] - 1)
        inverse, miss = 1 / (1 + extra + s * s * doubt * m), y - m - m * s * guess
        by_doubt = (by_variance * (1 + extra) + by_shock * s * miss) * inverse
        by_surplus = -by_doubt * doubt * inverse
        by_miss = by_shock * doubt * s * inverse
        by_extra += by_surplus + by_variance * doubt * inverse
        by_mean[t] += by_surplus * s * s * doubt - by_miss * (1 + s * guess)
        by_size[t] += by_surplus * 2 * s * doubt * m - by_miss * m * guess
        by_size[t] += by_shock * doubt * miss * inverse
        by_guess = trail[t, 3] + by_shock - by_miss * m * s
        by_doubt += trail[t, 4] + by_surplus * s * s * m
        by_carried = by_guess * trail[t, 0] + by_doubt * 2 * carried * (trail[t, 1] - 1)
        by_rho += by_carried * weeks_since[t] * carried / rho
        by_shock, by_variance = by_guess * carried, by_doubt * carried * carried
    return by_mean, by_size, np.array([terms.sum(), by_rho, by_extra, shock, variance]), terms


class _Filter(Op):
    __props__ = ()

    def make_node(self, *inputs: Any) -> Any:
        vectors = [pt.as_tensor_variable(value).astype("float64") for value in inputs]
        return Apply(self, vectors, [pt.dvector() for _ in range(4)])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        for output, values in zip(outputs, run_filter(*inputs), strict=True):
            output[0] = values

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> Any:
        """Differentiate the log likelihood, the only output that enters the model's density."""
        by_mean, by_size, summary, _ = outputs
        slopes = [cotangents[2][0] * slope for slope in (by_mean, by_size, summary[1:3])]
        by_counts, by_gaps = (grad_not_implemented(self, i, inputs[i]) for i in (0, 4))
        return [by_counts, *slopes, by_gaps]

    if not hasattr(Op, "pullback"):
        L_op = pullback


@register_funcify_default_op_cache_key(_Filter)
def _compiled_filter(op: Any, **_: Any) -> Any:
    # PyTensor's cache cannot see into the filter, so this file's checksum joins its key.
    return run_filter, zlib.crc32(Path(__file__).read_bytes())


def filtered(
    counts: Any, mean: Any, size: Any, rho: Any, extra: Any, weeks_since: Any
) -> tuple[Any, Any, Any]:
    """Return the log density of each count, and the mean and variance of the last shock."""
    scalars = pt.stack([pt.squeeze(rho), pt.squeeze(extra)])
    summary, terms = _Filter()(counts, mean, size, scalars, weeks_since)[2:]
    # Only their sum has a gradient, which is all that a sampler asks for.
    share = summary[0] / terms.shape[0]
    return disconnected_grad(terms - share) + share, summary[3], summary[4]
