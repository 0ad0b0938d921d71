"""Warn of what no MCSE can show."""

import math
from collections.abc import Sequence

import numpy as np

from sp_thin.estimation.error_model import Estimates
from sp_thin.estimation.points import Points
from sp_thin.runtime.exceptions import listed, warn
from sp_thin.sample.autocorrelation import BAD_R_HAT
from sp_thin.types import Array

# A tail cannot be fitted to fewer values.
FEW_VALUES = 3


def warn_of_result(points: Points) -> None:
    """Warn of what is unknown or doubtful about the points and their source."""
    record = points.record
    if record is None:
        warn(
            "There is no record of how these points were made, so the MCSE is that of as many "
            "independent draws: it leaves out the source's own error, and what the points "
            "gain. Compact with record=True, and save as netCDF or Zarr."
        )
        return
    if "caution" in record.attrs:
        warn(
            f"{record.attrs['caution']}. What is computed from these points may be biased, "
            "which no MCSE shows. Compact with method='draws'."
        )
    if not points.measured:
        warn(
            "This result was made with diagnostics=False, so the MCSE leaves out the source's "
            "own error, and is too small. Compact again with diagnostics."
        )
    elif (r_hat := np.nan_to_num(record["r_hat"].values).max()) > BAD_R_HAT:
        warn(
            f"The source's R-hat is up to {r_hat:.2f}, so its own error may be larger than "
            "any MCSE can show. Sample for longer or reparameterize first."
        )
    if count := record.attrs.get("divergences"):
        warn(
            f"The source has {count:,} divergence{'s' * int(count > 1)}, so it may miss a region, "
            "which no MCSE shows. Raise the target acceptance rate, or reparameterize, first."
        )
    if points.changed.any():
        warn(
            f"The values of {listed(points.labels[points.changed])} are not those that compact "
            "returned, so their MCSEs count no gain from the points. To keep it, leave the result "
            "as it was and pass the new values as outputs."
        )


class TailCautions:
    """The outputs whose tails the points do not reach, collected for one warning."""

    def __init__(self, levels: Array) -> None:
        self.levels, self.needed = levels, 0
        self.names: dict[str, list[str]] = {}

    def add(
        self,
        labels: Sequence[str],
        estimates: Estimates,
        values: Array,
        events: Array,
        exact: Array,
    ) -> None:
        """Look at (run, point, element) `values`, of which `events` marks the booleans.

        `exact` marks the parameters themselves, whose moments and constancy are the source's.
        """
        (runs, n, _), (mean, sd) = values.shape, estimates.table[:, :2].T
        numbers = ~events & ~exact
        least = np.minimum(self.levels, 1 - self.levels).min(initial=1)
        beyond = (sd > 0) & ~events & (runs * n * least < 1 - 1e-9)
        few = numbers & (sd > 0) & (estimates.tail_counts < FEW_VALUES)
        few[few] = ~np.isin(values[:, :, few], (0, 1)).all(axis=(0, 1))
        heavy = numbers & (estimates.shapes > 0) & ~few
        # Vehtari et al. (2024): an average over a tail of shape k needs 10^(1 / (1 - k)) values.
        for_shape = 10 ** (1 / (1 - min(estimates.shapes[heavy].max(initial=0), 0.8)))
        for cause, marked, needed in [
            ("0 at every point", numbers & (sd == 0) & (mean == 0), 10 * n),
            ("a tail of only one or two points", few, 10 * n),
            ("a tail too heavy for an error bar", heavy, max(for_shape, 10 * n)),
            ("a quantile beyond the outermost point", beyond, 2 / least / runs),
        ]:
            if marked.any():
                self.names.setdefault(cause, []).extend(np.array(labels, object)[marked])
                self.needed = max(self.needed, math.ceil(float(f"{needed:.2g}")))

    def warn(self) -> None:
        """Give the one warning, if there is cause."""
        if self.names:
            causes = "; ".join(f"{listed(names)}: {cause}" for cause, names in self.names.items())
            warn(
                f"The points do not reach far enough into these tails, so their MCSEs may be far "
                f"too small. {causes}. It would take about {self.needed:,} points or more, from a "
                "source with many more draws than that."
            )
