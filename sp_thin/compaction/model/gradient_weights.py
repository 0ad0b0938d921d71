"""`model=` and `gradients=`: fetch the gradients, test them, and weight the source by them."""

from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from sp_thin.compaction.input_draws import Draws
from sp_thin.compaction.model.evaluation import Evaluation
from sp_thin.compaction.request import Request
from sp_thin.data.containers.container import Groups
from sp_thin.data.containers.matching import by_stored_row
from sp_thin.data.containers.sample_stats import log_density, stored_statistic
from sp_thin.data.containers.tied_groups import tied_groups
from sp_thin.data.containers.weights import stored_values
from sp_thin.data.io.stan.diagnostic_files import read_gradients
from sp_thin.data.streaming.source import Source
from sp_thin.diagnostics.thinning_error import gathered_order
from sp_thin.methods.gradients import identities
from sp_thin.methods.gradients.control_variates import (
    Scores,
    controls_of,
    families_of,
    room_for_coordinates,
)
from sp_thin.methods.gradients.held_out import HeldOut
from sp_thin.methods.gradients.reweighting import Reweighting, best_reweighting
from sp_thin.methods.gradients.vouching import Steps, logs_among
from sp_thin.numerics.matrix.autocorrelation import batch_edges
from sp_thin.numerics.matrix.sample import Sample
from sp_thin.numerics.matrix.variable import columns_of_small, some_columns
from sp_thin.runtime.exceptions import warn
from sp_thin.runtime.progress import stage
from sp_thin.types import Array

NUTPIE = ("unconstrained_draw", "gradient")
# The approximation's own density, which Stan's ADVI and Laplace sampler store.
APPROXIMATE = ("log_g", "log_q")
# Batches behind a held-out error, and the columns on which the gain is scored.
BATCHES, COLUMNS = 128, 48
# Fewer draws than this cannot show that gradients are their own.
MIN_DRAWS = 200
# The share of the draws that may have diverged. Beyond it the gradients gain little, and can lose.
MOST_DIVERGENT = 0.005
# A jump in the log density up to this size, as a numerical solver leaves, is only counted as error.
# It shifts a normal's mean by at most its size times the peak density, 0.4 sds.
SMALL_JUMP, BIAS_PER_JUMP = 0.005, 0.4


class Gradients(NamedTuple):
    """The source with any weights from gradients."""

    source: Source  # weighted, if they are used
    note: str = ""  # how they are used, or why not
    reweighting: Reweighting | None = None


def gradients_of(draws: Draws, request: Request) -> tuple[Gradients, Evaluation | None]:
    """Return the source weighted as far as the gradients can be trusted.

    Beside it stands the model at the draws, if one was given and the draws are its own.
    """
    groups, source, markov, rows = draws.groups, draws.source, draws.markov, draws.layout.rows
    if not request.has_gradients:
        return Gradients(source), None
    exact = (markov or request.independent) and stored_statistic(
        groups, request.group, APPROXIMATE
    ) is None
    stored = log_density(groups, request.group) if exact else None
    stored = None if stored is None else rows.take(stored)
    obstacle = _obstacle(source, markov, exact, draws.divergences or 0)
    model = None
    if request.density:
        room = 0 if obstacle else room_for_coordinates(source.layout.size)
        model = Evaluation(request.density, source.layout, stored, _stored_data(groups), room)
        if model.mismatch:
            return _unused(source, model.mismatch), None
        where, slope = model.position.where, model.slope
        where = where.take(model.differentiated, axis=1) if model.is_partial else where
    else:
        where, slope = map(rows.take, _arrays(groups, request))
    if obstacle:
        return _unused(source, obstacle), model
    return _tested(draws, where, slope, stored, model, request.gradients is True), model


def _tested(
    draws: Draws,
    where: Array,
    slope: Array,
    stored: Array | None,
    model: Evaluation | None,
    are_the_samplers: bool,
) -> Gradients:
    """Weight the source by gradients that pass the tests. `stored` is the sampler's log density."""
    source, divergences = draws.source, draws.divergences
    if model and model.no_gradient:
        return _unused(source, model.no_gradient)
    if model and model.is_partial and not where.size:
        return _too_few(source, model.position.where.shape[1])
    if gaps := np.count_nonzero(~(np.isfinite(where) & np.isfinite(slope)).all(axis=1)):
        return _unused(source, f"they are NaN or inf at {gaps:,} of the draws")
    if not np.ptp(where, axis=0).any():
        return _unused(source, "no continuous parameter varies")
    bias = 0.0 if model or are_the_samplers else np.inf  # of arrays, until it is measured
    if not model and stored is not None and np.isfinite(stored).all():
        steps = Steps.of(where, slope, stored)
        if steps.lack_jacobian(logs_among(where, source.sample.draws)):
            return _unused(source, "they lack the Jacobian that the stored log density has")
        bias = bias and steps.bias()
    with stage("fitting control variates"):
        found = _weighted(source, Scores.of(where, slope), model)
    if (reweighting := found.reweighting) and bias < source.layout.size**-0.5:
        found = found._replace(reweighting=reweighting._replace(bias=reweighting.bias + bias))
    elif reweighting:
        note = f"{found.note}, which no model or stored log density confirms,"
        unconfirmed = reweighting._replace(credited=False, confirmed=False)
        found = found._replace(note=note, reweighting=unconfirmed)
    if divergences:
        claim = " The gradients are used, but no gain is claimed." * bool(found.reweighting)
        warn(
            f"{_diverged(divergences)}.{claim} Raise the target acceptance rate, or reparameterize."
        )
    # Held-out draws prove no gain if the chains miss a region.
    if found.reweighting is None or not divergences:
        return found
    return found._replace(reweighting=found.reweighting._replace(credited=False))


