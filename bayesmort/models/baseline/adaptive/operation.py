"""The filter as one step of the PyMC graph."""

import zlib
from pathlib import Path
from typing import Any

import pytensor.tensor as pt
from pytensor.gradient import grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import register_funcify_default_op_cache_key

from bayesmort.models.baseline.adaptive import kalman


class _Compiled(Op):
    """One of the filter's functions, whose results have these numbers of dimensions."""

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
    function, dimensions = staticmethod(kalman.filter_gradient), (1, 1, 1)


class _Filter(_Compiled):
    function, dimensions = staticmethod(kalman.run_filter), (1, 2)

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> Any:
        """Differentiate the terms and the last shock, which are all that the model exposes."""
        given = (
            by if isinstance(by.type, pt.TensorType) else pt.zeros_like(output)
            for by, output in zip(cotangents, outputs, strict=True)
        )
        by_counts, *by_data = (grad_not_implemented(self, i, inputs[i]) for i in (0, 4, 5))
        return [by_counts, *_Gradient()(*inputs[:5], outputs[1], *given), *by_data]

    if not hasattr(Op, "pullback"):
        L_op = pullback


@register_funcify_default_op_cache_key(_Compiled)
def _with_numba(op: Any, **_: Any) -> Any:
    # PyTensor's cache cannot see into the functions, so their file's checksum joins its key.
    return op.function, zlib.crc32(Path(kalman.__file__).read_bytes())


def filtered(
    counts: Any, mean: Any, size: Any, rho: Any, extra: Any, weeks_since: Any, *bounds: Any
) -> tuple[Any, Any, Any]:
    """Return the log density of each count, and the mean and variance of the last shock."""
    scalars = pt.stack([pt.squeeze(rho), pt.squeeze(extra)])
    terms, trail = _Filter()(counts, mean, size, scalars, weeks_since, pt.stack(bounds))
    return terms - pt.gammaln(counts + 1), trail[-1, 0], trail[-1, 1]
