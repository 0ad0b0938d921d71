"""How many unconstrained parameters Stan's sampler had."""

import math

import numpy as np

from sp_thin.data.containers.container import Groups
from sp_thin.data.containers.sample_stats import stored_statistic

# An estimate is lowered by so many standard errors, since one too many could hide a generated
# quantity among the parameters.
ERRORS = 3


def parameter_count(groups: Groups, group: str) -> int | None:
    """Return the length of the inverse metric, or else an estimate that is no larger.

    The kinetic energy, `energy__ + lp__`, is half a chi-square with that many degrees of freedom.
    """
    if count := groups.draws(group).attrs.get("stan_parameters"):
        return int(count)
    energy, density = (stored_statistic(groups, group, [name]) for name in ("energy", "lp"))
    if energy is None or density is None or not np.isfinite(energy + density).all():
        return None
    squares = 2 * (energy + density)
    if not squares.mean() < squares.var() < 4 * squares.mean():  # the variance is twice the mean
        return None
    return math.ceil(squares.mean() - ERRORS * squares.std() / math.sqrt(len(squares))) or None
