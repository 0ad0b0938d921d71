"""The function `compact`."""

from typing import Any

from sp_thin.backends.registry import as_draws
from sp_thin.compaction.early_drop import without_dropped
from sp_thin.compaction.pipeline import compact_groups
from sp_thin.compaction.request import Request
from sp_thin.data.containers.detach import detached, require_room
from sp_thin.data.containers.funcs import Funcs
from sp_thin.data.io.read import opened
from sp_thin.runtime.exceptions import noting_warnings
from sp_thin.runtime.progress import showing
from sp_thin.runtime.threads import team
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
    drop: VarNames = None,
    weights: Any = None,
    log_weights: Any = None,
    burn_in: float | None = None,
    independent: bool = False,
    funcs: Funcs | None = None,
    model: Any = None,
    gradients: Any = None,
    calibrate: bool = True,
    solver: str = "fast",
    diagnostics: bool = True,
    record: bool = True,
    loo: bool | None = None,
    random_seed: Seed = None,
    progressbar: bool | None = None,
    threads: int | None = None,
) -> Any:
    """Return n points that stand for all the draws, to use wherever thinned draws would go.

    Parameters
    ----------
    data : InferenceData, DataTree, Dataset, dict, DataFrame, fit, path or list of paths
        A fit is CmdStanPy's, or a `numpyro.infer.MCMC` that has run.
        A dict holds (chain, draw, ...) arrays, or lists of chains of any lengths, or DataArrays.
        A DataFrame has one row a draw. A path is netCDF, Zarr, CSV, Parquet or Feather, and is
        never changed.
        Several paths are the chains of one run.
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
        "auto" is "support" if the draws show that new points can be trusted, and nothing but
        `sample_stats` would be lost or replaced. It never returns points that it measures as worse
        than thinning.
    group : str
        The group to compact.
    var_names : str or list of str, optional
        The variables that the points are chosen for; a leading ~ excludes one. The others come
        along with real draws, so the default takes those. Support points leave them out. By
        default that is all the variables, but for Stan's generated quantities.
    filter_vars : {None, "like", "regex"}
        Read `var_names` as names, substrings or regular expressions.
    drop : str or list of str, optional
        Variables, whole groups, or "group/variable", to leave out of the result. They are not read,
        and do not steer the points, unless `model` needs them.
    weights, log_weights : str, or (chain, draw) or (N,) array_like, optional
        Importance weights or their logs, or the name of the variable or column that holds them.
        A flat array follows the input's own rows, and a labelled one goes by its labels.
        The result is equally weighted, and leaves that variable out. `weights=False` says that no
        column holds weights, whatever it looks like.
    burn_in : int or float, optional
        Leave out this many of each chain's first draws, or this share of them if it is below 1.
        Weights are still given for every draw. 0 takes every row as it is, however far off.
    independent : bool
        The rows are no Markov chain, as with nested samples, an ensemble or imputations. There is
        then no R-hat and no check for burn-in, and the errors are those of independent draws.
    funcs : dict, optional
        Maps a name to a function of a Dataset of draws that returns a value, or an array, for each
        chain and draw. The points are aimed at these outputs too: at their means and quantiles, and
        at the parameters within their tails. A function must be cheap, and may stand in for a
        costly one. `describe` and `summary` score the outputs, which are not added to the result.
    model : pymc.Model, bambi.Model, numpyro.infer.MCMC, StanModel or CmdStanModel, optional
        The model that was sampled, from PyMC, Bambi, NumPyro, BridgeStan or CmdStanPy.
        Its gradients make the points more accurate than the draws, and
        it checks every support point. It also computes the stored deterministics and log densities
        there, if it reproduces them at the draws. A CmdStanModel does none of that: it tells the
        parameters from the generated quantities, and may stand beside `gradients` or `weights`.
    gradients : tuple of two (chain, draw, d) arrays, or True, optional
        In place of `model`: the unconstrained draws, and the log density's gradient there, with the
        Jacobian. True takes the two that nutpie stored, or a CmdStanPy fit's diagnostic files. A
        gain from arrays is claimed only if a stored log density confirms them.
    calibrate : bool
        Match the moments and quantiles of all the draws, beside being close in energy distance.
    solver : {"fast", "ccp"}
        For support points. "ccp" is Algorithm 1 of the paper.
    diagnostics : bool
        Measure the accuracy that `describe` and `summary` show.
    record : bool
        Add the group `compaction`, and the source's labels to real draws. Without them the result
        is shaped exactly like a thinned one.
    loo : bool, optional
        Keep the source's leave-one-out cross-validation, for `sp_thin.loo`. By default it is kept
        unless `observed_data` is dropped, which it would give away.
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

    Raises
    ------
    ValueError
        If the input can be read in two ways that give different answers, as with burn-in or a
        column that may hold weights. The message names the argument for each.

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
        drop=drop,
        weights=weights,
        log_weights=log_weights,
        burn_in=burn_in,
        independent=independent,
        funcs=funcs,
        model=model,
        gradients=gradients,
        calibrate=calibrate,
        solver=solver,
        diagnostics=diagnostics,
        record=record,
        loo=loo,
        random_seed=random_seed,
        threads=threads,
    )
    with (
        noting_warnings(),
        showing(progressbar),
        team(request.threads),
        opened(as_draws(data), group, request.wanted()) as groups,
    ):
        kept = without_dropped(groups, request)
        kept.require_packable()
        require_room(kept, group)
        return detached(compact_groups(groups, request)).packed()
