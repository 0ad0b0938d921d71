"""`compact`: open the draws, choose a method, reduce, rebuild, record."""

import json
from collections.abc import Hashable
from dataclasses import replace
from functools import cache, partial
from typing import Any

import xarray as xr

from sp_thin.diagnostics import record as records
from sp_thin.diagnostics.assessment import Assessment, assess, warn_of_doubts
from sp_thin.diagnostics.burn_in import warn_of_burn_in
from sp_thin.diagnostics.far_rows import warn_of_far_rows
from sp_thin.diagnostics.unseen import Unseen
from sp_thin.earlier import Earlier
from sp_thin.gradients import gradients_of
from sp_thin.io.read import opened
from sp_thin.posterior.container import Groups
from sp_thin.posterior.detach import detached, require_room
from sp_thin.posterior.guides import divergence_count, guides_of, log_density
from sp_thin.posterior.layout import Layout
from sp_thin.posterior.result import Rebuilt, rebuild, warn_of_losses, with_source_labels
from sp_thin.posterior.rows import kept_rows
from sp_thin.posterior.selection import chosen_names, sampled_names
from sp_thin.posterior.sequence import is_markov, warn_of_shared_labels
from sp_thin.posterior.weights import Weights, copies_of, weights_of
from sp_thin.reduction import Reducer, Reduction, require_narrow
from sp_thin.request import Request
from sp_thin.runtime.exceptions import each_of, listed, warn
from sp_thin.runtime.progress import showing
from sp_thin.runtime.spelling import option
from sp_thin.runtime.threads import team
from sp_thin.runtime.version import __version__
from sp_thin.sizing import KEPT_PER_ESS, fewest_points
from sp_thin.streaming.source import Source, open_source
from sp_thin.types import Seed, VarNames


def compact(
    data: Any,
    n: int | None = None,
    *,
    factor: int | None = None,
    ess: float | None = None,
    method: str = "auto",
    group: str = "posterior",
    var_names: VarNames = None,
    filter_vars: str | None = None,
    weights: Any = None,
    log_weights: Any = None,
    burn_in: float | None = None,
    independent: bool = False,
    model: Any = None,
    gradients: Any = None,
    calibrate: bool = True,
    solver: str = "fast",
    diagnostics: bool = True,
    record: bool = True,
    random_seed: Seed = None,
    progressbar: bool | None = None,
    threads: int | None = None,
) -> Any:
    """Return n points that stand for all the draws, to use wherever thinned draws would go.

    Parameters
    ----------
    data : InferenceData, DataTree, Dataset, dict, DataFrame, CmdStanPy fit, path or list of paths
        A dict holds (chain, draw, ...) arrays, and a DataFrame one row a draw. A path is netCDF,
        Zarr, CSV, Parquet or Feather. It is never changed.
    n : int, optional
        How many points. By default 400, or a quarter of the N draws if that is fewer.
    factor : int, optional
        In place of `n`: keep N // factor points.
    ess : float, optional
        In place of `n`: keep about the fewest points that are as accurate as this many independent
        draws, on functions of the parameters that the method does not fit. Noise that is simulated
        afresh at each point gains nothing: `estimate` gives its error.
    method : {"auto", "support", "draws"}
        "support" makes new points. "draws" picks real draws, and keeps every group tied to them.
        "auto" is "support" if the draws show that new points can be trusted.
    group : str
        The group to compact.
    var_names : str or list of str, optional
        The variables that the points are chosen for; a leading ~ excludes one. With real draws the
        others come along, and with support points they are left out.
    filter_vars : {None, "like", "regex"}
        Read `var_names` as names, substrings or regular expressions.
    weights, log_weights : str, or (chain, draw) or (N,) array_like, optional
        Importance weights or their logs, or the name of the variable or column that holds them.
        A flat array follows the input's own rows, and a labelled one goes by its labels.
        The result is equally weighted, and leaves that variable out.
    burn_in : int or float, optional
        Leave out this many of each chain's first draws, or this share of them if it is below 1.
        Weights are still given for every draw.
    independent : bool
        The rows are no Markov chain, as with nested samples, an ensemble or imputations. There is
        then no R-hat and no check for burn-in, and the errors are those of independent draws.
    model : pymc.Model, bambi.Model or bridgestan.StanModel, optional
        The model that was sampled. Its gradients make the points more accurate than the draws, and
        it checks every support point.
    gradients : tuple of two (chain, draw, d) arrays, or True, optional
        In place of `model`: the unconstrained draws, and the log density's gradient there, with the
        Jacobian. True takes the two that nutpie stored.
    calibrate : bool
        Match the moments and quantiles of all the draws, beside being close in energy distance.
    solver : {"fast", "ccp"}
        For support points. "ccp" is Algorithm 1 of the paper.
    diagnostics : bool
        Measure the accuracy that `describe` and `summary` show.
    record : bool
        Add the group `compaction`, and the source's labels to real draws. Without them the result
        is shaped exactly like a thinned one.
    random_seed : int or numpy.random.Generator, optional
    progressbar : bool, optional
        By default only long runs in a terminal or notebook show one.
    threads : int, optional
        By default one a core. The result does not depend on it.

    Returns
    -------
    InferenceData or DataTree
        The type of `data` if it is one of these, otherwise the installed ArviZ's own. It has one
        chain of n draws, ordered so that any first k of them are a good sample too. It needs no
        file of the source, except through Dask arrays that `data` itself held.

    References
    ----------
    Mak and Joseph (2018). Support points. Annals of Statistics 46(6A).

    Examples
    --------
    >>> import numpy as np
    >>> from sp_thin import summary
    >>> draws = {"mu": np.random.default_rng(0).normal(size=(4, 1000))}
    >>> small = compact(draws, n=100, random_seed=1)
    >>> small.posterior["mu"].shape
    (1, 100)
    >>> bool(summary(small).loc["mu", "mean"] > 3)
    True
    """
    request = Request(
        n=n,
        factor=factor,
        ess=ess,
        method=method,
        group=group,
        var_names=var_names,
        filter_vars=filter_vars,
        weights=weights,
        log_weights=log_weights,
        burn_in=burn_in,
        independent=independent,
        model=model,
        gradients=gradients,
        calibrate=calibrate,
        solver=solver,
        diagnostics=diagnostics,
        record=record,
        random_seed=random_seed,
        threads=threads,
    )
    with (
        showing(progressbar),
        team(request.threads),
        opened(data, group, request.wanted()) as groups,
    ):
        groups.require_packable()
        require_room(groups, group)
        return detached(compact_groups(groups, request)).packed()


