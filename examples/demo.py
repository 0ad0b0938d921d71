"""Compact two real posteriors, and say which method was chosen for each, and why."""

import tempfile
import warnings
from pathlib import Path

from orange_tree.sampling import find_sampler

import sp_thin

with warnings.catch_warnings():
    warnings.simplefilter("ignore", FutureWarning)  # ArviZ 0.23 announces its successor
    import arviz as az

print("1. The paper's growth curves of five orange trees, sampled with Stan.\n")
with tempfile.TemporaryDirectory() as workspace:
    _, sample = find_sampler(Path(workspace))
    draws = sample(4, 1000, 5000, 0)  # chains, warmup, draws a chain, seed
print(sp_thin.describe(sp_thin.compact(draws, n=375, random_seed=0)))

print("\n2. The non-centered eight schools posterior that ships with ArviZ.\n")
idata = az.load_arviz_data("non_centered_eight")
print(sp_thin.describe(sp_thin.compact(idata, n=100, random_seed=0)))
