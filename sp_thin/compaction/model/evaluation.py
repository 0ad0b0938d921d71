"""Evaluate a model at the draws, check that they are its own, and check new points with it."""

from functools import cached_property

import numpy as np

from sp_thin.backends.density import (
    ROUND,
    Density,
    LogDensity,
    NoGradientError,
    Position,
    UnusableError,
    Values,
    values_of,
)
from sp_thin.compaction.model.jumps import largest_jump
from sp_thin.data.containers.layout import Layout
from sp_thin.methods.reasons import Reason, Why
from sp_thin.methods.screening.density_check import density_fault
from sp_thin.numerics.matrix.rounding import precision_of
from sp_thin.numerics.matrix.variable import columns_of_small
from sp_thin.runtime.exceptions import listed
from sp_thin.runtime.progress import stage, track
from sp_thin.runtime.threads import slices
from sp_thin.types import Array

# The stored log density may differ from the model's by this sd, beside what rounding explains. A
# difference of sd e moves the posterior by up to e of its sds.
AGREEMENT = 1e-6
# Whatever the rounding, only a difference below this sd proves that the data are the same.
PROOF = 1e-3
# What the draws do not store may add this many times the sd that is expected of it.
HIDDEN_SDS = 1.6
# A boundary is sought by steps of this share of the way between two draws. So many must cross it.
STEP, PROBES, HITS = 0.35, 4000, 2
# A point is an outlier if its log density is this many of the draws' sds below their lowest.
OUTLIER = 2.0
# The most coordinates that count as top-level, the draws at which their gradients are tried first,
# and the share of some coordinate's variance that those must explain.
TOP_LEVEL, PILOT, PAYING = 32, 200, 0.3


@np.errstate(all="ignore")
def evaluate(
    at: LogDensity, position: Position, label: str, coordinates: Array | None = None
) -> tuple[Array, Array]:
    """Return each row's log density, and its gradient along any `coordinates`."""
    coordinates = np.empty(0, int) if coordinates is None else coordinates
    density = np.full(len(position.where), -np.inf)
    slope = np.empty((len(density), len(coordinates)))
    is_finite = np.isfinite(position.where).all(axis=1)
    slope[~is_finite], taken = np.nan, np.flatnonzero(is_finite)
    for rows in (taken[part] for part in track(slices(len(taken), ROUND), label)):
        density[rows], gradient = at(position.take(rows))
        slope[rows] = np.nan if gradient is None else gradient.take(coordinates, axis=1)
    return np.where(np.isfinite(density), density, -np.inf), slope