def compact_groups(groups: Groups, request: Request) -> Groups:
    """Return the groups of the result. Those carried whole may still read from the source."""
    group, earlier = request.group, Earlier.of(groups, request.group)
    groups = replace(
        groups, datasets={k: d for k, d in groups.datasets.items() if k != records.GROUP}
    )
    source, weights, not_numeric = _open(groups, request)
    markov = not (earlier or request.independent)
    markov = markov and is_markov(groups, group, source.layout, weights.values)
    if not (markov and warn_of_burn_in(source, request.burn_in)):
        warn_of_far_rows(source)
    divergences = divergence_count(groups, group, source.layout.rows)
    gradients = gradients_of(groups, request, source, markov, divergences)
    density = gradients.model.density if gradients.model else None
    stored_rows = source.layout.rows.stored(source.rows)
    stored_density = partial(log_density, groups, group, stored_rows)
    guides = partial(guides_of, groups, group, stored_rows, density)
    reducer = Reducer(source, gradients, request, stored_density, guides, not_numeric)
    inherited = earlier.unseen_errors() if earlier else None
    unseen = cache(partial(Unseen, source, markov, gradients.sharpening, inherited))
    if request.ess is None:
        n = request.points(source.layout.size)
        reduced = reducer.reduce(n, reducer.choose(n))
    else:
        reduced = fewest_points(reducer, unseen(), request.ess)
    reduced = reducer.finish(reducer.no_worse_than_thinning(reduced, unseen))
    rebuilt = rebuild(groups, group, source.layout, reduced.points, reduced.rows, weights)
    found = None
    if request.diagnostics:
        revised = earlier.baseline if earlier else None
        found = assess(source, reduced.points, markov, unseen(), reduced.basis, revised)

    warn_of_losses(rebuilt, _redrawn(source.layout, request, rebuilt.variables_left_out))
    _warn(source.layout, weights, reduced, rebuilt, found)
    table = groups.table and groups.table._replace(rows=None)
    if not request.record:
        return replace(groups, datasets=rebuilt.datasets, table=table)
    record = _record(groups, request, source.layout, weights, markov, reduced, rebuilt)
    if gradients.note:
        record.attrs["gradients"] = gradients.note
    if divergences is not None:
        record.attrs["divergences"] = divergences
    if earlier:
        record = earlier.carried_into(record)
    if found:
        record = records.with_diagnostics(record, source.layout, found, reduced.points)
    datasets = with_source_labels(rebuilt, groups, group)
    labels = {name.removeprefix("source_"): own for name, own in rebuilt.labels.items()}
    if groups.table and reduced.rows is not None:
        labels = groups.table.labels(source.layout.rows.stored(reduced.rows))
    return replace(groups, datasets={**datasets, records.GROUP: record}, table=table, labels=labels)


