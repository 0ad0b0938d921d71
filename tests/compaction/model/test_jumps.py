from functools import partial

import numpy as np
import pytest

from sp_thin.backends.density import Position, row_by_row
from sp_thin.compaction.model.jumps import largest_jump
from sp_thin.numerics.matrix.rounding import precision_of


def jump_of(at, where):
    position = Position(where, where[:, :0])
    return largest_jump(row_by_row(at), position, np.arange(where.shape[1]), 1e-16)


def laplace(step, where, given):
    """A kink in every coordinate, a quartic, and a step where the first passes 0.7."""
    density = -np.abs(where).sum() - (where**4).sum() / 50 + step * (where[0] > 0.7)
    return density, -np.sign(where) - where**3 / 12.5


@pytest.mark.parametrize(
    ("d", "step"), [(1, 0.001), (5, -0.02), (20, 0.3), (1, 0), (5, 0), (200, 0)]
)
def test_a_jump_is_measured_among_kinks_and_kinks_alone_are_none(rng, d, step):
    where = rng.laplace(size=(2000, d))
    assert jump_of(partial(laplace, step), where) == pytest.approx(abs(step), rel=0.02)


@pytest.mark.parametrize("is_penalized", [lambda x: x < -2.8, lambda x: abs(x) > 2.8])
def test_a_jump_in_the_tails_of_any_one_of_many_coordinates_is_found(rng, is_penalized):
    where = rng.normal(size=(4000, 100))
    for k in 0, 57, 99:
        found = jump_of(lambda x, _, k=k: (-x @ x / 2 - is_penalized(x[k]), -x), where)
        assert found == pytest.approx(1, rel=0.02)


def test_the_precision_of_stored_values_is_read_from_them(rng):
    x = rng.normal(size=500) * 1e3
    assert precision_of(x) < 1e-13
    assert 1e-6 < precision_of(x.astype(np.float32).astype(float)) < 1e-5
    assert precision_of(np.array([float(f"{value:.6g}") for value in x])) == pytest.approx(1e-5)
    assert precision_of(np.arange(9.0)) < 1e-13
