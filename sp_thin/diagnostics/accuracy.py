"""Measure a result, and tell whether it loses to thinning or its source has not mixed."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sp_thin.data.record import KINDS, STATISTICS, Measurements
from sp_thin.data.streaming.source import Source
from sp_thin.diagnostics.energy_comparison import Energies
from sp_thin.diagnostics.fitted_errors import (
    Target,
    fitted_errors,
    point_errors,
    ratios_of,
    target_of,
)
from sp_thin.diagnostics.thinning_error import Baseline, ThinningComparison
from sp_thin.diagnostics.unseen_errors import Unseen, UnseenScore
from sp_thin.numerics.matrix.autocorrelation import BAD_R_HAT
from sp_thin.numerics.matrix.sample import Sample
from sp_thin.runtime.exceptions import listed, warn
from sp_thin.runtime.progress import stage
from sp_thin.runtime.spelling import option
from sp_thin.types import Array

# The energy distance is worse beyond noise at this many times thinning's. Thinning can be nearly
# perfect by luck of the rows' order, so it is held to be at least half a random subset's.
WORSE_ENERGY = 1.4


class Accuracy(NamedTuple):
    """A result's error ratios, energy distances and held-out errors."""

    sample: Sample
    baseline: Baseline
    target: Target
    ratios: Array  # (column, statistic)
    point_errors: Array  # by statistic
    energies: Energies
    unseen: UnseenScore
    worth: Array  # fitted and held-out, by the points, thinning and the source

    def measurements(self, n: int) -> Measurements:
        """Return the figures that the record stores, for n points."""
        baseline, mcse, unseen = self.baseline, self.target.mcse, self.unseen
        sd = self.sample.scaling.sd[self.sample.varying]
        of_source = {name: getattr(baseline, name) for name in ("r_hat", "ess_bulk", "ess_tail")}
        for index, name in enumerate(STATISTICS):
            if name != "var":  # in squared units it could overflow
                of_source[f"mcse_{name}"] = mcse[:, index] * sd
        for index, name in enumerate(("mean", "sd")):
            ess = np.square(baseline.unit_error[:, index] / mcse[:, index].clip(1e-150))
            of_source[f"ess_{name}"] = ess.clip(1)
        plain, reweighted = np.square([baseline.mcse, mcse]).sum(axis=1) + 1e-300
        return Measurements(
            varying=self.sample.varying,
            of_source=of_source,
            ratio=self.ratios,
            point_error=self.point_errors,
            gradient_gain=np.sqrt(plain / reweighted) if self.target.is_reweighted else None,
            unseen_ratio=np.sqrt(unseen.thinning / unseen.points),
            unseen_worth=1 / unseen.points,
            unseen_error=n * (unseen.points - unseen.source),
            worth=self.worth,
            energy_distance=self.energies.ours,
            energy_distance_thinning=self.energies.thinning,
        )


def measure_accuracy(
    source: Source,
    points: Array,
    markov: bool,
    unseen: Unseen,
    basis: Array | None,
    revised: Callable[[Baseline, Source], Baseline] | None = None,
) -> Accuracy:
    """Measure points in the draws' units. A `basis` that spans them only saves time.

    `revised` adds what is known of the source beyond its rows.
    """
    with stage("diagnostics"):
        comparison, sample = ThinningComparison(source, len(points), markov), source.sample
        baseline, score = comparison.baseline, unseen.score(points)
        baseline = revised(baseline, source) if revised else baseline
        target = target_of(sample, baseline, unseen.reweighting)
        energies = comparison.energies(points, basis)
    errors = [fitted_errors(sample, baseline, target, points), np.mean(score[:3], axis=1)]
    worth = 1 / np.maximum(errors, unseen.least_error)
    ratios = ratios_of(sample, baseline, target, points, source.layout.size)
    imbalance = point_errors(sample, baseline, target, points)
    return Accuracy(sample, baseline, target, ratios, imbalance, energies, score, worth)


def warn_of_r_hat(accuracy: Accuracy, labels: Sequence[str], one_run: bool) -> None:
    """Warn of chains that have not mixed."""
    r_hat = accuracy.baseline.r_hat
    if len(unmixed := accuracy.sample.varying[r_hat > BAD_R_HAT]):
        advice = (
            " If the rows are no Markov chain, as with nested samples or an ensemble, say so with "
            f"{option('independent', True)}."
        )
        warn(
            f"The source's R-hat is up to {np.nanmax(r_hat):.2f} for "
            f"{listed(dict.fromkeys(labels[index] for index in unmixed))}, and compaction cannot "
            "mend chains that have not mixed. Sample for longer or reparameterize first."
            f"{advice * one_run}"
        )


def losses_to_thinning(unseen: UnseenScore, accuracy: Accuracy | None) -> str:
    """Name the statistics on which the points lose to thinning by more than noise."""
    ratios = np.sqrt(unseen.thinning / unseen.points)
    losses = [
        f"held-out {kind}{' functions' * (kind in KINDS[2:])} (error ratio {ratio:.2f})"
        for kind, ratio, worse in zip(KINDS, ratios, unseen.worse, strict=True)
        if worse
    ]
    # Gradients move the points away from the plain draws on purpose.
    if accuracy and not accuracy.target.is_reweighted:
        ours, thinning, random = accuracy.energies
        if ours > WORSE_ENERGY * max(thinning, random / 2) + 1e-6:
            losses.append(f"the energy distance ({ours:.2g} against {thinning:.2g})")
    return " and ".join(losses)
