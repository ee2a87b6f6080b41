"""NUTS, by nutpie, on a block's PyMC model. It needs nothing else of the block.

Compiling takes far longer than sampling. So a compiled model is kept, and used again with new
data for every block that has the same structure.
"""

import threading
import warnings
from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bayesmort._core.arrays import Array
from bayesmort.errors import UnusableSeries
from bayesmort.parts import Block
from bayesmort.sampling.assembly import assemble
from bayesmort.sampling.sample import Sample
from bayesmort.sampling.settings import Sampler
from bayesmort.sampling.statistics import read_statistics

# A process keeps this many compiled models, and drops the oldest to make room.
_COMPILED_KEPT = 16
_compiled: dict[Hashable, Any] = {}
# The threads of a Dask worker wait for one compilation, and then share it.
_compiling = threading.Lock()


def sample_nuts(
    block: Block, settings: Sampler, rng: np.random.Generator | int, cores: int = 1
) -> Sample:
    """Run NUTS on a block's PyMC model.

    Parameters
    ----------
    block
        Its `keep` names the variables that are returned.
    settings
        The number and length of the chains.
    rng
        The generator from which nutpie's seed is drawn, or that seed itself.
    cores
        How many chains run at once.
    """
    import nutpie

    seed = int(rng.integers(2**31)) if isinstance(rng, np.random.Generator) else rng
    compiled = compiled_with_data(block)
    try:
        trace = nutpie.sample(
            compiled,
            chains=settings.chains,
            draws=settings.draws,
            tune=settings.tune,
            seed=seed,
            cores=cores,
            target_accept=settings.target_accept or block.target_accept,
            save_warmup=False,
            progress_bar=False,
        )
    except RuntimeError as error:
        cause = str(error).strip().splitlines()[0]
        raise UnusableSeries(
            f"NUTS failed ({cause}).", remedy="Check its counts and the priors."
        ) from error
    draws = {name: np.concatenate(trace["posterior"][name].to_numpy()) for name in block.keep}
    return Sample(draws, "nuts", read_statistics(trace["sample_stats"]))


def has_compiled() -> bool:
    """Tell whether this process has compiled any model."""
    return bool(_compiled)


def compiled_with_data(block: Block) -> Any:
    """Return the block's compiled model, holding this block's data."""
    arrays = {name: np.asarray(values) for name, (_, values) in block.data.items()}
    shapes = (
        tuple(block.options.items()),
        tuple((name, values.shape, values.dtype.kind) for name, values in arrays.items()),
        tuple((dim, len(labels)) for dim, labels in block.coords.items()),
    )
    structure = (
        block.define,
        block.keep,
        shapes if block.compile_key is None else block.compile_key,
    )
    with _compiling:
        compiled = _compiled.get(structure)
        if compiled is None:
            if len(_compiled) >= _COMPILED_KEPT:
                oldest = next(iter(_compiled))
                del _compiled[oldest]
            compiled = _compiled[structure] = _compile(block)
    # PyMC computes its start from the data of the first series compiled, so results would
    # depend on which series that was.
    start = np.zeros(compiled.n_dim) if block.start is None else block.start
    compiled = replace(compiled, initial_point_func=partial(_jittered, start, block.jitter))
    used = _data_names(compiled)
    return compiled.with_data(**{name: arrays[name] for name in arrays if name in used})


def _compile(block: Block) -> Any:
    import nutpie
    import pytensor

    # nutpie names the mode of the density. This one is for what it evaluates once, to find shapes.
    with warnings.catch_warnings(), pytensor.config.change_flags(mode="FAST_COMPILE"):
        warnings.filterwarnings("ignore", message=".*(BLAS|Numba will use object mode).*")
        return nutpie.compile_pymc_model(assemble([block]), var_names=list(block.keep))


def _data_names(compiled: Any) -> set[str]:
    """Return the names of the data that a compiled model uses. It refuses any others."""
    # Versions of nutpie keep them in different places.
    if hasattr(compiled, "shared_var_keys"):
        return {variable.name for variable in compiled.shared_var_keys}
    return set(compiled.shared_data)


def _jittered(start: Array, jitter: Array | float, seed: int) -> Array:
    """Return a chain's starting point, within `jitter` of `start` on the unconstrained scale."""
    return start + jitter * np.random.default_rng(seed).uniform(-1, 1, len(start))
