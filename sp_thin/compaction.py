"""`compact` and `summary`."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from sp_thin import __version__
from sp_thin.diagnostics import record
from sp_thin.diagnostics.ratios import ratios_of
from sp_thin.io.read import groups_of
from sp_thin.posterior.groups import SOURCE_COORDS, carry, cut_to, one_chain
from sp_thin.posterior.layout import Layout
from sp_thin.posterior.selection import chosen_names, sampled_names
from sp_thin.posterior.source import open_chain
from sp_thin.reduction import METHODS, reduce_chain
from sp_thin.runtime import checks
from sp_thin.runtime.exceptions import listed, warn
from sp_thin.runtime.progress import showing
from sp_thin.runtime.threads import team
from sp_thin.support.solve import SOLVERS
from sp_thin.types import Seed, VarNames

DEFAULT_POINTS = 400


def compact(
    data: Any,
    n: int | None = None,
    *,
    factor: int | None = None,
    method: str = "auto",
    group: str = "posterior",
    var_names: VarNames = None,
    filter_vars: str | None = None,
    weights: Any = None,
    calibrate: bool = True,
    solver: str = "fast",
    diagnostics: bool = True,
    random_seed: Seed = None,
    progressbar: bool | None = None,
    threads: int | None = None,
) -> Any:
    """Return n points that stand for the whole chain, to use wherever a thinned one would go.

    Parameters
    ----------
    data : InferenceData, DataTree, Dataset, dict, CmdStanPy fit, path or list of paths
        A dict holds (chain, draw, ...) arrays. A path is netCDF, Zarr or CSV. It is never changed.
    n : int, optional
        How many points. By default 400, or N // 4 if that is smaller, and at least 1.
    factor : int, optional
        In place of `n`: keep N // factor points.
    method : {"auto", "support", "draws"}
        "support" moves points freely. "draws" picks real draws, and keeps every group tied to
        them. "auto" is "support" unless a moved point could be an impossible value.
    group : str
        The group to compact.
    var_names : str or list of str, optional
        The variables that steer; a leading ~ excludes one. With real draws the others come along,
        and with support points they are left out.
    filter_vars : {None, "like", "regex"}
        Read `var_names` as names, substrings or regular expressions.
    weights : (chain, draw) or (N,) array_like, optional
        Importance weights. The result is equally weighted.
    calibrate : bool
        Give moved points the chain's margins and covariance.
    solver : {"fast", "ccp"}
        "ccp" is Algorithm 1 of the paper.
    diagnostics : bool
        Measure the error ratios that `summary` shows.
    random_seed : int or numpy.random.Generator, optional
    progressbar : bool, optional
        By default only long runs in a terminal or notebook show one.
    threads : int, optional
        By default one a core. The result does not depend on it.

    Returns
    -------
    InferenceData or DataTree
        The type of `data` if it is one of these, otherwise the installed ArviZ's own. It has one
        chain of n draws in random order, and a group `compaction` that records the method.

    References
    ----------
    Mak and Joseph (2018). Support points. Annals of Statistics 46(6A).

    Examples
    --------
    >>> import numpy as np
    >>> draws = {"mu": np.random.default_rng(0).normal(size=(4, 1000))}
    >>> small = compact(draws, n=100, random_seed=1)
    >>> small.posterior["mu"].shape
    (1, 100)
    >>> bool(summary(small).loc["mu", "mean"] > 3)
    True
    """
    checks.one_of(method, "method", METHODS)
    checks.one_of(solver, "solver", SOLVERS)
    if n is not None and factor is not None:
        raise ValueError("Give n or factor, not both.")
    rng, threads = checks.generator(random_seed), checks.thread_count(threads)
    groups = groups_of(data, group)
    source = groups.draws(group)
    names, sampled = chosen_names(source, var_names, filter_vars), sampled_names(source)
    layout = Layout(source, names)
    n, weights = _size(n, factor, layout.size), layout.weights(weights)
    unmovable = [name for name in names if name in sampled and name not in layout.variables]

    with team(threads), showing(progressbar):
        chain = open_chain(layout, weights, n, rng)
        reduced = reduce_chain(
            chain,
            layout,
            n,
            rng,
            method=method,
            solver=solver,
            calibrate=calibrate,
            unmovable=unmovable,
        )
        if diagnostics:
            baseline, energies = chain.baseline(), chain.energies(reduced.points)

    if reduced.rows is None:
        result = one_chain(source, layout.rebuild(reduced.points), n)
    else:
        result = cut_to(source, source, reduced.rows) or source
    others = {name: dataset for name, dataset in groups.datasets.items() if name != record.GROUP}
    datasets, left_out = carry(others, group, result, reduced.rows)
    lost = [name for name in source.variables if name not in (*result.variables, *SOURCE_COORDS)]
    _warn_of_losses(left_out, lost, reduced.method)

    attrs: dict[str, str | int] = {
        "method": reduced.method,
        "reason": reduced.reason,
        "calibration": reduced.calibration,
        "solver": solver if reduced.rows is None else "exchange",
        "group": group,
        "var_names": json.dumps([str(name) for name in layout.variables]),
        "groups_left_out": json.dumps(list(left_out)),
        "weighted": int(weights is not None),
        "sp_thin_version": __version__,
    }
    made = record.new_record(attrs, layout.chains, layout.draws)
    if diagnostics:
        ratios = ratios_of(chain.sample, baseline, reduced.points, layout.size)
        made = record.with_diagnostics(
            made, layout.labels(), chain.sample, baseline, ratios, energies
        )
    return replace(groups, datasets={**datasets, record.GROUP: made}).packed()


def summary(compacted: Any) -> pd.DataFrame:
    """Return how much better than thinning a result of `compact` is.

    Parameters
    ----------
    compacted : InferenceData, DataTree or path

    Returns
    -------
    DataFrame
        One row a scalar, with the columns mean, sd, var, q5 and q95. A cell is thinning's error
        over ours, each with the full chain's Monte Carlo error added: above 1, we win.
    """
    return record.stored_ratios(groups_of(compacted, "posterior").datasets)


def _size(n: int | None, factor: int | None, size: int) -> int:
    if factor is not None:
        if checks.whole_number(factor, "factor") > size:
            raise ValueError(
                f"factor={factor} leaves none of the {size} draws; use at most {size}."
            )
        n = size // factor
    return checks.point_count(max(min(DEFAULT_POINTS, size // 4), 1) if n is None else n, size)


def _warn_of_losses(groups: Mapping[str, str], variables: Sequence[object], method: str) -> None:
    if groups:
        causes = "; ".join(
            ", ".join(repr(name) for name in groups if groups[name] == cause) + f" ({cause})"
            for cause in dict.fromkeys(groups.values())
        )
        remedy = (
            "Use method='draws' to keep the groups tied to the draws, or compute them afresh."
            if method == "support"
            else "Compute them on the result, or give them the same chain and draw labels first."
        )
        warn(f"Groups left out: {causes}. {remedy}")
    if variables:
        warn(
            f"Variables left out: {listed(variables)}; PyMC would silently redraw a missing free "
            "variable from its prior. Use method='draws' to keep those that do not steer."
        )
