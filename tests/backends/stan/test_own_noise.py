"""The order of a repeated point's values proves shared noise, and nothing else passes for it."""

import numpy as np
import pytest
from scipy import stats
from shared import dataset

from sp_thin.backends.stan.own_noise import REPEATS, keep_their_order

X = np.linspace(-1, 1, 40)
OUTCOMES = {
    "normal": lambda u, shift: shift + stats.norm.ppf(u),
    "a slope's noise": lambda u, shift: (X + shift) * stats.norm.ppf(u),
    "binary": lambda u, shift: 1.0 * (u < 0.4 + shift / 4),
    "a count": lambda u, shift: stats.poisson.ppf(u, 3 + shift),
}


def runs(outcome, uniforms, shift):
    return dataset(y=outcome(uniforms, shift)[None], fixed=np.ones((1, REPEATS)))


@pytest.mark.parametrize("name", OUTCOMES)
def test_shared_noise_keeps_the_order_and_a_few_runs_out_of_step_break_it(rng, name):
    uniforms = rng.random((REPEATS, len(X)))
    first, slipped = runs(OUTCOMES[name], uniforms, 0), uniforms.copy()
    assert keep_their_order(first, runs(OUTCOMES[name], uniforms, 0.5))
    slipped[30:33] = np.roll(uniforms[30:33], 1)
    assert not keep_their_order(first, runs(OUTCOMES[name], slipped, 0.5))


def test_a_rare_event_proves_nothing():
    rare = runs(lambda u, _: u, np.eye(REPEATS, 1), 0)
    assert not keep_their_order(rare, rare)
