"""The group `compaction`: how a result was made, and how good it is. See `docs/diagnostics.md`."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
import xarray as xr

from sp_thin.diagnostics.assessment import Assessment
from sp_thin.diagnostics.baseline import STATISTICS
from sp_thin.diagnostics.functions import KINDS
from sp_thin.diagnostics.ratios import ratio_table
from sp_thin.posterior.container import Groups
from sp_thin.posterior.layout import Layout
from sp_thin.runtime.exceptions import warn
from sp_thin.sample.scaling import scaling_of
from sp_thin.types import Array

GROUP = "compaction"
# It rises only if a name goes or changes its meaning. Readers must allow for absent names.
FORMAT_VERSION = 1


def new_record(
    attrs: Mapping[str, str | float], chains: int, size: int, labels: Mapping[str, Array]
) -> xr.Dataset:
    """Return the record without diagnostics. `labels` are those of real draws in the source."""
    energies = {"energy_distance": np.nan, "energy_distance_thinning": np.nan}
    variables = {name: ("point", values) for name, values in labels.items()}
    return xr.Dataset(
        {"source_chains": chains, "source_draws": size, **variables},
        attrs={"format_version": FORMAT_VERSION, **attrs, **energies},
    )


def with_diagnostics(
    record: xr.Dataset, layout: Layout, found: Assessment, points: Array
) -> xr.Dataset:
    """Add what was measured of the points."""
    sample, baseline, labels = found.sample, found.baseline, layout.labels()

    def by_scalar(values: Array) -> tuple[str, Array]:
        whole = np.full(len(labels), np.nan)
        whole[sample.varying] = values
        return "scalar", whole

    sd = sample.scaling.sd[sample.varying]
    source = {
        name: by_scalar(getattr(baseline, name)) for name in ("r_hat", "ess_bulk", "ess_tail")
    }
    for index, name in enumerate(STATISTICS):
        if name != "var":  # in squared units it could overflow
            source[f"mcse_{name}"] = by_scalar(found.aim.mcse[:, index] * sd)
    for index, name in enumerate(("mean", "sd")):
        ess = np.square(baseline.unit_error[:, index] / found.aim.mcse[:, index].clip(1e-150))
        source[f"ess_{name}"] = by_scalar(ess.clip(1))
    held = scaling_of(points)
    source |= {"point_mean": ("scalar", held.mean), "point_sd": ("scalar", held.sd)}
    source["point_checksum"] = "scalar", checksums(points)
    if layout.table:
        source["header"] = "scalar", np.array(layout.spellings(), object)
    scores: dict[str, tuple] = {
        "ratio": (("scalar", "statistic"), found.ratios),
        "point_error": ("statistic", found.point_errors),
        "unseen_ratio": ("kind", np.sqrt(found.unseen.thinning / found.unseen.points)),
        "unseen_worth": ("kind", 1 / found.unseen.points),
        "unseen_error": ("kind", len(points) * (found.unseen.points - found.unseen.source)),
        "worth": (("quantities", "of"), found.worth),
    }
    if found.aim.mcse is not baseline.mcse:
        squares = np.square([baseline.mcse, found.aim.mcse]).sum(axis=1) + 1e-300
        scores["gradient_gain"] = "statistic", np.sqrt(squares[0] / squares[1])
    ticks = {"scalar": labels, "statistic": STATISTICS, "kind": KINDS}
    ticks |= {"quantities": ("fitted", "unseen"), "of": ("result", "thinning", "source")}
    ours, thinning, _ = found.energies
    return xr.Dataset(
        {**record.variables, **scores, **source},
        coords={dim: np.array(values, object) for dim, values in ticks.items()},
        attrs={**record.attrs, "energy_distance": ours, "energy_distance_thinning": thinning},
    )


def checksums(points: Array) -> Array:
    """Return a number for each column that new units change only in sign, and other changes more.

    It is sqrt(n) times the correlation of the n points with cos(1), cos(4), cos(9) and so on.
    """
    waves = np.cos(np.square(np.arange(1.0, len(points) + 1)))
    return waves @ scaling_of(points).standardize(points) / np.sqrt(len(points) / 2)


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
    as_in_the_paper = (attrs["solver"], attrs["calibration"]) == ("ccp", "off")
    return "rows" in attrs and not as_in_the_paper  # the first release stored no rows


def ratios_of_result(groups: Groups, varying_only: bool = False) -> pd.DataFrame:
    """Return a result's stored ratios, warning if they are not for the points that it holds."""
    record = stored_record(groups)
    ratios = stored_ratios(record, varying_only)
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
