"""The group `compaction`: how a result was made, and how good it is. See `docs/diagnostics.md`."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from sp_thin.diagnostics.baseline import STATISTICS, Baseline
from sp_thin.diagnostics.energy import Energies
from sp_thin.diagnostics.ratios import ratio_table
from sp_thin.runtime.exceptions import listed, warn
from sp_thin.sample.sample import Sample
from sp_thin.types import Array

GROUP = "compaction"
FORMAT_VERSION = 1
# Above this, chains disagree by more than the error that compaction saves.
BAD_R_HAT = 1.05


def new_record(attrs: Mapping[str, str | int], chains: int, draws: int) -> xr.Dataset:
    """Return the record without diagnostics."""
    energies = {"energy_distance": np.nan, "energy_distance_thinning": np.nan}
    sizes = {"source_chains": chains, "source_draws": chains * draws}
    return xr.Dataset(sizes, attrs={"format_version": FORMAT_VERSION, **attrs, **energies})


def with_diagnostics(
    record: xr.Dataset,
    labels: Sequence[str],
    sample: Sample,
    baseline: Baseline,
    ratios: Array,
    energies: Energies,
) -> xr.Dataset:
    """Add the ratios, and the source's own diagnostics, warning if they are bad."""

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
            source[f"mcse_{name}"] = by_scalar(baseline.mcse[:, index] * sd)

    unmixed = sample.varying[baseline.r_hat > BAD_R_HAT]
    if len(unmixed):
        warn(
            f"The source's R-hat is up to {np.nanmax(baseline.r_hat):.2f} for "
            f"{listed(labels[index] for index in unmixed)}, and compaction cannot mend chains that "
            "have not mixed. Sample for longer or reparameterize first."
        )
    attrs = {"energy_distance": energies.ours, "energy_distance_thinning": energies.thinning}
    return xr.Dataset(
        {**record.variables, "ratio": (("scalar", "statistic"), ratios), **source},
        coords={"scalar": np.array(labels, object), "statistic": np.array(STATISTICS, object)},
        attrs={**record.attrs, **attrs},
    )


def stored_ratios(groups: Mapping[str, xr.Dataset], varying_only: bool = False) -> pd.DataFrame:
    """Return the ratios that a result's groups hold."""
    record = groups.get(GROUP)
    if record is None or "format_version" not in record.attrs:
        raise ValueError(
            f"There is no {GROUP!r} group, so this is not a result of compact. "
            "To score any small sample, use error_ratios(data, small)."
        )
    if record.attrs["format_version"] > FORMAT_VERSION:
        raise ValueError(
            f"The {GROUP!r} group has format_version {record.attrs['format_version']}, and this "
            f"sp_thin reads up to {FORMAT_VERSION}. Upgrade sp_thin."
        )
    if "ratio" not in record:
        raise ValueError(
            "This result was made with diagnostics=False; use error_ratios(data, small)."
        )
    if varying_only:
        record = record.isel(scalar=np.isfinite(record["mcse_mean"].values))
    ratios = record["ratio"].sel(statistic=list(STATISTICS)).transpose("scalar", "statistic")
    return ratio_table(ratios.values, [str(label) for label in ratios["scalar"].values])
