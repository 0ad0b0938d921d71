"""The graphs of a PyMC model's pointwise log densities and derived variables.

PyMC's `compute_log_likelihood` and `compute_deterministics` compile anew at each call, and give
neither potentials nor transformed variables. These graphs are compiled once, since every round of
calibration runs them.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.logprob.basic import transformed_conditional_logp
from pymc.logprob.utils import replace_rvs_by_values
from pytensor.graph import ancestors, rewrite_graph
from pytensor.graph.replace import clone_replace, vectorize_graph
from pytensor.tensor.random.type import RandomType

from sp_thin.runtime.threads import slices
from sp_thin.types import Array

# Rows that a graph is given at once. A bound may rest on all the data, and so take much memory.
ROWS = 100
# From a stand-in for each random variable to some tensors.
Outputs = Callable[[dict[Any, Any]], list[Any]]
# From a model, its free and its observed variables, and some names, to those that are of this kind
# and their outputs.
Kind = Callable[[Any, list[Any], list[Any], Sequence[str]], tuple[list[str], Outputs]]


def log_densities(
    model: Any, free: list[Any], observed: list[Any], names: Sequence[str]
) -> tuple[list[str], Outputs]:
    """Return the log density of each named observed or free variable, without a Jacobian."""
    rvs = {rv.name: rv for rv in (*free, *observed) if rv.name in names}

    def outputs(stand_ins: dict[Any, Any]) -> list[Any]:
        return transformed_conditional_logp(
            list(rvs.values()), rvs_to_values=stand_ins, rvs_to_transforms={}
        )

    return list(rvs), outputs


def derived(
    model: Any, free: list[Any], observed: list[Any], names: Sequence[str]
) -> tuple[list[str], Outputs]:
    """Return each deterministic, potential, free or transformed variable among the names."""
    known = {model.rvs_to_values[rv].name: rv for rv in free}
    known |= {k.name: k for k in (*free, *model.deterministics, *model.potentials)}
    chosen = {name: known[name] for name in names if name in known}

    def outputs(stand_ins: dict[Any, Any]) -> list[Any]:
        tensors = [
            tensor if name == tensor.name else unconstrained(model, tensor, tensor)
            for name, tensor in chosen.items()
        ]
        return replace_rvs_by_values(tensors, rvs_to_values=stand_ins)

    return list(chosen), outputs


def compiled(model: Any, free: list[Any], observed: list[Any], outputs: Outputs) -> Any:
    """Return the outputs as a function of the free variables, which must have their own dtypes."""
    inputs = {rv: rv.type(rv.name) for rv in free}
    tensors = outputs(inputs | {rv: model.rvs_to_values[rv] for rv in observed})
    function = model.compile_fn(
        [plain_tensor(tensor) for tensor in tensors],
        inputs=list(inputs.values()),
        point_fn=False,
        on_unused_input="ignore",
    )
    function.trust_input = True
    return function


def of_one_vector(outputs: list[Any], shapes: dict[Any, tuple[int, ...]]) -> tuple[Any, list[Any]]:
    """Return a vector that holds inputs of these shapes in turn, and the outputs as its graphs."""
    flat, parts, start = pt.dvector(), {}, 0
    for value, shape in shapes.items():
        part = flat[start : (start := start + math.prod(shape))].reshape(shape)
        parts[value] = value.type.filter_variable(part.astype(value.dtype))
    return flat, clone_replace(outputs, parts, rebuild_strict=False)


def at_all_rows(vector: Any, outputs: list[Any]) -> Callable[[Array], list[Array]]:
    """Return graphs of a vector as a function of many rows, which NumPy runs with no compiling."""
    # To ask for this rewrite before `pymc.dims` is imported would make that import fail.
    has_named_dims = any(hasattr(tensor.type, "dims") for tensor in ancestors(outputs))
    plain: Any = rewrite_graph(outputs, ["lower_xtensor"]) if has_named_dims else outputs
    rows = pt.dmatrix()
    function = pytensor.function([rows], vectorize_graph(plain, {vector: rows}), "FAST_COMPILE")

    @np.errstate(all="ignore")
    def at(values: Array) -> list[Array]:
        parts = [function(values[part]) for part in slices(len(values), ROWS)]
        return [*map(np.concatenate, zip(*parts, strict=True))]

    return at


def unconstrained(model: Any, rv: Any, value: Any) -> Any:
    """Return the graph of a free variable's transform at a value."""
    transform = model.rvs_to_transforms.get(rv)
    return plain_tensor(transform.forward(value, *rv.owner.inputs) if transform else value)


def plain_tensor(value: Any) -> Any:
    """Return a tensor for one that may carry named dims."""
    return value if isinstance(value, pt.TensorVariable) else value.values


def distribution_parameters(observed: Sequence[Any], free: Sequence[Any]) -> list[Any]:
    """Return the real tensors that the observations are drawn with, if a free variable moves them.

    Where one is itself random, as a mixture's component is, its own parameters stand for it.
    """
    found, waiting = dict[Any, None](), list(observed)
    given = {*free, *observed}
    while waiting:
        for tensor in getattr(waiting.pop().owner, "inputs", ()):
            behind = set(ancestors([tensor], blockers=given))
            if behind.isdisjoint(free) or tensor in observed:
                continue
            if any(isinstance(node.type, RandomType) for node in behind):
                waiting.append(tensor)
            elif getattr(tensor, "dtype", "").startswith("float"):
                found[plain_tensor(tensor)] = None
    return list(found)
