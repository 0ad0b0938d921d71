"""Measure a result, and warn if it or its source deserves less trust than usual."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sp_thin.diagnostics.aim import Aim, aim_of
from sp_thin.diagnostics.baseline import Baseline
from sp_thin.diagnostics.energy import Energies
from sp_thin.diagnostics.functions import KINDS
from sp_thin.diagnostics.ratios import fitted_errors, point_errors, ratios_of
from sp_thin.diagnostics.unseen import Unseen, UnseenScore
from sp_thin.diagnostics.yardstick import Yardstick
from sp_thin.runtime.exceptions import listed, warn
from sp_thin.runtime.progress import stage
from sp_thin.runtime.spelling import option
from sp_thin.sample.mixing import BAD_R_HAT
from sp_thin.sample.sample import Sample
from sp_thin.streaming.source import Source
from sp_thin.types import Array

# The energy distance is worse beyond noise at this many times thinning's. Thinning can be nearly
# perfect by luck of the rows' order, so it is held to be at least half a random subset's.
WORSE_ENERGY = 1.4


class Assessment(NamedTuple):
    """All that is measured of a result."""

    sample: Sample
    baseline: Baseline
    aim: Aim
    ratios: Array  # (column, statistic)
    point_errors: Array  # by statistic
    energies: Energies
    unseen: UnseenScore
    worth: Array  # fitted and unseen, by the points, thinning and the source


def assess(
    source: Source,
    points: Array,
    markov: bool,
    unseen: Unseen,
    basis: Array | None,
    revised: Callable[[Baseline, Source], Baseline] | None = None,
) -> Assessment:
    """Measure points in the draws' units. A `basis` that spans them only saves time.

    `revised` adds what is known of the source beyond its rows.
    """
    with stage("diagnostics"):
        yardstick, sample = Yardstick(source, len(points), markov), source.sample
        baseline, score = yardstick.baseline, unseen.score(points)
        baseline = revised(baseline, source) if revised else baseline
        aim = aim_of(sample, baseline, unseen.sharpening)
        energies = yardstick.energies(points, basis)
    errors = [fitted_errors(sample, baseline, aim, points), np.mean(score[:3], axis=1)]
    worth = 1 / np.maximum(errors, unseen.least_error)
    ratios = ratios_of(sample, baseline, aim, points, source.layout.size)
    own = point_errors(sample, baseline, aim, points)
    return Assessment(sample, baseline, aim, ratios, own, energies, score, worth)


def warn_of_doubts(found: Assessment, labels: Sequence[str], real: bool, one_run: bool) -> None:
    """Warn of chains that have not mixed, and of a result that is worse than thinning."""
    r_hat = found.baseline.r_hat
    if len(unmixed := found.sample.varying[r_hat > BAD_R_HAT]):
        advice = (
            " If the rows are no Markov chain, as with nested samples or an ensemble, say so with "
            f"{option('independent', True)}."
        )
        warn(
            f"The source's R-hat is up to {np.nanmax(r_hat):.2f} for "
            f"{listed(labels[index] for index in unmixed)}, and compaction cannot mend chains that "
            f"have not mixed. Sample for longer or reparameterize first.{advice * one_run}"
        )
    ratios = np.sqrt(found.unseen.thinning / found.unseen.points)
    losses = [
        f"unseen {kind}{' functions' * (kind in ('smooth', 'joint'))} (error ratio {ratio:.2f})"
        for kind, ratio, worse in zip(KINDS, ratios, found.unseen.worse, strict=True)
        if worse
    ]
    ours, thinning, random = found.energies
    # Gradients move the points away from the plain draws on purpose.
    sharpened = found.aim.mcse is not found.baseline.mcse
    if not sharpened and ours > WORSE_ENERGY * max(thinning, random / 2) + 1e-6:
        losses.append(f"the energy distance ({ours:.2g} against {thinning:.2g})")
    if losses:
        other = option("method", "support" if real else "draws")
        warn(
            f"The result is worse than thinning on {' and '.join(losses)}. Try {other}, or another "
            "number of points."
        )
