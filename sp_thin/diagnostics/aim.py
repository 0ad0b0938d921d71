"""What the points aim at when gradients weight the draws, and how sure that is."""

from typing import NamedTuple

import numpy as np

from sp_thin.diagnostics.baseline import Baseline
from sp_thin.runtime.threads import slices, spread
from sp_thin.sample.quantiles import TAILS, SortedColumns
from sp_thin.sample.sample import Sample
from sp_thin.stein.sharpening import Sharpening
from sp_thin.types import Array

# Values of the columns that are regressed on the control variates at once.
BLOCK = 2**21


class Aim(NamedTuple):
    """The fields of `Baseline` for the weighted draws, in the plain draws' standard deviations."""

    truth: Array
    mcse: Array


def aim_of(sample: Sample, baseline: Baseline, sharpening: Sharpening | None) -> Aim:
    """Return the aim, which without gradients is the baseline's own."""
    if sharpening is None:
        return Aim(baseline.truth, baseline.mcse)
    shares = sharpening.weights / len(sample)

    def statistics(z: Array) -> Array:
        mean = z @ shares
        variance = np.square(z) @ shares - mean**2
        tails = SortedColumns(z, shares).quantiles(TAILS)
        return np.column_stack([mean, np.sqrt(variance), variance, tails])

    truth, kept = [], []
    for part in slices(len(sample.varying), BLOCK // len(sample)):
        z = sample.columns(part)
        truth += spread(statistics, np.array_split(z, min(len(z), 2)))
        below = z <= baseline.truth[part, 3:].T[:, :, None]
        series = np.concatenate([z, np.square(z), *below], dtype=np.float32)
        kept.append(sharpening.kept_variance(series).reshape(4, -1)[[0, 1, 1, 2, 3]].T)
    return Aim(np.concatenate(truth), baseline.mcse * np.sqrt(np.concatenate(kept)))
