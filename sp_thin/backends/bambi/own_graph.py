"""What is taken from a Bambi model's PyMC graph, which is the model that was fitted."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pytensor
import xarray as xr
from pytensor.graph import ancestors

from sp_thin.backends.bambi.bambi_density import OFFSET, BambiDensity
from sp_thin.backends.density import values_of
from sp_thin.backends.pymc.graphs import distribution_parameters
from sp_thin.backends.pymc.named_distributions import DISTRIBUTIONS
from sp_thin.backends.pymc.symbolic_distributions import symbolic_distribution
from sp_thin.data.containers.row_table import SAMPLE_DIMS
from sp_thin.methods.noise.hypercube import spread_uniforms
from sp_thin.runtime.exceptions import listed
from sp_thin.types import Array

IMPUTED = "_unobserved"
# Values agree within this share of their size, and of their median size, as in single precision.
AGREEMENT = 1e-5


def _at_points(density: BambiDensity, tensors: Sequence[Any], draws: xr.Dataset) -> list[Array]:
    """Return each tensor as (point, ...). The graph is interpreted, which needs no compiler."""
    density = replace(density, free=tuple(rv for rv in density.free if IMPUTED not in rv.name))
    arrays = density.arrays(values_of(draws, density.names))
    behind = set(ancestors(tensors, blockers=density.free))
    read = [rv for rv in density.free if rv in behind]
    function = pytensor.function(read, tensors, mode="FAST_COMPILE", on_unused_input="ignore")
    points = range(draws.sizes["chain"] * draws.sizes["draw"])
    rows = [function(*(np.asarray(arrays[rv.name][k], rv.dtype) for rv in read)) for k in points]
    return [np.array(values) for values in zip(*rows, strict=True)]


def require_the_graphs_values(density: BambiDensity, draws: xr.Dataset, ours: xr.Dataset) -> None:
    """Refuse the response's parameters, as computed at some `draws`, unless the graph has them.

    One may be there under its name, or, as an ordinal response's `p` is, only as an argument.
    """
    model = density.model
    named = {name: model[name] for name in ours if name in model.named_vars}
    tensors = [*named.values(), *distribution_parameters(density.observed, density.free)]
    tensors = [*dict.fromkeys(tensors)]
    theirs = _at_points(density, tensors, draws) if named else []

    def agree(found: Array, exact: Array) -> bool:
        if found.size != exact.size:
            return False
        gaps = found.ravel() - exact.ravel()
        if density.bambi.family.name == "vonmises":
            gaps = np.angle(np.exp(1j * gaps))
        allowed = AGREEMENT * (np.abs(exact.ravel()) + np.nanmedian(np.abs(exact)))
        return not (np.abs(gaps) > allowed).any()

    with np.errstate(all="ignore"):
        wrong = [k for k in named if not any(agree(ours[k].values, exact) for exact in theirs)]
    if wrong:
        raise ValueError(
            f"On the fitted data, Bambi's predictions of {listed(wrong)} are not those of the "
            "model that it fitted. Give predict a function that computes them from the draws."
        )


def new_effects(
    density: BambiDensity, name: str, draws: xr.Dataset, labels: Sequence[Hashable], seed: int
) -> xr.DataArray:
    """Draw a term's effects in new groups from their distribution at each point.

    A group's effects depend on its label and the seed alone, so all scenarios agree on them.
    Their noise is spread over the points, against their scale.
    """
    model = density.model
    dims = tuple(model.named_vars_to_dims[name])
    factor = next(dim for dim in dims if dim.endswith("__factor_dim"))
    is_scaled = name + OFFSET in model.named_vars
    node = model[name + OFFSET * is_scaled].owner
    refusal = ValueError(
        f"The prior of {name!r} gives no distribution for the effect of a new group. Predict for "
        "the known groups, or give predict a function that draws it."
    )
    is_plain = not node.op.ndim_supp and not any(getattr(node.op, "ndims_params", None) or ())
    if not (law := is_plain and (DISTRIBUTIONS.get(type(node.op)) or symbolic_distribution(node))):
        raise refusal
    tensors = [*node.op.dist_params(node)]
    if is_scaled:  # the effect of an offset of 1
        tensors.append(model[name])
        draws = draws.assign({name + OFFSET: xr.ones_like(draws[name])})
    values, axis = _at_points(density, tensors, draws), 1 + dims.index(factor)
    if any(np.ptp(x, axis=axis).any() for x in values):  # each known group has its own
        raise refusal
    shape = (len(values[0]), *(1 if dim == factor else len(model.coords[dim]) for dim in dims))
    cells = [np.broadcast_to(x.take([0], axis), shape).reshape(shape[0], -1).T for x in values]
    order, scale, each = np.argsort(cells[-1], axis=1), cells.pop() if is_scaled else 1, []
    for label in labels:
        u = spread_uniforms(order, np.random.default_rng([seed, *repr((name, label)).encode()]))
        drawn = law.checked_quantile(u.ravel(), *(x.ravel().astype(float) for x in cells))
        each.append((scale * drawn.reshape(u.shape)).T.reshape(shape))
    if not np.isfinite(effects := np.concatenate(each, axis)).all():
        raise refusal
    grid = tuple(draws.sizes[dim] for dim in SAMPLE_DIMS)
    return xr.DataArray(effects.reshape(grid + effects.shape[1:]), dims=(*SAMPLE_DIMS, *dims))
