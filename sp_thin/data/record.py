"""The stored format: the group `compaction`, which says how a result was made and how good it is.

`docs/record.md` lists its names for users.
"""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from sp_thin.data.containers.container import Groups
from sp_thin.data.containers.layout import Layout
from sp_thin.numerics.matrix.scaling import scaling_of
from sp_thin.runtime.exceptions import warn
from sp_thin.runtime.version import __version__
from sp_thin.types import Array

GROUP = "compaction"
# It rises only if a name goes or changes its meaning. Readers must allow for absent names.
FORMAT_VERSION = 1
# The labels of the stored dims. A new one goes last.
STATISTICS = ("mean", "sd", "var", "q5", "q95")
KINDS = ("quantiles", "probabilities", "smooth", "joint", "narrow")
# Each point's standardized values, which lie within sqrt(n) of 0, as whole numbers of 16 bits.
CODES, LARGEST_CODE = "point_code", 2**15 - 1
# The solver of real draws that were merely thinned, and the calibration of points that had none.
THINNING, UNCALIBRATED = "thinning", "off"
QUANTITIES, SAMPLES = ("fitted", "unseen"), ("result", "thinning", "source")


class Provenance(NamedTuple):
    """The record's attributes. None is not stored, and a list or a dict is stored as JSON."""

    method: str
    reason: str
    calibration: str
    solver: str
    group: str
    var_names: list[str]
    groups_left_out: list[str]
    variables_left_out: list[str]
    weighted: int
    rows: str
    points: int
    weights_name: str | None
    weights_are_logs: int | None
    not_parameters: Mapping[str, str] | None
    burn_in: float | None
    chain_column: str | None
    draw_column: str | None
    caution: str | None
    independent: int | None
    gradients: str | None
    divergences: int | None
    groups_computed_anew: list[str] | None
    variables_computed_anew: list[str] | None
    groups_dropped: list[str] | None
    variables_dropped: list[str] | None
    groups_unmatched: list[str] | None
    warnings: list[str] | None


class JointBalance(NamedTuple):
    """The points' balance beyond single columns. The *narrow* totals are the first few."""

    source_mean: Array
    unweighted_mean: Array | None  # before any weights from gradients
    product_error: float
    total_score: Array  # (point, total), standardized on the source
    narrow_ess: Array  # (narrow total, 2): the source's, for the mean and for the sd
    narrow_error: Array  # of each one's quantiles


class Measurements(NamedTuple):
    """The record's diagnostics."""

    varying: Array  # the places of the scalars that are not constant
    of_source: dict[str, Array]  # `r_hat`, `ess_*` and `mcse_*`, for each of those
    ratio: Array  # (scalar, statistic)
    point_error: Array  # by statistic
    gradient_gain: Array | None
    unseen_ratio: Array  # by kind
    unseen_worth: Array
    unseen_error: Array
    worth: Array  # `QUANTITIES` by `SAMPLES`
    energy_distance: float
    energy_distance_thinning: float


def new_record(provenance: Provenance, layout: Layout, labels: Mapping[str, Array]) -> xr.Dataset:
    """Return the record without diagnostics. `labels` are those of real draws in the source."""
    attrs = {
        name: json.dumps(value) if isinstance(value, list | Mapping) else value
        for name, value in provenance._asdict().items()
        if value is not None
    }
    versions = {"format_version": FORMAT_VERSION, "sp_thin_version": __version__}
    energies = {"energy_distance": np.nan, "energy_distance_thinning": np.nan}
    variables = {name: ("point", values) for name, values in labels.items()}
    return xr.Dataset(
        {"source_chains": layout.chains, "source_draws": layout.size, **variables},
        attrs=versions | attrs | energies,
    )


