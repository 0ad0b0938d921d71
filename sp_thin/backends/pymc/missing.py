"""Tell a free variable that the result has lost from one that was added for the prediction.

Either is drawn from its prior, given its parents. That is right for a forecast or a new group,
and wrong for a variable that the data informed.
"""

import json
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import xarray as xr
from pymc.distributions.continuous import FlatRV, HalfFlatRV
from pytensor.graph import Constant, ancestors
from pytensor.tensor.random.basic import NormalRV

from sp_thin.backends.pymc.model_data import observations, same_data
from sp_thin.backends.pymc.redrawn import StoredPosterior
from sp_thin.data.containers.container import Groups
from sp_thin.data.record import GROUP
from sp_thin.runtime.exceptions import each_of, listed

# The record's attributes that together list the variables of the source.
SOURCE_NAMES = ("var_names", "variables_left_out", "variables_dropped")


def check_drawn(
    stored: StoredPosterior,
    result: Groups,
    outputs: Sequence[Any],
    given: Collection[Any],
    asked: Collection[Any],
) -> None:
    """Refuse to draw a free variable that was or may have been sampled, unless `asked` to."""
    model, draws = stored.model, stored.draws
    computed = set(ancestors(outputs, given)) - set(given)
    drawn = [rv for rv in model.free_RVs if rv in computed]
    _refuse_potentials(model, computed)
    if not drawn:
        return
    fitted, others = _observed(model, result.datasets.get("observed_data"))
    present = [rv for rv in model.free_RVs if rv.name in draws]
    sampled = set(ancestors([*present, *fitted, *([] if others else model.potentials)]))
    sampled |= {rv for rv in drawn if isinstance(rv.owner.op, FlatRV | HalfFlatRV)}  # no prior
    record = result.datasets.get(GROUP, xr.Dataset()).attrs
    names = {name for key in SOURCE_NAMES for name in json.loads(record.get(key, "[]"))}
    absent = [rv for rv in drawn if rv.name not in draws and rv not in asked]
    if lost := [rv.name for rv in absent if rv in sampled or rv.name in names]:
        raise ValueError(
            f"The result lacks {listed(lost)}, which would be drawn from the prior and not the "
            "posterior. Give the model that was sampled, and compact with every free variable."
        )

    informed = set(ancestors(others))
    unknown = [array for name, array in draws.items() if name not in model.named_vars]

    def is_doubtful(rv: Any) -> bool:
        parents = set(ancestors(rv.owner.inputs))
        is_root = parents.isdisjoint(model.basic_RVs)
        if (fitted or others) and not unknown:  # the whole model that was sampled is here
            return rv in informed
        if _is_standard_normal(rv):  # a new group's offset, unless it is a renamed parameter
            return any(array.shape[2:] == rv.type.shape for array in unknown)
        return is_root or rv in informed

    named = {*outputs, *asked}
    if doubtful := [rv.name for rv in drawn if rv not in named and is_doubtful(rv)]:
        raise ValueError(
            f"{each_of(doubtful)} would be drawn from its prior, and not taken from the result. "
            "If that is meant, name it in sample_vars. Otherwise give the model that was sampled, "
            "and a result with all its groups and free variables."
        )


def _observed(model: Any, stored: xr.Dataset | None) -> tuple[list[Any], list[Any]]:
    """Return the observed variables that may hold the sampling's data, and those with new data."""
    if stored is None:
        return list(model.observed_RVs), []
    same = {
        name
        for name, values in observations(model).items()
        if name in stored and same_data(model, name, values, stored[name])
    }
    known = [rv for rv in model.observed_RVs if rv.name in stored]
    fitted = [rv for rv in known if rv.name in same]
    return fitted, [rv for rv in known if rv.name not in same]


def _is_standard_normal(variable: Any) -> bool:
    node = variable.owner
    if not isinstance(node.op, NormalRV):
        return False
    parameters = node.op.dist_params(node)
    roots = (tensor for tensor in ancestors(parameters) if tensor.owner is None)
    if not all(isinstance(tensor, Constant) for tensor in roots):
        return False
    mu, sigma = (parameter.eval(mode="FAST_COMPILE") for parameter in parameters)
    return bool(np.all(mu == 0) and np.all(sigma == 1))


def _refuse_potentials(model: Any, computed: Collection[Any]) -> None:
    drawn = {rv for rv in model.basic_RVs if rv in computed}
    if ignored := [
        potential.name
        for potential in model.potentials
        if not drawn.isdisjoint(ancestors([potential]))
    ]:
        raise ValueError(
            f"The potential {listed(ignored)} depends on a variable that is drawn here, and the "
            "draws would ignore it. State it as that variable's distribution, or predict with a "
            "model that has no such potential."
        )