def _obstacle(source: Source, markov: bool, exact: bool, divergences: int) -> str | None:
    """Say why no gradient can be used, where that is known before any is computed."""
    if not exact:
        return "the draws are from an approximation, or no Markov chain"
    if divergences > MOST_DIVERGENT * source.layout.size:
        return _diverged(divergences)
    if source.layout.size < MIN_DRAWS:
        return f"they need at least {MIN_DRAWS} draws"
    if gathered_order(source, markov) is not None:
        return "the draws are a resample, whose copies leave no held-out draws to test them on"
    return None


def _diverged(count: int) -> str:
    return f"{count:,} of the draws diverged, so the chains may miss a region"


def _stored_data(groups: Groups) -> dict[Hashable, xr.DataArray]:
    """Return the data that the sampler was given, as far as they were stored."""
    stored = (
        groups.datasets.get(name, xr.Dataset()) for name in ("constant_data", "observed_data")
    )
    return {name: values for dataset in stored for name, values in dataset.items()}


def _weighted(source: Source, scores: Scores, model: Evaluation | None) -> Gradients:
    sample, families = source.sample, families_of(scores)
    if not families:
        return _too_few(source, scores.x.shape[1])
    edges = batch_edges(source.lengths, BATCHES)
    held_out = HeldOut(controls_of(scores, families), edges)
    if fault := identities.fault_of(scores, held_out.means, edges) or (model and model.boundary()):
        return _unused(source, fault)
    if (jump := model.jump() if model else 0.0) > SMALL_JUMP:
        return _unused(source, f"the log density has a jump, of {jump:.2g}, that they miss")
    variables, top_level = list(source.layout.variables.values()), bool(model and model.is_partial)
    columns = columns_of_small(variables, sample.varying, COLUMNS * top_level)
    columns = columns if len(columns) else some_columns(variables, sample.varying, COLUMNS)
    z = sample.columns(np.searchsorted(sample.varying, columns)).astype(np.float32)
    reweighting = best_reweighting(
        held_out, np.cumsum([family.size for family in families]).tolist(), z
    )
    if reweighting is None and model is None and identities.is_unrelated(scores.x, z):
        return _unused(source, "they seem to be for other draws, or in another order")
    if reweighting is None:
        return Gradients(source, "not used: held-out draws showed no gain")
    reweighting = reweighting._replace(bias=BIAS_PER_JUMP * jump)
    weighted = replace(
        source, weights=reweighting.weights, sample=Sample.of(sample.draws, reweighting.weights)
    )
    note = f"{reweighting.controls:,} control variates{' of the top-level parameters' * top_level}"
    return Gradients(weighted, note, reweighting)


def _too_few(source: Source, coordinates: int) -> Gradients:
    note = f"not used: {len(source.sample):,} draws are too few for {coordinates:,} parameters"
    return Gradients(source, note)


def _unused(source: Source, cause: str) -> Gradients:
    warn(f"The gradients are not used, as {cause}. The result is the ordinary one.")
    return Gradients(source, f"not used: {cause}")


def _arrays(groups: Groups, request: Request) -> list[Array]:
    """Return the (stored row, coordinate) unconstrained draws, and their gradients."""
    files = groups.table.diagnostic_files if groups.table and request.gradients is True else ()
    if files and (energy := stored_statistic(groups, request.group, ["energy"])) is not None:
        return read_gradients(files, energy)
    arrays, rows = [], groups.rows(request.group)
    for part, name in enumerate(("where", "slope")):
        what = f"The gradients' {name!r}"
        if request.gradients is True:
            holder = _holder(groups, request.group)
            array = stored_values(groups, holder, NUTPIE[part], request.group, what)
        elif np.shape(values := request.gradients[part]) == rows.shape:  # of one coordinate
            array = by_stored_row(values, rows, what)[:, None]
        else:
            array = by_stored_row(values, rows, what, rank=1)
        if array.dtype.kind not in "iuf" or array.ndim != 2:
            raise TypeError(f"The gradients' {name!r} must be a (chain, draw, d) array of numbers.")
        arrays.append(array.astype(np.result_type(array, np.float32), copy=False))
    if arrays[0].shape != arrays[1].shape:
        raise ValueError(
            f"The gradients' 'where' has {arrays[0].shape[1]} coordinates and 'slope' has "
            f"{arrays[1].shape[1]}; give both on the unconstrained scale."
        )
    return arrays


def _holder(groups: Groups, group: str) -> str:
    for name in tied_groups(groups.datasets, group):
        if name.startswith("sample_stats") and all(k in groups.datasets[name] for k in NUTPIE):
            return name
    raise ValueError(
        "gradients=True needs gradients that the sampler stored. With nutpie, sample with "
        "store_unconstrained=True and store_gradient=True, or pass model= instead. With CmdStanPy, "
        "sample with save_diagnostics=True (save_latent_dynamics=True in version 1), and pass the "
        "fit itself."
    )
