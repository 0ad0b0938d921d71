"""`estimate(source=)`: the draws behind a result, in the units of its points."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from sp_thin.data import record as records
from sp_thin.data.containers.layout import Layout
from sp_thin.data.streaming.source import Source, open_source
from sp_thin.diagnostics.pairing import aligned_layout, paired
from sp_thin.estimation.point_balance import Imbalance
from sp_thin.estimation.points import Points
from sp_thin.estimation.regression import BEYOND_QUADRATIC
from sp_thin.numerics.matrix.calibration_weights import matching_weights
from sp_thin.numerics.matrix.quantiles import TAILS, tail_quantiles
from sp_thin.runtime.exceptions import listed
from sp_thin.types import Array

# The emulators are evaluated at so many draws over the number of outputs, but at least the second.
VALUES, FEWEST_DRAWS = 2**24, 2**14
# The means of the same draws agree to this share of their standard error, beside their rounding.
SAME_MEAN, ROUNDING = 0.01, 1e-5
# Where the record has no means, the points' may lie this many of a random sample's errors away.
NEAR_MEAN = 8.0
# The draws are weighted to match a column of the points for each so many of them.
DRAWS_PER_COLUMN = 40
REMEDY = "Pass the very draws that compact was given, or leave source out."


class SourceDraws(NamedTuple):
    """The points and the draws in the same standardized columns."""

    points: Array
    draws: Array
    weights: Array | None
    variance: float  # what taking only some of the draws adds, as a share of a series' variance
    least_error: float  # 1 / ESS of an indicator's average over them, at least


@np.errstate(invalid="ignore", divide="ignore")
def source_draws(data: Any, compacted: Any, points: Points, outputs: int) -> SourceDraws:
    """Return the draws that the points were made from, and refuse any others."""
    record = _usable_record(points)
    with _opened(data, compacted, record) as (source, held, labels):
        sample, scalars = source.sample, _places(record, labels)
    held = _as_returned(held, scalars, points, record)
    _require_same_means(source, held, scalars, record, labels)

    columns = np.intersect1d(sample.varying, labels.get_indexer_for(points.regressors()))
    rows, weights = np.arange(len(sample)), sample.weights
    if len(sample) > (most := max(VALUES // outputs, FEWEST_DRAWS)):
        rows, weights = sample.spaced_rows(most), None
    is_part = bool(source.run) or len(rows) < len(sample)
    x = sample.scaling.standardize(held[:, columns], columns)
    z = sample.block(rows, columns).astype(np.float32)
    least = 0.0
    if "gradient_gain" in record and len(columns):
        least = BEYOND_QUADRATIC * float(np.nanmean(1 / record["ess_tail"].values))
        means = sample.scaling.standardize(record["source_mean"].values[scalars[columns]], columns)
        weights = _tilted(z - means, x - means if points.whole else None, record)
    return SourceDraws(
        x, z, weights, (1 - len(rows) / source.layout.size) / len(rows) * is_part, least
    )


def _usable_record(points: Points) -> xr.Dataset:
    record = points.record
    if record is None:
        raise ValueError(
            "source needs the result's record, which says which draws it was made from. Compact "
            "with record=True and save as netCDF or Zarr, or leave source out."
        )
    if "earlier_points" in record.attrs:
        raise ValueError(
            "The result was made from an earlier one, whose burn-in and weights it does not "
            "record. Compact the first source itself, or leave source out."
        )
    if record.attrs.get("weighted") and "weights_name" not in record.attrs:
        raise ValueError(
            "The result was made with an array of weights, which the source does not hold. Store "
            "them as a variable of the source and give compact its name, or leave source out."
        )
    return record


@contextmanager
def _opened(data: Any, compacted: Any, record: xr.Dataset) -> Iterator[tuple[Source, Array, Any]]:
    """Yield the source, and the points and their labels in the source's order of columns."""
    with paired(data, compacted, record.attrs["group"], None, None, None) as pair:
        layout = Layout(pair.full, pair.names, pair.rows)
        if layout.size != (size := record["source_draws"].item()):
            raise ValueError(
                f"source has {layout.size:,} draws, and the result was made from {size:,}. {REMEDY}"
            )
        held = aligned_layout(layout, Layout(pair.small, pair.names), "compacted").matrix()
        source = open_source(layout, pair.weights, len(held), np.random.default_rng(0))
        yield source, np.nan_to_num(held), pd.Index(layout.labels())


def _places(record: xr.Dataset, labels: pd.Index) -> Array:
    """Return each column's place among the record's scalars, or -1."""
    return records.places_of(record, labels) if "scalar" in record else np.full(len(labels), -1)


def _as_returned(held: Array, scalars: Array, points: Points, record: xr.Dataset) -> Array:
    """Return the points with the record's values in any column that was edited since."""
    if records.CODES not in record or points.origins is None:
        return held
    stored, step = records.decoded(record, points.origins, scalars)
    mean, sd = (record[name].values[scalars] for name in ("point_mean", "point_sd"))
    is_edited = (np.abs(held - mean - stored * sd) > step * sd).any(axis=0) & (scalars >= 0)
    return np.where(is_edited, mean + stored * sd, held)


def _require_same_means(
    source: Source, held: Array, scalars: Array, record: xr.Dataset, labels: pd.Index
) -> None:
    _, _, mean, sd = source.sample.scaling
    theirs, allowed = held.mean(axis=0), NEAR_MEAN * sd / np.sqrt(len(held))
    if (name := "unweighted_mean" if "gradient_gain" in record else "source_mean") in record:
        theirs = np.where(scalars >= 0, record[name].values[scalars], theirs)
        allowed = np.where(scalars >= 0, SAME_MEAN * sd / np.sqrt(source.layout.size), allowed)
    if (differs := np.abs(mean - theirs) > allowed + ROUNDING * np.abs(mean)).any():
        raise ValueError(
            f"source is not what this result was made from: its draws of {listed(labels[differs])} "
            f"have another mean. {REMEDY}"
        )


def _tilted(z: Array, x: Array | None, record: xr.Dataset) -> Array:
    """Return weights in place of those from the gradients, which the record does not keep.

    The draws `z` are centered on the weighted means. They also get the second moments and the tail
    shares of all the points `x`, as far as those are nearer the weighted draws' than chance.
    """
    spaced = slice(None, None, -(-z.shape[1] * DRAWS_PER_COLUMN // len(z)))
    gaps, imbalance = [z := z[:, spaced]], Imbalance.recorded(record)
    if x is not None:
        x, chance = x[:, spaced], len(x) / len(z)
        if imbalance.product < chance and z.shape[1] ** 2 < len(z) / 8:
            first, second = np.triu_indices(z.shape[1], 1)
            gaps.append(z[:, first] * z[:, second] - (x.T @ x / len(x))[first, second])
        if imbalance.square < chance:
            gaps.append(np.square(z) - np.square(x).mean(axis=0))
        if imbalance.tail < chance:
            gaps += [
                (z <= cut) - share for cut, share in zip(tail_quantiles(x.T).T, TAILS, strict=True)
            ]
    return matching_weights(np.hstack(gaps, dtype=np.float32), None)
