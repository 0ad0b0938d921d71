"""Open a result beside its source, with the rows, weights and variables that it was made from."""

import json
from collections.abc import Hashable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

import xarray as xr

from sp_thin.backends.registry import as_draws
from sp_thin.data import record
from sp_thin.data.containers.container import Groups
from sp_thin.data.containers.kept_rows import KeptRows, kept_rows
from sp_thin.data.containers.layout import Layout, aligned
from sp_thin.data.containers.var_names import chosen_names, is_numeric
from sp_thin.data.containers.weights import weights_of
from sp_thin.data.io.read import opened
from sp_thin.data.io.tables.options import ReadOptions
from sp_thin.runtime.exceptions import listed, warn
from sp_thin.types import Array, VarNames


class Pair(NamedTuple):
    """A source and a small sample of it."""

    groups: Groups  # of the source
    full: xr.Dataset
    small: xr.Dataset
    names: list[Hashable]  # the variables to compare
    rows: KeptRows  # those of `full` that the result was made from
    weights: Array | None
    best_reweighting: bool  # whether gradients weighted it
    independent: bool  # whether its rows were declared to be no Markov chain


@contextmanager
def paired(
    data: Any,
    compacted: Any,
    group: str | None,
    var_names: VarNames,
    filter_vars: str | None,
    weights: Any,
    by_element: bool = False,
) -> Iterator[Pair]:
    """Open both sets of draws. The group and named weights default to the result's own.

    With `by_element`, a label such as "theta[Choate]" in `var_names` stands for its variable.
    """
    var_names = var_names if var_names is None or isinstance(var_names, str) else list(var_names)
    with ExitStack() as files:
        result = files.enter_context(opened(compacted, group or "posterior"))
        stored = result.datasets.get(record.GROUP, xr.Dataset())
        made = stored.attrs
        group = group or str(made.get("group", "posterior"))
        made = made if made.get("group") == group else {}
        named = made.get("weights_name")
        weights = named if weights is None and named else weights
        logs = isinstance(weights, str) and weights == named and made.get("weights_are_logs")
        used = json.loads(made["var_names"]) if made else None
        asked = [var_names] if isinstance(var_names, str) else var_names or []
        asked = [*(used or ()), *(name for name in asked if not by_element or "[" not in name)]
        wanted = ReadOptions(asked, weights=weights if isinstance(weights, str) else None)
        wanted = wanted._replace(chain=made.get("chain_column"), draw=made.get("draw_column"))
        groups = files.enter_context(opened(as_draws(data), group, wanted))
        if made.get("weighted") and weights is None:
            raise ValueError(
                "The result was made with weights, and none were given here. Pass the same ones, "
                "or weights=False to compare it with the unweighted draws."
            )

        full, small = groups.draws(group), result.draws(group, "compacted")
        if by_element and var_names is not None:
            var_names = [name if name in full else name.partition("[")[0] for name in var_names]
        names = chosen_names(full.data_vars, var_names, filter_vars, groups.names())
        # Draws of just the recorded number have lost their burn-in already.
        trimmed = made and full.sizes["chain"] * full.sizes["draw"] == stored["source_draws"]
        rows = kept_rows(full, groups.rows(group), names, None if trimmed else made.get("burn_in"))
        applied = weights_of(groups, group, rows, *((None, weights) if logs else (weights, None)))
        names = [
            name for name in names if is_numeric(full.variables[name]) and name != applied.name
        ]
        if var_names is None:
            known, present = set(used or map(str, small.data_vars)), set(map(str, names))
            if absent := [name for name in used or () if name in small and name not in present]:
                warn(f"The data lack {listed(absent)}, so only the other variables are used.")
            names = [name for name in names if str(name) in known and name in small] or names
        require_variables(small, names, "compacted")
        yield Pair(
            groups,
            full,
            small,
            names,
            rows,
            applied.values,
            "gradient_gain" in stored,
            "independent" in made,
        )


def require_variables(dataset: xr.Dataset, names: list[Hashable], what: str) -> None:
    """Refuse a dataset that lacks any of the names."""
    if missing := [name for name in names if name not in dataset]:
        raise ValueError(f"{what} lacks {listed(missing)}; choose var_names that all inputs have.")


def aligned_layout(layout: Layout, other: Layout, what: str) -> Layout:
    """Return `other` with its columns in the order of `layout`'s."""
    arranged = {}
    for name in layout.variables:
        dims, variable = layout.ordered(name).dims, other.dataset[name]
        if variable.ndim != len(dims):
            raise ValueError(
                f"{name!r} has the dims {variable.dims} in {what}, and {dims} in the data."
            )
        if set(variable.dims) != set(dims):  # a dict's or a CSV's made-up names: go by position
            arranged[name] = xr.Variable(dims, other.ordered(name).data)
            if arranged[name].shape[2:] != layout.ordered(name).shape[2:]:
                raise ValueError(f"{name!r} has another shape in {what} than in the data.")
        else:
            alone = aligned(variable.to_dataset(), layout.dataset, dims[2:], what)
            arranged[name] = alone.variables[name].transpose(*dims)
    return Layout(xr.Dataset(arranged), list(arranged), other.rows)
