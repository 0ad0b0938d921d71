"""Warn of errors that the MCSE cannot include, such as unmixed chains or very heavy tails."""

import math

import numpy as np

from sp_thin.estimation.error_model import Estimates
from sp_thin.estimation.outputs import Outputs
from sp_thin.estimation.points import Points
from sp_thin.estimation.statistics import Levels
from sp_thin.numerics.matrix.autocorrelation import BAD_R_HAT
from sp_thin.runtime.exceptions import listed, warn
from sp_thin.types import Array

# A tail cannot be fitted to fewer values.
FEW_VALUES = 3
HEAVY = "a tail too heavy for an error bar"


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
            "This result was made with diagnostics=False, so the MCSE is that of as many "
            "independent draws: it leaves out the source's own error, and what the points gain. "
            "Compact again with diagnostics."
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

    def __init__(self, wanted: Levels) -> None:
        outside = [(1 - wanted.mass) / 2] * 2 if wanted.mass else []
        self.chances = np.append(np.minimum(wanted.levels, 1 - wanted.levels), outside)
        self.thresholds = len(wanted.thresholds)
        self.needed = 0
        self.names: dict[str, list[str]] = {}

    def add(self, outputs: Outputs, estimates: Estimates, exact: Array) -> Array:
        """Examine some outputs' tails, and mark the (element, statistic) MCSEs that are untrue.

        `exact` marks the parameters themselves, whose moments and constancy are the source's.
        """
        (runs, n, _), (mean, sd) = outputs.values.shape, estimates.table[:, :2].T
        numbers = ~outputs.events & ~exact
        beyond = ((sd > 0) & ~outputs.events)[:, None] & (runs * n * self.chances < 1 - 1e-9)
        zero = numbers & ~outputs.counts & (sd == 0) & (mean == 0)
        # With no value in either tail, both ends are caps that many points share.
        few = numbers & (estimates.tail_counts > 0) & (estimates.tail_counts < FEW_VALUES)
        few[few] = ~_moves_by_steps(outputs.values[:, :, few])
        heavy = numbers & estimates.heavy & (estimates.tail_counts >= FEW_VALUES)
        enough = 2 / self.chances.min(initial=1) / runs
        for cause, marked, needed in [
            ("0 at every point", zero, 10 * n),
            ("a tail of only one or two points", few, 10 * n),
            (HEAVY, heavy, 0),
            ("a quantile beyond the outermost point", beyond.any(axis=1), enough),
        ]:
            if marked.any():
                self.names.setdefault(cause, []).extend(np.array(outputs.labels, object)[marked])
                self.needed = max(self.needed, math.ceil(float(f"{needed:.2g}")))
        moments = zero | few | heavy
        return np.column_stack(
            [moments, moments, beyond, np.zeros((len(sd), self.thresholds), bool)]
        )

    def warn(self) -> None:
        """Give the one warning, if there is cause."""
        if not self.names:
            return
        causes = "; ".join(f"{listed(names)}: {cause}" for cause, names in self.names.items())
        more = (
            f" It would take about {self.needed:,} points or more, from a source with many more "
            "draws than that."
        )
        # More points would not do: the error of an sd has no variance at any n.
        scale = (
            " For a heavy tail, rely on the quantiles alone, or estimate the output's logarithm "
            "(if it is not always positive, the arcsinh of its ratio to a typical size)."
        )
        warn(
            "The points do not reach far enough into these tails, so the MCSEs that depend on "
            f"them are NaN. {causes}.{more * bool(self.needed)}{scale * (HEAVY in self.names)}"
        )


def _moves_by_steps(values: Array) -> Array:
    """Tell which elements are whole numbers with no wide gap, as rare events and counts are."""
    ordered = np.sort(values.reshape(-1, values.shape[2]) if values.size else values[0], axis=0)
    return (ordered == ordered.round()).all(axis=0) & (np.diff(ordered, axis=0) <= 2).all(axis=0)
