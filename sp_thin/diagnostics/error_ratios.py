"""`error_ratios`: score any small sample against thinning."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sp_thin.backends.registry import as_draws
from sp_thin.data.containers.funcs import Funcs, evaluated, require_funcs
from sp_thin.data.containers.kept_rows import KeptRows, kept_rows
from sp_thin.data.containers.layout import Layout
from sp_thin.data.containers.markov import is_markov
from sp_thin.data.io.read import opened
from sp_thin.data.record import STATISTICS, ratio_table
from sp_thin.data.streaming.source import Source, open_source
from sp_thin.diagnostics.fitted_errors import ratios_of, target_of
from sp_thin.diagnostics.pairing import aligned_layout, paired, require_variables
from sp_thin.diagnostics.thinning_error import ThinningComparison
from sp_thin.numerics.matrix.sample import Sample
from sp_thin.numerics.matrix.scaling import scaling_of
from sp_thin.runtime.threads import team
from sp_thin.types import Array, VarNames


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
                    require_variables(longer, pair.names, "reference")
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


def _with_funcs(
    dataset: xr.Dataset, names: list[Hashable], funcs: Funcs | None, rows: KeptRows | None = None
) -> Layout:
    if not funcs:
        return Layout(dataset, names, rows)
    require_funcs(funcs)
    return Layout(dataset.assign(evaluated(funcs, dataset)), [*names, *funcs], rows)


def _truth(reference: Source, sample: Sample) -> Array:
    """Return the reference's statistics in the standard deviations of `sample`."""
    theirs, columns = reference.sample.scaling, sample.varying
    truth = np.zeros((len(theirs.sd), len(STATISTICS)))
    if len(reference.sample.varying):
        truth[reference.sample.varying] = ThinningComparison(reference, 1, True).baseline.truth
    scale = (theirs.sd[columns] / sample.scaling.sd[columns])[:, None]
    shift = sample.scaling.standardize(theirs.mean[columns], columns)[:, None]
    return truth[columns] * scale ** np.array([1, 1, 2, 1, 1]) + shift * np.array([1, 0, 0, 1, 1])