def with_diagnostics(
    record: xr.Dataset, layout: Layout, measured: Measurements, joint: JointBalance, points: Array
) -> xr.Dataset:
    """Add what was measured of the points."""
    labels, held = layout.labels(), scaling_of(points)
    variables: dict[str, tuple] = {
        "ratio": (("scalar", "statistic"), measured.ratio),
        "point_error": ("statistic", measured.point_error),
        "unseen_ratio": ("kind", measured.unseen_ratio),
        "unseen_worth": ("kind", measured.unseen_worth),
        "unseen_error": ("kind", measured.unseen_error),
        "worth": (("quantities", "of"), measured.worth),
        "source_mean": ("scalar", joint.source_mean),
        "product_error": ((), joint.product_error),
        "total_score": (("coded_point", "total"), joint.total_score.astype(np.float32)),
    }
    if joint.unweighted_mean is not None:
        variables["unweighted_mean"] = "scalar", joint.unweighted_mean
    if len(joint.narrow_error):
        variables["narrow_error"] = "narrow", joint.narrow_error
        for name, values in zip(("mean", "sd"), joint.narrow_ess.T, strict=True):
            variables[f"narrow_ess_{name}"] = "narrow", values
    if measured.gradient_gain is not None:
        variables["gradient_gain"] = "statistic", measured.gradient_gain
    for name, values in measured.of_source.items():
        by_scalar = np.full(len(labels), np.nan)
        by_scalar[measured.varying] = values
        variables[name] = "scalar", by_scalar
    variables |= {"point_mean": ("scalar", held.mean), "point_sd": ("scalar", held.sd)}
    codes = held.standardize(points) / np.sqrt(len(points)) * LARGEST_CODE
    variables[CODES] = ("coded_point", "scalar"), codes.round().astype(np.int16)
    if layout.table:
        variables["header"] = "scalar", np.array(layout.spellings(), object)
    ticks = {"scalar": labels, "statistic": STATISTICS, "kind": KINDS}
    ticks |= {"quantities": QUANTITIES, "of": SAMPLES}
    return xr.Dataset(
        {**record.variables, **variables},
        coords={dim: np.array(values, object) for dim, values in ticks.items()},
        attrs={
            **record.attrs,
            "energy_distance": measured.energy_distance,
            "energy_distance_thinning": measured.energy_distance_thinning,
        },
    )


def without_scalars(record: xr.Dataset, is_dropped: Array) -> xr.Dataset:
    """Remove some scalars, and the totals, from which their values could be worked out."""
    return record.isel(scalar=~is_dropped).drop_dims(["total", "narrow"], errors="ignore")


def with_output_ratios(record: xr.Dataset, labels: list[str], ratios: Array) -> xr.Dataset:
    """Add the (output, statistic) ratios of the outputs that the points were aimed at."""
    record = record.assign(output_ratio=(("output", "statistic"), ratios))
    return record.assign_coords(output=np.array(labels, object))


def with_prediction_ratios(record: xr.Dataset, names: list[str], typical: Array) -> xr.Dataset:
    """Add each statistic's typical ratio, for the stored predictions that were balanced."""
    record = record.assign(prediction_ratio=("statistic", typical))
    return record.assign_attrs(predictions_balanced=json.dumps(names))


def with_prediction_errors(record: xr.Dataset, errors: list[str]) -> xr.Dataset:
    """Add the measured errors of the predictions that were computed anew, or balanced."""
    return record.assign_attrs(prediction_errors=json.dumps(errors)) if errors else record


def prediction_errors(groups: Groups) -> list[str]:
    """Return those errors, of which most results have none."""
    return json.loads(groups.datasets.get(GROUP, xr.Dataset()).attrs.get("prediction_errors", "[]"))


def unmatched_groups(groups: Groups) -> list[str]:
    """Return the groups of a result that were kept whole, and whose rows are not its points."""
    return json.loads(groups.datasets.get(GROUP, xr.Dataset()).attrs.get("groups_unmatched", "[]"))


def decoded(record: xr.Dataset, points: Array, places: Array) -> tuple[Array, float]:
    """Return the stored standardized values of some points and scalars, and their step."""
    codes = record[CODES].transpose("coded_point", "scalar").values
    step = np.sqrt(len(codes)) / LARGEST_CODE
    return codes[np.ix_(points, places)] * step, step


def places_of(record: xr.Dataset, labels: Iterable[str]) -> Array:
    """Return each label's place among the record's scalars, or -1."""
    places = {label: place for place, label in enumerate(record["scalar"].values.tolist())}
    return np.array([places.get(label, -1) for label in labels], np.intp)


