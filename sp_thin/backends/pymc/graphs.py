"""A PyMC model's pointwise log densities and derived variables, at given free variables.

PyMC's `compute_log_likelihood` and `compute_deterministics` compile anew at each call, and give
neither potentials nor transformed variables. These functions are compiled once, since every round
of calibration calls them.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pymc.logprob.basic import transformed_conditional_logp
from pymc.logprob.utils import replace_rvs_by_values

from sp_thin.backends.interface import Values, counted
from sp_thin.backends.pymc.pymc_density import PyMCModel, plain_tensor
from sp_thin.types import Array


def log_densities(model: PyMCModel, names: Sequence[str], values: Values) -> dict[str, Array]:
    """Return the log density of each named observed or free variable, without a Jacobian."""
    rvs = {rv.name: rv for rv in (*model.ordered, *model.observed) if rv.name in names}

    def graphs(stand_ins: dict[Any, Any]) -> list[Any]:
        return transformed_conditional_logp(
            list(rvs.values()), rvs_to_values=stand_ins, rvs_to_transforms={}
        )

    return _evaluated(model, "log densities", rvs, graphs, values)


def derived(model: PyMCModel, names: Sequence[str], values: Values) -> dict[str, Array]:
    """Return each deterministic, potential, free or transformed variable among the names."""
    graph = model.model
    free = {graph.rvs_to_values[rv].name: rv for rv in model.ordered}
    known = free | {k.name: k for k in (*model.ordered, *graph.deterministics, *graph.potentials)}
    chosen = {name: known[name] for name in names if name in known}

    def graphs(stand_ins: dict[Any, Any]) -> list[Any]:
        tensors = [
            tensor if name == tensor.name else model.unconstrained(tensor, tensor)
            for name, tensor in chosen.items()
        ]
        return replace_rvs_by_values(tensors, rvs_to_values=stand_ins)

    return _evaluated(model, "derived", chosen, graphs, values)


def _evaluated(
    model: PyMCModel,
    kind: str,
    variables: dict[str, Any],
    graphs: Callable[[dict[Any, Any]], list[Any]],
    values: Values,
) -> dict[str, Array]:
    """Return (row, ...) values of the `graphs`, which take a stand-in for each random variable."""

    def compiled() -> Any:
        inputs = {rv: rv.type(rv.name) for rv in model.ordered}
        observed = {rv: model.model.rvs_to_values[rv] for rv in model.observed}
        outputs = [plain_tensor(tensor) for tensor in graphs(inputs | observed)]
        function = model.model.compile_fn(
            outputs, inputs=list(inputs.values()), point_fn=False, on_unused_input="ignore"
        )
        function.trust_input = True  # the arrays below have the variables' own dtypes
        return function

    if not variables:
        return {}
    function, arrays = model.once((kind, *variables), compiled), model.arrays(values)
    inputs = [arrays[rv.name].astype(rv.dtype, order="C") for rv in model.ordered]
    rows = counted(len(inputs[0]), "running the model")
    outputs = zip(*(function(*(array[row, ...] for array in inputs)) for row in rows), strict=True)
    return dict(zip(variables, map(np.array, outputs), strict=True))
