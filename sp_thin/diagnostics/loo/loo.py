"""The function `loo`."""

from functools import partial
from typing import Any

from sp_thin.data.containers.container import arviz_part, is_new_arviz
from sp_thin.data.io.read import opened
from sp_thin.data.record import stored_record
from sp_thin.diagnostics.loo.pointwise import Pointwise
from sp_thin.diagnostics.loo.stored import kept_loo
from sp_thin.runtime.exceptions import listed

# What ArviZ 0.23 multiplies an elpd by, for each value of its setting `stats.ic_scale`.
SCALES = {"log": 1, "negative_log": -1, "deviance": -2}


def loo(result: Any, *, var_name: str | None = None) -> Any:
    """Return the leave-one-out cross-validation (LOO) of all the draws that a result was made from.

    `compact` has kept it, since `az.loo` is poor on a few hundred points.

    Parameters
    ----------
    result : InferenceData, DataTree or path
        A result of `compact`. The source is not needed.
    var_name : str, optional
        The observed variable, if the log-likelihood had several.

    Returns
    -------
    ELPDData
        What `az.loo(source, pointwise=True)` returns, for `az.compare` and `az.plot_khat`. Under
        ArviZ 1.x it has no `log_weights`, which are as large as the log-likelihood.

    Raises
    ------
    ValueError
        If no LOO was kept. The message says why.

    Examples
    --------
    >>> az.compare({"pooled": sp_thin.loo(one), "varying": sp_thin.loo(other)})  # doctest: +SKIP
    """
    with opened(result, "posterior") as groups:
        variables, cause = kept_loo(stored_record(groups))
    if not (kept := {found.name: found for found in variables}):
        cause = cause or "its source had no log-likelihood, or an earlier release made it"
        raise ValueError(
            f"This result has kept no LOO: {cause}. Compact the unweighted source, with its "
            "log-likelihood, and loo=True."
        )
    if var_name not in kept and (var_name is not None or len(kept) > 1 or cause):
        others = f" No other was kept: {cause}." * bool(cause)
        raise ValueError(f"var_name must be one of {listed(kept)}, not {var_name!r}.{others}")
    found = kept[next(iter(kept)) if var_name is None else var_name]
    return _as_in_arviz_1(found) if is_new_arviz() else _as_in_arviz_0(found)


def _as_in_arviz_1(found: Pointwise) -> Any:
    classes = arviz_part("arviz_stats.utils")
    make = getattr(classes, "ELPDDataLOO", partial(classes.ELPDData, kind="loo"))
    elpd, se, *_ = found.elpd.azstats.loo_summary(0 * found.elpd)
    return make(
        elpd=elpd,
        se=se,
        p=found.p,
        n_samples=found.draws,
        n_data_points=found.elpd.size,
        scale="log",
        warning=found.bad > 0,
        good_k=found.good_k,
        elpd_i=found.elpd.rename(found.name),
        pareto_k=found.pareto_k.rename(found.name),
    )


def _as_in_arviz_0(found: Pointwise) -> Any:
    arviz = arviz_part("arviz")
    factor = SCALES[scale := arviz.rcParams["stats.ic_scale"]]
    fields = {
        "elpd_loo": factor * found.elpd.values.sum(),
        "se": abs(factor) * (found.elpd.size * found.elpd.values.var()) ** 0.5,
        "p_loo": found.p,
        "n_samples": found.draws,
        "n_data_points": found.elpd.size,
        "warning": found.bad > 0,
        "loo_i": (factor * found.elpd).rename("loo_i"),
        "pareto_k": found.pareto_k.rename("pareto_shape"),
        "scale": scale,
        "good_k": found.good_k,
    }
    return arviz.ELPDData(data=list(fields.values()), index=list(fields))
