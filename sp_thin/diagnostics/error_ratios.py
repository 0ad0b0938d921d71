"""`error_ratios`: score any small sample against thinning."""

import json
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from sp_thin.backends.registry import as_draws
from sp_thin.data import record
from sp_thin.data.containers.container import Groups, dataset_of
from sp_thin.data.containers.kept_rows import KeptRows, kept_rows
from sp_thin.data.containers.layout import Layout, aligned
from sp_thin.data.containers.markov import is_markov
from sp_thin.data.containers.row_table import SAMPLE_DIMS
from sp_thin.data.containers.var_names import chosen_names, is_numeric
from sp_thin.data.containers.weights import weights_of
from sp_thin.data.io.read import opened
from sp_thin.data.io.tables.options import ReadOptions
from sp_thin.data.record import STATISTICS, ratio_table
from sp_thin.data.streaming.source import Source, open_source
from sp_thin.diagnostics.fitted_errors import ratios_of, target_of
from sp_thin.diagnostics.thinning_error import ThinningComparison
from sp_thin.numerics.matrix.sample import Sample
from sp_thin.numerics.matrix.scaling import scaling_of
from sp_thin.runtime.exceptions import listed, warn
from sp_thin.runtime.threads import team
from sp_thin.types import Array, VarNames

Funcs = Mapping[str, Callable[[xr.Dataset], Any]]


def error_ratios(
    data: Any,
    compacted: Any,
    *,
    reference: Any = None,
    funcs: Funcs | None = None,
    group: str = "posterior",
    var_names: VarNames = None,
    filter_vars: str | None = None,
    weights: Any = None,
) -> pd.DataFrame:
    """Return thinning's error divided by that of `compacted`: above 1, `compacted` is better.

    Parameters
    ----------
    data : InferenceData, DataTree, Dataset, dict, DataFrame, CmdStanPy fit or path
        All the draws. A burn-in that `compact` left out is left out again.
    compacted : the same
        A result of `compact`, or any other small sample.
    reference : the same, optional
        A longer, independent run to take as the truth. Without one, errors are taken against
        `data`, with its Monte Carlo error added to both.
    funcs : dict, optional
        Maps a name to a function of a posterior Dataset that returns a value, or an array, for
        each draw. Each adds rows.
    group, var_names, filter_vars
        As in `compact`. By default the variables are those that the result was chosen for.
    weights : array_like or str, optional
        The importance weights of `data`. Weights that `compact` was given by name are found again.

    Returns
    -------
    DataFrame
        One row for each element of each variable, with the columns mean, sd, var, q5 and q95.

    Examples
    --------
    >>> from sp_thin import compact
    >>> draws = {"mu": np.random.default_rng(0).normal(size=(4, 1000))}
    >>> small = compact(draws, n=100, random_seed=1)
    >>> error_ratios(draws, small, funcs={"odds": lambda d: np.exp(d["mu"])}).index.tolist()
    ['mu', 'odds']
    """
    with paired(data, compacted, group, var_names, filter_vars, weights) as pair:
        layout = _with_funcs(pair.full, pair.names, funcs, pair.rows)
        ours = aligned_layout(layout, _with_funcs(pair.small, pair.names, funcs), "compacted")
        if ours.size > layout.size:
            raise ValueError(
                f"compacted has {ours.size} draws and data only {layout.size}; swap the two."
            )
        if pair.best_reweighting and reference is None:
            raise ValueError(
                "The result was made with gradients, so it departs from these draws on purpose, "
                "and that would count against it. Pass a longer run as reference, or see summary."
            )
        points = ours.matrix()
        ours.require_finite(scaling_of(points))
        rng = np.random.default_rng(0)  # only a long run uses it
        with team():
            source = open_source(layout, pair.weights, ours.size, rng)
            if not len(source.sample.varying):
                return ratio_table(np.ones((layout.width, len(STATISTICS))), layout.labels())
            truth = None
            if reference is not None:
                with opened(as_draws(reference), group) as groups:
                    longer = groups.draws(group, "The reference")
                    _require(longer, pair.names, "reference")
                    theirs = _with_funcs(
                        longer,
                        pair.names,
                        funcs,
                        kept_rows(longer, groups.rows(group), pair.names, None),
                    )
                    theirs = aligned_layout(layout, theirs, "reference")
                    truth = _truth(open_source(theirs, None, 1, rng), source.sample)
            markov = not pair.independent and is_markov(pair.groups, group, layout, pair.weights)
            baseline = ThinningComparison(source, ours.size, markov).baseline
            target = target_of(source.sample, baseline, None)
            ratios = ratios_of(source.sample, baseline, target, points, layout.size, truth)
        return ratio_table(ratios, layout.labels())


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
                warn(f"The data lack {listed(absent)}, so only the other variables are scored.")
            names = [name for name in names if str(name) in known and name in small] or names
        _require(small, names, "compacted")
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


def _require(dataset: xr.Dataset, names: list[Hashable], what: str) -> None:
    if missing := [name for name in names if name not in dataset]:
        raise ValueError(f"{what} lacks {listed(missing)}; choose var_names that all inputs have.")


def _with_funcs(
    dataset: xr.Dataset, names: list[Hashable], funcs: Funcs | None, rows: KeptRows | None = None
) -> Layout:
    if not funcs:
        return Layout(dataset, names, rows)
    dataset = dataset.transpose(*SAMPLE_DIMS, ...)
    shape = (dataset.sizes["chain"], dataset.sizes["draw"])
    added = {}
    for name, function in funcs.items():
        if name in dataset.variables:
            raise ValueError(
                f"funcs: {name!r} is already a variable; give the function another name."
            )
        value = function(dataset.copy())
        if not isinstance(value, xr.DataArray):
            value = np.asarray(value)
            if value.shape[:2] != shape and value.shape[:1] == (shape[0] * shape[1],):
                value = value.reshape(*shape, *value.shape[1:])
            value = dataset_of({name: value})[name].drop_vars(SAMPLE_DIMS) if value.ndim else None
        if (
            value is None
            or not is_numeric(value.variable)
            or tuple(map(value.sizes.get, SAMPLE_DIMS)) != shape
        ):
            raise ValueError(
                f"funcs: {name!r} must return a number or an array for each chain and draw."
            )
        # A part of a dimension must not be padded to the whole of it, so each gets its own dims.
        renamed = {dim: f"{name} {dim}" for dim in value.dims if dim not in SAMPLE_DIMS}
        added[name] = value.reset_coords(drop=True).rename(renamed)
    return Layout(dataset.assign(added), [*names, *added], rows)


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


def _truth(reference: Source, sample: Sample) -> Array:
    """Return the reference's statistics in the standard deviations of `sample`."""
    theirs, columns = reference.sample.scaling, sample.varying
    truth = np.zeros((len(theirs.sd), len(STATISTICS)))
    if len(reference.sample.varying):
        truth[reference.sample.varying] = ThinningComparison(reference, 1, True).baseline.truth
    scale = (theirs.sd[columns] / sample.scaling.sd[columns])[:, None]
    shift = sample.scaling.standardize(theirs.mean[columns], columns)[:, None]
    return truth[columns] * scale ** np.array([1, 1, 2, 1, 1]) + shift * np.array([1, 0, 0, 1, 1])