def _open(groups: Groups, request: Request) -> tuple[Source, Weights, list[Hashable]]:
    """Return the source that was asked for, its weights, and the variables that are no numbers."""
    draws = groups.draws(request.group)
    if draws.sizes["chain"] > draws.sizes["draw"]:
        warn(
            f"This was read as {draws.sizes['chain']} chains of {draws.sizes['draw']} draws, since "
            "arrays must be laid out as (chain, draw, ...). For draws without a chain axis, pass "
            "values[None]; for emcee's (step, walker, ...), pass values.swapaxes(0, 1)."
        )
    names = chosen_names(draws.data_vars, request.var_names, request.filter_vars, groups.names())
    names = [name for name in names if not groups.table or name not in groups.table.unchosen]
    rows = kept_rows(draws, groups.rows(request.group), names, request.burn_in)
    weights = weights_of(groups, request.group, rows, request.weights, request.log_weights)
    names = [name for name in names if (request.group, name) != (weights.group, weights.name)]
    layout = Layout(draws, names, rows, groups.table if request.group == "posterior" else None)
    # Gradients weight every draw, so no subsample will do.
    least = layout.size if request.has_gradients else int(KEPT_PER_ESS * (request.ess or 0))
    n, covariance = request.points(layout.size), request.method != "draws"
    if request.method == "support" and weights.values is None:  # a few rows can show it
        some = layout.read(0, min(20, rows.lengths[0]))
        require_narrow(layout.size, int((some != some[0]).any(axis=0).sum()))
    source = open_source(layout, weights.values, n, request.rng, least, covariance)
    warn_of_shared_labels(layout)
    not_numeric = set(names) & set(sampled_names(draws)) - set(layout.variables)
    if not len(source.sample.varying):
        raise ValueError(
            f"Nothing varies: every draw of {listed(layout.variables)} is the same. Choose other "
            f"{option('var_names')} or another group."
        )
    return source, weights, sorted(not_numeric, key=str)


def _redrawn(layout: Layout, request: Request, lost: list[Hashable]) -> list[Hashable]:
    """Return the lost variables that may be free ones of a PyMC model, and were not excluded."""
    attrs, excluded = layout.dataset.attrs, request.wanted().named()
    if not (
        str(attrs.get("inference_library")).startswith(("pymc", "nutpie"))
        or "tuning_steps" in attrs
    ):
        return []
    if request.model:
        return [name for name in lost if name in request.model.names]
    return [name for name in lost if f"~{name}" not in excluded]


def _warn(
    layout: Layout,
    weights: Weights,
    reduced: Reduction,
    rebuilt: Rebuilt,
    found: Assessment | None,
) -> None:
    applied = (
        None if weights.values is None or reduced.rows is None else weights.values[reduced.rows]
    )
    if applied is not None and (copies := copies_of(applied, rebuilt.datasets)):
        warn(
            f"The result is equally weighted, but {each_of(copies)} still holds the weights that "
            f"were applied. Do not apply them again; name them in {option('weights')} or "
            f"{option('log_weights')} to have them left out."
        )
    if found:
        warn_of_doubts(found, layout.spellings(), reduced.rows is not None, layout.chains == 1)


def _record(
    groups: Groups,
    request: Request,
    layout: Layout,
    weights: Weights,
    markov: bool,
    reduced: Reduction,
    rebuilt: Rebuilt,
) -> xr.Dataset:
    """Return the record without diagnostics."""
    attrs: dict[str, str | float] = {
        "method": reduced.method,
        "reason": reduced.reason,
        "calibration": reduced.calibration,
        "solver": request.solver if reduced.rows is None else "exchange",
        "group": request.group,
        "var_names": json.dumps([str(name) for name in layout.variables]),
        "groups_left_out": json.dumps(list(rebuilt.groups_left_out)),
        "variables_left_out": json.dumps([str(name) for name in rebuilt.variables_left_out]),
        "weighted": int(weights.values is not None),
        "rows": "chains" if markov else "unordered",
        "points": len(reduced.points),
        "sp_thin_version": __version__,
    }
    if weights.name is not None:
        attrs["weights_name"] = weights.name
        attrs["weights_are_logs"] = int(request.log_weights is not None)
    if groups.table:
        attrs["not_parameters"] = json.dumps(groups.table.not_parameters)
    given = {"burn_in": request.burn_in, "chain_column": request.chain, "draw_column": request.draw}
    given |= {"caution": reduced.caution, "independent": int(request.independent)}
    attrs |= {name: value for name, value in given.items() if value}
    return records.new_record(attrs, layout.chains, layout.size, rebuilt.labels)
