"""Every variable and data node of every built-in model: a change moves the fit, or is refused.

The variables are read from the models, so a new one is covered by itself. Each is changed by two
amounts, and the two fits have the same random numbers. So they are equal if the change was ignored.
"""

import re
from itertools import product

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from pytensor.graph import ancestors

import bayesmort as bm
from bayesmort.inference.joint.origin import origin_of
from tests.inference.joint.changed_models import cases, figures, trace_of

pytestmark = pytest.mark.filterwarnings(
    "ignore::bayesmort.DataWarning",
    "ignore::bayesmort.SamplerWarning",
    "ignore:Intervention expression",
)
CASES = cases()
MOVED, RESAMPLED, REFUSED = "moved", "moved by a new sample", "refused"


def versions(model, trace, name):
    """Yield the model with a variable changed by one amount, and then by another."""
    variable = model[name]
    if variable in model.data_vars:
        values = variable.get_value()
        try:
            for factor in (0.9, 0.7):
                changed = np.where(values == 0, 1 - factor, values * factor)
                pm.set_data({name: values + 1 if values.dtype.kind == "i" else changed}, model)
                yield model
        finally:
            variable.set_value(values)
    elif variable in model.observed_RVs:
        yield from 2 * [pm.do(model, {name: trace["observed_data"][name].to_numpy()})]
    elif variable in model.potentials:
        yield from 2 * [pm.do(model, {name: np.zeros(variable.shape.eval(mode="FAST_COMPILE"))})]
    else:
        # A dispersion must not fall below 1, nor a share rise above it.
        for factor in (1.2, 2) if (trace["posterior"][name] > 1).any() else (0.9, 0.3):
            changed = pt.where(pt.isnan(variable), factor, variable * factor)
            yield pm.do(model, {name: changed.astype(variable.dtype)})


def outcome(model, trace, name):
    """Change one variable and say what came of it. Fail if that was nothing, or not all."""
    fits, is_resampled = [], False
    for seed, changed in enumerate(versions(model, trace, name), 1):
        if not is_resampled:
            try:
                fits.append(bm.from_trace(changed, trace))
                continue
            except bm.InputError as error:
                assert repr(name) in str(error), f"the error does not name it: {error}"
                if not re.search("[Ss]ample (this one|the changed model).$", str(error)):
                    return REFUSED
                is_resampled = True
        fits.append(bm.from_trace(changed, trace_of(changed, seed)))
    assert f"replaced {name}" in fits[0].about["altered"], "the fit does not list the change"
    first, second = map(figures, fits)
    if is_resampled:
        # Most parts have a point that needs no draws, on which they would centre the new ones.
        points = ["expected", "adjusted"]
        assert not first[points].equals(second[points]), "the points ignore the new sample"
        return RESAMPLED
    assert not first.equals(second), "the fit is the same for any amount"
    return MOVED


def must_be_followed(model):
    """Name what the graph computes the counts from, which a fit has no reason to refuse."""
    results = [it for name, it in model.named_vars.items() if re.search("expected$|backlog$", name)]
    sources = set(ancestors(results, blockers=model.basic_RVs)) - set(model.data_vars)
    return {it.name for it in sources if it.name in model.named_vars and it.name[-5:] != "_seed"}


def definition(model, name):
    """Describe a variable, so that one which an earlier model had need not be tried again.

    The presets share most of their variables, and an ensemble or a pool holds them with a prefix.
    But each kind of part reads the means of the targets in its own way, and tries those anew.
    """
    origin = origin_of(model)
    prefixes = [it for block in origin.blocks for it, _ in block.options.get("members", ())]

    def plain(other):
        return next((other.removeprefix(it) for it in prefixes if other.startswith(it)), other)

    kinds = (model.free_RVs, model.observed_RVs, model.potentials, model.data_vars)
    role = tuple(model[name] in it for it in kinds)
    is_mean = re.search("(expected|regression_mean|delay_hazard|delay_backlog)$", name)
    reader = (origin.plan.recipe.model.baseline.kind, name) if is_mean else None
    return plain(name), role, frozenset(map(plain, origin.structure.parents[name])), reader


@pytest.mark.slow
def test_every_change_moves_the_fit_or_is_refused():
    # This is one test, so that no other process tries the shared variables again.
    faults, tried = [], set()
    for case, predictions in product(CASES, (False, True)):
        model = bm.build_model(**CASES[case], predictions=predictions)
        trace, wanted = trace_of(model), must_be_followed(model)
        for name in list(model.named_vars):
            if (key := definition(model, name)) in tried:
                continue
            tried.add(key)
            try:
                assert outcome(model, trace, name) != REFUSED or name not in wanted, "refused"
            except AssertionError as error:
                place = f"{name} of {case}, with predictions={predictions}"
                faults.append(f"{place}: {error}".splitlines()[0])
    assert not faults, "\n".join(faults)


def test_the_preset_that_is_left_out_has_no_model():
    with pytest.raises(bm.InputError, match="has no PyMC model"):
        bm.build_model(**CASES["serfling"] | {"model": "arima"})
