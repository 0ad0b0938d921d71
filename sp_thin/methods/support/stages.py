"""The stages of calibration, each a number of rounds of the same few steps.

A round pulls each column towards its margin, and then gives the whitened points the draws' third
moments, radii and covariance. These cannot all hold exactly, so the pull fades from stage to stage.
That leaves the range and the 5% and 95% quantiles, which can hold together with the covariance.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sp_thin.methods.support.covariance import restricted, whitened, with_covariance
from sp_thin.methods.support.joint import JointShape
from sp_thin.methods.support.margins import Margins
from sp_thin.methods.support.solver_draws import SolverDraws
from sp_thin.methods.support.spared_axes import spare_narrow_axes
from sp_thin.numerics.matrix.axes import Axes
from sp_thin.runtime.progress import track
from sp_thin.types import Array


class CalibrationStage(NamedTuple):
    """The margins' pull in each round, and the steps that join the margins and the covariance."""

    pulls: Sequence[float]
    skewness: bool = False
    radii: bool = False  # and with them the scatter of the columns' ends
    all_axes: bool = False  # whether all axes are made uncorrelated, even if that cannot last


BOUNDS = CalibrationStage([0])
SHAPE = CalibrationStage([8, 8, 8, 8, 4, 2], skewness=True, radii=True, all_axes=True)
HOLD = CalibrationStage([1, 1 / 2], radii=True, all_axes=True)
FADE = CalibrationStage([1 / 4, 1 / 8, 1 / 16, 1 / 32, 1 / 64, 1 / 128], radii=True)
SETTLE = CalibrationStage([0, 0])
STAGES = (BOUNDS, SHAPE, HOLD, FADE)

# `SETTLE` is repeated at most this often. It ends when the bounds are missed by less than this many
# gaps between ranks, or by more than this share of the last miss.
MAX_SETTLING, SETTLED, STALLED = 44, 0.05, 0.985
# A miss above this means that the columns cannot all be served.
FAILED = 1.0
RIGID = 1e12  # a pull that puts every rank on its target


def rounds_of(stages: Sequence[CalibrationStage]) -> list[tuple[CalibrationStage, float]]:
    """Return each round's stage and pull."""
    return [(stage, pull) for stage in stages for pull in stage.pulls]


class Targets(NamedTuple):
    """What (column, point) values are calibrated to."""

    margins: Margins
    matched: Array  # the columns that have more than their margins matched
    axes: Axes  # of those columns
    joint: JointShape  # likewise
    tolerance: float  # the miss at which settling ends

    @classmethod
    def of(
        cls, margins: Margins, axes: Axes, matched: Array, draws: SolverDraws, tolerance: float
    ) -> "Targets":
        """Measure the joint shape of the `matched` columns."""
        n, among_all = margins.target.shape[1], axes
        if matched.any() and not matched.all():
            axes = restricted(axes, matched)
            directions = np.zeros((len(matched), len(axes.spread)))
            directions[matched] = axes.directions
            among_all = among_all._replace(directions=directions, spread=axes.spread)
        return cls(margins, matched, axes, JointShape.of(draws, among_all, n), tolerance)

    @property
    def exact(self) -> bool:
        """Whether the points are enough to have the exact covariance beside the radii."""
        return 2 * len(self.axes.spread) <= self.margins.target.shape[1]

    def run(
        self, columns: Array, stages: Sequence[CalibrationStage] = STAGES
    ) -> tuple[Array, bool]:
        """Run the stages, and then let the bounds settle. Tell whether they hold."""
        for stage, pull in track(rounds_of(stages), "calibration"):
            columns = self.round(columns, stage, pull)
        miss = np.inf
        for _ in track(range(MAX_SETTLING), "calibration"):
            for pull in SETTLE.pulls:
                columns = self.round(columns, SETTLE, pull)
            previous, miss = miss, float(self.margins.miss(columns).max())
            if miss < self.tolerance or miss > STALLED * previous:
                break
        return columns, miss < max(FAILED, self.tolerance)

    def round(self, columns: Array, stage: CalibrationStage, pull: float) -> Array:
        """Pull the columns towards their margins, then give them the joint shape."""
        pulled = self.margins.pull(columns, pull, stretch=not self.exact, scatter=stage.radii)
        matched, free = self.matched, ~self.matched
        if matched.all():
            return self._jointly(columns, pulled, stage, pull)
        pulled[free] = Margins(*(part[free] for part in self.margins)).pull(pulled[free], RIGID)
        if matched.any():
            pulled[matched] = self._jointly(columns[matched], pulled[matched], stage, pull)
        return pulled

    def _jointly(
        self, columns: Array, pulled: Array, stage: CalibrationStage, pull: float
    ) -> Array:
        white = whitened(spare_narrow_axes(columns, pulled, self.axes), self.axes)
        if stage.skewness:
            white = self.joint.with_skewness(white)
        if stage.radii:
            white = self.joint.with_radii(white, pull, self.exact)
        n, rank = white.shape
        return with_covariance(white, self.axes, self.exact or (stage.all_axes and rank < n))

    def again(self, points: Array, stage: CalibrationStage, pull: float) -> Array:
        """Restore the match of (point, column) values by one round, after a few have been moved."""
        return self.round(points.T, stage, pull).T
