"""`loo=`: whether the source's LOO is kept, and from which of its rows and variables."""

from collections.abc import Hashable
from functools import cache

import numpy as np

from sp_thin.compaction.input_draws import Draws
from sp_thin.compaction.request import Request
from sp_thin.data.containers.container import Groups
from sp_thin.data.containers.sample_stats import READ_BYTES
from sp_thin.data.containers.tied_groups import paired_rows
from sp_thin.data.containers.var_names import is_numeric
from sp_thin.diagnostics.loo.pointwise import (
    is_held,
    pointwise_loo,
    relative_efficiency,
)
from sp_thin.diagnostics.loo.stored import Kept, kept_loo
from sp_thin.runtime.exceptions import gist_of, listed, warn
from sp_thin.runtime.spelling import option


def loo_to_keep(source: Groups, request: Request, draws: Draws) -> Kept:
    """Compute the LOO if the request calls for it. `source` includes dropped variables."""
    group, names = _log_likelihood(source)
    inherited = kept_loo(draws.earlier.record) if draws.earlier else Kept()
    if not request.record or request.group != "posterior" or not (names or inherited.variables):
        kept = inherited
    elif request.loo is False:
        kept = Kept(cause="it was not wanted")
    elif draws.dropped.variables.get("observed_data") and not request.loo:
        kept = Kept(cause="it would give away the observed data, which were dropped")
    elif draws.earlier and draws.weights.values is None:  # its own few points would give a poor one
        lacking = Kept(cause="the result that was compacted again had none")
        kept = inherited if inherited.variables else lacking
    else:
        kept = _computed(source, request, draws, group, names)
        if kept.variables or not request.loo:
            _warn_of_gaps(kept)
    if request.loo and not kept.variables:
        cause = kept.cause or "the source has no log-likelihood of its posterior draws"
        raise ValueError(f"{option('loo', True)} cannot be met: {cause}. Leave that argument out.")
    return kept


def _computed(
    source: Groups, request: Request, draws: Draws, group: str, names: list[Hashable]
) -> Kept:
    if draws.weights.values is not None:
        return Kept(cause="ArviZ's LOO takes no importance weights")
    rows = paired_rows(source, group, request.group, draws.layout.rows)[1]
    if not len(rows) and request.burn_in:
        return Kept(cause="the log-likelihood's rows cannot be matched to those after the burn-in")
    sizes = source.stored(group)[0].sizes
    rows = rows if len(rows) else np.arange(sizes["chain"] * sizes["draw"])
    efficiency = cache(
        lambda: relative_efficiency(source, _sampled(source, draws), draws.layout.rows)
    )
    variables, causes = [], []
    for name in names:
        try:
            variables.append(pointwise_loo(source, group, name, rows, efficiency()))
        except Exception as error:  # whatever it is, it must not cost the user the points
            causes.append(f"ArviZ cannot compute it for {name!r} ({gist_of(error)})")
    return Kept(variables, "; ".join(causes))


def _warn_of_gaps(kept: Kept) -> None:
    faults = [f"is not kept: {kept.cause}"] * bool(kept.cause)
    if names := [one.name for one in kept.variables if not np.isfinite(one.elpd.values).all()]:
        faults.append(f"is NaN or infinite for some observations of {listed(names)}")
    if faults:
        warn(
            f"The source's LOO {', and '.join(faults)}. Keep the source if you will compare "
            f"models, or else pass {option('loo', False)}."
        )


def _log_likelihood(source: Groups) -> tuple[str, list[Hashable]]:
    """Return the group that `az.loo` reads, and its variables. Old files use `sample_stats`."""
    group = "log_likelihood" if "log_likelihood" in source.datasets else "sample_stats"
    if group not in source.datasets:
        return group, []
    names = _real_variables(source, group)
    return group, [name for name in names if "log_likelihood" in (group, name)]


def _sampled(source: Groups, draws: Draws) -> list[Hashable]:
    """Return the variables behind LOO's relative ESS.

    A variable on disk is left out if it is dropped or large, so that it need not be read.
    """
    posterior = source.draws("posterior")

    def is_at_hand(name: Hashable) -> bool:
        if name in draws.layout.variables or is_held(source, "posterior", name):
            return True
        is_small = posterior.variables[name].nbytes <= READ_BYTES
        return is_small and not draws.dropped.holds("posterior", name)

    # ArviZ would have moved a table's `log_lik` out of the posterior.
    names = [k for k in _real_variables(source, "posterior") if not source.table or k != "log_lik"]
    return list(filter(is_at_hand, names))


def _real_variables(source: Groups, group: str) -> list[Hashable]:
    variables = source.stored(group)[0].data_vars.variables.items()
    return [k for k, v in variables if is_numeric(v) and v.dtype.kind != "c" and v.size]