class Evaluation:
    """A model's log density and gradient at each kept draw.

    `stored` is the sampler's log density, and `data` what the sampler was given. Gradients are kept
    for the `differentiated` coordinates: all of them, if there are at most `room`. With no room,
    none is compiled or computed.
    """

    def __init__(
        self, model: Density, layout: Layout, stored: Array | None, data: Values, room: int
    ) -> None:
        self.model = model = model.as_sampled(layout.dataset.data_vars)
        self.layout, self.stored = layout, stored
        self.read = [name for name in model.names if name in layout.dataset]
        values = values_of(layout.dataset, self.read, layout.rows.stored(np.arange(layout.size)))
        self._precision = max(
            (precision_of(array.values) for array in values.values()), default=0.0
        )
        try:
            self.position = model.position(values)
        except UnusableError as error:
            self.mismatch: str | None = str(error)
            return
        self.no_gradient: str | None = None  # why the model has none
        self.differentiated = np.arange(self.position.where.shape[1] if room else 0)
        try:
            if len(self.differentiated) > room:
                self.differentiated = self._top_level()
            self._at = model.with_gradient() if len(self.differentiated) else model.log_density()
        except NoGradientError as error:
            self._at, self.no_gradient = model.log_density(), str(error)
        self.density, self.slope = evaluate(
            self._at, self.position, "evaluating the model", self.differentiated
        )
        self.mismatch = self._mismatch(model.changed_data(data))

    @property
    def is_partial(self) -> bool:
        """Whether some coordinates have no gradient, for want of room."""
        return len(self.differentiated) < self.position.where.shape[1]

    def _top_level(self) -> Array:
        """Return the coordinates of the small parameters, or none if their gradients gain little.

        Control variates remove about the share of a coordinate's variance that those gradients
        explain.
        """
        where = self.position.where
        top = columns_of_small(self.model.coordinates, np.arange(where.shape[1]), TOP_LEVEL)
        if not len(top):
            return top
        pilot = self.position.take(np.linspace(0, len(where) - 1, PILOT).astype(int))
        _, slope = evaluate(self.model.with_gradient(), pilot, "trying the gradients", top)
        with np.errstate(all="ignore"):
            x, s = (values - values.mean(axis=0) for values in (pilot.where[:, top], slope))
            s = np.nan_to_num(s / s.std(axis=0), posinf=0, neginf=0)
            left = (x - s @ np.linalg.lstsq(s, np.nan_to_num(x))[0]).var(axis=0) / x.var(axis=0)
        return top if (left < 1 - PAYING - len(top) / PILOT).any() else top[:0]

    def values_at(self, points: Array) -> Values:
        """Return what the model reads of some rows of the matrix."""
        return values_of(self.layout.as_draws(points), self.read)

    @cached_property
    @np.errstate(all="ignore")
    def rounding(self) -> float:
        """How far the rounding of the stored draws may have moved them, in their sds."""
        where = self.position.where
        sizes = (1 + np.abs(where.mean(axis=0))) / where.std(axis=0)
        return self._precision * float(sizes.max(initial=1, where=np.isfinite(sizes)))

    def _mismatch(self, changed: list[str]) -> str | None:
        """Say why these are not the model's draws, if anything shows it.

        PyMC 6 overwrites the stored data when it predicts, so a log density that agrees outranks
        data that have `changed`.
        """
        rejected = np.count_nonzero(np.isinf(self.density))
        gap = np.inf if rejected else self._gap_to_stored()
        if changed and not (gap is not None and gap <= PROOF):
            return (
                f"the model's data are other ones: the values of {listed(changed)} are not those "
                "stored with the draws. Set them back first"
            )
        if rejected:
            return f"the model rejects {rejected:,} of the draws, so it or its data are other ones"
        if gap == np.inf:
            return "the model's log density is not the stored one, so it or its data are other ones"
        return None

    def _gap_to_stored(self) -> float | None:
        """Return the sd of the model's log density less the stored one, if they can be compared.

        It is infinite if rounding cannot explain it.
        """
        # Between two steps of a compound sampler, the stored density is of another point.
        if self.stored is None or not np.ptp(self.stored) > 0 or self.position.given.size:
            return None
        rows = np.linspace(0, len(self.density) - 1, 200).astype(int)
        stored, probes = self.stored[rows], self.position.take(rows)
        slope = self.slope[rows]
        if slope.shape != probes.where.shape or not np.isfinite(slope).all(axis=1).any():
            slope = 1 / self.position.where.std(axis=0).clip(1e-300)  # as for a normal posterior
        pull = np.abs(slope * (1 + np.abs(probes.where))).sum(axis=1)
        digits = max(precision_of(stored), self._precision)
        allowed = AGREEMENT + digits * np.nanmedian(np.abs(stored) + pull)
        allowed += HIDDEN_SDS * self.model.hidden_sd

        def gap(density: Array) -> float:  # NumPyro stores its negative
            if not np.isfinite(density).all():  # not every build of Stan can leave the Jacobian out
                return np.inf
            least = min(np.std(density - sign * stored) for sign in (1, -1))
            return least if least <= allowed else np.inf

        if (with_jacobian := gap(self.density[rows])) < np.inf:
            return with_jacobian
        return gap(evaluate(self.model.log_density(jacobian=False), probes, "checking")[0])

    def boundary(self) -> str | None:
        """Return a message if the model rejects points just beside the draws, or else None."""
        rng, where = np.random.default_rng(0), self.position.where
        rows = rng.permutation(len(where))[:PROBES]
        first, second = rng.integers(len(where), size=(2, len(rows)))
        near = self.position.take(rows)
        for part in slices(len(rows), ROUND):
            near.where[part] += STEP * (where[first[part]] - where[second[part]])
        if np.isinf(evaluate(self._at, near, "looking for a boundary")[0]).sum() < HITS:
            return None
        return "the model rejects points beside the draws: a boundary that no transform removes"

    def jump(self) -> float:
        """Return the size of a jump in the log density between the draws, or 0."""
        with stage("looking for a jump"):
            return largest_jump(self._at, self.position, self.differentiated, self.model.epsilon)

    @property
    def unchosen(self) -> Reason | None:
        """The reason, if support points would lack a variable that the model needs."""
        lacking = [name for name in self.read if name not in self.layout.variables]
        return Reason(Why.UNCHOSEN, names=lacking) if lacking else None

    def objection(self, points: Array, weights: Array | None, spread: bool) -> Reason | None:
        """Return a reason if the model rejects a point, or finds one far less probable.

        With `spread`, their log density must also be like that of the draws, under `weights`.
        """
        if self.unchosen:
            return self.unchosen
        position = self.model.position(self.values_at(points))
        density, _ = evaluate(self._at, position, "checking the points")
        if rejected := np.count_nonzero(np.isinf(density)):
            return Reason(Why.REJECTED, rejected, len(points))
        if count := np.count_nonzero(density < self.density.min() - OUTLIER * self.density.std()):
            return Reason(Why.IMPROBABLE, count)
        return density_fault(self.density, weights, density, 0.0) if spread else None
