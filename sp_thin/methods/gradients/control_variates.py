"""Control variates: functions of a draw and its gradient whose posterior mean is zero.

With s the gradient of the log density, g . s + div g has mean zero for any field g that decays
(Mira, Solgi and Imparato 2013). Here x is the standardized unconstrained draw, and u = s A is its
best linear predictor from s. For a normal posterior u is x, so the field f(x_j) A_j gives a
function of x_j alone.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from sp_thin.numerics.matrix.sample import Sample
from sp_thin.numerics.matrix.scaling import BLOCK_ELEMENTS
from sp_thin.runtime.threads import matmul, slices, spread
from sp_thin.types import Array

# Control variates, at most, as a share of the draws: more add more error than they remove.
SHARE = 0.15
# Beyond the gradient itself and the squares, there are at most this many, or this many values.
MOST, MOST_VALUES = 450, 12_000_000
# Where the bumps along each coordinate lie, in sds, and their width.
BUMPS, WIDTH = np.array([-1.9, -1.3, -0.4, 0.4, 1.3, 1.9], np.float32), 0.4
# Rows that A is fitted on.
FITTED_ROWS = 8192


class Scores(NamedTuple):
    """The (draw, coordinate) float32 values that control variates are made of."""

    x: Array
    s: Array
    u: Array
    a: Array

    @classmethod
    def of(cls, where: Array, slope: Array) -> "Scores":
        """Standardize the coordinates that vary."""
        sample = Sample.of(where)
        x = sample.coordinates(np.arange(len(where)))
        s = slope if len(sample.varying) == slope.shape[1] else slope[:, sample.varying]
        with np.errstate(over="ignore"):
            s = np.multiply(s, sample.scaling.sd[sample.varying], np.empty(s.shape, np.float32))
        s.clip(-1e15, 1e15, s)
        spaced = slice(None, None, -(-len(x) // FITTED_ROWS))
        centered = s[spaced] - s[spaced].mean(axis=0)
        if 3 * x.shape[1] > SHARE * len(x):  # too many for any but the plainest fields
            a = (centered * x[spaced]).sum(axis=0) / np.square(centered).sum(axis=0).clip(1e-30)
            return cls(x, s, s * a, np.diag(a))
        gram = matmul(centered.T, centered).astype(np.float64)
        gram[np.diag_indices_from(gram)] = np.diag(gram) * (1 + 1e-6) + 1e-30
        a = cho_solve(cho_factor(gram), matmul(centered.T, x[spaced])).astype(np.float32)
        return cls(x, s, matmul(s, a), a)


class Family(NamedTuple):
    """Control variates of one form, such as those of the linear fields."""

    size: int
    of: Callable[[Array, Array, Array], Array]  # (feature, row), from x, s and u as (column, row)


def room_for_coordinates(size: int) -> int:
    """Return the most coordinates whose gradients so many draws can carry."""
    return int(2 * SHARE * size)


def families_of(scores: Scores) -> list[Family]:
    """Return the families that so many draws can carry, the plainest first."""
    (size, d), a = scores.x.shape, scores.a
    diagonal, (first, second) = np.diag(a)[:, None], np.triu_indices(d, 1)

    def pairs(x: Array, _: Array, u: Array) -> Array:
        return (
            x[first] * u[second]
            + x[second] * u[first]
            + (a[first, second] + a[second, first])[:, None]
        )

    def bumps(x: Array, _: Array, u: Array) -> Array:
        t = (x - BUMPS[:, None, None]) / np.float32(WIDTH)
        heights = np.exp(np.maximum(np.square(t) / -2, -30))
        return (heights * (u - t * (diagonal / np.float32(WIDTH)))).reshape(-1, x.shape[1])

    def interactions(x: Array, _: Array, u: Array) -> Array:
        return x[scale] * u + a[scale][:, None]

    def rotations(x: Array, _: Array, u: Array) -> Array:
        return (
            x[first] * u[second]
            - x[second] * u[first]
            + (a[first, second] - a[second, first])[:, None]
        )

    def cubes(x: Array, _: Array, u: Array) -> Array:
        return (np.square(x)[:, None] * u + 2 * x[:, None] * a[:, :, None]).reshape(-1, x.shape[1])

    # A coordinate such as a log scale interacts: it changes the gradient's slope in the others.
    x, u = (values[:: -(-size // FITTED_ROWS)] for values in (scores.x, scores.u))
    bend = ((x - u) * u).clip(-10, 10)
    scale = np.argmax(np.square(matmul(x.T, bend[:, :: -(-d // 128)])).sum(axis=1))

    families = [Family(d, lambda x, s, u: s)] if d <= room_for_coordinates(size) else []
    room = SHARE * size
    for family in [
        Family(d, lambda x, s, u: x * u + diagonal),
        Family(d, interactions),
        Family(len(first), pairs),
        Family(len(BUMPS) * d, bumps),
        Family(d, lambda x, s, u: x * s + 1),  # scales
        Family(len(first), rotations),
        Family(d * d, cubes),
    ]:
        if families and 0 < family.size <= room - sum(kept.size for kept in families):
            families.append(family)
        room = min(room, MOST, MOST_VALUES / size)
    return families


def controls_of(scores: Scores, families: list[Family]) -> Array:
    """Return (feature, draw) in float32."""
    ends = np.cumsum([family.size for family in families])
    out = np.empty((ends[-1], len(scores.x)), np.float32)

    def fill(rows: slice) -> None:
        x, s, u = (np.ascontiguousarray(array[rows].T) for array in scores[:3])
        for family, end in zip(families, ends, strict=True):
            out[end - family.size : end, rows] = family.of(x, s, u)

    spread(fill, slices(out.shape[1], max(2 * BLOCK_ELEMENTS // len(out), 256)))
    return out
