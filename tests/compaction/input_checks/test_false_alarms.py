"""A quick part of the benchmark of refusals."""

import numpy as np
import pytest
from models.awkward import GOOD, refusal, with_burn_in
from shared import quiet


def test_good_draws_of_every_family_pass(rng):
    with quiet():
        messages = [refusal(make(rng)) for make in GOOD.values() for _ in range(15)]
    # At a rate of 1 in 1,000, more than 3 of these 210 has a chance of 7 in 100,000.
    assert len([*filter(None, messages)]) <= 3, set(messages)


@pytest.mark.parametrize(("chains", "draws", "size"), [(1, 100, 1000), (4, 1000, 20)])
def test_the_same_checks_refuse_burn_in(rng, chains, draws, size):
    messages = [refusal(with_burn_in(rng, chains, draws, size)[0]) for _ in range(30)]
    assert np.sum(["burn-in" in message for message in messages]) >= 25
