"""`predict`: posterior predictive draws at a result's points, with their noise spread evenly."""

from collections.abc import Callable, Hashable, Mapping
from typing import Any

import xarray as xr

from sp_thin.backends.prediction import SAMPLED_DATA, Asked
from sp_thin.backends.registry import predictor_of
from sp_thin.data.containers.container import Groups
from sp_thin.data.io.read import opened
from sp_thin.prediction.replicates import predicted
from sp_thin.prediction.scenarios import Scenarios
from sp_thin.runtime.argument_checks import generator
from sp_thin.runtime.exceptions import warn
from sp_thin.runtime.foreign import is_instance
from sp_thin.runtime.progress import showing
from sp_thin.types import Seed, VarNames


def predict(
    result: Any,
    model: Any,
    *,
    var_names: VarNames = None,
    data: Any = None,
    scenarios: Mapping[Hashable, Any] | None = None,
    funcs: Mapping[str, Callable[[xr.Dataset], xr.DataArray]] | None = None,
    sample_vars: VarNames = None,
    predictions: bool = False,
    extend_inferencedata: bool = False,
    random_seed: Seed = None,
    progressbar: bool | None = None,
) -> Any:
    """Draw from the posterior predictive distribution, once at each point.

    This stands in for `pymc.sample_posterior_predictive`. Each point's row is an exact draw from
    the model, as there. Down the points, the noise of each predicted value is spread evenly, as
    by `noise`, so that means, sds and limits are several times as accurate. For a Stan model it
    runs the generated quantities, with Stan's own noise.
    Any other simulator is given as a function.

    Parameters
    ----------
    result : InferenceData, DataTree, Dataset or path
        A result of `compact`, or any other draws.
    model : pymc.Model, bambi.Model, cmdstanpy.CmdStanModel or function
        The model that was sampled. It may have new data from `pymc.set_data`, and new variables.
        A Stan program needs only the same parameters. A function `simulate(draws, noise, **data)`
        gets the posterior as a Dataset with the dim `draw`, and returns a dict of (draw, ...)
        arrays or DataArrays. `noise(expected)` gives it uniforms, as `sp_thin.noise` does: call it
        once for each source of noise. The function is called 46 times for each scenario.
    var_names : str or list of str, optional
        What to return. By default that is the observed variables, and the deterministics that
        follow from them, or all of Stan's generated quantities.
    data : dict, Dataset or DataFrame, optional
        New predictors. For PyMC they are the values of `pm.Data` by name, and a Dataset brings its
        labels. For Bambi they are a table. The model is left as it was. For Stan this is all the
        program's data, as a dict or a path. For a function they are keyword arguments.
    scenarios : dict, optional
        Several sets of `data` by label, for the same cases. None stands for the model's own. The
        predictions get a dim `scenario`, and have the same noise in each. For Stan or a function,
        `data` may hold what the scenarios share.
    funcs : dict, optional
        Further variables by name, such as totals or contrasts, whose errors are measured too.
        Each is a function that takes the Dataset of the predictions, and returns a DataArray that
        keeps the dims `chain` and `draw`. It is called about 30 times.
    sample_vars : str or list of str, optional
        Variables of a PyMC model to draw anew, and not to take from the result. Without
        `var_names` they are also what is returned.
    predictions : bool
        Whether to name the group `predictions`, for new data, and not `posterior_predictive`.
    extend_inferencedata : bool
        Whether to add the groups to `result`, and return that. Its `observed_data` and
        `constant_data` stay as they are.
    random_seed : int or numpy.random.Generator, optional
        For the same draws again.
    progressbar : bool, optional
        By default a long call shows its progress in a terminal or notebook.

    Returns
    -------
    InferenceData or DataTree
        The groups that PyMC would return. Give it to `estimate` as it is, for error bars that
        count the gain. If any outcomes took ordinary noise, and so gained nothing, the group's
        attribute `sp_thin_ordinary_noise` lists them.

    Raises
    ------
    ValueError
        If the result lacks a variable that was sampled, or has one that was sampled for other
        data, if a potential would be ignored, or if scenarios cannot share their noise.

    Examples
    --------
    >>> predicted = sp_thin.predict(small, model)  # doctest: +SKIP
    >>> sp_thin.estimate(small, predicted, hdi=0.94)  # doctest: +SKIP
    """
    backend, rng = predictor_of(model), generator(random_seed)
    _check_arguments(scenarios, funcs)
    is_container = isinstance(result, xr.DataTree) or is_instance(result, "arviz", "InferenceData")
    if extend_inferencedata and not is_container:
        raise TypeError(
            "extend_inferencedata needs a result that is an InferenceData or a DataTree, not "
            f"{type(result).__name__}. Leave it out, and use what is returned."
        )
    group = "predictions" if predictions else "posterior_predictive"
    labels, tables = (None, None) if scenarios is None else ([*scenarios], [*scenarios.values()])
    seed = int(rng.integers(2**30))
    asked = Asked(_names(var_names), group, seed, data, tables, _names(sample_vars))
    with opened(result, "posterior") as groups, showing(progressbar, "predicting"):
        runs = Scenarios(backend.scenarios(groups, asked), group, labels, funcs)
        new = predicted(groups, runs, rng)
    return _extended(result, groups, new, group) if extend_inferencedata else new.packed()


def _names(given: VarNames) -> list[str] | None:
    return None if given is None else [given] if isinstance(given, str) else [*given]


def _check_arguments(scenarios: Any, funcs: Any) -> None:
    if scenarios is not None and not (isinstance(scenarios, Mapping) and scenarios):
        raise TypeError("scenarios must be a dict of {label: data}, with at least one entry.")
    if funcs is not None and not (
        isinstance(funcs, Mapping) and all(map(callable, funcs.values()))
    ):
        raise TypeError("funcs must be a dict of {name: function of the predictions}.")


def _extended(result: Any, held: Groups, new: Groups, group: str) -> Any:
    if group in held.datasets:
        warn(
            f"The result's group {group!r} is replaced. To keep it, leave out extend_inferencedata."
        )
    kept = [name for name in (*SAMPLED_DATA, "log_likelihood") if name in held.datasets]
    added = {name: dataset for name, dataset in new.datasets.items() if name not in kept}
    if isinstance(result, xr.DataTree):
        result.update({name: xr.DataTree(dataset) for name, dataset in added.items()})
    else:
        result.extend(Groups(added, kind=type(result)).packed(), join="right")
    return result