def stored_record(groups: Groups) -> xr.Dataset:
    """Return the record among a result's groups, in memory."""
    record = groups.datasets.get(GROUP)
    if record is None and groups.table:
        raise ValueError(
            "CSV and other tables keep no record of a compaction. Save the result as netCDF or "
            "Zarr, or score the table with error_ratios(data, small)."
        )
    if record is None or "format_version" not in record.attrs:
        raise ValueError(
            f"There is no {GROUP!r} group, so this is not a result of compact, or was made with "
            "record=False. To score any small sample, use error_ratios(data, small)."
        )
    if record.attrs["format_version"] > FORMAT_VERSION:
        raise ValueError(
            f"The {GROUP!r} group has format_version {record.attrs['format_version']}, and this "
            f"sp_thin reads up to {FORMAT_VERSION}. Upgrade sp_thin."
        )
    return record.compute()


def held_points(groups: Groups, record: xr.Dataset) -> int:
    """Return how many points a result holds now."""
    draws = groups.draws(record.attrs["group"], "The result")
    return draws.sizes["chain"] * draws.sizes["draw"]


def measured_points(groups: Groups, record: xr.Dataset) -> int | None:
    """Return the n that the record's figures are for, or None if it is another, unknown one.

    Earlier releases did not store it. Their results count as whole unless something shows a cut.
    """
    if n := record.attrs.get("points", record.sizes.get("point")):
        return int(n)
    held, labels = (
        held_points(groups, record),
        groups.draws(record.attrs["group"]).get_index("draw"),
    )
    # Thinning to n draws is worth no more than about n.
    thinning = record["worth"].loc["unseen", "thinning"].item() if "worth" in record else 0
    return held if np.array_equal(labels, np.arange(held)) and thinning < 1.5 * held + 3 else None


def is_nested(record: xr.Dataset) -> bool:
    """Tell whether the points were ordered so that any first k of them are balanced."""
    attrs = record.attrs
    as_in_the_paper = (attrs["solver"], attrs["calibration"]) == ("ccp", UNCALIBRATED)
    return "rows" in attrs and not as_in_the_paper  # the first release stored no rows


def ratios_of_result(groups: Groups, varying_only: bool = False) -> pd.DataFrame:
    """Return a result's stored ratios, warning if they are not for the points that it holds."""
    record = stored_record(groups)
    ratios = stored_ratios(record, varying_only)
    if "output_ratio" in record:
        ratios = pd.concat([ratios, output_ratios(record)])
    if record.attrs.get("group") not in groups.datasets:  # the record alone claims nothing
        return ratios
    if (n := measured_points(groups, record)) != (held := held_points(groups, record)):
        warn(
            f"These ratios are for {f'the {n:,}' if n else 'all the'} points that compact "
            f"returned, not for the {held:,} held here. Score these with error_ratios(data, small)."
        )
    return ratios


def stored_ratios(record: xr.Dataset, varying_only: bool = False) -> pd.DataFrame:
    """Return the ratios that a record holds."""
    if "ratio" not in record:
        raise ValueError(
            "This result was made with diagnostics=False; use error_ratios(data, small)."
        )
    if varying_only:
        record = record.isel(scalar=np.isfinite(record["mcse_mean"].values))
    ratios = record["ratio"].sel(statistic=list(STATISTICS)).transpose("scalar", "statistic")
    return ratio_table(ratios.values, [str(label) for label in ratios["scalar"].values])


def output_ratios(record: xr.Dataset) -> pd.DataFrame:
    """Return the ratios of the outputs that the points were aimed at."""
    ratios = record["output_ratio"].sel(statistic=list(STATISTICS)).transpose("output", "statistic")
    return ratio_table(ratios.values, [str(label) for label in ratios["output"].values])


def ratio_table(ratios: Array, labels: Sequence[str]) -> pd.DataFrame:
    """Return one row a parameter and one column a statistic."""
    return pd.DataFrame(ratios, index=list(labels), columns=list(STATISTICS), copy=True)
