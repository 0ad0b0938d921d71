"""Whether the rows are Markov chains, so that their order says how well they have mixed."""

import numpy as np

from sp_thin.posterior.container import Groups
from sp_thin.posterior.groups import tied_groups
from sp_thin.posterior.guides import log_density
from sp_thin.types import Array

# Sampler statistics that only Pathfinder writes. It sorts its rows by path.
PATHFINDER = {"lp_approx", "path"}
# Weights trend with the row if this many stretches explain this share of their ranks' variance.
STRETCHES, TREND = 16, 0.8


def is_markov(groups: Groups, group: str, weights: Array | None) -> bool:
    """Tell MCMC output from Pathfinder's, and from nested samples sorted by likelihood."""
    for name in tied_groups(groups.datasets, group):
        if name.startswith("sample_stats") and PATHFINDER & set(groups.datasets[name].variables):
            return False
    draws = groups.draws(group)
    chains, length = draws.sizes["chain"], draws.sizes["draw"]
    if length < 4 * STRETCHES:
        return True
    density = log_density(groups, group)
    if density is not None and np.isfinite(density).all():
        steps = np.diff(density.reshape(chains, length))
        if (steps.min() >= 0 or steps.max() <= 0) and np.mean(steps != 0) > 0.1:
            return False
    if weights is None:
        return True
    # Nested weights rise and fall once, over orders of magnitude. A chain's keep fluctuating.
    by_chain = weights.reshape(chains, length)[:, : length - length % STRETCHES]
    if (by_chain.max(axis=1) < 100 * by_chain.min(axis=1)).any() or (weights == 0).mean() > 0.9:
        return True
    ranks = np.array([np.searchsorted(np.sort(own), own) for own in by_chain])
    between = ranks.reshape(chains, STRETCHES, -1).mean(axis=2).var(axis=1)
    return not (between > TREND * ranks.var(axis=1)).all()
