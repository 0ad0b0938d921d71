"""Which generated quantities have noise, and whether two scenarios have shared it.

Stan draws everything from one stream. A count's generator takes more or fewer of its numbers as the
mean changes, and from then on two scenarios are out of step. So the last point is run some more
times. If the scenarios are still in step there, a value that is high in one is high in the other.
"""

import numpy as np
import xarray as xr

from sp_thin.numerics.matrix.association import spaced
from sp_thin.types import Array

# The further runs of the last point: without scenarios, and with them.
FEW_REPEATS, REPEATS = 8, 64
# The cells of a variable that are compared, and the concordance that shows them to be in step.
CELLS, IN_STEP = 500, 0.75


def noisy_variables(repeats: xr.Dataset) -> list[str]:
    """Return the variables that vary between the runs of one point."""
    return [str(name) for name, array in repeats.items() if _varying(_by_cell(array)).any()]


def are_in_step(first: xr.Dataset, second: xr.Dataset) -> bool:
    """Tell whether the runs of one point rise and fall together under two scenarios.

    The concordance is Goodman and Kruskal's gamma, pooled over a variable's cells. It is 1 for the
    same noise, whatever the distribution, and about 0 for other noise.
    """
    gammas = []
    for name in first:
        if name in second and first[name].shape == second[name].shape:
            pair = _by_cell(first[name]), _by_cell(second[name])
            cells = np.flatnonzero(_varying(pair[0]) & _varying(pair[1]))
            if len(cells):
                one, other = (x[:, cells[spaced(len(cells), CELLS)]] for x in pair)
                signs = np.sign(one - one[:, None]) * np.sign(other - other[:, None])
                gammas.append(signs.sum() / max(np.abs(signs).sum(), 1))
    return max(gammas, default=1) > IN_STEP


def _by_cell(array: xr.DataArray) -> Array:
    values = array.values[0].real.reshape(array.shape[1], -1)
    return np.nan_to_num(values.astype(float), posinf=1e300, neginf=-1e300)


def _varying(values: Array) -> Array:
    return np.abs(values - values[0]).max(axis=0) > 1e-12 * np.abs(values[0])
